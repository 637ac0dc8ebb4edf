"""Follow a cohort through a Markov chain, for a batch of parameter sets."""

from collections.abc import Iterator

import numpy as np

from sojourn.grammar.timing_words import PayoffEvent
from sojourn.runtime.arrays import Array, Indices, Mask
from sojourn.runtime.engines.cohort.accumulator import PayoffAccumulator, Purpose, compute_factors
from sojourn.runtime.engines.cohort.stepper import CohortStepper
from sojourn.runtime.engines.cohort.transfer import Transfer
from sojourn.runtime.engines.histories import History, merge_sets
from sojourn.runtime.engines.violations import Cause, ViolationContext, Violations
from sojourn.runtime.ir.chains import MAX_CYCLES, MAX_SEARCHED, ChainRun
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.terms import POPULATION
from sojourn.runtime.passes.layout import Layout, SparseMap
from sojourn.runtime.passes.plans import FULL_HISTORY, OutputRequest, lay_out, move_entries, plan_chain

_SEARCH_LIMITS = (16, 64, 256, 2048, MAX_SEARCHED, MAX_CYCLES)  # how far to look for a horizon's condition to hold
_MAX_PASSES = 4  # with more different horizons, a batch's parameter sets are run together


def run_chain(
    run: ChainRun, start: Array, evaluator: Evaluator, violations: Violations, request: OutputRequest | None = None
) -> tuple[Array, History | None]:
    """Run a cohort that starts as `start`, (entry points, sets).

    Gives its totals, (accounts, sets), and its history if one is requested.
    """
    totals = np.zeros((len(run.chain.account_discounts), evaluator.size))
    cycles = count_cycles(run, start, evaluator, violations)
    lengths = np.unique(cycles[cycles >= 0]).tolist()
    violations.cycles[run] = max([violations.cycles.get(run, 0), *lengths])
    if len(lengths) == 1 and cycles.min() >= 0:
        return _run_cycles(run, cycles[:1], start, evaluator, violations, request)
    # A pass takes about as long for one set as for many. But a history and a `final` payoff need one last stage.
    pays_final = any(reward.when == "final" for index in run.reachable for reward in run.chain.states[index].rewards)
    if len(lengths) > _MAX_PASSES and not request and not pays_final:
        passes = [(np.flatnonzero(cycles >= 0), cycles[cycles >= 0])]
    else:
        passes = [(np.flatnonzero(cycles == length), np.array([length])) for length in lengths]
    parts = []
    for set_indices, own in passes:
        batch, view = evaluator.take(set_indices), violations.take(set_indices)
        totals[:, set_indices], history = _run_cycles(run, own, start[:, set_indices], batch, view, request)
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
    lengths: Indices,
    start: Array,
    evaluator: Evaluator,
    violations: Violations,
    request: OutputRequest | None,
) -> tuple[Array, History | None]:
    """As `run_chain`, in one pass. `lengths` has the number of cycles: one for all parameter sets, or one for each."""
    chain, size, cycles = run.chain, evaluator.size, int(lengths.max())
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
    entered = np.asarray(start.any(axis=0) | chain.is_open)
    factors = compute_factors(chain, lengths, entered, evaluator, violations, pays_final="final" in plan.stays)
    shape = (len(factors.discounts), len(chain.states) if request == FULL_HISTORY else 1, size)
    accumulator = PayoffAccumulator(chain, factors, shape, recording=request is not None)
    counter = Transfer(plan.head_counts, evaluator, range(cycles + 1)) if plan.head_counts else None
    counted = plan.head_counts.outputs if plan.head_counts else len(chain.states)
    counts = np.empty((cycles + 1 if request else 0, counted, size))
    people, shortest = stepper.initial, int(lengths.min())

    def pay_for(event: PayoffEvent, purpose: Purpose, stage: int, paying: Array) -> None:
        transfer, rows = events[event]
        accumulator.pay(purpose, stage, transfer.apply(stage, people, paying), rows)
        transfer.check(stage, people, paying, violations)

    def run_cycle(stage: int) -> Array:
        """Pay for the cycle that begins at this stage, and give the people at its end."""
        running = None if stage < shortest else stage < lengths
        moving = people if running is None else np.where(running, people, 0)
        moved = stepper.step(stage, moving) if running is None else stepper.step_some(stage, moving, running)
        if not chain.partitioned:  # there, a branch that pays is an error
            accumulator.pay("move", stage, moved, flow_rows)
        after = moved[: layout.size]
        if "upfront" in events:
            pay_for("upfront", "upfront", stage, moving)
        if "entry" in events:
            pay_for("entry", "move", stage, after - moving)
        if "exit" in events:
            pay_for("exit", "move", stage, moving - after)
        return after

    with np.errstate(all="ignore"):
        if "entry" in events:  # those whom the shares put there at time 0 have entered too
            pay_for("entry", "upfront", 0, people)
        for stage in range(cycles + 1):
            following = run_cycle(stage) if stage < cycles else people
            earning = (people + following) / 2 if chain.timing == "within_cycle" else people
            transfer, rows = ends.get(stage, usual)
            accumulator.pay("stage", stage, transfer.apply(stage, people, earning), rows)
            transfer.check(stage, people, earning, violations, factors.weights[stage])
            if request:
                counts[stage] = counter.apply(stage, people) if counter else layout.counts(people)
            people = following

        if request is None:
            return accumulator.totals.sum(axis=1), None
        amounts = accumulator.by_cycle(discounted=False)
        paid = accumulator.by_cycle(discounted=True) if request == FULL_HISTORY else amounts
        return accumulator.totals.sum(axis=1), History(run, counts, paid, amounts, accumulator.totals)
