"""The training samples' values before they were standardised within study."""

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing.groups import EVERYONE
from fastbvs.data.preprocessing.preparation import PREPARED
from fastbvs.errors import InputError
from fastbvs.model.inputs import name_columns
from fastbvs.phrases import listing
from fastbvs.tables import Table
from fastbvs.trace.absent import look_up, unmeasured
from fastbvs.trace.new_samples import studies_of
from fastbvs.trace.trace import Trace


def unstandardised(trace: Trace) -> np.ndarray:
    """Of the features that vary. Logarithms and library sizes, which take one sample at a time, stay."""
    centred, means = trace.centred_values()
    values, preparation = centred + means, trace.preparation
    if preparation is None or not preparation.recipe.standardize:
        return values
    preparation = preparation.restrict(trace.features[trace.design.scaling.active])
    studies = studies_of(trace.design.groups(), len(values))
    if len(preparation.groups) < 2:
        studies = {next(iter(preparation.groups), EVERYONE): np.arange(len(values))}
    if set(studies) - set(preparation.groups or [EVERYONE]):
        raise InputError(
            f"The values were standardised within {listing(preparation.groups)}, which are not the run's "
            "first groups, so that cannot be undone. Run again from the raw files, with that grouping first."
        )
    for label, rows in studies.items():
        profile = preparation.profiles[label] or preparation.profiles[EVERYONE]
        values[rows] = values[rows] * profile["scale"] + profile["centre"]
    return values


def raw_values(trace: Trace, raw: Table | None) -> np.ndarray:
    """Samples × the features that vary, in an order within each sample that is that of its raw values."""
    if raw is None or (isinstance(raw, pd.DataFrame) and raw.attrs.get(PREPARED)):
        values = unstandardised(trace)
        # The trace keeps seven digits, and its rounding must not break ties, as among genes not detected.
        spread = np.median(values[:, :: 1 + values.shape[1] // 1000].std(axis=0))
        return np.round(values, 4 - int(np.ceil(np.log10(spread))), out=values) if spread else values
    design, table = trace.design, name_columns(raw, trace.features)
    names, features = table.index.astype(str), trace.features[design.scaling.active]
    unnamed = isinstance(table.index, pd.RangeIndex) or design.samples.str.isdecimal().all()
    if names.is_unique and design.samples.isin(names).all():  # the run may have left out copies
        table = table.take(names.get_indexer(design.samples))
    elif not (unnamed or names.equals(design.samples)):
        raise InputError(f"raw lacks the run's samples {listing(design.samples.difference(names))}.")
    elif len(table) != len(design.samples):
        raise InputError(
            f"raw has {len(table)} rows, and the run {len(design.samples)} samples; give the same."
        )
    values = look_up(table, features.tolist())
    if (lacking := unmeasured(values)).any():
        raise InputError(
            f"raw lacks the run's features {listing(features[lacking])}; give the training table."
        )
    return values
