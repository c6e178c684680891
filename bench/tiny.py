"""Run the benchmarks at a tiny size, to check that they still work: `python -m bench.tiny [SCRIPT ...]`.

Small simulated data stand in for the public sets, and a peer that is not installed is left out. The figures
mean nothing, so they are neither shown nor kept. A script shortens its own work with `common.sized`.
"""

import argparse
import io
import os
import runpy
import shlex
import sys
import tempfile
import traceback
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fastbvs.studies.simulation import simulate_realistic

BENCH = Path(__file__).parent
STAND_INS = (
    *("breast_er_3studies", "breast_er_affy_genefu", "breast_er_scanb", "breast_er_tcga_sites"),
    *("tb_active_vs_latent", "panel_tb_qpcr", "alon_colon", "crc_microbiome", "mice_albino"),
    *("surv_breast_3studies", "cont_mice_hdl", "ord_breast_grade", "multi_aml_subtypes"),
)
# The command lines that a script is given, if any.
ARGUMENTS = {
    "discover": ["paper memory glmnet --alone --rounds 1"],
    "experiments": ["table2", "table3"],
    "hard_priors": ["--draws 20 --chains 3"],
    "kills": ["--kills 1"],
    "markers": ["--shuffles 1"],
    "one_sample": ["breast_er_3studies external discover --peers"],
    "other_outcomes": ["ours glmnet --sets surv_breast_3studies cont_mice_hdl", "shuffled"],
    "outcome_speed": ["--seeds 1"],
    "planted": [
        "--sets 1 --scenarios 'sparse + module'",
        "--sets 1 --scenarios 'sparse + diffuse' --outcome weibull",
    ],
    "public_sets": ["mice_albino cont_mice_hdl"],
    "recommended": ["simulated mice_albino --seeds 1"],
    "release": [f"--checkout {shlex.quote(str(BENCH.parent))} --rounds 1"],
}


def scripts() -> list[str]:
    """Every module that has a main program, and every file of pytest benchmarks."""
    return [
        path.stem
        for path in sorted(BENCH.glob("*.py"))
        if path.stem != "tiny"
        and (path.stem.startswith("test_") or '__name__ == "__main__"' in path.read_text(encoding="utf-8"))
    ]


def write_stand_ins(folder: Path) -> None:
    """The same simulated samples under each name, with the kind of outcome that the name begins with."""
    data, rng = simulate_realistic(120, 60, true_features=2, effect=1.5, seed=3), np.random.default_rng(0)
    latent = data.X[data.coefficients.index] @ data.coefficients + data.intercept + rng.normal(size=120)
    outcomes = {
        "surv": {"time": np.exp(latent / 3), "event": rng.binomial(1, 0.7, 120)},
        "cont": {"outcome": latent, "sex": rng.choice(["female", "male"], 120)},
        "ord": {"outcome": pd.qcut(latent, 3, labels=False) + 1},
        "multi": {"outcome": pd.qcut(latent, 3, labels=list("abc"))},
    }
    for name in STAND_INS:
        (folder / name).mkdir(parents=True)
        columns = outcomes.get(name.partition("_")[0], {"outcome": data.y})
        data.groups.to_frame().assign(**columns).to_csv(folder / name / "samples.tsv", sep="\t")
        values = 35 - data.X if name == "panel_tb_qpcr" else data.X
        values.T.round(4).rename_axis("feature").to_csv(folder / name / "expression.tsv.gz", sep="\t")
    reference = pd.Series(0.5, data.X.columns, name="pip")
    reference.to_csv(folder / "breast_er_3studies" / "reference_pip.tsv", sep="\t")


def run(script: str) -> None:
    if script.startswith("test_"):
        if pytest.main(["-q", "--benchmark-disable", "-p", "no:cacheprovider", str(BENCH / f"{script}.py")]):
            raise SystemExit("pytest failed.")
        return
    for arguments in ARGUMENTS.get(script, [""]):
        sys.argv[1:] = shlex.split(arguments)
        runpy.run_module(f"bench.{script}", run_name="__main__")


def works(script: str) -> bool:
    """Run it in this process, which loads the samplers only once. Its output is shown if it fails."""
    output = io.StringIO()
    try:
        with redirect_stdout(output), redirect_stderr(output), warnings.catch_warnings():
            run(script)
    except (Exception, SystemExit):
        print(f"{script} FAILED\n{output.getvalue()}{traceback.format_exc()}", flush=True)
        return False
    print(f"{script} runs", flush=True)
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scripts", nargs="*", metavar="SCRIPT", help="by default all")
    asked = parser.parse_args().scripts or scripts()
    if unknown := set(asked) - set(scripts()):
        parser.error(f"there is no script {', '.join(unknown)}; choose among {', '.join(scripts())}")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["FASTBVS_BENCH_TINY"] = folder  # `common` reads it on import, here and in child processes
        write_stand_ins(Path(folder, "data"))
        failed = [script for script in asked if not works(script)]
    if failed:
        raise SystemExit(f"These benchmarks failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
