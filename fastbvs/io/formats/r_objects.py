"""The objects of an R file that hold data: how each class is taken apart, and which object to read."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from scipy import sparse

from fastbvs.errors import InputError, note
from fastbvs.io import limits
from fastbvs.io.formats.r_parser import NULL, VECTORS, RValue, TooLong, parse
from fastbvs.io.opening import OpenFile
from fastbvs.io.text.labels import match_names, order_heading, suggestion
from fastbvs.phrases import listing

_MATRICES = frozenset({"dgCMatrix", "dgRMatrix", "dgTMatrix", "dgeMatrix"})  # of the package Matrix
_OUTCOME_COLUMNS = 3  # a Surv has two, or three with times of entry

_DEEPEST = 3  # lists within lists
_RIVAL = 0.1  # of the size of the largest table; a smaller matrix is a design or a result
_DAMAGE = (AttributeError, IndexError, TypeError, ValueError)
_AS_NUMBERS = 'Make it numeric in R, with mode(x) <- "numeric"'
_EXPORTS = {
    "character matrix": _AS_NUMBERS,
    "logical matrix": _AS_NUMBERS,
    "Seurat": "Save its matrix of counts and its meta.data together, with save()",
    "phyloseq": "Save its table of counts as a matrix and its sample data as a data frame, with save()",
    "MultiAssayExperiment": "Save one of its experiments, and its colData as a data frame",
}


class UnknownForm(ValueError):
    """A vector in a compact form (ALTREP) that only its own package can expand."""


@dataclass(frozen=True)
class Frame:
    """A data frame. Its row names are `rows` if they are text, and `numbers` if they are whole numbers.

    Such numbers may be Entrez ids, but may also be left from a larger table, so they are a last resort.
    """

    names: RValue = NULL
    columns: list[tuple[str, RValue]] = field(default_factory=list)

    @cached_property
    def rows(self) -> list[str]:
        return self.names.texts() if self.names.type == "STR" else []

    @cached_property
    def numbers(self) -> list[str]:
        numbers = self.names.texts() if self.names.type == "INT" else []
        return numbers if all(numbers) else []  # R stores plain 1:n as NA and n

    @property
    def cells(self) -> int:
        return sum(column.length or self.names.length for _, column in self.columns)

    def texts(self, path: Path) -> dict[str, list[str]]:
        limits.check_limit(path, self.cells, *limits.most_cells())
        texts: dict[str, list[str]] = {}
        for name, column in self.columns:
            texts.setdefault(name, column.texts())
            if "ordered" in column.classes:
                texts.setdefault(order_heading(name), replace(column, attributes={}).texts())
        return texts


@dataclass(frozen=True)
class Experiment:
    """Matrices of features × samples, the usual one first, and the tables that describe their two sides."""

    assays: dict[str, RValue]
    samples: Frame
    features: Frame


def as_frame(value: RValue) -> Frame | None:
    """A data frame of base R or of Bioconductor, or a matrix of outcomes.

    Columns that are lists or tables are left out, but a Surv called `os` gives `os.time` and `os.status`.
    """
    if outcomes := _outcome_columns(value):
        return Frame(value["dimnames"].members()[0], outcomes)
    if "data.frame" in value.classes:
        names, columns = value["row.names"], value.items()
    elif value["listData"] and value["nrows"]:
        names, columns = value["rownames"], value["listData"].items()
    elif value["varMetadata"]:
        return as_frame(value["data"])
    else:
        return None
    plain = []
    for name, column in columns:
        if column.type == "ALTREP":
            raise UnknownForm(f"its column {name!r} is stored as {column.content!r}")
        if is_vector(column) or "Rle" in column.classes:
            plain.append((name, column))
        else:
            plain += [(f"{name}.{part}", cells) for part, cells in _outcome_columns(column)]
    return Frame(names, plain)


def is_vector(value: RValue) -> bool:
    return value.type in VECTORS and shape_of(value)[1:] in ((), (1,))


def _outcome_columns(value: RValue) -> list[tuple[str, RValue]]:
    """The columns of a Surv, or of the matrix with a column `time` that glmnet takes in its place."""
    shape = shape_of(value) if value.is_numeric else ()
    if len(shape) != 2 or shape[1] > _OUTCOME_COLUMNS:
        return []
    names = [name for side in value["dimnames"].members()[1:] for name in side.texts()]
    if "Surv" not in value.classes and "time" not in names:
        return []

    def column(at: int) -> np.ndarray:
        return value.numbers().reshape(shape, order="F")[:, at]

    columns = [(name, RValue("REAL", partial(column, at), shape[0])) for at, name in enumerate(names)]
    if (kind := value["type"].texts()) not in ([], ["right"]):
        columns.append(("Surv type", RValue("STR", lambda: kind * shape[0], shape[0])))
    return columns


def as_experiment(value: RValue) -> Experiment | None:
    """Told by its slots and not by its class, so that every subclass, such as DESeqDataSet, is read too."""
    if value["assayData"]:  # ExpressionSet
        assays = sorted(value["assayData"].items(), key=lambda assay: assay[0] != "exprs")
        return _experiment(assays, value["phenoData"], value["featureData"], NULL)
    if value["assays"] and value["colData"]:  # SummarizedExperiment
        held, ranges = value["assays"], value["rowRanges"]
        held = held["data"] or held[".xData"].member(".->data") or held[".xData"].member("data")
        names = value["NAMES"] or ranges["partitioning"]["NAMES"] or ranges["ranges"]["NAMES"]
        features = (ranges or value)["elementMetadata"]
        return _experiment(held["listData"].items(), value["colData"], features, names)
    if {"DGEList", "EList", "EListRaw"} & set(value.classes):  # of edgeR and limma
        assays = [(name, matrix) for name, matrix in value.items() if name in ("counts", "E")]
        samples = value.member("samples") or value.member("targets")
        return _experiment(assays, samples, value.member("genes"), NULL)
    return None


def _experiment(
    assays: list[tuple[str, RValue]], samples: RValue, features: RValue, names: RValue
) -> Experiment:
    described = as_frame(features) or Frame()
    described = Frame(names if names.length else described.names, described.columns)
    return Experiment(dict(assays), as_frame(samples) or Frame(), described)


def shape_of(value: RValue) -> tuple[int, ...]:
    size = value["dim"] or value["Dim"]
    return tuple(map(int, size.numbers())) if size else ()


def is_matrix(value: RValue) -> bool:
    stored = value.is_numeric or not _MATRICES.isdisjoint(value.classes)
    return stored and len(shape_of(value)) == 2


def read_array(path: Path, value: RValue) -> tuple[np.ndarray, list[str], list[str]]:
    """A dense or sparse matrix, with the names of its rows and columns, which are empty if it has none."""
    shape = shape_of(value)
    limits.check_matrix(path, *shape)
    if value["i"] or value["j"]:
        # A side that lists no positions is compressed: `p` says where each of its rows or columns starts.
        places = tuple(
            value[slot].numbers().astype(int)
            if value[slot]
            else np.repeat(np.arange(size), np.diff(value["p"].numbers().astype(int)))
            for slot, size in zip("ij", shape, strict=True)
        )
        values = sparse.coo_array((value["x"].numbers(), places), shape).toarray()
    else:
        values = (value if value.is_numeric else value["x"]).numbers().reshape(shape, order="F")
    names = (value["dimnames"] or value["Dimnames"]).members() or [NULL, NULL]
    return values, names[0].texts(), names[1].texts()


@dataclass
class Workspace:
    """Under names such as `study$counts`. `fitted` are the tables inside other objects, such as models."""

    objects: list[RValue]
    tables: dict[str, RValue] = field(default_factory=dict)
    vectors: dict[str, RValue] = field(default_factory=dict)
    fitted: dict[str, RValue] = field(default_factory=dict)
    faults: list[Exception] = field(default_factory=list)

    def search(self, members: list[tuple[str, RValue]], depth: int, plain: bool = True) -> None:
        for name, value in members:
            try:
                # A matrix of one column is one sample if both of its sides have names.
                if is_vector(value) and not (is_matrix(value) and _has_names(value, all)):
                    if plain:
                        self.vectors[name] = value
                elif value.attributes and (is_matrix(value) or as_frame(value) or as_experiment(value)):
                    (self.tables if plain else self.fitted)[name] = value
                elif depth and (value.type == "VEC" or (value.type == "ENV" and not name)):
                    inner = [(f"{name}${key}" if name else key, member) for key, member in value.items()]
                    self.search(inner, depth - 1, plain and not (name and value.classes))
            except _DAMAGE as error:  # it matters only if nothing else can be read
                self.faults.append(error)

    def related(self, name: str, others: dict[str, RValue]) -> dict[str, RValue]:
        """Those of `others` that may describe the table `name`: all but those in another study's list."""
        studies = {
            list_of(other)
            for other, value in self.tables.items()
            if count_values(value) >= _RIVAL * count_values(self.tables[name])
            and (not as_frame(value) or own_name(other) == own_name(name))
        }
        foreign = tuple(study for study in studies if not name.startswith(study))
        return {key: value for key, value in others.items() if key != name and not key.startswith(foreign)}

    def require_tables(self, path: Path) -> None:
        if self.tables:
            return
        if self.faults:
            raise self.faults[0]
        found = list(dict.fromkeys(filter(None, map(_kind_of, self.objects))))
        remedy = next((_EXPORTS[kind] for kind in found if kind in _EXPORTS), "Save the data as one of these")
        others = f", but only {listing(found)}" if found else ""
        raise InputError(
            f"{path} holds no numeric matrix, data frame, ExpressionSet or SummarizedExperiment{others}. "
            f"{remedy}."
        )


