"""Tornado, sweep, threshold and scenarios, against values worked out by hand."""

import math

import pytest

import sojourn

# The drug's incremental net benefit is wtp × gain − price.
DRUG = """
payoff cost
payoff qaly
compare cost per qaly wtp threshold
param threshold = 1000 range 500 .. 3000
param price = 400 range -100 .. 600
param gain = 0.5 range -0.1 .. 1
param idle = 1 range 0 .. 2
strategy Usual
strategy Drug
    cost = price
    qaly = gain
scenario Dear "A higher price"
    let price = 900
"""
YEARS = """
cycle 6 months
horizon span years
timing start
payoff cost discount r
minimize cost
param span = 2 range 1 .. 6
param r = 0% range 0% .. 50%
let fee = 0
start A
state A absorbing
    cost = fee
strategy Buy
    cost = 650
strategy Rent
    let fee = 100
"""


def bars(text, **options):
    return {bar["param"]: bar for bar in sojourn.loads(text).tornado(**options).to_dict()["bars"]}


def thresholds(text, params):
    return [(t["value"], t["below"], t["above"]) for t in sojourn.loads(text).threshold(params).to_dict()["thresholds"]]


def test_a_tornado_on_net_benefit_is_sorted_by_swing():
    found = bars(DRUG)
    ends = {name: (bar["value_low"], bar["value_base"], bar["value_high"]) for name, bar in found.items()}
    assert list(ends.items()) == [
        ("threshold", (-150, 100, 1100)),
        ("gain", (-500, 100, 600)),
        ("price", (600, 100, -100)),
    ]
    assert all(bar["changes_winner"] for bar in found.values())


def test_an_icer_that_leaves_its_quadrant_is_marked():
    found = bars(DRUG, on="icer")
    marks = {name: (bar["changes_quadrant"], bar["quadrant_low"]) for name, bar in found.items()}
    assert marks == {
        "price": (True, "dominant"),
        "gain": (True, "dominated"),
        "threshold": (False, "costs_more_gains_more"),
    }
    assert found["price"]["value_high"] == 1200
    text = str(sojourn.loads(DRUG).tornado(on="icer"))
    assert "dominant" in text
    assert "-200" not in text


def test_a_tornado_follows_a_payoff_of_one_strategy_or_a_pair():
    assert bars(YEARS, strategy="Rent")["span"]["value_high"] == 1200
    assert bars(YEARS, strategy="Buy", against="Rent")["r"]["value_high"] == pytest.approx(
        650 - 100 * sum(1.5 ** (-t / 2) for t in range(4))
    )


def test_an_end_that_breaks_the_model_has_no_result_and_a_warning():
    text = "payoff v\nparam p = 0.9 range 0.5 .. 1.2\nstrategy S\n    a: p\n        v = 1\n    b: #\n"
    found = sojourn.loads(text).tornado().to_dict()
    (bar,) = found["bars"]
    assert (bar["value_low"], bar["value_high"], bar["at_high"]) == (0.5, None, None)
    assert "With `p` at 1.2 the model is invalid" in found["diagnostics"][-1]["message"]


def test_a_column_moves_as_a_whole_and_options_are_chosen_anew():
    text = "payoff v\nmaximize v\ntable t\n    k  x\n    1  10\n    2  20\nparam t.x range ±50%\n"
    bar = bars(text + "strategy S\n    option A\n        v = t[1] + t[2]\n    option B\n        v = 25\n")["t.x"]
    assert (bar["low"], bar["value_low"], bar["value_high"]) == (None, 25, 45)


def test_pooled_results_follow_a_weight_that_varies():
    text = "payoff v\nparam w = 0.5 range 0 .. 1\nsubgroup A\n    weight w\n    let x = 10\n"
    text += "subgroup B\n    weight 1 - w\n    let x = 20\nstrategy S\n    v = x\n"
    pooled = sojourn.loads(text).tornado().to_dict()["bars"][-1]
    assert (pooled["pooled"], pooled["value_low"], pooled["value_high"]) == (True, 20, 10)


def test_two_params_give_the_winners_regions():
    points = sojourn.loads(DRUG).sweep({"price": (50, 950), "gain": (0, 1)}, steps=6).to_dict()["points"]
    assert len(points) == 36
    for point in points:
        assert point["best"] == ["Drug" if 1000 * point["values"]["gain"] > point["values"]["price"] else "Usual"]


def test_a_horizon_is_swept_and_searched_in_whole_cycles():
    found = sojourn.loads(YEARS).sweep({"span": (0.9, 3.2)}, steps=50).to_dict()
    assert [point["values"]["span"] for point in found["points"]] == pytest.approx([1, 1.5, 2, 2.5, 3])
    assert [point["results"][1]["payoffs"]["cost"] for point in found["points"]] == [200, 300, 400, 500, 600]
    assert thresholds(YEARS, "span") == [(3.5, "Rent", "Buy")]


def test_a_tornado_moves_a_horizon_in_whole_cycles():
    bar = bars(YEARS.replace("range 1 .. 6", "range ±30%"), strategy="Rent")["span"]
    assert (bar["low"], bar["high"], bar["value_high"]) == pytest.approx((1.5, 2.5, 500))


SHARES = "payoff v\nparam x, y, z = 0.2, 0.5, 0.3 ~ dirichlet(n=10)\nstrategy S\n    v = x + 10 * y + 100 * z\n"


