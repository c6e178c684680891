"""What a signature holds, which is what its file holds."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fastbvs.data import Preparation
from fastbvs.model.covariates import CovariateCoding
from fastbvs.model.groupings import Grouping
from fastbvs.outcomes import Binary, Outcome, restore_outcome
from fastbvs.prediction.signature.one_sample import OneSample
from fastbvs.prediction.signature.ranks import Profile
from fastbvs.prediction.signature.reserve import Reserve
from fastbvs.prediction.signature.size_curve import SizeCurve
from fastbvs.prediction.signature.submodel import Submodel
from fastbvs.trace import new_samples
from fastbvs.trace.population import Population


@dataclass(frozen=True, eq=False, repr=False)
class Contents:
    """features: the signature's own, in the order in which the search took them.
    terms: the panel model, as arrays. `table()`, `covariate_effects` and `group_effects` label them.
    labels, kind: the names of the outcome's classes, lowest first, and its `Outcome.kind`.
    curve: how each size of panel model did on held-out samples, if that was asked for.
    width: the number of columns in the run's X, which an array of new samples must have too.
    preparation: what turns raw samples into the likes of the training data, if the run began from files.
    fingerprint: of the run's data as a whole, to know the run again.
    population, reserve: the training samples' make-up, and the panel model's stand-ins. Format 1 has neither.
    alone: the model that scores each sample by itself.
    """

    features: list[str]
    terms: Submodel
    labels: tuple[str, ...]
    curve: SizeCurve | None
    width: int
    groupings: list[Grouping]
    coding: CovariateCoding
    preparation: Preparation | None
    fingerprint: str
    kind: str = Binary.kind
    population: Population | None = None
    reserve: Reserve | None = None
    alone: OneSample | None = None

    @property
    def outcome(self) -> Outcome:
        """An outcome of its kind and with its classes, but with no samples."""
        return restore_outcome({"kind": self.kind, "labels": self.labels})

    @property
    def one_sample(self) -> bool:
        """Whether it scores each sample by itself."""
        return self.alone is not None

    @property
    def profile(self) -> Profile | None:
        return self.alone.profile if self.alone else None

    @property
    def inputs(self) -> list[str]:
        """All the features that it can use: those that it ranks, or else its own and their stand-ins."""
        return self.profile.genes if self.profile else (self.reserve or self).features

    @property
    def least_inputs(self) -> int:
        """A table with fewer of the `inputs` is a panel, whose genes cannot be ranked."""
        return max(self.profile.least_genes, self.size + 1) if self.profile else 0

    @property
    def input_columns(self) -> np.ndarray:
        return (self.profile or self.reserve or self.terms).columns

    @property
    def reading(self) -> Preparation | None:
        """A preparation that says how to read files for all the `inputs`."""
        preparation = (self.reserve or self).preparation
        if preparation is None or self.profile is None:
            return preparation
        return replace(preparation, features=self.profile.genes, probes=self.profile.probes)

    @property
    def caveats(self) -> list[str]:
        """What a reader should know of how far the one-sample model can be trusted."""
        found = []
        if self.alone and self.alone.studies < 2:
            found.append(
                "It was trained on one study, so it could not learn which genes hold their level between "
                "labs, and nothing here tests it in another. Its predictions only assume a moderate shift."
            )
        if self.alone and self.alone.profile is None:
            found.append(
                "It weighs the values themselves, since there are too few features, or too few distinct "
                "values, to rank them within a sample. New samples must be on the training scale."
            )
        return found

    @property
    def size(self) -> int:
        return len(self.features)

    @property
    def intercept(self) -> float:
        return self.terms.intercept

    @property
    def coefficients(self) -> pd.Series:
        """In the panel model, the effect on the latent variable of one unit of each prepared feature."""
        index = pd.Index(self.features, dtype=object, name="feature")
        return pd.Series(self.terms.coefficients, index, name="coefficient")

    @property
    def covariate_effects(self) -> pd.Series:
        return pd.Series(self.terms.covariate_effects, self.coding.names, name="effect")

    @property
    def group_effects(self) -> dict[str, pd.Series]:
        """For each grouping, the effects of its known levels."""
        effects = iter(self.terms.group_effects)
        return {
            item.name: pd.Series([next(effects) for _ in item.levels], item.levels, float, "effect")
            for item in self.groupings
        }

    @property
    def group_sds(self) -> pd.Series:
        """For each grouping, the standard deviation of a new level's effect."""
        return pd.Series(self.terms.group_sds, [item.name for item in self.groupings], name="sd")

    @property
    def levels(self) -> dict[str, list[str]]:
        """The known groups of each grouping that was given as labels."""
        return new_samples.group_levels(self)

    def table(self) -> pd.DataFrame:
        """Each feature's `coefficient` in the panel model, and `per_sd`: the effect of one standard deviation
        of it. A one-sample signature adds its `weight` in `formula()`."""
        table = self.coefficients.to_frame().assign(per_sd=self.terms.coefficients * self.terms.feature_sds)
        return table.assign(weight=self.alone.terms.coefficients) if self.alone else table
