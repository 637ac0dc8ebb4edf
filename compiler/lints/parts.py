"""Warn of parts of payoffs that are misspelt or never paid, and of an `initial` or `final` that misses them.

A part needs no declaration, so a misspelt one is no error: it splits a figure in two, and leaves the total as it is.
"""

from collections import Counter

from sojourn.compiler.declarations import Declarations
from sojourn.compiler.lints.texts import is_typo
from sojourn.compiler.parts import account_name
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics
from sojourn.grammar.wording import did_you_mean, join_names, nearest


def warn_of_parts(declarations: Declarations, diagnostics: Diagnostics) -> None:
    """Run the lints about parts, if the model has any."""
    if declarations.parts:
        _check_names(declarations, diagnostics)
        for chain in declarations.chains.values():
            for state in chain.states.values():
                _check_zeros(state, diagnostics)


def _check_names(declarations: Declarations, diagnostics: Diagnostics) -> None:
    pays = [line for line in declarations.lines if isinstance(line, s.Pay)]
    uses = Counter(pay.name for pay in pays if pay.part)
    declared = {line.name.name: line for line in declarations.file.lines(s.Payoff) if line.is_part}
    paid = set(map(account_name, pays))
    unpaid = [name for name in declared if name not in paid and name in declarations.parts]
    # Of two similar names, the declared one is taken to be right, or else the commoner, or else the earlier.
    trusted = [*declared, *(name for name, _ in uses.most_common() if name not in declared)]
    for pay in (pay for pay in pays if pay.part and pay.name not in declared):
        prefix = f"{pay.payoff.name}."
        others = [name.removeprefix(prefix) for name in trusted[: trusted.index(pay.name)] if name.startswith(prefix)]
        meant = next((other for other in others if is_typo(pay.part, other)), None)
        if meant := meant or nearest(pay.part, [other for other in others if prefix + other in unpaid]):
            message = f"`{pay.name}` is totalled apart from `{prefix}{meant}`."
            hint = f"{did_you_mean(prefix + meant)} If both are meant, declare both, as in `payoff {pay.name}`."
            diagnostics.warn("part", message, pay.name_span, hint)
    for name in unpaid:
        if not declared[name].span.source.included:  # another model that uses the file may pay it
            hint = f"Add a line such as `{name} = 1` to a state or branch, or remove this label."
            diagnostics.warn("unused", f"Nothing pays `{name}`, so its total is 0.", declared[name].name.span, hint)


def _check_zeros(state: s.State, diagnostics: Diagnostics) -> None:
    """`initial cost = 0` is written to cancel a stage's amount, and cancels only that of its own part."""
    pays = state.lines(s.Pay)
    for pay in pays:
        if pay.when not in ("initial", "final") or pay.part or not isinstance(pay.amount, s.Number) or pay.amount.value:
            continue
        replaced = {account_name(other) for other in pays if other.when == pay.when}
        usual = dict.fromkeys(account_name(other) for other in pays if not other.when and other.payoff == pay.payoff)
        if account_name(pay) not in usual and (kept := [name for name in usual if name not in replaced]):
            message = f"This replaces nothing: `{state.name.name}` still pays {join_names(kept)} at that stage."
            hint = f"A part is timed like a payoff of its own. Write `{pay.when} {kept[0]} = 0`."
            diagnostics.warn("part", message, pay.span, hint)
