"""Weight, discount and add up what a cohort pays."""

from typing import Literal, get_args

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.cohort.factors import StageFactors
from sojourn.runtime.engines.histories import History
from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.timing import stages_to_cycles
from sojourn.runtime.passes.plans import FULL_HISTORY, OutputRequest, PayoffRows

# What a payment is for: a stage, the cycle that begins at it, or a move in that cycle.
Purpose = Literal["stage", "upfront", "move"]


class PayoffAccumulator:
    """Keeps a run's `totals`, (accounts, states or 1, sets), and on request the amounts of each stage."""

    def __init__(self, factors: StageFactors, groups: int, sets: int) -> None:
        self.totals = np.zeros((len(factors.discounts), groups, sets))
        self._factors = factors
        self._recorded = range(0)
        self._amounts: dict[Purpose, Array] = {}  # weighted, and undiscounted: (stages, accounts, sets)

    def record(self, stages: range) -> None:
        """Forget the recorded amounts, and keep those of these stages."""
        accounts, _, sets = self.totals.shape
        self._recorded = stages
        self._amounts = {purpose: np.zeros((len(stages), accounts, sets)) for purpose in get_args(Purpose)}

    def pay(self, purpose: Purpose, stages: range, amounts: Array, rows: PayoffRows) -> None:
        """Add the output of a map at these stages, (stages, outputs, sets)."""
        during, discounts = slice(stages.start, stages.stop), self._discounts(purpose)
        for (account, weighted), where in rows.items():
            amount = amounts[:, where] * self._factors.weights[during, None] if weighted else amounts[:, where]
            if self._amounts:
                first = stages.start - self._recorded.start
                self._amounts[purpose][first : first + len(stages), account] += amount.sum(axis=1)
            if (discount := discounts[account]) is not None:
                amount = amount * discount[during, None]
            self.totals[account] += amount[0] if len(amount) == 1 else amount.sum(axis=0)

    def recorded(self, *, discounted: bool) -> tuple[Array, Array]:
        """What was paid for each recorded stage, and for the cycle that begins there: (stages, accounts, sets)."""
        paid = {purpose: self._discounted(purpose) for purpose in self._amounts} if discounted else self._amounts
        return paid["stage"], paid["upfront"] + paid["move"]

    def history(self, run: ChainRun, counts: Array, request: OutputRequest) -> History:
        """The history of a run whose stages were all recorded."""

        def by_cycle(*, discounted: bool) -> Array:
            of_stages, of_cycles = self.recorded(discounted=discounted)
            of_stages = stages_to_cycles(run.chain.timing, of_stages)
            return of_stages + of_cycles[: len(of_stages)]

        amounts = by_cycle(discounted=False)
        paid = by_cycle(discounted=True) if request == FULL_HISTORY else amounts
        return History(run, counts, paid, amounts, self.totals)

    def _discounts(self, purpose: Purpose) -> list[Array | None]:
        return self._factors.move_discounts if purpose == "move" else self._factors.discounts

    def _discounted(self, purpose: Purpose) -> Array:
        paid = self._amounts[purpose].copy()
        for account, discount in enumerate(self._discounts(purpose)):
            paid[:, account] *= 1 if discount is None else discount[self._recorded.start : self._recorded.stop]
        return paid
