"""Calibration against closed forms, grids, and data made from known params."""

import re

import numpy as np
import pytest
from scipy import stats

import sojourn

CHAIN = """
horizon 12 years
timing start
payoff deaths
measure dead = count(Dead) over count(Alive, Dead)
measure rate = deaths over count(Alive)
start Alive
state Alive
    -> Dead: risk
        deaths = 1
    -> Alive: #
state Dead absorbing
"""
FIRST_YEAR = "target dead = 0.3 where _stage == 1 ~ binomial(n=100)\n"


def fit(text, **options):
    return sojourn.loads(text).calibrate(**{"draws": 2000, "workers": 1} | options).to_dict()


def direct(priors, *targets):
    """A model whose measures are formulas of the params themselves."""
    lines = [
        f"measure m{i} = {f}\ntarget m{i} = {t.replace('~', 'where _stage == 0 ~')}" for i, (f, t) in enumerate(targets)
    ]
    return "\n".join(["horizon 1 year\ntiming start\nstart A\nstate A absorbing", priors, *lines])


def agrees(found, name, known, mode=None):
    own = found["posterior"][name]
    assert own["mean"] == pytest.approx(known.mean(), abs=4 * own["error"])
    assert own["sd"] == pytest.approx(known.std(), rel=0.06)
    assert [own["low"], own["high"]] == pytest.approx(known.interval(0.95), abs=0.2 * known.std())
    assert mode is None or found["best"][name] == pytest.approx(mode, abs=1e-3 * known.std())


def codes(found):
    return [fault["code"] for fault in found["diagnostics"]]


@pytest.mark.parametrize("method", ["smc", "sir"])
def test_a_beta_prior_and_a_binomial_target_give_a_beta(method):
    found = fit(CHAIN + FIRST_YEAR + "param risk ~ beta(2, 8)\ncalibrate risk", method=method, samples=30_000)
    agrees(found, "risk", stats.beta(32, 78), 31 / 108)
    assert codes(found) == []
    (target,) = found["targets"]
    assert (target["observed_low"], target["observed_high"]) == pytest.approx(stats.binomtest(30, 100).proportion_ci())
    assert (target["base"], target["fitted"]) == pytest.approx((0.2, 31 / 108), rel=1e-4)


def test_a_gamma_prior_and_a_poisson_target_give_a_gamma():
    text = CHAIN + "param risk ~ gamma(shape=2, rate=100)\ncalibrate risk\ntarget rate = 0.012 ~ poisson(n=1000)"
    agrees(fit(text), "risk", stats.gamma(14, scale=1 / 1100), 13 / 1100)


def test_a_joint_normal_prior_and_a_normal_target_give_a_normal():
    prior, seen = np.array([[1, 0.6], [0.6, 2]]), np.array([1.0, 2.0])
    text = direct(
        "param a, b = 1, 0 ~ mvnormal(cov=[[1, 0.6], [0.6, 2]])\ncalibrate a, b", ("a + 2 * b", "3 ~ normal(sd=0.5)")
    )
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.outer(seen, seen) / 0.25)
    means, found = covariance @ (np.linalg.solve(prior, [1, 0]) + seen * 3 / 0.25), fit(text)
    for name, mean, variance in zip("ab", means, covariance.diagonal(), strict=True):
        agrees(found, name, stats.norm(mean, variance**0.5), mean)
    assert found["correlations"]["a"]["b"] == pytest.approx(
        covariance[0, 1] / covariance.diagonal().prod() ** 0.5, abs=0.02
    )


def test_a_dirichlet_prior_is_updated_as_a_whole():
    found = fit(direct("param a, b, c ~ dirichlet(2, 3, 5)\ncalibrate b", ("b", "0.5 ~ binomial(n=40)")))
    agrees(found, "b", stats.beta(23, 27))
    rest = 27 / 50
    assert [found["posterior"][name]["mean"] for name in "ac"] == pytest.approx([rest * 2 / 7, rest * 5 / 7], abs=0.006)
    # The density a b^22 c^4 (a + c)^20 is greatest at b = 22 / 47, with a to c as 1 to 4.
    assert found["best"] == pytest.approx({"a": 5 / 47, "b": 22 / 47, "c": 20 / 47}, abs=1e-4)


