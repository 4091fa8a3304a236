"""One file, how the user asked for it to be read, and the wording of what went wrong with it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Source:
    """A path with the options of `read_returns`. `notes` collects the warnings, and is shared between files."""

    path: Path
    notes: list[str]
    kind: str
    columns: list[str] | None
    probabilities: str | None
    sheet: str | None
    dayfirst: bool | None
    decimal: str | None
    encoding: str | None

    def error(self, message: str, row: int | None = None, column: str | None = None) -> ValueError:
        """An error that says where it arose. Rows are numbered as a spreadsheet shows them."""
        place = [self.path.name, f"row {row}" if row else "", f"column {column!r}" if column else ""]
        return ValueError(f"{', '.join(filter(None, place))}: {message}")

    def note(self, message: str) -> None:
        self.notes.append(f"{self.path.name}: {message}")

    def left_out(self, rows: Iterable[int], reason: str) -> None:
        """Note the rows, if there are any."""
        numbers = sorted(rows)
        if len(numbers) > 1 and numbers[-1] - numbers[0] == len(numbers) - 1:
            self.note(f"left out rows {numbers[0]} to {numbers[-1]}: {reason}.")
        elif numbers:
            self.note(f"left out row{'s' * (len(numbers) > 1)} {listing(numbers)}: {reason}.")


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, for a message."""
    shown = [repr(item) if isinstance(item, str) else str(item) for item in items]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")
