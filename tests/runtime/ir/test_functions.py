"""Operators and built-in functions against closed forms, `math` and scipy.stats."""

import itertools
import math
import re
from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import pytest
from scipy import stats

import sojourn
from sojourn.runtime.ir.functions import FUNCTIONS

VALUES = {
    "-2^2": -4,
    "2^3^2": 512,
    "2^-1": 0.5,
    "(-2)^3": -8,
    "10 - 4 - 3": 3,
    "24 / 4 / 2 * 3": 9,
    "3.5% + .5 + 1e-2 + 1_000": 1000.545,
    "1 < 2 < 2": 0,
    "3 > 2 >= 2 != 1": 1,
    "not 1 == 2": 1,
    "1 or 1 and 0": 1,
    "(-3 and 0.5) + (0 or 7)": 2,
    "0.1 + 0.2 == 0.3": 1,
    "0.1 + 0.2 > 0.3": 0,
    "if(-1, 2, 1 / 0)": 2,
    "if(0, ln(-1), 3)": 3,
    "choose(2, 1 / 0, 20, 30)": 20,
    "min(3, -1, 2)": -1,
    "max(3, -1, 4)": 4,
    "abs(-2.5)": 2.5,
    "sqrt(2)": math.sqrt(2),
    "exp(1.5)": math.exp(1.5),
    "ln(7)": math.log(7),
    "log10(7)": math.log10(7),
    "floor(-2.5)": -3,
    "floor(0.3 / 0.1)": 3,
    "ceil(-2.5)": -2,
    "ceil(2.1 / 0.3)": 7,
    "trunc(-2.7)": -2,
    "trunc(2.7)": 2,
    "round(2.5)": 3,
    "round(-0.5)": -1,
    "round(2.4999)": 2,
    "mod(7.5, 2)": 1.5,
    "mod(-7, 3)": 2,
    "mod(0.3, 0.1)": 0,
    "logit(0.2)": math.log(0.25),
    "expit(-1.2)": 1 / (1 + math.exp(1.2)),
    "expit(-800) + expit(800)": 1,
    "normal_cdf(1.96)": 0.9750021048517795,
    "normal_cdf(-10)": math.erfc(10 / math.sqrt(2)) / 2,
    "rate_to_prob(0.3)": 1 - math.exp(-0.3),
    "rate_to_prob(0.3, t=2)": 1 - math.exp(-0.6),
    "rate_to_prob(1e-20)": 1e-20,
    "prob_to_rate(0.3)": -math.log(0.7),
    "prob_to_rate(0.3, 5)": -math.log(0.7) / 5,
    "prob_to_prob(0.3, 1 / 12)": 1 - 0.7 ** (1 / 12),
    "prob_to_prob(1, 0.5)": 1,
    "prob_to_prob(0.3, 0)": 0,
    "prob_factor(0.2, 3)": 0.75 / 1.75,
    "prob_factor(1, 3)": 1,
    "discount(100, 5%, 2.5)": 100 / 1.05**2.5,
}


def generalized_gamma(mu, sigma, q):
    """Prentice's form, which flexsurv uses, in Stacy's."""
    return stats.gengamma(q**-2, q / sigma, scale=math.exp(mu + 2 * sigma * math.log(abs(q)) / q)).sf


CURVES = {
    "exponential_survival(t, rate=0.3)": stats.expon(scale=1 / 0.3).sf,
    "weibull_survival(t, scale=4, shape=1.5)": stats.weibull_min(1.5, scale=4).sf,
    "weibull_survival(t, 0.7, 4)": stats.weibull_min(0.7, scale=4).sf,
    "gompertz_survival(t, shape=0.2, rate=0.05)": stats.gompertz(0.05 / 0.2, scale=1 / 0.2).sf,
    "gompertz_survival(t, shape=0, rate=0.05)": stats.expon(scale=20).sf,
    "gompertz_survival(t, shape=-0.2, rate=0.05)": lambda t: math.exp(0.25 * (math.exp(-0.2 * t) - 1)),
    "lognormal_survival(t, meanlog=1.1, sdlog=0.6)": stats.lognorm(0.6, scale=math.exp(1.1)).sf,
    "loglogistic_survival(t, shape=1.7, scale=3)": stats.fisk(1.7, scale=3).sf,
    "gamma_survival(t, shape=2.5, rate=0.4)": stats.gamma(2.5, scale=2.5).sf,
    "gengamma_survival(t, mu=1, sigma=0.8, Q=0.6)": generalized_gamma(1, 0.8, 0.6),
    "gengamma_survival(t, mu=1, sigma=0.8, Q=-0.6)": generalized_gamma(1, 0.8, -0.6),
    "gengamma_survival(t, mu=1, sigma=0.8, Q=1)": stats.weibull_min(1.25, scale=math.e).sf,
    "gengamma_survival(t, mu=1, sigma=0.8, Q=0)": stats.lognorm(0.8, scale=math.e).sf,
}
FAULTS = [
    "0 / 0",
    "1 / (1 / 0)",
    "ln(0)",
    "sqrt(-1)",
    "(-8) ^ 0.5",
    "exp(1000)",
    "min(1, ln(-1))",
    "0 * ln(-1)",
    "ln(-1) ^ 0",
    "ln(-1) > 0",
    "if(ln(-1), 1, 1)",
    "choose(3, 1, 2)",
    "choose(1.5, 1, 2)",
    "mod(1, 0)",
    "logit(1)",
    "prob_to_rate(1)",
    "prob_to_prob(1.2, 2)",
    "prob_factor(-0.1, 2)",
    "weibull_survival(1, shape=-1, scale=2)",
    "log(10)",
]


