"""The tables and columns of labels that a program passes in, as pandas holds them."""

import sys
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from fastbvs.errors import InputError, visible
from fastbvs.phrases import listing
from fastbvs.threads import for_each, long_pieces


class Shaped(Protocol):
    """Such as a table of polars or Arrow, a sparse matrix or an AnnData."""

    @property
    def shape(self) -> tuple[int, ...]: ...


Table: TypeAlias = pd.DataFrame | Shaped | ArrayLike | Mapping[str, ArrayLike]  # samples × features
Labels: TypeAlias = pd.Series | ArrayLike  # one for each sample
Columns: TypeAlias = Table | Labels | Mapping[Hashable, Labels]  # one or several, such as the covariates


@dataclass(frozen=True, eq=False)
class LazyTable:
    """Samples × features, worked out a piece at a time, so that no whole copy need be held.

    read: gives some of the features as the rows of a new float64 array.
    """

    index: pd.Index
    columns: pd.Index
    read: Callable[[slice], np.ndarray]
    attrs: dict[str, str] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.index), len(self.columns)

    def whole(self) -> pd.DataFrame:
        rows = np.empty(self.shape[::-1])
        for_each(lambda part: np.copyto(rows[part], self.read(part)), long_pieces(*rows.shape))
        frame = pd.DataFrame(rows.T, self.index, self.columns, copy=False)
        frame.attrs.update(self.attrs)
        return frame


def transposed(values: np.ndarray) -> np.ndarray:
    """A contiguous float64 copy of `values.T`. It is made in strips, which stay in the cache."""
    out = np.empty(values.shape[::-1])
    for start in range(0, len(values), 256):
        out[:, start : start + 256] = values[start : start + 256].T
    return out


def _is(value: object, library: str, *names: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, name) for name in names))


def is_anndata(value: object) -> bool:
    return _is(value, "anndata", "AnnData")


def as_pandas(value: Any) -> Any:
    """A table or a column of polars or Arrow as one of pandas. Anything else comes back as it is."""
    if _is(value, "polars", "LazyFrame"):
        value = value.collect()
    if _is(value, "polars", "Series"):
        return pd.Series(value.to_numpy(), name=value.name or None)
    if _is(value, "polars", "DataFrame"):  # its own `to_pandas` needs pyarrow
        return pd.DataFrame({column.name: column.to_numpy() for column in value.get_columns()})
    if _is(value, "pyarrow", "Table", "RecordBatch", "Array", "ChunkedArray"):
        return value.to_pandas()
    return value


def as_features(X: Any, layer: str | None = None) -> Any:
    """Samples × features as a DataFrame if they have names, and otherwise as they are.

    Tables of polars and Arrow have no row names, so a first column of distinct texts names the samples.
    """
    if is_anndata(X):
        return _from_anndata(X, layer)
    if layer is not None:
        raise InputError(f"layer is {layer!r}, but only an AnnData has layers. Leave it out.")
    table = _from_named_columns(X) if _has_named_columns(X) else as_pandas(X)
    if table is not X and isinstance(table, pd.DataFrame) and isinstance(table.index, pd.RangeIndex):
        first = table.iloc[:, :1].squeeze(axis=1)
        if (
            table.shape[1] > 1
            and pd.api.types.infer_dtype(first, skipna=False) == "string"
            and first.is_unique
        ):
            return table.set_index(table.columns[0])
    return table


def _has_named_columns(X: object) -> bool:
    is_records = isinstance(X, np.ndarray) and X.dtype.names is not None
    return is_records or (isinstance(X, Mapping) and not sparse.issparse(X))  # a sparse matrix can be a dict


def _from_named_columns(X: Any) -> pd.DataFrame:
    """A mapping to single numbers is one sample."""
    try:
        return pd.DataFrame([X] if isinstance(X, Mapping) and all(map(np.isscalar, X.values())) else X)
    except ValueError as error:
        raise InputError(
            f"X is not a table ({error}); give each feature one value for each sample."
        ) from None


def _from_anndata(data: Any, layer: str | None) -> pd.DataFrame:
    layers = [name for name in data.layers if name is not None]
    if (layer is None and data.X is None) or (layer is not None and layer not in layers):
        lacking = "X" if layer is None else f"layer {layer!r}"
        raise InputError(
            f"The AnnData has no {lacking}. Its layers are {listing(layers) or 'none'}; pass one as "
            "`data.to_df(layer)`."
        )
    values = data.X if layer is None else data.layers[layer]
    if data.isbacked:
        values = values[:]
    return pd.DataFrame(
        values.toarray() if sparse.issparse(values) else values, data.obs_names, data.var_names
    )


def read_labels(labels: Any, name: str, samples: pd.Index) -> pd.Series:
    """One label per sample, taken by position."""
    labels = as_pandas(labels)
    if isinstance(labels, pd.DataFrame) and labels.shape[1] == 1:
        labels = labels.iloc[:, 0]
    if not isinstance(labels, pd.Series):
        values = np.asarray(labels, dtype=object)
        if values.ndim != 1 and values.shape[1:] != (1,):
            raise InputError(f"{name} has the shape {values.shape}; give one label per sample.")
        labels = pd.Series(values.ravel()).infer_objects()
    elif _is_reordering(labels.index, samples):
        raise InputError(
            f"{name} lists the samples in another order than the data; reorder it with .loc, "
            "or pass .to_numpy() to match by position."
        )
    if len(labels) != len(samples):
        raise InputError(f"{name} has {len(labels)} labels for {len(samples)} samples; give one per sample.")
    return labels.set_axis(samples)


def require_complete(labels: pd.Series, name: str) -> None:
    if labels.isna().any():
        samples = listing(labels.index[labels.isna().to_numpy()])
        raise InputError(f"{name} is missing for the samples {samples}; fill it in, or drop those samples.")


def _is_reordering(index: pd.Index, samples: pd.Index) -> bool:
    """Whether names and positions disagree, so that either could be meant. An array's rows have no names."""
    if isinstance(samples, pd.RangeIndex) or samples.has_duplicates or len(index) != len(samples):
        return False
    return not index.equals(samples) and bool(samples.isin(index).all())


def as_text(label: Any) -> str | None:
    if pd.isna(label):
        return None
    return (
        str(int(label))
        if isinstance(label, float | np.floating) and label.is_integer()
        else visible(str(label))
    )


def impute(covariates: pd.DataFrame, training: np.ndarray | slice = slice(None)) -> pd.DataFrame:
    """Each gap gets the median of the `training` rows, or for a category their commonest level."""
    filled = covariates.copy()
    for name, column in covariates.items():
        if column.isna().any():
            column = column.infer_objects()
            known = column.iloc[training].dropna()
            known = known if len(known) else column.dropna()[:1]  # it is then constant in training
            numeric = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
            filled[name] = (
                column.astype(float).fillna(known.median())
                if numeric
                else column.where(column.notna(), known.mode().iloc[0])
            )
    return filled
