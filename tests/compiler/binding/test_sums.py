"""`sum`, `product` and `cumulative`, against closed forms and plain loops."""

import math

import numpy as np
import pytest

import sojourn
from sojourn.grammar.diagnostics import Source
from sojourn.grammar.formatter import format_source

TABLES = """
table events
    event  risk  price
    rash   0.2   100
    fever  0.1   60
table ages
    age    n
    40-49  2
    50-59  3
    60+    4
param p = 0.5 range 0.1 .. 0.9
let n = 4
let upto(m) = sum(k for k in 1 .. m)
"""


def tree(formula, lines=TABLES):
    return f"payoff v\nstrategy S\n    v = {formula}\n{lines}"


def errors(diagnostics):
    return [fault for fault in diagnostics if fault.severity == "error"]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("sum(k ^ 2 for k in 1 .. 6)", 91),
        ("sum(k for k in -3..-1)", -6),
        ("product(k for k in 1 .. 10)", math.factorial(10)),
        ("sum(undefined for k in 1 .. 0)", 0),
        ("product(0 for k in 5 .. 1)", 1),
        ("sum(p ^ k for k in 0 .. n - 1)", 1.875),
        ("sum(sum(i * j for j in 1 .. i) for i in 1 .. n)", 65),
        ("sum(sum(k for k in 1 .. k) for k in 1 .. 3)", 10),
        ("sum(n for n in 1 .. n) + n", 14),
        ("upto(3) + upto(n)", 16),
        ("sum(1 for k in 1 .. ceil(sqrt(10)))", 4),
        ("sum(k for k in 1 .. ages.n[55])", 6),
        ("sum(events.risk[e] * events.price[e] for e in events)", 26),
        ('product(if(e == "rash", 1, 1 - events.risk[e]) for e in events)', 0.9),
        ("sum(a * ages.n[a] for a in ages)", 470),
        ('sum(events["rash", c] for c in 1 .. 2)', 100.2),
        ("sum(p / k ^ 2 for k in 1 .. 5000)", math.fsum(0.5 / k**2 for k in range(1, 5001))),
        ("cumulative(p)", 0),
    ],
)
def test_values(formula, expected, totals):
    assert totals(tree(formula))["v"] == pytest.approx(expected, rel=1e-13)


def test_limits_follow_strategies_factors_and_subtree_arguments():
    text = "payoff v\nlet n = 1\nlet total = sum(k for k in 1 .. n)\nsubtree Doses(m)\n    v = sum(k for k in 1 .. m)\n"
    text += "strategy A\n    for n in 2, 3\n    v = total\nstrategy B\n    v = total\n    -> Doses(4)\n"
    model = sojourn.loads(text)
    assert list(model.run().to_frame()["v"]) == [3, 6, 11]
    assert not model.diagnostics


def test_the_new_words_stay_free_as_names(totals):
    lines = "let sum(a, b) = a - b\nlet cumulative(x) = 7\nlet product = 2\nlet for = 1\nlet in = 3\n"
    assert totals(tree("sum(9, 1) + cumulative(1) + product", lines)) == {"v": 17}
    assert totals(tree("sum(for * sum for sum in for .. in) + product(in for in in 1 .. in)", lines)) == {"v": 12}


@pytest.mark.parametrize(
    ("formula", "code", "words"),
    [
        ("sum(k for k in 1 .. 10 * p)", "misplaced", "`10 * p` depends on a param"),
        ("sum(k for k in 1 .. 2.5)", "value", "this one is 2.5"),
        ("sum(k for k in 1 .. 1 / 0)", "value", "not a number"),
        ('sum(k for k in 1 .. "a")', "type", "is text"),
        ("sum(e for e in events)", "type", "is text"),
        ("sum(k for k in n)", "type", "for k in 1 .. 6"),
        ("sum(1 for e in evnts)", "undefined", "`events`"),
        ("sum(1 for e in events.risk)", "type", "table's keys"),
        ("sum(1 for e in two)\ntable two key a, b\n    a  b  x\n    1  1  5", "type", "several keys"),
        ("sum(k for k in 1 .. 6 by 2)", "syntax", "scale the index"),
        ("sum(j for k in 1 .. 6 for j in 1 .. 2)", "syntax", "Nest sums"),
        ("max(k for k in 1 .. 3)", "arguments", "takes no `for`"),
        ("sum(1, 2)", "undefined", "`a + b`"),
        ("sum(1 for _stage in 1 .. 3)", "reserved-name", "cumulative"),
        ("sum(j for j in 1 .. 2) + j", "undefined", "index of the sum"),
        ("sum(1 / (k - 2) for k in 1 .. 3)", "not-finite", "1 / 0"),
        ("sum(k for k in 1 .. 1e15)", "limit", "50,000"),
        ("sum(sum(k for k in 1 .. 50_000) for j in 1 .. 50_000)", "limit", "50,000"),
        ("cumulative(1, 2)", "arguments", "takes 1 value"),
    ],
)
def test_faults(formula, code, words, faults):
    (fault,) = errors(faults(tree(formula)))
    assert (fault.code, fault.line) == (code, 3) and words in f"{fault.message} {fault.hint}"


def test_an_empty_sum_and_a_table_that_is_only_summed_over_give_no_warning(faults):
    lines = "param p = 1\ntable t\n    key  x\n    a    1\n"
    assert not faults(tree("sum(p * k for k in 1 .. 0) + sum(1 for e in t)", lines))


