"""Rules that turn inclusion probabilities into a list of features."""

import numpy as np
import pandas as pd

from fastbvs.diagnostics.verdict import above_gap
from fastbvs.errors import InputError
from fastbvs.model.checks import number, whole_number
from fastbvs.model.priors import Model

FDR = 0.1  # the default rule at a variable size


def within_fdr(ranked: np.ndarray, fdr: float) -> int:
    """The most features whose expected share of false ones, the mean of 1 − PIP, is at most `fdr`."""
    return int(np.count_nonzero(np.cumsum(1 - ranked) <= (fdr + 1e-12) * np.arange(1, len(ranked) + 1)))


def require_variable_size(model: Model, what: str) -> None:
    if not model.variable_size:
        raise InputError(
            f"A model of a fixed size holds features even if the outcome is noise, so it gives no {what}. "
            "Run with `model=Model.recommended()`, or take the first of its ranking with `top=`."
        )


def check_rule(model: Model, top: int | None, threshold: float | None, fdr: float | None) -> None:
    """Refuse a rule that `select` could not apply to a run of this model."""
    select(pd.Series([1.0]), top, threshold, fdr)
    if fdr is not None:
        require_variable_size(model, "false discovery rate")


def select(
    pip: pd.Series,
    top: int | None,
    threshold: float | None,
    fdr: float | None,
    errors: pd.Series | None = None,
) -> list[str]:
    """By at most one rule, and otherwise by the gap, which must be clear of the Monte Carlo `errors`.

    A feature that no draw holds is never selected.
    """
    if sum(rule is not None for rule in (top, threshold, fdr)) > 1:
        raise InputError("Select by only one of top, threshold and fdr.")
    ranked = pip.fillna(0).sort_values(ascending=False, kind="stable")
    values = ranked.to_numpy()
    if top is not None:
        count = whole_number("top", top, 1)
    elif threshold is not None:
        if not 0 <= threshold <= 1:
            raise InputError(f"threshold is {threshold}; give a probability between 0 and 1.")
        count = int(np.count_nonzero(values >= threshold))
    elif fdr is not None:
        count = within_fdr(values, number("fdr", fdr, below=1))
    else:
        count = above_gap(values, None if errors is None else errors[ranked.index].to_numpy())
    return ranked.index[: min(count, np.count_nonzero(values))].tolist()
