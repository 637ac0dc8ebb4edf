"""The checker proves sums that are 1, however they are disguised, and no others."""

import random
from fractions import Fraction

import pytest
from naive_formulas import Moment, Scope

import sojourn

HEAD = """
payoff cost
horizon 2 cycles
timing start
param p = 0.5 range 0.1 .. 0.9
param q = 0.25 range 0.1 .. 0.9
param r = 0.25 range 0.1 .. 0.9
param a, b, c ~ dirichlet(2, 1, 1)
param d, e ~ dirichlet(1, 1)
let both = p * q
let other(x) = 1 - x
start Node0
state Dead absorbing
"""
LETS = {"both": "p * q", "other(x)": "1 - x"}
SHARES = ["p", "q", "r", "a", "d", "both", "0.1", "0.35", "(1 / 3)", "exp(-_stage - p)", "min(p, q)", "(q / (p + q))"]
CONDITIONS = ["p > 0.3", "q <= r", "_stage == 1", "_stage < 5 and p < 0.8", "not a > b"]

# Each is 0 or nearly so at the base values in the stages that are run, and is not 0 everywhere.
SLIPS = [
    "q - r",
    "p - 0.5",
    "b - c",
    "a + e - 1",
    "d - p",
    "0.0000000001",
    "if(p > 0.7, 0.01, 0)",
    "if(q < r, 0.01, 0)",
    "(_stage > 5) / 100",
    "(p > 0.3) - (p > 0.4)",
    "(q <= r) - (r <= q)",
    "min(p, q) - q",
    "max(p, q) - p",
    "abs(p - q) - (p - q)",
    "sqrt((p - q) ^ 2) - (p - q)",
    "((p - q) ^ 2) ^ 0.5 - (p - q)",
    "floor(p + q)",
    "mod(_stage, 4) - _stage",
    "(p * p - q) / 10",
    "choose(1 + (p > 0.7), 0, 0.01)",
    "(p > 0.7 or q > 0.7) - (p > 0.7 and q > 0.7)",
]


def split(whole, chooser):
    """Formulas that add up to this one."""
    s, t, condition = chooser.choice(SHARES), chooser.choice(SHARES), chooser.choice(CONDITIONS)
    w = f"({whole})"
    return chooser.choice(
        [
            [f"{w} * {s}", f"{w} * other({s})"],
            [f"{s} * {w}", f"{w} - {w} * {s}"],
            [f"{w} * {s} ^ 2", f"2 * {s} * {w} * (1 - {s})", f"(1 - {s}) ^ 2 * {w}"],
            [f"{w} * {s} / ({s} + {t})", f"{t} * {w} / ({t} + {s})"],
            [f"{w} * a", f"{w} * b", f"c * {w}"],
            [f"{w} * (1 - d)", f"{w} * (1 - e)"],
            [f"0.1 * {w}", f"{w} * 20%", f"{w} * 0.7"],
            [f"if({condition}, {w} * {s}, 0)", f"if({condition}, {w} * (1 - {s}), {w})"],
            [f"{w} * if({condition}, {s}, {t})", f"{w} * (1 - if({condition}, {s}, {t}))"],
        ]
    )


def identity(chooser):
    terms = ["1"]
    for _ in range(chooser.randint(1, 3)):
        terms += split(terms.pop(chooser.randrange(len(terms))), chooser)
    return terms


def verdicts(sums, folder):
    """The verdict on a state for each list of probabilities."""
    lines, places = HEAD.splitlines(), []
    for number, terms in enumerate(sums):
        places.append(len(lines) + 1)
        lines += [f"state Node{number}", *(f"    -> Node{(number + 1) % len(sums)}: {term}" for term in terms)]
    (folder / "sums.sjn").write_text("\n".join(lines), encoding="utf-8")
    found = sojourn.check(folder / "sums.sjn").verdicts
    return [found[place] for place in places]


def furthest_from_one(terms, chooser):
    gaps = []
    for _ in range(60):
        values = {name: chooser.uniform(0.1, 0.9) for name in "pqrabcde"}
        for joint in ("abc", "de"):
            values |= {name: values[name] / sum(values[member] for member in joint) for name in joint}
        moment = Moment(values, {}, chooser.randrange(10), Fraction(1))
        gaps.append(abs(sum(moment.read(term, Scope().enter(LETS)) for term in terms) - 1))
    return max(gaps)


@pytest.mark.parametrize("seed", range(8))
def test_identities_are_proved(seed, tmp_path):
    chooser = random.Random(seed)
    sums = [identity(chooser) for _ in range(8)]
    assert max(furthest_from_one(terms, chooser) for terms in sums) < 1e-13
    assert verdicts(sums, tmp_path) == ["proved"] * len(sums)


@pytest.mark.parametrize("slip", SLIPS)
def test_a_near_miss_is_not_proved(slip, tmp_path):
    chooser = random.Random(slip)
    sums = [identity(chooser) for _ in range(3)]
    for terms in sums:
        terms[chooser.randrange(len(terms))] += f" + ({slip}) * {chooser.choice(['1', 'p', '(1 - a)'])}"
        assert furthest_from_one(terms, chooser) > 1e-12
    assert "proved" not in verdicts(sums, tmp_path)
