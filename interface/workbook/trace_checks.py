"""The checks on a trace: the model's constraints at each stage, and the inputs that fixed the sheet's layout."""

from collections.abc import Collection, Sequence
from itertools import compress
from typing import get_args

import numpy as np

from sojourn.grammar.timing_words import PayoffEvent, PayoffStage
from sojourn.runtime.engines.api import outside_domain
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.terms import ColumnTerm, CountTerm, InputTerm, bottom_up
from sojourn.runtime.passes.expansion import ConstantEvaluator, needed_trackers
from sojourn.runtime.passes.layout import find_path_checks
from sojourn.workbook.checks import EXPORT_AGAIN, describe_place, describe_requirement, failure_flag, violation_formula
from sojourn.workbook.columns import CHECKS_SECTION, NAMES_ROW, TOTALS_ROW, TraceColumn
from sojourn.workbook.formulas import PRODUCT, FormulaContext
from sojourn.workbook.payoffs import PayoffColumns, end_stages
from sojourn.workbook.trace import TraceSheet
from sojourn.workbook.worksheets import Cell

# A substate's context, and the factors whose product is its people who reach a constraint.
_Reach = tuple[FormulaContext, list[str]]

_DEFAULT_MESSAGE = "Every formula must be valid wherever someone reaches it."


