"""Curves built from curves, in every place that reads one, against their definitions."""

import math
from random import Random

import pytest
from naive_curves import PLAIN, TABLES, random_curve

import sojourn
from sojourn.runtime.engines.api import run_batch

CYCLE = 0.5
HEAD = f"cycle 6 months\n{TABLES}"


def curve_of(seed, **options):
    if seed < len(PLAIN):
        return PLAIN[seed]
    return random_curve(Random(seed), CYCLE, 1 + seed % 3, **options)


def read(totals, formulas, head=HEAD):
    payoffs = "".join(f"payoff v{index}\n" for index in range(len(formulas)))
    lines = "".join(f"    v{index} = {formula}\n" for index, formula in enumerate(formulas))
    return list(totals(f"{head}\n{payoffs}strategy S\n{lines}").values())


@pytest.mark.parametrize("seed", range(60))
def test_readings_outside_a_chain(totals, seed):
    curve, times = curve_of(seed), [0, 0.2, 0.75, 1, 3.33, 9]
    formulas = [f"survival(c, {t})" for t in times] + ["cumulative_hazard(c, 2.6)", "restricted_mean(c, 4.7)"]
    expected = [*map(curve.survival, times), curve.cumulative(2.6), curve.area(4.7, CYCLE)]
    if "steps" not in curve.text:
        formulas += [f"hazard(c, {t})" for t in (0.41, 3.33)]
        expected += [(curve.cumulative(t + 1e-4) - curve.cumulative(t - 1e-4)) / 2e-4 for t in (0.41, 3.33)]
    has_median = curve.survival(30) < 0.5
    *values, median = read(totals, [*formulas, "median(c)" if has_median else "0"], f"{HEAD}let c = {curve.text}")
    assert values[:8] == pytest.approx(expected[:8], rel=1e-9)
    assert values[8:] == pytest.approx(expected[8:], rel=1e-6)
    assert not has_median or curve.survival(median - 1e-7) > 0.5 >= curve.survival(median + 1e-7)


@pytest.mark.parametrize("seed", range(40))
def test_a_jump_at_a_curve_and_a_share_follow_its_survival(totals, seed):
    curve = curve_of(seed)
    head = f"{HEAD}horizon 8 years\ntiming end\npayoff years\nlet c = {curve.text}\n"
    alive = "state Alive\n    years = 1 per year\n"
    jumps = f"start Alive\n{alive}    -> Dead at curve c\n    -> Alive: #\nstate Dead absorbing\n"
    expected = CYCLE * sum(curve.survival(stage * CYCLE) for stage in range(1, 17))
    assert totals(head + jumps)["years"] == pytest.approx(expected, rel=1e-10)
    for share in ("survival(c)", "survival(c, _time)", "survival(c, _stage / 2)"):
        shares = f"{alive}    share {share}\nstate Dead absorbing\n    share #\n"
        assert totals(head + shares)["years"] == pytest.approx(expected, rel=1e-10)


ILLNESS = """horizon 6 years
timing start
payoff years_ill
payoff other_deaths
start Well
state Well
    -> Ill: 0.2
    -> Well: #
state Ill
    years_ill = 1 per year
    -> Dead at curve disease since entry
    -> Dead at curve other
        other_deaths = 1
    -> Ill: #
state Dead absorbing
"""


def follow_illness(disease, other):
    well, ill, years, other_deaths = 1.0, [], 0.0, 0.0
    for stage in range(12):
        years += CYCLE * sum(ill)
        by_other = other.cumulative((stage + 1) * CYCLE) - other.cumulative(stage * CYCLE)
        for passed, people in enumerate(ill):
            total = by_other + disease.cumulative((passed + 1) * CYCLE) - disease.cumulative(passed * CYCLE)
            ill[passed] = people * math.exp(-total)
            other_deaths += (people - ill[passed]) * by_other / total if total else 0
        well, ill = 0.8 * well, [0.2 * well, *ill]
    return {"years_ill": years, "other_deaths": other_deaths}


@pytest.mark.parametrize("seed", range(30))
def test_a_curve_since_entry_competes_with_one_on_the_clock(totals, seed):
    disease, other = curve_of(seed, with_life_table=False), curve_of(seed + 100)
    model = f"{HEAD}let disease = {disease.text}\nlet other = {other.text}\n{ILLNESS}"
    expected = follow_illness(disease, other)
    assert totals(model) == pytest.approx(expected, rel=1e-9, abs=1e-14)
    if seed % 3 == 0:
        (simulated,) = sojourn.loads(model).simulate(people=20_000).to_dict()["results"]
        for name, value in expected.items():
            assert abs(simulated["payoffs"][name] - value) < 4 * simulated["se"][name] + 1e-12


@pytest.mark.parametrize("seed", range(30))
def test_a_trait_is_drawn_from_a_curve(seed):
    curve = curve_of(seed)
    lines = "".join(f"    past_{t} = time > {t}.01\n" for t in (1, 5))
    model = f"{HEAD}let c = {curve.text}\ntrait time ~ c\npayoff past_1\npayoff past_5\nstrategy S\n{lines}"
    (simulated,) = sojourn.loads(model).simulate(people=4000).to_dict()["results"]
    for t in (1, 5):
        alive = curve.survival(t + 0.01)
        assert abs(simulated["payoffs"][f"past_{t}"] - alive) < 4 * math.sqrt(alive * (1 - alive) / 4000) + 1e-3


UNCERTAIN = f"""{HEAD}
horizon 5 years
timing half_cycle
param life.qx ~ beta(cv=0.2)
param age = 58 ~ uniform(52, 64)
param stretch = 1 ~ uniform(0.7, 1.4)
let c = at_least(time_ratio(CURVE, stretch), life_table(life.qx, age))
let d = competing(time_ratio(CURVE, stretch), life_table(life.qx, age))
payoff years
payoff fixed
start Alive
state Alive
    years = survival(c) + survival(c, _time + stretch) + survival(d) + restricted_mean(d, _time)
    initial fixed = median(c) + median(d) + restricted_mean(c, 3 * stretch) + hazard(c, stretch)
    -> Dead at curve mixture(0.4, c, d)
    -> Alive: #
state Dead absorbing
"""


@pytest.mark.parametrize("seed", range(7, 19))
def test_a_batch_of_parameter_sets_gives_what_each_gives_alone(seed):
    program = sojourn.loads(UNCERTAIN.replace("CURVE", curve_of(seed).text))._checked.program
    random = Random(seed)
    sets = [{index: program.inputs.base.inputs[index][0] * random.uniform(0.9, 1.1)
             for index in range(len(program.inputs.inputs))} for _ in range(3)]  # fmt: skip
    together = run_batch(program, program.inputs.batch(sets))
    assert not together.violations.by_place
    for index, values in enumerate(sets):
        alone = run_batch(program, program.inputs.batch([values]))
        assert together.totals[..., index] == pytest.approx(alone.totals[..., 0], rel=1e-11)
