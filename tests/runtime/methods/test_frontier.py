"""The frontier against its definition, in exact fractions."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sojourn
from sojourn.runtime.methods.frontier import find_frontier, frontier_distances

# A small grid makes ties, and points on one line, common.
POINTS = st.lists(st.tuples(st.integers(-3, 8), st.integers(-2, 6)), min_size=1, max_size=8)
SEEDED = settings(derandomize=True, deadline=None, database=None)


def status(point, points):
    cost, effect = point
    if any(c <= cost and e >= effect and (c, e) != point for c, e in points):
        return "dominated"
    mixes = [
        low_cost + (high_cost - low_cost) * Fraction(effect - low, high - low)
        for low_cost, low in points
        for high_cost, high in points
        if low < effect < high
    ]
    return "extendedly_dominated" if any(mix < cost for mix in mixes) else "frontier"


def icer(point, points):
    cheaper = [other for other in points if other[0] < point[0] and status(other, points) == "frontier"]
    if status(point, points) != "frontier" or not cheaper:
        return None
    return pytest.approx((point[0] - max(cheaper)[0]) / (point[1] - max(cheaper)[1]), rel=1e-12)


@settings(SEEDED, max_examples=300)
@given(POINTS, st.randoms(use_true_random=False), st.sampled_from([0, 2e-16]))
def test_statuses_and_icers_follow_the_definition_despite_rounding(points, chooser, noise):
    costs, effects = ([x * 0.1 * (1 + noise * chooser.randint(-2, 2)) for x in xs] for xs in zip(*points, strict=True))
    standings = find_frontier(costs, effects)
    assert [standing.status for standing in standings] == [status(point, points) for point in points]
    assert [standing.icer for standing in standings] == [icer(point, points) for point in points]


@settings(SEEDED, max_examples=60)
@given(POINTS, st.booleans(), st.integers(0, 4))
def test_a_run_reports_the_frontier_and_the_winners(points, averted, wtp):
    text = f"payoff cost\npayoff effect\ncompare cost per effect {'averted' * averted} wtp {wtp}\n"
    for number, (cost, effect) in enumerate(points):
        text += f"strategy S{number}\n    cost = {cost}\n    effect = {-effect if averted else effect}\n"
    rows = sojourn.loads(text).run().to_dict()["results"]
    benefits = [wtp * effect - cost for cost, effect in points]
    assert [row["status"] for row in rows] == [status(point, points) for point in points]
    assert [row["icer"] for row in rows] == [icer(point, points) for point in points]
    assert [row["net_benefit"] for row in rows] == benefits
    assert [row["best"] for row in rows] == [benefit == max(benefits) for benefit in benefits]


def naive_frontier(costs, effects):
    """From the cheapest, step each time to the strategy with the least ICER. It takes quadratic time."""
    points = list(zip(costs, effects, strict=True))
    chain = [min(points, key=lambda point: (point[0], -point[1]))]
    while better := [point for point in points if point[1] > chain[-1][1]]:
        cost, effect = chain[-1]
        chain.append(min(better, key=lambda point: (Fraction(point[0] - cost, point[1] - effect), point[1])))
    for cost, effect in points:
        first = points.index((cost, effect))
        if (cost, effect) in chain:
            place = chain.index((cost, effect))
            yield "frontier", first, points.index(chain[place - 1]) if place else None
        else:
            beaten = any(c <= cost and e >= effect and (c, e) != (cost, effect) for c, e in points)
            yield "dominated" if beaten else "extendedly_dominated", first, None


@pytest.mark.parametrize("seed", range(12))
def test_hundreds_of_strategies_with_duplicates_agree_with_a_naive_search(seed):
    generator = np.random.default_rng(seed)
    effects = generator.integers(0, 60, 300)
    costs = effects**2 + generator.integers(0, 1 + 10 * seed, 300)
    found = find_frontier((costs * 0.1).tolist(), (effects * 0.1).tolist())
    expected = list(naive_frontier(costs.tolist(), effects.tolist()))
    assert [(each.status, each.first, each.previous) for each in found] == expected


def test_a_hundred_thousand_strategies_on_a_parabola_are_all_efficient():
    effects = np.random.default_rng(1).permutation(100_000).astype(float)
    found = find_frontier((effects**2).tolist(), effects.tolist())
    assert [each.icer for each in found] == [2 * effect - 1 if effect else None for effect in effects]


@pytest.mark.parametrize("seed", range(5))
def test_a_distance_is_that_to_the_nearest_of_many_points_along_the_frontier(seed):
    points = np.random.default_rng(seed).random((2, 40)) * [[5000], [3]]
    found = find_frontier(*points.tolist())
    members = sorted((i for i in range(40) if found[i].status == "frontier"), key=points[0].__getitem__)
    steps = np.linspace(0, len(members) - 1, 5000)
    line = np.array([np.interp(steps, range(len(members)), values[members]) for values in points])
    gaps = np.abs(points[:, :, None] - line[:, None]) / np.ptp(points, axis=1)[:, None, None]
    assert frontier_distances(*points, members) == pytest.approx(gaps.max(axis=0).min(axis=1), abs=1e-3)
