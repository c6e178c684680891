"""The settings of a preparation, before anything is learned from data."""

import math
from dataclasses import dataclass
from typing import Any

from fastbvs.errors import InputError


def check_choice(name: str, value: object, choices: tuple[Any, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


@dataclass(frozen=True)
class Steps:
    """The fields of `Recipe`, which documents them, and their checks."""

    log2: bool = False
    log_offset: float = 1.0
    quantile: bool = False
    missing: str = "error"
    min_level: float | None = None
    min_fraction: float = 0.25
    min_sd: float | None = None
    most_variable: int | None = None
    standardize: str | None = None
    counts: bool = False

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("error", "drop", "impute"))
        check_choice("standardize", self.standardize, (None, "within-group"))
        if self.counts and self.log2:
            raise InputError("`counts=True` takes the logarithm itself. Leave out `log2=True`.")
        if not 0 <= self.log_offset < math.inf:
            raise InputError(f"`log_offset=` must be 0 or more, not {self.log_offset}.")
        if self.log_offset != 1 and not self.log2:
            raise InputError("`log_offset=` has no effect without `log2=True`.")
        if self.min_level is not None and not math.isfinite(self.min_level):
            raise InputError(f"`min_level=` must be a finite number, not {self.min_level}.")
        if not 0 < self.min_fraction <= 1:
            raise InputError(f"`min_fraction=` must be above 0 and at most 1, not {self.min_fraction}.")
        if self.min_fraction != 0.25 and self.min_level is None:
            raise InputError("`min_fraction=` has no effect without `min_level=`.")
        if self.min_sd is not None and not 0 <= self.min_sd < math.inf:
            raise InputError(f"`min_sd=` must be 0 or more, not {self.min_sd}.")
        if self.most_variable is not None and (self.most_variable < 1 or self.most_variable % 1):
            raise InputError(f"`most_variable=` must be a whole number, 1 or more, not {self.most_variable}.")

    @property
    def changes_nothing(self) -> bool:
        return self == type(self)()
