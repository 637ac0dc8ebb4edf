"""Each function of the language, as a sheet's formula, is held against the engine."""

import itertools
import math
import random

import numpy as np
import pytest
from office import edited, needs_office, recalculate, sheets_of

from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.functions import FUNCTIONS
from sojourn.runtime.ir.operators import OPERATORS
from sojourn.runtime.ir.terms import CallTerm, Terms
from sojourn.workbook.formulas import CellFormula, FormulaContext, FormulaWriter
from sojourn.workbook.worksheets import Cell, Worksheet, to_bytes


class Cells:
    """Stands in for the sheet of inputs."""

    def __init__(self):
        self.cache = {}

    def template(self, term):
        return f"{'BCDE'[term.index]}@"


@needs_office
def test_every_function_agrees_with_the_engine(tmp_path):
    values = [-8, -2.5, -1, -0.5, 0, 1e-9, 3e-6, 0.3, 0.1 + 0.2, 1 / 3, 0.5, 1, 2, 2.5, 0.3 / 0.1, 7, math.nan]
    sheet, terms, cases = Worksheet("Functions"), Terms(), []
    for name, op in (OPERATORS | FUNCTIONS).items():
        function = FUNCTIONS.get(name) or op.value
        count = len(function.parameters)
        inputs = [terms.input(index) for index in range(count)]
        longer = [terms.number(n) for n in range(300 if name != "choose" else 70)] * ("..." in function.parameters)
        grid = list(itertools.product(values, repeat=count))
        grid = random.Random(1).sample(grid, min(len(grid), 300))
        if name in ("within", "between"):  # a tracker's values and limits are checked to be whole
            grid = list(itertools.product([-1, 0, 2, 0.3 / 0.1, math.nan], [-2, 0, 1], [1, 5]))
        grid += [(index, 1, 2) for index in (30, 31, 32, 61, 72, 73)] * (name == "choose")
        for term in dict.fromkeys(terms.intern(CallTerm, tuple(args), op) for args in (inputs, inputs + longer)):
            frame = Evaluator(dict(enumerate(np.array(grid, dtype=float).T)), len(grid))
            text = FormulaWriter(Cells())._fill_template(
                term,
                [CellFormula(f"{c}@") for c in "BCDE"[:count]] + [CellFormula(str(t.value)) for t in term.args[count:]],
                FormulaContext(frame),
            )
            for row, expected in zip(grid, frame(term).tolist(), strict=True):
                code = text.operand().replace("@", str(sheet.row_count + 1))
                sheet.add(Cell(0, f'IFERROR({code},"fault")'), *(Cell(v, repr(v) * (v == v)) for v in row))
                cases.append((name, row, expected))
    (tmp_path / "written.xlsx").write_bytes(to_bytes([sheet], {}))
    [done] = recalculate([edited(tmp_path / "written.xlsx", tmp_path / "functions.xlsx", {})], tmp_path)
    misses = [
        (*case, row[0])
        for case, row in zip(cases, sheets_of(done)["Functions"], strict=True)
        if row[0] != (pytest.approx(case[2], rel=1e-9, abs=1e-14) if math.isfinite(case[2]) else "fault")
    ]
    assert not misses, "\n".join(map(str, misses))
