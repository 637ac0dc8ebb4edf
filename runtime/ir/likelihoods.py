"""The one table of likelihoods. A target's `spread` is its `n` or its `sd`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.functions import special

_TAIL = 0.025


@dataclass(frozen=True)
class Likelihood:
    """`deviance` is twice the log likelihood that a fitted value loses against a perfect one, or NaN if it is none.

    `scale` changes by about 1 with each standard error. `interval` is the 95% interval of the observed value.
    """

    spread: str
    limits: tuple[float, float]
    deviance: Callable[[Array, Array, Array], Any]
    scale: Callable[[Array, Array], Any]
    interval: Callable[[float, float], tuple[float, float]]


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
        "n",
        (0, 1),
        lambda observed, fitted, n: 2 * n * (_loss(observed, fitted) + _loss(1 - observed, 1 - fitted)),
        lambda fitted, n: 2 * np.sqrt(n) * np.arcsin(np.sqrt(np.clip(fitted, 0, 1))),
        _clopper_pearson,
    ),
    "poisson": Likelihood(
        "n",
        (0, np.inf),
        lambda observed, fitted, n: 2 * n * (_loss(observed, fitted) + fitted - observed),
        lambda fitted, n: 2 * np.sqrt(n * np.maximum(fitted, 0)),
        _garwood,
    ),
    "normal": Likelihood(
        "sd",
        (-np.inf, np.inf),
        lambda observed, fitted, sd: np.where(sd > 0, ((observed - fitted) / sd) ** 2, np.nan),
        lambda fitted, sd: fitted / sd,
        lambda mean, sd: (mean - 1.96 * sd, mean + 1.96 * sd),
    ),
}
