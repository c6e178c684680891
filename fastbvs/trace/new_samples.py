"""New samples, matched to a model's features and groups."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypedDict

import numpy as np
import pandas as pd
from scipy import sparse

from fastbvs.data import Preparation
from fastbvs.data.preprocessing.groups import members
from fastbvs.data.preprocessing.preparation import PREPARED
from fastbvs.data.preprocessing.scale import JUDGED, check_scale, few, require_counts
from fastbvs.errors import InputError, note
from fastbvs.io.text.labels import respell
from fastbvs.model.checks import number
from fastbvs.model.covariates import CovariateCoding
from fastbvs.model.design import Design
from fastbvs.model.groupings import Grouping, indicators, read_random_design
from fastbvs.model.inputs import match_features, name_columns, read_groupings
from fastbvs.phrases import listing
from fastbvs.tables import Columns
from fastbvs.trace.missing_values import Studies


class Terms(Protocol):
    """What a model says of the terms beside its features. A `Design` is one."""

    @property
    def groupings(self) -> list[Grouping]: ...

    @property
    def coding(self) -> CovariateCoding: ...


class Options(TypedDict, total=False):
    """The keywords of every prediction. `Predictor.forecast` describes them."""

    random_design: Any
    unknown: str
    prepared: bool
    prevalence: float | None
    refuse: bool
    ct: bool


@dataclass(frozen=True, eq=False)
class Request:
    """All that a caller gives beside X. `scores_only` says that the result will only rank the samples."""

    groups: Any = None
    covariates: Any = None
    random_design: Any = None
    unknown: str = "integrate"
    prepared: bool = False
    prevalence: float | None = None
    refuse: bool = True
    ct: bool = False
    scores_only: bool = False

    def __post_init__(self) -> None:
        if self.prevalence is not None:
            number("prevalence", self.prevalence, below=1)
        if self.unknown not in ("integrate", "zero"):
            raise InputError(f'unknown is {self.unknown!r}; give "integrate" or "zero".')


@dataclass(frozen=True, eq=False)
class NewSamples:
    """`X` holds the features at `positions` of the input. `unknown` is samples × groupings: 1 where the
    sample's level is new, and its effect is to be integrated out. `scores` are the background's, if any.
    `doubt` is the variance that absent features add to each sample's predictor."""

    samples: pd.Index
    X: np.ndarray
    positions: np.ndarray
    covariates: np.ndarray
    z: sparse.csr_array
    unknown: np.ndarray
    scores: np.ndarray
    doubt: np.ndarray

    def take(self, rows: slice | np.ndarray) -> "NewSamples":
        parts = {name: value for name, value in vars(self).items() if name != "positions"}
        return replace(self, **{name: value[rows] for name, value in parts.items()})


def match_terms(model: Terms, samples: pd.Index, labels: pd.DataFrame | None, request: Request) -> NewSamples:
    """The groups and covariates of new samples, which have no features yet."""
    z, unknown = random_part(model, labels, request.random_design, samples)
    covariates = model.coding.encode(_as_columns(request.covariates, model.coding.levels, samples), samples)
    nothing = np.zeros((len(samples), 0))
    unknown *= request.unknown == "integrate"
    doubt = np.zeros(len(samples))
    return NewSamples(samples, nothing, np.zeros(0, int), covariates.to_numpy(), z, unknown, nothing, doubt)


def _as_columns(given: Columns | None, names: Collection[str], samples: pd.Index) -> Columns | None:
    """One patient's row of a sheet, or a dictionary of single values, as columns for all the samples."""
    if isinstance(given, pd.Series) and given.name not in names and set(names) & set(given.index):
        given = given.to_dict()
    if not isinstance(given, Mapping):
        return given
    given = {name: [value] * len(samples) if np.ndim(value) == 0 else value for name, value in given.items()}
    return {name: value for name, value in given.items() if name in names} or given


def study_labels(labels: pd.DataFrame | None) -> pd.Series | None:
    """Each sample's level of the first grouping. Samples without one count as a study called ""."""
    return None if labels is None else labels.iloc[:, 0].fillna("")


def studies_of(labels: pd.DataFrame | None, count: int) -> Studies:
    """The rows of each study."""
    return members(study_labels(labels), count)


def new_studies(
    X: pd.DataFrame, preparation: Preparation | None, labels: pd.DataFrame | None, request: Request
) -> Studies:
    """The studies that are standardised on themselves, and must be moved to the stated prevalence.

    Without a prevalence their level is unknown: a study of only cases would look like any other. Then nothing
    but scores can be given.
    """
    studies = {} if preparation is None else preparation.new_groups(X, study_labels(labels))
    if not studies or request.prevalence is not None:
        return studies
    if request.scores_only:
        return {}
    named = [label for label in studies if label]
    who = f"The study {listing(named)} is new" if named else "No study is named"
    raise InputError(
        f"{who}, so the samples would be standardised on each other, and each one's prediction would depend "
        "on who else is in the table. Give whole profiles to a signature, which scores each by itself; or "
        "teach it this lab with `fastbvs calibrate`; or, for two classes, state the share of positives among "
        "these samples with `prevalence=`; or only rank them, with `predict_score()`. If they are of a "
        "training study, name it."
    )


