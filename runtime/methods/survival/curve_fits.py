"""Fit every form to some groups, and judge whether each fit can stand in a model and in its PSA."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.numerics import special
from sojourn.runtime.methods.survival.forms import CurveForm, SplineForm, list_forms
from sojourn.runtime.methods.survival.kaplan_meier import Observations
from sojourn.runtime.methods.survival.maximum_likelihood import Estimate, Likelihood, maximise

_SPLINE_DRAWS, _TESTED_DRAWS = 20_000, 200
_REJECTION_LEVEL = 1e-4  # of a likelihood ratio test, which a sound covariance's draws nearly all pass
_MOST_REJECTED = 0.5


class Flaw(Enum):
    """Why a fit cannot be used."""

    SAME_KNOTS = auto()
    NO_PEAK = auto()
    NEGATIVE_HAZARD = auto()
    COVARIANCE = auto()


@dataclass(frozen=True, eq=False)
class CurveFit:
    """One form, fitted to one group or jointly to several. Groups are given by their index in the fit."""

    likelihood: Likelihood
    estimate: Estimate | None  # None if it did not converge
    flaw: Flaw | None
    invalid_draws: float = 0.0  # the share of normal draws whose hazard is below 0 somewhere
    rejected_draws: float = 0.0  # the share of the others that the data rule out

    @property
    def form(self) -> CurveForm:
        """What was fitted."""
        return self.likelihood.form

    @property
    def log_likelihood(self) -> float:
        """At the peak. Like all its numbers, it is NaN if the fit did not converge."""
        return self.estimate.log_likelihood if self.estimate else np.nan

    def natural(self) -> tuple[Array, Array]:
        """The parameters and their standard errors, by the delta method. The groups' effects stay as fitted."""
        if self.estimate is None:
            return np.full(self.likelihood.size, np.nan), np.full(self.likelihood.size, np.nan)
        values, errors = self.estimate.coefficients.copy(), np.sqrt(self.estimate.covariance.diagonal())
        logged = np.flatnonzero(self.form.is_logged)
        with np.errstate(over="ignore"):
            values[logged] = np.exp(values[logged])
            errors[logged] *= values[logged]
        return values, errors

    def survival(self, times: Array, group: int = 0) -> Array:
        """The share alive at times from 0 up."""
        if self.estimate is None:
            return np.full(len(times), np.nan)
        with np.errstate(all="ignore"):
            return np.where(times > 0, np.exp(-self.form.cumulative_hazard(times, self._coefficients(group))), 1.0)

    def hazard(self, times: Array, group: int = 0) -> Array:
        """The hazard of a fit that converged, at times above 0."""
        with np.errstate(all="ignore"):
            return np.asarray(np.exp(self.form.log_hazard(times, self._coefficients(group))))

    def median(self, group: int = 0) -> float:
        """Infinite if the curve levels off above a half."""
        with np.errstate(all="ignore"):
            return self.form.median(self._coefficients(group)) if self.estimate else np.nan

    def _coefficients(self, group: int) -> Array:
        assert self.estimate is not None
        return self.likelihood.designs[group] @ self.estimate.coefficients


def fit_curves(groups: Sequence[Observations]) -> Iterator[CurveFit]:
    """A fit of each form to all these groups. Each group needs an event, and none may be at time 0."""
    groups = [_drop_time_zero(group) for group in groups]
    with np.errstate(all="ignore"):
        forms = list_forms(_pool(groups))
    for form in forms:
        yield _fit(Likelihood(form, groups))


def _fit(likelihood: Likelihood) -> CurveFit:
    form = likelihood.form
    if isinstance(form, SplineForm) and not form.has_distinct_knots:
        return CurveFit(likelihood, None, Flaw.SAME_KNOTS)
    if (estimate := maximise(likelihood)) is None:
        return CurveFit(likelihood, None, Flaw.NO_PEAK)
    with np.errstate(all="ignore"):
        if form.has_negative_hazard(likelihood.designs[0] @ estimate.coefficients):
            return CurveFit(likelihood, estimate, Flaw.NEGATIVE_HAZARD)
        invalid, rejected = _try_draws(likelihood.summarised(), estimate)
    return CurveFit(likelihood, estimate, Flaw.COVARIANCE if rejected > _MOST_REJECTED else None, invalid, rejected)


def _try_draws(likelihood: Likelihood, estimate: Estimate) -> tuple[float, float]:
    """Draw as a PSA would. Where the likelihood is a bent ridge, normal draws fall far off it, and misfit."""
    count = _SPLINE_DRAWS if isinstance(likelihood.form, SplineForm) else _TESTED_DRAWS
    peak = estimate.coefficients[:, None]
    draws = peak + estimate.root @ np.random.default_rng(1).standard_normal((likelihood.size, count))
    is_invalid = likelihood.form.has_negative_hazard(likelihood.designs[0] @ draws)
    values = likelihood(np.hstack([peak, draws[:, ~is_invalid][:, :_TESTED_DRAWS]]))
    is_rejected = 2 * (values[0] - values[1:]) > special().chdtri(likelihood.size, _REJECTION_LEVEL)
    return float(is_invalid.mean()), float(is_rejected.mean()) if len(is_rejected) else 1.0


def _drop_time_zero(group: Observations) -> Observations:
    """Those who are censored at time 0 add nothing to a likelihood, and have no log time."""
    later = group.times > 0
    return Observations(group.times[later], group.events[later], group.censored[later])


def _pool(groups: Sequence[Observations]) -> Observations:
    return Observations.merge(*np.hstack([[group.times, group.events, group.censored] for group in groups]))
