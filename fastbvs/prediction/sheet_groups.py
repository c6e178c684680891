"""The groups of new samples, from their sheet or their files, under the names that a model knows."""

from collections.abc import Sequence

import pandas as pd

from fastbvs.data.merging import Merged
from fastbvs.data.options import DataOptions
from fastbvs.data.preprocessing.groups import MIN_GROUP
from fastbvs.data.preprocessing.preparation import Preparation
from fastbvs.data.samples.outcome import unify
from fastbvs.errors import InputError, note
from fastbvs.io.text.labels import MISSING, clean, find_column, match_names
from fastbvs.phrases import counted, listing
from fastbvs.trace.new_samples import name_groupings


def read_groups(
    merged: Merged,
    options: DataOptions,
    study: str | None,
    levels: dict[str, list[str]],
    preparation: Preparation | None,
    where: str,
) -> pd.DataFrame | None:
    """`study` names the first grouping's level for all. `preparation` is what the samples will go through."""
    samples = merged.values.index
    if study is not None:
        groups = pd.DataFrame({next(iter(levels), "study"): clean(study)}, samples, dtype=object)
        groups = groups.join(_find_groups(merged, list(levels)[1:], where))
    elif options.groups:
        groups = _given_groups(merged.sheet, options.groups, list(levels), where)
    elif options.ungrouped:
        groups = pd.DataFrame(index=samples)
    else:
        groups = _default_groups(merged, levels, preparation, where)
    labels = name_groupings(levels, groups, samples)
    _describe_groups(labels, levels)
    if not (merged.stored and merged.stored.preparation.fingerprint):
        _suggest_pooling(labels, preparation)
    return labels


def _labels(column: pd.Series) -> pd.Series:
    """A sample with an empty cell is of no known group."""
    return unify(column).where(~column.str.lower().isin(MISSING), None)


def _given_groups(sheet: pd.DataFrame, asked: Sequence[str], names: list[str], where: str) -> pd.DataFrame:
    """The columns of `groups=` stand for the groupings of their names, or else for all of them in order."""
    columns = [find_column(name, list(sheet.columns), where) for name in asked]
    names = names or ["study"]
    if -1 not in (found := match_names(columns, names)):
        names = [names[at] for at in found]
    elif len(columns) != len(names):
        raise InputError(
            f"`groups=` names {listing(columns)}, but the model's groupings are {listing(names)}. Give one "
            "column for each, in that order."
        )
    return pd.DataFrame({name: _labels(sheet[column]) for name, column in zip(names, columns, strict=True)})


def _find_groups(merged: Merged, names: list[str], where: str) -> pd.DataFrame:
    """Those of the groupings that the sheet has, under the model's names."""
    sheet = merged.sheet.drop(columns=merged.study_column, errors="ignore")
    found = dict(zip(names, match_names(names, sheet.columns), strict=True))
    if absent := [name for name, at in found.items() if at < 0]:
        note(f"{where}: no column gives {listing(absent)}, so no effect of it is known.")
    return pd.DataFrame(
        {name: _labels(sheet.iloc[:, at]) for name, at in found.items() if at >= 0}, sheet.index
    )


def _default_groups(
    merged: Merged, levels: dict[str, list[str]], preparation: Preparation | None, where: str
) -> pd.DataFrame:
    """The sheet's columns of the model's names. Failing the first, each file is a study, as in training."""
    if not levels and preparation is not None and preparation.groups:
        levels = {"study": preparation.groups}
    if not levels:
        if preparation is not None and preparation.recipe.standardize and not merged.stored:
            note(
                "The samples are standardised with the training data's centre and scale. If they come from "
                "another study, name it with `study=`."
            )
        return pd.DataFrame(index=merged.sheet.index)
    first, *others = levels
    if match_names([first], merged.sheet.columns.drop(merged.study_column, errors="ignore")) != [-1]:
        return _find_groups(merged, list(levels), where)
    by_file = merged.sheet.get(merged.study_column, merged.files)
    note(
        f"No column gives the samples' {first!r}, so it is taken from the file: {listing(by_file.unique())}. "
        f"The model knows {listing(levels[first])}. To name it, use `study=`, or `groups=` for a column."
    )
    return by_file.to_frame(first).join(_find_groups(merged, others, where))


def _describe_groups(labels: pd.DataFrame | None, levels: dict[str, list[str]]) -> None:
    """The model itself tells of the groups that it has not seen."""
    if labels is None:
        return
    for name, known in levels.items():
        if len(seen := labels[name][labels[name].isin(known)]):
            note(f"Known from training: {name} {listing(seen.unique())} ({counted(len(seen), 'sample')}).")
        if 0 < len(blank := labels.index[labels[name].isna()]) < len(labels):
            note(f"No {name!r} is given for {listing(blank)}, so no effect of it is known for them.")


def _suggest_pooling(labels: pd.DataFrame | None, preparation: Preparation | None) -> None:
    """The preparation is about to refuse small new groups, and does not know the option that joins them."""
    if labels is None or preparation is None or not preparation.recipe.standardize:
        return
    sizes = labels.iloc[:, 0].value_counts().drop(preparation.groups, errors="ignore")
    if len(sizes) > 1 and len(small := sizes.index[sizes < MIN_GROUP]):
        note(
            f"These new groups have fewer than {MIN_GROUP} samples: {listing(small)}. If all the samples "
            "were measured alike, make them one study with `study=`."
        )
