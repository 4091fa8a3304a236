"""What users wrote or saved with the release, commit cd12976, still works.

That commit made the fixtures that are read here. Never write them again.
"""

import pickle
import subprocess
import sys
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import dynalloc as da
from dynalloc.book import industries

FIXTURES = Path(__file__).parent / "fixtures"
LINES = (FIXTURES / "released_names.txt").read_text().splitlines()
NAMES = {module: names for module, *names in (line.split() for line in LINES if not line.startswith("#"))}
PLANS = ["plan_v1", "plan_v2"]


def python(*arguments):
    """Run a new interpreter, in which nothing is imported yet, and return what it prints."""
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def assert_holds_as_released(plan, name):
    with np.load(FIXTURES / "released_allocations.npz") as released:
        held = [plan.allocate(period, released["wealth"]) for period in range(1, plan.problem.horizon + 1)]
        np.testing.assert_allclose(held, released[name], rtol=1e-13, atol=1e-13)  # another machine's round-off


@pytest.mark.parametrize("path", NAMES)
def test_every_released_name_imports(path):
    module = import_module(path)
    assert all(attrgetter(name)(module) is not None for name in NAMES[path])


def test_an_old_path_is_the_new_module_and_no_copy():
    assert import_module("dynalloc.plots") is import_module("dynalloc.plans.plots")
    assert import_module("dynalloc.baselines.search").climb is da.baselines.mixes.climb
    assert da.objectives.Quadratic is da.Quadratic
    assert da.solution.Solution is da.Plan


def test_frontier_stays_the_function():
    script = """
import dynalloc, dynalloc.frontier
from dynalloc.frontier import Frontier, frontier
print(dynalloc.frontier is frontier and callable(frontier) and Frontier is dynalloc.Frontier)
"""
    assert python("-c", script).strip() == "True"


def test_the_old_paths_to_figures_load_matplotlib_only_when_asked():
    script = """
import sys, dynalloc, dynalloc.plan, dynalloc.storage
print(sorted({"matplotlib", "dynalloc.plots", "dynalloc.style", "dynalloc.reproduce"} & sys.modules.keys()))
import dynalloc.style
from dynalloc import plots
print(dynalloc.style.COLOURS[0], plots.plot_plan.__name__, "matplotlib" in sys.modules)
"""
    assert python("-c", script).splitlines() == ["[]", "#0072B2 plot_plan True"]


def test_reproduce_still_runs_as_a_module():
    assert "--cell-timeout" in python("-m", "dynalloc.reproduce", "--help")


@pytest.mark.parametrize("name", PLANS)
def test_a_saved_plan_holds_what_it_held(name, tmp_path):
    plan = da.load(FIXTURES / f"{name}.npz")
    assert_holds_as_released(plan, name)

    plan.save(tmp_path / "again.npz")
    again = da.load(tmp_path / "again.npz")
    assert_holds_as_released(again, name)
    assert again.summary().equals(plan.summary())


def test_a_pickle_made_by_the_release_loads():
    content = (FIXTURES / "released.pickle").read_bytes()
    assert b"dynalloc.frontier" in content and b"dynalloc.plans" not in content
    found = pickle.loads(content)

    for name in PLANS:
        assert_holds_as_released(found[name], name)
        assert found[name].summary().equals(da.load(FIXTURES / f"{name}.npz").summary())
    assert type(found["frontier"]) is da.Frontier and found["frontier"][0] is found["plan_v1"]
    assert found["goals"] == [
        da.value_at_risk(2.0, 0.9),
        da.Chance({3: 1.2}, method="cantelli"),
        da.PowerUtility(2).subject_to(da.MinMean({2: 1.1})),
    ]
    assert found["error"].periods == [2] and found["error"].limits == (da.MaxVariance(0.5),)


@pytest.mark.parametrize("goal", [da.VarianceCaps([0.01 * t for t in range(1, 11)]), da.MeanVariance(3.0)])
def test_the_gap_falls_as_the_square_of_a_plan_s_nodes_as_the_released_notebook_on_bounds_asserts(goal):
    problem = da.Problem(da.Scenarios.from_returns(industries(), riskless=0.03), horizon=10)
    plans = [da.solve(problem, goal, tolerance=each) for each in (1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7)]
    nodes = [np.mean(list(map(len, plan.policy.nodes[1:]))) for plan in plans]
    assert 1.7 < -np.polyfit(np.log(nodes), np.log([plan.gap for plan in plans]), 1)[0] < 2.4
