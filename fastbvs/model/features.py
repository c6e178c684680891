"""X in the form that the kernels use: one unit-length float32 row for each feature that varies."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fastbvs.errors import InputError, note
from fastbvs.lone_values import LoneValues
from fastbvs.phrases import counted, listing
from fastbvs.tables import LazyTable, as_features
from fastbvs.threads import for_each, long_pieces

PAD = 32  # as in `kernels.simd`, whose import would load Numba
HUGE_PAGE = 2**21


def padded(length: int, multiple: int = PAD) -> int:
    return -(-length // multiple) * multiple


def aligned_zeros(shape: int | tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = (math.prod(shape) if isinstance(shape, tuple) else shape) * np.dtype(dtype).itemsize
    # NumPy asks for huge pages from 4 MB on. They make reading rows at random much quicker.
    boundary = HUGE_PAGE if size > HUGE_PAGE // 2 else 64
    raw = np.zeros(size + 2 * boundary, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.__array_interface__["data"][0] % boundary)


def pieces(count: int, width: int) -> Iterator[slice]:
    """Slices of rows, so small that temporary arrays stay in the cache."""
    step = max(16, 2**16 // max(width, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


@dataclass(frozen=True, eq=False)
class Scaling:
    """Input column active[j] is centre[j] + length[j] · (unit column j)."""

    active: np.ndarray
    centre: np.ndarray
    length: np.ndarray


def as_matrix(X: Any, flat: tuple[int, int] | None = None, empty: bool = False) -> Any:
    """X as something with a two-dimensional shape, without copying it.

    A flat array takes the shape `flat`. With `empty`, there may be no samples or no features.
    """
    X = as_features(X)
    if not (isinstance(X, pd.DataFrame | LazyTable) or sparse.issparse(X)):
        try:
            X = np.ma.filled(X.astype(float), np.nan) if np.ma.is_masked(X) else np.asarray(X)
        except ValueError as error:
            raise InputError(f"X is not a table of numbers ({error}); give samples × features.") from None
    if len(X.shape) == 1 and flat:
        X = X.reshape(flat)
    if len(X.shape) != 2:
        raise InputError(f"X has {counted(X.ndim, 'dimension')}; give a table of samples × features.")
    if 0 in X.shape and not empty:
        raise InputError(f"X has the shape {X.shape}; give a table of samples × features.")
    return X.tocsc() if sparse.issparse(X) else X


def axis_labels(X: Any) -> tuple[pd.Index, pd.Index]:
    """The samples, and the features as text. An array's features are x0, x1, and so on."""
    if not isinstance(X, pd.DataFrame | LazyTable):
        return pd.RangeIndex(X.shape[0]), pd.Index([f"x{j}" for j in range(X.shape[1])], dtype=object)
    names = pd.Index(list(map(str, X.columns.tolist())), dtype=object)
    if names.has_duplicates:
        repeated = listing(names[names.duplicated()].unique())
        raise InputError(f"X has several columns called {repeated}; give each feature its own name.")
    return X.index, names


def _as_rows(X: Any, part: slice, names: pd.Index) -> np.ndarray:
    if isinstance(X, LazyTable):
        return X.read(part)
    piece = X.iloc[:, part] if isinstance(X, pd.DataFrame) else X[:, part]
    try:
        if isinstance(piece, pd.DataFrame):
            piece = piece.to_numpy(dtype=float, na_value=np.nan)
        elif piece.dtype.kind == "c":
            raise TypeError("it is complex")
        return np.array((piece.toarray() if sparse.issparse(piece) else piece).T, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        table = pd.DataFrame(piece).set_axis(names[part], axis=1).infer_objects()
        text = [name for name, kind in table.dtypes.items() if kind.kind not in "biuf"]
        raise InputError(
            f"X is not numeric in {listing(text)} ({error}); code categories as 0/1, or leave them out."
        ) from None


def read_columns(X: Any, part: slice, samples: pd.Index, names: pd.Index) -> np.ndarray:
    """Some features as finite float64 rows."""
    rows = _as_rows(X, part, names)
    if not np.isfinite(rows).all():
        features, places = np.nonzero(~np.isfinite(rows))
        first, culprits = rows[features[0]], names[part][np.unique(features)]
        value, alike = ("NaN (missing)", np.isnan) if np.isnan(first[places[0]]) else ("infinite", np.isinf)
        raise InputError(
            f"X has missing or infinite values in {listing(culprits)}, first at sample "
            f"{listing([samples[places[0]]])}. It is {value} for feature {culprits[0]!r} in samples "
            f"{listing(samples[alike(first)])}; fill in such values, or drop their samples or features."
        )
    return rows


def unit_columns(
    X: Any, samples: pd.Index, names: pd.Index, centred: bool, taken: np.ndarray, lone: LoneValues | None
) -> tuple[np.ndarray, Scaling]:
    """The padded unit columns of the samples at `taken`, as rows, and how to undo them.

    Constant features are set aside, after `lone` has tamed their values.
    """
    n, p = len(taken), X.shape[1]
    columns, centre, length = aligned_zeros((p, padded(n)), np.float32), np.zeros(p), np.zeros(p)

    def convert(part: slice) -> None:
        rows = read_columns(X, part, samples, names)
        if n < len(samples):
            rows = rows.take(taken, axis=1)
        if lone is not None:
            lone.tame_part(rows, part.start)
        low, high = rows.min(axis=1), rows.max(axis=1)
        largest = np.maximum(-low, high)
        varies = high - low > 1e-13 * largest
        rows /= np.where(varies, largest, np.inf)[:, None]  # squares cannot overflow
        if centred:
            mean = rows.mean(axis=1)
            rows -= mean[:, None]
            centre[part] = mean * largest
        norm = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        length[part] = norm * largest
        np.divide(rows, np.where(varies, norm, 1)[:, None], out=columns[part, :n])

    for_each(convert, long_pieces(p, n))
    (active,) = np.nonzero(length)
    kept = len(active)
    if kept == 0:
        raise InputError("Every feature of X is constant, so there is nothing to select.")
    if kept < p:
        note(f"Set aside {p - kept} constant features, with a PIP of 0: {listing(names[length == 0], 3)}.")
        for part in pieces(kept, n):
            columns[part] = columns[active[part]]
    return columns[:kept], Scaling(active, centre[active], length[active])
