"""A model's data tables, and look-ups in them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array

# 40 + 60 / 12 must find the row of 45, whichever way it was rounded.
_KEY_NOISE = 1e-12


@dataclass(frozen=True, eq=False)
class Column:
    """A column of a table."""

    table: str
    name: str
    cells: Array  # NaN where empty


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of numbers, found by a key. Row i covers `starts[i] <= key < ends[i]`."""

    name: str
    keys: tuple[str, ...]  # as written, for messages
    starts: Array  # if `named`, the codes of the rows' names
    ends: Array
    columns: tuple[Column, ...]
    key_column: Column  # the keys as numbers
    named: bool = False  # whether its keys are names
    interpolate: bool = False
    clamp: bool = False  # whether a key outside the table reads the nearest row

    def rows(self, key: Array) -> Array:
        """The row of each key, or NaN. Between interpolated rows it is a fraction."""
        slack = _KEY_NOISE * np.maximum(np.abs(key), 1)
        if self.named:
            order = np.argsort(self.starts)
            row = order[np.maximum(np.searchsorted(self.starts[order], key, side="right") - 1, 0)]
            return np.where(self.starts[row] == key, row, np.nan)
        last = len(self.starts) - 1
        row = np.searchsorted(self.starts, key + slack, side="right") - 1
        below, row = row < 0, np.maximum(row, 0)
        on_key = np.abs(key - self.starts[row]) <= slack
        inside = ~below & (on_key | (key + slack < self.ends[row]))
        position = row.astype(float)
        if self.interpolate:
            between = (key - self.starts[row]) / (self.ends[row] - self.starts[row])
            position = position + np.where(inside & ~on_key, between, 0)
        if self.clamp:
            inside |= below | (row == last)
        return np.where(inside & np.isfinite(key), position, np.nan)


def read_cells(cells: Array, rows: Array, *, interpolate: bool) -> Any:
    """A column's values in these rows. `cells` is (rows, parameter sets), or (rows, 1) if the sets agree."""
    missing = np.isnan(rows)
    rows = np.where(missing, 0, rows)
    lower = rows.astype(np.intp)

    def take(index: Any) -> Any:
        if cells.shape[1] == 1:
            return cells[:, 0][index]
        if index.ndim == 0 or index.shape[-1] == 1:
            return cells[index.reshape(index.shape[:-1])]
        return cells[index, np.arange(cells.shape[1])]

    values = take(lower)
    if interpolate:
        share = rows - lower
        values = values + share * (take(lower + (share > 0)) - values)
    return np.where(missing, np.nan, values) if missing.any() else values
