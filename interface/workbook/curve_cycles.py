"""The readings of a curve that follows the cycles, such as `at_least`, away from a trace's own rows.

Its sheet has a row for each cycle. That is built last, when all readings have said how many rows they need.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.curve_methods import REACHED
from sojourn.runtime.ir.curve_spreadsheet import OUT_OF_REACH, Working
from sojourn.runtime.ir.terms import POPULATION, VARIABLE, ColumnTerm, NumericalTerm, Term, bottom_up
from sojourn.workbook.curve_sheets import CurveSheet, CurveSheets
from sojourn.workbook.formulas import Reading
from sojourn.workbook.recipes import Recipe, with_working

_NOTE = "The curve's hazard in each cycle, which is constant within the cycle."
_CYCLES_BEGUN = Working("begun", "cycles begun", "x", str(fn.CEIL.spreadsheet), fn.CEIL.compute)


def can_change(*terms: Term) -> bool:
    """Whether an edit of the workbook may change any of these terms."""
    return any(
        part.inputs or part.flags & (VARIABLE | POPULATION) or isinstance(part, ColumnTerm) for part in bottom_up(terms)
    )


def with_spare(cycles: float) -> int:
    """These cycles, and more for an edit that makes a time later."""
    return math.ceil(cycles + min(max(3 * cycles, 100), 1000))


@dataclass
class _Cycles:
    sheet: CurveSheet
    hazard: Term  # in the cycle whose number is the variable
    rows: int = 1


class CycleSheets:
    """Gives the recipes of sums and searches over cycles. All readings of one curve share a sheet."""

    def __init__(self, sheets: CurveSheets) -> None:
        self._sheets, self._terms = sheets, sheets.values.terms
        self._waiting: dict[Hashable, _Cycles] = {}

    def sum_recipe(self, term: NumericalTerm, reading: Reading) -> Recipe:
        """The hazard of a number of cycles, of which the last may count in part."""
        cycles = term.args[0]
        values = reading.context.evaluator(cycles)
        most = float(values[np.isfinite(values)].max(initial=0))
        sheet = self._sheet(term, reading, with_spare(most) if can_change(cycles) else math.ceil(most))
        hazard, before = sheet.name("hazard"), sheet.name("before")
        total = f"INDEX({before},{{begun}})+({{cycles}}-{{begun}}+1)*INDEX({hazard},{{begun}})"
        formula = f"IF({{cycles}}<0,NA(),IF({{begun}}=0,0,IF({{begun}}>ROWS({hazard}),{OUT_OF_REACH},{total})))"
        recipe = with_working(self._terms, formula, {"cycles": cycles, "x": cycles}, [_CYCLES_BEGUN])
        return recipe._replace(label="sum of the cycles' hazards", limit=sheet.limit if can_change(cycles) else "")

    def search_recipe(self, term: NumericalTerm, reading: Reading) -> Recipe:
        """The cycles after which the hazard comes to a target, or `CERTAIN` if it never does."""
        target, limit = term.args[:2]
        found, most = (reading.context.evaluator.scalar(each) for each in (term, limit))
        rows = with_spare(found) if found <= most else int(np.nan_to_num(most)) + 1
        sheet = self._sheet(term, reading, rows)
        hazards = sheet.context_at(np.arange(float(rows))).evaluator(term.formula.body).reshape(-1)
        totals = np.cumsum(np.broadcast_to(hazards, rows))
        hazard, before = sheet.name("hazard"), sheet.name("before")
        # 1/FALSE is an error, so this counts neither a cycle that reaches the target nor one without a value.
        short = f"SUMPRODUCT(1*ISNUMBER(1/({before}+{hazard}<{{h}}*{REACHED!r})))"
        label, short = "whole cycles before the median", f"MIN({short},{{limit}})"
        whole = Working("whole", label, "h limit", short, lambda h, n: np.minimum(np.sum(totals < h * REACHED), n))
        part = f"MIN(({{h}}-INDEX({before},{{whole}}+1))/INDEX({hazard},{{whole}}+1),1)"
        formula = f"IF({{whole}}>={{limit}},1E200,IF({{whole}}=ROWS({hazard}),{OUT_OF_REACH},{{whole}}+{part}))"
        recipe = with_working(self._terms, formula, {"h": target, "limit": limit}, [whole])
        return recipe._replace(label="cycles until the median", limit=sheet.limit)

    def finish(self) -> None:
        """Write the sheets. One that reads another comes first, since it may ask for more of that one's rows."""
        while self._waiting:
            cycles = self._waiting.pop(max(self._waiting, key=lambda key: _depth(self._waiting[key].hazard)))
            sheet = cycles.sheet
            sheet.begin(cycles.rows)
            number = sheet.add("Cycle", "", np.arange(float(cycles.rows)))
            hazard = sheet.add_term("Hazard in the cycle", cycles.hazard, number)
            before = sheet.add_total_before("Cumulative hazard before", hazard.ref(), hazard.values)
            sheet.finish(hazard=hazard, before=before)

    def _sheet(self, term: NumericalTerm, reading: Reading, rows: int) -> CurveSheet:
        body = term.formula.body
        key = body, reading.context.attribute_values(body.flags, body.trackers)
        if key not in self._waiting:
            self._waiting[key] = _Cycles(self._sheets.add(reading, "by cycle", _NOTE, body), body)
        self._waiting[key].rows = max(self._waiting[key].rows, rows)
        return self._waiting[key].sheet


def _depth(body: Term) -> int:
    """How many sums over cycles lie within each other."""
    inner = {part.formula.body for part in bottom_up([body]) if isinstance(part, NumericalTerm)}
    return 1 + max(map(_depth, inner), default=0)
