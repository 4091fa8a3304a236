"""What a search keeps."""

import dynalloc as da
from dynalloc.solver.form.model import Model
from dynalloc.solver.passes.mesh import Mesh
from dynalloc.solver.passes.state import State
from dynalloc.solver.search.guess import guess
from dynalloc.solver.search.record import Record


def test_the_incumbent_is_kept_if_nodes_at_its_bends_break_a_limit(monkeypatch):
    problem = da.Problem(da.Scenarios([[1.3, 1.02], [0.85, 1.02]]), 3)
    model = Model(problem, da.VarianceCaps(10.0))
    start = guess(model)
    record = Record(model, lambda objective, bound: 0.0, misplaced=0.01)
    mesh = Mesh.around(model, start.mean, start.std)
    first, second = (State(mesh, start.point, 0 * start.point[:2], 1e-9, None, 0.01) for _ in "12")
    record.add(first)
    assert record.best is first and not first.sharp

    def break_a_limit():
        first.sharp, first.feasible = True, False

    monkeypatch.setattr(first, "add_bends", break_a_limit)
    second.feasible = False
    record.aim = lambda objective, bound: 1e9  # so the incumbent closes the gap, and gets its nodes
    record.finish(record.add(second))
    assert first.sharp and record.best.feasible and record.best.objective == first.objective and not record.done
