"""A sheet with a row for each stage. Columns are added as they are needed, and sorted into sections at the end."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
from xlsxwriter.utility import xl_col_to_name

from sojourn.grammar.diagnostics import Span
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.terms import CountTerm, PaidTerm, StageTerm, Term
from sojourn.workbook.formulas import Text, fitting
from sojourn.workbook.pages import HEADER, MOST_CELLS, MOST_COLUMNS, Cell, Page, digits_for, refusal, width_for

SECTIONS = (
    "Clock",
    "People",
    "Discounted payoffs",
    "People by tunnel and tracker",
    "People, averaged over the cycle",
    "Payoffs in states",
    "Payoffs on branches",
    "Weights and discounting",
    "Measures",
    "Transition probabilities",
    "Branch probabilities",
    "Payoffs per person",
    "Lets",
    "Working",
    "Checks (1 is a failure)",
)
CHECKS = SECTIONS[-1]
_PRINTED = SECTIONS[:3]
NAMES, TOTALS, FIRST = HEADER + 1, HEADER + 2, HEADER + 3  # rows
# A reference holds its column's number and the row's offset until the columns are sorted. No real one is longer.
_REFERENCE = re.compile(r"\0(\d{7})([<=>*])\0")
_MOST_IN_A_SUM = 4000  # characters


@dataclass(eq=False)
class Column:
    """`code` is the formula at each stage before `stop`, but for those in `special`. Without one, values are plain."""

    number: int
    section: str
    label: str
    code: str
    values: Array
    stop: int
    special: dict[int, str] = field(default_factory=dict)
    total: Cell | None = None

    def at(self, offset: str = "=") -> str:
        """In the same row, the one before (`<`), the next (`>`), or all (`*`)."""
        return f"\0{self.number:07d}{offset}\0"


def _width(column: Column) -> int:
    if column.section in _PRINTED:
        return width_for([*column.values.tolist(), *([column.total.value] if column.total else [])])
    return 30 if column.section == CHECKS else 18


def earlier(code: str) -> str:
    return _REFERENCE.sub(lambda found: f"\0{found[1]}<\0", code)


class Columns:
    """`leaves` gives the references for the clock, head counts and amounts paid."""

    def __init__(self, page: Page, cycles: int, span: Span, room: int) -> None:
        self.page, self.stages, self._span, self._room = page, cycles + 1, span, room
        self.known: dict[Hashable, Text] = {}
        self.leaves: dict[Hashable, str] = {}
        self._columns: list[Column] = []
        self._places: dict[int, int] = {}

    def need(self, columns: int) -> None:
        if columns > MOST_COLUMNS or columns * self.stages > self._room:
            what = (
                f"this chain: with {self.stages - 1:,} cycles and at least {columns:,} columns, it passes the limit of "
                f"{MOST_COLUMNS:,} columns, or of {MOST_CELLS:,} cells for all traces"
            )
            raise refusal(what, self._span, "Use fewer cycles or arms, a `tunnels` limit, or narrower trackers.")

    def add(self, section: str, label: str, code: str, values: Array | float, *, by_cycle: bool = False) -> Column:
        """What happens `by_cycle` has no value at the last stage."""
        self.need(len(self._columns) + 1)
        series = np.broadcast_to(np.reshape(values, -1), self.stages)
        self._columns.append(Column(len(self._columns), section, label, code, series, self.stages - by_cycle))
        return self._columns[-1]

    def keep(self, section: str, label: str, code: str, values: Array) -> str:
        return self.add("Clock" if label == "_time" else section, label, code, values).at()

    def form(self, term: Term) -> str:
        if isinstance(term, CountTerm):
            return self.leaves[CountTerm, term.states]
        if isinstance(term, PaidTerm):
            return self.leaves[PaidTerm, term.payoff]
        assert isinstance(term, StageTerm), "no other term is asked of a trace"
        return self.leaves[StageTerm]

    def sum(self, label: str, parts: Sequence[tuple[str, Array]], *, by_cycle: bool = False) -> tuple[str, Array]:
        """The formula and values of a sum. One that is too long for a cell goes through columns of its parts."""
        groups: list[list[tuple[str, Array]]] = [[]]
        length = 0
        for part in parts:
            if groups[-1] and length + len(part[0]) > _MOST_IN_A_SUM:
                groups.append([])
                length = 0
            groups[-1].append(part)
            length += len(part[0]) + 1
        sums = [
            ("+".join(c for c, _ in group) or "0", sum((v for _, v in group), np.zeros(self.stages)))
            for group in groups
        ]
        if len(sums) == 1:
            return sums[0]
        kept = [self.add("Working", f"{label}, part {n}", *own, by_cycle=by_cycle) for n, own in enumerate(sums, 1)]
        return self.sum(label, [(column.at(), column.values) for column in kept], by_cycle=by_cycle)

    def place(self, column: Column) -> int:
        return self._places[column.number]

    def finish(self) -> None:
        page, columns = self.page, sorted(self._columns, key=lambda column: SECTIONS.index(column.section))
        self._places = {column.number: place for place, column in enumerate(columns)}
        letters: dict[int, str] = {number: xl_col_to_name(place) for number, place in self._places.items()}
        rows = {"<": "{0}", "=": "{1}", ">": "{2}"}

        def located(found: re.Match[str]) -> str:
            letter = letters[int(found[1])]
            if found[2] == "*":
                return f"{letter}{FIRST + 1}:{letter}{FIRST + self.stages}"
            return letter + rows[found[2]]

        def pattern(code: str) -> str:
            return _REFERENCE.sub(located, fitting(code, self._span).replace("{", "{{").replace("}", "}}"))

        for place, column in enumerate(columns):
            opens = not place or columns[place - 1].section != column.section
            page.cells[HEADER, place] = Cell(column.section * opens, look="band")
            page.cells[NAMES, place] = Cell(column.label, look="heading")
            values = column.values[: column.stop].tolist()
            digits, usual = digits_for(values), pattern(column.code)
            if column.total:
                code = pattern(column.total.formula).format()
                page.cells[TOTALS, place] = Cell(column.total.value, code, "bold", digits)
            for stage, value in enumerate(values):
                code, row = pattern(column.special[stage]) if stage in column.special else usual, FIRST + stage
                page.cells[row, place] = Cell(value, code.format(row, row + 1, row + 2), "", digits)
        page.cells[TOTALS, 0] = Cell("Total", look="bold")
        page.widths = [8, *map(_width, columns[1:])]
        page.printed = sum(column.section in _PRINTED for column in columns)
        page.heights[NAMES], page.frozen, page.rows = 48, (FIRST, 1), FIRST + self.stages
        page.repeated = HEADER, NAMES
