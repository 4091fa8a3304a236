"""Writing files so that a failure spoils none."""

from __future__ import annotations

import os
import re
import shutil
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

FilePath = str | os.PathLike[str]
_DRAFT = re.compile(r"\.[0-9a-f]{32}\.(tmp|old)")  # as `write_files` names its drafts and copies


def check_writable(folder: Path, error: type[Exception] = ValueError) -> None:
    """Raise `error` unless files can be written in `folder`, once it is made. Call this before any long work."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise error(f"Cannot write to {folder}, since {nearest} is not a writable folder. Choose another.")


def write_files(files: Mapping[Path, bytes]) -> None:
    """Write all of `files`, which maps each path to its content, or none.

    Each is written in full beside its target, and only then are they all renamed. Links and permissions are kept.
    """
    drafts: dict[Path, Path] = {}
    try:
        for path, data in files.items():
            target = path.resolve()
            if target.exists() and not target.is_file():
                raise OSError(f"Cannot write {path}: it is a folder or a device. Give the name of a file.")
            draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
            try:
                with open(draft, "xb") as stream:
                    drafts[draft] = target
                    if target.exists():
                        shutil.copymode(target, draft)
                    stream.write(data)
                    stream.flush()
                    os.fsync(stream.fileno())
            except OSError as error:  # name the user's file, not the draft
                error.filename = str(path)
                raise
        _rename_all(drafts)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)


def write_output(files: Mapping[Path, bytes]) -> None:
    """Write those of a command's `files` that have changed, all or none, and clear what a killed run left there."""
    folders = {path.resolve().parent for path in files}
    for folder in folders:
        folder.mkdir(parents=True, exist_ok=True)
    write_files({path: data for path, data in files.items() if not path.is_file() or path.read_bytes() != data})
    for folder in folders:
        for left in filter(_DRAFT.fullmatch, os.listdir(folder)):
            with suppress(OSError):  # another user's, or gone already
                (folder / left).unlink()


def _rename_all(drafts: Mapping[Path, Path]) -> None:
    """Rename each draft to its target. If one fails, put back what the earlier ones replaced."""
    several = drafts if len(drafts) > 1 else {}  # a single rename is atomic, so there is nothing to put back
    copies = {target: draft.with_suffix(".old") for draft, target in several.items() if target.exists()}
    try:
        for target, copy in copies.items():
            shutil.copy2(target, copy)
        for draft, target in drafts.items():
            try:
                draft.replace(target)
            except OSError as error:
                raise OSError(error.errno, error.strerror or str(error), str(target)) from None
    except BaseException:
        for draft, target in several.items():
            with suppress(OSError):  # the copy then stays, so the old content is not lost
                if draft.exists():
                    continue
                if target in copies:
                    shutil.move(copies.pop(target), target, shutil.copyfile)  # it copies if renaming goes on failing
                else:
                    target.unlink()
        raise
    finally:
        for copy in copies.values():
            copy.unlink(missing_ok=True)
