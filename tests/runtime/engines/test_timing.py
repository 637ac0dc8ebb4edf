"""`upfront`, `exit`, `moves at`, `yearly` and `horizon about`, against closed forms."""

from fractions import Fraction
from math import exp, floor, prod

import pytest

import sojourn
from sojourn.runtime.engines.api import run_batch

TIMINGS = ["start", "end", "half_cycle", "simpson", "within_cycle", "weights 7"]


def close(expected):
    return pytest.approx(expected, rel=1e-12, abs=1e-12)


def halving(line, *, settings="timing start", discount="10%", healed=""):
    """Half leave `Ill` in each of three years."""
    return f"""
payoff cost discount {discount}
horizon 3 years
{settings}
start Ill
state Ill
    {line}
    -> Well: 0.5
    -> Ill: #
state Well absorbing
    {healed}
"""


def by_cycle(text):
    return sojourn.loads(text).trace().to_dict()["traces"][0]["payoffs"]["cost"]


@pytest.mark.parametrize("timing", TIMINGS)
def test_upfront_is_never_weighted_and_falls_in_its_own_cycle(timing):
    model = halving("upfront cost = 100", settings=f"timing {timing}\nmoves at end")
    assert by_cycle(model) == close([100, 50 / 1.1, 25 / 1.1**2])


def test_upfront_adds_to_the_usual_amount_and_to_initial(totals):
    lines = "upfront cost = 100\n    cost = 10\n    initial cost = 3"
    assert totals(halving(lines, discount="0"))["cost"] == close(175 + 3 + 7.5)


def test_upfront_is_not_read_at_the_horizon(totals):
    assert totals(halving("upfront cost = 6 / (3 - _stage)", settings="timing end", discount="0"))["cost"] == 5
    assert totals(halving("upfront cost = 100").replace("3 years", "0 years"))["cost"] == 0


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize(("moment", "delay"), [("start", 0), ("middle", 0.5), ("end", 1)])
def test_moves_are_discounted_to_their_moment(timing, moment, delay):
    model = halving("exit cost = 200", settings=f"timing {timing}\nmoves at {moment}", healed="entry cost = 6")
    assert by_cycle(model) == close([206 * 0.5 ** (t + 1) / 1.1 ** (t + delay) for t in range(3)])


def test_what_is_paid_on_arrival_stays_at_stage_0(totals):
    model = halving("entry cost = 70", settings="timing start\nmoves at end") + "strategy S\n    cost = 5"
    assert totals(model)["cost"] == 75


def test_a_named_chain_takes_the_top_levels_moves_unless_it_has_its_own():
    chain = "    start A\n    state A\n        exit cost = 11\n        -> B\n    state B absorbing\n"
    model = "payoff cost discount 10%\nhorizon 2 years\ntiming start\nmoves at end\n"
    model += f"strategy S\n    -> Late\nstrategy T\n    -> Early\nmarkov Late\n{chain}"
    rows = sojourn.loads(f"{model}markov Early\n    moves at start\n{chain}").run().to_dict()["results"]
    assert [row["payoffs"]["cost"] for row in rows] == close([10, 11])


def test_exit_reads_what_a_payoff_on_the_branch_would(totals):
    """That is the branch's lets, the trackers as they were set on the way, and the time spent in the state."""
    model = """
payoff cost
horizon 2 years
timing start
track n = 0 in 0 .. 5
let price = 1
let Next = 1000
subtree leave(Next)
    -> Next
start A
state A
    let price = 10
    exit cost = price * _tunnel + n + Next
    -> leave(B): 0.25
        let price = 100
        set n = 2
    -> C: 0.25
    -> A: #
state B absorbing
state C absorbing
"""
    assert totals(model)["cost"] == close(0.25 * (1102 + 1010) + 0.125 * (1202 + 1020))


SHARES = """
payoff cost discount 10%
horizon 3 years
timing half_cycle
moves at end
param kept = 0.5
param alive = 1
state Ill
    share alive * kept ^ _stage
    exit cost = 200
state Dead absorbing
    share #
    entry cost = 6
"""


