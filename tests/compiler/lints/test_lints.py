"""Slips that run and give a plausible number. Each has a warning, and its nearest correct forms have none."""

import math
import re
from pathlib import Path

import pytest
from folders import CASES, SHARED

import sojourn
from sojourn.models import shipped

MONTHS, WEEKS = "cycle 1 month\nhorizon 10 years", "cycle 1 week\nhorizon 520 cycles"
LIFE = "table life clamp\n    age  rate\n    60   0.01\n    70   0.02"


def chain(*body, top="", time="horizon 10 years", timing="start", dies="-> Dead: 0.001", stays="-> Alive: #"):
    state = [f"    {line}" for line in (*body, dies, stays) if line]
    payoffs = [f"payoff {name}" for name in ("cost", "qaly") if f"{name} =" in top + "".join(state)]
    lines = [time, f"timing {timing}", *payoffs, top, "start Alive", "state Alive", *state, "state Dead absorbing"]
    return "\n".join(filter(None, lines)) + "\n"


def when(condition, **options):
    return chain(f"cost = if({condition}, 100, 50)", **options)


def monthly(*body, **options):
    return chain(*body, time=MONTHS, **options)


def dying(probability, top="", time=MONTHS):
    return chain(dies=f"-> Dead: {probability}", top=top, time=time)


def tree(amount, top=""):
    return f"payoff cost\n{top}\nstrategy S\n    cost = {amount}\n"


def param(line):
    return tree("p", f"param p = {line}")


def discounted(rate, time="horizon 40 years"):
    return chain("cost = 1", time=time).replace("payoff cost", f"payoff cost discount {rate}")


def options(treat, wait="", wtp=20000):
    return (
        f"payoff cost\npayoff qaly\ncompare cost per qaly wtp {wtp}\nstrategy Usual\nstrategy Test\n"
        f"    option Treat\n        cost = {treat[0]}\n        qaly = {treat[1]}\n    option Wait\n{wait}"
    )


SEXES = 'subgroup Men\n    let sex = "{}"\nsubgroup Women\n    let sex = "female"'
DIRICHLET = "payoff cost\nparam a, b, d = 0.2, 0.5, 0.3 ~ dirichlet(n=20)\n{}\nstrategy A\n"
DIRICHLET += "    x: a\n        cost = 1\n    y: b\n        cost = 10\n    z: #\n        cost = 100\n"
SHORT_OF_ONE = "    let a = 0.3\n    let b = 0.5\n    let d = 0.1"

