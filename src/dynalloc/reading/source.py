"""One file, how the user asked for it to be read, and the wording of what went wrong with it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from ..support.unpacking import TooLargeError

MOST_BYTES = 500_000_000  # in a file, or in what it unpacks to
_MOST_ROWS, _MOST_CELLS = 10_000_000, 50_000_000


@dataclass(frozen=True)
class Source:
    """A path with the options of `read_returns`. `notes` collects the warnings, and is shared between files.

    `hints` are the notes that may also explain an error. `places` has the row of each value of a long table.
    """

    path: Path
    notes: list[str]
    kind: str
    columns: list[str] | None
    probabilities: str | None
    sheet: str | None
    dayfirst: bool | None
    decimal: str | None
    encoding: str | None
    hints: list[str] = field(default_factory=list)
    places: pd.DataFrame | None = None

    def row(self, row: int, column: str | None) -> int:
        """The file's row for a cell of the table."""
        return (self.places.at[row, column] or row) if self.places is not None and column in self.places else row

    def error(self, message: str, row: int | None = None, column: str | None = None) -> ValueError:
        """An error that says where it arose. Rows are numbered as a spreadsheet shows them."""
        place = [self.path.name, f"row {self.row(row, column)}" if row else "", f"column {column!r}" if column else ""]
        return ValueError(" Note that ".join([f"{', '.join(filter(None, place))}: {message}", *self.hints]))

    def note(self, message: str) -> None:
        self.notes.append(f"{self.path.name}: {message}")

    def hint(self, message: str) -> None:
        self.note(message)
        self.hints.append(message)

    def left_out(self, rows: Iterable[int], reason: str) -> None:
        """Note the rows, if there are any."""
        numbers = sorted(rows)
        if len(numbers) > 1 and numbers[-1] - numbers[0] == len(numbers) - 1:
            self.note(f"left out rows {numbers[0]} to {numbers[-1]}: {reason}.")
        elif numbers:
            self.note(f"left out row{'s' * (len(numbers) > 1)} {listing(numbers)}: {reason}.")


def check_cells(rows: int, cells: int) -> None:
    if rows > _MOST_ROWS or cells > _MOST_CELLS:
        raise TooLargeError(f"it has more than the limit of {_MOST_ROWS:,} rows or {_MOST_CELLS:,} cells")


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, for a message."""
    shown = [repr(item) if isinstance(item, str) else str(item) for item in items]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")
