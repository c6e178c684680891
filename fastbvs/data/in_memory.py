"""Tables that a program holds in memory, put in the form that files are read into."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fastbvs.data.samples.model_columns import ModelColumns
from fastbvs.data.samples.outcome import warn_if_arbitrary
from fastbvs.errors import InputError, is_checked, visible
from fastbvs.io.expression import value_frame
from fastbvs.io.text.labels import repeated
from fastbvs.outcomes import Outcome, as_outcome
from fastbvs.outcomes.base import coded_as_missing
from fastbvs.phrases import listing
from fastbvs.tables import (
    Columns,
    Labels,
    Table,
    as_features,
    as_pandas,
    as_text,
    read_labels,
    require_complete,
)


def read_tables(
    table: Table,
    y: Outcome | Labels,
    groups: Columns | None,
    covariates: Columns | None,
    positive: object = None,
    described: pd.DataFrame | None = None,
) -> tuple[pd.DataFrame, ModelColumns]:
    """The values and the model's columns, with samples and features named by text."""
    X = as_features(table)
    X = X if isinstance(X, pd.DataFrame) else pd.DataFrame(X).add_prefix("x")
    raw = _values(X)
    outcome = as_outcome(y, X.index, positive)
    if positive is None and not isinstance(y, Outcome) and not outcome.unordered:
        warn_if_arbitrary(outcome.labels)
    groupings = {
        name: column.astype(object).map(as_text).astype(object)
        for name, column in _columns(groups, "grouping", X.index).items()
    }
    tables = [
        pd.DataFrame({name: column.set_axis(raw.index) for name, column in columns.items()})
        if columns
        else None
        for columns in (groupings, _columns(covariates, "covariate", X.index))
    ]
    sheet = pd.DataFrame(index=raw.index) if tables[0] is None else tables[0].copy()
    for name, column in (*_or_empty(described).items(), *_or_empty(tables[1]).items()):
        if str(name) not in sheet:
            sheet[str(name)] = pd.Series([as_text(cell) or "" for cell in column], raw.index, object)
    return raw, ModelColumns(sheet, outcome, *tables)


def _or_empty(table: pd.DataFrame | None) -> pd.DataFrame:
    return pd.DataFrame() if table is None else table


def _values(X: pd.DataFrame) -> pd.DataFrame:
    if 0 in X.shape:
        raise InputError(f"X has the shape {X.shape}; give a table of samples × features.")
    samples, features = ([visible(str(name)) for name in axis.tolist()] for axis in (X.index, X.columns))
    if twice := repeated(features):
        raise InputError(f"X has several columns called {listing(twice)}; give each feature its own name.")
    if repeated(samples):  # as `pd.concat` leaves the row numbers of several studies
        samples = [f"{name} (row {row})" for row, name in enumerate(samples)]
    try:
        values = X.to_numpy()
        if values.dtype.kind not in "biuf":
            values = np.where(pd.isna(values), np.nan, values.astype(object)).astype(float)
    except (TypeError, ValueError):
        text = [name for name, kind in X.infer_objects().dtypes.items() if kind.kind not in "biuf"]
        raise InputError(
            f"X is not numeric in {listing(text)}; code categories as 0/1, or leave them out."
        ) from None
    if (infinite := np.isinf(values)).any():
        row, column = np.argwhere(infinite)[0]
        raise InputError(
            f"X is infinite for feature {features[column]!r} in sample {samples[row]!r}; give a finite "
            "number, or NaN if it is missing."
        )
    raw = value_frame(values, samples, features)
    raw.attrs.update(X.attrs)
    return raw


def _columns(given: Columns | None, role: str, samples: pd.Index) -> dict[str, pd.Series]:
    """Columns by name; only covariates may have gaps. Those without one are called as `fastbvs.sample` calls
    them."""
    if (table := as_pandas(given)) is None:
        return {}
    if isinstance(table, pd.DataFrame | Mapping):
        named = [(str(name), column) for name, column in table.items()]
    elif np.ndim(table) < 2:
        name = getattr(table, "name", None)
        named = [(("group" if role == "grouping" else "w0") if name is None else str(name), table)]
    elif role == "grouping" and np.shape(table)[1] > 1:
        raise InputError("groups has several columns without names; give several groupings as a DataFrame.")
    else:
        columns = enumerate(np.asarray(table, dtype=object).T)
        named = [("group" if role == "grouping" else f"w{j}", column) for j, column in columns]
    if twice := repeated(name for name, _ in named):
        raise InputError(f"More than one {role} is called {listing(twice)}; give each its own name.")
    read = {name: read_labels(column, f"The {role} {name!r}", samples) for name, column in named}
    for name, column in read.items():
        if role == "covariate" and not is_checked("missing") and (coded := coded_as_missing(column)).any():
            read[name] = column = column.mask(coded)
        if role != "covariate" or column.isna().all():
            require_complete(column, f"The {role} {name!r}")
    return read
