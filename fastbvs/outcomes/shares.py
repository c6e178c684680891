"""A share of the samples, such as a sensitivity, with its 95% interval."""

import numpy as np
from scipy.special import ndtri


def share_with_limits(name: str, hits: np.ndarray, design_effect: float = 1.0) -> dict[str, float]:
    """The share of `hits` that are true, and the limits of Wilson's score interval. With no samples, NaN."""
    if not len(hits):
        return dict.fromkeys((name, f"{name}_lower", f"{name}_upper"), np.nan)
    share, pull = float(hits.mean()), float(ndtri(0.975) ** 2 * design_effect / len(hits))
    centre = (share + pull / 2) / (1 + pull)
    reach = (pull * share * (1 - share) + pull**2 / 4) ** 0.5 / (1 + pull)
    lower, upper = min(share, max(0.0, centre - reach)), max(share, min(1.0, centre + reach))
    return {name: share, f"{name}_lower": lower, f"{name}_upper": upper}
