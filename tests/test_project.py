"""The tree itself: packaging, the direction of imports, and the public names."""

import ast
import configparser
import os
import re
import shutil
import subprocess
import sys
import tomllib
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import fastbvs

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"blas", "errors", "lazy", "phrases", "ranking", "threads", "version", "kernels"},
    {"tables", "lone_values"},
    {"io"},
    {"outcomes"},
    {"model", "data"},
    {"diagnostics"},
    {"trace"},
    {"sampling"},
    {"analysis", "prediction"},
    {"studies", "report"},
    {"discovery"},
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


def test_every_dependency_has_a_floor_for_make_to_test_and_no_ceiling():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [project["optional-dependencies"][name] for name in ("anndata", "arviz", "dask")]
    needs = [need for group in (project["dependencies"], *extras) for need in group]
    assert [need for need in needs if not re.fullmatch(r"[a-z0-9-]+>=[0-9.]+", need)] == []
    floors = {name: tuple(map(int, floor.split("."))) for name, floor in (need.split(">=") for need in needs)}
    # The first releases that work beside NumPy 2, which their own metadata do not say.
    assert floors["h5py"] >= (3, 11)
    assert floors["pandas"] >= (2, 2, 2)
    assert floors["matplotlib"] >= (3, 8, 4)


def imports(text, own):
    """What the module `own` imports when it runs, as the parts of each name.

    A result's method may call the module that words it, which is not counted.
    """
    text = re.sub(r"(?m)^( +)from fastbvs\.report\.words\b.*$", r"\1pass", text)
    nodes = [ast.parse(text)]
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = (*own[: -node.level], *(node.module.split(".") if node.module else ()))
            yield from ((*start, alias.name) for alias in node.names)
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            nodes += ast.iter_child_nodes(node)


def test_imports_point_left():
    for name, path in sources().items():
        text, own = path.read_text(encoding="utf-8"), name[1]
        for top, *rest in imports(text.replace("if TYPE_CHECKING:", "if True:"), name):
            if own == "kernels":
                assert top not in ("pandas", "h5py"), path
            is_worded = name[1:3] == ("report", "words") and rest[:1] == ["discovery"]  # only for its types
            if top == "fastbvs" and rest[0] != own and own != "__main__" and not is_worded:
                assert RANK[rest[0]] < RANK[own], f"{path} imports {rest[0]}"


def sources():
    """Each module's file, by the parts of its name. A package's own module is its `__init__`."""
    return {
        ("fastbvs", *path.relative_to(ROOT).with_suffix("").parts[folder == "fastbvs" :]): path
        for folder in ("fastbvs", "kernels")
        for path in (ROOT / folder).rglob("*.py")
        if folder == "kernels" or path.relative_to(ROOT).parts[1] != "kernels"
    }


def circles(modules):
    """The circles of imports among the files and sub-folders of any one folder. `modules` has their text."""
    graphs = defaultdict(lambda: defaultdict(set))
    for own, text in modules.items():
        for wanted in imports(text, own):
            found = (
                name for end in (len(wanted), -1) for name in (wanted[:end], (*wanted[:end], "__init__"))
            )
            if (other := next((name for name in found if name in modules), own)) != own:
                depth = next(at for at, part in enumerate(own) if part != other[at])
                graphs[own[:depth]][own[depth]].add(other[depth])
    for folder, graph in graphs.items():
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            yield ".".join(folder), set(error.args[1])


def test_nothing_imports_in_a_circle():
    assert not list(circles({name: path.read_text(encoding="utf-8") for name, path in sources().items()}))


def test_a_circle_is_noticed_at_any_depth():
    modules = {("a", "b", "x", "one"): "from ..y.two import f", ("a", "b", "x", "three"): ""}
    assert not list(circles(modules | {("a", "b", "y", "two"): ""}))
    assert list(circles(modules | {("a", "b", "y", "two"): "from a.b.x import three"})) == [
        ("a.b", {"x", "y"})
    ]


def test_help_lists_every_command_and_loads_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fastbvs", "--help"], capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numba", "numpy", "pandas", "h5py"}
    assert all(f"│ {name} " in result.stdout for name in fastbvs.cli.COMMANDS)


def python(code, folder=ROOT):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    result = subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True)
    assert result.returncode == 0, result.stderr.decode()
    return result.stdout.decode().strip()


def test_the_import_is_light_and_reaches_every_documented_module():
    pages = " ".join(path.read_text("utf-8") for path in (ROOT / "docs").rglob("*.md"))
    documented = set(re.findall(r"from (fastbvs[.\w]*) import", pages))
    assert len(documented) > 5
    python(
        "import sys, fastbvs; assert not {'numpy', 'pandas', 'numba'} & set(sys.modules);"
        "assert not hasattr(fastbvs, 'nothing') and not hasattr(fastbvs.report, 'nothing');"
        + ";".join(sorted(documented, reverse=True))
    )


def test_a_clone_without_symbolic_links_finds_its_kernels(tmp_path):
    shutil.copytree(ROOT / "kernels", tmp_path / "kernels", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "fastbvs").mkdir()
    for path in (ROOT / "fastbvs").glob("*.py"):
        shutil.copy(path, tmp_path / "fastbvs")
    (tmp_path / "fastbvs" / "kernels").write_text("../kernels")
    found = python("import fastbvs.kernels.simd as it; print(it.__file__)", tmp_path)
    assert Path(found).samefile(tmp_path / "kernels" / "simd" / "__init__.py")


def test_every_public_name_exists_and_is_documented():
    manual = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    for name in fastbvs.__all__:
        assert getattr(fastbvs, name).__doc__
        assert name in manual


KIND_QUESTION = re.compile(
    r"(isinstance|issubclass)\(.*\b(Binary|Survival|Continuous|Ordered)\b"
    r"|\b(Binary|Survival|Continuous|Ordered)\.kind\b"
    r"|(outcome|like)\.kind *(==|!=|in |\])"
    r"""|["'](survival|continuous|binary)["'] *(==|!=)|(==|!=) *["'](survival|continuous|binary)["']"""
    r"|\b(if|not|and|or|else) [\w.]*\b(outcome|design|kind)\.labels\b(?![\[.)]| *(==|!=))"
)


def test_only_the_outcomes_and_one_table_of_the_report_know_the_kinds():
    for asked in ("isinstance(y, Outcome | Binary)", "if not design.labels:", "_MODELS[outcome.kind]"):
        assert KIND_QUESTION.search(asked)
    found = [
        f"{path.relative_to(ROOT)}: {line.strip()}"
        for name, path in sources().items()
        if name[1] != "outcomes" and name[1:] != ("report", "words", "kinds")
        for line in path.read_text(encoding="utf-8").splitlines()
        if KIND_QUESTION.search(line)
    ]
    assert found == []


def test_the_library_names_keywords_and_not_flags():
    """A whole command, in backticks, may have flags."""
    found = []
    for name, path in sources().items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if name[1] != "cli" else ():
            text = node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""
            if (
                re.search(r"(^|[ (`])--[a-z]", re.sub(r"`(fastbvs|plink|biom) [^`]*`?", "", text))
                and " " in text
            ):
                found.append(f"{path.relative_to(ROOT)}:{node.lineno}")
    assert found == []
