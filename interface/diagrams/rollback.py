"""The rolled-back value of each node of an arm's tree."""

from __future__ import annotations

import numpy as np

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.tree import Tree
from sojourn.runtime.engines.violations import Violations
from sojourn.runtime.ir.program import Arm


class Rollback:
    """An arm at the base values. `withheld` tells whether a node was refused a value that would have been wrong."""

    def __init__(self, model: CheckedModel, arm: Arm) -> None:
        program, self.arm, self.evaluator = model.program, arm, model.program.inputs.base
        choices = model.base.choices[program.arms.index(arm)]
        self._tree = tree = Tree(program, arm, self.evaluator, Violations.of(self.evaluator), choices)
        self._taken, self._possible = (tree.reach(0, tree.cohort, every_option=every) for every in (False, True))
        crowded = {index for index, run in enumerate(arm.runs) if run.reads_people}
        self._arrivals = {index: step.run for index, step in enumerate(arm.tree) if step.run in crowded}
        self.withheld = False

    def taken(self, step: int) -> bool | None:
        """Whether this option is the one chosen. None for any other step, and where nobody comes to choose."""
        own = self.arm.tree[step]
        if own.probability is not None or not self._possible[step].any():
            return None
        return int(self._tree.choices[own.parent][0]) == step

    def value(self, step: int) -> Array | None:
        """The expected payoffs of one person who passes this step, with what was paid on the way to it.

        A chance node's value is then the mean of its children's, and a leaf's is the total of its path.
        """
        people = self._possible[step]
        if not people.any():
            return None
        if not self._stands_alone(step):
            self.withheld = True
            return None
        value: Array = self._tree.totals(step, people)[:, 0] / people[0]
        while (step := self.arm.tree[step].parent) >= 0:
            for payoff, amount in self.arm.tree[step].payoffs:
                value[payoff] += self.evaluator.scalar(amount)
        return value if np.isfinite(value).all() else None

    def _stands_alone(self, step: int) -> bool:
        """Where a chain reads `count`, its people affect each other: a node has a value only if it holds them all."""
        if not self._arrivals:
            return True
        below = self._tree.reach(step, self._possible[step])
        runs = {run for index, run in self._arrivals.items() if index in below and below[index].any()}
        others = self._taken if self._taken[step].any() else self._possible
        return not any(run in runs and at not in below and others[at].any() for at, run in self._arrivals.items())
