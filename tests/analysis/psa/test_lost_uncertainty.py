"""Params that a run fixes, and params that move together."""

import numpy as np
import pytest

import sojourn

DRUG = """payoff cost
payoff qaly
compare cost per qaly wtp 20000
param price = 10000 ~ gamma(cv=0.3)
param log_gain = -0.7 ~ normal(sd=0.1)
let gain = exp(log_gain)
strategy Old
strategy New
    cost = price
    qaly = gain
"""


def warnings(result, code):
    return [found for found in result.diagnostics if found.code == code]


@pytest.mark.parametrize(
    ("lines", "options", "named"),
    [
        ("scenario S\n    let price = 9000", {"scenario": "S"}, ["price"]),
        ("scenario S\n    let gain = 0.4", {"scenario": "S"}, ["log_gain"]),
        ("scenario S\n    let price = price * 0.9", {"scenario": "S"}, []),
        ("scenario S\n    let price = 9000", {}, []),
        ("subgroup A\nsubgroup B\n    let price = 1\nsubgroup C\n    let price = 2", {}, ["`B` and `C`"]),
        ("param own = 5 ~ gamma(cv=0.1)\nsubgroup A\nsubgroup B\n    let price = own", {}, []),
        ("", {"set": {"price": 9000, "log_gain": 0}}, ["price", "log_gain"]),
        ("", {"set": {"price": "price + 10"}}, []),
    ],
)
def test_a_psa_and_a_report_name_each_fixed_param(lines, options, named):
    model = sojourn.loads(DRUG + lines, **options)
    for result in (model.psa(50), *([model.report(50)] if "set" in options else [])):
        found = warnings(result, "fixed-param")
        assert len(found) == len(named)
        assert all(name in warning.message for name, warning in zip(named, found, strict=True))


def test_the_hint_keeps_the_value_and_the_uncertainty():
    [found] = warnings(sojourn.loads(DRUG + "scenario S\n    let price = 9000", scenario="S").psa(50), "fixed-param")
    scaled = sojourn.loads(f"{DRUG}scenario S\n    {found.hint.split('`')[1]}", scenario="S")
    assert scaled.run().to_dict()["results"][1]["payoffs"]["cost"] == pytest.approx(9000)
    assert scaled.psa(4000).to_dict()["results"][1]["sd"]["cost"] == pytest.approx(2700, rel=0.05)


def test_a_switch_that_turns_the_draws_off_is_named():
    text = "payoff cost\nparam PSA = 0\nparam drawn ~ gamma(shape=2, rate=1)\nstrategy S\n    cost = if(PSA, drawn, 2)"
    [found] = warnings(sojourn.loads(text).psa(50), "same-totals")
    assert "--set PSA=" in found.hint
    assert warnings(sojourn.loads(text).report(50), "same-totals")
    assert not sojourn.loads(text, set={"PSA": 1}).psa(50).diagnostics


@pytest.mark.parametrize(("switch", "test"), [("let on = 0", "on"), ('let on = "no"\nlet use = on == "yes"', "use")])
def test_a_let_that_turns_the_draws_off_is_named(switch, test):
    model = sojourn.loads(
        f"payoff cost\n{switch}\nparam p = 2 ~ gamma(cv=0.1)\nstrategy S\n    cost = if({test}, p, 2)"
    )
    for result in (model.psa(50), model.report(50)):
        [found] = warnings(result, "no-distribution")
        assert "same totals" in found.message
        assert "--set on=" in found.hint


@pytest.mark.parametrize(("line", "value"), [("0.2 ~ beta(2, 8)", 0.9), ("-0.3 ~ normal(sd=0.01)", 0.2)])
def test_the_hint_keeps_a_probability_within_its_limits(line, value):
    text = f"payoff v\nparam p = {line}\nstrategy S\n  x: max(p, 0)\n    v = 1\n  y: #\nscenario New\n  "
    [found] = warnings(sojourn.loads(f"{text}let p = {value}", scenario="New").psa(10), "fixed-param")
    [row] = sojourn.loads(text + found.hint.split("`")[1], scenario="New").psa(4000).to_dict()["results"]
    assert row["mean"]["v"] == pytest.approx(value, abs=0.002)
    assert row["sd"]["v"] > 0.005


@pytest.mark.parametrize(("start", "expected"), [("a", 1), ("round(a)", 0)])
def test_an_exact_time_that_no_draw_meets_is_named(start, expected):
    text = f"horizon 10 years\ntiming start\npayoff v\nparam a = 60 ~ normal(sd=2)\nlet age = {start} + _time\n"
    model = sojourn.loads(text + "start S\nstate S absorbing\n    v = if(age == 65, 1000, 0)")
    assert len(warnings(model.psa(50), "condition")) == expected


def test_scenarios_apply_in_order(totals):
    text = "payoff v\nlet a = 1\nstrategy S\n    v = a\n"
    text += "scenario Add\n    let a = a + 2\nscenario Times\n    let a = a * 10"
    assert totals(text, scenario=["Add", "Times"]) == {"v": 30}
    assert totals(text, scenario=["Times", "Add"]) == {"v": 12}
    assert totals(text, scenario=["Add", "Add"]) == {"v": 3}
    clashing = sojourn.loads(f"{text}\nscenario Five\n    let a = 5").scenario(["Add", "Five"])
    assert [found.code for found in clashing.diagnostics] == ["scenario-clash"]
    assert clashing.run().to_dict()["results"][0]["payoffs"] == {"v": 5}


