"""Each function of the language, and each step in reading a curve, as a sheet's formula, is held against the engine."""

import itertools
import math
import random

import numpy as np
import pytest
from office import edited, needs_office, recalculate, sheets_of
from xlsxwriter.utility import xl_col_to_name

from sojourn.runtime.ir import curve_functions as cf
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.functions import FUNCTIONS
from sojourn.runtime.ir.operators import OPERATORS
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import CallTerm
from sojourn.workbook.formulas import CellFormula, FormulaContext, FormulaWriter
from sojourn.workbook.worksheets import Cell, Worksheet
from sojourn.workbook.xlsx import to_bytes

pytestmark = needs_office
NAN = math.nan
ORDINARY = [-8, -2.5, -1, -0.5, 0, 1e-9, 3e-6, 0.3, 0.1 + 0.2, 1 / 3, 0.5, 1, 2, 2.5, 0.3 / 0.1, 7, NAN]
TIMES = [0, 1e-9, 1e-3, 0.1, 0.7, 1, 1.3, 3, 9, 25, 80, 480, 36_500]
HAZARDS = [0, 2e-4, 0.01, 0.3, math.log(2), 2, 6, 13]
SHAPES = [0.02, 0.4, 1, 1.7, 6, 60]
FAMILY_VALUES = {
    "exponential": [[0, 1e-7, 0.2, 900]],
    "weibull": [[*SHAPES, 400], [0.01, 1, 24]],
    "gompertz": [[-3, -0.1, -1e-7, 0, 1e-12, 2e-5, 0.09, 0.3, 5], [0, 1e-6, 0.2, 4]],
    "loglogistic": [[*SHAPES, 400], [0.01, 1, 24]],
    "lognormal": [[-4, 0, 2.7], [0.02, 0.1, 0.3, 1, 5]],
    "gamma": [[1e-3, *SHAPES, 900, 1100, 2e4, 1e7], [0, 0.05, 1, 50, 1000]],
    "gengamma": [
        [-1, 0, 2.7],
        [0.3, 0.5, 1, 2],
        [0, *(sign * q for sign in (1, -1) for q in (1e-14, 1e-6, 9e-3, 0.011, 0.031, 0.033, 0.2, 1, 2, 6, 25))],
    ],
}
# Coefficients and knots: a line, a fit, a hazard that ends below 0, one that dips below 0 between knots, and faults.
SPLINES = [
    [(-1, shape, -2, 2) for shape in (0.5, 1, 1.4, 0, -1)] + [(-1, 1, 2, -2), (NAN, 1, -2, 2)],
    [(-2.08, 2.75, third, -1.62, 0.57, 1.91) for third in (0.229, -0.1, 0.5, NAN)],
    [(0, slope, 1, -1, -3, -1, 1, 3) for slope in (0.5, 3, 5, 5.9, 6.1, 9)],
    [(-2, slope, 0.4, -1.1, 0.8, -2, -0.5, 0.2, 1, 3) for slope in (0.05, 0.3, 0.6, 1, 2)],
]


class Columns:
    """Stands in for the sheet of inputs. Each argument and each step of working has a column, and each case a row."""

    def __init__(self, grid):
        self.cache, self.terms, self.steps, self._first = {}, Terms(), [], 1 + len(grid[0])

    def template(self, term):
        return f"{xl_col_to_name(1 + term.index)}@"

    def store(self, section, label, code, values):
        self.steps.append(code)
        return f"{xl_col_to_name(self._first + len(self.steps) - 1)}@"

    def check_reach(self, *_):
        pass


def sample(grid, most):
    grid = list(grid)
    return random.Random(1).sample(grid, min(len(grid), most))


