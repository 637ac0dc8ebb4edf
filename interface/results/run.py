"""The base case: totals, the frontier and the winner."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.compiler.paths import path_to
from sojourn.compiler.pipeline import Compiled
from sojourn.grammar.diagnostics import ModelError, error
from sojourn.render.sheets import Sheet, Value
from sojourn.render.text import Block, Table, amount, figures
from sojourn.results.base import Names, Result, chosen, chosen_arms, plain, subgroup_label, subgroup_weights
from sojourn.results.rows import Increment, Row, compare, compare_all, increment
from sojourn.runtime.engine import Tree, evaluate
from sojourn.runtime.program import Arm

_STATUS = {"dominated": "dominated", "extendedly_dominated": "ext. dominated"}
_QUADRANT = {"costs_more_gains_more": "", "costs_less_gains_less": "less of both"}


class Results(Result):
    """Every strategy takes part in the comparison, also when only some are shown."""

    def __init__(
        self, compiled: Compiled, strategy: Names, subgroup: Names, against: str | None, by_state: bool
    ) -> None:
        super().__init__(compiled)
        self._program = program = compiled.program
        self._arms = chosen_arms(compiled, strategy, subgroup)
        self._against, self._by_state = against, by_state
        if against is not None:
            chosen("strategy", against, (arm.strategy for arm in program.arms))
            if not program.comparison:
                hint = "Add a line such as `compare cost per qaly wtp 50_000`."
                raise ModelError(error("no-comparison", "The model does not say what to compare.", hint=hint))
        totals = compiled.base.totals[:, :, 0]
        wtps = [program.inputs.base.scalar(arm.wtp.term) if arm.wtp else None for arm in program.arms]
        rows = compare_all(program, totals, wtps)
        self._groups: dict[str | None, list[Row]] = {}
        for row in rows:
            if any(arm.subgroup == row.subgroup for arm in self._arms):
                self._groups.setdefault(row.subgroup, []).append(row)
        self._pooled: list[Row] = []
        weights = subgroup_weights(compiled)
        if weights and len(self._groups) == len(weights):
            pooled = np.einsum(
                "g,gsp->sp", list(weights.values()), totals.reshape(len(weights), len(rows) // len(weights), -1)
            )
            wtp = wtps[0] if len(set(wtps)) == 1 else None
            self._pooled = compare(program, None, program.arms[: len(pooled)], pooled, wtp)

    def _shown(self, rows: list[Row]) -> list[Row]:
        return [row for row in rows if any(arm.strategy == row.strategy for arm in self._arms)]

    def _versus(self, row: Row, group: list[Row]) -> tuple[Increment, float | None]:
        """The increment over the chosen comparator, and the incremental net benefit."""
        other = next(other for other in group if other.strategy == self._against)
        step = increment(self._program, row.payoffs, other.payoffs, other.strategy)
        return step, None if row.wtp is None else row.wtp * step.effect - step.cost

    def _row_json(self, row: Row, group: list[Row]) -> dict[str, Any]:
        found = row.to_dict()
        if self._against is not None:
            step, benefit = self._versus(row, group)
            figures = {"cost": step.cost, "effect": step.effect, "icer": step.icer, "net_benefit": benefit}
            if row.status is None:
                figures |= {"cost": None, "icer": None}
            found["against"] = {
                "strategy": step.over,
                **{k: plain(v) for k, v in figures.items()},
                "quadrant": step.quadrant,
            }
        return found

    @cached_property
    def _states(self) -> list[dict[str, Any]]:
        """What was paid in each state and on the branches out of it. A null state is the tree before the chains."""
        program, names = self._program, [payoff.name for payoff in self._program.payoffs]
        rows = []
        for arm, detail in zip(
            self._arms, evaluate(program, program.inputs.base, arms=self._arms, detail=True).details, strict=True
        ):
            paid: dict[tuple[str | None, str | None], Any] = {(None, None): detail.in_tree[:, 0]}
            for history in detail.histories:
                for index, state in enumerate(history.run.chain.states):
                    key = (history.run.chain.name, state.name)
                    paid[key] = paid.get(key, 0) + history.by_state[:, index, 0]
            for (chain, name), totals in paid.items():
                payoffs = dict(zip(names, map(plain, totals), strict=True))
                rows.append(
                    {
                        "subgroup": arm.subgroup,
                        "strategy": arm.strategy,
                        "chain": chain,
                        "state": name,
                        "payoffs": payoffs,
                    }
                )
        return rows

    def _options(self, arm: Arm) -> list[dict[str, Any]]:
        """The option taken at each decision that someone comes to."""
        program, base = self._program, self._compiled.base
        choices = base.choices[program.arms.index(arm)]
        if not choices:
            return []
        tree = Tree(program, arm, program.inputs.base, base.breaches.in_arm(arm), choices)
        reach, graph = tree.reach(0, tree.cohort), self._compiled.graph
        paths = [path_to(graph, arm, int(choices[at][0])) for at in sorted(choices) if reach[at].any()]
        return [
            {"subgroup": arm.subgroup, "strategy": arm.strategy, "at": path[:-1], "option": path[-1]} for path in paths
        ]

    def _json(self) -> dict[str, Any]:
        found = {"results": [self._row_json(row, g) for g in self._groups.values() for row in self._shown(g)]}
        if self._pooled:
            found["pooled"] = [self._row_json(row, self._pooled) for row in self._shown(self._pooled)]
        if options := [option for arm in self._arms for option in self._options(arm)]:
            found["options"] = options
        if self._by_state:
            found["by_state"] = self._states
        return found

    def _sheets(self) -> Sequence[Sheet]:
        found, names = self._json(), [payoff.name for payoff in self._program.payoffs]
        keys = ["status", "icer", "net_benefit", "best"] if self._program.comparison else []
        against = ["strategy", "cost", "effect", "icer", "net_benefit", "quadrant"] if self._against is not None else []
        rows: list[list[Value]] = []
        for row in found["results"] + [row | {"subgroup": "(pooled)"} for row in found.get("pooled", [])]:
            standing = [row[key] for key in keys] + [row["against"][key] for key in against]
            rows.append([row["subgroup"], row["strategy"], row["label"], *row["payoffs"].values(), *standing])
        sheets = [
            Sheet("Results", ["subgroup", "strategy", "label", *names, *keys, *(f"against_{k}" for k in against)], rows)
        ]
        if self._by_state:
            where = ["subgroup", "strategy", "chain", "state"]
            states = [[*(row[key] for key in where), *row["payoffs"].values()] for row in self._states]
            sheets.insert(0, Sheet("By state", where + names, states))
        return sheets

    # For the eye

    @property
    def _headed(self) -> list[tuple[str, list[Row]]]:
        groups = [(subgroup_label(self._compiled, name), rows) for name, rows in self._groups.items()]
        return groups + [("Pooled", self._pooled)] * bool(self._pooled)

    def _table(
        self,
        title: str,
        header: list[str],
        numbers: Callable[[Row, list[Row]], list[float | None]],
        finish: Callable[[Row, list[Row], list[str]], list[str]] = lambda _row, _group, cells: cells,
        keep: Callable[[Row], bool] = lambda _: True,
    ) -> Table:
        listed = [(h, [row for row in self._shown(g) if keep(row)], g) for h, g in self._headed]
        written = iter(figures([numbers(row, group) for _, rows, group in listed for row in rows]))
        lines: list[Sequence[str] | str] = []
        for heading, rows, group in listed:
            lines += [heading] * bool(heading) + [[row.label, *finish(row, group, next(written))] for row in rows]
        return Table(title, ["Strategy", *header], lines)

    def _blocks(self) -> Sequence[Block]:
        program, compiled = self._program, self._compiled
        sizes = {program.inputs.base.scalar(arm.cohort.term) for arm in self._arms}
        whom = (
            "per person"
            if sizes == {1}
            else f"for {amount(sizes.pop())} people"
            if len(sizes) == 1
            else "for each cohort"
        )
        labels = [payoff.label for payoff in program.payoffs]
        blocks: list[Block] = [
            compiled.heading,
            self._table(f"Totals {whom}", labels, lambda row, _: [*row.payoffs.values()]),
        ]
        if self._by_state:
            blocks.append(self._state_table(labels))
        if program.comparison and program.comparison.cost is not None and len(program.arms) > len(program.subgroups):
            blocks += self._frontier_table()
        if self._against is not None:
            blocks.append(self._against_table())
        for arm in self._arms:
            for option in self._options(arm):
                where = " › ".join(
                    [", ".join(filter(None, (subgroup_label(compiled, arm.subgroup), arm.label))), *option["at"]]
                )
                blocks.append(f"{where}: the best option is {option['option']}.")
        return blocks + self._winners()

    @property
    def _gain(self) -> str:
        comparison = self._program.comparison
        assert comparison is not None
        label = self._program.payoffs[comparison.effect].label
        return f"{label} {'gained' if comparison.sign > 0 else 'averted'}"

    def _frontier_table(self) -> list[Block]:
        def numbers(row: Row, _: list[Row]) -> list[float | None]:
            return [*((row.step.cost, row.step.effect, row.icer) if row.step else [None] * 3), row.net_benefit]

        def finish(row: Row, _: list[Row], cells: list[str]) -> list[str]:
            verdict = cells[2] if row.step else _STATUS.get(row.status or "", "cheapest")
            return [*cells[:2], verdict, *cells[3 : 3 + with_wtp]]

        rows = [row for _, group in self._headed for row in group]
        with_wtp = any(row.wtp is not None for row in rows)
        header = ["Added cost", self._gain, "ICER", *["Net benefit"] * with_wtp]
        title = "The frontier: each strategy against the next cheaper one on it"
        note = "ext. dominated: a mix of two other strategies gives more for the money."
        extended = any(row.status == "extendedly_dominated" for row in rows)
        return [self._table(title, header, numbers, finish), note * extended]

    def _against_table(self) -> Table:
        label = next(arm.label for arm in self._program.arms if arm.strategy == self._against)
        comparison = self._program.comparison
        priced = comparison is not None and comparison.cost is not None

        def numbers(row: Row, group: list[Row]) -> list[float | None]:
            step = self._versus(row, group)[0]
            return [step.cost, step.effect, step.icer] if priced else [step.effect]

        def finish(row: Row, group: list[Row], cells: list[str]) -> list[str]:
            quadrant = self._versus(row, group)[0].quadrant
            return [*cells, _QUADRANT.get(quadrant, quadrant)] if priced else cells

        header = ["Added cost", self._gain, "ICER", ""] if priced else [self._gain]
        return self._table(f"Against {label}", header, numbers, finish, lambda row: row.strategy != self._against)

    def _state_table(self, labels: list[str]) -> Table:
        rows = [row for row in self._states if row["state"] or any(row["payoffs"].values())]
        lines: list[Sequence[str] | str] = []
        arm = None
        for row, cells in zip(rows, figures([list(row["payoffs"].values()) for row in rows]), strict=True):
            if arm != (row["subgroup"], row["strategy"]):
                arm = (row["subgroup"], row["strategy"])
                title = self._compiled.declarations.strategies[row["strategy"]].title
                lines.append(", ".join(filter(None, (title, subgroup_label(self._compiled, row["subgroup"])))))
            lines.append([".".join(filter(None, (row["chain"], row["state"]))) or "(at the start)", *cells])
        return Table("By state, with what is paid on the branches out of it", ["State", *labels], lines)

    def _winners(self) -> list[Block]:
        comparison = self._program.comparison
        groups = [(heading, group) for heading, group in self._headed if group[0].best is not None and len(group) > 1]
        if comparison is None or not groups:
            return []
        wtps = {group[0].wtp for _, group in groups}
        aim = "the most" if comparison.sign > 0 else "the least"
        title = f"Best for {aim} {self._program.payoffs[comparison.effect].label}"
        if comparison.cost is not None:
            title = (
                f"Best at a willingness to pay of {amount(wtps.pop())}"
                if len(wtps) == 1
                else "Best at its willingness to pay"
            )
        winners = [[heading, " or ".join(row.label for row in group if row.best)] for heading, group in groups]
        if not winners[0][0]:
            return [f"{title}: {winners[0][1]}."]
        return [Table(title, ["Subgroup", "Strategy"], winners, text_columns=frozenset({1}))]
