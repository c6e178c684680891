"""Write a trace file that is readable at every moment, whatever happens to the process.

The file gets its name only once it is complete enough to resume from, and while it is closed, as Windows
demands. From then on it is in HDF5's single-writer mode, which orders its writes so that a reader never
meets a half-made structure. HDF5's own locks are off, since `claim.py` does their job. A commit
appends draws, overwrites the older of two checkpoints, and only then updates `run/progress`, in one small
write. Readers trust nothing beyond what that record counts.
"""

import io
import json
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fastbvs.data.output import staged
from fastbvs.errors import InputError
from fastbvs.trace import layout
from fastbvs.trace.claim import Claim, busy
from fastbvs.trace.reader import read_blocks
from fastbvs.trace.source import MemoryStore, Source, Variables

CHUNK_BYTES = 2**17
SPARE_BYTES = 2**16  # for HDF5's own records, in one commit
REOPEN_SECONDS = 10.0


def _open_for_appending(path: Path) -> h5py.File:
    """Straight into single-writer mode: a kill on the way there from "r+" would leave it unreadable."""
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_libver_bounds(h5py.h5f.LIBVER_V110, h5py.h5f.LIBVER_V110)
    access.set_cache(0, 1, 0, 0.0)
    access.set_file_locking(False, False)
    flags, deadline = h5py.h5f.ACC_RDWR | h5py.h5f.ACC_SWMR_WRITE, time.monotonic() + REOPEN_SECONDS
    while True:
        try:
            return h5py.File(h5py.h5f.open(os.fsencode(path), flags, access))
        except OSError as error:  # another thread may have begun to read it as soon as it had its name
            if "already open for read" not in str(error) or time.monotonic() > deadline:
                raise
        time.sleep(0.01)


def _pack(checkpoint: dict[str, Any]) -> np.ndarray:
    stream = io.BytesIO()
    np.savez(stream, **checkpoint)
    return np.frombuffer(stream.getbuffer(), np.uint8)


