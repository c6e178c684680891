"""Columns of Z that are given directly, as tables of samples × effects."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from fastbvs.data.formats.text_table import ROW_NAMES
from fastbvs.data.samples.sheet import read_sheet
from fastbvs.data.text.numbers import to_numbers
from fastbvs.errors import InputError


def read_random_designs(paths: Sequence[Path], samples: pd.Index) -> dict[str, pd.DataFrame]:
    """Each table in the order of `samples`, under its file's name up to the first dot."""
    designs = {}
    for path in paths:
        name, sheet = path.name.partition(".")[0], read_sheet(path, samples.tolist())
        if name in designs:
            raise InputError(f"Two random designs are called {name!r}. Rename {path}.")
        columns = {
            column: to_numbers(cells.tolist(), samples.tolist(), f"{path}, column {column!r}", None)
            for column, cells in sheet.drop(columns=ROW_NAMES, errors="ignore").items()
        }
        designs[name] = pd.DataFrame(columns, samples)
    return designs
