"""Checks on the tables and labels that a program passes in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fastbvs.errors import InputError
from fastbvs.model.features import as_matrix, axis_labels, read_columns
from fastbvs.phrases import listing
from fastbvs.tables import as_features, as_pandas, as_text, read_labels


def read_features(X: Any) -> pd.DataFrame:
    """X as finite floats under distinct names. An array's columns are called x0, x1, and so on."""
    if isinstance(X := as_features(X), pd.Series):
        X = X.to_frame("x0" if X.name is None else X.name)
    X = as_matrix(X, flat=(-1, 1), empty=True)
    samples, names = axis_labels(X)
    return pd.DataFrame(read_columns(X, slice(None), samples, names).T, samples, names)


def name_columns(X: Any, columns: Sequence[str]) -> pd.DataFrame:
    """New samples as a table. An array has the training `columns`.

    A flat array is one sample, or several where there is only one column.
    """
    if isinstance(X := as_features(X), pd.DataFrame):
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


def read_groupings(groups: Any, samples: pd.Index) -> dict[str, pd.Series]:
    """Each grouping's labels as text, so that 1, 1.0 and "1" are one group in a fit, a file and a sheet."""
    if groups is None:
        return {}
    if isinstance(groups := as_pandas(groups), pd.DataFrame):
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
