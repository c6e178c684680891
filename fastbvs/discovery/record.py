"""The record that `discover` keeps in its folder, and how those of earlier formats become today's."""

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fastbvs.data import Dataset, create_output
from fastbvs.data.samples.resampling import deal_stratified
from fastbvs.data.samples.units import is_patient_like
from fastbvs.errors import CHECKS, InputError
from fastbvs.model.encoding import decode, encode
from fastbvs.outcomes import Forecast
from fastbvs.prediction.validation import folds, one_fold
from fastbvs.prediction.validation.folds import ALL_METHODS
from fastbvs.threads import long_pieces

RECORD = ".discover.json"
FORMAT, FORMAT_VERSION = "fastbvs discovery", 3
CHOSE_SCALES = "standardising was left to discover"  # a key of `made_from`
CHECKED = "checked"  # another
RUNS = "runs"  # and another
FEWER_METHODS = "ten genes, and no variants of the signature"  # and one that a folder of format 2 gets
_CONTENT = ("seed", "made_from", "signature_of", "folds", "digests")


@dataclass
class FolderRecord:
    """made_from: the digest of the data, and every option that shapes a result.
    signature_of: the extent of the run when its signature was made.
    folds: the validation's finished folds, by name.
    digests: of each text file as it was written, so that a changed one is known to be the user's.
    """

    seed: int
    made_from: dict[str, Any]
    signature_of: str = ""
    folds: dict[str, one_fold.Record] = field(default_factory=dict)
    digests: dict[str, list[str]] = field(default_factory=dict)

    def save(self, folder: Path) -> None:
        """In one step."""
        content = json.dumps(vars(self))
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "checksum": _checksum(content)}
        with create_output(folder / RECORD, force=True) as stream:
            stream.write(f"{json.dumps(head)[:-1]}, {content[1:]}")  # one object, without encoding it twice


def read_record(folder: Path, dataset: Dataset | None) -> FolderRecord | None:
    """None if the folder has none. Only the folds of format 1 need the `dataset`."""
    if not (folder / RECORD).is_file():
        return None
    try:
        stored = json.loads((folder / RECORD).read_bytes())
        version = stored["format_version"]
        if version > FORMAT_VERSION:
            raise InputError(f"{folder} was made by a later fastbvs. Upgrade fastbvs.")
        content = {name: stored[name] for name in _CONTENT}
        if _checksum(json.dumps(content)) != stored["checksum"]:
            raise ValueError("it was changed")
    except InputError:
        raise
    except (KeyError, RecursionError, TypeError, ValueError) as error:
        raise InputError(
            f"{folder / RECORD} is damaged ({error}), so it is not known which files there are those of "
            "`discover`. Name another folder with `out=`."
        ) from None
    record = FolderRecord(**content)
    if version < 2:
        _from_format_1(record, dataset)
    if version < 3:
        _from_format_2(record)
    return record


def _from_format_1(record: FolderRecord, dataset: Dataset | None) -> None:
    """Its folds took no notice of patients and copies, and its signature was a panel.

    A finished folder keeps that signature, and those of its folds that would be the same today.
    """
    made_from, finished = record.made_from, "report.html" in record.digests
    made_from["a signature for one sample"] = not finished
    if dataset is None:
        return
    if made_from["data"] == data_digest(dataset, "\r\n"):  # as it was taken on Windows
        made_from["data"] = data_digest(dataset)
    if not finished or made_from["data"] != data_digest(dataset):
        record.folds = {}
    elif made_from["--folds"] == "study":
        _mark_folds(record, folds.by_study(dataset, made_from["the limit on folds"]))
    else:
        strata = dataset.require_outcome().strata()
        _mark_folds(record, deal_stratified(strata, dataset.groups, made_from["--folds"], record.seed))
    if not finished or (dataset.groups is not None and is_patient_like(dataset.groups.iloc[:, 0])):
        del made_from["--folds"]


def _mark_folds(record: FolderRecord, held_out: dict[str, np.ndarray]) -> None:
    everyone = np.sort(np.concatenate(list(held_out.values())))
    for name, fold in record.folds.items():
        fold["rows"] = one_fold.Fold(name, held_out[name], np.setdiff1d(everyone, held_out[name])).digest


def _from_format_2(record: FolderRecord) -> None:
    """It named the options as flags, held bare probabilities for two classes, and took the data as they
    were."""
    old = record.made_from
    record.made_from = {
        key[2:].replace("-", "_"): value for key, value in old.items() if key.startswith("--")
    }
    record.made_from |= {
        "data": old["data"],
        "model": encode(decode(old["the recommended model"])),
        "one_sample": old["a signature for one sample"],
        CHOSE_SCALES: True,
        FEWER_METHODS: True,
        CHECKED: list(CHECKS),
    }
    for fold in record.folds.values():
        for method in ALL_METHODS:
            if isinstance(fold.get(method), list):
                fold[method] = one_fold.encode(Forecast.of_probabilities(np.array(fold[method])))


def data_digest(dataset: Dataset, line_end: str = "\n") -> str:
    """Equal for equal data, whatever their files are called."""
    outcome, column, labels = dataset.require_outcome(), dataset.y, dataset.labels
    if column is None:
        column = pd.DataFrame(outcome.arrays(), dataset.raw.index).assign(
            kind=json.dumps(outcome.description())
        )
        labels = None
    design = pd.concat([column, dataset.groups, dataset.covariates], axis=1).to_csv(lineterminator=line_end)
    names = dataset.raw.columns.tolist(), labels, dataset.groups is None, dataset.as_read.fingerprint
    digest = hashlib.sha256(f"{names!r}{design}".encode())
    rows = dataset.raw.to_numpy().T
    for part in long_pieces(*rows.shape):
        digest.update(np.ascontiguousarray(rows[part]).data)
    return digest.hexdigest()


def _checksum(content: str) -> str:
    return hashlib.sha256(content.encode()).hexdigest()
