"""Curves where survival reaches 0, where tables end, and where scope decides which curve is meant."""

import math

import pytest
from scipy import integrate

import sojourn

CLOSED = "table life\n    age  qx\n    97   0.3\n    98   0.4\n    99   1\n"
DYING = "start Alive\nstate Alive\n    v = 1\n    -> Dead at curve {}\n    -> Alive: #\nstate Dead absorbing\n"
SHARES = "state Alive\n    v = 1\n    share survival({})\nstate Dead absorbing\n    share #\n"


@pytest.fixture
def value(totals):
    return lambda formula, head="": totals(f"payoff v\n{head}\nstrategy S\n    v = {formula}\n")["v"]


@pytest.mark.parametrize("states", [DYING, SHARES])
@pytest.mark.parametrize(
    ("curve", "power"),
    [("c", 1), ("hazard_ratio(c, 0.01)", 0.01), ("at_least(exponential(rate=0.01), c)", 1), ("mixture(0.5, c, c)", 1),
     ("joined(c, c, at=3)", 1), ("waning(c, c, start=1, end=4)", 1), ("competing(c, c)", 2)],
)  # fmt: skip
def test_everyone_dies_in_the_first_cycle_at_a_qx_of_1_and_the_table_may_end_there(totals, states, curve, power):
    head = f"cycle 1 month\nhorizon 6 years\ntiming start\npayoff v\n{CLOSED}let c = life_table(life.qx, 97)\n"
    alive = [0.7 ** min(month / 12, 1) * 0.6 ** max(month / 12 - 1, 0) for month in range(25)]
    assert totals(head + states.format(curve))["v"] == pytest.approx(sum(share**power for share in alive), rel=1e-12)


def test_a_certain_death_takes_everyone_from_its_siblings(totals):
    states = DYING.format("life_table(life.qx, 99)\n    -> Dead at rate 5\n        other = 1")
    found = totals(f"horizon 3 years\ntiming start\npayoff v\npayoff other\n{CLOSED}{states}")
    assert found == {"v": 1, "other": pytest.approx(0, abs=1e-100)}


@pytest.mark.parametrize(
    "curve",
    ["gompertz(shape=40, rate=1)", "weibull(shape=400, scale=0.5)", "gamma(shape=2, rate=900)",
     "lognormal(meanlog=-9, sdlog=0.01)", "gengamma(mu=-3, sigma=0.01, Q=2)", "gengamma(mu=-9, sigma=0.001, Q=-0.5)"],
)  # fmt: skip
def test_those_who_arrive_after_a_curve_has_underflowed_die_within_a_cycle(totals, curve):
    well = "start Well\nstate Well\n    -> Alive: 0.1\n    -> Well: #\n"
    states = DYING.format(curve).replace("start Alive\n", well)
    assert totals(f"horizon 30 years\ntiming start\npayoff v\n{states}")["v"] == pytest.approx(1 - 0.9**29, rel=1e-12)


@pytest.mark.parametrize("states", [DYING, SHARES])
@pytest.mark.parametrize("curve", ["life_table(life.qx, 60)", 'steps(km.alive, unit="months")'])
def test_a_table_need_only_reach_the_horizon(totals, states, curve):
    tables = (
        "table life\n    age  qx\n    60  0.2\n    61  0.5\ntable km\n    months  alive\n    12  0.8\n    24  0.4\n"
    )
    head = f"cycle 1 month\nhorizon 2 years\ntiming end\npayoff v\n{tables}"
    trace = sojourn.loads(head + states.format(curve)).trace().to_dict()["traces"][0]["counts"]
    assert [trace[12][0], trace[24][0]] == pytest.approx([0.8, 0.4], rel=1e-12)


def test_an_interpolated_life_table_is_integrated_exactly(value):
    table = "table life interpolate\n    age  qx\n    60  0.1\n    70  0.1\n    80  0.9\n    82  1\n"

    def rate(age):
        return -math.log1p(-(0.1 if age < 70 else 0.1 + 0.08 * (age - 70) if age < 80 else 0.9 + 0.05 * (age - 80)))

    expected = sum(integrate.quad(rate, *ages)[0] for ages in ((63.5, 70), (70, 80), (80, 82)))
    assert value("cumulative_hazard(life_table(life.qx, 63.5), 18.5)", table) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("keys", "others"), [("age, year, sex", '2020, "f"'), ("sex, year, age", '"f", 2020')])
