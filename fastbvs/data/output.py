"""Writing text files: whole or not at all, over another only if forced, and safe in a spreadsheet."""

import csv
import gzip
import io
import os
import secrets
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import msgspec
import numpy as np
import pandas as pd

from fastbvs.errors import InputError, visible
from fastbvs.io.opening import split_part
from fastbvs.io.text.labels import protect

_ROWS = 4096  # at a time, since as text a table takes ten times the memory


def refuse_input(
    output: Path, inputs: Iterable[str | Path | None], called: str = "one of the input files"
) -> None:
    """Not even `force` overwrites what a command reads."""
    if output.resolve() in {split_part(path)[0].resolve() for path in inputs if path}:
        raise InputError(f"{output} is {called}. Choose another name for the output.")


def check_output(path: str | Path, force: bool = False) -> None:
    """Raise now what `create_output` would raise, before the work is done."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    if path.is_file() and not force:
        raise InputError(f"{path} exists. Choose another name, or overwrite it with `force=True`.")
    if not path.parent.is_dir():
        raise InputError(
            f"{path} cannot be written: the folder {path.parent} does not exist. Create it first."
        )


@contextmanager
def create_output(path: str | Path, force: bool = False) -> Iterator[IO[str]]:
    """A UTF-8 stream that becomes `path` only if the block ends well. A name ending in .gz is compressed."""
    path = Path(path)
    check_output(path, force)
    if path.exists() and not path.is_file():  # a pipe or a device must be written to, not replaced
        with path.open("w", encoding="utf-8", newline="") as stream:
            yield stream
        return
    with staged(path, force) as draft, ExitStack() as stack:
        file: Any = stack.enter_context(draft.open("wb"))
        if path.suffix.lower() == ".gz":
            # With no name or time in the header, equal tables are equal files.
            file = stack.enter_context(gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0))
        yield stack.enter_context(io.TextIOWrapper(file, encoding="utf-8", newline=""))


@contextmanager
def staged(path: Path, force: bool) -> Iterator[Path]:
    """An empty file beside `path`, which takes its name in one step if the block ends well."""
    target = path.resolve()
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from None
    try:
        yield draft
        if not force:
            try:
                os.link(draft, target)  # unlike a rename, it fails if the name was taken meanwhile
                return
            except OSError:  # taken, or a file system without links
                check_output(path)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def as_data_stream(stream: IO[str]) -> None:
    """A table that standard output sends to a file or a pipe is UTF-8 like any other, to keep its names."""
    if stream is sys.stdout and isinstance(stream, io.TextIOWrapper) and not stream.isatty():
        stream.reconfigure(encoding="utf-8", errors=stream.errors)


def write_table(
    frame: pd.DataFrame, destination: str | Path | IO[str], force: bool = False, *, index: bool | None = None
) -> None:
    """Write TSV, with numbers in full, NA for what is missing, and no text that a spreadsheet would run.

    By default the index is written unless it is an unnamed one of integers.
    """
    if isinstance(destination, str | Path):
        with create_output(destination, force) as stream:
            write_table(frame, stream, index=index)
        return
    as_data_stream(destination)
    if index is None:
        index = any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index)
    labels = frame.index.to_frame(index=False) if index else pd.DataFrame(index=range(len(frame)))
    header = [name or "id" for name in frame.index.names] if index else []
    writer = csv.writer(destination, delimiter="\t", lineterminator="\n")
    writer.writerow(map(_cell, [*header, *frame.columns]))
    if index and frame.size and (frame.dtypes == np.float64).all():
        # A matrix has millions of numbers, none of which needs a look for quotes or formulas.
        start = csv.writer(destination, delimiter="\t", lineterminator="")
        for names, row in zip(labels.itertuples(index=False, name=None), frame.to_numpy(), strict=True):
            start.writerow([*map(_cell, names), ""])
            destination.write("\t".join(map(repr, row.tolist())).replace("nan", "NA") + "\n")
    else:
        columns = [column for table in (labels, frame) for _, column in table.items()]
        for first in range(0, len(frame), _ROWS):
            some = (_cells(column.iloc[first : first + _ROWS]) for column in columns)
            writer.writerows(zip(*some, strict=True))


def _cells(column: pd.Series) -> list[str]:
    """A column of one kind of number needs no look at each cell's type."""
    if column.dtype == np.float64 and len(column) and not np.isinf(column).any():
        # This is ten times as quick as `str`.
        return msgspec.json.encode(column.tolist()).decode()[1:-1].replace("null", "NA").split(",")
    if column.dtype in (np.float64, np.int64, np.bool_):
        return ["NA" if text == "nan" else text for text in map(str, column.tolist())]
    return list(map(_cell, column))


def _cell(value: object) -> str:
    if isinstance(value, str) and value.isprintable():
        return protect(value)
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "NA"
    if isinstance(value, int | float | np.number):
        return str(value)
    return protect(visible(" ".join(str(value).replace("\t", " ").splitlines())))
