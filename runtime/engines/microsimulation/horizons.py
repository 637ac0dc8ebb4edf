"""When each person's time in a chain ends, and how much each stage counts until then."""

import numpy as np

from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.engines.cohort.horizons import check_settings, count_cycles
from sojourn.runtime.engines.microsimulation.population import Subset
from sojourn.runtime.engines.violations import Cause, Violations, outside_domain
from sojourn.runtime.ir.chains import MAX_CYCLES, ChainRun
from sojourn.runtime.ir.timing import stage_weights


class Horizon:
    """The horizon of the people who arrive in a run. A length is read on arrival, and a condition at every stage."""

    def __init__(self, run: ChainRun, arrivals: Subset, violations: Violations) -> None:
        self._chain, self._violations = run.chain, violations
        constraint, evaluator = run.chain.horizon, arrivals.population.evaluator
        reached = np.bincount(arrivals.draws, minlength=evaluator.size) > 0
        self._lengths: Indices | None = None
        self.cycles: int | None = None  # the longest, unless a personal condition decides
        # Whether each person has an end of their own, which comes even if nothing more happens to them.
        self.ends_apart = run.chain.personal_horizon and not (run.chain.until and constraint.term.trackers)
        if not run.chain.personal_horizon or run.chain.has_broken_horizon:
            lengths = count_cycles(run, reached[None].astype(float), evaluator, violations)[arrivals.draws]
        else:
            check_settings(run, evaluator, violations, reached)
            if run.chain.until:
                return
            lengths = self._personal_lengths(arrivals)
        lengths = np.maximum(lengths, 0)
        distinct = np.flatnonzero(np.bincount(lengths))
        self._distinct, self.cycles = distinct, int(distinct[-1])
        self._lengths = np.zeros(arrivals.population.size, dtype=np.intp)
        self._lengths[arrivals.indices] = lengths
        self._simpson = [stage_weights("simpson", n) for n in distinct.tolist() if run.chain.timing == "simpson"]

    def split(self, subset: Subset) -> list[tuple[bool, Subset]]:
        """Split people by whether this stage is their last. Each part comes with that answer."""
        constraint = self._chain.horizon
        if self._lengths is None:
            subset.check(constraint, self._violations)
            ends = subset(constraint.term) != 0
            if subset.stage == MAX_CYCLES:
                subset.record_violation(constraint, ~ends, self._violations, Cause.TOO_MANY_CYCLES)
        elif len(self._distinct) == 1:
            return [(subset.stage == self.cycles, subset)]
        else:
            ends = self._lengths.take(subset.indices) == subset.stage
        if ends.all() or not ends.any():
            return [(bool(ends[0]), subset)]
        return [(False, subset.part(np.flatnonzero(~ends))), (True, subset.part(np.flatnonzero(ends)))]

    def weight(self, subset: Subset, *, ending: bool) -> Array:
        """The timing's weight of this stage. With `within_cycle`, the other half goes to the cycle's end state."""
        chain, stage = self._chain, subset.stage or 0
        if chain.weights:
            subset.check(chain.weights, self._violations)
            return np.nan_to_num(subset(chain.weights.term))
        if chain.timing == "simpson" and self._lengths is not None:
            by_length = np.array([weights[min(stage, len(weights) - 1)] for weights in self._simpson])
            if len(by_length) == 1:
                return by_length
            return by_length[np.searchsorted(self._distinct, self._lengths.take(subset.indices))]
        weights = stage_weights(chain.timing, min(stage, 1) if ending else 2)
        return weights[[min(stage, 1)]] / (2 if chain.timing == "within_cycle" else 1)

    def _personal_lengths(self, arrivals: Subset) -> Indices:
        """Each person's own number of cycles, or 0 where that is invalid."""
        constraint = self._chain.horizon
        arrivals.check(constraint, self._violations)
        lengths = np.broadcast_to(np.rint(arrivals(constraint.term)), arrivals.size)
        if (failing := outside_domain(constraint.domain, constraint.term, arrivals)) is not None:
            lengths = np.where(failing, 0, lengths)
        short = (lengths == 1) & (self._chain.timing == "simpson")
        for cause, failing in ((Cause.TOO_MANY_CYCLES, lengths > MAX_CYCLES), (Cause.SIMPSON, short)):
            arrivals.record_violation(constraint, failing, self._violations, cause)
            lengths = np.where(failing, 0, lengths)
        return lengths.astype(np.intp)
