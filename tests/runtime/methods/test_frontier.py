"""The frontier against its definition, in exact fractions."""

from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sojourn
from sojourn.runtime.methods.frontier import find_frontier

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
