"""The compiled core and numpy give the same totals, histories, invalid sets and lives."""

import random
from collections import Counter
from itertools import compress

import numpy as np
import pytest
from naive_curves import TABLES, random_curve
from parted_models import parted_model
from random_models import random_individuals, random_model, random_moves
from timed_models import timed_model

import sojourn
from sojourn.runtime.engines.api import SimulationRun, Violations, run_batch
from sojourn.runtime.engines.cohort import chain
from sojourn.runtime.engines.microsimulation import arm
from sojourn.runtime.passes.plans import FULL_HISTORY, OutputRequest

KINDS = {
    "plain": random_model,
    "trackers": lambda seed: random_model(seed, trackers=True),
    "timed": lambda seed: timed_model(seed, "jumps"),
    "shares": lambda seed: timed_model(seed, "shares"),
    "parts": lambda seed: parted_model(seed, ("jumps", "shares", "trackers")[seed % 3]),
}


@pytest.fixture
def on_both(monkeypatch):
    """Gives what a function returns on numpy and in the core. Its `used` counts what the latter left to numpy."""
    used, follow, run = Counter(), chain.follow_in_numpy, arm.CompiledWalk.run
    monkeypatch.setattr(
        chain, "follow_in_numpy", lambda group: used.update(["numpy"] * (group.plan.layout.size > 0)) or follow(group)
    )
    monkeypatch.setattr(arm.CompiledWalk, "run", lambda *arguments: used.update(["walks"]) or run(*arguments))

    def both(function):
        results = []
        for engine in ("numpy", "compiled"):
            used.clear()
            monkeypatch.setenv("SOJOURN_ENGINE", engine)
            results.append(function())
        monkeypatch.setenv("SOJOURN_ENGINE", "numpy")
        return results

    monkeypatch.setenv("SOJOURN_ENGINE", "numpy")
    both.used = used
    return both


def batch_of(program, sets):
    def index(name):
        param, row = (f"{name[0]}.{name[1]}", name[2]) if isinstance(name, tuple) else (name, 0)
        return program.inputs.params[param][row]

    return program.inputs.batch([{index(name): x for name, x in moves.items()} for moves in sets])


def failing_sets(result):
    return {place: violation.failing.tolist() for place, violation in result.violations.by_place.items()}


def assert_agree(expected, found):
    assert failing_sets(found) == failing_sets(expected)
    valid = ~expected.violations.invalid
    assert_close(found.accounts[..., valid], expected.accounts[..., valid])
    for one, other in zip(expected.arm_histories, found.arm_histories, strict=True):
        for a, b in zip(one.histories, other.histories, strict=True):
            for series in ("counts", "paid", "amounts"):
                assert_close(getattr(b, series)[..., valid], getattr(a, series)[..., valid])


def assert_close(found, expected):
    np.testing.assert_allclose(
        found, expected, rtol=1e-10, atol=1e-13 * np.abs(expected).max(initial=0), equal_nan=False
    )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", KINDS)
def test_random_cohorts(on_both, kind, seed):
    outline, text = KINDS[kind](seed)
    program, chooser = sojourn.loads(text)._checked.program, random.Random(seed)
    sets = [random_moves(outline, chooser, wild=True) for _ in range(70)]
    request = [None, None, FULL_HISTORY, OutputRequest(((0,), (0, 1)), frozenset([0]))][seed % 4]
    assert_agree(*on_both(lambda: run_batch(program, batch_of(program, sets), request=request, with_examples=False)))
    assert not on_both.used["numpy"]


CURVES = f"""
cycle 6 months
{TABLES}
horizon 12 years
timing half_cycle
payoff cost discount 3%
param k = 1 range 0.5 .. 2
param years = 2 range 1 .. 4
let own = hazard_ratio(CURVE, k * effect)
let alive = at_least(waning(own, weibull(shape=1.2, scale=6 * k), start=years, end=2 * years), exponential(0.01))
markov Shares
    start Well
    state Well
        share survival(alive) * survival(own)
        cost = 10 * k + cumulative(k / (1 + _time))
        exit cost = 7
    state Ill
        share survival(alive) * (1 - survival(own))
    state Gone absorbing
        share #
        entry cost = 100 * effect
markov Jumps
    start Alive
    state Alive
        cost = _tunnel * k
        -> Dead at curve alive
        -> Dead at curve own since entry
        -> Alive: #
    state Dead absorbing
strategy S
    for effect in 0.5, 0.7, 1.3
    -> Shares: 0.5
    -> Jumps: #
"""


@pytest.mark.parametrize("seed", range(8))
def test_random_curves(on_both, seed):
    curve = random_curve(random.Random(seed), 0.5, 1 + seed % 2, with_life_table=False)
    program = sojourn.loads(CURVES.replace("CURVE", curve.text))._checked.program
    sets = [{"k": k, "years": years} for k in (-1, 0.5, 1.1, 2) for years in (1, 2.3, 4)]
    assert_agree(*on_both(lambda: run_batch(program, batch_of(program, sets), with_examples=False)))
    assert not on_both.used["numpy"]


