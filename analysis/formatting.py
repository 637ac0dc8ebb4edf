"""Write numbers for people to read, in warnings and in tables."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any


class ColumnFormat:
    """Writes the numbers of one column with the same decimals: enough for `digits` in the largest."""

    def __init__(self, values: Iterable[float | None], digits: int = 6) -> None:
        finite = [abs(float(value)) for value in values if value is not None and math.isfinite(value)]
        largest = max(finite, default=0)
        self._decimals = max(0, digits - 1 - math.floor(math.log10(largest))) if largest else 0
        if largest >= 100:
            self._decimals = min(self._decimals, 2)
        while self._decimals and all(abs(round(v, self._decimals - 1) - v) <= 1e-12 * v for v in finite):
            self._decimals -= 1

    def __call__(self, value: float | None) -> str:
        if value is None or not math.isfinite(value):
            return "–"
        if value and (self._decimals > 10 or abs(value) >= 1e15):
            return f"{value:.4g}"
        if value and abs(value) < 10.0**-self._decimals:  # too small for the column's decimals
            return f"{value:.2g}"
        return f"{value + 0.0:,.{self._decimals}f}"


def format_amount(value: float | None) -> str:
    """Write one number as a table would: `12,345.7`, or a dash if it has no value."""
    return ColumnFormat([value])(value)


def format_rounded(value: float, digits: int) -> str:
    """Write a number to so many significant digits."""
    return format_amount(float(f"{value:.{digits}g}"))


def format_percent(share: float) -> str:
    """Write a share as a percentage. Only exactly none is 0%, and only exactly all is 100%."""
    if share in (0, 1):
        return f"{share:.0%}"
    if share < 0.001:
        return "<0.1%"
    return ">99.9%" if share > 0.999 else f"{share:.1%}"


def format_range(values: Collection[float], write: Callable[[float], str]) -> str:
    """Write "lowest to highest", or one number if the two read the same."""
    return " to ".join(dict.fromkeys(map(write, (min(values), max(values)))))


def format_columns(rows: Sequence[Sequence[float | None]], digits: int = 6) -> list[list[str]]:
    """Write a table's numbers, with the same decimals throughout each column."""
    columns = [ColumnFormat(column, digits) for column in zip(*rows, strict=True)]
    return [[write(value) for write, value in zip(columns, row, strict=True)] for row in rows]


def json_number(value: Any) -> float | None:
    """A number as strict JSON holds it: None for NaN and the infinities, and no negative zero."""
    return float(value) + 0.0 if value is not None and math.isfinite(value) else None


def join_parts(separator: str, *parts: str | None) -> str:
    """Join the parts of a title or a name, leaving out those that are empty."""
    return separator.join(part for part in parts if part)
