"""Outcomes in every analysis, against closed forms and a plain loop."""

import csv
import math
import random

import numpy as np
import pytest

import sojourn

SCREENING = """
cohort 1000
payoff cost
payoff tests
payoff deaths
compare cost per deaths averted wtp 5000
param risk = 0.02 ~ uniform(0.01, 0.03)
param price = 10 range 5 .. 15
strategy None
    deaths = risk
strategy Screen
    tests = 1
    cost.kit = price
    cost = 2
    deaths = 0.75 * risk
outcome needed "Tests per death averted" = tests / averted
outcome averted = deaths of None - deaths
"""
SUBGROUPS = """
payoff tests
payoff deaths
let days = 10
subgroup Low
    weight 0.75
    let risk = 0.01
    let years = 20
subgroup High
    weight 0.25
    let risk = 0.05
    let years = 20
strategy None
    deaths = risk
strategy Screen
    let days = 3
    tests = 1
    deaths = 0.5 * risk
outcome averted = deaths of None - deaths
outcome needed = tests / averted
outcome gained = averted * years
outcome share = averted / risk
outcome twice_share = 2 * share
outcome waiting = days * tests
"""


def outcomes(result, key="results"):
    return [row["outcomes"] for row in result.to_dict()[key]]


def test_an_outcome_reads_totals_parts_params_tables_and_other_strategies():
    more = """
table value
    key     low  high
    0       1    2
    5       3    4
    10      5    6
let saved(times) = times * (deaths of None - deaths)
outcome kit = cost.kit / cost + cost.kit of Screen / price
outcome worth = value.high[averted + 1] * saved(2)
outcome relative = -needed of Screen ^ 2 / averted of Screen
"""
    none, screen = outcomes(sojourn.loads(SCREENING + more).run())
    assert none == pytest.approx({"needed": None, "averted": 0, "kit": None, "worth": 0, "relative": -8000})
    assert screen == pytest.approx({"needed": 200, "averted": 5, "kit": 1000 + 10 / 12, "worth": 40, "relative": -8000})


def test_totals_that_differ_by_rounding_alone_give_no_ratio():
    model = "payoff d\nstrategy A\n  d = 0.3\nstrategy B\n  x: 0.1\n    d = 1\n  y: 0.2\n    d = 1\n  z: #\n"
    rows = sojourn.loads(model + "outcome ratio = 1 / (d - d of A)").run().to_dict()["results"]
    assert rows[0]["payoffs"] != rows[1]["payoffs"]
    assert rows[1]["outcomes"] == {"ratio": None}


def test_an_overflow_and_a_key_outside_a_table_have_no_value():
    more = "table t\n  k v\n  0 1\n  1 2\noutcome huge = tests * 1e306 - 1\noutcome cell = t[averted]\n"
    model = sojourn.loads(SCREENING + more)
    assert [(row["huge"], row["cell"]) for row in outcomes(model.run())] == [(-1, 1), (None, None)]
    assert model.diagnostics == ()


def test_a_pooled_outcome_is_of_the_pooled_totals_and_null_if_subgroups_differ_on_a_let():
    result = sojourn.loads(SUBGROUPS).run()
    assert [row["needed"] for row in outcomes(result)] == pytest.approx([None, 200, None, 40])
    assert [row["share"] for row in outcomes(result)] == pytest.approx([0, 0.5, 0, 0.5])
    pooled = {"averted": 0.01, "needed": 100, "gained": 0.2, "share": None, "twice_share": None, "waiting": 3}
    assert outcomes(result, "pooled")[1] == pytest.approx(pooled)
    assert outcomes(sojourn.loads(SUBGROUPS).run(subgroup="High", strategy="Screen"))[0]["needed"] == pytest.approx(40)


@pytest.mark.parametrize("seed", range(5))
def test_random_outcomes_agree_with_a_plain_loop(seed):
    rng = random.Random(seed)
    arms = {f"S{i}": {"a": rng.randint(0, 3), "b": rng.randint(1, 9), "k": rng.randint(0, 2)} for i in range(5)}
    formulas = {}
    for number in range(8):
        names = ["a", "b", *formulas]
        operands = [(rng.choice(names), rng.choice([None, None, *arms])) for _ in range(2)] + [("k", None)]
        formulas[f"o{number}"] = rng.sample(operands, 3), rng.choices("+-*/", k=2)

    def value(name, strategy):
        if name not in formulas:
            return arms[strategy][name]
        operands, signs = formulas[name]
        total, *others = [value(read, whose or strategy) for read, whose in operands]
        for sign, x in zip(signs, others, strict=True):
            total = {"+": total + x, "-": total - x, "*": total * x, "/": total / x if x else math.nan}[sign]
        return total

    lines = [f"strategy {name}\n  a = {arm['a']}\n  b = {arm['b']}\n  let k = {arm['k']}" for name, arm in arms.items()]
    for name, (operands, signs) in rng.sample(list(formulas.items()), len(formulas)):
        x, y, z = (f"{read} of {whose}" if whose else read for read, whose in operands)
        lines.append(f"outcome {name} = ({x} {signs[0]} {y}) {signs[1]} {z}")
    for strategy, row in zip(
        arms, outcomes(sojourn.loads("\n".join(["payoff a", "payoff b", *lines])).run()), strict=True
    ):
        expected = {name: value(name, strategy) for name in formulas}
        assert row == pytest.approx({name: None if math.isnan(x) else x for name, x in expected.items()})


