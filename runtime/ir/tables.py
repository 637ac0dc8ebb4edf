"""A model's data tables, and look-ups in them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.numerics import look_up, nan_unless

# 40 + 60 / 12 must find the row of 45, whichever way it was rounded.
_KEY_NOISE = 1e-12


@dataclass(frozen=True, eq=False)
class Column:
    """A column of a table."""

    table: str
    name: str
    cells: Array  # NaN where empty
    numbered: bool = True  # whether it counts when columns are picked by number
    faults: Mapping[int, tuple[str, str]] = field(default_factory=dict)  # by row: why its cell is NaN, and a hint


@dataclass(frozen=True, eq=False)
class KeyColumn:
    """A column by which rows are found. Row i covers `starts[i] <= key < ends[i]`."""

    column: Column  # the keys as numbers; if `named`, the codes of the names
    texts: tuple[str, ...]  # as written, for messages
    ends: Array
    named: bool = False  # whether the keys are names

    @property
    def starts(self) -> Array:
        """Where each row starts."""
        return self.column.cells


def search_order(named: list[bool]) -> list[int]:
    """The order in which a table's keys narrow down its rows: the names, and then the numbers as they are listed."""
    return sorted(range(len(named)), key=lambda index: not named[index])


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of numbers, found by one key or by several. The rows are grouped by their keys, in `search_order`."""

    name: str
    keys: tuple[str, ...]  # each row's keys as written, for messages
    key_columns: tuple[KeyColumn, ...]  # in the order in which a look-up gives them
    columns: tuple[Column, ...]  # the numbered ones first
    interpolate: bool = False  # along the last numeric key
    clamp: bool = False  # whether a key outside the table reads the nearest row

    @cached_property
    def main_key(self) -> int:
        """The place of the key that is searched last: the last numeric one, if there is any."""
        return self._levels[-1].index

    @property
    def key_column(self) -> Column:
        """The main key, as numbers."""
        return self.key_columns[self.main_key].column

    @property
    def starts(self) -> Array:
        """Where each row starts, along the main key."""
        return self.key_column.cells

    @property
    def ends(self) -> Array:
        """Where each row ends, along the main key."""
        return self.key_columns[self.main_key].ends

    @property
    def named(self) -> bool:
        """Whether all its keys are names."""
        return self.key_columns[self.main_key].named

    @property
    def numbered_columns(self) -> list[Column]:
        """The columns that a look-up can pick by number."""
        return [column for column in self.columns if column.numbered]

    def rows(self, *keys: Array) -> Array:
        """The row that these keys find, or NaN. Between interpolated rows it is a fraction."""
        found: Any = True
        for _, row, inside in self._search(keys):  # noqa: B007 (the last level's row is the answer)
            found = found & inside
        position = row.astype(float)
        if self.interpolate:
            key, start, end = keys[self.main_key], look_up(self.starts, row), look_up(self.ends, row)
            between = (key - start > key_slack(key)) & (end > start)
            position = position + np.where(between, (key - start) / np.where(between, end - start, 1), 0)
        return np.where(found, position, np.nan)

    def nearest_rows(self, *keys: Array) -> tuple[Any, Any]:
        """The row that is nearest along the main key, and whether the other keys find their rows."""
        *others, (_, row, _) = self._search(keys)
        return row, np.all(np.broadcast_arrays(True, *(inside for _, _, inside in others)), axis=0)

    def find_missing_key(self, *keys: float) -> tuple[int, range]:
        """Why a look-up finds no row: the place of the first key that fails, and the rows among which it does."""
        among = range(len(self.keys))
        for level, row, inside in self._search(tuple(np.array([key]) for key in keys)):
            if not inside[0]:
                return level.index, among
            among = level.rows_of(int(row[0]))
        return self.main_key, among

    def group_bounds(self, index: int) -> tuple[Any, Any]:
        """For each row, whether its key at this place is the first, and the last, of those that it is sought among."""
        level = next(level for level in self._levels if level.index == index)
        changes = np.diff(level.parents) != 0
        return np.r_[True, changes][level.entry_of_row], np.r_[changes, True][level.entry_of_row]

    def _search(self, keys: tuple[Array, ...]) -> Iterator[tuple["_Level", Any, Any]]:
        """For each key in turn, the first row that is left, and whether the key is covered."""
        entry: Any = 0
        for level in self._levels:
            entry, inside = level.find(entry, keys[level.index], clamp=self.clamp)
            yield level, entry if level is self._levels[-1] else look_up(level.first_rows, entry), inside

    @cached_property
    def _levels(self) -> list["_Level"]:
        order = search_order([key.named for key in self.key_columns])
        levels, groups = [], np.zeros(len(self.keys), dtype=np.intp)
        for index in order:
            levels.append(_Level(index, self.key_columns[index], groups, is_last=index == order[-1]))
            groups = levels[-1].entry_of_row
        return levels


class _Level:
    """The search by one key. An entry is a run of rows that agree in this key and in those searched before it."""

    def __init__(self, index: int, key: KeyColumn, groups: Any, *, is_last: bool) -> None:
        self.index, self._named = index, key.named
        opens = np.r_[True, (np.diff(groups) != 0) | (np.diff(key.starts) != 0) | is_last]
        self.first_rows, self.entry_of_row = np.flatnonzero(opens), np.cumsum(opens) - 1
        self.parents = groups[self.first_rows]  # each entry's entry in the level before
        self._starts, self._ends = key.starts[self.first_rows], key.ends[self.first_rows]
        self._is_last = np.r_[np.diff(self.parents) != 0, True]
        # One sorted list of addresses, by parent and then by start, serves the searches within every parent.
        self._values = np.unique(self._starts)
        addresses = self._address(self.parents, self._starts)
        self._order = np.argsort(addresses, kind="stable")
        self._addresses = addresses[self._order]
        self._sorted_starts = self._starts[self._order]
        self._first_of_parent = np.flatnonzero(np.r_[True, self._is_last[:-1]])

    def _address(self, parent: Any, key: Array) -> Any:
        return parent * (len(self._values) + 1) + np.searchsorted(self._values, key, side="right")

    def find(self, parent: Any, key: Array, *, clamp: bool) -> tuple[Any, Any]:
        """The entry under this parent in which the key falls, or else the nearest, and whether the key is covered."""
        slack = 0 if self._named else key_slack(key)
        if len(self._first_of_parent) == 1:
            place = np.maximum(np.searchsorted(self._sorted_starts, key + slack, side="right") - 1, 0)
        else:
            place = np.searchsorted(self._addresses, self._address(parent, key + slack), side="right") - 1
            place = np.maximum(place, look_up(self._first_of_parent, parent))
        if self._named:
            return look_up(self._order, place), look_up(self._sorted_starts, place) == key
        start = look_up(self._starts, place)
        below = key + slack < start
        inside = ~below & ((np.abs(key - start) <= slack) | (key + slack < look_up(self._ends, place)))
        if clamp:
            inside = inside | below | look_up(self._is_last, place)
        return place, inside & np.isfinite(key)

    def rows_of(self, row: int) -> range:
        """The rows of the entry that starts with this row."""
        return range(row, int(np.searchsorted(self.entry_of_row, self.entry_of_row[row], side="right")))


def key_slack(key: Array) -> Array:
    """How far rounding may have moved a key."""
    slack: Array = _KEY_NOISE * np.maximum(np.abs(key), 1)
    return slack


def read_cells(cells: Array, rows: Array, *, interpolate: bool) -> Any:
    """A column's values in these rows. `cells` is (rows, parameter sets), or (rows, 1) if the sets agree."""

    def take(index: Any) -> Any:
        if cells.shape[1] == 1:
            return cells[:, 0][index]
        if index.ndim == 0 or index.shape[-1] == 1:
            return cells[index.reshape(index.shape[:-1])]
        return cells[index, np.arange(cells.shape[1])]

    return read_rows(take, rows, interpolate=interpolate)


def read_rows(take: Callable[[Any], Any], rows: Array, *, interpolate: bool) -> Any:
    """The values in these rows, or NaN where the row is. `take` gives those in whole rows."""
    is_found = np.isfinite(rows)
    rows = np.where(is_found, rows, 0)
    lower = rows.astype(np.intp)
    values = take(lower)
    if interpolate:
        share = rows - lower
        values = values + share * (take(lower + (share > 0)) - values)
    return nan_unless(is_found, values)
