"""The listing of a Program, and the terms in it."""

import pickle

import pytest
from folders import ROOT

import sojourn
from sojourn.runtime.ir.printer import format_program

MODEL = """
payoff cost discount 3%
payoff qaly
compare cost per qaly wtp 50_000
param p_sick = 0.15 ~ beta(30, 170) range 0.1 .. 0.2
param price = 200
track falls = 0 in 0 .. 2
table life
    age  rate
    60  0.01
    65  0.02
    70  0.04
strategy Wait
    -> Well
strategy Treat
    cost = price
    cured: 0.4
        qaly = 8
    -> Well: #
cycle 1 year
horizon 10 years
timing half_cycle
state Well
    qaly = 1 - 0.1 * falls
    fall: p_sick
        set falls = falls + 1
        cost = 2 * price
        -> Well
    -> Dead: rate_to_prob(life.rate[60 + _stage])
    -> Well: #
state Dead absorbing
"""


def program_of(text):
    return sojourn.loads(text)._checked.program


def test_the_listing_of_a_small_model(snapshot):
    assert format_program(program_of(MODEL)) == snapshot


def test_shared_terms_are_listed_once():
    lets = "".join(f"let x{n + 1} = sqrt(x{n} * x{n})\n" for n in range(60))
    listing = format_program(program_of(f"payoff cost\nparam x0 = 1\n{lets}strategy S\n    cost = x60\n"))
    assert listing.count("sqrt") == 60


@pytest.mark.parametrize("name", ["teaching_chain", "li2020_screening"])
def test_a_program_is_the_same_after_pickling(name):
    program = sojourn.load(ROOT / "models" / f"{name}.sjn")._checked.program
    assert format_program(pickle.loads(pickle.dumps(program))) == format_program(program)
