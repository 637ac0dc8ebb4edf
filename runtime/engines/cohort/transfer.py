"""Apply a map on the cohort stage by stage, computing its formulas as rarely as possible and checking every one."""

from __future__ import annotations

import numpy as np

from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.engines.cohort.kernels import kernel_for
from sojourn.runtime.engines.violations import Moment, Violations, outside_domain
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.terms import CLOCKS, PERSON, Term
from sojourn.runtime.passes.epochs import epochs
from sojourn.runtime.passes.layout import Entry, Guard, SparseMap

# Formulas are computed for a window of stages at a time: long enough that numpy does the work, yet of bounded memory.
_WINDOW_VALUES, _WINDOW_VALUES_A_SET, _MOST_WINDOW_VALUES = 250_000, 1000, 4_000_000
_LEAST_VALUES_A_TERM = 400
_LEAST_SETS_FOR_EPOCHS = 256


class Transfer:
    """A wiring with its values for one batch, over `stages`, which it must be applied at in order."""

    def __init__(self, sparse_map: SparseMap, evaluator: Evaluator, stages: range) -> None:
        self._sparse_map, self._evaluator, self._stages = sparse_map, evaluator, stages
        steady = self._values(sparse_map.steady, [entry.term for entry in sparse_map.steady], evaluator)
        self._kernel = kernel_for(sparse_map, steady, evaluator.size)
        self._steady_suspects = self._suspects(sparse_map.steady_guards, evaluator, 1)
        self._window_suspects: list[tuple[Guard, Mask]] = []
        self._window, self._row = range(0), 0
        sharing = sparse_map.changing_terms and evaluator.size >= _LEAST_SETS_FOR_EPOCHS
        self._epochs = epochs(sparse_map, evaluator, stages) if sharing else None
        if not sparse_map.changing_terms:
            self._kernel.load([], 1)

    def apply(self, stage: int, people: Array, carried: Array | None = None) -> Array:
        """Map `carried`, or else `people`, with the formulas read at this stage among `people`."""
        if self._sparse_map.changing_terms:
            if stage not in self._window:
                self._load(stage, people)
            self._row = 0 if self._epochs else stage - self._window.start
        layout = self._sparse_map.layout
        filled = layout.size if layout.expansion else stage + 2
        return self._kernel.apply(self._row, people if carried is None else carried, filled)

    def constraint(
        self, stage: int, people: Array, present: Array, violations: Violations, weight: Array | None = None
    ) -> None:
        """Record the breaches at the stage just applied, wherever someone is `present`."""
        layout = self._sparse_map.layout
        for suspects, row in ((self._steady_suspects, 0), (self._window_suspects, self._row)):
            for guard, failing in suspects:
                hits = failing[row] & (present[layout.rows(guard.state)] != 0)
                if guard.weighted and weight is not None:
                    hits &= weight != 0
                if hits.any():
                    members = hits.any(axis=0)
                    person = layout.kinds(guard.state).take([hits[:, members.argmax()].argmax()])
                    counts = layout.counts(people) if self._sparse_map.reads_people else None
                    violations.add(guard.constraint, members, Moment(stage, person, counts))
                    failing[:, :, members] = False  # so that the search ends once every failing set is found
            suspects[:] = [suspect for suspect in suspects if stage % 4 or suspect[1].any()]

    def _load(self, stage: int, people: Array) -> None:
        sparse_map, evaluator = self._sparse_map, self._evaluator
        terms, guards = [entry.term for entry in sparse_map.changing], sparse_map.changing_guards
        if self._epochs:
            evaluator.make_room()
            epoch, stop = self._epochs[stage - self._stages.start], stage + 1
            while stop < self._stages.stop and self._epochs[stop - self._stages.start] is epoch:
                stop += 1
            self._window, terms, guards, rows = range(stage, stop), epoch.terms, epoch.guards, 1
        else:
            count, size = sparse_map.window
            budget = min(_WINDOW_VALUES + _WINDOW_VALUES_A_SET * evaluator.size, _MOST_WINDOW_VALUES)
            length = max(budget, _LEAST_VALUES_A_TERM * count) // max(size * evaluator.size, 1)
            self._window = range(
                stage, min(stage + (1 if sparse_map.reads_people else max(length, 1)), self._stages.stop)
            )
            evaluator, rows = evaluator.at_stages(self._window), len(self._window)
            if sparse_map.reads_people:
                evaluator = evaluator.with_people(sparse_map.layout.counts(people)[None])
        self._kernel.load(self._values(sparse_map.changing, terms, evaluator), rows)
        self._window_suspects = self._suspects(guards, evaluator, rows)

    def _in_state(self, evaluator: Evaluator, state: int, flags: int) -> Evaluator:
        return evaluator.along(self._sparse_map.layout.kinds(state)) if flags & PERSON else evaluator

    def _values(self, entries: list[Entry], terms: list[Term], evaluator: Evaluator) -> list[Array]:
        return [self._in_state(evaluator, e.state, term.flags)(term) for e, term in zip(entries, terms, strict=True)]

    def _suspects(self, guards: list[Guard], evaluator: Evaluator, rows: int) -> list[tuple[Guard, Mask]]:
        """The guards that fail for someone who is in their state, and where."""
        suspects, sound = [], evaluator.sound
        for guard in guards:
            if (guard.term, guard.constraint.domain) in sound:
                continue
            at = self._in_state(evaluator, guard.state, guard.flags)
            failing = outside_domain(guard.constraint.domain, guard.term, at)
            if failing is None and not guard.term.flags & CLOCKS:
                sound.add((guard.term, guard.constraint.domain))
            elif failing is not None:
                for probability in guard.path:
                    failing = failing & (at(probability) != 0)
                if failing.any():
                    positions = self._sparse_map.layout.widths[guard.state] if guard.flags & PERSON else 1
                    suspects.append((guard, np.broadcast_to(failing, (rows, positions, evaluator.size)).copy()))
        return suspects
