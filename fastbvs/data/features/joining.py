"""The features that several files share, and their values in one table."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fastbvs.data.features.annotation import read_feature_ids
from fastbvs.data.features.ids import refuse_repeats
from fastbvs.data.formats.expression import Expression, value_frame
from fastbvs.data.options import DataOptions
from fastbvs.data.text.id_kinds import id_kind
from fastbvs.data.text.id_matching import describe_altered, match_feature_ids
from fastbvs.errors import InputError, note, warn
from fastbvs.phrases import counted, listing

FEW_SHARED = 0.5  # of the features of the smallest file


def as_known(part: Expression, known: list[str]) -> Expression:
    """The file with the ids of a model, where it has them in another version or as R renames them."""
    names = part.values.columns.tolist()
    found = match_feature_ids(names, known)
    if not (altered := describe_altered(names, known, found)):
        return part
    note(f"{part.path}: {altered}.")
    spelling = {name: known[at] if at >= 0 else name for name, at in zip(names, found, strict=True)}
    repeats = tuple(spelling[name] for name in part.repeats)
    return replace(part, values=part.values.rename(columns=spelling), repeats=repeats)


def join_values(
    parts: list[Expression], samples: list[str], options: DataOptions, needed: Collection[str]
) -> pd.DataFrame:
    """Keep the features that all the files share, in the order of the first.

    If some are `needed`, as by a model, the others may be repeated.
    """
    features = parts[0].values.columns.tolist()
    if len(parts) == 1 and options.features is None:
        refuse_repeats(parts[0], _used(parts[0].values.columns, features, needed))
        return parts[0].values
    lists = [(part.path, part.values.columns.tolist()) for part in parts]
    if options.features is not None:
        lists.append(
            (Path(options.features), read_feature_ids(options.features, features, encoding=options.encoding))
        )
    matches = [match_feature_ids(features, names) for _, names in lists]
    for (path, names), found in zip(lists, matches, strict=True):
        if altered := describe_altered(features, names, found):
            note(f"{lists[0][0]} and {path}: {altered}.")
    positions = np.array(matches)
    shared = (positions >= 0).all(axis=0)
    count, fewest = int(shared.sum()), min(len(names) for _, names in lists)
    if not count:
        raise InputError(f"The files have no feature in common: {_likely_cause(lists, positions)}")
    if count < FEW_SHARED * fewest:
        warn(
            f"Only {counted(count, 'feature')} in common, of at least {fewest} in each file: "
            f"{_likely_cause(lists, positions)}"
        )
    else:
        note(f"{counted(count, 'feature')} in common.")
    values = np.empty((len(samples), count), order="F")
    names, start = parts[0].values.columns[shared], 0
    for part, columns in zip(parts, positions[:, shared], strict=False):
        refuse_repeats(
            part, _used(part.values.columns[columns], names.tolist(), needed) if part.repeats else ()
        )
        values[start : start + len(part.values)] = part.values.to_numpy()[:, columns]
        start += len(part.values)
        if len(dropped := part.values.columns.delete(columns)):
            note(
                f"{part.path}: {counted(len(dropped), 'feature')} dropped as not shared: {listing(dropped)}."
            )
    return value_frame(values, samples, names)


def _used(own: pd.Index, names: list[str], needed: Collection[str]) -> pd.Index:
    """Those of a file's `own` ids that are needed, where `names` spells them as the joined table does."""
    return own[[at for at in match_feature_ids(list(needed), names) if at >= 0]] if needed else own


def _likely_cause(lists: list[tuple[Path, list[str]]], positions: np.ndarray) -> str:
    """Set the first file beside the one that shares least with it."""
    shares = [
        (found >= 0).sum() / min(len(names), len(found))
        for found, (_, names) in zip(positions, lists, strict=True)
    ]
    pair = [lists[0], lists[1 + int(np.argmin(shares[1:]))]]
    unshared = [
        [name for name in names if name not in other] or names
        for (_, names), other in zip(pair, [set(pair[1][1]), set(pair[0][1])], strict=True)
    ]
    kinds = [
        id_kind(names) or ("numbers" if all(map(str.isdecimal, names[:50])) else None) for _, names in pair
    ]
    examples = "; ".join(
        f"{path} has {kind or 'ids'} such as {listing(names[:3])}"
        for (path, _), names, kind in zip(pair, unshared, kinds, strict=True)
    )
    if "sample ids" in kinds:
        return f"{examples}. A table may be the wrong way round: see --orientation."
    if kinds[0] == kinds[1] == "gene symbols":
        return f"{examples}. They may be different panels, be filtered already, or use older symbols."
    return (
        f"{examples}. They are probably of different platforms, or have different kinds of id. To merge them "
        "by gene, give annotations with --by-gene."
    )
