"""Each test of the audit fails once a fault is planted in a sound model, or in an engine."""

from dataclasses import replace

import pytest
from audit_models import (
    BARE,
    CURVES,
    FOR_LIFE,
    MONTHLY,
    OWN_HORIZON,
    SOUND,
    TABLE,
    TRACKER,
    TRAIT,
    by_hand,
    changed,
    curve,
    dead,
    event,
    guarded,
    looping,
    markov,
    no_utility,
    partitioned,
    returning,
    sick_cost,
    unchecked,
)

import sojourn
from sojourn.analysis.audit.audit import TESTS, AuditOptions, run_audit
from sojourn.analysis.executor import Executor
from sojourn.analysis.progress import Progress
from sojourn.compiler.lowering.chains import ChainLowering
from sojourn.runtime.engines.cohort import numpy_pass
from sojourn.runtime.engines.cohort.transfer import Transfer
from sojourn.runtime.engines.microsimulation.walk import Walker

# The test, the model, text on the line that it must blame, and text that it must say.
FAULTS = [
    ("cohort", unchecked("0.6"), "state Sick", "At stage 2"),
    ("cohort", unchecked("0.7000001 + 0.001 * (_tunnel == 3)"), "state Sick", "not 1"),
    ("cohort", changed("p_die\n", "1.2\n", text=unchecked("-0.2")), "state Sick", "-20% of `Sick`"),
    ("cohort", changed("p_die\n", "2\n", text=unchecked("-1")), "state Sick", "holds -"),
    ("cohort", SOUND + "    branches unchecked\n    -> Well: 0.5\n    -> Sick: 0.4\n", "strategy Drug", "0.9 go on"),
    (
        "cohort",
        changed("start Well", "start\n    branches unchecked\n    -> Well: 90\n    -> Sick: 10"),
        "start",
        "100 go",
    ),
    ("dead_stay_dead", changed(" absorbing", "\n    -> Well: 0.01\n    -> Dead: #"), "state Dead", "1% of the dead"),
    ("dead_stay_dead", changed("-0.3 * t", "-0.3 * t + 0.01 * t^2", text=CURVES), "state Dead", "In cycle 15"),
    ("everyone_can_die", changed("    -> Dead: p_die\n    -> Sick: #", "    -> Sick"), "state Sick", "30 years"),
    ("everyone_can_die", changed("0.3 ~ beta(60, 140)", "0"), "state Sick", "can ever die"),
    ("dead_earn_nothing", dead("cost = 2000"), "cost = 2000", "2,000 of `cost`"),
    ("dead_earn_nothing", dead("qaly = 0.1 per year"), "qaly = 0.1", "0.1 of `qaly`"),
    ("dead_earn_nothing", dead("cost = if(_tunnel >= 1, 2000, 0)"), "_tunnel", "in cycle 2"),
    ("dead_earn_nothing", dead("cost = if(_stage > 20, c_sick, 0)"), "_stage", "in cycle 21"),
    ("dead_earn_nothing", changed(" absorbing\n    entry", "\n    -> Dead\n       "), "cost = 2000", "2,000"),
    ("dead_earn_nothing", changed("Dead", "Gone", text=dead("cost = 2000")), "cost = 2000", "`Gone`"),
    ("dead_earn_nothing", changed(*TRAIT, text=dead("cost = 50 * frail")), "50 * frail", "`Dead`"),
    ("dead_earn_nothing", changed(*TRAIT, text=dead("cost = 50 * (_tunnel > 3)")), "50 *", "50 of"),
    ("dead_earn_nothing", changed("cost = dying", "cost = 900", text=CURVES), "cost = 900", "900 of"),
    ("utility_bounds", changed(*MONTHLY, "u_sick per year", "u_sick"), "qaly = u_sick", "utility of 7.2"),
    ("utility_bounds", changed("0.9 per year", "0.9 per month"), "0.9 per", "utility of 10.8"),
    ("utility_bounds", changed("0.9 per year", "90"), "qaly = 90", "utility of 90"),
    ("utility_bounds", changed("0.9 per year", "0.9 + 0.01 * _time"), "qaly = 0.9", "in cycle 29"),
    ("utility_bounds", changed("u_sick per year", "u_sick + 0.1 * _tunnel"), "qaly = u_sick", "utility of 3.5"),
    ("utility_bounds", changed(*TRAIT, "u_sick per year", "u_sick / frail"), "qaly = u_sick", "utility of 1.2"),
    (
        "utility_bounds",
        changed(*MONTHLY, "    qaly = 0.9 per year\n", "", "Well: #", "Well: #\n        qaly = 0.9"),
        "qaly = 0.9",
        "`Well`",
    ),
    ("life_years", changed("    qaly = u_sick per year\n", ""), "state Sick", "`Sick` has no `qaly`"),
    ("discounting", changed("rate = 3%", "rate = 3"), "payoff cost", "300%"),
    ("discounting", changed("qaly discount rate", "qaly discount -3%"), "payoff qaly", "-3%"),
    ("discounting", changed("qaly discount rate", "qaly discount if(_time < 9, 3%, 0.3)"), "payoff qaly", "30%"),
    ("discounting", sick_cost("discount(c_sick, rate, _time)"), "discount(", "and again at 3% by line 3"),
    ("discounting", sick_cost("now", "let rr = 1", "let now = discount(9, 5%, _stage)\nlet rr = 1"), "= now", "again"),
    ("discounting", sick_cost("c_sick / (1 + rate) ^ _time"), "c_sick /", "again"),
    ("discounting", sick_cost("c_sick * 1.03 ^ -_stage"), "c_sick *", "again"),
    ("discounting", sick_cost("c_sick * exp(-rate * _time)"), "c_sick *", "again"),
    ("discounting", changed("entry cost = 2000", "entry cost = discount(20, 3%, _time)"), "entry", "again"),
    ("discounting", sick_cost("discount(9, 3%, _stage)", *MONTHLY, "cost discount rate", "cost"), "(9", "42.6%"),
    ("discounting", SOUND + "    cost = discount(100, 3, 2)\n", "discount(100", "300%"),
    ("costs_scale", changed("Dead: p_die", "Dead: p_die * c_sick / 40_000"), "Dead: p_die", "moves `qaly`"),
    ("costs_scale", changed("Dead: p_die", "Dead: c_sick / 5000"), "Dead: c_sick", "invalid"),
    ("costs_scale", changed("Dead: 0.05", "Dead: 0.05 - drug / 1e5"), "Dead: 0.05", "moves `qaly`"),
    (
        "costs_scale",
        changed("c_drug = 500 range 400 .. 600", "x = 1", "= c_drug", "= 500", "0.05", "drug / 1e4"),
        "1e4",
        "qaly",
    ),
    (
        "costs_scale",
        changed("let rr = 1", TABLE, "0.05\n    -> Sick", "t.cost[_time] / 1e4\n    -> Sick"),
        "1e4",
        "qaly",
    ),
    ("costs_scale", changed("u_sick per year", "u_sick - c_drug / 1e5"), "qaly = u_sick", "moves `qaly`"),
    ("costs_scale", changed("0.8", "1 - c / 1e3", "100 +", "c +", text=CURVES) + "param c = 100\n", "qaly =", "moves"),
    ("costs_scale", sick_cost("c_sick * c_drug"), "c_sick * c_drug", "not in proportion"),
    ("costs_scale", changed(*TRAIT, "p_die * frail", "frail * c_sick / 4e4"), "cost", "moves `qaly`"),
    ("twins", changed("let rr = rr_drug", "let RR = rr_drug"), "let RR", "Nothing reads the `RR`"),
    ("twins", changed("state Well", "state Well\n    let rr = 1"), "let rr = rr_drug", "Nothing reads the `rr`"),
    ("twins", SOUND + "strategy Other\n    let rr = 1\n", "strategy Other", "`Usual` and `Other`"),
    ("every_param_matters", changed("state Sick", "state Sick\n    let p_die = 0.3"), "param p_die", "No formula"),
    ("every_param_matters", changed("Dead: p_die", "Dead: 0.3"), "param p_die", "No formula"),
    ("every_param_matters", sick_cost("if(_time > 50, c_sick, 10)"), "param c_sick", "moved from 4,000"),
    ("every_param_matters", sick_cost("c_sick / c_sick"), "param c_sick", "moved from 4,000"),
    ("every_param_matters", changed(*TRAIT, "= c_drug", "= 500"), "param c_drug", "No formula"),
    ("extremes", changed("Sick: #", "Sick: 0.7"), "Sick", "With `p_die` at"),
    ("ranges", changed("scale=40", "rate=40"), "param c_sick", "mean of 2.5"),
    ("ranges", changed("4000 ~ gamma(shape=100, scale=40)", "0.0005 ~ gamma(shape=0.5, scale=1000)"), "c_sick", "500"),
    ("ranges", changed("beta(30, 170)", "beta(170, 30)"), "param p_sick", "mean of 0.85"),
    ("ranges", changed("ln(0.7)", "0.7"), "param rr_drug", "`lognormal`"),
    ("ranges", changed("400 .. 600", "40 .. 60"), "param c_drug", "outside its range"),
    ("supports", changed("beta(60, 140)", "normal(0.3, 0.15)"), "param p_die", "about 2% of draws"),
    ("supports", changed("beta(60, 140)", "normal(sd=0.07)"), "param p_die", "one draw in 100,000"),
    ("supports", changed("beta(60, 40)", "normal(sd=0.2)"), "param u_sick", "One draw in 100 takes"),
    (
        "supports",
        changed("beta(60, 40)", "gamma(cv=0.2)", "u_sick per", "u_sick + _tunnel / 1e3 per"),
        "u_sick",
        "more",
    ),
    (
        "supports",
        changed(*TRAIT, "beta(60, 40)", "gamma(cv=0.2)", "u_sick per", "u_sick * frail per"),
        "u_sick",
        "more",
    ),
    ("supports", changed("0.9 per year", "1.2 - u_sick / 2"), "param u_sick", "or less. There `Well`"),
    (
        "supports",
        changed("0.9 per year", "a + b") + "param a ~ uniform(0.3, 0.55)\nparam b ~ uniform(0.3, 0.55)\n",
        "a + b",
        "`Well` has a utility above 1",
    ),
    ("extremes", changed("~ beta(60, 40)", "range 0.4 .. 1.3"), "param u_sick", "`Sick` has a utility of 1.3"),
    (
        "extremes",
        changed("let rr = 1", f"{TABLE}\nparam t.p range ±50%", "0.9 per year", "15 * t.p[15]"),
        "t.p range",
        "its high end",
    ),
    ("utility_bounds", changed("u_sick per year", "u_sick - 15"), "qaly = u_sick", "utility of -14.4"),
    ("utility_bounds", changed(*MONTHLY, "u_sick per year", "-0.2"), "qaly = -0.2", "utility of -2.4"),
    ("cohort", SOUND + "subgroup A\n    weight 0.6\nsubgroup B\n    weight 0.6\n", "weight", "sum to 1.2"),
    ("discounting", SOUND + "    let rate = 0\n", "payoff cost", "at 0% in strategy `Drug`, but at 3%"),
    ("discounting", SOUND + "    let rate = if(_time < 9, 3%, 2%)\n", "payoff cost", "at 2% in strategy `Drug`"),
    ("discounting", changed("qaly discount rate", "qaly"), "payoff qaly", "but `qaly` is not"),
    ("discounting", changed("cost discount rate", "cost"), "payoff cost", "but `cost` is not"),
    ("discounting", changed("qaly discount rate", "qaly discount 0.03%"), "payoff qaly", "Was 3% meant?"),
    ("horizon", changed("30 years", "H years") + "    let H = 31\nlet H = 30\n", "horizon", "for 31 years"),
    ("costs_scale", sick_cost("c_sick * c_drug"), "c_sick * c_drug", "prices: `c_drug`, `c_sick`, `drug`"),
    ("supports", changed("beta(60, 140)", "gamma(cv=0.4)"), "param p_die", "outside 0 to 1"),
    ("supports", changed("beta(30, 170)", "normal(sd=0.04)"), "param p_sick", "one draw in 10,000"),
    (
        "supports",
        changed("beta(60, 140)", "normal(sd=0.07)", ": p_die", ": prob_to_prob(p_die, 2)"),
        "param p_die",
        "is a probability",
    ),
    (
        "supports",
        changed("let rr = 1", f"{TABLE}\nparam t.p ~ normal(sd=0.02)", ": 0.05", ": t.p[_time]"),
        "t.p ~",
        "t.p[0]",
    ),
    ("supports", changed("gamma(shape=100, scale=40)", "normal(cv=0.3)"), "param c_sick", "is a cost"),
    ("supports", changed("sdlog=0.1", "sdlog=1.2"), "", "the model is invalid"),
    ("psa_mean", changed("scale=40", "scale=60"), "param c_sick", "`c_sick`: it is 4,000"),
    ("psa_mean", changed("ln(0.7)", "ln(0.9)"), "param rr_drug", "added to that of `Usual`"),
    ("psa_mean", changed(*TRAIT, "scale=40", "scale=80"), "param c_sick", "of 50 people"),
    ("horizon", changed("30 years", "3 years"), "horizon", "With 10% more cycles"),
    ("horizon", changed("30 years", "until _stage == 3"), "horizon", "With 10% more cycles"),
    ("horizon", changed("30 years", "10 years", "50_000", "1600"), "horizon", "`Drug` is best"),
    (
        "horizon",
        changed("30 years", "3 years", "let rr = 1", TABLE.replace("15 ", "1.5"), ": 0.05", ": t.p[_time]"),
        "horizon",
        "held",
    ),
    ("timing", changed("50_000", "1800"), "timing", "where `Drug` led"),
    ("timing", changed("30 years", "3 years"), "timing", "With `start`"),
    ("dead_stay_dead", returning(*OWN_HORIZON), "state Dead", "1% of the dead"),
    ("everyone_can_die", changed(*OWN_HORIZON, "0.3 ~ beta(60, 140)", "0"), "state Sick", "for up to 35 years"),
    ("dead_earn_nothing", dead("tunnels 1", "cost = 5000 * (_tunnel == 1)"), "5000 *", "5,000 of `cost` in cycle 2"),
    ("dead_earn_nothing", dead("tunnels 1", "cost = 5000 * (_tunnel == 1)"), "5000 *", "`tunnels`"),
    ("dead_earn_nothing", changed(*TRAIT, text=dead("tunnels 1", "cost = 5000 * (_tunnel < 2)")), "5000 *", "5,000"),
    ("dead_earn_nothing", dead("tunnels k", "cost = 5000 * (_tunnel == 1)") + "param k = 1\n", "5000 *", "5,000"),
    ("dead_earn_nothing", guarded(), "5000 *", "5,000"),
    ("dead_earn_nothing", guarded("set n = 0"), "5000 *", "5,000"),
    ("dead_earn_nothing", guarded("set n = n"), "5000 *", "5,000"),
    ("dead_earn_nothing", guarded("set n = n - 1"), "5000 *", "5,000"),
    ("dead_earn_nothing", guarded("set n = 1 - n"), "5000 *", "in cycle 3"),
    ("dead_earn_nothing", guarded("set n = 2 * n", track="track n = 0"), "5000 *", "5,000"),
    ("dead_earn_nothing", changed(*TRACKER, text=dead("cost = 5000 * (n == 0) + 7", "set n = 1")), "5000 *", "7 of"),
    ("dead_earn_nothing", dead("final qaly = 0.5"), "final", "0.5 of `qaly` at the horizon"),
    ("dead_earn_nothing", changed(*OWN_HORIZON, text=dead("final qaly = 0.5")), "final", "at the horizon"),
    ("dead_earn_nothing", dead("final cost = 2000"), "final", "discounted from there"),
    ("dead_earn_nothing", dead("qaly = 0.5 * (_stage == 30)"), "qaly = 0.5", "at the horizon"),
    ("dead_earn_nothing", CURVES + "    final qaly = 0.5\n", "final", "at the horizon"),
    ("dead_earn_nothing", looping("entry cost = 2000"), "entry", "`Dead` and `Died` lead to each other"),
    ("dead_earn_nothing", looping("cost = 2000 * (_tunnel == 1)"), "2000 *", "lead to each other"),
    (
        "dead_earn_nothing",
        changed(*TRACKER, text=looping("cost = 9 * (n == 0)", "set n = 1")) + "    set n = 0\n",
        "9 *",
        "9 of",
    ),
    ("life_years", no_utility(*event(-0.05)), "state Sick", "`Sick` has no `qaly` for its cycles"),
    ("life_years", no_utility(*event("-u_sick * frail"), *TRAIT), "state Sick", "for its cycles"),
    ("life_years", no_utility(*event(0.05)), "state Sick", "for its cycles"),
    ("life_years", no_utility("Sick: #", "Sick: #\n        qaly = -0.05"), "state Sick", "for its cycles"),
    ("life_years", no_utility("Dead: p_die", "Dead: p_die\n        qaly = 0.3"), "state Sick", "for its cycles"),
    ("life_years", no_utility("state Sick", "state Sick\n    final qaly = 0.3"), "state Sick", "for its cycles"),
    ("life_years", no_utility("state Sick", "state Sick\n    initial qaly = 0.3"), "state Sick", "for its cycles"),
    (
        "life_years",
        no_utility("Sick: #", "Well: #", "state Well", "state Well\n    entry qaly = 0.1"),
        "Sick",
        "has no",
    ),
    (
        "life_years",
        changed("Sick: #", "Cured: #") + "state Cured absorbing\n    entry qaly = -0.1\n",
        "Cured",
        "has no",
    ),
    ("discounting", by_hand("discount(1, rate, _time)", *BARE), "entry", "by hand on line"),
    ("discounting", by_hand("1 / 1.05 ^ _time", *BARE), "entry", "2,000 of `cost`"),
    ("discounting", by_hand("1.05 ^ -floor(_time)", *BARE, *MONTHLY), "entry", "in cycle 12"),
    ("discounting", by_hand("(1 / 1.03) ^ _time", *BARE), "entry", "by hand"),
    ("discounting", by_hand("exp(-rate * _time)", *BARE), "entry", "by hand"),
    ("discounting", by_hand("1.05 ^ -_time", *BARE, *TRAIT), "entry", "by hand"),
    ("discounting", by_hand("1.05 ^ -_time", "c_sick * df", "c_sick * df + 70"), "+ 70", "70 of `cost`"),
    ("discounting", by_hand("1.05 ^ -_time", "qaly discount rate", "qaly", *BARE), "entry", "by hand"),
    ("discounting", by_hand("1.05 ^ -_time", "= c_drug", "= c_drug\n    let df = 1"), "cost", "`Drug`"),
    ("discounting", changed("qaly discount rate", "qaly", "0.9 per year", "0.9 / 1.015 ^ _time"), "u_sick", "by hand"),
    ("discounting", sick_cost("c_sick * 1.02 ^ _time", "cost discount rate", "cost"), "payoff cost", "`cost` is not"),
    ("discounting", changed("rate = 3%", "rate = 3% range 0 .. 6"), "param rate", "at 600% a year"),
    ("discounting", changed("rate = 3%", "rate = 0 range 0 .. 6"), "param rate", "at 600% a year"),
    ("discounting", changed("rate = 3%", "rate = 3% ~ uniform(0, 6)"), "param rate", "high end"),
    ("discounting", changed("rate = 3%", "rate = 3% range -1 .. 6%"), "param rate", "low end"),
    ("discounting", changed("rate = 3%", "rate = r\nparam r = 3% range 0 .. 6"), "param r =", "`r`"),
    ("discounting", changed(*TRAIT, "rate = 3%", "rate = 3% range 0 .. 6"), "param rate", "600%"),
    ("discounting", by_hand("discount(1, r, _time)") + "param r = 3% range 0 .. 6\n", "param r =", "600%"),
    ("discounting", by_hand("1 / (1 + r) ^ _time") + "param r = 3% range 0 .. 6\n", "param r =", "600%"),
    ("discounting", SOUND + "    cost = discount(9, r, 2)\nparam r = 3% range 0 .. 6\n", "param r =", "600%"),
    ("everyone_can_die", curve("max(0.3, exp(-0.3 * t))"), "state Alive", "30%"),
    ("everyone_can_die", curve("0.3 + 0.7 * exp(-0.1 * t)"), "state Alive", "30% never die"),
    ("everyone_can_die", curve("gompertz_survival(t, shape=-0.1, rate=0.2)"), "state Alive", "13.5% never die"),
    ("everyone_can_die", curve("km[t]"), "state Alive", "20%"),
    ("everyone_can_die", partitioned("cured(0.3, control)"), "state Alive", "30% never die. Add death"),
    ("everyone_can_die", partitioned("gompertz(shape=-0.1, rate=0.2)"), "state Alive", "`at_least(os, life_table("),
    (
        "everyone_can_die",
        markov("curve treated", "curve cured(0.3, treated)", "    -> Dead at curve population\n", ""),
        "cured(",
        "some in `Well` never die. After 40 years the state holds 30%",
    ),
    (
        "everyone_can_die",
        markov(
            "weibull(shape=1.5, scale=2)", "gompertz(shape=-0.1, rate=0.2)", "    -> Dead at curve population\n", ""
        ),
        "gompertz",
        "`-> Dead at curve life_table(",
    ),
    (
        "horizon",
        markov(*FOR_LIFE, "rate=0.2", "rate=0.05", "40 years", "10 years", "70-79", "//", "80-89", "//", "90-99", "//"),
        "horizon",
        "last row held",
    ),
    ("supports", markov("lognormal(meanlog=ln(0.7), sdlog=0.1)", "normal(sd=0.17)"), "param hr", "is a hazard ratio"),
    ("supports", partitioned("cured(p, treated)") + "param p = 0.2 ~ normal(sd=0.045)", "param p", "a probability"),
    ("supports", markov("scale=2", "scale=b") + "param b = 2 ~ normal(sd=0.45)", "param b", "positive parameter"),
    (
        "supports",
        partitioned("time_ratio(at_least(exponential(rate=r), control), 2)") + "param r = 0.2 ~ normal(sd=0.045)",
        "param r",
        "positive parameter",
    ),
    ("general_population", partitioned("exponential(rate=0.05)"), "state Alive", "From year 20, at age 80"),
    ("lasting_effect", markov(*FOR_LIFE), "curve treated", "going from `Well` to `Ill` with `Drug` is still 0.7 times"),
]


