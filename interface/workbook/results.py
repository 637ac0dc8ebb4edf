"""The sheet of results: totals, the frontier, net benefit and the winner, for each subgroup and pooled."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from xlsxwriter.utility import xl_col_to_name

from sojourn.analysis.cea.groups import StrategyGroup, base_case_groups
from sojourn.analysis.cea.rows import StrategyResult
from sojourn.results.headings import heading
from sojourn.results.labels import gain_label
from sojourn.runtime.ir.constraints import TOLERANCE, Constraint
from sojourn.runtime.ir.program import Arm, Comparison
from sojourn.runtime.net_benefit import difference
from sojourn.workbook.book import Book
from sojourn.workbook.formulas import number
from sojourn.workbook.pages import VALID, Cell, digits_for, width_for

_NONE = "–"
_STATUS = {"frontier": "frontier", "dominated": "dominated", "extendedly_dominated": "ext. dominated"}
_FRONTIER = ("Status", "Against", "Added cost", "gain", "ICER")
_WORKING = ("Effect", "Cheaper ones", "Worse ones", "Dominated", "Steepest to here", "On frontier", "Previous")
Line = dict[str, tuple[float | str, str]]  # a value and its formula, by column


def worth_of(comparison: Comparison, totals: Sequence[str], wtp: str) -> str:
    effect = "-" * (comparison.sign < 0) + totals[comparison.effect]
    return effect if comparison.cost is None else f"{effect}*{wtp}-{totals[comparison.cost]}"


def is_best(worth: str, top: str) -> str:
    return f"{worth}>={top}-1E-12*ABS({top})"


class Results:
    """In a line's formulas, `[Column]` is its own cell, and `[Column:]` those of its whole group."""

    def __init__(self, book: Book, totals: Mapping[Arm, Sequence[str]]) -> None:
        self._book, self._page, self._comparison = book, book.results, book.program.comparison
        comparison, groups = self._comparison, base_case_groups(book.model, book.program.arms)
        self._payoffs = [f"payoff {index}" for index in range(len(book.program.payoffs))]
        priced = comparison is not None and comparison.cost is not None
        decides = any(group.can_decide for group in groups)
        shown = [*self._payoffs, *_FRONTIER * priced, *["Net benefit"] * (priced and decides), *["Best"] * decides]
        self._working = [*_WORKING * priced, *["Worth"] * (decides and not priced), *["Best so far"] * decides]
        self._columns = [*shown, "", *self._working]
        self._titles = {key: payoff.label for key, payoff in zip(self._payoffs, book.program.payoffs, strict=True)}
        self._titles |= {"gain": gain_label(book.program)} if priced else {}
        note = "Each ICER is against the next cheaper strategy on the frontier. The grey columns find that one."
        self._page.begin(heading(book.model), note if priced else "Totals are for the whole cohort.")
        # The headings run over empty columns, and would be cut with them.
        self._page.frozen, self._page.printed = (2, 1), 1 + len(shown) if priced else None
        self._weighted: list[tuple[str, int]] = []
        for group in groups:
            self._add(group, totals)
        if groups[-1].pooled:
            self._watch_weights()
        self._page.widths = self._widths()

    def _widths(self) -> list[int]:
        values: list[list[float | str]] = [[] for _ in range(1 + len(self._columns))]
        for (_, column), cell in self._page.cells.items():
            values[column].append(cell.value)
        longest = min(max(len(arm.label) for arm in self._book.program.arms), 34)
        fixed = {"Status": 14, "Against": max(longest, 10), "Best": 8, "": 3}
        others = (fixed.get(key) or width_for(own) for key, own in zip(self._columns, values[1:], strict=True))
        return [max(longest, 20), *others]

    def _watch_weights(self) -> None:
        """Weights that were shares of one population must stay so."""
        book = self._book
        total = sum(book.reader.evaluator.scalar(own.weight.term) for own in book.program.subgroups if own.weight)
        if abs(total - 1) <= TOLERANCE:
            cell = Cell(total, "+".join(f"'{self._page.name}'!{share}" for share, _ in self._weighted))
            message = "The subgroups' weights must sum to 1. Change the others too."
            book.checks.watch("Pooled", message, cell, f"ABS(@-1)>{number(TOLERANCE).code}")

    def _setting(self, group: StrategyGroup, label: str, constraint: Constraint) -> str:
        book = self._book
        book.checks.domain(group.label or "The model", constraint, book.formulas, book.reader)
        value, code = book.reader.evaluator.scalar(constraint.term), book.formulas.code(constraint.term, book.reader)
        row = self._page.add(label, Cell(value, code))
        return f"$B${row + 1}"

    def _add(self, group: StrategyGroup, totals: Mapping[Arm, Sequence[str]]) -> None:
        page, rows = self._page, group.rows()
        page.add()
        if group.label:
            page.add(group.label, *[""] * (len(self._columns) - len(self._working) - 1), look="band")
        weight = next((own.weight for own in group.program.subgroups if own.name == group.subgroup), None)
        share = self._setting(group, "Weight", weight) if weight and not group.pooled else ""
        price = group.arms[0].wtp if group.wtp is not None else None
        wtp = self._setting(group, "Willingness to pay", price) if price else ""
        titles = [
            Cell(self._titles.get(key, key), look="faint" if key in self._working else "heading")
            for key in self._columns
        ]
        page.heights[page.add("Strategy", *(cell if cell.value else None for cell in titles), look="header")] = 32
        first = page.rows + 1
        lines: list[Line] = [{} for _ in rows]
        for index, (line, row, arm) in enumerate(zip(lines, rows, group.arms, strict=True)):
            for payoff, (key, value) in enumerate(zip(self._payoffs, row.payoffs.values(), strict=True)):
                parts = [f"{own}*{xl_col_to_name(payoff + 1)}{start + index}" for own, start in self._weighted]
                line[key] = value, "+".join(parts) if group.pooled else totals[arm][payoff]
        self._weighted += [(share, first)] * bool(share)
        if self._comparison and self._comparison.cost is not None:
            _add_frontier(self._comparison, rows, lines)
        if self._comparison and group.can_decide:
            self._add_winner(self._comparison, group, rows, lines, wtp)
        self._write(rows, lines, first)
        if group.can_decide:
            code = self._located("[Best so far]", page.rows, first, page.rows)
            page.add("Best strategy", Cell(lines[-1]["Best so far"][0], code, "bold"), look="bold")

    def _add_winner(
        self, comparison: Comparison, group: StrategyGroup, rows: list[StrategyResult], lines: list[Line], wtp: str
    ) -> None:
        key, winners = "Worth" if comparison.cost is None else "Net benefit", []
        for index, (line, row, worth) in enumerate(zip(lines, rows, group.net_benefit()[:, 0].tolist(), strict=True)):
            line[key] = worth, worth_of(comparison, [f"[{payoff}]" for payoff in self._payoffs], wtp)
            line["Best"] = (
                "best" if row.best else _NONE,
                f'IF({is_best(f"[{key}]", f"MAX([{key}:])")},"best","{_NONE}")',
            )
            winners += [row.label] * bool(row.best)
            before = "[Best so far<]" if index else f'"{_NONE}"'
            joined = f'IF(COUNTIF([Best<:],"best")=0,"",{before}&" or ")&[Strategy]' if index else "[Strategy]"
            line["Best so far"] = " or ".join(winners) or _NONE, f'IF([Best]="best",{joined},{before})'

    def _located(self, code: str, row: int, first: int, last: int) -> str:
        for index, key in enumerate(["Strategy", *self._columns]):
            letter = xl_col_to_name(index)
            forms = {"": f"{letter}{row}", "<": f"{letter}{row - 1}", ":": f"{letter}${first}:{letter}${last}"}
            for mark, reference in (forms | {"<:": f"{letter}${first}:{letter}{row - 1}"}).items():
                code = code.replace(f"[{key}{mark}]", reference)
        return code

    def _write(self, rows: list[StrategyResult], lines: list[Line], first: int) -> None:
        digits = {key: digits_for(v for line in lines if not isinstance(v := line[key][0], str)) for key in lines[0]}
        for index, (row, line) in enumerate(zip(rows, lines, strict=True)):
            cells: list[Cell | None] = []
            for key in self._columns:
                value, code = line.get(key, ("", ""))
                code = f'IF({VALID}=1,{self._located(code, first + index, first, first + len(rows) - 1)},"invalid")'
                look = "faint" if key in self._working else "right"
                # A whole number may not stay one.
                own = (
                    "#,##0.00"
                    if digits.get(key) == "#,##0" and look == "right" and _small(lines, key)
                    else digits.get(key)
                )
                cells.append(Cell(value, code, look, own) if own else None)
            self._page.add(row.label, *cells)


