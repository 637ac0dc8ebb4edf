"""Past a limit comes an error that names it. Up to it, the model runs."""

import tracemalloc

import pytest

import sojourn
from sojourn.grammar import files

CHAIN = "timing start\npayoff v\nstart A\nstate A\n    v = 1\n    -> B: 0.001\n    -> A: #\nstate B absorbing\n"


def amount(formula, top=""):
    return f"payoff v\n{top}\nstrategy S\n    v = {formula}\n"


def nested_branches(depth):
    lines = [f"{' ' * level}b:" for level in range(1, depth + 1)]
    return "\n".join(["payoff v", "strategy S", *lines, f"{' ' * (depth + 1)}v = 7"])


def doubling_subtrees(levels):
    subtrees = [f"subtree t{i}(X)\n    -> t{i + 1}(X): 0.5\n    -> t{i + 1}(X): #" for i in range(levels)]
    return "\n".join(["payoff v", "strategy S\n    -> t0(1)", *subtrees, f"subtree t{levels}(X)\n    v = X"])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (amount(" + ".join(["p"] * 10_000), "param p = 0.5"), 5000),
        (amount("a10000", "param a0 = 0\n" + "\n".join(f"let a{i + 1} = a{i} + 1" for i in range(10_000))), 10_000),
        (amount("a90", "param a0 = 1\n" + "\n".join(f"let a{i + 1} = a{i} + a{i}" for i in range(90))), 2.0**90),
        (
            amount("a900", "let a0 = 1.0001\n" + "\n".join(f"let a{i + 1} = a{i} ^ 2 / a{i}" for i in range(900))),
            1.0001,
        ),
        (amount("(1 + " * 200 + "p" + ")" * 200, "param p = 1"), 201),
        (amount("-" * 5000 + "p", "param p = 1"), 1),
        (nested_branches(200), 7),
        (doubling_subtrees(8), 1),
        ("horizon 100_000 cycles\n" + CHAIN, (1 - 0.999**100_000) / 0.001),
    ],
    ids=["sum", "lets", "doubling", "fractions", "brackets", "signs", "branches", "subtrees", "cycles"],
)
def test_up_to_a_limit(text, value, totals):
    assert totals(text)["v"] == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (amount("(" * 201 + "1" + ")" * 201), "200"),
        (amount("(" * 100_000), "200"),
        (nested_branches(201), "200"),
        (doubling_subtrees(60), "2,000,000"),
        ("horizon 100_001 cycles\n" + CHAIN, "100,000"),
        ("horizon 1e300 years\n" + CHAIN, "100,000"),
        ("horizon until count(A) < 0\n" + CHAIN, "100,000"),
        (
            "horizon 100_000 cycles\ntiming start\npayoff v\nstart S0\n"
            + "".join(f"state S{i}\n    v = _tunnel\n    -> S{(i + 1) % 21}\n" for i in range(21)),
            "2,000,000",
        ),
    ],
    ids=["brackets", "open brackets", "branches", "nodes", "cycles", "years", "until", "tunnels"],
)
def test_past_a_limit(text, limit, faults):
    (fault,) = faults(text)
    assert fault.code == "limit"
    assert limit in fault.message


@pytest.mark.parametrize(("name", "size"), [("m.sjn", files.MOST_SOURCE_BYTES), ("t.csv", files.MOST_DATA_BYTES)])
def test_file_past_its_limit(name, size, here):
    (here / "m.sjn").write_text(amount("t[1]", 'table t from "t.csv"'))
    with (here / name).open("ab") as file:
        file.truncate(size + 1)
    (fault,) = sojourn.check("m.sjn").diagnostics
    assert fault.code == "limit"
    assert f"{size // 1_000_000} MB" in fault.message


def test_a_long_tunnel_costs_no_dense_matrix(totals):
    text = """
cycle 1 month
horizon 1200 cycles
timing start
payoff v
param scale = 1 range 0.5 .. 2
start A
state A
    v = 1
    -> B: scale * (_tunnel + _stage) / 1e6
    -> A: #
state B absorbing
"""
    totals(text.replace("1200", "2"))  # the libraries load outside the measurement
    tracemalloc.start()
    total = totals(text)["v"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    alive, expected = 1.0, 0.0
    for stage in range(1200):
        expected += alive
        alive *= 1 - (2 * stage + 1) / 1e6
    assert total == pytest.approx(expected, rel=1e-12)
    assert peak < 8 * 1200**2
