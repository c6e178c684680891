"""The folder of `discover`: what it was made from, which stages are done, and which files are its own."""

import hashlib
import json
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fastbvs.data import Dataset, create_output
from fastbvs.data.output import refuse_input
from fastbvs.data.preprocessing.storage import convert
from fastbvs.errors import InputError
from fastbvs.trace.claim import sole_writer
from fastbvs.trace.reader import TraceFile

FILES = ("run.h5", "genes.tsv", "markers.rnk", "signature.json", "validation.tsv", "report.html")
RUN, GENES, RANKING, SIGNATURE, VALIDATION, REPORT = FILES
SUSPECTS = "samples-to-check.tsv"  # only where there are any
RECORD = ".discover.json"
FORMAT, FORMAT_VERSION = "fastbvs discovery", 2
CONTENT = ("seed", "made_from", "signature_of", "folds", "digests")
STAGING = ".new"  # a folder within, where a job that starts again works until its results are whole
START_AGAIN = "Name another folder with -o, or start again with --force."


class Folder:
    """The record is replaced in one step after each stage, so that a stop at any moment loses one at most.

    made_from: the digest of the data, and every option that shapes a result.
    signature_of: the extent of the run when its signature was made.
    folds: the validation's finished folds, by name.
    digests: of each text file as it was written, so that a changed one is known to be the user's.
    """

    def __init__(self, path: Path, made_from: dict[str, Any], seed: int | None) -> None:
        self.path, self.made_from = path, json.loads(json.dumps(made_from))
        self.seed = new_seed() if seed is None else seed
        self.signature_of = ""
        self.folds: dict[str, dict[str, Any]] = {}
        self.digests: dict[str, list[str]] = {}
        self.resumed = (path / RECORD).exists()
        if self.resumed:
            self._load(seed)
        require_own(path, [path])
        self.save()

    def keep_fold(self, fold: str, result: dict[str, Any]) -> None:
        self.folds[fold] = result
        self.save()

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """A path to write, which then takes the place of the folder's own file of this name."""
        draft, target = self.path / f".draft-{name}", self.path / name
        try:
            draft.unlink(missing_ok=True)
            yield draft
            if target.exists() and file_digest(target) not in self.digests.get(name, ()):
                raise _stranger(target)
            # Old and new are both listed before the move, so that a stop in between leaves no stranger.
            self.digests[name] = [file_digest(path) for path in (target, draft) if path.exists()]
            self.save()
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def _content(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in CONTENT}

    def save(self) -> None:
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "checksum": _checksum(self._content())}
        with create_output(self.path / RECORD, force=True) as stream:
            json.dump(head | self._content(), stream)

    def _load(self, seed: int | None) -> None:
        content = _read_record(self.path)
        before = content["made_from"] | {"--seed": content["seed"]}
        now = self.made_from | {"--seed": content["seed"] if seed is None else seed}
        if before["data"] != now["data"]:
            raise InputError(
                f"{self.path} was made from other data: the values, samples, outcomes, groups or covariates "
                f"differ. {START_AGAIN}"
            )
        if changed := [name for name in now if before.get(name, now[name]) != now[name]]:
            changes = "; ".join(f"{name} was {before.get(name)} and is {now[name]}" for name in changed)
            raise InputError(f"{self.path} was made with other options: {changes}. {START_AGAIN}")
        vars(self).update(content, made_from=content["made_from"] | self.made_from)


def new_seed() -> int:
    return secrets.randbits(31)