class TraceChecks:
    """Adds a column to a trace for each check. Nothing is checked while the formula `entered` is 0."""

    def __init__(self, trace: TraceSheet, payoffs: PayoffColumns, where: str, entered: str) -> None:
        self._trace, self._where, self._entered = trace, where, entered
        self._columns: list[TraceColumn] = []
        self._check_layout(payoffs)
        chain, all_stages = trace.chain, range(trace.cycles + 1)
        needed = needed_trackers(chain, trace.run.reachable)
        for index in trace.layout.kept:
            self._check_state(index, needed[index], payoffs)
        for constraint in filter(None, (chain.partition, chain.weights)):
            self._add_constraint(constraint, "", all_stages)
        pays_final = any(r.when == "final" for index in trace.layout.kept for r in chain.states[index].rewards)
        for constraint in dict.fromkeys(filter(None, chain.discounts)):
            column = self._add_constraint(constraint, "", all_stages)
            if column and not pays_final:
                column.overrides[trace.cycles] = f"IF({payoffs.weights.ref()}=0,0,{column.code})"
        for constraint in (factor for factor in chain.discount_factors if factor not in chain.discounts):
            self._add_constraint(constraint, "", range(trace.cycles))

    def _check_state(self, index: int, needed: int, payoffs: PayoffColumns) -> None:
        """Check a state's branches, payoffs, inflow and share."""
        trace, state = self._trace, self._trace.chain.states[index]
        all_stages, cycles, ends = range(trace.cycles + 1), range(trace.cycles), end_stages(trace.cycles)
        positions = trace.layout.rows(index)
        substates = list(zip(trace.substates[positions], payoffs.earning[positions], strict=True))
        for guard in find_path_checks(index, state.steps, needed):
            reaches = []
            for substate, _ in substates:
                path = [trace.writer.write(share, substate.context).operand(PRODUCT) for share in guard.path]
                reaches.append((substate.context, [substate.people.ref(), *path]))
            self._add_constraint(guard.constraint, state.name, cycles, reaches)
        self._check_zero_transitions(index)
        for event in get_args(PayoffEvent):
            for reward in state.rewards_on(event):
                reaches = [(substate.context, [payoffs.paying(substate, event).ref()]) for substate, _ in substates]
                self._add_constraint(reward.constraint, state.name, cycles, reaches)
        for reward in (reward for reward in state.rewards if reward.when in get_args(PayoffStage)):
            stages = {stage for stage in all_stages if stage not in ends and not reward.when}
            stages |= {stage for stage, when in ends.items() if reward in state.rewards_at(*when)}
            weight = [] if reward.when else [payoffs.weights.ref()]
            reaches = [(substate.context, [people.ref(), *weight]) for substate, people in substates]
            self._add_constraint(reward.constraint, state.name, stages, reaches)
        for constraint in filter(None, (state.inflow, state.share, state.gain, state.loss)):
            self._add_constraint(constraint, state.name, cycles if constraint is state.inflow else all_stages)

    def _check_layout(self, payoffs: PayoffColumns) -> None:
        """Check that the horizon and the tunnels still fit the sheet's rows and columns."""
        trace, book, chain = self._trace, self._trace.book, self._trace.chain
        what = f"The horizon ({describe_place(chain.horizon.span)})"
        horizon = f"{what} must come to the {trace.cycles} cycles of this sheet. {EXPORT_AGAIN}"
        book.add_check(self._where, chain.cycle_length, self._entered)
        if chain.until:
            trace.writer.span = chain.horizon.span
            context = payoffs.add_earlier_payments()
            reached = trace.writer.reference(chain.horizon.term, context, "Lets", "the horizon is reached")
            column = self._add_column(horizon, failure_flag(f"{reached.operand()}<>0", self._entered))
            column.overrides[trace.cycles] = failure_flag(f"{reached.operand()}=0", self._entered)
        else:
            self._check_unchanged(chain.horizon, horizon, f"ABS(@-{trace.cycles})>1E-9*MAX(@,1)")
        for index in trace.layout.kept:
            if limit := chain.states[index].tunnels:
                book.add_check(self._where, limit, self._entered)
                is_valid = outside_domain(limit.domain, limit.term, book.context.evaluator) is None
                tunnels = round(book.context.evaluator.scalar(limit.term)) if is_valid else 1
                if tunnels <= trace.cycles:  # a shorter tunnel needs no further columns
                    what = f"The tunnels of {chain.states[index].name} ({describe_place(limit.span)})"
                    message = f"{what} cannot be more than the {tunnels} of this sheet. {EXPORT_AGAIN}"
                    self._check_unchanged(limit, message, f"@>{tunnels}.5")

    def _check_zero_transitions(self, index: int) -> None:
        """Check that a table's probability of 0 stays 0, since with trackers the sheet omits that transition."""
        trace, state = self._trace, self._trace.chain.states[index]
        if not trace.layout.expansion:
            return
        for entry_point, share in state.transitions:
            if not any(isinstance(term, ColumnTerm) for term in bottom_up([share])):
                continue
            closed = ConstantEvaluator({}, 1).for_people(trace.layout.attributes(index))(share).reshape(-1) == 0
            substates, parts = trace.substates[trace.layout.rows(index)], []
            for substate in compress(substates, np.broadcast_to(closed, len(substates))):
                code, values = trace.times(substate.people, share, substate.context)
                parts.append((failure_flag(f"{code}<>0", substate.people.ref()), np.zeros_like(values)))
            if parts:
                move = f"{state.name} → {trace.chain.states[entry_point.state].name}"
                message = f"Where a table makes the probability of {move} 0, it must stay 0. {EXPORT_AGAIN}"
                code = trace.columns.sum(move, parts, by_cycle=True)[0]
                self._add_column(message, code).overrides[trace.cycles] = "0"

    def _check_unchanged(self, constraint: Constraint, message: str, condition: str) -> None:
        book = self._trace.book
        book.writer.span = constraint.span
        book.checks.add_value(self._where, message, book.cell(constraint.term), condition, self._entered)

    def _add_constraint(
        self, constraint: Constraint, state: str, stages: Collection[int], reaches: Sequence[_Reach] = ()
    ) -> TraceColumn | None:
        """Add a column that checks a constraint at these stages, unless it cannot fail. By default all reach it."""
        trace, parts = self._trace, []
        trace.writer.span = constraint.span
        can_change = any(isinstance(term, (InputTerm, ColumnTerm, CountTerm)) for term in bottom_up([constraint.term]))
        label = f"{constraint.what.removeprefix('this ').replace('`', '')} on {describe_place(constraint.span)}"
        if not stages:
            return None
        for context, factors in reaches or [(trace.context, [])]:
            if not can_change and outside_domain(constraint.domain, constraint.term, context.evaluator) is None:
                continue
            if constraint.domain != "number" or trace.writer.write(constraint.term, context).may_fail:
                value = trace.writer.reference(constraint.term, context, "Working", label).operand(PRODUCT)
                # A model that passed its checks has 0 here, if anyone enters the chain.
                failure = failure_flag(violation_formula(constraint, value), "*".join(factors) or self._entered)
                parts.append((failure, 0 * trace.counts[:, 0, 0]))
        if not parts:
            return None
        message = f"In {state}: {describe_requirement(constraint)}" if state else describe_requirement(constraint)
        reads_table = any(isinstance(term, ColumnTerm) for term in bottom_up([constraint.term]))
        message += ", and any key must lie in its table." if reads_table else "."
        code = trace.columns.sum(label, parts, by_cycle=trace.cycles not in stages)[0]
        column = self._add_column(message, code)
        column.overrides = {stage: "0" for stage in range(trace.cycles + 1) if stage not in stages}
        return column

    def _add_column(self, message: str, code: str) -> TraceColumn:
        column = self._trace.columns.add(CHECKS_SECTION, message, code, 0.0)
        column.total = Cell(0, f"MIN(SUM({column.ref('*')}),1)")
        self._columns.append(column)
        return column

    def report(self) -> None:
        """Pass the first failure on to the Checks sheet. The columns must have been sorted."""
        if self._columns:
            columns = self._trace.columns
            first, last = columns.places[self._columns[0].number], columns.places[self._columns[-1].number]
            messages, flags = (columns.sheet.ref(row, first, row, last) for row in (NAMES_ROW, TOTALS_ROW))
            message = Cell(_DEFAULT_MESSAGE, f'IFERROR(INDEX({messages},1,MATCH(1,{flags},0)),"{_DEFAULT_MESSAGE}")')
            self._trace.book.checks.add(self._where, message, failure_flag(f"SUM({flags})>0", self._entered))
