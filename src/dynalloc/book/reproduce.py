"""Run the notebooks, and write their figures once every check has held."""

from __future__ import annotations

import argparse
import math
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import DynallocError
from ..support.writing import write_files

if TYPE_CHECKING:
    from nbformat import NotebookNode

    from .execution import Runner
    from .gallery import Index

_PACKAGE = Path(__file__).resolve().parents[1]
_SHIPPED = _PACKAGE / "notebooks"  # a wheel holds the notebooks here; a checkout has them beside src/
NOTEBOOKS = _SHIPPED if _SHIPPED.is_dir() else _PACKAGE.parents[1] / "notebooks"
_NEEDED = ("ipykernel", "ipywidgets", "linearmodels", "papermill", "sympy")


class ReproduceError(DynallocError):
    """The results were not reproduced. The message says why."""


def reproduce(
    out: str | os.PathLike[str] = "paper_figures",
    only: str | Iterable[str] | None = None,
    refresh: bool = False,
    *,
    progress: bool | Callable[[str], object] | None = True,
    cell_timeout: float = 600,
) -> Path:
    """Run the notebooks and write their figures to `out`, as PNG and PDF. Returns the path of the captioned index.

    `only` names one notebook or several, each as "12_real_data", "real_data" or "12"; the others' figures stay.
    `refresh`, in a checkout, also rewrites the notebooks' stored outputs and docs/claims.md.
    `progress` is True (prints to stderr), False, or a callable that takes one line of text.
    `cell_timeout` is the most seconds that one cell may take; `math.inf` is no limit.
    Nothing is written unless every notebook runs to its end; otherwise `ReproduceError` names notebook and cell.
    """
    if not cell_timeout > 0:
        raise ReproduceError(f"The time limit of a cell must be a positive number of seconds, not {cell_timeout}.")
    paths = {path.stem: path for path in sorted(NOTEBOOKS.glob("*.ipynb"))}
    names = _select(list(paths), only)
    if missing := [module for module in _NEEDED if find_spec(module) is None]:
        raise ReproduceError(
            f"Running the notebooks needs the `notebooks` extra, but these are missing: {', '.join(missing)}. "
            'In a checkout, run: pip install ".[notebooks]"'
        )
    if refresh and NOTEBOOKS == _SHIPPED:
        raise ReproduceError("Only a checkout's notebooks can be refreshed. Install it with `pip install -e`.")

    from . import gallery
    from .execution import NotebookError, Runner

    report = progress if callable(progress) else _print if progress else lambda line: None
    folder = Path(out).expanduser()
    try:
        _check_writable(folder)
        gallery.read_index(folder)  # refuse a stranger's index now, not after minutes of work
        sources = {name: _read(paths[name]) for name in names}
        before = {name: paths[name].read_bytes() for name in names}
        with tempfile.TemporaryDirectory(prefix="dynalloc-", ignore_cleanup_errors=True) as scratch:
            runner = Runner(Path(scratch), None if math.isinf(cell_timeout) else cell_timeout)
            executed = _run_all(runner, sources, report)
            kept = {name: figures for name, figures in gallery.read_index(folder).items() if name in paths}
            index = _merge(kept, {name: gallery.shown(executed[name]) for name in names})
            files, outdated = gallery.changes(folder, index, {name: runner.figure_dir(name) for name in names})
        if refresh:
            if edited := [name for name in names if paths[name].read_bytes() != before[name]]:
                raise ReproduceError(f"Notebook {edited[0]} was edited while it ran. Run again, to keep the edit.")
            files |= _refreshed(paths, executed)
        _write(files)
        for path in outdated:
            path.unlink()
    except (NotebookError, OSError) as error:
        raise ReproduceError(str(error)) from error
    count = sum(len(index[name]) for name in names)
    report(f"Every check held. Figures written: {count}. Index: {folder / gallery.INDEX}")
    return folder / gallery.INDEX


