"""Markers: the features that go with the outcome within studies, each taken on its own."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from scipy.special import chdtri, ndtr, ndtri

from fastbvs.analysis.association.comparisons import ALL, OTHERS, Comparisons, arrange
from fastbvs.analysis.association.score_test import ScoreTest, Sums
from fastbvs.blas import one_thread
from fastbvs.data.samples.repeats import MOST_FEATURES, find_repeats
from fastbvs.errors import InputError
from fastbvs.model.checks import number, whole_number
from fastbvs.model.design import Design
from fastbvs.outcomes.association import Z_95, EffectMeasure, Estimate
from fastbvs.phrases import listing
from fastbvs.trace.trace import Trace

FDR = 0.05
LEADING = 20  # markers whose effect in a study left out is reported
EVERY = slice(None)  # study
LEAST_IN_A_CELL = 3  # samples, in a heat map
BY_CHANCE = 0.01  # that any study stands apart; shared out among them, since the strongest one is tested
_CELLS = 2**18  # of X at a time

# Modules are the markers gathered into a few sets that rise and fall together.
CLUSTERED = 400  # of the best markers; the others join the module that they follow
MOST_MODULES = 6
LEAST_MEMBERS = 5
LINKED = 0.25  # the mean correlation between two parts of a module, beyond what the outcome causes
FOLLOWS = 0.5  # the least correlation of a member with its module's mean


@dataclass(frozen=True, eq=False)
class Associations:
    """The score tests of all features that vary, by study.

    sums: of the ranks. They decide the p-values and the order.
    effect_sums: those from which every effect that is reported comes.
    """

    features: pd.Index
    test: ScoreTest
    sums: Sums
    effect_sums: Sums

    @property
    def rows(self) -> Comparisons:
        return self.test.rows

    @property
    def measure(self) -> EffectMeasure:
        return self.rows.outcome.effect

    def table(self, fdr: float) -> pd.DataFrame:
        """`markers` for the features that vary, without their modules."""
        table = self._tests.copy()
        table.insert(table.columns.get_loc("q_value") + 1, "marker", table["q_value"] <= fdr)
        return table.iloc[_best_first(table["score"].to_numpy(), table["marker"].to_numpy())]

    @cached_property
    def _tests(self) -> pd.DataFrame:
        pooled, overall = self.sums.pooled(), self.effect_sums.pooled().estimate(self.measure)
        p, (cochran, studies) = pooled.p_values(), _disagreement(self._effects)
        columns = overall._asdict() | {
            "p_value": p,
            "q_value": q_values(p),
            "studies": studies,
            "agreeing": (self._effects.effect * overall.effect > 0).sum(axis=0),
            "heterogeneity": np.where(studies > 1, 1 - (studies - 1) / cochran.clip(1e-9), np.nan).clip(0),
            "score": self._strength(pooled, p),
        }
        if self.measure.ratio:
            columns[self.measure.ratio] = self.measure.shown(overall.effect)
        return pd.DataFrame(columns, self.features)

    @cached_property
    def _effects(self) -> Estimate:
        """Studies × features."""
        return self.effect_sums.estimate(self.measure)

    @cached_property
    def _effects_on_ranks(self) -> Estimate:
        """For the order of the features, which an outlier must not move."""
        return self.sums.estimate(self.measure)

    def _strength(self, pooled: Sums, p: np.ndarray, studies: np.ndarray | slice = EVERY) -> np.ndarray:
        """The signed normal deviate of the p-value, shrunk where one study makes the effect.

        Evidence z² stands against the part of Cochran's Q that is beyond chance, as far as the effect rests
        on one study. Unlike a random-effects meta-analysis, this keeps a strong gene whose effect differs
        between platforms. It demotes one that a single study makes.
        """
        z = np.where(p > 1e-300, -ndtri(p / 2) * np.sign(pooled.score), pooled.z)
        cochran, count = _disagreement(self._effects_on_ranks, studies)
        by_chance = chdtri(np.arange(-1, count.max()).clip(1), 0.05)[count]
        against = (cochran - by_chance).clip(0) * self._reliance(pooled, studies)
        return z * np.abs(z) / np.sqrt(z**2 + against + 1e-300)

    def _reliance(self, pooled: Sums, studies: np.ndarray | slice) -> np.ndarray:
        """The greatest share of each feature's effect that is lost without one of the studies, 0 to 1."""
        score, variance = self.sums.score[studies], self.sums.variance[studies]
        with np.errstate(divide="ignore", invalid="ignore"):
            kept = (pooled.score - score) / (pooled.variance - variance) * pooled.variance / pooled.score
        return 1 - np.nan_to_num(kept).min(axis=0).clip(0, 1)

    def by_study(self, features: Sequence[str]) -> pd.DataFrame:
        """The `effect` of these features in each study that can tell, with its limits and `error`."""
        names = [name for name in features if name in self.features]
        places = self.features.get_indexer(names)
        estimate = Estimate(*(values[:, places] for values in self._effects))
        index = pd.MultiIndex.from_product([names, self.rows.studies], names=["feature", "study"])
        columns = estimate._asdict() | {"error": estimate.error}
        return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index).dropna()

    def replication(self, fdr: float) -> pd.DataFrame:
        """See `marker_replication`."""
        telling, found = self.sums.variance.sum(axis=1) > 0, {}
        for place, study in enumerate(self.rows.studies):
            if not telling[place] or telling.sum() < 2 or study in (ALL, OTHERS):
                continue
            left_out = np.arange(len(telling)) == place
            others, own = self.sums.pooled(~left_out), self.sums.pooled(left_out)
            p, direction = others.p_values(), np.sign(others.score)
            passed = q_values(p) <= fdr
            chosen, agrees = passed & (own.variance > 0), own.score * direction > 0
            leading = _best_first(self._strength(others, p, ~left_out), passed)[:LEADING]
            effects = np.nan_to_num(self._effects.effect[place] * direction)
            found[study] = (
                chosen.sum(),
                (chosen & agrees).sum(),
                (chosen & agrees & (own.p_values() <= 2 * ndtr(-Z_95))).sum(),
                effects[leading].mean(),
            )
        kinds = {"markers": int, "same_direction": int, "replicated": int, "leading_effect": float}
        return pd.DataFrame(found.values(), pd.Index(found, object, name="study"), list(kinds)).astype(kinds)


