"""Each diagnostic has a tiny bad model. The snapshot holds the model and its messages side by side."""

import re

import pytest


def tree(*body, top=""):
    return "\n".join(["payoff cost", *filter(None, [top]), "strategy S", *(f"    {line}" for line in body)]) + "\n"


def chain(*body, top="", settings="horizon 5 years\ntiming start"):
    state = [f"    {line}" for line in ("cost = 1", *(body or ["-> B: 0.1", "-> A: #"]))]
    lines = [settings, "payoff cost", top, "start A", "state A", *state, "state B absorbing"]
    return "\n".join(filter(None, lines)) + "\n"


LIFE = "table life\n    age    risk  other\n    40-44  0.1   -\n    50-54  0.2   0.3"
NAMED = "markov K\n  let c = 1\n  horizon 1 year\n  timing start\n  start A\n  state A absorbing\n    cost = c"

ERRORS = {
    # Text
    "empty": "// nothing yet\n",
    "recursive let": tree("cost = f(3)", top="let f(n) = if(n < 1, 1, n * f(n - 1))"),
    "let times a bracket": tree("let c = c(1 + 2)", "cost = c", top="let c = 1"),
    "key given twice": tree("cost = t[40]", top="table t\n    age q\n    40 0.1\n    41 0.2\n    40 0.3"),
    "version": "sojourn 2\n" + tree("cost = 1"),
    "misspelt keyword": tree("cost = p", top="parm p = 1"),
    "hash comment": "# my model\n" + tree("cost = 1  # dollars"),
    "decimal comma": tree("cost = 0,5 * p", top="param p = 0,25"),
    "thousands in a call": tree("cost = min(500, 1,000)"),
    "space in a number": tree("cost = 100 000"),
    "currency": tree("cost = $100"),
    "single quotes": "title 'Mine'\n" + tree("cost = 1"),
    "open quote": 'title "Mine\n' + tree("cost = 1"),
    "open bracket": tree("a: min(0.1, 0.2", "b: #", "    cost = 1"),
    "stray bracket": tree("cost = 1 + 2)"),
    "cut off": tree("cost = 1 +"),
    "single equals after a name": tree('cost = if(sex = "male", 3, 4)', top='let sex = "male"'),
    "let for a table": tree("let t = life", "cost = t.risk[40]", top="table life\n    age risk\n    40+ 0.1"),
    "scenario without param": tree("cost = p", top="param p = 1\nscenario Cheap\n    p = 0.5"),
    "single equals": tree("cost = if(1 + 1 = 2, 3, 4)"),
    "other languages' operators": tree("a: 2 ** -1", "b: 1 <> 1", "c: 1 & 0", "d: if(1; 0; 0)", "e: 7 % 7"),
    "missing operator": tree("cost = 2p", top="param p = 1"),
    "rest in a formula": tree("a: 0.5", "b: # - 0.1", "    cost = 1"),
    "label with spaces": tree("no relief: 0.5", "b: #", "    cost = 1"),
    "jump without colon": chain("-> B 0.1", "-> A: #"),
    "jump without probability": chain("-> B:", "-> A: #"),
    "unknown timing": chain(settings="horizon 5 years\ntiming halfcycle"),
    "horizon without unit": chain(settings="horizon 5\ntiming start"),
    "absolute spread": tree("cost = p", top="param p = 1 range ±0.1"),
    "reserved word": tree("cost = 1", top="let and = 1\nlet _x = 2"),
    "pasted signs": chain("\uf0e0 B: 0.1", "-> B: 0·5", "-> B: 0.1\u200b5", "-> B at rate 0.1 per month", "-> A: #"),
    "a faulty payoff hides no sum": tree("cost = 1,000", "a: 0.1", "b: 0.8"),
    "no cycle": chain(settings="cycle 0 years\nhorizon 5 years\ntiming start"),
    "decimal bands": tree("cost = t[0]", top="table t\n    x  y\n    0-0.5  1"),
    "huge total": tree("cost = 1e200"),
    "huge number": tree("cost = 1e999"),
    "uneven indentation": "payoff cost\nstrategy S\n    a: 0.5\n        cost = 1\n  b: #\n",
    "tabs and spaces": "payoff cost\nstrategy S\n    a: 0.5\n\tcost = 1\n    b: #\n",
    # Declarations
    "value without let": tree("cost = p", top="p = 1"),
    "indented state": chain("-> B: 0.1", "-> A: #", "state C absorbing"),
    "param in a strategy": tree("param p = 1", "cost = 1"),
    "unindented branch": chain(top="-> B: 0.1"),
    "duplicates": tree("cost = 1", "cost = 2", top="param p = 1\nlet p = 2"),
    "let hides a payoff": tree("let cost = 1"),
    "payoff without let": tree("p = 2", "cots = 1", top="param p = 1"),
    "entry on a branch": chain("-> B: 0.1", "    entry cost = 1", "-> A: #"),
    "no horizon or timing": chain(settings=""),
    "no start": chain().replace("start A\n", ""),
    "final within a cycle": chain("final cost = 1", "-> B", settings="horizon 5 years\ntiming within_cycle"),
    "unknown group member": chain(top="group Alive = A, C"),
    "unknown comparison": tree("cost = 1", top="compare cost per qaly"),
    # Branches
    "two rests": tree("a: #", "b: #", "    cost = 1"),
    "missing probability": chain("-> B", "-> A: #"),
    "rates and probabilities": chain("-> B at rate 0.1", "-> B: 0.1", "-> A: #"),
    "rates without a rest": chain("-> B at rate 0.1"),
    "negative rate": chain("-> B at rate 0.2 - 0.1 * _stage", "-> A: #"),
    "normalize with a rest": tree("branches normalize", "a: 1", "b: #", "    cost = 1"),
    "normalize nothing": tree("branches normalize", "a: 0", "b: 0", "    cost = 1"),
    "branches under a jump": chain("-> B: 0.1", "    -> A: 0.2", "-> A: #"),
    "absorbing with branches": chain() + "    -> A\n",
    "state without branches": chain().replace("B absorbing", "B"),
    "option without comparison": tree("option A", "option B", "    cost = 1"),
    "option in a chain": chain("option X", "    -> A", "option Y", "    -> B", top="minimize cost"),
    "recurring subtree": tree("cost = 1", "-> a", top="subtree a\n    -> b\nsubtree b\n    -> a"),
    "subtree arguments": chain("-> go(0.1): 0.5", "-> go(A, 0.1): #", top="subtree go(p, X)\n    -> X: p\n    -> B: #"),
    # Formulas
    "not defined in one strategy": "payoff cost\nsubtree pay\n    cost = price\nstrategy A\n    let price = 1\n"
    "    -> pay\nstrategy B\n    -> pay\n",
    "argument unseen": tree("-> pay(2)", top="let price = 10 * dose\nsubtree pay(dose)\n    cost = price"),
    "defined by itself": tree("cost = x", top="let x = x + 1"),
    "circular params": tree("cost = a", top="param a = b\nparam b = 2 * a"),
    "param on the clock": chain("-> B: p", "-> A: #", top="let age = 40 + _stage\nparam p = age / 1000"),
    "not a value": chain("-> B: A / 2", "-> A: cost"),
    "text as a number": tree('cost = "a" + 1'),
    "calls": tree("a: rate_to_prb(1)", "b: exp(1, 2)", "c: weibull_survival(1, shape=2)", "d: beta(1, 2)"),
    "clocks outside a chain": tree("a: _tunnel", "b: count(S)", "    cost = 1 per year"),
    "horizon on the clock": chain(settings="horizon 5 + _stage years\ntiming start"),
    "hidden fault": tree("cost = min(1 / (1 / 0), 5) + (ln(-1) > 0)"),
    "fault in a let": chain("-> B: p", "-> A: #", top="let p = sqrt(2 - _stage) / 10"),
    "choose past the end": chain("-> B: choose(_stage + 1, 0.1, 0.2)", "-> A: #"),
    "percent forgotten": chain("-> B: 15", "-> A: #"),
    "negative rest": chain("-> B: p", "-> B: 0.3 * _stage", "-> A: #", top="param p = 0.2"),
    "old age": chain("-> B: d_nor", "-> B: 0.9363 - d_nor", "-> A: #", top="let d_nor = 0.4 + 0.15 * _stage"),
    "wrong sum by strategy": tree("let q = 0.3", "a: p", "b: q", "    cost = 1", top="param p = 0.6"),
    "wrong sum in a subtree": tree(
        "cost = 1", "-> t(0.5): 0.5", "-> t(0.7): #", top="subtree t(p)\n    a: p\n    b: 0.5"
    ),
    "weeks in a year": chain(settings="cycle 1 week\nhorizon 1 year\ntiming start"),
    "never ends": chain(settings="horizon until _stage < 0\ntiming start"),
    "simpson with one cycle": chain(settings="horizon 1 year\ntiming simpson"),
    "half a tunnel": chain("tunnels 2.5", "-> B: 0.1 * _tunnel", "-> A: #"),
    # Params
    "no value": tree("cost = p + q", top="param p\nparam q ~ gamma(cv=0.2)"),
    "unknown distribution": tree("cost = p", top="param p = 1 ~ gama(cv=0.2)"),
    "unnamed gamma": tree("cost = p", top="param p ~ gamma(100, 20)"),
    "no width": tree("cost = p", top="param p = 0.5 ~ beta"),
    "impossible beta": tree("cost = p + q", top="param p = 0.9 ~ beta(sd=0.5)\nparam q ~ beta(0, 0)"),
    "backward range": tree("cost = p", top="param p = 1 range 2 .. 0"),
    "dirichlet off one": tree("cost = a + b", top="param a, b = 0.333, 0.666 ~ dirichlet(n=10)"),
    "impossible covariance": tree("cost = a + b", top="param a, b = 0, 0 ~ mvnormal(cov=[[1, 2], [2, 1]])"),
    # Tables
    "between rows": tree("cost = life[47]", top=LIFE),
    "empty cell": tree("cost = life.other[40]", top=LIFE),
    "unknown column": tree(
        "a: life.rsk[40]", "b: life[40, 3]", "c: life.risk", "d: life(40)", 'e: life["x"]', top=LIFE
    ),
    "unknown row": tree('cost = t["brnad"]', top="table t\n    drug  price\n    brand  1"),
    "bad cells": tree("cost = t[1]", top="table t\n    x  y\n    1  0,5\n    2  n/a"),
    "short row": tree("cost = t[1]", top="table t\n    x  y\n    1  0.5\n    3"),
    "overlapping bands": tree("cost = t[41]", top="table t\n    x  y\n    40-45  1\n    45-50  2"),
    "no header": tree("cost = t[1]", top="table t\n    1  2\n    2  3"),
}

