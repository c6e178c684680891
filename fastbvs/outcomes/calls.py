"""From probabilities of two classes to calls (Baragatti, section 4.1.3)."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from fastbvs.errors import InputError


@dataclass(frozen=True)
class Zone:
    """The probabilities, both ends included, at which no call is made."""

    lower: float = 0.1
    upper: float = 0.9

    def __post_init__(self) -> None:
        numeric = isinstance(self.lower, Real) and isinstance(self.upper, Real)
        if not (numeric and 0 <= self.lower <= self.upper <= 1):
            raise InputError(
                f"The undetermined zone is {self.lower!r} to {self.upper!r}; "
                "give two probabilities, the lower first, such as 0.1 and 0.9."
            )


def call_classes(probabilities: np.ndarray, zone: Zone | None = None) -> np.ndarray:
    if zone is None:
        return np.where(probabilities > 0.5, "positive", "negative")
    sure = [probabilities > zone.upper, probabilities < zone.lower]
    return np.select(sure, ["positive", "negative"], "undetermined")
