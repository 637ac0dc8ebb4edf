"""The formulas of curves that come from tables: life tables, and Kaplan–Meier steps.

They follow `runtime/ir/table_curves.py`. Both read the table's own cells, and rely on its keys staying as they are.
"""

from collections.abc import Hashable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir import curve_functions as cf
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir import terms as t
from sojourn.runtime.ir.curve_spreadsheet import Working, hazard_of_share
from sojourn.runtime.ir.numerics import nan_unless
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.table_curves import mean_rate
from sojourn.runtime.ir.tables import key_slack
from sojourn.runtime.ir.terms import Term
from sojourn.workbook.columns import TraceColumn
from sojourn.workbook.curve_sheets import CurveSheet, CurveSheets
from sojourn.workbook.formulas import Reading, number_formula
from sojourn.workbook.labels import Place
from sojourn.workbook.recipes import Recipe, apply_step, with_working
from sojourn.workbook.table_keys import SLACK
from sojourn.workbook.tables import TablesSheet

_NOTE = "A row for each stretch of ages. The first also stands for all lower ages, and the last for all higher ones."


class _LifeTable(NamedTuple):
    """How a life table's sheet is read."""

    formula: str
    working: tuple[Working, ...]


class TableCurves:
    """Gives the recipes of table curves, and adds a sheet for each life table."""

    def __init__(self, sheets: CurveSheets, tables: TablesSheet) -> None:
        self._sheets, self._tables, self._terms = sheets, tables, sheets.values.terms
        self._life_tables: dict[Hashable, _LifeTable] = {}
        self._ends: dict[Hashable, Working] = {}

    def life_table_recipe(self, term: t.LifeTableTerm, reading: Reading) -> Recipe:
        """The hazard between two ages: the difference of the cumulative hazards on the table's sheet."""
        column, first, last, *others = term.args
        people = [reading.context.attribute_values(other.flags, other.trackers) for other in others]
        key = column, term.axis, *others, *people
        if key not in self._life_tables:
            self._life_tables[key] = self._add_life_table(term, reading)
        formula, working = self._life_tables[key]
        recipe = with_working(self._terms, formula, {"first_age": first, "last_age": last}, working)
        return recipe._replace(label="life table's hazard")

    def steps_recipe(self, term: t.StepsTerm) -> Recipe:
        """The cumulative hazard up to a time. After the last row it has a value only if nobody is left, or by clamp."""
        time, *others = term.args[1:]
        first, last = (self._end_of_steps(term, is_last=is_last) for is_last in (False, True))
        alive = self._look_up(term, self._terms.apply(fn.MIN, time, last), others)
        slack, hazard = SLACK.format("{t}"), "-LN(MIN({alive},1))"
        if not term.axis.table.clamp:
            hazard = f"IF({{t}}-{slack}>{{last}},NA(),{hazard})"
        hazard = f"IF(OR({{alive}}<-1E-14,{{alive}}>1+1E-14),NA(),IF({{alive}}<=0,1E200,{hazard}))"
        formula = f"IF(OR({{t}}=0,{{t}}+{slack}<{{first}}),0,{hazard})"
        recipe = with_working(self._terms, formula, {"t": time, "first": first, "last": last, "alive": alive})
        return recipe._replace(label="cumulative hazard of the steps")

    def _number(self, value: float) -> Term:
        return self._terms.number(Fraction(repr(float(value))))

    def _look_up(self, term: t.TableCurveTerm, key: Term, others: Sequence[Term]) -> Term:
        row = self._terms.intern(t.RowTerm, tuple(term.axis.keys(key, others)), term.axis.table)
        return self._terms.intern(t.CellTerm, (term.args[0], row), term.axis.table.interpolate)

    def _end_of_steps(self, term: t.StepsTerm, *, is_last: bool) -> Term:
        """The time of the first or the last of the rows that the other keys find."""
        axis, table, others = term.axis, term.axis.table, term.args[2:]
        furthest = table.starts.max(keepdims=True) if is_last else table.starts.min(keepdims=True)
        if not others:
            return self._number(furthest[0])

        def compute(*keys: Array) -> Any:
            row, is_found = table.nearest_rows(*axis.keys(furthest, keys))
            return nan_unless(is_found, table.starts[row])

        places = " ".join(str(place) for place in range(len(table.key_columns)) if place != axis.place)
        label, formula = ("first time", "last time")[is_last], self._tables.end_templates[table][is_last]
        step = self._ends.setdefault((axis, is_last), Working("end", label, places, formula, compute))
        return apply_step(self._terms, step, *others)

    def _yearly_probability(self, term: t.LifeTableTerm) -> Term:
        """At the age of the variable. A table that ends with a 1 needs no rows after that."""
        terms, others, age = self._terms, term.args[3:], self._terms.intern(t.VariableTerm, ())
        last_age = self._number(term.axis.table.key_columns[term.axis.place].starts.max())
        ends_with_1 = terms.apply(Op.EQUAL, self._look_up(term, last_age, others), terms.one)
        is_over = terms.apply(Op.AND, terms.apply(Op.GREATER_EQUAL, age, last_age), ends_with_1)
        listed = terms.apply(cf.SHARE, self._look_up(term, age, others))
        return terms.apply(Op.OR_ELSE, listed, terms.apply(fn.IF, is_over, terms.one, terms.empty()))

    def _add_life_table(self, term: t.LifeTableTerm, reading: Reading) -> _LifeTable:
        column, edges = term.args[0], term.axis.edges
        assert isinstance(column, t.ColumnTerm)
        reading = reading._replace(place=Place(f"{column.column.table}.{column.column.name}"))
        sheet = self._sheets.add(reading, "by age", _NOTE, *term.args[3:])
        sheet.begin(len(edges) + 1)
        row = sheet.add("Row", "", np.arange(1.0, len(edges) + 2))
        start = sheet.add("From age", "", np.r_[edges[0] - 1, edges])
        years = sheet.add("Years", f"{start.ref('>')}-{start.ref()}", np.r_[np.diff(start.values), 1])
        years.overrides[len(edges)] = "1"

        def probability(label: str, share: float) -> TraceColumn:
            code, ages = f"{start.ref()}+{share}*{years.ref()}", start.values + share * years.values
            age = sheet.add(f"Age {label}", code, ages)
            return sheet.add_term(f"Yearly probability {label}", self._yearly_probability(term), age)

        if term.axis.table.interpolate:
            first, last = _add_line_ends(sheet, probability("a quarter on", 0.25), probability("3 quarters on", 0.75))
            code, rates = _mean_rate_formula(first.ref(), last.ref()), mean_rate(first.values, last.values)
        else:
            first = last = probability("in the middle", 0.5)
            code, rates = hazard_of_share(first.ref()), -np.log1p(-first.values)
        rate = sheet.add("Mean yearly hazard", code, nan_unless(np.isfinite(rates), rates))
        # A row without a finite hazard concerns only those who pass it, so it is noted, and left out of the sum.
        gained = np.nan_to_num(years.values * rate.values)
        total = sheet.add_total_before("Cumulative hazard before", f"IFERROR({years.ref()}*{rate.ref()},0)", gained)
        least, values = f"MIN({first.ref()},{last.ref()})" if first is not last else first.ref(), first.values
        values = np.minimum(values, last.values)
        gap = _add_latest(sheet, "Latest row without a value", f"ISERROR({least})", np.isnan(values), row)
        end = _add_latest(sheet, "Latest row in which all die", f"IFERROR({least},0)=1", values == 1, row)
        named = {"ages": start, "years": years, "first": first, "last": last, "rate": rate, "total": total}
        working = _read_life_table(sheet, named)
        formula = (
            f"IF({{last_age}}<={{first_age}},0,IF(INDEX({sheet.name('gaps')},{{last_row}})>={{first_row}},NA(),"
            f"IF(INDEX({sheet.name('ends')},{{last_row}})>={{first_row}},1E200,MAX({{last_hazard}}-{{first_hazard}},0))))"
        )
        sheet.finish(**named, gaps=gap, ends=end)
        return _LifeTable(formula, working)


