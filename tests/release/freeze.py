"""Write an example of every stored format that a release added.

PYTHONPATH=CHECKOUT python tests/release/freeze.py tests/fixtures/VERSION

Run it once for a release, with CHECKOUT at the released commit and `write_files` listing what that release
added. The folder must not exist.
"""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import fastbvs

COUNTS = "counts.tsv --samples samples.tsv --outcome outcome --group study"
NEW = "new.tsv --samples new_samples.tsv"
OUTCOMES = {
    "binary": "--outcome outcome",
    "survival": "--time time --event event",
    "continuous": "--outcome value --continuous",
    "ordered": "--outcome level --ordered low,middle,high",
}
RUN = "--model recommended --chains 2 --burn-in 60 --draws 60 --seed 1 --workers 1 --quiet"
DISCOVER = "discover expression.tsv --samples samples.tsv --max-draws 150 --seed 1 --workers 1 --quiet"
FOLDERS = {
    "finished": f"{DISCOVER} --outcome outcome --group study --group family --covariate age",
    "stopped-in-run": f"{DISCOVER} --time time --event event --group study",
    "stopped-in-folds": f"{DISCOVER} --time time --event event --group study",
}
KILLED_IN_FOLDS = """
import os, signal, sys
from fastbvs.cli import main
from fastbvs.discovery.folder import Folder
usual = Folder.keep_fold
def keep(folder, fold, result):
    usual(folder, fold, result)
    os.kill(os.getpid(), signal.SIGKILL)
Folder.keep_fold = keep
main(sys.argv[1:])
"""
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


def write_more_inputs():
    """Counts, and new samples of a known and a new study."""
    rng, values = np.random.default_rng(2), pd.read_csv("expression.tsv", sep="\t", index_col=0)
    sheet = pd.read_csv("samples.tsv", sep="\t", index_col=0)
    counts = rng.poisson(2 ** (values - 2) * rng.uniform(1, 3, values.shape[1]))
    pd.DataFrame(counts, values.index, values.columns).to_csv("counts.tsv", sep="\t")
    names = pd.Index([f"N{i:02}" for i in range(16)], name="sample")
    new = values.iloc[:, :16] + rng.normal(0, 0.3, (len(values), 16))
    new.round(2).set_axis(names, axis=1).to_csv("new.tsv", sep="\t")
    sheet[:16].set_axis(names).assign(study=["study0"] * 6 + ["new"] * 10).to_csv("new_samples.tsv", sep="\t")


def write_other_outcomes():
    """A time, a measurement and a level that follow G00 and G01, and a gene for each two transcripts."""
    rng, values = np.random.default_rng(3), pd.read_csv("expression.tsv", sep="\t", index_col=0)
    latent = (values.loc["G00"] - values.loc["G01"]).to_numpy() + 0.7 * rng.standard_normal(values.shape[1])
    time, end = 20 * np.exp(0.6 * latent), rng.uniform(10, 80, len(latent))
    columns = pd.DataFrame(
        {
            "time": np.minimum(time, end).round(1),
            "event": (time < end).astype(int),
            "value": (50 + 5 * latent).round(1),
            "level": np.array(["low", "middle", "high"])[np.digitize(latent, [-0.7, 0.7])],
        }
    )
    for name in ("samples.tsv", "new_samples.tsv"):
        sheet = pd.read_csv(name, sep="\t", index_col=0)
        sheet.join(columns[: len(sheet)].set_axis(sheet.index)).to_csv(name, sep="\t")


def python(*arguments, code=0):
    result = subprocess.run([sys.executable, *arguments], capture_output=True, encoding="utf-8")
    if result.returncode != code:
        raise RuntimeError(result.stderr)
    return result.stdout


def kill_at(iteration, command):
    python("-c", KILLED, str(iteration), *shlex.split(command), code=-9)


def run(command):
    return python("-m", "fastbvs", *shlex.split(command))


def write_files():
    write_more_inputs()
    write_other_outcomes()
    outputs = {}
    for kind, flags in OUTCOMES.items():
        data = f"expression.tsv --samples samples.tsv {flags} --group study --standardize within-group"
        kill_at(100, f"run {data} {RUN} -o {kind}.h5")
        run(f"signature {kind}.h5 --one-sample --size 3 -o {kind}.json")
        outputs[f"predict-{kind}-trace.tsv"] = f"predict {kind}.h5 expression.tsv --samples samples.tsv"
        outputs[f"predict-{kind}-signature.tsv"] = f"predict {kind}.json {NEW}"
    run(f"run {COUNTS} --counts {RUN} -o counts.h5")
    run("signature counts.h5 --one-sample --size 3 -o counts.json")
    run("signature survival.h5 --size 3 -o panel.json")
    run(f"prepare {COUNTS} --counts --by-gene genes.tsv --validation 0.2 -o prepared")
    run(f"{FOLDERS['finished']} -o finished")
    kill_at(150, f"{FOLDERS['stopped-in-run']} -o stopped-in-run")
    stopped = shlex.split(f"{FOLDERS['stopped-in-folds']} -o stopped-in-folds")
    python("-c", KILLED_IN_FOLDS, *stopped, code=-9)
    return outputs | {
        "predict-counts-signature.tsv": "predict counts.json counts.tsv --samples samples.tsv",
        "predict-counts-trace.tsv": "predict counts.h5 counts.tsv --samples samples.tsv",
        "predict-panel.tsv": "predict panel.json expression.tsv --samples samples.tsv",
        "predict-patients.tsv": "predict finished/signature.json expression.tsv --samples samples.tsv",
        "predict-new-patients.tsv": f"predict finished/signature.json {NEW}",
    }


def main(folder):
    print("Freezing", fastbvs.__file__)
    (folder / "outputs").mkdir(parents=True)
    os.chdir(folder)
    write_inputs()
    outputs = write_files()
    for left in Path().rglob(".*"):  # killed writers leave their markers, which name the host
        if left.name != ".discover.json":
            left.unlink()
    for name, command in outputs.items():
        Path("outputs", name).write_text(run(command), encoding="utf-8")
    Path("commands.json").write_text(json.dumps({"outputs": outputs}, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
