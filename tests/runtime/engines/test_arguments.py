"""A subtree's argument is a formula: the caller's scope gives its names, and the place of use gives its clock."""

import pytest

import sojourn

CHAIN = """
payoff cost
horizon 3 years
timing start
let rising = 10 * _stage
state Ill absorbing
    cost = price
"""
WRITTEN_IN_PLACE = """
strategy Treat
    let price = rising
    -> Ill
"""
PASSED_TO_A_SUBTREE = """
subtree treat(amount)
    let price = amount
    -> Ill
strategy Treat
    -> treat(rising)
"""


@pytest.mark.parametrize("tree", [WRITTEN_IN_PLACE, PASSED_TO_A_SUBTREE], ids=["in place", "as an argument"])
def test_a_formula_from_the_tree_follows_the_clock_of_the_chain(tree):
    assert sojourn.loads(CHAIN + tree).run().to_dict()["results"][0]["payoffs"]["cost"] == 0 + 10 + 20


def test_an_argument_takes_the_clock_of_the_chain_and_the_names_of_the_caller(totals):
    text = """
payoff cost
let scale = 1
subtree outer(amount)
    -> treat(2 * amount)
subtree treat(amount)
    let price = amount
    cost = amount + 1
    -> Monthly
strategy Treat
    -> outer(scale * _time)
markov Monthly
    let scale = 100
    cycle 1 month
    horizon 4 cycles
    timing start
    start Ill
    state Ill absorbing
        cost = price + 0 * scale
"""
    assert totals(text)["cost"] == pytest.approx(1 + 2 * (0 + 1 + 2 + 3) / 12)
