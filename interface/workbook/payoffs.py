"""A trace's payoffs, with their timing and discounting, and its measures."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.traces import Series
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.terms import PaidTerm, RunningProductTerm
from sojourn.runtime.ir.timing import by_cycle, stage_weights
from sojourn.workbook.columns import Column, earlier
from sojourn.workbook.formulas import PRODUCT, Reader, Text, number
from sojourn.workbook.pages import Cell
from sojourn.workbook.trace import Trace


class Payoffs:
    """`totals` are the engine's. `earning` has the people of each row who are paid their state's payoffs."""

    def __init__(self, trace: Trace, totals: Sequence[float]) -> None:
        self._trace, self._columns, chain = trace, trace.columns, trace.chain
        if chain.weights:
            self.weights = self._factor(chain.weights, "timing weight")
        else:
            weights = stage_weights(chain.timing, trace.cycles)
            self.weights = self._columns.add("Weights and discounting", f"weight ({chain.timing})", "", weights)
        self.earning = [
            self._averaged(row.people) if chain.timing == "within_cycle" else row.people for row in trace.rows
        ]
        self.discounted: list[Column] = []
        self._paid: list[tuple[Column | None, Column | None]] = []
        for index, (payoff, total) in enumerate(zip(trace.book.program.payoffs, totals, strict=True)):
            self._paid.append((self._in_states(index, payoff.name), self._on_branches(index, payoff.name)))
            parts = [(column.at(), column.values) for column in self._paid[-1] if column]
            code, values = self._columns.sum(payoff.name, parts)
            if discount := chain.discounts[index]:
                if isinstance(discount.term, RunningProductTerm):
                    self._chain_factors(discount, payoff.name)
                factor = self._factor(discount, f"discount factor of {payoff.name}")
                code, values = f"({code})*{factor.at()}", values * factor.values
            column = self._columns.add("Discounted payoffs", payoff.label, code, values)
            column.total = Cell(total, f"SUM({column.at('*')})")
            self.discounted.append(column)

    def _factor(self, constraint: Constraint, label: str) -> Column:
        """A fault counts as 0 here, as in the engine. A check tells if it matters."""
        trace = self._trace
        trace.formulas.span = constraint.span
        text, values = (
            trace.formulas.kept(constraint.term, trace.reader, "Working", label),
            trace.reader.evaluator(constraint.term),
        )
        code = f"IFERROR({text.binding()},0)" if text.may_fail else text.binding()
        return self._columns.add("Weights and discounting", label, code, np.where(np.isfinite(values), values, 0))

    def _chain_factors(self, discount: Constraint, name: str) -> None:
        """Give a chained discount factor its column: the factor of the row before, times that cycle's own."""
        trace, term = self._trace, discount.term
        if (term, ()) in self._columns.known:
            return
        trace.formulas.span = discount.span
        of_one_cycle = trace.formulas.kept(term.args[0], trace.reader, "Working", f"discount of {name} in this cycle")
        column = self._columns.add("Working", f"chained discount of {name}", "", trace.reader.evaluator(term))
        column.code, column.special[0] = f"{column.at('<')}*{earlier(of_one_cycle.code)}", "1"
        self._columns.known[term, ()] = Text(column.at(), may_fail=True)

    def _averaged(self, people: Column) -> Column:
        values = (people.values + np.append(people.values[1:], people.values[-1])) / 2
        code = f"({people.at()}+{people.at('>')})/2"
        column = self._columns.add("People, averaged over the cycle", people.label, code, values)
        column.special[self._trace.cycles] = people.at()
        return column

    def _in_states(self, payoff: int, name: str) -> Column | None:
        trace, states = self._trace, self._trace.chain.states
        whens = {reward.when for row in trace.rows for reward in states[row.state].rewards if reward.payoff == payoff}
        if not whens:
            return None

        def paid(*moments: str) -> tuple[str, Array]:
            weighted: list[tuple[str, Array]] = []
            whole: list[tuple[str, Array]] = []
            for row, people in zip(trace.rows, self.earning, strict=True):
                for reward in states[row.state].rewards_at(*moments):
                    if reward.payoff == payoff and not reward.amount.equals(0):
                        (whole if reward.when else weighted).append(trace.times(people, reward.amount, row.reader))
            if weighted:
                code, values = self._columns.sum(name, weighted)
                whole.insert(0, (f"{self.weights.at()}*({code})", self.weights.values * values))
            return self._columns.sum(name, whole)

        code, values = paid()
        special = {}
        for stage, moments in ends(trace.cycles).items():
            if whens & set(moments):
                special[stage], own = paid(*moments)
                values[stage] = own[stage]
        column = self._columns.add("Payoffs in states", name, code, values)
        column.special = special
        return column

    def _on_branches(self, payoff: int, name: str) -> Column | None:
        trace, parts = self._trace, []
        for row in trace.rows:
            state = trace.chain.states[row.state]
            for amount in (amount for index, amount in state.flows if index == payoff):
                trace.formulas.kept(amount, row.reader, "Payoffs per person", f"{name} on leaving {state.name}")
                parts.append(trace.times(row.people, amount, row.reader))
        if not parts:
            return None
        code, values = self._columns.sum(name, parts, by_cycle=True)
        return self._columns.add("Payoffs on branches", name, code, np.append(values[:-1], 0), by_cycle=True)

    def add_measures(self, in_tree: Sequence[Cell], note: str) -> None:
        """What was paid `in_tree` falls in the first cycle. The `note` follows each measure's name."""
        trace, columns = self._trace, self._columns
        if not trace.chain.measures or not trace.cycles:
            return
        amounts = np.stack(
            [self._by_cycle(index, in_tree) for index in range(len(self._paid))] or [self.weights.values], axis=1
        )
        reader = Reader(trace.reader.evaluator.with_people(trace.counts, amounts[:, :, None]))

        def series(constraint: Constraint, section: str, label: str) -> Column:
            trace.formulas.span = constraint.span
            code = trace.formulas.write(constraint.term, reader).binding(PRODUCT)
            return columns.add(section, label, code, reader.evaluator(constraint.term), by_cycle=True)

        for measure in trace.chain.measures:
            if measure.over is None:
                column = series(measure.amount, "Measures", measure.name + note)
                column.total = Cell(Series(column.values[:-1], None).overall, f"SUM({column.at('*')})")
                continue
            amount = series(measure.amount, "Working", f"{measure.name}, numerator")
            over = series(measure.over, "Working", f"{measure.name}, denominator")
            ratio = Series(amount.values, over.values).by_cycle
            column = columns.add("Measures", measure.name + note, f"{amount.at()}/{over.at()}", ratio, by_cycle=True)
            overall = Series(amount.values[:-1], over.values[:-1]).overall
            column.total = Cell(overall, f"SUM({amount.at('*')})/SUM({over.at('*')})")

    def _by_cycle(self, payoff: int, in_tree: Sequence[Cell]) -> Array:
        """What a measure means by a payoff's name: the stages' undiscounted amounts, shared among the cycles."""
        trace, (stays, flows) = self._trace, self._paid[payoff]
        timing, last = trace.chain.timing, trace.cycles - 1
        before = float(by_cycle(timing, np.array([0.0, 1.0, 0.0]))[0])

        def code(stage: int) -> str:
            shares = {"=": 1 if stage == 0 else 1 - before, ">": 1 if stage == last else before}
            parts = [f"{number(s).code}*" * (s != 1) + stays.at(offset) for offset, s in shares.items() if s and stays]
            return "+".join([*parts, *([flows.at()] if flows else [])]) or "0"

        values = np.append(by_cycle(timing, stays.values), 0) if stays else np.zeros(trace.cycles + 1)
        values = values + (flows.values if flows else 0)
        values[0] += float(in_tree[payoff].value) if in_tree else 0
        label = f"{trace.book.program.payoffs[payoff].name} in this cycle"
        column = self._columns.add("Working", label, code(-1), values, by_cycle=True)
        column.special = {stage: code(stage) for stage in (0, last)}
        column.special[0] += f"+{in_tree[payoff].formula}" if in_tree else ""
        self._columns.leaves[PaidTerm, payoff] = column.at()
        return column.values


def ends(cycles: int) -> dict[int, tuple[str, ...]]:
    """The stages at which `initial` and `final` payoffs replace the usual ones."""
    return {0: ("initial",), cycles: ("final",)} if cycles else {0: ("initial", "final")}
