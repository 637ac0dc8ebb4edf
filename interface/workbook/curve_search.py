"""The sheet that finds a median by halves, for a curve that has no formula for it."""

import numpy as np

from sojourn.runtime.ir.curve_methods import REACHED
from sojourn.runtime.ir.numerics import CERTAIN
from sojourn.runtime.ir.terms import NumericalTerm, bottom_up
from sojourn.workbook.columns import shift_to_previous_row
from sojourn.workbook.curve_sheets import CurveSheets
from sojourn.workbook.formulas import PRODUCT, Reading
from sojourn.workbook.recipes import Recipe

_STEPS = 80  # enough to double up to the limit, and then to halve until the bounds agree
_CLOSE = 1e-11  # any closer, and rounding would decide on which side of a step a time lies
_NOTE = "The time tried doubles until it is late enough. Each further row halves the interval in which the median lies."


def add_search(sheets: CurveSheets, term: NumericalTerm, reading: Reading) -> Recipe:
    """The first time at which a cumulative hazard comes to a target, or `CERTAIN` if it does not by the limit."""
    sheet, body = sheets.add(reading, "median", _NOTE, term), term.formula.body
    sheet.begin(_STEPS)
    target, limit = (sheet.operand(argument, PRODUCT) for argument in term.args[:2])
    wanted, latest = map(reading.context.evaluator.scalar, term.args[:2])
    rows, early, late = [], 0.0, CERTAIN
    for _ in range(_STEPS):
        middle = late if late - early <= _CLOSE * late else (early + late) / 2
        time = min(max(2 * early, 1), latest) if late > latest else middle
        rows.append((early, late, time))
        is_short = sheet.context_at(time).evaluator.scalar(body) < wanted * REACHED
        early, late = (time, late) if is_short else (early, time)
    sheet.add("Step", "", np.arange(1.0, _STEPS + 1))
    labels = "Too early", "Late enough", "Years tried"
    low, high, tried = (sheet.add(label, "", values) for label, values in zip(labels, np.array(rows).T, strict=True))
    a, b = low.ref(), high.ref()
    tried.code = f"IF({b}>{limit},MIN(MAX(2*{a},1),{limit}),IF({b}-{a}<={_CLOSE:G}*{b},{b},({a}+{b})/2))"
    hazard = sheet.add_term("Cumulative hazard then", body, tried)
    # A time without a value counts as late enough, since a curve may end after its median.
    short = f"IFERROR({hazard.ref()}<{target}*{REACHED!r},FALSE)"
    low.code, low.overrides[0] = shift_to_previous_row(f"IF({short},{tried.ref()},{a})"), "0"
    high.code, high.overrides[0] = shift_to_previous_row(f"IF({short},{b},{tried.ref()})"), "1E200"
    formula = f"INDEX({sheet.name('late')},{_STEPS})+0*INDEX({sheet.name('hazard')},{_STEPS})*{{0}}"
    sheet.finish(late=high, hazard=hazard)
    has_sums = any(isinstance(part, NumericalTerm) for part in bottom_up([body]))
    too_late = "a median past the rows of its curve's sheet of cycles" if has_sums else ""
    return Recipe(formula, term.args[:1], ["h"], "years until the median", too_late)