def values(*formulas):
    text = "param one = 1\n" + "".join(f"payoff v{number}\n" for number in range(len(formulas))) + "strategy S\n"
    text += "".join(f"    v{number} = {formula}\n" for number, formula in enumerate(formulas))
    return list(sojourn.loads(text).run().to_dict()["results"][0]["payoffs"].values())


def through_params(formula):
    """The same formula, which the compiler can no longer work out from its numbers."""
    return re.sub(r"(?<![\w.])(\d[\d_]*(\.\d+)?|\.\d+)(e-?\d+)?%?", r"(\g<0> * one)", formula)


def test_every_function_is_covered():
    assert set(re.findall(r"(\w+)\(", " ".join([*VALUES, *CURVES]))) == FUNCTIONS.keys()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_has_a_description_and_an_example_that_runs(name):
    function = FUNCTIONS[name]
    assert function.description.endswith(".")
    assert function.example.startswith(f"{name}(")
    folded, computed = values(function.example, through_params(function.example))
    assert folded == pytest.approx(computed, rel=1e-13)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_passes_faults_on_and_gives_no_infinity(name):
    function = FUNCTIONS[name]
    numbers = [-800, -1, 0, 0.5, 1, 2, 800, math.nan]
    arguments = np.array(list(itertools.product(numbers, repeat=len(function.parameters)))).T
    with np.errstate(all="ignore"):
        result = function.compute(*arguments)
    faulty = np.isnan(arguments).any(axis=0)
    assert not np.isinf(result).any()
    # A fault in a value that is not taken is no fault.
    assert np.isnan(result[np.isnan(arguments[0]) if name in ("if", "choose") else faulty]).all()
    if function.never_fails:
        assert np.isfinite(result[~faulty]).all()


@pytest.mark.parametrize("formula", VALUES)
def test_value(formula):
    assert values(formula, through_params(formula)) == pytest.approx([VALUES[formula]] * 2, rel=1e-13, abs=0)


@pytest.mark.parametrize("curve", CURVES)
def test_survival(curve):
    times = [0, 0.01, 1, 3.5, 20]
    found = values(*(curve.replace("(t,", f"({time},") for time in times))
    assert found == pytest.approx([CURVES[curve](time) for time in times], rel=1e-11, abs=0)


@pytest.mark.parametrize("digits", [-1, 0, 1, 2])
def test_round_takes_decimal_halves_away_from_zero(digits):
    numbers = ["1.005", "2.675", "0.285", "1.45", "-1.005", "-0.25", "15", "-25", "0.5", "1234.5", "8.3449"]
    expected = [float(Decimal(number).quantize(Decimal(1).scaleb(-digits), ROUND_HALF_UP)) for number in numbers]
    for factor in ("1", "one"):
        assert values(*(f"round({number} * {factor}, {digits})" for number in numbers)) == expected


@pytest.mark.parametrize("formula", FAULTS)
def test_a_fault_is_an_error_at_its_line(formula):
    for written in (formula, through_params(formula)):
        with pytest.raises(sojourn.ModelError) as raised:
            values(written)
        assert {d.to_dict()["line"] for d in raised.value.diagnostics if d.severity == "error"} == {4}


@pytest.mark.parametrize(
    "q", [sign * size for sign in (1, -1) for size in (1e-9, 1e-7, 1e-6, 1e-5, 1e-3, 0.0099, 0.0101)]
)
def test_a_nearly_lognormal_gengamma_keeps_its_tail(q, totals):
    """Against its density, integrated with 40 digits."""
    import mpmath

    def survival(w):
        shape = mpmath.mpf(q) ** -2
        constant = mpmath.log(abs(q)) + shape * mpmath.log(shape) - mpmath.loggamma(shape)
        pieces = [w + step for step in (0, 0.5, 1, 2, 4, 8, 16)]
        return mpmath.quad(
            lambda x: mpmath.exp(constant + shape * (q * x - mpmath.exp(q * x))), pieces, method="gauss-legendre"
        )

    for w in (-5, 0.5, 5, 7):
        with mpmath.workdps(40):
            expected = float(survival(mpmath.mpf(w)))
        found = totals(f"payoff s\nstrategy S\n    s = gengamma_survival(exp({w}), 0, 1, {q})")["s"]
        assert found == pytest.approx(expected, rel=1e-10, abs=0)
