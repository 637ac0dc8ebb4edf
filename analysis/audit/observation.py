"""The values that a formula takes in the base case, for the people who are really in a state."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from sojourn.analysis.audit.context import AuditContext
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines import api as engines
from sojourn.runtime.engines.api import ArmTree, History, Occasion, SimulationRun, Subset
from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import PERSON, POPULATION, Term
from sojourn.runtime.ir.trees import Step
from sojourn.runtime.passes.plans import lay_out

_MAX_PEOPLE_OBSERVED = 2000
_VALUES_AT_ONCE = 50_000  # of one term: stages times rows
Probe = tuple[int, Term]  # a state, and a term to evaluate in it


@dataclass(frozen=True)
class ObservedRange:
    """A term's least and greatest value at each stage, or NaN where nobody is in the state."""

    low: Array
    high: Array

    def add(self, stage: int, values: Array) -> None:
        """Widen one stage's range to include these values."""
        if stage < len(self.low) and values.size:
            self.low[stage] = np.fmin(self.low[stage], values.min())
            self.high[stage] = np.fmax(self.high[stage], values.max())

    @property
    def farthest(self) -> Array:
        """The value farthest from 0 at each stage, or 0 where nobody is in the state."""
        return np.nan_to_num(np.where(np.abs(self.low) > np.abs(self.high), self.low, self.high))


_OpenProbe = tuple[int, Term, ObservedRange]  # a probe, with the range that is being filled for it


def base_case_tree(context: AuditContext, arm: Arm) -> ArmTree:
    """An arm's tree, with the options that the base case takes."""
    choices = context.choices[context.program.arm_index[arm]]
    return ArmTree(context.program, arm, context.evaluator, choices)


def observe(context: AuditContext, arm: Arm, history: History, probes: Sequence[Probe]) -> list[ObservedRange]:
    """The range of each probe's term, at the stages that begin a cycle."""
    cycles = len(history.counts) - 1
    evaluator = context.evaluator.up_to_stage(cycles)
    with_counts = evaluator.with_population(history.counts)
    ranges, personal = [], []
    for state, term in probes:
        if term.flags & PERSON:
            ranges.append(ObservedRange(np.full(cycles, np.nan), np.full(cycles, np.nan)))
            personal.append((state, term, ranges[-1]))
        else:
            values = (with_counts if term.flags & POPULATION else evaluator)(term).reshape(-1)
            values = np.where(history.counts[:, state, 0] != 0, values, np.nan)[:cycles]
            ranges.append(ObservedRange(values, values))
    if personal and context.simulated:
        _observe_people(context, arm, history, personal)
    elif personal:
        _observe_cohort(context, arm, history, personal)
    return ranges


def _observe_cohort(context: AuditContext, arm: Arm, history: History, probes: list[_OpenProbe]) -> None:
    """Follow the cohort again, in its rows for each time in a tunnel and each value of a tracker."""
    run, cycles, tree = history.run, len(history.counts) - 1, base_case_tree(context, arm)
    start = tree.arrivals()[arm.runs.index(run)]
    layout = lay_out(run, cycles, context.evaluator)
    evaluators = {state: context.evaluator.for_people_cached(layout.attributes(state)) for state, _, _ in probes}
    rows_by_stage = engines.people_by_stage(run, layout, start, context.evaluator, cycles)
    length = max(_VALUES_AT_ONCE // max(layout.size, 1), 1)
    for first in range(0, cycles, length):
        stages = np.arange(first, min(first + length, cycles))
        has_people = np.stack([people != 0 for people in islice(rows_by_stage, len(stages))])
        counts = history.counts[stages]
        now = {state: evaluator.at_stages(stages).with_population(counts) for state, evaluator in evaluators.items()}
        for state, term, observed in probes:
            occupied = has_people[:, layout.rows(state)]
            if (anyone := occupied.any(axis=(1, 2))).any():
                values = now[state](term)
                observed.low[stages[anyone]] = np.where(occupied, values, np.inf).min(axis=(1, 2))[anyone]
                observed.high[stages[anyone]] = np.where(occupied, values, -np.inf).max(axis=(1, 2))[anyone]


def _observe_people(context: AuditContext, arm: Arm, history: History, probes: list[_OpenProbe]) -> None:
    choices = context.choices[context.program.arm_index[arm]]
    simulation = SimulationRun(context.program, (arm,), (choices,), context.seed)
    people = min(context.people, _MAX_PEOPLE_OBSERVED)
    engines.observe_people(simulation, context.evaluator, people, [_ProbeObserver(history.run, probes)])


@dataclass
class _ProbeObserver:
    """An observer of the microsimulation, which evaluates the probes for the people who begin a cycle."""

    run: ChainRun
    probes: list[_OpenProbe]
    inside: bool = False

    def enters(self, run: ChainRun, cycles: int | None) -> None:
        self.inside = run is self.run

    def stays(self, state: int, subset: Subset, occasion: Occasion) -> None:
        for probed, term, observed in self.probes:
            if self.inside and occasion != "last" and probed == state:
                observed.add(subset.stage or 0, np.asarray(subset(term)))

    def passes(self, step: Step, subset: Subset) -> None:
        """Branches are not probed."""

    def pays(self, payoff: int, amounts: Array, discounted: Array, subset: Subset, occasion: Occasion) -> None:
        """Payments are not probed."""