def test_every_command_applies_all_scenarios(cli, here):
    (here / "m.sjn").write_text(f"{DRUG}scenario A\n    let price = price / 2\nscenario B\n    let gain = gain * 3")
    both = ("m.sjn", "--scenario", "A", "--scenario", "B")
    expected = {"cost": 5000, "qaly": pytest.approx(3 * np.exp(-0.7))}
    assert cli("run", *both, "--json").json["results"][1]["payoffs"] == expected
    assert cli("simulate", *both, "--people", 2, "--json").json["results"][1]["payoffs"] == expected
    assert [cli(verb, *both).exit_code for verb in ("check", "export", "tornado", "draw")] == [0] * 4
    assert cli("report", *both, "--draws", 0).exit_code == 0
    assert "--scenario A --scenario B" in (here / "m.html").read_text(encoding="utf-8")


def test_another_flag_that_is_given_twice_has_a_warning(cli):
    assert "only the last" in cli("run", "teaching_tree", "--wtp", 1, "--wtp", 2).stderr


COVARIANCES = np.array([[4, -1.5, 1], [-1.5, 1, 0], [1, 0, 2]])
JOINT = f"""payoff cost
payoff qaly
compare cost per qaly wtp 1
param a, b, d = 5, 5, 5 ~ mvnormal(cov={COVARIANCES.tolist()})
strategy Old
    qaly = 1
strategy New
    cost = a + 2 * b + 7 * d
    qaly = 52
"""
SLOPE = 1 + 2 * -1.5 / 4 + 7 * 1 / 4  # of the cost on `a`, when the others follow it


def test_a_member_of_an_mvnormal_takes_its_partners_along():
    model = sojourn.loads(JOINT)
    bars = {bar["param"]: bar for bar in model.tornado(on="cost", strategy="New").to_dict()["bars"]}
    assert bars["a"]["value_high"] == pytest.approx(50 + SLOPE * 2 * 1.959964)
    assert [bars[name]["moves_with"] for name in "abd"] == [["b", "d"], ["a"], ["a"]]
    swept = model.sweep({"a": (3, 7)}, steps=3).to_dict()
    assert [point["results"][1]["payoffs"]["cost"] for point in swept["points"]] == pytest.approx(
        [50 - 2 * SLOPE, 50, 50 + 2 * SLOPE]
    )
    found = model.threshold({"a": (3, 7)})
    assert found.to_dict()["thresholds"][0]["value"] == pytest.approx(5 + 1 / SLOPE)
    assert found.to_dict()["moves_with"] == swept["moves_with"] == {"a": ["b", "d"]}
    assert "a moves with b and d" in str(found)


def test_two_members_in_a_sweep_take_the_third_to_its_mean_given_both():
    points = sojourn.loads(JOINT).sweep({"a": (3, 7), "b": (4, 6)}, steps=2).to_dict()["points"]
    for point in points:
        moved = np.array([point["values"]["a"], point["values"]["b"]])
        third = 5 + COVARIANCES[2, :2] @ np.linalg.solve(COVARIANCES[:2, :2], moved - 5)
        assert point["results"][1]["payoffs"]["cost"] == pytest.approx(moved @ [1, 2] + 7 * third)


@pytest.mark.parametrize(
    ("lines", "partners", "codes"),
    [
        ('param a, b, d ~ draws("d.csv")', "bd", []),
        ('param a ~ draws("d.csv")\nparam b ~ draws("d.csv")\nparam d ~ draws("d.csv")', "b", []),
        ('param a ~ draws("d.csv") range 1 .. 9\nparam b, d ~ draws("d.csv")', "", ["moved-alone"]),
    ],
)
def test_saved_draws_move_by_their_covariances(lines, partners, codes, here):
    draws = np.random.default_rng(1).multivariate_normal([5, 5, 5], [[4, -1.5, 0], [-1.5, 1, 0], [0, 0, 2]], 500)
    np.savetxt(here / "d.csv", draws, delimiter=",", header="a,b,d", comments="")
    tornado = sojourn.loads(f"payoff cost\n{lines}\nstrategy S\n    cost = a + b + d").tornado()
    [bar] = [bar for bar in tornado.to_dict()["bars"] if bar["param"] == "a"]
    slope = 1 + sum(np.polyfit(draws[:, 0], draws[:, "abd".index(name)], 1)[0] for name in partners)
    assert bar["value_high"] - bar["value_base"] == pytest.approx(slope * (bar["high"] - draws[:, 0].mean()))
    assert (bar["moves_with"], [found.code for found in tornado.diagnostics]) == (list(partners), codes)


def test_the_checker_does_not_move_a_member_alone():
    text = "payoff v\nparam a, b = 5, -4.5 ~ mvnormal(cov=[[1, -0.999], [-0.999, 1]])\nstrategy S\n    x: a + b\n"
    text += "        v = 1\n    y: #"
    assert not sojourn.loads(text).diagnostics
    assert {found.code for found in sojourn.loads(text.replace("-0.999", "0.2")).diagnostics} == {"range"}


def test_a_param_that_is_set_has_no_range_to_break_the_model():
    assert [found.code for found in sojourn.load("li2020_screening", set={"early_IC": 0.85}).diagnostics] == [
        "rescaled"
    ]


def test_a_broken_base_case_is_never_called_sound(faults):
    found = faults("payoff v\nparam p = 0.5 range 0 .. 2\nstrategy A\n  x: p\n  y: #\nstrategy B\n  v = 1 / 0")
    assert [each.severity for each in found] == ["warning", "error"]
    assert "sound" not in str(found[0])