SLIPS = {
    "a rate that steps": discounted("if(_time < 30, 3.5%, 3%)"),
    "a rate through a let": discounted("r") + "let r = if(_stage < 5, 0.05, 0.01)\n",
    "a rate that steps by hand": chain("cost = discount(100, if(_time < 5, 3.5%, 3%), _time)"),
    "a step within the horizon's range": discounted("if(_time < 30, 3.5%, 3%)", "horizon n years")
    + "param n = 25 range 10 .. 50\n",
    "a step past the horizon": discounted("if(_time < 50, 3.5%, 3%)"),
    "a step only away from the base case": discounted("if(_time < 9, 3%, later)") + "param later = 3% range 1% .. 3%\n",
    # Conditions
    "whole years by floor": when("_time == floor(_time)", time=WEEKS),
    "all but whole years": when("mod(_time, 1) > 0", time=WEEKS),
    "whole years after the first": when("mod(_time, 1) == 0 and _time > 0", time=WEEKS),
    "another name for the tunnel": when("t == 0", top="let t = _tunnel"),
    "a list of stages": when("_stage == (1 or 3)"),
    "a year in weeks": when("_time == 5", time=WEEKS),
    "a named year in weeks": when("_time == due", top="param due = 5", time=WEEKS),
    "a birthday in weeks": when("age == 65", top="let age = 60 + _time", time=WEEKS),
    "not that year in weeks": when("_time != 5", time=WEEKS),
    "every other year in days": when("mod(_time, 2) == 0", time="cycle 1 day\nhorizon 3653 cycles"),
    "every year in cycles of five months": when("mod(_time, 1) == 0", time="cycle 5 months\nhorizon 10 years"),
    "half a stage": when("_stage == 2.5"),
    "months for years": when("_time > 60", time=MONTHS),
    "an age for a stage": when("_stage < 65"),
    "tunnel zero": when("_tunnel == 0"),
    "tunnel above zero": when("_tunnel > 0"),
    "a tunnel that nobody stays in": chain(dies="-> Dead: if(_tunnel == 2, 1, 1)", stays=""),
    "both stages at once": when("_stage == 1 and _stage == 3"),
    "either is not": when("_stage != 1 or _stage != 3"),
    "an empty span": when("8 < _time < 3"),
    "a remainder too large": when("mod(_stage, 3) == 3"),
    "a move at the horizon": dying("if(_stage == 10, 1, 0.1)", time="horizon 10 years"),
    "the clock in a tree": tree("if(_stage < 5, 1000, 0)"),
    "or a number": when("_stage == 1 or 3"),
    "and a number": when("_stage != 1 and 3"),
    "or zero": when("_stage == 1 or (0)"),
    # Texts
    "case": when('sex == "Male"', top='let sex = "male"'),
    "or a text": when('sex == "male" or "female"', top='let sex = "male"'),
    "a letter": when('"femal" != sex', top='let sex = "female"'),
    "swapped letters": when('test == "FTI"', top='let test = "FIT"'),
    "the definition's case": when('sex == "male"', top=SEXES.format("Male")),
    "an argument": tree('price("Generic")', 'let price(kind) = if(kind == "generic", 1, 9)'),
    # Units
    "a yearly probability": dying("rate_to_prob(0.02)"),
    "through a let": dying("p * 0.9", "let p = rate_to_prob(0.02)"),
    "through a param": dying("p", "param p = rate_to_prob(0.02)"),
    "per 100,000": dying("rate_to_prob(120 / 100_000)"),
    "a life table": dying("rate_to_prob(life[age])", f"{LIFE}\nlet age = 60 + _stage / 12"),
    "a rate near a twelfth": dying("rate_to_prob(0.08 * hr)", "param hr = 0.7"),
    "a hazard ratio on a yearly probability": dying(
        "rate_to_prob(prob_to_rate(p_annual) * 0.7)", "param p_annual = 0.1"
    ),
    "a rate from five years": dying("rate_to_prob(-ln(1 - p_5yr) / 5)", "param p_5yr = 0.3"),
    "described as yearly": dying("rate_to_prob(r)", 'param r = 0.02 "Yearly rate, from the 24-month trial"'),
    "a month in weeks": dying("rate_to_prob(0.02 / 12)", time=WEEKS),
    "converted twice": dying("rate_to_prob(0.02 * _cycle_length, _cycle_length)"),
    "at a monthly rate": monthly(dies="-> Dead at rate monthly_rate", top="param monthly_rate = 0.002"),
    "a key that is divided": monthly("cost = life[60 + _stage] / 12", top=LIFE),
    "a key through a let": monthly("cost = life[x]", top=f"{LIFE}\nlet x = 60 + _stage"),
    "another name for the stage": monthly("cost = age", top="let cycle = _stage\nlet age = 60 + cycle"),
    "an age divided twice": monthly("cost = age", top="let age = 60 + _time / 12"),
    "a month's age in weeks": chain("cost = age", top="let age = 60 + _stage / 12", time=WEEKS),
    "a month's utility in weeks": chain("qaly = 0.8 / 12", time=WEEKS),
    "a utility scaled in part": monthly("qaly = 0.8 * _cycle_length + 0.1"),
    "in long cycles": dying("rate_to_prob(0.02)", time="cycle 5 years\nhorizon 50 years"),
    "per year twice": monthly("cost = 1200 * _cycle_length per year"),
    "per year twice through a let": monthly("cost = c + 1 per year", top="let c = 1200 * _cycle_length"),
    "a twelfth per year": monthly("qaly = 0.8 / 12 per year"),
    "at rate twice": monthly(dies="-> Dead at rate 0.02 * _cycle_length"),
    "an age by stage": monthly("cost = age", top="let age = 60 + _stage"),
    "a starting age": monthly("cost = life[start_age + _stage]", top=f"{LIFE}\nparam start_age = 60"),
    "a key by stage": monthly("cost = life[min(60 + _stage, 99)]", top=LIFE),
    "an age in a tracker": monthly("set age = age + 1", "cost = age", top="track age = 60 in 60 .. 100"),
    "a utility a cycle": monthly("qaly = 0.8"),
    "a utility a month": chain("qaly = 0.8 per month", time=WEEKS),
    "a utility on a branch": monthly(stays="-> Alive: #\n        qaly = 0.8"),
    "a utility of a trait": monthly("qaly = u", top="trait u ~ beta(8, 2)"),
    # Amounts
    "halved": chain("cost = if(_stage == 0, 10000, 0)", timing="half_cycle"),
    "dropped": chain("cost = 10000 * (_time == 0)", timing="end"),
    "beside a running cost": chain("cost = 100 + if(_stage == 0, 10000, 0)", timing="half_cycle"),
    "at the horizon": chain("cost = if(_stage == 10, 5000, 0)"),
    "by Simpson's rule": chain("cost = if(_stage == 3, 900, 0)", timing="simpson"),
    "first tunnel": chain("cost = if(_tunnel == 1, 10000, 0)", timing="within_cycle"),
    "a first state of one cycle": chain("cost = 10000", timing="half_cycle", dies="-> Dead", stays=""),
    "plus a percentage": tree("1000 + 20%"),
    "less a percentage": tree("price + 50 - 10%", "param price = 900"),
    "plus a named percentage": tree("1000 + vat", "param vat = 20%"),
    # Definitions
    "beta by mean and sd": param("0.6 ~ beta(0.6, 0.1)"),
    "gamma by mean and sd": param("100 ~ gamma(shape=100, scale=20)"),
    "lognormal without ln": param("0.7 ~ lognormal(meanlog=0.7, sdlog=0.3)"),
    "events and total": param("0.3 ~ beta(30, 100)"),
    "a whole Dirichlet": DIRICHLET.replace("z: #", "z: d").format(f"subgroup All\nsubgroup Old\n{SHORT_OF_ONE}")
    + "    w: #\n",
    "other counts": param("0.15 ~ beta(30, 70)"),
    "a wide gamma": param("100 ~ gamma(shape=1, scale=1000)"),
    "a subgroup's Dirichlet": DIRICHLET.format("subgroup Old\n    let a = 0.25"),
    "a measure in a tree": tree("1", "measure spent = cost"),
    "an option above": options((30000, 1)),
    "an option below": options((5000, 1)),
}

