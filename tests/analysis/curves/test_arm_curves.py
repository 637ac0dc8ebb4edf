"""Which curves `curves` finds in each arm, and their numbers, against closed forms and the naive curves."""

import math
import random
from pathlib import Path

import pytest
from naive_curves import TABLES, random_curve
from pytest import approx

import sojourn

HEAD = "payoff v\ntiming start\nhorizon 10 years\n"
CHAIN = "state A\n    v = 1\n    -> D at curve {}\n    -> A: #\nstate D absorbing\n"
LN2 = math.log(2)


def model(lines, curve="os"):
    return f"{HEAD}start A\n{CHAIN.format(curve)}{lines}"


def records(text, *names, load=None, **options):
    return sojourn.loads(text, **load or {}).curves(names, **options).to_dict()["curves"]


def rates(text, *names, keys=("name",), **options):
    """The rate of each exponential curve, as its median gives it."""
    found = records(text, *names, **options)
    return [(*(record[key] for key in keys), approx(LN2 / record["median"])) for record in found]


def warnings_of(text):
    return [each.message for each in sojourn.loads(text).curves().diagnostics if each.code == "curve"]


def test_an_exponential_curve_has_its_closed_forms():
    (record,) = records(model('let os = exponential(rate=0.02, unit="months")'))
    assert record["median"] == approx(LN2 / 0.24, rel=1e-12)
    assert record["restricted_mean"] == approx((1 - math.exp(-2.4)) / 0.24, rel=1e-12)
    assert record["landmarks"] == approx({str(year): math.exp(-0.24 * year) for year in (1, 2, 3, 5, 10)}, rel=1e-12)
    assert (record["horizon"], record["horizon_from"], record["since_entry"]) == (10, "chain", False)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_curve_agrees_with_its_definition(seed):
    cycle = (0.25, 1)[seed % 2]
    curve = random_curve(random.Random(seed), cycle)
    (record,) = records(model(f"cycle {cycle} years\nlet os = {curve.text}{TABLES}"), at=[0.4, 1, 7.1, 30])
    assert record["landmarks"] == approx({str(t): curve.survival(t) for t in (0.4, 1, 7.1, 30)}, rel=1e-8)
    assert record["restricted_mean"] == approx(curve.area(10, cycle), rel=1e-7)
    if record["median"] is None:
        assert curve.survival(200) > 0.5
    else:
        assert curve.survival(record["median"] - 1e-6) > 0.5 > curve.survival(record["median"] + 1e-6) - 1e-9


def test_every_curve_has_a_record_in_every_arm_although_lets_are_cached():
    lines = "let base = exponential(rate=risk)\nlet os = hazard_ratio(base, hr)\nlet hr = 1\n"
    lines += "strategy X\nstrategy Y\nstrategy Z\n    let hr = 0.5\n"
    lines += "subgroup Low\n    let risk = 0.1\nsubgroup High\n    let risk = 0.4\n"
    assert rates(model(lines), keys=("name", "subgroup", "strategy")) == [
        (name, subgroup, strategy, risk * (0.5 if (name, strategy) == ("os", "Z") else 1))
        for name in ("base", "os")
        for subgroup, risk in (("Low", 0.1), ("High", 0.4))
        for strategy in "XYZ"
    ]
    assert rates(model(lines), "os", strategy="Z", subgroup="High") == [("os", 0.2)]


def test_a_let_that_builds_on_its_own_name_is_one_curve():
    lines = "let os = exponential(rate=0.2)\nstrategy X\nstrategy Y\n    let os = hazard_ratio(os, 3)\n"
    assert rates(model(lines)) == [("os", 0.2), ("os", 0.6)]
    assert rates(model(lines), load={"set": {"os": "time_ratio(os, 2)"}}) == [("os", 0.1), ("os", 0.3)]


def test_a_scenario_brings_its_curves():
    text = model("let os = exponential(rate=0.2)\nscenario s\n    let own = exponential(rate=1)\n    let os = own\n")
    assert rates(text) == [("os", 0.2)]
    assert rates(text, load={"scenario": "s"}) == [("own", 1), ("os", 1)]


