"""Warn of a definition that does less than it seems to."""

from __future__ import annotations

from collections.abc import Sequence

from sojourn.compiler.checks.explain import figure
from sojourn.compiler.lints.context import LintContext, names_in
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics, joined, listing
from sojourn.runtime.breaches import TOLERANCE


def warn_of_idle_measures(context: LintContext, diagnostics: Diagnostics) -> None:
    if any(chain.states for chain in context.declarations.chains.values()):
        return
    for measure in context.declarations.file.lines(s.Measure):
        name = measure.name.name
        message = f"`{name}` is never worked out: a measure is a series over cycles, and this model has no chain."
        hint = f"To total something in a tree, declare `payoff {name}`, and write `{name} = 1` on its branches."
        diagnostics.warn("measure", message, measure.name.span, hint)


def warn_of_dirichlet_lets(context: LintContext, scenarios: Sequence[s.Scenario], diagnostics: Diagnostics) -> None:
    """`--set` rescales a Dirichlet's other members, and a `let` does not."""
    inputs, declarations = context.program.inputs, context.declarations
    of_scenarios = {let.name.name: let for scenario in scenarios for let in scenario.lines(s.Let)}
    groups = [of_scenarios]
    for subgroup in declarations.subgroups.values():
        groups.append(of_scenarios | {let.name.name: let for let in subgroup.lines(s.Let)})
    for joint in (joint for joint in inputs.joints if joint.kind == "dirichlet"):
        members = {inputs.inputs[member].name: member for member in joint.members}
        # A member that `#` stands in for takes up the change, as it should.
        read = [name for name, member in members.items() if inputs.inputs[member].span in context.ledger.read]
        for lets in groups:
            changed = [let for name, let in lets.items() if name in members]
            others = [name for name in members if name not in lets]
            if not changed or set(others).isdisjoint(read):
                continue
            before = {name: float(inputs.base.inputs[member][0]) for name, member in members.items()}
            hint = f"Give {listing(others)} their new values here too."
            if not any(names_in(let.formula) - {let.name.name} for let in changed):
                after = [value for let in changed for value in context.constants_of(let.formula)[:1]]
                left, was_left = 1 - sum(after), sum(before[name] for name in others)
                if len(after) < len(changed) or abs(left - was_left) < TOLERANCE:
                    continue
                if left >= 0 and was_left > 0:
                    scale = f"{figure(left)} / {figure(was_left)}"
                    hint = f"To rescale them, add {joined(f'`let {name} = {name} * {scale}`' for name in others)}."
            message = (
                f"This changes {listing(let.name.name for let in changed)} of a Dirichlet, but does not rescale "
                f"{listing(others)} as `--set` would. They no longer sum to 1, and a `#` takes up the difference."
            )
            diagnostics.warn("dirichlet", message, changed[0].name.span, hint)
