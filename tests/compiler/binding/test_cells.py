"""Cells of a table in place that are formulas of params."""

import pytest
from scipy import stats

import sojourn
from sojourn.grammar.diagnostics import Source
from sojourn.grammar.formatter import format_source

MODEL = """payoff v
param base = 30 ~ gamma(cv=0.2)
table t
    event  risk  price
    rash   0.2   100
    fever  0.1   (2 * base)  // dear
strategy S
    v = sum(t.risk[e] * t.price[e] for e in t)
"""


def with_cell(cell, lines=""):
    return MODEL.replace("(2 * base)", cell) + lines


@pytest.mark.parametrize(
    ("cell", "lines", "price"),
    [
        ("(2 * base)", "", 60),
        ("(base)", "", 30),
        ("(1 - 0.25)", "", 0.75),
        ("(-5)", "", -5),
        ('(if("a b)" == "a b)", max(base, (1 + 2)), 0))', "", 30),
        ("(half + derived)", "let half = base / 2\nparam derived = 3 * base", 105),
        ('(100 * t.risk["rash"])', "", 20),
        ("(later[1] + 1)", "table later per 10\n    key  x\n    1    (base * 2)", 7),
        ("(2 * base)", "param t.price = 3 * t.price ~ gamma(cv=0.1)", 580),
    ],
)
def test_values(cell, lines, price, totals):
    assert totals(with_cell(cell, lines))["v"] == pytest.approx(20 + 0.1 * price)


def test_a_cell_follows_its_param_in_every_analysis(totals):
    model = sojourn.loads(MODEL + "scenario Low\n    param base = 10")
    assert not model.diagnostics
    draws = model.psa(300).draws_frame()
    assert list(draws.columns) == ["draw", "base", "v.S"]
    assert list(draws["v.S"]) == pytest.approx(list(20 + 0.2 * draws["base"]))
    assert model.set(base=5).run().to_frame()["v"][0] == 21
    assert model.scenario("Low").run().to_frame()["v"][0] == 22
    high = 20 + 0.2 * stats.gamma(25, scale=1.2).ppf(0.975)
    (bar,) = model.tornado(on="v").to_frame().values.tolist()
    assert pytest.approx(high) in bar


def test_formulas_are_sorted_and_interpolated_with_their_rows(totals):
    text = "payoff v\nparam p = 4\ntable t interpolate\n    age  x\n    10   (2 * p)\n    0    2\n"
    assert totals(text + "strategy S\n    v = t[5] + 100 * t[0]") == {"v": 205}


def test_setting_part_of_a_dirichlet_reaches_a_cell_that_reads_the_rest(totals):
    text = with_cell("(100 * b)", "param a, b = 0.5, 0.5 ~ dirichlet(n=10)")
    assert totals(text, set={"a": 0.9})["v"] == pytest.approx(21)


def test_brackets_in_names_and_keys_stay_text(totals):
    table = "table t\n    key  (a  b)\n    (x)  1   2\n"
    assert totals(f'payoff v\n{table}strategy S\n    v = t["(x)", "b)"]') == {"v": 2}


@pytest.mark.parametrize(
    ("cell", "code", "words"),
    [
        ("(5)", "empty-cell", "without brackets"),
        ("(0.1-0.2)", "empty-cell", "without brackets"),
        ('"(2 * base)"', "empty-cell", "not a number"),
        ("2 * base", "table", "in brackets"),
        ("(2 * )", "syntax", ""),
        ("(2 * base", "syntax", ""),
        ("(2 * bsae)", "undefined", "`base`"),
        ('("a")', "type", "is text"),
        ("(base * _stage)", "misplaced", "A cell cannot depend on `_stage`"),
        ('(t.price["rash"])', "circular", "its own column"),
        ("(1 / (base - 30))", "not-finite", "1 / 0"),
    ],
)
def test_faults(cell, code, words, faults):
    (fault,) = (fault for fault in faults(with_cell(cell)) if fault.severity == "error")
    assert fault.code == code and words in f"{fault.message} {fault.hint}"
    assert fault.line == 6 or code == "empty-cell"


def test_a_let_that_a_cell_does_not_follow_is_a_warning(faults):
    warning = next(fault for fault in faults(MODEL + "    let base = 5") if fault.code == "param-unchanged")
    assert warning.message == "The table `t` reads `base` at the top level, and does not follow this one."


def test_diff_compares_the_formulas():
    old = sojourn.loads(MODEL)
    assert not old.diff(sojourn.loads(with_cell("(base * 2)"))).to_dict()["changes"]
    printed = old.diff(sojourn.loads(with_cell("(3 * base)").replace("= 30", "= 40"))).to_text()
    assert "(3 * base)" in printed and "32" in printed


def test_fmt_keeps_a_formula_as_one_cell():
    assert format_source(Source("", MODEL)).count("(2 * base)") == 1


def test_where_and_targets_refuse_a_formula(faults):
    assert "`where` reads the column `price`" in faults(MODEL.replace("table t", "table t where price > 1"))[-1].message
    text = "payoff v\nhorizon 2 years\ntiming start\nstart A\nstate A absorbing\n    v = 1\nparam p ~ beta(1, 1)\n"
    text += "table seen\n    age  n\n    0    1\n    1    (p)\nmeasure m = count(A)\ncalibrate p\n"
    found = faults(text + "target m = seen.n by _stage ~ normal(sd=1)")
    assert [fault.message for fault in found if fault.severity == "error"] == [
        "`by` needs observed numbers, but `seen` has formulas."
    ]


def test_the_audit_scales_a_price_in_a_cell_once():
    text = MODEL.replace("payoff v", "payoff cost").replace("v = sum", "cost = base + sum")
    (found,) = (test for test in sojourn.loads(text).audit().to_dict()["tests"] if "costs_scale" in test.values())
    assert found["outcome"] == "passed"