def check_folder(path: Path, inputs: Sequence[str | Path | None]) -> None:
    """Refuse before any work a folder that could not be written."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Name a folder with -o.")
    for name in (*FILES, SUSPECTS):
        refuse_input(path / name, inputs)


def recorded(folder: Path) -> dict[str, Any]:
    """What the folder was made from; nothing if it is new."""
    return _read_record(folder)["made_from"] if (folder / RECORD).is_file() else {}


def _read_record(folder: Path) -> dict[str, Any]:
    try:
        stored = json.loads((folder / RECORD).read_bytes())
        newer = convert(stored["format_version"], int) > FORMAT_VERSION
        content = {} if newer else {name: stored[name] for name in CONTENT}
        if not newer and _checksum(content) != stored["checksum"]:
            raise ValueError("it was changed")
    except (KeyError, RecursionError, TypeError, ValueError) as error:
        raise InputError(
            f"{folder / RECORD} is damaged ({error}), so it is not known which files there are those of "
            "`discover`. Name another folder with -o."
        ) from None
    if newer:
        raise InputError(f"{folder} was made by a later fastbvs. Upgrade fastbvs.")
    return content


def require_own(path: Path, writers: Sequence[Path]) -> None:
    """Refuse a folder that has a file in the way which the records of the `writers` do not know."""
    records = [_read_record(writer) for writer in writers if (writer / RECORD).is_file()]
    for name in (*FILES, SUSPECTS):
        if (file := path / name).exists() and not any(_wrote(record, file) for record in records):
            raise _stranger(file)


def _wrote(record: dict[str, Any], file: Path) -> bool:
    if not file.is_file():
        return False
    if file.name != RUN:
        return file_digest(file) in record["digests"].get(file.name, ())
    try:  # a run grows as it is resumed, and so has no one digest
        header = TraceFile(file).header
    except InputError:
        return False
    return header.seed == record["seed"] and header.model.variable_size and bool(header.model.background)


def _stranger(file: Path) -> InputError:
    return InputError(
        f"{file} is not as `discover` wrote it, so it is never overwritten. Move it away, or name another "
        "folder with -o."
    )


@contextmanager
def open_folder(path: Path, made_from: dict[str, Any], seed: int | None, force: bool) -> Iterator[Folder]:
    """Create the folder or take it up again, and keep other runs out.

    With `force`, the work is done in `STAGING`, and replaces the earlier results only if the block ends well.
    """
    path.mkdir(parents=True, exist_ok=True)
    with sole_writer(path / RECORD):
        if not (force and (path / RECORD).exists()):
            yield Folder(path, made_from, seed)
            return
        staging = path / STAGING
        with sole_writer(path / RUN):
            require_own(path, [path, staging])
            staging.mkdir(exist_ok=True)
            try:
                folder = Folder(staging, made_from, seed)
            except InputError:  # an earlier attempt, with other data or options
                _discard(staging)
                folder = Folder(staging, made_from, seed)
            yield folder
            require_own(path, [path, staging])
            for name in (*FILES, SUSPECTS, RECORD):
                if (staging / name).exists():
                    (staging / name).replace(path / name)
                else:
                    (path / name).unlink(missing_ok=True)
        with suppress(OSError):  # it is not empty
            staging.rmdir()


def _discard(staging: Path) -> None:
    require_own(staging, [staging])
    for name in (*FILES, SUSPECTS, RECORD):
        (staging / name).unlink(missing_ok=True)


def data_digest(raw: Dataset, earlier: str | None = None) -> str:
    """Equal for equal data, whatever their files are called.

    On Windows, 0.2.0 took the digest of other line ends. Where `earlier` is that one, it stands.
    """
    digest = _digest_with(raw, "\n")
    return earlier if earlier and earlier != digest and earlier == _digest_with(raw, "\r\n") else digest


def _digest_with(raw: Dataset, line_end: str) -> str:
    outcome, other = raw.y, raw.other_outcome
    if other is not None:
        outcome = pd.DataFrame(other.arrays(), raw.raw.index).assign(kind=json.dumps(other.description()))
    design = pd.concat([outcome, raw.groups, raw.covariates], axis=1).to_csv(lineterminator=line_end)
    names = raw.raw.columns.tolist(), raw.labels, raw.groups is None, raw.preparation.fingerprint
    digest = hashlib.sha256(f"{names!r}{design}".encode())
    for values in raw.raw.to_numpy().T:
        digest.update(np.ascontiguousarray(values).data)
    return digest.hexdigest()


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
