"""The modules of `fastbvs.data` can be read in an order in which none needs a later one."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import fastbvs.data


def import_graph(folder, package):
    """Every import counts, also one inside a function or under TYPE_CHECKING."""
    files = {
        ".".join([package, *path.relative_to(folder).with_suffix("").parts]).removesuffix(".__init__"): path
        for path in folder.rglob("*.py")
    }
    graph = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {module if module in files else node.module for module in inner}
    return graph


def test_the_package_has_no_import_circle():
    graph = import_graph(Path(fastbvs.data.__file__).parent, "fastbvs.data")
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("fastbvs.data.limits") < order.index("fastbvs.data.dataset")


def test_a_circle_through_a_function_would_be_found(tmp_path):
    (tmp_path / "a.py").write_text("from toy import b")
    (tmp_path / "b.py").write_text("def late():\n    from toy.a import thing")
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(tmp_path, "toy")).prepare()
