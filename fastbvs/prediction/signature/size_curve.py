"""How well each size of signature predicts held-out samples, and the size that this supports."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastbvs.prediction.scores import auc_within, log_losses

FIGURES = ["log_loss", "standard_error", "auc"]
LITTLE = 0.05  # the share of the gain in log loss that a smaller signature may give up
CLEAR = 1.0  # the standard errors by which features must beat no features


@dataclass(frozen=True, eq=False)
class SizeCurve:
    """From `folds` stratified folds, each with a run and a search of its own.

    table: by size from 0, the held-out `log_loss`, the `standard_error` of its difference from that of no
        features, and the `auc` within groups. Size 0 knows the groups and covariates only.
    average: the same three figures for the model average.
    """

    table: pd.DataFrame
    average: pd.Series
    folds: int

    @classmethod
    def judge(
        cls, sizes: np.ndarray, average: np.ndarray, y: np.ndarray, strata: pd.DataFrame
    ) -> "SizeCurve":
        """`sizes` holds probabilities, sizes × samples. `strata` has each sample's fold, then its groups."""
        without = log_losses(sizes[0], y)
        rows = [
            (losses.mean(), (losses - without).std(ddof=1) / np.sqrt(len(y)), auc_within(p, y, strata))
            for p in (*sizes, average)
            for losses in [log_losses(p, y)]
        ]
        table = pd.DataFrame(rows, columns=FIGURES).rename_axis("size")
        return cls(table[:-1], table.iloc[-1].rename("average"), strata.iloc[:, 0].nunique())

    @property
    def suggested(self) -> int:
        """The smallest size that keeps 95% of the best size's gain over no features.

        It is 0 where that gain is within a standard error of nothing.
        """
        gains = self.table["log_loss"].iloc[0] - self.table["log_loss"]
        if gains.max() <= CLEAR * self.table["standard_error"][gains.idxmax()]:
            return 0
        return int((gains >= (1 - LITTLE) * gains.max()).idxmax())

    def text(self, chosen: int) -> str:
        """The table, with the `chosen` size marked."""
        rows = [*self.table.iterrows(), ("all", self.average)]
        lines = [
            f"{size:>4}  {row['log_loss']:8.3f}  {'-' if np.isnan(row['auc']) else f'{row.auc:.3f}':>5}"
            + "  <- chosen" * (size == chosen)
            for size, row in rows
        ]
        title = f"On held-out samples, in {self.folds} folds (all: the model average):"
        return "\n".join([title, "size  log loss    AUC", *lines])
