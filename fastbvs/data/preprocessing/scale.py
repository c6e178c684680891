"""What scale values are on, and whether new samples are on that of the training data."""

import numpy as np
import pandas as pd

from fastbvs.errors import doubt

_LOGGED_BELOW, _UNLOGGED_ABOVE = 25, 100  # no log2 value comes near 100, and raw ones have a tail past it
_FAINTEST_INTENSITY = 10_000  # mass spectrometers give whole numbers too, but no small ones
FEW_READS = 3  # a table of counts has such, and one of intensities seldom
_MANY = 20  # values
JUDGED = 2000  # features
_JUDGED_SAMPLES = 50


def few(rows: np.ndarray) -> np.ndarray:
    """Enough of the rows to judge their scale by."""
    return rows[:: max(1, len(rows) // _JUDGED_SAMPLES)]


def glimpse(values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """The observed values of some 2000 evenly spaced features, in some 50 evenly spaced samples."""
    part = np.asarray(
        values[:, :: max(1, values.shape[1] // JUDGED)][few(np.arange(len(values))[rows])], dtype=float
    )
    return part[~np.isnan(part)]


def looks_logged(values: np.ndarray) -> bool | None:
    """Judged from observed values; None where they could be either."""
    if not len(values):
        return None
    if values.max() < _LOGGED_BELOW:
        return True
    median, top = np.percentile(values, [50, 99])
    return False if top > max(_UNLOGGED_ABOVE, 3 * median) else None


def looks_like_counts(values: np.ndarray) -> bool:
    """Whole numbers from 0 up, and too large for genotypes or scores."""
    return bool(
        len(values)
        and values.min() >= 0
        and values.max() > _UNLOGGED_ABOVE
        and values[values > 0].min() < _FAINTEST_INTENSITY
        and not (values != np.rint(values)).any()
    )


def unlike_counts(values: np.ndarray, samples: np.ndarray) -> str:
    """How a glimpse of `values`, or a few whole `samples`, differ from read counts; or "".

    Estimated counts have fractions too, but few of them are below one read.
    """
    if not len(positive := values[values > 0]) or not (values != np.rint(values)).any():
        return ""
    if looks_logged(values):
        return f"look logged already (up to {values.max():.3g})"
    if np.allclose(np.nansum(samples, axis=1), 1e6, rtol=1e-3):
        return "sum to a million, as TPM do"
    return "are often between 0 and 1, as FPKM and TPM are" if (positive < 0.9).mean() > 0.1 else ""


def require_counts(X: pd.DataFrame) -> None:
    """Of new samples. Values per million rank the genes otherwise than counts do."""
    values = X.iloc[:5].select_dtypes("number").to_numpy(float, na_value=np.nan)
    if problem := unlike_counts(glimpse(values), values):
        doubt(
            "scale", f"These values {problem}, but the model was trained on read counts. Give the raw counts."
        )


def extent_of(values: np.ndarray) -> np.ndarray:
    """Each feature's lowest and highest observed value, as two rows."""
    extent = np.array([np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)], dtype=float)
    return np.nan_to_num(extent, posinf=0, neginf=0)


def rounded_outwards(extent: np.ndarray) -> np.ndarray:
    """To round numbers just beyond the lowest and highest values, which are each some one sample's."""
    low, high = extent
    width = np.where(high > low, high - low, np.maximum(np.abs(high), 1))
    step = 2 ** np.floor(np.log2(width / 8))
    below = (np.ceil(low / step) - 1) * step
    return np.array([np.where(low >= 0, below.clip(0), below), (np.floor(high / step) + 1) * step])


def check_scale(values: np.ndarray, extent: np.ndarray, who: str = "", rescaled: bool = False) -> bool:
    """Refuse new samples that lie far outside the `extent` of the training values, and say whether they do.

    Samples that are going to be `rescaled` may have any centre and unit, so that only a logarithm too few or
    too many counts.
    """
    varies = extent[1] > extent[0]
    values = np.asarray(values, dtype=float)[:, varies]
    seen = np.isfinite(values)
    if not seen.any():
        return False
    values, low, high = (np.broadcast_to(array, seen.shape)[seen] for array in (values, *extent[:, varies]))
    cause = _logarithm(values, low, high) or (None if rescaled else _shift(values, low, high))
    if cause:
        doubt(
            "scale",
            f"The values{who} {cause} (median {np.median(values):.3g}, against about "
            f"{np.median(low + high) / 2:.3g}). Give them on the training data's scale.",
        )
    return bool(cause)


def _outside(values: np.ndarray, low: np.ndarray, high: np.ndarray, margin: float) -> float:
    """The share of the values that lie beyond their limits, by more than `margin` times their distance."""
    slack = margin * (high - low)
    return float(((values < low - slack) | (values > high + slack)).mean())


def _logarithm(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> str | None:
    # Abundances are mostly small, and then only their tail shows that they are unlogged.
    beyond = (values > np.maximum(2 * high - low, _LOGGED_BELOW)).mean()
    if high.max() < _LOGGED_BELOW and beyond > 0.1 and values.max() > 2 * _LOGGED_BELOW:
        return "look unlogged, but the raw training values were logged"
    small = len(values) > 2 and np.median(values) > 1 and values.max() < _LOGGED_BELOW
    if (
        small
        and np.median(high) > 2 * _UNLOGGED_ABOVE
        and (len(values) >= _MANY or (values < low).mean() > 0.5)
    ):
        return "look logged, but the raw training values were unlogged"
    return None


def _shift(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> str | None:
    """The fewer the values, the farther out they must be: one odd value is no change of scale."""
    margin = 0.25 if len(values) >= _MANY else 0.5 if len(values) > 2 else 3
    now, then = np.median(values), np.median(low + high) / 2
    if low.min() >= 0 and (values < 0).mean() > 0.3 and abs(now) < 1 < then and len(values) > 2:
        return "look centred or standardised already, but the raw training values were not"
    if _outside(values, low, high, margin) <= 0.5:
        return None
    if values.min() >= 0 and (low < 0).mean() > 0.9:
        return "are not centred, but the raw training values were"
    bits = np.log2([np.e, 10])
    if high.max() < _LOGGED_BELOW and any(
        _outside(values * unit, low, high, 0) < 0.25 for unit in [*bits, *1 / bits]
    ):
        return "look like logarithms to another base than the raw training values were"
    return "lie far outside the range of the training values, as those of another platform or unit would"
