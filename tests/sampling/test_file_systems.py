"""File systems whose locks fail or hold on one node only, and writers on two nodes."""

import errno
import hashlib
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import h5py
import pytest

import fastbvs
from fastbvs import InputError
from fastbvs.io.hdf5 import open_hdf5
from fastbvs.trace import claim, writer

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(params=[errno.ENOLCK, errno.ENOSYS, None], ids=["ENOLCK", "ENOSYS", "local"])
def no_shared_locks(request, monkeypatch):
    def flock(*_):
        if request.param:
            raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(claim, "LEASE_SECONDS", 0.4)


@contextmanager
def on_another_node():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket, "gethostname", lambda: "another-node")
        yield


@pytest.fixture
def stalled(monkeypatch):
    """No writer renews its lease."""
    monkeypatch.setattr(os, "utime", lambda *_, **__: None)


def test_a_live_writer_keeps_others_out(no_shared_locks, quick, same_draws, tmp_path):
    path = tmp_path / "run.h5"
    quick(out=path, draws=20)
    before = path.read_bytes()
    with claim.sole_writer(path) as first:
        with pytest.raises(InputError, match="being written by another run"):
            quick(out=path, force=True)
        with on_another_node(), pytest.raises(InputError, match="being written by another run"):
            fastbvs.resume(path, draws=60)
        first.check()
    assert path.read_bytes() == before
    same_draws(fastbvs.resume(path, draws=60, progress=False), quick())
    assert os.listdir(tmp_path) == ["run.h5"]


def test_another_node_resumes_what_a_killed_writer_left(
    no_shared_locks, quick, same_draws, on_commit, tmp_path
):
    (folder := tmp_path / "live").mkdir()
    left = tmp_path / "killed"
    on_commit(lambda store: min(store.lengths) > 9 and (left.exists() or shutil.copytree(folder, left)))
    whole = quick(out=folder / "run.h5", draws=15)
    on_commit(lambda store: None)
    assert not fastbvs.open_trace(left / "run.h5").finished
    with on_another_node():
        same_draws(fastbvs.resume(left / "run.h5", progress=False), whole)
    assert os.listdir(left) == ["run.h5"]


@pytest.mark.parametrize("no_shared_locks", [errno.ENOSYS], indirect=True)
@pytest.mark.parametrize(
    "moment", ["before its draft", "in its draft", "at the rename", "after it", "in a run"]
)
def test_a_writer_taken_for_dead_harms_nothing(
    no_shared_locks, stalled, quick, same_draws, moment, monkeypatch, tmp_path
):
    path, written = tmp_path / "run.h5", []
    quick(out=path, draws=20)
    owner, name = {
        "before its draft": (writer.FileStore, "create"),
        "in its draft": (writer.FileStore, "_lay_out"),
        "at the rename": (os, "replace"),
        "after it": (writer, "_open_for_appending"),
        "in a run": (writer.FileStore, "commit"),
    }[moment]
    usual = getattr(owner, name)

    def overtaken(*arguments):
        monkeypatch.setattr(owner, name, usual)
        if moment == "in a run":  # HDF5 would share the open file with the second writer, as two nodes cannot
            os.replace(shutil.copy(path, tmp_path / "copy"), path)
        with on_another_node():
            fastbvs.resume(path, draws=60, progress=False)
        written.append(path.read_bytes())
        return usual(*arguments)

    monkeypatch.setattr(owner, name, overtaken)
    with pytest.raises(InputError, match=r"[Aa]nother run"):
        fastbvs.resume(path, draws=40, progress=False)
    assert [path.read_bytes()] == written
    same_draws(fastbvs.open_trace(path), quick())
    assert os.listdir(tmp_path) == ["run.h5"]


def test_a_live_writer_is_noticed_long_before_its_lease_would_end(tmp_path):
    with claim.sole_writer(tmp_path / "run.h5"):
        start = time.monotonic()
        with pytest.raises(InputError, match="another run"), claim.sole_writer(tmp_path / "run.h5"):
            pass
        assert time.monotonic() - start < claim.LEASE_SECONDS / 4


def test_a_writer_that_died_on_this_node_is_not_waited_for(tmp_path):
    path = tmp_path / "run.h5"
    code = "import os, sys, fastbvs.trace.claim as c\nwith c.sole_writer(sys.argv[1]): os._exit(0)"
    subprocess.run([sys.executable, "-c", code, path], check=True)
    assert claim.lease_file(path).exists()
    start = time.monotonic()
    with claim.sole_writer(path) as held:
        held.check()
    assert time.monotonic() - start < 2
    assert not os.listdir(tmp_path)


def test_a_lease_that_cannot_be_taken_over_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(claim, "LEASE_SECONDS", 0.1)
    lease = claim.lease_file(tmp_path / "run.h5")
    lease.touch()
    with pytest.raises(InputError, match=f"delete .*{lease.name}"), claim.sole_writer(tmp_path / "run.h5"):
        pass


def test_what_a_killed_writer_of_an_earlier_release_left_is_cleared_away(quick, same_draws, tmp_path):
    path = tmp_path / "run.h5"
    quick(out=path, draws=20)
    marker = f".fastbvs-{hashlib.sha256(b'run.h5').hexdigest()[:12]}.0123abcd-4242-89abcdef.writer"
    for name in (marker, ".run.h5.lock", ".run.h5.0123abcd.part"):
        (tmp_path / name).touch()
    same_draws(fastbvs.resume(path, draws=60, progress=False), quick())
    assert os.listdir(tmp_path) == ["run.h5"]


def test_reading_needs_no_lock_and_minds_no_other_reader(quick, tmp_path):
    path = tmp_path / "run.h5"
    quick(out=path)
    with path.open("rb") as stream:
        fcntl.flock(stream, fcntl.LOCK_EX)  # so HDF5's own call of flock would fail
        assert fastbvs.open_trace(path).draws("beta").shape[1] == 60
    with h5py.File(path):
        assert fastbvs.open_trace(path).draws("beta").shape[1] == 60


def test_a_reader_in_the_same_process_does_not_disturb_a_run(
    quick, same_draws, on_commit, monkeypatch, tmp_path
):
    def reopen(path):
        threading.Timer(0.05, open_hdf5(path).close).start()
        return usual(path)

    usual, seen = writer._open_for_appending, []
    monkeypatch.setattr(writer, "_open_for_appending", reopen)
    on_commit(lambda store: min(store.lengths) and seen.append(fastbvs.open_trace(store.path).n_draws))
    trace = quick(out=tmp_path / "run.h5", draws=3, burn_in=0)
    on_commit(lambda store: None)
    assert seen[-1] == 3
    same_draws(trace, quick(draws=3, burn_in=0))


def test_a_torn_view_of_a_live_run_is_not_just_called_damaged(quick, tmp_path):
    path = tmp_path / "run.h5"
    quick(out=path)
    os.truncate(path, 5000)
    with claim.sole_writer(path), pytest.raises(InputError, match="on another node, read it there"):
        fastbvs.open_trace(path)
