"""Reading files and zip archives within a limit, so that a small file cannot fill the memory."""

from __future__ import annotations

import io
import zipfile
from typing import IO

_CHUNK = 1 << 24


class TooLargeError(ValueError):
    """A file, or what it unpacks to, is past a stated limit."""


def check_size(size: int, limit: int, verb: str = "holds") -> None:
    """Refuse a `size` above `limit`, both in bytes. The message begins "it `verb` more than"."""
    if size > limit:
        raise TooLargeError(f"it {verb} more than the limit of {limit / 1e6:,.0f} MB")


def read_within(stream: IO[bytes] | io.BufferedIOBase, limit: int) -> bytes:
    """Return the rest of `stream`, whose length is unknown or not to be trusted. Refuse more than `limit` bytes."""
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        check_size(content.tell() + len(chunk), limit)
        content.write(chunk)
    return content.getvalue()


def check_archive(archive: zipfile.ZipFile, limit: int) -> None:
    """Refuse, from its directory alone, an archive whose members add up to more than `limit` bytes."""
    check_size(sum(member.file_size for member in archive.infolist()), limit, "unpacks to")


def unpack(archive: zipfile.ZipFile, name: str) -> bytes:
    """Return the member `name` of `archive`, read to its end, so that its checksum is compared.

    It is read in steps, since `ZipFile.read` inflates past the size that the archive declares.
    """
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # the others cannot be read in steps
        raise zipfile.BadZipFile("it is packed by an unusual method")
    with archive.open(member) as stream:
        return read_within(stream, member.file_size)