def _disagreement(estimate: Estimate, studies: np.ndarray | slice = EVERY) -> tuple[np.ndarray, np.ndarray]:
    """Cochran's Q of each feature's effects in these studies, and the number of those that can tell."""
    effect, weights = np.nan_to_num(estimate.effect[studies]), np.nan_to_num(estimate.error[studies] ** -2)
    mean = (weights * effect).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
    return (weights * (effect - mean) ** 2).sum(axis=0), (weights > 0).sum(axis=0)


def q_values(p: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's adjustment, over the features that could be tested."""
    order, q = np.argsort(p)[: np.isfinite(p).sum()], np.full(len(p), np.nan)
    q[order] = np.minimum.accumulate((p[order] * len(order) / np.arange(1, len(order) + 1))[::-1])[::-1]
    return q


def _best_first(score: np.ndarray, marker: np.ndarray) -> np.ndarray:
    return np.lexsort((-np.abs(score), ~marker))


def _parts(features: pd.Index, samples: int) -> Iterator[pd.Index]:
    step = max(64, _CELLS // samples)
    return (features[start : start + step] for start in range(0, len(features), step))


def associate(design: Design, read: Callable[[pd.Index], pd.DataFrame]) -> Associations:
    """Test every feature that varies. `read` gives samples × the features that it is asked for."""
    features = design.features[design.scaling.active].rename("feature")
    copies = find_repeats(read(features[:: -(-len(features) // MOST_FEATURES)]), design.groups()).units
    with one_thread():
        test = ScoreTest(arrange(design, copies))
        of_ranks, of_values = [], []
        for part in _parts(features, len(design.samples)):
            values = read(part).to_numpy()
            of_ranks.append(test.sums(values))
            if design.outcome.effect.on_values:
                of_values.append(test.sums_of_values(values, of_ranks[-1]))
    sums = Sums.side_by_side(of_ranks)
    return Associations(features, test, sums, Sums.side_by_side(of_values) if of_values else sums)


_known: WeakKeyDictionary[Design, Associations] = WeakKeyDictionary()


def associations(trace: Trace) -> Associations:
    """They depend on the data alone, so all parts of a run share them."""
    if trace.design not in _known:
        _known[trace.design] = associate(trace.design, trace.training_values)
    return _known[trace.design]


def markers(trace: Trace, fdr: float = FDR) -> pd.DataFrame:
    """Every feature's own association with the outcome, within studies and given the covariates; best first.

    effect, lower, upper: with its 95% interval. It is positive where higher values go with class 1, a larger
        outcome or a longer life. For classes it is Hedges' g of the values. The others are measured on ranks:
        the correlation with a measured value, and for survival minus the logarithm of the `hazard_ratio` for
        one standard deviation.
    p_value, q_value, marker: the score test, its false discovery rate, and whether that is at most `fdr`.
    studies, agreeing: the studies that can tell, and those whose effect has the same sign.
    heterogeneity: I², the share of the variation between the studies' effects that is beyond chance.
    score: what ranks them: the signed z of the test, shrunk where one study makes the effect.
    module: the number of a marker's module of correlated genes, or 0.

    A patient or a copied sample counts once. A feature that is constant within the studies has no test.
    """
    found = associations(trace)
    table = found.table(number("fdr", fdr, below=1)).assign(module=0)
    table.loc[table["marker"], "module"] = _modules(trace, found, table["score"][table["marker"]])
    blank = {"marker": False, "studies": 0, "agreeing": 0, "score": 0.0, "module": 0}
    rest = trace.features.difference(table.index, sort=False)
    return pd.concat([table, pd.DataFrame(blank, rest)]) if len(rest) else table


def _modules(trace: Trace, found: Associations, scores: pd.Series) -> np.ndarray:
    if len(scores) < LEAST_MEMBERS:
        return np.zeros(len(scores), int)

    def read(part: pd.Index) -> _Profiles:
        values = found.test.beyond_outcome(trace.training_values(part).to_numpy())
        return _Profiles(unit_length(values), scores[part].to_numpy() > 0)

    with one_thread():
        means = _module_means(read(scores.index[:CLUSTERED]))
        parts = _parts(scores.index, len(trace.design.samples))
        return _numbered(np.concatenate([_nearest_module(read(part), means) for part in parts]))


def unit_length(values: np.ndarray) -> np.ndarray:
    return values / np.maximum(np.linalg.norm(values, axis=0), 1e-12)


class _Profiles(NamedTuple):
    """Columns of unit length, and whether each one's effect is positive."""

    values: np.ndarray
    positive: np.ndarray

    def likeness(self, others: "_Profiles") -> np.ndarray:
        """Their correlations, or 0 where the effects differ in sign: a module has one direction."""
        return (self.values.T @ others.values) * (self.positive[:, None] == others.positive)


def _module_means(leading: _Profiles) -> _Profiles:
    """The mean of each of the largest clusters."""
    distance = squareform((1 - leading.likeness(leading)).clip(0), checks=False)
    cluster = fcluster(linkage(distance, "average"), 1 - LINKED, "distance")
    sizes = np.bincount(cluster)
    largest = [k for k in np.argsort(-sizes, kind="stable")[:MOST_MODULES] if sizes[k] >= LEAST_MEMBERS]
    members = cluster[:, None] == np.array(largest)
    return _Profiles(unit_length(leading.values @ members), leading.positive @ members)


def _nearest_module(markers: _Profiles, means: _Profiles) -> np.ndarray:
    """The module that each marker follows most closely, or −1."""
    return np.vstack([np.full(len(markers.positive), FOLLOWS), means.likeness(markers)]).argmax(axis=0) - 1


def _numbered(modules: np.ndarray) -> np.ndarray:
    """From 1, in the order of their best markers. A marker outside them, or in one too small, has 0."""
    found, first, sizes = np.unique(modules, return_index=True, return_counts=True)
    kept = [found[k] for k in np.argsort(first) if found[k] >= 0 and sizes[k] >= LEAST_MEMBERS]
    return (modules[:, None] == np.array(kept)) @ np.arange(1, len(kept) + 1)


def marker_replication(trace: Trace, fdr: float = FDR) -> pd.DataFrame:
    """How the markers of the other studies fare in each study left out. It is empty with one study.

    markers: those found without the study, that it can test.
    same_direction: those whose effect has the same sign in it. Chance gives a half.
    replicated: those that also have p < 0.05 in it alone. Chance gives one in forty.
    leading_effect: the mean effect in it of the other studies' best 20 features, in their direction.
    """
    return associations(trace).replication(number("fdr", fdr, below=1))


def study_effects(trace: Trace, features: Sequence[str] | int = 10) -> pd.DataFrame:
    """By feature and study, the `effect` and its `error`, for these features or this many of the best.

    The effect is that of `markers`. A study in which a feature cannot be tested has no row.
    """
    if trace.design.groups() is None:
        raise InputError("The run has no groups, and so no studies to compare; run it with `groups=`.")
    if isinstance(features, int | np.integer):
        features = trace.select(top=whole_number("features", features, 1))
    names = pd.Index(features, dtype=object).unique()
    unknown = names.difference(trace.features)
    if unknown.size:
        raise InputError(f"The trace has no feature {listing(unknown)}.")
    return associations(trace).by_study(names)[["effect", "error"]]


def lone_studies(effects: pd.DataFrame) -> dict[str, str]:
    """The features of `study_effects` that work in one study only, each with that study.

    That study's effect is clear and stands apart from the others', whose weighted mean does not clearly
    point the same way.
    """
    found = {}
    for feature, table in effects.dropna().groupby("feature", sort=False):
        effect, error = table["effect"].to_numpy(), table["error"].to_numpy()
        best = np.argmax(np.abs(effect) / error)
        if len(table) < 2 or abs(effect[best]) < Z_95 * error[best]:
            continue
        weights = np.delete(error, best) ** -2
        rest = np.sign(effect[best]) * np.average(np.delete(effect, best), weights=weights)
        rest_error = weights.sum() ** -0.5
        contrast = (abs(effect[best]) - rest) / np.hypot(error[best], rest_error)
        if 2 * ndtr(-contrast) < BY_CHANCE / len(table) and rest < Z_95 * rest_error:
            found[feature] = table.index[best][1]
    return found


def class_means(trace: Trace, features: Sequence[str], most_studies: int) -> pd.DataFrame:
    """Features × (class, study): means of the values that the markers' test sees, in the largest studies."""
    found = associations(trace)
    values = pd.DataFrame(found.test.adjusted(trace.training_values(features).to_numpy()), columns=features)
    keys = [found.rows.outcome.heat_map_classes(found.rows.study), found.rows.study]
    cells = values.groupby(keys, observed=True)
    means = cells.mean()[cells.size() >= LEAST_IN_A_CELL].rename_axis(["class", "study"])
    study = means.index.get_level_values("study")
    contrasted = np.unique(study[study.duplicated()])[:most_studies]
    return means[study.isin(contrasted)].rename(index=found.rows.studies.__getitem__, level="study").T