def test_a_dirichlet_cannot_be_swept_out_of_its_simplex():
    found = sojourn.loads(SHARES).sweep({"x": (0, 1.5)}, steps=4).to_dict()
    assert [point["results"] is None for point in found["points"]] == [False, False, False, True]
    assert [fault["code"] for fault in found["diagnostics"]] == ["invalid-run"]


def test_a_member_that_is_set_does_not_vary_and_saved_draws_are_those_that_ran():
    model = sojourn.loads(SHARES).set(x=0.6)
    assert {bar["param"] for bar in model.tornado().to_dict()["bars"]} == {"y", "z"}
    draws = model.psa(50).draws_frame()
    assert "x" not in draws
    assert draws["v.S"].to_numpy() == pytest.approx((0.6 + 10 * draws["y"] + 100 * draws["z"]).to_numpy())


def test_a_change_of_winner_across_invalid_values_is_reported():
    found = sojourn.loads(racing("1", "(x > 3) * 2 + 0 * sqrt(abs(x - 3) - 1)")).threshold("x")
    assert "changes somewhere" in found.diagnostics[-1].message


def racing(*formulas, limits="0 .. 10"):
    strategies = "".join(f"strategy S{i}\n    v = {formula}\n" for i, formula in enumerate(formulas))
    return f"payoff v\nmaximize v\nparam x = 5 range {limits}\n{strategies}"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (racing("0", "(x - 2) * (x - 5) * (x - 7.3)"), [(2, "S0", "S1"), (5, "S1", "S0"), (7.3, "S0", "S1")]),
        (racing("2", "ln(x + 1)"), [(math.e**2 - 1, "S0", "S1")]),
        (racing("0", "x - 3.001", "2 * x - 6.0021"), [(3.001, "S0", "S1"), (3.0011, "S1", "S2")]),
        (racing("0", "x"), []),
        (racing("x", "x", "-x"), []),
        (racing("0.5", "x > 4.4"), [(4.4, "S0", "S1")]),
        (racing("1", "sqrt(x - 3)"), [(4, "S0", "S1")]),
    ],
    ids=["three", "curved", "a brief winner", "a tie at the end", "twins", "a jump", "partly invalid"],
)
def test_every_crossing_is_found(text, expected):
    assert thresholds(text, "x") == [(pytest.approx(value, rel=1e-9), *sides) for value, *sides in expected]


def test_no_threshold_is_said_plainly():
    assert "none" in str(sojourn.loads(DRUG).threshold({"price": (0, 100)}))


def test_scenarios_stand_side_by_side():
    found = sojourn.loads(DRUG).run_scenarios().to_dict()["scenarios"]
    assert [(each["scenario"], each["label"], each["results"][1]["icer"]) for each in found] == [
        (None, "Base case", 800),
        ("Dear", "A higher price", 1800),
    ]


@pytest.mark.parametrize(
    ("call", "status", "said"),
    [
        ("threshold --param prise", 1, "Did you mean `price`?"),
        ("threshold --param idle", 1, "No result depends"),
        ("threshold --param price --set price=1", 1, "No result depends"),
        ("threshold --param price=5..1", 2, "does not rise"),
        ("threshold --param price=0,5..1", 2, "not a range"),
        ("sweep --param price --param gain --param threshold", 2, "one param"),
        ("sweep --param price --param gain --steps 5000", 2, "250,000"),
        ("sweep --param price --on qalys", 1, "Did you mean `qaly`?"),
        ("tornado --strategy Drug --against Drug", 2, "itself"),
        ("psa --evppi price", 1, "no distribution"),
        ("psa --invalid clip", 2, "`stop` or `drop`"),
        ("psa --figure plane", 2, "--plot"),
        ("psa --figure plain --plot f.svg", 2, "Did you mean `plane`?"),
        ("psa --draws 100000000000000", 2, "memory"),
    ],
)
def test_wrong_requests_are_named(call, status, said, cli, here):
    (here / "m.sjn").write_text(DRUG)
    verb, *options = call.split()
    result = cli(verb, "m.sjn", *options, "--json")
    assert result.exit_code == status
    assert said in "{message} {hint}".format(**result.json["diagnostics"][-1])


@pytest.mark.parametrize(
    "call",
    [
        "tornado --on icer",
        "sweep --param c_IC",
        "sweep --param c_IC,found.LGIN --steps 5",
        "threshold --param u_LGIN",
        "scenarios",
        "psa --draws 200 --against Non_scr --evppi u_LGIN",
    ],
)
def test_each_command_fits_80_columns_and_saves(call, cli, here):
    verb, *options = call.split()
    result = cli(verb, "li2020_screening", "--subgroup", "age_50", *options, "-o", "out.xlsx")
    assert result.exit_code == 0
    assert max(map(len, result.stdout.splitlines())) <= 80
    assert (here / "out.xlsx").stat().st_size > 4000


def test_bars_that_are_only_rounding_keep_the_order_of_their_params():
    text = "payoff v\nparam a = 1 range 0 .. 2\nparam b = 1 range 0 .. 2\nstrategy S\n    v = 1e3 + a / 1e12 + b / 1e10"
    assert list(sojourn.loads(text).tornado().to_frame()["param"]) == ["a", "b"]
