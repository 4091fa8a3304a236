"""Numba's cache of machine code on disk, made safe against damage.

This rests on names that Numba does not promise to keep. If importing or using it fails, the kernels go without a cache.
"""

from __future__ import annotations

from contextlib import suppress
from pickle import loads
from typing import Any
from zlib import crc32

from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.serialize import dumps


class _CheckedEntries(CompileResultCacheImpl):
    """Each entry has a checksum. Damaged machine code would load without complaint, and then crash the process."""

    def reduce(self, compiled: Any) -> tuple[bytes, int]:
        data = dumps(super().reduce(compiled))
        return data, crc32(data)

    def rebuild(self, context: Any, entry: tuple[bytes, int]) -> Any:
        data, checksum = entry
        return super().rebuild(context, loads(data)) if crc32(data) == checksum else None


class Cache(FunctionCache):
    """A cache that only ever saves time: a damaged entry is rebuilt, and one that cannot be written is not kept."""

    _impl_class = _CheckedEntries

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):  # unpickling a damaged file can raise almost anything
            return super().load_overload(*arguments)
        with suppress(Exception):
            self.flush()  # a damaged index would also bar the new entry
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)
