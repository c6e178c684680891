"""`fastbvs prepare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from fastbvs.cli.inputs import data_options, option_group
from fastbvs.cli.terminal import shell_line
from fastbvs.errors import note

if TYPE_CHECKING:
    from fastbvs.data import DataOptions


@option_group("data", data_options)
def prepare(
    expression: Annotated[
        list[Path], Argument(help="Expression files, or GEO series to download: GSE2109, GSE1456-GPL96.")
    ],
    out: Annotated[Path, Option("--out", "-o", metavar="FOLDER", help="Folder for the prepared files.")],
    data: "DataOptions",
    validation: Annotated[
        float, Option(metavar="SHARE", help="Share of each class in each study to hold out, such as 0.15.")
    ] = 0.0,
    seed: Annotated[int, Option(help="Seed of the split.")] = 1,
    force: Annotated[bool, Option("--force", help="Overwrite the files of an earlier preparation.")] = False,
) -> None:
    """Merge, filter, normalise and split studies, ready for `run` and `predict`."""
    from fastbvs.data.folder_reader import PREPARATION_FILE, sheet_path, table_path
    from fastbvs.data.folder_writer import check_folder, prepare_files
    from fastbvs.io.download import resolve_inputs

    check_folder(out, force)
    parts = prepare_files(
        resolve_inputs(expression), data, out, validation=validation, seed=seed, force=force
    )
    for name, part in parts.items():
        counts = "" if part.outcome is None else f" ({part.outcome.words.counts})"
        print(f"{table_path(out, name)}: {len(part.X)} samples{counts}, {part.X.shape[1]} features")
        print(sheet_path(out, name))
    print(out / PREPARATION_FILE)
    command = ["fastbvs", "run", str(table_path(out, "train"))]
    outcome = parts["train"].outcome
    for column in ["outcome"] if outcome is None else outcome.sheet_columns():
        command += [f"--{column}", "COLUMN" if outcome is None else column]
    command += [word for name in data.covariates for word in ("--covariate", name)]
    note(f"Next: {shell_line(command)} -o run.h5")
