"""The rules for the branches of one node, which hold whatever values their formulas have."""

from sojourn.compiler.declarations import find_line
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics, Span, describe_line


def list_branches(text: s.Statement) -> list[s.Branch]:
    """A node's branches. A line with a syntax error may have been one, so it counts, with unknown probability."""
    if isinstance(text, s.Start) and text.target:
        return [s.Branch(target=text.target, span=text.span)]
    branches = []
    for line in text.body:
        if isinstance(line, s.Branch):
            branches.append(line)
        elif isinstance(line, s.Skipped) and not (isinstance(text, s.State) and text.absorbing):
            branches.append(s.Branch(chance=line.text, span=line.span))
    return branches


def branch_mode(text: s.Statement) -> str:
    """`normalize` or `unchecked` if the node has such a `branches` line, and otherwise the empty string."""
    line = find_line(text, s.Branches)
    return line.mode if line else ""


def check_branches(text: s.Statement, diagnostics: Diagnostics) -> None:
    """Report branches that do not fit together, such as two `#`, or rates beside probabilities."""

    def report(message: str, span: Span, hint: str) -> None:
        diagnostics.error("branches", message, span, hint)

    branches = text.lines(s.Branch)
    has_syntax_error = bool(text.lines(s.Skipped))
    if isinstance(text, s.State):
        name = text.name.name
        for pay in (pay for pay in text.lines(s.Pay) if pay.when == "exit" and text.absorbing):
            hint = "To pay when people get there, write `entry` in place of `exit`."
            report(f"`{name}` is absorbing, so nobody leaves it, and this would never be paid.", pay.span, hint)
        if text.absorbing and branches:
            hint = "Remove its branches, or the word `absorbing`."
            report(f"`{name}` is absorbing, so nobody leaves it by a branch.", branches[0].span, hint)
        elif not text.absorbing and not branches and not has_syntax_error:
            hint = f"If its people stay for good, write `state {name} absorbing`. Otherwise indent jumps under it."
            report(f"`{name}` does not say where its people go.", text.span, hint)
    rests = [branch for branch in branches if isinstance(branch.chance, s.Rest)]
    rates = [branch for branch in branches if branch.has_hazard]
    mode = find_line(text, s.Branches)
    if any(branch.option for branch in branches):
        for branch in branches:
            if not branch.option:
                hint = "Put the chances under one of the options, or the options under a labelled branch."
                report("A node is a choice or a matter of chance, not both.", branch.span, hint)
        return
    for branch in branches:
        if branch.chance is None and len(branches) > 1:
            report("This branch has siblings, so it needs a probability.", branch.span, "Add one, or `#` for the rest.")
        elif rates and branch not in rates and branch not in rests:
            hint = "Give all as rates, or turn the rate into a probability with `rate_to_prob`."
            if any(other.at == "curve" for other in rates):
                hint = "For a yearly probability p, write `at rate prob_to_rate(p)`. Or nest this branch under the `#`."
            report("Rates and probabilities do not mix among siblings.", branch.span, hint)
    for branch in rests[1:]:
        message = f"Only one sibling can take the rest, and {describe_line(rests[0].span, branch.span)} already does."
        report(message, branch.span, "Give this branch a probability.")
    if rates and not rests and not has_syntax_error:
        hint = "Add a branch with `#` for them, such as a jump back to this state."
        report("Some people meet with none of these hazards, and have nowhere to go.", rates[-1].span, hint)
    if mode and mode.mode == "normalize" and rests:
        report("`branches normalize` leaves no rest for `#`.", rests[0].span, "Give this branch a weight of its own.")
