"""The probes that stood for genes in training, found again in new samples."""

from collections.abc import Collection, Sequence

import pandas as pd

from fastbvs.data.text.id_matching import match_feature_ids
from fastbvs.errors import InputError, note
from fastbvs.phrases import counted

Probes = dict[str, str]  # gene → the probe that measures it, on one platform


def stored_probes(names: list[str], platforms: Sequence[Probes], genes: Collection[str]) -> Probes:
    """The choice of the platform that has most of `names`; empty if they are the `genes` themselves."""
    choices = []
    for probes in platforms:
        found = match_feature_ids(list(probes.values()), names)
        choices.append({gene: names[at] for gene, at in zip(probes, found, strict=True) if at >= 0})
    best = max(choices, key=len, default={})
    if len(best) <= len(set(genes).intersection(names)):
        return {}
    if any(len(choice) == len(best) and choice != best for choice in choices):
        raise InputError(
            "The feature ids fit several training platforms. Give their annotation with --by-gene."
        )
    note(f"{counted(len(best), 'gene')} taken from the probes that were chosen in training.")
    return best


def take_probes(X: pd.DataFrame, probes: Probes) -> pd.DataFrame:
    places = {str(name): at for at, name in enumerate(X.columns)}
    taken = X.iloc[:, [places[probe] for probe in probes.values()]]
    return taken.set_axis(pd.Index(list(probes), name=X.columns.name), axis=1)
