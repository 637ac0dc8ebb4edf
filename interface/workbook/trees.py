"""The sheet of trees: who passes each node of an arm and what comes of them, with a trace for each chain entered."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
from xlsxwriter.utility import xl_rowcol_to_cell

from sojourn.analysis.selection import arm_title
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.cohort.chain import count_cycles, run_chain
from sojourn.runtime.engines.tree import Tree
from sojourn.runtime.engines.violations import Violations
from sojourn.runtime.ir.program import Arm, Run, decisions
from sojourn.runtime.ir.terms import PERSON
from sojourn.runtime.net_benefit import best, net_benefit
from sojourn.workbook.book import Book
from sojourn.workbook.checks import AGAIN, failed
from sojourn.workbook.formulas import PRODUCT, fitting
from sojourn.workbook.guards import Guards
from sojourn.workbook.pages import HEADER, Cell, Page, digits_of
from sojourn.workbook.payoffs import Payoffs
from sojourn.workbook.results import is_best, worth_of
from sojourn.workbook.trace import Trace

_PROBABILITY, _PEOPLE, _TOTALS = 1, 2, 3  # columns


class Trees:
    def __init__(self, book: Book) -> None:
        self._book, self._page, self._payoffs = book, book.trees, range(len(book.program.payoffs))
        self._base = book.program.inputs.base
        self._own = _TOTALS + len(self._payoffs)
        self._worth = self._own + len(self._payoffs)
        labels = [payoff.label for payoff in book.program.payoffs]
        header = ["Probability", "People", *(f"{label}, from here on" for label in labels)]
        header += [f"{label}, per person here" for label in labels]
        header += ["Worth of the option", "Taken"] * any(decisions(arm.tree) for arm in book.program.arms)
        self._page.begin(
            "Trees",
            "A node has the totals of those who pass it. Without options, a chain's totals have a row of their own.",
        )
        self._page.add(Cell("Node", look="header"), *header, look="heading")
        self._page.widths = (46, 11, 14, *[16] * len(labels), *[13] * len(labels), 16, 8)
        self._page.heights[HEADER], self._page.repeated = 48, (HEADER, HEADER)

    def add(self, arm: Arm) -> list[str]:
        """Write an arm, and give the references to its totals."""
        book, options = self._book, decisions(arm.tree)
        title = book.values.where = arm_title(book.model, arm) or "The model"
        book.checks.domain(title, arm.cohort, book.formulas, book.reader)
        if not options or not any(run.reads_people for run in arm.runs):
            root = self._tree(arm, title, None if options else {})
        else:  # an option affects those who do not take it, so each whole policy has a tree
            policies = [dict(zip(options, policy, strict=True)) for policy in product(*options.values())]
            roots = [self._tree(arm, f"{title}, policy {number}", policy) for number, policy in enumerate(policies, 1)]
            self._page.add()
            root = self._page.add(f"{title}, with the best policy", look="bold")
            self._choose(arm, roots)
            self._sum(root, roots, chosen=True)
        return [self._page.at(root, _TOTALS + payoff) for payoff in self._payoffs]

    def _tree(self, arm: Arm, title: str, policy: Mapping[int, int] | None) -> int:
        """Without a policy, the tree is rolled back from traces of one person, so that the options stay live."""
        book, page, options = self._book, self._page, decisions(arm.tree)
        choices = {decision: np.array([option]) for decision, option in (policy or {}).items()}
        tree = Tree(book.program, arm, self._base, Violations.of(self._base), choices)
        reach = tree.reach(0, tree.cohort, every_option=policy is None)
        page.add()
        root, depths = page.rows, [0]
        below: dict[int, list[int]] = {index: [] for index in reach}
        entering = [[""] * len(run.entry_points) for run in arm.runs]
        for index, step in enumerate(arm.tree):
            row, people = root + index, float(reach[index][0])
            if index:
                depths.append(depths[step.parent] + 1)
                below[step.parent].append(row)
                book.formulas.span = book.span_of(step)
                share = Cell(float(policy is None or policy.get(step.parent) == index))
                if step.probability:
                    share = Cell(self._base.scalar(step.probability), book.formulas.code(step.probability, book.reader))
                path = book.path(arm.tree, index)
                name = path[-1] if len(path) > len(book.path(arm.tree, step.parent)) else "start"
                code = f"{xl_rowcol_to_cell(root + step.parent, _PEOPLE)}*{xl_rowcol_to_cell(row, _PROBABILITY)}"
                label = "    " * min(depths[-1], 20) + "option " * (not step.probability) + name
                page.add(label, share._replace(digits="0.000000"), _figure(people, code))
            else:
                page.add(title, None, _figure(people, book.formulas.code(arm.cohort.term, book.reader)), look="bold")
            for payoff in {payoff for payoff, _ in step.payoffs}:
                amounts = [amount for own, amount in step.payoffs if own == payoff]
                code = "+".join(book.formulas.code(amount, book.reader) for amount in amounts)
                page.cells[row, self._own + payoff] = _figure(sum(map(self._base.scalar, amounts)), code)
            for constraint in (*step.constraints, *step.updates):
                if not constraint.term.flags & PERSON:
                    book.checks.domain(title, constraint, book.formulas, book.reader, page.at(row, _PEOPLE))
            if step.run is not None and step.entry_point is not None:
                entry_points = entering[step.run]
                entry_points[step.entry_point] += "+" * bool(entry_points[step.entry_point]) + page.at(row, _PEOPLE)

        # A trace has the arm's own measures only if it holds all the arm's people.
        whole = policy is not None and sum(bool(run.live) for run in arm.runs) == 1
        in_tree = [self._paid_in(range(root, page.rows), payoff) for payoff in self._payoffs] if whole else None
        singles: dict[tuple[int | None, int | None], list[Cell]] = {}
        for number, start in tree.starts(reach).items():
            run, entry_points = arm.runs[number], entering[number]
            if policy is not None and run.joined and not tree.opens(number).any():
                continue
            if policy is None:
                for entry_point, code in enumerate(entry_points):
                    one = [*[""] * entry_point, "1", *[""] * (len(entry_points) - entry_point - 1)]
                    state = run.chain.states[run.entry_points[entry_point].state].name
                    who = f"{title}, one person from {state}"
                    singles[number, entry_point] = self._trace(
                        arm, run, who, one, np.eye(len(entry_points))[:, [entry_point]], [code]
                    )
            elif totals := self._trace(arm, run, title, entry_points, start, entry_points, in_tree):
                below[0].append(page.add(f"    in the chain: see {book.traces[-1].name}", None, None, *totals))
        for index in reversed(range(len(arm.tree))):
            step, chosen = arm.tree[index], policy is None and index in options
            if chosen:
                self._choose(arm, below[index])
            self._sum(root + index, below[index], singles.get((step.run, step.entry_point), ()), chosen=chosen)
        return root

    def _paid_in(self, rows: range, payoff: int) -> Cell:
        page, columns = self._page, (_PEOPLE, self._own + payoff)
        paying = [row for row in rows if (row, columns[1]) in page.cells]
        value = sum(float(page.cells[row, _PEOPLE].value) * float(page.cells[row, columns[1]].value) for row in paying)
        return Cell(value, f"SUMPRODUCT({','.join(page.at(rows[0], column, rows[-1]) for column in columns)})")

    def _sum(self, row: int, below: Sequence[int], each: Sequence[Cell] = (), *, chosen: bool) -> None:
        """A node's totals: what is paid there, in the chain that `each` person enters, and at the nodes below."""
        cells = self._page.cells

        def read(row: int, column: int) -> tuple[str, float]:
            return xl_rowcol_to_cell(row, column), float(cells[row, column].value)

        for payoff in self._payoffs:
            paid = [read(row, self._own + payoff)] if (row, self._own + payoff) in cells else []
            paid += [(each[payoff].formula, float(each[payoff].value))] if each else []
            products = [[read(row, _PEOPLE), amount] for amount in paid]
            for other in below:
                products.append([read(other, _TOTALS + payoff), *([read(other, self._worth + 1)] if chosen else [])])
            code = "+".join("*".join(code for code, _ in factors) for factors in products) or "0"
            value = sum(float(np.prod([value for _, value in factors])) for factors in products)
            cells[row, _TOTALS + payoff] = _figure(value, fitting(code, self._book.formulas.span))

    def _choose(self, arm: Arm, rows: Sequence[int]) -> None:
        """The first of the best is taken."""
        book, cells, comparison = self._book, self._page.cells, self._book.program.comparison
        assert comparison is not None
        totals = np.array([[[cells[row, _TOTALS + payoff].value] for payoff in self._payoffs] for row in rows])
        worth = net_benefit(comparison, totals, self._base.scalar(arm.wtp.term) if arm.wtp else 0.0)
        wtp = book.formulas.write(arm.wtp.term, book.reader).binding(PRODUCT) if arm.wtp else ""
        worths, taken = ([xl_rowcol_to_cell(row, column) for row in rows] for column in (self._worth, self._worth + 1))
        # The cells of other decisions lie between these, so no range can stand for them.
        top = "MAX(" + ",".join(f"MAX({','.join(worths[i : i + 250])})" for i in range(0, len(rows), 250)) + ")"
        top = top if len(rows) > 250 else top[4:-1]
        for index, row in enumerate(rows):
            code = worth_of(comparison, [xl_rowcol_to_cell(row, _TOTALS + payoff) for payoff in self._payoffs], wtp)
            cells[row, self._worth] = _figure(float(worth[index, 0]), code)
            code = f"IF({is_best(worths[index], top)},1{''.join(f'-{cell}' for cell in taken[:index])},0)"
            cells[row, self._worth + 1] = Cell(int(best(worth).argmax() == index), fitting(code, book.formulas.span))

    def _trace(
        self,
        arm: Arm,
        run: Run,
        title: str,
        entering: Sequence[str],
        start: Array,
        arrivals: Sequence[str],
        in_tree: Sequence[Cell] | None = None,
    ) -> list[Cell]:
        """Write a run's sheet, and give its totals. There is none if it cannot be run, and then nobody may enter."""
        book, base = self._book, self._base
        entered = "1" if run.joined else "+".join(f"ABS({code})" for code in arrivals)
        someone = start if start.any() or run.joined else np.ones_like(start)
        cycles = int(count_cycles(run, someone, base, Violations.of(base))[0]) if run.live else -1
        if cycles < 0:
            message = f"Nobody may enter this chain, which has no trace here. {AGAIN}"
            book.checks.add(title, message, failed(f"{entered}<>0"))
            return []
        totals = run_chain(run, start, base, Violations.of(base))[0][:, 0].tolist()
        parts = (arm.strategy if arm.strategy != "base" else "Trace", arm.subgroup, run.chain.name)
        page = Page(book.names.sheet(" ".join(filter(None, parts))))
        page.begin(
            ", ".join(filter(None, (title, run.chain.name))), "A row's transitions lead to the people of the next row."
        )
        with np.errstate(all="ignore"):
            trace = Trace(book, page, run, cycles, entering, start)
            payoffs = Payoffs(trace, totals)
            payoffs.add_measures(in_tree or (), " (this sheet alone)" * (in_tree is None))
            guards = Guards(trace, payoffs, f"Sheet {page.name}", f"({entered})")
        trace.columns.finish()
        guards.report()
        book.traces.append(page)
        return [
            _figure(total, trace.total_of(column)) for total, column in zip(totals, payoffs.discounted, strict=True)
        ]


def _figure(value: float, code: str) -> Cell:
    return Cell(value, code, digits=digits_of(float(value)))
