"""Writing files so that a failure spoils none."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path


def write_files(files: Mapping[Path, bytes]) -> None:
    """Write each file in full beside its target, and only then rename them all. Links and permissions are kept."""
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
                raise OSError(error.errno, error.strerror, str(path)) from None
        for draft, target in drafts.items():
            draft.replace(target)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)
