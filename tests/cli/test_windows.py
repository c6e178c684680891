"""The rules of Windows, imposed on this system, and terminals that cannot encode everything."""

import ast
import errno
import io
import os
import sys
from pathlib import Path

import psutil
import pytest

import fastbvs
from fastbvs.cli import main, terminal

DATA = "sim/train.tsv --samples sim/train_samples.tsv --outcome outcome --group study"
RUN = "--size 3 --chains 2 --draws 40 --burn-in 40 --seed 1 --workers 1"


@pytest.fixture
def windows(monkeypatch, tmp_path):
    """An open file cannot be renamed, replaced or removed, and what only Unix has is gone."""

    def refusing(usual):
        def call(*paths, **options):
            # filelock has code of its own for Windows, which closes a lease first and does not run here.
            held = {item.path for item in psutil.Process().open_files() if not item.path.endswith(".lease")}
            if busy := held.intersection(map(os.path.realpath, paths)):
                refused.extend(busy)
                raise PermissionError(errno.EACCES, "The file is in use by another process")
            return usual(*paths, **options)

        return call

    refused = []
    for name in ("replace", "rename", "link", "unlink", "remove"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.delattr(psutil.Process, "rlimit", raising=False)
    monkeypatch.chdir(tmp_path)
    return refused


def test_no_command_moves_a_file_that_is_open(windows, cli):
    Path("grid.toml").write_text("size = 3\nchains = 1\ndraws = 20\nburn_in = 20\nseed = [1, 2]\n")
    for command in (
        "simulate realistic --samples 60 --validation 10 --features 40 -o sim",
        f"prepare {DATA} -o prepared",
        f"run {DATA} {RUN} -o run.h5",
        f"run {DATA} {RUN} -o run.h5 --force",
        "resume run.h5 --draws 60",
        "export run.h5 -o features.tsv.gz",
        "fit run.h5 -o model.json",
        "predict model.json sim/validation.tsv -o calls.tsv",
        f"study {DATA} --grid grid.toml --workers 1 -o runs",
    ):
        assert (result := cli(*command.split())).code == 0, result.err
    assert not windows
    assert not list(Path().rglob(".*"))
    assert fastbvs.open_trace("run.h5").n_draws == 60


def test_a_trace_that_another_program_holds_is_kept(windows, quick):
    quick(out="run.h5")
    with open("run.h5", "rb"), pytest.raises(OSError, match=r"Close any program.*Nothing was changed"):
        fastbvs.resume("run.h5", draws=80)
    assert (os.listdir(), fastbvs.open_trace("run.h5").n_draws) == (["run.h5"], 60)


def test_a_failed_start_leaves_no_draft(windows, quick, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space left"):
        quick(out="run.h5")
    assert not os.listdir()


def test_no_text_file_is_left_to_the_encoding_of_the_system():
    for path in Path(fastbvs.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "attr", "") in ("read_text", "write_text"):
                assert "encoding" in {item.arg for item in node.keywords}, f"{path}:{node.lineno}"


def test_a_suggested_command_suits_the_shell(monkeypatch):
    words = ["fastbvs", "run", r"sim\train.tsv", r"my data\samples.tsv"]
    monkeypatch.setattr(sys, "platform", "win32")
    assert terminal.shell_line(words) == r'fastbvs run sim\train.tsv "my data\samples.tsv"'


@pytest.mark.parametrize("encoding", ["ascii", "cp437", "cp1252"])
def test_output_survives_any_encoding(quick, study, encoding, monkeypatch, tmp_path):
    def printed(*arguments):
        stream = io.TextIOWrapper(io.BytesIO(), encoding)
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as stop:
            patch.setattr(sys, "stdout", stream)
            main([str(argument) for argument in arguments])
        assert (stop.value.code, stream.encoding, stream.errors) == (0, encoding, "strict")
        return stream.buffer.getvalue()

    quick(X=study.X.add_prefix("TGFβ基"), out=(path := tmp_path / "run.h5"))
    text = printed("summary", path).decode(encoding)
    assert "2 chains × 60 draws".encode(encoding, "backslashreplace").decode(encoding) in text
    assert "TGF\\u03b2\\u57fa" in text
    assert b"\\u03b2" in printed("run", "--help")
    for command in ("summary", "export"):
        assert "\nTGFβ基" in printed(command, path, "--format", "tsv").decode("utf-8")