MEANT = {
    "chained": discounted("if(_time < 30, 3.5%, if(_time < 75, 3%, 2.5%)) chained"),
    "a year in months": when("_time == 5 or mod(_time, 1) == 0.25", time=MONTHS),
    "every year in years": when("mod(_time, 1) == 0"),
    "every 52 weeks": when("mod(_stage, 52) == 0", time=WEEKS),
    "a later sum at today's rate": chain("cost = discount(100, if(_time < 5, 3.5%, 3%), 20 - _time)"),
    "until the horizon": when("_time >= 5 and _time <= 10"),
    "another virus": when('virus == "HCV"', top='let virus = "HBV"'),
    "without symptoms": when('found == "asymptomatic"', top='let found = "symptomatic"'),
    "five years in months": dying("rate_to_prob(-ln(1 - p_5yr) / 60)", "param p_5yr = 0.3"),
    "a mean in months": dying("rate_to_prob(1 / mean_months)", "param mean_months = 30"),
    "an age by 52": chain("cost = age", top="let age = 60 + _stage / 52", time=WEEKS),
    "an age in months, divided": monthly("cost = life[(age0 + _stage) / 12]", top=f"{LIFE}\nlet age0 = 72"),
    "a year of treatment": chain("cost = if(_time < n, 3000, 0) per year", top="let n = 1", timing="half_cycle"),
    "a switch": when("waning == 1 and _stage > 3", top="let waning = 0"),
    "a time switched off": when("_time >= wanes_at", top="param wanes_at = 999"),
    "a stage switched off": when("_stage == screen_at", top="let screen_at = -1"),
    "an age already passed": when("age == 50", top="let age = 60 + _time"),
    "from the start": when("_time >= 0 and _time < 5"),
    "a chained span": when("0 <= _time < 5"),
    "a horizon that a scenario changes": when(
        "_time > 20", time="horizon span years", top="let span = 10\nscenario Long\n    let span = 40"
    ),
    "in one strategy's horizon": when(
        "_time > 20", time="horizon span years", top="strategy A\n    let span = 10\nstrategy B\n    let span = 40"
    ),
    "a last stage for all": chain("cost = 1", time="horizon until count(Alive) < 0.995 or _stage >= 100"),
    "two sexes": when('sex == "male"', top=SEXES.format("male")),
    "another drug": when('drug == "drug B"', top='let drug = "drug A"'),
    "another stage": when('found == "stage II"', top='let found = "stage I"'),
    "another result": when('hpv == "HPV+"', top='let hpv = "HPV-"'),
    "a scenario's test": when('test == "iFOBT"', top='let test = "gFOBT"\nscenario New\n    let test = "iFOBT"'),
    "a rate for a cycle": dying("rate_to_prob(0.002, 1)"),
    "a twelfth": dying("rate_to_prob(r * hr)", "param r = 0.03 / 12\nparam hr = 0.7"),
    "a twelfth as an argument": dying("p(0.03 / 12)", "let p(r) = rate_to_prob(r)"),
    "times the cycle": dying("rate_to_prob(0.03 * dt)", "let dt = _cycle_length"),
    "seven days": dying("rate_to_prob(0.03 * 7 / 365)", time=WEEKS),
    "a quarter": dying("rate_to_prob(0.03 * 0.25)", time="cycle 3 months\nhorizon 10 years"),
    "named monthly": dying("rate_to_prob(monthly_rate)", "param monthly_rate = 0.002"),
    "described as monthly": dying("rate_to_prob(r)", 'param r = 0.002 "Deaths a month"'),
    "a hazard ratio on a probability": dying("rate_to_prob(prob_to_rate(0.002) * 0.7)"),
    "converted afterwards": dying("prob_to_prob(rate_to_prob(0.02), 1 / 12) + rate_to_prob(0.02) / 12"),
    "a cumulative hazard": dying("rate_to_prob(h(_stage + 1) - h(_stage))", "let h(t) = (t / 90) ^ 1.2"),
    "a yearly rate in a tree": chain(top="strategy S\n    -> Dead: rate_to_prob(0.02)\n    -> Alive: #", time=MONTHS),
    "undone on purpose": monthly("cost = 100 / _cycle_length per year"),
    "an age in a utility": monthly("qaly = 0.9 - 0.002 * age per year", top="let age = 60 + _stage * _cycle_length"),
    "mid-cycle": monthly("cost = 10 * age per year", top="let age = 60 + _time + _cycle_length / 2"),
    "a twelfth per month": monthly("cost = 1200 / 12 per month"),
    "a mean of 12 years": monthly(dies="-> Dead at rate 1 / 12"),
    "an age in years": chain("cost = age", top="let age = 60 + _stage"),
    "an age in months": monthly("cost = age_months + age", top="let age_months = 9 + _stage\nlet age = 720 + _stage"),
    "an infant": chain("cost = age", top="let age = 2 + _stage", time="cycle 1 month\nhorizon 2 years"),
    "a utility by 52": chain("qaly = 1 / 52", time=WEEKS),
    "life months": monthly("qaly = 0.8").replace("payoff qaly", 'payoff qaly "Quality-adjusted life months"'),
    "paid in full": chain("cost = if(_stage == 0, 10000, 0)"),
    "in mid-course": chain("cost = if(_stage == 3, 10000, 0)", timing="half_cycle"),
    "on a branch": chain(stays="-> Alive: #\n        cost = if(_stage == 0, 10000, 0)", timing="half_cycle"),
    "replaced by initial": chain("cost = if(_stage == 0, 9, 0)", "initial cost = 9", timing="half_cycle"),
    "a dearer first year": chain("cost = if(_time < 1, 9000, 2000) per year", timing="half_cycle"),
    "percentages": tree("1000 * (1 + 20%) * (1 + rise + 2%) * (p - 5%)", "param rise = 0.03\nparam p = 0.4"),
    "a median": param("0.7 ~ lognormal(meanlog=ln(0.7), sdlog=1.5)"),
    "a mode": param("1 ~ triangular(0.9, 1, 9)"),
    "no events": param("0 ~ beta(0.5, 100.5)"),
    "a flat prior's counts": param("0.01 ~ beta(2, 100)"),
    "a coefficient near zero": param("0.01 ~ normal(0.1, 1)"),
    "a Dirichlet rescaled": DIRICHLET.format("subgroup All\nsubgroup Old\n    let a = 0.6\n    let b = 0.25"),
    "a dominant option": options((-100, 1)),
}


