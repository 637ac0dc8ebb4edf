"""The sheet of a restricted mean: the area under a curve, by Gauss's rule on the engine's own panels."""

import math
from collections.abc import Hashable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.curve_methods import GAUSS_NODES, GAUSS_WEIGHTS, PANEL_EDGES
from sojourn.runtime.ir.curve_spreadsheet import OUT_OF_REACH, Working
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.terms import TUNNEL, NumericalTerm, Term, VariableTerm, variable_parts
from sojourn.workbook.columns import TraceColumn
from sojourn.workbook.curve_cycles import can_change, with_spare
from sojourn.workbook.curve_sheets import CurveSheet, CurveSheets
from sojourn.workbook.formulas import PRODUCT, TIMED, Reading, number_formula
from sojourn.workbook.recipes import Recipe, apply_step, with_working
from sojourn.workbook.worksheets import Cell

_POSITIONS, _SHARES = (GAUSS_NODES + 1) / 2, GAUSS_WEIGHTS / 2  # within a panel of width 1
_SPARE_YEARS = 1000
_NOTE = f"Time is cut into panels at the edges on the right. Each panel has {len(GAUSS_NODES)} rows, by Gauss's rule."


class _Panels(NamedTuple):
    """A sheet of panels, whose columns can still be given names."""

    sheet: CurveSheet
    columns: dict[str, TraceColumn]
    reach: str  # the formula of the latest time that its edges cover


class AreaSheets:
    """Gives the recipes of restricted means."""

    def __init__(self, sheets: CurveSheets) -> None:
        self._sheets, self._terms = sheets, sheets.values.terms
        self._shared: dict[Hashable, tuple[str, Working, Working]] = {}

    def recipe(self, term: NumericalTerm, reading: Reading) -> Recipe:
        """The area up to a time. If that time is one number, the panels end there."""
        end = term.args[0]
        if end.flags & (TIMED | TUNNEL):
            return self._recipe_for_many_times(term, reading)
        sheet, columns, reach = self._add_panels(term, end, reading)
        formula = f"IF({{t}}>{reach},{OUT_OF_REACH},SUM({sheet.name('parts')}))"
        sheet.finish(**columns)
        return with_working(self._terms, formula, {"t": end})._replace(label="restricted mean", limit=sheet.limit)

    def _recipe_for_many_times(self, term: NumericalTerm, reading: Reading) -> Recipe:
        """The whole panels come from a sheet that all the times share. The rest is one more panel, beside each time."""
        terms, end, body = self._terms, term.args[0], term.formula.body
        times = reading.context.evaluator(end)
        latest = float(times[np.isfinite(times)].max(initial=1)) * (4 if can_change(end) else 1)
        cover = terms.number(2 ** math.ceil(math.log2(latest)))  # so that times of one order share a sheet
        key = body, cover, reading.context.attribute_values(body.flags, body.trackers)
        if key not in self._shared:
            sheet, columns, reach = self._add_panels(term, cover, reading)
            self._shared[key] = f"MIN({reach},{sheet.operand(cover, PRODUCT)})", *_read_panels(sheet, columns)
            sheet.finish(**columns)
        reach, find_start, find_area = self._shared[key]
        start = apply_step(terms, find_start, end)
        width, weighted = terms.apply(Op.SUBTRACT, end, start), []
        for position, share in zip(_POSITIONS.tolist(), _SHARES.tolist(), strict=True):
            time = terms.apply(Op.ADD, start, terms.apply(Op.MULTIPLY, terms.number(Fraction(position)), width))
            weighted.append(terms.apply(Op.MULTIPLY, terms.number(Fraction(share)), self._at(body, time)))
        known = {"t": end, "start": start, "whole": apply_step(terms, find_area, end), "alive": terms.total(weighted)}
        formula = f"IF({{t}}>{reach},{OUT_OF_REACH},{{whole}}+({{t}}-{{start}})*{{alive}})"
        return with_working(terms, formula, known)._replace(label="restricted mean")

    def _at(self, body: Term, time: Term) -> Term:
        """A formula of the variable, with this time in the variable's place."""
        made: dict[Term, Term] = {}
        for part in variable_parts(body):
            args = tuple(made.get(argument, argument) for argument in part.args)
            made[part] = time if isinstance(part, VariableTerm) else self._terms.with_args(part, args)
        return made.get(body, body)

    def _add_panels(self, term: NumericalTerm, end: Term, reading: Reading) -> _Panels:
        own = term.args[1 : term.own_count]
        breaks, spacings = own[: len(own) - term.spacings], own[len(own) - term.spacings :]
        scalar = reading.context.evaluator.scalar
        years = float(np.nan_to_num(scalar(end)))
        covered = max(4 * years, _SPARE_YEARS) if can_change(end) else years
        fixed = PANEL_EDGES[: max(int(np.searchsorted(PANEL_EDGES, covered)), 1) + 1].tolist()
        counts = {}
        for spacing in spacings:
            cycles = years / scalar(spacing) if scalar(spacing) > 0 else 0
            counts[spacing] = with_spare(cycles) if can_change(end, spacing) else math.ceil(cycles) + 1
        sheet = self._sheets.add(reading, "area", _NOTE, term.formula.body, end)
        sheet.begin((len(fixed) + len(breaks) + sum(counts.values()) - 1) * len(GAUSS_NODES))
        edges = [(number_formula(edge).code, edge) for edge in fixed]
        # An edge without a value belongs to a curve that is not read, or whose survival has none either.
        edges += [(f"IFERROR(MAX({sheet.operand(time, PRODUCT)},0),0)", scalar(time)) for time in breaks]
        reaches = [number_formula(fixed[-1]).code]
        for spacing, count in counts.items():
            code, length = sheet.operand(spacing, PRODUCT), scalar(spacing)
            edges += [(f"IFERROR(MAX({n}*{code},0),0)", n * length) for n in range(1, count + 1)]
            reaches.append(f"IFERROR({count}*{code},1E9)")
        columns = _add_nodes(sheet, term.formula.body, edges, sheet.operand(end, PRODUCT), scalar(end))
        return _Panels(sheet, columns, f"MIN({','.join(reaches)})" if spacings else reaches[0])


