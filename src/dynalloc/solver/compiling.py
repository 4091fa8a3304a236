"""The first solve after installing compiles the kernels. Numba uses one core, so a second process takes half of them.

That process only fills the cache on disk. If it fails, this one compiles whatever it finds missing.
"""

from __future__ import annotations

import subprocess
import sys
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from numba.core import event

from ..objectives import Terms
from ..problem import Problem
from ..scenarios import Scenarios
from .hessian import value_hessian
from .model import Model
from .stage import solve_nodes
from .sweep import Stage, Sweep
from .threads import thread_count, workers


class _Helper(event.Listener):
    """Runs the second process while `solve_nodes` is being compiled, which it is not if it is in the cache."""

    process: subprocess.Popen[bytes] | None = None

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"] is solve_nodes:
            with suppress(OSError):
                quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
                self.process = subprocess.Popen([sys.executable, "-P", "-m", __name__], **quiet)

    def on_end(self, ended: event.Event) -> None:
        if ended.data["dispatcher"] is solve_nodes and self.process and not sys.exception():
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(30)


class _Unsolved(Sweep):
    """A sweep that holds the reference, and so calls every kernel but `solve_nodes`."""

    def _solve_part(self, t: int, stage: Stage, guess: Any, accuracy: float, part: slice) -> None:
        stage.amounts[:], stage.slopes[:], stage.defects[:] = np.outer(stage.nodes, [0, 1]), 1, 0


@cache
def compile_kernels() -> None:
    """Load the kernels, or compile them on two cores."""
    if thread_count() == 1 or not sys.executable or getattr(sys, "frozen", False):
        return
    helper = _Helper()
    try:
        with event.install_listener("numba:compile", helper):
            _exercise(Sweep)
    finally:
        if helper.process:
            helper.process.kill()
            helper.process.wait()


def _exercise(kind: type[Sweep]) -> None:
    model = Model(Problem(Scenarios([[1.2, 1], [0.9, 1]]), 1), Terms(1.0, curvature=1.0))
    with workers() as pool:
        value_hessian(kind(model, pool, model.rewards, [np.array([0.5, 1.0])]), 1, np.ones(1, bool))


if __name__ == "__main__":
    _exercise(_Unsolved)
