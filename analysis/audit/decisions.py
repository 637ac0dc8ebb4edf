"""What a change to the model does to its decision and its ICERs, and whether that is material."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import number, percentage
from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.analysis.cea.rows import increment_between
from sojourn.analysis.simulation.standard_errors import StandardErrors
from sojourn.grammar.wording import join_names
from sojourn.runtime.arrays import Array

_MIN_STANDARD_ERRORS = 3  # within which a simulation cannot tell two strategies apart


@dataclass(frozen=True)
class DecisionImpact:
    """What a change to the model does to one result."""

    size: float  # an ICER's move, as a share of the larger of itself and the willingness to pay
    text: str


def has_decision(context: AuditContext) -> bool:
    """Whether the model compares strategies."""
    return context.program.comparison is not None and len(context.model.declarations.strategies) > 1


def largest_impact(context: AuditContext, totals: Array) -> DecisionImpact:
    """The largest impact of these totals. A new winner's is infinite. With no ICER, it describes a total."""
    impacts = list[DecisionImpact]()
    groups = zip(context.base_groups, context.compare(totals), strict=True)
    if has_decision(context):
        for index, (before, after) in enumerate(groups):
            errors = context.base_errors[index] if context.simulated else None
            impacts += [*_new_winner(before, after, errors), *_icer_changes(before, after, errors)]
    if impacts:
        return max(impacts, key=lambda impact: impact.size)
    base = context.base.totals
    moves = np.abs(totals - base) / np.where(base != 0, np.abs(base), np.inf)
    if not (moves > 1e-12).any():
        return DecisionImpact(0, "no total moves")
    arm, payoff = np.unravel_index(moves.argmax(), moves.shape)
    name = f"`{context.program.payoffs[payoff].name}`{where(context.program.arms[arm])}"
    moved = f"from {number(base[arm, payoff])} to {number(totals[arm, payoff])} ({percentage(moves[arm, payoff])})"
    return DecisionImpact(0, f"{name} moves most, {moved}")


def _in_group(group: StrategyGroup) -> str:
    name = "the pooled subgroups" if group.pooled else f"`{group.subgroup}`"
    return f" in {name}" if group.label else ""


def _new_winner(before: StrategyGroup, after: StrategyGroup, errors: StandardErrors | None) -> Iterator[DecisionImpact]:
    old, new = sorted(before.winners(0)), sorted(after.winners(0))
    if not old or not new or set(old) & set(new):
        return
    leads = [
        float(group.net_benefit()[a, 0] - group.net_benefit()[b, 0])
        for group, a, b in ((before, old[0], new[0]), (after, new[0], old[0]))
    ]
    wtp = 0.0 if before.wtp is None else float(before.wtp[0])
    if errors and sum(leads) < _MIN_STANDARD_ERRORS * errors.of_net_benefit(wtp, old[0], new[0]):
        return
    was, now = (join_names((before.arms[index].strategy for index in winners), "or") for winners in (old, new))
    lead = f"by {number(leads[1])}{'' if before.wtp is None else ' in net benefit'}"
    yield DecisionImpact(np.inf, f"{now} is best{_in_group(before)}, {lead}, where {was} led by {number(leads[0])}")


def _icer_changes(
    before: StrategyGroup, after: StrategyGroup, errors: StandardErrors | None
) -> Iterator[DecisionImpact]:
    """How each ICER moves, between the same pairs of strategies: the neighbours on the base case's frontier."""
    rows, comparison = after.rows(), before.program.comparison
    for index, row in enumerate(before.rows()):
        if not (row.increment and row.icer and comparison):
            continue
        other = before.index(row.increment.against)
        error = errors.of_payoffs(index, other)[comparison.effect] if errors else 0.0
        if abs(row.increment.effect) < _MIN_STANDARD_ERRORS * error:
            continue
        step = increment_between(before.program, rows[index].payoffs, rows[other].payoffs, row.increment.against)
        pair = f"`{row.strategy}` against `{row.increment.against}`{_in_group(before)}"
        if step.icer is None or step.effect < 0:
            yield DecisionImpact(1.0, f"{pair} gains nothing, where its ICER was {number(row.icer)}")
        else:
            moved = f"from {number(row.icer)} to {number(step.icer)} ({round(step.icer / row.icer - 1, 3) + 0.0:+.1%})"
            size = abs(step.icer - row.icer) / max(row.icer, row.wtp or 0)
            yield DecisionImpact(size, f"the ICER of {pair} goes {moved}")