class FileStore:
    """A run that is being written to a file. `close` it before its claim ends."""

    def __init__(self, claim: Claim, run: MemoryStore) -> None:
        """`run` describes the run, and holds no draws."""
        self.path, self.name, self._claim, self._run = claim.target, claim.name, claim, run
        self.header, self.design, self.variables = run.header, run.design, run.variables
        self.preparation, self.finished, self.lengths = run.preparation, False, [0] * run.header.chains
        self._pending: list[tuple[int, Variables]] = []
        self._slot = 0
        self._how_to_go_on = (
            f"It keeps its last checkpoint: make room, then run `fastbvs resume {self.name}`."
        )
        self._file: h5py.File = None

    def create(self, checkpoints: list[dict[str, np.ndarray]], force: bool, earlier: Source | None) -> None:
        """Make the file, with the draws of the `earlier` run that it continues.

        A file that its writer never closed cannot be opened for writing again, so resuming copies it.
        """
        with self._writing("Nothing was changed."), staged(Path(self.name), force) as draft:
            try:
                self._fill(draft, checkpoints, earlier)
            except BaseException:
                self._abandon()  # before the draft is removed
                raise
            made = draft.stat()
            self._claim.check()
        with self._writing(self._how_to_go_on):
            self._claim.check()
            self._file = _open_for_appending(self.path)
            if not os.path.samestat(made, os.fstat(self._file.id.get_vfd_handle())):
                self.close()
                raise busy(self.name)
            self._commit(checkpoints, False)

    def _fill(self, draft: Path, checkpoints: list[dict[str, np.ndarray]], earlier: Source | None) -> None:
        self._require_space(self._run.unit_columns[:, : len(self.design.y)].nbytes)
        # With no chunk cache, a failed write is reported at once and leaves nothing to write later.
        self._file = h5py.File(draft, "w", libver="v110", rdcc_nbytes=0, locking=False)
        self._lay_out(len(_pack(checkpoints[0])))
        if earlier:
            self._copy_draws(earlier)
        self._commit(checkpoints, False)
        self.close()

    def _copy_draws(self, earlier: Source) -> None:
        for chain, length in enumerate(earlier.lengths):
            for name in self.variables:
                start = 0
                for block in earlier.read(name, chain, range(length)):
                    self._write(name, chain, start, block)
                    start += len(block)
            self.lengths[chain] = length

    def _lay_out(self, checkpoint_bytes: int) -> None:
        file = self._file
        header, chains = self.header, self.header.chains
        file.attrs.update(format=layout.FORMAT, format_version=layout.FORMAT_VERSION, created=header.created)
        file.attrs["settings"] = json.dumps(header.to_dict())
        layout.write_data(file, self.design, self._run.unit_columns, self.preparation)
        labels = layout.axis_labels(self.design, header.model.capacity)
        longest = min(header.draws or 4096, 4096)
        for name, empty in self._run.example.items():
            where, axes = layout.VARIABLES[name]
            if where not in file:
                layout.add_axis(file.create_group(where), "chain", range(chains))
                layout.add_axis(file[where], "draw", [], maxshape=(None,), chunks=(max(longest, 64),))
            for axis in axes:
                if axis not in file[where]:
                    layout.add_axis(file[where], axis, labels[axis])
            shape = empty.shape[1:]
            rows = max(1, min(CHUNK_BYTES // (empty.itemsize * int(np.prod(shape))), max(longest, 64)))
            growth = {"maxshape": (chains, None, *shape), "chunks": (1, rows, *shape)}
            layout.add_dataset(
                file[where],
                name,
                ("chain", "draw", *axes),
                shape=(chains, 0, *shape),
                dtype=empty.dtype,
                **growth,
            )
        run = file.create_group("run")
        layout.add_dataset(run, "progress", ("entry",), data=np.zeros(layout.FIRST_CHAIN + chains, np.int64))
        blank = np.zeros((2, chains, checkpoint_bytes), np.uint8)
        layout.add_dataset(run, "checkpoint", ("copy", "checkpoint_chain", "byte"), data=blank)

    def append(self, chain: int, block: Variables) -> None:
        self._pending.append((chain, block))

    def commit(self, checkpoints: list[dict[str, np.ndarray]], finished: bool = False) -> None:
        """Make the appended draws durable, with the checkpoints that follow them."""
        with self._writing(self._how_to_go_on):
            self._claim.check()
            self._commit(checkpoints, finished)

    def _commit(self, checkpoints: list[dict[str, np.ndarray]], finished: bool) -> None:
        file = self._file
        pending, self._pending = self._pending, []
        self._require_space(sum(array.nbytes for _, block in pending for array in block.values()))
        for chain in range(self.header.chains):
            blocks = [block for owner, block in pending if owner == chain]
            if blocks:
                for name in self.variables:
                    self._write(
                        name, chain, self.lengths[chain], np.concatenate([block[name] for block in blocks])
                    )
                self.lengths[chain] += sum(len(block["selected"]) for block in blocks)
        self._slot = 1 - self._slot
        for chain, checkpoint in enumerate(checkpoints):
            file["run/checkpoint"][self._slot, chain] = _pack(checkpoint)
        self._sync()
        size = os.fstat(file.id.get_vfd_handle()).st_size if file.swmr_mode else 0  # closing may trim a draft
        file["run/progress"][:] = [finished, self._slot, size, *self.lengths]
        self._sync()
        self.finished = finished

    def _write(self, name: str, chain: int, start: int, block: np.ndarray) -> None:
        file = self._file
        dataset, stop = file[layout.variable_path(name)], start + len(block)
        if stop > dataset.shape[1]:
            dataset.resize(stop, axis=1)
            numbers = dataset.parent["draw"]
            known = len(numbers)
            if known < stop:
                numbers.resize(stop, axis=0)
                numbers[known:] = np.arange(known, stop)
        dataset[chain, start:stop] = block

    def _sync(self) -> None:
        self._file.flush()
        os.fsync(self._file.id.get_vfd_handle())

    def _require_space(self, size: int) -> None:
        """Stop before the disk is full where that can be foreseen, so that HDF5 need not fail."""
        usage = shutil.disk_usage(self.path.parent)
        if usage.total and usage.free < size + SPARE_BYTES:
            raise OSError(
                f"the disk is full ({usage.free / 1e6:.1f} MB free, {size / 1e6:.1f} MB more needed)"
            )

    @contextmanager
    def _writing(self, remedy: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            self._abandon()
            raise
        except (OSError, RuntimeError) as error:
            self._abandon()
            self._claim.check()  # a successor's clearing up makes writes fail too
            if isinstance(error, PermissionError):
                remedy = f"Close any program that has it open. {remedy}"
            code = getattr(error, "errno", None)
            reason = os.strerror(code) if code else error
            raise OSError(f"{self.name} cannot be written: {reason}. {remedy}") from None

    def _abandon(self) -> None:
        """Let go of the file as a killed process would. Closing it would flush half-made records."""
        file, self._file = self._file, None
        if file:
            with ExitStack() as stack, suppress(OSError, RuntimeError):
                os.dup2(stack.enter_context(open(os.devnull, "r+b")).fileno(), file.id.get_vfd_handle())
                file.close()

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()

    def read(self, name: str, chain: int, draws: range) -> Iterator[np.ndarray]:
        return read_blocks(self._file[layout.variable_path(name)], chain, draws)

    def columns(self, rows: np.ndarray) -> np.ndarray:
        return self._run.columns(rows)
