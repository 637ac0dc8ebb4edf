"""One pass of a cohort through its cycles, in numpy. This is the reference, and it words every violation.

It works through windows of stages. Only the moves go stage by stage: payoffs and checks take a window at once.
"""

from collections.abc import Iterator
from functools import partial
from operator import attrgetter

import numpy as np

from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.engines.cohort.accumulator import PayoffAccumulator, Purpose
from sojourn.runtime.engines.cohort.factors import compute_factors
from sojourn.runtime.engines.cohort.stepper import CohortStepper
from sojourn.runtime.engines.cohort.transfer import StageViolation, Transfer
from sojourn.runtime.engines.cohort.windows import Window, window_length
from sojourn.runtime.engines.histories import History
from sojourn.runtime.engines.violations import Violations
from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.timing import share_of_cycle_before
from sojourn.runtime.passes.epochs import find_epochs
from sojourn.runtime.passes.layout import Layout, SparseMap
from sojourn.runtime.passes.plans import FULL_HISTORY, PayoffMap, Plan, plan_chain

MIN_SETS_FOR_EPOCHS = 256


def people_by_stage(run: ChainRun, layout: Layout, start: Array, evaluator: Evaluator, cycles: int) -> Iterator[Array]:
    """Yield the people in each row at the stages 0 to `cycles`, without payoffs or checks."""
    plan = plan_chain(run, layout, FULL_HISTORY)
    stepper = CohortStepper(plan, start, partial(Transfer, evaluator=evaluator, epochs=None))
    people = stepper.first_people(Window.of(evaluator, range(1)))
    yield people
    for window in _windows(plan, evaluator, cycles, window_length(plan.maps, evaluator.size), stop=cycles):
        following = stepper.follow(window, people)[1:]
        yield from following
        people = following[-1]


def _windows(plan: Plan, evaluator: Evaluator, cycles: int, length: int, stop: int) -> Iterator[Window]:
    """The stages before `stop`. The shares are read one stage ahead."""
    for first in range(0, stop, length):
        stages = range(first, min(first + length, stop))
        computed = range(first, min(stages.stop, cycles) + 1) if plan.shares else stages
        yield Window.of(evaluator, computed).part(stages)


