"""Imports point one way. Those inside functions and under TYPE_CHECKING count too."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import dynalloc as da
from dynalloc.plans import storage


def imports(root):
    """Return the modules under `root` that each one imports, with the whole solver as one module."""

    def merged(name):
        return f"{root.name}.solver" if name.split(".")[1:2] == ["solver"] else name

    parts = {path: path.relative_to(root.parent).with_suffix("").parts for path in root.rglob("*.py")}
    names = {path: ".".join(part).removesuffix(".__init__") for path, part in parts.items()}
    graph = {merged(name): set() for name in names.values()}
    for path, name in names.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            found = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), ".".join(parts[path][:-1]))
                found = [full if (full := f"{base}.{alias.name}") in graph else base for alias in node.names]
            graph[merged(name)] |= {merged(module) for module in found} & graph.keys() - {merged(name)}
    return graph


def test_no_modules_import_one_another_in_a_circle():
    order = list(TopologicalSorter(imports(Path(da.__file__).parent)).static_order())
    assert order.index("dynalloc.plans.plots") < order.index("dynalloc.plans.plan")


def test_a_hidden_circle_is_found(tmp_path):
    (root := tmp_path / "made_up").mkdir()
    (root / "a.py").write_text("def f():\n    from . import b\n")
    (root / "b.py").write_text("if TYPE_CHECKING:\n    from .a import f\n")
    with pytest.raises(CycleError):
        TopologicalSorter(imports(root)).prepare()


def test_storage_saves_what_it_loads(tmp_path):
    plan = storage.load(Path(__file__).parent / "fixtures" / "plan_v1.npz")
    storage.save(plan, tmp_path / "again.npz")
    again = storage.load(tmp_path / "again.npz")
    assert type(again) is da.Plan and again.summary().equals(plan.summary())