def test_a_life_table_takes_its_other_keys_in_their_order(value, keys, others):
    rows = [(age, year, sex) for age in (60, 61, 62) for year in (2010, 2020) for sex in "fm"]
    qx = {row: 0.01 * number for number, row in enumerate(rows, 1)}
    table = f"table life key {keys}\n    age  year  sex  qx\n"
    table += "".join(f"    {age}  {year}  {sex}  {q}\n" for (age, year, sex), q in qx.items())
    expected = (1 - qx[60, 2020, "f"]) ** 0.5 * (1 - qx[61, 2020, "f"]) * (1 - qx[62, 2020, "f"]) ** 0.25
    assert value(f"survival(life_table(life.qx, 60.5, {others}), 1.75)", table) == pytest.approx(expected, rel=1e-12)


def test_a_life_table_may_have_empty_cells_at_ages_that_are_not_read(value):
    table = "table life\n    age  qx\n    0-59  -\n    60-69  0.1\n    70+  -\n"
    assert value("survival(life_table(life.qx, 60), 10)", table) == pytest.approx(0.9**10)


ARMS = """table km key arm, years
    arm  years  alive
    a    1      0.5
    a    2      0
    b    0      1
    b    1      0.8
    b    4      0.5
"""


def test_each_arms_steps_have_their_own_first_and_last_row(value, faults):
    times = (0.99, 1, 1.99, 2, 9)
    assert [value(f'survival(steps(km.alive, "a"), {t})', ARMS) for t in times] == [1, 0.5, 0.5, 0, 0]
    assert value('median(steps(km.alive, "b"))', ARMS) == 4
    assert value('restricted_mean(steps(km.alive, "b"), 4)', ARMS) == pytest.approx(1 + 3 * 0.8, rel=1e-12)
    (fault,) = faults(f'payoff v\n{ARMS}strategy S\n    v = survival(steps(km.alive, "b"), 4.5)\n')
    assert "they end at 4" in fault.message


def test_steps_may_be_given_by_their_corners_or_joined_by_lines(value):
    corners = "table km\n    t  alive\n    0  1\n    2  1\n    2  0.6\n    3  0.6\n"
    assert [value(f"survival(steps(km.alive), {t})", corners) for t in (1.9, 2, 3)] == pytest.approx([1, 0.6, 0.6])
    lines = "table km interpolate\n    t  alive\n    0  1\n    2  0.6\n"
    assert value("restricted_mean(steps(km.alive), 2)", lines) == pytest.approx(1.6)


def test_a_curve_is_not_read_past_its_join_or_its_waning(value):
    head = (
        "table km\n    t  alive\n    1  0.8\n    2  0.6\nlet trial = steps(km.alive)\nlet fit = exponential(rate=0.3)"
    )
    assert value("survival(joined(trial, fit, at=2), 5)", head) == pytest.approx(0.6 * math.exp(-0.9))
    assert value("hazard(joined(trial, fit, at=2), 5)", head) == pytest.approx(0.3)
    assert value("survival(waning(trial, fit, start=2, end=2), 5)", head) == pytest.approx(0.6 * math.exp(-0.9))


def test_before_time_0_everyone_is_alive_and_nothing_happens(value):
    readings = [f"{name}(exponential(rate=1), -1)" for name in ("survival", "hazard", "restricted_mean")]
    assert list(map(value, readings)) == [1, 0, 0]


FLOORED = "let c = at_least(weibull(shape=2, scale=1), exponential(rate=1))\n"  # the hazards cross at half a year


def test_a_floor_follows_the_cycle_of_whatever_reads_it():
    text = f"""payoff v\npayoff w\n{FLOORED}param p = survival(c, 1)
outcome in_outcome = survival(c, 1)
subtree Treat(curve)
    let passed = curve
    -> Fine
markov Fine
    cycle 6 months
    horizon 1 year
    timing start
    start A
    state A absorbing
        final v = survival(passed)
strategy S
    w = p
    -> Treat(c)
"""
    (result,) = sojourn.loads(text).run().to_dict()["results"]
    assert result["payoffs"] == pytest.approx({"v": math.exp(-0.5 - 0.75), "w": math.exp(-1)})
    assert result["outcomes"]["in_outcome"] == pytest.approx(math.exp(-1))