def _add_line_ends(sheet: CurveSheet, early: TraceColumn, late: TraceColumn) -> tuple[TraceColumn, TraceColumn]:
    """An interpolated probability runs in a line, whose ends follow from two points inside."""

    def add(label: str, near: TraceColumn, far: TraceColumn) -> TraceColumn:
        end, values = f"(3*{near.ref()}-{far.ref()})/2", (3 * near.values - far.values) / 2
        code = f"IF(ABS({end}-0.5)>0.5+1E-12,NA(),MIN(MAX({end},0),1))"
        return sheet.add(label, code, nan_unless(np.abs(values - 0.5) <= 0.5 + 1e-12, np.clip(values, 0, 1)))

    return add("Yearly probability at the start", early, late), add("Yearly probability at the end", late, early)


def _mean_rate_formula(first: str, last: str) -> str:
    """The mean of −ln(1 − q), as q runs in a line. Where it hardly changes, a series keeps the digits."""
    square = f"POWER(({last}-{first})/(2-{first}-{last}),2)"
    series = f"-LN(1-({first}+{last})/2)+{square}*(1/6+{square}*(1/20+{square}/42))"
    at_first, at_last = (f"(1-{q})*LN(MAX(1-{q},1E-300))" for q in (first, last))
    return f"IF({square}<1E-4,{series},1-({at_first}-{at_last})/({last}-{first}))"


