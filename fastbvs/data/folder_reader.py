"""The folder that `fastbvs prepare` writes, and how a table in it leads back to its preparation.

The first line of a table names its part and the fingerprint of its preparation. That is how a later run
finds the sheet and `preparation.json`, and why no table is prepared twice.
"""

import json
import re
from dataclasses import dataclass, replace
from pathlib import Path

from fastbvs.data.options import DataOptions
from fastbvs.data.preprocessing.preparation import Preparation
from fastbvs.errors import InputError
from fastbvs.io import limits
from fastbvs.io.expression_file import STAMP
from fastbvs.outcomes import Outcome, restore_outcome

PREPARATION_FILE = "preparation.json"
OUTCOME_COLUMN = "outcome"
PARTS = ("train", "validation")


@dataclass(frozen=True)
class Stored:
    sheet: Path
    preparation: Preparation
    groupings: list[str]
    outcome: Outcome | None  # with no samples; folders before format 4 leave out two classes

    def complete(self, options: DataOptions) -> DataOptions:
        """The options, with the kind of the folder's outcome if they name its column and no kind."""
        plain = not (options.names_a_kind or options.positive or options.negative)
        if self.outcome is None or not plain or list(options.outcomes) != [OUTCOME_COLUMN]:
            return options
        return replace(options, **self.outcome.sheet_options())


def table_path(folder: Path, part: str) -> Path:
    return folder / f"{part}.tsv.gz"


def sheet_path(folder: Path, part: str) -> Path:
    return folder / f"{part}_samples.tsv"


def stamp(part: str, preparation: Preparation) -> str:
    return f"{STAMP} {part} {preparation.fingerprint or 'unchanged'}"


def find_stored(table: Path, first_line: str, alone: bool) -> Stored:
    path = table.parent / PREPARATION_FILE
    stamped = re.fullmatch(rf"{STAMP} ({'|'.join(PARTS)}) \w+", first_line)
    if not stamped:
        raise InputError(
            f"{table}: the first line, which `fastbvs prepare` wrote, is damaged. Prepare it again."
        )
    try:
        limits.check_limit(path, path.stat().st_size, limits.MAX_BYTES, "bytes")
        limits.check_json(path, content := path.read_bytes())
        document = json.loads(content)
        preparation = Preparation.from_dict(document)
        groupings = [str(name) for name in document.get("groupings", [])]
        outcome = restore_outcome(document["outcome"]) if "outcome" in document else None
    except FileNotFoundError:
        raise InputError(
            f"{table} was written by `fastbvs prepare`, but {PREPARATION_FILE} is not beside it. Keep the "
            "files of that folder together."
        ) from None
    except (KeyError, TypeError, AttributeError, RecursionError, ValueError) as error:
        raise InputError(f"{path} cannot be used: {error}") from None
    if stamp(stamped[1], preparation) != first_line:
        raise InputError(f"{table} was not made by the preparation in {path}. Run `fastbvs prepare` again.")
    if not alone and preparation.fingerprint:
        raise InputError(f"{table} is already prepared, so it cannot be merged. Merge the raw files instead.")
    return Stored(sheet_path(table.parent, stamped[1]), preparation, groupings if alone else [], outcome)