WARNINGS = {
    "unused": tree("cost = 1", top="param p = 1\nlet q = 2\npayoff qaly\nsubtree t\n    cost = 1\n" + LIFE),
    "hidden param": tree("let p = 2", "cost = p", top="param p = 1"),
    "misspelt in a scenario": tree("cost = price", top="param price = 1\nscenario Cheap\n    let prise = 0"),
    "typo never taken": tree("cost = if(1, 2, prcie)"),
    "two values or one": tree("cost = rate_to_prob(0,5)"),
    "argument clash": tree("-> pay(2)", top="let dose = 1\nlet price = 10 * dose\nsubtree pay(dose)\n    cost = price"),
    "outside its range": tree("cost = p", top="param p = 5 range 1 .. 2"),
    "range over one": tree("a: p", "b: #", "    cost = 1", top="param p = 0.9 range ±20%"),
    "range at a late stage": chain("-> B: p * _stage", "-> A: #", top="param p = 0.2 range 0.1 .. 0.3"),
    "range inside": tree("a: 5 * p * (1 - p)", "b: #", "    cost = 1", top="param p = 0.1 range 0 .. 1"),
    "range of the horizon": chain(
        "-> B: 0.15 * _stage", "-> A: #", top="param n = 5 range 5 .. 20", settings="horizon n years\ntiming start"
    ),
    "range of a column": tree("a: 9 * life[40]", "b: #", "    cost = 1", top=LIFE + "\nparam life.risk range ±20%"),
    "param left behind": tree("let p = 2", "cost = p + q", top="param p = 1\nparam q = 12 * p"),
    "colon for equals": tree("a: 0.5", "    cost: 1", "b: #", "    cost = 2"),
    "weights off one": tree("cost = 1", top="subgroup Young\n    weight 45\nsubgroup Old\n    weight 55"),
    "tunnel too short": chain("tunnels 2", "-> B: if(_tunnel <= 2, 0.1, 0)", "-> A: #"),
    "unequal cohorts": tree("let n = 2", "cost = 1", top="let n = 1\ncohort n\nminimize cost\nstrategy T"),
    "jump forgotten": tree("cost = 1", top=NAMED + "\nstrategy T\n    -> K"),
    "chain hides a strategy": tree("let c = 2", "cost = c", "-> K", top=NAMED),
    "weights that drift": tree(
        "cost = 1", top="param w ~ beta(6, 4)\nsubgroup A\n  weight w\nsubgroup B\n  weight 0.4"
    ),
    "far from its distribution": tree("cost = p", top="param p = 500 ~ gamma(shape=25, rate=20)"),
    "weight missing": tree("cost = 1", top="subgroup Young\n    weight 1\nsubgroup Old"),
    "rate for a percentage": chain().replace("payoff cost", "payoff cost discount 3"),
    "counted apart": "horizon 2 years\ntiming start\npayoff cost\nlet rr = 1\nstart\n    -> A: 0.5\n"
    "        let rr = 0.5\n    -> A: #\n"
    "state A\n    cost = 1\n    -> B: rr * count(A)\n    -> A: #\nstate B absorbing\n",
}


@pytest.mark.parametrize("name", [*ERRORS, *WARNINGS])
def test_message(name, faults, snapshot):
    text = (ERRORS | WARNINGS)[name]
    found = faults(text)
    assert found
    assert any(fault.severity == "error" for fault in found) == (name in ERRORS)
    for fault in found:
        assert fault.hint
        assert not re.search(r"\b[A-Z_]{4,}\b|\$END|Token", fault.message)
        assert max(map(len, str(fault).splitlines())) <= 80
    assert "\n".join([text, *map(str, found)]) == snapshot