def test_equal_readings_of_different_lets_are_not_confused():
    lines = "payoff v\nlet control = exponential(rate=0.2)\nlet os = exponential(rate=r)\n"
    lines += "strategy X\n    let r = 0.2\n    v = median(os)\nstrategy Y\n    let r = 0.1\n    v = median(control)\n"
    assert rates(lines, keys=("name", "read")) == [
        ("control", False, 0.2),
        ("control", True, 0.2),
        ("os", True, 0.2),
        ("os", False, 0.1),
    ]


def test_curves_without_a_name_go_by_their_text_and_those_inside_them_are_not_listed():
    text = model("outcome o = median(exponential(rate=3))", "hazard_ratio( exponential(rate=0.2),2 ) since entry")
    found = rates(text, keys=("name", "since_entry"))
    assert found == [("hazard_ratio(exponential(rate=0.2), 2)", True, 0.4), ("exponential(rate=3)", False, 3)]
    assert rates(text, "exponential( rate = 3 )") == [("exponential(rate=3)", 3)]


def test_a_used_files_unread_fits_appear_only_by_name():
    Path("fits.sjn").write_text("let one = exponential(rate=1)\nlet two = exponential(rate=2)\n")
    text = 'use "fits.sjn"\n' + model("let os = one")
    assert rates(text) == [("one", 1), ("os", 1)]
    assert rates(text, "two", "os", keys=("name", "read", "horizon")) == [("two", False, 10, 2), ("os", True, 10, 1)]


def test_a_curve_that_only_a_param_or_a_trait_reads_counts_as_read():
    lines = "payoff v\nlet a = exponential(rate=1)\nlet b = exponential(rate=2)\nparam m = median(a)\ntrait t ~ b\n"
    assert rates(f"{lines}strategy X\n    v = m + t\n", keys=("name", "read")) == [("a", True, 1), ("b", True, 2)]


def test_a_name_with_several_curves_in_an_arm_has_a_record_for_each_place():
    states = "state A\n    let hr = 2\n    v = 1\n    -> B at curve os\n    -> A: #\n"
    states += "state B\n    let idle = exponential(rate=5)\n    -> D at curve os since entry\n    -> B: #\n"
    text = f"{HEAD}let hr = 1\nlet os = exponential(rate=0.1 * hr)\nstart A\n{states}state D absorbing\n"
    found = rates(text, keys=("name", "place", "since_entry"))
    assert found == [("os", "in A", False, 0.2), ("os", "in B", True, 0.1), ("idle", None, False, 5)]


def test_arrivals_with_their_own_definitions_are_told_apart():
    tree = "strategy X\n    frail: 0.5\n        let r = 3\n        -> A\n    fit: #\n        let r = 1\n        -> A\n"
    text = f"{HEAD}let r = 9\nlet os = exponential(rate=r)\n{tree}{CHAIN.format('os')}"
    assert rates(text, keys=("place",)) == [("by frail › A", 3), ("by fit › A", 1)]


def test_a_floor_follows_the_cycle_and_the_horizon_of_the_chain_that_reads_it():
    def chain(name, cycle, horizon):
        body = f"cycle {cycle}\nhorizon {horizon} years\nstart A\n{CHAIN.format('os')}"
        return f"strategy {name}\n    -> {name}s\nmarkov {name}s\n" + "".join(f"    {x}\n" for x in body.splitlines())

    # The Weibull's hazard is 2t. It gains 0.25, 0.75, 1.25 and 1.75 in the half years, and the floor 1 in each.
    text = "payoff v\ntiming start\nlet os = at_least(weibull(shape=2, scale=1), exponential(rate=2))\n"
    text += chain("Short", "6 months", 3) + chain("Long", "2 years", 8) + "strategy Tree\n    v = survival(os, 1)\n"
    text += "cycle 3 years\n"
    found = [(r["chain"], r["horizon"], r["horizon_from"], -math.log(r["landmarks"]["2"])) for r in records(text)]
    assert found == [
        ("Shorts", 3, "chain", approx(5)),
        ("Longs", 8, "chain", approx(4)),
        (None, 20, "default", approx(6)),
    ]


