"""Report the constraints that a model violates at its base values, and give each chance node its verdict."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from sojourn.analysis.validation.explain import ViolationSnapshot, describe_summands, explain_violation
from sojourn.compiler.binding.binder import Origins
from sojourn.compiler.checks.sites import Site
from sojourn.compiler.paths import describe_arm
from sojourn.grammar.diagnostics import Diagnostics, Location, Span
from sojourn.grammar.wording import format_number, sentence, shorten
from sojourn.runtime.engines.api import Violation, ViolationContext, Violations
from sojourn.runtime.ir.constraints import TOLERANCE, Constraint
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.ir.terms import PERSON, POPULATION, STAGE, NumberTerm, Term

Verdict = Literal["proved", "base_only", "numeric", "refuted"]
# Gives a sum as it was written, and with like terms collected where that says more than its value.
Simplify = Callable[[Arm, Span], tuple[str, str | None]]


def refute_unvisited(program: Program, sites: Iterable[Site], violations: Violations) -> None:
    """Add the wrong sums that the run did not visit: of plain numbers, or at stage 0 if no arm leads there."""
    sums = [site for site in sites if site.constraint.domain == "sum"]
    live = {site.constraint.span for site in sums if site.live}
    for site in sums:
        constraint = site.constraint
        judged = isinstance(constraint.term, NumberTerm) if site.live else constraint.span not in live
        if judged and site.arm and not constraint.term.flags & POPULATION:
            value = program.inputs.base.scalar(constraint.term)
            violations.in_arm(site.arm).add(constraint, np.array([abs(value - 1) > TOLERANCE]), ViolationContext())


def report_violations(
    program: Program, violations: Violations, origins: Origins, simplify: Simplify, diagnostics: Diagnostics
) -> set[Span]:
    """Report each violation, and return the spans of the chance nodes whose sums are refuted."""
    refuted = set()
    for violation in violations.by_place.values():
        snapshot = ViolationSnapshot.capture(violation, program.inputs.base)
        fault = explain_violation(snapshot, origins)
        is_complement = violation.constraint.domain == "rest"
        if fault is None or (is_complement and _follows_from_sibling(violation, snapshot, violations)):
            continue
        if fault.code == "sum" and violation.arm:
            refuted.add(violation.constraint.span)
            fault = replace(
                fault, message=_describe_wrong_sum(snapshot, *simplify(violation.arm, violation.constraint.span))
            )
        diagnostics.add(fault)
    return refuted


def _follows_from_sibling(violation: Violation, snapshot: ViolationSnapshot, violations: Violations) -> bool:
    """Whether `#` is wrong only because another branch's probability is, which has its own error."""

    def outside(span: Span, term: Term) -> bool:
        return (span, "probability") in violations.by_place and not 0 <= snapshot.evaluator.scalar(term) <= 1

    return any(outside(*part) for part in violation.constraint.parts)


def _describe_wrong_sum(snapshot: ViolationSnapshot, written: str, simplified: str | None) -> str:
    constraint, value = snapshot.violation.constraint, format_number(snapshot.value)
    equation = " = ".join(dict.fromkeys([shorten(written, 300), shorten(simplified or value, 300)]))
    message = f"{describe_summands(constraint)} do not sum to 1, but to `{equation}`"
    when = snapshot.when if constraint.term.flags & (STAGE | PERSON) else describe_arm(snapshot.violation.arm)
    if simplified:
        return sentence(f"{message}. That is {value}", when or "at the base values") + "."
    is_literal = isinstance(constraint.term, NumberTerm) and not any(map(str.isalpha, written))
    return sentence(message, "" if is_literal else when) + "."


def assign_verdicts(
    sums: Mapping[Span, bool], unproved: Iterable[Constraint], refuted: set[Span], base_only: set[Span]
) -> dict[Location, Verdict]:
    """The worst verdict on each line. A sum with a broken formula in it has none."""
    numeric = {constraint.span for constraint in unproved}
    by_line: dict[Location, Verdict] = {}
    for span in sorted(sums, key=lambda span: span.position):
        if span in refuted:
            by_line[span.location] = "refuted"
        elif sums[span] and span.end > span.start:
            sound: Verdict = "numeric" if span in numeric else "proved"
            by_line[span.location] = "base_only" if span in base_only else sound
    return by_line
