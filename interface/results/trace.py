"""Head counts, payoffs and measures by cycle."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.analysis.errors import whole_number
from sojourn.analysis.formatting import ColumnFormat, figures, plain
from sojourn.analysis.selection import Names, arm_title, select_arms, select_names, subgroup_weights
from sojourn.analysis.simulation.people import check_people, refuse_violations, require_cohort, simulated_details
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.paths import arrivals
from sojourn.grammar.diagnostics import Diagnostic, ModelError, error, warning
from sojourn.grammar.wording import shorten
from sojourn.render.output import PathLike
from sojourn.render.sheets import Sheet, Value
from sojourn.render.text import Block, Table
from sojourn.results.base import Result
from sojourn.results.headings import run_heading
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.traces import ChainTrace, Series, traces
from sojourn.runtime.engines.tree import evaluate
from sojourn.runtime.engines.violations import Violations
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.passes.outputs import FULL_HISTORY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sojourn.render.plots.trace_plots import Panel


def no_chain() -> ModelError:
    hint = "For a decision tree, use `sojourn run`, or `sojourn draw --view tree`."
    return ModelError(error("no-chain", "Nobody enters a Markov chain here, so there are no cycles.", hint=hint))


@dataclass(frozen=True)
class _Part:
    arm: Arm
    title: str
    arrivals: list[str]
    trace: ChainTrace

    @property
    def chain(self) -> str | None:
        return self.trace.runs[0].chain.name

    @property
    def open(self) -> bool:
        return self.trace.runs[0].chain.open

    @property
    def states(self) -> list[str]:
        return [state.name for state in self.trace.runs[0].chain.states]


class TraceResult(Result):
    def __init__(
        self, model: CheckedModel, strategy: Names, subgroup: Names, chain: Names, people: int | None, seed: int
    ) -> None:
        super().__init__(model)
        program, arms = model.program, select_arms(model, strategy, subgroup)
        chains = select_names("chain", chain, model.declarations.chains)
        self._simulated = (
            {} if people is None else {"people": check_people(people), "seed": whole_number("seed", seed, 0)}
        )
        if self._simulated:
            details = simulated_details(model, arms, **self._simulated)
        else:
            require_cohort(model, "Add `--people 100000`, to trace a simulation of that many people.")
            details = evaluate(program, program.inputs.base, arms=arms, watch=FULL_HISTORY).details
        self._payoffs = [payoff.name for payoff in program.payoffs]
        self._parts: list[_Part] = []
        for arm, detail in zip(arms, details, strict=True):
            violations = Violations.of(program.inputs.base).in_arm(arm)
            found = traces(arm, detail, program.inputs.base, violations)
            refuse_violations(model, violations)
            names = [trace.runs[0].chain.name for trace in found]
            for name, trace in zip(names, found, strict=True):
                paths = arrivals(model.graph, arm, trace.runs)
                by = f"by {shorten(' or '.join(paths), 100)}" * (names.count(name) > 1)
                title = ", ".join(filter(None, (arm_title(model, arm), name, by)))
                self._parts += [_Part(arm, title, paths, trace)] * (name in chains)
        if not self._parts:
            raise no_chain()
        self._warnings += self._doubts()

    def _doubts(self) -> Iterator[Diagnostic]:
        chains = {run.chain.horizon.span: run.chain for part in self._parts for run in part.trace.runs}
        for span in (span for span, chain in chains.items() if chain.personal_horizon):
            message = (
                "People leave the trace at their own horizons. Head counts fall with that, and later measures "
                "describe only those who are left."
            )
            hint = (
                "The payoffs are right. To follow everyone for equally long, give a horizon that is the same for all."
            )
            yield warning("personal-horizon", message, span, hint)
        measured = {(part.arm.strategy, part.chain) for part in self._parts if part.trace.measures}
        if self._weights and measured - self._pooled.keys():
            message = "The subgroups' cycles differ in length, so their measures are not pooled."
            yield warning("not-pooled", message, hint="Give them cycles of one length.")

    @cached_property
    def _weights(self) -> Mapping[str | None, float]:
        """Empty unless every subgroup is shown and has a weight."""
        weights = subgroup_weights(self._model)
        return weights if weights and {part.arm.subgroup for part in self._parts} == weights.keys() else {}

    def plot(self, path: PathLike | None = None) -> Figure:
        """Each state's share of the cohort over time, or its head count if people join by an inflow.

        It is saved as .svg, .png or .pdf if a path is given.
        """
        from sojourn.render.plots.style import save_figure
        from sojourn.render.plots.trace_plots import trace_figure

        figure = trace_figure(run_heading(self._model), self._panels())
        if path is not None:
            save_figure(figure, path, self._model.files)
        return figure

    def _panels(self) -> list[Panel]:
        from sojourn.render.plots.trace_plots import Panel

        panels, declarations = [], self._model.declarations
        for part in self._parts:
            arm, chain = part.arm, declarations.chains[part.chain]
            several = sum(other.arm is arm and other.chain == part.chain for other in self._parts) > 1
            by = f"by {shorten(' or '.join(part.arrivals), 100)}" * several
            strategy = ", ".join(filter(None, (arm.label * (arm.label != "base"), by)))
            subgroup = declarations.subgroups[arm.subgroup].title if arm.subgroup else ""
            labels = [state.title for state in chain.states.values()]
            trace = part.trace
            panels.append(
                Panel(part.chain or "", strategy, subgroup, labels, trace.cycle_length, trace.counts, part.open)
            )
        return panels

    @cached_property
    def _pooled(self) -> dict[tuple[str, str | None], dict[str, Series]]:
        """Each measure over all subgroups, by strategy and chain."""
        if not (weights := self._weights):
            return {}
        groups: dict[tuple[str, str | None], list[_Part]] = {}
        for part in self._parts:
            groups.setdefault((part.arm.strategy, part.chain), []).append(part)

        def total(parts: list[_Part], series: list[Any]) -> Array:
            summed = np.zeros(max(map(len, series)))
            for part, values in zip(parts, series, strict=True):
                summed[: len(values)] += weights[part.arm.subgroup] * values
            return summed

        def pooled(parts: list[_Part], name: str) -> Series:
            each = [part.trace.measures[name] for part in parts]
            over = None if each[0].over is None else total(parts, [series.over for series in each])
            return Series(total(parts, [series.amount for series in each]), over)

        return {
            key: {name: pooled(parts, name) for name in parts[0].trace.measures}
            for key, parts in groups.items()
            if parts[0].trace.measures and len({part.trace.cycle_length for part in parts}) == 1
        }

    def _json(self) -> dict[str, Any]:
        def measured(measures: dict[str, Series]) -> dict[str, Any]:
            return {
                "measures": {name: [plain(value) for value in series.by_cycle] for name, series in measures.items()},
                "overall": {name: plain(series.overall) for name, series in measures.items()},
            }

        found = [
            {
                "subgroup": part.arm.subgroup,
                "strategy": part.arm.strategy,
                "chain": part.chain,
                "arrivals": part.arrivals,
                "cycle_length": part.trace.cycle_length,
                "states": part.states,
                "counts": part.trace.counts.tolist(),
                "payoffs": dict(zip(self._payoffs, part.trace.paid.T.tolist(), strict=True)),
                **measured(part.trace.measures),
            }
            for part in self._parts
        ]
        pooled = [{"strategy": key[0], "chain": key[1], **measured(series)} for key, series in self._pooled.items()]
        return {**self._simulated, "traces": found, **({"pooled": pooled} if pooled else {})}

    def _sheets(self) -> Sequence[Sheet]:
        states = list(dict.fromkeys(name for part in self._parts for name in part.states))
        measures = list(dict.fromkeys(name for part in self._parts for name in part.trace.measures))
        rows: list[list[Value]] = []
        numbers: dict[tuple[Arm, str | None], int] = {}
        for part in self._parts:
            trace, key = part.trace, (part.arm, part.chain)
            numbers[key] = numbers.get(key, 0) + 1
            series = [trace.measures[name].by_cycle if name in trace.measures else () for name in measures]
            for stage, counts in enumerate(trace.counts.tolist()):
                people = dict(zip(part.states, counts, strict=True))
                cycle = [plain(column[stage]) if stage < len(column) else None for column in (*trace.paid.T, *series)]
                where = [
                    part.arm.subgroup,
                    part.arm.strategy,
                    part.chain,
                    numbers[key],
                    stage,
                    stage * trace.cycle_length,
                ]
                rows.append([*where, *map(people.get, states), *cycle])
        header = ["subgroup", "strategy", "chain", "arrival", "stage", "years", *states, *self._payoffs, *measures]
        return [Sheet("Trace", header, rows)]

    def _blocks(self) -> Sequence[Block]:
        blocks: list[Block] = [run_heading(self._model)]
        if self._simulated:
            blocks.append(
                "From {people:,} simulated people and the seed {seed}, scaled to the cohort.".format(**self._simulated)
            )
        labels = [payoff.label for payoff in self._model.program.payoffs]
        for part in self._parts:
            trace, lead = part.trace, f"{part.title}: " * bool(part.title)
            write = ColumnFormat(trace.counts.ravel().tolist(), digits=7 if trace.counts.max() > 1 else 5)
            people = [[str(stage), *map(write, counts)] for stage, counts in enumerate(trace.counts.tolist())]
            title = _sentence(lead, "people at the start of each stage" + ", with those who have joined" * part.open)
            blocks.append(Table(title, ["Stage", *part.states], people))
            if labels or trace.measures:
                what = "discounted payoffs" + " and undiscounted measures" * bool(trace.measures)
                blocks.append(_cycles(_sentence(lead, f"{what} by cycle"), labels, list(trace.paid.T), trace.measures))
        for (strategy, chain), measures in self._pooled.items():
            label = self._model.declarations.strategies[strategy].title
            lead = ", ".join(filter(None, (label * (strategy != "base"), chain, "Pooled")))
            blocks.append(_cycles(f"{lead}: measures by cycle", [], [], measures))
        return blocks


def _sentence(lead: str, text: str) -> str:
    return lead + text if lead else text.capitalize()


def _cycles(title: str, labels: list[str], paid: list[Array], measures: dict[str, Series]) -> Table:
    columns = [[*column, column.sum()] for column in paid] + [[*s.by_cycle, s.overall] for s in measures.values()]
    rows = figures([list(map(float, row)) for row in zip(*columns, strict=True)])  # numpy cannot round the tiniest
    names = [*map(str, range(len(rows) - 1)), "All"]
    return Table(title, ["Cycle", *labels, *measures], [[name, *row] for name, row in zip(names, rows, strict=True)])
