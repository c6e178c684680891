"""Missing values: counting them, and refusing them with the place of the first."""

from typing import Any

import numpy as np
import pandas as pd

from fastbvs.errors import InputError
from fastbvs.phrases import counted

MISSING_REMEDY = 'Use `missing="drop"` to leave such features out, or `missing="impute"` to fill the gaps.'


def refuse_gaps(values: np.ndarray, samples: Any, features: Any, remedy: str, where: str = "") -> None:
    gaps = pd.isna(values)
    if gaps.any():
        row = int(gaps.any(axis=1).argmax())
        feature, sample = str(features[int(gaps[row].argmax())]), str(samples[row])
        raise InputError(
            f"{where}{count_gaps(gaps)}; the first is feature {feature!r} in sample {sample!r}. {remedy}"
        )


def count_gaps(gaps: np.ndarray) -> str:
    return f"{counted(int(gaps.sum()), 'missing value')} in {counted(int(gaps.any(axis=0).sum()), 'feature')}"
