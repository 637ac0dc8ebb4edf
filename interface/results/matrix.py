"""Transition matrices, as numbers and as formulas."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from sojourn.analysis.errors import CallError
from sojourn.analysis.formatting import plain
from sojourn.analysis.selection import Names, arm_title, select_arms, select_names
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.binding.symbolic import print_term
from sojourn.compiler.lowering.arms import live_steps
from sojourn.compiler.paths import arrivals
from sojourn.grammar.diagnostics import ModelError, error
from sojourn.grammar.wording import shorten
from sojourn.render.sheets import Sheet
from sojourn.render.text import Block, Table
from sojourn.results.base import Result
from sojourn.results.headings import run_heading
from sojourn.results.trace import no_chain
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.cohort.chain import cohorts, count_cycles
from sojourn.runtime.engines.cohort.matrices import transition_matrices
from sojourn.runtime.engines.tree import Tree
from sojourn.runtime.engines.violations import Violations
from sojourn.runtime.ir.program import Arm, Run, State
from sojourn.runtime.passes.expansion import remembered
from sojourn.runtime.passes.plans import lay_out

_WIDEST_GRID = 12


@dataclass(frozen=True)
class ArmRun:
    """One run of one arm, as far as it is known without following a cohort."""

    model: CheckedModel
    arm: Arm
    run: Run

    @property
    def states(self) -> list[str]:
        return [state.name for state in self.run.chain.states]

    @property
    def arrivals(self) -> list[str]:
        return arrivals(self.model.graph, self.arm, (self.run,))

    @property
    def title(self) -> str:
        name = self.run.chain.name
        shared = sum(run.chain.name == name for run in self.arm.runs) > 1
        by = f"by {shorten(' or '.join(self.arrivals), 100)}" * shared
        return ", ".join(filter(None, (arm_title(self.model, self.arm), name, by)))

    @property
    def starts(self) -> set[int]:
        """The states in which people may start."""
        index, tree = self.arm.runs.index(self.run), self.arm.tree
        states = (tree[step].state for step in live_steps(tree) if tree[step].run == index)
        return {state for state in states if state is not None and not self.run.chain.partitioned}

    @property
    def worded(self) -> tuple[State, ...]:
        """The states, with the model's names left in their formulas."""
        worded = self.model.symbolic.arm(self.arm)
        arrival = next(
            w for step, w in zip(self.arm.tree, worded.tree, strict=True) if step.run == self.arm.runs.index(self.run)
        )
        assert arrival.run is not None
        return worded.runs[arrival.run].chain.states

    def formulas(self) -> list[dict[int, str]]:
        """For each state, the formula of each move out of it, summed over its tree's paths."""
        return [{to: print_term(term) for to, term in state.moves} for state in self.worded]


@dataclass(frozen=True)
class Transitions(ArmRun):
    """A run at the base values, with the people who `start` at each of its doors."""

    start: Array
    cycles: int

    @property
    def starts(self) -> set[int]:
        if self.run.chain.partitioned:
            return set(np.flatnonzero(self.people(0)).tolist())
        return {self.run.entry_points[entry_point].state for entry_point in np.flatnonzero(self.start[:, 0])}

    def people(self, stage: int) -> Array:
        """The head count of each state."""
        if stage > self.cycles:
            raise self._no_stage(f"stage {stage}", self.cycles)
        frame = self.model.program.inputs.base
        layout = lay_out(self.run, self.cycles, frame)
        rows = next(islice(cohorts(self.run, layout, self.start, frame, self.cycles), stage, None))
        return layout.counts(rows)[:, 0]

    def shares(self, stage: int) -> Array:
        shares: Array = self.people(stage) / self.start.sum()
        return shares

    def inflows(self, stage: int) -> dict[int, float]:
        """The people who join each open state at the end of this cycle."""
        frame = self.model.program.inputs.base.at_stages([stage]).with_people(self.people(stage)[None, :, None])
        return {i: frame.scalar(state.inflow.term) for i, state in enumerate(self.run.chain.states) if state.inflow}

    def numbers(self, stages: range, tunnel: int | None = None) -> Array:
        if tunnel is not None and tunnel < 1:
            raise CallError(f"There is no tunnel position {tunnel}.", "They count from 1.")
        if stages.start < 0:
            raise CallError(f"There is no stage {stages.start}.", "Stages count from 0.")
        if stages.stop > self.cycles:
            raise self._no_stage(f"transition at stage {stages.stop - 1}", self.cycles - 1)
        return transition_matrices(self.run, self.start, self.cycles, stages, self.model.program.inputs.base, tunnel)

    def _no_stage(self, what: str, last: int) -> ModelError:
        where = f" in {self.title}" * bool(self.title)
        hint = f"Choose a stage from 0 to {last}." if last >= 0 else "Lengthen the horizon."
        message = f"There is no {what}{where}: the chain ends at stage {self.cycles}."
        return ModelError(error("no-stage", message, hint=hint))


def runs_of(model: CheckedModel, strategy: Names, subgroup: Names, chain: Names) -> Sequence[ArmRun]:
    """The runs that people enter. They are `Transitions`, unless the model can only be simulated."""
    if model.solved is not None:
        return _followed(model, strategy, subgroup, chain)
    chains, arms = select_names("chain", chain, model.declarations.chains), select_arms(model, strategy, subgroup)
    found = [ArmRun(model, arm, run) for arm in arms for run in arm.runs if run.live and run.chain.name in chains]
    if not found:
        raise no_chain()
    return found


