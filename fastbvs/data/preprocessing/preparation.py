"""A recipe, and the preparation that it learns, which is applied unchanged to any samples."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from fastbvs.data.preprocessing import counts, scale, storage, transforms
from fastbvs.data.preprocessing.groups import (
    EVERYONE,
    Profile,
    choose_profile,
    members,
    side_by_side,
    stored_name,
)
from fastbvs.data.preprocessing.learning import learn
from fastbvs.data.preprocessing.probes import Probes, stored_probes, take_probes
from fastbvs.data.preprocessing.training import TrainingValues
from fastbvs.data.preprocessing.transforms import MISSING_REMEDY, refuse_gaps
from fastbvs.errors import InputError, check_choice, doubt, note, warn
from fastbvs.io.text.ids import describe_altered, match_feature_ids
from fastbvs.io.text.labels import repeated
from fastbvs.phrases import listing
from fastbvs.tables import Columns, LazyTable, Table, as_features

MIN_JUDGED = 200  # features; fewer say little about the scale of a table
MIN_RANKED = 0.9  # the share of the reference's features that a sample needs to be compared with it
PREPARED = "fastbvs.prepared"  # the key in DataFrame.attrs for the fingerprint of what has been applied


@dataclass(frozen=True)
class Recipe:
    """How to prepare expression values. The steps run in the order below; `Recipe()` does nothing.

    counts: take read counts to log2 counts per million, by TMM, and drop the barely expressed genes.
    log2: take log2(x + log_offset), with negative values raised to 0 first.
    quantile: give every sample the mean distribution of the training samples.
    missing: "error"; "drop" the features that have gaps; or "impute" a feature's median in its group.
    min_level: keep the features that are above this level in at least `min_fraction` of the samples.
    min_sd: keep the features whose standard deviation within groups is above this.
    most_variable: keep this many features, those that vary most within groups.
    standardize: "within-group" turns each feature into z-scores in each group.
    """

    log2: bool = False
    log_offset: float = 1.0
    quantile: bool = False
    missing: str = "error"
    min_level: float | None = None
    min_fraction: float = 0.25
    min_sd: float | None = None
    most_variable: int | None = None
    standardize: str | None = None
    counts: bool = False

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("error", "drop", "impute"))
        check_choice("standardize", self.standardize, (None, "within-group"))
        if self.counts and self.log2:
            raise InputError("`counts=True` takes the logarithm itself. Leave out `log2=True`.")
        if not 0 <= self.log_offset < math.inf:
            raise InputError(f"`log_offset=` must be 0 or more, not {self.log_offset}.")
        if self.log_offset != 1 and not self.log2:
            raise InputError("`log_offset=` has no effect without `log2=True`.")
        if self.min_level is not None and not math.isfinite(self.min_level):
            raise InputError(f"`min_level=` must be a finite number, not {self.min_level}.")
        if not 0 < self.min_fraction <= 1:
            raise InputError(f"`min_fraction=` must be above 0 and at most 1, not {self.min_fraction}.")
        if self.min_fraction != 0.25 and self.min_level is None:
            raise InputError("`min_fraction=` has no effect without `min_level=`.")
        if self.min_sd is not None and not 0 <= self.min_sd < math.inf:
            raise InputError(f"`min_sd=` must be 0 or more, not {self.min_sd}.")
        if self.most_variable is not None and (self.most_variable < 1 or self.most_variable % 1):
            raise InputError(f"`most_variable=` must be a whole number, 1 or more, not {self.most_variable}.")

    @property
    def changes_nothing(self) -> bool:
        return self == Recipe()

    def fit(self, X: Table, groups: Columns | None = None) -> "Preparation":
        """Learn the preparation from training samples × features, with one group label for each or None."""
        return self.prepare(X, groups, robust=False)[0]

    def fit_apply(self, X: Table, groups: Columns | None = None, *, robust: bool = False) -> "Prepared":
        """`fit`, and `apply` to the same samples, at the cost of `fit` alone.

        Wrong cells are replaced before standardising. For a `robust` model, all lone values are tamed there.
        """
        preparation, values, _ = self.prepare(X := _as_frame(X), groups, robust)
        return Prepared(preparation, X if self.changes_nothing else values.whole())

    def prepare(
        self, table: Table, groups: Columns | None, robust: bool, rows: np.ndarray | None = None
    ) -> tuple["Preparation", LazyTable, sparse.csc_array | None]:
        """`fit_apply`, and what taming took off the prepared values, if they were standardised.

        Only the samples at `rows` are seen, if they are given. `groups` are then theirs.
        """
        X = _as_frame(table)
        if twice := repeated(names := _names(X)):
            raise InputError(
                f"Features are matched by name, but {listing(twice)} name more than one. Rename them."
            )
        raw = TrainingValues.of(X.to_numpy(), rows)
        samples = X.index if rows is None else X.index[rows]
        if self.changes_nothing:
            refuse_gaps(raw.table, X.index, names, MISSING_REMEDY)
            return Preparation.unchanged(X, rows), LazyTable(samples, X.columns, raw.read, X.attrs), None
        if X.attrs.get(PREPARED):
            raise InputError(
                "These values are already prepared. Start from the raw ones, or prepare no further."
            )
        found = learn(self, raw, samples, np.array(names, dtype=object), groups, robust)
        whole = Preparation(self, found.usable, found.profiles, found.ranked, found.reference)
        learned = replace(whole.restrict(found.kept), library=found.library)
        seen = Preparation.unchanged(X, rows).restrict(found.kept)
        learned = replace(learned, fingerprint=_fingerprint(learned), logged=seen.logged, extent=seen.extent)
        features = pd.Index(learned.features, name=X.columns.name)
        values = LazyTable(samples, features, found.values.read, {PREPARED: learned.fingerprint})
        scales = learned.standardisation(groups, len(samples))
        if scales is None:
            return learned, values, None
        cells = found.taken_off.tocoo()
        cells.data /= scales.scale[cells.col, scales.level[cells.row]]
        return learned, values, cells.tocsc()


@dataclass(frozen=True, eq=False)
class Preparation:
    """What `Recipe.fit` learned.

    features: the names kept, in order.
    profiles: for each training group, and for `EVERYONE`. A group too small for its own has an empty one.
    ranked, reference: for quantile normalisation, the features that are ranked and the values they get.
    fingerprint: marks the frames that this preparation made, so that none is prepared twice.
    logged: whether the raw training values looked logged, where that was clear.
    extent: the lowest and the highest raw training value of each feature.
    library: what read counts are normalised by.
    probes: for each training platform that was merged by gene, the probe that measures each gene.
    layer: which of a file's several sets of values was read.
    withheld: whether some groups have been taken out of `profiles`, since they may be people.
    """

    recipe: Recipe
    features: list[str]
    profiles: dict[str, Profile] = field(default_factory=dict, repr=False)
    ranked: list[str] = field(default_factory=list, repr=False)
    reference: np.ndarray | None = field(default=None, repr=False)
    fingerprint: str = ""
    logged: bool | None = None
    extent: np.ndarray | None = field(default=None, repr=False)
    library: counts.Library | None = field(default=None, repr=False)
    probes: list[Probes] = field(default_factory=list, repr=False)
    layer: str | None = None
    withheld: bool = False

    @classmethod
    def unchanged(cls, X: pd.DataFrame, rows: np.ndarray | None = None) -> "Preparation":
        """One that only remembers the features of X and their scale, in these `rows` or in all."""
        values = TrainingValues.of(X.to_numpy(dtype=float), rows)
        return cls(
            Recipe(),
            _names(X),
            fingerprint=X.attrs.get(PREPARED, ""),
            logged=scale.looks_logged(scale.glimpse(values.table, values.rows)),
            extent=values.by_feature(scale.extent_of) if len(values.rows) > 1 else None,
        )

    @property
    def inputs(self) -> list[str]:
        """The features that are read: those kept, or all that a sample is normalised over."""
        return self.library.genes if self.library else self.ranked or self.features

    @property
    def groups(self) -> list[str]:
        """The groups for which a single new sample can be prepared."""
        return [label for label in self.profiles if label != EVERYONE]

    @property
    def grouped(self) -> bool:
        """Whether the training samples were imputed or standardised within groups."""
        return self.withheld or bool(self.groups)

    def new_groups(self, X: pd.DataFrame, groups: Columns | None) -> dict[str, np.ndarray]:
        """The rows of the groups that `apply` standardises on themselves, so that each sample's values
        depend on its companions."""
        if not self.recipe.standardize or X.attrs.get(PREPARED):
            return {}
        return {
            label: rows
            for label, rows in members(groups, len(X)).items()
            if stored_name(self.profiles, self.grouped, label) is None
        }

    def apply(self, X: Table, groups: Columns | None = None, *, borrow: bool = False) -> pd.DataFrame:
        """Prepare samples × features, matched by name. `X` is not changed.

        A known group uses what was stored, and a new one is standardised on itself. If its samples are too
        few, that is an error, unless `borrow` lends them the centre and scale of all the training samples.
        """
        X = _as_frame(X)
        if self.probes and (probes := stored_probes(_names(X), self.probes, self.inputs)):
            X = take_probes(X, probes)
        names = _names(X)
        columns = self._locate(names)
        done = X.attrs.get(PREPARED)
        if done and done != self.fingerprint:
            raise InputError(
                "These values come from another preparation than the one that the model was trained with. "
                "Give the raw values."
            )
        if not done:
            self._compare_scale(X, columns, groups)
        if done or self.recipe.changes_nothing:
            kept = X if names == self.features else X.iloc[:, columns].set_axis(self.features, axis=1)
            refuse_gaps(kept.to_numpy(), X.index, self.features, _NO_IMPUTATION)
            return kept
        values = self._normalised(X, names, columns)
        if self.recipe.missing != "impute":
            refuse_gaps(values, X.index, self.features, _NO_IMPUTATION)
        return self._finish(values, X, groups, borrow)

    def standardisation(self, groups: Columns | None, count: int) -> "Standardisation | None":
        """How the training samples were standardised. None if they were not, or within other `groups`."""
        studies = members(groups, count)
        if len(self.groups) < 2:
            studies = {next(iter(self.groups), EVERYONE): np.arange(count)}
        if not self.recipe.standardize or set(studies) - set(self.groups or [EVERYONE]):
            return None
        own = [(rows, self.profiles[label] or self.profiles[EVERYONE]) for label, rows in studies.items()]
        level, steps = side_by_side(own, ["centre", "scale"])
        return Standardisation(level, **steps)

    def _finish(
        self, values: np.ndarray, X: pd.DataFrame, groups: Columns | None, borrow: bool
    ) -> pd.DataFrame:
        """Impute and standardise the `values` of X's samples, in place, and label them."""
        if self.profiles:
            chosen = []
            for label, rows in members(groups, len(X)).items():
                own = choose_profile(self.recipe, self.profiles, self.grouped, values, rows, label, borrow)
                if "median" in own:
                    transforms.fill_gaps(values, rows, own["median"])
                chosen.append((rows, own))
            if self.recipe.standardize and chosen:
                level, steps = side_by_side(chosen, ["centre", "scale"])
                transforms.standardise(values, level, **steps)
        prepared = pd.DataFrame(values, X.index, pd.Index(self.features, name=X.columns.name), copy=False)
        prepared.attrs[PREPARED] = self.fingerprint
        return prepared

    def _locate(self, names: list[str]) -> list[int]:
        columns = match_feature_ids(self.features, names)
        if names == self.features:
            return columns
        if absent := [name for name, at in zip(self.features, columns, strict=True) if at < 0]:
            raise InputError(
                f"The samples lack {len(absent)} of the {len(self.features)} features needed: "
                f"{listing(absent, 30)}. They have {listing(names, 3)}. Use the same kind of ids, turn "
                "them into genes with `by_gene=`, or train on the shared features with `features=`."
            )
        if twice := set(repeated(names)) & {names[at] for at in columns}:
            raise InputError(f"More than one feature is called {listing(sorted(twice))}. Keep one of each.")
        if altered := describe_altered(self.features, names, columns):
            note(f"Features: {altered}.")
        return columns

    def _compare_scale(self, X: pd.DataFrame, columns: list[int], groups: Columns | None) -> None:
        """Judge the whole table by its look, and then each group by the features that are needed."""
        whole = scale.glimpse(X.to_numpy()) if X.shape[1] >= MIN_JUDGED else np.empty(0)
        if self.library:
            scale.require_counts(X)
        elif self.logged is not None and scale.looks_logged(whole) is (not self.logged):
            now, then = ("unlogged", "logged") if self.logged else ("logged", "unlogged")
            doubt(
                "scale",
                f"These values look {now}, but the raw training values were {then}. Give them on that scale.",
            )
        elif self.extent is not None:
            step = max(1, len(columns) // scale.JUDGED)
            judged = X.iloc[:, columns[::step]]
            for label, rows in members(groups, len(X)).items():
                # `choose_profile` judges those that are standardised with stored values.
                rescaled = self.recipe.quantile or bool(self.recipe.standardize)
                who = f" of group {label!r}" if label else ""
                if scale.check_scale(
                    judged.iloc[scale.few(rows)].to_numpy(dtype=float, na_value=np.nan),
                    self.extent[:, ::step],
                    who,
                    rescaled,
                ):
                    break

    def _normalised(self, X: pd.DataFrame, names: list[str], columns: list[int]) -> np.ndarray:
        """A copy of the kept features after the steps that take one sample at a time."""
        taken, present = columns, np.empty(0, dtype=int)
        if self.library or self.reference is not None:
            found = np.array(match_feature_ids(self.inputs, names))
            (present,) = np.nonzero(found >= 0)
            taken = found[present].tolist()
            if len(taken) < len(found):
                step, result = (
                    ("`counts=True` sums", "sizes")
                    if self.library
                    else ("Quantile normalisation ranks", "ranks")
                )
                lack = (
                    f"{step} each sample over {len(found)} features, and these samples have "
                    f"{len(taken)} of them."
                )
                if len(taken) < MIN_RANKED * len(found):
                    raise InputError(f"{lack} Give the whole table, or train with `features=`.")
                warn(f"{lack} Their {result} are slightly off.")
        values = transforms.copy_columns(X.to_numpy(), taken)
        if self.library:
            counts.take_log_cpm(values, X.index, self.library, present)
        if self.recipe.log2:
            transforms.take_log2(values, self.recipe.log_offset)
        if self.reference is not None:
            transforms.normalise_quantiles(values, self.reference)
        if taken != columns:
            values = transforms.copy_columns(values, pd.Index(taken).get_indexer(columns))
        return values

    def restrict(self, features: Iterable[str]) -> "Preparation":
        """The same preparation, giving only these features, in this order."""
        features = list(map(str, features))
        if features == self.features and not self.probes:
            return self
        at = pd.Index(self.features).get_indexer(features)
        if (at < 0).any():
            raise InputError(f"The preparation does not keep {listing(np.array(features)[at < 0])}.")
        profiles = {
            label: {key: array[at] for key, array in profile.items()}
            for label, profile in self.profiles.items()
        }
        extent = None if self.extent is None else self.extent[:, at]
        narrow = replace(self, features=features, profiles=profiles, extent=extent)
        probes = [{gene: each[gene] for gene in narrow.inputs if gene in each} for each in self.probes]
        return replace(narrow, probes=probes)

    def for_one_sample(self) -> "Preparation":
        """Only the steps that take one sample at a time."""
        imputes = self.recipe.missing == "impute"
        profiles = {EVERYONE: {"median": self.profiles[EVERYONE]["median"]}} if imputes else {}
        return replace(self, recipe=replace(self.recipe, standardize=None), profiles=profiles, withheld=False)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON types, from which `from_dict` restores exactly this preparation."""
        return storage.encode(vars(self))

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Preparation":
        return cls(**storage.decode(stored, Recipe))


class Standardisation(NamedTuple):
    """`centre` and `scale` are features × groups, and `level` is each sample's group."""

    level: np.ndarray
    centre: np.ndarray
    scale: np.ndarray

    def undo(self, values: np.ndarray, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Of samples × the features at `columns`."""
        centre, spread = (
            each[columns].T.astype(values.dtype)[self.level] for each in (self.centre, self.scale)
        )
        spread *= values
        spread += centre
        return spread


class Prepared(NamedTuple):
    preparation: Preparation
    X: pd.DataFrame


def _as_frame(X: Table) -> pd.DataFrame:
    return X if isinstance(X, pd.DataFrame) else pd.DataFrame(as_features(X))


def _names(X: pd.DataFrame) -> list[str]:
    return list(map(str, X.columns.tolist()))


_NO_IMPUTATION = 'Fill them in, or train with `missing="impute"`, which stores values to fill them with.'


def _fingerprint(preparation: Preparation) -> str:
    text = repr((preparation.recipe, preparation.features, preparation.groups))
    digest = hashlib.sha256(text.encode())
    if preparation.library:
        digest.update(np.append(preparation.library.reference, preparation.library.mean_size).tobytes())
    for profile in preparation.profiles.values():
        for array in profile.values():
            digest.update(array.tobytes())
    if preparation.reference is not None:
        digest.update(preparation.reference.tobytes())
    return digest.hexdigest()[:16]
