"""The Checks sheet. While any check fails, the results read "invalid" and every sheet shows its message."""

import re

from xlsxwriter.utility import xl_rowcol_to_cell

from sojourn.grammar.diagnostics import Span, describe_line
from sojourn.runtime.ir.constraints import LIMITS, TOLERANCE, Constraint, Domain, Role
from sojourn.workbook.formulas import number_formula
from sojourn.workbook.worksheets import ALL_PASS, HEADER_ROW, STATUS, VALID, Cell, NameRegistry, Worksheet

EXPORT_AGAIN = "Change it in the model, and export again."
_NAME = re.compile(r"(?<![\w.])[^\W\d]|#")
_REQUIREMENTS: dict[Domain, str] = {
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


def describe_place(span: Span) -> str:
    """Where something is defined, for a message: "line 12", "by --set" or "by default"."""
    if span.source.name in ("--set", "--wtp"):
        return f"by {span.source.name}"
    return describe_line(span) if span.source.text else "by default"


def describe_requirement(constraint: Constraint) -> str:
    """A constraint in words, such as "This probability (p_sick, line 12) must lie between 0 and 1"."""
    what = f"{constraint.what[:1].upper()}{constraint.what[1:]}".replace("`", "")
    # A plain number has a cell of its own, so its text is out of date by the time that the check fails.
    quoted = f"{constraint.span.text}, " if _NAME.search(constraint.span.text) else ""
    rule = "must be a number above -100%" if constraint.role is Role.DISCOUNT_RATE else _REQUIREMENTS[constraint.domain]
    return f"{what} ({quoted}{describe_place(constraint.span)}) {rule}"


def violation_formula(constraint: Constraint, value: str) -> str:
    """A spreadsheet condition that is true, or an error, if the formula `value` is outside the constraint's domain."""
    low, high = map(float, LIMITS[constraint.domain])
    tests = []
    if low > -1:
        tests.append(f"{value}<=0" if constraint.domain == "positive" else f"{value}<{number_formula(low).code}")
    if high < 2:
        tests.append(f"{value}>{number_formula(high).code}")
    if constraint.domain in ("whole", "count", "integer"):
        tests.append(f"ABS({value}-ROUND({value},0))>{number_formula(TOLERANCE).code}*MAX(ABS({value}),1)")
    if not tests:
        return f"NOT(ISNUMBER({value}))"
    return tests[0] if len(tests) == 1 else f"OR({','.join(tests)})"


def failure_flag(condition: str, reach: str = "") -> str:
    """A formula that is 1 if the condition is true or an error, and otherwise 0. It is 0 while `reach` is 0."""
    test = f"IF({condition},1,0)"
    if reach:
        test = f"IF({reach}=0,0,{test})"
    return f"IFERROR({test},1)"


class ChecksSheet:
    """A row for each check: a flag that is 1 if it fails, where it applies, what must hold, and the value tested."""

    def __init__(self, names: NameRegistry) -> None:
        self._names = names
        self.sheet = Worksheet(names.sheet("Checks"), (9, 34, 100, 14))
        self.sheet.add("Checks", style="title")
        self.sheet.row_count = HEADER_ROW
        self.sheet.add("Failed", "Where", "What must hold", "Value", style="header")

    def add(self, where: str, message: Cell | str, failure: str, value: Cell | None = None) -> None:
        """Add a check whose flag is the formula `failure`."""
        # The model passed these checks before it was written.
        self.sheet.add(Cell(0, failure), where, message, value)

    def add_value(self, where: str, message: str, value: Cell, condition: str, reach: str = "") -> None:
        """Add a check that shows its value, and fails if the condition is true. In that, `@` stands for the value."""
        condition = condition.replace("@", xl_rowcol_to_cell(self.sheet.row_count, 3))
        self.add(where, message, failure_flag(condition, reach), value)

    def finish(self) -> None:
        """Write the two cells that other sheets read: the first failure's message, and whether all checks pass."""
        sheet = self.sheet
        flags, places, messages = (f"{column}{HEADER_ROW + 2}:{column}{sheet.row_count}" for column in "ABC")
        first = f"MATCH(1,{flags},0)"
        message = f'"No results. "&INDEX({places},{first})&": "&INDEX({messages},{first})'
        sheet.cells[1, 0] = Cell(ALL_PASS, f'IF(A3=1,"{ALL_PASS}",{message})', "note")
        sheet.cells[2, 0] = Cell(1, f"IF(SUM({flags})=0,1,0)")
        sheet.cells[2, 1] = Cell("is 1 while every check below is 0.", style="note")
        self._names.defined |= {STATUS: sheet.ref(1, 0), VALID: sheet.ref(2, 0)}
