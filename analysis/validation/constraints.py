"""Report the constraints that a model violates at its base values, and give each chance node its verdict."""

from dataclasses import replace
from typing import Literal

import numpy as np

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.explain import ViolationSnapshot, describe_summands, explain_violation
from sojourn.compiler.paths import describe_arm
from sojourn.grammar.diagnostics import Diagnostics, Location, Span
from sojourn.grammar.wording import format_number, sentence, shorten
from sojourn.runtime.engines.api import ViolationContext, Violations
from sojourn.runtime.ir.constraints import TOLERANCE
from sojourn.runtime.ir.terms import PERSON, POPULATION, STAGE, NumberTerm

Verdict = Literal["proved", "base_only", "numeric", "refuted"]


def refute_unvisited(model: CheckedModel, violations: Violations) -> None:
    """Add the wrong sums that the run did not visit: of plain numbers, or at stage 0 if no arm leads there."""
    sums = [site for site in model.sites if site.constraint.domain == "sum"]
    live = {site.constraint.span for site in sums if site.live}
    for site in sums:
        constraint = site.constraint
        judged = isinstance(constraint.term, NumberTerm) if site.live else constraint.span not in live
        if judged and site.arm and not constraint.term.flags & POPULATION:
            value = model.program.inputs.base.scalar(constraint.term)
            violations.in_arm(site.arm).add(constraint, np.array([abs(value - 1) > TOLERANCE]), ViolationContext())


def report_violations(model: CheckedModel, violations: Violations, diagnostics: Diagnostics) -> set[Span]:
    """Report each violation, and return the spans of the chance nodes whose sums are refuted."""
    refuted = set()
    for violation in violations.by_place.values():
        snapshot = ViolationSnapshot.capture(violation, model.program.inputs.base)
        fault = explain_violation(snapshot, model.bindings.origins)
        is_complement = violation.constraint.domain == "rest"
        if fault is None or (is_complement and _follows_from_sibling(snapshot, violations)):
            continue
        if fault.code == "sum" and violation.arm:
            refuted.add(violation.constraint.span)
            written, simplified = model.symbolic.sum(violation.arm, violation.constraint.span)
            fault = replace(fault, message=_describe_wrong_sum(snapshot, written, simplified))
        diagnostics.add(fault)
    return refuted


def _follows_from_sibling(snapshot: ViolationSnapshot, violations: Violations) -> bool:
    """Whether `#` is wrong only because another branch's probability is, which has its own error."""
    parts = [term for span, term in snapshot.violation.constraint.parts if (span, "probability") in violations.by_place]
    return any(not 0 <= snapshot.evaluator.scalar(term) <= 1 for term in parts)


def _describe_wrong_sum(snapshot: ViolationSnapshot, written: str, simplified: str | None) -> str:
    constraint, value = snapshot.violation.constraint, format_number(snapshot.value)
    equation = " = ".join(dict.fromkeys([shorten(written, 300), shorten(simplified or value, 300)]))
    message = f"{describe_summands(constraint)} do not sum to 1, but to `{equation}`"
    when = snapshot.when if constraint.term.flags & (STAGE | PERSON) else describe_arm(snapshot.violation.arm)
    if simplified:
        return sentence(f"{message}. That is {value}", when or "at the base values") + "."
    is_literal = isinstance(constraint.term, NumberTerm) and not any(map(str.isalpha, written))
    return sentence(message, "" if is_literal else when) + "."


def assign_verdicts(model: CheckedModel, refuted: set[Span], base_only: set[Span]) -> dict[Location, Verdict]:
    """The worst verdict on each line. A sum with a broken formula in it has none."""
    numeric = {site.constraint.span for site in model.sites if site.constraint.domain == "sum"}
    by_line: dict[Location, Verdict] = {}
    for span in sorted(model.sums, key=lambda span: span.position):
        if span in refuted:
            by_line[span.location] = "refuted"
        elif model.sums[span] and span.end > span.start:
            sound: Verdict = "numeric" if span in numeric else "proved"
            by_line[span.location] = "base_only" if span in base_only else sound
    return by_line
