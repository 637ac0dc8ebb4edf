"""Params that are drawn together move together. The expected values are those of a linear regression."""

from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest

import sojourn

Z = NormalDist().inv_cdf(0.975)
COVARIANCES = [[4, -1.5, 1], [-1.5, 1, 0], [1, 0, 2]]


def joint(covariances=COVARIANCES):
    return f"param a, b, d = 5, 5, 5 ~ mvnormal(cov={np.asarray(covariances).tolist()})"


def linear(params, **options):
    header = "payoff cost\npayoff qaly\ncompare cost per qaly wtp 1\n"
    strategies = "strategy Old\n    qaly = 1\nstrategy New\n    cost = a + 2 * b + 7 * d\n    qaly = 52\n"
    return sojourn.loads(f"{header}{params}\n{strategies}", **options)


def risk(params, formula, paid="1"):
    return sojourn.loads(f"payoff v\n{params}\nstrategy S\n    x: {formula}\n        v = {paid}\n    y: #\n")


def widths(tornado):
    return {bar["param"]: abs(bar["value_high"] - bar["value_low"]) for bar in tornado.to_dict()["bars"]}


def messages(result, code):
    return [found.message for found in result.diagnostics if found.code == code]


def save_draws(**columns):
    np.savetxt("d.csv", np.transpose(list(columns.values())), "%.9g", ",", header=",".join(columns), comments="")


def audited(cli, text):
    Path("model.sjn").write_text(text)
    return {test["id"]: test for test in cli("audit", "model.sjn", "--draws", 20, "--json").json["tests"]}


def test_every_bar_is_as_wide_as_the_regression_says():
    expected = 2 * Z * np.abs(np.dot(COVARIANCES, [1, 2, 7])) / np.sqrt(np.diag(COVARIANCES))
    assert widths(linear(joint()).tornado()) == pytest.approx(dict(zip("abd", expected, strict=True)))


def test_a_member_without_variance_neither_leads_nor_follows():
    model = linear(joint([[4, -1.5, 0], [-1.5, 1, 0], [0, 0, 0]]))
    assert {bar["param"]: bar["moves_with"] for bar in model.tornado().to_dict()["bars"]} == {"a": ["b"], "b": ["a"]}
    points = model.sweep({"d": (4, 6)}, steps=2).to_dict()["points"]
    assert [point["results"][1]["payoffs"]["cost"] for point in points] == pytest.approx([43, 57])


@pytest.mark.parametrize(
    ("options", "slope", "warns"),
    [
        ({"set": {"b": 5}}, 1 + 7 / 4, True),
        ({"scenario": "fixed"}, 1 + 7 / 4, True),
        ({"set": {"b": "b + 1"}}, 1 - 2 * 1.5 / 4 + 7 / 4, False),
    ],
)
def test_a_fixed_partner_stays_with_a_warning(options, slope, warns):
    tornado = linear(f"{joint()}\nscenario fixed\n    let b = 5", **options).tornado()
    assert widths(tornado)["a"] == pytest.approx(slope * 4 * Z)
    expected = ["`b` is fixed in this run, so it does not follow `a`"] * warns
    assert [text.partition(", with which")[0] for text in messages(tornado, "moved-alone")] == expected


def test_a_sweep_of_two_members_that_are_one_but_for_rounding_warns_and_keeps_the_third_in_bounds():
    a, noise = np.random.default_rng(1).normal(5, 1, (2, 500))
    save_draws(a=a, b=np.round(2 * a, 5), d=a + noise)
    sweep = linear('param a, b, d ~ draws("d.csv")').sweep({"a": (4, 6), "b": (8, 12)}, steps=2)
    line = np.polyfit(a, a + noise, 1)
    for point in sweep.to_dict()["points"]:
        x, y = point["values"].values()
        third = (point["results"][1]["payoffs"]["cost"] - x - 2 * y) / 7
        assert third == pytest.approx(np.polyval(line, (x + y / 2) / 2), abs=1e-4)
    assert "have a correlation of 1," in messages(sweep, "moved-alone")[0]
    assert not linear(joint()).sweep(["a", "b"], steps=2).diagnostics


