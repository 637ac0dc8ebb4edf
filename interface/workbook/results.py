"""The Results sheet: totals, the frontier, net benefit and the winner, for each subgroup and pooled."""

from collections.abc import Mapping, Sequence

from xlsxwriter.utility import xl_col_to_name

from sojourn.analysis.cea.groups import StrategyGroup, base_case_groups
from sojourn.analysis.cea.rows import StrategyResult
from sojourn.results.headings import heading
from sojourn.results.labels import gain_label
from sojourn.runtime.ir.constraints import TOLERANCE, Constraint
from sojourn.runtime.ir.program import Arm, Comparison
from sojourn.runtime.net_benefit import difference
from sojourn.workbook.formulas import number_formula
from sojourn.workbook.parts import WorkbookParts
from sojourn.workbook.worksheets import VALID, Cell, column_format, fit_width

_DASH = "–"
_STATUS = {"frontier": "frontier", "dominated": "dominated", "extendedly_dominated": "ext. dominated"}
_FRONTIER = ("Status", "Against", "Added cost", "gain", "ICER")
_WORKING = ("Effect", "Cheaper ones", "Worse ones", "Dominated", "Steepest to here", "On frontier", "Previous")
_RowCells = dict[str, tuple[float | str, str]]  # one strategy's row: by column, a value and its formula


def net_benefit_formula(comparison: Comparison, totals: Sequence[str], wtp: str) -> str:
    """The formula for net benefit, from those of the totals. With no cost to compare, it is the effect alone."""
    effect = f"-{totals[comparison.effect]}" if comparison.sign < 0 else totals[comparison.effect]
    return effect if comparison.cost is None else f"{effect}*{wtp}-{totals[comparison.cost]}"


def is_best_formula(net_benefit: str, top: str) -> str:
    """The condition that a net benefit ties with the highest, `top`, up to rounding."""
    return f"{net_benefit}>={top}-1E-12*ABS({top})"


