"""How docs/conf.py turns the stored notebooks into the book's chapters."""

import json
import re
import runpy
from pathlib import Path

import pytest

pytest.importorskip("myst_parser", reason="needs the `book` extra")

ROOT = Path(__file__).parents[2]
CONF = runpy.run_path(str(ROOT / "docs" / "conf.py"))
NOTEBOOKS = {f"notebooks/{path.stem}": path.read_text(encoding="utf-8") for path in ROOT.glob("notebooks/*.ipynb")}


def outputs(text):
    return [output.get("data", {}) for cell in json.loads(text)["cells"] for output in cell.get("outputs", ())]


def test_the_contents_list_every_notebook_once_and_find_a_new_one():
    names = [*NOTEBOOKS, "notebooks/99_new"]
    assert sorted(re.findall(r"^notebooks/.*", CONF["contents"](names), re.M)) == sorted(names)


def test_a_chapter_has_its_files_number():
    name = "notebooks/03_one_dimension"
    chapter = CONF["as_chapter"](NOTEBOOKS[name], name)
    assert json.loads(chapter)["cells"][0]["source"].startswith("# 3. One dimension\n")


def test_the_book_leaves_out_every_slider():
    cells = [cell for text in NOTEBOOKS.values() for cell in json.loads(text)["cells"]]
    sliders = [cell for cell in cells if "use this slider" in json.dumps(cell.get("outputs"))]
    assert sliders and all("remove-cell" in cell["metadata"]["tags"] for cell in sliders)


def test_every_stored_verdict_gets_its_own_class_and_that_has_a_style():
    boxes = [data for text in NOTEBOOKS.values() for data in outputs(text) if CONF["RECORD"] in data]
    style = (ROOT / "docs" / "book.css").read_text(encoding="utf-8")
    assert boxes
    for box in boxes:
        kind = box[CONF["RECORD"]]["verdict"].replace("holds under a condition", "conditional")
        opening = "".join(box["text/markdown"]).split("**")[1]
        assert [each for each, words in CONF["BOXES"].items() if re.search(words, opening)] == [kind]
        assert f".verdict-{kind} " in style