def test_shares_pay_as_the_jumps_that_they_stand_for():
    jumps = halving("exit cost = 200", settings="timing half_cycle\nmoves at end", healed="entry cost = 6")
    assert by_cycle(SHARES) == close(by_cycle(jumps))


def test_those_who_are_absorbed_at_time_0_pay_entry_there(totals):
    assert totals(SHARES, set={"alive": 0.75})["cost"] == close(0.25 * 6 + 0.75 * totals(SHARES)["cost"])


def test_exit_needs_a_share_that_never_rises(faults):
    rising = SHARES.replace("state Dead absorbing", "state Other").replace("entry", "exit")
    (fault,) = faults(rising)
    assert (fault.code, fault.line) == ("share", 13)
    assert "At stage 1 (1 year), the share of `Other` rises by 0.5" in fault.message


def test_a_share_that_rises_in_one_draw_makes_that_draw_invalid():
    model = SHARES.replace("kept = 0.5", "kept = 0.9 ~ uniform(0.5, 1.1)").replace("alive = 1", "alive = 0.5")
    model = model.replace(" absorbing", "").replace("entry", "upfront")
    with pytest.raises(sojourn.ModelError, match="the share of `Ill` rises"):
        sojourn.loads(model).psa(100, seed=1, workers=1)


def test_entry_needs_an_absorbing_share_and_exit_a_state_that_people_leave(faults):
    (fault,) = faults(SHARES.replace("exit", "entry"))
    assert (fault.code, fault.line) == ("share", 10)
    (fault,) = faults(halving("cost = 1", healed="exit cost = 1"))
    assert (fault.code, fault.line) == ("branches", 11)


@pytest.mark.parametrize(
    ("cycle", "years", "cycles"),
    [
        ("1 month", Fraction(1, 12), 1200),
        ("1 week", Fraction(28, 1461), 3000),
        ("1 day", Fraction(4, 1461), 3000),
        ("1 / 49 years", Fraction(1, 49), 1000),
        ("length years", Fraction(7, 10), 200),
    ],
)
@pytest.mark.parametrize(("moment", "delay"), [("start", 0), ("middle", Fraction(1, 2)), ("end", 1)])
def test_yearly_steps_exactly_at_each_whole_year(cycle, years, cycles, moment, delay):
    model = f"payoff cost discount 5% yearly\nparam length = 0.7\ncycle {cycle}\nhorizon {cycles} cycles\n"
    model += f"timing end\nmoves at {moment}\nstart A\nstate A\n    -> A\n        cost = 1"
    assert by_cycle(model) == close([1.05 ** -floor((t + delay) * years) for t in range(cycles)])


@pytest.mark.parametrize("words", ["chained yearly", "yearly chained"])
@pytest.mark.parametrize(("cycle", "years"), [("1 month", Fraction(1, 12)), ("4 weeks", Fraction(112, 1461))])
def test_chained_yearly_gives_each_year_its_own_rate(words, cycle, years):
    model = f"payoff cost discount if(_time < 30, 3.5%, 3%) {words}\ncycle {cycle}\nhorizon 500 cycles\n"
    of_year = [prod(1 / 1.035 if year < 30 else 1 / 1.03 for year in range(n)) for n in range(50)]
    paid = by_cycle(f"{model}timing start\nstart A\nstate A absorbing\n    cost = 1")
    assert paid == close([of_year[floor(t * years)] for t in range(500)])


def test_a_chained_move_takes_the_rate_of_its_own_cycle():
    rate = "choose(_stage + 1, 10%, 20%, 50%) chained"  # it has no value at the horizon
    paid = by_cycle(halving("exit cost = 8", settings="timing start\nmoves at middle", discount=rate))
    assert paid == close([4 / 1.1**0.5, 2 / 1.1 / 1.2**0.5, 1 / 1.1 / 1.2 / 1.5**0.5])


def test_a_move_at_the_end_warns_of_an_unchained_rate_that_changes_at_the_horizon(faults):
    rate = "if(_time < 3, 10%, 20%) yearly"
    (warning,) = faults(halving("exit cost = 8", discount=rate))
    assert "reads the clock" in warning.message
    (warning,) = faults(halving("exit cost = 8", settings="timing start\nmoves at end", discount=rate))
    assert warning.code == "discount-unchained"
    assert "from 10% to 20% at stage 3" in warning.message
    assert "20%) chained yearly`" in warning.hint


