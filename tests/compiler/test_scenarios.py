"""Scenarios that replace params, and that start from others."""

import pytest

import sojourn

MODEL = """
payoff v
param gain = 0.5 ~ normal(sd=0.2)
param double = 2 * gain
let a = 1
let b = 10
strategy S
    v = a + b + 100 * double
"""
JOINT = """
payoff v
param p, q = 0.25, 0.75 ~ dirichlet(n=20)
table t
    key  x
    0    1
    1    2
param t.x ~ gamma range ±20%
strategy S
    v = 100 * p + 0 * q + t.x[1]
"""


def codes(diagnostics):
    return [diagnostic.code for diagnostic in diagnostics]


def draws(model):
    return model.psa(200, seed=3).draws_frame()


def test_a_param_that_reads_the_replaced_one_follows_it(totals, faults):
    text = MODEL + "scenario Lower\n    param gain = 0.1 ~ normal(sd=0.2)"
    assert totals(text, scenario="Lower") == {"v": 31}
    assert totals(text) == {"v": 111}
    assert not faults(text) and not faults(text, scenario="Lower")


def test_it_is_drawn_from_the_same_random_numbers():
    model = sojourn.loads(MODEL + "scenario Lower\n    param gain = 0.1 ~ normal(sd=0.1)")
    before, after = draws(model), draws(model.scenario("Lower"))
    assert list(before.columns) == list(after.columns)
    assert list((after["gain"] - 0.1) / 0.1) == pytest.approx(list((before["gain"] - 0.5) / 0.2))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("param p, q = 0.25, 0.75 ~ dirichlet(n=20)", "param p, q ~ dirichlet(6, 4)"),
        ("param p, q = 0.25, 0.75 ~ dirichlet(n=20)", 'param p, q ~ draws("posterior.csv")'),
        ("param t.x ~ gamma range ±20%", "param t.x = 3 * t.x ~ normal(cv=0.1)"),
    ],
)
def test_it_gives_the_draws_of_the_model_with_that_line_edited(old, new, here):
    (here / "posterior.csv").write_text("p,q\n0.1,0.9\n0.2,0.8\n0.6,0.4\n")
    applied, edited = (
        sojourn.loads(f"{JOINT}scenario X\n    {new}", scenario="X"),
        sojourn.loads(JOINT.replace(old, new)),
    )
    assert draws(applied).equals(draws(edited))
    assert applied.tornado(on="v").to_frame().equals(edited.tornado(on="v").to_frame())
    assert not applied.diagnostics


def test_it_may_make_a_let_or_a_plain_column_uncertain():
    text = JOINT.replace("param t.x ~ gamma range ±20%", "let c = 1").replace("t.x[1]", "t.x[1] + c")
    text += "scenario X\n    param c = 2 ~ gamma(cv=0.1)\n    param t.x ~ gamma(cv=0.1)"
    assert {"c", "t.x[1]"} <= set(draws(sojourn.loads(text, scenario="X")).columns)


def test_it_reads_the_scenarios_lets(totals, faults):
    text = MODEL + "scenario X\n    let cut = 0.2\n    param gain = cut ~ normal(sd=cut / 10)"
    assert totals(text, scenario="X") == {"v": 51}
    assert not faults(text, scenario="X") and not faults(text)


def test_what_only_the_replaced_line_reads_is_not_called_unused(faults):
    text = MODEL.replace("sd=0.2", "sd=spread") + "let spread = 0.2\nscenario X\n    param gain = 0.1"
    assert not faults(text, scenario="X")


def test_a_file_of_draws_in_a_scenario_is_confined_too(faults):
    text = JOINT + 'scenario X\n    param p, q ~ draws("../posterior.csv")'
    assert codes(faults(text, scenario="X", confine=True)) == ["outside-file"]


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("param p = 0.5", "override", "leaves out `q`"),
        ("param pp = 0.5", "override", "no param `pp` to replace"),
        ("param v = 0.5", "override", "That is the payoff"),
        ("param t.y ~ gamma(cv=0.1)", "unknown-column", "no column `y`"),
        ("param p, q = p / 2, q", "circular", "let p = p * …"),
    ],
)
def test_a_param_line_that_cannot_apply_is_an_error(line, code, words, faults):
    fault = faults(f"{JOINT}scenario X\n    {line}", scenario="X")[0]
    assert (fault.code, fault.line) == (code, 12) and words in fault.message + fault.hint


def test_only_a_let_that_fixes_a_drawn_param_gets_a_warning_in_a_psa():
    text = MODEL.replace("double\n", "gain + 0 * double\n")
    text += "scenario Fixed\n    let gain = 0.1\nscenario Drawn\n    param gain = 0.1 ~ normal(sd=0.1)"
    model = sojourn.loads(text)
    (warning,) = (each for each in model.scenario("Fixed").psa(10).diagnostics if each.code == "fixed-param")
    assert "`param gain = 0.1 ~ …`" in warning.hint
    assert "fixed-param" not in codes(model.scenario(["Fixed", "Drawn"]).psa(10).diagnostics)


