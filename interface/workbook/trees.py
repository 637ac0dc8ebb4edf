"""The Trees sheet: the people who pass each node of an arm and their totals, with a trace for each chain entered."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
from xlsxwriter.utility import xl_rowcol_to_cell

from sojourn.analysis.formatting import join_parts
from sojourn.analysis.selection import arm_title
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.api import ArmTree, cohort_cycles, cohort_totals
from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import PERSON
from sojourn.runtime.ir.trees import find_decisions
from sojourn.runtime.net_benefit import find_best, net_benefit
from sojourn.workbook.checks import EXPORT_AGAIN, failure_flag
from sojourn.workbook.columns import TOTALS_ROW
from sojourn.workbook.formulas import PRODUCT, check_formula_size
from sojourn.workbook.parts import WorkbookParts
from sojourn.workbook.payoffs import PayoffColumns
from sojourn.workbook.results import is_best_formula, net_benefit_formula
from sojourn.workbook.trace import TraceSheet
from sojourn.workbook.trace_checks import TraceChecks
from sojourn.workbook.worksheets import HEADER_ROW, Cell, Worksheet, value_format

_PROBABILITY, _PEOPLE, _TOTALS = 1, 2, 3  # columns
_MAX_ARGUMENTS = 250  # a spreadsheet's function takes at most 255


class TreesSheet:
    """Fills the Trees sheet arm by arm, and adds a trace's sheet wherever people enter a chain."""

    def __init__(self, book: WorkbookParts) -> None:
        self._book, self._sheet, self._payoffs = book, book.trees, range(len(book.program.accounts))
        self._base = book.program.inputs.base
        self._per_person_column = _TOTALS + len(self._payoffs)
        self._net_benefit_column = self._per_person_column + len(self._payoffs)
        self._taken_column = self._net_benefit_column + 1
        labels = [payoff.label for payoff in book.program.accounts]
        header = ["Probability", "People", *(f"{label}, from here on" for label in labels)]
        header += [f"{label}, per person here" for label in labels]
        if any(find_decisions(arm.tree) for arm in book.program.arms):
            header += ["Worth of the option", "Taken"]
        note = "A node has the totals of those who pass it. Without options, a chain's totals have a row of their own."
        self._sheet.begin("Trees", note)
        self._sheet.add(Cell("Node", style="header"), *header, style="heading")
        self._sheet.widths = (46, 11, 14, *[16] * len(labels), *[13] * len(labels), 16, 8)
        self._sheet.heights[HEADER_ROW] = 48

    def add(self, arm: Arm) -> list[str]:
        """Write an arm, and return the references to its totals."""
        book, options = self._book, find_decisions(arm.tree)
        title = book.values.where = arm_title(book.model, arm) or "The model"
        book.add_check(title, arm.cohort)
        if not options or not any(run.reads_population for run in arm.runs):
            root = self._add_tree(arm, title, None if options else {})
        else:  # an option affects those who do not take it, so each whole policy has a tree
            policies = (dict(zip(options, policy, strict=True)) for policy in product(*options.values()))
            roots = [self._add_tree(arm, f"{title}, policy {n}", policy) for n, policy in enumerate(policies, 1)]
            self._sheet.add()
            root = self._sheet.add(f"{title}, with the best policy", style="bold")
            self._write_choice(arm, roots)
            self._write_totals(root, roots, chosen=True)
        return [self._sheet.ref(root, _TOTALS + payoff) for payoff in self._payoffs]

    def _add_tree(self, arm: Arm, title: str, policy: Mapping[int, int] | None) -> int:
        """Write an arm's tree, and return its root's row. `policy` gives the option to take at each decision.

        Without a policy, the tree is rolled back from traces of one person, so that the choice of options stays live.
        """
        book, sheet, options = self._book, self._sheet, find_decisions(arm.tree)
        choices = {decision: np.array([option]) for decision, option in (policy or {}).items()}
        tree = ArmTree(book.program, arm, self._base, choices)
        reach = tree.reach(every_option=policy is None)
        sheet.add()
        root = sheet.row_count
        self._add_nodes(arm, title, policy, reach)
        below: dict[int, list[int]] = {index: [] for index in reach}  # the rows of each step's children
        entering = [[""] * len(run.entry_points) for run in arm.runs]  # the formula for the people at each entry point
        for index, step in enumerate(arm.tree):
            if index:
                below[step.parent].append(root + index)
            if step.run is not None and step.entry_point is not None:
                before, here = entering[step.run][step.entry_point], sheet.ref(root + index, _PEOPLE)
                entering[step.run][step.entry_point] = f"{before}+{here}" if before else here

        # A trace has the arm's own measures only if it holds all the arm's people.
        in_tree = None
        if policy is not None and sum(bool(run.reachable) for run in arm.runs) == 1:
            in_tree = [self._paid_in(range(root, sheet.row_count), payoff) for payoff in self._payoffs]
        per_person_totals: dict[tuple[int | None, int | None], list[Cell]] = {}
        for number, start in tree.arrivals(every_option=policy is None).items():
            run, entry_points = arm.runs[number], entering[number]
            if policy is not None and run.has_inflow and not tree.admits_newcomers(number).any():
                continue
            if policy is None:
                for entry_point, code in enumerate(entry_points):
                    one = ["1" if other == entry_point else "" for other in range(len(entry_points))]
                    state = run.chain.states[run.entry_points[entry_point].state].name
                    who = f"{title}, one person from {state}"
                    person = np.eye(len(entry_points))[:, [entry_point]]
                    per_person_totals[number, entry_point] = self._add_trace(arm, run, who, one, person, [code])
            elif totals := self._add_trace(arm, run, title, entry_points, start, entry_points, in_tree):
                below[0].append(sheet.add(f"    in the chain: see {book.traces[-1].name}", None, None, *totals))
        for index in reversed(range(len(arm.tree))):
            step, chosen = arm.tree[index], policy is None and index in options
            if chosen:
                self._write_choice(arm, below[index])
            per_person = per_person_totals.get((step.run, step.entry_point), ())
            self._write_totals(root + index, below[index], per_person, chosen=chosen)
        return root

    def _add_nodes(self, arm: Arm, title: str, policy: Mapping[int, int] | None, reach: Mapping[int, Array]) -> None:
        """Add a row for each step of the tree, with its probability, people, payoffs per person and checks."""
        book, sheet = self._book, self._sheet
        root, depths = sheet.row_count, [0]
        for index, step in enumerate(arm.tree):
            row, people = root + index, float(reach[index][0])
            if index:
                depths.append(depths[step.parent] + 1)
                book.writer.span = book.branch_span(step)
                is_open = policy is None or policy.get(step.parent) == index
                share = book.cell(step.probability) if step.probability else Cell(float(is_open))
                path = book.path(arm.tree, index)
                name = path[-1] if len(path) > len(book.path(arm.tree, step.parent)) else "start"
                code = f"{xl_rowcol_to_cell(root + step.parent, _PEOPLE)}*{xl_rowcol_to_cell(row, _PROBABILITY)}"
                label = "    " * min(depths[-1], 20) + (name if step.probability else f"option {name}")
                sheet.add(label, share._replace(number_format="0.000000"), _number_cell(people, code))
            else:
                code = book.writer.code(arm.cohort.term, book.context)
                sheet.add(title, None, _number_cell(people, code), style="bold")
            for payoff in {payoff for payoff, _ in step.payments}:
                amounts = [amount for paid_to, amount in step.payments if paid_to == payoff]
                code = "+".join(book.writer.code(amount, book.context) for amount in amounts)
                value = sum(map(self._base.scalar, amounts))
                sheet.cells[row, self._per_person_column + payoff] = _number_cell(value, code)
            for constraint in (*step.constraints, *step.updates):
                if not constraint.term.flags & PERSON:
                    book.add_check(title, constraint, sheet.ref(row, _PEOPLE))

    def _paid_in(self, rows: range, payoff: int) -> Cell:
        """The total of a payoff that is paid at these rows' nodes, and not in a chain."""
        cells, amount = self._sheet.cells, self._per_person_column + payoff
        paying = [row for row in rows if (row, amount) in cells]
        value = sum(float(cells[row, _PEOPLE].value) * float(cells[row, amount].value) for row in paying)
        people, amounts = (self._sheet.ref(rows[0], column, rows[-1]) for column in (_PEOPLE, amount))
        return Cell(value, f"SUMPRODUCT({people},{amounts})")

    def _write_totals(self, row: int, below: Sequence[int], per_person: Sequence[Cell] = (), *, chosen: bool) -> None:
        """Write a node's totals: what is paid there, in the chain that `per_person` totals, and at the nodes below."""
        cells = self._sheet.cells

        def read(row: int, column: int) -> tuple[str, float]:
            return xl_rowcol_to_cell(row, column), float(cells[row, column].value)

        for payoff in self._payoffs:
            paid = []
            if (row, self._per_person_column + payoff) in cells:
                paid.append(read(row, self._per_person_column + payoff))
            if per_person:
                paid.append((per_person[payoff].formula, float(per_person[payoff].value)))
            products = [[read(row, _PEOPLE), amount] for amount in paid]
            for other in below:
                products.append([read(other, _TOTALS + payoff), *([read(other, self._taken_column)] if chosen else [])])
            code = "+".join("*".join(code for code, _ in factors) for factors in products) or "0"
            value = sum(float(np.prod([value for _, value in factors])) for factors in products)
            cells[row, _TOTALS + payoff] = _number_cell(value, check_formula_size(code, self._book.writer.span))

    def _write_choice(self, arm: Arm, rows: Sequence[int]) -> None:
        """Write each option's net benefit, and whether it is taken. Of those that tie, the first is."""
        book, cells, comparison = self._book, self._sheet.cells, self._book.program.comparison
        assert comparison is not None
        totals = np.array([[[cells[row, _TOTALS + payoff].value] for payoff in self._payoffs] for row in rows])
        benefits = net_benefit(comparison, totals, self._base.scalar(arm.wtp.term) if arm.wtp else 0.0)
        wtp = book.writer.write(arm.wtp.term, book.context).operand(PRODUCT) if arm.wtp else ""
        scores = [xl_rowcol_to_cell(row, self._net_benefit_column) for row in rows]
        taken = [xl_rowcol_to_cell(row, self._taken_column) for row in rows]
        # The cells of other decisions lie between these, so no range can stand for them.
        maxima = [f"MAX({','.join(scores[i : i + _MAX_ARGUMENTS])})" for i in range(0, len(rows), _MAX_ARGUMENTS)]
        top = maxima[0] if len(maxima) == 1 else f"MAX({','.join(maxima)})"
        for index, row in enumerate(rows):
            total_cells = [xl_rowcol_to_cell(row, _TOTALS + payoff) for payoff in self._payoffs]
            code = net_benefit_formula(comparison, total_cells, wtp)
            cells[row, self._net_benefit_column] = _number_cell(float(benefits[index, 0]), code)
            less_earlier = "".join(f"-{cell}" for cell in taken[:index])
            code = f"IF({is_best_formula(scores[index], top)},1{less_earlier},0)"
            is_taken = find_best(benefits).argmax() == index
            cells[row, self._taken_column] = Cell(int(is_taken), check_formula_size(code, book.writer.span))

    def _add_trace(
        self,
        arm: Arm,
        run: ChainRun,
        title: str,
        entering: Sequence[str],
        start: Array,
        arrivals: Sequence[str],
        in_tree: Sequence[Cell] | None = None,
    ) -> list[Cell]:
        """Write a run's sheet, and return its totals. If it cannot be run, add a check that nobody enters instead."""
        book, base = self._book, self._base
        entered = "1" if run.has_inflow else "+".join(f"ABS({code})" for code in arrivals)
        someone = start if start.any() or run.has_inflow else np.ones_like(start)
        cycles = cohort_cycles(run, someone, base) if run.reachable else -1
        if cycles < 0:
            message = f"Nobody may enter this chain, which has no trace here. {EXPORT_AGAIN}"
            book.checks.add(title, message, failure_flag(f"{entered}<>0"))
            return []
        totals = cohort_totals(run, start, base).tolist()
        parts = (arm.strategy if arm.strategy != "base" else "Trace", arm.subgroup, run.chain.name)
        sheet = Worksheet(book.names.sheet(join_parts(" ", *parts)))
        heading = f"{title}, {run.chain.name}" if run.chain.name else title
        sheet.begin(heading, "A row's transitions lead to the people of the next row.")
        with np.errstate(all="ignore"):
            trace = TraceSheet(book, sheet, run, cycles, entering, start)
            payoffs = PayoffColumns(trace, totals)
            payoffs.add_measures(in_tree or (), " (this sheet alone)" if in_tree is None else "")
            checks = TraceChecks(trace, payoffs, f"Sheet {sheet.name}", f"({entered})")
        trace.columns.finish()
        checks.report()
        book.traces.append(sheet)
        book.trace_cells += sheet.cell_count
        places = [trace.columns.places[column.number] for column in payoffs.discounted]
        return [_number_cell(total, sheet.ref(TOTALS_ROW, place)) for total, place in zip(totals, places, strict=True)]


def _number_cell(value: float, code: str) -> Cell:
    return Cell(value, code, number_format=value_format(float(value)))
