"""For how many cycles a cohort is followed, in each parameter set."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sojourn.runtime.arrays import Array, Indices, Mask
from sojourn.runtime.engines.cohort.numpy_pass import NumpyPass, people_by_stage
from sojourn.runtime.engines.violations import Cause, ViolationContext, Violations
from sojourn.runtime.ir.chains import MAX_CYCLES, MAX_SEARCHED, ChainRun
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.terms import POPULATION
from sojourn.runtime.passes.plans import OutputRequest, lay_out, plan_chain

_SEARCH_LIMITS = (16, 64, 256, 2048, MAX_SEARCHED, MAX_CYCLES)  # how far to look for a horizon's condition to hold
_STAGES_AT_ONCE = 32
_Window = tuple[range, Array | None, Array | None]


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


def _find_last_stage(run: ChainRun, start: Array, evaluator: Evaluator, violations: Violations, reached: Mask) -> Array:
    """The first stage at which the horizon's condition holds: infinity if it never does, and -1 after a violation."""
    constraint = run.chain.horizon
    first = np.where(reached, np.inf, 0)
    for limit in _SEARCH_LIMITS:
        follows_far = limit > MAX_SEARCHED and constraint.term.flags & POPULATION
        if follows_far and lay_out(run, MAX_SEARCHED, evaluator).size > MAX_SEARCHED:
            violations.add(constraint, np.isinf(first), ViolationContext(cause=Cause.LONG_SEARCH))
            return np.where(np.isinf(first), -1, first)
        for stages, counts, earlier in _windows(run, start, evaluator, limit):
            at = evaluator.at_stages(stages)
            values = (at if counts is None else at.with_population(counts, earlier=earlier))(constraint.term)
            values = np.broadcast_to(values, (len(stages), 1, evaluator.size))[:, 0]
            row = (values != 0).argmax(axis=0)
            value = values[row, np.arange(evaluator.size)]
            ends = np.isinf(first) & (value != 0)
            faulty = ends & ~np.isfinite(value)
            seen = row[faulty.argmax()]
            context = ViolationContext(stages[seen], counts=None if counts is None else counts[seen])
            violations.add(constraint, faulty, context if earlier is None else replace(context, earlier=earlier[seen]))
            first = np.where(ends, np.where(faulty, -1, stages.start + row), first)
            if not np.isinf(first).any():
                return first
    return first


def _windows(run: ChainRun, start: Array, evaluator: Evaluator, limit: int) -> Iterator[_Window]:
    """Consecutive ranges of stages up to the limit, with the head counts and payments if the horizon reads those."""
    reads_population = run.chain.horizon.term.flags & POPULATION
    length = _STAGES_AT_ONCE if reads_population else max(_STAGES_AT_ONCE, 65_536 // evaluator.size)
    windows = (range(first, min(first + length, limit + 1)) for first in range(0, limit + 1, length))
    if not reads_population:
        yield from ((stages, None, None) for stages in windows)
    elif run.chain.payoffs_in_horizon:
        # This pass may go beyond the horizon, so its violations do not count. The real pass finds those that do.
        request = OutputRequest(counts=(), payoffs=frozenset(term.payoff for term in run.chain.payoffs_in_horizon))
        plan = plan_chain(run, lay_out(run, limit + 1, evaluator), request)
        trial = NumpyPass(run, plan, np.array([limit + 1]), start, evaluator, Violations.for_batch(evaluator))
        for stages, counts, earlier in trial.paid_before_each_stage(length):
            if kept := len(range(stages.start, min(stages.stop, limit + 1))):
                yield stages[:kept], counts[:kept], earlier[:kept]
    else:
        layout = lay_out(run, limit, evaluator)
        walk = people_by_stage(run, layout, start, evaluator, limit)
        yield from ((stages, np.stack([layout.counts(next(walk)) for _ in stages]), None) for stages in windows)
