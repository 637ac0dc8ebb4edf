"""Check a digitised curve's points, and mend what an unsteady hand explains. Anything larger is an error."""

import numpy as np

from sojourn.analysis.survival.data_table import DataTable
from sojourn.grammar.wording import format_number, plural
from sojourn.runtime.arrays import Array, Indices

_HEIGHT_JITTER = 0.02  # of survival
_TIME_JITTER = 0.005  # of the curve's length
_LEAST_PERCENTAGE = 1.5
_LATE_START = 0.95


def to_shares(table: DataTable, column: str, heights: Array) -> Array:
    """The column's values as shares. A curve starts near 1 or near 100, so its scale cannot be mistaken."""
    if heights.max() > _LEAST_PERCENTAGE:
        message = f"The column `{column}` is read as percentages."
        table.warn("digitised", message, "Divide it by 100 to give shares.", int(heights.argmax()))
        heights = heights / 100
    texts = table.texts(column)
    outside = (heights < -_HEIGHT_JITTER) | (heights > 1 + _HEIGHT_JITTER)
    hint = "Check the digitiser's axes. The times come first, and then the survival."
    table.refuse(outside, lambda row: f"A survival of `{texts[row]}` is not between none and all.", hint)
    table.raise_errors()
    return heights


def mend_curve(table: DataTable, rows: Indices, times: Array, heights: Array) -> tuple[Array, Array]:
    """The points of these rows as a curve that starts at (0, 1) and never rises. A step may have both its corners."""
    from scipy.optimize import isotonic_regression

    rows = rows[np.lexsort((-heights[rows], times[rows]))]  # a step's upper corner comes first
    times, read = times[rows], heights[rows]
    _check_points(table, rows, times, read)
    mended = read.copy()
    for at in np.flatnonzero((np.diff(read) > 0) & (np.diff(times) <= _TIME_JITTER * times[-1])):
        mended[at : at + 2] = np.sort(mended[at : at + 2])[::-1]  # a step's corners, in the wrong order
    is_origin = times <= 0
    # A click on the origin that misses a little would give an event at almost 0, which sways every fit in log time.
    is_origin[0] |= times[0] <= _TIME_JITTER * times[-1] and read[0] >= 1 - _HEIGHT_JITTER
    mended = np.where(~is_origin, np.clip(isotonic_regression(mended, increasing=False).x, 0, 1), 1.0)
    if len(moved := np.flatnonzero((np.abs(mended - read) > 1e-12) | (times < 0))):
        message = (
            f"The curve rises a little, or leaves its axes. To mend that, {plural(len(moved), 'point')} moved, "
            f"by at most {np.abs(mended - read).max():.2g} in survival."
        )
        table.warn("digitised", message, "Compare `--plot` with the published figure.", rows[moved[0]])
    return np.append(0.0, times[times > 0]), np.append(1.0, mended[times > 0])


def _check_points(table: DataTable, rows: Indices, times: Array, heights: Array) -> None:
    slack = _TIME_JITTER * max(times[-1], 0)
    if times[0] < -2 * slack:
        raise table.fail(f"The time {format_number(times[0])} is negative.", "Check the digitiser's axes.", rows[0])
    if len(np.unique(times[times > 0])) < 2:
        raise table.fail("This curve has too few points.", "Give a point for each of its steps.", rows[0])
    lowest_before = np.append(np.inf, np.minimum.accumulate(heights))[np.searchsorted(times, times - slack)]
    if len(rising := np.flatnonzero(heights - lowest_before > _HEIGHT_JITTER + 1e-12)):
        at = rising[0]
        low = int(np.flatnonzero(heights == lowest_before[at])[0])
        message = (
            f"Survival rises to {format_number(heights[at])} here, from {format_number(heights[low])} at an earlier "
            f"time on line {table.span(rows[low]).line}."
        )
        hint = (
            "Mend the point that is wrong. For several curves, add `--by`. For a share with the event, take 1 less it."
        )
        raise table.fail(message, hint, rows[at])
    if times[0] <= 0 and (start := heights[times <= 0].min()) < 1 - _HEIGHT_JITTER - 1e-12:
        message = f"Survival is {format_number(start)} at time 0, when every curve has all alive."
        raise table.fail(message, "Check the digitiser's axes, or move this drop to a time above 0.", rows[0])
    if times[0] > 0 and heights[0] < _LATE_START:
        message = f"The curve starts at {format_number(heights[0])}, so the times of the earlier events are a guess."
        table.warn("digitised", message, "Digitise the curve from time 0.", rows[0])