class NumpyPass:
    """`lengths` has the number of cycles: one for all parameter sets, or one for each."""

    def __init__(
        self, run: ChainRun, plan: Plan, lengths: Indices, start: Array, evaluator: Evaluator, violations: Violations
    ) -> None:
        self._run, self._plan, self._evaluator, self._violations = run, plan, evaluator, violations
        self._lengths, self._cycles = lengths, int(lengths.max())
        self._transfers, self._window_length = self._prepare_maps()
        self._stepper = CohortStepper(plan, start, self._transfers.__getitem__)
        entered = np.asarray(start.any(axis=0) | run.chain.is_open)
        factors = compute_factors(run.chain, plan, lengths, entered, evaluator.up_to_stage(self._cycles), violations)
        self._weights, self._paid = factors.weights, PayoffAccumulator(factors, plan.payoff_groups, evaluator.size)
        self._found: list[StageViolation] = []

    def run(self) -> tuple[Array, History | None]:
        """The totals, (accounts, sets), and the history if the plan has a request."""
        plan, counts = self._plan, []
        if plan.request:
            self._paid.record(range(self._cycles + 1))
        for window, people in self._follow(self._window_length, records_windows=False):
            if plan.head_counts:
                counts.append(self._transfers[plan.head_counts].apply(window, people))
            elif plan.request:
                counts.append(plan.layout.counts(people))
        with np.errstate(all="ignore"):
            history = self._paid.history(self._run, np.concatenate(counts), plan.request) if plan.request else None
            return self._paid.totals.sum(axis=1), history

    def paid_before_each_stage(self, most_stages: int) -> Iterator[tuple[range, Array, Array]]:
        """For each window: its stages, their head counts, and what was paid in the cycle before each, and so far."""
        unfinished = so_far = np.zeros_like(self._paid.totals[None, :, 0])
        for window, people in self._follow(min(self._window_length, most_stages), records_windows=True):
            with np.errstate(all="ignore"):
                of_stage, of_cycle = self._paid.recorded(discounted=True)
                shares = np.where(np.array(window.stages) > 0, share_of_cycle_before(self._run.chain.timing), 0)
                to_cycle_before = shares[:, None, None] * of_stage
                unfinished = np.concatenate([unfinished[-1:], of_cycle + of_stage - to_cycle_before])
                last_cycle = unfinished[:-1] + to_cycle_before
                so_far = np.cumsum(np.concatenate([so_far[-1:], last_cycle]), axis=0)[1:]
            yield window.stages, self._plan.layout.counts(people), np.stack([last_cycle, so_far], axis=1)

    def _prepare_maps(self) -> tuple[dict[SparseMap, Transfer], int]:
        """Each map's transfer, and the length of a window. A large batch goes by epochs, if every map has them."""
        maps, evaluator = self._plan.maps, self._evaluator
        epochs = {}
        if evaluator.size >= MIN_SETS_FOR_EPOCHS and evaluator.has_common_clocks:
            stages = range(self._cycles + 1)
            epochs = {each: find_epochs(each, evaluator, stages) for each in maps if each.changing_terms}
        if not all(epochs.values()):
            epochs = {}
        transfers = {each: Transfer(each, evaluator, epochs.get(each)) for each in maps}
        return transfers, 1 if epochs else window_length(maps, evaluator.size)

    def _follow(self, length: int, *, records_windows: bool) -> Iterator[tuple[Window, Array]]:
        """Follow, pay and check window by window, and yield each with its people: (stages, rows, sets)."""
        people = None
        for window in _windows(self._plan, self._evaluator, self._cycles, length, stop=self._cycles + 1):
            if records_windows:
                self._paid.record(window.stages)
            with np.errstate(all="ignore"):
                people = self._run_window(window, self._stepper.first_people(window) if people is None else people[-1])
            self._found.sort(key=attrgetter("stage"))
            for found in self._found:
                self._violations.add(found.constraint, found.failing, found.context)
            self._found.clear()
            yield window, people[: len(window.stages)]

    def _run_window(self, window: Window, first: Array) -> Array:
        """Gives the people at each of its stages, and at the next. After the last cycle, they stay where they are."""
        plan, stages = self._plan, window.stages
        cycles = range(stages.start, min(stages.stop, self._cycles))
        people = self._stepper.follow(window.part(cycles), first) if cycles else first[None]
        running = np.array(cycles).reshape(-1, 1, 1) < self._lengths
        before = people[:-1]
        if not running.all():
            people[1:], before = np.where(running, people[1:], 0), np.where(running, before, 0)
        after = people[1:]
        if len(cycles) < len(stages):
            people = np.concatenate([people, people[-1:]])
        if plan.reads_population:
            window = window.part(stages, plan.layout.counts(people[:-1]))
        if stages.start == 0:
            self._found += self._stepper.find_first_violations(window)
            if "entry" in plan.events:  # those whom the shares put in a state at time 0 have entered it too
                self._pay(plan.events["entry"], "upfront", window.part(range(1)), people[:1])
        if cycles:
            self._pay_for_cycles(window.part(cycles), before, after)
            self._found += self._stepper.find_violations(window.part(cycles), running)
        earning = (people[:-1] + people[1:]) / 2 if self._run.chain.timing == "within_cycle" else people[:-1]
        for part, when in plan.stays_during(stages, self._cycles):
            rows = slice(part.start - stages.start, part.stop - stages.start)
            self._pay(plan.stays[when], "stage", window.part(part), earning[rows])
        return people

    def _pay_for_cycles(self, window: Window, before: Array, after: Array) -> None:
        events = self._plan.events
        if self._plan.flows:
            self._pay(self._plan.flows, "move", window, before)
        if "upfront" in events:
            self._pay(events["upfront"], "upfront", window, before)
        if "entry" in events:
            self._pay(events["entry"], "move", window, after - before)
        if "exit" in events:
            self._pay(events["exit"], "move", window, before - after)

    def _pay(self, payoffs: PayoffMap, purpose: Purpose, window: Window, people: Array) -> None:
        transfer, stages = self._transfers[payoffs.map], window.stages
        self._paid.pay(purpose, stages, transfer.apply(window, people), payoffs.rows)
        self._found += transfer.find_violations(window, people, self._weights[stages.start : stages.stop])
