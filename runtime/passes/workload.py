"""How much work and memory one parameter set takes, which decides how a large run is cut up and shared out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sojourn.runtime.ir.evaluator import MOST_VALUES
from sojourn.runtime.ir.program import Arm, Program, Run
from sojourn.runtime.ir.terms import CLOCKS
from sojourn.runtime.passes.plans import lay_out, plan_chain
from sojourn.runtime.random.sampling import BLOCK

_VALUES_IN_CACHE = 500_000  # of the cohort's vector
_SECONDS_PER_PRODUCT = 0.8e-9
_SECONDS_PER_PERSON_CYCLE = 40e-9


@dataclass(frozen=True)
class Workload:
    """`sets` is the size of a batch. It follows from the model alone, so that results are the same everywhere."""

    sets: int
    seconds_a_set: float


def workload(program: Program, arms: Sequence[Arm], cycles: Mapping[Run, int]) -> Workload:
    """`cycles` gives each run's length in the base case."""
    lasting = sum(1 for term in program.terms if term.inputs and not term.flags & CLOCKS)
    products, passing, widest = 4 * lasting + 60 * len(program.inputs.inputs), 0, 1
    for arm in arms:
        products += 8 * len(arm.tree)
        passing = max(passing, len(arm.tree))
        for run in filter(cycles.__contains__, arm.runs):
            planned = plan_chain(run, lay_out(run, cycles[run], program.inputs.base), None)
            maps = [planned.moves[0], planned.stays[""][0]]
            products += (cycles[run] + 1) * sum(sparse_map.product_count + 4 for sparse_map in maps)
            factors = 3 * (cycles[run] + 1) * sum(bool(c and c.term.inputs) for c in run.chain.settings)
            passing = max(
                passing, factors + sum(3 * w.outputs + w.product_count + 8 * w.cost_per_stage[1] for w in maps)
            )
            widest = max(widest, planned.layout.size)
    values = lasting + passing + len(arms) * len(program.payoffs)
    sets = min(BLOCK, MOST_VALUES // max(values, 1), max(1024, _VALUES_IN_CACHE // widest))
    return Workload(1 << max(sets, 1).bit_length() - 1, products * _SECONDS_PER_PRODUCT)


def seconds_a_person(arms: Sequence[Arm], cycles: Mapping[Run, int]) -> float:
    """Of a simulation, roughly."""
    stages = (max((cycles.get(run, 0) for run in arm.runs), default=0) + 1 for arm in arms)
    return sum(stages) * _SECONDS_PER_PERSON_CYCLE
