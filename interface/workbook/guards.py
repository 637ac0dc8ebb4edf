"""The checks on a trace: the engine's own, and those on what fixed the sheet's layout."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import compress

import numpy as np

from sojourn.runtime.engines.violations import outside_domain
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.terms import CellTerm, CountTerm, InputTerm, bottom_up
from sojourn.runtime.passes.expansion import Certain, remembered
from sojourn.runtime.passes.layout import guards_of
from sojourn.workbook.checks import AGAIN, failed, place_of, requirement, violation
from sojourn.workbook.columns import CHECKS, NAMES, TOTALS, Column
from sojourn.workbook.formulas import PRODUCT, Reader
from sojourn.workbook.pages import Cell
from sojourn.workbook.payoffs import Payoffs, ends
from sojourn.workbook.trace import Trace

_HOLDS = "Every formula must be valid wherever someone reaches it."


class Guards:
    """`entered` is a formula that is 0 while nobody enters the chain, when nothing is checked."""

    def __init__(self, trace: Trace, payoffs: Payoffs, where: str, entered: str) -> None:
        self._trace, self._where, self._entered = trace, where, entered
        self._columns: list[Column] = []
        self._guard_layout()
        chain, every, cycles = trace.chain, range(trace.cycles + 1), range(trace.cycles)
        needed = remembered(chain, trace.run.live)
        for index in trace.layout.kept:
            state, own = chain.states[index], trace.layout.rows(index)
            rows = list(zip(trace.rows[own], payoffs.earning[own], strict=True))
            for guard in guards_of(index, state.steps, needed[index]):
                reaches = [
                    (
                        row.reader,
                        [row.people.at(), *(trace.formulas.write(p, row.reader).binding(PRODUCT) for p in guard.path)],
                    )
                    for row, _ in rows
                ]
                self._add(guard.constraint, state.name, reaches, cycles)
            self._guard_closed(index)
            for reward in state.rewards:
                stages = {stage for stage in every if stage not in ends(trace.cycles) and not reward.when}
                stages |= {stage for stage, when in ends(trace.cycles).items() if reward in state.rewards_at(*when)}
                weight = [] if reward.when else [payoffs.weights.at()]
                self._add(
                    reward.constraint, state.name, [(r.reader, [people.at(), *weight]) for r, people in rows], stages
                )
            for constraint, when in ((state.inflow, cycles), (state.share, every), (state.gain, every)):
                if constraint:
                    self._add(constraint, state.name, [(trace.reader, [])], when)
        for constraint in filter(None, (chain.partition, chain.weights)):
            self._add(constraint, "", [(trace.reader, [])], every)
        pays_final = any(r.when == "final" for index in trace.layout.kept for r in chain.states[index].rewards)
        for constraint in dict.fromkeys(filter(None, chain.discounts)):
            column = self._add(constraint, "", [(trace.reader, [])], every)
            if column and not pays_final:
                column.special[trace.cycles] = f"IF({payoffs.weights.at()}=0,0,{column.code})"

    def _guard_layout(self) -> None:
        trace, book, chain = self._trace, self._trace.book, self._trace.chain
        what = f"The horizon ({place_of(chain.horizon.span)})"
        horizon = f"{what} must come to the {trace.cycles} cycles of this sheet. {AGAIN}"
        book.checks.domain(self._where, chain.cycle_length, book.formulas, book.reader, self._entered)
        if chain.until:
            trace.formulas.span = chain.horizon.span
            holds = trace.formulas.kept(chain.horizon.term, trace.reader, "Lets", "the horizon is reached").binding()
            self._column(horizon, failed(f"{holds}<>0")).special[trace.cycles] = failed(f"{holds}=0")
        else:
            self._fix(chain.horizon, horizon, f"ABS(@-{trace.cycles})>1E-9*MAX(@,1)")
        for index in trace.layout.kept:
            if limit := chain.states[index].tunnels:
                book.checks.domain(self._where, limit, book.formulas, book.reader, self._entered)
                most = round(book.reader.evaluator.scalar(limit.term)) if self._is_set(limit) else 1
                if most <= trace.cycles:  # a shorter tunnel needs no further columns
                    what = f"The tunnels of {chain.states[index].name} ({place_of(limit.span)})"
                    self._fix(limit, f"{what} cannot be more than the {most} of this sheet. {AGAIN}", f"@>{most}.5")

    def _guard_closed(self, index: int) -> None:
        """With trackers, the sheet has no way for a move to which a table gave a probability of 0."""
        trace, state = self._trace, self._trace.chain.states[index]
        for entry_point, share in state.transitions if trace.layout.expansion else ():
            if not any(isinstance(term, CellTerm) for term in bottom_up([share])):
                continue
            closed = Certain({}, 1).among(trace.layout.kinds(index))(share).reshape(-1) == 0
            rows, parts = trace.rows[trace.layout.rows(index)], []
            for row in compress(rows, np.broadcast_to(closed, len(rows))):
                code, values = trace.times(row.people, share, row.reader)
                parts.append((failed(f"{code}<>0", row.people.at()), np.zeros_like(values)))
            if parts:
                move = f"{state.name} → {trace.chain.states[entry_point.state].name}"
                message = f"Where a table makes the probability of {move} 0, it must stay 0. {AGAIN}"
                code = trace.columns.sum(move, parts, by_cycle=True)[0]
                self._column(message, code).special[trace.cycles] = "0"

    def _is_set(self, limit: Constraint) -> bool:
        return outside_domain(limit.domain, limit.term, self._trace.book.reader.evaluator) is None

    def _fix(self, constraint: Constraint, message: str, condition: str) -> None:
        book = self._trace.book
        book.formulas.span = constraint.span
        value = Cell(book.reader.evaluator.scalar(constraint.term), book.formulas.code(constraint.term, book.reader))
        book.checks.watch(self._where, message, value, condition, self._entered)

    def _add(
        self, constraint: Constraint, state: str, reaches: Sequence[tuple[Reader, list[str]]], stages: Collection[int]
    ) -> Column | None:
        """For each row of a state, `reaches` has the factors whose product is the people who come to the check."""
        trace, parts = self._trace, []
        trace.formulas.span = constraint.span
        movable = any(isinstance(term, (InputTerm, CellTerm, CountTerm)) for term in bottom_up([constraint.term]))
        label = f"{constraint.what.removeprefix('this ').replace('`', '')} on {place_of(constraint.span)}"
        for reader, factors in reaches if stages else ():
            if not movable and outside_domain(constraint.domain, constraint.term, reader.evaluator) is None:
                continue
            if constraint.domain != "number" or trace.formulas.write(constraint.term, reader).may_fail:
                value = trace.formulas.kept(constraint.term, reader, "Working", label).binding(PRODUCT)
                # A model that passed its checks has 0 here, if anyone enters the chain.
                parts.append(
                    (
                        failed(violation(constraint, value), "*".join(factors) or self._entered),
                        0 * trace.counts[:, 0, 0],
                    )
                )
        if not parts:
            return None
        message = f"{f'In {state}: ' * bool(state)}{requirement(constraint)}, and any key must lie in its table."
        if not any(isinstance(term, CellTerm) for term in bottom_up([constraint.term])):
            message = message.replace(", and any key must lie in its table.", ".")
        code = trace.columns.sum(label, parts, by_cycle=trace.cycles not in stages)[0]
        column = self._column(message, code)
        column.special = {stage: "0" for stage in range(trace.cycles + 1) if stage not in stages}
        return column

    def _column(self, message: str, code: str) -> Column:
        column = self._trace.columns.add(CHECKS, message, code, 0.0)
        column.total = Cell(0, f"MIN(SUM({column.at('*')}),1)")
        self._columns.append(column)
        return column

    def report(self) -> None:
        """Once the columns have their places, pass the first failure on to the sheet of checks."""
        if self._columns:
            columns = self._trace.columns
            first, last = columns.place(self._columns[0]), columns.place(self._columns[-1])
            messages, flags = (columns.page.at(row, first, row, last) for row in (NAMES, TOTALS))
            message = Cell(_HOLDS, f'IFERROR(INDEX({messages},1,MATCH(1,{flags},0)),"{_HOLDS}")')
            self._trace.book.checks.add(self._where, message, failed(f"SUM({flags})>0", self._entered))
