"""The one entry point to the engines. Code outside this package runs a Program only through these names.

As trees and cohorts, for a batch of parameter sets:

- `run_batch` gives a `BatchResult`: every arm's totals, the options chosen, the violations and, on request, histories.
- `ArmTree` tells who reaches each step of one arm's tree, who arrives in each chain, and what they pay.
- `cohort_cycles`, `cohort_totals`, `people_by_stage`, `transition_matrices` and `jump_probabilities` look into one
  chain.
- `build_traces` and `sum_histories` combine the histories of an arm.

As a microsimulation:

- `SimulationRun` holds the arms, options and seed, and gives the moments and totals of a batch of draws.
- `SimulationJob` simulates the base case a block of people at a time, on any worker.
- `observe_people` reports each event to observers, and `run_pilot` checks a model that has no cohort.
"""

from collections.abc import Sequence

from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.batch import ArmHistory, BatchResult, run_batch
from sojourn.runtime.engines.cohort.chain import CohortEngine
from sojourn.runtime.engines.cohort.groups import Cohort
from sojourn.runtime.engines.cohort.horizons import count_cycles
from sojourn.runtime.engines.cohort.matrices import jump_probabilities, transition_matrices
from sojourn.runtime.engines.cohort.numpy_pass import people_by_stage
from sojourn.runtime.engines.histories import History, sum_histories
from sojourn.runtime.engines.microsimulation.observers import Episode, LifeRecorder, Occasion, SimulationObserver
from sojourn.runtime.engines.microsimulation.population import Subset
from sojourn.runtime.engines.microsimulation.runs import (
    BASE_CASE,
    Moments,
    SimulationBlock,
    SimulationJob,
    SimulationRun,
    run_pilot,
)
from sojourn.runtime.engines.traces import ChainTrace, Series, build_traces
from sojourn.runtime.engines.tree import ArmTree, Choices
from sojourn.runtime.engines.violations import Cause, Violation, ViolationContext, Violations, outside_domain
from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.evaluator import Evaluator

__all__ = [
    "BASE_CASE", "ArmHistory", "ArmTree", "BatchResult", "Cause", "ChainTrace", "Choices", "Episode", "History",
    "LifeRecorder", "Moments", "Occasion", "Series", "SimulationBlock", "SimulationJob", "SimulationObserver",
    "SimulationRun", "Subset", "Violation", "ViolationContext", "Violations", "build_traces", "cohort_cycles",
    "cohort_totals", "jump_probabilities", "observe_people", "outside_domain", "people_by_stage", "run_batch",
    "run_pilot", "sum_histories", "transition_matrices",
]  # fmt: skip


def cohort_cycles(run: ChainRun, start: Array, evaluator: Evaluator) -> int:
    """For how many cycles a cohort is followed, in a batch of one. It is -1 if the chain's settings are invalid."""
    return int(count_cycles(run, start, evaluator, Violations.for_batch(evaluator))[0])


def cohort_totals(run: ChainRun, start: Array, evaluator: Evaluator) -> Array:
    """Each account's discounted total for a cohort that starts as `start`, (entry points, 1), in a batch of one."""
    [(totals, _)] = CohortEngine().follow([Cohort(run, start, Violations.for_batch(evaluator))], evaluator, None)
    return totals[:, 0]


def observe_people(run: SimulationRun, inputs: Evaluator, people: int, observers: Sequence[SimulationObserver]) -> None:
    """Simulate the base case's first people at these `inputs`, and report their events to each arm's observer."""
    list(run.variables(inputs, BASE_CASE, range(people), Violations.for_batch(inputs), observers))
