"""The options that describe a model, a sampler and where it runs, declared once for every command."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import CallbackParam, Context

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


def _if_given(context: Context, parameter: CallbackParam, value: str) -> str | None:
    """None in place of an option's default, which is the paper's and must not override another --model."""
    source = context.get_parameter_source(parameter.name or "")
    return None if source and source.name == "DEFAULT" else value


def model_options(
    preset: Annotated[
        ModelName,
        model_option(
            "--model",
            help="paper: a fixed number of features, which ranks them. recommended: a variable size, a "
            "background and half-t group effects, which selects them. The options below change either.",
        ),
    ] = ModelName.PAPER,
    background: Annotated[
        bool,
        model_option("--background", help="Add a random effect for the small contributions of all features."),
    ] = False,
    size: Annotated[
        str | None,
        model_option(
            metavar="D",
            help="Features in the model: a number, bernoulli:PROBABILITY, or beta-binomial[:A,B]. "
            "By default 30, or a tenth of the samples if that is less.",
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
            callback=_if_given,
            help="Scale of the g-prior: a number, student-t[:DF,SCALE], effect-size[:SD], zellner-siow, "
            "or hyper-g[:A].",
        ),
    ] = "50",
    ridge: Annotated[float, model_option(metavar="LAMBDA", help="Added to the prior precision of β.")] = 0.0,
    variance: Annotated[
        str | None,
        model_option(
            metavar="PRIOR",
            callback=_if_given,
            help="Of the random effects: inverse-gamma[:SHAPE,SCALE], half-cauchy[:SCALE], "
            "half-t[:DF,SCALE], block-wishart[:DF,SCALE] or general-wishart[:DF,SCALE].",
        ),
    ] = "inverse-gamma:2,3",
    no_intercept: Annotated[
        bool, model_option("--no-intercept", help="The paper's model: no intercept, and uncentred features.")
    ] = False,
) -> "Model":
    from dataclasses import replace

    from fastbvs.data import read_feature_values
    from fastbvs.model.encoding import parse_setting
    from fastbvs.model.priors import Background, Bernoulli, BetaBinomial, Model

    if probabilities and size:
        raise InputError("--probabilities sets the prior of the size; leave out --size.")
    base = Model.recommended() if preset == ModelName.RECOMMENDED else Model()
    prior: Any = (
        Bernoulli(read_feature_values(probabilities))
        if probabilities
        else parse_setting("size", size)
        if size
        else base.size
    )
    if max_size is not None:
        if not isinstance(prior, Bernoulli | BetaBinomial):
            raise InputError("--max-size caps a variable size; add one, such as --size beta-binomial.")
        prior = replace(prior, max_size=max_size)
    return Model(
        size=prior,
        c=base.c if c is None else parse_setting("c", c),
        variance=base.variance if variance is None else parse_setting("variance", variance),
        intercept=not no_intercept,
        ridge=ridge,
        weights=read_feature_values(weights) if weights else None,
        background=base.background or (Background() if background else None),
    )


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
