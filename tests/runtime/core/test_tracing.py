"""Each function gives in the core what it gives in numpy: on ordinary values, at the edges, and for faults."""

import numpy as np
import pytest

import sojourn
from sojourn.runtime.core.assembler import assemble
from sojourn.runtime.core.choice import UnsupportedError
from sojourn.runtime.core.graph import Graph, can_trace
from sojourn.runtime.core.machine import Machine, pad
from sojourn.runtime.core.routines import Opcode, Schedule, Table, padded
from sojourn.runtime.ir.curve_functions import _BY_NAME as CURVE_FUNCTIONS
from sojourn.runtime.ir.distributions import TRAIT_FAMILIES
from sojourn.runtime.ir.functions import FUNCTIONS
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.terms import RowTerm
from sojourn.runtime.random import random_numbers

EDGES = [np.nan, np.inf, -np.inf, 0, -0.0, 1, -1, 2, 3, 0.5, 2.5, -2.5, 0.1 + 0.2, 0.3, 1 - 1e-15, 1e-300, 1e200, 800]
ROWS = {function.name: function for function in (*FUNCTIONS.values(), *CURVE_FUNCTIONS.values())}
ROWS |= {op.name: op.value for op in Op}
LEFT_TO_NUMPY = {name for name in ROWS if "gamma" in name} - {"gamma_time_at"}


def in_core(compute, *arguments, lanes=64):
    graph, size = Graph(), len(arguments[0])
    tables = {graph.new_table(): Table(pad(values)[None, None]) for values in arguments}
    result = graph.as_node(compute(*(graph.load(table, phases=1) for table in tables)))
    output = np.zeros((1, 1, padded(size)))
    number = graph.new_table()
    tables[number] = Table(output)
    graph.store(number, result.view(phases=1))
    assembly = assemble(graph)
    tables |= {number: Table(values) for number, values in assembly.constant_tables.items()}
    schedule = Schedule.of(np.ones((1, len(assembly.blocks)), bool), np.zeros((1, assembly.table_count), np.int32))
    Machine(assembly.routine, schedule, tables).run(size, lanes)
    return output[0, 0, :size]


def samples(count):
    random = np.random.default_rng(count)
    at_edges = random.choice(EDGES, (count, 4001))
    return np.hstack(
        [at_edges, random.uniform(0, 1, (count, 300)), np.sort(random.uniform(0, 4, (count, 300)), axis=0)]
    )


def argument_count(function):
    return 7 if "..." in function.parameters else len(function.parameters)


def assert_same(compute, arguments):
    with np.errstate(all="ignore"):
        expected, found = compute(*arguments), in_core(compute, *arguments)
    np.testing.assert_allclose(found, expected, rtol=1e-14, atol=0, equal_nan=True)


@pytest.mark.parametrize("name", sorted(ROWS.keys() - LEFT_TO_NUMPY))
def test_a_function_gives_what_numpy_gives(name):
    assert_same(ROWS[name].compute, samples(argument_count(ROWS[name])))


def test_the_gamma_curves_are_known_not_to_be_traceable():
    assert {name for name, row in ROWS.items() if not can_trace(row.compute, argument_count(row))} == LEFT_TO_NUMPY


@pytest.mark.parametrize("name", TRAIT_FAMILIES)
def test_a_trait_gives_what_numpy_gives(name):
    family, random = TRAIT_FAMILIES[name], np.random.default_rng(0)
    for form in family.forms:
        arguments = random.choice([np.nan, -1, 0, 0.1, 0.3, 0.5, 1, 2, 7], (len(form), 500))
        assert_same(
            lambda q, *rest, form=form: family.quantile_as_written(form, q, rest), [random.random(500), *arguments]
        )


@pytest.mark.parametrize("options", ["", "interpolate", "clamp", "interpolate clamp"])
def test_a_table_finds_the_rows_that_numpy_finds(options):
    rows = "\n".join(f"    {year} {age} 1" for year in (2000, 2010) for age in (0, 40, 45.5, 80 + year % 7))
    text = f"payoff cost\nparam a = 40\ntable t key year, age {options}\n    year age x\n{rows}\n"
    text += "strategy S\n    cost = t.x[2000, a]"
    table = next(term.table for term in sojourn.loads(text)._checked.program.terms if isinstance(term, RowTerm))
    ages = np.array([*EDGES, 40, 40 - 1e-13, 39.99, 45.5, 60, 81, 85, 85.1, 200])
    keys = np.meshgrid([np.nan, 1990, 2000, 2005, 2010, 2050], ages)
    assert_same(table.rows, [key.ravel() for key in keys])


def test_the_random_numbers_are_numpys_to_the_last_bit():
    positions = random_numbers.stream_positions(range(3), range(10**9, 10**9 + 333))
    keys = np.full(len(positions), random_numbers.stream_key("1  tree  0"))
    found = in_core(lambda a, b: a.graph.apply(Opcode.RANDOM, a, b), positions.view(float), keys.view(float))
    assert found.tolist() == random_numbers.uniform(positions, "1  tree  0").tolist()


@pytest.mark.parametrize(
    "compute",
    [
        lambda x: x if x > 0 else -x,
        lambda x: x.any(),
        np.all,
        np.cumsum,
        np.asarray,
        lambda x: x[0],
        lambda x: x * np.ones(2),
    ],
)
def test_code_that_looks_at_its_values_is_refused(compute):
    with pytest.raises(UnsupportedError):
        in_core(compute, np.ones(3))
