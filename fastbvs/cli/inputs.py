"""The options that say how data are loaded, declared once for every command that reads them."""

import functools
import inspect
from collections.abc import Callable, Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context

from fastbvs import errors
from fastbvs.cli.help import file_option, preparation_option, sample_option

if TYPE_CHECKING:
    from fastbvs.data import DataOptions

Command = Callable[..., Any]


def _protect_files(values: Iterable[Any], output: Path | None) -> None:
    """Refuse an output that is also the file of an option."""
    if output is not None:
        from fastbvs.data.output import refuse_input

        items = (item for value in values for item in (value if isinstance(value, list) else [value]))
        refuse_input(output, [item for item in items if isinstance(item, Path)])


def option_group(name: str, builder: Command, *, omit: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Give a command the parameters of `builder` in place of its parameter `name`, which gets the result.

    Groups can be stacked. The parameters in `omit` are not offered, and keep their defaults.
    """
    shared = {key: value for key, value in inspect.signature(builder).parameters.items() if key not in omit}

    def decorate(command: Command) -> Command:
        own = inspect.signature(command).parameters
        if name not in own:
            raise TypeError(f"{command.__name__} has no parameter {name!r}")
        # Typer passes everything by keyword, and keyword-only parameters may mix required and optional ones.
        parameters = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for key in own
            for parameter in (shared.values() if key == name else [own[key]])
        ]

        @functools.wraps(command)
        def wrapper(**arguments: Any) -> Any:
            given = {key: arguments.pop(key) for key in shared if key in arguments}
            _protect_files(given.values(), arguments.get("output"))
            return command(**arguments, **{name: builder(**given)})

        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate


class Orientation(StrEnum):
    AUTO = "auto"
    FEATURES_IN_ROWS = "features-in-rows"
    SAMPLES_IN_ROWS = "samples-in-rows"


class Decimal(StrEnum):
    POINT = "point"
    COMMA = "comma"


class Duplicates(StrEnum):
    ERROR = "error"
    MEAN = "mean"
    FIRST = "first"


class Missing(StrEnum):
    ERROR = "error"
    DROP = "drop"
    IMPUTE = "impute"


class Standardize(StrEnum):
    WITHIN_GROUP = "within-group"


# For `omit`, in a command that only takes two classes.
OUTCOME_OPTIONS = ("time", "event", "continuous", "ordered")
# For `omit`, in a command that takes its preparation from a model.
RECIPE_OPTIONS = (
    "counts",
    "log2",
    "log_offset",
    "quantile",
    "missing",
    "min_level",
    "min_fraction",
    "min_sd",
    "most_variable",
    "standardize",
)


def data_options(
    context: Context,
    samples: Annotated[
        list[Path] | None,
        sample_option(
            metavar="SHEET",
            help="Sample sheet, patient sheet or CLS file: for all the files, or for each in turn.",
        ),
    ] = None,
    outcome: Annotated[
        list[str] | None,
        sample_option(metavar="COLUMN", help="Column of the outcome. Repeat it if studies differ."),
    ] = None,
    time: Annotated[
        list[str] | None,
        sample_option(metavar="COLUMN", help="Column of survival times, in place of --outcome."),
    ] = None,
    event: Annotated[
        list[str] | None,
        sample_option(metavar="COLUMN", help="Column that says whether each time ended in the event."),
    ] = None,
    continuous: Annotated[bool, sample_option("--continuous", help="The outcome is a measurement.")] = False,
    ordered: Annotated[
        str | None,
        sample_option(metavar="LEVELS", help="The outcome's levels, lowest first: low,middle,high. Or auto."),
    ] = None,
    positive: Annotated[
        list[str] | None,
        sample_option(metavar="LABEL", help="Label that counts as 1, or as the event. Repeatable."),
    ] = None,
    negative: Annotated[
        list[str] | None,
        sample_option(metavar="LABEL", help="Label that counts as 0; by default all others. Repeatable."),
    ] = None,
    rename: Annotated[
        list[str] | None,
        sample_option(metavar="OLD=NEW", help="Rename a label of the outcome, to merge several. Repeatable."),
    ] = None,
    group: Annotated[
        list[str] | None,
        sample_option(
            metavar="COLUMN", help="Column of a grouping. Repeatable. Several files are grouped by file."
        ),
    ] = None,
    no_group: Annotated[bool, sample_option("--no-group", help="Use no grouping, not even by file.")] = False,
    covariate: Annotated[
        list[str] | None,
        sample_option(metavar="COLUMN", help="Column that is always in the model. Repeatable."),
    ] = None,
    drop_incomplete: Annotated[
        bool, sample_option("--drop-incomplete", help="Leave out samples that lack a group or a covariate.")
    ] = False,
    checked: Annotated[
        list[str] | None,
        sample_option(
            metavar="SUBJECT",
            help=f"Take the data as they are in this respect: {', '.join(errors.CHECKS)}. Repeatable.",
        ),
    ] = None,
    features: Annotated[
        Path | None,
        file_option(metavar="FILE", help="Keep only the features in this list or expression file."),
    ] = None,
    by_gene: Annotated[
        list[Path] | None,
        file_option(
            metavar="ANNOTATION",
            help="Turn probes and other names into genes, by a platform's table or HGNC's. Repeatable.",
        ),
    ] = None,
    layer: Annotated[
        str | None,
        file_option(metavar="NAME", help="Layer of an .h5ad (or raw), assay of an R object, and the like."),
    ] = None,
    counts: Annotated[
        bool,
        preparation_option(
            "--counts", help="Take read counts to log2 CPM by TMM, and drop barely expressed genes."
        ),
    ] = False,
    log2: Annotated[bool, preparation_option("--log2", help="Take log2(x + offset).")] = False,
    log_offset: Annotated[float, preparation_option(help="The offset of --log2.")] = 1.0,
    quantile: Annotated[
        bool, preparation_option("--quantile", help="Normalise samples to their mean distribution.")
    ] = False,
    missing: Annotated[
        Missing,
        preparation_option(help="Missing values: stop, drop their features, or impute the group's median."),
    ] = Missing.ERROR,
    min_level: Annotated[
        float | None, preparation_option(help="Keep features expressed above this level.")
    ] = None,
    min_fraction: Annotated[
        float, preparation_option(help="Share of samples that must be above --min-level.")
    ] = 0.25,
    min_sd: Annotated[
        float | None,
        preparation_option(help="Keep features whose standard deviation within groups is above this."),
    ] = None,
    most_variable: Annotated[
        int | None, preparation_option(metavar="N", help="Keep the N most variable features.")
    ] = None,
    standardize: Annotated[
        Standardize | None,
        preparation_option(help="Turn each feature into z-scores within the first grouping."),
    ] = None,
    orientation: Annotated[
        Orientation, file_option(help="Which way round a plain table is.")
    ] = Orientation.AUTO,
    encoding: Annotated[
        str | None,
        file_option(metavar="NAME", help="Code page of files that are not Unicode, such as cp1251."),
    ] = None,
    decimal: Annotated[
        Decimal | None, file_option(help="The decimal mark, where a file leaves it open.")
    ] = None,
    duplicates: Annotated[
        Duplicates, file_option(help="What to do with a repeated feature id.")
    ] = Duplicates.ERROR,
) -> "DataOptions":
    from fastbvs.data import DataOptions, Recipe

    context.with_resource(errors.checked(*checked or ()))
    recipe = Recipe(
        counts=counts,
        log2=log2,
        log_offset=log_offset,
        quantile=quantile,
        missing=str(missing),
        min_level=min_level,
        min_fraction=min_fraction,
        min_sd=min_sd,
        most_variable=most_variable,
        standardize=str(standardize) if standardize else None,
    )
    return DataOptions(
        sheets=samples or (),
        outcomes=outcome or (),
        positive=positive or (),
        negative=negative or (),
        rename=rename or (),
        groups=group or (),
        ungrouped=no_group,
        covariates=covariate or (),
        drop_incomplete=drop_incomplete,
        features=features,
        orientation=str(orientation),
        encoding=encoding,
        decimal=str(decimal) if decimal else None,
        duplicates=str(duplicates),
        recipe=recipe,
        by_gene=by_gene or (),
        layer=layer,
        times=time or (),
        events=event or (),
        continuous=continuous,
        ordered=() if ordered is None else ordered,
    )
