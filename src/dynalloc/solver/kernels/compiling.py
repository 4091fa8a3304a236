"""How the kernels are compiled.

The kernels use plain loops: array expressions would multiply the time to compile them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from signal import SIGINT, default_int_handler, getsignal, signal
from threading import current_thread, main_thread
from typing import Any, TypeVar, cast
from zlib import crc32

import numba

from ...model.inputs import Named
from ..clock import paused

F = TypeVar("F", bound=Callable[..., object])

_SOURCES = crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("[a-z]*.py"))))
_REORDER = {"fastmath": {"reassoc", "contract"}}
_interrupts: list[object] = []  # presses of Ctrl-C that are being held back


def kernel(function: F, strict: bool = False) -> F:
    """Compile a function that Python calls, and keep the machine code on disk if that can be done.

    A `strict` one rounds as NumPy does. In the others, sums and products may be reordered and fused.

    Numba notices a change only in the function's own file, and an upgrade leaves its cache in place. So the name under
    which the code is kept stands for all the files that go into it.
    """
    function.__qualname__ += f"_{_SOURCES:08x}"
    compiled: Any = _compiled(function, {} if strict else _REORDER)
    with suppress(Exception):  # there is no folder to write to, or Numba has changed
        from .cache import Cache

        compiled._cache = Cache(function)
    return cast(F, compiled)


def builder(function: F) -> F:
    """Compile a function that only kernels call, and that makes arrays."""
    return _compiled(function, {}, no_cpython_wrapper=True)


def routine(function: F) -> F:
    """Compile a function that only kernels call. It allocates nothing, so it needs no reference counting.

    It is inlined, for a call would copy every array of its records.
    """
    return _compiled(function, _REORDER, no_cpython_wrapper=True, _nrt=False, forceinline=True)


def _compiled(function: F, options: Named, **hints: bool) -> F:
    """Return a function that compiles at its first call. The `hints` are private options, which only save time."""
    compiled: Any = numba.njit(function, nogil=True, error_model="numpy", **options)
    with suppress(AttributeError):
        for name, value in {"no_cfunc_wrapper": True, **hints}.items():
            if hasattr(compiled.targetdescr.options, name):
                compiled.targetoptions[name] = value
    compiled.compile = _undisturbed()(compiled.compile)
    return cast(F, compiled)


@contextmanager
def _undisturbed() -> Iterator[None]:
    """Stop the clock, and hold Ctrl-C back until this function, or a routine that it calls, has been compiled.

    LLVM calls back into Python, and a `KeyboardInterrupt` that is raised there is printed and then lost.
    """
    main = current_thread() is main_thread()  # signals reach no other
    outermost = main and getsignal(SIGINT) is default_int_handler
    if outermost:
        signal(SIGINT, lambda *press: _interrupts.append(press))
    try:
        with paused():
            yield
    finally:
        if outermost:
            signal(SIGINT, default_int_handler)
        if main and _interrupts:
            _interrupts.clear()
            raise KeyboardInterrupt
