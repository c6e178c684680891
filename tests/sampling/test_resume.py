"""Nothing is lost: extension, signals, kills, a failing disk, and other processes on the same file."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import fastbvs
from fastbvs import Adaptive, Baragatti, InputError
from fastbvs.trace import writer

ROOT = Path(__file__).parents[2]


def python(*arguments):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, cwd=ROOT)


@pytest.mark.parametrize("sampler", [Adaptive(), Baragatti(2, 30)], ids=str)
def test_an_extended_run_equals_a_longer_one(quick, same_draws, sampler, tmp_path):
    path = tmp_path / "run.h5"
    quick(sampler=sampler, draws=31, out=path)
    same_draws(fastbvs.resume(path, draws=90, progress=False), quick(sampler=sampler, draws=90))
    before = path.read_bytes()
    assert fastbvs.resume(path).n_draws == 90
    with pytest.raises(InputError, match="already has 90 draws"):
        fastbvs.resume(path, draws=50)
    assert path.read_bytes() == before
    assert [item.name for item in tmp_path.iterdir()] == ["run.h5"]


def test_a_run_is_extended_to_a_precision(quick, same_draws, tmp_path):
    quick(out=tmp_path / "run.h5")
    trace = fastbvs.resume(tmp_path / "run.h5", precision=0.02, progress=False)
    assert trace.diagnostics().converged
    assert trace.diagnostics().precision == 0.02
    same_draws(trace, quick(draws=trace.n_draws))


@pytest.fixture
def foreground():
    """A suite that a shell started in the background ignores Ctrl-C."""
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, usual)


@pytest.mark.parametrize("in_memory", [False, True])
def test_ctrl_c_keeps_the_draws(foreground, quick, same_draws, on_commit, in_memory, tmp_path):
    on_commit(lambda store: min(store.lengths) >= 10 and signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt) as stop:
        quick(out=None if in_memory else tmp_path / "run.h5")
    on_commit(lambda store: None)
    kept = stop.value.trace
    assert 10 <= kept.n_draws < 60
    assert not kept.finished
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    same_draws(kept, quick(draws=kept.n_draws))
    if not in_memory:
        same_draws(fastbvs.resume(tmp_path / "run.h5", progress=False), quick())


def test_killed_runs_resume_to_the_identical_trace(quick):
    for sampler in (Adaptive(), Baragatti()):
        quick(sampler=sampler, draws=1, burn_in=0)  # fill the compile cache
    result = python("-m", "bench.kills", "--kills", 4)
    assert result.returncode == 0, result.stderr
    assert "identical trace" in result.stdout


def test_another_process_can_read_a_live_run_but_not_write_it(quick, same_draws, on_commit, tmp_path):
    path, seen = tmp_path / "run.h5", {}

    def look(store):
        if (phase := min(store.lengths) > 25) not in seen:
            seen[phase] = python("-m", "fastbvs", "summary", path)
            if phase:
                seen["second"] = python("-m", "fastbvs", "resume", path)
                with pytest.raises(InputError, match="being written by another run"):
                    quick(out=path, force=True)

    on_commit(look)
    trace = quick(out=path)
    on_commit(lambda store: None)
    assert "still in burn-in" in seen[False].stdout
    assert "The run is not finished" in seen[True].stdout
    assert (seen["second"].returncode, "being written by another run" in seen["second"].stderr) == (2, True)
    same_draws(trace, quick())


def test_an_existing_file_is_kept_unless_forced(quick, tmp_path):
    path = tmp_path / "run.h5"
    path.write_text("precious")
    with pytest.raises(InputError, match="force=True"):
        quick(out=path)
    with pytest.raises(InputError, match="size"):
        quick(out=path, force=True, model=fastbvs.Model(500))
    assert path.read_text() == "precious"
    assert quick(out=path, force=True).n_draws == 60


LIMITED = """
import resource, sys, fastbvs
from fastbvs.sampling.run import driver
driver.BLOCK_SECONDS, driver.COMMIT_SECONDS = 0.02, 0
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
from fastbvs.cli import main
main(["resume", sys.argv[1], "--draws", "5000"])
"""


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on file size")
@pytest.mark.parametrize("limit", [100_000, 2_000_000])
def test_a_write_that_fails_loses_no_checkpoint(quick, same_draws, limit, tmp_path):
    path = tmp_path / "run.h5"
    quick(out=path)
    result = python("-c", LIMITED, path, limit)
    assert (result.returncode, "Traceback" in result.stderr) == (2, False), result.stderr
    assert "cannot be written" in result.stderr
    kept = fastbvs.open_trace(path).n_draws
    assert kept == 60 if limit < 10**6 else 60 < kept < 5000
    same_draws(fastbvs.resume(path, draws=5000, progress=False), quick(draws=5000))


def test_a_run_stops_before_the_disk_is_full(quick, same_draws, on_commit, monkeypatch, tmp_path):
    usage, path = writer.shutil.disk_usage(tmp_path), tmp_path / "run.h5"
    with monkeypatch.context() as full:
        on_commit(
            lambda store: (
                min(store.lengths) > 20
                and full.setattr("shutil.disk_usage", lambda _: usage._replace(free=9))
            )
        )
        with pytest.raises(OSError, match=r"disk is full.*fastbvs resume"):
            quick(out=path)
    on_commit(lambda store: None)
    assert 20 < fastbvs.open_trace(path).n_draws < 60
    same_draws(fastbvs.resume(path, progress=False), quick())
