"""Estimate the time and memory that one parameter set takes, which decide how a large run is split and shared out."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sojourn.runtime.core.choice import is_worth_compiling
from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.evaluator import MAX_VALUES
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.ir.terms import DEPENDENCIES, PERSON, STAGE, RunningSumTerm, Term, bottom_up
from sojourn.runtime.passes.layout import Layout
from sojourn.runtime.passes.plans import Plan, lay_out, plan_chain
from sojourn.runtime.passes.shapes import Shape, find_shape
from sojourn.runtime.random.sampling import DRAWS_PER_BLOCK

_VALUES_IN_CACHE = 500_000  # of the cohort's vector
_FAMILY_BATCH_SIZE = 2048
MAX_PEOPLE_AT_ONCE = 2**16
_SECONDS_PER_PERSON_CYCLE, _NUMPY_SECONDS_PER_NODE = 40e-9, 5e-6
# What the parts of a pass take on an ordinary machine. Only their ratios matter much.
_NUMPY_SECONDS_PER_VALUE, _CORE_SECONDS_PER_VALUE = 1e-9, 0.1e-9
_NUMPY_SECONDS_PER_CALL, _ASSEMBLY_SECONDS_PER_TERM = 8e-6, 60e-6
_CORE_SECONDS_PER_PASS, _CORE_MIN_SETS = 1e-3, 32
_CORE_SHARE, _CORE_SECONDS_PER_STATE, _ASSEMBLY_SECONDS_PER_NODE = 0.4, 15e-6, 200e-6  # of a simulation
_VALUES_PER_TERM = 3  # with the checks for faults


class Time(NamedTuple):
    """Roughly how many seconds some work takes."""

    in_numpy: float
    in_core: float
    to_assemble: float  # for the core, once however often the work is repeated

    def saved(self, repeats: int = 1) -> float:
        """What the core would save."""
        return repeats * (self.in_numpy - self.in_core) - self.to_assemble

    def expected(self) -> float:
        """The time on the engine that will be chosen."""
        return self.in_core if is_worth_compiling(self.saved()) else self.in_numpy


@dataclass(frozen=True)
class Workload:
    """The batch size that fits the CPU's cache and the memory, and the time that one parameter set takes.

    The size depends on the model alone, so that rounding is the same on every machine and with any number of workers.
    """

    batch_size: int
    seconds_per_set: float


def estimate_pass(plan: Plan, passes: Sequence[tuple[int, int]], sets: int) -> Time:
    """The time for alike cohorts. `passes` has the cycles and the number of cohorts of each of numpy's passes."""
    terms = sum(each.changing_term_count + len(each.unsorted_entries) + len(each.checks) / 4 for each in plan.maps)
    values = sum(_VALUES_PER_TERM * each.values_per_stage - 2 * each.product_count for each in plan.maps)
    stages = sum((cycles + 1) * cohorts for cycles, cohorts in passes)
    calls_per_stage = 1 + plan.moves_read_population * (5 + plan.moves.changing_term_count)
    calls = sum(terms + (cycles + 1) * calls_per_stage * (plan.shares is None) for cycles, _ in passes)
    return Time(
        calls * _NUMPY_SECONDS_PER_CALL + stages * sets * values * _NUMPY_SECONDS_PER_VALUE,
        _CORE_SECONDS_PER_PASS + stages * max(sets, _CORE_MIN_SETS) * values * _CORE_SECONDS_PER_VALUE,
        terms * _ASSEMBLY_SECONDS_PER_TERM,
    )


