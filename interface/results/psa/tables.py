"""A PSA's summaries as tables and sheets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sojourn.analysis.cea.groups import money_unit
from sojourn.analysis.formatting import ColumnFormat, percent, plain
from sojourn.analysis.psa.evppi import Information
from sojourn.analysis.psa.uncertainty import Curves, Uncertainty
from sojourn.render.sheets import Sheet, Value
from sojourn.render.text import Block, Table
from sojourn.results.standings import Line, Standings
from sojourn.runtime.methods.decisions import quadrants

Lines = Sequence[tuple[Line, Uncertainty]]
_MOST_RANKED = 15


def payoff_tables(standings: Standings, lines: Lines) -> list[Block]:
    tables: list[Block] = []
    for number, payoff in enumerate(standings.program.payoffs):
        estimates = [each.estimates[line.index][number] for line, each in lines]
        write = ColumnFormat((value for e in estimates for value in (e.mean, e.low, e.high)), 5)
        error = ColumnFormat((e.error for e in estimates), 3)
        cells = [[write(e.mean), error(e.error), write(e.low), write(e.high)] for e in estimates]
        tables.append(standings.table(payoff.label, ["Mean", "MC error", "2.5%", "97.5%"], cells))
    return tables


def quadrant_table(standings: Standings, lines: Lines) -> list[Block]:
    if standings.against is None or not standings.priced:
        return []
    against = lines[0][1].group.index(standings.against)
    shares = [
        None if line.index == against else quadrants(*each.increments(line.index, against)) for line, each in lines
    ]
    cells = [[percent(share) for share in list(own.values())[:4]] if own else None for own in shares]
    header = ["Dearer, better", "Dominant", "Cheaper, worse", "Dominated"]
    return [standings.table("The share of draws in each quadrant", header, cells)]


def decision_tables(
    standings: Standings, lines: Lines, groups: Sequence[Uncertainty], information: Sequence[Information]
) -> list[Block]:
    deciding = [(each, each.verdict) for each in groups if each.verdict and len(each.group.arms) > 1]
    if not deciding:
        return []
    write = ColumnFormat((loss for _, verdict in deciding for loss in verdict.loss.tolist()), 5)
    cells = [
        [percent(each.verdict.p_best[line.index]), write(each.verdict.loss[line.index])] if each.verdict else None
        for line, each in lines
    ]
    unit = money_unit(standings.program)
    blocks: list[Block] = [
        standings.table(f"The decision {standings.criterion()}", ["Best in", "Expected loss"], cells)
    ]
    write, error = (
        ColumnFormat((verdict.evpi for _, verdict in deciding), 4),
        ColumnFormat((e.evpi_error for e, _ in deciding), 2),
    )
    rows = [
        [each.group.label or "All", names, write(verdict.evpi), error(each.evpi_error)]
        for (each, verdict), (_, names) in zip(deciding, standings.winners(), strict=True)
    ]
    title = f"The best on average, and the value of perfect information ({unit})"
    blocks.append(Table(title, ["Subgroup", "Strategy", "EVPI", "MC error"], rows, labels=2))
    if information:
        ranked: list[Sequence[str] | str] = []
        for each, verdict in deciding:
            own = [found for found in information if found.group is each.group]
            ranked += [each.group.label] * bool(each.group.label)
            for number, found in enumerate(own):
                if number < _MOST_RANKED or len(found.params) > 1:
                    share = percent(found.value / verdict.evpi) if verdict.evpi else "–"
                    ranked.append([", ".join(found.params), write(found.value), share])
        blocks.append(Table(f"The value of knowing params ({unit})", ["Params", "EVPPI", "Of EVPI"], ranked))
        blocks.append("`--json` and `-o F.xlsx` rank the rest." * (len(information) > _MOST_RANKED * len(deciding)))
    return blocks


def summary_sheet(lines: Sequence[tuple[Line, dict[str, Any]]]) -> Sheet:
    """From each line's JSON row."""
    columns = [(name, key) for name in lines[0][0].row.payoffs for key in ("mean", "sd", "error", "low", "high")]
    keys = ["status", "icer", "net_benefit", "best", "p_best", "expected_loss"]
    rows = [
        [
            line.group.cell,
            row["strategy"],
            row["label"],
            *(row[key][name] for name, key in columns),
            *map(row.get, keys),
        ]
        for line, row in lines
    ]
    return Sheet("Summary", ["subgroup", "strategy", "label", *(f"{name}_{key}" for name, key in columns), *keys], rows)


def decision_sheets(
    groups: Sequence[Uncertainty], curves: Sequence[tuple[Uncertainty, Curves]], information: Sequence[Information]
) -> list[Sheet]:
    points: list[list[Value]] = [
        [each.group.cell, wtp, arm.strategy, plain(verdict.p_best[i]), plain(verdict.loss[i]), i == verdict.winner]
        for each, own in curves
        for wtp, verdict in zip(own.wtps.tolist(), own.verdicts, strict=True)
        for i, arm in enumerate(each.group.arms)
    ]
    values: list[list[Value]] = [[e.group.cell, "(all)", plain(e.verdict.evpi)] for e in groups if e.verdict]
    values += [[found.group.cell, ", ".join(found.params), plain(found.value)] for found in information]
    sheets = [
        Sheet("Acceptability", ["subgroup", "wtp", "strategy", "p_best", "expected_loss", "on_frontier"], points),
        Sheet("Value of information", ["subgroup", "params", "value"], values),
    ]
    return [sheet for sheet in sheets if sheet.rows]
