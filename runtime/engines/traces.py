"""An arm's head counts, payoffs and measures by cycle."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.batch import ArmHistory
from sojourn.runtime.engines.histories import History, sum_histories
from sojourn.runtime.engines.violations import ViolationContext, Violations
from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Arm


@dataclass(frozen=True)
class Series:
    """A measure by cycle, kept as a numerator and an optional denominator so that it can be pooled."""

    amount: Array
    over: Array | None

    @property
    def by_cycle(self) -> Array:
        """The measure in each cycle, or NaN where the denominator is 0."""
        with np.errstate(all="ignore"):
            return self.amount if self.over is None else np.where(self.over != 0, self.amount / self.over, np.nan)

    @property
    def overall(self) -> float:
        """The measure over all cycles: a sum, or a ratio of sums."""
        with np.errstate(all="ignore"):
            over = 1.0 if self.over is None else self.over.sum()
            return float(self.amount.sum() / over) if over else np.nan


@dataclass(frozen=True)
class ChainTrace:
    """The Markov trace of one chain in one arm, for one parameter set."""

    runs: tuple[ChainRun, ...]
    cycle_length: float
    counts: Array  # (cycles + 1, states)
    paid: Array  # discounted, (cycles, payoffs)
    measures: dict[str, Series]
    parts: Array  # of the payoffs, discounted, (cycles, parts)


def build_traces(arm: Arm, arm_history: ArmHistory, evaluator: Evaluator, violations: Violations) -> list[ChainTrace]:
    """One trace for each chain, unless its arrivals differ in their cycles or in what their measures mean.

    What the tree pays at time 0 falls in the first trace's first cycle, so that the traces add up to the totals.
    """

    def key(history: History) -> Hashable:
        chain = history.run.chain
        measures = tuple((m.amount.term, m.over and m.over.term) for m in chain.measures)
        return chain.name, len(history.counts), evaluator.scalar(chain.cycle_length.term), measures

    together = sum_histories(arm_history.histories, arm_history.in_tree, key)
    return [_trace(runs, history, evaluator, violations) for runs, history in together]


def _trace(runs: tuple[ChainRun, ...], history: History, evaluator: Evaluator, violations: Violations) -> ChainTrace:
    chain, counts, cycles = runs[0].chain, history.counts, len(history.paid)
    at = evaluator.at_stages(range(cycles)).with_population(counts[:cycles], history.amounts)
    context = ViolationContext(counts=counts, paid=history.amounts)

    def series(constraint: Constraint) -> Array:
        violations.check_by_stage(constraint, at, np.ones((cycles, 1), dtype=bool), context)
        return np.broadcast_to(at(constraint.term), (cycles, 1, 1))[:, 0, 0]

    measures = {m.name: Series(series(m.amount), series(m.over) if m.over else None) for m in chain.measures}
    paid, parts = np.split(history.paid[:, :, 0], [len(chain.discounts)], axis=1)
    return ChainTrace(runs, evaluator.scalar(chain.cycle_length.term), counts[:, :, 0], paid, measures, parts)