COMBINED = """
payoff v
param x = 1
param y = 0
strategy S
    v = x + y
scenario Base
    let x = x * 100
scenario Left = Base
    let x = 200
scenario Right = Base
    let y = 5
scenario Diamond = Left, Right
scenario Half = Base
    let x = x / 2
scenario Once = Half, Right
scenario Param
    param x = 7
scenario Clash = Left, Param
scenario Settled = Left, Param
    let x = 9
"""


@pytest.mark.parametrize(
    ("scenarios", "expected", "clashes"),
    [
        ("Left", 200, 0),
        ("Diamond", 205, 0),
        (["Left", "Right"], 205, 0),
        (["Right", "Left"], 205, 0),
        ("Once", 55, 0),
        (["Param", "Base"], 700, 0),
        (["Base", "Param"], 7, 1),
        (["Param", "Left"], 200, 1),
        ("Clash", 7, 1),
        ("Settled", 9, 0),
        (["Clash", "Left"], 200, 2),
        (["Base", "Param", "Right"], 705, 0),
    ],
)
def test_scenarios_apply_once_each_and_in_order(scenarios, expected, clashes, totals, faults):
    assert totals(COMBINED, scenario=scenarios) == {"v": expected}
    assert codes(faults(COMBINED, scenario=scenarios)) == ["scenario-clash"] * clashes


def test_what_a_later_scenario_starts_from_wins_over_those_before_it(totals, faults):
    text = "payoff v\nlet a = 1\nlet b = 10\nstrategy S\n    v = a + b\n"
    text += "scenario A\n    let a = 2\nscenario B\n    let a = 3\nscenario C = A\n    let b = 20\n"
    assert totals(text, scenario=["A", "B", "C"]) == {"v": 22}
    assert ["`A`, wins" in fault.message for fault in faults(text, scenario=["A", "B", "C"])] == [True]
    cases = sojourn.loads(text).run_scenarios(cumulative=True).to_dict()["scenarios"]
    assert [case["results"][0]["payoffs"]["v"] for case in cases] == [11, 12, 13, 22]


def test_set_wins_over_a_scenarios_param_with_a_warning(totals, faults):
    options = {"scenario": "Param", "set": {"x": 3}}
    assert totals(COMBINED, **options) == {"v": 3}
    assert [fault.message for fault in faults(COMBINED, **options)] == [
        "The scenario `Param` and `--set` both define `x`. `--set` wins."
    ]


def test_an_unknown_start_and_a_circle_are_errors_in_the_base_case_too(faults):
    found = faults(MODEL + "scenario A = B\nscenario B = C, A\nscenario C = Ab\nscenario D = D")
    assert [(fault.code, fault.line) for fault in found] == [
        ("circular", 9),
        ("unknown-scenario", 11),
        ("circular", 12),
    ]
    assert "A → B → A" in found[0].message


def test_a_long_line_of_scenarios_needs_no_deep_recursion(totals):
    chain = "".join(f"scenario S{i} = S{i - 1}\n" for i in range(1, 2000))
    assert totals(f"{MODEL}scenario S0\n    let a = 2\n{chain}", scenario="S1999") == {"v": 112}


def test_diff_follows_a_change_in_a_scenario_that_another_starts_from():
    old, new = (sojourn.loads(COMBINED.replace("x = 7", f"x = {x}"), scenario="Clash") for x in (7, 8))
    (change,) = old.diff(new).to_dict()["changes"]
    assert "x" in str(change) and "8" in old.diff(new).to_text()


def test_a_family_of_scenarios_starts_from_others_and_its_params_read_its_factors(totals, faults):
    text = MODEL + "scenario A\n    let a = 2\nscenario Gain = A\n    for size in 0.1, 0.2\n"
    text += "    param gain = size ~ normal(sd=size / 5)\nscenario Last = Gain_0p2\n    let b = 0"
    found = sojourn.loads(text).run_scenarios()
    values = {case["scenario"]: case["results"][0]["payoffs"]["v"] for case in found.to_dict()["scenarios"]}
    assert values == {None: 111, "A": 112, "Gain_0p1": 32, "Gain_0p2": 52, "Last": 42}
    assert not found.diagnostics and not faults(text, scenario="Last")
    assert totals(text, scenario=["Gain_0p2", "Gain_0p1"]) == {"v": 32}


def test_diff_sees_the_lines_of_a_scenario_that_is_not_applied(here):
    versions = []
    for folder, value in (("old", 0.1), ("new", 0.2)):
        (here / folder).mkdir()
        (here / folder / "fit.csv").write_text(f"gain\n{value}\n")
        faulty = "scenario Y\n    param a, b ~ dirichlet(1)\nscenario Z\n    param a, b ~ mvnormal\n"
        versions.append(sojourn.loads(f'{MODEL}{faulty}scenario X\n    param gain ~ draws("fit.csv")', folder=folder))
    assert len(versions[0].diff(versions[1]).to_dict()["changes"]) == 1