@pytest.mark.parametrize(
    ("prior", "known"),
    [
        ("lognormal(meanlog=0, sdlog=0.5)", stats.lognorm(0.5)),
        ("triangular(0, 0.5, 4)", stats.triang(0.125, 0, 4)),
        ("pert(0, 1, 4)", stats.beta(2, 4, 0, 4)),
        ("weibull(shape=2, scale=1.5)", stats.weibull_min(2, scale=1.5)),
        ("gompertz(shape=0.5, rate=0.4)", stats.gompertz(0.8, scale=2)),
        ("exponential(0.7)", stats.expon(scale=1 / 0.7)),
    ],
)
def test_every_prior_gives_the_posterior_of_a_grid(prior, known):
    found = fit(direct(f"param x ~ {prior}\ncalibrate x", ("x", "2 ~ normal(sd=0.5)")))
    grid = np.linspace(1e-6, 6, 60_001)
    density = known.pdf(grid) * stats.norm(2, 0.5).pdf(grid)
    assert found["posterior"]["x"]["mean"] == pytest.approx(
        np.average(grid, weights=density), abs=4 * found["posterior"]["x"]["error"]
    )
    assert found["best"]["x"] == pytest.approx(grid[density.argmax()], abs=1e-3)


def test_a_prior_may_read_another_fitted_param():
    found = fit(direct("param a ~ normal(0, 1)\nparam b ~ normal(a, 1)\ncalibrate a, b", ("b", "3 ~ normal(sd=1)")))
    agrees(found, "a", stats.norm(1, (2 / 3) ** 0.5), 1)


def test_a_normal_targets_sd_may_be_fitted():
    targets = [("0", f"{value} ~ normal(sd=s)") for value in (1, -2, 3, -1, 2, 0.5)]
    found = fit(direct("param s ~ uniform(0.1, 20)\ncalibrate s", *targets))
    assert found["best"]["s"] == pytest.approx(np.sqrt(19.25 / 6), rel=1e-3)


def test_two_peaks_keep_their_weights():
    text = direct("param x ~ normal(0.25, 1)\ncalibrate x", ("x ^ 2", "4 ~ normal(sd=0.01)"))
    draws = sojourn.loads(text).calibrate(draws=4000, workers=1).draws_frame()["x"]
    assert (draws > 0).mean() == pytest.approx(1 / (1 + np.exp(-1)), abs=0.03)


def test_the_adaptive_method_works_where_resampling_collapses():
    names = [f"x{i}" for i in range(8)]
    priors = "".join(f"param {name} ~ uniform(-10, 10)\n" for name in names) + f"calibrate {', '.join(names)}"
    text = direct(priors, *((" + ".join(names[: i + 1]), f"{i + 1} ~ normal(sd=0.01)") for i in range(8)))
    collapsed, found = fit(text, method="sir", samples=20_000), fit(text)
    assert "small-sample" in codes(collapsed)
    assert collapsed["best"] == pytest.approx(dict.fromkeys(names, 1), abs=1e-3)
    assert (codes(found), found["effective_size"] >= 2000) == ([], True)
    agrees(found, "x7", stats.norm(1, 0.01 * 2**0.5), 1)


