"""Follow a cohort through a Markov chain, for a batch of parameter sets."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sojourn.runtime.arrays import Array, Indices, Mask
from sojourn.runtime.engines.cohort.stepper import CohortStepper
from sojourn.runtime.engines.cohort.transfer import Transfer
from sojourn.runtime.engines.histories import History, merge_sets
from sojourn.runtime.engines.violations import Moment, Violations
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import MOST_CYCLES, MOST_SEARCHED, Run
from sojourn.runtime.ir.terms import PEOPLE
from sojourn.runtime.ir.timing import by_cycle, stage_weights
from sojourn.runtime.passes.layout import Layout, SparseMap
from sojourn.runtime.passes.outputs import FULL_HISTORY, OutputRequest
from sojourn.runtime.passes.plans import PayoffRows, lay_out, move_entries, plan_chain

_SEARCH_LIMITS = (
    16,
    64,
    256,
    2048,
    MOST_SEARCHED,
    MOST_CYCLES,
)  # how far to look for the stage at which a condition holds


def run_chain(
    run: Run, start: Array, evaluator: Evaluator, violations: Violations, watch: OutputRequest | None = None
) -> tuple[Array, History | None]:
    """The totals, (payoffs, sets), of the people `start`, (doors, sets), and their history if they are watched."""
    totals = np.zeros((len(run.chain.discounts), evaluator.size))
    cycles = count_cycles(run, start, evaluator, violations)
    lengths = np.unique(cycles[cycles >= 0]).tolist()
    violations.cycles[run] = max([violations.cycles.get(run, 0), *lengths])
    parts = []
    for length in lengths:
        if len(lengths) == 1 and cycles.min() >= 0:
            return _run_cycles(run, length, start, evaluator, violations, watch)
        members = np.flatnonzero(cycles == length)
        totals[:, members], own = _run_cycles(
            run, length, start[:, members], evaluator.take(members), violations.take(members), watch
        )
        parts += [(members, own)] if own else []
    return totals, merge_sets(parts, cycles) if parts else None


def check_settings(run: Run, evaluator: Evaluator, violations: Violations, reached: Mask) -> Mask:
    """In which parameter sets the cycle's length and the tunnels' limits can be used."""
    usable = np.ones(evaluator.size, dtype=bool)
    for constraint in filter(None, (run.chain.cycle_length, *(run.chain.states[state].tunnels for state in run.live))):
        usable &= violations.holds(constraint, evaluator, reached) | constraint.term.broken
    return usable


def count_cycles(run: Run, start: Array, evaluator: Evaluator, violations: Violations) -> Indices:
    """The number of cycles in each parameter set, or -1 where a fault leaves none."""
    chain, reached = run.chain, np.asarray(start.any(axis=0) | run.chain.open)
    usable = check_settings(run, evaluator, violations, reached)
    if chain.untimed:
        cycles = np.full(evaluator.size, 2.0)  # enough to go on checking
    elif chain.until:
        cycles = _find_last_stage(run, start, evaluator, violations, reached & usable)
    else:
        usable &= violations.holds(chain.horizon, evaluator, reached & usable)
        cycles = np.rint(evaluator.each(chain.horizon.term))
    for cause, failing in (
        ("too many cycles", cycles > MOST_CYCLES),
        ("simpson", (cycles == 1) & (chain.timing == "simpson")),
    ):
        violations.add(chain.horizon, failing & usable & reached, Moment(cause=cause))
        usable &= ~failing
    return np.where(usable & (cycles >= 0), cycles, -1).astype(np.intp)


def cohorts(run: Run, layout: Layout, start: Array, evaluator: Evaluator, cycles: int) -> Iterator[Array]:
    """The people in each row at the stages 0 to `cycles`, without payoffs or checks."""
    course = CohortStepper(
        run, SparseMap(layout, layout.size, move_entries(run.chain, layout)), start, evaluator, cycles, None
    )
    people = course.initial
    for stage in range(cycles):
        yield people
        people = course.step(stage, people)
    yield people


def _find_last_stage(run: Run, start: Array, evaluator: Evaluator, violations: Violations, reached: Mask) -> Array:
    """The first stage at which the horizon's condition holds: infinity if none does, -1 after a fault."""
    constraint = run.chain.horizon
    first = np.where(reached, np.inf, 0)
    for limit in _SEARCH_LIMITS:
        follows_far = limit > MOST_SEARCHED and constraint.term.flags & PEOPLE
        if follows_far and lay_out(run, MOST_SEARCHED, evaluator).size > MOST_SEARCHED:
            violations.add(constraint, np.isinf(first), Moment(cause="long search"))
            return np.where(np.isinf(first), -1, first)
        for stages, counts in _stage_windows(run, start, evaluator, limit):
            at = evaluator.at_stages(stages)
            values = (at if counts is None else at.with_people(counts))(constraint.term)
            values = np.broadcast_to(values, (len(stages), 1, evaluator.size))[:, 0]
            row = (values != 0).argmax(axis=0)
            value = values[row, np.arange(evaluator.size)]
            ends = np.isinf(first) & (value != 0)
            faulty = ends & ~np.isfinite(value)
            seen = row[faulty.argmax()]
            violations.add(constraint, faulty, Moment(stages[seen], None, None if counts is None else counts[seen]))
            first = np.where(ends, np.where(faulty, -1, stages.start + row), first)
            if not np.isinf(first).any():
                return first
    return first


