"""How well each size of signature predicts held-out samples, and the size that this supports."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, rel_entr

from fastbvs.prediction.scores import auc_within, log_losses

FIGURES = ["divergence", "log_loss", "standard_error", "auc"]
LITTLE = 0.05  # the share of the fall in divergence that a smaller signature may give up
# Lenient, since an empty signature predicts nothing, while a useless one is shown up by its validation.
SOME_SIGNAL = 0.1
_SUREST = 1e-9


@dataclass(frozen=True, eq=False)
class SizeCurve:
    """From `folds` stratified folds, each with a run and a search of its own.

    table: by size from 0, on held-out samples: the Kullback–Leibler `divergence` from the model average, the
        `log_loss`, the `standard_error` of its difference from that of no features, and the `auc` within
        groups. Size 0 knows the groups and covariates only.
    average: the same figures for the model average.
    p_value: of the test that the model average predicts no better than size 0.
    """

    table: pd.DataFrame
    average: pd.Series
    folds: int
    p_value: float

    @classmethod
    def judge(
        cls, sizes: np.ndarray, average: np.ndarray, y: np.ndarray, strata: pd.DataFrame
    ) -> "SizeCurve":
        """`sizes` holds probabilities, sizes × samples. `strata` has each sample's fold, then its groups."""
        sizes, average = sizes.clip(_SUREST, 1 - _SUREST), average.clip(_SUREST, 1 - _SUREST)
        without, rows = log_losses(sizes[0], y), []
        for p in (*sizes, average):
            losses, divergences = log_losses(p, y), rel_entr(average, p) + rel_entr(1 - average, 1 - p)
            error = (losses - without).std(ddof=1) / np.sqrt(len(y))
            rows.append((divergences.mean(), losses.mean(), error, auc_within(p, y, strata)))
        table = pd.DataFrame(rows, columns=FIGURES).rename_axis("size")
        p_value = _score_test(average, sizes[0], y)
        return cls(table[:-1], table.iloc[-1].rename("average"), strata.iloc[:, 0].nunique(), p_value)

    @property
    def suggested(self) -> int:
        """The smallest size with 95% of the best size's fall in divergence, or 0 if no feature helps.

        The log loss would serve too, but it has the outcomes' noise, and its choice varies much more.
        """
        if self.p_value >= SOME_SIGNAL:
            return 0
        falls = self.table["divergence"].iloc[0] - self.table["divergence"]
        return int((falls >= (1 - LITTLE) * falls.max()).idxmax())

    def text(self, chosen: int) -> str:
        """The table, with the `chosen` size marked."""
        table = pd.concat([self.table, self.average.to_frame("all").T]).drop(columns="standard_error")
        table = table.rename_axis("size").reset_index()
        lines = table.to_string(index=False, float_format="{:.3f}".format, na_rep="-").splitlines()
        lines = [line + "  <- chosen" * (size == chosen) for size, line in enumerate(lines, -1)]
        return "\n".join([f"On held-out samples, in {self.folds} folds (all: the model average):", *lines])


def _score_test(average: np.ndarray, without: np.ndarray, y: np.ndarray) -> float:
    """One-sided: does what the features add to the probit go with the errors made without them?

    The variance is doubled for crossed folds, as in `against_chance`.
    """
    added = ndtri(average) - ndtri(without)
    terms = (added - added.mean()) * (y - without)
    return float(ndtr(-terms.sum() / np.sqrt(2 * terms @ terms))) if terms.any() else 1.0
