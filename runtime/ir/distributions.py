"""The one table of distributions: how each may be written, and its moments, support and quantiles."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.functions import special

Rule = Callable[..., Any]
INTERVAL_IN_SDS = 3.92


@dataclass(frozen=True)
class Family:
    """Each rule takes the family's own parameters last. `forms` turns each way of writing it into those.

    A form's key names its arguments. `base`, `low` and `high` come from the param's value and its range as written.
    """

    forms: Mapping[tuple[str, ...], Rule]
    positional: tuple[str, ...]
    valid: Rule
    needs: str
    mean: Rule
    variance: Rule
    support: Rule
    quantile: Rule
    draw: Rule | None = None  # from a generator, where that beats inverting the quantile
    log_density: Rule | None = None  # of a continuous family

    def at(self, form: tuple[str, ...], q: Array, arguments: Sequence[Array]) -> Any:
        """The quantile of the family as it was written, or NaN where that is no distribution."""
        parameters, given = self.forms[form](*arguments), dict(zip(form, arguments, strict=True))
        values = np.where(self.valid(*parameters), self.quantile(q, *parameters), np.nan)
        spread = given.get("sd", given.get("cv"))
        if spread is not None:
            return np.where((spread == 0) | ("cv" in given and given["mean"] == 0), given["mean"], values)
        return np.where(given["lo"] == given["hi"], given["lo"], values) if "lo" in given else values


def _same(*parameters: Array) -> tuple[Array, ...]:
    return parameters


def _by_spread(from_moments: Rule) -> dict[tuple[str, ...], Rule]:
    return {
        ("mean", "sd"): from_moments,
        ("mean", "cv"): lambda mean, cv: from_moments(mean, cv * np.abs(mean)),
        ("base", "low", "high"): lambda base, low, high: from_moments(base, (high - low) / INTERVAL_IN_SDS),
    }


def _beta_from_moments(mean: Array, sd: Array) -> tuple[Array, Array]:
    people = np.sign(sd) * (mean * (1 - mean) / sd**2 - 1)
    return mean * people, (1 - mean) * people


def _lognormal_from_moments(mean: Array, sd: Array) -> tuple[Array, Array]:
    variance = np.log1p((sd / mean) ** 2)
    return np.log(mean) - variance / 2, np.sign(sd) * np.sqrt(variance)


def _pert_shapes(low: Array, mode: Array, high: Array) -> tuple[Array, Array]:
    return 1 + 4 * (mode - low) / (high - low), 1 + 4 * (high - mode) / (high - low)


def _triangular_quantile(q: Array, low: Array, mode: Array, high: Array) -> Any:
    rising = low + np.sqrt(q * (high - low) * (mode - low))
    return np.where(q * (high - low) < mode - low, rising, high - np.sqrt((1 - q) * (high - low) * (high - mode)))


def _poisson_quantile(q: Array, mean: Array) -> Any:
    above = np.where(mean > 0, np.ceil(special().pdtrik(q, mean)), 0)
    below = np.maximum(above - 1, 0)
    return np.where(special().pdtr(below, mean) >= q, below, above)


def _gompertz_mean(shape: Array, rate: Array) -> Any:
    return special().hyperu(1, 1, rate / shape) / shape


def _beta_density(x: Array, a: Array, b: Array) -> Any:
    return special().xlogy(a - 1, x) + special().xlog1py(b - 1, -x) - special().betaln(a, b)


def _normal_density(x: Array, mean: Array, sd: Array) -> Any:
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))


def _triangular_density(x: Array, low: Array, mode: Array, high: Array) -> Any:
    return np.log(2 / (high - low) * np.where(x < mode, (x - low) / (mode - low), (high - x) / (high - mode)))


def _peaked(mean: Rule, variance: Rule, quantile: Rule, draw: Rule | None, log_density: Rule) -> Family:
    return Family(
        {("lo", "mode", "hi"): _same, ("base", "low", "high"): lambda base, low, high: (low, base, high)},
        ("lo", "mode", "hi"),
        lambda low, mode, high: (low <= mode) & (mode <= high) & (low < high),
        "its mode must lie between its low and its high limit",
        mean,
        variance,
        lambda low, _, high: (low, high),
        quantile,
        draw,
        log_density,
    )


def _positive(*parameters: Array) -> Any:
    return np.all([(value > 0) & np.isfinite(value) for value in np.broadcast_arrays(*parameters)], axis=0)


def _from_zero(*_: Array) -> tuple[float, float]:
    return 0.0, np.inf


FAMILIES: dict[str, Family] = {
    "beta": Family(
        {("a", "b"): _same, ("alpha", "beta"): _same, **_by_spread(_beta_from_moments)},
        ("a", "b"),
        _positive,
        "it needs positive counts, or a mean between 0 and 1 with an sd below sqrt(mean × (1 − mean))",
        lambda a, b: a / (a + b),
        lambda a, b: a * b / ((a + b) ** 2 * (a + b + 1)),
        lambda *_: (0.0, 1.0),
        lambda q, a, b: special().betaincinv(a, b, q),
        lambda random, size, a, b: random.beta(a, b, size),
        _beta_density,
    ),
    "gamma": Family(
        {
            ("shape", "scale"): _same,
            ("shape", "rate"): lambda shape, rate: (shape, 1 / rate),
            **_by_spread(lambda mean, sd: (np.sign(sd) * (mean / sd) ** 2, sd**2 / mean)),
        },
        (),
        _positive,
        "its shape and scale, or its mean and spread, must be positive",
        lambda shape, scale: shape * scale,
        lambda shape, scale: shape * scale**2,
        _from_zero,
        lambda q, shape, scale: special().gammaincinv(shape, q) * scale,
        lambda random, size, shape, scale: random.standard_gamma(shape, size) * scale,
        lambda x, shape, scale: (shape - 1) * np.log(x / scale) - x / scale - np.log(scale) - special().gammaln(shape),
    ),
    "normal": Family(
        _by_spread(_same),
        ("mean", "sd"),
        lambda mean, sd: np.isfinite(mean) & _positive(sd),
        "its sd must be positive",
        lambda mean, _: mean,
        lambda _, sd: sd**2,
        lambda *_: (-np.inf, np.inf),
        lambda q, mean, sd: mean + sd * special().ndtri(q),
        lambda random, size, mean, sd: mean + sd * random.standard_normal(size),
        _normal_density,
    ),
    "lognormal": Family(
        {
            ("meanlog", "sdlog"): _same,
            **_by_spread(_lognormal_from_moments),
            ("base", "low", "high"): lambda base, low, high: (np.log(base), np.log(high / low) / INTERVAL_IN_SDS),
        },
        (),
        lambda meanlog, sdlog: np.isfinite(meanlog) & _positive(sdlog),
        "its value, its spread and both ends of its range must be positive",
        lambda meanlog, sdlog: np.exp(meanlog + sdlog**2 / 2),
        lambda meanlog, sdlog: np.expm1(sdlog**2) * np.exp(2 * meanlog + sdlog**2),
        _from_zero,
        lambda q, meanlog, sdlog: np.exp(meanlog + sdlog * special().ndtri(q)),
        lambda random, size, meanlog, sdlog: np.exp(meanlog + sdlog * random.standard_normal(size)),
        lambda x, meanlog, sdlog: _normal_density(np.log(x), meanlog, sdlog) - np.log(x),
    ),
    "uniform": Family(
        {("lo", "hi"): _same, ("low", "high"): _same},
        ("lo", "hi"),
        lambda low, high: low < high,
        "its low limit must be below its high one",
        lambda low, high: (low + high) / 2,
        lambda low, high: (high - low) ** 2 / 12,
        _same,
        lambda q, low, high: low + q * (high - low),
        log_density=lambda x, low, high: 0 * x - np.log(high - low),
    ),
    "triangular": _peaked(
        lambda low, mode, high: (low + mode + high) / 3,
        lambda low, mode, high: ((high - low) ** 2 - (mode - low) * (high - mode)) / 18,
        _triangular_quantile,
        None,
        _triangular_density,
    ),
    "pert": _peaked(
        lambda low, mode, high: (low + 4 * mode + high) / 6,
        lambda low, mode, high: (4 * mode + high - 5 * low) * (5 * high - low - 4 * mode) / 252,
        lambda q, low, mode, high: low + (high - low) * special().betaincinv(*_pert_shapes(low, mode, high), q),
        lambda random, size, low, mode, high: low + (high - low) * random.beta(*_pert_shapes(low, mode, high), size),
        lambda x, low, mode, high: (
            _beta_density((x - low) / (high - low), *_pert_shapes(low, mode, high)) - np.log(high - low)
        ),
    ),
    "weibull": Family(
        {("shape", "scale"): _same},
        (),
        _positive,
        "its shape and scale must be positive",
        lambda shape, scale: scale * special().gamma(1 + 1 / shape),
        lambda shape, scale: scale**2 * (special().gamma(1 + 2 / shape) - special().gamma(1 + 1 / shape) ** 2),
        _from_zero,
        lambda q, shape, scale: scale * (-np.log1p(-q)) ** (1 / shape),
        log_density=lambda x, shape, scale: np.log(shape / x) + shape * np.log(x / scale) - (x / scale) ** shape,
    ),
    "gompertz": Family(
        {("shape", "rate"): _same},
        (),
        _positive,
        "its shape and rate must be positive",
        _gompertz_mean,
        lambda shape, rate: _gompertz_mean(shape, rate) ** 2,  # a bound, which a rising hazard guarantees
        _from_zero,
        lambda q, shape, rate: np.log1p(-shape * np.log1p(-q) / rate) / shape,
        log_density=lambda x, shape, rate: np.log(rate) + shape * x - rate * np.expm1(shape * x) / shape,
    ),
    "exponential": Family(
        {("rate",): _same, ("mean",): lambda mean: (1 / mean,)},
        ("rate",),
        _positive,
        "its rate must be positive",
        lambda rate: 1 / rate,
        lambda rate: rate**-2.0,
        _from_zero,
        lambda q, rate: -np.log1p(-q) / rate,
        log_density=lambda x, rate: np.log(rate) - rate * x,
    ),
    "poisson": Family(
        {("lambda",): _same, ("mean",): _same, ("rate",): _same},
        ("lambda",),
        lambda mean: np.isfinite(mean) & (mean >= 0),
        "its mean cannot be negative",
        lambda mean: mean,
        lambda mean: mean,
        _from_zero,
        _poisson_quantile,
        lambda random, size, mean: np.where(mean < 1e15, random.poisson(np.minimum(mean, 1e15), size), np.nan),
    ),
    "bernoulli": Family(
        {("p",): _same, ("prob",): _same},
        ("p",),
        lambda p: (p >= 0) & (p <= 1),
        "its probability must lie between 0 and 1",
        lambda p: p,
        lambda p: p * (1 - p),
        lambda *_: (0.0, 1.0),
        lambda q, p: (q > 1 - p) * 1.0,
    ),
}
