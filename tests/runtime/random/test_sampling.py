"""Draws against scipy.stats, with its parameters worked out here from the language's rules."""

import math

import numpy as np
import pytest
from scipy import stats

import sojourn

DRAWS = 60_000


def drawn(params, formula="x", draws=DRAWS, seed=1, **options):
    model = sojourn.loads(f"{params}\npayoff v\nstrategy S\n    v = {formula}\n")
    return model.psa(draws, seed, **options).draws_frame()


def beta_by(mean, sd):
    people = mean * (1 - mean) / sd**2 - 1
    return stats.beta(mean * people, (1 - mean) * people)


def gamma_by(mean, sd):
    return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)


def lognormal_by(mean, sd):
    variance = math.log(1 + (sd / mean) ** 2)
    return stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))


WRITTEN = {
    "~ beta(30, 170)": stats.beta(30, 170),
    "= 0.693 ~ beta(sd=0.31)": beta_by(0.693, 0.31),
    "~ beta(mean=0.2, cv=0.1)": beta_by(0.2, 0.02),
    "= 0.9 ~ beta range ±20%": beta_by(0.9, 0.36 / 3.92),
    "~ gamma(shape=0.5, rate=4)": stats.gamma(0.5, scale=0.25),
    "~ gamma(shape=100, scale=20)": stats.gamma(100, scale=20),
    "= 1000 ~ gamma(cv=0.2)": gamma_by(1000, 200),
    "= 1000 ~ gamma range ±30%": gamma_by(1000, 600 / 3.92),
    "~ normal(-2, 3)": stats.norm(-2, 3),
    "= -10 ~ normal(cv=0.1)": stats.norm(-10, 1),
    "= 5 ~ normal range 1 .. 9": stats.norm(5, 8 / 3.92),
    "~ lognormal(meanlog=1, sdlog=0.5)": stats.lognorm(0.5, scale=math.e),
    "= 50 ~ lognormal(sd=10)": lognormal_by(50, 10),
    "= 0.509 ~ lognormal range 0.365 .. 0.71": stats.lognorm(math.log(0.71 / 0.365) / 3.92, scale=0.509),
    "~ uniform(2, 6)": stats.uniform(2, 4),
    "= 3 ~ uniform range 2 .. 6": stats.uniform(2, 4),
    "~ triangular(1, 2, 6)": stats.triang(0.2, 1, 5),
    "= 0 ~ triangular range 0 .. 8": stats.triang(0, 0, 8),
    "~ pert(1, 2, 6)": stats.beta(1.8, 4.2, 1, 5),
    "= 2 ~ pert range 1 .. 6": stats.beta(1.8, 4.2, 1, 5),
    "~ weibull(shape=1.5, scale=4)": stats.weibull_min(1.5, scale=4),
    "~ gompertz(shape=0.1, rate=0.02)": stats.gompertz(0.2, scale=10),
    "~ exponential(rate=4)": stats.expon(scale=0.25),
    "~ poisson(lambda=3.5)": stats.poisson(3.5),
    "~ bernoulli(p=0.3)": stats.bernoulli(0.3),
}


def assert_follows(values, law):
    """The mean, the variance and the share below each of five quantiles, each within 4.5 standard errors."""
    values, size = np.asarray(values), len(values)
    mean, variance, kurtosis = law.stats("mvk")
    assert values.mean() == pytest.approx(mean, abs=4.5 * math.sqrt(variance / size))
    assert values.var() == pytest.approx(variance, rel=4.5 * math.sqrt((kurtosis + 2) / size))
    for quantile in law.ppf([0.025, 0.25, 0.5, 0.75, 0.975]):
        share = law.cdf(quantile)
        assert (values <= quantile).mean() == pytest.approx(share, abs=4.5 * math.sqrt(share * (1 - share) / size))


@pytest.mark.parametrize("written", WRITTEN)
def test_moments_and_quantiles(written):
    assert_follows(drawn(f"param x {written}")["v.S"], WRITTEN[written])


@pytest.mark.parametrize("counts", [(3, 8, 9), (0.5, 0.7, 0.001)])
def test_dirichlet(counts):
    frame = drawn(f"param x, y, z ~ dirichlet{counts}", "x + y + z")
    assert frame["v.S"].to_numpy() == pytest.approx(1)
    assert_follows(frame["y"], stats.beta(counts[1], sum(counts) - counts[1]))


def test_a_dirichlet_s_member_of_zero_stays_zero():
    assert set(drawn("param x, y, z = 0, 0.4, 0.6 ~ dirichlet(n=9)", draws=100)["x"]) == {0}


def test_mvnormal_with_scales_far_apart():
    frame = drawn("param x, y = 1, 2 ~ mvnormal(cov=[[1e12, -0.9], [-0.9, 1e-12]])", "x + y")
    assert_follows(frame["x"], stats.norm(1, 1e6))
    assert_follows(frame["y"], stats.norm(2, 1e-6))
    assert frame["x"].corr(frame["y"]) == pytest.approx(-0.9, abs=0.005)


def test_params_follow_those_that_they_read():
    frame = drawn("param m ~ normal(10, 3)\nparam twice = 2 * m\nparam x = twice ~ normal(sd=8)")
    assert_follows(frame["x"], stats.norm(20, 10))


def test_a_column_s_rows_are_drawn_apart_and_zero_stays_zero():
    table = "table t\n    k  p\n    0  0\n    1  0.2\n    2  0.2\n    3  -\nparam t.p ~ beta range ±20%"
    frame = drawn(table, "t[0] + t[1] - t[2]")
    assert set(frame["t.p[0]"]) == {0}
    assert frame["v.S"].std() == pytest.approx(math.sqrt(2) * 0.08 / 3.92, rel=0.02)


def test_draws_depend_on_the_seed_and_the_name_alone():
    first = drawn("param x ~ gamma(shape=2, rate=1)", draws=9000)["x"].tolist()
    others = "param a ~ normal(0, 1)\nparam x ~ gamma(shape=2, rate=1)\nparam b ~ gamma(shape=2, rate=1)"
    more = drawn(others, "a + x + b", draws=20_000)
    assert more["x"].tolist()[:9000] == first
    assert len({*more["x"], *more["b"], *drawn(others, seed=2, draws=20_000)["x"]}) == 60_000


def test_a_param_left_without_a_distribution_makes_the_draw_invalid():
    params = "param s ~ normal(1, 1)\nparam x = 0 ~ normal(sd=s)"
    with pytest.raises(sojourn.ModelError, match=r"leave `x` no valid\s+distribution"):
        drawn(params)
    kept = drawn(params, invalid="drop")
    assert kept["s"].min() > 0
    assert len(kept) / DRAWS == pytest.approx(stats.norm.cdf(1), abs=0.007)


def test_lines_that_read_one_file_draw_one_row_of_it(here):
    for name in ("one.csv", "other.csv"):
        (here / name).write_text("a,b,c\n" + "".join(f"{row},{-row},{row}\n" for row in range(50)))
    params = 'param b ~ draws("one.csv")\nparam a ~ draws("./one.csv")\nparam c ~ draws("other.csv")\n'
    (here / "m.sjn").write_text(params + "payoff x\nstrategy S\n    x = a + b + c\n")
    draws = sojourn.load("m.sjn").psa(1000, workers=1).draws_frame()
    assert (draws["a"] == -draws["b"]).all()
    assert draws["a"].nunique() == 50
    assert abs(draws["a"].corr(draws["c"])) < 0.12
