"""Microsimulation against closed forms. Random models are held against the exact engine elsewhere."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import sojourn
from sojourn.runtime.random import random_numbers

FRAIL = """
horizon 20 years
timing start
payoff years
payoff cost
compare cost per years wtp 1000
param hazard = 0.2 ~ gamma(cv=0.2)
param price = 100
trait frailty ~ gamma(shape=2, rate=2)
track falls = 0
let rr = 1
start Alive
state Alive
    years = 1
    -> Dead at rate hazard * rr * frailty
    lives: #
        -> Alive: 0.25
            set falls = falls + 1
            cost = price
        -> Alive: #
state Dead absorbing
strategy Usual
strategy Drug
    let rr = 0.9
    cost = 50
"""


def rows(text, people=20_000, **options):
    return sojourn.loads(text).simulate(people, **options).to_dict()["results"]


def near(row, payoff, expected):
    return abs(row["payoffs"][payoff] - expected) <= 4 * row["se"][payoff] + 1e-12 * abs(expected)


def years_alive(hazard):
    return sum((1 + hazard * t / 2) ** -2 for t in range(20))


def test_a_gamma_frailty_gives_its_survival_curve():
    usual, drug = rows(FRAIL)
    assert near(usual, "years", years_alive(0.2))
    assert near(drug, "years", years_alive(0.18))
    gained = drug["increment"]
    assert gained["payoffs"]["years"] == pytest.approx(
        years_alive(0.18) - years_alive(0.2), abs=4 * gained["se"]["years"]
    )
    assert gained["se"]["years"] < 0.3 * math.hypot(usual["se"]["years"], drug["se"]["years"])


def test_the_errors_are_those_of_the_people_one_by_one():
    found = sojourn.loads(FRAIL).simulate(70_000)  # more than one block
    people, drug = found.people_frame(), found.to_dict()["results"][1]
    cost, years = (people[f"{name}.Drug"] - people[f"{name}.Usual"] for name in ("cost", "years"))
    assert drug["se"]["cost"] == pytest.approx(people["cost.Drug"].sem(), rel=1e-9)
    assert drug["increment"]["se"]["years"] == pytest.approx(years.sem(), rel=1e-9)
    assert drug["increment"]["net_benefit_se"] == pytest.approx((1000 * years - cost).sem(), rel=1e-9)
    icer = cost.mean() / years.mean()
    assert drug["increment"]["icer_se"] == pytest.approx((icer * years - cost).sem() / years.mean(), rel=1e-9)
    assert years.min() >= 0, "with the same luck, a lower hazard shortens nobody's life"


def test_a_person_lives_the_same_life_among_few_or_many_and_on_any_worker():
    model = sojourn.loads(FRAIL)
    few, many = model.simulate(500), model.simulate(140_000, workers=1)
    assert few.people_frame().equals(many.people_frame()[:500])
    assert many.to_dict() == model.simulate(140_000, workers=2).to_dict()
    assert not few.people_frame().equals(model.simulate(500, seed=2).people_frame())


def test_comments_and_other_traits_leave_the_results_alone():
    changed = "// A note\ntrait unused ~ normal(0, 1)\n" + FRAIL
    assert rows(changed, 500) == rows(FRAIL, 500)


def test_a_seed_keeps_its_numbers():
    """The first outputs of the reference SplitMix64 from the state 1234567, which has them at the places 1 to 3."""
    key = np.uint64(int.from_bytes(random_numbers.hashlib.blake2b(b"x", digest_size=8).digest()))
    states = random_numbers.stream_positions(range(1), range(1, 4)) + np.uint64(1234567)
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert random_numbers.uniform(states - key, "x").tolist() == [(value >> 11 | 1) / 2**53 for value in expected]


def test_a_subtree_decides_alike_by_whichever_way_a_strategy_comes_to_it():
    text = """
payoff ill
subtree disease
    has: 0.3
        ill = 1
    lacks: #
strategy Direct
    -> disease
strategy Tested
    attends: 0.5
        -> disease
    declines: #
        -> disease
"""
    step = rows(text)[1]["increment"]
    assert (step["payoffs"]["ill"], step["se"]["ill"]) == (0, 0)


def test_a_subtree_met_twice_decides_anew():
    text = """
payoff through
subtree risk(Next)
    -> Next: 0.5
    fails: #
subtree end
    through = 1
strategy Twice
    -> risk(risk(end))
