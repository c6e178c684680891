"""The probes that stood for genes in training, found again in new samples."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from fastbvs.errors import InputError, note
from fastbvs.io.text.ids import match_feature_ids
from fastbvs.phrases import counted

# Gene → the probe that measures it on one platform, or the transcripts whose counts add up to its own.
Probes = dict[str, str | list[str]]


def _listed(probe: str | list[str]) -> list[str]:
    return [probe] if isinstance(probe, str) else probe


def all_probes(probes: Probes) -> list[str]:
    return [name for probe in probes.values() for name in _listed(probe)]


def has_sums(platforms: Sequence[Probes]) -> bool:
    return any(isinstance(probe, list) for probes in platforms for probe in probes.values())


def stored_probes(names: list[str], platforms: Sequence[Probes], genes: Collection[str]) -> Probes:
    """The choice of the platform that has most of `names`; empty if they are the `genes` themselves."""
    choices: list[Probes] = []
    for probes in platforms:
        wanted = all_probes(probes)
        found = {
            probe: names[at]
            for probe, at in zip(wanted, match_feature_ids(wanted, names), strict=True)
            if at >= 0
        }
        # A part of a sum would pass for a low value, so a gene needs all of its transcripts.
        choices.append(
            {
                gene: found[probe] if isinstance(probe, str) else [found[name] for name in probe]
                for gene, probe in probes.items()
                if all(name in found for name in _listed(probe))
            }
        )
    best = max(choices, key=len, default={})
    if len(best) <= len(set(genes).intersection(names)):
        return {}
    if any(len(choice) == len(best) and choice != best for choice in choices):
        raise InputError(
            "The feature ids fit several training platforms. Give their annotation with `by_gene=`."
        )
    note(f"{counted(len(best), 'gene')} taken from the probes that were chosen in training.")
    return best


def take_probes(X: pd.DataFrame, probes: Probes) -> pd.DataFrame:
    places = {str(name): at for at, name in enumerate(X.columns)}
    taken = X.iloc[:, [places[probe] for probe in all_probes(probes)]]
    if taken.shape[1] > len(probes):
        starts = np.cumsum([0, *(len(_listed(probe)) for probe in probes.values())])[:-1]
        taken = pd.DataFrame(np.add.reduceat(taken.to_numpy(dtype=float), starts, axis=1), X.index)
    return taken.set_axis(pd.Index(list(probes), name=X.columns.name), axis=1)
