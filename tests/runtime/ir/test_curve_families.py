"""The table of curve families, against scipy.stats and against mpmath where scipy underflows."""

import mpmath
import numpy as np
import pytest
from scipy import stats

from sojourn.runtime.ir.curve_families import CURVE_FAMILIES
from sojourn.runtime.ir.splines import spline_least_slope, spline_value


def stacy(mu, sigma, q):
    """flexsurv's generalised gamma in scipy's parameters."""
    return stats.gengamma(q**-2, q / sigma, scale=np.exp(mu + 2 * sigma * np.log(abs(q)) / q))


CASES = [
    ("exponential", (0.3,), stats.expon(scale=1 / 0.3)),
    ("weibull", (1.7, 4), stats.weibull_min(1.7, scale=4)),
    ("weibull", (0.6, 4), stats.weibull_min(0.6, scale=4)),
    ("gompertz", (0.2, 0.05), stats.gompertz(0.05 / 0.2, scale=1 / 0.2)),
    ("gompertz", (0, 0.05), stats.expon(scale=20)),
    ("loglogistic", (1.8, 3), stats.fisk(1.8, scale=3)),
    ("lognormal", (1.1, 0.7), stats.lognorm(0.7, scale=np.exp(1.1))),
    ("gamma", (2.5, 0.8), stats.gamma(2.5, scale=1 / 0.8)),
    ("gamma", (0.4, 0.8), stats.gamma(0.4, scale=1 / 0.8)),
    ("gengamma", (1, 0.8, 0.6), stacy(1, 0.8, 0.6)),
    ("gengamma", (1, 0.8, -1.4), stacy(1, 0.8, -1.4)),
    ("gengamma", (1, 0.8, 0.05), stacy(1, 0.8, 0.05)),
    ("gengamma", (1, 0.8, 0), stats.lognorm(0.8, scale=np.e)),
]


def rule(family, name, first, parameters):
    with np.errstate(all="ignore"):
        return getattr(CURVE_FAMILIES[family], name)(np.asarray(first, float), *map(np.float64, parameters))


@pytest.mark.parametrize(("family", "parameters", "reference"), CASES)
def test_a_family_agrees_with_scipy(family, parameters, reference):
    t = np.array([0.05, 0.5, 1, 3, 10, 20])
    assert rule(family, "cumulative_hazard", t, parameters) == pytest.approx(-reference.logsf(t), rel=1e-9, abs=1e-15)
    assert rule(family, "log_hazard", t, parameters) == pytest.approx(reference.logpdf(t) - reference.logsf(t))
    q = np.array([1e-6, 0.1, 0.5, 0.99])
    assert rule(family, "time_at", -np.log1p(-q), parameters) == pytest.approx(reference.ppf(q), rel=1e-8)
    assert rule(family, "cumulative_hazard", [0], parameters) == 0


@pytest.mark.parametrize(
    ("q", "w"),
    [(1.5, 6), (0.3, 25), (-0.3, 60), (-2, 500), (0.02, 45), (-0.02, 50), (2**-7, 70), (-(2**-7), 70), (0.009, 40),
     (50, -30), (-50, 30), (0.005, 2), (-0.005, -3)],
)  # fmt: skip
def test_the_generalised_gamma_keeps_its_digits_where_survival_underflows(q, w):
    with mpmath.workdps(60):
        shape = 1 / mpmath.mpf(q) ** 2
        x = shape * mpmath.exp(mpmath.mpf(q) * w)
        alive = mpmath.gammainc(shape, *((x, mpmath.inf) if q > 0 else (0, x)), regularized=True)
        expected = float(-mpmath.log(alive))
    assert rule("gengamma", "cumulative_hazard", np.exp(w / 100), (0, 0.01, q)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("q", [1e-9, -1e-4, 0.009, -0.009, 50, -50])
def test_the_generalised_gammas_quantile_inverts_its_cumulative_hazard(q):
    cumulative = np.array([1e-5, 0.01, 0.7, 5, 30])
    times = rule("gengamma", "time_at", cumulative, (1, 0.02, q))
    assert rule("gengamma", "cumulative_hazard", times, (1, 0.02, q)) == pytest.approx(cumulative, rel=1e-8)


def test_a_gompertz_that_levels_off_never_reaches_a_large_hazard():
    times = rule("gompertz", "time_at", [0.25, 0.5, 0.6], (-0.2, 0.1))
    assert list(times) == [pytest.approx(np.log(2) / 0.2), np.inf, np.inf]


@pytest.mark.parametrize(
    ("family", "parameters", "expected"),
    [("weibull", (2, 4), 0), ("weibull", (1, 4), 0.25), ("weibull", (0.5, 4), np.inf), ("lognormal", (0, 1), 0),
     ("gamma", (1, 0.3), 0.3), ("gengamma", (np.log(4), 1, 1), 0.25), ("gengamma", (0, 1, -1), 0),
     ("gengamma", (0, 2, 1), np.inf)],
)  # fmt: skip
def test_the_hazard_at_time_0_is_its_limit(family, parameters, expected):
    assert np.exp(rule(family, "log_hazard", 0, parameters)) == pytest.approx(expected)


def test_a_splines_least_slope_is_found_between_its_knots():
    random = np.random.default_rng(1)
    knots, x = np.array([-2, -0.5, 0.3, 1, 2.0]), np.linspace(-3, 3, 6001)
    for _ in range(50):
        gamma = random.normal([0, 1, 0, 0, 0], 0.5)
        slopes = np.gradient(spline_value(x, gamma, knots), x)
        assert spline_least_slope(x, gamma, knots) == pytest.approx(np.minimum.accumulate(slopes), abs=1e-4)


@pytest.mark.parametrize("t", [1.2, 1.5, 3, 40, 1e6])
def test_the_hazard_far_in_the_tail_is_that_of_the_special_cases(t):
    weibull = np.log(10) + 9 * np.log(t)
    assert rule("gengamma", "log_hazard", t, (0, 0.1, 1)) == pytest.approx(weibull, abs=1e-12)
    erlang = 40 * 40 * t / (1 + 40 * t)
    assert np.exp(rule("gamma", "log_hazard", t, (2, 40))) == pytest.approx(erlang, rel=1e-12)
    u = t**-10.0  # with Q = −1, survival is 1 − exp(−u)
    assert np.exp(rule("gengamma", "log_hazard", t, (0, 0.1, -1))) == pytest.approx(10 / t * u / np.expm1(u), rel=1e-12)