def with_invalid(grid):
    """The cases, and the middle one with each argument in turn 0, negative and an error."""
    usual = tuple(1.5 if value == 0 else value for value in grid[len(grid) // 2])
    return grid + [(*usual[:at], value, *usual[at + 1 :]) for at in range(len(usual)) for value in (0, -0.5, NAN)]


def list_language_cases():
    for name, op in (OPERATORS | FUNCTIONS).items():
        function = FUNCTIONS.get(name) or op.value
        grid = sample(itertools.product(ORDINARY, repeat=len(function.parameters)), 300)
        if name in ("within", "between"):  # a tracker's values and limits are checked to be whole
            grid = list(itertools.product([-1, 0, 2, 0.3 / 0.1, NAN], [-2, 0, 1], [1, 5]))
        grid += [(index, 1, 2) for index in (30, 31, 32, 61, 72, 73)] * (name == "choose")
        yield name, op, grid, 0
        if "..." in function.parameters:
            yield name, op, grid, 300 if name != "choose" else 70


def is_comparable(family, function, row):
    """Without a hazard, only the time to a cumulative hazard well above 0 is defined."""
    is_time = function is cf.FAMILY_FUNCTIONS[family].time_at
    return not is_time or row[0] > 0.5 or function.parameters[-1] != "rate" or row[-1] > 0


def list_curve_cases():
    for family, functions in cf.FAMILY_FUNCTIONS.items():
        for function in vars(functions).values():
            first = HAZARDS if function is functions.time_at else TIMES
            grid = sample(itertools.product(first, *FAMILY_VALUES[family]), 700)
            grid = [row for row in grid if is_comparable(family, function, row)]
            yield function.name, function, with_invalid(grid), 0
    yield "far tail", cf.FAMILY_FUNCTIONS["gengamma"].hazard, [(t, 0, 0.1, 1) for t in TIMES], 0
    for function, splines in itertools.product((cf.SPLINE_CUMULATIVE_HAZARD, cf.SPLINE_HAZARD), SPLINES):
        yield function.name, function, [(t, *spline) for t in (*TIMES, -1, NAN) for spline in splines], 0
    shares, hazards = [0, 1e-30, 1e-7, 0.3, 1, NAN], [0, 1e-12, 1e-4, 0.4, 3, 40, 800, 1e200, NAN]
    for function in (f for f in vars(cf).values() if isinstance(f, cf.CurveFunction) and not f.name.startswith("spl")):
        values = [[-1, 0, 1e-9, 0.3, 1, 2.5, 7, 1e9, 1e200, NAN]] * len(function.parameters)
        if function.parameters == ("p", "a", "b"):  # these are given a valid share, and hazards from 0 up
            values = [shares, hazards, hazards]
        yield function.name, function, sample(itertools.product(*values), 500), 0


LANGUAGE_CASES, CURVE_CASES = list(list_language_cases()), list(list_curve_cases())


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    """By a function's name: its arguments, the engine's value and the sheet's, for each case."""
    folder, sheet, terms, cases = tmp_path_factory.mktemp("functions"), Worksheet("Functions"), Terms(), []
    for name, op, grid, more in LANGUAGE_CASES + CURVE_CASES:
        args = [*map(terms.input, range(len(grid[0]))), *map(terms.number, range(more))]
        term, columns = terms.intern(CallTerm, tuple(args), op), Columns(grid)
        evaluator = Evaluator(dict(enumerate(np.array(grid, dtype=float).T)), len(grid))
        columns.cache = {(arg, ()): CellFormula(columns.template(arg), may_fail=True) for arg in args[: len(grid[0])]}
        code = FormulaWriter(columns).code(term, FormulaContext(evaluator))
        for row, expected in zip(grid, evaluator(term).tolist(), strict=True):
            formulas = [f'IFERROR({code},"fault")', *(repr(value) * (value == value) for value in row), *columns.steps]
            sheet.add(*(Cell(NAN, formula.replace("@", str(sheet.row_count + 1))) for formula in formulas))
            cases.append((name, row, expected))
    (folder / "written.xlsx").write_bytes(to_bytes([sheet], {}))
    [done] = recalculate([edited(folder / "written.xlsx", folder / "functions.xlsx", {})], folder)
    found = {}
    for (name, row, expected), cells in zip(cases, sheets_of(done)["Functions"], strict=True):
        found.setdefault(name, []).append((row, expected, cells[0]))
    return found


def assert_agree(cases, rel):
    misses = [
        (row, expected, found)
        for row, expected, found in cases
        if found != (pytest.approx(expected, rel=rel, abs=1e-14) if math.isfinite(expected) else "fault")
    ]
    assert not misses, "\n".join(map(str, misses))


@pytest.mark.parametrize("name", dict.fromkeys(case[0] for case in LANGUAGE_CASES))
def test_every_function_agrees_with_the_engine(compared, name):
    assert_agree(compared[name], 1e-9)


@pytest.mark.parametrize("name", dict.fromkeys(case[0] for case in CURVE_CASES if case[0] != "far tail"))
def test_every_step_of_a_curve_agrees_with_the_engine(compared, name):
    """A cycle's hazard is the difference of two cumulative hazards, so those need digits to spare."""
    assert_agree(compared[name], 1e-11 if name.endswith("cumulative_hazard") else 1e-9)


def test_the_generalised_gammas_hazard_is_weibulls_however_far_out(compared):
    assert_agree([(row, 10 * row[0] ** 9, found) for row, _, found in compared["far tail"]], 1e-9)
