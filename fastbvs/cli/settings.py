"""The options that describe a model, a sampler and where it runs, declared once for every command."""

from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from fastbvs.cli.help import model_option, running_option, sample_option, sampler_option
from fastbvs.errors import InputError

if TYPE_CHECKING:
    from fastbvs.model.priors import Model
    from fastbvs.model.samplers import Sampler


class SamplerName(StrEnum):
    ADAPTIVE = "adaptive"
    BARAGATTI = "baragatti"
    LEE = "lee"


class ModelName(StrEnum):
    PAPER = "paper"
    RECOMMENDED = "recommended"


Chains = Annotated[int, sampler_option(metavar="N", help="Independent chains.")]
Draws = Annotated[
    int | None,
    sampler_option(metavar="N", help="Draws for each chain. By default, adaptive stops at --precision."),
]
BurnIn = Annotated[
    int | None, sampler_option(metavar="N", help="Iterations discarded at the start of each chain.")
]
Seed = Annotated[
    int | None, running_option(metavar="N", help="The same seed gives the same result. By default random.")
]
Workers = Annotated[int | None, running_option(metavar="N", help="Threads. By default one for each core.")]
Scheduler = Annotated[
    str | None, running_option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]
Force = Annotated[bool, running_option("--force", help="Overwrite the output if it exists.")]
Quiet = Annotated[bool, running_option("--quiet", help="Show no progress.")]
RandomDesign = Annotated[
    list[Path] | None,
    sample_option(metavar="FILE", help="Table of samples × columns of Z that share a variance. Repeatable."),
]


@dataclass(frozen=True)
class ModelChoice:
    """The model that was named, if any, and the parts of it that were given."""

    name: ModelName | None
    parts: dict[str, Any]
    max_size: int | None
    background: bool

    @property
    def is_default(self) -> bool:
        return self == ModelChoice(None, {}, None, False)

    def for_sampler(self, sampler: "Sampler") -> "Model":
        from fastbvs.model.priors import Background, Bernoulli, BetaBinomial, Model

        if self.name is None:
            model = sampler.default_model(**self.parts)
        elif self.name == ModelName.PAPER:
            model = Model(**self.parts)
        else:
            model = Model.recommended(**self.parts)
        if self.background and model.background is None:
            model = replace(model, background=Background())
        if self.max_size is None:
            return model
        if not isinstance(model.size, Bernoulli | BetaBinomial):
            raise InputError("--max-size caps a variable size; add one, such as --size beta-binomial.")
        return replace(model, size=replace(model.size, max_size=self.max_size))


def model_options(
    preset: Annotated[
        ModelName | None,
        model_option(
            "--model",
            help="recommended learns how many features there are, and is the default. paper ranks a fixed "
            "number, and is the default with a fixed --size or another --sampler. The options below change "
            "either.",
        ),
    ] = None,
    background: Annotated[
        bool,
        model_option("--background", help="Add a random effect for the small contributions of all features."),
    ] = False,
    size: Annotated[
        str | None,
        model_option(
            metavar="D",
            help="Features in the model: a number, bernoulli:PROBABILITY, or beta-binomial[:A,B]. "
            "The paper's model has 30, or a tenth of the samples if that is less.",
        ),
    ] = None,
    max_size: Annotated[int | None, model_option(metavar="N", help="The cap on a variable size.")] = None,
    probabilities: Annotated[
        Path | None,
        model_option(metavar="FILE", help="Each feature's prior probability, for a variable size."),
    ] = None,
    weights: Annotated[
        Path | None, model_option(metavar="FILE", help="Each feature's prior weight, for a fixed size.")
    ] = None,
    c: Annotated[
        str | None,
        model_option(
            "--c",
            metavar="C",
            help="Scale of the g-prior: a number, student-t[:DF,SCALE], effect-size[:SD], zellner-siow, "
            "or hyper-g[:A]. The paper's is 50.",
        ),
    ] = None,
    ridge: Annotated[float, model_option(metavar="LAMBDA", help="Added to the prior precision of β.")] = 0.0,
    variance: Annotated[
        str | None,
        model_option(
            metavar="PRIOR",
            help="Of the random effects: inverse-gamma[:SHAPE,SCALE], half-cauchy[:SCALE], "
            "half-t[:DF,SCALE], block-wishart[:DF,SCALE] or general-wishart[:DF,SCALE]. The paper's is "
            "inverse-gamma:2,3.",
        ),
    ] = None,
    no_intercept: Annotated[
        bool, model_option("--no-intercept", help="The paper's model: no intercept, and uncentred features.")
    ] = False,
    no_robust: Annotated[
        bool,
        model_option("--no-robust", help="Take the outcome's scale, lone values and copies as they are."),
    ] = False,
) -> ModelChoice:
    from fastbvs.data import read_feature_values
    from fastbvs.model.encoding import parse_setting
    from fastbvs.model.priors import Bernoulli

    if probabilities and size:
        raise InputError("--probabilities sets the prior of the size; leave out --size.")
    spelt = {"size": size, "c": c, "variance": variance}
    parts: dict[str, Any] = {name: parse_setting(name, text) for name, text in spelt.items() if text}
    if probabilities:
        parts["size"] = Bernoulli(read_feature_values(probabilities))
    if weights:
        parts["weights"] = read_feature_values(weights)
    if ridge:
        parts["ridge"] = ridge
    if no_intercept:
        parts["intercept"] = False
    if no_robust:
        parts["robust"] = False
    return ModelChoice(preset, parts, max_size, background)


def sampler_options(
    sampler: Annotated[
        SamplerName, sampler_option(help="The default, the paper's, or that of Lee et al.")
    ] = (SamplerName.ADAPTIVE),
    precision: Annotated[
        float | None,
        sampler_option(metavar="P", help="adaptive: the largest Monte Carlo error of a PIP. [default: 0.01]"),
    ] = None,
    max_draws: Annotated[
        int | None,
        sampler_option(metavar="N", help="adaptive: the cap on each chain's draws. [default: 100000]"),
    ] = None,
    swaps: Annotated[
        int | None,
        sampler_option(metavar="N", help="baragatti: features swapped by a proposal. [default: 5]"),
    ] = None,
    steps: Annotated[
        int | None, sampler_option(metavar="N", help="baragatti: proposals in an iteration. [default: 500]")
    ] = None,
) -> "Sampler":
    from dataclasses import fields

    from fastbvs.model.samplers import Adaptive, Baragatti, Lee

    kind: Any = {"adaptive": Adaptive, "baragatti": Baragatti, "lee": Lee}[sampler]
    given = {"precision": precision, "max_draws": max_draws, "swaps": swaps, "steps": steps}
    given = {name: value for name, value in given.items() if value is not None}
    for name in given.keys() - {item.name for item in fields(kind)}:
        raise InputError(f"--{name.replace('_', '-')} does not apply to --sampler {sampler}; leave it out.")
    return kind(**given)
