"""Outcomes: formulas of the totals, which are worked out after the run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.terms import POPULATION, ResultTerm, Term, bottom_up


@dataclass(frozen=True, eq=False)
class Outcome:
    """An `outcome` line. Arms whose lets give it the same formula share one term."""

    name: str
    label: str
    terms: Mapping[str | None, Mapping[str, Term]]  # by subgroup, then by strategy
    rank: int  # above that of every outcome that it reads

    @cached_property
    def distinct_terms(self) -> list[Term]:
        """Each of its formulas once."""
        return list(dict.fromkeys(term for by_strategy in self.terms.values() for term in by_strategy.values()))

    @cached_property
    def results_read(self) -> list[ResultTerm]:
        """The totals and outcomes that it reads directly, in any arm."""
        return find_results(self.distinct_terms)

    @property
    def inputs_read(self) -> int:
        """A bit for each input that it reads directly, in any arm."""
        return reduce(or_, (term.inputs for term in self.distinct_terms), 0)

    def formula(self, subgroup: str | None, strategy: str) -> Term | None:
        """Its term in one arm. No subgroup stands for all of them pooled, which have none if their terms differ."""
        if subgroup in self.terms:
            return self.terms[subgroup][strategy]
        first, *others = (by_strategy[strategy] for by_strategy in self.terms.values())
        return first if all(other is first for other in others) else None


def find_results(terms: Sequence[Term]) -> list[ResultTerm]:
    """The totals and outcomes that these terms read."""
    parts = bottom_up(terms, lambda part: not part.flags & POPULATION)
    return [part for part in parts if isinstance(part, ResultTerm)]


def evaluate_outcomes(
    outcomes: Sequence[Outcome],
    subgroup: str | None,
    strategies: Sequence[str],
    totals: Mapping[str, Array],
    evaluator: Evaluator,
) -> Array:
    """The outcomes of all strategies in a subgroup, (strategies, outcomes, sets), with NaN for what is not finite.

    `totals` has each payoff's and each part's, as (strategies, sets). One that it lacks is NaN. The strategies that
    share a term are worked out together, along the axis that stages have elsewhere.
    """
    values = np.full((len(strategies), len(outcomes), evaluator.size), np.nan)
    if not outcomes:
        return values
    known = {**totals, **{outcome.name: values[:, index] for index, outcome in enumerate(outcomes)}}
    row_of = {strategy: row for row, strategy in enumerate(strategies)}
    for outcome in sorted(outcomes, key=lambda outcome: outcome.rank):
        rows_by_term: dict[Term, list[int]] = {}
        for row, strategy in enumerate(strategies):
            if term := outcome.formula(subgroup, strategy):
                rows_by_term.setdefault(term, []).append(row)
        for term, rows in rows_by_term.items():
            given: dict[Term, Array] = {
                read: known[read.name][rows if read.strategy is None else [row_of[read.strategy]]][:, None]
                for read in find_results([term])
                if read.name in known
            }
            computed = np.broadcast_to(evaluator.with_population_values(given)(term), (len(rows), 1, evaluator.size))
            # Adding 0 turns -0.0, as from `0 / -2`, into 0.
            known[outcome.name][rows] = np.where(np.isfinite(computed), computed + 0.0, np.nan)[:, 0]
            evaluator.trim_caches()
    return values
