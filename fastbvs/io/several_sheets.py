"""Several sheets for one set of samples: more samples, more columns, or the patients behind the samples."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import pandas as pd

from fastbvs.errors import InputError, note, warn
from fastbvs.io.expression import Expression
from fastbvs.io.sheet import Sheet, among
from fastbvs.io.text.ids import explain_unmatched
from fastbvs.io.text.labels import fold, fold_label, is_unknown, letters, match_names, names_ids, repeated
from fastbvs.phrases import counted, listing


def sheets_by_file(sheets: list[Sheet], files: int) -> list[list[Sheet]] | None:
    """The sheets in equal runs, one for each file, if their number allows."""
    size, rest = divmod(len(sheets), files)
    return None if rest or not size else [sheets[at * size : (at + 1) * size] for at in range(files)]


def describe_parts(parts: list[Expression], sheets: list[Sheet]) -> tuple[list[pd.DataFrame], bool]:
    """What the sheets say of each file's samples, and whether each file has sheets of its own.

    It has if they come in equal runs, in the order of the files. Otherwise all the sheets serve every file.
    """
    samples = [part.values.index.tolist() for part in parts]
    names = [name for ids in samples for name in ids]
    runs = sheets_by_file(sheets, len(parts))
    if runs and len(parts) > 1:
        matching = (any(s.overlap(ids) for s in run) for run, ids in zip(runs, samples, strict=True))
        # Where ids recur between files, only the order could tell whose sheet is whose.
        runs = runs if all(matching) or repeated(names) else None
    if not runs and len(set(names)) == len(names) == len(parts):
        # A file for each sample: matched together, so that no two take one row.
        whole = replace(
            parts[0],
            path=Path("the files"),
            values=pd.DataFrame(index=names),
            sheet=pd.DataFrame(index=names),
        )
        (table,), _ = describe_parts([whole], sheets)
        return [table.iloc[[at]] for at in range(len(parts))], False
    tables, joined = [], set()
    for at, part in enumerate(parts):
        others = [] if runs else [ids for other, ids in enumerate(samples) if other != at]
        table, used = _join(part, runs[at] if runs else sheets, others)
        tables.append(table)
        joined |= used
    for sheet in sheets:
        if sheet not in joined:
            warn(
                f"{sheet.path} is not used: it holds none of the sample ids, and shares no column of ids "
                f"with another sheet. It has the columns {listing(sheet.table.columns)}."
            )
    return tables, runs is not None


def describe_from_file(part: Expression, used: Collection[str]) -> pd.DataFrame:
    """What the tables beside the values add to the file's own sheet. They must agree in `used` columns."""
    samples, table = part.values.index.tolist(), pd.DataFrame(index=part.values.index)
    is_own = among(part.sheet.columns)
    sources: list[str] = []
    for name, cells in part.tables.items():
        sheet = Sheet(Path(f"{part.path}#{name}"), cells, among(used))
        if 2 * sheet.overlap(samples) <= len(samples):
            continue
        if any(is_own(heading) and sheet.used(heading) for heading in cells):
            rows = sheet.rows_for(samples, part.path)[0]
            report_overruled(rows, part.sheet, used, str(sheet.path), "the object that is read")
            if all(is_own(heading) or not sheet.used(heading) for heading in cells):
                continue
        note(f"{part.path}: {name!r} describes the samples.")
        rows = sheet.matched(samples, part.path)
        rows = rows.drop(columns=list(filter(is_own, rows.columns)))
        remedy = f'Choose the right one, with `sheets="{part.path}#NAME"`.'
        table = _add_columns(table, rows, sheet, listing(sources), remedy)
        sources.append(name)
    return table


def report_overruled(
    overruled: pd.DataFrame, taken: pd.DataFrame, used: Collection[str], loser: str, winner: str
) -> None:
    """Warn if two descriptions of the same samples differ in a `used` column. The last two name them."""
    for one, other in zip(match_names(used, overruled), match_names(used, taken), strict=True):
        if min(one, other) < 0:
            continue
        lost, kept = overruled.iloc[:, one], taken.iloc[:, other]
        clash = _clashes(lost, kept)
        if clash.any():
            sample = clash.idxmax()
            warn(
                f"{loser} and {winner} differ in {kept.name!r} for {counted(int(clash.sum()), 'sample')}: "
                f"{sample!r} is {lost[sample]!r} in one and {kept[sample]!r} in the other. That of {winner} "
                "is used. `sheets=` chooses between them."
            )


