"""The `dynalloc` command."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    parser = argparse.ArgumentParser(prog="dynalloc")
    command = parser.add_subparsers(required=True).add_parser("reproduce", help="run the notebooks, redraw the figures")
    command.add_argument("--out", metavar="DIR", type=Path, default=Path("paper_figures"))
    command.add_argument("--only", metavar="NAME")
    options = parser.parse_args(argv)
    from ..reproduce import ReproduceError, reproduce

    try:
        reproduce(options.out, only=options.only)
    except ReproduceError as error:
        print(f"dynalloc: {error}", file=sys.stderr)
        return 1
    return 0
