"""Find the values of one param at which the best strategy changes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sojourn.runtime.arrays import Array, Mask

# From a param's values to the best strategies, (groups, strategies, values). At an invalid value, none is the best.
Winners = Callable[[Array], Mask]
_SECTIONS = 32
_ROUNDS = 7


@dataclass(frozen=True)
class Crossing:
    """An interval of the param's values in which the best strategy of one group changes."""

    group: int
    low: float
    high: float
    below: int  # the best strategy at `low`
    above: int  # the best strategy at `high`


def find_crossings(grid: Array, on_grid: Mask, winners: Winners | None) -> list[Crossing]:
    """Every change of winner along the grid, narrowed by repeated subdivision.

    Without `winners`, the param can take only the grid's values, and nothing is narrowed.
    """
    brackets = [crossing for group, best in enumerate(on_grid) for crossing in _changes(group, grid, best)]
    for _ in range(_ROUNDS):
        if not brackets or winners is None:
            break
        grids = np.array([np.linspace(crossing.low, crossing.high, _SECTIONS + 1) for crossing in brackets])
        best = winners(grids.ravel()).reshape(*on_grid.shape[:2], *grids.shape)
        narrower = []
        for index, crossing in enumerate(brackets):
            inner = list(_changes(crossing.group, grids[index], best[crossing.group, :, index], crossing))
            narrower += inner or [crossing]
        brackets = narrower
    return brackets


def _changes(group: int, values: Array, best: Mask, within: Crossing | None = None) -> Iterator[Crossing]:
    """The crossings between these values. A winner stays so through ties, so a tie at a range's end is no change."""
    stretches: list[tuple[int, Mask]] = []  # where each begins, and who is best all along it
    for index, now in enumerate(best.T):
        if within and not index:
            now = np.arange(len(now)) == within.below
        if stretches and (stretches[-1][1] & now).any():
            stretches[-1] = (stretches[-1][0], stretches[-1][1] & now)
        else:
            stretches.append((index, now))
    for number in range(1, len(stretches)):
        (_, before), (index, after) = stretches[number - 1], stretches[number]
        if before.any() and after.any():
            last = within and number == len(stretches) - 1 and after[within.above]
            above = within.above if within and last else int(after.argmax())
            yield Crossing(group, float(values[index - 1]), float(values[index]), int(before.argmax()), above)
