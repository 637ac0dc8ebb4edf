"""The readings of curves that no single formula can give: those that need a table, or a numerical method."""

from typing import assert_never

import numpy as np

from sojourn.runtime.ir.terms import LifeTableTerm, NumericalTerm, StepsTerm, TableCurveTerm
from sojourn.workbook.curve_areas import AreaSheets
from sojourn.workbook.curve_cycles import CycleSheets
from sojourn.workbook.curve_search import add_search
from sojourn.workbook.curve_sheets import CurveSheets
from sojourn.workbook.formulas import Reading, ValueStore
from sojourn.workbook.recipes import Recipe
from sojourn.workbook.table_curves import TableCurves
from sojourn.workbook.tables import TablesSheet
from sojourn.workbook.worksheets import NameRegistry, Worksheet


class Curves:
    """Gives the recipe for each such reading, and adds the sheets that it needs."""

    def __init__(self, names: NameRegistry, values: ValueStore, tables: TablesSheet) -> None:
        self._sheets = sheets = CurveSheets(names, values)
        self._tables, self._cycles, self._areas = TableCurves(sheets, tables), CycleSheets(sheets), AreaSheets(sheets)

    @np.errstate(all="ignore")
    def recipe(self, term: TableCurveTerm | NumericalTerm, reading: Reading) -> Recipe:
        """How to write the term."""
        if isinstance(term, LifeTableTerm):
            return self._tables.life_table_recipe(term, reading)
        if isinstance(term, StepsTerm):
            return self._tables.steps_recipe(term)
        match term.method:
            case "cycle_sum":
                return self._cycles.sum_recipe(term, reading)
            case "cycle_search":
                return self._cycles.search_recipe(term, reading)
            case "time_search":
                return add_search(self._sheets, term, reading)
            case "area":
                return self._areas.recipe(term, reading)
            case _:
                assert_never(term.method)

    def finish(self) -> list[Worksheet]:
        """The sheets, once every formula has been written."""
        self._cycles.finish()
        return self._sheets.sheets
