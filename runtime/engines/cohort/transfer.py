"""Apply a sparse map to the cohort stage by stage, computing its formulas as rarely as possible, and checking each.

Changing formulas are computed by epochs. Where they read `count` or change too often, or the batch is small, they are
computed for a window of stages instead.
"""

import numpy as np

from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.engines.cohort.kernels import choose_kernel
from sojourn.runtime.engines.violations import ViolationContext, Violations, outside_domain
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.terms import DEPENDENCIES, PERSON, Term
from sojourn.runtime.passes.epochs import find_epochs
from sojourn.runtime.passes.layout import MapEntry, PathCheck, SparseMap

# Formulas are computed for a window of stages at a time: long enough that numpy does the work, yet of bounded memory.
_WINDOW_VALUES, _WINDOW_VALUES_PER_SET, _MAX_WINDOW_VALUES = 250_000, 1000, 4_000_000
_MIN_VALUES_PER_TERM = 400
_MIN_SETS_FOR_EPOCHS = 256


class Transfer:
    """A sparse map with its values for one batch. It must be applied at its `stages` in order."""

    def __init__(self, sparse_map: SparseMap, evaluator: Evaluator, stages: range) -> None:
        self._sparse_map, self._evaluator, self._stages = sparse_map, evaluator, stages
        steady = self._values(sparse_map.steady, [entry.term for entry in sparse_map.steady], evaluator)
        self._kernel = choose_kernel(sparse_map, steady, evaluator.size)
        self._steady_failures = self._find_failures(sparse_map.steady_checks, evaluator, 1)
        self._window_failures: list[tuple[PathCheck, Mask]] = []
        self._window, self._row = range(0), 0
        by_epochs = sparse_map.changing_terms and evaluator.size >= _MIN_SETS_FOR_EPOCHS
        self._epochs = find_epochs(sparse_map, evaluator, stages) if by_epochs else None
        if not sparse_map.changing_terms:
            self._kernel.load([], 1)

    def apply(self, stage: int, people: Array, carried: Array | None = None) -> Array:
        """Map `carried`, or else `people`. The formulas read this stage, and the head counts of `people`."""
        if self._sparse_map.changing_terms:
            if stage not in self._window:
                self._load(stage, people)
            self._row = 0 if self._epochs else stage - self._window.start
        layout = self._sparse_map.layout
        filled = layout.size if layout.expansion else stage + 2
        return self._kernel.apply(self._row, people if carried is None else carried, filled)

    def check(
        self, stage: int, people: Array, present: Array, violations: Violations, weight: Array | None = None
    ) -> None:
        """Record the violations at the stage just applied, wherever someone is `present`."""
        layout = self._sparse_map.layout
        for failures, row in ((self._steady_failures, 0), (self._window_failures, self._row)):
            for check, failing in failures:
                hits = failing[row] & (present[layout.rows(check.state)] != 0)
                if check.weighted and weight is not None:
                    hits &= weight != 0
                if hits.any():
                    set_mask = hits.any(axis=0)
                    person = layout.attributes(check.state).take([hits[:, set_mask.argmax()].argmax()])
                    counts = layout.counts(people) if self._sparse_map.reads_population else None
                    violations.add(check.constraint, set_mask, ViolationContext(stage, person, counts))
                    failing[:, :, set_mask] = False  # so that the search ends once every failing set is found
            failures[:] = [failure for failure in failures if stage % 4 or failure[1].any()]

    def _load(self, stage: int, people: Array) -> None:
        """Compute the changing formulas for the epoch or window that begins at this stage."""
        sparse_map, evaluator = self._sparse_map, self._evaluator
        terms, checks = [entry.term for entry in sparse_map.changing], sparse_map.changing_checks
        if self._epochs:
            evaluator.trim_caches()
            epoch, stop = self._epochs[stage - self._stages.start], stage + 1
            while stop < self._stages.stop and self._epochs[stop - self._stages.start] is epoch:
                stop += 1
            self._window, terms, checks, rows = range(stage, stop), epoch.terms, epoch.checks, 1
        else:
            count, size = sparse_map.cost_per_stage
            budget = min(_WINDOW_VALUES + _WINDOW_VALUES_PER_SET * evaluator.size, _MAX_WINDOW_VALUES)
            length = max(budget, _MIN_VALUES_PER_TERM * count) // max(size * evaluator.size, 1)
            length = 1 if sparse_map.reads_population else max(length, 1)
            self._window = range(stage, min(stage + length, self._stages.stop))
            evaluator, rows = evaluator.at_stages(self._window), len(self._window)
            if sparse_map.reads_population:
                evaluator = evaluator.with_population(sparse_map.layout.counts(people)[None])
        self._kernel.load(self._values(sparse_map.changing, terms, evaluator), rows)
        self._window_failures = self._find_failures(checks, evaluator, rows)

    def _in_state(self, evaluator: Evaluator, state: int, flags: int) -> Evaluator:
        return evaluator.for_people_cached(self._sparse_map.layout.attributes(state)) if flags & PERSON else evaluator

    def _values(self, entries: list[MapEntry], terms: list[Term], evaluator: Evaluator) -> list[Array]:
        return [self._in_state(evaluator, e.state, term.flags)(term) for e, term in zip(entries, terms, strict=True)]

    def _find_failures(self, checks: list[PathCheck], evaluator: Evaluator, rows: int) -> list[tuple[PathCheck, Mask]]:
        """The checks that would fail if someone were in their state, each with where: (stages, state's rows, sets)."""
        failures, sound = [], evaluator.in_domain
        for check in checks:
            if (check.term, check.constraint.domain) in sound:
                continue
            at = self._in_state(evaluator, check.state, check.flags)
            failing = outside_domain(check.constraint.domain, check.term, at)
            if failing is None and not check.term.flags & DEPENDENCIES:
                sound.add((check.term, check.constraint.domain))
            elif failing is not None:
                for probability in check.path:
                    failing = failing & (at(probability) != 0)
                if failing.any():
                    positions = self._sparse_map.layout.widths[check.state] if check.flags & PERSON else 1
                    failures.append((check, np.broadcast_to(failing, (rows, positions, evaluator.size)).copy()))
        return failures
