"""How a cohort gets from one stage to the next: by its jumps and inflows, or by its states' shares."""

import numpy as np

from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.engines.cohort.transfer import Transfer
from sojourn.runtime.engines.violations import Violations
from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.passes.layout import Layout, MapEntry, PathCheck, SparseMap


class CohortStepper:
    """Takes a cohort from `initial` through its stages, in order. Without `violations`, nothing is checked.

    `moves` may have further output rows after the cohort's, for the transitions' payoffs.
    """

    def __init__(
        self,
        run: ChainRun,
        moves: SparseMap,
        start: Array,
        evaluator: Evaluator,
        cycles: int,
        violations: Violations | None,
    ) -> None:
        self._layout, self._violations = moves.layout, violations
        self._moves = Transfer(moves, evaluator, range(max(cycles, 1)))
        self._inflows = self._shares = None
        self.initial = self._layout.enter(run.entry_points, start)
        if run.chain.is_open:
            self._inflows = Transfer(_inflow_map(run, self._layout), evaluator, range(max(cycles, 1)))
            self._sources = np.zeros_like(self.initial)
            self._sources[self._layout.first_rows] = 1
        if run.chain.partitioned:
            self._shares = Transfer(_share_map(run, self._layout), evaluator, range(cycles + 1))
            self._sources = np.zeros_like(self.initial)
            self._sources[0] = start.sum(axis=0)
            self.initial = self._apply(self._shares, 0, self._sources, self._sources)

    def step(self, stage: int, people: Array) -> Array:
        """The people at the next stage, followed by the transitions' payoffs. Valid until the next call but one."""
        if self._shares:
            return self._apply(self._shares, stage + 1, self._sources, self._sources)
        moved = self._apply(self._moves, stage, people, people)
        if self._inflows:
            moved = moved.copy()
            moved[: self._layout.size] += self._apply(self._inflows, stage, people, self._sources)
        return moved

    def step_some(self, stage: int, people: Array, running: Mask) -> Array:
        """As `step`, where only these parameter sets are still running. The others must be empty, and stay so."""
        if self._inflows or self._shares:
            self._sources[:, ~running] = 0
        return np.where(running, self.step(stage, people), 0)

    def _apply(self, transfer: Transfer, stage: int, people: Array, carried: Array) -> Array:
        with np.errstate(all="ignore"):
            moved = transfer.apply(stage, people, carried)
            if self._violations:
                transfer.check(stage, people, carried, self._violations)
        return moved


def _inflow_map(run: ChainRun, layout: Layout) -> SparseMap:
    """Applied to a 1 in each state's first row, this gives the people who join."""
    entries, checks = [], []
    for entry_point in run.chain.inflow_entry_points:
        constraint, width = run.chain.states[entry_point.state].inflow, layout.widths[entry_point.state]
        if constraint and width and not constraint.term.broken:
            entries.append(MapEntry(entry_point.state, constraint.term, np.full(width, layout.entry_row(entry_point))))
            checks.append(PathCheck(entry_point.state, constraint, constraint.term))
    return SparseMap(layout, layout.size, entries, checks)


def _share_map(run: ChainRun, layout: Layout) -> SparseMap:
    """Applied to the whole cohort in the first row, this gives the people in each state."""
    shares = {index: state.share for index, state in enumerate(run.chain.states) if state.share}
    entries = [MapEntry(0, share.term, np.array([index])) for index, share in shares.items() if not share.term.broken]
    constraints = [*shares.values(), run.chain.partition]
    constraints += [change for state in run.chain.states for change in (state.gain, state.loss)]
    checks = [PathCheck(0, constraint, constraint.term) for constraint in constraints if constraint]
    return SparseMap(layout, layout.size, entries, checks)
