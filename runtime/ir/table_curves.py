"""The cumulative hazards of the curves that come from tables: life tables, and Kaplan–Meier steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.numerics import CERTAIN, as_probability, nan_unless, take_along_first
from sojourn.runtime.ir.tables import Table, key_slack

ReadColumn = Callable[[Array], Any]  # the curve's column in these rows


@dataclass(frozen=True)
class TableAxis:
    """The key of a table along which a curve runs: the age in a life table, or the time of steps."""

    table: Table
    place: int  # among the table's keys

    @cached_property
    def edges(self) -> Array:
        """The keys at which any row starts or ends, in order."""
        key = self.table.key_columns[self.place]
        limits: Array = np.unique(np.r_[key.starts, key.ends])
        return limits[np.isfinite(limits)]

    def keys(self, value: Any, others: Sequence[Any]) -> list[Any]:
        """The keys of a look-up: this key's value among those of the others."""
        return [*others[: self.place], value, *others[self.place :]]


def life_table_hazard(axis: TableAxis, read: ReadColumn, first: Array, last: Array, *others: Array) -> Any:
    """The hazard between two ages, summed exactly over the rows that lie between them."""
    lows, highs = np.r_[-np.inf, axis.edges], np.r_[axis.edges, np.inf]  # of the stretches that lie within one row
    is_known = np.isfinite(first + last)
    first_stretch = np.searchsorted(axis.edges, first + key_slack(first), side="right")
    last_stretch = np.where(is_known, np.searchsorted(axis.edges, last - key_slack(last)), 0)
    last_stretch = np.maximum(last_stretch, first_stretch)
    passed = last_stretch - first_stretch
    total = _hazard_in_row(axis, read, np.maximum(first, lows[last_stretch]), last, others)
    if passed.any():
        # These do not depend on `last`, so reading a curve at every stage sums each row only once.
        dimensions = max(np.ndim(value) for value in (first, last, *others))
        stretches = np.minimum(first_stretch + np.arange(passed.max()).reshape(-1, *[1] * dimensions), len(lows) - 1)
        whole = _hazard_in_row(axis, read, np.maximum(first, lows[stretches]), highs[stretches], others)
        before = take_along_first(np.cumsum(whole, axis=0), np.maximum(passed - 1, 0))
        total = total + np.where(passed > 0, before, 0)
    return nan_unless(is_known, np.minimum(total, CERTAIN))


def _hazard_in_row(axis: TableAxis, read: ReadColumn, low: Array, high: Array, others: Sequence[Array]) -> Any:
    years = np.maximum(high - low, 0)
    if axis.table.interpolate:  # the probability runs in a line, whose ends follow from two points inside
        early, late = (_probability(axis, read, low + share * years, others) for share in (0.25, 0.75))
        rate = mean_rate(1.5 * early - 0.5 * late, 1.5 * late - 0.5 * early)
    else:
        rate = -np.log1p(-_probability(axis, read, low + years / 2, others))
    return np.where(years == 0, 0.0, years * rate)


def _probability(axis: TableAxis, read: ReadColumn, age: Array, others: Sequence[Array]) -> Any:
    """The yearly probability of dying. A table that ends with a 1 needs no rows after that."""
    probability = as_probability(read(axis.table.rows(*axis.keys(age, others))))
    if np.isnan(probability).any():
        last_start = axis.table.key_columns[axis.place].starts.max(keepdims=True)
        in_last_row = read(axis.table.rows(*axis.keys(last_start, others)))
        probability = np.where((age >= last_start) & (in_last_row == 1), 1.0, probability)
    return probability


def mean_rate(first: Array, last: Array) -> Any:
    """The mean of −ln(1 − q), as q runs in a line from `first` to `last`."""
    most, least = (np.clip(1 - pick(first, last), 0, 1) for pick in (np.minimum, np.maximum))
    fall = np.where(most == 0, 0.0, 1 - least / most)
    beyond_most = np.where(fall == 1, 1.0, 1 + (1 - fall) * np.log1p(-fall) / fall)
    return -np.log(most) + np.where(fall == 0, 0.0, beyond_most)


def steps_hazard(axis: TableAxis, read: ReadColumn, time: Array, *others: Array) -> Any:
    """The cumulative hazard up to a time. Survival is 1 before the first row, and has no value after the last."""
    table, keys = axis.table, axis.keys(time, others)
    row, is_found = table.nearest_rows(*keys)
    start = table.starts[row]
    is_before = (time == 0) | (time + key_slack(time) < start)
    is_after = table.group_bounds(axis.place)[1][row] & (time - key_slack(time) > start)
    alive = as_probability(read(np.where(is_after, row, table.rows(*keys))))
    alive = nan_unless(~is_after | (alive == 0) | table.clamp, alive)
    return nan_unless(is_found & np.isfinite(time), np.where(is_before, 0.0, np.minimum(0 - np.log(alive), CERTAIN)))