class ResultsSheet:
    """Fills the Results sheet from the references to each arm's `totals`.

    Formulas name columns by placeholders: `[ICER]` is the cell in the same row, `[ICER<]` that in the row before,
    `[ICER:]` the cells of all the group's strategies, and `[ICER<:]` those of the earlier ones.
    """

    def __init__(self, book: WorkbookParts, totals: Mapping[Arm, Sequence[str]]) -> None:
        self._book, self._sheet, self._comparison = book, book.results, book.program.comparison
        groups = base_case_groups(book.model, book.program.arms)
        self._payoffs = [f"payoff {index}" for index in range(len(book.program.payoffs))]
        compares_costs = book.program.compares_costs
        decides = any(group.can_decide for group in groups)
        shown = list(self._payoffs)
        self._working: list[str] = []
        if compares_costs:
            shown += _FRONTIER
            self._working += _WORKING
        if decides:
            shown += ["Net benefit", "Best"] if compares_costs else ["Best"]
            self._working += ["Best so far"] if compares_costs else ["Worth", "Best so far"]
        self._accounts = [f"payoff {index}" for index in range(len(book.program.accounts))]
        shown += self._accounts[len(self._payoffs) :]  # the parts, which would crowd the comparison off the screen
        factors = {f"factor {name}": name for arm in book.program.arms for name in arm.factors}
        shown += factors
        self._columns = [*shown, "", *self._working]
        self._titles = {key: each.label for key, each in zip(self._accounts, book.program.accounts, strict=True)}
        self._titles |= factors
        if compares_costs:
            self._titles["gain"] = gain_label(book.program)
        note = "Each ICER is against the next cheaper strategy on the frontier. The grey columns find that one."
        self._sheet.begin(heading(book.model), note if compares_costs else "Totals are for the whole cohort.")
        self._sheet.printed = 1 + len(shown) if compares_costs else None
        self._weighted: list[tuple[str, int]] = []  # for each subgroup, its weight's cell and its first row
        for group in groups:
            self._add_group(group, totals)
        if groups[-1].pooled:
            self._check_weights()
        self._sheet.widths = self._widths()

    def _widths(self) -> list[int]:
        values: list[list[float | str]] = [[] for _ in range(1 + len(self._columns))]
        for (_, column), cell in self._sheet.cells.items():
            values[column].append(cell.value)
        longest = min(max(len(arm.label) for arm in self._book.program.arms), 34)
        fixed = {"Status": 14, "Against": max(longest, 10), "Best": 8, "": 3}
        others = (fixed.get(key) or fit_width(cells) for key, cells in zip(self._columns, values[1:], strict=True))
        return [max(longest, 20), *others]

    def _check_weights(self) -> None:
        """If the subgroups' weights sum to 1, check that they still do."""
        book = self._book
        weights = [subgroup.weight for subgroup in book.program.subgroups if subgroup.weight]
        total = sum(book.context.evaluator.scalar(weight.term) for weight in weights)
        if abs(total - 1) <= TOLERANCE:
            cell = Cell(total, "+".join(f"'{self._sheet.name}'!{share}" for share, _ in self._weighted))
            message = "The subgroups' weights must sum to 1. Change the others too."
            book.checks.add_value("Pooled", message, cell, f"ABS(@-1)>{number_formula(TOLERANCE).code}")

    def _add_setting(self, group: StrategyGroup, label: str, constraint: Constraint) -> str:
        """Add a row for a subgroup's weight or the WTP, and return the reference to its value."""
        self._book.add_check(group.label or "The model", constraint)
        row = self._sheet.add(label, self._book.cell(constraint.term))
        return f"$B${row + 1}"

    def _add_group(self, group: StrategyGroup, totals: Mapping[Arm, Sequence[str]]) -> None:
        sheet, rows = self._sheet, group.rows()
        sheet.add()
        if group.label:
            sheet.add(group.label, *[""] * (len(self._columns) - len(self._working) - 1), style="band")
        weight = None if group.pooled else group.program.subgroups_by_name[group.subgroup].weight
        share = self._add_setting(group, "Weight", weight) if weight else ""
        wtp_setting = group.arms[0].wtp if group.wtp is not None else None
        wtp = self._add_setting(group, "Willingness to pay", wtp_setting) if wtp_setting else ""
        sheet.heights[sheet.add("Strategy", *map(self._title_cell, self._columns), style="header")] = 32
        first = sheet.row_count + 1
        table: list[_RowCells] = [{} for _ in rows]
        for index, (cells, arm) in enumerate(zip(table, group.arms, strict=True)):
            for account, (key, value) in enumerate(zip(self._accounts, group.totals_of(index), strict=True)):
                column = xl_col_to_name(self._columns.index(key) + 1)
                parts = [f"{cell}*{column}{start + index}" for cell, start in self._weighted]
                cells[key] = value, "+".join(parts) if group.pooled else totals[arm][account]
        if share:
            self._weighted.append((share, first))
        if self._comparison and self._comparison.cost is not None:
            _add_frontier(self._comparison, rows, table)
        if self._comparison and group.can_decide:
            self._add_winner(self._comparison, group, table, wtp)
        self._write(rows, table, first)
        if group.can_decide:
            code = self._resolve("[Best so far]", sheet.row_count, first, sheet.row_count)
            sheet.add("Best strategy", Cell(table[-1]["Best so far"][0], code, "bold"), style="bold")

    def _title_cell(self, key: str) -> Cell | None:
        title = self._titles.get(key, key)
        return Cell(title, style="faint" if key in self._working else "heading") if title else None

    def _add_winner(self, comparison: Comparison, group: StrategyGroup, table: list[_RowCells], wtp: str) -> None:
        key = "Worth" if comparison.cost is None else "Net benefit"
        formula = net_benefit_formula(comparison, [f"[{payoff}]" for payoff in self._payoffs], wtp)
        net_benefits, winners = group.net_benefit()[:, 0].tolist(), []
        best_or_dash = f'IF({is_best_formula(f"[{key}]", f"MAX([{key}:])")},"best","{_DASH}")'
        for index, (cells, row) in enumerate(zip(table, group.rows(), strict=True)):
            cells[key] = net_benefits[index], formula
            cells["Best"] = "best" if row.best else _DASH, best_or_dash
            if row.best:
                winners.append(row.label)
            before = "[Best so far<]" if index else f'"{_DASH}"'
            joined = f'IF(COUNTIF([Best<:],"best")=0,"",{before}&" or ")&[Strategy]' if index else "[Strategy]"
            cells["Best so far"] = " or ".join(winners) or _DASH, f'IF([Best]="best",{joined},{before})'

    def _resolve(self, code: str, row: int, first: int, last: int) -> str:
        for index, key in enumerate(["Strategy", *self._columns]):
            letter = xl_col_to_name(index)
            forms = {"": f"{letter}{row}", "<": f"{letter}{row - 1}", ":": f"{letter}${first}:{letter}${last}"}
            for mark, reference in (forms | {"<:": f"{letter}${first}:{letter}{row - 1}"}).items():
                code = code.replace(f"[{key}{mark}]", reference)
        return code

    def _write(self, rows: list[StrategyResult], table: list[_RowCells], first: int) -> None:
        formats = {key: self._number_format(key, table) for key in table[0]}
        for index, (row, cells) in enumerate(zip(rows, table, strict=True)):
            written = {f"factor {name}": Cell(value, style="right") for name, value in row.membership.factors.items()}
            for key, (value, code) in cells.items():
                code = f'IF({VALID}=1,{self._resolve(code, first + index, first, first + len(rows) - 1)},"invalid")'
                written[key] = Cell(value, code, "faint" if key in self._working else "right", formats[key])
            self._sheet.add(row.label, *map(written.get, self._columns))

    def _number_format(self, key: str, table: list[_RowCells]) -> str:
        numbers = [value for value, _ in (cells[key] for cells in table) if not isinstance(value, str)]
        number_format = column_format(numbers)
        if number_format == "#,##0" and key not in self._working and all(abs(number) < 1e6 for number in numbers):
            return "#,##0.00"  # a whole number may not stay one
        return number_format


