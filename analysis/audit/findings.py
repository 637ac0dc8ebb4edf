"""What one test of the audit found."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from sojourn.analysis.formatting import rounded
from sojourn.grammar.diagnostics import NOWHERE, Span

Outcome = Literal["passed", "failed", "not_applicable"]
MOST_SHOWN = 5


@dataclass(frozen=True)
class Failure:
    message: str
    span: Span = NOWHERE

    @property
    def line(self) -> int | None:
        return self.span.line if self.span.source.text else None

    @property
    def file(self) -> str | None:
        return self.span.source.name if self.line else None


@dataclass(frozen=True)
class Finding:
    """`summary` gives the numbers, or why the test does not apply. `hint` is the way out of the `faults`."""

    outcome: Outcome
    summary: str
    faults: tuple[Failure, ...] = ()
    hint: str = ""

    @property
    def ending(self) -> str:
        """What follows the faults that are shown."""
        more = len(self.faults) - MOST_SHOWN
        return " ".join(filter(None, (f"And {more:,} more, which `--json` lists." * (more > 0), self.summary)))

    @property
    def detail(self) -> str:
        shown = self.faults[:MOST_SHOWN]
        said = [f"Line {f.line}: {f.message}" if f.line and len(shown) > 1 else f.message for f in shown]
        return " ".join(filter(None, (*said, self.ending, self.hint)))


def not_applicable(reason: str) -> Finding:
    return Finding("not_applicable", reason)


def verdict(faults: Iterable[Failure], passed: str, hint: str, figures: str = "") -> Finding:
    """Many arms share a line, so its first fault stands for all. `figures` are shown whatever the outcome."""
    first: dict[object, Failure] = {}
    for fault in faults:
        first.setdefault(fault.span if fault.line else fault.message, fault)
    if first:
        return Finding("failed", figures, tuple(first.values()), hint)
    return Finding("passed", f"{passed} {figures}".strip())


def number(value: float) -> str:
    return rounded(float(value), 5)


def share(value: float) -> str:
    return f"{rounded(100 * float(value), 3) if abs(value) >= 1e-5 or not value else 'under 0.001'}%"
