"""Each way of writing a distribution gives the base value and the range that scipy.stats gives."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats

import sojourn
from sojourn.runtime.ir.distributions import FAMILIES


def beta(mean, sd):
    people = mean * (1 - mean) / sd**2 - 1
    return stats.beta(mean * people, (1 - mean) * people)


def gamma(mean, sd):
    return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)


def lognormal(mean, sd):
    return stats.lognorm(math.sqrt(math.log(1 + (sd / mean) ** 2)), scale=mean**2 / math.hypot(mean, sd))


WRITTEN = {
    "~ beta(30, 170)": stats.beta(30, 170),
    "~ beta(0.5, 0.7)": stats.beta(0.5, 0.7),
    "= 0.2 ~ beta(sd=0.05)": beta(0.2, 0.05),
    "= 0.2 ~ beta(cv=0.1)": beta(0.2, 0.02),
    "~ beta(mean=0.7, sd=0.1)": beta(0.7, 0.1),
    "~ gamma(shape=3, rate=0.5)": stats.gamma(3, scale=2),
    "~ gamma(scale=0.5, shape=3)": stats.gamma(3, scale=0.5),
    "= 100 ~ gamma(sd=30)": gamma(100, 30),
    "~ gamma(mean=100, cv=0.2)": gamma(100, 20),
    "~ normal(-2, 3)": stats.norm(-2, 3),
    "= -10 ~ normal(cv=0.2)": stats.norm(-10, 2),
    "~ lognormal(meanlog=-0.3, sdlog=0.4)": stats.lognorm(0.4, scale=math.exp(-0.3)),
    "= 5 ~ lognormal(sd=2)": lognormal(5, 2),
    "= 5 ~ lognormal(cv=0.1)": lognormal(5, 0.5),
    "~ lognormal(mean=5, sdlog=0.4)": stats.lognorm(0.4, scale=5 / math.exp(0.08)),
    "~ logitnormal(meanlogit=-1.4, sdlogit=0.6)": stats.johnsonsb(1.4 / 0.6, 1 / 0.6),
    "~ logitnormal(meanlogit=1, sdlogit=2.5)": stats.johnsonsb(-1 / 2.5, 1 / 2.5),
    "~ uniform(2, 10)": stats.uniform(2, 8),
    "~ triangular(1, 2, 5)": stats.triang(0.25, 1, 4),
    "~ triangular(1, 1, 5)": stats.triang(0, 1, 4),
    "~ triangular(1, 5, 5)": stats.triang(1, 1, 4),
    "~ pert(1, 2, 5)": stats.beta(2, 4, 1, 4),
    "~ weibull(shape=1.5, scale=4)": stats.weibull_min(1.5, scale=4),
    "~ gompertz(shape=0.1, rate=0.01)": stats.gompertz(0.1, scale=10),
    "~ gompertz(shape=0.09, rate=0.00005)": stats.gompertz(0.00005 / 0.09, scale=1 / 0.09),
    "~ gompertz(shape=0.02, rate=0.4)": stats.gompertz(20, scale=50),
    "~ exponential(rate=0.25)": stats.expon(scale=4),
    "~ poisson(lambda=6.5)": stats.poisson(6.5),
    "~ poisson(lambda=0.01)": stats.poisson(0.01),
    "~ bernoulli(p=0.3)": stats.bernoulli(0.3),
    "~ bernoulli(p=0.99)": stats.bernoulli(0.99),
}
BARE = {
    "= 0.2 ~ beta range 0.1 .. 0.4": beta(0.2, 0.3 / 3.92),
    "= 0.9 ~ beta range ±20%": beta(0.9, 0.36 / 3.92),
    "= 100 ~ gamma range ±30%": gamma(100, 60 / 3.92),
    "= 1 ~ normal range -1 .. 2": stats.norm(1, 3 / 3.92),
    "= 0.7 ~ lognormal range 0.5 .. 0.9": stats.lognorm(math.log(0.9 / 0.5) / 3.92, scale=0.7),
    "= 2 ~ uniform range 1 .. 5": stats.uniform(1, 4),
    "= 2 ~ triangular range 1 .. 5": stats.triang(0.25, 1, 4),
    "= 2 ~ pert range 1 .. 5": stats.beta(2, 4, 1, 4),
}


def inputs_of(declaration):
    return sojourn.loads(f"param {declaration}\npayoff cost\nstrategy S\n    cost = x\n")._checked.program.inputs


def base_and_range(inputs, name="x"):
    (index,) = inputs.params[name]
    return inputs.base.inputs[index][0], *inputs.range(index)


def test_every_family_is_covered():
    assert {written.split("~ ")[1].split("(")[0] for written in WRITTEN} == FAMILIES.keys()


@pytest.mark.parametrize("written", WRITTEN)
def test_the_base_value_is_the_mean_and_the_range_the_central_95_percent(written):
    expected = WRITTEN[written].mean(), *WRITTEN[written].ppf([0.025, 0.975])
    assert base_and_range(inputs_of(f"x {written}")) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("written", WRITTEN)
def test_the_outer_range_holds_the_range(written):
    inputs = inputs_of(f"x {written}")
    (low, high), (lowest, highest) = inputs.range(0), inputs.range(0, outer=True)
    assert lowest <= low <= high <= highest


@pytest.mark.parametrize("written", BARE)
def test_a_bare_family_takes_its_shape_from_the_range_as_written(written):
    inputs = inputs_of(f"x {written}")
    distribution = inputs.inputs[0].distribution
    parameters = [float(value[0]) for value in distribution.parameters(inputs.base)]
    levels = [0.025, 0.5, 0.975]
    found = [float(distribution.family.quantile(level, *parameters)) for level in levels]
    assert found == pytest.approx(list(BARE[written].ppf(levels)), rel=1e-9)


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("= 0.9 ~ beta range ±20%", (0.9, 0.72, 1)),
        ("= 10 ~ gamma range +-150%", (10, 0, 25)),
        ("= -10 range ±20%", (-10, -12, -8)),
        ("= 3 ~ uniform(2, 5) range 0 .. 4", (3, 2, 4)),
        ("= 0.1 ~ beta(30, 170)", (0.1, *stats.beta(30, 170).ppf([0.025, 0.975]))),
        (", y, z ~ dirichlet(3, 8, 3)", (3 / 14, *stats.beta(3, 11).ppf([0.025, 0.975]))),
        (", y = 0.25, 0.75 ~ dirichlet(n=20)", (0.25, *stats.beta(5, 15).ppf([0.025, 0.975]))),
        (", y = 1, 2 ~ mvnormal(cov=[[0.04, -0.005], [-0.005, 0.002]])", (1, *stats.norm(1, 0.2).ppf([0.025, 0.975]))),
    ],
)
def test_values_as_written_ranges_cut_to_the_support_and_joint_inputs(written, expected):
    assert base_and_range(inputs_of(f"x {written}")) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("meanlogit", "sdlogit"), [(0, 1), (-3, 1e-6), (12, 0.5), (-2, 2), (-2, 2.01), (-15, 3), (4, 30), (-5, 1000)]
)
def test_a_logitnormals_moments_hold_from_narrow_to_vague(meanlogit, sdlogit):
    def expected(of):
        step = -meanlogit / sdlogit
        breaks = sorted({-12, -4, 0, 4, 12, *(np.clip(step + np.array([-30, 0, 30]) / sdlogit, -12, 12))})
        with mpmath.workdps(25):
            return mpmath.quad(lambda z: of(mpmath.sigmoid(meanlogit + sdlogit * z)) * mpmath.npdf(z), breaks)

    family, parameters = FAMILIES["logitnormal"], np.array([[meanlogit], [sdlogit]], dtype=float)
    mean = expected(lambda p: p)
    assert family.mean(*parameters)[0] == pytest.approx(float(mean), rel=1e-11, abs=0)
    assert family.variance(*parameters)[0] == pytest.approx(float(expected(lambda p: (p - mean) ** 2)), rel=1e-7, abs=0)


def test_a_logitnormals_density_is_that_of_scipy():
    points = np.array([1e-6, 0.2, 0.5, 0.99])
    expected = stats.johnsonsb(1.4 / 0.6, 1 / 0.6).logpdf(points)
    assert FAMILIES["logitnormal"].log_density(points, -1.4, 0.6) == pytest.approx(expected, rel=1e-12)


def test_a_probability_given_as_log_odds_is_a_warning():
    model = sojourn.loads("param p = 0.6 ~ logitnormal(meanlogit=0.6, sdlogit=0.5)\npayoff c\nstrategy S\n    c = p")
    assert "meanlogit=logit(0.6)" in model.diagnostics[0].hint
