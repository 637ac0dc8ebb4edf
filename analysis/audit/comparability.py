"""Whether the strategies of a subgroup are compared alike: at the same discount rates, and over the same time."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import Failure, number, percentage
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.program import Arm, Chain
from sojourn.runtime.ir.terms import PERSON, POPULATION

_NEGLIGIBLE = 1e-6  # of the cohort
_Schedule = tuple[float, Array]  # a chain's cycle length, and its discount rate in each cycle


def _entered_chains(context: AuditContext) -> dict[Arm, dict[Chain, int]]:
    """The cycles of each chain that people enter."""
    cycles: dict[Arm, dict[Chain, int]] = {}
    for arm, history in context.histories():
        cycles.setdefault(arm, {})[history.run.chain] = len(history.counts) - 1
    return cycles


def find_unequal_rates(context: AuditContext) -> Iterator[Failure]:
    """Find a payoff that an arm discounts at other rates than the first arm of its subgroup."""
    entered = _entered_chains(context)
    first = {arm.subgroup: arm for arm in reversed(entered)}
    for index, payoff in enumerate(context.program.payoffs):
        rates: dict[Arm, list[_Schedule]] = {}
        for arm, chains in entered.items():
            for chain, cycles in chains.items():
                if (rate := chain.discount_rates[index]) and not rate.flags & (POPULATION | PERSON):
                    series = context.evaluator.at_stages(range(max(cycles, 1)))(rate).reshape(-1)
                    schedule = context.cycle_years(chain), np.broadcast_to(series, max(cycles, 1))
                    rates.setdefault(arm, []).append(schedule)
        for arm in (arm for arm in rates if first[arm.subgroup] in rates):
            for one, other in ((arm, first[arm.subgroup]), (first[arm.subgroup], arm)):
                for schedule in rates[one]:
                    gaps = [_first_gap(schedule, theirs) for theirs in rates[other]]
                    if all(gaps):
                        here, there = map(percentage, gaps[0])
                        message = f"`{payoff.name}` is discounted at {here}{where(one)}, but at {there}{where(other)}."
                        yield Failure(message, context.model.declarations.payoffs[payoff.name].span)


def _first_gap(one: _Schedule, other: _Schedule) -> tuple[float, ...]:
    """The first two rates that differ. Cycles of different lengths are only sure to share their start."""
    comparable = other[1] if one[0] == other[0] else other[1][:1]
    pairs = zip(one[1].tolist(), comparable.tolist(), strict=False)
    return next((pair for pair in pairs if abs(pair[0] - pair[1]) > 1e-12), ())


def find_unequal_horizons(context: AuditContext) -> Iterator[Failure]:
    """Find arms that are followed for different times. A tree may have short chains too, so the longest counts."""
    longest: dict[Arm, tuple[float, float, Chain]] = {}
    for arm, chains in _entered_chains(context).items():
        # A horizon that depends on the people may well differ between arms.
        if not any(chain.horizon.term.flags & (POPULATION | PERSON) for chain in chains):
            lengths = ((cycles * context.cycle_years(c), context.cycle_years(c), c) for c, cycles in chains.items())
            longest[arm] = max(lengths, key=lambda length: length[0])
    for pair in combinations(longest, 2):
        short, long = sorted(pair, key=lambda arm: longest[arm][0])
        (few, cycle, _), (many, other, chain) = longest[short], longest[long]
        # Less than a cycle is rounding, as between 52 weeks and a year.
        is_unequal = short.subgroup == long.subgroup and many - few > 0.999 * max(cycle, other)
        if is_unequal and _has_survivors(context, short):
            message = f"People are followed for {number(many)} years{where(long)}, but for {number(few)}{where(short)}."
            yield Failure(message, chain.horizon.span)


def _has_survivors(context: AuditContext, arm: Arm) -> bool:
    """Whether anyone is alive at the horizon."""
    ends = [(h.counts[-1, :, 0], h.run.chain) for other, h in context.histories() if other is arm]
    alive = sum(counts.sum() - counts[context.roles.dead_states(chain)].sum() for counts, chain in ends)
    return bool(alive > _NEGLIGIBLE * context.cohort_size(arm))
