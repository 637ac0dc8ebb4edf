"""Report the broken formulas that a model really uses."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from sojourn.compiler.binding.unknown import NOT_HERE
from sojourn.compiler.checks.sites import Site
from sojourn.compiler.paths import in_arm
from sojourn.grammar.diagnostics import Diagnostics
from sojourn.grammar.wording import sentence
from sojourn.runtime.ir.program import Program
from sojourn.runtime.ir.terms import FaultTerm, Term, bottom_up


def report_faults(program: Program, sites: Iterable[Site], diagnostics: Diagnostics) -> None:
    """Report the faults that stand in for broken formulas, now that it is known which formulas are used."""
    inputs = [term for entry in program.inputs.inputs for term in entry.terms]
    inputs += [term for joint in program.inputs.joints for term in joint.arguments]
    inputs += [term for target in program.targets for term in (target.observed, target.spread)]
    inputs += [
        constraint.term
        for arm in program.arms
        for run in arm.runs
        for target in {
            t.line: t for t in program.targets if t.holds_in(arm) and t.line in run.chain.target_measures
        }.values()
        for constraint in filter(None, run.chain.target_measures[target.line].constraints)
    ]
    uses = [(term, None, True) for term in inputs if term.broken]
    uses += [(site.constraint.term, site.arm, site.live) for site in sites if site.constraint.term.broken]  # type: ignore[misc]
    seen: set[tuple[Term, bool]] = set()
    for used, arm, live in uses:
        for term in bottom_up([used], lambda term: not term.broken or (term, live) in seen):  # noqa: B023
            seen.add((term, live))
            if not isinstance(term, FaultTerm) or (fault := term.diagnostic) is None:
                continue
            if fault.code != NOT_HERE:
                diagnostics.add(fault)
            elif live:
                diagnostics.add(replace(fault, code="undefined", message=sentence(fault.message, in_arm(arm)) + "."))