@pytest.mark.parametrize(("name", "text", "blamed", "said"), FAULTS, ids=[f"{f[0]}-{i}" for i, f in enumerate(FAULTS)])
def test_a_planted_fault_is_found(only, name, text, blamed, said):
    found = only(name, text)
    assert found["outcome"] == "failed", found["detail"]
    assert said in found["detail"]
    assert blamed in text.splitlines()[found["line"] - 1]


def test_every_test_has_a_planted_fault():
    assert {fault[0] for fault in FAULTS} | {"two_engines"} == set(TESTS)


@pytest.mark.parametrize(
    ("text", "blamed", "hint"),
    [
        (returning("start Well", "state Killed absorbing\nstart Well", "Dead: 0.05", "Killed: 0.05"), "Dead", 0),
        (changed("-0.3 * t", "-0.3 * t + 0.01 * t^2", text=CURVES), "Dead", 1),
        (changed("p_die\n", "-0.2\n", text=unchecked("1.2")), "Dead absorbing", 2),
    ],
    ids=["jump", "curve", "negative flow"],
)
def test_the_hint_fits_the_way_in_which_the_dead_return(only, text, blamed, hint):
    found, hints = only("dead_stay_dead", text), ["`absorbing`", "survival curve", "`branches unchecked`"]
    assert [text.splitlines()[fault["line"] - 1] for fault in found["faults"]] == [f"state {blamed}"]
    assert [each for each in hints if each in found["detail"]] == [hints[hint]]