def _kind_of(value: RValue) -> str:
    if value.classes or len(shape_of(value)) != 2:
        return "".join(value.classes[:1])
    return {"STR": "character matrix", "LGL": "logical matrix"}.get(value.type, "")


def _has_names(matrix: RValue, sides: Callable[[list[RValue]], bool]) -> bool:
    """Whether `any` or `all` of its sides have."""
    return sides((matrix["dimnames"] or matrix["Dimnames"]).members() or [NULL])


def _is_result(matrix: RValue) -> bool:
    """A design, or correlations or distances, which have the same names on both sides."""
    if len(set(shape_of(matrix))) > 1 or not _has_names(matrix, all):
        return bool(matrix["assign"])
    rows, columns = (matrix["dimnames"] or matrix["Dimnames"]).members()
    return rows.texts() == columns.texts()


def own_name(name: str) -> str:
    """`counts` of `study$counts`."""
    return name.rpartition("$")[2]


def list_of(name: str) -> str:
    """`study$` of `study$counts`."""
    return name[: name.rfind("$") + 1]


@contextmanager
def open_workspace(source: OpenFile) -> Iterator[Workspace]:
    objects = parse(source.path, source.content)
    workspace = Workspace([value for _, value in objects])
    workspace.search(objects, _DEEPEST)
    if unknown := [fault for fault in workspace.faults if isinstance(fault, UnknownForm)]:
        raise InputError(
            f"{source.path} has a table that only R can read: {unknown[0]}. Save it with `version = 2`."
        )
    if not workspace.tables or source.part in workspace.fitted:
        workspace.tables |= workspace.fitted
    try:
        yield workspace
    except InputError:
        raise
    except TooLong as error:
        raise InputError(f"{source.path} is past the limit of {error}. Save less of it.") from None
    except _DAMAGE as error:
        raise InputError(f"{source.path} holds a damaged R object ({error}). Save it again.") from None


