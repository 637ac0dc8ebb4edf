"""The audit passes a sound model, and what only looks like a fault."""

import pytest
from audit_models import (
    CURVES,
    MARKOV,
    MONTHLY,
    OWN_HORIZON,
    PARTITIONED,
    SOUND,
    TABLE,
    TRACKER,
    TRAIT,
    audited,
    by_hand,
    changed,
    curve,
    dead,
    event,
    guarded,
    looping,
    markov,
    no_utility,
    sick_cost,
    unchecked,
)

import sojourn
from sojourn.analysis.audit.audit import TESTS

OF_CURVES = ("general_population", "lasting_effect")
FOR_COHORTS = ("cohort", "extremes", "two_engines")
DRAWN_AGE = ("curve population", "rate 1000 * (_time >= dies)", "start Well", "trait dies ~ population\nstart Well")


@pytest.mark.parametrize(
    ("text", "idle"),
    [
        (MARKOV, ()),
        (markov("90-99  0.2", "90     1"), ()),
        (markov(*DRAWN_AGE, "90-99  0.2", "90     1"), FOR_COHORTS),
        (PARTITIONED, ("two_engines",)),
        (SOUND, OF_CURVES),
        (changed(*TRAIT), FOR_COHORTS + OF_CURVES),
    ],
    ids=["at curve", "a last qx of 1", "a trait from a curve", "shares", "no curves", "simulated"],
)
def test_a_sound_model_passes_every_test_that_applies(text, idle):
    outcomes = {name: test["outcome"] for name, test in audited(text).items()}
    assert outcomes == dict.fromkeys(TESTS, "passed") | dict.fromkeys(idle, "not_applicable")


def test_steps_are_not_held_flat_for_a_longer_horizon(only):
    text = changed("40 years", "3 years", "exponential(rate=0.2)", "steps(km.alive)", text=PARTITIONED)
    found = only("horizon", text + "table km\n    time  alive\n    1     0.8\n    3     0.5\n")
    assert found["outcome"] == "not_applicable" and "cannot run for longer" in found["detail"]


