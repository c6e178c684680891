"""Checks on the tables and labels that a program passes in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fastbvs.errors import InputError, note, warn
from fastbvs.model.features import as_matrix, axis_labels, read_columns
from fastbvs.phrases import listing
from fastbvs.polarity import polarity


def read_features(X: Any) -> pd.DataFrame:
    """X as finite floats under distinct names. An array's columns are called x0, x1, and so on."""
    if isinstance(X, pd.Series):
        X = X.to_frame("x0" if X.name is None else X.name)
    X = as_matrix(X, flat=(-1, 1), empty=True)
    samples, names = axis_labels(X)
    return pd.DataFrame(read_columns(X, slice(None), samples, names).T, samples, names)


def name_columns(X: Any, columns: Sequence[str]) -> pd.DataFrame:
    """New samples as a table. An array has the training `columns`.

    A flat array is one sample, or several where there is only one column.
    """
    if isinstance(X, pd.DataFrame):
        return X
    X = as_matrix(X, flat=(-1, 1) if len(columns) == 1 else (1, -1), empty=True)
    if X.shape[1] != len(columns):
        raise InputError(
            f"X has {X.shape[1]} columns, but the model was trained on {len(columns)}; "
            "give the same columns, or a DataFrame so that features are matched by name."
        )
    return pd.DataFrame(X.toarray() if sparse.issparse(X) else X, columns=list(columns))


def match_features(X: Any, features: Sequence[str], columns: Sequence[str]) -> pd.DataFrame:
    """The `features` of new samples: by name, or for an array by position among the training `columns`.

    A Series or a flat array is one sample, or several where there is only one column.
    """
    if isinstance(X, pd.Series):
        is_column = len(columns) == 1 and columns[0] not in map(str, X.index)
        X = X.to_frame(columns[0] if X.name is None else X.name) if is_column else X.to_frame().T
    X = name_columns(X, columns)
    names = pd.Index([str(name) for name in X.columns], dtype=object)
    if missing := [name for name in features if name not in names]:
        raise InputError(
            f"X lacks {len(missing)} of the model's {len(features)} features: {listing(missing, 50)}. "
            "Give samples in rows and these features in columns, or fit the model without them."
        )
    return read_features(X.loc[:, names.isin(features)])[list(features)]


def read_labels(labels: Any, name: str, samples: pd.Index) -> pd.Series:
    """One label per sample, taken by position."""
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


def read_outcomes(y: Any, samples: pd.Index, positive: Any = None) -> tuple[np.ndarray, tuple[Any, Any]]:
    """Whether each sample is positive, and the labels (negative, positive).

    Unless it is named, the positive class is the one that sorts last.
    """
    labels = read_labels(y, "y", samples)
    require_complete(labels, "y")
    classes = labels.drop_duplicates().tolist()
    if len(classes) != 2:
        raise InputError(f"y must have exactly two classes, but has {len(classes)}: {listing(classes)}.")
    is_text = any(isinstance(label, str) for label in classes)
    classes.sort(key=str if is_text else float)
    if positive is None and polarity(str(classes[0])) > polarity(str(classes[1])) and is_text:
        warn(
            f"{classes[1]!r} counts as 1 and {classes[0]!r} as 0, as it sorts last, though the labels read "
            f"the other way round. Choose with positive={classes[0]!r}, or give y as 0 and 1."
        )
    elif positive is None and is_text:
        note(f"The positive class is {classes[1]!r}, and the negative class is {classes[0]!r}.")
    elif positive is not None and positive not in classes:
        raise InputError(
            f"positive is {positive!r}, which y does not hold; give {classes[0]!r} or {classes[1]!r}."
        )
    elif positive == classes[0]:
        classes.reverse()
    return (labels == classes[1]).to_numpy(dtype=bool), (classes[0], classes[1])


def read_groupings(groups: Any, samples: pd.Index) -> dict[str, pd.Series]:
    """Each grouping's labels as text, so that 1, 1.0 and "1" are one group in a fit, a file and a sheet."""
    if groups is None:
        return {}
    if isinstance(groups, pd.DataFrame):
        columns = {str(name): column for name, column in groups.items()}
        if len(columns) < groups.shape[1]:
            raise InputError("groups has columns of the same name; give each grouping its own name.")
    elif np.asarray(groups, dtype=object).shape[1:] > (1,):
        raise InputError("groups has several columns without names; give several groupings as a DataFrame.")
    else:
        name = getattr(groups, "name", None)
        columns = {"group" if name is None else str(name): groups}
    return {
        name: read_labels(column, f"The grouping {name!r}", samples).astype(object).map(as_text)
        for name, column in columns.items()
    }


def _is_reordering(index: pd.Index, samples: pd.Index) -> bool:
    """Whether names and positions disagree, so that either could be meant. An array's rows have no names."""
    if isinstance(samples, pd.RangeIndex) or samples.has_duplicates or len(index) != len(samples):
        return False
    return not index.equals(samples) and bool(samples.isin(index).all())


def as_text(label: Any) -> str | None:
    if pd.isna(label):
        return None
    return str(int(label)) if isinstance(label, float | np.floating) and label.is_integer() else str(label)
