"""Present transition matrices."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from sojourn.analysis.cea.matrix import ArmMatrix, Matrices
from sojourn.analysis.formatting import join_parts
from sojourn.render.sheets import Sheet
from sojourn.render.text import TextBlock, TextTable
from sojourn.results.base import Result
from sojourn.results.factors import arm_json
from sojourn.results.headings import run_heading
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.passes.expansion import needed_trackers

_MAX_TITLES = 6  # of the arms that share a matrix
_MAX_GRID_STATES = 12  # with more states, the moves are listed


class MatrixResult(Result):
    """Each arm's transition matrix at one stage, as numbers or as formulas."""

    def __init__(self, matrices: Matrices) -> None:
        super().__init__(matrices.model)
        self._options, self._matrices = matrices.options, matrices.matrices
        self._stage = None if matrices.options.symbolic else matrices.options.stage

    def _json(self) -> dict[str, Any]:
        matrices = [
            {
                **arm_json(self._model.program, matrix.run.arm),
                "chain": matrix.run.run.chain.name,
                "arrivals": matrix.run.arrivals,
                "stage": self._stage,
                "states": matrix.run.states,
                "rows": matrix.rows,
            }
            for matrix in self._matrices
        ]
        return {"matrices": matrices}

    def _sheets(self) -> Sequence[Sheet]:
        states = list(dict.fromkeys(name for matrix in self._matrices for name in matrix.run.states))
        rows = []
        arrivals: Counter[tuple[Arm, str | None]] = Counter()
        for matrix in self._matrices:
            arm, chain, names = matrix.run.arm, matrix.run.run.chain.name, matrix.run.states
            arrivals[arm, chain] += 1
            where = [arm.subgroup, arm.strategy, chain, arrivals[arm, chain], self._stage]
            for name, row in zip(names, matrix.rows, strict=True):
                by_state = dict(zip(names, row, strict=True))
                rows.append([*where, name, *map(by_state.get, states)])
        return [Sheet("Matrix", ["subgroup", "strategy", "chain", "arrival", "stage", "from", *states], rows)]

    def _blocks(self) -> Sequence[TextBlock]:
        alike: dict[str, list[ArmMatrix]] = {}
        for matrix in self._matrices:
            alike.setdefault(repr((matrix.run.states, matrix.rows)), []).append(matrix)
        what = "Transition probabilities" if self._stage is None else f"Transition probabilities at stage {self._stage}"
        blocks: list[TextBlock] = [run_heading(self._model)]
        for same in alike.values():
            titles = [matrix.run.title for matrix in same[:_MAX_TITLES]]
            whose = "; ".join(titles) + (f"; and {len(same) - len(titles):,} more" if len(same) > len(titles) else "")
            if len(alike) == 1 and len(same) > 1:
                whose = "the same in every arm shown"
            blocks.append(self._table(join_parts(": ", what, whose), same[0]))
        return [*blocks, *self._notes()]

    def _notes(self) -> Iterator[str]:
        runs, numeric = [matrix.run.run for matrix in self._matrices], not self._options.symbolic
        reads_tunnel = any(state.reads_tunnel for run in runs for state in run.chain.states)
        if numeric and reads_tunnel and self._options.tunnel is None:
            yield "A state that reads `_tunnel` shows the mean over its people. `--tunnel N` shows one position."
        if numeric and any(any(needed_trackers(run.chain, run.reachable)) for run in runs):
            yield (
                "A row that reads a tracker shows the mean over the people in that state. "
                "While the state is empty, it takes the lowest values that anyone there can have."
            )
        if any(run.chain.is_open for run in runs):
            yield "People who join by `inflow` come on top of these moves."

    def _table(self, title: str, matrix: ArmMatrix) -> TextTable:
        states = matrix.run.states
        if not self._options.symbolic and len(states) <= _MAX_GRID_STATES:
            grid = [[name, *map(_cell, row)] for name, row in zip(states, matrix.rows, strict=True)]
            return TextTable(title, ["From \\ to", *states], grid)
        rows = []
        for name, row in zip(states, matrix.rows, strict=True):
            moves = [(to, _cell(value)) for to, value in zip(states, row, strict=True) if value not in (0, "0")]
            rows += [[name if index == 0 else "", *move] for index, move in enumerate(moves)]
        return TextTable(title, ["From", "To", "Probability"], rows, labels=2, text_columns=frozenset({2}))


def _cell(value: str | float | None) -> str:
    if value is None:
        return "–"
    if isinstance(value, str):
        return value
    return f"{value:.4g}" if value else "·"