OPTION = "    option Old\n        cost = c_old\n        -> Sick\n    option New\n        -> Well\nparam c_old = 70\n"
FORK = "    brief: 0.1\n        let H = 2\n        -> Sick\n    long: #\n        -> Well\n"
LOOK_ALIKES = [
    ("everyone_can_die", markov("curve treated", "curve cured(0.3, treated)")),
    (
        "everyone_can_die",
        markov("weibull(shape=1.5,", "loglogistic(shape=0.5,", "    -> Dead at curve population\n", ""),
    ),
    ("cohort", unchecked("1 - p_die")),
    ("cohort", changed("state Well", "state Well\n    inflow 0.1 * count(Well)")),
    ("cohort", changed("start Well", "start\n    branches unchecked\n    -> Well: 9000\n    -> Sick: 1000")),
    ("dead_stay_dead", changed("Sick", "Near_death", "Near_death: #", "Well: #")),
    ("dead_earn_nothing", dead("cost = if(_tunnel == 1, 2000, 0)")),
    ("dead_earn_nothing", changed(*TRAIT, text=dead("cost = if(_tunnel == 1, 2000, 0)"))),
    ("dead_earn_nothing", changed(*TRACKER, text=dead("cost = 2000 * (n == 0)", "set n = 1"))),
    ("dead_earn_nothing", changed("Dead: p_die", "Died: p_die") + "state Died\n    cost = 700\n    -> Dead\n"),
    ("dead_earn_nothing", dead("yll = 1") + 'payoff yll "Life years lost"\n'),
    ("dead_earn_nothing", CURVES),
    ("utility_bounds", changed("horizon 30 years", "cycle 1 week\nhorizon 9 weeks", "0.9 per year", "1 / 52")),
    ("utility_bounds", changed("Dead: p_die", "Dead: p_die\n        qaly = 12")),
    ("utility_bounds", changed("u_sick per year", "if(_tunnel > _stage, 5, 0.5)")),
    ("life_years", changed("u_sick per year", "0")),
    ("discounting", sick_cost("c_sick * (1 + rate) ^ _time * 0.9 ^ _time")),
    ("discounting", sick_cost("discount(c_sick, rate, 5)")),
    ("discounting", by_hand("1", "drug * df", "0", "2000 * df", "0", "c_sick * df", "discount(c_sick, rate, _time)")),
    ("costs_scale", sick_cost("min(c_sick, 5000) + 17")),
    (
        "costs_scale",
        sick_cost("c_all * cost_up", "let rr = 1", "param c_all = c_sick + c_drug\nlet cost_up = 1.1\nlet rr = 1"),
    ),
    ("costs_scale", sick_cost("c_both", "let rr = 1", "let c_both = c_sick + 2 * drug\nlet rr = 1")),
    (
        "twins",
        changed("= c_drug", "= c_drug * on", "= rr_drug", "= rr_drug ^ on")
        + "subgroup A\n    let on = 0\nsubgroup B\n    let on = 1\n",
    ),
    ("every_param_matters", sick_cost("on * c_sick") + "let on = 0\nscenario On\n    let on = 1\n"),
    ("every_param_matters", sick_cost("on * c_sick") + "param on = 0\n"),
    ("every_param_matters", sick_cost("p * c_sick", "Dead: p_die", "Dead: p_die + p") + "param p = 0\n"),
    ("every_param_matters", sick_cost("c_sick * (_stage < years)") + "param years = 5\n"),
    ("every_param_matters", changed("scale=40", "scale=spread") + "param spread = 40\n"),
    ("every_param_matters", SOUND + "param seen = 0.5\nmeasure found = seen * count(Sick)\n"),
    ("every_param_matters", SOUND + OPTION),
    ("ranges", changed("0.6 ~ beta(60, 40)", "1 ~ beta(200, 3)")),
    ("ranges", changed("range 400 .. 600", "~ triangular(499, 500, 900)")),
    ("supports", changed("beta(60, 140)", "gamma(cv=0.1)")),
    ("supports", changed("beta(60, 140)", "normal(sd=0.01)")),
    ("supports", changed("beta(60, 40)", "normal(sd=0.05)")),
    ("extremes", changed("~ beta(60, 40)", "range 0.4 .. 1")),
    ("utility_bounds", changed("u_sick per year", "-0.5")),
    ("utility_bounds", changed(*MONTHLY, "u_sick per year", "0.05 - 0.3 * (_tunnel == 1)")),
    ("costs_scale", sick_cost("c_sick * c_days / 10") + "param c_days = 10\n"),
    ("discounting", changed("qaly discount rate", "qaly discount 0%")),
    ("discounting", changed("qaly discount rate", "qaly", "30 years", "2 years")),
    ("discounting", changed("qaly discount rate", "qaly", " per year", " / 1.015 ^ _time")),
    ("discounting", SOUND + "subgroup A\nsubgroup B\n    let rate = 5%\n"),
    ("horizon", changed("30 years", "until count(Dead) > 0.99")),
    ("horizon", changed("30 years", "H years") + "subgroup A\n    let H = 30\nsubgroup B\n    let H = 40\n"),
    (
        "horizon",
        changed("30 years", "H years", "start Well", "let H = 30", "strategy Usual", f"strategy Usual\n{FORK}") + FORK,
    ),
    ("supports", changed("0.3 ~ beta(60, 140)", "-1 ~ normal(sd=0.5)", ": p_die", ": expit(p_die)")),
    ("psa_mean", changed("gamma(shape=100, scale=40)", "lognormal(meanlog=ln(4000), sdlog=0.8)")),
    ("horizon", changed("let rr = 1", TABLE, ": 0.05", ": t.p[_time]")),
    ("two_engines", changed("    -> Dead: p_die", "    -> Dead: p_die\n    -> Dead: 1e-7\n        cost = 1e11")),
    ("dead_stay_dead", changed(*OWN_HORIZON)),
    ("dead_stay_dead", changed(*OWN_HORIZON, "until age + _time >= 90", "round(90 - age) years")),
    ("dead_stay_dead", changed(*TRACKER, "30 years", "until n == 2 or _time == 30", text=dead("set n = n + 1"))),
    ("dead_earn_nothing", dead("tunnels 2", "cost = 5000 * (_tunnel == 1)", "final cost = 2500 * (_tunnel == 1)")),
    ("dead_earn_nothing", guarded("set n = n + 1")),
    ("dead_earn_nothing", guarded("set n = 1", track="track n = 0")),
    ("dead_earn_nothing", changed(*OWN_HORIZON, text=guarded("set n = 1"))),
    ("dead_earn_nothing", changed("cost discount rate", "cost", text=dead("final cost = 2000"))),
    ("dead_earn_nothing", dead("initial cost = 2000", "final qaly = 0")),
    ("dead_earn_nothing", changed("half_cycle", "start", text=dead("qaly = 0.5 * (_stage == 30)"))),
    ("dead_earn_nothing", changed("Dead: p_die", "Dead: p_die\n        cost = 2000", text=looping())),
    ("dead_earn_nothing", changed(*TRACKER, text=looping("cost = 2000 * (n == 0)", "set n = 1"))),
    ("dead_earn_nothing", changed("Dead: p_die", "Died: p_die") + "state Died\n    -> Dead: 0.5\n    -> Died: #\n"),
    ("life_years", no_utility("Sick: #", "Sick: #\n        qaly = u_sick")),
    ("life_years", no_utility("Sick: #", "Sick: #\n        qaly = 0")),
    ("life_years", no_utility(*event("u_sick - 0.7"), "Sick: #", "Sick: #\n        qaly = u_sick")),
    ("life_years", changed(*event(-0.05))),
    ("life_years", changed("Sick: #", "Cured: #") + "state Cured absorbing\n    entry qaly = 12\n"),
    ("life_years", changed("start Well", "start First\nstate First\n    initial qaly = 0.4\n    -> Well")),
    ("discounting", by_hand("discount(1, rate, _time)")),
    ("discounting", by_hand("1 / (1 + rate) ^ _time", "c_sick * df", "c_sick * df + (_time == 5) / (1 + rate) ^ 5")),
    ("discounting", by_hand("1 / (1 + rate) ^ _time", "state Well", "state Well\n    initial cost = 50")),
    (
        "discounting",
        by_hand("exp(-0.04 * _time)", "drug * df", "drug * df + 50 * (_stage == 0)", "Usual", "Usual\n    cost = 9"),
    ),
    ("discounting", by_hand("1.05 ^ -_time") + "subgroup A\nsubgroup B\n    let df = 1.02 ^ -_time\n"),
    ("discounting", sick_cost("c_sick * 0.9 ^ _time", "cost discount rate", "cost discount 0%")),
    ("discounting", changed("rate = 3%", "rate = 3% range 0 .. 6%")),
    ("discounting", changed("rate = 3%", "rate = r / 100\nparam r = 3 range 0 .. 6")),
    ("everyone_can_die", CURVES),
    ("everyone_can_die", curve("(0.3 + 0.7 * exp(-t)) * exp(-0.01 * t)")),
    ("everyone_can_die", curve("loglogistic_survival(t, shape=0.6, scale=3)")),
    ("everyone_can_die", curve("max(0, 1 - t / 10)")),
    ("everyone_can_die", changed("20 years", "22 years", "9  0.2", "20  0.2", text=curve("km[t]"))),
    ("discounting", changed("rate = 3%", "rate = r - 2%\nparam r = 5% range 0 .. 8%")),
]


