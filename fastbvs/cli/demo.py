"""`fastbvs demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from fastbvs.cli import settings
from fastbvs.cli.terminal import shell_line
from fastbvs.errors import note


def demo(
    out: Annotated[Path, Option("--out", "-o", metavar="FOLDER", help="Folder for the results.")] = Path(
        "demo"
    ),
    samples: Annotated[int, Option(metavar="N", min=30, help="Training samples.")] = 497,
    features: Annotated[int, Option(metavar="N", min=10, help="Features.")] = 19384,
    seed: Annotated[int, Option(metavar="N", min=0, help="Of the data and of the run.")] = 1,
    workers: settings.Workers = None,
    force: Annotated[bool, Option("--force", help="Start again, and replace an earlier demo.")] = False,
    quiet: settings.Quiet = False,
) -> None:
    """Simulate studies of the paper's size, run `discover` on them, and set its genes beside the truth."""
    from fastbvs.discovery.from_tables import discover
    from fastbvs.studies.simulation import beside_truth, simulate_realistic

    data = simulate_realistic(samples, features, seed=seed)
    note(f"Simulated {len(data.group_effects)} studies, in which {len(data.coefficients)} features matter.")
    found = discover(
        data.X, data.y, data.groups, seed=seed, out=out, workers=workers, progress=not quiet, force=force
    )
    genes = beside_truth(found.trace.summary(), data, 10)
    print(genes.to_string(na_rep="-", float_format="{:.3f}".format), found.text(shell_line), sep="\n\n")