def _stage_windows(run: Run, start: Array, evaluator: Evaluator, limit: int) -> Iterator[tuple[range, Array | None]]:
    """Runs of stages up to the limit, with their head counts if the horizon reads those."""
    reads_people = run.chain.horizon.term.flags & PEOPLE
    length = 32 if reads_people else max(32, 65_536 // evaluator.size)
    stretches = (range(first, min(first + length, limit + 1)) for first in range(0, limit + 1, length))
    if not reads_people:
        yield from ((stages, None) for stages in stretches)
        return
    layout = lay_out(run, limit, evaluator)
    walk = cohorts(run, layout, start, evaluator, limit)
    yield from ((stages, np.stack([layout.counts(next(walk)) for _ in stages])) for stages in stretches)


def _run_cycles(
    run: Run, cycles: int, start: Array, evaluator: Evaluator, violations: Violations, watch: OutputRequest | None
) -> tuple[Array, History | None]:
    chain, size = run.chain, evaluator.size
    planned = plan_chain(run, lay_out(run, cycles, evaluator), watch)
    layout, (sparse_map, flow_rows) = planned.layout, planned.moves
    course = CohortStepper(run, sparse_map, start, evaluator, cycles, violations)
    usual = Transfer(planned.stays[""][0], evaluator, range(cycles + 1)), planned.stays[""][1]
    ends = {
        stage: (Transfer(planned.stays[when][0], evaluator, range(stage, stage + 1)), planned.stays[when][1])
        for stage, when in ({0: "initial", cycles: "final"} if cycles else {0: "initial final"}).items()
        if when in planned.stays
    }
    weights, discounts = _weights_and_discounts(run, cycles, "final" in planned.stays, start, evaluator, violations)
    factors = {(payoff, False): discount for payoff, discount in enumerate(discounts)}
    for payoff in {payoff for _, rows in planned.stays.values() for payoff, weighted in rows if weighted}:
        factors[payoff, True] = weights if (discount := discounts[payoff]) is None else weights * discount

    people = course.initial
    totals = np.zeros((len(discounts), len(chain.states) if watch == FULL_HISTORY else 1, size))
    kept = cycles + 1 if watch else 0
    census = Transfer(planned.head_counts, evaluator, range(cycles + 1)) if planned.head_counts else None
    counts = np.empty((kept, planned.head_counts.outputs if planned.head_counts else len(chain.states), size))
    stays, flows = np.zeros((2, kept, len(discounts), size))

    def pay(stage: int, amounts: Array, rows: PayoffRows, record: Array) -> None:
        for (payoff, weighted), where in rows.items():
            amount, factor = amounts[where], factors[payoff, weighted]
            if kept:
                record[stage, payoff] += amount.sum(axis=0) * (weights[stage] if weighted else 1)
            if factor is not None:
                amount *= factor[stage]
            totals[payoff] += amount

    with np.errstate(all="ignore"):
        for stage in range(cycles + 1):
            following = people
            if stage < cycles:
                moved = course.step(stage, people)
                if not chain.partitioned:  # there, a branch that pays is an error
                    pay(stage, moved, flow_rows, flows)
                following = moved[: layout.size]
            earning = (people + following) / 2 if chain.timing == "within_cycle" else people
            own, rows = ends.get(stage, usual)
            pay(stage, own.apply(stage, people, earning), rows, stays)
            own.check(stage, people, earning, violations, weights[stage])
            if kept:
                counts[stage] = census.apply(stage, people) if census else layout.counts(people)
            people = following

        if watch is None:
            return totals.sum(axis=1), None
        paid = amounts = by_cycle(chain.timing, stays) + flows[: max(cycles, 1)]
        if watch == FULL_HISTORY:
            present = np.ones_like(stays)
            for payoff, discount in enumerate(discounts):
                present[:, payoff] = 1 if discount is None else discount
            paid = by_cycle(chain.timing, present * stays) + (present * flows)[: max(cycles, 1)]
        return totals.sum(axis=1), History(run, counts, paid, amounts, totals)


def _weights_and_discounts(
    run: Run, cycles: int, pays_final: bool, start: Array, evaluator: Evaluator, violations: Violations
) -> tuple[Array, list[Array | None]]:
    """The timing's weights, and each payoff's discount factors, by stage."""
    chain, stages = run.chain, evaluator.up_to_stage(cycles)
    counted = np.tile(start.any(axis=0) | chain.open, (cycles + 1, 1))

    def series(constraint: Constraint) -> Array:
        values = np.broadcast_to(stages(constraint.term), (cycles + 1, 1, stages(constraint.term).shape[-1]))[:, 0]
        if violations.holds_by_stage(constraint, stages, counted):
            return values
        return np.where(np.isfinite(values), values, 0)

    weights = series(chain.weights) if chain.weights else stage_weights(chain.timing, cycles)[:, None]
    counted[-1] &= (weights[-1] != 0) | pays_final
    return weights, [series(factor) if factor else None for factor in chain.discounts]
