"""Markers: the features that go with the outcome within studies, each taken on its own."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.special import chdtri, ndtr, ndtri

from fastbvs.analysis.association.comparisons import ALL, OTHERS, Comparisons, arrange
from fastbvs.analysis.association.effects import Effects, Measurements, Values
from fastbvs.analysis.association.moderation import RELABELLED_BELOW, stronger_relabellings
from fastbvs.analysis.association.modules import find_modules
from fastbvs.analysis.association.score_test import ScoreTest, Sums, gather
from fastbvs.blas import one_thread
from fastbvs.data.samples.repeats import MOST_FEATURES, find_repeats
from fastbvs.errors import InputError
from fastbvs.model.checks import number, whole_number
from fastbvs.model.design import Design
from fastbvs.outcomes.association import Z_95, EffectMeasure, Estimate
from fastbvs.phrases import listing
from fastbvs.threads import in_order
from fastbvs.trace.trace import Trace

FDR = 0.05
LEADING = 20  # markers whose effect in a study left out is reported
EVERY = slice(None)  # study
LEAST_IN_A_CELL = 3  # samples, in a heat map
BY_CHANCE = 0.01  # that any study stands apart; shared out among them, since the strongest one is tested
_CELLS = 2**18  # of X at a time


@dataclass(frozen=True, eq=False)
class Associations:
    """The tests and the effects of some features.

    sums: by study. They decide the p-values and the order.
    overall, of_studies: the effects in all the studies together, and studies × features.
    columns: further figures of each feature, by name.
    least_q: below which no feature's q-value can be trusted.
    """

    features: pd.Index
    test: ScoreTest
    sums: Sums
    overall: Estimate
    of_studies: Estimate
    columns: dict[str, np.ndarray]
    least_q: np.ndarray

    @property
    def rows(self) -> Comparisons:
        return self.test.rows

    @property
    def measure(self) -> type[EffectMeasure]:
        return self.rows.outcome.effect

    def table(self, fdr: float) -> pd.DataFrame:
        """`markers` for the features that vary, without their modules."""
        table = self._tests.copy()
        table.insert(table.columns.get_loc("q_value") + 1, "marker", table["q_value"] <= fdr)
        return table.iloc[_best_first(table["score"].to_numpy(), table["marker"].to_numpy())]

    @cached_property
    def _tests(self) -> pd.DataFrame:
        pooled, overall = self.sums.pooled(), self.overall
        p, (cochran, studies) = pooled.p_values(), _disagreement(self.of_studies)
        columns = overall._asdict() | {
            "p_value": p,
            "q_value": np.maximum(q_values(p), self.least_q),
            "studies": studies,
            "agreeing": (self.of_studies.effect * overall.effect > 0).sum(axis=0),
            "heterogeneity": np.where(studies > 1, 1 - (studies - 1) / cochran.clip(1e-9), np.nan).clip(0),
            "score": self._strength(pooled, p),
        }
        if ratio := self.measure.ratio:
            shown = self.measure.shown(np.array([overall.effect, overall.upper, overall.lower]))
            columns |= dict(zip((ratio, f"{ratio}_lower", f"{ratio}_upper"), shown, strict=True))
        return pd.DataFrame(columns | self.columns, self.features)

    @cached_property
    def _effects_on_ranks(self) -> Estimate:
        """Studies × features. They serve the order of the features, which an outlier must not move."""
        variance = np.where(self.sums.variance > 0, self.sums.variance, np.nan)
        return Estimate.around(self.sums.score / variance, variance**-0.5)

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
        estimate = Estimate(*(values[:, places] for values in self.of_studies))
        index = pd.MultiIndex.from_product([names, self.rows.studies], names=["feature", "study"])
        columns = estimate._asdict() | {"error": estimate.error}
        return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index).dropna()

    def left_out(self, fdr: float) -> Iterator["LeftOut"]:
        """Each study that can be left out, in turn."""
        telling = self.sums.variance.sum(axis=1) > 0
        for place, study in enumerate(self.rows.studies):
            if not telling[place] or telling.sum() < 2 or study in (ALL, OTHERS):
                continue
            left_out = np.arange(len(telling)) == place
            others, own = self.sums.pooled(~left_out), self.sums.pooled(left_out)
            p, direction = others.p_values(), np.sign(others.score)
            passed = q_values(p) <= fdr
            chosen = passed & (own.variance > 0)
            agrees = chosen & (own.score * direction > 0)
            ranking = _best_first(self._strength(others, p, ~left_out), passed)
            leading = ranking[own.freedom[ranking] > 0][:LEADING]
            effect = np.nan_to_num(self.of_studies.effect[place] * direction)[leading].mean()
            yield LeftOut(study, chosen, agrees, agrees & (own.p_values() <= 2 * ndtr(-Z_95)), effect)

    def replication(self, fdr: float) -> pd.DataFrame:
        """See `marker_replication`."""
        found = {study: (*map(np.sum, masks), effect) for study, *masks, effect in self.left_out(fdr)}
        kinds = {"markers": int, "same_direction": int, "replicated": int, "leading_effect": float}
        return pd.DataFrame(found.values(), pd.Index(found, object, name="study"), list(kinds)).astype(kinds)


class LeftOut(NamedTuple):
    """Masks of the features that pass without a study and that it can test; of those that point the same way
    in it; and of those that replicate there."""

    study: str
    chosen: np.ndarray
    same_direction: np.ndarray
    replicated: np.ndarray
    leading_effect: float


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


def in_parts(features: pd.Index, samples: int) -> Iterator[pd.Index]:
    step = max(64, _CELLS // samples)
    return (features[start : start + step] for start in range(0, len(features), step))


def _examine_part(
    rows: Comparisons, test: ScoreTest, estimator: Effects, values: Values
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    given, tamed, untamed = map(rows.of, values)
    return test.sums(given, tamed), estimator.of(untamed)


def examine(
    rows: Comparisons, batches: Iterable[tuple[np.ndarray, pd.Index]], read: Callable[[pd.Index], Values]
) -> Associations:
    """`batches` are sets of features, each with the mask of the rows in which they were measured."""
    names, sums, effects = list[pd.Index](), [], []
    whole, everywhere = ScoreTest(rows), pd.Index([], object)
    for measured, features in sorted(batches, key=lambda batch: not batch[0].all()):
        if measured.all() and not names:
            everywhere = features
        own = rows if measured.all() else rows.take(np.flatnonzero(measured))
        test, estimator = whole if measured.all() else ScoreTest(own), Effects(own)
        parts = list(in_parts(features, rows.mixing.shape[1]))
        names += parts
        for summed, estimated in in_order(partial(_examine_part, own, test, estimator), map(read, parts)):
            sums.append(summed)
            effects.append(estimated)
    tests = gather(sums)
    found = {name: np.concatenate([part[name] for part in effects], axis=-1) for name in effects[0]}
    of_studies = np.where(tests.variance > 0, found.pop("by_study"), np.nan)
    overall = np.where(tests.variance.any(axis=0), found.pop("overall"), np.nan)
    if rows.outcome.effect.ratio:  # a censored time has no slope
        del found["log_fold_change"]
    index = names[0].append(names[1:]).rename("feature")
    least_q = _least_q(whole, tests.pooled(), everywhere, read)
    return Associations(index, whole, tests, Estimate(*overall), Estimate(*of_studies), found, least_q)


def _least_q(
    test: ScoreTest, pooled: Sums, first: pd.Index, read: Callable[[pd.Index], Values]
) -> np.ndarray:
    """In a small comparison, the outcome must do better than its permutations. They are judged by the `first`
    features, which all the rows have."""
    rows, freedom, untied = test.rows, pooled.freedom.max(), pooled.tied == 0
    judged = first[(untied & (pooled.moderated != 0))[: len(first)]]
    if freedom >= RELABELLED_BELOW or judged.empty:
        return np.zeros(len(untied))
    values = rows.of(read(judged).tamed)
    x = test.residuals(values)
    for batch in rows.batches:  # whose scales may differ
        typical = np.sqrt(np.median(np.square(x[batch]).mean(axis=0), axis=1, keepdims=True))
        x[batch] /= np.where(typical > 0, typical, 1)
    return untied * stronger_relabellings(x, values.mean(axis=0), test.direction, rows.stratum, freedom)


def by_pattern(rows: Comparisons, table: pd.DataFrame) -> Iterator[tuple[np.ndarray, pd.Index]]:
    """The features of samples × features that were measured in the same rows, with the mask of those."""
    measured = rows.mixing @ table.isna().to_numpy(np.float32) == 0
    _, first, which = np.unique(np.packbits(measured, axis=0), axis=1, return_index=True, return_inverse=True)
    for pattern, column in enumerate(first):
        if measured[:, column].any():
            yield measured[:, column], table.columns[which.ravel() == pattern]


def associate(design: Design, values: Measurements) -> Associations:
    """Test every feature that varies, in the studies that measured it."""
    some = values.shared[:: -(-len(values.shared) // MOST_FEATURES)]
    rows = arrange(design, find_repeats(values.given(some), design.groups()).units)
    batches = [(np.ones(len(rows.stratum), bool), values.shared)]
    if design.unshared is not None:
        batches += by_pattern(rows, design.unshared)
    with one_thread():
        found = examine(rows, batches, values.values)
    return found if values.in_own_unit else replace(found, columns={})


def measurements(trace: Trace) -> Measurements:
    return Measurements(trace.design, trace.training_values, trace.preparation)


_known: WeakKeyDictionary[Design, Associations] = WeakKeyDictionary()


def associations(trace: Trace) -> Associations:
    """They depend on the data alone, so all parts of a run share them."""
    if trace.design not in _known:
        _known[trace.design] = associate(trace.design, measurements(trace))
    return _known[trace.design]


def markers(trace: Trace, fdr: float = FDR) -> pd.DataFrame:
    """Every feature's own association with the outcome, within studies and given the covariates; best first.

    effect, lower, upper: with its 95% interval. It is positive where higher values go with class 1, a larger
        outcome or a longer life. It is Hedges' g for classes, the correlation with a measured value, and for
        survival minus the logarithm of Cox's `hazard_ratio` for one standard deviation.
    p_value, q_value, marker: the score test, its false discovery rate, and whether that is at most `fdr`.
    studies, agreeing: the studies that can tell, and those whose effect has the same sign.
    heterogeneity: I², the share of the variation between the studies' effects that is beyond chance.
    score: what ranks them: the signed z of the test, shrunk where one study makes the effect.
    log_fold_change, mean: the slope of the values on the class, level or value; and their mean.
    module: the number of a marker's module of correlated genes, or 0.

    A patient or a copied sample counts once. A feature that is constant within the studies has no test.
    """
    found = associations(trace)
    table = found.table(number("fdr", fdr, below=1)).assign(module=0)
    values = measurements(trace)
    with one_thread():
        table.loc[table["marker"], "module"] = find_modules(
            table["score"][table["marker"]], lambda names: found.test.beyond_outcome(values.given(names))
        )
    blank = {"marker": False, "studies": 0, "agreeing": 0, "score": 0.0, "module": 0}
    rest = trace.features.append(values.unshared).difference(table.index, sort=False).rename("feature")
    return pd.concat([table, pd.DataFrame(blank, rest)]) if len(rest) else table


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
    unknown = names.difference(trace.features).difference(associations(trace).features)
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
    given = measurements(trace).given(features)
    values = pd.DataFrame(found.test.adjusted(given), columns=features).mask(np.isnan(found.rows.of(given)))
    keys = [found.rows.outcome.heat_map_classes(found.rows.study), found.rows.study]
    cells = values.groupby(keys, observed=True)
    means = cells.mean()[cells.size() >= LEAST_IN_A_CELL].rename_axis(["class", "study"])
    study = means.index.get_level_values("study")
    contrasted = np.unique(study[study.duplicated()])[:most_studies]
    return means[study.isin(contrasted)].rename(index=found.rows.studies.__getitem__, level="study").T