def test_each_scenario_has_its_own_outcomes_also_without_the_comparator_shown():
    result = sojourn.loads(SCREENING + "scenario Double\n    let risk = 0.04\n").run_scenarios(strategy="Screen")
    assert [case["results"][0]["outcomes"]["needed"] for case in result.to_dict()["scenarios"]] == pytest.approx(
        [200, 100]
    )
    (double,) = [line.split() for line in str(result).splitlines() if line.startswith("Double")]
    assert double[-2:] == ["100", "10"]


def test_a_psa_gives_the_value_at_the_means_and_the_points_over_the_draws():
    more = "param years ~ uniform(10, 30)\noutcome squared = years ^ 2\noutcome root = sqrt(years - 11)\n"
    model = sojourn.loads(SCREENING + more)
    psa = model.psa(draws=2000, strategy="Screen")
    draws, record = psa.draws_frame(), psa.to_dict()
    (row,) = record["results"]
    assert (model.diagnostics, record["invalid_draws"]) == ((), 0)
    assert list(draws) == [
        "draw",
        "risk",
        "years",
        *(f"{p}.{s}" for p in ("cost", "tests", "deaths") for s in ("None", "Screen")),
    ]
    assert row["outcomes"]["needed"] == pytest.approx(4 / draws["risk"].mean())
    assert row["outcomes"]["squared"] == pytest.approx(draws["years"].mean() ** 2)
    for name, values in (("needed", 4 / draws["risk"]), ("squared", draws["years"] ** 2)):
        assert [row["low"][name], row["high"][name]] == pytest.approx(np.quantile(values, [0.025, 0.975]))
    assert (row["low"]["root"], row["high"]["root"]) == (None, None)
    assert psa.to_frame()["needed_low"][0] == row["low"]["needed"]


def test_dropped_draws_leave_params_and_totals_paired():
    model = "payoff d\nparam p = 0.8 ~ uniform(0.5, 1.2)\nstrategy A\n  x: p\n    d = 1\n  y: #\noutcome one = d / p\n"
    record = sojourn.loads(model).psa(draws=300, invalid="drop").to_dict()
    (row,) = record["results"]
    assert record["invalid_draws"] > 0
    assert [row[key]["one"] for key in ("outcomes", "low", "high")] == pytest.approx([1, 1, 1])


def test_a_param_that_only_an_outcome_reads_is_drawn_without_a_warning():
    psa = sojourn.loads("payoff d\nparam k ~ uniform(0, 1)\nstrategy A\n  d = 2\noutcome x = d * k").psa(draws=4000)
    assert psa.diagnostics == ()
    assert psa.to_dict()["results"][0]["high"]["x"] == pytest.approx(1.95, abs=0.02)


def test_a_tornado_follows_an_outcome_or_a_part():
    model = sojourn.loads(SCREENING + "param years = 20 range 10 .. 30\noutcome gained = averted * years\n")

    def ends(param, **options):
        bar = next(bar for bar in model.tornado(**options).to_dict()["bars"] if bar["param"] == param)
        return [bar[key] for key in ("strategy", "against", "value_low", "value_high")]

    assert ends("risk", on="needed") == pytest.approx(["Screen", None, 4 / 0.0105, 4 / 0.0295])
    assert ends("years", on="gained") == pytest.approx(["Screen", None, 50, 150])
    assert ends("risk", on="needed", against="None") == ["Screen", "None", None, None]
    assert ends("price", on="cost.kit", strategy="Screen") == pytest.approx(["Screen", None, 5000, 15000])