def test_the_curve_is_the_survival_that_the_cohort_has():
    lines = "cycle 1 month\nlet a = loglogistic(shape=2, scale=3)\n"
    lines += f"let os = at_least(waning(hazard_ratio(a, 0.5), a, start=1, end=4), life_table(life.qx, 80)){TABLES}"
    counts = sojourn.loads(model(lines)).trace().to_dict()["traces"][0]["counts"]
    (record,) = records(model(lines), "os")
    assert record["landmarks"] == approx({str(year): counts[12 * year][0] for year in (1, 2, 3, 5, 10)}, rel=1e-12)


def test_a_horizon_that_ends_on_a_condition_or_just_short_of_a_year():
    text = model("let os = exponential(rate=1)")
    (record,) = records(text.replace("horizon 10 years", "horizon until count(A) < 0.01"))
    assert record["horizon"] == math.ceil(math.log(100))
    (record,) = records(text.replace("horizon 10 years", "horizon about 2 years\ncycle 1 week"))
    assert (record["horizon"], list(record["landmarks"])) == (approx(104 * 7 / 365.25), ["1", "2"])


def test_what_has_no_value_is_null():
    table = "table km\n    years alive\n    0 1\n    1 0.9\n    2.5 0.8\n"
    lets = "let seen = steps(km.alive)\nlet cure = cured(0.6, exponential(rate=1))\n"
    seen, cure = records(f"payoff v\n{table}{lets}strategy X\n    v = survival(seen, 1) + survival(cure, 1)\n")
    assert seen["landmarks"] == {"1": approx(0.9), "2": approx(0.9), "3": None, "5": None, "10": None, "20": None}
    assert (seen["median"], seen["median_never"], seen["restricted_mean"]) == (None, False, None)
    assert (cure["median"], cure["median_never"]) == (None, True)
    assert cure["restricted_mean"] == approx(12 + 0.4 * (1 - math.exp(-20)))


@pytest.mark.parametrize(
    ("lines", "why", "shown"),
    [
        ("trait k ~ gamma(shape=2, scale=1)\nlet os = hazard_ratio(base, k)", "person to person", [1]),
        ("track k = 1 in 0 .. 2\nlet os = hazard_ratio(base, k)", "person to person", [1]),
        ("let os = if(_time < 2, base, exponential(rate=3))", "switches between curves", [1, 3]),
    ],
)
@pytest.mark.parametrize("read", ["os", "base"])
def test_a_curve_that_is_not_one_line_is_left_out_with_a_warning(lines, why, shown, read):
    text = model(f"let base = exponential(rate=1)\n{lines}", read)
    (message,) = warnings_of(text)
    assert message.startswith("`os` is left out") and why in message
    assert [rate for _, rate in rates(text)] == (shown if read == "os" else [1])


def test_tunnels_that_cut_a_curve_short_give_a_warning():
    text = model("", "weibull(shape=2, scale=9) since entry").replace("    v = 1\n", "    v = 1\n    tunnels {}\n")
    assert "from year 4 on" in warnings_of(text.format(4))[0]
    assert warnings_of(text.format(10)) == []


@pytest.mark.parametrize(
    ("lines", "name", "code", "words"),
    [
        ("", "overal", "unknown-curve", "Did you mean `overall`?"),
        ("let alive = survival(os, 1)", "alive", "unknown-curve", "`alive` is no curve"),
        ("let f(k) = hazard_ratio(os, k)", "f", "unknown-curve", "is a function"),
        ("scenario s\n    let other = os", "other", "unknown-curve", "no curve in this run"),
        ("let bad = hazard_ratio(os)", "bad", "arguments", "hazard_ratio"),
    ],
)
def test_a_name_that_is_no_curve(lines, name, code, words):
    with pytest.raises(sojourn.ModelError) as raised:
        records(model(f"let overall = exponential(rate=1)\nlet os = overall\n{lines}"), name)
    (fault,) = raised.value.diagnostics
    assert fault.code == code and words in f"{fault.message} {fault.hint}"


def test_a_model_without_curves():
    with pytest.raises(sojourn.ModelError) as raised:
        sojourn.load("teaching_chain").curves()
    assert [fault.code for fault in raised.value.diagnostics] == ["unknown-curve"]
