"""The model and its priors. docs/model.md says which to choose."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fastbvs.errors import InputError
from fastbvs.model.checks import number, settle, whole_number

PerFeature = tuple[float, ...] | dict[str, float]


def _per_feature(name: str, values: Any, below: float) -> PerFeature:
    """Numbers in the order of the features, or by their names."""
    named = isinstance(values, Mapping) or (
        isinstance(values, pd.Series) and not isinstance(values.index, pd.RangeIndex)
    )
    try:
        series = pd.Series(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold one number for each feature, in order or by name.") from None
    wrong = series[~series.between(0, below, inclusive="left")]
    if len(wrong):
        limit = " and below 1. Give a feature that must always be in as a covariate" if below == 1 else ""
        raise InputError(
            f"{name} is {wrong.iloc[0]} for feature {wrong.index[0]!r}; "
            f"give a finite number of at least 0{limit}."
        )
    return {str(key): float(value) for key, value in series.items()} if named else tuple(series.tolist())


@dataclass(frozen=True)
class Bernoulli:
    """Each feature is in with this probability: one for all, or one each (a sequence, mapping or Series).

    `max_size` caps the number of features. By default it is 64 or three times the prior mean, below n.
    """

    probability: Any
    max_size: int | None = None

    def __post_init__(self) -> None:
        if np.isscalar(self.probability):
            settle(self, probability=number("The Bernoulli probability", self.probability, below=1))
        else:
            settle(self, probability=_per_feature("The Bernoulli probability", self.probability, 1))
        if self.max_size is not None:
            settle(self, max_size=whole_number("max_size", self.max_size, 1))


@dataclass(frozen=True)
class BetaBinomial:
    """Bernoulli(π) with π ~ Beta(a, b). By default b is the number of features p, so about a are expected.

    `expected` sets b to a · p / `expected`, so that about that many are. A larger a then narrows the prior.
    """

    a: float = 1.0
    b: float | None = None
    max_size: int | None = None
    expected: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        settle(self, a=number("The beta-binomial a", self.a))
        if self.expected is not None:
            if self.b is not None:
                raise InputError("The beta-binomial `expected` sets b. Give only one of the two.")
            settle(self, expected=number("The expected number of features", self.expected))
        if self.b is not None:
            settle(self, b=number("The beta-binomial b", self.b))
        if self.max_size is not None:
            settle(self, max_size=whole_number("max_size", self.max_size, 1))


@dataclass(frozen=True)
class ZellnerSiow:
    """c ~ IG(1/2, n/2), which gives β a Cauchy prior."""


@dataclass(frozen=True)
class HyperG:
    """p(c) ∝ (1 + c)^(−a/2), with a > 2."""

    a: float = 3.0

    def __post_init__(self) -> None:
        settle(self, a=number("The hyper-g a", self.a, above=2))


@dataclass(frozen=True)
class StudentT:
    """c ~ IG(df/2, df · n · scale²/2): a feature's effect is `scale` times a t on `df` degrees of freedom.

    Most effects are then near `scale` on the probit scale, and the tail leaves room for a far larger one.
    """

    df: float = 8.0
    scale: float = 0.6

    def __post_init__(self) -> None:
        settle(self, df=number("The Student-t df", self.df), scale=number("The Student-t scale", self.scale))


@dataclass(frozen=True)
class EffectSize:
    """A fixed c of n · sd², so that a feature's effect on the probit scale has this sd; but at least `least`.

    A c that does not grow with n claims ever smaller effects. The defaults are the paper's c = 50 up to about
    400 samples, and beyond that the effect which it implies there.
    """

    sd: float = 0.35
    least: float = 50.0

    def __post_init__(self) -> None:
        settle(self, sd=number("The effects' sd", self.sd), least=number("The least c", self.least))


ScaleOfEffects = ZellnerSiow | HyperG | StudentT | EffectSize


@dataclass(frozen=True)
class InverseGamma:
    """One variance for each grouping, σ² ~ IG(shape, scale)."""

    shape: float = 2.0
    scale: float = 3.0

    def __post_init__(self) -> None:
        settle(self, shape=number("The inverse-gamma shape", self.shape))
        settle(self, scale=number("The inverse-gamma scale", self.scale))


@dataclass(frozen=True)
class HalfT:
    """One variance for each grouping, with σ ~ scale · |t| on `df` degrees of freedom."""

    df: float = 3.0
    scale: float = 1.0

    def __post_init__(self) -> None:
        settle(self, df=number("The half-t df", self.df), scale=number("The half-t scale", self.scale))


@dataclass(frozen=True)
class HalfCauchy:
    """`HalfT` with one degree of freedom."""

    scale: float = 1.0

    def __post_init__(self) -> None:
        settle(self, scale=number("The half-Cauchy scale", self.scale))


@dataclass(frozen=True)
class InverseWishart:
    """A full covariance W⁻¹(scale, df): one for each grouping ("block"), or one over all levels ("general").

    `scale` is a multiple of the identity, or a matrix over all levels. By default `df` is the block's
    number of levels + 3, which with the default scale gives each variance the prior IG(2, 3).
    """

    df: float | None = None
    scale: Any = 6.0
    structure: str = "block"

    def __post_init__(self) -> None:
        if self.structure not in ("block", "general"):
            raise InputError(
                f'The inverse-Wishart structure is {self.structure!r}; give "block" or "general".'
            )
        if self.df is not None:
            settle(self, df=number("The inverse-Wishart df", self.df))
        if np.isscalar(self.scale):
            settle(self, scale=number("The inverse-Wishart scale", self.scale))
            return
        try:
            matrix = np.array(self.scale, dtype=float)
            valid = matrix.ndim == 2 and np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix)[0] > 0
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise InputError(
                "The inverse-Wishart scale must be a number or a symmetric positive definite matrix."
            )
        settle(self, scale=tuple(map(tuple, matrix.tolist())))


@dataclass(frozen=True)
class Background:
    """A random effect for the many small contributions of all features: g ~ N(0, hK), with noise of 1 − h.

    rank: the leading principal components that K keeps. None is 100, or as many as the data have.
    scale: τ = √(h / (1 − h)), the background's sd over the noise's, is this times a half-t on 3 df.
    kinship: whether K keeps the means of many small groups, such as families, and so says which are alike.
        Otherwise it leaves out the means of all groups, as it does those of studies.
    """

    rank: int | None = None
    scale: float = 1.0
    kinship: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.kinship, bool | np.bool_):
            raise InputError(f"kinship is {self.kinship!r}; give True or False.")
        settle(self, kinship=bool(self.kinship))
        if self.rank is not None:
            settle(self, rank=whole_number("The background's rank", self.rank, 1))
        settle(self, scale=number("The background's scale", self.scale, above=1e-3, below=100))

    @property
    def prior(self) -> HalfT:
        """Of τ."""
        return HalfT(3, self.scale)


@dataclass(frozen=True)
class Model:
    """P(y = 1) = Φ(α + Wδ + X_γβ + ZU), with a g-prior on β.

    size: a fixed number of features, `Bernoulli` or `BetaBinomial`. None is 30, or n // 10 if that is less.
    c: the scale of the g-prior, an `EffectSize` that sets it, or a prior on it.
    variance: the prior of the random effects' covariance.
    intercept: False is the paper's model, with no α and with X as given, uncentred.
    ridge: λ in the prior precision X_γ'X_γ/c + λI. Above 0, it allows collinear features and size ≥ n.
    weights: at a fixed size, p(γ) is proportional to the product of its features' weights.
    background: a `Background` adds g to the predictor.
    robust: no one sample can decide the result. The scale of a measured outcome is learned, a feature's
        lone values are tamed, and the copies of a sample count once.
    """

    size: int | Bernoulli | BetaBinomial | None = None
    c: float | ScaleOfEffects = 50.0
    variance: InverseGamma | HalfT | HalfCauchy | InverseWishart = field(default_factory=InverseGamma)
    intercept: bool = True
    ridge: float = 0.0
    weights: Any = None
    background: Background | None = None
    robust: bool = False

    def __post_init__(self) -> None:
        if self.size is not None and not self.variable_size:
            settle(self, size=whole_number("size", self.size, 1))
        if not isinstance(self.c, ScaleOfEffects):
            settle(self, c=number("c", self.c))
        if not isinstance(self.variance, InverseGamma | HalfT | HalfCauchy | InverseWishart):
            raise InputError(
                f"variance is {self.variance!r}; give InverseGamma, HalfT, HalfCauchy or InverseWishart."
            )
        for name in ("intercept", "robust"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} is {value!r}; give True or False.")
            settle(self, **{name: bool(value)})
        settle(self, ridge=number("ridge", self.ridge) if self.ridge else 0.0)
        if not isinstance(self.background, Background | None):
            raise InputError(f"background is {self.background!r}; give a fastbvs.Background(), or None.")
        if self.weights is not None:
            if self.variable_size:
                raise InputError(
                    f"weights cannot be combined with {type(self.size).__name__}: they need a fixed size. "
                    "For a variable size, give Bernoulli one probability for each feature."
                )
            settle(self, weights=_per_feature("The weight", self.weights, np.inf))

    @classmethod
    def recommended(cls, **changes: Any) -> "Model":
        """The model for finding genes that are real. Any of `Model`'s keywords changes that part of it.

        The size is learned, so nothing need be selected, and a background carries what no few genes explain.
        """
        parts: dict[str, Any] = {
            "size": BetaBinomial(10, expected=2.5),
            "c": StudentT(8, 0.5),
            "variance": HalfT(),
            "background": Background(kinship=True),
            "robust": True,
        }
        return cls(**parts | changes)

    @property
    def variable_size(self) -> bool:
        return isinstance(self.size, Bernoulli | BetaBinomial)

    @property
    def capacity(self) -> int:
        """The most features that a draw can hold, once the defaults are filled in."""
        return (self.size.max_size if isinstance(self.size, Bernoulli | BetaBinomial) else self.size) or 0
