"""What is said of curves that are wrong. The snapshot holds each model and its messages side by side."""

import pytest

TREE = "payoff v\n{}\nstrategy S\n    v = {}\n"
STATES = "start A\nstate A\n    v = 1\n    -> D {}\n    -> A: #\nstate D absorbing\n"
CHAIN = "horizon {} years\ntiming start\npayoff v\n{}\n" + STATES
OS = "let os = weibull(shape=1.5, scale=2)"
KM = "table km\n    months  alive\n    6  0.8\n    12  0.6\n    24  0.5\n"
LIFE = "table life\n    age  qx\n    60-64  0.01\n    65-69  0.02\n"
SEXES = "table life key sex, age\n    sex  age  qx\n    men  60+  0.02\n    women  60+  0.01\n"


def tree(formula, head=OS):
    return TREE.format(head, formula)


def chain(branch, head=OS, years=5):
    return CHAIN.format(years, head, branch)


ERRORS = {
    "a curve as a number": tree("2 * os"),
    "a curve as a probability": chain(": os"),
    "a curve as a param": tree("p", f"{OS}\nparam p = os"),
    "a curve as a key": tree("km[os]", f"{OS}\n{KM}"),
    "a number as a curve": chain("at curve 0.1", ""),
    "a reading as a curve": chain("at curve survival(os)"),
    "a survival function as a curve": chain("at curve weibull_survival(_time, 1, 2)", ""),
    "a curve or a number": tree("survival(if(p, os, 0), 1)", f"{OS}\nparam p = 1"),
    "unnamed parameters": tree("median(weibull(1.5, 2))", ""),
    "another program's parameters": tree("median(weibull(shape=1.5, rate=2))", ""),
    "a missing parameter": tree("median(gengamma(mu=1, sigma=2))", ""),
    "an unknown unit": tree('median(exponential(rate=1, unit="monts"))', ""),
    "a unit without quotes": tree("median(exponential(rate=1, unit=months))", ""),
    "a unit on a join": tree('median(joined(os, os, at=6, unit="months"))'),
    "a negative scale": tree("survival(c, 1)", "param scale = -2\nlet c = weibull(shape=1, scale=scale)"),
    "a negative hazard ratio": chain("at curve hazard_ratio(os, ln(0.7))"),
    "a cured share in percent": tree("survival(cured(25, os), 1)"),
    "waning backwards": tree("survival(waning(os, os, start=5, end=3), 4)"),
    "no median": tree("median(cured(0.6, os))"),
    "an infinite hazard at time 0": chain("at rate hazard(weibull(shape=0.5, scale=2))", ""),
    "no time in an outcome": chain("at curve os", f"{OS}\noutcome alive = survival(os)"),
    "an age that grows": chain("at curve life_table(life.qx, age)", f"{LIFE}let age = 60 + _time"),
    "a hazard ratio that changes": chain("at curve hazard_ratio(os, if(_time < 2, 0.7, 1))"),
    "a curve that reads the tunnel": chain("at curve exponential(rate=0.1 * _tunnel)", ""),
    "survival that would jump": chain(": survival(if(_time < 2, os, exponential(rate=1)))"),
    "a life table since entry": chain("at curve at_least(os, life_table(life.qx, 60)) since entry", f"{OS}\n{LIFE}"),
    "since entry in a tree": tree("1\n    dies at curve os since entry\n    lives: #"),
    "a rate since entry": chain("at rate 0.1 since entry", ""),
    "a curve beside a probability": chain("at curve os\n    -> D: 0.01"),
    "past the life table": chain("at curve life_table(life.qx, 62)", LIFE, 10),
    "past the life table, in a floor": tree("survival(at_least(os, life_table(life.qx, 62)), 20)", f"{OS}\n{LIFE}"),
    "before the life table": tree("restricted_mean(life_table(life.qx, 50), 5)", LIFE),
    "a life table per thousand": tree("survival(life_table(life.qx, 62), 5)", LIFE.replace("0.02", "20")),
    "a life table's row": tree("survival(life_table(life.qx[62], 62), 5)", LIFE),
    "a missing key": tree("survival(life_table(life.qx, 62), 5)", SEXES),
    "a wrong key": tree('survival(life_table(life.qx, 62, "woman"), 5)', SEXES),
    "past the steps": chain('at curve steps(km.alive, unit="months")', KM),
    "a median past the steps": tree('median(steps(km.alive, unit="months"))', KM.replace("0.5", "0.55")),
    "steps that rise": tree('survival(steps(km.alive, unit="months"), 1)', KM.replace("0.6", "0.81")),
    "steps in percent": tree('survival(steps(km.alive, unit="months"), 1)', KM.replace("0.8", "80")),
    "the hazard of steps": tree('hazard(steps(km.alive, unit="months"), 1)', KM),
    "a spline that rises": tree("survival(spline(gamma=[-2, 1, 0.9], knots=[-1, 0, 2]), 9)", ""),
    "a spline without its outer knots": tree("survival(spline(gamma=[-2, 1, 0.1], knots=[0, 1]), 9)", ""),
    "a trait from a number": tree("t", "let mean = 3\ntrait t ~ mean"),
}
MONTHS = 'let os = weibull(shape=1.5, scale=24, unit="months")'
WARNINGS = {
    "no time and no chain": tree("survival(os)"),
    "a life table of rates": tree("survival(life_table(life.mx, 62), 5)", LIFE.replace("qx", "mx")),
    "steps without their unit": tree("survival(steps(km.alive), 1)", KM),
    "a time in cycles": chain(": 1 - survival(os, _stage + 1) / survival(os, _stage)", f"cycle 3 months\n{OS}"),
    "a time in months": chain("at rate hazard(os, 12 * _time)", MONTHS),
    "a tunnel as a time": chain("at rate hazard(os, _tunnel)", f"cycle 1 month\n{MONTHS}"),
    "a join in months": chain("at curve joined(os, exponential(rate=0.1), at=24)", MONTHS),
    "months within the horizon": chain("at curve joined(os, os, at=cut)", f"{MONTHS}\nlet cut = 24", 35),
    "an abridged life table": tree("survival(life_table(life.qx, 62), 5)", f"{LIFE}    70+  1\n"),
    "a floor under steps": tree('survival(at_least(steps(km.alive, unit="months"), os), 1)', f"{OS}\n{KM}"),
    "waning in months": chain("at curve waning(hazard_ratio(os, 0.7), os, 36, end=60)", MONTHS),
}
RIGHT = {
    "a time in yearly cycles": chain("at rate hazard(os, _stage)"),
    "cycles turned into years": chain("at rate hazard(os, _stage / 12)", f"cycle 1 month\n{MONTHS}"),
    "a late join in round years": chain("at curve joined(os, os, at=20)", MONTHS, 35),
    "a late join in brackets": chain("at curve joined(os, os, at=(24))", MONTHS, 35),
    "a join that is switched off": chain("at curve joined(os, os, at=never)", f"{MONTHS}\nlet never = 100"),
    "a function of the model's own": chain("at rate hazard(12 * _time)", "let hazard(month) = 0.001 * month"),
}


@pytest.mark.parametrize("name", [*ERRORS, *WARNINGS])
def test_message(name, faults, snapshot):
    text = (ERRORS | WARNINGS)[name]
    found = faults(text)
    assert {fault.severity for fault in found} == {"error" if name in ERRORS else "warning"}
    assert "\n".join([text, *map(str, found)]) == snapshot


@pytest.mark.parametrize("name", RIGHT)
def test_no_message(name, faults):
    assert not faults(RIGHT[name])