def _add_frontier(comparison: Comparison, rows: list[StrategyResult], table: list[_RowCells]) -> None:
    """Add the columns that find the efficiency frontier and its ICERs.

    Strategies are compared by their ranks, in which totals that differ by rounding alone are tied. One that is not
    dominated is on the frontier, unless a slope up to it is steeper than a slope onwards.
    """
    cost, costs = f"[payoff {comparison.cost}]", f"[payoff {comparison.cost}:]"
    totals = [float(cells[f"payoff {comparison.cost}"][0]) for cells in table]
    gains = [comparison.sign * float(cells[f"payoff {comparison.effect}"][0]) for cells in table]
    cheaper = [sum(difference(other, total) < 0 for other in totals) for total in totals]
    worse = [sum(difference(other, gain) < 0 for other in gains) for gain in gains]
    strategies = [row.strategy for row in rows]
    below, above = "([Worse ones:]<[Worse ones])", "([Worse ones:]>[Worse ones])"
    no_worse = "([Cheaper ones:]<=[Cheaper ones])*([Worse ones:]>=[Worse ones])"
    dominated = f"IF(SUMPRODUCT({no_worse}*(([Cheaper ones:]<[Cheaper ones])+{above}))>0,1,0)"
    rising, gap = f"({cost}-{costs})", "([Effect]-[Effect:])"
    slopes = f"{below}*([Dominated:]=0)*{rising}/({gap}*{below}+(1-{below}))"
    counts = f"{above}*([Dominated:]=0)"
    onwards = f"SUMPRODUCT(MAX({counts}*{gap}/({rising}*{counts}+(1-{counts}))))"
    on_frontier = f"IF([Dominated]=1,0,IF([Steepest to here]*{onwards}>1+1E-9,0,[Worse ones]+1))"
    nearest = f"MAX(SUMPRODUCT(MAX({below}*[On frontier:])),0.5)"  # a half matches none
    previous = f"IF([On frontier]=0,0,IFERROR(MATCH({nearest},[On frontier:],0),0))"
    status = 'IF([Dominated]=1,"dominated",IF([On frontier]=0,"ext. dominated","frontier"))'
    minus = "-" if comparison.sign < 0 else ""
    for index, (cells, row) in enumerate(zip(table, rows, strict=True)):
        lower = [i for i, other in enumerate(rows) if other.status != "dominated" and worse[i] < worse[index]]
        steepest = max([0, *((totals[index] - totals[i]) / (gains[index] - gains[i]) for i in lower)])
        increment, before = row.increment, strategies.index(row.increment.against) if row.increment else -1
        cells |= {
            "Effect": (gains[index], f"{minus}[payoff {comparison.effect}]"),
            "Cheaper ones": (cheaper[index], f"SUMPRODUCT(1*({rising}>1E-12*ABS({cost})))"),
            "Worse ones": (worse[index], f"SUMPRODUCT(1*({gap}>1E-12*ABS([Effect])))"),
            "Dominated": (int(row.status == "dominated"), dominated),
            "Steepest to here": (steepest, f"SUMPRODUCT(MAX({slopes}))"),
            "On frontier": (worse[index] + 1 if row.status == "frontier" else 0, on_frontier),
            "Previous": (before + 1, previous),
            "Status": (_STATUS[row.status or ""], status),
            "Against": _if_has_previous(rows[before].label if increment else None, "INDEX([Strategy:],[Previous])"),
            "Added cost": _if_has_previous(increment.cost if increment else None, f"{cost}-INDEX({costs},[Previous])"),
            "gain": _if_has_previous(increment.effect if increment else None, "[Effect]-INDEX([Effect:],[Previous])"),
            "ICER": _if_has_previous(row.icer, "[Added cost]/[gain]"),
        }


def _if_has_previous(value: float | str | None, code: str) -> tuple[float | str, str]:
    return _DASH if value is None else value, f'IF([Previous]=0,"{_DASH}",{code})'
