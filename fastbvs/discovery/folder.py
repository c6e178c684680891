"""The folder of `discover`: which files are its own, and how each is written and replaced."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from fastbvs.data import Dataset, write_table
from fastbvs.data.output import refuse_input
from fastbvs.discovery.record import CHECKED, RECORD, FolderRecord, read_record
from fastbvs.errors import InputError
from fastbvs.model.encoding import decode
from fastbvs.trace.claim import sole_writer
from fastbvs.trace.reader import TraceFile

FILES = ("run.h5", "genes.tsv", "markers.rnk", "signature.json", "validation.tsv", "report.html")
RUN, GENES, RANKING, SIGNATURE, VALIDATION, REPORT = FILES
SUSPECTS = "samples-to-check.tsv"  # only where there are any
STAGING = ".new"  # a folder within, where a job that starts again works until its results are whole
_START_AGAIN = "Name another folder with `out=`, or start again with `force=True`."


class Folder:
    """The record is saved after each stage, so that a stop at any moment loses one at most."""

    def __init__(self, path: Path, record: FolderRecord, resumed: bool = False) -> None:
        self.path, self.record, self.resumed = path, record, resumed
        self.save()

    def save(self) -> None:
        self.record.save(self.path)

    def keep_fold(self, fold: str, result: dict[str, Any]) -> None:
        self.record.folds[fold] = result
        self.save()

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """A path to write, which then takes the place of the folder's own file of this name."""
        draft, target = self.path / f".draft-{name}", self.path / name
        try:
            draft.unlink(missing_ok=True)
            yield draft
            _require_own([target], [self.record])
            # Old and new are both listed before the move, so that a stop in between leaves no stranger.
            self.record.digests[name] = [_digest(path) for path in (target, draft) if path.exists()]
            self.save()
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        with self.writing(name) as path:
            write_table(table, path)


def check_folder(path: Path, inputs: Sequence[str | Path | None]) -> None:
    """Refuse before any work a folder that could not be written."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Name a folder with `out=`.")
    for file in _results(path):
        refuse_input(file, inputs)


@contextmanager
def open_folder(
    path: Path, dataset: Dataset, wanted: FolderRecord, any_seed: bool, force: bool
) -> Iterator[Folder]:
    """Create the folder or take it up again, and keep other runs out.

    With `any_seed`, a folder keeps its own seed. With `force`, the work is done in `STAGING`, and replaces
    the earlier results only if the block ends well.
    """
    path.mkdir(parents=True, exist_ok=True)
    wanted.made_from = json.loads(json.dumps(wanted.made_from))
    with sole_writer(path / RECORD):
        earlier = read_record(path, dataset)
        if not (force and earlier):
            if earlier and (difference := _difference(earlier, wanted, any_seed)):
                raise InputError(f"{path} was made {difference}. {_START_AGAIN}")
            _require_own(_results(path), [earlier])
            yield _taken_up(path, earlier, wanted)
            return
        staging = path / STAGING
        with sole_writer(path / RUN):
            attempt = read_record(staging, dataset)
            _require_own(_results(path), [earlier, attempt])
            _require_own(_results(staging), [attempt])
            if attempt and _difference(attempt, wanted, any_seed):
                for file in _results(staging):
                    file.unlink(missing_ok=True)
                attempt = None
            staging.mkdir(exist_ok=True)
            folder = _taken_up(staging, attempt, wanted)
            yield folder
            _require_own(_results(path), [earlier, attempt, folder.record])
            for new in (*_results(staging), staging / RECORD):
                if new.exists():
                    new.replace(path / new.name)
                else:
                    (path / new.name).unlink(missing_ok=True)
        with suppress(OSError):  # it is not empty
            staging.rmdir()


def _taken_up(path: Path, earlier: FolderRecord | None, wanted: FolderRecord) -> Folder:
    if earlier is None:
        return Folder(path, wanted)
    earlier.made_from |= wanted.made_from
    return Folder(path, earlier, resumed=True)


def _difference(earlier: FolderRecord, wanted: FolderRecord, any_seed: bool) -> str:
    """Completes "it was made ...", or is "" if the job is the same."""
    before = earlier.made_from | {"seed": earlier.seed}
    now = wanted.made_from | {"seed": earlier.seed if any_seed else wanted.seed}
    if before["data"] != now["data"]:
        return "from other data: the values, samples, outcomes, groups or covariates differ"
    if before["model"] != now["model"]:
        return "with another model"
    changed = [name for name in now if name != CHECKED and before.get(name, now[name]) != now[name]]
    changes = "; ".join(f"`{name}=` was {before[name]} and is {now[name]}" for name in changed)
    return f"with other options: {changes}" if changes else ""


def _results(folder: Path) -> list[Path]:
    return [folder / name for name in (*FILES, SUSPECTS)]


def _require_own(files: Sequence[Path], records: Sequence[FolderRecord | None]) -> None:
    """Refuse a file in the way that none of the records knows."""
    for file in files:
        if file.exists() and not any(_wrote(record, file) for record in records if record):
            raise InputError(
                f"{file} is not as `discover` wrote it, so it is never overwritten. Move it away, or name "
                "another folder with `out=`."
            )


def _wrote(record: FolderRecord, file: Path) -> bool:
    if not file.is_file():
        return False
    if file.name != RUN:
        return _digest(file) in record.digests.get(file.name, ())
    try:  # a run grows as it is resumed, and so has no one digest
        header = TraceFile(file).header
    except InputError:
        return False
    run, model = header.model, decode(record.made_from["model"])
    alike = run.variable_size == model.variable_size and bool(run.background) == bool(model.background)
    return header.seed == record.seed and alike


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
