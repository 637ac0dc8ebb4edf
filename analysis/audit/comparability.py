"""Whether the strategies of a subgroup are judged alike: at the same discount rates, and over the same time."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import Failure, number, percentage
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.program import Arm, Chain
from sojourn.runtime.ir.terms import PEOPLE, PERSON

_NEGLIGIBLE = 1e-6


def _entered(context: AuditContext) -> dict[Arm, dict[Chain, int]]:
    """The cycles of each chain that people enter."""
    found: dict[Arm, dict[Chain, int]] = {}
    for arm, history in context.histories():
        found.setdefault(arm, {})[history.run.chain] = len(history.counts) - 1
    return found


def unequal_rates(context: AuditContext) -> Iterator[Failure]:
    entered = _entered(context)
    first = {arm.subgroup: arm for arm in reversed(entered)}
    for payoff, name in enumerate(payoff.name for payoff in context.program.payoffs):
        rates: dict[Arm, list[tuple[float, Array]]] = {}
        for arm, chains in entered.items():
            for chain, cycles in chains.items():
                if (rate := chain.discount_rates[payoff]) and not rate.flags & (PEOPLE | PERSON):
                    series = context.evaluator.at_stages(range(max(cycles, 1)))(rate).reshape(-1)
                    own = np.broadcast_to(series, max(cycles, 1))
                    rates.setdefault(arm, []).append((context.years_a_cycle(chain), own))
        for arm in (arm for arm in rates if first[arm.subgroup] in rates):
            for one, other in ((arm, first[arm.subgroup]), (first[arm.subgroup], arm)):
                for mine in rates[one]:
                    gaps = [_first_gap(mine, theirs) for theirs in rates[other]]
                    if all(gaps):
                        yield Failure(
                            f"`{name}` is discounted at {percentage(gaps[0][0])}{where(one)}, but at"
                            f" {percentage(gaps[0][1])}{where(other)}.",
                            context.model.declarations.payoffs[name].span,
                        )


def _first_gap(one: tuple[float, Array], other: tuple[float, Array]) -> tuple[float, ...]:
    """The first two rates that differ. Cycles of different lengths are only sure to share their start."""
    pairs = zip(one[1].tolist(), other[1][: None if one[0] == other[0] else 1].tolist(), strict=False)
    return next((pair for pair in pairs if abs(pair[0] - pair[1]) > 1e-12), ())


def unequal_horizons(context: AuditContext) -> Iterator[Failure]:
    """By each arm's longest chain, since a tree may send some people to a short one."""
    longest: dict[Arm, tuple[float, float, Chain]] = {}
    for arm, chains in _entered(context).items():
        # An end that waits for the people comes when it comes.
        if not any(chain.horizon.term.flags & (PEOPLE | PERSON) for chain in chains):
            lengths = ((cycles * context.years_a_cycle(c), context.years_a_cycle(c), c) for c, cycles in chains.items())
            longest[arm] = max(lengths, key=lambda each: each[0])
    for pair in combinations(longest, 2):
        short, long = sorted(pair, key=lambda arm: longest[arm][0])
        (few, cycle, _), (many, other, chain) = longest[short], longest[long]
        # Less than a cycle is rounding, as between 52 weeks and a year.
        if short.subgroup == long.subgroup and many - few > 0.999 * max(cycle, other) and _cut_off(context, short):
            message = f"People are followed for {number(many)} years{where(long)}, but for {number(few)}{where(short)}."
            yield Failure(message, chain.horizon.span)


def _cut_off(context: AuditContext, arm: Arm) -> bool:
    """Whether anyone is left alive."""
    ends = (
        (h.counts[-1, :, 0], context.roles.dead_states(h.run.chain)) for own, h in context.histories() if own is arm
    )
    return bool(sum(counts.sum() - counts[dead].sum() for counts, dead in ends) > _NEGLIGIBLE * context.size(arm))