def test_an_if_on_a_tracker_or_the_clock_chooses_the_hazard_of_each_cycle(totals):
    head = "horizon 4 years\ntiming end\npayoff v\ntrack older = 0 in 0 .. 1\nlet a = exponential(rate=0.1)\n"
    expected = sum(math.exp(-0.1 - 0.5 * later) for later in range(4))
    for curve in (
        "if(older, exponential(rate=0.5), a)",
        "hazard_ratio(a, 1 + 4 * older)",
        "if(_stage, time_ratio(a, 0.2), a)",
    ):
        states = DYING.format(curve).replace("-> Alive: #", "-> Alive: #\n        set older = 1")
        assert totals(head + states)["v"] == pytest.approx(expected)


def test_a_model_keeps_its_own_names(totals):
    head = "horizon 2 years\ntiming end\npayoff v\nlet survival(t) = 0.5 ^ t\nlet hazard = 0.1\nlet curve = 2\n"
    head += "let since = exponential(rate=hazard)\nlet median = hazard(since, 1)\n"
    states = DYING.format("since since entry\n    -> Dead at rate curve * median * survival(1)")
    assert totals(head + states)["v"] == pytest.approx(math.exp(-0.2) + math.exp(-0.4))


def test_a_trait_that_levels_off_never_comes():
    text = "payoff never\ntrait t ~ {}\nstrategy S\n    never = t == 1e9\n"
    for curve, share in [
        ("gompertz(shape=-0.5, rate=0.25)", math.exp(-0.5)),
        ('gompertz(shape=-0.5, rate=0.25, unit="days")', math.exp(-0.5)),
        ("cured(0.3, weibull(shape=2, scale=1))", 0.3),
        ("waning(exponential(rate=1), exponential(rate=0), start=1, end=1)", math.exp(-1)),
    ]:
        (result,) = sojourn.loads(text.format(curve)).simulate(people=5000).to_dict()["results"]
        assert abs(result["payoffs"]["never"] - share) < 4 * result["se"]["never"]


def test_a_trait_draws_the_same_from_a_distribution_and_from_its_curve():
    text = "payoff v\nlet c = weibull(shape=2, scale=3)\ntrait t ~ {}\nstrategy S\n    v = t + 0 * median(c)\n"
    drawn = ["weibull(shape=2, scale=3)", "c", 'weibull(shape=2, scale=36, unit="months")', "joined(c, c, at=1)"]
    means = [sojourn.loads(text.format(each)).simulate(people=500).to_dict()["results"][0] for each in drawn]
    assert [mean["payoffs"]["v"] for mean in means] == pytest.approx([means[0]["payoffs"]["v"]] * 4, rel=1e-12)


def test_simulated_people_read_their_own_age_in_their_own_draw_of_a_life_table():
    text = """payoff by_curve\npayoff by_hand
table life\n    age  qx\n    60-69  0.1\n    70+  0.3
param life.qx ~ beta(cv=0.3)
trait age ~ uniform(62, 68)
strategy S
    by_curve = restricted_mean(life_table(life.qx, age), 1) + survival(at_least(none, life_table(life.qx, age)), 10)
    by_hand = young / -ln(1 - young) + (1 - young) ^ (70 - age) * (1 - life.qx[70]) ^ (age - 60)
let young = life.qx[60]
let none = exponential(rate=0)
"""
    (result,) = sojourn.loads(text).psa(draws=7, people=50).to_dict()["results"]
    assert result["mean"]["by_curve"] == pytest.approx(result["mean"]["by_hand"], rel=1e-10)


@pytest.mark.parametrize("states", [DYING, SHARES])
def test_a_join_may_cut_a_cycle_of_a_floored_curve(totals, states):
    head = f"horizon 3 years\ntiming end\npayoff v\n{FLOORED}"  # its hazards in the three years are 1, 3 and 5
    found = totals(head + states.format("joined(c, hazard_ratio(c, 0.1), at=1.25)"))["v"]
    assert found == pytest.approx(math.exp(-1) + math.exp(-1.975) + math.exp(-2.475), rel=1e-12)
