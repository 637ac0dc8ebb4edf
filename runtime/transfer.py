"""A sparse linear map from the people in each state to where they go or what they pay, checked as it is applied."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.runtime.arrays import Array, Indices, Mask
from sojourn.runtime.breaches import Breaches, Moment, violations
from sojourn.runtime.frame import Frame
from sojourn.runtime.program import Check, Step
from sojourn.runtime.terms import PEOPLE, STAGE, TUNNEL, Term, bottom_up

# Formulas are computed for a window of stages at a time: long enough that numpy does the work, yet of bounded memory.
_WINDOW_VALUES = 250_000
_LEAST_VALUES_A_TERM = 400


@dataclass(frozen=True)
class Layout:
    """The rows of the cohort's vector: `widths[i]` for state i, one for each of its tunnel positions."""

    widths: tuple[int, ...]

    @cached_property
    def starts(self) -> list[int]:
        return [0, *np.cumsum(self.widths).tolist()]

    @property
    def size(self) -> int:
        return self.starts[-1]

    def rows(self, state: int) -> slice:
        return slice(self.starts[state], self.starts[state + 1])

    def counts(self, people: Array) -> Array:
        """The people in each state, summed over its tunnel."""
        counts = np.zeros((len(self.widths), people.shape[1]))
        live = np.flatnonzero(self.widths)
        counts[live] = np.add.reduceat(people, np.asarray(self.starts)[live])
        return counts


@dataclass(frozen=True)
class Entry:
    """Each row of the state sends `term` times its people to the output row in `targets`."""

    state: int
    term: Term
    targets: Indices


@dataclass(frozen=True)
class Guard:
    """A check on whoever is in the state and, with `steps`, takes the path to `steps[step]`."""

    state: int
    check: Check
    steps: Sequence[Step] = ()
    step: int = -1
    weighted: bool = False


class Transfer:
    def __init__(
        self, entries: Sequence[Entry], guards: Sequence[Guard], layout: Layout, outputs: int, frame: Frame
    ) -> None:
        self._layout, self._outputs, self._frame = layout, outputs, frame
        self._steady = [entry for entry in entries if not entry.term.flags & (STAGE | PEOPLE)]
        self._changing = [entry for entry in entries if entry.term.flags & (STAGE | PEOPLE)]
        self._steady_guards = [guard for guard in guards if not _flags(guard) & (STAGE | PEOPLE)]
        self._changing_guards = [guard for guard in guards if _flags(guard) & (STAGE | PEOPLE)]
        changing = [entry.term for entry in self._changing] + [guard.check.term for guard in self._changing_guards]
        flags = [entry.term.flags for entry in self._changing] + [_flags(guard) for guard in self._changing_guards]
        self._reads_people = any(flag & PEOPLE for flag in flags)
        self._window_length = 1 if self._reads_people else self._longest_window(changing)
        self._window = range(0)

        ordered = self._steady + self._changing
        none = [np.zeros(0, dtype=np.intp)]
        self._sources = np.concatenate(none + [np.arange(layout.size)[layout.rows(entry.state)] for entry in ordered])
        targets = np.concatenate(none + [entry.targets for entry in ordered])
        self._bins = (targets[:, None] * frame.size + np.arange(frame.size)).ravel()
        self._shares = np.empty((len(self._sources), frame.size))
        frames = _Frames(frame, layout)
        steady = self._stack(self._steady, frames, 1)[0]
        self._shares[: len(steady)] = steady
        self._first_changing = len(steady)
        self._steady_suspects = self._suspects(self._steady_guards, frames, 1)

    def shares(self, stage: int, people: Array, last_stage: int) -> Array:
        """The share of its row's people that each entry takes at this stage, steady entries first."""
        if stage not in self._window or self._reads_people:
            self._window = range(stage, min(stage + self._window_length, last_stage + 1))
            frame = self._frame.at_stages(self._window)
            if self._reads_people:
                frame = frame.with_people(self._layout.counts(people)[None])
            frames = _Frames(frame, self._layout)
            self._window_shares = self._stack(self._changing, frames, len(self._window))
            self._window_suspects = self._suspects(self._changing_guards, frames, len(self._window))
        self._shares[self._first_changing :] = self._window_shares[stage - self._window.start]
        return self._shares

    def apply(self, stage: int, people: Array, last_stage: int, carried: Array | None = None) -> Array:
        """Map `carried`, or else `people`, with the formulas read at this stage among `people`."""
        flows = self.shares(stage, people, last_stage) * (people if carried is None else carried)[self._sources]
        size = self._frame.size
        if not len(flows):
            return np.zeros((self._outputs, size))
        return np.bincount(self._bins, flows.ravel(), self._outputs * size).reshape(self._outputs, size)

    def check(self, stage: int, people: Array, present: Array, breaches: Breaches, weight: Array | None = None) -> None:
        """Record the breaches at the stage just applied, wherever someone is `present`."""
        for suspects, row in ((self._steady_suspects, 0), (self._window_suspects, stage - self._window.start)):
            for guard, failing in suspects:
                hits = failing[row] & (present[self._layout.rows(guard.state)] != 0)
                if guard.weighted and weight is not None:
                    hits &= weight != 0
                if hits.any():
                    members = hits.any(axis=0)
                    tunnel = int(hits[:, members.argmax()].argmax()) + 1
                    counts = self._layout.counts(people) if self._reads_people else None
                    breaches.add(guard.check, members, Moment(stage, tunnel, counts))

    def _longest_window(self, terms: list[Term]) -> int:
        widest = max(self._layout.widths, default=1)
        parts = list(bottom_up(terms, lambda term: not term.flags & STAGE))
        rows = sum(widest if part.flags & TUNNEL else 1 for part in parts)
        rows += sum(self._layout.widths[entry.state] for entry in self._changing)
        return max(1, max(_WINDOW_VALUES, _LEAST_VALUES_A_TERM * len(parts)) // max(rows * self._frame.size, 1))

    def _stack(self, entries: list[Entry], frames: _Frames, stages: int) -> Array:
        widths = self._layout.widths
        stacked = np.empty((stages, sum(widths[entry.state] for entry in entries), self._frame.size))
        row = 0
        for entry in entries:
            stacked[:, row : row + widths[entry.state]] = frames[entry.state](entry.term)
            row += widths[entry.state]
        return stacked

    def _suspects(self, guards: list[Guard], frames: _Frames, stages: int) -> list[tuple[Guard, Mask]]:
        """The guards that fail for someone who is in their state, and where."""
        suspects = []
        for guard in guards:
            frame = frames[guard.state]
            failing = violations(guard.check, frame)
            if failing is not None:
                for probability in _path(guard):
                    failing = failing & (frame(probability) != 0)
                if failing.any():
                    shape = (stages, self._layout.widths[guard.state], frame.size)
                    suspects.append((guard, np.broadcast_to(failing, shape)))
        return suspects


class _Frames:
    """The frame of each state. States whose tunnels are equally long share one."""

    def __init__(self, frame: Frame, layout: Layout) -> None:
        self._widths = layout.widths
        self._frames = {width: frame.at_tunnels(np.arange(1, width + 1)) for width in set(layout.widths)}

    def __getitem__(self, state: int) -> Frame:
        return self._frames[self._widths[state]]


def _path(guard: Guard) -> list[Term]:
    path, step = [], guard.step
    while step > 0:
        if probability := guard.steps[step].probability:
            path.append(probability)
        step = guard.steps[step].parent
    return path


def _flags(guard: Guard) -> int:
    flags = guard.check.term.flags
    for probability in _path(guard):
        flags |= probability.flags
    return flags
