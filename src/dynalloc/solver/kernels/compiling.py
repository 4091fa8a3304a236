"""How the kernels are compiled, and how their machine code is kept on disk.

The kernels use plain loops: array expressions would multiply the time to compile them.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast
from zlib import crc32

import numba
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., object])

_SOURCES = crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("[a-z]*.py"))))
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Cache(FunctionCache):
    """Numba's cache, which only ever saves time: a damaged entry is rebuilt, and one that cannot be written is not."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise almost anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: F) -> F:
    """Compile a function that Python calls. Its sums and products may be reordered and fused."""
    return _kept(function, fastmath={"reassoc", "contract"})


def strict_kernel(function: F) -> F:
    """Compile a function that Python calls, and that must round as NumPy does."""
    return _kept(function)


def _kept(function: F, **options: Any) -> F:
    """Compile a function, and keep the machine code on disk if there is a folder to write to.

    Numba notices a change only in the function's own file, and an upgrade leaves its cache in place. So the name under
    which the code is kept stands for all the files that go into it.
    """
    function.__qualname__ += f"_{_SOURCES:08x}"
    compiled = numba.njit(**options, **_OPTIONS)(function)
    with suppress(RuntimeError):  # Numba found no such folder
        compiled._cache = _Cache(function)
    return cast(F, compiled)


def builder(function: F) -> F:
    """Compile a function that only kernels call, and that makes arrays."""
    options = {"no_cpython_wrapper": True, **_OPTIONS}
    return cast(F, numba.njit(**options)(function))


def routine(function: F, inline: bool = False) -> F:
    """Compile a function that only kernels call. It allocates nothing, so it needs no reference counting."""
    options = {"no_cpython_wrapper": True, "_nrt": False, "forceinline": inline, **_OPTIONS}
    return cast(F, numba.njit(fastmath={"reassoc", "contract"}, **options)(function))


def inlined(function: F) -> F:
    """Compile a routine so short that a call, which passes every array of its records, would cost more."""
    return routine(function, inline=True)
