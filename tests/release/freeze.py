"""Write an example of every stored format, and the public interface, with whichever fastbvs is imported.

PYTHONPATH=CHECKOUT python tests/release/freeze.py tests/fixtures/VERSION

Run it once for a release, with CHECKOUT at the released commit. The folder must not exist.
"""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import interface
import numpy as np
import pandas as pd

import fastbvs

DATA = "expression.tsv --samples samples.tsv --outcome outcome"
RUN = f"run {DATA} --chains 2 --seed 1 --workers 1 --quiet"
SHORT = "--group study --burn-in 60 --draws 60"
# Each trace's options, and the iteration at which its writer is killed.
TRACES = {
    "adaptive": (f"{SHORT} --size 4", 80),
    "baragatti": (f"{SHORT} --size 4 --sampler baragatti --swaps 2 --steps 30", 80),
    "lee": (f"{SHORT} --size bernoulli:0.04 --max-size 8 --sampler lee", 80),
    "burn-in": ("--group study --size 4 --precision 0.05", 150),
    "covariates": (
        f"{SHORT} --size beta-binomial --max-size 8 --c hyper-g --variance half-cauchy "
        "--covariate age --covariate grade --standardize within-group",
        80,
    ),
    "many-levels": (f"{SHORT} --size 4 --group family", 80),
}
GRID = 'size = 3\nchains = 1\nburn_in = 40\ndraws = 40\nsampler = ["adaptive", "baragatti"]\nswaps = 1\n'
STUDY = f"study {DATA} --group study --grid grid.toml -o runs --top 2 --workers 1"
COMPARE = "compare --seeds 2 --effects U1 --method lee --iterations 40 --features 8 --workers 1"
WRITERS = [
    f"prepare {DATA} --group study --standardize within-group --validation 0.2 -o prepared",
    "run prepared/train.tsv.gz --outcome outcome --size 4 --chains 2 --draws 60 --seed 1 -o finished.h5",
    "fit finished.h5 --top 2 -o model.json",
    "simulate paper --features 6 -o simulated",
]
EXPORTS = ("features", "genes", "pairs", "models", "sizes", "draws")
TABLES = {
    "summary": "summary covariates.h5 --annotation genes.tsv",
    "stability": "stability adaptive.h5 baragatti.h5 --top 3",
    "summary-fixed-size": "summary baragatti.h5 --top 5",
    "export-clusters": "export baragatti.h5 --table clusters",
    "study": STUDY,
    "compare": COMPARE,
    **{
        f"export-{table}": f"export covariates.h5 --table {table} --annotation genes.tsv --top 4"
        for table in EXPORTS
    },
}
OUTPUTS = {
    f"{name}.{form}": f"{command} --format {form}"
    for name, command in TABLES.items()
    for form in ("json", "tsv")
} | {
    "predict-model.tsv": "predict model.json prepared/validation.tsv.gz",
    "predict-trace.tsv": "predict covariates.h5 expression.tsv --samples samples.tsv",
    "validate.tsv": f"validate {DATA} {SHORT} --size 3 --chains 1 --seed 1 --workers 1 --format tsv",
}
KILLED = """
import os, re, signal, sys
from fastbvs.cli import main
from fastbvs.trace.writer import FileStore
import fastbvs.sampling.api
(driver,) = (module for name, module in sys.modules.items() if re.match(r"fastbvs\\..*driver", name))
driver.BLOCK_SECONDS, driver.COMMIT_SECONDS, usual = 1e-6, 0.0, FileStore.commit
def commit(store, checkpoints):
    usual(store, checkpoints)
    if checkpoints[0]["iteration"][0] >= int(sys.argv[1]):
        os.kill(os.getpid(), signal.SIGKILL)
FileStore.commit = commit
main(sys.argv[2:])
"""


def write_inputs():
    """72 samples of 64 features, of which G00 and G01 decide the outcome and G02 resembles G00."""
    rng, n, p = np.random.default_rng(1), 72, 64
    X = rng.standard_normal((n, p))
    X[:, 2] = 0.8 * X[:, 0] + 0.6 * X[:, 2]
    y = 2 * X[:, 0] - 2 * X[:, 1] + 0.4 * (np.arange(n) % 3 - 1) + rng.standard_normal(n) > 0
    samples = pd.Index([f"S{i:02}" for i in range(n)], name="sample")
    features = pd.Index([f"G{j:02}" for j in range(p)], name="feature")
    pd.DataFrame((8 + X.T).round(2), features, samples).to_csv("expression.tsv", sep="\t")
    sheet = {
        "outcome": y.astype(int),
        "study": [f"study{i % 3}" for i in range(n)],
        "family": [f"family{i // 2}" for i in range(n)],
        "age": rng.integers(30, 80, n),
        "grade": rng.choice(["low", "high"], n),
    }
    pd.DataFrame(sheet, samples).to_csv("samples.tsv", sep="\t")
    pd.DataFrame({"gene": [f"GENE{j // 2}" for j in range(p)]}, features).to_csv("genes.tsv", sep="\t")
    Path("grid.toml").write_text(GRID, encoding="utf-8")


def python(*arguments, code=0):
    result = subprocess.run([sys.executable, *arguments], capture_output=True, encoding="utf-8")
    if result.returncode != code:
        raise RuntimeError(result.stderr)
    return result.stdout


def write_json(name, document):
    """With a line for each entry of each part."""
    parts = (
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for part, entries in document.items()
    )
    Path(name).write_text("{" + ",\n".join(parts) + "}\n", encoding="utf-8")


def main(folder):
    print("Freezing", fastbvs.__file__)
    (folder / "outputs").mkdir(parents=True)
    os.chdir(folder)
    write_inputs()
    for name, (options, iteration) in TRACES.items():
        python("-c", KILLED, str(iteration), *shlex.split(f"{RUN} {options} -o {name}.h5"), code=-9)
    for left in Path().glob(".*"):  # what killed writers leave
        left.unlink()
    for command in WRITERS:
        python("-m", "fastbvs", *shlex.split(command))
    for name, command in OUTPUTS.items():
        Path("outputs", name).write_text(python("-m", "fastbvs", *shlex.split(command)), encoding="utf-8")
    write_json("commands.json", {"outputs": OUTPUTS})
    write_json("interface.json", interface.names() | {"commands": interface.commands()})


if __name__ == "__main__":
    main(Path(sys.argv[1]))
