"""AnnData files (.h5ad): `X`, a layer or `raw` holds the values, and `obs` is the sheet."""

import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import pandas as pd

from fastbvs.data import limits
from fastbvs.data.formats.expression import Expression, text_frame, value_frame
from fastbvs.data.formats.hints import Hints
from fastbvs.data.formats.opening import OpenFile
from fastbvs.data.hdf5 import open_hdf5
from fastbvs.data.text.labels import clean, fold
from fastbvs.errors import InputError


def read_h5ad(source: OpenFile, hints: Hints) -> Expression:
    path = source.path
    try:
        name, layer = _choose(path, replace(hints, layer=source.part or hints.layer))
        data = _load(path)
    except InputError:
        raise
    except Exception as error:  # anndata's error for an encoding newer than itself has no narrower base
        raise InputError(
            f"{path} cannot be read as AnnData ({error}). If a newer anndata wrote it, upgrade anndata; "
            "otherwise write it again."
        ) from None
    holder = data.raw if name == "raw" and name not in data.layers else data
    X, var = data.layers[name] if name != "X" and holder is data else holder.X, holder.var
    values = X.astype(float).toarray(order="F") if hasattr(X, "toarray") else X
    samples = [clean(str(name)) for name in data.obs_names]
    features = [clean(str(name)) for name in var.index]
    sheet = {clean(str(name)): _as_text(column) for name, column in data.obs.items()}
    named = [name for name in var if "symbol" in fold(name) or fold(name) in ("gene_name", "feature_name")]
    symbols = pd.Series(_as_text(var[named[0]]), features, dtype=object) if named else None
    return Expression(
        path, value_frame(values, samples, features), text_frame(sheet, samples), symbols, layer=layer
    )


def _choose(path: Path, hints: Hints) -> tuple[str, str | None]:
    """Choose the layer, and check its size: a sparse or compressed file is far smaller than its values."""
    with open_hdf5(path) as file:
        places = {"X": "X", **{name: f"layers/{name}" for name in file.get("layers", ())}}
        places.setdefault("raw", "raw.X" if "raw.X" in file else "raw/X")
        layers = [name for name, place in places.items() if place in file]
        if not layers or "obs" not in file:
            raise InputError(
                f"{path} is HDF5, but not AnnData with a matrix X. Give an expression file here."
            )
        chosen = replace(hints, layer="raw" if hints.layer == ".raw" else hints.layer).choose_layer(
            path, layers
        )
        X = file[places[chosen[0]]]
        shape = (
            X.shape if isinstance(X, h5py.Dataset) else X.attrs.get("shape", X.attrs.get("h5sparse_shape"))
        )
        limits.check_limit(path, math.prod(map(int, shape)), limits.MAX_VALUES, "values")
        sizes: list[int] = []
        file.visititems(lambda _, item: sizes.append(item.nbytes if isinstance(item, h5py.Dataset) else 0))
        limits.check_limit(path, sum(sizes), limits.MAX_BYTES, "bytes")
    return chosen


def _load(path: Path) -> Any:
    try:
        import anndata
    except ImportError:
        raise InputError(
            f"{path}: reading .h5ad needs anndata. Run: pip install 'fastbvs[anndata]'"
        ) from None
    # Given a name, HDF5 would lock the file, which not every file system allows.
    with warnings.catch_warnings(), path.open("rb") as stream:
        warnings.simplefilter("ignore")  # about old layouts, and repeated names, which are reported later
        return anndata.read_h5ad(stream)


def _as_text(column: pd.Series) -> list[str]:
    return ["" if pd.isna(value) else clean(str(value)) for value in column]