@pytest.mark.parametrize("factor", ["0.95 ^ _time", "exp(-0.04 * _time)"])
def test_a_factor_on_some_amounts_that_may_be_waning_is_no_pass(only, factor):
    found = only("discounting", by_hand(factor, *BARE))
    assert found["outcome"] == "not_applicable"
    assert "cannot tell" in found["detail"]


def test_a_simulation_that_overpays_is_found(only, monkeypatch):
    spend = Walker.spend_stage
    monkeypatch.setattr(Walker, "spend_stage", lambda self, stay, who, weight: spend(self, stay, who, weight * 1.05))
    found = only("two_engines", SOUND, people=None)
    assert found["outcome"] == "failed"
    assert "`qaly` in strategy `Usual`" in found["detail"]


def test_a_cohort_that_moves_people_wrongly_is_found_without_any_payoff(only, monkeypatch):
    values = Transfer.values
    monkeypatch.setenv("SOJOURN_ENGINE", "numpy")
    monkeypatch.setattr(Transfer, "values", lambda self, window: values(self, window.part(window.stages[:1])))
    text = (
        "horizon 9 years\ntiming start\nstart A\nstate A\n    -> B: 0.1 + _time / 50\n    -> A: #\nstate B absorbing\n"
    )
    assert "of the simulated people" in only("two_engines", text)["detail"]


