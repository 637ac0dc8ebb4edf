"""Warn of a frontier that depends on the option taken at an inner decision, at one willingness to pay."""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, cast

from sojourn.compiler.graph import Edge, Graph
from sojourn.compiler.paths import describe_arm
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics
from sojourn.grammar.wording import sentence
from sojourn.runtime.engines.api import ArmTree
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.trees import find_decisions
from sojourn.runtime.net_benefit import difference

_SEARCH_FACTOR = 1e6  # the willingness to pay is tried this many times lower, and higher
_MAX_STEPS = 10
_HINT = "For a frontier that holds at any willingness to pay, make each option a strategy. Or run again with `--wtp`."


class _Policy(NamedTuple):
    """The options that people take in an arm, as indexes of its steps, and the totals that follow."""

    options: list[int]
    cost: float
    effect: float


def warn_of_inner_decisions(program: Program, graph: Graph, diagnostics: Diagnostics) -> None:
    """Warn once for each strategy or family whose best option changes with the willingness to pay."""
    if len({arm.strategy for arm in program.arms}) < 2:
        return
    warned: set[str] = set()
    for arm in program.arms:
        choices = find_decisions(arm.tree)
        if not (choices and arm.wtp) or (arm.family or arm.strategy) in warned:
            continue
        wtp = program.inputs.base.scalar(arm.wtp.term)
        lead = f"The frontier rests on an option that is chosen at a willingness to pay of {wtp:,.10g}."
        if program.needs_simulation:  # only a simulation could tell whether the choice changes
            option, change = min(choices.values())[0], "At another, the choice and the frontier may differ."
        elif switch := _nearest_switch(program, arm, wtp):
            price, option = switch
            side = f"{'above' if price >= wtp else 'below'} {float(f'{price:.6g}'):,.10g}"
            label = _branch(graph, arm, option).label
            taken = sentence(side + ",", f"`{label}` is taken", describe_arm(arm))
            change = f"{taken}, which changes the totals and ICERs."
        else:
            continue
        warned.add(arm.family or arm.strategy)
        diagnostics.warn("option-frontier", f"{lead} {change}", _branch(graph, arm, option).span, _HINT)


def _branch(graph: Graph, arm: Arm, step: int) -> s.Branch:
    return cast(s.Branch, graph.edges[cast(Edge, arm.tree[step].node_id)]["branch"])


def _nearest_switch(program: Program, arm: Arm, wtp: float) -> tuple[float, int] | None:
    """The next willingness to pay at which another option is taken, upwards or else downwards, and that option."""
    current = _best_policy(program, arm, wtp)
    for far in (max(wtp, 1) * _SEARCH_FACTOR, wtp / _SEARCH_FACTOR):
        rival, switch = _best_policy(program, arm, far), None
        # Where two policies tie, a third may beat both. It then ties with the current one at a nearer price.
        for _ in range(_MAX_STEPS):
            added, gained = difference(rival.cost, current.cost), difference(rival.effect, current.effect)
            new = [option for option in rival.options if option not in current.options]
            if added * gained <= 0 or not new or switch == (added / gained, new[0]):
                break
            switch = added / gained, new[0]
            rival = _best_policy(program, arm, switch[0])
        if switch:
            return switch
    return None


def _best_policy(program: Program, arm: Arm, wtp: float) -> _Policy:
    base, comparison = program.inputs.base, program.comparison
    assert arm.wtp is not None and comparison is not None and comparison.cost is not None
    priced = replace(arm, wtp=replace(arm.wtp, term=Terms().number(Fraction(wtp))))
    tree = ArmTree(program, priced, base)
    totals = tree.totals(0, tree.cohort)[:, 0].tolist()
    return _Policy(tree.options_taken(), totals[comparison.cost], comparison.sign * totals[comparison.effect])