def counting(horizon, more="", cycle="1 year"):
    return f"payoff n\ncycle {cycle}\nhorizon {horizon}\ntiming start\nstart A\nstate A absorbing\n    n = 1\n{more}"


@pytest.mark.parametrize(
    ("horizon", "cycle", "cycles"),
    [
        ("10 years", "1 week", 522),
        ("1 year", "1 week", 52),
        ("2.5 years", "1 year", 3),
        ("3.5 cycles", "1 year", 4),
        ("0.35 years", "0.1 years", 4),
        ("(1 + 2) * 1.1 years", "1 year", 3),
        ("-1 + 4.2 years", "1 year", 3),
    ],
)
def test_horizon_about_takes_the_nearest_cycle_and_a_tie_rounds_up(totals, horizon, cycle, cycles):
    assert totals(counting(f"about {horizon}", cycle=cycle)) == {"n": cycles}


@pytest.mark.parametrize(
    ("horizon", "definition", "cycles"),
    [
        ("about years", "param about = 19", 19),
        ("about - 5 years", "param about = 19", 14),
        ("about(10) years", "let about(x) = 2 * x", 20),
        ("about (10) years", "let about(x) = 2 * x", 20),
        ("about[1] years", "table about\n    key value\n    1 7", 7),
        ("about about years", "let about = 3.6", 4),
        ("about about(1.2) years", "let about(x) = 2 * x", 2),
        ("about(10.2) years", "payoff about", 10),
        ("about - 1 years", "strategy S\n    for about in 5, 6", 4),
    ],
)
def test_a_models_own_about_wins(totals, horizon, definition, cycles):
    assert totals(counting(horizon, definition))["n"] == cycles


def test_an_own_about_in_another_file_wins_too(here):
    (here / "shared.sjn").write_text("let about(x) = 2 * x\n")
    (here / "model.sjn").write_text(counting("about(10) years", 'use "shared.sjn"'))
    assert sojourn.load("model.sjn").run().to_dict()["results"][0]["payoffs"] == {"n": 20}


def test_the_faults_of_a_horizon_point_the_way(faults):
    (fault,) = faults(counting("10 years", cycle="1 week"))
    assert "522 cycles, write `horizon about …`" in fault.hint
    assert [fault.severity for fault in faults(counting("about 5 months"))] == ["warning"]
    assert [fault.severity for fault in faults(counting("about -5 years"))] == ["error"]


def test_a_rounded_horizon_may_be_drawn_and_swept():
    model = sojourn.loads(counting("about span years", "param span = 3 ~ uniform(1.6, 4.4) range 1.6 .. 4.4"))
    assert model.psa(400, seed=1, workers=1).to_dict()["results"][0]["mean"]["n"] == pytest.approx(3, abs=0.15)
    assert list(model.sweep("span", steps=3).to_frame()["span"]) == pytest.approx([1.6, 3, 4.4])


@pytest.mark.parametrize("word", ["upfront", "exit", "moves", "middle", "yearly", "about"])
def test_the_new_words_are_free_as_names(totals, word):
    chain = "horizon 1 year\ntiming start\n"
    models = [
        f"payoff n discount {word}\nparam {word} = 2\n{chain}start A\nstate A absorbing\n    upfront n = {word}",
        f"payoff n discount {word} yearly\nlet {word} = 2\n{chain}start A\nstate A absorbing\n    n = {word}",
        f"payoff {word}\n{chain}start A\nstate A absorbing\n    {word} = 1\n    upfront {word} = 1",
        f"payoff n\n{chain}start {word}\nstate {word}\n    n = 2\n    -> {word}",
        f"payoff n\nstrategy S\n    {word}: 1\n        n = 2",
        f"payoff n\nstrategy S\n    n = 2\n    {word} at rate 1\n    other: #",
        f"payoff n\ntable {word}\n    key {word}\n    1 2\nstrategy S\n    n = {word}.{word}[1]",
    ]
    assert [sum(totals(model).values()) for model in models] == [2] * len(models)


