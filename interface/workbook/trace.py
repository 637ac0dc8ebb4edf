"""The sheet of one cohort in one chain: its people, transition probabilities and payoffs at each stage."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.cohort.chain import cohorts
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.program import Run
from sojourn.runtime.ir.terms import TUNNEL, CountTerm, StageTerm, Term, bottom_up
from sojourn.runtime.passes.plans import lay_out, move_entries
from sojourn.workbook.book import Book
from sojourn.workbook.columns import TOTALS, Column, Columns, earlier
from sojourn.workbook.formulas import ATOM, PRODUCT, TIMED, Formulas, Reader
from sojourn.workbook.pages import Page

_MOST_ROWS_IN_FULL = 100  # past this, a transition that never changes takes one cell and not a column


@dataclass(frozen=True)
class Row:
    """The people of one state who are alike in their tunnel and trackers."""

    state: int
    label: str
    reader: Reader
    people: Column


class Trace:
    """`entering` has the formula of the people at each door, and `start` their numbers, (doors, 1)."""

    def __init__(self, book: Book, page: Page, run: Run, cycles: int, entering: Sequence[str], start: Array) -> None:
        self.book, self.run, self.cycles, self.chain = book, run, cycles, run.chain
        base = book.program.inputs.base
        self.columns = columns = Columns(page, cycles, run.chain.horizon.span, book.room)
        self.formulas = Formulas(book.values, columns)
        self.layout = layout = lay_out(run, cycles, base)
        columns.need(layout.size)
        people = np.stack([stage.copy() for stage in cohorts(run, layout, start, base, cycles)])
        self.counts = np.stack([layout.counts(stage) for stage in people])
        self.reader = Reader(base.at_stages(range(cycles + 1)).with_people(self.counts))
        columns.leaves[StageTerm] = columns.add("Clock", "_stage", "", np.arange(cycles + 1.0)).at()
        self.rows = self._add_rows(people[:, :, 0])
        self._add_counts()
        for row in self.rows:
            self._add_branches(row)
        if self.chain.partitioned:
            self._add_shares("+".join(filter(None, entering)))
        else:
            self._add_moves(entering)

    def times(self, people: Column, term: Term, reader: Reader) -> tuple[str, Array]:
        """The formula and values of these people times an amount."""
        values = people.values * np.reshape(reader.evaluator(term), -1)
        if term.equals(1):
            return people.at(), values
        return f"{people.at()}*{self.formulas.write(term, reader).binding(PRODUCT)}", values

    def total_of(self, column: Column) -> str:
        return self.columns.page.at(TOTALS, self.columns.place(column))

    def _add_rows(self, people: Array) -> list[Row]:
        layout, trackers, rows = self.layout, [tracker.name for tracker in self.chain.trackers], []
        section = "People" if layout.size == len(layout.kept) else "People by tunnel and tracker"
        for index in layout.kept:
            state = self.chain.states[index]
            for position in range(layout.widths[index]):
                kinds = layout.kinds(index).take([position])
                reader = Reader(self.reader.evaluator.among(kinds), kinds, trackers)
                label = reader.titled(state.name, TUNNEL * state.reads_tunnel, (1 << len(trackers)) - 1)
                column = self.columns.add(section, label, "", people[:, layout.starts[index] + position])
                rows.append(Row(index, label, reader, column))
        return rows

    def _add_counts(self) -> None:
        layout, states, columns = self.layout, self.chain.states, self.columns
        heads = {row.state: row.people for row in self.rows}
        if layout.size > len(layout.kept):
            for index in layout.kept:
                own = self.rows[layout.rows(index)]
                code = f"SUM({own[0].people.at()}:{own[-1].people.at()})"
                heads[index] = columns.add("People", states[index].name, code, self.counts[:, index])
        everyone = f"SUM({heads[layout.kept[0]].at()}:{heads[layout.kept[-1]].at()})"
        columns.add("People", "All", everyone, self.counts.sum(axis=1))
        checks = [
            *self.chain.settings,
            *(constraint for index in layout.kept for constraint in states[index].constraints),
        ]
        for term in bottom_up(constraint.term for constraint in checks):
            if isinstance(term, CountTerm):
                label = f"count({', '.join(states[index].name for index in term.states)})"
                parts = [(heads[index].at(), heads[index].values) for index in term.states if index in heads]
                alone = parts[0][0] if len(parts) == 1 else None
                columns.leaves[CountTerm, term.states] = (
                    alone or columns.add("Lets", label, *columns.sum(label, parts)).at()
                )

    def _add_branches(self, row: Row) -> None:
        """Name what the transitions and payoffs are made of, before those are written."""
        state, formulas, payoffs = self.chain.states[row.state], self.formulas, self.book.program.payoffs
        for reward in state.rewards:
            formulas.span = reward.constraint.span
            label = f"{reward.when} {payoffs[reward.payoff].name} in {state.name}".strip()
            formulas.kept(reward.constraint.term, row.reader, "Payoffs per person", label)
        for index, step in enumerate(state.steps):
            if index and step.probability:
                label = " › ".join([state.name, *self.book.path(state.steps, index)])
                formulas.span = self.book.span_of(step)
                formulas.kept(unguarded(step.probability), row.reader, "Branch probabilities", label)
                for payoff, amount in step.payoffs:
                    what = f"{payoffs[payoff].name} on {label}"
                    formulas.kept(unguarded(amount), row.reader, "Payoffs per person", what)

    def _add_shares(self, everyone: str) -> None:
        for row in self.rows:
            share = self.chain.states[row.state].share
            assert share is not None
            self.formulas.span = share.span
            text = self.formulas.kept(share.term, self.reader, "Transition probabilities", f"share of {row.label}")
            row.people.code = f"IF({everyone}=0,0,({everyone})*{text.binding(PRODUCT)})"

    def _add_moves(self, entering: Sequence[str]) -> None:
        layout, columns, formulas = self.layout, self.columns, self.formulas
        arriving: list[list[tuple[str, Array]]] = [[] for _ in self.rows]
        for entry in move_entries(self.run.chain, layout):
            for row, target in zip(self.rows[layout.rows(entry.state)], entry.targets.tolist(), strict=True):
                values, label = row.reader.evaluator(entry.term), f"{row.label} → {self.rows[target].label}"
                text = formulas.write(entry.term, row.reader)
                if entry.term.equals(1):
                    arriving[target].append((row.people.at(), row.people.values))
                    continue
                if layout.size <= _MOST_ROWS_IN_FULL or (entry.term.flags & TIMED and text.level != ATOM):
                    share = columns.add("Transition probabilities", label, text.binding(), values, by_cycle=True).at()
                else:
                    share = formulas.kept(entry.term, row.reader, "Branch probabilities", label).binding(PRODUCT)
                arriving[target].append((f"{row.people.at()}*{share}", row.people.values * values.reshape(-1)))
        for entry_point in self.chain.inlets:
            state = self.chain.states[entry_point.state]
            if state.inflow and layout.widths[entry_point.state]:
                formulas.span = state.inflow.span
                code, values = formulas.code(state.inflow.term, self.reader), self.reader.evaluator(state.inflow.term)
                joining = columns.add(
                    "Transition probabilities", f"inflow to {state.name}", code, values, by_cycle=True
                )
                arriving[layout.row_of(entry_point)].append((joining.at(), joining.values))
        first: list[list[str]] = [[] for _ in self.rows]
        for entry_point, code in zip(self.run.entry_points, entering, strict=True):
            if code and layout.widths[entry_point.state]:
                first[layout.row_of(entry_point)].append(code)
        for row, parts, codes in zip(self.rows, arriving, first, strict=True):
            row.people.code = earlier(columns.sum(f"arriving in {row.label}", parts, by_cycle=True)[0])
            row.people.special[0] = "+".join(codes) or "0"


def unguarded(term: Term) -> Term:
    """Without the 0 that stands in for a fault."""
    return term.args[0] if term.op is Op.OR_ELSE else term
