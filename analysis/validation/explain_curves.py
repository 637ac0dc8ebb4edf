"""Say why the reading of a curve gave no number. Each function gives a code, a message and a hint."""

import numpy as np

from sojourn.analysis.validation.explain_lookups import explain_empty_cell, explain_missing_row
from sojourn.grammar.codes import Code
from sojourn.grammar.diagnostics import Span
from sojourn.grammar.wording import format_number, shorten
from sojourn.runtime.ir import terms as t
from sojourn.runtime.ir.curve_functions import CurveFunction
from sojourn.runtime.ir.curve_methods import MAX_SUMMED_CYCLES
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.numerics import NEVER, as_probability
from sojourn.runtime.ir.tables import read_cells

Explanation = tuple[Code, str, str]
TOO_LONG: Explanation = (
    "limit",
    f"this reads a curve past the limit of {MAX_SUMMED_CYCLES:,} cycles or {NEVER:,.0f} years.",
    "Give the time in years.",
)


def explain_curve_function(function: CurveFunction, values: list[float], span: Span) -> Explanation:
    """For a curve with invalid parameters, or a reading that it does not have."""
    given = dict(zip(function.parameters, values, strict=False))
    shown = ", ".join(f"`{name}` = {format_number(given[name])}" for name in function.shown)
    message = f"`{shorten(span.text, 70)}` has no value: {function.needs}."
    return "curve", f"{message} There, {shown}." if shown else message, function.hint


def find_faulty_variable(term: t.NumericalTerm, evaluator: Evaluator) -> float | None:
    """An early time or cycle at which the formula of a numerical method has no value."""
    tried = np.geomspace(1e-6, NEVER, 4000)
    if term.method in ("cycle_sum", "cycle_search"):
        tried = np.arange(MAX_SUMMED_CYCLES, dtype=float)
    if term.method in ("cycle_sum", "area"):
        end = evaluator.scalar(term.args[0])
        tried = np.r_[tried[tried < end], [end] * (term.method == "area")]
    faulty = np.flatnonzero(np.isnan(evaluator.at_variable(tried)(term.formula.body)))
    return float(tried[faulty[0]]) if len(faulty) else None


def explain_table_curve(term: t.TableCurveTerm, evaluator: Evaluator) -> Explanation:
    """For a life table or steps that lack a row, or have a cell that is no probability."""
    axis, table, (cells, *keys) = term.axis, term.axis.table, term.args
    assert isinstance(cells, t.ColumnTerm)
    values = [evaluator.scalar(key) for key in keys]
    others = 1 if isinstance(term, t.StepsTerm) else 2
    points = values[:1]
    if isinstance(term, t.LifeTableTerm):
        points += [edge for edge in axis.edges.tolist() if values[0] < edge < values[1]]
    for point in points:
        sought = axis.keys(point, values[others:])
        arrays = [np.array([key]) for key in sought]
        nearest, is_found = table.nearest_rows(*arrays)
        is_last = table.group_bounds(axis.place)[1][nearest[0]]
        if others == 1 and is_found.all() and is_last and point > table.starts[nearest[0]] and not table.clamp:
            return _explain_end_of_steps(table.name, point, table.key_column.name, table.starts[nearest[0]])
        row = table.rows(*arrays)
        if np.isnan(row[0]):
            return "table-key", *explain_missing_row(table, axis.keys(keys[0], keys[others:]), sought)
        value = read_cells(evaluator(cells), row, interpolate=table.interpolate)
        if np.isnan(value[0]):
            return "empty-cell", *explain_empty_cell(table, cells.column, float(row[0]))
        if np.isnan(as_probability(value)[0]):
            cell = f"`{table.name}.{cells.column.name}` is {format_number(float(value[0]))}"
            message = f"{cell} in the row `{table.keys[int(row[0])]}`, but must lie between 0 and 1."
            hint = "Check that it is the right column. If it is per 1,000, end the `table` line with `per 1000`."
            return "curve", message, hint
    message = f"the rows of `{table.name}` do not cover the ages from {values[0]:.4g} to {values[-1]:.4g}."
    return "table-key", message, f"Add rows, or write `table {table.name} clamp` to use the nearest row."


def _explain_end_of_steps(table: str, time: float, key: str, last: float) -> Explanation:
    message = f"the steps of `{table}` are read at {key} = {time:.4g}, but they end at {format_number(float(last))}."
    hint = (
        "Go on with a fitted curve before they end: `joined(steps(…), fitted, at=…)`. Its time is in years, so month "
        "24 is `at=24 / 12`. "
        f"To keep survival level from there on, write `table {table} clamp`."
    )
    return "curve", message, hint
