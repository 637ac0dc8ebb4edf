"""Estimate the time and memory that one parameter set takes, which decide how a large run is split and shared out."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.evaluator import MAX_VALUES
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.ir.terms import DEPENDENCIES, STAGE, RunningSumTerm, Term, bottom_up
from sojourn.runtime.passes.plans import lay_out, plan_chain
from sojourn.runtime.random.sampling import DRAWS_PER_BLOCK

_VALUES_IN_CACHE = 500_000  # of the cohort's vector
_FAMILY_BATCH_SIZE = 2048
_SECONDS_PER_PRODUCT = 0.8e-9
_SECONDS_PER_PERSON_CYCLE = 40e-9


@dataclass(frozen=True)
class Workload:
    """The batch size that fits the CPU's cache and the memory, and the time that one parameter set takes.

    The size depends on the model alone, so that rounding is the same on every machine and with any number of workers.
    """

    batch_size: int
    seconds_per_set: float


def estimate_workload(program: Program, arms: Sequence[Arm], cycles: Mapping[ChainRun, int]) -> Workload:
    """Estimate the work of running these arms as cohorts. `cycles` gives each run's length in the base case."""
    kept_values = sum(1 for term in program.terms if term.inputs and not term.flags & DEPENDENCIES)
    products, transient_values, widest = 4 * kept_values + 60 * len(program.inputs.inputs), 0, 1
    for arm in arms:
        products += 8 * len(arm.tree)
        transient_values = max(transient_values, len(arm.tree))
        for run in filter(cycles.__contains__, arm.runs):
            plan = plan_chain(run, lay_out(run, cycles[run], program.inputs.base), None)
            maps = [plan.moves[0], plan.stays[""][0], *(sparse_map for sparse_map, _ in plan.events.values())]
            products += (cycles[run] + 1) * sum(sparse_map.product_count + 4 for sparse_map in maps)
            factors = 3 * (cycles[run] + 1) * sum(bool(c and c.term.inputs) for c in run.chain.settings)
            in_maps = sum(3 * m.outputs + m.product_count + 8 * m.cost_per_stage[1] for m in maps)
            timed = (term for sparse_map in maps for term in sparse_map.changing_terms)
            transient_values = max(transient_values, factors + in_maps + 2 * cycles[run] * _count_running_sums(timed))
            widest = max(widest, plan.layout.size)
    values, most = kept_values + transient_values + len(arms) * len(program.accounts), DRAWS_PER_BLOCK
    if program.has_families:
        # Each batch costs a fixed time for every arm, so batches that shrank as a family grew would make a run
        # quadratic. They need not: the evaluator trims its caches after each arm, and the totals are kept anyway.
        values, most = kept_values // len(program.arms) + transient_values, _FAMILY_BATCH_SIZE
    batch_size = min(most, MAX_VALUES // max(values, 1), max(1024, _VALUES_IN_CACHE // widest))
    return Workload(1 << max(batch_size, 1).bit_length() - 1, products * _SECONDS_PER_PRODUCT)


def _count_running_sums(terms: Iterable[Term]) -> int:
    """How many of them keep a value for every stage in every parameter set."""
    parts = bottom_up(terms, lambda part: not (part.flags & STAGE and part.inputs))
    return sum(isinstance(part, RunningSumTerm) for part in parts)


def seconds_per_person(arms: Sequence[Arm], cycles: Mapping[ChainRun, int]) -> float:
    """Roughly how long it takes to simulate one person in all these arms."""
    stages = (max((cycles.get(run, 0) for run in arm.runs), default=0) + 1 for arm in arms)
    return sum(stages) * _SECONDS_PER_PERSON_CYCLE