ENDING = {  # each with a formula that has no value past the horizon `n`
    "jumps": "start A\nstate A\n    cost = sqrt(n - _stage)\n    upfront cost = 1 / (n - _stage)\n"
    "    -> B: 0.1 / (n - _stage)\n    -> A: #\n    inflow 1 / (n - _stage)\n    initial cost = 3\nstate B absorbing",
    "shares": "state A\n    share sqrt(1 - _stage / n)\n    cost = 1\n    exit cost = 1 / (n - _stage)\n"
    "state B absorbing\n    share #\n    entry cost = 2",
}


@pytest.mark.parametrize("timing", ["end", "half_cycle", "simpson", "weights sqrt(n - _stage)"])
@pytest.mark.parametrize("states", ENDING)
def test_many_horizons_in_one_batch_each_end_at_their_own(totals, states, timing):
    text = "payoff cost discount sqrt(n - _stage) / 50 chained\nmaximize cost\nparam n = 5\nhorizon n years\n"
    text += f"moves at end\ntiming {timing}\n{ENDING[states]}"
    program, lengths = sojourn.loads(text)._checked.program, [2, 9, 3, 2.5, 8, 5, 4]
    result = run_batch(program, program.inputs.batch([{0: length} for length in lengths]))
    assert result.violations.invalid.tolist() == [length == 2.5 for length in lengths]
    for length, total in zip(lengths, result.totals[0, 0], strict=True):
        assert length == 2.5 or total == close(totals(text, set={"n": length})["cost"])


def test_shares_and_rates_that_read_cumulative_are_read_at_the_right_stage(totals, faults):
    text = SHARES.replace("alive * kept ^ _stage", "kept ^ cumulative(1)")
    assert totals(text) == close(totals(SHARES))
    rising = text.replace("cumulative(1)", "cumulative(if(_stage == 1, -0.5, 1))")
    assert any("At stage 2 (2 years), the share of `Ill` rises" in fault.message for fault in faults(rising))
    paid = by_cycle(text.replace("10%", "cumulative(0.1)"))
    assert paid == close([206 * 0.5**t / (1 + 0.1 * t) ** t for t in (1, 2, 3)])


@pytest.mark.parametrize("timing", ["end", "within_cycle"])
def test_simulated_people_pay_up_to_their_own_horizon(timing):
    model = f"""
payoff cost discount 10%
track doses = 0
horizon until doses == 3
timing {timing}
moves at end
start A
state A
    upfront cost.drug = 100 + doses
    set doses = doses + 1
    exit cost.scan = doses
    -> B: doses == 2
    -> A: #
state B
    set doses = 3
    -> B
"""
    (row,) = sojourn.loads(model).simulate(10, workers=1).to_dict()["results"]
    assert row["parts"]["cost"] == close({"drug": 100 + 101 / 1.1, "scan": 2 / 1.1**2, "other": 0})


HISTORY = """
cycle 1 month
horizon 2 years
timing half_cycle
moves at end
payoff cost discount 5%
param hazard = 0.3
start Ill
state Ill
    -> Dead at rate hazard
    -> Ill: #
state Dead absorbing
    entry cost = 900
"""


def test_a_policy_model_and_its_calibration_share_one_history(here):
    """`moves at end` gives what discounting each death by one more cycle would, and no target reads discounting."""
    (here / "history.sjn").write_text(HISTORY)
    (here / "policy.sjn").write_text('use "history.sjn"\noverride horizon about 10.01 years')
    deaths = [exp(-0.3 * t / 12) - exp(-0.3 * (t + 1) / 12) for t in range(120)]
    cost = sum(900 * dying / 1.05 ** ((t + 1) / 12) for t, dying in enumerate(deaths))
    assert sojourn.load("policy.sjn").run().to_dict()["results"][0]["payoffs"] == close({"cost": cost})
    fitted = 'use "history.sjn"\noverride param hazard ~ uniform(0.05, 0.6)\ncalibrate hazard\nmeasure spent = cost\n'
    (here / "fit.sjn").write_text(f"{fitted}target spent = {900 * deaths[5]} where _stage == 5 ~ normal(sd=0.01)")
    assert sojourn.load("fit.sjn").calibrate(workers=1).to_dict()["best"]["hazard"] == pytest.approx(0.3, abs=1e-4)