@pytest.mark.parametrize("name", SLIPS)
def test_a_slip_has_one_warning(name, snapshot):
    [found] = sojourn.loads(SLIPS[name]).diagnostics
    assert found.line
    assert str(found) == snapshot


@pytest.mark.parametrize("name", MEANT)
def test_what_is_meant_has_none(name):
    assert list(map(str, sojourn.loads(MEANT[name]).diagnostics)) == []


def mended(text):
    """The model with the marked formula replaced by the first that the hint gives."""
    [found] = sojourn.loads(text).diagnostics
    return text[: found.span.start] + re.search("`(.*?)`", found.hint)[1] + text[found.span.end :]


@pytest.mark.parametrize(
    ("condition", "times"),
    [("_time == 5", 1), ("mod(_time, 1) == 0", 60), ("mod(_time, 2) == 0.5", 30), ("_time != 5", 3129)],
)
def test_the_hint_meets_each_time_once(condition, times, totals):
    text = chain(f"cost = {condition}", time="cycle 1 week\nhorizon 3130 cycles", dies="-> Dead: 0")
    assert totals(mended(text)) == {"cost": times}
    assert not sojourn.loads(mended(text)).diagnostics


def test_the_hints_give_the_numbers_that_were_meant(totals):
    assert totals(mended(tree("1000 + 20%"))) == {"cost": 1200}
    dead = mended(dying("rate_to_prob(0.02)")).replace("absorbing", "absorbing\n    entry dead = 1\npayoff dead")
    assert totals(dead) == {"dead": pytest.approx(1 - math.exp(-0.2))}