def skewed_draws():
    """`b` is positive, but its line on `a` is below 0 at the low end of `a`."""
    a = np.random.default_rng(1).normal(0, 1, 1000)
    save_draws(a=a, b=np.exp(a) / 100)
    return np.polyval(np.polyfit(a, np.exp(a) / 100, 1), np.quantile(a, 0.025))


def test_a_partner_beyond_its_draws_is_not_clipped_and_gets_a_warning():
    low = skewed_draws()
    model = linear('param a, b ~ draws("d.csv")\nlet d = 0')
    (bar,) = (bar for bar in model.tornado(on="cost").to_dict()["bars"] if bar["param"] == "a")
    assert (bar["value_low"] - bar["low"]) / 2 == pytest.approx(low, rel=1e-6)
    for result in (model.tornado(), model.sweep("a"), model.threshold("a")):
        (message,) = messages(result, "range")
        assert f"`b` follows to {low:.6g}. That is outside all its draws" in message
    assert not model.sweep({"a": (0, 1)}).diagnostics


def test_the_check_and_the_tornado_agree_on_a_partner_that_leaves_its_own_range():
    low = skewed_draws()
    model = risk('param a, b ~ draws("d.csv")', "b", paid="a")
    assert f"(and so `b` at {low:.6g}) the model is invalid" in messages(model.tornado(), "invalid-run")[0]
    assert "With `a` = -" in messages(model, "range")[0]
    assert not messages(risk('param a, b ~ draws("d.csv")', "b"), "range")  # no analysis moves a param that is unread


def test_the_check_tries_no_corner_that_a_splines_coefficients_rule_out():
    """All three rise together, but `a - 2 * b + d` hardly varies, as with neighbouring knots."""
    loadings = np.array([[1, 0.3], [1.2, 0.15], [1.4, 0]])
    covariances = loadings @ loadings.T + 1e-6 * np.eye(3)
    formula = "0.01 + a - 2 * b + d"
    assert not risk(joint(covariances), formula).diagnostics
    assert messages(risk(joint(np.diag(covariances.diagonal())), formula), "range")


def test_the_audit_moves_partners_before_it_judges_a_utility(cli):
    text = """payoff qaly
horizon 2 years
timing start
param a, b = 0.4, 0.5 ~ mvnormal(cov=[[0.01, -0.0099], [-0.0099, 0.01]])
start Well
state Well absorbing
    qaly = (a + b) per year
"""
    assert audited(cli, text)["extremes"]["outcome"] == "passed"
    faults = audited(cli, text.replace("-0.0099", "0.005"))["extremes"]["faults"]
    assert f"`Well` has a utility of {0.9 + 0.15 * Z:.4g}" in faults[0]["message"]


def test_the_audit_lets_a_used_file_hold_fits_that_the_model_did_not_choose(cli):
    Path("fits.sjn").write_text(f"{joint()}\nlet unchosen = a + b + d\nparam e = 1\nlet chosen = 2 * e\n")
    text = 'use "fits.sjn"\npayoff cost\nstrategy S\n    cost = chosen\n'
    assert audited(cli, text)["every_param_matters"]["outcome"] == "passed"
    hidden = text.replace("    cost", "    let chosen = 1\n    cost")
    (fault,) = audited(cli, hidden)["every_param_matters"]["faults"]
    assert fault["message"].startswith("`e` moves no result")


def test_tables_sheets_and_plots_name_the_partners():
    model = linear(joint())
    assert "\na (+2) " in str(model.tornado())
    assert set(model.threshold({"a": (3, 7)}).to_frame()["moves_with"]) == {"b, d"}
    both = model.sweep(["a", "b"], steps=2)
    assert set(both.to_frame()["moves_with"]) == {"d"}
    both.plot("map.svg")
    assert "a (with d)" in Path("map.svg").read_text("utf-8")
    alone = linear("param a = 5 range 3 .. 7\nlet b = 5\nlet d = 5")
    assert "moves_with" not in {*alone.sweep("a").to_frame(), *alone.threshold("a").to_frame()}
