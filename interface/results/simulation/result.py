"""The results of a microsimulation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.analysis.cea.groups import build_groups, gain_label, placeholder_groups
from sojourn.analysis.errors import whole_number
from sojourn.analysis.executor import Executor
from sojourn.analysis.formatting import amount, figures, plain, rounded
from sojourn.analysis.selection import Names, arm_title, select_arms
from sojourn.analysis.simulation.people import check_people, choose_options, is_open, simulate_blocks
from sojourn.analysis.simulation.standard_errors import StandardErrors, standard_errors
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.paths import option_record, option_taken
from sojourn.grammar.diagnostics import warning
from sojourn.render.output import PathLike
from sojourn.render.sheets import Sheet, to_frame
from sojourn.render.text import Block, Table
from sojourn.results.base import Result
from sojourn.results.headings import run_heading
from sojourn.results.simulation.distributions import Spreads, people_to_keep
from sojourn.results.simulation.histories import MOST_HISTORIES, Histories
from sojourn.results.standings import Line, Standings
from sojourn.runtime.engines.microsimulation.runs import Job, SimulationRun
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.methods.batches import Totals

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SimulationResult(Result):
    """Totals are for the model's cohort, as in a run. Spreads and histories are per person."""

    def __init__(
        self,
        model: CheckedModel,
        people: int,
        seed: int,
        histories: int,
        against: str | None,
        executor: Executor,
        strategy: Names,
        subgroup: Names,
    ) -> None:
        super().__init__(model)
        self._people, self._seed = people, seed = check_people(people), whole_number("seed", seed, 0)
        histories = whole_number("histories", histories, 0, min(people, MOST_HISTORIES))
        program, base = model.program, model.program.inputs.base
        arms, shown = select_arms(model, None, subgroup), {a.strategy for a in select_arms(model, strategy, None)}
        Standings(placeholder_groups(model, arms), shown, against)  # so that a wrong name is refused before the work
        self._trial = trial = SimulationRun(
            program, tuple(arms), choose_options(model, arms, people, seed, executor), seed
        )
        found = simulate_blocks(model, Job(trial, people_to_keep(trial)), people, executor)
        totals = Totals.of(program, arms, base, trial.totals(found.moments, base))
        groups = build_groups(model, arms, totals)
        self._errors = standard_errors(
            groups, [each[0] for each in trial.errors(found.moments, base)], totals.weights[:, 0]
        )
        self._standings = Standings(groups, shown, against)
        self._spreads = Spreads(model, trial, found, shown)
        self._histories = Histories(model, trial, histories, shown) if histories else None
        self._warnings += self._spreads.warnings()
        self._warn_of_close_calls()

    def plot(self, path: PathLike | None = None, *, on: str | None = None) -> Figure:
        """How a payoff or tracker is distributed among the people, saved as .svg, .png or .pdf if a path is given."""
        return self._figure(self._spreads.plot(on), path)

    def people_frame(self) -> Any:
        """A pandas data frame with the outcomes of each of the first people, in each strategy."""
        return to_frame(self._spreads.people_sheet())

    def _errors_of(self, line: Line) -> StandardErrors:
        return next(errors for errors in self._errors if errors.group is line.group)

    def _warn_of_close_calls(self) -> None:
        for errors in (each for each in self._errors if each.group.can_decide and len(each.group.arms) > 1):
            group, worth = errors.group, errors.group.net_benefit()[:, 0]
            best, *others = np.argsort(-worth, kind="stable").tolist()
            for other in others:
                error = errors.of_net_benefit(0.0 if group.wtp is None else float(group.wtp[0]), best, other)
                if (lead := worth[best] - worth[other]) < 1.96 * error:
                    pair = f"`{group.arms[best].strategy}` leads `{group.arms[other].strategy}`"
                    message = (
                        f"{pair}{f' in {group.label}' * bool(group.label)} by {amount(lead)}, which may be chance."
                    )
                    hint = f"The standard error is {amount(error)}. Simulate more people, or take the two as equal."
                    self._warnings.append(warning("unconverged", message, hint=hint))
                    break

    def _increment(self, line: Line) -> dict[str, Any] | None:
        """Over the strategy that was asked for, or else the one before it on the frontier, or else the first."""
        row, comparison = line.row, self._model.program.comparison
        against = self._standings.against or (row.increment.against if row.increment else line.rivals[0].strategy)
        errors, other = self._errors_of(line), line.group.index(against)
        if other == line.index:
            return None
        gaps = (line.group.payoffs[line.index] - line.group.payoffs[other])[:, 0].tolist()
        found = {
            "against": against,
            "payoffs": dict(zip(row.payoffs, map(plain, gaps), strict=True)),
            "se": dict(zip(row.payoffs, errors.of_payoffs(line.index, other), strict=True)),
            **dict.fromkeys(("icer", "icer_se", "net_benefit", "net_benefit_se")),
        }
        if comparison and comparison.cost is not None:
            cost, effect = gaps[comparison.cost], comparison.sign * gaps[comparison.effect]
            if effect:
                # By the delta method, which fails when the effect could well be 0.
                error = errors.of_net_benefit(cost / effect, line.index, other) / abs(effect)
                clear = abs(effect) > 3 * errors.of_payoffs(line.index, other)[comparison.effect]
                found |= {"icer": plain(cost / effect), "icer_se": plain(error) if clear else None}
            if row.wtp is not None:
                error = errors.of_net_benefit(row.wtp, line.index, other)
                found |= {"net_benefit": plain(row.wtp * effect - cost), "net_benefit_se": error}
        return found

    def _row_json(self, line: Line) -> dict[str, Any]:
        errors = dict(zip(line.row.payoffs, self._errors_of(line).of_payoffs(line.index), strict=True))
        return self._standings.row_json(line) | {"se": errors, "increment": self._increment(line)}

    @cached_property
    def _options(self) -> list[tuple[Arm, int]]:
        """Each option that is taken, unless it lies behind one that is not."""
        return [
            (arm, int(option[0]))
            for arm, choices in zip(self._trial.arms, self._trial.choices, strict=True)
            for decision, option in sorted((choices or {}).items())
            if choices and is_open(arm.tree, choices, decision)
        ]

    def _json(self) -> dict[str, Any]:
        found = {"people": self._people, "seed": self._seed, **self._standings.json(self._row_json)}
        found["distributions"] = self._spreads.json()
        if self._options:
            found["options"] = [option_record(self._model.graph, arm, option) for arm, option in self._options]
        return found | ({"histories": self._histories.json()} if self._histories else {})

    def _sheets(self) -> Sequence[Sheet]:
        sheet, names = self._standings.sheet(), [payoff.name for payoff in self._model.program.payoffs]
        keys = ["icer", "icer_se", "net_benefit", "net_benefit_se"] * self._standings.priced
        header = [f"{name}_se" for name in names] + ["increment_against"]
        header += [f"increment_{name}" for name in (*names, *(f"{name}_se" for name in names), *keys)]
        rows = []
        for row, line in zip(sheet.rows, self._standings.lines, strict=True):
            step, errors = self._increment(line), self._errors_of(line).of_payoffs(line.index)
            cells = (
                [step["against"], *step["payoffs"].values(), *step["se"].values(), *map(step.get, keys)] if step else []
            )
            rows.append([*row, *errors, *(cells or [None] * (len(header) - len(names)))])
        sheets = [replace(sheet, header=[*sheet.header, *header], rows=rows), *self._spreads.sheets()]
        return sheets + ([self._histories.sheet()] if self._histories else [])

    def _blocks(self) -> Sequence[Block]:
        model, standings = self._model, self._standings
        each = " in each subgroup" * bool(model.declarations.subgroups)
        rows = [self._row_json(line) for line in standings.lines]
        cells = _with_errors([[(row["payoffs"][name], error) for name, error in row["se"].items()] for row in rows])
        return [
            run_heading(model),
            f"{self._people:,} people{each}, from the seed {self._seed}. Standard errors are in brackets.",
            standings.table(f"Totals {standings.whom()}", [p.label for p in model.program.payoffs], cells),
            *standings.frontier_table(),
            *self._increment_table([row["increment"] for row in rows]),
            *self._spreads.tables(),
            *(self._histories.tables() if self._histories else ()),
            *(
                option_taken(model.graph, arm, option, arm_title(model, arm) or arm.label)
                for arm, option in self._options
            ),
            *standings.winners_table(),
            "`sojourn run` gives this model's totals exactly." * bool(model.solved),
        ]

    def _increment_table(self, steps: list[dict[str, Any] | None]) -> Iterator[Table]:
        program, standings = self._model.program, self._standings
        if not any(steps) or not program.payoffs:
            return
        columns = [(payoff.label, payoff.name, 1) for payoff in program.payoffs]
        if (comparison := program.comparison) and comparison.cost is not None:
            cost, effect = program.payoffs[comparison.cost].name, program.payoffs[comparison.effect].name
            columns = [("Added cost", cost, 1), (gain_label(program), effect, comparison.sign)]
        extras = {"icer": "ICER", "net_benefit": "Added net benefit"}
        extras = {key: label for key, label in extras.items() if any(step and step[key] is not None for step in steps)}
        numbers = iter(
            _with_errors(
                [
                    [(sign * step["payoffs"][name], step["se"][name]) for _, name, sign in columns]
                    + [(step[key], step[f"{key}_se"]) for key in extras]
                    for step in filter(None, steps)
                ]
            )
        )
        labels = {row.strategy: row.label for row in standings.lines[0].rivals}
        cells = [[labels[step["against"]], *next(numbers)] if step else None for step in steps]
        header = ["Against", *(label for label, _, _ in columns), *extras.values()]
        table = standings.table("Increments, for the same people in each strategy", header, cells)
        yield replace(table, text_columns=frozenset({1}))


def _with_errors(rows: Sequence[Sequence[tuple[float | None, float | None]]]) -> list[list[str]]:
    values = figures([[value for value, _ in row] for row in rows], 5)
    return [
        [
            text if value is None else f"{text} ({'?' if error is None else rounded(error, 2)})"
            for text, (value, error) in zip(texts, row, strict=True)
        ]
        for texts, row in zip(values, rows, strict=True)
    ]
