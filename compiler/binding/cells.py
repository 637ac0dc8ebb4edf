"""The terms of a table's cells, where some are formulas of params, such as `(2 * base)`."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction

from sojourn.compiler.binding.unknown import BUILT_IN
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import error
from sojourn.runtime.ir.tables import Column
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import Term


class WrittenCells:
    """Binds the cells' formulas where a param's are bound, so a table is the same in every arm.

    A cell may read another table, so each column is bound when it is first needed.
    """

    def __init__(self, terms: Terms, formulas: Mapping[Column, Mapping[int, s.Formula]]) -> None:
        self.formulas, self._terms = formulas, terms
        self._bind: Callable[[s.Formula], Term] | None = None
        self._bound: dict[Column, tuple[Term, ...]] = {}
        self._active: dict[Column, s.Formula] = {}  # the cell that is being bound, in each unfinished column

    def read_with(self, bind: Callable[[s.Formula], Term]) -> None:
        """From now on, bind the formulas with this function."""
        self._bind, self._bound = bind, {}

    def bind_all(self) -> None:
        """Bind what no look-up has needed yet, so that none binds a formula in the middle of its own."""
        for column in self.formulas:
            self.of_column(column)

    def is_empty(self, column: Column, row: int) -> bool:
        """Whether a cell has neither a number nor a formula."""
        return math.isnan(column.cells[row]) and row not in self.formulas.get(column, ())

    def of_cell(self, column: Column, row: int) -> Term:
        """One cell's term."""
        if row in self.formulas.get(column, ()):
            return self.of_column(column)[row]
        value = float(column.cells[row])
        return self._terms.empty() if math.isnan(value) else self._terms.number(Fraction(repr(value)))

    def of_column(self, column: Column) -> tuple[Term, ...]:
        """A term for each cell, or none if the column has only numbers."""
        if column not in self.formulas:
            return ()
        if column in self._active:
            message = f"This cell needs its own column, `{column.table}.{column.name}`."
            hint = "Give the value that the cells share a param of its own, and read that in each."
            return (self._terms.fault(error("circular", message, self._active[column].span, hint)),) * len(column.cells)
        if column not in self._bound:
            bound = {row: self._bind_cell(column, formula) for row, formula in self.formulas[column].items()}
            self._bound[column] = tuple(bound.get(row) or self.of_cell(column, row) for row in range(len(column.cells)))
        return self._bound[column]

    def _bind_cell(self, column: Column, formula: s.Formula) -> Term:
        clock = next((name for name in s.find_names([formula]) if name.name in BUILT_IN), None)
        if clock:
            hint = "A table is the same in every cycle. Apply the clock where the table is read."
            return self._terms.fault(error("misplaced", f"A cell cannot depend on `{clock.name}`.", clock.span, hint))
        assert self._bind is not None, "the top level is bound before any look-up"
        self._active[column] = formula
        term = self._bind(formula)
        del self._active[column]
        return term
