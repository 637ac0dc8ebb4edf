"""Windows of stages. numpy computes a formula for a whole window at once, whatever the other formulas read."""

from __future__ import annotations

from collections.abc import Sequence

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.attributes import PersonAttributes
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.passes.layout import SparseMap

# A window is long enough that numpy does the work, yet of bounded memory.
_WINDOW_VALUES, _WINDOW_VALUES_PER_SET, _MAX_WINDOW_VALUES = 250_000, 1000, 4_000_000
_MIN_VALUES_PER_TERM = 400


class Window:
    """Consecutive stages, with the head counts there if formulas read them: (stages, states, sets)."""

    def __init__(self, stages: range, whole: Evaluator, of_whole: range, counts: Array | None = None) -> None:
        self.stages, self.counts = stages, counts
        self._whole, self._of_whole = whole, of_whole  # the evaluator that all parts share, and its stages
        self._evaluators: dict[PersonAttributes | None, Evaluator] = {}

    @classmethod
    def of(cls, evaluator: Evaluator, stages: range) -> Window:
        """A new window."""
        return cls(stages, evaluator.at_stages(stages), stages)

    def part(self, stages: range, counts: Array | None = None) -> Window:
        """Some of its stages. What does not read `count` is computed only once, for the whole window."""
        if counts is None and self.counts is not None:
            counts = self.counts[stages.start - self.stages.start : stages.stop - self.stages.start]
        return Window(stages, self._whole, self._of_whole, counts)

    def evaluator(self, people: PersonAttributes | None) -> Evaluator:
        """The evaluator of these stages, for these kinds of person if they matter."""
        if people not in self._evaluators:
            evaluator = self._whole if people is None else self._whole.for_people_cached(people)
            if self.stages != self._of_whole:
                first = self.stages.start - self._of_whole.start
                evaluator = evaluator.at_some_stages(slice(first, first + len(self.stages)))
            self._evaluators[people] = evaluator if self.counts is None else evaluator.with_population(self.counts)
        return self._evaluators[people]


def window_length(maps: Sequence[SparseMap], sets: int) -> int:
    """How many stages of these maps fit into a window."""
    terms = max(sparse_map.changing_term_count for sparse_map in maps)
    values = sum(sparse_map.values_per_stage for sparse_map in maps)
    budget = min(_WINDOW_VALUES + _WINDOW_VALUES_PER_SET * sets, _MAX_WINDOW_VALUES)
    return max(max(budget, _MIN_VALUES_PER_TERM * terms) // max(values * sets, 1), 1)