def _print(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _select(names: list[str], only: str | Iterable[str] | None) -> list[str]:
    if not names:
        raise ReproduceError(f"There are no notebooks in {NOTEBOOKS}. Install dynalloc again.")
    wanted = [only] if isinstance(only, str) else list(only or ())
    chosen = set()
    for text in wanted:
        key = Path(text).name.removesuffix(".ipynb")
        found = [name for name in names if key.zfill(2) in (name, *name.split("_", 1))]
        if not found:
            raise ReproduceError(f"There is no notebook {text!r}. Choose from: {', '.join(names)}.")
        chosen.update(found)
    return sorted(chosen) if wanted else names


def _check_writable(folder: Path) -> None:
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ReproduceError(f"Cannot write figures to {folder}: {nearest} is not a writable folder.")


def _read(path: Path) -> NotebookNode:
    import nbformat

    try:
        return nbformat.v4.upgrade(nbformat.read(path, as_version=4))  # gives ids to cells that have none
    except (ValueError, nbformat.ValidationError) as error:
        raise ReproduceError(f"Notebook {path.stem} is damaged: {error}") from error


def _run_all(
    runner: Runner, sources: Mapping[str, NotebookNode], report: Callable[[str], object]
) -> dict[str, NotebookNode]:
    """Run the notebooks side by side. The first failure, or Ctrl-C, stops them all."""

    def timed(name: str) -> tuple[str, NotebookNode, float]:
        start = time.perf_counter()
        return name, runner.run(name, sources[name]), time.perf_counter() - start

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    report(f"Running {next(iter(sources))}" if len(sources) == 1 else f"Running {len(sources)} notebooks")
    executed = {}
    pool = ThreadPoolExecutor(min(cores, 4))
    try:
        for future in as_completed([pool.submit(timed, name) for name in sources]):
            name, executed[name], seconds = future.result()
            report(f"[{len(executed)}/{len(sources)}] {name} ({seconds:.0f} s)")
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        runner.stop()
        pool.shutdown()
    return executed


def _merge(kept: Index, new: Mapping[str, list[tuple[str, str]]]) -> Index:
    index = kept | {name: dict(figures) for name, figures in new.items()}
    owners: dict[str, str] = {}
    for name, figures in ({name: list(figures.items()) for name, figures in kept.items()} | dict(new)).items():
        for figure, _ in figures:
            if figure.lower() in owners:  # some file systems ignore case
                raise ReproduceError(f"Two figures are named {figure!r}: in {owners[figure.lower()]} and in {name}.")
            owners[figure.lower()] = name
    return index


def _refreshed(paths: Mapping[str, Path], executed: Mapping[str, NotebookNode]) -> dict[Path, bytes]:
    """The executed notebooks and the table of claims, to which the other notebooks add their stored outputs."""
    import nbformat

    from . import claims

    files = {paths[name]: (nbformat.writes(notebook) + "\n").encode() for name, notebook in executed.items()}
    book = {name: executed[name] if name in executed else _read(path) for name, path in paths.items()}
    try:
        files[NOTEBOOKS.parent / "docs" / "claims.md"] = claims.table(book).encode()
    except ValueError as error:
        raise ReproduceError(f"The table of claims cannot be made: {error}") from error
    return files


def _write(files: Mapping[Path, bytes]) -> None:
    """Write the files that have changed, and leave the others untouched."""
    changed = {path: data for path, data in files.items() if not path.is_file() or path.read_bytes() != data}
    for path in changed:
        path.parent.mkdir(parents=True, exist_ok=True)
    write_files(changed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m dynalloc.reproduce", description=__doc__)
    parser.add_argument("--out", default="paper_figures", metavar="DIR", help="the folder for the figures")
    parser.add_argument("--only", action="append", metavar="NAME", help="run this notebook alone; may be repeated")
    parser.add_argument("--refresh", action="store_true", help="also rewrite the stored outputs and docs/claims.md")
    parser.add_argument("--cell-timeout", type=float, default=600, metavar="SECONDS", help="stop a cell after this")
    try:
        reproduce(**vars(parser.parse_args()))
    except ReproduceError as failure:
        sys.exit(f"error: {failure}")
    except KeyboardInterrupt:
        sys.exit(130)
