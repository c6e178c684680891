import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

import fastbvs
from fastbvs.cli import main
from fastbvs.studies.simulation import simulate_realistic
from tests.compile_ahead import compile_share

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    worker = getattr(session.config, "workerinput", {})
    if worker.get("workercount", 1) > 1:
        compile_share(worker["workerid"], Path(session.config.option.basetemp).parent)


def pytest_make_parametrize_id(val, argname):
    """Keep a file's bytes out of test names: archives hold the time, and all workers must collect alike."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets: $FASTBVS_DATA, or shared/data beside the checkout."""
    folder = Path(os.environ.get("FASTBVS_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public data sets are not here; set FASTBVS_DATA")
    return folder


@pytest.fixture
def cli(capsys):
    """Run a command in this process, and return its exit code, output and messages."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return run


@pytest.fixture(scope="session")
def study():
    """120 samples of 150 correlated features in three studies, three features of which matter."""
    return simulate_realistic(120, 150, true_features=3, effect=1.3, seed=3)


@pytest.fixture(scope="session")
def quick(study):
    """`fastbvs.sample` on `study`, short, seeded and of a fixed size unless told otherwise."""

    def run(**settings):
        data = {"X": study.X, "y": study.y, "groups": study.groups}
        defaults = {"draws": 60, "burn_in": 40, "chains": 2, "seed": 1, "progress": False}
        return fastbvs.sample(**data | defaults | {"model": fastbvs.Model()} | settings)

    return run


@pytest.fixture(scope="session")
def same_draws():
    def check(first, second):
        assert first.variables == second.variables
        for name in first.variables:
            np.testing.assert_array_equal(first.draws(name), second.draws(name))

    return check
