"""Follow a cohort through a Markov chain, for a batch of parameter sets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sojourn.grammar.diagnostics import ModelError, error
from sojourn.runtime.arrays import Array, Indices, Mask
from sojourn.runtime.breaches import Breaches, Moment
from sojourn.runtime.frame import Frame
from sojourn.runtime.program import Check, Run
from sojourn.runtime.terms import PEOPLE
from sojourn.runtime.timing import by_cycle, stage_weights
from sojourn.runtime.transfer import Entry, Guard, Layout, Transfer

MOST_CYCLES = 100_000
MOST_STATES = 2_000_000
_SEARCHES = (256, 4096, MOST_CYCLES)  # how far to look for the stage at which a condition holds


@dataclass(frozen=True)
class History:
    """What became of a run's people. `paid` is discounted and `amounts` is not; both are (cycles, payoffs, sets)."""

    run: Run
    counts: Array
    paid: Array
    amounts: Array
    by_state: Array


def run_chain(run: Run, start: Array, frame: Frame, breaches: Breaches, histories: list[History] | None) -> Array:
    """The totals, (payoffs, sets), of the people `start`, (states, sets). With `histories`, it adds its own."""
    totals = np.zeros((len(run.chain.discounts), frame.size))
    cycles = count_cycles(run, start, frame, breaches)
    lengths = np.unique(cycles[cycles >= 0]).tolist()
    breaches.cycles[run] = max([breaches.cycles.get(run, 0), *lengths])
    for length in lengths:
        if len(lengths) == 1 and cycles.min() >= 0:
            return _follow(run, length, start, frame, breaches, histories)
        members = np.flatnonzero(cycles == length)
        totals[:, members] = _follow(run, length, start[:, members], frame.take(members), breaches.take(members), None)
    return totals


def count_cycles(run: Run, start: Array, frame: Frame, breaches: Breaches) -> Indices:
    """The number of cycles in each parameter set, or -1 where a fault leaves none."""
    chain, reached = run.chain, start.any(axis=0)
    usable = breaches.holds(chain.cycle_length, frame, reached) | chain.cycle_length.term.broken
    for state in run.live:
        if limit := chain.states[state].tunnels:
            usable &= breaches.holds(limit, frame, reached) | limit.term.broken
    if chain.horizon.term.broken:
        cycles = np.full(frame.size, 2.0)  # enough to go on checking
    elif chain.until:
        cycles = _first_stage(run, start, frame, breaches, reached & usable)
    else:
        usable &= breaches.holds(chain.horizon, frame, reached)
        cycles = np.rint(frame.each(chain.horizon.term))
    for cause, failing in (
        ("too many cycles", cycles > MOST_CYCLES),
        ("simpson", (cycles == 1) & (chain.timing == "simpson")),
    ):
        breaches.add(chain.horizon, failing & usable & reached, Moment(cause=cause))
        usable &= ~failing
    return np.where(usable & (cycles >= 0), cycles, -1).astype(np.intp)


def lay_out(run: Run, cycles: int, frame: Frame) -> Layout:
    widths = [0] * len(run.chain.states)
    for index in run.live:
        state = run.chain.states[index]
        widths[index] = cycles + 1 if state.reads_tunnel else 1
        if state.tunnels:
            limit = np.nan_to_num(frame(state.tunnels.term), nan=1).max()
            widths[index] = int(np.clip(np.rint(limit), 1, widths[index]))
    if sum(widths) > MOST_STATES:
        message = f"The tunnels come to {sum(widths):,} states, more than the limit of {MOST_STATES:,}."
        hint = "Give the states that read `_tunnel` a limit, as in `tunnels 10`."
        raise ModelError(error("limit", message, run.chain.horizon.span, hint))
    return Layout(tuple(widths))


def move_entries(run: Run, layout: Layout) -> list[Entry]:
    """People who stay move one position down their tunnel. All others enter a state at its first."""
    entries = []
    for index in run.live:
        width = layout.widths[index]
        for target, share in run.chain.states[index].moves:
            positions = np.minimum(np.arange(1, width + 1), width - 1) * (target == index)
            entries.append(Entry(index, share, layout.starts[target] + positions))
    return entries


def cohorts(run: Run, layout: Layout, start: Array, frame: Frame, cycles: int) -> Iterator[Array]:
    """The people in each row at the stages 0 to `cycles`, without payoffs or checks."""
    moves = Transfer(move_entries(run, layout), (), layout, layout.size, frame)
    people = _enter(run, layout, start)
    for stage in range(cycles):
        yield people
        with np.errstate(all="ignore"):
            people = moves.apply(stage, people, cycles - 1)
    yield people


def _enter(run: Run, layout: Layout, start: Array) -> Array:
    people = np.zeros((layout.size, start.shape[1]))
    people[[layout.starts[state] for state in run.live]] = start[list(run.live)]
    return people


def _first_stage(run: Run, start: Array, frame: Frame, breaches: Breaches, reached: Mask) -> Array:
    """The first stage at which the horizon's condition holds: infinity if none does, -1 after a fault."""
    check = run.chain.horizon
    first = np.where(reached, np.inf, 0)
    for limit in _SEARCHES:
        for stages, counts in _stretches(run, start, frame, limit):
            at = frame.at_stages(stages)
            values = (at if counts is None else at.with_people(counts))(check.term)
            values = np.broadcast_to(values, (len(stages), 1, frame.size))[:, 0]
            row = (values != 0).argmax(axis=0)
            value = values[row, np.arange(frame.size)]
            ends = np.isinf(first) & (value != 0)
            faulty = ends & ~np.isfinite(value)
            seen = row[faulty.argmax()]
            breaches.add(check, faulty, Moment(stages[seen], None, None if counts is None else counts[seen]))
            first = np.where(ends, np.where(faulty, -1, stages.start + row), first)
            if not np.isinf(first).any():
                return first
    return first