def test_an_engine_that_discounts_at_a_rate_of_zero_is_found(only, monkeypatch):
    compute = numpy_pass.compute_factors
    monkeypatch.setenv("SOJOURN_ENGINE", "numpy")

    def shrunk(*arguments, **options):
        factors = compute(*arguments, **options)
        return factors._replace(discounts=[0.99 * discount for discount in factors.discounts])

    monkeypatch.setattr(numpy_pass, "compute_factors", shrunk)
    assert "At a rate of 0, `cost` comes to" in only("discounting", SOUND)["detail"]


def test_a_compiler_that_hands_one_strategy_the_chain_of_another_is_found(only, monkeypatch):
    lower = ChainLowering.lower
    monkeypatch.setattr(
        ChainLowering, "lower", lambda self, *a: vars(self).setdefault("first", replace(lower(self, *a)))
    )
    assert "in reverse order" in only("twins", SOUND + "    cost = 10\n")["detail"]


def test_the_audit_and_its_own_runs_report_progress_through_the_executor():
    tasks = []

    class Recorder(Progress):
        def task(self, what, total):
            tasks.append((what, total))
            return super().task(what, total)

    options = AuditOptions(draws=200, people=500)
    audit = run_audit(sojourn.loads(SOUND)._checked, options, Executor(progress=Recorder()))
    assert audit.ok
    assert tasks == [("Tests", len(TESTS)), ("Draws", 200), ("People", 500)]
