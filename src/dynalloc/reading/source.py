"""One file, how the user asked for it to be read, and the wording of what went wrong with it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from ..support.unpacking import TooLargeError

MOST_BYTES = 500_000_000  # in a file, or in what it unpacks to
_MOST_ROWS = 10_000_000
_MOST_CELLS = 50_000_000

Columns = list[int]  # by position
Names = dict[int, str]  # a text for each of some columns, by position


@dataclass(frozen=True)
class Source:
    """A path with the options of `read_returns`, and what has been found out in reading it."""

    path: Path
    notes: list[str]  # the warnings, shared between files
    kind: str
    columns: list[str] | None = None
    probabilities: str | None = None
    sheet: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    hints: list[str] = field(default_factory=list)  # the notes that may also explain an error
    fields: list[str] = field(default_factory=list)  # the title of a long table's values, which `columns` may name
    places: pd.DataFrame | None = None  # the file's row for each value of a long table

    @property
    def prices(self) -> bool:
        """Whether the numbers are said to be prices."""
        return self.kind == "prices"

    def row(self, row: int, column: str | None) -> int:
        """The file's row for a cell of the table."""
        return (self.places.at[row, column] or row) if self.places is not None and column in self.places else row

    def error(self, message: str, row: int | None = None, column: str | None = None) -> ValueError:
        """An error that says where it arose. Rows are numbered as a spreadsheet shows them."""
        place = [self.path.name, f"row {self.row(row, column)}" if row else "", f"column {column!r}" if column else ""]
        return ValueError(" Note that ".join([f"{', '.join(filter(None, place))}: {message}", *self.hints]))

    def note(self, message: str) -> None:
        """Keep a warning, to be given once all files are read."""
        self.notes.append(f"{self.path.name}: {message}")

    def hint(self, message: str) -> None:
        """Keep a warning, and add it to any later error."""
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
    """Refuse a table with more `rows` or `cells` than the memory is likely to hold."""
    if rows > _MOST_ROWS or cells > _MOST_CELLS:
        raise TooLargeError(f"it has more than the limit of {_MOST_ROWS:,} rows or {_MOST_CELLS:,} cells")


def listing(items: Iterable[object], most: int = 8) -> str:
    """At `most` so many of the `items`, and a count of the rest, for a message."""
    shown = [repr(item) if isinstance(item, str) else str(item) for item in items]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")
