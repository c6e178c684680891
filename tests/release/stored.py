"""Compare what a release stored with what this version makes of it."""

import io
import json
import shlex
from pathlib import Path

import h5py
import pandas as pd
import pytest

FIXTURES = Path(__file__).parents[1] / "fixtures"
# What the stored draws alone decide. Verdicts, errors and selections may be corrected.
EXACT = {"count", "pip", "best_pip", "coefficient", "probability", "both", "beta", "intercept", "draws"}
EXACT |= {"probit", "lower", "upper", "prediction", "median_time"}
EXACT |= {f"probability[{level}]" for level in ("low", "middle", "high")}


def outputs_of(version):
    """The command that printed each file of the release's `outputs`."""
    return json.loads((FIXTURES / version / "commands.json").read_text("utf-8"))["outputs"]


def stored_draws(path):
    with h5py.File(path, swmr=True) as file:
        length = file["run/progress"][3:].min()
        datasets = [*file["posterior"].items(), *file["sample_stats"].items()]
        return {name: values[:, :length] for name, values in datasets if values.ndim > 1}


def check_fields(old, new, place):
    if isinstance(old, dict):
        assert set(old) <= set(new), place
        for key, value in old.items():
            if key in EXACT and isinstance(value, int | float | list):
                assert new[key] == pytest.approx(value, abs=1e-6, nan_ok=True), f"{place}.{key}"
            check_fields(value, new[key], f"{place}.{key}")
    elif isinstance(old, list):
        assert isinstance(new, list), place
        assert new or not old, place
        for before, after in zip(old, new, strict=False):
            check_fields(before, after, place)
    elif old is not None and new is not None:
        assert isinstance(new, str) == isinstance(old, str), place


def check_output(cli, name, command):
    result, released = cli(*shlex.split(command)), Path("outputs", name).read_text("utf-8")
    assert result.code == 0, result.err
    if name.endswith(".json"):
        old, new = json.loads(released), json.loads(result.out)
    else:
        tables = (pd.read_csv(io.StringIO(text), sep="\t", comment="#") for text in (released, result.out))
        old, new = (table.to_dict("records") for table in tables)
    check_fields(old, new, name)