def test_fmt_spaces_a_sum():
    assert format_source(Source("", "let x=sum (k*2  for k in-1..(3))\n")) == "let x = sum(k * 2 for k in -1 .. (3))\n"


def chain(body, lines="", horizon="10 years"):
    return f"payoff v\nhorizon {horizon}\ntiming start\nstart A\n{lines}\nstate A absorbing\n    {body}\n"


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("cumulative(1)", sum(range(10))),
        ("cumulative(_stage)", math.comb(10, 3)),
        ("cumulative(cumulative(cumulative(1)))", math.comb(10, 4)),
        ("sum(cumulative(k) for k in 1 .. 3)", 6 * sum(range(10))),
        ("cumulative(sum(k for k in 1 .. 3))", 6 * sum(range(10))),
        ("_tunnel * cumulative(2)", sum((t + 1) * 2 * t for t in range(10))),
        ("cumulative(1 / (9 - _stage))", sum(1 / (9 - s) for t in range(10) for s in range(t))),
        ("if(_stage <= 3, cumulative(1 / (3 - _stage)), 0)", 1 / 3 + 5 / 6 + 11 / 6),
    ],
)
def test_cumulative(formula, expected, totals):
    assert totals(chain(f"v = {formula}"))["v"] == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("body", "lines", "words"),
    [
        ("v = cumulative(_tunnel)", "", "differ between people"),
        ("v = cumulative(frailty)", "trait frailty ~ gamma(shape=2, rate=2)", "differ between people"),
        ("set n = 1\n    v = cumulative(n)", "track n = 0 in 0 .. 1", "differ between people"),
        ("v = cumulative(count(A))", "", "cannot read `count`"),
        ("v = q", "param q = cumulative(1)", "A param cannot depend on `_stage`"),
        ("v = sum(k for k in 0 .. _stage)", "", "depends on the clock"),
        ("v = cumulative(1 / (3 - _stage))", "", "At stage 3, `1 / (3 - _stage)` is not a number"),
        ("v = cumulative(1e308)", "", "too large"),
    ],
)
def test_what_a_chain_cannot_sum(body, lines, words, faults):
    assert words in errors(faults(chain(body, lines)))[0].message


def test_cumulative_ends_a_horizon(totals):
    assert totals(chain("v = 1", horizon="until cumulative(_stage) >= 5000")) == {"v": 101}


def test_a_subtrees_argument_is_summed_where_it_is_used(totals):
    lines = "subtree Enter(x)\n    let paid = x\n    -> A\nstrategy S\n    -> Enter(cumulative(2))"
    assert totals(chain("v = paid", lines)) == {"v": 90}


HAZARD = """
payoff v
horizon 30 years
timing start
param h = 0.02 ~ gamma(cv=0.2)
let hazard = h * (1 + floor(_time / 5))
"""
SHARES = """
let survival(rate) = exp(-cumulative(rate * _cycle_length))
state Alive
    v = 1
    share survival(hazard)
state Dead absorbing
    entry v = 100
    share #
"""
WEIGHTED = """
start Alive
state Alive
    v = exp(-cumulative(hazard))
    -> Dead: 1 - exp(-cumulative(hazard) / 10)
    -> Alive: #
state Dead absorbing
"""


def cumulative_hazard(h):
    return np.concatenate([[0], np.cumsum([h * (1 + t // 5) for t in range(30)])])


def by_shares(h):
    alive = np.exp(-cumulative_hazard(h))
    return alive[:30].sum() + 100 * (1 - alive[30])


def by_jumps(h):
    hazards = cumulative_hazard(h)[:30]
    return sum(np.exp(-hazards[t] - hazards[:t].sum() / 10) for t in range(30))


@pytest.mark.parametrize(("text", "by_hand"), [(SHARES, by_shares), (WEIGHTED, by_jumps)], ids=["shares", "jumps"])
def test_cumulative_follows_each_draw(text, by_hand):
    model = sojourn.loads(HAZARD + text)
    draws = model.psa(600).draws_frame()  # enough for the engine to look for epochs
    assert list(draws["v.base"]) == pytest.approx([by_hand(h) for h in draws["h"]], rel=1e-12)


def test_cumulative_in_a_simulation():
    model = sojourn.loads(chain("v = size * cumulative(_stage)", "trait size ~ uniform(2, 2)", "200 years"))
    assert model.simulate(5).to_dict()["results"][0]["payoffs"]["v"] == pytest.approx(2 * math.comb(200, 3))


def test_an_index_is_not_taken_for_a_let_of_its_name(faults):
    assert not faults("payoff v\nparam p = sum(k for k in 1 .. 3)\nstrategy S\n    let k = 2\n    v = k * p")


def test_a_logitnormal_prior_gives_the_posterior_of_a_fine_grid():
    lines = "param p ~ logitnormal(meanlogit=-1, sdlogit=0.8)\nmeasure m = p\ncalibrate p\n"
    model = sojourn.loads(chain("v = p", lines + "target m = 0.5 where _stage == 0 ~ binomial(n=10)", "1 year"))
    logits = np.linspace(-8, 8, 2001)
    p = 1 / (1 + np.exp(-logits))
    weights = np.exp(-(((logits + 1) / 0.8) ** 2) / 2) * (p * (1 - p)) ** 5
    (fitted,) = model.calibrate().to_frame().to_dict("records")
    assert fitted["mean"] == pytest.approx(np.average(p, weights=weights), abs=0.005)
