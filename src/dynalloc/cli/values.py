"""An option's value, which may be a number, a list, a dict, or text as the command line and papermill give it."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from ..model.inputs import Array, Named, per_period

Scalar = str | float  # a number, or its text
Numbers = Scalar | Sequence[Scalar] | Mapping[Any, Scalar]

LIST = re.compile(r"\s*\[(.*)\]\s*")


def number(name: str, value: object) -> float:
    """Return the `value` of the option `name` as one number. It may be written as a percentage."""
    text = str(value).strip()
    try:
        result = float(Decimal(text.removesuffix("%")) / (100 if text.endswith("%") else 1))
    except ArithmeticError:
        result = math.nan
    if math.isnan(result) or (math.isinf(result) and name not in ("max_std", "max_amount")):
        raise ValueError(f"{name}= needs a number such as 2500, 0.03 or 3%, with no separators, not {text!r}.")
    return result


def rate(name: str, value: object, largest: float) -> float:
    """Return `number` of a rate for one period. From `largest` up, it needs a percent sign: 3 is a slip for 3%."""
    found = number(name, value)
    if abs(found) >= largest and "%" not in str(value):
        raise ValueError(
            f"{name}= {found:g} would be {found:.0%} a period. Write {found:g}%, or {found:.0%} if that is so."
        )
    return found


def items(value: object) -> list[str]:
    """The items of a list, or of text with commas between them. Double quotes protect a comma.

    `papermill -p` passes a list as the text "[0.1, 0.15]" or "['Oak', 'Elm']".
    """
    if isinstance(value, str) and (inner := LIST.fullmatch(value)) and re.search(r"[,'\"]|^[\d.%]+$", inner[1]):
        value = re.sub(r"(^|,)\s*'(.*?)'\s*(?=,|$)", r'\1"\2"', inner[1])
    parts = value if isinstance(value, list | tuple) else [value]
    rows = csv.reader(map(str, parts), skipinitialspace=True)
    return [item.strip() for row in rows for item in row if item.strip()]


def switch(name: str, value: Any) -> Any:
    """Return the `value` of a yes-or-no option. `papermill -p short false` passes text, which would count as true."""
    if not isinstance(value, str):
        return value
    if value.lower() not in ("true", "yes", "false", "no"):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return value.lower() in ("true", "yes")


def by_period(name: str, value: Numbers, horizon: int, default: float = 0.0, signed: bool = False) -> Array:
    """Return an option's value in each period, (T,).

    Args:
        name: the option, for messages.
        value: one number, T of them, or pairs of periods and a number, such as 5:100 and 16-30:-50.
        horizon: T.
        default: for the periods that the pairs leave out.
        signed: whether a number may be below zero.
    """
    value = _unpacked(name, value)
    parts = [f"{key}:{entry}" for key, entry in value.items()] if isinstance(value, Mapping) else items(value)
    if any(re.fullmatch(r"0\d\d(\.\d*)?", part) for part in parts):
        raise ValueError(f"{name}= takes commas between periods, so write {value} without thousands separators.")
    given = [number(name, part.rpartition(":")[2]) for part in parts]
    if not signed and min(given, default=0) < 0:
        raise ValueError(f"{name}= must be 0 or more, not {min(given):g}.")
    if not any(":" in part for part in parts):
        return per_period(f"{name}=", given[0] if len(given) == 1 else given, int(horizon))
    values = np.full(int(horizon), default)
    for part, entry in zip(parts, given, strict=True):
        if not (span := re.fullmatch(r"(\d+)(?:\s*-\s*(\d+))?\s*:[^:]*", part)):
            raise ValueError(f"{name}= needs a period before each value, as in 5:100 or 16-30:100, not {part!r}.")
        first = int(span[1])
        last = int(span[2] or first)
        if not 1 <= first <= last <= horizon:
            raise ValueError(f"{name}= has {part!r}, but the periods run from 1 to {horizon}.")
        values[first - 1 : last] = entry
    return values


def by_name(name: str, value: Any) -> Named | None:
    """Return each name's part of `value`, a dict or text like Alder=40%,Birch=0.1,0.2: `None` if it names none."""
    value = _unpacked(name, value)
    if isinstance(value, Mapping):
        return {str(key): entry for key, entry in value.items()}
    if "=" not in str(value):
        return None
    named: dict[str, list[str]] = {}
    for part in items(value):
        key, equals, entry = map(str.strip, part.rpartition("="))
        if equals and key in named:
            raise ValueError(f"{name}= names {key!r} twice.")
        if not equals and not named:
            raise ValueError(f"{name}= needs a name before each value, as in Alder=0.4, not {part!r}.")
        named.setdefault(key if equals else list(named)[-1], []).append(entry)
    return {key: ",".join(entries) for key, entries in named.items()}


def _unpacked(name: str, value: Any) -> Any:
    """`papermill -p` passes a dict as text, with or without quotes inside."""
    if not (isinstance(value, str) and (inner := re.fullmatch(r"\s*\{(.*)\}\s*", value))):
        return value
    pairs = re.findall(r"""\s*['"]?(.+?)['"]?\s*:\s*(\[.*?\]|\{.*?\}|['"].*?['"]|[^,]*)\s*(?:,|$)""", inner[1])
    return {key: entry.strip("'\" ") for key, entry in pairs} or number(name, value)
