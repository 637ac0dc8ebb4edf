"""The expected payoffs at many nodes of one tree, without running each chain again for every node above it."""

from sojourn.analysis.cea.rollback import Rollback
from sojourn.runtime.arrays import Array

_NOISE = 1e-12


class NodeValues:
    """Ask for children before their parents: a node's value is then the mean of values that are known."""

    def __init__(self, rollback: Rollback) -> None:
        self._rollback, arm = rollback, rollback.arm
        self._known: dict[int, Array | None] = {}
        self._children: list[list[int]] = [[] for _ in arm.tree]
        if not any(run.reads_population for run in arm.runs):  # or else a node is more than the sum of its children
            for index, step in enumerate(arm.tree[1:], 1):
                self._children[step.parent].append(index)

    def expected_payoffs(self, step: int) -> Array | None:
        """As `Rollback.expected_payoffs` gives them, over the whole path."""
        step = self._after_lone_jumps(step)
        if step not in self._known:
            mean = self._mean_of_children(step)
            self._known[step] = self._rollback.expected_payoffs(step) if mean is None else mean
        return self._known[step]

    def _share(self, child: int) -> float:
        probability = self._rollback.arm.tree[child].probability
        return self._rollback.evaluator.scalar(probability) if probability else bool(self._rollback.is_taken(child))

    def _after_lone_jumps(self, step: int) -> int:
        while len(children := self._children[step]) == 1 and self._share(children[0]) == 1:
            step = children[0]
        return step

    def _mean_of_children(self, step: int) -> Array | None:
        mean, everyone = None, 0.0
        for child in self._children[step]:
            if share := self._share(child):
                if (value := self._known.get(self._after_lone_jumps(child))) is None:
                    return None
                mean, everyone = share * value if mean is None else mean + share * value, everyone + share
        return mean if abs(everyone - 1) < _NOISE else None
