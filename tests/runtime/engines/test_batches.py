"""A batch of parameter sets gives what its members give alone."""

import json
import pickle
import random
import subprocess
import sys

import numpy as np
import pytest
from naive import Naive
from naive_formulas import InvalidError
from random_models import random_model, random_moves

import sojourn
from sojourn.runtime.engines.api import run_batch


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9, equal_nan=False)


def run(model, sets):
    """Each set moves params by name, and cells by (table, column, row)."""
    program = model._checked.program

    def index(name):
        param, row = (f"{name[0]}.{name[1]}", name[2]) if isinstance(name, tuple) else (name, 0)
        return program.inputs.params[param][row]

    return run_batch(program, program.inputs.batch([{index(name): x for name, x in moves.items()} for moves in sets]))


def totals_of(model):
    return [list(row["payoffs"].values()) for row in model.run().to_dict()["results"]]


def naive_totals(outline, moves):
    """None where the moves make the model invalid."""
    naive = Naive(outline, moved=moves)
    try:
        arms = [naive.arm(group, strategy) for group in outline.subgroups or [None] for strategy in outline.strategies]
    except InvalidError:
        return None
    return [[arm.total(payoff) for payoff in outline.payoffs] for arm in arms]


def sample(seed, size, *, wild=False):
    outline, text = random_model(seed)
    chooser = random.Random(seed)
    return outline, sojourn.loads(text), [random_moves(outline, chooser, wild=wild) for _ in range(size)]


@pytest.mark.parametrize("seed", range(100, 112))
def test_a_batch_equals_its_members_and_the_naive_loop(seed):
    outline, model, sets = sample(seed, 5, wild=True)
    batch = run(model, sets)
    for member, moves in enumerate(sets):
        alone, expected = run(model, [moves]), naive_totals(outline, moves)
        assert batch.violations.invalid[member] == alone.violations.invalid[0] == (expected is None)
        if expected is not None:
            assert_close(batch.totals[..., member], alone.totals[..., 0])
            assert_close(batch.totals[..., member], expected)


@pytest.mark.parametrize("seed", range(200, 206))
def test_a_batch_equals_the_model_with_its_values_set(seed):
    outline, model, sets = sample(seed, 3, wild=True)
    sets = [{name: value for name, value in moves.items() if name in outline.params} for moves in sets]
    batch = run(model, sets)
    for member, moves in enumerate(sets):
        if batch.violations.invalid[member]:
            with pytest.raises(sojourn.ModelError):
                model.set(**moves)
        else:
            assert_close(batch.totals[..., member], totals_of(model.set(**moves)))


@pytest.mark.parametrize("seed", range(300, 306))
def test_a_wide_batch_equals_narrow_ones(seed):
    _, model, sets = sample(seed, 1500, wild=True)
    wide = run(model, sets)
    for members in ([0], [1499], list(range(1, 1500, 50))):
        narrow = run(model, [sets[member] for member in members])
        valid = ~narrow.violations.invalid
        assert wide.violations.invalid[members].tolist() == (~valid).tolist()
        assert_close(wide.totals[..., members][..., valid], narrow.totals[..., valid])


SHAPES = """
payoff cost
maximize cost
param years = 4
param depth = 2
param stay = 0.5
param offer = 0
horizon years years
timing start
state Ill
    tunnels depth
    cost = _tunnel
    -> Ill: stay
    -> Dead: #
state Dead absorbing
strategy Only
    everyone:
        option Wait
            -> Ill
        option Settle
            cost = offer
"""


@pytest.mark.parametrize("copies", [1, 50])
def test_horizons_tunnels_and_options_may_differ_within_a_batch(copies):
    sets = [{"years": n, "depth": d, "offer": o} for n in (0, 1, 2, 5, 30) for d in (1, 3, 100) for o in (0, 2.5)]
    expected = [max(s["offer"], sum(0.5**t * min(t + 1, s["depth"]) for t in range(s["years"]))) for s in sets]
    outcome = run(sojourn.loads(SHAPES), sets * copies)
    assert not outcome.violations.invalid.any()
    assert_close(outcome.totals[0, 0], expected * copies)


@pytest.mark.parametrize(
    "fault", [{"years": 2.5}, {"years": -1}, {"years": 1e6}, {"depth": 0}, {"depth": 1.5}, {"stay": 1.1}], ids=str
)
def test_an_invalid_member_is_flagged_and_spoils_no_other(fault):
    model = sojourn.loads(SHAPES)
    outcome = run(model, [{}, fault, {"years": 2}])
    assert outcome.violations.invalid.tolist() == [False, True, False]
    assert_close(outcome.totals[0, 0, [0, 2]], [2.75, 2])
    with pytest.raises(sojourn.ModelError):
        model.set(**fault)


WORKER = """
import json, pickle, sys
programs = pickle.load(sys.stdin.buffer)
from sojourn.runtime.engines.api import run_batch
totals = [run_batch(program, program.inputs.batch([{}])).totals[..., 0].tolist() for program in programs]
json.dump({"totals": totals, "loaded": sorted({"lark", "sympy", "networkx"} & sys.modules.keys())}, sys.stdout)
"""


def test_a_pickled_program_runs_without_the_libraries_of_the_compiler():
    models = [sojourn.load("li2020_screening"), *(sojourn.loads(random_model(seed)[1]) for seed in range(3))]
    programs = pickle.dumps([model._checked.program for model in models])
    done = subprocess.run([sys.executable, "-c", WORKER], input=programs, capture_output=True, check=True)
    totals = [run(model, [{}]).totals[..., 0].tolist() for model in models]
    assert json.loads(done.stdout) == {"totals": totals, "loaded": []}
