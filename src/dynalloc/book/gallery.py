"""The folder of figures and its captioned index, which is also the record of which files there are ours."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from .figures import NAME, RECORD, SIGNATURE

if TYPE_CHECKING:
    from nbformat import NotebookNode

INDEX = "index.md"
FORMATS = ("png", "pdf")
_STAMP = "<!-- Written by `dynalloc reproduce`, which overwrites any edit. -->"
_HEAD = f"""{_STAMP}

# Figures

The paper has no figures of its own. These illustrate its results and ours, under the notebook that draws each.
"""
_ENTRY = re.compile(rf"^!\[({NAME})\]\(\1\.png\)\n\n(.*) \(\[PDF\]\(\1\.pdf\)\)$", re.MULTILINE)

Index = dict[str, dict[str, str]]  # notebook -> figure -> caption


def shown(notebook: NotebookNode) -> list[tuple[str, str]]:
    """The name and caption of each figure that an executed notebook saved, in order."""
    metadata = (output.get("metadata", {}) for cell in notebook.cells for output in cell.get("outputs", ()))
    return [(entry[RECORD]["name"], entry[RECORD]["caption"]) for entry in metadata if RECORD in entry]


def read_index(folder: Path) -> Index:
    """The index that an earlier run left in `folder`. Raises `FileExistsError` if someone else's file has its name."""
    path = folder / INDEX
    if not path.exists():
        return {}
    text = path.read_text(encoding="utf-8", errors="replace")
    if not text.startswith(_STAMP):
        raise _foreign(path)
    parts = re.split(r"^## (.*)$", text, flags=re.MULTILINE)
    return {name: dict(_ENTRY.findall(body)) for name, body in zip(parts[1::2], parts[2::2], strict=True)}


def changes(folder: Path, index: Index, made: Mapping[str, Path]) -> tuple[dict[Path, bytes], list[Path]]:
    """The files to write, and the outdated figures to delete, for `folder` to match `index`.

    `made` gives the folder of new figures for each notebook that has just run.
    """
    files = {
        folder / name: (source / name).read_bytes()
        for notebook, source in made.items()
        for name in _files(index[notebook])
    }
    for path in files:
        if path.exists() and not _ours(path):
            raise _foreign(path)
    files[folder / INDEX] = _render(index).encode()

    dropped = set(chain(*read_index(folder).values())).difference(*index.values())
    return files, list(filter(_ours, map(folder.joinpath, _files(sorted(dropped)))))


def _render(index: Index) -> str:
    parts = [_HEAD]
    for notebook, figures in sorted(index.items()):
        if figures:
            parts.append(f"## {notebook}\n")
        parts += [f"![{name}]({name}.png)\n\n{caption} ([PDF]({name}.pdf))\n" for name, caption in figures.items()]
    return "\n".join(parts)


def _files(figures: Iterable[str]) -> list[str]:
    return [f"{figure}.{suffix}" for figure in figures for suffix in FORMATS]


def _ours(path: Path) -> bool:
    return path.is_file() and SIGNATURE.encode() in path.read_bytes()


def _foreign(path: Path) -> FileExistsError:
    return FileExistsError(f"{path} was not written by dynalloc and would be lost. Move it, or choose another --out.")
