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
from fastbvs.discovery.record import CHECKED, RECORD, RUNS, FolderRecord, read_record
from fastbvs.errors import InputError
from fastbvs.model.encoding import decode
from fastbvs.trace.claim import sole_writer
from fastbvs.trace.reader import TraceFile

FILES = ("run.h5", "genes.tsv", "markers.rnk", "signature.json", "validation.tsv", "report.html")
RUN, GENES, RANKING, SIGNATURE, VALIDATION, REPORT = FILES
SUSPECTS = "samples-to-check.tsv"  # only where there are any
PATHWAYS, HELD_OUT, FIGURES = "pathways.tsv", "held-out-predictions.tsv", "figures"
COMPARISON = "comparison.tsv"  # only with covariates or gene lists
STAGING = ".new"  # a folder within, where a job that starts again works until its results are whole
_START_AGAIN = "Name another folder with `out=`, or start again with `force=True`."


def run_names(count: int) -> list[str]:
    """Several classes have a run each."""
    return [RUN] if count == 1 else [f"run-{number}.h5" for number in range(1, count + 1)]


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
        draft, target = self.path / f".draft-{Path(name).name}", self.path / name
        try:
            draft.unlink(missing_ok=True)
            yield draft
            _require_own(self.path, [name], [self.record])
            # Old and new are both listed before the move, so that a stop in between leaves no stranger.
            self.record.digests[name] = [_digest(path) for path in (target, draft) if path.exists()]
            self.save()
            target.parent.mkdir(exist_ok=True)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        with self.writing(name) as path:
            write_table(table, path)

    def write_files(self, contents: dict[str, bytes]) -> None:
        for name, content in contents.items():
            with self.writing(name) as path:
                path.write_bytes(content)


def check_folder(path: Path, inputs: Sequence[str | Path | None]) -> None:
    """Refuse before any work a folder that could not be written."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Name a folder with `out=`.")
    for name in _results():
        refuse_input(path / name, inputs)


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
            _require_own(path, _results(earlier, wanted), [earlier])
            yield _taken_up(path, earlier, wanted)
            return
        staging = path / STAGING
        with sole_writer(path / RUN):
            attempt = read_record(staging, dataset)
            _require_own(path, _results(earlier), [earlier, attempt])
            _require_own(staging, _results(attempt), [attempt])
            if attempt and _difference(attempt, wanted, any_seed):
                for name in _results(attempt):
                    (staging / name).unlink(missing_ok=True)
                attempt = None
            staging.mkdir(exist_ok=True)
            folder = _taken_up(staging, attempt, wanted)
            yield folder
            names = _results(earlier, folder.record)
            _require_own(path, names, [earlier, attempt, folder.record])
            (path / FIGURES).mkdir(exist_ok=True)
            for name in (*names, RECORD):
                if (staging / name).exists():
                    (staging / name).replace(path / name)
                else:
                    (path / name).unlink(missing_ok=True)
        for left in (staging / FIGURES, staging):
            with suppress(OSError):  # it is not empty
                left.rmdir()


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


def _results(*records: FolderRecord | None) -> list[str]:
    """The names of a folder's results, with the figures that these records list."""
    listed = (Path(name) for record in records if record for name in record.digests)
    figures = {f"{FIGURES}/{path.name}" for path in listed if path.suffix == ".svg"}
    runs = max((record.made_from.get(RUNS, 1) for record in records if record), default=1)
    return [*FILES, *run_names(runs)[runs == 1 :], SUSPECTS, PATHWAYS, HELD_OUT, COMPARISON, *sorted(figures)]


def _require_own(folder: Path, names: Sequence[str], records: Sequence[FolderRecord | None]) -> None:
    """Refuse a file in the way that none of the records knows."""
    for name in names:
        if (folder / name).exists() and not any(_wrote(record, folder, name) for record in records if record):
            raise InputError(
                f"{folder / name} is not as `discover` wrote it, so it is never overwritten. Move it away, "
                "or name another folder with `out=`."
            )


def _wrote(record: FolderRecord, folder: Path, name: str) -> bool:
    file = folder / name
    if not file.is_file():
        return False
    if not name.endswith(".h5"):
        return _digest(file) in record.digests.get(name, ())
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