def test_a_sweep_follows_an_outcome_and_saves_it(here):
    sweep = sojourn.loads(SCREENING).sweep({"risk": (0.01, 0.04)}, steps=2, on="needed")
    assert [point["results"][1]["outcomes"]["needed"] for point in sweep.to_dict()["points"]] == pytest.approx(
        [400, 100]
    )
    assert "Tests per death averted" in str(sweep)
    sweep.save("sweep.csv")
    rows = list(csv.DictReader((here / "sweep.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [row["needed"] and round(float(row["needed"])) for row in rows] == ["", 400, "", 100]


def test_an_outcome_may_take_the_name_of_a_metric():
    bars = sojourn.loads(SCREENING + "outcome icer = 7 * price").tornado(on="icer").to_dict()["bars"]
    assert (bars[0]["value_low"], bars[0]["value_high"], bars[0]["quadrant_base"]) == (35, 105, None)


def test_an_unknown_name_keeps_its_code():
    with pytest.raises(sojourn.ModelError) as fault:
        sojourn.loads(SCREENING).tornado(on="neded")
    assert [(each.code, each.hint) for each in fault.value.diagnostics] == [
        ("unknown-outcome", "Did you mean `needed`?")
    ]


def test_the_evppi_of_a_derived_param():
    """The gain is normal, so knowing a part of it with the deviation s is worth s / √(2π)."""
    model = sojourn.loads("""
payoff gain
maximize gain
param a ~ normal(0, 3)
param b ~ normal(0, 4)
param c ~ normal(0, 6)
param both = a + b
param fixed = 2
param root = sqrt(a + 1)
strategy Old
strategy New
    gain = both + c + 0 * fixed
""")
    (both,) = model.psa(draws=20_000, evppi="both").to_dict()["evppi"]
    assert both["value"] == pytest.approx(5 / math.sqrt(2 * math.pi), rel=0.04)
    for name, code in (("fixed", "no-distribution"), ("root", "not-finite")):
        with pytest.raises(sojourn.ModelError) as fault:
            model.psa(draws=200, evppi=name)
        assert fault.value.diagnostics[0].code == code


PEOPLE = """
payoff cost
payoff deaths
let effect = 1
subgroup Low
    weight 0.4
    let risk = 0.3
subgroup High
    weight 0.6
    let risk = 0.5
subtree Course
    dies: risk * effect
        deaths = 1
        cost.care = 50
    lives: #
strategy None
    -> Course
strategy Treat
    let effect = 0.8
    cost = 30
    -> Course
outcome averted = deaths of None - deaths
outcome price = (cost - cost of None) / averted
outcome care = cost.care
"""


def test_a_simulated_difference_has_the_error_of_paired_people():
    model = sojourn.loads(PEOPLE)
    record = model.simulate(people=20_000).to_dict()
    none, treat = record["results"][:2]
    averted = treat["outcomes"]["averted"]
    assert treat["se"]["averted"] == pytest.approx(math.sqrt(averted * (1 - averted) / 19_999))
    assert treat["se"]["care"] == pytest.approx(50 * treat["se"]["deaths"])
    assert treat["se"]["price"] == pytest.approx(30 / averted**2 * treat["se"]["averted"], rel=1e-6)
    assert (none["se"]["averted"], none["se"]["price"]) == (0, None)
    assert model.simulate(people=20_000, strategy="Treat").to_dict()["pooled"] == record["pooled"][1:]


def test_a_simulated_outcomes_error_is_its_spread_over_repeated_runs():
    model = sojourn.loads(PEOPLE)
    rows = [model.simulate(people=2000, seed=seed).to_dict()["pooled"][1] for seed in range(150)]
    for name in ("averted", "price"):
        spread = np.std([row["outcomes"][name] for row in rows], ddof=1)
        assert np.mean([row["se"][name] for row in rows]) == pytest.approx(spread, rel=0.15)


def test_no_error_is_given_where_the_delta_method_would_mislead():
    more = "outcome near = 1 / (deaths - 0.2999)\noutcome step = deaths > 0.3\noutcome far = deaths > 0.1\n"
    row = sojourn.loads(PEOPLE + more).simulate(people=5000).to_dict()["results"][0]
    assert None not in [row["outcomes"][name] for name in ("near", "step", "far")]
    assert [row["se"][name] for name in ("near", "step", "far")] == [None, None, 0]


def test_a_simulation_plots_a_part_and_refuses_an_outcome():
    simulation = sojourn.loads(PEOPLE).simulate(people=100, subgroup="Low")
    (axes,) = simulation.plot(on="cost.care").axes
    assert "care" in axes.get_xlabel()
    assert max(axes.lines[1].get_xdata()) == pytest.approx(50, rel=0.05)
    with pytest.raises(sojourn.ModelError, match="worked out from the totals"):
        simulation.plot(on="averted")