"""
    assert near(rows(text)[0], "through", 0.25)


@pytest.mark.parametrize(
    ("written", "known"),
    [
        ("beta(2, 5)", stats.beta(2, 5)),
        ("gamma(mean=6, sd=2)", stats.gamma(9, scale=2 / 3)),
        ("normal(3, 2)", stats.norm(3, 2)),
        ("lognormal(meanlog=1, sdlog=0.5)", stats.lognorm(0.5, scale=math.e)),
        ("triangular(1, 2, 5)", stats.triang(0.25, 1, 4)),
        ("weibull(shape=2, scale=3)", stats.weibull_min(2, scale=3)),
        ("exponential(0.5)", stats.expon(scale=2)),
        ("poisson(mean=3)", stats.poisson(3)),
        ("bernoulli(0.3)", stats.bernoulli(0.3)),
    ],
)
def test_a_trait_has_its_distribution(written, known):
    found = sojourn.loads(f"payoff x\ntrait t ~ {written}\nstrategy A\n    x = t").simulate(20_000).to_dict()
    spread = found["distributions"][0]
    assert near(found["results"][0], "x", known.mean())
    assert spread["sd"] == pytest.approx(known.std(), rel=0.04)
    assert spread["upper_quartile"] == pytest.approx(known.ppf(0.75), rel=0.03)


def test_a_trait_of_no_spread_is_its_mean():
    (row,) = rows("payoff x\ntrait t ~ normal(3, 0)\nstrategy A\n    x = t")
    assert (row["payoffs"]["x"], row["se"]["x"]) == (3, 0)


@pytest.mark.parametrize(("again", "sd"), [("", 16), ("each cycle", 4)])
def test_a_trait_is_drawn_once_or_in_each_cycle(again, sd):
    text = f"horizon 16 years\ntiming start\npayoff x\ntrait t ~ normal(0, 1) {again}\nstart A\n"
    text += "state A absorbing\n    x = t"
    assert sojourn.loads(text).simulate(20_000).to_dict()["distributions"][0]["sd"] == pytest.approx(sd, rel=0.03)


def test_a_trait_reads_another_and_its_subgroup():
    text = """
payoff x
trait a ~ normal(centre, 1)
trait b ~ normal(a, 1)
subgroup low
    weight 0.25
    let centre = 0
subgroup high
    weight 0.75
    let centre = 2
strategy A
    x = a * b
"""
    found = sojourn.loads(text).simulate(20_000).to_dict()
    (low, high), (pooled,) = found["results"], found["pooled"]
    assert near(low, "x", 1)
    assert near(high, "x", 5)
    assert pooled["se"]["x"] == pytest.approx(math.hypot(0.25 * low["se"]["x"], 0.75 * high["se"]["x"]))


@pytest.mark.parametrize(
    "timing", ["start", "end", "half_cycle", "within_cycle", "simpson", "weights 1 / (1 + _stage)"]
)
@pytest.mark.parametrize("horizon", ["n years", "until _stage >= n"])
def test_each_person_has_a_horizon_of_their_own(timing, horizon, totals, faults):
    chain = f"""
horizon {horizon}
timing {timing}
payoff x discount 10%
start A
state A
    x = 1 + _stage
    {"final x = 100" * (timing != "within_cycle")}
    -> A
        x = 7
"""
    text = chain + "trait long ~ bernoulli(0.5)\nlet n = 2 + 3 * long"
    if timing == "simpson" and "until" in horizon:
        assert "not-simulated" in [fault.code for fault in faults(text)]
        return
    lived = sojourn.loads(text).simulate(50).people_frame()["x.base"]
    assert sorted(set(lived)) == pytest.approx(sorted(totals(chain + f"let n = {n}")["x"] for n in (2, 5)), rel=1e-12)


def test_an_unbounded_tracker_adds_up_and_is_reported():
    found = sojourn.loads(FRAIL).simulate(20_000)
    falls = next(row for row in found.to_dict()["distributions"] if row["outcome"] == "falls")
    survived = sum((1 + 0.1 * t) ** -2 for t in range(1, 21))
    assert falls["mean"] == pytest.approx(0.25 * survived, abs=4 * falls["se"])
    people = found.people_frame()
    assert (people["cost.Usual"] == 100 * people["falls.Usual"]).all()


def test_totals_are_for_the_cohort():
    one, many = rows(FRAIL, 500)[1], rows("cohort 1000\n" + FRAIL, 500)[1]
    for part in ("payoffs", "se"):
        assert many[part] == pytest.approx({name: 1000 * value for name, value in one[part].items()})


def test_histories_are_those_of_the_first_people():
    found = sojourn.loads(FRAIL).simulate(1000, histories=20)
    people = found.people_frame()
    for life in found.to_dict()["histories"]:
        own = people.iloc[life["person"] - 1]
        assert sum(stage["payoffs"]["cost"] for stage in life["stages"]) == own[f"cost.{life['strategy']}"]
        assert life["stages"][-1]["trackers"]["falls"] == own[f"falls.{life['strategy']}"]
        assert [stage["state"] for stage in life["stages"][:-1]].count("Alive") == own[f"years.{life['strategy']}"]


def test_a_simulated_trace_follows_the_survival_curve_and_adds_up_to_the_totals():
    model = sojourn.loads(FRAIL.replace("timing start", "timing half_cycle") + "measure alive = count(Alive)")
    trace = model.trace(people=70_000).to_dict()["traces"][1]
    assert np.array(trace["counts"]).sum(axis=1) == pytest.approx(np.ones(21))
    assert trace["measures"]["alive"] == pytest.approx([(1 + 0.09 * t) ** -2 for t in range(20)], abs=0.008)
    totals = model.simulate(70_000).to_dict()["results"][1]["payoffs"]
    assert {name: sum(paid) for name, paid in trace["payoffs"].items()} == pytest.approx(totals, rel=1e-9)


def test_an_option_is_chosen_for_all_without_foresight():
    text = """
