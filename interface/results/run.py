"""The base case: totals, the frontier and the winner."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from sojourn.analysis.cea.groups import base_case_groups
from sojourn.analysis.formatting import figures, plain
from sojourn.analysis.selection import Names, arm_title, select_arms
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.paths import option_record, option_taken
from sojourn.render.sheets import Sheet
from sojourn.render.text import Block, Table
from sojourn.results.base import Result
from sojourn.results.headings import run_heading
from sojourn.results.standings import Standings
from sojourn.runtime.engines.tree import Tree, evaluate
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.passes.outputs import FULL_HISTORY


class RunResult(Result):
    def __init__(
        self, model: CheckedModel, strategy: Names, subgroup: Names, against: str | None, by_state: bool
    ) -> None:
        super().__init__(model)
        self._arms, self._by_state = select_arms(model, strategy, subgroup), by_state
        groups = base_case_groups(model, select_arms(model, None, subgroup))
        self._standings = Standings(groups, {arm.strategy for arm in self._arms}, against)

    @cached_property
    def _states(self) -> list[tuple[Arm, str | None, str | None, list[float]]]:
        """What was paid in each chain's state and on the branches out of it. No state means the tree before them."""
        program, rows = self._model.program, []
        details = evaluate(program, program.inputs.base, arms=self._arms, watch=FULL_HISTORY).details
        for arm, detail in zip(self._arms, details, strict=True):
            paid: dict[tuple[str | None, str | None], Any] = {(None, None): detail.in_tree[:, 0]}
            for history in detail.histories:
                assert history.by_state is not None
                for index, state in enumerate(history.run.chain.states):
                    key = (history.run.chain.name, state.name)
                    paid[key] = paid.get(key, 0) + history.by_state[:, index, 0]
            rows += [(arm, chain, name, totals.tolist()) for (chain, name), totals in paid.items()]
        return rows

    @cached_property
    def _options(self) -> list[tuple[Arm, int]]:
        """The option taken at each decision that someone comes to."""
        program, base, found = self._model.program, self._model.base, []
        for arm in self._arms:
            if choices := base.choices[program.arms.index(arm)]:
                tree = Tree(program, arm, program.inputs.base, base.violations.in_arm(arm), choices)
                reach = tree.reach(0, tree.cohort)
                taken = [int(choices[decision][0]) for decision in sorted(choices) if reach[decision].any()]
                found += [(arm, option) for option in taken]
        return found

    def _json(self) -> dict[str, Any]:
        found, names = self._standings.json(), [payoff.name for payoff in self._model.program.payoffs]
        if self._options:
            found["options"] = [option_record(self._model.graph, arm, option) for arm, option in self._options]
        if self._by_state:
            found["by_state"] = [
                {"subgroup": arm.subgroup, "strategy": arm.strategy, "chain": chain, "state": state}
                | {"payoffs": dict(zip(names, map(plain, totals), strict=True))}
                for arm, chain, state, totals in self._states
            ]
        return found

    def _sheets(self) -> Sequence[Sheet]:
        if not self._by_state:
            return [self._standings.sheet()]
        header = ["subgroup", "strategy", "chain", "state", *(payoff.name for payoff in self._model.program.payoffs)]
        rows = [[arm.subgroup, arm.strategy, chain, state, *totals] for arm, chain, state, totals in self._states]
        return [Sheet("By state", header, rows), self._standings.sheet()]

    def _blocks(self) -> Sequence[Block]:
        model, standings = self._model, self._standings
        blocks: list[Block] = [run_heading(model), standings.totals_table()]
        blocks += [self._state_table()] if self._by_state else []
        blocks += standings.frontier_table() + standings.against_table()
        blocks += [
            option_taken(model.graph, arm, option, arm_title(model, arm) or arm.label) for arm, option in self._options
        ]
        return blocks + standings.winners_table()

    def _state_table(self) -> Table:
        rows = [row for row in self._states if row[2] or any(row[3])]
        lines: list[Sequence[str] | str] = []
        last = None
        for (arm, chain, state, _), cells in zip(rows, figures([row[3] for row in rows]), strict=True):
            title = arm_title(self._model, arm)
            lines += [title] * bool(arm is not last and title)
            lines.append([".".join(filter(None, (chain, state))) or "(at the start)", *cells])
            last = arm
        labels = [payoff.label for payoff in self._model.program.payoffs]
        return Table("By state, with what is paid on the branches out of it", ["State", *labels], lines)
