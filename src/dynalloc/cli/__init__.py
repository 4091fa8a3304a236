"""The `dynalloc` command: `arguments` parses it, `commands` runs it, and here every failure becomes one message."""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Sequence

from ..errors import DynallocError
from .arguments import as_flags, parse


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. Wrong usage, --help and --version exit at once.

    Args:
        argv: the words after `dynalloc`. By default they are the process's own.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no failure
    try:
        options = parse(sys.argv[1:] if argv is None else argv)
        from . import commands  # after parsing, so that --help does not wait for it

        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {as_flags(str(message))}")
            getattr(commands, options.pop("command"))(**options)
        sys.stdout.flush()
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if os.environ.get("DYNALLOC_DEBUG"):
            raise
        _say(f"error: {_explain(error)}")
        return 1
    return 0


def _explain(error: Exception) -> str:
    """Return the message for `error`, in terms of the flags. An error of an unexpected class is our fault."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, ValueError):
        return as_flags(str(error))
    if isinstance(error, DynallocError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Use fewer periods, rows or columns."
    return f"a fault in dynalloc ({type(error).__name__}: {error}). Set DYNALLOC_DEBUG=1 to see where."


def _say(message: str) -> None:
    print(f"dynalloc: {message}", file=sys.stderr, flush=True)