payoff gain
maximize gain
trait luck ~ normal(0, 10)
strategy A
    option Gamble
        gain = luck
    option Safe
        gain = 1
"""
    found = sojourn.loads(text).simulate(100).to_dict()
    assert (found["results"][0]["payoffs"]["gain"], found["options"][0]["option"]) == (1, "Safe")


def test_a_psa_around_a_simulation_has_the_mean_over_params_and_people():
    found = sojourn.loads(FRAIL).psa(400, people=200).to_dict()
    expected = integrate.quad(lambda hazard: years_alive(hazard) * stats.gamma(25, scale=0.008).pdf(hazard), 0, 1)[0]
    usual = found["results"][0]
    assert usual["mean"]["years"] == pytest.approx(expected, abs=4 * usual["error"]["years"])
    assert found == sojourn.loads(FRAIL).psa(400, people=200, workers=2).to_dict()


def test_a_psa_tells_how_much_of_its_spread_is_the_peoples():
    text = "payoff x\nparam centre = 0 ~ normal(sd=1)\ntrait t ~ normal(centre, 10)\nstrategy A\n    x = t"
    found = sojourn.loads(text).psa(2000, people=100).to_dict()
    assert found["noise"][0]["share"] == pytest.approx(0.5, abs=0.05)
    assert [fault["code"] for fault in found["diagnostics"]] == ["simulation-noise"]
    assert sojourn.loads(text).psa(200, people=5000).to_dict()["diagnostics"] == []


def test_each_draw_gives_its_people_its_own_tables_tunnels_and_horizon():
    """Nothing here is left to chance but the params, so the people must give the cohort's totals."""
    text = """
horizon round(n) years
timing half_cycle
payoff x discount rate
param n = 5 ~ uniform(2, 9)
param rate = 3% ~ uniform(0, 0.1)
param stop = 3 ~ uniform(1, 4)
table prices interpolate clamp
    k  price
    1  10
    4  40
    9  20
param prices.price ~ gamma range ±30%
track visits = 0 in 0 .. 5
start A
state A
    tunnels round(stop)
    x = prices[visits + 0.5] + prices[_tunnel] * rate + prices[_stage]
    -> A
        set visits = visits + 1
"""
    model = sojourn.loads(text)
    exact, simulated = (model.psa(50, people=people).draws_frame() for people in (None, 40))
    assert simulated["x.base"].tolist() == pytest.approx(exact["x.base"].tolist(), rel=1e-12)


RISKY = """
horizon 3 years
timing start
payoff x
param p = 0.1 ~ uniform(0, 0.3)
trait frailty ~ lognormal(meanlog=0, sdlog=0.55)
start A
state A
    x = 1
    -> B: p * frailty
    -> A: #
state B absorbing
"""


def test_a_breach_in_one_rare_person_stops_the_run_with_their_values():
    with pytest.raises(sojourn.ModelError) as caught:
        sojourn.loads(RISKY).simulate(400_000)
    (fault,) = caught.value.diagnostics
    assert (fault.code, fault.line) == ("probability", 10)
    assert float(fault.message.split("`frailty` = ")[1].rstrip(".")) > 10


def test_draws_in_which_anyone_meets_a_breach_are_invalid():
    model = sojourn.loads(RISKY)
    with pytest.raises(sojourn.ModelError, match=r"draws .* are invalid"):
        model.psa(100, people=300)
    kept = model.psa(100, people=300, invalid="drop")
    assert kept.draws_frame()["p"].mean() < 0.13