def test_known_params_are_recovered_from_data_simulated_with_them():
    """The data come from a loop of this test's own, by the age of people who enter at 40 or at 50."""
    onset, slope, progress, random = 0.004, 0.05, 0.08, np.random.default_rng(5)
    ill, living, cases = np.zeros((3, 100))
    for first, well in ((40, 0.7), (50, 0.3)):
        lesion = 0.0
        for age in range(first, first + 30):
            ill[age], living[age], cases[age] = (
                ill[age] + lesion,
                living[age] + well + lesion,
                cases[age] + progress * lesion,
            )
            new = well * onset * np.exp(slope * (age - 40))
            well, lesion = well - new, lesion * (1 - progress) + new
    rows = ""
    for band in (slice(age, age + 5) for age in range(45, 80, 5)):
        seen = random.binomial(20_000, ill[band].sum() / living[band].sum()) / 20_000
        rate = random.poisson(1e5 * cases[band].sum() / living[band].sum()) / 1e5
        rows += f"    {band.start}-{band.stop - 1}  {seen}  {rate}\n"
    text = f"""
horizon 30 years
timing start
payoff cases
param onset ~ uniform(0, 0.02)
param slope ~ uniform(0, 0.09)
param progress ~ uniform(0, 0.5)
calibrate onset, slope, progress
let age = first + _stage
table seen
    age  prevalence  incidence
{rows}
measure prevalence = count(Lesion) over count(Well, Lesion)
measure incidence = cases over count(Well, Lesion)
target prevalence = seen.prevalence by age ~ binomial(n=20_000)
target incidence = seen.incidence by age ~ poisson(n=100_000)
start
    -> Well: 0.7
        let first = 40
    -> Well: #
        let first = 50
state Well
    -> Lesion: onset * exp(slope * (age - 40))
    -> Well: #
state Lesion
    -> Cancer: progress
        cases = 1
    -> Lesion: #
state Cancer absorbing
"""
    found = fit(text)
    for name, truth in {"onset": onset, "slope": slope, "progress": progress}.items():
        assert found["posterior"][name]["mean"] == pytest.approx(truth, abs=3 * found["posterior"][name]["sd"])
        assert found["posterior"][name]["sd"] < 0.05 * truth
    assert found["deviance"] < stats.chi2(11).ppf(0.999)


def test_targets_stand_for_their_strategy_or_subgroup_or_for_all_pooled():
    text = f"""{CHAIN}
param p ~ uniform(0, 0.2)
calibrate p
let risk = p * men * drug
let drug = 1
target dead = 0.175 where _stage == 1 ~ normal(sd=0.001)
subgroup women
    weight 0.25
    let men = 1
subgroup male
    weight 0.75
    let men = 2
    target dead = 0.2 where _stage == 1 ~ normal(sd=0.001)
strategy Usual
strategy Drug
    let drug = 0.5
    target dead = 0.0875 where _stage == 1 ~ normal(sd=0.001)
"""
    found = fit(text)
    assert [target["fitted"] for target in found["targets"]] == pytest.approx([0.175, 0.2, 0.0875], rel=1e-5)
    assert [(t["strategy"], t["subgroup"]) for t in found["targets"]] == [
        ("Usual", None),
        ("Usual", "male"),
        ("Drug", None),
    ]


def test_rows_are_read_without_clamping_and_empty_cells_are_no_targets():
    table = "table seen clamp\n    year  dead  n\n    1  0.1  100\n    2  -  -\n    3  0.271  300\n"
    found = fit(f"{CHAIN}{table}{RISK}target dead = seen.dead by _stage ~ binomial(n=seen.n)")
    assert [(target["key"], round(target["fitted"], 4)) for target in found["targets"]] == [("1", 0.1), ("3", 0.271)]


def test_a_horizon_may_depend_on_the_fitted_params():
    chain = CHAIN.replace("horizon 12 years", "horizon until count(Dead) > 0.9 or _stage == 40")
    found = fit(chain + FIRST_YEAR + "param risk ~ beta(2, 8)\ncalibrate risk", method="sir", samples=8000)
    agrees(found, "risk", stats.beta(32, 78), 31 / 108)


@pytest.mark.parametrize("where", ["", "strategy Usual\nstrategy Worse\n"])
def test_sets_that_break_a_probability_anywhere_have_no_weight_and_are_counted(where):
    broken = "    let risk = 3 * p\n" if where else ""
    chain = CHAIN if where else CHAIN.replace("    -> Alive: #", "    -> Alive: 2 * p\n    -> Alive: #")
    model = sojourn.loads(
        f"{chain}{FIRST_YEAR}param p = 0.1 ~ uniform(0, 1)\ncalibrate p\nlet risk = p\n{where}{broken}"
    )
    result = model.calibrate(draws=2000, method="sir", samples=40_000, workers=1)
    found, whole = result.to_dict(), stats.beta(31, 71)
    assert result.draws_frame()["p"].max() <= 1 / 3 + 1e-9
    assert found["posterior"]["p"]["mean"] == pytest.approx(whole.expect(ub=1 / 3, conditional=True), abs=0.002)
    assert found["invalid_sets"] > 0.6 * 40_000
    assert codes(found) == ["invalid-sets"]


