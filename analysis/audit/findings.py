"""What one test of the audit found, and the helpers with which the tests word it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from sojourn.analysis.formatting import format_rounded
from sojourn.grammar.diagnostics import NOWHERE, Span


@dataclass(frozen=True)
class Failure:
    """One way in which the model fails a test, and the text that causes it, if that is known."""

    message: str
    span: Span = NOWHERE

    @property
    def line(self) -> int | None:
        """The line's number, or None if the failure has no place in the source."""
        return self.span.line if self.span.source.text else None

    @property
    def file(self) -> str | None:
        """The name of the file that holds the line."""
        return self.span.source.name if self.line else None


@dataclass(frozen=True)
class Finding:
    """The outcome of one test."""

    outcome: Literal["passed", "failed", "not_applicable"]
    summary: str  # the numbers that the test saw, or why it does not apply
    failures: tuple[Failure, ...] = ()
    hint: str = ""  # how to mend the failures


def not_applicable(reason: str) -> Finding:
    """The finding of a test that cannot judge this model."""
    return Finding("not_applicable", reason)


def verdict(failures: Iterable[Failure], passed: str, hint: str, figures: str = "") -> Finding:
    """Fail with the `hint` if there are failures, or else pass with the text `passed`. `figures` follow either.

    Many arms share a line, so only each line's first failure is kept.
    """
    first: dict[object, Failure] = {}
    for failure in failures:
        first.setdefault(failure.span if failure.line else failure.message, failure)
    if first:
        return Finding("failed", figures, tuple(first.values()), hint)
    return Finding("passed", f"{passed} {figures}".strip())


def number(value: float) -> str:
    """Write a number to five significant digits."""
    return format_rounded(float(value), 5)


def percentage(value: float) -> str:
    """Write a proportion as a percentage, to three significant digits."""
    return "under 0.001%" if value and not abs(value) >= 1e-5 else f"{format_rounded(100 * float(value), 3)}%"
