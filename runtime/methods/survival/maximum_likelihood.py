"""Fit a curve to one group, or jointly to several, by maximum likelihood with right censoring.

scipy's trust-region Newton method climbs from each start. The best peak is then climbed again in units of its own
standard errors, where finite differences are accurate however the coefficients are scaled or correlated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.methods.survival.forms import CurveForm, Derivatives
from sojourn.runtime.methods.survival.kaplan_meier import Observations

_SEARCH_STEP, _FINAL_STEP = 1e-4, 1e-2  # of finite differences: along the form's axes, and in standard errors
_MAX_ITERATIONS = 60
_TOLERANCE = 1e-3  # how many standard errors the peak may still be away
_SEARCH_TIMES = 1000  # of more distinct times than this, the search from each start sees a summary
_REJECTED = 1.92  # a log-likelihood this much below another is outside the 95% interval


@dataclass(frozen=True, eq=False)
class Estimate:
    """A peak of the likelihood. The coefficients are the form's, then each later group's move of the location."""

    coefficients: Array
    root: Array  # of the covariance
    log_likelihood: float

    @property
    def covariance(self) -> Array:
        """The inverse of the observed information, exactly symmetric."""
        product = self.root @ self.root.T
        return (product + product.T) / 2


class Likelihood:
    """That of one form for these groups, which differ only in its location."""

    def __init__(self, form: CurveForm, groups: Sequence[Observations]) -> None:
        self.form, self.groups = form, groups
        own = len(form.parameters)
        self.size = own + len(groups) - 1
        self.designs = [np.eye(own, self.size) for _ in groups]  # from all coefficients to one group's
        for index, design in enumerate(self.designs[1:], own):
            design[form.location, index] = 1

    def __call__(self, sets: Array) -> Array:
        """The log-likelihood of each set of coefficients, or minus infinity where they give no curve."""
        parts = zip(self.groups, self.designs, strict=True)
        total = np.sum([self.form.log_likelihood(group, design @ sets) for group, design in parts], axis=0)
        return np.where(np.isfinite(total), total, -np.inf)

    def derivatives(self, coefficients: Array, axes: Array, step: float) -> Derivatives:
        """Along these axes. Each group is differenced in its own few coefficients, so many groups cost little."""
        value, gradient, hessian = 0.0, np.zeros(self.size), np.zeros((self.size, self.size))
        for group, design in zip(self.groups, self.designs, strict=True):
            turn, own_axes = np.linalg.qr((design @ axes).T)
            part, slopes, bends = self.form.derivatives(group, design @ coefficients, step * own_axes.T)
            value += part
            gradient += turn @ slopes / step
            hessian += turn @ bends @ turn.T / step**2
        return value, gradient, hessian

    def summarised(self) -> "Likelihood":
        """Nearly the same, from fewer distinct times."""
        return Likelihood(self.form, [_summarise(group) for group in self.groups])


@dataclass(frozen=True, eq=False)
class _Climb:
    """Where a search ended."""

    coefficients: Array
    log_likelihood: float
    root: Array | None  # of the covariance; None unless the likelihood bends down in every direction
    distance: float  # to the peak, in standard errors


def maximise(likelihood: Likelihood) -> Estimate | None:
    """The highest peak, or None if the likelihood has none or rises far above it towards a boundary."""
    form, rough = likelihood.form, likelihood.summarised()
    own = len(form.parameters)
    axes = np.eye(likelihood.size)
    axes[:own, :own] = form.axes
    with np.errstate(all="ignore"):
        starts = [np.pad(start, (0, likelihood.size - own)) for start in form.starts]
        climbs = [_climb(rough, start, axes, _SEARCH_STEP) for start in starts]
        climbs.sort(key=lambda climb: -climb.log_likelihood)
        for climb in climbs:
            if climb.log_likelihood < climbs[0].log_likelihood - _REJECTED:
                break
            if estimate := _settle(likelihood, climb):
                return estimate
    return None


def _settle(likelihood: Likelihood, climb: _Climb) -> Estimate | None:
    """Climb on until the standard errors stay the same. On a slope that only levels off, they keep growing."""
    for _ in range(3):
        if (before := climb.root) is None or climb.distance > 1:
            break
        climb = _climb(likelihood, climb.coefficients, before, _FINAL_STEP, iterations=15)
        if climb.root is not None and climb.distance < _TOLERANCE:
            growth = np.linalg.svd(np.linalg.solve(before, climb.root), compute_uv=False)
            if np.abs(np.log(growth)).max() < 0.05:
                return Estimate(climb.coefficients, climb.root, climb.log_likelihood)
    return None


def _climb(likelihood: Likelihood, start: Array, axes: Array, step: float, iterations: int = _MAX_ITERATIONS) -> _Climb:
    from scipy.optimize import minimize

    @lru_cache(maxsize=4)  # scipy asks for the three parts one by one
    def loss_at(*place: float) -> Derivatives:
        value, gradient, hessian = likelihood.derivatives(start + axes @ place, axes, step)
        if np.isfinite(value) and np.abs(hessian).max() < 1e100 and np.abs(gradient).max() < 1e100:
            return -value, -gradient, -hessian
        return np.inf, np.zeros(len(start)), np.eye(len(start))  # the trust region shrinks away from here

    def stop_at_peak(place: Array) -> None:
        if _measure_peak(*loss_at(*place)[1:])[1] < _TOLERANCE / 100:
            raise StopIteration

    def part(index: int) -> Any:
        return lambda place: loss_at(*place)[index]

    options = {"maxiter": iterations, "gtol": 1e-7}
    origin = np.zeros(len(start))
    place = minimize(
        part(0), origin, method="trust-exact", jac=part(1), hess=part(2), callback=stop_at_peak, options=options
    ).x
    loss, gradient, information = loss_at(*place)
    root, distance = _measure_peak(gradient, information)
    root = axes @ root if root is not None and np.isfinite(loss) else None
    return _Climb(start + axes @ place, -float(loss), root, distance)


def _measure_peak(gradient: Array, information: Array) -> tuple[Array | None, float]:
    """A root of the inverse information, and the length of Newton's step in standard errors."""
    sizes, directions = np.linalg.eigh(information)
    if sizes[0] <= 1e-14 * sizes[-1] or sizes[0] <= 0:
        return None, np.inf
    root = directions / np.sqrt(sizes)
    return root, float(np.linalg.norm(gradient @ root))


def _summarise(observed: Observations) -> Observations:
    """Neighbouring times merged into their mean. The ends, on which a shape depends most, are merged least."""
    count = len(observed.times)
    if count <= _SEARCH_TIMES:
        return observed
    firsts = np.unique((count * np.sin(np.linspace(0, np.pi / 2, _SEARCH_TIMES, endpoint=False)) ** 2).astype(int))
    events, censored = np.add.reduceat(observed.events, firsts), np.add.reduceat(observed.censored, firsts)
    return Observations(
        np.add.reduceat(observed.times * observed.leaving, firsts) / (events + censored), events, censored
    )
