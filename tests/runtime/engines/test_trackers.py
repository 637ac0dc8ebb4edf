"""Exact trackers give what plain loops give in batches of any width, and what plain states give."""

import random
from collections import Counter

import numpy as np
import pytest
from naive import Naive
from naive_formulas import InvalidError
from random_models import random_model, random_moves

import sojourn
from sojourn.runtime.engines.api import run_batch
from sojourn.runtime.engines.cohort import kernels, transfer


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9, equal_nan=False)


def naive_totals(outline, moves):
    """None where the moves make the model invalid."""
    naive = Naive(outline, moved=moves)
    try:
        arms = [naive.arm(group, strategy) for group in outline.subgroups or [None] for strategy in outline.strategies]
    except InvalidError:
        return None
    return [[arm.total(payoff) for payoff in outline.payoffs] for arm in arms]


def run(model, sets, copies):
    """Each set moves params by name, and cells by (table, column, row)."""
    program = model._checked.program

    def index(name):
        param, row = (f"{name[0]}.{name[1]}", name[2]) if isinstance(name, tuple) else (name, 0)
        return program.inputs.params[param][row]

    sets = [{index(name): x for name, x in moves.items()} for moves in sets]
    return run_batch(program, program.inputs.batch(sets * copies))


def compare_batches(seed):
    outline, text = random_model(seed, trackers=True)
    model, chooser = sojourn.loads(text), random.Random(seed)
    sets = [random_moves(outline, chooser, wild=True) for _ in range(4)]
    expected = [naive_totals(outline, moves) for moves in sets]
    for copies in (1, 600):
        batch = run(model, sets, copies)
        assert batch.violations.invalid.tolist() == [totals is None for totals in expected] * copies
        for member, totals in enumerate(expected):
            if totals is not None:
                assert_close(*np.broadcast_arrays(batch.totals[..., member :: len(sets)], np.array(totals)[..., None]))


@pytest.fixture
def paths(monkeypatch):
    """Counts the ways in which maps with trackers are applied."""
    seen, values = Counter(), transfer.Transfer.values

    def watched(self, window):
        if self.map.layout.expansion and self.map.changing and self.map.outputs == self.map.layout.size:
            kernel = "slices" if kernels.is_wide(self.map, self._evaluator.size) else "gathering"
            seen[kernel, "epochs" if self._epochs else "windows"] += 1
        return values(self, window)

    monkeypatch.setattr(transfer.Transfer, "values", watched)
    return seen


def test_narrow_and_wide_batches_give_what_the_naive_loop_gives(paths, engine):
    for seed in (111, 114, 115, 116, 117, 120, 121):
        compare_batches(seed)
    if engine == "numpy":
        assert set(paths) >= {("gathering", "windows"), ("slices", "windows"), ("slices", "epochs")}


SHARED = """
horizon 12 years
payoff cost discount 3%
payoff qaly discount 5%
compare cost per qaly wtp 1000
param p = 0.2 ~ beta(20, 80)
param q = 0.5 ~ beta(10, 10)
let die = 0.01 + 0.02 * (_stage > 4)
state Dead absorbing
"""
TRACKED = """
track n = 0 in 0 .. 2
track slow = 0 in 0 .. 1                // whether the last recovery took more than a cycle
start Well
state Well
    qaly = 1 - 0.1 * n - 0.05 * slow
    inflow 0.1
    -> Dead: die
    -> Ill: p * (1 + n)
        set n = n + 1
        cost = 10 * n
    -> Well: #
state Ill
    tunnels 2
    entry cost = 100 * n
    cost = 50 * n / _tunnel
    -> Dead: die * n
    -> Well: q
        set slow = _tunnel > 1
    -> Ill: #
strategy New
strategy Old
    set n = 1
"""


def expanded():
    """The same model in plain states."""
    text = "start Well00\nstrategy New\nstrategy Old\n    -> Well10\n"
    for n, slow in [(0, 0), (1, 0), (1, 1), (2, 0), (2, 1)]:
        more = min(n + 1, 2)
        text += f"state Well{n}{slow}\n    qaly = 1 - 0.1 * {n} - 0.05 * {slow}\n" + "    inflow 0.1\n" * (n == 0)
        text += f"    -> Dead: die\n    -> Ill{more}1: p * {1 + n}\n        cost = {110 * more}\n"
        text += f"    -> Well{n}{slow}: #\n"
    for n, tunnel in [(1, 1), (1, 2), (2, 1), (2, 2)]:
        text += f"state Ill{n}{tunnel}\n    cost = {50 * n / tunnel}\n    -> Dead: die * {n}\n"
        text += f"    -> Well{n}{tunnel - 1}: q\n    -> Ill{n}2: #\n"
    return text


@pytest.mark.parametrize("timing", ["start", "end", "half_cycle", "simpson", "within_cycle"])
def test_trackers_give_what_plain_states_give(timing):
    tracked, plain = (sojourn.loads(f"timing {timing}{SHARED}{text}") for text in (TRACKED, expanded()))
    sets = [{"p": p, "q": q} for p in (0, 0.1, 0.3) for q in (0, 0.5, 0.9)]
    for copies in (1, 300):
        found, expected = run(tracked, sets, copies), run(plain, sets, copies)
        assert not found.violations.invalid.any()
        assert_close(found.totals, expected.totals)
    for found, expected in zip(*(model.trace().to_dict()["traces"] for model in (tracked, plain)), strict=True):
        assert found["states"] == ["Dead", "Well", "Ill"]
        belongs = [[part.startswith(state) for state in found["states"]] for part in expected["states"]]
        assert_close(found["counts"], np.array(expected["counts"]) @ np.array(belongs))
        assert_close(list(found["payoffs"].values()), list(expected["payoffs"].values()))
