"""`fastbvs validate`."""

import sys
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from fastbvs.cli import settings
from fastbvs.cli.fit import Top, search_options
from fastbvs.cli.help import sampler_option
from fastbvs.cli.inputs import data_options, option_group
from fastbvs.cli.predict import Undetermined, check_table
from fastbvs.errors import InputError
from fastbvs.report.words.flags import as_flags

if TYPE_CHECKING:
    from fastbvs.data import DataOptions
    from fastbvs.model.samplers import Sampler
    from fastbvs.prediction.stepwise import Stepwise


class Layout(StrEnum):
    TABLE = "table"
    TSV = "tsv"


class Score(StrEnum):
    LOG_LOSS = "log-loss"
    AUC = "auc"


def _size(text: str | None) -> int | None:
    if text not in (None, "auto") and not str(text).isdecimal():
        raise InputError(f"--signature-size is {text!r}; give a number of features, or auto.")
    return None if text is None or text == "auto" else int(text)


@option_group("data", data_options)
@option_group("model", settings.model_options)
@option_group("method", settings.sampler_options, omit=("precision", "max_draws"))
@option_group("search", search_options)
def validate(
    expression: Annotated[list[Path], Argument(help="Raw expression files, as for `fastbvs run`.")],
    data: "DataOptions",
    model: settings.ModelChoice,
    method: "Sampler",
    search: "Stepwise",
    folds: Annotated[
        str | None,
        Option(
            metavar="study|K",
            help="Leave out each study, or make K stratified folds. By default study, or 5 with one study.",
        ),
    ] = None,
    try_c: Annotated[
        list[str] | None,
        Option(metavar="C", help="A value of --c for inner folds to choose among. Repeatable."),
    ] = None,
    try_size: Annotated[
        list[str] | None, Option(metavar="D", help="Likewise a value of --size. Repeatable.")
    ] = None,
    inner_folds: Annotated[int, Option(metavar="K", help="Stratified folds for that choice.")] = 5,
    score: Annotated[
        Score, Option(help="What that choice rewards: probabilities, or ranking.")
    ] = Score.LOG_LOSS,
    signature: Annotated[
        Path | None, Option(metavar="FILE", help="Judge this signature on the samples, and fit nothing.")
    ] = None,
    signature_size: Annotated[
        str | None, Option(metavar="N|auto", help="Also cross-validate a signature of this size.")
    ] = None,
    one_sample: Annotated[
        bool | None,
        Option(
            "--one-sample/--panel",
            help="Also cross-validate a signature, as it scores a whole profile (the default) or a panel.",
        ),
    ] = None,
    top: Top = None,
    undetermined: Undetermined = None,
    chains: settings.Chains = 2,
    draws: Annotated[
        int | None,
        sampler_option(
            metavar="N", help="Draws for each chain. By default 1000, or for other samplers their own."
        ),
    ] = None,
    burn_in: settings.BurnIn = None,
    seed: settings.Seed = None,
    workers: settings.Workers = None,
    scheduler: settings.Scheduler = None,
    format: Annotated[Layout, Option(help="tsv holds the figures only.")] = Layout.TABLE,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Also write each sample's predictions.")
    ] = None,
    checks: Annotated[
        Path | None,
        Option(metavar="FILE", help="Also write the samples that repeat or whose outcome looks wrong."),
    ] = None,
    force: settings.Force = False,
) -> None:
    """Cross-validate the model average and the stepwise model, repeating every step in each fold.

    Or judge a finished signature on new samples: name it with --signature, or before the expression files.
    """
    from fastbvs.data import load_dataset, write_table
    from fastbvs.model.encoding import parse_setting
    from fastbvs.prediction import validation
    from fastbvs.prediction.metrics import Zone
    from fastbvs.prediction.signature import load_signature
    from fastbvs.report.words.validation import in_full
    from fastbvs.sampling.plan import Plan
    from fastbvs.trace.trace import open_trace

    if draws is None and method.stopping_rule:
        draws = validation.DRAWS
    with_signature = signature_size is not None or one_sample is not None
    scheme = validation.Scheme(
        folds=int(folds) if folds and folds.isdecimal() else folds,
        c=[parse_setting("c", text) for text in try_c or ()],
        size=[parse_setting("size", text) for text in try_size or ()],
        inner_folds=inner_folds,
        score=str(score),
        top=top,
        search=search,
        methods=(*validation.METHODS, "signature") if with_signature else validation.METHODS,
        signature_size=_size(signature_size),
        one_sample=one_sample is not False,
    )
    if scheme.size:  # which says whether the size is fixed
        model = replace(model, parts={"size": scheme.size[0]} | model.parts)
    plan = Plan(model.for_sampler(method), method, draws, burn_in, chains, seed)
    zone = Zone(*undetermined) if undetermined else None
    for table in (output, checks):
        check_table(table, expression, force)
    if output is not None and checks is not None and output.resolve() == checks.resolve():
        raise InputError(f"-o and --checks both name {output}. Give each its own file.")
    if signature is None and len(expression) > 1 and ".json" in expression[0].suffixes:
        signature, *expression = expression
    if signature is None:
        result = validation.validate(
            load_dataset(expression, data, training=True), plan, scheme, workers=workers, client=scheduler
        )
    elif scheme != validation.Scheme() or not model.is_default:
        raise InputError(
            "A finished signature is not fitted again. Leave out the options of models and folds."
        )
    else:
        beside = signature.with_name("run.h5")  # as in the folder of `discover`
        run = open_trace(beside) if beside.is_file() else None
        result = validation.validate_signature(load_signature(signature), expression, data, run)
    if format == Layout.TSV:
        write_table(result.metrics(zone), sys.stdout)
    else:
        print(as_flags(in_full(result, zone)))
    if output is not None:
        write_table(result.table(), output, force)
    if checks is not None:
        write_table(result.sample_checks(), checks, force)
