"""Apply a sparse map to the cohort in a window of stages, and check its formulas there."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.engines.cohort.kernels import apply_by_slices
from sojourn.runtime.engines.cohort.windows import Window
from sojourn.runtime.engines.violations import ViolationContext, outside_domain
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.terms import PERSON, Term
from sojourn.runtime.passes.epochs import Epoch
from sojourn.runtime.passes.layout import PathCheck, SparseMap

_Failures = list[tuple[PathCheck, Mask]]  # the checks that would fail if someone were there, each with where


class StageViolation(NamedTuple):
    """A constraint that someone meets and violates, with the first stage at which they do."""

    stage: int
    constraint: Constraint
    failing: Mask  # the parameter sets
    context: ViolationContext


class Transfer:
    """A sparse map with its values for one batch. With `epochs`, by stage, each window must be a single stage."""

    def __init__(self, sparse_map: SparseMap, evaluator: Evaluator, epochs: Sequence[Epoch] | None) -> None:
        self.map, self._evaluator, self._epochs = sparse_map, evaluator, epochs
        self._steady = [self._at(None, entry.state, entry.term.flags)(entry.term) for entry in sparse_map.steady]
        self._steady_failures = self._find_failures(sparse_map.steady_checks, None)
        self._epoch: Epoch | None = None
        self._of_epoch: tuple[list[Array], _Failures] = [], []

    def values(self, window: Window) -> list[Array]:
        """The value of each of the map's entries."""
        if self._epochs:
            return self._steady + self._in_epoch(self._epochs[window.stages.start])[0]
        return self._steady + self._changing_values([entry.term for entry in self.map.changing], window)

    def apply(self, window: Window, people: Array) -> Array:
        """Map these people, (stages, rows, sets)."""
        return apply_by_slices(self.map, self.values(window), people)

    def find_violations(self, window: Window, present: Array, weights: Array | None = None) -> Iterator[StageViolation]:
        """The checks that fail where someone is `present`. `weights` are the stages', (stages, sets)."""
        if self._epochs:
            failures = self._in_epoch(self._epochs[window.stages.start])[1]
        else:
            failures = self._find_failures(self.map.changing_checks, window)
        layout = self.map.layout
        for check, failing in self._steady_failures + failures:
            hits = failing & (present[:, layout.rows(check.state)] != 0)
            if check.weighted and weights is not None:
                hits &= weights[:, None] != 0
            if not hits.any():
                continue
            stage = int(hits.any(axis=(1, 2)).argmax())
            example = int(hits[stage].any(axis=0).argmax())
            person = layout.attributes(check.state).take([hits[stage, :, example].argmax()])
            counts = window.counts[stage] if window.counts is not None and self.map.reads_population else None
            context = ViolationContext(window.stages[stage], person, counts)
            # The example must be of the first parameter set that is recorded.
            yield StageViolation(window.stages[stage], check.constraint, hits[stage].any(axis=0), context)
            yield StageViolation(window.stages[stage], check.constraint, hits.any(axis=(0, 1)), context)

    def _in_epoch(self, epoch: Epoch) -> tuple[list[Array], _Failures]:
        if epoch is not self._epoch:
            self._evaluator.trim_caches()
            self._of_epoch = self._changing_values(epoch.terms, None), self._find_failures(epoch.checks, None)
            self._epoch = epoch
        return self._of_epoch

    def _at(self, window: Window | None, state: int, flags: int) -> Evaluator:
        """The evaluator for a formula of this state that depends on these flags."""
        people = self.map.layout.attributes(state) if flags & PERSON else None
        if window:
            return window.evaluator(people)
        return self._evaluator if people is None else self._evaluator.for_people_cached(people)

    def _changing_values(self, terms: list[Term], window: Window | None) -> list[Array]:
        entries = zip(self.map.changing, terms, strict=True)
        return [self._at(window, entry.state, term.flags)(term) for entry, term in entries]

    def _find_failures(self, checks: list[PathCheck], window: Window | None) -> _Failures:
        failures = []
        for check in checks:
            at = self._at(window, check.state, check.flags)
            failing = outside_domain(check.constraint.domain, check.term, at)
            if failing is not None:
                for probability in check.path:
                    failing = failing & (at(probability) != 0)
                if np.any(failing):
                    failures.append((check, failing))
        return failures
