"""The rules for the branches of one node, which hold whatever their formulas come to."""

from __future__ import annotations

from sojourn.compiler.declarations import only
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics, Span


def branches_of(text: s.Statement) -> list[s.Branch]:
    """A line with a syntax error may have been a branch, so it counts as one of unknown probability."""
    if isinstance(text, s.Start) and text.target:
        return [s.Branch(target=text.target, span=text.span)]
    branches = []
    for line in text.body:
        if isinstance(line, s.Branch):
            branches.append(line)
        elif isinstance(line, s.Skipped) and not (isinstance(text, s.State) and text.absorbing):
            branches.append(s.Branch(chance=line.text, span=line.span))
    return branches


def mode_of(text: s.Statement) -> str:
    line = only(text, s.Branches)
    return line.mode if line else ""


def check_shape(text: s.Statement, diagnostics: Diagnostics) -> None:
    def fault(message: str, span: Span, hint: str) -> None:
        diagnostics.error("branches", message, span, hint)

    branches = text.lines(s.Branch)
    unsure = bool(text.lines(s.Skipped))
    if isinstance(text, s.State):
        name = text.name.name
        if text.absorbing and branches:
            hint = "Remove its branches, or the word `absorbing`."
            fault(f"`{name}` is absorbing, so nobody leaves it by a branch.", branches[0].span, hint)
        elif not text.absorbing and not branches and not unsure:
            hint = f"If its people stay for good, write `state {name} absorbing`. Otherwise indent jumps under it."
            fault(f"`{name}` does not say where its people go.", text.span, hint)
    rests = [branch for branch in branches if isinstance(branch.chance, s.Rest)]
    rates = [branch for branch in branches if branch.at_rate]
    mode = only(text, s.Branches)
    if any(branch.option for branch in branches):
        for branch in branches:
            if not branch.option:
                hint = "Put the chances under one of the options, or the options under a labelled branch."
                fault("A node is a choice or a matter of chance, not both.", branch.span, hint)
        return
    for branch in branches:
        if branch.chance is None and len(branches) > 1:
            fault("This branch has siblings, so it needs a probability.", branch.span, "Add one, or `#` for the rest.")
        elif rates and branch not in rates and branch not in rests:
            hint = "Give all as rates, or turn the rate into a probability with `rate_to_prob`."
            fault("Rates and probabilities do not mix among siblings.", branch.span, hint)
    for branch in rests[1:]:
        message = f"Only one sibling can take the rest, and line {rests[0].span.line} already does."
        fault(message, branch.span, "Give this branch a probability.")
    if rates and not rests and not unsure:
        hint = "Add a branch with `#` for them, such as a jump back to this state."
        fault("Some people meet with none of these hazards, and have nowhere to go.", rates[-1].span, hint)
    if mode and mode.mode == "normalize" and rests:
        fault("`branches normalize` leaves no rest for `#`.", rests[0].span, "Give this branch a weight of its own.")