def _join(part: Expression, sheets: list[Sheet], others: list[list[str]]) -> tuple[pd.DataFrame, set[Sheet]]:
    samples = part.values.index.tolist()
    if len(sheets) == 1:
        return sheets[0].matched(samples, part.path, shared=bool(others)), set(sheets)
    reach = {sheet: sheet.overlap(samples) for sheet in sheets}
    first, *waiting = sorted(
        sheets, key=lambda sheet: (-reach[sheet], -sheet.overlap(samples, altered=False))
    )
    # Another study's sheet may number its patients as this one does.
    waiting = [sheet for sheet in waiting if reach[sheet] or not any(map(sheet.overlap, others))]
    table, absent, ids = first.rows_for(samples, part.path)
    used = {first}
    # What the file itself says of its samples can lead to a patient too.
    while step := _next_step(part.sheet.assign(**table), waiting, reach):
        sheet, key = step
        if key is None:
            more, lacking, _ = sheet.rows_for(samples, part.path)
            absent = sorted(set(absent) & set(lacking))
        else:
            more = _by_key(part.sheet.assign(**table)[key[0]], sheet, key[1])
        table = _add_columns(table, more, sheet)
        waiting.remove(sheet)
        used.add(sheet)
    if absent:
        warn(
            f"No sheet has a row for {counted(len(absent), 'sample')} of {part.path}: {listing(absent)}."
            f"{explain_unmatched(absent, ids)}"
        )
    return table, used


def _next_step(
    table: pd.DataFrame, waiting: list[Sheet], reach: dict[Sheet, int]
) -> tuple[Sheet, tuple[str, str] | None] | None:
    """A sheet that can be joined now, with our column and its column of keys, or None for the sample ids."""
    for sheet in waiting:
        count, key = _best_key(table, sheet)
        if reach[sheet] >= max(count, 1):
            return sheet, None
        if count:
            return sheet, key
    return None


def _best_key(table: pd.DataFrame, sheet: Sheet) -> tuple[int, tuple[str, str] | None]:
    """How many samples the best pair of columns with the same ids reaches, and that pair.

    An age is in both by chance, so the sheet's column must be headed like ids, or hold distinct words.
    """
    found = []
    ours = {name: list(map(fold, cells)) for name, cells in table.items()}
    for theirs, cells in sheet.table.items():
        ids = set(map(fold, cells)) - {""}
        headed = names_ids(theirs) or letters(theirs).endswith(("id", "barcode", "donor", "individual"))
        distinct = len(ids) == len(cells)
        wordy = distinct and all(any(map(str.isalpha, name)) for name in ids)
        for own, keys in ours.items():
            same = letters(own) == letters(theirs)
            first = distinct and theirs == sheet.table.columns[0]
            count = sum(key in ids for key in keys) if wordy or (same and (headed or first)) else 0
            if count and (same or 2 * count > len(keys)):
                found.append((distinct, count, same, (own, theirs)))
    if not found:
        return 0, None
    _, count, _, pair = max(reversed(found), key=lambda item: item[:3])
    return count, pair


def _by_key(keys: pd.Series, sheet: Sheet, column: str) -> pd.DataFrame:
    distinct = [key for key in keys.unique() if key]
    rows = sheet.indexed(distinct, column)
    places = dict(zip(distinct, match_names(distinct, rows.index), strict=True))
    found = [places.get(key, -1) for key in keys]
    note(f"{sheet.path} is joined on {column!r}, for {counted(len(found) - found.count(-1), 'sample')}.")
    if absent := [key for key, at in places.items() if at < 0]:
        warn(f"{sheet.path} has no row for the {column} {listing(absent)}.")
    return rows.reset_index(drop=True).reindex(found, fill_value="").set_axis(keys.index)


def _clashes(one: pd.Series, other: pd.Series) -> pd.Series:
    """The samples for which both columns are filled in, and differ."""
    return ~one.map(is_unknown) & ~other.map(is_unknown) & (one.map(fold_label) != other.map(fold_label))


def _add_columns(
    table: pd.DataFrame,
    more: pd.DataFrame,
    sheet: Sheet,
    other: str = "another sheet",
    remedy: str = "Correct one, or remove the column from one.",
) -> pd.DataFrame:
    """A column that both have is filled in from either. They must agree only if it is used."""
    columns = dict(table.items())
    for (name, cells), at in zip(more.items(), match_names(more.columns, table.columns), strict=True):
        if at < 0:
            columns[name] = cells
            continue
        own = table.iloc[:, at]
        clash = _clashes(own, cells)
        if clash.any() and sheet.used(name):
            sample = clash.idxmax()
            raise InputError(
                f"{sheet.path} gives sample {sample!r} the {name} {cells[sample]!r}, but {other} gives "
                f"{own[sample]!r}. {remedy}"
            )
        columns[own.name] = own.mask(own.map(is_unknown) & (cells != ""), cells).mask(clash, "")
    return pd.DataFrame(columns, table.index, dtype=object)