def _small(lines: list[Line], key: str) -> bool:
    return all(isinstance(value := line[key][0], str) or abs(value) < 1e6 for line in lines)


def _add_frontier(comparison: Comparison, rows: list[StrategyResult], lines: list[Line]) -> None:
    """Strategies are compared by their ranks, in which totals that differ by rounding alone are tied.

    One that is not dominated is on the frontier, unless a slope up to it is steeper than a slope onwards.
    """
    cost, costs = f"[payoff {comparison.cost}]", f"[payoff {comparison.cost}:]"
    paid = [float(line[f"payoff {comparison.cost}"][0]) for line in lines]
    gains = [comparison.sign * float(line[f"payoff {comparison.effect}"][0]) for line in lines]
    worse = [sum(difference(other, own) < 0 for other in gains) for own in gains]
    strategies = [row.strategy for row in rows]
    below, above = "([Worse ones:]<[Worse ones])", "([Worse ones:]>[Worse ones])"
    no_worse = "([Cheaper ones:]<=[Cheaper ones])*([Worse ones:]>=[Worse ones])"
    dominated = f"IF(SUMPRODUCT({no_worse}*(([Cheaper ones:]<[Cheaper ones])+{above}))>0,1,0)"
    rising, gap = f"({cost}-{costs})", "([Effect]-[Effect:])"
    slopes = f"{below}*([Dominated:]=0)*{rising}/({gap}*{below}+(1-{below}))"
    counts = f"{above}*([Dominated:]=0)"
    onwards = f"SUMPRODUCT(MAX({counts}*{gap}/({rising}*{counts}+(1-{counts}))))"
    on = f"IF([Dominated]=1,0,IF([Steepest to here]*{onwards}>1+1E-9,0,[Worse ones]+1))"
    nearest = f"MAX(SUMPRODUCT(MAX({below}*[On frontier:])),0.5)"  # a half matches none
    previous = f"IF([On frontier]=0,0,IFERROR(MATCH({nearest},[On frontier:],0),0))"
    for index, (line, row) in enumerate(zip(lines, rows, strict=True)):
        lower = [i for i, other in enumerate(rows) if other.status != "dominated" and worse[i] < worse[index]]
        steepest = max([0, *((paid[index] - paid[i]) / (gains[index] - gains[i]) for i in lower)])
        step, before = row.increment, strategies.index(row.increment.against) if row.increment else -1

        def stepped(value: float | str | None, code: str) -> tuple[float | str, str]:
            return _NONE if value is None else value, f'IF([Previous]=0,"{_NONE}",{code})'

        line |= {
            "Effect": (gains[index], f"{'-' * (comparison.sign < 0)}[payoff {comparison.effect}]"),
            "Cheaper ones": (
                sum(difference(other, paid[index]) < 0 for other in paid),
                f"SUMPRODUCT(1*({rising}>1E-12*ABS({cost})))",
            ),
            "Worse ones": (worse[index], f"SUMPRODUCT(1*({gap}>1E-12*ABS([Effect])))"),
            "Dominated": (int(row.status == "dominated"), dominated),
            "Steepest to here": (steepest, f"SUMPRODUCT(MAX({slopes}))"),
            "On frontier": ((worse[index] + 1) * (row.status == "frontier"), on),
            "Previous": (before + 1, previous),
            "Status": (
                _STATUS[row.status or ""],
                'IF([Dominated]=1,"dominated",IF([On frontier]=0,"ext. dominated","frontier"))',
            ),
            "Against": stepped(rows[before].label if step else None, "INDEX([Strategy:],[Previous])"),
            "Added cost": stepped(step.cost if step else None, f"{cost}-INDEX({costs},[Previous])"),
            "gain": stepped(step.effect if step else None, "[Effect]-INDEX([Effect:],[Previous])"),
            "ICER": stepped(row.icer, "[Added cost]/[gain]"),
        }
