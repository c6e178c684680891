"""AnnData files (.h5ad): `X` holds the values, and `obs` is the sheet."""

import math
import warnings
from pathlib import Path
from typing import Any

import h5py
import pandas as pd

from fastbvs.data import limits
from fastbvs.data.formats.expression import Expression, text_frame, value_frame
from fastbvs.data.text.labels import clean, fold
from fastbvs.errors import InputError


def read_h5ad(path: Path) -> Expression:
    try:
        _check_size(path)
        data = _load(path)
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} cannot be read as AnnData ({error}). Write it again.") from None
    values = data.X.astype(float).toarray(order="F") if hasattr(data.X, "toarray") else data.X
    samples = [clean(str(name)) for name in data.obs_names]
    features = [clean(str(name)) for name in data.var_names]
    sheet = {clean(str(name)): _as_text(column) for name, column in data.obs.items()}
    named = [
        name for name in data.var if "symbol" in fold(name) or fold(name) in ("gene_name", "feature_name")
    ]
    symbols = pd.Series(_as_text(data.var[named[0]]), features, dtype=object) if named else None
    return Expression(path, value_frame(values, samples, features), text_frame(sheet, samples), symbols)


def _check_size(path: Path) -> None:
    """From the shapes alone: a sparse or compressed file can be far smaller than what it holds."""
    with h5py.File(path, "r") as file:
        if "X" not in file or "obs" not in file:
            raise InputError(
                f"{path} is HDF5, but not AnnData with a matrix X. Give an expression file here."
            )
        X = file["X"]
        shape = (
            X.shape if isinstance(X, h5py.Dataset) else X.attrs.get("shape", X.attrs.get("h5sparse_shape"))
        )
        limits.check_limit(path, math.prod(map(int, shape)), limits.MAX_VALUES, "values")
        sizes: list[int] = []
        file.visititems(lambda _, item: sizes.append(item.nbytes if isinstance(item, h5py.Dataset) else 0))
        limits.check_limit(path, sum(sizes), limits.MAX_BYTES, "bytes")


def _load(path: Path) -> Any:
    try:
        import anndata
    except ImportError:
        raise InputError(
            f"{path}: reading .h5ad needs anndata. Run: pip install 'fastbvs[anndata]'"
        ) from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about old layouts, and repeated names, which are reported later
        return anndata.read_h5ad(path)


def _as_text(column: pd.Series) -> list[str]:
    return ["" if pd.isna(value) else clean(str(value)) for value in column]