def _add_latest(sheet: CurveSheet, label: str, test: str, holds: Any, row: TraceColumn) -> TraceColumn:
    column = sheet.add(label, "", np.maximum.accumulate(holds * row.values))
    column.code, column.overrides[0] = f"IF({test},{row.ref()},{column.ref('<')})", f"IF({test},1,0)"
    return column


def _read_life_table(sheet: CurveSheet, columns: dict[str, TraceColumn]) -> tuple[Working, ...]:
    """The steps to the rows of the two ages. An age on the edge between two rows counts to the one that is passed."""
    starts, ages = columns["ages"].values, sheet.name("ages")

    def find(age: Array) -> Any:
        return np.maximum(np.searchsorted(starts, age, side="right"), 1) + 0 * age

    lowest = number_formula(starts[0]).code
    first = f"MATCH(MAX({{first_age}}+{SLACK.format('{first_age}')},{lowest}),{ages},1)"
    last = f"MAX(MATCH(MAX({{last_age}}-{SLACK.format('{last_age}')},{lowest}),{ages},1),{{first_row}})"
    return (
        Working("first_row", "life table's row", "first_age", first, lambda age: find(age + key_slack(age))),
        Working(
            "last_row",
            "life table's row",
            "last_age first_row",
            last,
            lambda age, first_row: np.maximum(find(age - key_slack(age)), first_row),
        ),
        *_hazard_to_age(sheet, columns, "first"),
        *_hazard_to_age(sheet, columns, "last"),
    )


def _hazard_to_age(sheet: CurveSheet, columns: dict[str, TraceColumn], which: str) -> tuple[Working, ...]:
    """The steps to the cumulative hazard at the first or the last age."""
    parameters, label = f"{which}_age {which}_row", "life table's cumulative hazard"

    def cell(part: str) -> str:
        return f"INDEX({sheet.name(part)},{{{which}_row}})"

    def value(part: str, row: Array) -> Any:
        return columns[part].values[np.nan_to_num(row, nan=1).astype(np.intp) - 1] + 0 * row

    def total(age: Array, row: Array, rate: Array) -> Any:
        return value("total", row) + (age - value("ages", row)) * rate

    def probability(age: Array, row: Array) -> Any:
        share = (age - value("ages", row)) / value("years", row)
        return value("first", row) + share * (value("last", row) - value("first", row))

    passed = f"({{{which}_age}}-{cell('ages')})"
    if columns["first"] is columns["last"]:
        formula = f"{cell('total')}+{passed}*{cell('rate')}"
        return (Working(f"{which}_hazard", label, parameters, formula, lambda a, r: total(a, r, value("rate", r))),)
    now = f"{cell('first')}+{passed}/{cell('years')}*({cell('last')}-{cell('first')})"
    return (
        Working(
            "q0", "yearly probability where the row begins", f"{which}_row", cell("first"), lambda r: value("first", r)
        ),
        Working("q", "yearly probability", parameters, now, probability),
        Working(
            f"{which}_hazard",
            label,
            f"{parameters} q0 q",
            f"{cell('total')}+{passed}*{_mean_rate_formula('{q0}', '{q}')}",
            lambda age, row, q0, q: total(age, row, mean_rate(q0, q)),
        ),
    )
