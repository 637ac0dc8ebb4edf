"""The table of parametric survival curves, with the parameters of R's flexsurv.

The curves of a model, its `…_survival` functions, the traits and the fitter all read this one table. Everything is
given by hazards, since a share alive underflows to 0 long before a hazard is too large for a number.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir import gengamma
from sojourn.runtime.ir.gengamma import LOG_ROOT_TWO_PI
from sojourn.runtime.ir.numerics import special

Rule = Callable[..., Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveFamily:
    """A family of survival curves. Each rule takes a time from 0 up, or a cumulative hazard, and then the parameters.

    The rules check nothing, and may give an infinity. Call them with numpy's warnings off.
    """

    name: str
    description: str  # one sentence, for hover, completion and the reference
    parameters: tuple[str, ...]
    signed: tuple[str, ...] = ()  # the parameters that may have any sign. The others are positive, but a rate may be 0
    location: str  # the parameter on which flexsurv puts covariates
    cumulative_hazard: Rule
    log_hazard: Rule
    time_at: Rule  # the time at which the cumulative hazard comes to a value; infinite if it never does

    @property
    def positive(self) -> list[str]:
        """The parameters that cannot be negative."""
        return [name for name in self.parameters if name not in self.signed]

    def is_valid(self, *parameters: Array) -> Any:
        """Where these parameters describe a curve."""
        valid: Any = True
        for name, value in zip(self.parameters, parameters, strict=True):
            valid = valid & np.isfinite(value)
            if name not in self.signed:
                valid = valid & (value >= 0 if name == "rate" else value > 0)
        return valid


def _log_power(base: Array, exponent: Array) -> Any:
    """The log of base^exponent, where 0^0 is 1."""
    return np.where(exponent == 0, 0.0, exponent * np.log(base))


def _weibull_log_hazard(t: Array, shape: Array, scale: Array) -> Any:
    return np.log(shape / scale) + _log_power(t / scale, shape - 1)


def _gompertz_cumulative_hazard(t: Array, shape: Array, rate: Array) -> Any:
    return np.where(rate == 0, 0.0, rate * np.where(shape == 0, t, np.expm1(shape * t) / shape))


def _gompertz_time_at(cumulative: Array, shape: Array, rate: Array) -> Any:
    """With a negative shape, the cumulative hazard never passes rate / −shape."""
    growth = shape * cumulative / rate
    return np.where(shape == 0, cumulative / rate, np.where(growth > -1, np.log1p(growth) / shape, np.inf))


def _loglogistic_cumulative_hazard(t: Array, shape: Array, scale: Array) -> Any:
    log_odds = shape * (np.log(t) - np.log(scale))
    return np.maximum(log_odds, 0) + np.log1p(np.exp(-np.abs(log_odds)))


def _lognormal_cumulative_hazard(t: Array, meanlog: Array, sdlog: Array) -> Any:
    return -special().log_ndtr((meanlog - np.log(t)) / sdlog)


def _lognormal_log_hazard(t: Array, meanlog: Array, sdlog: Array) -> Any:
    z = (np.log(t) - meanlog) / sdlog
    log_density = -z * z / 2 - LOG_ROOT_TWO_PI - np.log(sdlog * t)
    return np.where(t == 0, -np.inf, log_density - special().log_ndtr(-z))


def _gamma_cumulative_hazard(t: Array, shape: Array, rate: Array) -> Any:
    return gengamma.gamma_cumulative_hazard(shape, np.log(rate * t))


def _gamma_log_hazard(t: Array, shape: Array, rate: Array) -> Any:
    log_density = np.log(rate) + _log_power(rate * t, shape - 1) - rate * t - special().gammaln(shape)
    cumulative = _gamma_cumulative_hazard(t, shape, rate)
    result = log_density + cumulative
    if np.any(is_far := cumulative > gengamma.FAR_TAIL):
        result = np.where(is_far, np.log(gengamma.gamma_tail_hazard(shape, rate * t) / t), result)
    return np.where(rate == 0, -np.inf, result)


_TABLE = (
    CurveFamily(
        name="exponential",
        description="A survival curve with a constant hazard.",
        parameters=("rate",),
        location="rate",
        cumulative_hazard=lambda t, rate: rate * t,
        log_hazard=lambda t, rate: np.log(rate) + 0 * t,
        time_at=lambda cumulative, rate: cumulative / rate,
    ),
    CurveFamily(
        name="weibull",
        description="A survival curve whose hazard is a power of time: S(t) = exp(−(t / scale)^shape).",
        parameters=("shape", "scale"),
        location="scale",
        cumulative_hazard=lambda t, shape, scale: (t / scale) ** shape,
        log_hazard=_weibull_log_hazard,
        time_at=lambda cumulative, shape, scale: scale * cumulative ** (1 / shape),
    ),
    CurveFamily(
        name="gompertz",
        description="A survival curve with the hazard rate × exp(shape × t). With a negative shape, it levels off.",
        parameters=("shape", "rate"),
        signed=("shape",),
        location="rate",
        cumulative_hazard=_gompertz_cumulative_hazard,
        log_hazard=lambda t, shape, rate: np.log(rate) + shape * t,
        time_at=_gompertz_time_at,
    ),
    CurveFamily(
        name="loglogistic",
        description="A survival curve whose odds are a power of time: S(t) = 1 / (1 + (t / scale)^shape).",
        parameters=("shape", "scale"),
        location="scale",
        cumulative_hazard=_loglogistic_cumulative_hazard,
        log_hazard=lambda t, *values: _weibull_log_hazard(t, *values) - _loglogistic_cumulative_hazard(t, *values),
        time_at=lambda cumulative, shape, scale: scale * np.expm1(cumulative) ** (1 / shape),
    ),
    CurveFamily(
        name="lognormal",
        description="A survival curve whose log time is normal. Its hazard rises and then falls.",
        parameters=("meanlog", "sdlog"),
        signed=("meanlog",),
        location="meanlog",
        cumulative_hazard=_lognormal_cumulative_hazard,
        log_hazard=_lognormal_log_hazard,
        time_at=lambda cumulative, meanlog, sdlog: np.exp(meanlog - sdlog * special().ndtri_exp(-cumulative)),
    ),
    CurveFamily(
        name="gamma",
        description="A survival curve whose time has a gamma distribution. Its hazard tends to the rate.",
        parameters=("shape", "rate"),
        location="rate",
        cumulative_hazard=_gamma_cumulative_hazard,
        log_hazard=_gamma_log_hazard,
        time_at=lambda cumulative, shape, rate: np.exp(gengamma.gamma_log_quantile(shape, cumulative)) / rate,
    ),
    CurveFamily(
        name="gengamma",
        description="The generalised gamma curve: lognormal at Q = 0, Weibull at Q = 1 and gamma at Q = sigma.",
        parameters=("mu", "sigma", "Q"),
        signed=("mu", "Q"),
        location="mu",
        cumulative_hazard=gengamma.gengamma_cumulative_hazard,
        log_hazard=gengamma.gengamma_log_hazard,
        time_at=gengamma.gengamma_time_at,
    ),
)
CURVE_FAMILIES = {family.name: family for family in _TABLE}
