"""Past a limit comes an error that names it. Up to it, the model runs."""

import os
import subprocess
import sys
import tracemalloc

import pytest
import trex

import sojourn
from sojourn.grammar import files
from sojourn.runtime.engines.microsimulation.arm import _Microsimulation
from sojourn.runtime.ir import term_factory

CHAIN = "timing start\npayoff v\nstart A\nstate A\n    v = 1\n    -> B: 0.001\n    -> A: #\nstate B absorbing\n"
TUNNEL = CHAIN.replace("v = 1", "v = _tunnel")
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
import sojourn
for file in sys.argv[1:]:
    print(sojourn.check(file).diagnostics[-1].message)
"""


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
        ("horizon until count(A) < 0.999^10_000.5\n" + CHAIN, (1 - 0.999**10_001) / 0.001),
        ("horizon until count(A) < 0.999^9_999.5\n" + TUNNEL, sum((t + 1) * 0.999**t for t in range(10_000))),
    ],
    ids=[
        "sum",
        "lets",
        "doubling",
        "fractions",
        "brackets",
        "signs",
        "branches",
        "subtrees",
        "cycles",
        "count",
        "search",
    ],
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
        ("horizon until count(A) < 0\n" + TUNNEL, "10,000 cycles"),
        ("trait n ~ uniform(1, 2)\nhorizon round(n * 1e6) cycles\n" + CHAIN, "100,000"),
        (
            "horizon 100_000 cycles\ntiming start\npayoff v\nstart S0\n"
            + "".join(f"state S{i}\n    v = _tunnel\n    -> S{(i + 1) % 21}\n" for i in range(21)),
            "2,000,000",
        ),
    ],
    ids=["brackets", "open brackets", "branches", "nodes", "cycles", "years", "until", "search", "person", "tunnels"],
)
def test_past_a_limit(text, limit, faults):
    (fault,) = faults(text)
    assert fault.code == "limit"
    assert limit in fault.message


@pytest.mark.parametrize(("name", "size"), [("m.sjn", files.MAX_SOURCE_BYTES), ("t.csv", files.MAX_DATA_BYTES)])
def test_file_past_its_limit(name, size, here):
    (here / "m.sjn").write_text(amount("t[1]", 'table t from "t.csv"'))
    with (here / name).open("ab") as file:
        file.truncate(size + 1)
    (fault,) = sojourn.check("m.sjn").diagnostics
    assert fault.code == "limit"
    assert f"{size // 1_000_000} MB" in fault.message


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")
def test_large_files_are_refused_under_caps_on_memory_and_work(here):
    def padded(elements):
        return trex.document(trex.decision(trex.end("A", 1))).replace(b"<Payoff", elements + b"<Payoff")

    clones = [
        trex.chance(f"m{i + 1}", trex.chance("a", copy=i, p=0.5), trex.chance("b", copy=i, p="#"), master=i + 1)
        for i in range(60)
    ]
    cases = {
        "junk.sjn": (b"?\n" * 9_000_000, "after 50 faulty lines"),
        "line.sjn": (amount("1+" * 9_000_000 + "1").encode(), "limit of 1,000,000 characters"),
        "wide.trex": (padded(b"<a/>" * 10_000_000), "limit of 2,000,000 XML elements"),
        "deep.trex": (padded(b"<Node>" * 100_000 + b"</Node>" * 100_000), "limit of 200."),
        "clones.trex": (
            trex.document(trex.decision(trex.chance("m0", trex.end("a", 1, 1), master=0), *clones)),
            "limit of 2,000,000 nodes",
        ),
    }
    for name, (content, _) in cases.items():
        (here / name).write_bytes(content)
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # each thread reserves memory
    done = subprocess.run([sys.executable, "-c", CAPPED, *cases], capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    for message, (_, limit) in zip(done.stdout.splitlines(), cases.values(), strict=True):
        assert limit in message


def test_the_limit_on_formulas_has_a_place(faults, monkeypatch):
    monkeypatch.setattr(term_factory, "MAX_TERMS", 1000)
    functions = "".join(f"let f{i + 1}(x) = f{i}(x + 1) + f{i}(x * 2)\n" for i in range(60))
    (fault,) = faults(amount("f60(p)", f"param p = 1\nlet f0(x) = x\n{functions}"))
    assert (fault.code, fault.span.text) == ("limit", "f60(p)")


def test_a_few_people_show_that_a_condition_never_holds(faults, monkeypatch):
    for module in ("horizons", "arm"):
        monkeypatch.setattr(f"sojourn.runtime.engines.microsimulation.{module}.MAX_CYCLES", 50)
    crowds, live = [], _Microsimulation.run
    monkeypatch.setattr(_Microsimulation, "run", lambda lives: crowds.append(lives._population.size) or live(lives))
    (fault,) = faults("trait u ~ beta(2, 3) each cycle\nhorizon until u > 1\n" + CHAIN)
    assert (fault.code, fault.line) == ("limit", 2)
    assert sum(crowds) < 100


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


def test_functions_that_each_call_the_next_twice_are_refused(faults):
    lets = "".join(f"let f{i}(x) = f{i + 1}(x * 2) + f{i + 1}(x * 2 + 1)\n" for i in range(60))
    found = faults(f"payoff y\nparam p = 1\n{lets}let f60(x) = x\nstrategy A\n    y = f0(p)")
    assert [fault.code for fault in found] == ["limit"]


@pytest.mark.parametrize("discount", ["3%", "3% + _stage / 100 chained"])
@pytest.mark.parametrize("horizon", ["2 years", "2 cycles", "until _stage > 2"])
@pytest.mark.parametrize("length", ["count(A)", "_stage + 1", "visits + 1"])
def test_a_cycle_that_is_not_fixed_is_refused_in_a_discounted_model(faults, length, horizon, discount):
    text = f"cycle ({length}) month\nhorizon {horizon}\ntiming start\npayoff cost discount {discount}\n"
    text += "track visits = 0 in 0 .. 1\nstart A\nstate A\n    cost = 1\n    set visits = 1\n    -> A\n"
    errors = [fault for fault in faults(text) if fault.severity == "error"]
    assert [(fault.code, fault.line) for fault in errors] == [("misplaced", 1)]
