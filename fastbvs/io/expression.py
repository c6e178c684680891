"""What the readers of expression values are told beforehand, and what they return."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from fastbvs.errors import InputError, note, warn
from fastbvs.io.text.ids import match_sample_ids
from fastbvs.io.text.labels import fold, match_names, suggestion
from fastbvs.phrases import listing
from fastbvs.tables import transposed


@dataclass(frozen=True)
class Expression:
    """One file's values, and whatever else it says about them.

    `values` is samples × features, float64, with NaN for what is missing. `sheet` holds text, one row for
    each sample, and has no columns where the format describes no samples.
    """

    path: Path
    values: pd.DataFrame
    sheet: pd.DataFrame
    symbols: pd.Series | None = None
    accession: str | None = None
    stamp: str | None = None  # the first line of a table that `fastbvs prepare` wrote
    layer: str | None = None  # which of several sets of values was asked for
    repeats: tuple[str, ...] = ()  # features that came more than once, and must not be used
    controls: tuple[str, ...] = ()  # features that the file itself marks as controls of the assay
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # what lies beside the values in an R file


@dataclass
class Matrix:
    """A table as the file has it, not yet known to hold samples or features in its rows."""

    values: np.ndarray
    rows: list[str]
    columns: list[str]
    corner: str
    text: dict[str, list[str]]
    layer: str | None = None
    by_feature: bool = False  # its layout leaves no doubt that the rows are features


def value_frame(values: np.ndarray, samples: object, features: object) -> pd.DataFrame:
    """Label a samples × features array, without copying it if each feature is already contiguous.

    One memory order for all inputs makes sums, and so whole runs, equal to the last bit either way round.
    """
    if not (values.flags.f_contiguous and values.dtype == np.float64):
        values = transposed(values).T
    return pd.DataFrame(
        values, pd.Index(samples, name="sample"), pd.Index(features, name="feature"), copy=False
    )


def text_frame(columns: dict[str, list[str]], samples: object) -> pd.DataFrame:
    return pd.DataFrame(columns, index=pd.Index(samples, name="sample"), dtype=object)


def from_feature_rows(
    path: Path,
    matrix: Matrix,
    sheet: dict[str, list[str]] | None = None,
    symbols: str | None = None,
    accession: str | None = None,
) -> Expression:
    """A matrix with features in its rows; `symbols` names the column of text that holds gene symbols."""
    return Expression(
        path,
        value_frame(matrix.values.T, matrix.columns, matrix.rows),
        text_frame(sheet or {}, matrix.columns),
        pd.Series(matrix.text[symbols], matrix.rows, dtype=object) if symbols in matrix.text else None,
        accession,
        layer=matrix.layer,
    )


@dataclass(frozen=True)
class Expected:
    """What is known from elsewhere, and tells which way round a plain table is and which values to take."""

    samples: Collection[Collection[str]] = ()  # each may be the sample ids, as any column of a sheet may
    features: Collection[str] = ()
    columns: Collection[str] = ()  # the outcome and the like, to be looked for in the table itself
    layer: str | None = None  # the one that the user names
    trained_layer: str | None = None  # the one that a model was trained on
    ct: bool = False  # whether the values are cycle thresholds, of which some may be `Undetermined`

    def listed(self, names: Sequence[str], altered: bool = False) -> set[str]:
        """Those of `names` that are in the column of a sheet that holds most of them."""
        if not self.samples:
            return set()
        keys = {fold(name): name for name in names if name}
        if altered:
            given = list(keys.values())
            matches = (match_sample_ids(given, list(dict.fromkeys(column))) for column in self.samples)
            return max(({given[i] for i, at in enumerate(found) if at >= 0} for found in matches), key=len)
        shared = [keys.keys() & map(fold, set(ids)) for ids in self.samples]
        return {keys[key] for key in max(shared, key=len)}

    def choose_layer(self, path: Path, layers: Sequence[str]) -> tuple[str, str | None]:
        """The set of values to read, by default the first; and its name again if it was asked for."""
        wanted = self.layer or self.trained_layer
        if wanted:
            (at,) = match_names([wanted], layers)
            if at >= 0:
                note(f"{path}: reading the values of {layers[at]!r}.")
                return layers[at], layers[at]
            if self.layer:
                raise InputError(f"{path} has no layer {wanted!r}. {suggestion(wanted, layers)}")
            warn(f"{path} has no layer {wanted!r}, on which the model was trained. {layers[0]!r} is read.")
        elif len(layers) > 1:
            note(f"{path}: reading {layers[0]!r}, not {listing(layers[1:])}. For another, give `layer=`.")
        return layers[0], None
