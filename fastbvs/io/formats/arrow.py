"""Parquet and Feather files. Each holds one table, which is read as an R data frame is."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fastbvs.errors import InputError
from fastbvs.io import limits
from fastbvs.io.formats.r_objects import Frame
from fastbvs.io.formats.r_parser import NULL, RValue
from fastbvs.io.text.labels import clean
from fastbvs.tables import as_text

if TYPE_CHECKING:
    from pyarrow.dataset import Dataset


def read_frame(path: Path) -> Frame:
    try:
        import pyarrow
    except ImportError:
        raise InputError(
            f"{path} is a Parquet or Feather file. To read it, install the extra: pip install "
            "'fastbvs[arrow]'."
        ) from None
    try:
        dataset = _open(path)
        limits.check_matrix(path, dataset.count_rows(), len(dataset.schema))
        table = dataset.to_table().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Save or copy it again.") from None
    if table.index.names != [None]:
        table = table.reset_index()
    names = NULL if pd.api.types.is_integer_dtype(table.index) else _texts(table.index)
    return Frame(names, [(clean(str(name)), _vector(column)) for name, column in table.items()])


def _open(path: Path) -> "Dataset":
    from pyarrow.dataset import dataset

    with path.open("rb") as file:
        return dataset(path, format="parquet" if file.read(4) == b"PAR1" else "feather")


def _texts(cells: pd.Series | pd.Index | list[str]) -> RValue:
    return RValue("STR", lambda: [clean(as_text(cell) or "") for cell in cells], len(cells))


def _vector(column: pd.Series) -> RValue:
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        factor = {"class": _texts(["ordered", "factor"]), "levels": _texts(column.cat.categories)}
        return RValue("INT", lambda: column.cat.codes.to_numpy() + 1, len(column), factor)
    if column.dtype.kind in "iuf":
        return RValue("REAL", lambda: column.to_numpy(float, na_value=np.nan), len(column))
    return _texts(column)