@pytest.mark.parametrize(
    ("line", "said"),
    [("inflow 1", "inflow"), ("x = count(A)", "count"), ("branches unchecked\n    -> B: 0.5", "not probabilities")],
)
def test_what_people_cannot_do_one_by_one_is_refused(line, said):
    text = f"horizon 3 years\ntiming start\npayoff x\nstart A\nstate A\n    {line}\n    -> A: 1\nstate B absorbing"
    with pytest.raises(sojourn.ModelError, match=said) as caught:
        sojourn.loads(text).simulate(100)
    assert caught.value.diagnostics[-1].line in (5, 6)


@pytest.mark.parametrize(
    "command", [["run"], ["trace"], ["matrix"], ["tornado"], ["psa"], ["sweep", "--param", "hazard"]]
)
def test_the_exact_commands_name_what_needs_a_simulation(command, cli, here):
    (here / "m.sjn").write_text(FRAIL)
    result = cli(command[0], "m.sjn", *command[1:], "--json")
    assert result.exit_code == 1
    assert [(fault["code"], fault["line"]) for fault in result.json["diagnostics"]] == [("needs-simulation", 9)]


def test_the_command_saves_its_tables_and_plot(cli, here):
    (here / "m.sjn").write_text(FRAIL)
    result = cli(
        "simulate", "m.sjn", "--people", 300, "--histories", 2, "-o", "m.xlsx", "--plot", "m.svg", "--on", "falls"
    )
    assert result.exit_code == 0
    from python_calamine import CalamineWorkbook

    assert CalamineWorkbook.from_path(here / "m.xlsx").sheet_names == [
        "Results",
        "Distributions",
        "People",
        "Histories",
        "Frontier",
    ]
    assert "falls per person" in (here / "m.svg").read_text()
    assert cli("simulate", "m.sjn", "--people", 1).exit_code == 2
    assert cli("simulate", "m.sjn", "--plot", "m.svg", "--on", "fals").exit_code == 1
    assert cli("check", "m.sjn", "--json").json["needs_simulation"]


def test_a_close_call_and_a_rare_outcome_are_warned_of():
    text = "payoff x\nmaximize x\nstrategy A\n    rare: 0.001\n        x = 1\n    usual: #\nstrategy B\n    x = 0.001"
    found = sojourn.loads(text).simulate(5000).diagnostics
    assert [fault.code for fault in found] == ["rare-outcome", "unconverged"]


def test_a_trait_drawn_once_cannot_follow_one_drawn_each_cycle(faults):
    text = "payoff x\ntrait u ~ uniform(0, 1) each cycle\ntrait d ~ normal(u, 1)\nstrategy A\n    x = d"
    assert [(fault.code, fault.line) for fault in faults(text)] == [("misplaced", 3)]


def test_options_that_exclude_each_other_are_not_combined():
    inner = "".join(f"        option b{j}\n            x = t + {{i}} * {j}\n" for j in range(4))
    options = "".join(f"    option a{i}\n" + inner.format(i=i) for i in range(5))
    found = sojourn.loads("payoff x\nmaximize x\ntrait t ~ normal(0, 1)\nstrategy A\n" + options).simulate(100)
    assert [row["option"] for row in found.to_dict()["options"]] == ["a4", "b3"]


def test_strategies_that_differ_only_in_payoffs_give_what_each_gives_alone():
    chain = FRAIL[: FRAIL.index("strategy")].replace("state Dead absorbing", "state Dead absorbing\n    cost = grave")
    usual, dear = "strategy Usual\n", "strategy Dear\n    let price = 300 * frailty\n    let grave = 2\n    cost = 7\n"
    together = rows(chain + "let grave = 0\n" + usual + dear, 500)
    alone = [rows(chain + "let grave = 0\n" + strategy, 500)[0] for strategy in (usual, dear)]
    assert [row["payoffs"] for row in together] == [row["payoffs"] for row in alone]


@pytest.mark.parametrize("timing", ["start", "end", "half_cycle", "within_cycle", "simpson"])
def test_a_trace_of_people_with_different_horizons_is_that_of_their_kinds_pooled(timing):
    chain = f"""
horizon 2 + 2 * young years
timing {timing}
payoff cases
payoff years
measure incidence = cases over count(Well)
measure ever_ill = count(Ill) over count(Well, Ill)
measure lived = years
start Well
state Well
    years = 1
    -> Ill: 0.1
        cases = 1
    -> Well: #
state Ill absorbing
"""
    kinds = "".join(f"subgroup g{young}\n    weight 0.5\n    let young = {young}\n" for young in (0, 1))
    exact = sojourn.loads(chain + kinds).trace().to_dict()["pooled"][0]["measures"]
    found = sojourn.loads(chain + "trait young ~ bernoulli(0.5)").trace(people=100_000).to_dict()["traces"][0]
    assert found["measures"] == {name: pytest.approx(values, abs=0.008) for name, values in exact.items()}
