"""The sheet of checks. While one of them fails, the results give way to its message."""

from __future__ import annotations

import re

from xlsxwriter.utility import xl_rowcol_to_cell

from sojourn.grammar.diagnostics import Span, describe_line
from sojourn.runtime.ir.constraints import LIMITS, TOLERANCE, Constraint
from sojourn.workbook.formulas import Formulas, Reader, number
from sojourn.workbook.pages import ALL_PASS, HEADER, STATUS, VALID, Cell, Names, Page

AGAIN = "Change it in the model, and export again."
_NAME = re.compile(r"(?<![\w.])[^\W\d]|#")
_DEMANDS = {
    "number": "must be a number",
    "probability": "must lie between 0 and 1",
    "rest": "must lie between 0 and 1",
    "share": "must lie between 0 and 1",
    "sum": "must be 1",
    "everyone": "must be 1",
    "gain": "must be 0 or more",
    "not negative": "must be 0 or more",
    "positive": "must be more than 0",
    "whole": "must be a whole number of cycles",
    "count": "must be a whole number from 1",
    "integer": "must be a whole number",
}


def place_of(span: Span) -> str:
    if span.source.name in ("--set", "--wtp"):
        return f"by {span.source.name}"
    return describe_line(span) if span.source.text else "by default"


def requirement(constraint: Constraint) -> str:
    what = f"{constraint.what[:1].upper()}{constraint.what[1:]}".replace("`", "")
    # A plain number has a cell of its own, so its text is out of date by the time that the check fails.
    quoted = f"{constraint.span.text}, " * bool(_NAME.search(constraint.span.text))
    domain = "must be a number above -100%" if constraint.what == "the discount rate" else _DEMANDS[constraint.domain]
    return f"{what} ({quoted}{place_of(constraint.span)}) {domain}"


def violation(constraint: Constraint, value: str) -> str:
    """A condition that is true, or an error, where the value fails the check."""
    low, high = map(float, LIMITS[constraint.domain])
    tests = [f"{value}<=0" if constraint.domain == "positive" else f"{value}<{number(low).code}"] * (low > -1)
    tests += [f"{value}>{number(high).code}"] * (high < 2)
    if constraint.domain in ("whole", "count", "integer"):
        tests.append(f"ABS({value}-ROUND({value},0))>{number(TOLERANCE).code}*MAX(ABS({value}),1)")
    return f"OR({','.join(tests)})" if tests[1:] else tests[0] if tests else f"NOT(ISNUMBER({value}))"


def failed(condition: str, reach: str = "") -> str:
    """1 or 0. An error counts as a failure, but only if someone gets there."""
    test = f"IF({condition},1,0)"
    return f"IFERROR({f'IF({reach}=0,0,{test})' if reach else test},1)"


class Checks:
    def __init__(self, names: Names) -> None:
        self._names = names
        self.page = Page(names.sheet("Checks"), (9, 34, 100, 14), repeated=(HEADER, HEADER))
        self.page.add("Checks", look="title")
        self.page.rows = HEADER
        self.page.add("Failed", "Where", "What must hold", "Value", look="header")

    def add(self, where: str, message: Cell | str, failure: str, value: Cell | None = None) -> None:
        # The model passed these checks before it was written.
        self.page.add(Cell(0, failure), where, message, value)

    def watch(self, where: str, message: str, value: Cell, condition: str, reach: str = "") -> None:
        """In the condition, `@` stands for the value."""
        self.add(where, message, failed(condition.replace("@", xl_rowcol_to_cell(self.page.rows, 3)), reach), value)

    def domain(self, where: str, constraint: Constraint, formulas: Formulas, reader: Reader, reach: str = "") -> None:
        """A check on a formula that is read at one moment."""
        formulas.span = constraint.span
        text, value = formulas.write(constraint.term, reader), reader.evaluator.scalar(constraint.term)
        if constraint.domain != "number" or text.may_fail:
            self.watch(
                where, f"{requirement(constraint)}.", Cell(value, text.binding()), violation(constraint, "@"), reach
            )

    def finish(self) -> None:
        page = self.page
        flags, places, messages = (f"{column}{HEADER + 2}:{column}{page.rows}" for column in "ABC")
        first = f"MATCH(1,{flags},0)"
        message = f'"No results. "&INDEX({places},{first})&": "&INDEX({messages},{first})'
        page.cells[1, 0] = Cell(ALL_PASS, f'IF(A3=1,"{ALL_PASS}",{message})', "note")
        page.cells[2, 0] = Cell(1, f"IF(SUM({flags})=0,1,0)")
        page.cells[2, 1] = Cell("is 1 while every check below is 0.", look="note")
        self._names.defined |= {STATUS: page.at(1, 0), VALID: page.at(2, 0)}
