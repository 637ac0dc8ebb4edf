"""Numerical methods for the readings of a curve that have no closed form.

Each is given a `formula` of one variable, and arrays that broadcast with each other in `dimensions` axes. A method that
tries many values of the variable at once puts them on a further axis, in front. No result depends on the other values
in its array, so a parameter set gives the same number in any batch.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.numerics import CERTAIN, nan_unless, snap_to_whole, take_along_first

Formula = Callable[[Array], Any]

MAX_SUMMED_CYCLES = 400_000  # a thousand years of days
_WINDOW_VALUES = 500_000  # computed at once
_BISECTIONS = 56
_STEP_NOISE = 1e-11
REACHED = 1 - 1e-14  # rounding must not keep a curve that levels off at a half from reaching its median
GAUSS_NODES, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)
# The limits of the panels of an area, in years. They widen with time, so a curve on any scale is followed closely.
PANEL_EDGES = np.r_[0, 2.0 ** np.arange(-34, -12, 2), 2.0 ** np.arange(-12, 31, 0.25)]


def sum_cycles(formula: Formula, dimensions: int, cycles: Array) -> Any:
    """The sum of the formula over the cycles 0, 1, 2…, as far as `cycles`. A part of a cycle counts in part."""
    is_valid = (cycles >= 0) & (cycles <= MAX_SUMMED_CYCLES)
    cycles = snap_to_whole(np.where(is_valid, cycles, 0))
    last = np.maximum(np.ceil(cycles) - 1, 0).astype(np.intp)  # the last cycle that counts
    total: Any = 0.0
    for first, values, before in _walk_cycles(formula, dimensions, int(last.max()) + 1):
        place = np.clip(last - first, 0, len(values) - 1)
        reached = take_along_first(before, place) + (cycles - last) * take_along_first(values, place)
        total = np.where(last >= first, reached, total)
    return nan_unless(is_valid, np.where(cycles == 0, 0.0, total))


def search_cycles(formula: Formula, dimensions: int, target: Array, limit: Array) -> Any:
    """The cycles after which `sum_cycles` comes to the target, or `CERTAIN` if it does not within `limit` cycles."""
    found: Any = np.where(np.isfinite(target + limit), np.inf, np.nan)
    count = int(min(np.nan_to_num(limit).max(), MAX_SUMMED_CYCLES)) + 1
    for first, values, before in _walk_cycles(formula, dimensions, count):
        after = before + values
        # A search by halves, as each person may have a target of their own. A fault counts as past the target.
        low, high = np.zeros(1, dtype=np.intp), np.array([len(values) - 1])
        for _ in range(len(values).bit_length()):
            middle = (low + high) // 2
            is_short = take_along_first(after, middle) < target * REACHED
            low, high = np.where(is_short, np.minimum(middle + 1, high), low), np.where(is_short, high, middle)
        lacking, in_cycle = target - take_along_first(before, low), take_along_first(values, low)
        cycles = first + low + np.where(lacking <= 0, 0.0, np.minimum(lacking / in_cycle, 1))
        found = np.where(np.isinf(found) & ~(take_along_first(after, low) < target * REACHED), cycles, found)
        if not np.isinf(found).any():
            break
    return np.where(found > limit, CERTAIN, found)


def _walk_cycles(formula: Formula, dimensions: int, count: int) -> Iterator[tuple[int, Array, Array]]:
    """The first cycle of each window, the formula's values in the window, and their sums over the cycles before."""
    first, length, total = 0, 4, np.zeros(1)
    while first < count:
        cycles = np.arange(first, min(first + length, count), dtype=float).reshape(-1, *[1] * dimensions)
        values = formula(cycles) + 0 * cycles
        sums = np.cumsum(np.concatenate([np.broadcast_to(total, values[:1].shape), values]), axis=0)
        yield first, values, sums[:-1]
        first, total = first + len(values), sums[-1]
        length = max(min(8 * length, _WINDOW_VALUES // total.size), 1)


def find_time(formula: Formula, target: Array, limit: Array, *steps: Array) -> Any:
    """The first time at which a rising formula comes to the target, or `CERTAIN` if it does not by `limit`.

    It searches by halves, since the formula may jump at the times in `steps`, and may have no value after some time.
    """
    target = target * REACHED
    low, high = np.zeros(1), np.ones(1)
    while (is_short := (formula(high) < target) & (high < limit)).any():
        low, high = np.where(is_short, high, low), np.where(is_short, np.minimum(2 * high, limit), high)
    is_never = formula(high) < target
    low, high = np.where(is_never, 0.0, low), np.where(is_never, 0.0, high)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_short = formula(middle) < target
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    time = nan_unless(formula(high) >= target, high)
    for step in steps:  # a look-up forgives rounding, so the search ends just short of a step
        time = np.where(np.abs(time - step) <= _STEP_NOISE * np.maximum(step, 1), step, time)
    return np.where(is_never, CERTAIN, time)


def area(formula: Formula, dimensions: int, end: Array, breaks: Sequence[Array], spacings: Sequence[Array]) -> Any:
    """The integral from 0 to `end`, by Gauss's rule on panels within which the formula is smooth.

    It may jump or bend at the `breaks`, and at every multiple of the `spacings`.
    """
    is_valid: Any = end <= PANEL_EDGES[-1]
    for spacing in spacings:
        is_valid = is_valid & (end <= spacing * MAX_SUMMED_CYCLES)
    end = np.where(is_valid, np.maximum(end, 0), 0)
    edges = _panel_edges(float(end.max()), dimensions, breaks, spacings)
    total = 0 * formula(end)
    nodes, weights = (values.reshape(-1, 1, *[1] * dimensions) for values in ((GAUSS_NODES + 1) / 2, GAUSS_WEIGHTS / 2))
    panels = max(_WINDOW_VALUES // (len(nodes) * max(total.size, edges[0].size)), 1)
    for first in range(0, len(edges) - 1, panels):
        limits = np.minimum(edges[first : first + panels + 1], end)
        widths = np.diff(limits, axis=0)
        total = total + (weights * widths * formula(limits[:-1] + nodes * widths)).sum(axis=(0, 1))
    return nan_unless(is_valid, total)


def _panel_edges(end: float, dimensions: int, breaks: Sequence[Array], spacings: Sequence[Array]) -> Array:
    def along_first(values: Array) -> Array:
        return values.reshape(-1, *[1] * dimensions)

    lists = [along_first(PANEL_EDGES[: np.searchsorted(PANEL_EDGES, end) + 1])]
    lists += [time + along_first(np.zeros(1)) for time in breaks]
    for spacing in spacings:
        shortest = float(np.where(spacing > 0, spacing, np.inf).min())
        lists.append(spacing * along_first(np.arange(min(end / shortest, MAX_SUMMED_CYCLES))))
    shape = np.broadcast_shapes(*(edges.shape[1:] for edges in lists))
    edges = np.concatenate([np.broadcast_to(edges, (len(edges), *shape)) for edges in lists])
    return np.sort(np.clip(np.nan_to_num(edges), 0, end), axis=0)
