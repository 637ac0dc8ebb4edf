"""The labels of the cells and columns that hold parts of a formula, which the model gives no name."""

from typing import NamedTuple

from sojourn.grammar.diagnostics import Span, describe_line
from sojourn.runtime.ir.terms import CallTerm, NamedTerm, Term

_NOUNS = {"+": "sum", "-": "difference", "*": "product", "/": "ratio", "or_else": "valid value"}
# By the name of an argument in a curve's formulas: what it is, and when it is read.
_ROLES = {
    "t": "time",
    "0": "time",
    "h": "hazard",
    "first_age": "age",
    "last_age": "age",
    "alive": "share alive",
    "cycles": "cycles passed",
    "p": "share",
    "a": "first curve's hazard",
    "b": "second curve's hazard",
    "k": "ratio",
}
_MOMENTS = {
    **dict.fromkeys(("before", "first_age", "first_row", "first_hazard"), " at the start"),
    **dict.fromkeys(("after", "last_age", "last_row", "last_hazard"), " at the end"),
}


class Place(NamedTuple):
    """Where a term stands in a formula."""

    owner: str = ""  # the nearest let around it
    in_curve: bool = False  # whether it is a step in reading a curve
    role: str = ""  # what it is to the step that reads it
    moment: str = ""  # which end of an interval it belongs to

    def inside(self, term: Term, argument: str = "") -> "Place":
        """The place of one of a term's arguments. Only a curve's steps give the argument's name."""
        if isinstance(term, NamedTerm):
            owner, _, reading = term.name.partition(": ")
            return Place(owner, bool(reading))
        if not argument:
            return self._replace(role="") if self.role else self
        role = _ROLES.get(argument, "" if argument.isdigit() else argument)
        return Place(self.owner, True, role, _MOMENTS.get(argument, self.moment))

    def subject(self, span: Span) -> str:
        """The curve or let that is being read, or else the line."""
        return self.owner or f"curve on {describe_line(span)}"

    def label(self, term: Term, span: Span, noun: str = "") -> str:
        """The label of a term here, such as `os: log odds at the start` or `product for line 12`."""
        noun = noun or (term.function.label if isinstance(term, CallTerm) else "") or self.role
        if noun or self.in_curve:
            return f"{self.subject(span)}: {noun or _operation(term)}{self.moment}"
        return f"{_operation(term)} for {self.owner or describe_line(span)}"


def _operation(term: Term) -> str:
    if not isinstance(term, CallTerm):
        return "cell"  # of a table: a row and a let have their own places already
    name = term.function.name
    return _NOUNS.get(name, name if name[0].isalpha() else "part")