def count_values(value: RValue) -> int:
    """How many numbers an object has, roughly."""
    with suppress(*_DAMAGE):
        if experiment := as_experiment(value):
            return max(map(count_values, experiment.assays.values()), default=0)
        if frame := as_frame(value):
            return sum(column.length for _, column in frame.columns if column.is_numeric)
        if is_matrix(value):
            rows, columns = shape_of(value)
            return rows * columns
    return 1


def likely_values(tables: dict[str, RValue]) -> list[str]:
    """The tables that could be the expression values.

    A table of samples has some numbers too, but far fewer. A bare matrix is never one, but it may be an
    outcome, a design or a result.
    """
    named = {
        name: value
        for name, value in tables.items()
        if not is_matrix(value) or (_has_names(value, any) and not _is_result(value) and not as_frame(value))
    }
    sizes = {name: min(count_values(value), limits.MAX_VALUES) for name, value in tables.items()}
    if not any(sizes[name] >= _RIVAL * max(sizes.values()) or not as_frame(named[name]) for name in named):
        named = tables
    largest = max(sizes[name] for name in named)
    return [
        name
        for name, value in named.items()
        if sizes[name] == largest or (sizes[name] >= _RIVAL * largest and not as_frame(value))
    ]


def choose(source: OpenFile, names: list[str], rivals: list[str]) -> str:
    path = source.path
    if source.part:
        (at,) = match_names([source.part], names)
        if at < 0:
            offer = suggestion(source.part, names) if any(names) else "It holds one; an assay takes `layer=`."
            raise InputError(f"{path} has no object {source.part!r}. {offer}")
        return names[at]
    if len(rivals) > 1:
        raise InputError(f"{path} holds {listing(rivals, 20)}. Name one, as in {path.name}#{rivals[0]}.")
    if others := [name for name in names if name != rivals[0]]:
        note(
            f"{path}: reading the object {rivals[0]!r}, not {listing(others)}. For another, give "
            f"{path.name}#NAME."
        )
    return rivals[0]
