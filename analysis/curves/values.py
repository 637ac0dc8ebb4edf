"""Read a curve of a lowered model as plain numbers."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.numerics import NEVER
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import Term, VariableTerm
from sojourn.runtime.passes.curves import CurveReader


class CurveValues:
    """A curve that is the same for everyone, in one parameter set. Times are in years, and NaN means no value."""

    def __init__(self, curve: Term, evaluator: Evaluator, cycle_length: float) -> None:
        self._curve, self._evaluator, self._terms = curve, evaluator, Terms()
        cycle = self._terms.number(Fraction(cycle_length)) if np.isfinite(cycle_length) else self._terms.empty()
        self._reader = CurveReader(self._terms, cycle)
        self._time = self._terms.intern(VariableTerm, ())

    def survival(self, times: Sequence[float] | Array) -> Array:
        """The share alive at each time."""
        return self._at(times, self._reader.survival(self._curve, self._time))

    def cumulative_hazard(self, times: Sequence[float] | Array) -> Array:
        """The hazard up to each time. It is `CERTAIN`, or near that, where nobody is left."""
        return self._at(times, self._reader.cumulative_hazard(self._curve, self._time))

    def median(self) -> float:
        """The years until survival falls to a half. It is infinite if survival never does."""
        years = self._evaluator.scalar(self._reader.quantile(self._curve, self._terms.number(Fraction(1, 2))))
        return np.inf if years >= NEVER else years

    def restricted_mean(self, years: float) -> float:
        """The mean years lived within so many."""
        return self._evaluator.scalar(self._reader.restricted_mean(self._curve, self._terms.number(Fraction(years))))

    def _at(self, times: Sequence[float] | Array, term: Term) -> Array:
        return np.broadcast_to(self._evaluator.at_variable(times)(term).reshape(-1), len(times))