def _add_nodes(
    sheet: CurveSheet, body: Term, edges: list[tuple[str, float]], end: str, years: float
) -> dict[str, TraceColumn]:
    """Add a row for each node. The edges, each a formula and its value, are sorted in the sheet, as they may move."""
    listed = np.maximum(np.nan_to_num([value for _, value in edges]), 0)
    ordered, panels = np.minimum(np.sort(listed), years), len(edges) - 1
    numbers = np.repeat(np.arange(panels), len(GAUSS_NODES))
    panel = sheet.add("Panel", "", numbers.astype(float) + 1)
    start = sheet.add("From", f"INDEX({sheet.name('edges')},{panel.ref()})", ordered[numbers])
    code = f"INDEX({sheet.name('edges')},{panel.ref()}+1)-{start.ref()}"
    width = sheet.add("Width", code, np.diff(ordered)[numbers])
    position = sheet.add("Position in the panel", "", np.tile(_POSITIONS, panels))
    share = sheet.add("Weight", "", np.tile(_SHARES, panels))
    code = f"{start.ref()}+{position.ref()}*{width.ref()}"
    time = sheet.add("Years", code, start.values + position.values * width.values)
    alive = sheet.add_term("Survival", body, time)
    code = f"{share.ref()}*{width.ref()}*{alive.ref()}"
    parts = sheet.add("Area", code, share.values * width.values * alive.values)
    parts.total = Cell(float(parts.values.sum()), f"SUM({parts.ref('*')})")

    def add_list(label: str, code: str, values: Array) -> TraceColumn:
        column = sheet.add(label, code, np.resize(values, len(numbers)))
        column.stop = len(edges)
        return column

    unsorted = add_list("Edge, as listed", "", listed)
    unsorted.overrides = {row: code for row, (code, _) in enumerate(edges)}
    rank = add_list("Rank", "", np.arange(1.0, len(edges) + 1))
    in_order = add_list(
        "Edge, in order, up to the end", f"MIN(SMALL({sheet.name('listed')},{rank.ref()}),{end})", ordered
    )
    return {"parts": parts, "listed": unsorted, "edges": in_order}


def _read_panels(sheet: CurveSheet, columns: dict[str, TraceColumn]) -> tuple[Working, Working]:
    """The steps to the start of the panel in which a time lies, and to the area before that panel."""
    parts, edges = columns["parts"], columns["edges"].values[: columns["edges"].stop - 1]
    before = columns["before"] = sheet.add_total_before("Area before", parts.ref(), parts.values)
    panel = f"MIN(MATCH({{t}},{sheet.name('edges')},1),{len(edges)})"

    def read(values: Array, time: Array) -> Any:
        return values[np.searchsorted(edges, time, side="right") - 1] + 0 * time

    area = f"INDEX({sheet.name('before')},{len(GAUSS_NODES)}*({panel}-1)+1)"
    return (
        Working(
            "start", "start of the last panel", "t", f"INDEX({sheet.name('edges')},{panel})", lambda t: read(edges, t)
        ),
        Working("whole", "area of the whole panels", "t", area, lambda t: read(before.values[:: len(GAUSS_NODES)], t)),
    )
