"""On random models, microsimulation misses the exact answer by what its standard errors say: no more, and no less."""

import random
from functools import cache

import numpy as np
import pytest
from naive import Naive
from random_models import random_individuals
from scipy import stats

import sojourn

MODELS = (7, 9, 13, 16, 18, 20, 21, 23, 24, 26, 32, 38, 42)  # small ones, which are quick
SEEDS, PEOPLE = range(8), 4000


@pytest.fixture(autouse=True)
def engine():
    """One is enough here, as `test_same_answers.py` shows that both give the same lives."""


def exact_totals(outline):
    """By subgroup, strategy and payoff. The pooled ones have no subgroup."""
    naive, totals = Naive(outline), {}
    for group in outline.subgroups or [None]:
        for strategy in outline.strategies:
            arm = naive.arm(group, strategy)
            for payoff in outline.payoffs:
                totals[group, strategy, payoff] = total = arm.total(payoff)
                if group and outline.subgroups[group].weight:
                    pooled = totals.get((None, strategy, payoff), 0)
                    totals[None, strategy, payoff] = pooled + naive.weight(group) * total
    return totals


def estimates(simulated, exact):
    """Each figure's kind, its estimate, its standard error and its exact value."""
    for row in simulated["results"] + (simulated.get("pooled") or []):
        for payoff, total in row["payoffs"].items():
            own = exact[row["subgroup"], row["strategy"], payoff]
            yield "total", total, row["se"][payoff], own
            if gain := row["increment"]:
                other = exact[row["subgroup"], gain["against"], payoff]
                yield "increment", gain["payoffs"][payoff], gain["se"][payoff], own - other


@cache
def simulations(number):
    outline, text = random_individuals(number)
    model, exact = sojourn.loads(text), exact_totals(outline)
    # Seeds differ between models, which would otherwise share their people's luck.
    runs = [model.simulate(PEOPLE, 1000 * number + seed, against="Plan0", workers=1).to_dict() for seed in SEEDS]
    return [list(estimates(run, exact)) for run in runs]


def is_noisy(estimate, error):
    return error > 1e-9 * (1 + abs(estimate))


@pytest.mark.parametrize("number", MODELS)
def test_no_figure_is_biased(number):
    """Over all seeds together, which also shows a bias that is small beside one run's error."""
    for figures in zip(*simulations(number), strict=True):
        _, found, errors, exact = zip(*figures, strict=True)
        error = np.sqrt(np.sum(np.square(errors))) / len(errors)
        assert np.mean(found) == pytest.approx(exact[0], abs=4.5 * error + 1e-9 * (1 + abs(exact[0])))


@pytest.mark.parametrize("kind", ["total", "increment"])
def test_the_errors_are_standard_normal(kind):
    """One figure of each run, since those of one run move together."""
    chooser, scores = random.Random(0), []
    for run in (run for number in MODELS for run in simulations(number)):
        noisy = [(found - exact) / error for its, found, error, exact in run if its == kind and is_noisy(found, error)]
        scores += [chooser.choice(noisy)] if noisy else []
    assert len(scores) >= 50
    low, high = stats.chi2.interval(0.999, len(scores))
    assert low < np.sum(np.square(scores)) < high
    assert stats.kstest(scores, "norm").pvalue > 0.001
