"""The sheet of one cohort in one chain: its people, transition probabilities and payoffs at each stage."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.analysis.formatting import join_parts
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.api import people_by_stage
from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.terms import TUNNEL, CountTerm, StageTerm, Term, bottom_up
from sojourn.runtime.passes.plans import lay_out, move_entries
from sojourn.workbook.columns import Amount, TraceColumn, TraceColumns, shift_to_previous_row
from sojourn.workbook.formulas import ATOM, PRODUCT, TIMED, FormulaContext, FormulaWriter
from sojourn.workbook.parts import WorkbookParts
from sojourn.workbook.worksheets import Worksheet

_TRANSITIONS = "Transition probabilities"
_MAX_SUBSTATES_IN_FULL = 100  # with more, a constant transition probability takes one cell and not a column


@dataclass(frozen=True)
class Substate:
    """The people of one state who have the same `_tunnel` and trackers. They are one row of the engine's cohort."""

    state: int
    label: str
    context: FormulaContext
    people: TraceColumn


class TraceSheet:
    """Adds a trace's columns of people and transition probabilities.

    `entering` has the formula for the people who enter at each entry point, and `start` their number.
    """

    def __init__(
        self, book: WorkbookParts, sheet: Worksheet, run: ChainRun, cycles: int, entering: Sequence[str], start: Array
    ) -> None:
        self.book, self.run, self.cycles, self.chain = book, run, cycles, run.chain
        base = book.program.inputs.base
        self.columns = columns = TraceColumns(sheet, cycles, run.chain.horizon.span, book.trace_cells)
        self.writer = FormulaWriter(book.values, columns)
        self.layout = layout = lay_out(run, cycles, base)
        columns.check_room(layout.size)
        people = np.stack([stage.copy() for stage in people_by_stage(run, layout, start, base, cycles)])
        self.counts = np.stack([layout.counts(stage) for stage in people])
        self.context = FormulaContext(base.at_stages(range(cycles + 1)).with_population(self.counts))
        columns.leaves[StageTerm] = columns.add("Clock", "_stage", "", np.arange(cycles + 1.0)).ref()
        self.substates = self._add_substates(people[:, :, 0])
        self._add_counts()
        for substate in self.substates:
            self._add_branches(substate)
        if self.chain.partitioned:
            self._add_shares(join_parts("+", *entering))
        else:
            self._add_moves(entering)

    def times(self, people: TraceColumn, term: Term, context: FormulaContext) -> Amount:
        """The formula and values of these people times an amount."""
        values = people.values * np.reshape(context.evaluator(term), -1)
        if term.equals(1):
            return people.ref(), values
        return f"{people.ref()}*{self.writer.write(term, context).operand(PRODUCT)}", values

    def _add_substates(self, people: Array) -> list[Substate]:
        layout, trackers, substates = self.layout, [tracker.name for tracker in self.chain.trackers], []
        section = "People" if layout.size == len(layout.kept) else "People by tunnel and tracker"
        for index in layout.kept:
            state = self.chain.states[index]
            for position in range(layout.widths[index]):
                attributes = layout.attributes(index).take([position])
                context = FormulaContext(self.context.evaluator.for_people(attributes), attributes, trackers)
                label = context.describe(state.name, TUNNEL if state.reads_tunnel else 0, (1 << len(trackers)) - 1)
                column = self.columns.add(section, label, "", people[:, layout.starts[index] + position])
                substates.append(Substate(index, label, context, column))
        return substates

    def _add_counts(self) -> None:
        layout, states, columns = self.layout, self.chain.states, self.columns
        head_counts = {substate.state: substate.people for substate in self.substates}
        if layout.size > len(layout.kept):
            for index in layout.kept:
                in_state = self.substates[layout.rows(index)]
                code = f"SUM({in_state[0].people.ref()}:{in_state[-1].people.ref()})"
                head_counts[index] = columns.add("People", states[index].name, code, self.counts[:, index])
        everyone = f"SUM({head_counts[layout.kept[0]].ref()}:{head_counts[layout.kept[-1]].ref()})"
        columns.add("People", "All", everyone, self.counts.sum(axis=1))
        in_states = [constraint for index in layout.kept for constraint in states[index].constraints]
        for term in bottom_up(constraint.term for constraint in (*self.chain.settings, *in_states)):
            if isinstance(term, CountTerm):
                label = f"count({', '.join(states[index].name for index in term.states)})"
                counted = [head_counts[index] for index in term.states if index in head_counts]
                code, values = columns.sum(label, [(column.ref(), column.values) for column in counted])
                reference = code if len(counted) == 1 else columns.add("Lets", label, code, values).ref()
                columns.leaves[CountTerm, term.states] = reference

    def _add_branches(self, substate: Substate) -> None:
        """Give the branches' probabilities and payoffs labelled cells, before the formulas that use them."""
        state, writer, payoffs = self.chain.states[substate.state], self.writer, self.book.program.accounts
        for reward in state.rewards:
            writer.span = reward.constraint.span
            label = f"{reward.when} {payoffs[reward.accounts[-1]].name} in {state.name}".strip()
            writer.reference(reward.constraint.term, substate.context, "Payoffs per person", label)
        for index, step in enumerate(state.steps):
            if index and step.probability:
                label = " › ".join([state.name, *self.book.path(state.steps, index)])
                writer.span = self.book.branch_span(step)
                writer.reference(_unguarded(step.probability), substate.context, "Branch probabilities", label)
                for payoff, amount in step.payoffs:
                    paid = f"{payoffs[payoff].name} on {label}"
                    writer.reference(_unguarded(amount), substate.context, "Payoffs per person", paid)

    def _add_shares(self, everyone: str) -> None:
        for substate in self.substates:
            share = self.chain.states[substate.state].share
            assert share is not None
            self.writer.span = share.span
            formula = self.writer.reference(share.term, self.context, _TRANSITIONS, f"share of {substate.label}")
            substate.people.code = f"IF({everyone}=0,0,({everyone})*{formula.operand(PRODUCT)})"

    def _add_moves(self, entering: Sequence[str]) -> None:
        layout, columns, writer = self.layout, self.columns, self.writer
        arriving: list[list[Amount]] = [[] for _ in self.substates]
        for entry in move_entries(self.run.chain, layout):
            for substate, target in zip(self.substates[layout.rows(entry.state)], entry.targets.tolist(), strict=True):
                people, values = substate.people, substate.context.evaluator(entry.term)
                label = f"{substate.label} → {self.substates[target].label}"
                formula = writer.write(entry.term, substate.context)
                if entry.term.equals(1):
                    arriving[target].append((people.ref(), people.values))
                    continue
                if layout.size <= _MAX_SUBSTATES_IN_FULL or (entry.term.flags & TIMED and formula.precedence != ATOM):
                    share = columns.add(_TRANSITIONS, label, formula.operand(), values, by_cycle=True).ref()
                else:
                    stored = writer.reference(entry.term, substate.context, "Branch probabilities", label)
                    share = stored.operand(PRODUCT)
                arriving[target].append((f"{people.ref()}*{share}", people.values * values.reshape(-1)))
        for entry_point in self.chain.inflow_entry_points:
            state = self.chain.states[entry_point.state]
            if state.inflow and layout.widths[entry_point.state]:
                writer.span = state.inflow.span
                code, values = writer.code(state.inflow.term, self.context), self.context.evaluator(state.inflow.term)
                joining = columns.add(_TRANSITIONS, f"inflow to {state.name}", code, values, by_cycle=True)
                arriving[layout.entry_row(self.run, entry_point)].append((joining.ref(), joining.values))
        first: list[list[str]] = [[] for _ in self.substates]
        for entry_point, code in zip(self.run.entry_points, entering, strict=True):
            if code and layout.widths[entry_point.state]:
                first[layout.entry_row(self.run, entry_point)].append(code)
        for substate, parts, codes in zip(self.substates, arriving, first, strict=True):
            arrivals, _ = columns.sum(f"arriving in {substate.label}", parts, by_cycle=True)
            substate.people.code = shift_to_previous_row(arrivals)
            substate.people.overrides[0] = "+".join(codes) or "0"


def _unguarded(term: Term) -> Term:
    """The term without the `or_else` that replaces its errors by 0."""
    return term.args[0] if term.op is Op.OR_ELSE else term
