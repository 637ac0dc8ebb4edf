"""Split a chain's stages into epochs: groups of stages at which a map's formulas are the same.

Most formulas depend on the stage only through a few "clocks": terms such as a table's row or `age > 65`, which are the
same in every parameter set. Substituting the clocks' values leaves terms of the inputs alone. Those are computed and
checked once per batch, and shared by all stages and arms that need them, such as a 50-year-old in any strategy and any
subgroup.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from weakref import WeakValueDictionary

import numpy as np

from sojourn.runtime.arrays import Indices
from sojourn.runtime.caching import cached_in_owner
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import (
    PERSON,
    POPULATION,
    STAGE,
    CallTerm,
    InputTerm,
    RunningTerm,
    StageTerm,
    Term,
    bottom_up,
)
from sojourn.runtime.passes.layout import PathCheck, SparseMap

_MAX_TERMS = 12_000
_MAX_EPOCHS = 128
_POOLS: WeakValueDictionary[Term, Terms] = WeakValueDictionary()  # each model's pool of terms, by its `_stage` term


@dataclass(frozen=True, eq=False)
class Epoch:
    """A map's changing formulas and checks, specialised to the stages at which the clocks have one set of values."""

    terms: list[Term]  # one for each of the map's changing entries
    checks: list[PathCheck]
    pool: Terms  # made the terms; this reference keeps it in `_POOLS`


def find_epochs(sparse_map: SparseMap, evaluator: Evaluator, stages: range) -> list[Epoch] | None:
    """The epoch of each stage, or None if the formulas change too often for epochs to save time."""
    if sparse_map.reads_population:
        return None
    read = _find_clock_inputs(sparse_map, evaluator.varying)
    fixed = tuple((index, float(evaluator.inputs[index][0])) for index in read)
    return _build_epochs(sparse_map, evaluator.varying, fixed, stages)


def number_epochs(terms: Sequence[Term], varying: int, stages: Evaluator) -> tuple[Indices, Indices]:
    """The first of these stages in each of the terms' epochs, and each stage's epoch."""
    clocks, mixed = _split_terms(terms, varying)
    count = stages.stage_count
    if any(isinstance(term, RunningTerm) for term in mixed):  # it reads the clocks of earlier stages too
        return np.arange(count), np.arange(count)
    first_stages, epoch_of_stage = np.zeros(1, dtype=np.intp), np.zeros(count, dtype=np.intp)
    for clock in clocks:
        if len(first_stages) < count:
            values = np.unique(np.broadcast_to(stages(clock).reshape(-1), count), return_inverse=True)[1]
            pairs = epoch_of_stage * count + values
            _, first_stages, epoch_of_stage = np.unique(pairs, return_index=True, return_inverse=True)
    return first_stages, epoch_of_stage


def _split_terms(terms: Sequence[Term], varying: int) -> tuple[tuple[Term, ...], list[Term]]:
    """The clocks, and the terms that combine them with values that differ between parameter sets or people."""

    def is_clock(term: Term) -> bool:
        return not term.flags & (PERSON | POPULATION) and not term.inputs & varying

    mixed = list(bottom_up(terms, lambda term: not term.flags & STAGE or is_clock(term)))
    reads = [*terms, *(argument for term in mixed for argument in term.args)]
    return tuple(dict.fromkeys(term for term in reads if term.flags & STAGE and is_clock(term))), mixed


@cached_in_owner(keep=2, spare=512)
def _find_clocks(sparse_map: SparseMap, varying: int) -> tuple[tuple[Term, ...], list[Term]]:
    return _split_terms(sparse_map.changing_terms, varying)


@cached_in_owner(keep=2, spare=512)
def _find_clock_inputs(sparse_map: SparseMap, varying: int) -> list[int]:
    """The indices of the inputs that the clocks read."""
    clocks, _ = _find_clocks(sparse_map, varying)
    return [term.index for term in bottom_up(clocks, lambda term: not term.inputs) if isinstance(term, InputTerm)]


@cached_in_owner(keep=1, spare=512)
def _build_epochs(
    sparse_map: SparseMap, varying: int, fixed: tuple[tuple[int, float], ...], stages: range
) -> list[Epoch] | None:
    """`fixed` holds the index and value of each input that the clocks read."""
    clocks, mixed = _find_clocks(sparse_map, varying)
    evaluator = Evaluator({index: np.array([value]) for index, value in fixed}, 1).at_stages(stages)
    first_stages, epoch_of_stage = number_epochs(sparse_map.changing_terms, varying, evaluator)
    is_running = any(isinstance(term, RunningTerm) for term in mixed)
    if is_running or len(first_stages) > _MAX_EPOCHS or len(first_stages) * (len(mixed) + len(clocks)) > _MAX_TERMS:
        return None
    # All of a model's maps share one pool, so that equal terms are computed once.
    stage = next(term for term in bottom_up(clocks, lambda term: not term.flags & STAGE) if isinstance(term, StageTerm))
    pool = _POOLS.setdefault(stage, Terms())

    def build_epoch(row: int) -> Epoch:
        substituted: dict[Term, Term] = {}
        for clock in clocks:
            value = float(evaluator(clock).flat[row % evaluator(clock).size])
            substituted[clock] = pool.number(Fraction(value)) if math.isfinite(value) else pool.empty()
        for term in mixed:
            args = tuple(substituted.get(argument, argument) for argument in term.args)
            substituted[term] = pool.apply(term.op, *args) if isinstance(term, CallTerm) else pool.with_args(term, args)
        checks = []
        for check in sparse_map.changing_checks:
            path = tuple(substituted.get(probability, probability) for probability in check.path)
            checks.append(replace(check, term=substituted.get(check.term, check.term), path=path))
        return Epoch([substituted[entry.term] for entry in sparse_map.changing], checks, pool)

    distinct = [build_epoch(int(row)) for row in first_stages]
    return [distinct[index] for index in epoch_of_stage]
