"""An option is judged by what taking it does to the totals."""

import pytest

import sojourn

HERD = """
payoff benefit
maximize benefit
cohort 100
horizon 1 years
timing start
state Vaccinated absorbing
    benefit = count(Vaccinated)
strategy Offer
    keen: 0.5
        -> Vaccinated
    hesitant: #
"""
PERSUADE = "        option Persuade\n            -> Vaccinated\n"
LEAVE = "        option Leave\n            benefit = 60\n"


@pytest.mark.parametrize(
    ("options", "expected"),
    [(PERSUADE, 100 * 100), (LEAVE, 50 * 50 + 50 * 60), (PERSUADE + LEAVE, 100 * 100)],
    ids=["persuade", "leave", "the better of the two"],
)
def test_those_who_take_an_option_are_counted_with_the_others_in_their_chain(options, expected):
    assert sojourn.loads(HERD + options).run().to_dict()["results"][0]["payoffs"]["benefit"] == expected
