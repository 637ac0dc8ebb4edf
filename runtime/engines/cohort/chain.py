"""Follow a cohort through a Markov chain, for a batch of parameter sets."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sojourn.grammar.timing_words import PayoffEvent
from sojourn.runtime.arrays import Array, Indices, Mask
from sojourn.runtime.engines.cohort.stepper import CohortStepper
from sojourn.runtime.engines.cohort.transfer import Transfer
from sojourn.runtime.engines.histories import History, merge_sets
from sojourn.runtime.engines.violations import Cause, ViolationContext, Violations
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import MAX_CYCLES, MAX_SEARCHED, ChainRun
from sojourn.runtime.ir.terms import POPULATION
from sojourn.runtime.ir.timing import stage_weights, stages_to_cycles
from sojourn.runtime.passes.layout import Layout, SparseMap
from sojourn.runtime.passes.plans import FULL_HISTORY, OutputRequest, PayoffRows, lay_out, move_entries, plan_chain

_SEARCH_LIMITS = (16, 64, 256, 2048, MAX_SEARCHED, MAX_CYCLES)  # how far to look for a horizon's condition to hold


class _Ledger(NamedTuple):
    """Payoffs that are discounted alike: the stages', the `upfront` ones, or the moves'."""

    discounts: list[Array | None]  # each account's factors, by stage
    amounts: Array  # undiscounted, (stages, accounts, sets). It has no stages unless a history is requested

    def discounted(self) -> Array:
        paid = self.amounts.copy()
        for payoff, discount in enumerate(self.discounts):
            paid[:, payoff] *= 1 if discount is None else discount
        return paid


def run_chain(
    run: ChainRun, start: Array, evaluator: Evaluator, violations: Violations, request: OutputRequest | None = None
) -> tuple[Array, History | None]:
    """Run a cohort that starts as `start`, (entry points, sets).

    Gives its totals, (accounts, sets), and its history if one is requested. Parameter sets with different horizons are
    run separately.
    """
    totals = np.zeros((len(run.chain.account_discounts), evaluator.size))
    cycles = count_cycles(run, start, evaluator, violations)
    lengths = np.unique(cycles[cycles >= 0]).tolist()
    violations.cycles[run] = max([violations.cycles.get(run, 0), *lengths])
    parts = []
    for length in lengths:
        if len(lengths) == 1 and cycles.min() >= 0:
            return _run_cycles(run, length, start, evaluator, violations, request)
        set_indices = np.flatnonzero(cycles == length)
        batch, view = evaluator.take(set_indices), violations.take(set_indices)
        totals[:, set_indices], history = _run_cycles(run, length, start[:, set_indices], batch, view, request)
        parts += [(set_indices, history)] if history else []
    return totals, merge_sets(parts, cycles) if parts else None


def check_settings(run: ChainRun, evaluator: Evaluator, violations: Violations, reached: Mask) -> Mask:
    """Check the cycle length and the tunnels' limits, and say in which parameter sets they can be used."""
    usable = np.ones(evaluator.size, dtype=bool)
    tunnels = [run.chain.states[state].tunnels for state in run.reachable]
    for constraint in filter(None, (run.chain.cycle_length, *tunnels)):
        usable &= violations.check(constraint, evaluator, reached) | constraint.term.broken
    return usable


def count_cycles(run: ChainRun, start: Array, evaluator: Evaluator, violations: Violations) -> Indices:
    """The number of cycles in each parameter set, or -1 where a violation leaves it unknown."""
    chain, reached = run.chain, np.asarray(start.any(axis=0) | run.chain.is_open)
    usable = check_settings(run, evaluator, violations, reached)
    if chain.has_broken_horizon:
        cycles = np.full(evaluator.size, 2.0)  # enough to go on checking
    elif chain.until:
        cycles = _find_last_stage(run, start, evaluator, violations, reached & usable)
    else:
        usable &= violations.check(chain.horizon, evaluator, reached & usable)
        cycles = np.rint(evaluator.per_set(chain.horizon.term))
    short = (cycles == 1) & (chain.timing == "simpson")
    for cause, failing in ((Cause.TOO_MANY_CYCLES, cycles > MAX_CYCLES), (Cause.SIMPSON, short)):
        violations.add(chain.horizon, failing & usable & reached, ViolationContext(cause=cause))
        usable &= ~failing
    return np.where(usable & (cycles >= 0), cycles, -1).astype(np.intp)


