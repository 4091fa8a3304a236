"""Imports point one way, and importing the package is light."""

import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from itertools import combinations
from pathlib import Path

import pytest

import dynalloc as da

ROOT = Path(da.__file__).parent

# Each of these is imported in one direction only inside a function or for a type annotation.
DEFERRED_PAIRS = [
    {"dynalloc.plans.plan", "dynalloc.plans.plots"},  # Plan.plot
    {"dynalloc.plans.plan", "dynalloc.plans.storage"},  # Plan.save
]


def imports(root, deferred):
    """Return the modules under `root` that each one imports. With `deferred`, those in a function or an `if` count."""
    parts = {path: path.relative_to(root.parent).with_suffix("").parts for path in root.rglob("*.py")}
    names = {path: ".".join(part).removesuffix(".__init__") for path, part in parts.items()}
    graph = {name: set() for name in names.values()}
    for path, name in names.items():
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in ast.walk(tree) if deferred else tree.body:
            found = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), ".".join(parts[path][:-1]))
                found = [full if (full := f"{base}.{alias.name}") in graph else base for alias in node.names]
            graph[name] |= set(found) & graph.keys() - {name}
    return graph


def pairs(graph):
    """Return each two modules that import each other."""
    return [{a, b} for a, b in combinations(sorted(graph), 2) if a in graph[b] and b in graph[a]]


def test_no_modules_load_one_another_in_a_circle():
    order = list(TopologicalSorter(imports(ROOT, deferred=False)).static_order())
    assert order.index("dynalloc.model.problem") < order.index("dynalloc.plans.plan") < order.index("dynalloc.solver")


def test_no_two_files_import_each_other():
    assert pairs(imports(ROOT, deferred=True)) == DEFERRED_PAIRS


def test_the_model_and_the_plans_know_nothing_of_what_is_built_on_them():
    graph = imports(ROOT, deferred=True)

    def folders_used_by(folder):
        return {used.split(".")[1] for name in graph if name.startswith(f"dynalloc.{folder}") for used in graph[name]}

    assert folders_used_by("model") == {"model"}
    assert folders_used_by("plans") == {"model", "plans", "support"}
    assert not folders_used_by("solver") & {"paper", "baselines", "history", "reading", "cli", "book"}
    assert "solver" not in folders_used_by("paper")


def test_a_hidden_circle_is_found(tmp_path):
    (root := tmp_path / "made_up").mkdir()
    (root / "a.py").write_text("def f():\n    from . import b\n")
    (root / "b.py").write_text("if TYPE_CHECKING:\n    from .a import f\n")
    assert pairs(imports(root, deferred=True)) == [{"made_up.a", "made_up.b"}]
    assert pairs(imports(root, deferred=False)) == []
    with pytest.raises(CycleError):
        TopologicalSorter(imports(root, deferred=True)).prepare()


def test_importing_the_package_loads_no_heavy_library():
    script = "import sys, dynalloc; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "pandas" in loaded
    assert not loaded & {"numba", "matplotlib", "sympy", "papermill", "nbformat", "IPython", "scipy.optimize"}