def _stretches(run: Run, start: Array, frame: Frame, limit: int) -> Iterator[tuple[range, Array | None]]:
    """Runs of stages up to the limit, with their head counts if the horizon reads those."""
    reads_people = run.chain.horizon.term.flags & PEOPLE
    length = 32 if reads_people else max(32, 65_536 // frame.size)
    layout = lay_out(run, limit if reads_people else 0, frame)
    walk = cohorts(run, layout, start, frame, limit)
    for first in range(0, limit + 1, length):
        stages = range(first, min(first + length, limit + 1))
        yield stages, np.stack([layout.counts(next(walk)) for _ in stages]) if reads_people else None


def _follow(
    run: Run, cycles: int, start: Array, frame: Frame, breaches: Breaches, histories: list[History] | None
) -> Array:
    chain, layout = run.chain, lay_out(run, cycles, frame)
    payoffs, size = len(chain.discounts), frame.size
    # A payoff has one output row, or one for each state where the history is wanted.
    groups = 1 if histories is None else len(chain.states)
    block = payoffs * groups

    def paying(state: int, payoff: int, offset: int) -> Indices:
        return np.full(layout.widths[state], offset + payoff * groups + state % groups)

    entries, guards = move_entries(run, layout), []
    for index in run.live:
        state = chain.states[index]
        entries += [Entry(index, amount, paying(index, payoff, layout.size)) for payoff, amount in state.flows]
        guards += [Guard(index, c, state.steps, at) for at, step in enumerate(state.steps) for c in step.checks]
    moves = Transfer(entries, guards, layout, layout.size + block, frame)

    def staying(*moments: str) -> Transfer:
        """The states' own payoffs: first those that the timing weights, then those that replace them."""
        entries, guards = [], []
        for index in run.live:
            rewards = chain.states[index].rewards
            chosen = {reward.payoff: reward for when in moments for reward in rewards if reward.when == when}
            for reward in chosen.values():
                if not reward.amount.equals(0):
                    entries.append(Entry(index, reward.amount, paying(index, reward.payoff, block * bool(reward.when))))
                guards.append(Guard(index, reward.check, weighted=not reward.when))
        return Transfer(entries, guards, layout, 2 * block, frame)

    usual = staying("")
    whens = {reward.when for index in run.live for reward in chain.states[index].rewards}
    ends = {0: ("", "initial"), cycles: ("", "final") if cycles else ("", "initial", "final")}
    special = {stage: staying(*moments) for stage, moments in ends.items() if whens & set(moments[1:])}

    stages = frame.at_stages(range(cycles + 1))
    reached = np.broadcast_to(start.any(axis=0), (cycles + 1, size))
    weights = stage_weights(chain.timing, cycles)[:, None]
    if chain.weights:
        weights = _series(chain.weights, stages, breaches, reached)
    counted = reached.copy()
    counted[-1] &= (weights[-1] != 0) | ("final" in whens)
    discounts = np.ones((cycles + 1, payoffs, 1, size))
    for payoff, factor in enumerate(chain.discounts):
        if factor:
            discounts[:, payoff, 0] = _series(factor, stages, breaches, counted)

    people = _enter(run, layout, start)
    totals = np.zeros((payoffs, groups, size))
    kept = 0 if histories is None else cycles + 1
    counts = np.zeros((kept, len(chain.states), size))
    stays, flows = np.zeros((2, kept, payoffs, size))
    with np.errstate(all="ignore"):
        for stage in range(cycles + 1):
            following, flow = people, np.zeros((block, size))
            if stage < cycles:
                moved = moves.apply(stage, people, cycles - 1)
                moves.check(stage, people, people, breaches)
                following, flow = moved[: layout.size], moved[layout.size :]
            earning = (people + following) / 2 if chain.timing == "within_cycle" else people
            own = special.get(stage, usual)
            earned = own.apply(stage, people, cycles if own is usual else stage, earning)
            own.check(stage, people, earning, breaches, weights[stage])
            stay = (weights[stage] * earned[:block] + earned[block:]).reshape(totals.shape)
            flow = flow.reshape(totals.shape)
            totals += discounts[stage] * (stay + flow)
            if kept:
                counts[stage], stays[stage], flows[stage] = layout.counts(people), stay.sum(axis=1), flow.sum(axis=1)
            people = following

        if histories is not None:
            paid, amounts = (
                by_cycle(chain.timing, factors * stays) + (factors * flows)[: max(cycles, 1)]
                for factors in (discounts[:, :, 0], 1.0)
            )
            histories.append(History(run, counts, paid, amounts, totals))
        summed: Array = totals.sum(axis=1)
    return summed


def _series(check: Check, stages: Frame, breaches: Breaches, reached: Mask) -> Array:
    """A setting's value at each stage, (stages, sets), with 0 in place of a fault."""
    breaches.holds_by_stage(check, stages, reached)
    values = np.broadcast_to(stages(check.term), (len(reached), 1, stages.size))[:, 0]
    return np.where(np.isfinite(values), values, 0)