@pytest.mark.parametrize(
    ("priors", "targets", "code", "said"),
    [
        ("param a ~ uniform(0, 1)", [("a", "1.2 ~ normal(sd=0.1)")], "at-bound", "`a` sits at its prior's bound, 1."),
        ("param a ~ normal(0, 1)", [("a", "6 ~ normal(sd=0.1)")], "at-bound", "far in the tail"),
        ("param a ~ uniform(0, 1)", [("a", "0.5 ~ normal(sd=5)")], "not-identified", "less about `a`"),
        (
            "param a ~ uniform(0, 1)\nparam b ~ uniform(0, 1)\ncalibrate b",
            [("a * b", "0.2 ~ normal(sd=0.002)")],
            "not-identified",
            "`a` and `b` apart",
        ),
        (
            "param a ~ uniform(0, 1)",
            [("a", "0.2 ~ normal(sd=0.01)"), ("a", "0.6 ~ normal(sd=0.1)")],
            "target-missed",
            "by 4.0 standard",
        ),
    ],
)
def test_a_doubtful_fit_is_warned_of(priors, targets, code, said):
    *others, fault = fit(direct(f"{priors}\ncalibrate a", *targets))["diagnostics"]
    assert [other["code"] for other in others] == ["means-misfit"] * ("apart" in said)  # that ridge bends
    assert (fault["code"], said in fault["message"]) == (code, True), fault["message"]


RISK = "param risk = 0.1 ~ uniform(0, 1)\ncalibrate risk\n"
SEEN = "table seen per 100\n    year  dead  n\n    5-9  40  900\n    20-24  80  900\n"


@pytest.mark.parametrize(
    "lines",
    [
        RISK + FIRST_YEAR.replace("== 1", "== 12"),
        RISK + SEEN + "target dead = seen.dead by _stage ~ binomial(n=900)",
        RISK + FIRST_YEAR + "param idle ~ uniform(0, 1)\ncalibrate idle",
        "param risk = 0.1 ~ uniform(1.01, 2)\ncalibrate risk\n" + FIRST_YEAR,
        RISK + FIRST_YEAR.replace("== 1", "== 0"),
        RISK + FIRST_YEAR.replace("0.3", "30"),
        RISK + FIRST_YEAR.replace("n=100", "n=0"),
        RISK + FIRST_YEAR.replace("n=100", "n=100 * risk"),
        RISK + FIRST_YEAR.replace("n=100", "sd=1"),
        RISK + FIRST_YEAR.replace("binomial", "beta"),
        RISK + FIRST_YEAR.replace("target dead", "target deaths"),
        RISK + FIRST_YEAR.replace("_stage", "age"),
        RISK + SEEN.replace("20-24", "10-11") + "target dead = seen.dead by _stage ~ binomial(n=seen.n)",
        RISK + SEEN + "target dead = seen.dead ~ binomial(n=900)",
        RISK + "target dead = 0.3 by _stage ~ binomial(n=900)",
        RISK + FIRST_YEAR + "subgroup a\nsubgroup b",
        RISK,
        "param risk = 0.1 range 0 .. 1\ncalibrate risk\n" + FIRST_YEAR,
        "let risk = 0.1\ncalibrate risk\n" + FIRST_YEAR,
        "param risk = 0.1 ~ beta(2, 8)\n" + FIRST_YEAR,
    ],
    ids=lambda _: "",
)
def test_what_would_spoil_a_fit_is_refused_before_the_work(lines, snapshot, monkeypatch):
    monkeypatch.setattr("sojourn.analysis.executor.Executor.run", lambda *_: pytest.fail("The work began."))
    with pytest.raises(sojourn.ModelError) as caught:
        sojourn.loads(lines + CHAIN).calibrate()
    assert "\n".join([lines, *(str(d) for d in caught.value.diagnostics if d.severity == "error")]) == snapshot


def test_a_rate_per_cycle_is_not_taken_for_one_per_year_in_silence(cli, here):
    (here / "m.sjn").write_text(f"cycle 1 month\n{CHAIN}{RISK}target rate = 0.1 ~ poisson(n=1000)")
    (fault,) = cli("check", "m.sjn", "--json").json["diagnostics"]
    assert "over count(Alive) * _cycle_length" in fault["hint"]


