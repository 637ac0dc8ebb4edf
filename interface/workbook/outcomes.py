"""The Outcomes sheet: each strategy's outcomes, as formulas of its totals."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence

from sojourn.analysis.cea.groups import StrategyGroup, base_case_groups
from sojourn.analysis.cea.quantities import find_quantity
from sojourn.analysis.formatting import join_parts
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.outcomes import find_results
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import POPULATION, ResultTerm, Term
from sojourn.workbook.formulas import PRODUCT, CellFormula, FormulaContext, FormulaWriter, check_formula_size
from sojourn.workbook.parts import WorkbookParts
from sojourn.workbook.worksheets import VALID, Cell, Worksheet, column_format, fit_width

_DASH = "–"
_NOTE = f"These are worked out from the totals. One that is no finite number reads {_DASH}."


def build_outcomes_sheet(book: WorkbookParts, model: CheckedModel, totals: Mapping[Arm, Sequence[str]]) -> Worksheet:
    """The sheet, from the references to each arm's `totals`. `model` is as it was checked, without the book's names."""
    program, sheet = book.program, Worksheet(book.names.sheet("Outcomes"))
    sheet.begin("Outcomes", _NOTE)
    headings = (Cell(outcome.label, style="heading") for outcome in program.outcomes)
    sheet.heights[sheet.add("Strategy", *headings, style="header")] = 48
    by_name = {(arm.subgroup, arm.strategy): references for arm, references in totals.items()}
    for group in base_case_groups(model, model.program.arms):
        if group.label:
            sheet.add(group.label, *[""] * len(program.outcomes), style="band")
        rows = _GroupRows(book, sheet, group, by_name)
        formats = [
            column_format([x for x in column if not math.isnan(x)]) for column in group.outcomes[:, :, 0].T.tolist()
        ]
        for index, arm in enumerate(group.arms):
            cells = []
            for number, value in enumerate(group.outcomes[index, :, 0].tolist()):
                code = f'IF({VALID}=1,{rows.formula(index, number)},"invalid")'
                number_format = "#,##0.00" if formats[number] == "#,##0" else formats[number]  # it may not stay whole
                cells.append(Cell(_DASH if math.isnan(value) else value, code, "right", number_format))
            sheet.add(arm.label, *cells)
    widths = [max(min(max(len(arm.label) for arm in program.arms), 34), 20)]
    for column in range(1, len(program.outcomes) + 1):
        values = [cell.value for (_, place), cell in sheet.cells.items() if place == column and cell.formula]
        widths.append(max(fit_width(values), 18))
    sheet.widths = widths
    return sheet


class _GroupRows:
    """Writes the formulas of one group's rows, which are the sheet's next."""

    def __init__(
        self,
        book: WorkbookParts,
        sheet: Worksheet,
        group: StrategyGroup,
        totals: Mapping[tuple[str | None, str], Sequence[str]],
    ) -> None:
        self.book, self.group = book, group
        self._sheet, self._first_row, self._totals = sheet, sheet.row_count, totals
        self._index = {arm.strategy: index for index, arm in enumerate(group.arms)}
        self._accounts = {account.name: number for number, account in enumerate(book.program.accounts)}
        self._columns = {outcome.name: 1 + number for number, outcome in enumerate(book.program.outcomes)}

    def formula(self, index: int, number: int) -> str:
        """The formula of one strategy's outcome."""
        book, group, arm = self.book, self.group, self.group.arms[index]
        if group.program.outcomes[number].formula(group.subgroup, arm.strategy) is None:
            return f'"{_DASH}"'
        outcome = book.program.outcomes[number]
        subgroups = list(outcome.terms) if group.pooled else [group.subgroup]
        # Subgroups that agree on a let may each have a cell for it, and have a pooled outcome while those agree.
        terms = list(dict.fromkeys(outcome.terms[subgroup][arm.strategy] for subgroup in subgroups))
        given: dict[Term, Array] = {
            read: find_quantity(group, read.name).values[self._row(read, index)] for read in find_results(terms)
        }
        context = FormulaContext(book.context.evaluator.with_population_values(given))
        book.values.where = join_parts(", ", arm.label, group.label)
        writer = FormulaWriter(book.values, _RowStore(self, index))
        writer.span = book.model.declarations.outcomes[outcome.name].span
        code = writer.code(terms[0], context)
        if pairs := dict.fromkeys(pair for other in terms[1:] for pair in _differing_parts(terms[0], other)):
            agree = ",".join(f"{writer.code(a, context)}={writer.code(b, context)}" for a, b in pairs)
            code = f"IF(AND({agree}),{code},NA())"
        return check_formula_size(f'IFERROR({code},"{_DASH}")', writer.span)

    def reference(self, term: ResultTerm, index: int) -> str:
        """The formula of a total or an outcome, as the strategy of this index reads it."""
        row = self._row(term, index)
        if term.name in self._columns:
            # Adding 0 makes a dash an error. As text, it would pass through a comparison or a `MIN`.
            return f"({self._sheet.ref(self._first_row + row, self._columns[term.name])}+0)"
        account, strategy = self._accounts[term.name], self.group.arms[row].strategy
        if not self.group.pooled:
            return f"({self._totals[self.group.subgroup, strategy][account]})"
        book, products = self.book, []
        for subgroup in book.program.subgroups:
            assert subgroup.weight is not None
            weight = book.writer.write(subgroup.weight.term, book.context).operand(PRODUCT)
            products.append(f"{weight}*({self._totals[subgroup.name, strategy][account]})")
        return f"({'+'.join(products)})"

    def _row(self, term: ResultTerm, index: int) -> int:
        return index if term.strategy is None else self._index[term.strategy]


def _differing_parts(first: Term, second: Term) -> Iterator[tuple[Term, Term]]:
    """Where two subgroups' terms for one formula differ, such as the cells of a let that each defines."""
    waiting, seen = [(first, second)], set()
    while waiting:
        a, b = pair = waiting.pop()
        if a is b or pair in seen:
            continue
        seen.add(pair)
        if a.flags & POPULATION and a.args and (type(a), a.op, len(a.args)) == (type(b), b.op, len(b.args)):
            waiting += zip(a.args, b.args, strict=True)
        else:
            yield pair


class _RowStore:
    """The `FormulaStore` for what reads one strategy's totals. Its named and long parts go on the Derived sheet."""

    def __init__(self, rows: _GroupRows, index: int) -> None:
        self.cache: dict[Hashable, CellFormula] = {}
        self._rows, self._index = rows, index

    def store(self, section: str, label: str, code: str, values: Array) -> str:
        group = self._rows.group
        owner = join_parts(", ", group.arms[self._index].strategy, group.name)
        return self._rows.book.values.store(section, f"{label} [{owner}]", code, values)

    def template(self, term: Term) -> str:
        assert isinstance(term, ResultTerm), "an outcome reads neither the clock nor a count"
        return self._rows.reference(term, self._index)