@pytest.mark.parametrize("last", ["#", "d"])
def test_the_hint_rescales_a_dirichlet_as_set_does(last, totals):
    model = DIRICHLET.replace("z: #", f"z: {last}") + "    w: #\n" * (last == "d")
    text = model.format("scenario S\n    let a = 0.15")
    [found] = [each for each in sojourn.loads(text, scenario="S").diagnostics if each.code == "dirichlet"]
    lets = "".join(f"\n    {line}" for line in re.findall("`(let .*?)`", found.hint))
    rescaled = model.format(f"scenario S\n    let a = 0.15{lets}")
    assert totals(rescaled, scenario="S") == pytest.approx(totals(text, set={"a": 0.15}))
    assert not sojourn.loads(rescaled, scenario="S").diagnostics


@pytest.mark.parametrize(
    ("amount", "once"),
    [
        ("if(_stage == 0, price, 0) * uptake", "price * uptake"),
        ("uptake * price * (_stage == 0)", "uptake * price"),
        ("if(_stage == 0 and uptake > 0, price, 0)", "if(uptake > 0, price, 0)"),
        ("if(_stage == 0, price, uptake)", "price - uptake"),
        ("if(_stage != 0, uptake, price + uptake)", "price"),
        ("uptake + surgery", "price"),
        ("if(_stage == first, price, 0)", "…"),
        ("max(price * (_stage == 0), 0)", "…"),
    ],
)
def test_the_hint_moves_a_one_off_amount_as_a_formula(amount, once):
    top = "param price = 900\nparam uptake = 0.8\nlet first = 0\nlet surgery = if(_stage == 0, price, 0)"
    found = sojourn.loads(chain(f"cost = {amount}", top=top, timing="end")).diagnostics
    assert [re.search("`(.*?)`", each.hint)[1] for each in found if each.code == "one-off"] == [f"entry cost = {once}"]


@pytest.mark.parametrize("start", ["start Well", "start\n    -> Well: 0.3\n    -> Ill: #"])
def test_only_those_who_start_in_a_state_are_to_pay(start):
    states = "state Well\n    cost = 9 * (_stage == 0)\n    -> Ill: 0.1\n    -> Well: #\nstate Ill\n    -> Well"
    [found] = sojourn.loads(f"horizon 5 years\ntiming end\npayoff cost\n{start}\n{states}").diagnostics
    assert "`upfront cost = if(_stage == 0, 9, 0)`" in found.hint


def test_the_nearest_switch_of_three_options_is_named():
    third = "    option Operate\n        cost = 130000\n        qaly = 2\n"
    [found] = sojourn.loads(options((30000, 1), third)).diagnostics
    assert "Above 30,000, `Treat`" in found.message


@pytest.mark.parametrize(
    "model", [*shipped(), *sorted(map(str, (CASES / "published").glob("*.sjn")))], ids=lambda model: Path(model).stem
)
def test_a_published_model_is_quiet(model):
    assert list(map(str, sojourn.check(model).diagnostics)) == []


@pytest.mark.skipif(not SHARED.is_dir(), reason="there is no shared folder beside the checkout")
def test_other_published_models_have_no_slips():
    codes = {"discount-unchained", "condition", "units", "one-off", "percentage", "dirichlet", "option-frontier"}
    models = [*SHARED.glob("cases/published/*.sjn"), *SHARED.glob("cases/data/*.sjn")]
    assert models
    assert [str(found) for model in models for found in sojourn.check(model).diagnostics if found.code in codes] == []
