"""On random models with `upfront`, `exit`, `moves at`, `yearly` and `horizon about`, all engines match plain loops."""

import random
import re
from collections import Counter
from functools import cache

import numpy as np
import pytest
from naive import Naive
from office import differing_cells, edited, needs_office, recalculate, results_in, sheets_of
from random_models import TIMINGS
from timed_models import timed_model

import sojourn
from sojourn.runtime.engines.api import run_batch
from sojourn.workbook.worksheets import ALL_PASS

# Small ones, which are quick.
SEEDS = {"jumps": (25, 11, 27, 2, 21, 81), "trackers": (28, 15, 7, 8), "shares": (27, 26, 4, 9, 3, 122)}
SAMPLES = [(seed, kind) for kind, seeds in SEEDS.items() for seed in seeds]
SIMULATED = (15, 21, 7)
EXPORTED = [(11, "jumps"), (9, "shares")]


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-9)


@cache
def sample(seed, kind):
    outline, text = timed_model(seed, kind)
    return outline, sojourn.loads(text)


def naive_arms(outline, **moved):
    naive = Naive(outline, moved=moved)
    return [naive.arm(group, strategy) for group in outline.subgroups or [None] for strategy in outline.strategies]


def naive_totals(outline, **moved):
    return np.array([[arm.total(payoff) for payoff in outline.payoffs] for arm in naive_arms(outline, **moved)])


def test_the_samples_cover_the_lines():
    text = "".join(timed_model(*key)[1] for key in SAMPLES)
    patterns = ["upfront .*_tunnel", r"upfront .*\bt\d", "exit .*_tunnel", r"exit .*\bt\d", r"exit .*count\(", "inflow"]
    patterns += ["moves at middle", "moves at end", "horizon about", "horizon until", "markov", "share #"]
    patterns += [r"_time.* chained yearly|_time.* yearly chained", r"\d% yearly$", *(f"timing {t}" for t in TIMINGS)]
    assert [pattern for pattern in patterns if not re.search(pattern, text, re.MULTILINE)] == []


@pytest.mark.parametrize("key", SAMPLES, ids=str)
def test_totals_by_state_and_by_cycle(key):
    outline, model = sample(*key)
    arms, run = naive_arms(outline), model.run(by_state=True).to_dict()
    traces = model.trace().to_dict()["traces"] if any(arm.populations for arm in arms) else []
    for row, arm in zip(run["results"], arms, strict=True):

        def own(rows, row=row):
            return [each for each in rows if (each["subgroup"], each["strategy"]) == (row["subgroup"], row["strategy"])]

        assert row["payoffs"] == close({payoff: arm.total(payoff) for payoff in outline.payoffs})
        expected = Counter({(None, None, payoff): amount for payoff, amount in arm.in_tree.items()})
        for population in arm.populations:
            expected.update({(population.chain, *place): amount for place, amount in population.by_state.items()})
        found = {(r["chain"], r["state"], name): x for r in own(run["by_state"]) for name, x in r["payoffs"].items()}
        assert found == close({place: expected[place] for place in found})
        for payoff in outline.payoffs if arm.populations else ():
            assert sum(sum(trace["payoffs"][payoff]) for trace in own(traces)) == close(arm.total(payoff))
        if len(arm.populations) == 1:  # a measure reads each cycle's undiscounted amount
            (population,), (trace,) = arm.populations, own(traces)
            stages, formula = range(len(population.events)), outline.measures["seen"][0]
            assert trace["measures"]["seen"] == close([Naive(outline).measure(formula, population, t) for t in stages])


@pytest.mark.parametrize("key", SAMPLES[::2], ids=str)
def test_a_wide_batch(key):
    """It takes the streaming kernel and the epochs, and its horizons differ."""
    (outline, model), chooser = sample(*key), random.Random(0)
    sets = [{"p1": chooser.uniform(0.1, 0.9), "interest": chooser.uniform(0, 0.1)} for _ in range(1500)]
    sets = [moved | {"cycles": 2 + number % 7} for number, moved in enumerate(sets)]
    inputs = model._checked.program.inputs
    batch = inputs.batch([{inputs.params[name][0]: value for name, value in moved.items()} for moved in sets])
    result = run_batch(model._checked.program, batch)
    totals = result.totals
    assert not result.violations.invalid.any()
    for member in (0, 1, 1497):
        assert totals[:, : len(outline.payoffs), member] == close(naive_totals(outline, **sets[member]))


@pytest.mark.parametrize("seed", SIMULATED)
def test_a_simulation(seed):
    outline, model = sample(seed, "people")
    rows = model.simulate(4000, seed, workers=1).to_dict()["results"]
    for row, exact in zip(rows, naive_totals(outline), strict=True):
        for payoff, total in zip(outline.payoffs, exact, strict=True):
            assert row["payoffs"][payoff] == pytest.approx(total, abs=4.5 * row["se"][payoff] + 1e-9 * (1 + abs(total)))


@needs_office
def test_workbooks_recalculate_and_follow_the_discount_rate(here):
    files = []
    for number, key in enumerate(EXPORTED):
        sample(*key)[1].workbook().save(written := here / f"{number}.xlsx")
        files += [edited(written, here / f"same{number}.xlsx", {})]
        files += [edited(written, here / f"moved{number}.xlsx", {"interest": 0.2})]
    done = [sheets_of(file) for file in recalculate(files, here)]
    for number, key in enumerate(EXPORTED):
        outline, (same, moved) = sample(*key)[0], done[2 * number : 2 * number + 2]
        assert differing_cells(sheets_of(here / f"{number}.xlsx"), same)[:5] == []
        for sheets, expected in ((same, naive_totals(outline)), (moved, naive_totals(outline, interest=0.2))):
            assert sheets["Results"][1][0] == ALL_PASS
            assert np.array([row[1:4] for row, _ in results_in(sheets)[: len(expected)]]) == close(expected)