def people_by_stage(run: ChainRun, layout: Layout, start: Array, evaluator: Evaluator, cycles: int) -> Iterator[Array]:
    """Yield the people in each row at the stages 0 to `cycles`, without payoffs or checks."""
    moves = SparseMap(layout, layout.size, move_entries(run.chain, layout))
    stepper = CohortStepper(run, moves, start, evaluator, cycles, None)
    people = stepper.initial
    for stage in range(cycles):
        yield people
        people = stepper.step(stage, people)
    yield people


def _find_last_stage(run: ChainRun, start: Array, evaluator: Evaluator, violations: Violations, reached: Mask) -> Array:
    """The first stage at which the horizon's condition holds: infinity if it never does, and -1 after a violation."""
    constraint = run.chain.horizon
    first = np.where(reached, np.inf, 0)
    for limit in _SEARCH_LIMITS:
        follows_far = limit > MAX_SEARCHED and constraint.term.flags & POPULATION
        if follows_far and lay_out(run, MAX_SEARCHED, evaluator).size > MAX_SEARCHED:
            violations.add(constraint, np.isinf(first), ViolationContext(cause=Cause.LONG_SEARCH))
            return np.where(np.isinf(first), -1, first)
        for stages, counts in _windows(run, start, evaluator, limit):
            at = evaluator.at_stages(stages)
            values = (at if counts is None else at.with_population(counts))(constraint.term)
            values = np.broadcast_to(values, (len(stages), 1, evaluator.size))[:, 0]
            row = (values != 0).argmax(axis=0)
            value = values[row, np.arange(evaluator.size)]
            ends = np.isinf(first) & (value != 0)
            faulty = ends & ~np.isfinite(value)
            seen = row[faulty.argmax()]
            context = ViolationContext(stages[seen], counts=None if counts is None else counts[seen])
            violations.add(constraint, faulty, context)
            first = np.where(ends, np.where(faulty, -1, stages.start + row), first)
            if not np.isinf(first).any():
                return first
    return first


