"""On random models, the engine gives what plain loops give."""

import re
from collections import Counter
from functools import cache
from itertools import chain

import numpy as np
import pytest
from naive import Naive, Population
from random_models import TIMINGS, random_model

import sojourn

SEEDS = range(40)
SAMPLES = [(seed, False) for seed in SEEDS] + [(seed, True) for seed in range(16)]  # with trackers or not


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-9)


class Sample:
    def __init__(self, seed, trackers):
        self.outline, self.text = random_model(seed, trackers=trackers)
        scenario = next(iter(self.outline.scenarios), None)
        self.model, self.naive = sojourn.loads(self.text, scenario=scenario), Naive(self.outline, scenario)
        subgroups = self.outline.subgroups or [None]
        self.arms = {(g, s): self.naive.arm(g, s) for g in subgroups for s in self.outline.strategies}
        self.run = self.model.run(by_state=True).to_dict()
        entered = any(arm.populations for arm in self.arms.values())
        self.traces = self.model.trace().to_dict()["traces"] if entered else []

    def of(self, arm, rows):
        return [row for row in rows if (row["subgroup"], row["strategy"]) == arm]

    def populations(self, arm):
        """The naive populations, added up as traces are: by chain, number of cycles and cycle length."""
        merged = {}
        for part in self.arms[arm].populations:
            series = (part.counts, part.events, part.joined)
            blank = Population(part.chain, part.cycle, *([Counter() for _ in each] for each in series))
            whole = merged.setdefault((part.chain, len(part.counts), round(float(part.cycle), 12)), blank)
            for total, addition in zip(chain(whole.counts, whole.events, whole.joined), chain(*series), strict=True):
                total.update(addition)
        return merged

    def traced(self, arm):
        """Each of the arm's traces, with the naive population that it should show."""
        traces, populations = self.of(arm, self.traces), self.populations(arm)
        keys = [(trace["chain"], len(trace["counts"]), round(trace["cycle_length"], 12)) for trace in traces]
        assert Counter(keys) == Counter(list(populations))
        return [(trace, populations[key]) for trace, key in zip(traces, keys, strict=True)]


sample_of = cache(Sample)


@pytest.fixture(params=SAMPLES, ids=str)
def sample(request):
    return sample_of(*request.param)


def test_the_samples_cover_the_language():
    text = "".join(random_model(seed)[1] for seed in SEEDS)
    words = ["markov B", "option", "at rate", "normalize", "horizon until", "count(Dead) >", "tunnels", "per year"]
    words += ["entry", "initial", "final", "scenario", "weight ", "averted", "-> outer(", "-> onward(", "* blend("]
    words += [f"timing {timing}" for timing in TIMINGS]
    assert [word for word in words if word not in text] == []


def test_the_samples_with_trackers_cover_their_uses():
    text = "".join(random_model(seed, trackers=True)[1] for seed, trackers in SAMPLES if trackers)
    patterns = [rf"^ *{word}.*\n +set " for word in ("strategy", "start", "subtree", "option", "->", r"b\d", "state S")]
    patterns += [r"absorbing\n +set ", r"set .*\n +set ", r"set .*_tunnel", r"set .*\bn$", "in -", "inflow", "markov"]
    patterns += [rf"{word} .*\bt\d" for word in ("entry", "initial", "final", "at rate", "let")] + [r"\[t\d"]
    patterns += ["horizon until", r"count\(S1\) /", *(f"timing {timing}" for timing in TIMINGS)]
    assert [pattern for pattern in patterns if not re.search(pattern, text, re.MULTILINE)] == []


def test_totals(sample):
    assert [(row["subgroup"], row["strategy"]) for row in sample.run["results"]] == list(sample.arms)
    for row, arm in zip(sample.run["results"], sample.arms.values(), strict=True):
        assert row["payoffs"] == close({payoff: arm.total(payoff) for payoff in sample.outline.payoffs})


def test_pooled_totals_are_the_weighted_sum(sample):
    weighted = [name for name, subgroup in sample.outline.subgroups.items() if subgroup.weight]
    pooled = sample.run.get("pooled") or []
    assert [row["strategy"] for row in pooled] == list(sample.outline.strategies) * bool(weighted)
    for row in pooled:
        for payoff, total in row["payoffs"].items():
            parts = [sample.naive.weight(name) * sample.arms[name, row["strategy"]].total(payoff) for name in weighted]
            assert total == close(sum(parts))


def test_totals_by_state(sample):
    for key, arm in sample.arms.items():
        expected = Counter({(None, None, payoff): amount for payoff, amount in arm.in_tree.items()})
        for population in arm.populations:
            expected.update({(population.chain, *place): amount for place, amount in population.by_state.items()})
        rows = sample.of(key, sample.run["by_state"])
        found = {(row["chain"], row["state"], name): total for row in rows for name, total in row["payoffs"].items()}
        assert found == close({place: expected[place] for place in found})
        for payoff, total in sample.of(key, sample.run["results"])[0]["payoffs"].items():
            assert sum(row["payoffs"][payoff] for row in rows) == close(total)


def test_head_counts_agree_and_the_cohort_is_conserved(sample):
    for arm in sample.arms:
        for trace, population in sample.traced(arm):
            expected = [[counts[state] for state in trace["states"]] for counts in population.counts]
            assert np.array(trace["counts"]) == close(np.array(expected))
            people = np.cumsum([sum(expected[0]), *(joined.total() for joined in population.joined)])
            assert [sum(counts) for counts in trace["counts"]] == close(list(people))


def test_measures(sample):
    for arm in sample.arms:
        for trace, population in sample.traced(arm):
            stages = range(len(population.events))
            for name, (amount, over) in sample.outline.measures.items():
                amounts = np.array([sample.naive.measure(amount, population, stage) for stage in stages])
                overs = np.array([sample.naive.measure(over or "1", population, stage) for stage in stages])
                assert trace["measures"][name] == close(list(amounts / overs))
                assert trace["overall"][name] == close(amounts.sum() / (overs.sum() if over else 1))


def test_the_payoffs_of_the_traces_add_up_to_the_totals(sample):
    for key, arm in sample.arms.items():
        traces = sample.of(key, sample.traces)
        assert bool(traces) == bool(arm.populations)
        for payoff in sample.outline.payoffs if traces else ():
            assert sum(sum(trace["payoffs"][payoff]) for trace in traces) == close(arm.total(payoff))


def matrices_compared(sample):
    compared = 0
    for trace, population in [pair for arm in sample.arms for pair in sample.traced(arm)]:
        where = {key: trace[key] for key in ("strategy", "subgroup", "chain")}
        # Arrivals with other definitions have other matrices, and a trace shows only their sum.
        if len(sample.model.matrix(**where).to_dict()["matrices"]) == 1:
            counts, matrices = np.array(trace["counts"]), sample.model.matrices(**where)
            moved = np.einsum("tf,tfs->ts", counts[:-1], np.where(counts[:-1, :, None] != 0, matrices, 0))
            joined = [[joined[state] for state in trace["states"]] for joined in population.joined]
            assert moved + joined == close(counts[1:])
            compared += 1
    return compared


@pytest.mark.parametrize(("trackers", "least"), [(False, 20), (True, 10)])
def test_the_matrices_reproduce_the_trace(trackers, least):
    assert sum(matrices_compared(sample_of(*key)) for key in SAMPLES if key[1] == trackers) >= least