def test_a_param_that_is_set_is_held():
    text = direct("param a ~ normal(0, 9)\nparam b ~ normal(0, 9)\ncalibrate a, b", ("a + b", "3 ~ normal(sd=0.01)"))
    found = sojourn.loads(text).set(b=1).calibrate(draws=500, workers=1).to_dict()
    assert (found["best"], codes(found)) == (pytest.approx({"a": 2}, abs=1e-3), ["not-fitted"])


def test_the_posterior_goes_into_a_psa_with_its_correlations_on_any_workers(cli, here):
    table = "table t\n    k  v\n    1  0\n    2  0\n"
    text = direct(f"{table}param t.v ~ normal(0, 1)\ncalibrate t.v", ("t[1] + t[2]", "1 ~ normal(sd=0.1)"))
    (here / "fit.sjn").write_text(text)
    first = cli("calibrate", "fit.sjn", "--draws", 3000, "-o", "posterior.csv", "--workers", 1, "--json").json
    assert first == cli("calibrate", "fit.sjn", "--draws", 3000, "--workers", 2, "--json").json
    (here / "use.sjn").write_text(
        f'{table}param t.v ~ draws("posterior.csv")\npayoff x\nstrategy A\n    x = t[1] + t[2]'
    )
    (row,) = cli("psa", "use.sjn", "--json").json["results"]
    assert (row["mean"]["x"], row["sd"]["x"]) == pytest.approx((1 / 1.005, (0.01 / 1.005) ** 0.5), abs=0.008)


def test_the_figures_show_the_targets_and_the_params(here):
    text = direct(
        "param a ~ normal(0, 1)\nparam b ~ gamma(shape=2, rate=1)\ncalibrate a, b",
        ("a", "1 ~ normal(sd=0.2)"),
        ("b", "2 ~ poisson(n=50)"),
    )
    found = sojourn.loads(text).calibrate(draws=500, workers=1)
    dots = found.plot("fit", "fit.svg").axes[1].lines[1]
    assert dots.get_ydata().tolist() == [2]
    assert [axes.get_title("left") for axes in found.plot("posterior").axes] == ["a", "b"]
    assert found.plot("pairs").axes[1].collections[0].get_offsets().tolist() == found.draws_frame().to_numpy().tolist()
    with pytest.raises(ValueError, match="no figure"):
        found.plot("pair")


def test_a_prior_whose_mass_lies_at_its_limits_keeps_it():
    found = fit(direct("param p ~ beta(0.01, 0.01)\ncalibrate p", ("p", "1 ~ binomial(n=20)")))
    assert found["posterior"]["p"]["mean"] == pytest.approx(20.01 / 20.02, abs=4 * found["posterior"]["p"]["error"])


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_small_peak_is_kept(seed):
    text = direct("param x ~ normal(1.15, 1)\ncalibrate x", ("x ^ 2", "4 ~ normal(sd=0.05)"))
    draws = sojourn.loads(text).calibrate(seed, draws=4000, workers=1).draws_frame()["x"]
    assert (draws < 0).mean() == pytest.approx(1 / (1 + np.exp(4.6)), abs=0.004)


def test_means_that_lie_between_two_peaks_are_warned_of():
    assert codes(fit(direct("param x ~ normal(0, 2)\ncalibrate x", ("x ^ 2", "4 ~ normal(sd=0.1)")))) == [
        "means-misfit"
    ]


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        ("table t\n    k  v\n    2  0.19\n    5  0.4\ntarget dead = t.v by _time ~ binomial(n=99)", "from 2 to 4, not"),
        (
            "table t\n    k  v\n    2  0.19\n    4  0.4\n"
            "target dead = t.v by _time where mod(_time, 2) == 0 ~ binomial(n=99)",
            "",
        ),
        (
            "table t\n    k  v\n    5-9  0.5\n    10-14  0.7\ntarget dead = t.v by _time ~ binomial(n=99)",
            "from 10 to 11.",
        ),
        ("table t\n    k  v\n    0-9  0.5\n    10+  0.7\ntarget dead = t.v by _time ~ binomial(n=99)", ""),
        ("table t\n    k  v\n    0-9  0.5\ntarget dead = t.v by _time + 1 ~ binomial(n=99)", "from 1 to 9."),
        ("target rate = 520 ~ poisson(n=1000)", "520 events for each person"),
        (FIRST_YEAR + FIRST_YEAR, "counts twice"),
        ("target dead = 0.3 where 3 ~ binomial(n=100)", "does not pick a time"),
        ("cohort 1000\nmeasure m = count(Dead)\n" + FIRST_YEAR.replace("dead", "m"), "counts among 1,000 people"),
        ("cohort 1000\nmeasure m = count(Dead) / 1000\n" + FIRST_YEAR.replace("dead", "m"), ""),
    ],
)
def test_a_target_that_may_not_mean_what_it_seems_is_warned_of(lines, said, here):
    (here / "m.sjn").write_text(CHAIN + RISK + lines)
    assert [said in fault.message for fault in sojourn.check("m.sjn").diagnostics] == [True] * bool(said)


