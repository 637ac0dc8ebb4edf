"""Report the broken formulas that a model really uses."""

from collections.abc import Iterable
from dataclasses import replace

from sojourn.compiler.binding.unknown import NOT_HERE
from sojourn.compiler.checks.sites import Site
from sojourn.compiler.declarations import Declarations
from sojourn.compiler.paths import describe_arm
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics
from sojourn.grammar.statements import noun
from sojourn.grammar.wording import sentence
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.ir.terms import FaultTerm, Term, bottom_up


def report_faults(
    program: Program, sites: Iterable[Site], declarations: Declarations, diagnostics: Diagnostics
) -> None:
    """Report the faults that stand in for broken formulas, now that it is known which formulas are used."""
    always_used = [term for entry in program.inputs.inputs for term in entry.terms]
    always_used += [term for joint in program.inputs.joints for term in joint.arguments]
    always_used += [term for target in program.targets for term in (target.observed, target.spread)]
    for arm in program.arms:
        lines = dict.fromkeys(target.statement_index for target in program.targets if target.applies_to(arm))
        for run in arm.runs:
            measures = [run.chain.target_measures[line] for line in lines if line in run.chain.target_measures]
            always_used += [constraint.term for measure in measures for constraint in measure.constraints if constraint]
    uses: list[tuple[Term, Arm | None, bool]] = [(term, None, True) for term in always_used if term.broken]
    uses += [(site.constraint.term, site.arm, site.live) for site in sites if site.constraint.term.broken]
    for outcome in program.outcomes:
        in_arms = ((outcome.terms[arm.subgroup][arm.strategy], arm) for arm in program.arms)
        uses += [(term, arm, True) for term, arm in in_arms if term.broken]
    seen: set[tuple[Term, bool]] = set()
    some_are_sound = len({arm for _, arm, _ in uses if arm}) < len(program.arms)
    for used, used_in, live in uses:
        for term in bottom_up([used], lambda term: not term.broken or (term, live) in seen):  # noqa: B023
            seen.add((term, live))
            if not isinstance(term, FaultTerm) or (fault := term.diagnostic) is None:
                continue
            if fault.code != NOT_HERE:
                diagnostics.add(_name_member(fault, used_in, declarations, some_are_sound) if used_in else fault)
            elif live:
                message = sentence(fault.message, describe_arm(used_in)) + "."
                diagnostics.add(replace(fault, code="undefined", message=message))


def _name_member(fault: Diagnostic, arm: Arm, declarations: Declarations, some_are_sound: bool) -> Diagnostic:
    """Say in which member of a family a fault is met, if it lies in the family's text or may be due to its factors."""
    owners: list[s.Variant] = [declarations.strategies[arm.strategy]]
    owners += [declarations.subgroups[arm.subgroup]] if arm.subgroup else []
    members = [owner for owner in owners if owner.family]
    holding = [member for member in members if any(line.span.holds(fault.span) for line in member.walk())]
    named = [f"the {noun(each)} `{each.name.name}`" for each in holding or (members if some_are_sound else ())]
    return replace(fault, message=f"In {' and '.join(named)}: {fault.message}") if named else fault
