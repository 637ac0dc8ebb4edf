"""Warn of a definition that does less than it seems to."""

from sojourn.compiler.lints.context import LintContext, names_in
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics
from sojourn.grammar.wording import format_number, join_names
from sojourn.runtime.ir.constraints import TOLERANCE


def warn_of_unused_measures(context: LintContext, diagnostics: Diagnostics) -> None:
    """Warn of a `measure` in a model without a chain, where it is never computed."""
    if any(chain.states for chain in context.declarations.chains.values()):
        return
    for measure in context.declarations.file.lines(s.Measure):
        name = measure.name.name
        message = f"`{name}` is never worked out: a measure is a series over cycles, and this model has no chain."
        hint = f"To total something in a tree, declare `payoff {name}`, and write `{name} = 1` on its branches."
        diagnostics.warn("measure", message, measure.name.span, hint)


def warn_of_dirichlet_lets(context: LintContext, diagnostics: Diagnostics) -> None:
    """Warn of a `let` that changes part of a Dirichlet: unlike `--set`, it does not rescale the other members."""
    inputs, scenario_lets = context.program.inputs, context.model.scenario_lets
    groups = [scenario_lets]
    for subgroup in context.declarations.subgroups.values():
        groups.append(scenario_lets | {let.name.name: let for let in subgroup.lines(s.Let)})
    for joint in (joint for joint in inputs.joints if joint.kind == "dirichlet"):
        members = {inputs.inputs[member].name: member for member in joint.members}
        for lets in groups:
            changed = [let for name, let in lets.items() if name in members]
            if changed:
                _check_members(context, members, changed, diagnostics)


def _check_members(context: LintContext, members: dict[str, int], lets: list[s.Let], diagnostics: Diagnostics) -> None:
    inputs, names = context.program.inputs, [let.name.name for let in lets]
    others = [name for name in members if name not in names]
    read = [name for name in others if inputs.inputs[members[name]].span in context.bindings.read]
    after = [value for let in lets for value in context.constant_values(let.formula)[:1]]
    left, was_left = 1 - sum(after), sum(float(inputs.base.inputs[members[name]][0]) for name in others)
    if not others and len(after) == len(lets) and abs(left) > 1e-6:
        message = f"These members of a Dirichlet sum to {format_number(sum(after))}, and a `#` takes up the difference."
        diagnostics.warn("dirichlet", message, lets[0].name.span, "Make them sum to 1.")
    if not read:  # a member that `#` stands in for takes up the change, as it should
        return
    hint = f"Give {join_names(read)} their new values here too."
    if not any(names_in(let.formula) - {let.name.name} for let in lets):
        if len(after) < len(lets) or abs(left - was_left) < TOLERANCE:
            return
        if left >= 0 and was_left > 0:
            lines = [f"let {name} = {name} * {format_number(left)} / {format_number(was_left)}" for name in read]
            if read == others:  # one must take the rest, for them to sum to 1 in every draw too
                lines[-1] = f"let {read[-1]} = {' - '.join(['1', *names, *read[:-1]])}"
            hint = f"To rescale them, add {join_names(lines)}."
    message = (
        f"This changes {join_names(names)} of a Dirichlet, but does not rescale {join_names(others)} as `--set` would. "
        "They no longer sum to 1, and a `#` takes up the difference."
    )
    diagnostics.warn("dirichlet", message, lets[0].name.span, hint)