def test_a_member_of_a_joint_prior_cannot_be_held():
    text = direct("param a, b, c ~ dirichlet(1, 2, 3)\ncalibrate a, b, c", ("a", "0.3 ~ binomial(n=100)"))
    with pytest.raises(sojourn.ModelError, match="fitted as a whole"):
        sojourn.loads(text).set(b=0.2).calibrate()


def test_a_target_may_pick_the_very_times_of_its_rows():
    table = "table km\n    t  dead\n" + "".join(f"    {t}  {1 - 0.9**t!r}\n" for t in (1, 2, 5, 10))
    found = fit(CHAIN + RISK + table + "target dead = km.dead by _time where _time == km.t ~ binomial(n=500)")
    assert (found["best"]["risk"], codes(found)) == (pytest.approx(0.1, abs=1e-5), [])


@pytest.mark.parametrize(
    ("prior", "target", "mode"),
    [
        ("beta(0.5, 0.5)", "0.3 ~ binomial(n=100)", 29.5 / 99),
        ("gamma(shape=0.5, rate=1)", "0.3 ~ poisson(n=100)", 29.5 / 101),
        # These two rise without bound towards 0, where nothing fits. Their modes solve a quadratic.
        ("gamma(shape=0.5, rate=1)", "0.3 ~ normal(sd=0.03)", max(np.roots([1, 0.03**2 - 0.3, 0.5 * 0.03**2]))),
        ("beta(0.2, 1)", "0.3 ~ normal(sd=0.03)", max(np.roots([1, -0.3, 0.8 * 0.03**2]))),
    ],
)
def test_a_priors_spike_at_its_limit_is_not_the_best_fit(prior, target, mode):
    found = fit(direct(f"param a ~ {prior}\ncalibrate a", ("a", target)))
    assert (found["best"]["a"], codes(found)) == (pytest.approx(mode, abs=1e-4), [])


@pytest.mark.parametrize(("seen", "peak"), [([1, 2, 3], True), ([1, 1.3, 1.5], False)])
def test_a_spread_that_narrows_to_a_point_is_not_the_best_fit(seen, peak):
    priors = "param m ~ normal(0, 5)\nparam s ~ uniform(0, 5)\ncalibrate m, s, a, b, c\n"
    priors += "".join(f"param {name} ~ normal(m, s)\n" for name in "abc")
    found = fit(direct(priors, *((name, f"{y} ~ normal(sd=0.3)") for name, y in zip("abc", seen, strict=True))))
    assert [found["best"][name] for name in "abc"] == pytest.approx(seen, abs=0.2)
    assert found["best"]["s"] > 0.01
    assert codes(found) == ["no-mode"] * (not peak) + ["not-identified"]  # three groups say little of their spread
    assert "about `s` than" in found["diagnostics"][-1]["message"]


def test_sets_that_end_before_a_targets_time_are_warned_of():
    chain = CHAIN.replace("12 years", "until count(Alive) < 0.2 or _stage >= 12")
    found = fit(chain + RISK + "target dead = 0.3 where _stage == 3 ~ binomial(n=100)")
    (fault,) = (fault for fault in found["diagnostics"] if fault["code"] == "no-value")
    assert float(re.search(r"([\d.]+)%", fault["message"])[1]) == pytest.approx(100 * 0.2 ** (1 / 3), abs=3)


def test_a_psa_of_the_priors_says_that_they_are_not_fitted():
    model = sojourn.loads(CHAIN + RISK + FIRST_YEAR)
    assert codes(model.psa(20, workers=1).to_dict()) == ["priors"]
    assert "priors" not in codes(model.set(risk=0.3).psa(20, workers=1).to_dict())
