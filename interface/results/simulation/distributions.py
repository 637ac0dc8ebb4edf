"""How a simulation's outcomes are distributed among its people."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from sojourn.analysis.formatting import figures, plain
from sojourn.analysis.selection import arm_title, select_names, subgroup_label
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic, ModelError, error, warning
from sojourn.render.plots.plot_data import LinePlot, Lines
from sojourn.render.sheets import Sheet, Value
from sojourn.render.text import Table
from sojourn.results.headings import run_heading
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.microsimulation.runs import Block, SimulationRun
from sojourn.runtime.ir.program import Arm, Program

_MOST_KEPT, _MOST_KEPT_VALUES = 100_000, 4_000_000
_QUANTILES = {"low": 0.025, "lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75, "high": 0.975}
_PLOT_POINTS = 400
_HANDFUL = 20


def people_to_keep(trial: SimulationRun) -> int:
    """Quantiles need the people one by one, so they come from the first so many."""
    return min(_MOST_KEPT, max(1000, _MOST_KEPT_VALUES // max(len(trial.arms) * trial.width, 1)))


def plotted_outcome(program: Program, outcomes: Collection[str], asked: str | None) -> str:
    """The payoff or tracker that was asked for, or else the effect that is compared."""
    if not outcomes:
        raise ModelError(error("no-outcome", "There is nothing to plot.", hint="Add a payoff or a tracker."))
    default = program.payoffs[program.comparison.effect].name if program.comparison else next(iter(outcomes))
    name: str = select_names("outcome", asked or default, outcomes)[0]
    return name


@dataclass(frozen=True)
class _Spread:
    """One outcome in one arm. `values` are those of the people who were kept."""

    arm: Arm
    name: str
    mean: float
    sd: float
    values: Array

    @cached_property
    def summary(self) -> dict[str, float | None]:
        ordered = np.sort(self.values)
        quantiles = {key: ordered[int(np.ceil(q * len(ordered))) - 1] for key, q in _QUANTILES.items()}
        return {key: plain(value) for key, value in {"mean": self.mean, "sd": self.sd, **quantiles}.items()}


class Spreads:
    """Of each payoff's total, and of each tracker's last value."""

    def __init__(self, model: CheckedModel, trial: SimulationRun, found: Block, shown: Collection[str]) -> None:
        self._model, self._kept, self._people = model, found.kept[0].shape[2], found.moments[0].people
        self._labels = trial.labels
        self._spreads = []
        for members, moments, kept in zip(trial.subgroups, found.moments, found.kept, strict=True):
            sds = np.sqrt(moments.products[0].diagonal() / (moments.people - 1))
            outcomes = [(trial.arms[index], name) for index in members for name in self._labels]
            for row, ((arm, name), values) in enumerate(zip(outcomes, kept.reshape(-1, self._kept), strict=True)):
                self._spreads += [_Spread(arm, name, moments.means[0, row], sds[row], values)] * (arm.strategy in shown)

    def warnings(self) -> Iterator[Diagnostic]:
        """A standard error is itself unsure where it rests on a handful of people."""
        for spread in self._spreads if self._kept > 10 * _HANDFUL else ():
            odd = int(np.count_nonzero(spread.values != np.median(spread.values[:101])))
            if spread.name in self._model.declarations.payoffs and 0 < odd * self._people / self._kept < _HANDFUL:
                where = f" in {title}" if (title := arm_title(self._model, spread.arm)) else ""
                message = (
                    f"`{spread.name}`{where} differs from the usual for only a few people, so its error is unsure."
                )
                yield warning("rare-outcome", message, hint="Simulate more people.")
                return

    def json(self) -> list[dict[str, Any]]:
        return [
            {"subgroup": s.arm.subgroup, "strategy": s.arm.strategy, "outcome": s.name}
            | s.summary
            | {"se": plain(s.sd / np.sqrt(self._people)), "quantiles_of": self._kept}
            for s in self._spreads
        ]

    def sheets(self) -> list[Sheet]:
        rows = self.json()
        summary = [Sheet("Distributions", list(rows[0]), [list(row.values()) for row in rows])] if rows else []
        return [*summary, self.people_sheet()]

    def people_sheet(self) -> Sheet:
        def rows() -> Iterator[list[Value]]:
            for person in range(self._kept):
                yield [person + 1, *table[person].tolist()]

        table = np.array([spread.values for spread in self._spreads]).reshape(-1, self._kept).T
        names = [".".join(filter(None, (s.name, s.arm.strategy, s.arm.subgroup))) for s in self._spreads]
        return Sheet("People", ["person", *names], rows(), self._kept)

    def tables(self) -> Iterator[Table]:
        rows: list[list[str] | str] = []
        for name, label in self._labels.items():
            own = [spread for spread in self._spreads if spread.name == name]
            keys = ("mean", "sd", "low", "median", "high")
            cells = iter(figures([[spread.summary[key]] for spread in own for key in keys], 4))
            lines = [[arm_title(self._model, s.arm) or label, *(next(cells)[0] for _ in keys)] for s in own]
            rows += [label] * (lines[0][0] != label) + [*lines]
        sample = f" (percentiles from the first {self._kept:,})" * (self._kept < self._people)
        if rows:
            yield Table(f"From person to person{sample}", ["", "Mean", "SD", "2.5%", "Median", "97.5%"], rows)

    def plot(self, on: str | None) -> LinePlot:
        name = plotted_outcome(self._model.program, self._labels, on)
        spreads = [spread for spread in self._spreads if spread.name == name]
        everyone = np.concatenate([spread.values for spread in spreads])
        low, high = everyone.min(), np.quantile(everyone, 0.999)
        margin = 0.01 * (high - low) or 0.5
        x, panels = np.linspace(low - margin, high + margin, _PLOT_POINTS), []
        for subgroup, own in groupby(spreads, lambda spread: spread.arm.subgroup):
            shares = [np.searchsorted(np.sort(spread.values), x, side="right") / self._kept for spread in own]
            panels.append(Lines(subgroup_label(self._model, subgroup), x, np.array(shares)))
        arms = [spread.arm for spread in spreads[: len(panels[0].y)]]
        strategies = list(self._model.declarations.strategies)
        return LinePlot(
            run_heading(self._model),
            f"{self._labels[name]} per person",
            "Share of people with this much or less",
            [arm.label if arm.label != "base" else "Everyone" for arm in arms],
            panels,
            shares=True,
            styles=[strategies.index(arm.strategy) for arm in arms],
        )