@pytest.mark.parametrize(("name", "text"), LOOK_ALIKES, ids=[f"{f[0]}-{i}" for i, f in enumerate(LOOK_ALIKES)])
def test_what_only_looks_like_a_fault_passes(only, name, text):
    found = only(name, text)
    assert found["outcome"] == "passed", found["detail"]


@pytest.mark.parametrize(
    "name",
    [
        *("wage_hours", "price_level", "price_cut", "priceIncrease", "cost_markup", "fee_visits"),
        *("yuan_per_usd", "usd_to_cny", "eur_exchange", "c_max", "cTrough"),
    ],
)
def test_a_name_that_only_mentions_money_is_no_price(only, name):
    found = only("costs_scale", sick_cost(f"c_sick * {name} / 10") + f"param {name} = 7\n")
    assert found["outcome"] == "passed", found["detail"]
    assert f"`{name}`" not in found["detail"]


@pytest.mark.parametrize(
    "name", ["hourly_wage", "cost_per_100_days", "cost_level_2", "max_price", "drug_usd", "usd_per_day", "c_max_dose"]
)
def test_a_price_with_such_a_word_is_still_one(only, name):
    found = only("costs_scale", sick_cost(f"c_sick * {name} / 10") + f"param {name} = 7\n")
    assert found["outcome"] == "failed"
    assert f"`{name}`" in found["detail"]


@pytest.mark.parametrize(
    ("label", "is_death"),
    [
        ("Death-censored graft failure", False),
        ("Graft loss, censored for death", False),
        ("Aborted sudden death", False),
        ("Non-fatal stroke", False),
        ("At risk of death", False),
        ("Death-free", False),
        ("Death with a functioning graft", True),
        ("Death due to cancer", True),
        ("Non-cancer death", True),
        ("Died without progression", True),
    ],
)
def test_a_label_that_only_mentions_death_is_not_death(monkeypatch, label, is_death):
    monkeypatch.setattr("sojourn.analysis.audit.audit.TESTS", {})
    roles = sojourn.loads(changed("state Sick", f'state Sick "{label}"')).audit().to_dict()["roles"]
    assert ("Sick" in roles["dead"]) == is_death


def test_chance_raises_no_alarm_over_many_arms_and_rare_events(only):
    rare = changed(
        "    -> Dead: p_die", "    -> Dead: p_die\n    -> Dead: risk\n        cost = 1 / risk", "30 years", "5 years"
    )
    text = rare + "".join(f"subgroup G{k}\n    let risk = 0.3 ^ {k}\n" for k in range(1, 11))
    assert {only("two_engines", text, people=300, seed=seed)["outcome"] for seed in range(10)} == {"passed"}


def test_a_chain_of_no_cycles_can_be_audited():
    model = """
payoff cost
payoff qaly
compare cost per qaly wtp 100
param u = 0.5 ~ beta(5, 5)
horizon 0 cycles
timing start
start A
state A
    cost = 1
    qaly = u / (2 + _stage)
    -> B: 0.1
    -> A: #
state B absorbing
"""
    outcomes = {test["id"]: test["outcome"] for test in sojourn.loads(model).audit(draws=20).to_dict()["tests"]}
    assert outcomes["cohort"] == "passed"
