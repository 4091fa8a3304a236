"""Save and load plans. `archive` has the format; here a file is opened, and told from a damaged or foreign one."""

from __future__ import annotations

import io
import json
import zipfile
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..support.unpacking import TooLargeError, check_archive, unpack
from .archive import FORMAT, NO_CODE, VERSION, Unsaved, is_whole, plan_fields, save, to_bytes
from .plan import Plan

__all__ = ["FORMAT", "NO_CODE", "VERSION", "Unsaved", "is_whole", "load", "save", "to_bytes"]

# A file may unpack to this many bytes, or to this many times its size. A plan's numbers pack far less tightly.
_MOST_BYTES, _MOST_GROWTH = 10**9, 100


def load(path: str | PathLike[str]) -> Plan:
    """Read a plan that `Plan.save` wrote. No code in the file is run.

    Raises `ValueError` if the file is damaged, is not a plan, unpacks to too much, or is in a newer format.
    """
    foreign = ValueError(f"{path} is not a dynalloc plan. Give a file written by Plan.save or `dynalloc plan --out`.")
    with open(Path(path).expanduser(), "rb") as stream:
        if stream.read(2) != b"PK":
            raise foreign
        try:
            with zipfile.ZipFile(stream) as archive:
                check_archive(archive, max(_MOST_BYTES, _MOST_GROWTH * stream.seek(0, io.SEEK_END)))
                header = _header(archive)
                if header and header["version"] in range(1, VERSION + 1):
                    return Plan(**plan_fields(header, {name: _array(archive, name) for name in header["arrays"]}))
                if header and not header["version"] > VERSION:
                    raise ValueError(f"there is no format version {header['version']}")
        except TooLargeError as error:
            raise ValueError(f"{path} is too large: {error}. Give a file written by Plan.save.") from None
        except Exception as error:  # zipfile, zlib, numpy and json each have errors of their own
            cause = f"{error} is missing" if isinstance(error, KeyError) else str(error) or type(error).__name__
            raise ValueError(f"{path} is damaged ({cause}). Restore it from a copy, or solve again.") from error
    if not header:
        raise foreign
    raise ValueError(
        f"{path} is in format version {header['version']}, which is newer than this dynalloc reads ({VERSION}). "
        "Upgrade dynalloc."
    )


def _array(archive: zipfile.ZipFile, name: str) -> Any:
    """Read a member to its end, which `numpy.load` need not do, so that its checksum is always compared."""
    return np.lib.format.read_array(io.BytesIO(unpack(archive, f"{name}.npy")), allow_pickle=False)


def _header(archive: zipfile.ZipFile) -> dict[str, Any] | None:
    if "header.npy" not in archive.namelist():
        return None
    text = str(_array(archive, "header"))
    return json.loads(text) if FORMAT in text else None