def _windows(run: ChainRun, start: Array, evaluator: Evaluator, limit: int) -> Iterator[tuple[range, Array | None]]:
    """Consecutive ranges of stages up to the limit, with their head counts if the horizon reads those."""
    reads_population = run.chain.horizon.term.flags & POPULATION
    length = 32 if reads_population else max(32, 65_536 // evaluator.size)
    windows = (range(first, min(first + length, limit + 1)) for first in range(0, limit + 1, length))
    if not reads_population:
        yield from ((stages, None) for stages in windows)
        return
    layout = lay_out(run, limit, evaluator)
    walk = people_by_stage(run, layout, start, evaluator, limit)
    yield from ((stages, np.stack([layout.counts(next(walk)) for _ in stages])) for stages in windows)


def _run_cycles(
    run: ChainRun,
    cycles: int,
    start: Array,
    evaluator: Evaluator,
    violations: Violations,
    request: OutputRequest | None,
) -> tuple[Array, History | None]:
    """As `run_chain`, for parameter sets that all have this number of cycles."""
    chain, size = run.chain, evaluator.size
    plan = plan_chain(run, lay_out(run, cycles, evaluator), request)
    layout, (sparse_map, flow_rows) = plan.layout, plan.moves
    stepper = CohortStepper(run, sparse_map, start, evaluator, cycles, violations)
    usual = Transfer(plan.stays[""][0], evaluator, range(cycles + 1)), plan.stays[""][1]
    ends = {
        stage: (Transfer(plan.stays[when][0], evaluator, range(stage, stage + 1)), plan.stays[when][1])
        for stage, when in ({0: "initial", cycles: "final"} if cycles else {0: "initial final"}).items()
        if when in plan.stays
    }
    events = {on: (Transfer(paid, evaluator, range(max(cycles, 1))), rows) for on, (paid, rows) in plan.events.items()}
    pays_final = "final" in plan.stays
    weights, discounts, move_discounts = _weights_and_discounts(run, cycles, pays_final, start, evaluator, violations)
    weighted_discounts = {}
    for payoff in {payoff for _, rows in plan.stays.values() for payoff, weighted in rows if weighted}:
        weighted_discounts[payoff] = weights if (discount := discounts[payoff]) is None else weights * discount

    people = stepper.initial
    totals = np.zeros((len(discounts), len(chain.states) if request == FULL_HISTORY else 1, size))
    recorded_stages = cycles + 1 if request else 0
    counter = Transfer(plan.head_counts, evaluator, range(cycles + 1)) if plan.head_counts else None
    counts = np.empty((recorded_stages, plan.head_counts.outputs if plan.head_counts else len(chain.states), size))
    shape = (recorded_stages, len(discounts), size)
    stays, upfront, flows = (_Ledger(factors, np.zeros(shape)) for factors in (discounts, discounts, move_discounts))

    def pay(stage: int, amounts: Array, rows: PayoffRows, ledger: _Ledger) -> None:
        for (payoff, weighted), where in rows.items():
            amount, factor = amounts[where], weighted_discounts[payoff] if weighted else ledger.discounts[payoff]
            if recorded_stages:
                ledger.amounts[stage, payoff] += amount.sum(axis=0) * (weights[stage] if weighted else 1)
            if factor is not None:
                amount *= factor[stage]
            totals[payoff] += amount

    def pay_for(event: PayoffEvent, stage: int, paying: Array, ledger: _Ledger) -> None:
        transfer, rows = events[event]
        pay(stage, transfer.apply(stage, people, paying), rows, ledger)
        transfer.check(stage, people, paying, violations)

    with np.errstate(all="ignore"):
        if "entry" in events:  # those whom the shares put there at time 0 have entered too
            pay_for("entry", 0, people, upfront)
        for stage in range(cycles + 1):
            following = people
            if stage < cycles:
                moved = stepper.step(stage, people)
                if not chain.partitioned:  # there, a branch that pays is an error
                    pay(stage, moved, flow_rows, flows)
                following = moved[: layout.size]
                if "upfront" in events:
                    pay_for("upfront", stage, people, upfront)
                if "entry" in events:
                    pay_for("entry", stage, following - people, flows)
                if "exit" in events:
                    pay_for("exit", stage, people - following, flows)
            earning = (people + following) / 2 if chain.timing == "within_cycle" else people
            transfer, rows = ends.get(stage, usual)
            pay(stage, transfer.apply(stage, people, earning), rows, stays)
            transfer.check(stage, people, earning, violations, weights[stage])
            if recorded_stages:
                counts[stage] = counter.apply(stage, people) if counter else layout.counts(people)
            people = following

        if request is None:
            return totals.sum(axis=1), None

        def by_cycle(of_stages: Array, in_cycles: Array) -> Array:
            return stages_to_cycles(chain.timing, of_stages) + in_cycles[: max(cycles, 1)]

        paid = amounts = by_cycle(stays.amounts, upfront.amounts + flows.amounts)
        if request == FULL_HISTORY:
            paid = by_cycle(stays.discounted(), upfront.discounted() + flows.discounted())
        return totals.sum(axis=1), History(run, counts, paid, amounts, totals)


def _weights_and_discounts(
    run: ChainRun, cycles: int, pays_final: bool, start: Array, evaluator: Evaluator, violations: Violations
) -> tuple[Array, list[Array | None], list[Array | None]]:
    """By stage: the timing's weights, each account's discount factors, and its factors for the moves."""
    chain, stages = run.chain, evaluator.up_to_stage(cycles)
    counted = np.tile(start.any(axis=0) | chain.is_open, (cycles + 1, 1))

    def series(constraint: Constraint) -> Array:
        values = np.broadcast_to(stages(constraint.term), (cycles + 1, 1, stages(constraint.term).shape[-1]))[:, 0]
        if violations.check_by_stage(constraint, stages, counted):
            return values
        return np.where(np.isfinite(values), values, 0)

    def by_account(discounts: Sequence[Constraint | None]) -> list[Array | None]:
        factors = [series(factor) if factor else None for factor in discounts]
        return factors + [factors[payoff] for payoff in chain.part_payoffs]

    weights = series(chain.weights) if chain.weights else stage_weights(chain.timing, cycles)[:, None]
    counted[-1] &= (weights[-1] != 0) | pays_final
    discounts = by_account(chain.discounts)
    counted[-1] = False  # no move begins at the last stage
    return weights, discounts, discounts if chain.moves_at == "start" else by_account(chain.move_discounts)
