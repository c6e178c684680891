"""Read a trace file: finished, interrupted, or still being written."""

import io
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import msgspec
import numpy as np

from fastbvs.data.preprocessing.transforms import as_run
from fastbvs.errors import InputError
from fastbvs.io.hdf5 import open_hdf5
from fastbvs.model.features import aligned_zeros, padded, pieces
from fastbvs.trace import layout
from fastbvs.trace.claim import busy, lease_file
from fastbvs.trace.source import Header

BLOCK_BYTES = 2**21
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CUT_SHORT = "is truncated: its end is missing."


def _faulty(path: Path, message: str) -> InputError:
    if lease_file(path).exists():
        message += " If its run is still going on another node, read it there: NFS may show it half written."
    return InputError(f"{message} Copy it again from where it was written.")


def _open(path: Path) -> h5py.File:
    if not path.is_file():
        raise InputError(f"{path} {'is a folder' if path.is_dir() else 'does not exist'}. Name a trace file.")
    with path.open("rb") as stream:
        start = stream.read(64)
    if not _SIGNATURE.startswith(start[:8]):
        raise InputError(
            f"{path} is not a fastbvs trace, nor any HDF5 file. Name the output of `fastbvs run`."
        )
    if not start:
        raise InputError(f"{path} is empty, so it is not a fastbvs trace.")
    if len(start) < 64:
        raise _faulty(path, f"{path} {_CUT_SHORT}")
    try:
        return open_hdf5(path)
    except OSError as error:
        if "truncated file" in str(error):
            raise _faulty(path, f"{path} {_CUT_SHORT}") from None
    return open_hdf5(path, swmr=True)  # a writer has it open, or was killed


class TraceFile:
    """A `Source` for the draws that were committed when it was made. It holds no file open between reads."""

    def __init__(self, path: str | Path) -> None:
        self.path, self.name = Path(path).absolute(), str(path)
        with self._guarded(), _open(Path(path)) as file:
            self._check_format(file)
            self.closed = not file.swmr_mode  # by its writer, so that any HDF5 reader opens it
            self.progress = file["run/progress"][:]
            # HDF5 does not notice that an unclosed file is short, and would read zeros past its end.
            if self.path.stat().st_size < self.progress[layout.FILE_BYTES]:
                raise _faulty(self.path, f"{path} {_CUT_SHORT}")
            self.header = Header.from_dict(json.loads(file.attrs["settings"]))
            self.design = layout.read_design(file)
            self.variables = [name for name in layout.VARIABLES if layout.variable_path(name) in file]
        self.finished = bool(self.progress[layout.FINISHED])
        self.lengths: list[int] = self.progress[layout.FIRST_CHAIN :].tolist()

    def _check_format(self, file: h5py.File) -> None:
        if str(file.attrs.get("format")) != layout.FORMAT:
            raise InputError(
                f"{self.name} is an HDF5 file, but not a fastbvs trace. Name the output of `fastbvs run`."
            )
        if (version := file.attrs["format_version"]) > layout.FORMAT_VERSION:
            raise InputError(
                f"{self.name} has the trace format {version}, from a newer fastbvs; this one reads up to "
                f"{layout.FORMAT_VERSION}. Upgrade fastbvs."
            )

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (InputError, PermissionError):
            raise
        except (OSError, KeyError, RuntimeError, ValueError, zipfile.BadZipFile) as error:
            raise _faulty(self.path, f"{self.name} is truncated or damaged ({error}).") from None

    @contextmanager
    def _opened(self) -> Iterator[h5py.File]:
        with self._guarded(), _open(self.path) as file:
            if file.attrs.get("created") != self.header.created:
                raise InputError(f"{self.name} now holds another run. Open it again.")
            yield file

    @property
    def preparation(self) -> dict[str, Any] | None:
        with self._opened() as file:
            return msgspec.json.decode(file["constant_data/preparation"][:].tobytes())

    def read(self, name: str, chain: int, draws: range) -> Iterator[np.ndarray]:
        with self._opened() as file:
            yield from read_blocks(file[layout.variable_path(name)], chain, draws)

    def columns(self, rows: np.ndarray) -> np.ndarray:
        with self._opened() as file:
            return file["constant_data/columns"][as_run(rows)]

    def padded_columns(self) -> np.ndarray:
        """All unit columns, as the kernels take them."""
        p, n = len(self.design.scaling.active), len(self.design.y)
        columns = aligned_zeros((p, padded(n)), np.float32)
        with self._opened() as file:
            for part in pieces(p, n // 16):
                columns[part, :n] = file["constant_data/columns"][part]
        if self.design.fingerprint(columns) != self.header.fingerprint:
            raise InputError(f"{self.name} is damaged: its data fail their checksum. Copy it again.")
        return columns

    def checkpoints(self) -> list[dict[str, np.ndarray]]:
        """Each chain's state after its last committed draw."""
        with self._opened() as file:
            stored = file["run/checkpoint"][self.progress[layout.SLOT]]
        with self._opened() as file:
            if not np.array_equal(file["run/progress"], self.progress):  # by a writer that leaves no marker
                raise busy(self.name)
            return [dict(np.load(io.BytesIO(row.tobytes()), allow_pickle=False)) for row in stored]


def read_blocks(dataset: h5py.Dataset, chain: int, draws: range) -> Iterator[np.ndarray]:
    """Thinning is done in memory, where it is much quicker than in HDF5."""
    if not draws:
        yield np.zeros((0, *dataset.shape[2:]), dataset.dtype)
    row_bytes = dataset.dtype.itemsize * int(np.prod(dataset.shape[2:]))
    count = max(1, BLOCK_BYTES // (row_bytes * draws.step))
    for start in range(0, len(draws), count):
        part = draws[start : start + count]
        yield dataset[chain, part[0] : part[-1] + 1][:: draws.step]
