"""`Validation`: held-out predictions, and the figures that they give."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastbvs.prediction.metrics import Zone, evaluate
from fastbvs.prediction.scores import ChanceTest, against_chance, log_losses

TITLES = {
    "average": "model average",
    "stepwise": "stepwise model",
    "signature": "signature",
    "covariates": "model without features",
}
_SIZES = {"features": "stepwise features", "signature": "signature features"}  # lists, in `choices`


@dataclass(frozen=True, eq=False)
class Validation:
    """What the held-out samples showed.

    predictions: each sample's `fold` and `outcome`, then its probability by each of the `methods`.
    choices: each fold's c and size, and the `features` of its stepwise model or its `signature`.
    scores: by fold and candidate model, the inner folds' means. It is empty if there was nothing to choose.
    groups: each sample's labels, if the data have groupings.
    crossed: True if each fold was predicted from the others, and False for a finished model on new samples.
    """

    predictions: pd.DataFrame
    choices: pd.DataFrame
    scores: pd.DataFrame
    groups: pd.DataFrame | None = None
    crossed: bool = True

    @property
    def methods(self) -> list[str]:
        """Some of "average", "stepwise", "signature" and "covariates". `TITLES` words them."""
        return self.predictions.columns.drop(["fold", "outcome"]).tolist()

    @property
    def new_groups(self) -> bool:
        """Whether whole groups were held out, so that each was predicted as a new one."""
        if self.groups is None or not self.crossed:
            return False
        return bool(self.predictions["fold"].groupby(self.groups.iloc[:, 0]).nunique().max() == 1)

    def against_chance(self, method: str) -> ChanceTest:
        """The AUC and its test, comparing only samples of the same fold and the same groups."""
        return self._test(method, self.predictions["fold"].notna())

    def _test(self, method: str, mask: pd.Series) -> ChanceTest:
        """A group that is all of one class, like a patient's replicates, counts once and is no stratum."""
        fold, p, y = (self.predictions[name][mask] for name in ("fold", method, "outcome"))
        groups = [] if self.groups is None else [labels for _, labels in self.groups.items()]
        units = [labels for labels in groups if self.crossed and self._is_unit(labels)]
        strata = [fold, *(labels[mask] for labels in groups if not any(labels is unit for unit in units))]
        if units:
            key = [*strata, *(labels[mask] for labels in units)]
            p, y, strata = (
                p.groupby(key).mean(),
                y.groupby(key).first(),
                [s.groupby(key).first() for s in strata],
            )
        return against_chance(p, y, pd.concat(strata, axis=1), self.crossed)

    def _is_unit(self, labels: pd.Series) -> bool:
        """Whether each of these groups has one class, and was held out whole."""
        return bool((self.predictions[["fold", "outcome"]].groupby(labels).nunique() == 1).all(axis=None))

    def summary(self) -> pd.DataFrame:
        """By method and fold: samples, positives, errors, auc, brier, log_loss and p_value.

        The last fold of each method is "all". Every AUC is within groups, and only "all" has a p-value.
        """
        rows = {}
        total = "all" if "all" not in self.choices.index else "all folds"
        masks = {fold: self.predictions["fold"] == fold for fold in self.choices.index}
        for method in self.methods:
            for fold, mask in (masks | {total: self.predictions["fold"].notna()}).items():
                p, y = self.predictions[method][mask], self.predictions["outcome"][mask]
                test = self._test(method, mask)
                rows[method, fold] = {
                    "samples": len(y),
                    "positives": int(y.sum()),
                    "errors": int(((p > 0.5) != y).sum()),
                    "auc": test.auc,
                    "brier": ((p - y) ** 2).mean(),
                    "log_loss": log_losses(p, y).mean(),
                    "p_value": test.p_value if fold == total else np.nan,
                }
        return _by_method_and_fold(rows)

    def sentences(self) -> list[str]:
        """Each method's AUC, and whether that is better than chance."""
        tests = {TITLES[method]: self.against_chance(method) for method in self.methods}
        return [
            f"The {title} is {test.verdict}."
            if np.isnan(test.auc)
            else f"The {title} has an AUC of {test.auc:.2f}, {test.verdict}."
            for title, test in tests.items()
        ]

    def metrics(self, zone: Zone | None = None) -> pd.DataFrame:
        """By method and fold. Under "mean", counts are summed, and the rest averaged where defined."""
        counts = ["samples", "errors", "undetermined"]
        shares = ["sensitivity", "specificity", "auc", "brier"]
        rows = {}
        for method in self.methods:
            for fold in self.choices.index:
                part = self.predictions[self.predictions["fold"] == fold]
                judged = evaluate(part[method], part["outcome"], zone)
                rows[method, fold] = {name: getattr(judged, name) for name in counts + shares}
            table = pd.DataFrame([rows[method, fold] for fold in self.choices.index])
            total = "mean" if "mean" not in self.choices.index else "mean of folds"
            rows[method, total] = {**table[counts].sum(), **table[shares].mean()}
        return _by_method_and_fold(rows)

    def text(self, zone: Zone | None = None) -> str:
        metrics = self.metrics(zone).drop(columns=[] if zone else ["undetermined"])
        parts = [metrics.reset_index().to_string(index=False, float_format="{:.3f}".format, na_rep="-")]
        if len(self.choices.columns):
            sizes = {name: self.choices[name].map(len) for name in _SIZES if name in self.choices}
            parts.append(
                self.choices.assign(**sizes).rename(columns=_SIZES).reset_index().to_string(index=False)
            )
        if len(self.scores):
            table = self.scores.reset_index().to_string(index=False, float_format="{:.3f}".format)
            parts.append(f"In the inner folds:\n{table}")
        return "\n\n".join(
            [*parts, "\n".join(["Within folds and groups, by their sizes:", *self.sentences()])]
        )


def _by_method_and_fold(rows: dict[tuple[str, str], dict[str, float]]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["method", "fold"]))
