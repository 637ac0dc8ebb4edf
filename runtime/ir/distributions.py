"""The table of distributions: how each may be written, and its moments, support and quantiles.

The compiler, the checks and the samplers all read this one table, so they cannot disagree.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import and_
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.curve_families import CURVE_FAMILIES
from sojourn.runtime.ir.logitnormal import logitnormal_mean, logitnormal_variance
from sojourn.runtime.ir.numerics import NEVER, expit, special

Rule = Callable[..., Any]
INTERVAL_IN_SDS = 3.92  # the width of a normal 95% interval


@dataclass(frozen=True, kw_only=True)
class Family:
    """A family of distributions. Each rule takes the family's own parameters last, such as a beta's a and b.

    A form is one way to write it, named by its arguments, such as `("mean", "sd")`. In a form, `base`, `low` and
    `high` come from the param's value and its range as written.
    """

    description: str  # one sentence, for hover, completion and the reference
    example: str  # what follows `~`
    forms: Mapping[tuple[str, ...], Rule]  # each turns its arguments into the family's own parameters
    positional: tuple[str, ...]  # the form of arguments without names; empty where programs disagree on their order
    valid: Rule
    needs: str  # tells the modeller why the parameters are not valid
    mean: Rule
    variance: Rule
    support: Rule  # the least and the greatest value
    quantile: Rule
    draw: Rule | None = None  # from a generator, where that beats inverting the quantile
    has_slow_quantile: bool = False  # if so, a simulation interpolates it
    log_density: Rule | None = None  # of a continuous family

    def quantile_as_written(self, form: tuple[str, ...], q: Array, arguments: Sequence[Array]) -> Any:
        """The quantile q of the distribution written in this form, or NaN if the arguments are not valid."""
        parameters, given = self.forms[form](*arguments), dict(zip(form, arguments, strict=True))
        values = np.where(self.valid(*parameters), self.quantile(q, *parameters), np.nan)
        spread = given.get("sd", given.get("cv"))
        if spread is not None:
            return np.where((spread == 0) | ("cv" in given and given["mean"] == 0), given["mean"], values)
        if "lo" in given:
            return np.where(given["lo"] == given["hi"], given["lo"], values)
        return values


def _same(*parameters: Array) -> tuple[Array, ...]:
    return parameters


def _by_spread(from_moments: Rule) -> dict[tuple[str, ...], Rule]:
    """The forms that give a mean and a spread, for a family whose parameters follow from its mean and sd."""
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


def _time_quantile(curve: str) -> Rule:
    """The quantile of the time to an event that follows this family of survival curves."""
    return lambda q, *parameters: CURVE_FAMILIES[curve].time_at(-np.log1p(-q), *parameters)


def _time_density(curve: str) -> Rule:
    family = CURVE_FAMILIES[curve]
    return lambda x, *parameters: family.log_hazard(x, *parameters) - family.cumulative_hazard(x, *parameters)


def _gompertz_mean(shape: Array, rate: Array) -> Any:
    return special().hyperu(1, 1, rate / shape) / shape


def _beta_density(x: Array, a: Array, b: Array) -> Any:
    return special().xlogy(a - 1, x) + special().xlog1py(b - 1, -x) - special().betaln(a, b)


def _normal_density(x: Array, mean: Array, sd: Array) -> Any:
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))


def _logitnormal_density(x: Array, meanlogit: Array, sdlogit: Array) -> Any:
    return _normal_density(np.log(x) - np.log1p(-x), meanlogit, sdlogit) - np.log(x) - np.log1p(-x)


def _triangular_density(x: Array, low: Array, mode: Array, high: Array) -> Any:
    return np.log(2 / (high - low) * np.where(x < mode, (x - low) / (mode - low), (high - x) / (high - mode)))


def _positive(*parameters: Array) -> Any:
    return reduce(and_, (np.isfinite(value) & (value > 0) for value in parameters))


def _from_zero(*_: Array) -> tuple[float, float]:
    return 0.0, np.inf


# Makes a family with two limits and a mode.
_peaked = partial(
    Family,
    forms={("lo", "mode", "hi"): _same, ("base", "low", "high"): lambda base, low, high: (low, base, high)},
    positional=("lo", "mode", "hi"),
    valid=lambda low, mode, high: (low <= mode) & (mode <= high) & (low < high),
    needs="its mode must lie between its low and its high limit",
    support=lambda low, _, high: (low, high),
)

FAMILIES: dict[str, Family] = {
    "beta": Family(
        description="Between 0 and 1: for a probability or a utility.",
        example="beta(30, 170)",
        forms={("a", "b"): _same, ("alpha", "beta"): _same, **_by_spread(_beta_from_moments)},
        positional=("a", "b"),
        valid=_positive,
        needs="it needs positive counts, or a mean between 0 and 1 with an sd below sqrt(mean × (1 − mean))",
        mean=lambda a, b: a / (a + b),
        variance=lambda a, b: a * b / ((a + b) ** 2 * (a + b + 1)),
        support=lambda *_: (0.0, 1.0),
        quantile=lambda q, a, b: special().betaincinv(a, b, q),
        has_slow_quantile=True,
        draw=lambda random, size, a, b: random.beta(a, b, size),
        log_density=_beta_density,
    ),
    "gamma": Family(
        description="Positive and skewed: for a cost or a rate.",
        example="gamma(mean=2000, sd=300)",
        forms={
            ("shape", "scale"): _same,
            ("shape", "rate"): lambda shape, rate: (shape, 1 / rate),
            **_by_spread(lambda mean, sd: (np.sign(sd) * (mean / sd) ** 2, sd**2 / mean)),
        },
        positional=(),
        valid=_positive,
        needs="its shape and scale, or its mean and spread, must be positive",
        mean=lambda shape, scale: shape * scale,
        variance=lambda shape, scale: shape * scale**2,
        support=_from_zero,
        quantile=lambda q, shape, scale: special().gammaincinv(shape, q) * scale,
        has_slow_quantile=True,
        draw=lambda random, size, shape, scale: random.standard_gamma(shape, size) * scale,
        log_density=lambda x, shape, scale: (
            (shape - 1) * np.log(x / scale) - x / scale - np.log(scale) - special().gammaln(shape)
        ),
    ),
    "normal": Family(
        description="Symmetric and unbounded: for a difference or a regression coefficient.",
        example="normal(0.5, 0.1)",
        forms=_by_spread(_same),
        positional=("mean", "sd"),
        valid=lambda mean, sd: np.isfinite(mean) & _positive(sd),
        needs="its sd must be positive",
        mean=lambda mean, _: mean,
        variance=lambda _, sd: sd**2,
        support=lambda *_: (-np.inf, np.inf),
        quantile=lambda q, mean, sd: mean + sd * special().ndtri(q),
        draw=lambda random, size, mean, sd: mean + sd * random.standard_normal(size),
        log_density=_normal_density,
    ),
    "lognormal": Family(
        description="Positive, with a normal logarithm: for a relative risk or a hazard ratio.",
        example="lognormal(meanlog=-0.3, sdlog=0.1)",
        forms={
            ("meanlog", "sdlog"): _same,
            ("mean", "sdlog"): lambda mean, sdlog: (np.log(mean) - sdlog**2 / 2, sdlog),
            **_by_spread(_lognormal_from_moments),
            ("base", "low", "high"): lambda base, low, high: (np.log(base), np.log(high / low) / INTERVAL_IN_SDS),
        },
        positional=(),
        valid=lambda meanlog, sdlog: np.isfinite(meanlog) & _positive(sdlog),
        needs="its value, its spread and both ends of its range must be positive",
        mean=lambda meanlog, sdlog: np.exp(meanlog + sdlog**2 / 2),
        variance=lambda meanlog, sdlog: np.expm1(sdlog**2) * np.exp(2 * meanlog + sdlog**2),
        support=_from_zero,
        quantile=lambda q, meanlog, sdlog: np.exp(meanlog + sdlog * special().ndtri(q)),
        draw=lambda random, size, meanlog, sdlog: np.exp(meanlog + sdlog * random.standard_normal(size)),
        log_density=lambda x, meanlog, sdlog: _normal_density(np.log(x), meanlog, sdlog) - np.log(x),
    ),
    "logitnormal": Family(
        description="Between 0 and 1, with normal log odds: for a probability from a logistic regression.",
        example="logitnormal(meanlogit=-1.4, sdlogit=0.2)",
        forms={("meanlogit", "sdlogit"): _same},
        positional=(),
        valid=lambda meanlogit, sdlogit: np.isfinite(meanlogit) & _positive(sdlogit),
        needs="its `sdlogit` must be positive",
        mean=logitnormal_mean,
        variance=logitnormal_variance,
        support=lambda *_: (0.0, 1.0),
        quantile=lambda q, meanlogit, sdlogit: expit(meanlogit + sdlogit * special().ndtri(q)),
        draw=lambda random, size, meanlogit, sdlogit: expit(meanlogit + sdlogit * random.standard_normal(size)),
        log_density=_logitnormal_density,
    ),
    "uniform": Family(
        description="Equally likely anywhere between two limits.",
        example="uniform(0.1, 0.3)",
        forms={("lo", "hi"): _same, ("low", "high"): _same},
        positional=("lo", "hi"),
        valid=lambda low, high: low < high,
        needs="its low limit must be below its high one",
        mean=lambda low, high: (low + high) / 2,
        variance=lambda low, high: (high - low) ** 2 / 12,
        support=_same,
        quantile=lambda q, low, high: low + q * (high - low),
        log_density=lambda x, low, high: 0 * x - np.log(high - low),
    ),
    "triangular": _peaked(
        description="Between two limits, with straight sides that peak at the mode.",
        example="triangular(1, 2, 5)",
        mean=lambda low, mode, high: (low + mode + high) / 3,
        variance=lambda low, mode, high: ((high - low) ** 2 - (mode - low) * (high - mode)) / 18,
        quantile=_triangular_quantile,
        log_density=_triangular_density,
    ),
    "pert": _peaked(
        description="Between two limits, with a smooth peak at the mode.",
        example="pert(1, 2, 5)",
        mean=lambda lo, mode, hi: (lo + 4 * mode + hi) / 6,
        variance=lambda lo, mode, hi: (4 * mode + hi - 5 * lo) * (5 * hi - lo - 4 * mode) / 252,
        quantile=lambda q, lo, mode, hi: lo + (hi - lo) * special().betaincinv(*_pert_shapes(lo, mode, hi), q),
        has_slow_quantile=True,
        draw=lambda random, size, lo, mode, hi: lo + (hi - lo) * random.beta(*_pert_shapes(lo, mode, hi), size),
        log_density=lambda x, lo, mode, hi: (
            _beta_density((x - lo) / (hi - lo), *_pert_shapes(lo, mode, hi)) - np.log(hi - lo)
        ),
    ),
    "weibull": Family(
        description="A time to an event whose hazard is a power of time.",
        example="weibull(shape=1.5, scale=10)",
        forms={("shape", "scale"): _same},
        positional=(),
        valid=_positive,
        needs="its shape and scale must be positive",
        mean=lambda shape, scale: scale * special().gamma(1 + 1 / shape),
        variance=lambda shape, scale: scale**2 * (special().gamma(1 + 2 / shape) - special().gamma(1 + 1 / shape) ** 2),
        support=_from_zero,
        quantile=_time_quantile("weibull"),
        log_density=_time_density("weibull"),
    ),
    "gompertz": Family(
        description="A time to an event whose hazard rises exponentially.",
        example="gompertz(shape=0.1, rate=0.01)",
        forms={("shape", "rate"): _same},
        positional=(),
        valid=_positive,
        needs="its shape and rate must be positive",
        mean=_gompertz_mean,
        variance=lambda shape, rate: _gompertz_mean(shape, rate) ** 2,  # a bound, which a rising hazard guarantees
        support=_from_zero,
        quantile=_time_quantile("gompertz"),
        log_density=_time_density("gompertz"),
    ),
    "exponential": Family(
        description="A time to an event with a constant hazard.",
        example="exponential(0.2)",
        forms={("rate",): _same, ("mean",): lambda mean: (1 / mean,)},
        positional=("rate",),
        valid=_positive,
        needs="its rate must be positive",
        mean=lambda rate: 1 / rate,
        variance=lambda rate: rate**-2.0,
        support=_from_zero,
        quantile=_time_quantile("exponential"),
        log_density=_time_density("exponential"),
    ),
    "poisson": Family(
        description="A whole number of events.",
        example="poisson(mean=3)",
        forms={("lambda",): _same, ("mean",): _same, ("rate",): _same},
        positional=("lambda",),
        valid=lambda mean: np.isfinite(mean) & (mean >= 0),
        needs="its mean cannot be negative",
        mean=lambda mean: mean,
        variance=lambda mean: mean,
        support=_from_zero,
        quantile=_poisson_quantile,
        draw=lambda random, size, mean: np.where(mean < 1e15, random.poisson(np.minimum(mean, 1e15), size), np.nan),
    ),
    "bernoulli": Family(
        description="1 with the probability p, or else 0.",
        example="bernoulli(0.3)",
        forms={("p",): _same, ("prob",): _same},
        positional=("p",),
        valid=lambda p: (p >= 0) & (p <= 1),
        needs="its probability must lie between 0 and 1",
        mean=lambda p: p,
        variance=lambda p: p * (1 - p),
        support=lambda *_: (0.0, 1.0),
        quantile=lambda q, p: np.where(q > 1 - p, 1.0, 0.0),
    ),
}

# A trait needs no mean, so its Gompertz may level off, as a survival curve may.
TRAIT_FAMILIES = FAMILIES | {
    "gompertz": replace(
        FAMILIES["gompertz"],
        valid=lambda shape, rate: np.isfinite(shape) & _positive(rate),
        needs="its rate must be positive",
        quantile=lambda *values: np.minimum(FAMILIES["gompertz"].quantile(*values), NEVER),
    )
}
