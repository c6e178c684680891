"""A recipe, and the preparation that it learns, which is applied unchanged to any samples."""

import hashlib
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing import transforms
from fastbvs.data.preprocessing.gaps import MISSING_REMEDY, refuse_gaps
from fastbvs.data.preprocessing.groups import EVERYONE, MIN_GROUP, Profile, learn_profile, members
from fastbvs.data.preprocessing.learning import learn
from fastbvs.data.preprocessing.settings import Settings
from fastbvs.data.text.labels import match_names, repeated, respell
from fastbvs.errors import InputError, note, warn
from fastbvs.phrases import counted, listing

FORMAT_VERSION = 1
STEADY_GROUP = 20
MIN_JUDGED = 200  # features; fewer say little about the scale of a table
MIN_RANKED = 0.9  # the share of the reference's features that a sample needs for its ranks to be comparable
PREPARED = "fastbvs.prepared"  # the key in DataFrame.attrs for the fingerprint of what has been applied


@dataclass(frozen=True)
class Recipe(Settings):
    """How to prepare expression values. The steps run in the order of these fields; `Recipe()` does nothing.

    log2: take log2(x + log_offset), with negative values raised to 0 first.
    quantile: give every sample the mean distribution of the training samples.
    missing: "error"; "drop" the features that have gaps; or "impute" a feature's median in its group.
    min_level: keep the features that are above this level in at least `min_fraction` of the samples.
    min_sd: keep the features whose standard deviation within groups is above this.
    most_variable: keep this many features, those that vary most within groups.
    standardize: "within-group" turns each feature into z-scores in each group.
    """

    def fit(self, X: pd.DataFrame, groups: Any = None) -> "Preparation":
        """Learn the preparation from training samples × features, with one group label for each or None."""
        names = np.array([str(name) for name in X.columns], dtype=object)
        if twice := repeated(names):
            raise InputError(
                f"Features are matched by name, but {listing(twice)} name more than one. Rename them."
            )
        if self.changes_nothing:
            refuse_gaps(X.to_numpy(), X.index, names, MISSING_REMEDY)
            return Preparation(self, names.tolist(), fingerprint=X.attrs.get(PREPARED, ""))
        if X.attrs.get(PREPARED):
            raise InputError(
                "These values are already prepared. Start from the raw ones, or prepare no further."
            )
        found = learn(self, X, names, groups)
        whole = Preparation(self, found.usable, found.profiles, found.ranked, found.reference)
        learned = whole.restrict(found.kept)
        logged = transforms.looks_logged(transforms.glimpse(X.to_numpy()))
        return replace(learned, fingerprint=_fingerprint(learned), logged=logged)


