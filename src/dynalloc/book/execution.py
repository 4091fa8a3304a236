"""Run notebooks under papermill, in this interpreter, keeping nothing that varies from run to run."""

from __future__ import annotations

import copy
import logging
import os
import re
import sys
import sysconfig
import threading
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import CellTimeoutError
from nbformat import NotebookNode

METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}
# Notebooks run side by side, so each gets one thread.
THREADS = ("DYNALLOC_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

# A widget needs a live kernel, and its id is random, so a stored notebook keeps a note in its place.
_WIDGET = "application/vnd.jupyter.widget-view+json"
_WIDGET_NOTE = {"text/markdown": "*Run the notebook to use this slider.*", "text/plain": "<Slider>"}

# A failure reaches the user once, as an exception. The libraries would also log it.
_QUIET = logging.getLogger(__name__)
_QUIET.addHandler(logging.NullHandler())
_QUIET.propagate = False


class NotebookError(Exception):
    """A notebook cannot be run, or one of its cells failed."""


class Runner:
    """Runs notebooks, from any number of threads, each in its own folder under `scratch`.

    A cell is stopped after `cell_timeout` seconds, unless that is None.
    """

    def __init__(self, scratch: Path, cell_timeout: float | None = None) -> None:
        self._cell_timeout = cell_timeout
        self._scratch = scratch
        self._kernels: list[AsyncKernelManager] = []
        self._stopped = threading.Event()

    def figure_dir(self, name: str) -> Path:
        """Where the notebook `name` writes its figures."""
        return self._scratch / name / "figures"

    def run(self, name: str, source: NotebookNode) -> NotebookNode:
        """Return a copy of `source` with fresh outputs, or raise `NotebookError` naming the cell that failed."""
        folder = self._scratch / name / "work"
        folder.mkdir(parents=True)
        notebook = nbformat.from_dict({**source, "metadata": METADATA})
        # papermill only warns of a parameter that the notebook lacks.
        if "figure_dir" not in papermill.inspect_notebook(notebook):
            raise NotebookError(f"Notebook {name} has no cell tagged `parameters` that sets `figure_dir`.")

        numbers = {cell.id: number for number, cell in enumerate(source.cells, 1)}
        place = "before its first cell"

        def note_place(cell: NotebookNode, **_: Any) -> None:
            nonlocal place
            if self._stopped.is_set():
                raise NotebookError("stopped")
            if cell.id in numbers:
                first_line = cell.source.strip().splitlines()[0]
                place = f"in cell {numbers[cell.id]} (`{first_line}`)"

        try:
            executed = papermill.execute_notebook(
                notebook,
                None,
                parameters={"figure_dir": str(self.figure_dir(name))},
                progress_bar=False,
                start_timeout=180,
                timeout_func=lambda cell: self._cell_timeout,
                shutdown_kernel="immediate",  # a cell that hangs would not answer a polite request
                kernel_manager_class=self._manager(folder),
                resources={"metadata": {"path": str(folder)}},
                on_cell_execute=note_place,
            )
        except papermill.PapermillExecutionError as error:
            raise NotebookError(f"Notebook {name} failed {place}: {_cause(error)}") from error
        except CellTimeoutError as error:
            raise NotebookError(
                f"Notebook {name} was stopped {place}, which ran for more than {self._cell_timeout:g} s. "
                "On a slow machine, raise --cell-timeout."
            ) from error
        except RuntimeError as error:  # the kernel died, or never started
            raise NotebookError(f"Notebook {name} failed {place}: {error}") from error
        return _with_outputs(name, source, executed)

    def stop(self) -> None:
        """End the notebooks that are running, even in the middle of a cell."""
        self._stopped.set()
        for kernel in self._kernels:
            if process := getattr(kernel.provisioner, "process", None):
                process.kill()

    def _manager(self, folder: Path) -> type[AsyncKernelManager]:
        """A kernel manager that starts this very interpreter, whatever kernels and IPython profile the user has."""
        spec = KernelSpec(
            argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}", "--log-level=CRITICAL"],
            language="python",
            env={
                "PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", os.defpath)]),
                "IPYTHONDIR": str(folder),
                "MPLBACKEND": "module://matplotlib_inline.backend_inline",
                "PYTHONHASHSEED": "0",
                **dict.fromkeys(THREADS, "1"),
            },
        )
        kernels = self._kernels

        class Manager(AsyncKernelManager):
            kernel_spec = spec

            def __init__(self, **kwargs: Any) -> None:
                super().__init__(**kwargs, log=_QUIET)
                kernels.append(self)

        return Manager


def _cause(error: papermill.PapermillExecutionError) -> str:
    """The exception, and the line of the cell that raised it: a bare `assert` has no message of its own."""
    from papermill.exceptions import strip_color

    marked = re.search(r"^-+> (.*)", strip_color("\n".join(error.traceback)), re.MULTILINE)
    cause = f"{error.ename}: {error.evalue}".strip().removesuffix(":")
    return f"{cause}\n  line {marked[1].strip()}" if marked else cause


def _with_outputs(name: str, source: NotebookNode, executed: NotebookNode) -> NotebookNode:
    """`source` with the outputs of `executed`, and without papermill's injected cell, times and paths."""
    ran = {cell.id: cell for cell in executed.cells}
    notebook = copy.deepcopy(source)
    notebook.metadata.update(nbformat.from_dict(METADATA))
    count = 0
    for number, cell in enumerate(notebook.cells, 1):
        cell.metadata.pop("execution", None)
        if cell.cell_type != "code" or not cell.source.strip():
            continue
        # papermill takes `sys.exit(0)` for success, although the checks after it never ran.
        if any(output.get("ename") == "SystemExit" for output in ran[cell.id].outputs):
            raise NotebookError(f"Notebook {name} exited in cell {number}, before its end.")
        count += 1
        cell.execution_count = count
        cell.outputs = []
        for output in ran[cell.id].outputs:
            if "execution_count" in output:
                output.execution_count = count
            if _WIDGET in output.get("data", {}):
                output.data = nbformat.from_dict(_WIDGET_NOTE)
            last = cell.outputs[-1] if cell.outputs else {}
            if output.output_type == "stream" and last.get("name") == output.name:
                last["text"] += output.text  # where a stream is cut into messages is a matter of timing
            else:
                cell.outputs.append(output)
    return notebook
