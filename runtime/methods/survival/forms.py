"""The curves that are fitted, each as a function of coefficients that may have any value.

As in flexsurv, a positive parameter is fitted as its log. The hazards are those that a model's own curves use.
Coefficients come as an array (coefficients, sets), or as one set. Call the methods with numpy's warnings off.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.ir.curve_families import CURVE_FAMILIES, CurveFamily
from sojourn.runtime.ir.splines import spline_basis, spline_least_slope, spline_value
from sojourn.runtime.methods.survival.kaplan_meier import Observations

_INNER_KNOTS = (1, 2, 3)
FORM_NAMES = (*CURVE_FAMILIES, *(f"spline{count}" for count in _INNER_KNOTS))
_CELLS_AT_ONCE = 30_000  # times × sets, so that the arrays stay in the processor's cache

Derivatives = tuple[float, Array, Array]  # a log-likelihood, its gradient and its Hessian


class CurveForm(ABC):
    """One kind of curve, for one set of data. Its starts and axes follow the data, so any unit of time will do."""

    name: str
    parameters: tuple[str, ...]  # by flexsurv's names
    is_logged: Mask  # for each parameter
    location: int  # the coefficient in which the groups of a joint fit differ
    starts: Sequence[Array]
    axes: Array  # in its columns, moves of the coefficients that each change the curve markedly

    @abstractmethod
    def cumulative_hazard(self, times: Array, coefficients: Array) -> Any:
        """At times above 0."""

    @abstractmethod
    def log_hazard(self, times: Array, coefficients: Array) -> Any:
        """At times above 0. It is NaN where a spline's hazard is negative."""

    @abstractmethod
    def median(self, coefficients: Array) -> float:
        """Infinite if it is never reached."""

    @abstractmethod
    def derivatives(self, observed: Observations, coefficients: Array, steps: Array) -> Derivatives:
        """The log-likelihood, and how it changes per small step along each column of `steps`."""

    def has_negative_hazard(self, coefficients: Array) -> Any:
        """For each set, whether survival rises at any time."""
        return np.zeros(coefficients.shape[1:], bool)

    def log_likelihood(self, observed: Observations, coefficients: Array) -> Array:
        """For each of several sets. An event adds its log hazard, and everyone takes off their cumulative hazard."""
        total, leaving = np.zeros(coefficients.shape[1]), observed.leaving
        size = max(1, _CELLS_AT_ONCE // len(total))
        for first in range(0, len(leaving), size):
            part = slice(first, first + size)
            times, events = observed.times[part, None], observed.events[part]
            total += events[events > 0] @ self.log_hazard(times[events > 0], coefficients)
            total -= leaving[part] @ self.cumulative_hazard(times, coefficients)
        return total


class FamilyForm(CurveForm):
    """One of the parametric families."""

    def __init__(self, family: CurveFamily, pooled: Observations) -> None:
        self.name, self.parameters, self._family = family.name, family.parameters, family
        self.is_logged = np.array([name not in family.signed for name in family.parameters])
        self.location = family.parameters.index(family.location)
        self.starts = [np.array(start) for start in _find_starts(family.name, pooled)]
        self.axes = np.diag([1 / pooled.follow_up, 1]) if family.name == "gompertz" else np.eye(len(self.parameters))

    def _natural(self, coefficients: Array) -> list[Any]:
        return [np.exp(each) if logged else each for each, logged in zip(coefficients, self.is_logged, strict=True)]

    def cumulative_hazard(self, times: Array, coefficients: Array) -> Any:
        return self._family.cumulative_hazard(times, *self._natural(coefficients))

    def log_hazard(self, times: Array, coefficients: Array) -> Any:
        return self._family.log_hazard(times, *self._natural(coefficients))

    def median(self, coefficients: Array) -> float:
        return float(self._family.time_at(np.log(2), *self._natural(coefficients)))

    def derivatives(self, observed: Observations, coefficients: Array, steps: Array) -> Derivatives:
        """By central differences, all in one batch: the incomplete gamma function has no derivative in its shape."""
        size = len(coefficients)
        pairs = list(combinations(range(size), 2))
        moves = np.column_stack([*steps.T, *(steps[:, i] + steps[:, j] for i, j in pairs)])
        values = self.log_likelihood(observed, coefficients[:, None] + np.hstack([np.zeros((size, 1)), moves, -moves]))
        up, down = np.split(values[1:] - values[0], 2)
        bends = up + down
        hessian = np.diag(bends[:size])
        for (i, j), bend in zip(pairs, bends[size:], strict=True):
            hessian[i, j] = hessian[j, i] = (bend - bends[i] - bends[j]) / 2
        return values[0], (up - down)[:size] / 2, hessian


class SplineForm(CurveForm):
    """Royston and Parmar's spline, with its knots at evenly spaced quantiles of the log times of the events."""

    def __init__(self, inner_knots: int, pooled: Observations) -> None:
        size, log_times = inner_knots + 2, np.log(pooled.event_times)
        self.name, self.parameters = f"spline{inner_knots}", tuple(f"gamma{index}" for index in range(size))
        self.is_logged, self.location = np.zeros(size, bool), 0
        self.knots: list[float] = np.quantile(log_times, np.linspace(0, 1, size)).tolist()
        # Its log-likelihood is concave, so one start is enough: the exponential curve.
        self.starts = [np.array([-_log_mean_time(pooled), 1, *[0] * inner_knots])]
        self.has_distinct_knots = bool(np.diff(self.knots).min() > 1e-9)
        self.axes = np.eye(size)
        if self.has_distinct_knots:  # the basis is nearly collinear, so search along orthogonal mixes of it
            basis = np.column_stack(spline_basis(np.linspace(self.knots[0], self.knots[-1], 100), self.knots))
            self.axes = np.linalg.pinv(np.linalg.qr(basis / 10, mode="r"))

    def cumulative_hazard(self, times: Array, coefficients: Array) -> Any:
        return np.exp(spline_value(np.log(times), list(coefficients), self.knots))

    def log_hazard(self, times: Array, coefficients: Array) -> Any:
        x, gamma = np.log(times), list(coefficients)
        return spline_value(x, gamma, self.knots) + np.log(spline_value(x, gamma, self.knots, 1)) - x

    def has_negative_hazard(self, coefficients: Array) -> Any:
        return spline_least_slope(np.array(self.knots[-1]), list(coefficients), self.knots) < 0

    def median(self, coefficients: Array) -> float:
        """The first time at which survival is a half."""
        from scipy.optimize import brentq

        def excess(x: Any) -> Any:
            return spline_value(np.asarray(x), list(coefficients), self.knots) - math.log(math.log(2))

        grid = np.linspace(self.knots[0], self.knots[-1], 200)
        reached = np.flatnonzero(excess(grid) >= 0)
        if len(reached) and reached[0]:
            return math.exp(brentq(excess, *grid[reached[0] - 1 : reached[0] + 1], xtol=1e-14))
        edge = np.array(grid[0] if len(reached) else grid[-1])  # beyond which it is a straight line
        return float(np.exp(edge - excess(edge) / spline_value(edge, list(coefficients), self.knots, 1)))

    def derivatives(self, observed: Observations, coefficients: Array, steps: Array) -> Derivatives:
        """Exact, as the log cumulative hazard and its slope are linear in the coefficients."""
        x, had = np.log(observed.times), observed.events > 0
        levels = np.column_stack(spline_basis(x, self.knots))
        slopes = np.column_stack(spline_basis(x[had], self.knots, 1))
        events, expected = observed.events[had], observed.leaving * np.exp(levels @ coefficients)
        levels, slopes = levels @ steps, slopes @ steps / (slopes @ coefficients)[:, None]
        gradient = (observed.events - expected) @ levels + events @ slopes
        hessian = -(levels.T * expected) @ levels - (slopes.T * events) @ slopes
        return self.log_likelihood(observed, coefficients[:, None])[0], gradient, hessian


def list_forms(pooled: Observations) -> list[CurveForm]:
    """The families and the splines, for data with at least one event and no time of 0."""
    families: list[CurveForm] = [FamilyForm(family, pooled) for family in CURVE_FAMILIES.values()]
    return families + [SplineForm(count, pooled) for count in _INNER_KNOTS]


def _log_mean_time(observed: Observations) -> float:
    """That of the exponential fit."""
    return float(np.log(observed.leaving @ observed.times / observed.events.sum()))


def _find_starts(family: str, observed: Observations) -> list[list[float]]:
    """Curves near the exponential fit, and curves with the mean and spread of the log times, censored or not."""
    x, weights, log_mean = np.log(observed.times), observed.leaving, _log_mean_time(observed)
    middle = np.average(x, weights=weights)
    log_spread = math.log(max(np.average((x - middle) ** 2, weights=weights), 1e-6)) / 2
    guesses = [(log_mean, 0.0), (float(middle), log_spread)]
    return {
        "exponential": [[-log_mean]],
        "weibull": [[-spread, centre] for centre, spread in guesses],
        "gompertz": [[shape / observed.follow_up, -log_mean - shape / 2] for shape in (0, 2, -2)],
        "loglogistic": [[-spread, centre] for centre, spread in guesses],
        "lognormal": [[centre, spread] for centre, spread in guesses],
        "gamma": [[-2 * spread, -2 * spread - centre] for centre, spread in guesses],
        "gengamma": [[*guesses[0], 1], [*guesses[1], 0], [*guesses[1], -1]],
    }[family]
