"""The table of likelihoods for calibration targets. Each has one argument, its spread: `n` or `sd`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.numerics import special

_TAIL = 0.025


@dataclass(frozen=True, kw_only=True)
class Likelihood:
    """How a calibration target's observed value scatters around the value that the model fits."""

    description: str  # one sentence, for hover, completion and the reference
    example: str  # what follows `~`
    spread: str  # the name of its one argument
    limits: tuple[float, float]  # of the observed value
    # Twice the log likelihood that a fitted value loses against a perfect one. NaN if the fitted value is impossible.
    deviance: Callable[[Array, Array, Array], Any]
    scale: Callable[[Array, Array], Any]  # a transform of the fitted value on which a standard error is about 1
    interval: Callable[[float, float], tuple[float, float]]  # the 95% interval of the observed value


def _loss(observed: Array, fitted: Array) -> Any:
    return np.where(observed == 0, 0.0, observed * np.log(observed / fitted)) + np.where(fitted >= -1e-12, 0, np.nan)


def _clopper_pearson(share: float, people: float) -> tuple[float, float]:
    yes, no = share * people, (1 - share) * people
    low = special().betaincinv(yes, no + 1, _TAIL) if yes else 0.0
    return low, special().betaincinv(yes + 1, no, 1 - _TAIL) if no else 1.0


def _garwood(rate: float, years: float) -> tuple[float, float]:
    low = special().gammaincinv(rate * years, _TAIL) if rate else 0.0
    return low / years, special().gammaincinv(rate * years + 1, 1 - _TAIL) / years


LIKELIHOODS: dict[str, Likelihood] = {
    "binomial": Likelihood(
        description="The value is a proportion of `n` people.",
        example="binomial(n=200)",
        spread="n",
        limits=(0, 1),
        deviance=lambda observed, fitted, n: 2 * n * (_loss(observed, fitted) + _loss(1 - observed, 1 - fitted)),
        scale=lambda fitted, n: 2 * np.sqrt(n) * np.arcsin(np.sqrt(np.clip(fitted, 0, 1))),
        interval=_clopper_pearson,
    ),
    "poisson": Likelihood(
        description="The value is a rate over `n` person-years.",
        example="poisson(n=5000)",
        spread="n",
        limits=(0, np.inf),
        deviance=lambda observed, fitted, n: 2 * n * (_loss(observed, fitted) + fitted - observed),
        scale=lambda fitted, n: 2 * np.sqrt(n * np.maximum(fitted, 0)),
        interval=_garwood,
    ),
    "normal": Likelihood(
        description="The value has this standard error, which may be a fitted param.",
        example="normal(sd=0.02)",
        spread="sd",
        limits=(-np.inf, np.inf),
        deviance=lambda observed, fitted, sd: np.where(sd > 0, ((observed - fitted) / sd) ** 2, np.nan),
        scale=lambda fitted, sd: fitted / sd,
        interval=lambda mean, sd: (mean - 1.96 * sd, mean + 1.96 * sd),
    ),
}