@dataclass(frozen=True, eq=False)
class Preparation:
    """What `Recipe.fit` learned.

    features: the names kept, in order.
    profiles: for each training group, and for `EVERYONE`. A group too small for its own has an empty one.
    ranked, reference: for quantile normalisation, the features that are ranked and the values they get.
    fingerprint: marks the frames that this preparation made, so that none is prepared twice.
    logged: whether the raw training values looked logged, where that was clear.
    """

    recipe: Recipe
    features: list[str]
    profiles: dict[str, Profile] = field(default_factory=dict, repr=False)
    ranked: list[str] = field(default_factory=list, repr=False)
    reference: np.ndarray | None = field(default=None, repr=False)
    fingerprint: str = ""
    logged: bool | None = None

    @property
    def groups(self) -> list[str]:
        """The groups for which a single new sample can be prepared."""
        return [label for label in self.profiles if label != EVERYONE]

    def apply(self, X: pd.DataFrame, groups: Any = None, *, borrow: bool = False) -> pd.DataFrame:
        """Prepare samples × features, matched by name. `X` is not changed.

        A known group uses what was stored, and an unknown one its own samples. If those are too few,
        that is an error, unless `borrow` lends them the centre and scale of all the training samples.
        """
        names = [str(name) for name in X.columns]
        columns = self._locate(names)
        done = X.attrs.get(PREPARED)
        if done and done != self.fingerprint:
            problem = (
                "These values come from another preparation than the one that the model was trained with."
            )
            if not self.recipe.changes_nothing:
                raise InputError(f"{problem} Give the raw values, so that they are not prepared twice.")
            warn(problem)
        if done or self.recipe.changes_nothing:
            kept = X if names == self.features else X.iloc[:, columns].set_axis(self.features, axis=1)
            refuse_gaps(kept.to_numpy(), X.index, self.features, _NO_IMPUTATION)
            return kept
        self._compare_scale(X)
        values = self._normalised(X, names, columns)
        if self.recipe.missing != "impute":
            refuse_gaps(values, X.index, self.features, _NO_IMPUTATION)
        if self.profiles:
            for label, rows in members(groups, len(X)).items():
                self._adjust(values, rows, label, borrow)
        prepared = pd.DataFrame(values, X.index, pd.Index(self.features, name=X.columns.name), copy=False)
        prepared.attrs[PREPARED] = self.fingerprint
        return prepared

    def _locate(self, names: list[str]) -> list[int]:
        columns = match_names(self.features, names)
        if absent := [name for name, at in zip(self.features, columns, strict=True) if at < 0]:
            raise InputError(
                f"The samples lack {len(absent)} of the {len(self.features)} features needed: "
                f"{listing(absent, 30)}. They have {listing(names, 3)}. Use the same kind of ids, or train "
                "on the shared features with --features."
            )
        if twice := set(repeated(names)) & {names[at] for at in columns}:
            raise InputError(f"More than one feature is called {listing(sorted(twice))}. Keep one of each.")
        return columns

    def _compare_scale(self, X: pd.DataFrame) -> None:
        if self.logged is None or X.shape[1] < MIN_JUDGED:
            return
        if transforms.looks_logged(transforms.glimpse(X.to_numpy())) is (not self.logged):
            now, then = ("unlogged", "logged") if self.logged else ("logged", "unlogged")
            warn(
                f"These values look {now}, but the raw training values were {then}. Give them on that scale."
            )

    def _normalised(self, X: pd.DataFrame, names: list[str], columns: list[int]) -> np.ndarray:
        """A copy of the kept features after the steps that take one sample at a time."""
        taken = columns
        if self.reference is not None:
            taken = [at for at in match_names(self.ranked, names) if at >= 0]
            if len(taken) < len(self.ranked):
                lack = (
                    f"Quantile normalisation ranks each sample over {len(self.ranked)} features, and these "
                    f"samples have {len(taken)} of them."
                )
                if len(taken) < MIN_RANKED * len(self.ranked):
                    raise InputError(f"{lack} Give the whole table, or train with --features.")
                warn(f"{lack} Their ranks are slightly off.")
        values = transforms.copy_columns(X.to_numpy(), taken)
        if self.recipe.log2:
            transforms.take_log2(values, self.recipe.log_offset)
        if self.reference is not None:
            transforms.normalise_quantiles(values, self.reference)
            if taken != columns:
                values = transforms.copy_columns(values, pd.Index(taken).get_indexer(columns))
        return values

    def _adjust(self, values: np.ndarray, rows: np.ndarray, label: str, borrow: bool) -> None:
        """Impute and standardise the samples of one group."""
        overall = self.profiles[EVERYONE]
        known = self.groups or [EVERYONE]
        name = next((name for name in respell([label], known) if name in known), None)
        if name is not None:
            profile = self.profiles[name] or overall
        elif len(rows) >= MIN_GROUP:
            profile = learn_profile(self.recipe, values, rows, overall)
            if self.recipe.standardize:
                who = f"The new group {label!r}" if label else "With no group named, the new data"
                (note if len(rows) >= STEADY_GROUP else warn)(
                    f"{who} is standardised on its own {len(rows)} samples, which assumes that their mix of "
                    "classes is like that of the training groups."
                )
        elif borrow or not self.recipe.standardize:
            profile = overall
        else:
            who = f"Group {label!r} was not in the training data" if label else "No group is named"
            remedy = f"name a training group ({listing(self.groups)})" if self.groups else "name no group"
            raise InputError(
                f"{who}, so there is no stored centre and scale to standardise with, and "
                f"{counted(len(rows), 'sample')} cannot give them. Give at least {MIN_GROUP} samples of the "
                f"group together or, if they were measured with the training samples, {remedy}."
            )
        if "median" in profile:
            transforms.fill_gaps(values, rows, profile["median"])
        if "centre" in profile:
            transforms.standardise(values, rows, profile["centre"], profile["scale"])
            if name is not None and self.profiles[name] and np.median(np.abs(values[rows, :500])) > 4:
                who = f"group {label!r}" if label else "the training data"
                warn(
                    f"These samples lie far from the stored centre of {who}. If they come from another "
                    "study, give them a group of their own; if they are already prepared, give the raw "
                    "values."
                )

    def restrict(self, features: Iterable[str]) -> "Preparation":
        """The same preparation, giving only these features, in this order."""
        features = [str(name) for name in features]
        at = pd.Index(self.features).get_indexer(features)
        if (at < 0).any():
            raise InputError(f"The preparation does not keep {listing(np.array(features)[at < 0])}.")
        profiles = {
            label: {key: array[at] for key, array in profile.items()}
            for label, profile in self.profiles.items()
        }
        return replace(self, features=features, profiles=profiles)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON types, from which `from_dict` restores exactly this preparation."""
        settings = asdict(self.recipe)
        return {
            "format_version": FORMAT_VERSION,
            "recipe": {
                key: value.item() if hasattr(value, "item") else value for key, value in settings.items()
            },
            "fingerprint": self.fingerprint,
            "logged": self.logged,
            "features": list(self.features),
            "profiles": {
                label: {key: array.tolist() for key, array in profile.items()}
                for label, profile in self.profiles.items()
            },
            "ranked": list(self.ranked),
            "reference": None if self.reference is None else self.reference.tolist(),
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Preparation":
        try:
            if stored["format_version"] != FORMAT_VERSION:
                raise InputError(
                    f"The stored preparation has format {stored['format_version']!r}, and this fastbvs reads "
                    f"format {FORMAT_VERSION}. Upgrade fastbvs."
                )
            recipe = Recipe(**stored["recipe"])
            features, ranked = list(map(str, stored["features"])), list(map(str, stored["ranked"]))
            keys = ["median"] * (recipe.missing == "impute") + ["centre", "scale"] * bool(recipe.standardize)
            profiles = {
                label: {key: _vector(profile[key], len(features)) for key in keys} if profile else {}
                for label, profile in stored["profiles"].items()
            }
            if keys and not profiles[EVERYONE]:
                raise ValueError("no centre, scale or medians")
            reference = _vector(stored["reference"], len(ranked)) if recipe.quantile else None
            return cls(
                recipe, features, profiles, ranked, reference, str(stored["fingerprint"]), stored["logged"]
            )
        except InputError:
            raise
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"The stored preparation is damaged ({error!r}). Make it again.") from None


_NO_IMPUTATION = "Fill them in, or train with --missing impute, which stores values to fill them with."


def _vector(numbers: Any, size: int) -> np.ndarray:
    vector = np.array(numbers, dtype=float)
    if vector.shape != (size,) or not np.isfinite(vector).all():
        raise ValueError(f"expected {size} finite numbers")
    return vector


def _fingerprint(preparation: Preparation) -> str:
    digest = hashlib.sha256(repr((preparation.recipe, preparation.features, preparation.groups)).encode())
    for profile in preparation.profiles.values():
        for array in profile.values():
            digest.update(array.tobytes())
    if preparation.reference is not None:
        digest.update(preparation.reference.tobytes())
    return digest.hexdigest()[:16]