def _followed(model: CheckedModel, strategy: Names, subgroup: Names, chain: Names) -> list[Transitions]:
    """Runs behind an option that is not taken are included, with the people who would take it."""
    program, frame, found = model.program, model.program.inputs.base, []
    chains = select_names("chain", chain, model.declarations.chains)
    for arm in select_arms(model, strategy, subgroup):
        tree = Tree(program, arm, frame, Violations.of(frame), model.base.choices[program.arms.index(arm)])
        taken, possible = (tree.starts(tree.reach(0, tree.cohort, every_option=every)) for every in (False, True))
        for index, run in enumerate(arm.runs):
            start = taken[index] if taken[index].any() else possible[index]
            if run.chain.name in chains and (start.any() or run.joined):
                cycles = int(count_cycles(run, start, frame, tree.violations)[0])
                found.append(Transitions(model, arm, run, start, cycles))
    if not found:
        raise no_chain()
    return found


def transitions_of(model: CheckedModel, strategy: Names, subgroup: Names, chain: Names) -> list[Transitions]:
    """The runs that have a matrix."""
    jumping = [part for part in _followed(model, strategy, subgroup, chain) if not part.run.chain.partitioned]
    if not jumping:
        message = "The states of this chain have shares, which do not tell who moves where. So there is no matrix."
        raise ModelError(error("no-matrix", message, hint="For the people in each state, use `sojourn trace`."))
    return jumping


class MatrixResult(Result):
    def __init__(
        self, model: CheckedModel, parts: list[Transitions], stage: int, symbolic: bool, tunnel: int | None
    ) -> None:
        super().__init__(model)
        self._parts, self._stage, self._symbolic, self._tunnel = parts, stage, symbolic, tunnel
        self._rows: list[list[list[Any]]] = []
        for part in parts:
            if symbolic:
                self._rows.append([[moves.get(to, "0") for to in range(len(part.states))] for moves in part.formulas()])
            else:
                matrix = part.numbers(range(stage, stage + 1), tunnel)[0]
                self._rows.append([row.tolist() if np.isfinite(row).all() else list(map(plain, row)) for row in matrix])

    def _json(self) -> dict[str, Any]:
        matrices = [
            {
                "subgroup": part.arm.subgroup,
                "strategy": part.arm.strategy,
                "chain": part.run.chain.name,
                "arrivals": part.arrivals,
                "stage": None if self._symbolic else self._stage,
                "states": part.states,
                "rows": rows,
            }
            for part, rows in zip(self._parts, self._rows, strict=True)
        ]
        return {"matrices": matrices}

    def _sheets(self) -> Sequence[Sheet]:
        states = list(dict.fromkeys(name for part in self._parts for name in part.states))
        rows = []
        for part, matrix in zip(self._parts, self._rows, strict=True):
            arm, chain = part.arm, part.run.chain.name
            arrival = [other for other in self._parts if other.arm is arm and other.run.chain.name == chain].index(part)
            where = [arm.subgroup, arm.strategy, chain, arrival + 1, None if self._symbolic else self._stage]
            for name, row in zip(part.states, matrix, strict=True):
                rows.append([*where, name, *map(dict(zip(part.states, row, strict=True)).get, states)])
        return [Sheet("Matrix", ["subgroup", "strategy", "chain", "arrival", "stage", "from", *states], rows)]

    def _blocks(self) -> Sequence[Block]:
        alike: dict[str, list[str]] = {}
        tables = {}
        for part, matrix in zip(self._parts, self._rows, strict=True):
            key = repr((part.states, matrix))
            alike.setdefault(key, []).append(part.title)
            tables[key] = (part.states, matrix)
        blocks: list[Block] = [run_heading(self._model)]
        for key, (states, matrix) in tables.items():
            what = "Transition probabilities" + f" at stage {self._stage}" * (not self._symbolic)
            titles = "; ".join(alike[key]) if len(alike) > 1 or len(self._parts) == 1 else "the same in every arm shown"
            blocks.append(self._table(what + f": {titles}" * bool(titles), states, matrix))
        tunnelled = any(state.reads_tunnel for part in self._parts for state in part.run.chain.states)
        if tunnelled and not self._symbolic and self._tunnel is None:
            blocks.append(
                "A state that reads `_tunnel` shows the mean over its people. `--tunnel N` shows one position."
            )
        if not self._symbolic and any(any(remembered(part.run.chain, part.run.live)) for part in self._parts):
            blocks.append(
                "A row that reads a tracker shows the mean over the people in that state. "
                "While the state is empty, it takes the lowest values that anyone there can have."
            )
        if any(part.run.chain.open for part in self._parts):
            blocks.append("People who join by `inflow` come on top of these moves.")
        return blocks

    def _table(self, title: str, states: list[str], matrix: list[list[Any]]) -> Table:
        def write(value: Any) -> str:
            return "–" if value is None else value if isinstance(value, str) else f"{value:.4g}" if value else "·"

        if not self._symbolic and len(states) <= _WIDEST_GRID:
            return Table(
                title, ["From \\ to", *states], [[n, *map(write, r)] for n, r in zip(states, matrix, strict=True)]
            )
        rows = []
        for name, row in zip(states, matrix, strict=True):
            moves = [(to, write(value)) for to, value in zip(states, row, strict=True) if value not in (0, "0")]
            rows += [[name * (not index), *move] for index, move in enumerate(moves)]
        return Table(title, ["From", "To", "Probability"], rows, labels=2, text_columns=frozenset({2}))
