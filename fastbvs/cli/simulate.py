"""`fastbvs simulate`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from fastbvs.cli import settings
from fastbvs.cli.terminal import shell_line
from fastbvs.errors import InputError, note


class Generator(StrEnum):
    PAPER = "paper"
    REALISTIC = "realistic"


def _count(help: str) -> Any:
    return Option(metavar="N", help=help)


def simulate(
    generator: Annotated[Generator, Argument(help="That of the paper's section 4.3, or merged microarrays.")],
    out: Annotated[Path, Option("--out", "-o", metavar="FOLDER", help="Folder for the files.")],
    features: Annotated[int | None, _count("By default 1000 for paper, and 19384 for realistic.")] = None,
    effects: Annotated[
        str | None,
        Option(metavar="U", help="paper: U1 to U5, or one number a group, as in -2,0,2. [default: U1]"),
    ] = None,
    samples: Annotated[int | None, _count("realistic: training samples. [default: 497]")] = None,
    validation: Annotated[int | None, _count("realistic: validation samples. [default: 88]")] = None,
    studies: Annotated[int | None, _count("realistic: merged studies. [default: 3]")] = None,
    true_features: Annotated[int | None, _count("realistic: features with an effect. [default: 5]")] = None,
    strength: Annotated[
        float | None,
        Option(metavar="B", help="realistic: a true feature's effect per standard deviation. [default: 1]"),
    ] = None,
    seed: Annotated[int, _count("The same seed gives the same files.")] = 1,
    force: settings.Force = False,
) -> None:
    """Write simulated studies, with the truth behind them."""
    from fastbvs.model.checks import number
    from fastbvs.studies.simulation import simulate_paper, simulate_realistic, write_simulation

    realistic = {"samples": samples, "validation": validation, "studies": studies}
    realistic_only = realistic | {"true_features": true_features, "strength": strength}
    own, foreign = ({"effects": effects}, realistic_only)[:: 1 if generator == Generator.PAPER else -1]
    for name in (name for name, value in foreign.items() if value is not None):
        raise InputError(
            f"--{name.replace('_', '-')} does not apply to `simulate {generator}`; leave it out."
        )
    given: dict[str, Any] = {
        name: value for name, value in {**own, "features": features}.items() if value is not None
    }
    if generator == Generator.PAPER:
        if effects and not effects[0].isalpha():
            given["effects"] = effects.split(",")
        simulation = simulate_paper(**given, seed=seed)
    else:
        effect = number("--strength", given.pop("strength", 1.0))
        simulation = simulate_realistic(**{"validation": 88} | given, effect=effect, seed=seed)
    paths = write_simulation(simulation, out, force)
    print(*paths, sep="\n")
    command = shell_line(["fastbvs", "run", str(paths[0]), "--samples", str(paths[1])])
    note(f"Next: {command} --outcome outcome --group study -o run.h5")