POLICIES = """
cohort 1000
horizon last - 30 + extra years
timing within_cycle
payoff cost discount rate
payoff cases
param rate = 0.03
param extra = 5
param onset = 0.02
param spread = 0.001
track wait = 0 in 0 .. 2
let age = 30 + _stage
let due = first <= age <= last and mod(age - first, gap) == 0
start Well
state Well
    upfront cost = price * (_stage == 0)
    inflow 3 * due
    tested: if(wait == 0, 0.7 * due, wait == 1)
        cost = price
        -> Well
            set wait = 2
    untested: #
        set wait = wait - 1
        -> Ill: onset * age / 50 + spread * count(Ill) / 100
            cases = 1
        -> Well: #
state Ill
    tunnels 3
    cost = 100 * _tunnel * (1 + onset * _time)
    -> Dead: 0.2
    -> Ill: #
state Dead absorbing
strategy Screen
    for first in 31, 34, 37
    for last in 38, 42
    for gap in 1, 2, 3
    for price in 20, 35
"""


@pytest.mark.parametrize("extras", [[5], [3, 5], range(8)], ids=["one horizon", "two", "many"])
@pytest.mark.parametrize("request_", [None, FULL_HISTORY], ids=["totals", "histories"])
def test_alike_strategies_give_together_what_each_gives_alone(on_both, extras, request_):
    program = sojourn.loads(POLICIES)._checked.program
    sets = [{"extra": n, "onset": p, "rate": p / 2} for n in extras for p in (0.01, 0.1, 1.1)]
    expected, found = on_both(
        lambda: run_batch(program, batch_of(program, sets), request=request_, with_examples=False)
    )
    assert_agree(expected, found)
    assert not on_both.used["numpy"]
    valid = ~found.violations.invalid
    assert 0 < valid.sum() < len(sets)
    side_by_side = run_batch(program, batch_of(program, list(compress(sets, valid))), request=request_)
    assert_close(side_by_side.accounts, found.accounts[..., valid])
    for index in range(0, len(program.arms), 5):
        alone = run_batch(program, batch_of(program, sets), arms=[program.arms[index]])
        assert_close(found.accounts[index][:, valid], alone.accounts[0][:, valid])


def test_invalid_draws_are_worded_alike(on_both):
    model = sojourn.loads(POLICIES.replace("onset = 0.02", "onset = 0.7 ~ normal(sd=0.2)"))
    expected, found = on_both(lambda: model.psa(300, invalid="drop", workers=1).to_dict()["diagnostics"])
    assert found == expected
    assert any("The first is draw" in diagnostic["message"] for diagnostic in found)


def lives(program, sets, people):
    evaluator = batch_of(program, sets)
    run, violations = (
        SimulationRun(program, program.arms, (None,) * len(program.arms), 5),
        Violations.for_batch(evaluator),
    )
    variables = list(run.variables(evaluator, range(1, len(sets) + 1), range(people), violations))
    return variables, {
        place: (each.failing.tolist(), each.context.stage) for place, each in violations.by_place.items()
    }


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    "generate", [random_individuals, lambda seed: parted_model(seed, "people")], ids=["plain", "parts"]
)
def test_each_person_has_the_same_life(on_both, generate, seed):
    outline, text = generate(seed)
    program, chooser = sojourn.loads(text)._checked.program, random.Random(seed)
    sets = [random_moves(outline, chooser, wild=seed % 4 == 3) for _ in range(1 + seed % 2 * 4)]
    (expected, faults), (found, same_faults) = on_both(lambda: lives(program, sets, 1100))
    assert same_faults == faults
    assert on_both.used["walks"]
    for one, other in zip(expected, found, strict=True):
        np.testing.assert_allclose(other, one, rtol=1e-13, atol=1e-13, equal_nan=bool(faults))


UNTRACEABLE = f"""
{TABLES}
horizon 10 years
timing end
payoff cost
param shape = 2
trait frailty ~ uniform(0.5, 2)
start Well
state Well
    cost = 1
    -> Ill at curve gamma(shape=shape, rate=0.3) since entry
    -> Well: #
state Ill
    cost = 10
    -> Dead at curve gamma(shape=shape, rate=frailty)
    -> Ill: #
state Dead absorbing
"""


def test_a_state_whose_formula_cannot_be_traced_is_left_to_numpy(on_both):
    program = sojourn.loads(UNTRACEABLE)._checked.program
    ([expected], _), ([found], faults) = on_both(lambda: lives(program, [{"shape": 2}, {"shape": 3}], 500))
    assert found.tolist() == expected.tolist()
    assert on_both.used["walks"] > 10 and not faults


def test_examples_where_the_horizons_differ(on_both):
    text = """
horizon until count(Well) < 0.5 or _time >= 60
timing start
payoff cost
param risk = 0.05 range 0.02 .. 0.2
param ratio = 1 range 0.5 .. 2
start Well
state Well
    cost = 1
    -> Dead at rate risk
    -> Lost at rate ratio / 100
    -> Well: #
state Lost absorbing
state Dead absorbing
"""
    program = sojourn.loads(text)._checked.program
    sets = [{"risk": 0.02, "ratio": -1}, {"risk": 0.2, "ratio": -2}, *({"risk": n / 100} for n in range(3, 9))]
    results = on_both(lambda: run_batch(program, batch_of(program, sets)).violations.by_place)
    expected, found = ({place: each.set_index for place, each in result.items()} for result in results)
    assert expected
    assert found == expected