def check_counts(X: pd.DataFrame, preparation: Preparation | None) -> None:
    if preparation is not None and preparation.recipe.counts and PREPARED not in X.attrs:
        require_counts(X)


def check_against_design(new: NewSamples, design: Design) -> None:
    """For a run that stored no extent of its raw values: judge the scale by their mean and spread."""
    scaling = design.scaling
    some = slice(None, None, max(1, len(new.positions) // JUDGED))
    at = np.searchsorted(scaling.active, new.positions[some])
    reach = 2.5 * scaling.length[at] / np.sqrt(len(design.samples))  # about the range of a hundred samples
    values = new.X[few(np.arange(len(new.X))), some]
    check_scale(values, np.array([scaling.centre[at] - reach, scaling.centre[at] + reach]))


def with_scores(new: NewSamples, design: Design) -> NewSamples:
    """Add the scores on the background's components. `new` must hold every feature that varies."""
    if (background := design.background) is None:
        return new
    return replace(new, scores=background.project(new.X, design.scaling.centre, new.z))


def name_groupings(
    levels: Mapping[str, Sequence[str]], groups: Any, samples: pd.Index
) -> pd.DataFrame | None:
    """The new samples' labels under the names of the model's groupings, missing where none is given.

    A known group gets the model's spelling, so that the preparation and the effects agree on what is known.
    """
    groups = [groups] * len(samples) if np.isscalar(groups) else _as_columns(groups, levels, samples)
    given = read_groupings(pd.DataFrame(groups) if isinstance(groups, Mapping) else groups, samples)
    if not given:
        return None
    if not levels:  # no effects, but a preparation may still standardise within these groups
        return pd.DataFrame(given, samples, dtype=object)
    if len(given) == len(levels) == 1:
        given = dict(zip(levels, given.values(), strict=True))
    if strange := [name for name in given if name not in levels]:
        raise InputError(
            f"The model has no grouping {listing(strange)}; give a DataFrame with {listing(levels)}."
        )
    columns = {name: respell(given[name], levels[name]) if name in given else None for name in levels}
    return pd.DataFrame(columns, samples, dtype=object)


def group_levels(design: Terms) -> dict[str, list[str]]:
    """The levels of each grouping that was given as labels."""
    return {grouping.name: grouping.levels for grouping in design.groupings if not grouping.direct}


def as_samples(X: Any, columns: Sequence[str]) -> pd.DataFrame:
    """New samples as a table. An array has the training `columns`; a Series or a flat array is one sample."""
    if isinstance(X, pd.Series):
        X = X.to_frame().T.infer_objects()
    X = name_columns(X, columns)
    if not len(X):
        raise InputError("X has no samples; give at least one row.")
    return X


def prepare_samples(
    X: pd.DataFrame, features: list[str], preparation: Preparation | None, labels: pd.DataFrame | None
) -> pd.DataFrame:
    """These features of new samples, matched by name and prepared like the training data."""
    if preparation is not None and features:
        narrow = preparation if features == preparation.features else preparation.restrict(features)
        X = narrow.apply(X, study_labels(labels))
    if X.columns.tolist() == features and (X.dtypes == np.float64).all() and np.isfinite(X.to_numpy().sum()):
        return X
    return match_features(X, features, features)


def random_part(
    design: Terms, labels: pd.DataFrame | None, random_design: Any, samples: pd.Index
) -> tuple[sparse.csr_array, np.ndarray]:
    """Z for new samples, and which of their levels are unknown."""
    matrices, blocks = read_random_design(random_design, samples), [sparse.csc_array((len(samples), 0))]
    unknown = np.zeros((len(samples), len(design.groupings)))
    for index, grouping in enumerate(design.groupings):
        if not grouping.levels:  # they were people, whom a signature does not name
            unknown[:, index] = 1
            continue
        if grouping.direct:
            levels, values = matrices.get(grouping.name, ([], None))
            if sorted(levels) != sorted(grouping.levels) or values is None:
                raise InputError(
                    f"The model has the random design {grouping.name!r}; give it for these samples too, "
                    f"with the columns {listing(grouping.levels)}."
                )
            blocks.append(values[:, pd.Index(levels).get_indexer(grouping.levels)])
            continue
        column = pd.Series(None, samples, dtype=object) if labels is None else labels[grouping.name]
        blocks.append(indicators(column, grouping.levels))
        unknown[:, index] = 1 - blocks[-1].sum(axis=1)
        if new := sorted(set(column.dropna()) - set(grouping.levels)):
            note(f"The model has not seen {grouping.name} {listing(new)}, so its effect is unknown.")
    return sparse.hstack(blocks, format="csr"), unknown
