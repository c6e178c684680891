"""AnnData files (.h5ad): `X`, a layer or `raw` holds the values, and `obs` is the sheet."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import pandas as pd

from fastbvs.errors import InputError
from fastbvs.io import limits
from fastbvs.io.expression import Expected, Expression, text_frame, value_frame
from fastbvs.io.hdf5 import open_hdf5
from fastbvs.io.opening import OpenFile
from fastbvs.io.text.headings import symbol_column
from fastbvs.io.text.labels import clean, order_heading

# Formats that are not read, by a member at the top of their HDF5 file.
_OTHER_FORMATS = {
    "observation": "a BIOM table. Export it with `biom convert --to-tsv`",
    "est_counts": "kallisto's HDF5 output. Give the abundance.tsv beside it",
    "row_attrs": "a Loom file. Save the matrix as .h5ad with scanpy",
    "matrix": "a 10x Genomics matrix. Save it as .h5ad with scanpy",
    "mod": "MuData. Save one modality as .h5ad",
    "active.ident": "a Seurat file. Save its counts with saveRDS",
    "0": "a GCTX file. Convert it to GCT",
}


class _Annotated(NamedTuple):
    X: Any
    obs: pd.DataFrame
    var: pd.DataFrame


def read_h5ad(source: OpenFile, expected: Expected) -> Expression:
    path = source.path
    try:
        with open_hdf5(path) as file:
            place, layer = _choose(path, file, replace(expected, layer=source.part or expected.layer))
            X, obs, var = _load(path, file, place)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # anndata's error for an encoding newer than itself has no narrower base
        raise InputError(
            f"{path} cannot be read as AnnData ({error}). If a newer anndata wrote it, upgrade anndata; "
            "otherwise write it again."
        ) from None
    values = X.astype(float).toarray(order="F") if hasattr(X, "toarray") else X
    samples, features = ([clean(str(name)) for name in table.index] for table in (obs, var))
    sheet = {clean(str(name)): _as_text(column) for name, column in obs.items()}
    for name, column in obs.select_dtypes("category").items():
        if column.cat.ordered:
            sheet[order_heading(clean(str(name)))] = _as_text(column.cat.codes + 1)
    named = symbol_column(name for name, column in var.items() if column.dtype.kind == "O")
    symbols = pd.Series(_as_text(var[named]), features, dtype=object) if named else None
    return Expression(
        path, value_frame(values, samples, features), text_frame(sheet, samples), symbols, layer=layer
    )


def _choose(path: Path, file: h5py.File, expected: Expected) -> tuple[str, str | None]:
    """The place of the values, and their layer. A sparse or compressed file is far smaller than they are."""
    places = {"X": "X", **{name: f"layers/{name}" for name in file.get("layers", ())}}
    places.setdefault("raw", "raw.X" if "raw.X" in file else "raw/X")
    layers = [name for name, place in places.items() if place in file]
    if not layers or "obs" not in file:
        known = [what for member, what in _OTHER_FORMATS.items() if member in file]
        what = known[0] if known else "HDF5, but not AnnData with a matrix X. Give an expression file here"
        raise InputError(f"{path} is {what}.")
    if expected.layer == ".raw":
        expected = replace(expected, layer="raw")
    name, layer = expected.choose_layer(path, layers)
    X = file[places[name]]
    shape = X.shape if isinstance(X, h5py.Dataset) else X.attrs.get("shape", X.attrs.get("h5sparse_shape"))
    limits.check_matrix(path, *map(int, shape))
    return places[name], layer


def _load(path: Path, file: h5py.File, place: str) -> _Annotated:
    """Only the values and their two tables, unless the file is from before they could be read apart."""
    raw, old = place.startswith("raw"), "encoding-type" not in file.attrs
    parts = [file[name] for name in (place, "obs", "raw/var" if raw else "var")] if not old else [file]
    limits.check_limit(path, sum(item.nbytes for item in _datasets(parts)), limits.MAX_BYTES, "bytes")
    if not old:
        limits.check_limit(path, sum(item.size for item in _datasets(parts[1:])), *limits.most_cells())
    try:
        import anndata
    except ImportError:
        raise InputError(
            f"{path}: reading .h5ad needs anndata. Run: pip install 'fastbvs[anndata]'"
        ) from None
    # Given a name, HDF5 would lock the file, which not every file system allows.
    with warnings.catch_warnings(), path.open("rb") as stream:
        warnings.simplefilter("ignore")  # about old layouts, and repeated names, which are reported later
        if not old:
            return _Annotated(*map(getattr(anndata, "io", anndata.experimental).read_elem, parts))
        data = anndata.read_h5ad(stream)
    holder = data.raw if raw else data
    X = data.layers[place.removeprefix("layers/")] if place.startswith("layers/") else holder.X
    return _Annotated(X, data.obs, holder.var)


def _datasets(parts: list[h5py.Group | h5py.Dataset]) -> list[h5py.Dataset]:
    items = list(parts)
    for part in parts:
        if isinstance(part, h5py.Group):
            part.visititems(lambda _, item: items.append(item))
    return [item for item in items if isinstance(item, h5py.Dataset)]


def _as_text(column: pd.Series) -> list[str]:
    return ["" if pd.isna(value) else clean(str(value)) for value in column]