def estimate_workload(program: Program, arms: Sequence[Arm], cycles: Mapping[ChainRun, int]) -> Workload:
    """Estimate the work of running these arms as cohorts. `cycles` gives each run's length in the base case."""
    kept_values = sum(1 for term in program.terms if term.inputs and not term.flags & DEPENDENCIES)
    products = 4 * kept_values + 60 * len(program.inputs.inputs) + 8 * sum(len(arm.tree) for arm in arms)
    transient_values, widest = max((len(arm.tree) for arm in arms), default=0), 1
    alike: dict[tuple[Shape, Layout], list[ChainRun]] = {}
    for run in (run for arm in arms for run in arm.runs if run in cycles):
        alike.setdefault((find_shape(run).shape, lay_out(run, cycles[run], program.inputs.base)), []).append(run)
    times = []
    for (_, layout), runs in alike.items():
        plan, longest = plan_chain(runs[0], layout, None), max(cycles[run] for run in runs)
        times.append(estimate_pass(plan, [(cycles[run], 1) for run in runs], DRAWS_PER_BLOCK))
        factors = 3 * (longest + 1) * sum(bool(c and c.term.inputs) for c in runs[0].chain.settings)
        timed = (term for sparse_map in plan.maps for term in sparse_map.changing_terms)
        in_maps = 4 * sum(sparse_map.values_per_stage for sparse_map in plan.maps)
        transient_values = max(transient_values, factors + in_maps + 2 * longest * _count_running_sums(timed))
        widest = max(widest, plan.layout.size)
    values, most = kept_values + transient_values + len(arms) * len(program.accounts), DRAWS_PER_BLOCK
    if program.has_families:
        # Each batch costs a fixed time for every arm, so batches that shrank as a family grew would make a run
        # quadratic. They need not: the evaluator trims its caches as it goes, and the totals are kept anyway.
        values, most = kept_values // len(program.arms) + transient_values, _FAMILY_BATCH_SIZE
    batch_size = min(most, MAX_VALUES // max(values, 1), max(1024, _VALUES_IN_CACHE // widest))
    in_chains = sum(time.expected() for time in times)
    seconds = products * _NUMPY_SECONDS_PER_VALUE + in_chains / DRAWS_PER_BLOCK
    return Workload(1 << max(batch_size, 1).bit_length() - 1, seconds)


def _count_running_sums(terms: Iterable[Term]) -> int:
    """How many of them keep a value for every stage in every parameter set."""
    parts = bottom_up(terms, lambda part: not (part.flags & STAGE and part.inputs))
    return sum(isinstance(part, RunningSumTerm) for part in parts)


def seconds_per_person(arms: Sequence[Arm], cycles: Mapping[ChainRun, int]) -> float:
    """Roughly how long it takes to simulate one person in all these arms."""
    stages = (max((cycles.get(run, 0) for run in arm.runs), default=0) + 1 for arm in arms)
    return sum(stages) * _SECONDS_PER_PERSON_CYCLE


def estimate_simulation(program: Program, arms: Sequence[Arm], cycles: Mapping[ChainRun, int], people: int) -> Time:
    """The time for so many people: for their cycles and formulas, and for the calls that each block of them takes."""
    in_formulas = _count_personal_terms(program) * _VALUES_PER_TERM * _NUMPY_SECONDS_PER_VALUE
    in_arrays = people * (seconds_per_person(arms, cycles) / 2 + in_formulas)  # on average, half the people are alive
    states = [(cycles.get(run, 0), run.chain.states[i]) for arm in arms for run in arm.runs for i in run.reachable]
    blocks, nodes = math.ceil(people / MAX_PEOPLE_AT_ONCE), sum(len(state.steps) for _, state in states)
    return Time(
        in_arrays + blocks * sum(stages * len(state.steps) for stages, state in states) * _NUMPY_SECONDS_PER_NODE,
        in_arrays * _CORE_SHARE + blocks * sum(stages for stages, _ in states) * _CORE_SECONDS_PER_STATE,
        (nodes + sum(len(arm.tree) for arm in arms)) * _ASSEMBLY_SECONDS_PER_NODE
        + _count_personal_terms(program) * _ASSEMBLY_SECONDS_PER_TERM,
    )


def _count_personal_terms(program: Program) -> int:
    return sum(bool(term.flags & PERSON) for term in program.terms)
