"""The samplers' settings. docs/samplers.md describes the algorithms."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, ClassVar, Self

from fastbvs.errors import InputError, note
from fastbvs.model.checks import number, settle, whole_number
from fastbvs.model.priors import Model
from fastbvs.outcomes import kind_of
from fastbvs.phrases import counted

PRECISION = 0.01


class Sampler(ABC):
    """What a run asks of any sampler. `sampling.methods.base` has what a chain asks."""

    default_draws: ClassVar[int | None]  # for each chain; None stops at a precision
    compact_bytes: ClassVar[int] = 2  # for each value in its screening copy of X
    takes_background: ClassVar[bool] = False
    likelihoods: ClassVar[tuple[str, ...]] = ("probit",)  # as in `Outcome`

    @property
    def stopping_rule(self) -> tuple[float, int] | None:
        """The precision at which a run may stop by itself, and the most draws that it then makes."""
        return None

    @abstractmethod
    def describe(self) -> str:
        """For a methods section."""

    def default_model(self, **parts: Any) -> Model:
        """The model where none is named, with some of `Model`'s keywords changed.

        It is the recommended one, unless the parts fix the size, or this sampler cannot take it.
        """
        fixed_size = isinstance(parts.get("size"), Integral) or parts.get("weights") is not None
        if fixed_size or not self.takes_background:
            return Model(**parts)
        return Model.recommended(**parts)

    def default_burn_in(self, draws: int | None, model: Model, samples: int, features: int) -> int:
        return draws or 0

    def check(self, model: Model) -> None:
        """Refuse a model that this sampler cannot take."""
        if model.background and not self.takes_background:
            raise InputError(
                f"The {type(self).__name__} sampler cannot take a Background, which must give way to each "
                "feature that enters. Use the Adaptive sampler, or a model without a background."
            )

    def check_outcome(self, outcome: object) -> None:
        if kind_of(outcome).likelihood not in self.likelihoods:
            raise InputError(
                f"The {type(self).__name__} sampler takes only two classes, and this outcome is "
                f"{type(outcome).__name__}. Use the Adaptive sampler, which is the default."
            )

    def fitted(self, model: Model, selectable: int) -> Self:
        """These settings, changed where the model and the number of features require it."""
        return self


@dataclass(frozen=True)
class Adaptive(Sampler):
    """The default: moves on the likelihood itself, with proposals learned in burn-in.

    Unless `draws` is given, it runs until the chains agree and every inclusion probability has a Monte Carlo
    error of at most `precision`, or until each chain has `max_draws` draws.
    """

    precision: float = PRECISION
    max_draws: int = 100_000

    default_draws = None
    compact_bytes = 1
    takes_background = True
    likelihoods = ("probit", "cutpoints", "measured")

    def __post_init__(self) -> None:
        settle(self, precision=number("precision", self.precision, below=1))
        settle(self, max_draws=whole_number("max_draws", self.max_draws, 1))

    @property
    def stopping_rule(self) -> tuple[float, int]:
        return self.precision, self.max_draws

    def describe(self) -> str:
        return "an adaptive Metropolis–Hastings sampler"

    def default_burn_in(self, draws: int | None, model: Model, samples: int, features: int) -> int:
        """Enough iterations to learn the proposals, and for each feature to be a candidate many times.

        Few samples are nearly separable with a background. A chain then needs longer to see all that it must
        learn, and its iterations are cheap, so it gets the time that 400 take on about 400 samples.
        """
        return max(400, features // 100, min(2000, 150_000 // samples) if model.background else 0)


@dataclass(frozen=True)
class Baragatti(Sampler):
    """The paper's sampler: each iteration makes `steps` proposals that swap `swaps` features.

    The paper's r counts both directions, so r = 10 is `swaps=5`. By default a chain has 30000 draws
    after 30000 iterations of burn-in.
    """

    swaps: int = 5
    steps: int = 500

    default_draws = 30_000

    def __post_init__(self) -> None:
        settle(self, swaps=whole_number("swaps", self.swaps, 1), steps=whole_number("steps", self.steps, 1))

    def describe(self) -> str:
        proposals = f"{counted(self.steps, 'proposal')} of {counted(self.swaps, 'swap')}"
        return f"Baragatti's sampler ({proposals} an iteration)"

    def fitted(self, model: Model, selectable: int) -> Self:
        """Lower `swaps` if proposals of that size could not reach every subset."""
        most = model.capacity
        if not model.variable_size:
            # With half of the features selected, swapping them all would only ever alternate two subsets.
            most = max(1, min(most, selectable - most) - (selectable == 2 * most))
        if self.swaps <= most:
            return self
        swaps = max(1, most // 5)  # the share that the paper swaps
        note(f"Proposals make {counted(swaps, 'swap')} in place of {self.swaps}, too many for this model.")
        return replace(self, swaps=swaps)


@dataclass(frozen=True)
class Lee(Sampler):
    """The Gibbs sampler of Lee et al.: each iteration visits every feature. It needs a variable size.

    By default a chain has 5000 draws after 5000 iterations of burn-in.
    """

    default_draws = 5_000

    def describe(self) -> str:
        return "the Gibbs sampler of Lee et al."

    def check(self, model: Model) -> None:
        super().check(model)
        if not model.variable_size:
            raise InputError(
                "The Lee sampler cannot be combined with a fixed size: it adds and removes one feature "
                "at a time. Give a Bernoulli or beta-binomial size."
            )
