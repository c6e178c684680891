"""The tree itself: packaging, the direction of imports, and the public names."""

import ast
import configparser
import subprocess
import sys
from pathlib import Path

import fastbvs

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"errors", "phrases", "polarity", "version", "kernels"},
    {"model", "data"},
    {"diagnostics"},
    {"trace"},
    {"sampling"},
    {"analysis", "prediction"},
    {"studies", "report"},
    {"cli", "__main__", "__init__"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def test_every_package_is_in_the_wheel():
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    found = {
        ".".join(["fastbvs", *path.parent.relative_to(ROOT).parts]).replace("fastbvs.fastbvs", "fastbvs")
        for folder in ("fastbvs", "kernels")
        for path in (ROOT / folder).rglob("*.py")
    }
    assert set(config["options"]["packages"].split()) == found


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_left():
    for path in (ROOT / "fastbvs").rglob("*.py"):
        own = path.relative_to(ROOT).parts[1].removesuffix(".py")
        for top, *rest in imports(path):
            if top == "fastbvs" and rest[0] != own and own != "__main__":
                assert RANK[rest[0]] < RANK[own], f"{path} imports {rest[0]}"
    for path in (ROOT / "kernels").rglob("*.py"):
        assert not {top for top, *_ in imports(path)} & {"fastbvs", "pandas", "h5py"}, path


def test_help_lists_every_command_and_loads_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fastbvs", "--help"], capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numba", "numpy", "pandas", "h5py"}
    assert all(f"  {name} " in result.stdout for name in fastbvs.cli.COMMANDS)


def test_every_public_name_exists_and_is_documented():
    manual = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    for name in fastbvs.__all__:
        assert getattr(fastbvs, name).__doc__
        assert name in manual
