"""The runner, on tiny notebooks of its own."""

import gc
import json
import sys
import warnings

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from dynalloc.book import gallery
from dynalloc.book import reproduce as module
from dynalloc.book.reproduce import ReproduceError, reproduce
from dynalloc.cli import main


def draw(name, caption="A line."):
    return (
        "from dynalloc import book\n"
        "fig, ax = book.figure(figsize=(2, 1))\n"
        "ax.plot([0, 1])\n"
        f"book.save_figure(fig, {name!r}, {caption!r}, figure_dir)"
    )


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Point the runner at an empty folder, and give a function that writes a notebook there."""
    folder = tmp_path / "notebooks"
    folder.mkdir()
    monkeypatch.setattr(module, "NOTEBOOKS", folder)

    def write(name, *sources, parameters="figure_dir = None"):
        cells = [new_markdown_cell("# Title"), new_code_cell(parameters, metadata={"tags": ["parameters"]})]
        nbformat.write(new_notebook(cells=cells + [new_code_cell(s) for s in sources]), folder / f"{name}.ipynb")
        return folder / f"{name}.ipynb"

    return write


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def test_refresh_stores_outputs_and_a_second_run_changes_no_file(write, out, tmp_path):
    slow = "print(1, flush=True)\nimport time\ntime.sleep(0.3)\nprint(2)\n6 * 7"
    path = write("01_a", slow, "", draw("line"), "import ipywidgets\nipywidgets.interactive(lambda x: x, x=(0, 9))")
    lines = []
    assert reproduce(out, refresh=True, progress=lines.append) == out / "index.md"
    assert any("01_a" in line for line in lines)
    assert (out / "line.png").read_bytes().startswith(b"\x89PNG")
    assert (out / "line.pdf").read_bytes().startswith(b"%PDF")
    assert gallery.read_index(out) == {"01_a": {"line": "A line."}}

    stored = nbformat.read(path, as_version=4)
    nbformat.validate(stored)
    assert [cell.get("execution_count") for cell in stored.cells] == [None, 1, 2, None, 3, 4]
    stream, result = stored.cells[2].outputs
    assert (stream.text, result.data["text/plain"], result.execution_count) == ("1\n2\n", "42", 2)
    assert "papermill" not in path.read_text() and "dynalloc-" not in path.read_text()

    first = contents(tmp_path)
    reproduce(out, refresh=True, progress=False)
    assert contents(tmp_path) == first


def test_only_replaces_that_notebooks_figures_and_nothing_else(write, out):
    source = write("01_a", draw("kept", "Odd [caption] (with $x^2$).")).read_bytes()
    write("02_b", draw("old"))
    reproduce(out, progress=False)
    assert (module.NOTEBOOKS / "01_a.ipynb").read_bytes() == source
    (out / "mine.png").write_text("mine")
    write("01_a", "assert False")
    write("02_b", draw("new"))
    reproduce(out, only="2", progress=False)
    assert gallery.read_index(out) == {"01_a": {"kept": "Odd [caption] (with $x^2$)."}, "02_b": {"new": "A line."}}
    assert {p.name for p in out.iterdir()} == {"index.md", "kept.pdf", "kept.png", "mine.png", "new.pdf", "new.png"}


def test_a_failed_check_is_named_stops_the_rest_and_changes_no_file(write, out, tmp_path):
    write("01_a", draw("line"))
    reproduce(out, progress=False)
    write("01_a", draw("line", "Another caption."), "x = 1\nassert x == 2")
    write("02_endless", "import time\nwhile True:\n    time.sleep(1)")
    before = contents(tmp_path)
    with pytest.raises(ReproduceError, match=r"(?s)01_a failed in cell 4 \(`x = 1`\): AssertionError.*assert x == 2"):
        reproduce(out, refresh=True, progress=False)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("source", ["import os\nos._exit(1)", "raise SystemExit(0)"])
def test_a_notebook_that_ends_early_has_failed(write, out, source):
    write("01_a", source, "assert False")
    with pytest.raises(ReproduceError, match="01_a .* cell 3"):
        reproduce(out, progress=False)
    assert not out.exists()


def test_a_cell_that_hangs_is_stopped_and_named(write, out, capsys):
    write("01_a", "x = 1", "while True:\n    pass")
    assert main(["reproduce", "--out", str(out), "--cell-timeout", "3"]) == 1
    assert "01_a was stopped in cell 4 (`while True:`), which ran for more than 3 s" in capsys.readouterr().err
    assert not out.exists()


@pytest.mark.parametrize("seconds", [0, -1, float("nan")])
def test_a_time_limit_must_be_positive(out, seconds):
    with pytest.raises(ReproduceError, match="positive number of seconds"):
        reproduce(out, cell_timeout=seconds)


def test_the_kernel_is_this_interpreter_whatever_the_user_has_installed(write, out, tmp_path, monkeypatch):
    spec = tmp_path / "jupyter" / "kernels" / "python3"
    spec.mkdir(parents=True)
    (spec / "kernel.json").write_text(json.dumps({"argv": ["false"], "display_name": "Other", "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    monkeypatch.setenv("PATH", str(tmp_path))
    write("01_a", f"import sys\nassert sys.prefix == {sys.prefix!r}")
    assert reproduce(out, progress=False).is_file()


def test_an_edit_made_during_a_refresh_is_kept(write, out):
    path = write("01_a", f"open({str(module.NOTEBOOKS / '01_a.ipynb')!r}, 'a').write('   ')")
    with pytest.raises(ReproduceError, match="01_a was edited"):
        reproduce(out, refresh=True, progress=False)
    assert path.read_text().endswith("   ")


def test_a_users_files_are_never_overwritten(write, out):
    write("01_a", "pass")
    out.mkdir()
    (out / "index.md").write_text("mine")
    with pytest.raises(ReproduceError, match="index.md was not written by dynalloc"):
        reproduce(out, progress=False)
    with pytest.raises(ReproduceError, match="not a writable folder"):
        reproduce(out / "index.md" / "figures", progress=False)
    for name in ("line.png", "line.pdf"):
        (out / name).write_text("mine")
    with pytest.raises(FileExistsError, match="line.png"):
        gallery.changes(out, {"01_a": {"line": "A line."}}, {"01_a": out})


def test_two_figures_cannot_share_a_name():
    with pytest.raises(ReproduceError, match="Two figures are named 'Line': in 01_a and in 02_b"):
        module._index({"01_a": [("line", "A.")], "02_b": [("Line", "B.")]})


@pytest.mark.parametrize("only", ["02_b", "b_c", "2", "02", "notebooks/02_b_c.ipynb"])
def test_ways_to_name_a_notebook(only):
    if only == "02_b":
        with pytest.raises(ReproduceError, match="no notebook '02_b'. Choose from: 01_a, 02_b_c"):
            module._select(["01_a", "02_b_c"], only)
    else:
        assert module._select(["01_a", "02_b_c"], only) == ["02_b_c"]


def test_refusals_name_their_cause(write, out, monkeypatch):
    with pytest.raises(ReproduceError, match="no notebooks"):
        reproduce(out)
    path = write("01_a", "pass", parameters="figures = None")
    with pytest.raises(ReproduceError, match="01_a has no cell .* `figure_dir`"):
        reproduce(out, progress=False)
    path.write_text("{")
    with pytest.raises(ReproduceError, match="01_a is damaged"):
        reproduce(out)
    monkeypatch.setattr(module, "_SHIPPED", module.NOTEBOOKS)
    with pytest.raises(ReproduceError, match="Only a checkout"):
        reproduce(out, refresh=True)
    monkeypatch.setitem(sys.modules, "papermill", None)
    with pytest.raises(ReproduceError, match="`notebooks` extra.*papermill"):
        reproduce(out)


@pytest.mark.parametrize("source", ["x = 1", "assert False", "import os\nos._exit(1)", "while True:\n    pass"])
def test_a_run_leaves_nothing_open_however_it_ends(write, out, source):
    write("01_a", source)
    write("02_b", "x = 2")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        main(["reproduce", "--out", str(out), "--cell-timeout", "3"])
        gc.collect()  # whatever is still open warns now, and not in some later test
    assert [str(warning.message) for warning in caught if warning.category is ResourceWarning] == []
