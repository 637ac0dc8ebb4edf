"""Partitioned survival: each state gives its share of the cohort at each time, and nobody jumps."""

from collections.abc import Callable

from sojourn.compiler.binding.scope import Context
from sojourn.compiler.declarations import Declarations, DeclaredChain, find_line
from sojourn.compiler.lowering.steps import TreeLowering
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics, Span, describe_line
from sojourn.runtime.ir.constraints import Constraint, Role
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import PERSON, POPULATION

ShareChanges = dict[str, Constraint | None]  # by state


def check_partitions(declarations: Declarations, diagnostics: Diagnostics) -> None:
    """Report the lines that a chain described by shares lacks, or cannot have."""
    for chain in declarations.chains.values():
        if chain.partitioned:
            _check_partition(chain, diagnostics)


def _check_partition(chain: DeclaredChain, diagnostics: Diagnostics) -> None:
    """Shares tell how many are in a state, but not who came or went. So nothing may depend on that."""
    rests = []
    for name, state in chain.states.items():
        share = find_line(state, s.Share)
        mistyped = state.lines(s.Skipped) or any(pay.payoff.name == "share" for pay in state.lines(s.Pay))
        if share is None and not mistyped:
            message = f"`{name}` has no `share`, although other states of its chain do."
            hint = "Give every state a share, with `share #` for the rest. Or give them all jumps."
            diagnostics.error("share", message, state.name.span, hint)
        if share is None:
            continue
        if isinstance(share.formula, s.Rest):
            rests.append(share)
        for line in state.body:
            if isinstance(line, s.Pay) and line.when == "entry" and not state.absorbing:
                message = f"`{name}` is not absorbing, so its share does not tell how many enter it."
                hint = (
                    f"If nobody leaves it, write `state {name} absorbing`. Otherwise pay with `exit` in the state "
                    "that people come from, or describe the chain by jumps."
                )
                diagnostics.error("share", message, line.span, hint)
            elif isinstance(line, s.Branch | s.Branches | s.Tunnels | s.Inflow | s.Set):
                message = f"`{name}` has a `share`, which does not tell who enters or leaves it, as this line needs."
                diagnostics.error("share", message, line.span, "Remove this line, or describe the chain by jumps.")
    for share in rests[1:]:
        message = f"Only one state can take the rest, and {describe_line(rests[0].span, share.span)} already does."
        diagnostics.error("share", message, share.span, "Give this state a formula.")


def bind_shares(
    trees: TreeLowering, chain: DeclaredChain, state_context: Callable[[s.State], Context]
) -> tuple[dict[str, Constraint], Constraint | None]:
    """Each state's share, and the constraint that they sum to 1, unless that is proved."""
    terms = trees.terms
    lines = {name: find_line(state, s.Share) for name, state in chain.states.items()}
    shares = {}
    for name, line in lines.items():
        if line is None:
            shares[name] = Constraint("share", terms.fault(None), chain.states[name].span, Role.SHARE, name=name)
        elif not isinstance(line.formula, s.Rest):
            context = state_context(chain.states[name])
            constraint = trees.bind_constraint("share", line.formula, context, Role.SHARE, name)
            shares[name] = trees.forbid(constraint, PERSON | POPULATION)
    parts = tuple((constraint.span, constraint.term) for constraint in shares.values())
    total = terms.total(constraint.term for constraint in shares.values())
    rests = {name: line for name, line in lines.items() if line and name not in shares}
    for name, line in rests.items():
        shares[name] = Constraint("share", terms.apply(Op.REST, total), line.formula.span, Role.SHARE, parts, name)
    span = parts[0][0] if parts else chain.span
    trees.sums[span] = trees.sums.get(span, True) and not total.broken
    if rests or total.broken or trees.proves(total):
        return shares, None
    return shares, Constraint("sum", total, span, Role.SHARE_SUM, parts)


def bind_share_changes(
    terms: Terms, chain: DeclaredChain, shares: dict[str, Constraint], bind_before: Callable[[], dict[str, Constraint]]
) -> tuple[ShareChanges, ShareChanges]:
    """The constraints that no absorbing state's share falls, and that none rises whose fall an `exit` pays for.

    `bind_before` gives the shares at the stage before.
    """
    gains: ShareChanges = dict.fromkeys(chain.states)
    losses: ShareChanges = dict.fromkeys(chain.states)
    absorbing = [name for name, state in chain.states.items() if state.absorbing]
    exits = {name: pay for name, state in chain.states.items() for pay in state.lines(s.Pay) if pay.when == "exit"}
    if not (absorbing or exits) or any(share.term.broken for share in shares.values()):
        return gains, losses
    before = bind_before()

    def excess(larger: Constraint, smaller: Constraint, span: Span, role: Role) -> Constraint:
        difference = terms.apply(Op.SUBTRACT, larger.term, smaller.term)
        return Constraint("gain", terms.apply(Op.OR_ELSE, difference, terms.zero), span, role, name=larger.name)

    gains |= {name: excess(shares[name], before[name], shares[name].span, Role.GAIN) for name in absorbing}
    losses |= {name: excess(before[name], shares[name], pay.span, Role.LOSS) for name, pay in exits.items()}
    return gains, losses
