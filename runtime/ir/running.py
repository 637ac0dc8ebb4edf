"""The series of a running sum or product over the stages."""

from collections.abc import Callable

import numpy as np

from sojourn.runtime.arrays import Array

_WINDOW_VALUES = 250_000  # of each part of the formula, computed at once
_STAGES_AHEAD = 64  # a simulation asks for one stage after another


class RunningSeries:
    """For each stage, the sum or product of a formula over the stages before it. Each stage is computed once."""

    def __init__(self, operation: np.ufunc) -> None:
        self._operation = operation
        self._totals = np.full((1, 1, 1), float(operation.identity))  # (stages, 1, parameter sets), with room to grow
        self._known = 1

    @property
    def size(self) -> int:
        """How many values it holds."""
        return self._known * self._totals.shape[-1]

    def up_to(self, last: int, formula: Callable[[range], Array], sets: int) -> Array:
        """The series from stage 0 to `last`. `formula` gives its values at some stages, for so many parameter sets."""
        wanted = last + 1 + _STAGES_AHEAD
        while self._known <= last:
            stages = range(self._known - 1, min(wanted - 1, self._known + _WINDOW_VALUES // sets))
            self._extend(formula(stages), len(stages), wanted)
        return self._totals[: last + 1]

    def _extend(self, values: Array, count: int, wanted: int) -> None:
        known, sets = self._known, values.shape[-1]
        if known + count > len(self._totals):
            larger = np.empty((max(wanted, 2 * known), 1, sets))
            larger[:known] = self._totals[:known]
            self._totals = larger
        self._totals[known : known + count] = values
        window = self._totals[known - 1 : known + count]
        self._operation.accumulate(window, axis=0, out=window)
        window[np.isinf(window)] = np.nan  # an overflow is a fault
        self._known += count
