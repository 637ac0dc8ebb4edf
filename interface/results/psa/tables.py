"""A PSA's summaries as tables for the terminal."""

from collections.abc import Iterator

from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.analysis.cea.incremental import Entry
from sojourn.analysis.formatting import ColumnFormat, format_percent, json_number
from sojourn.analysis.psa.psa import Psa
from sojourn.grammar.wording import plural
from sojourn.render.text import TextBlock, TextTable
from sojourn.results.incremental import cohort_phrase, criterion_phrase, strategy_table, winner_labels
from sojourn.results.labels import money_unit
from sojourn.runtime.methods.decisions import quadrant_shares

_MAX_RANKED = 15


def draws_sentence(psa: Psa) -> str:
    """How many draws there were, from which seed, and for whom the totals are."""
    counts, job = psa.sample.summary, psa.sample.job
    draws = plural(counts.all.count, "draw")
    if job.people:
        draws += f" of {job.people:,} people each"
    if counts.failed:
        draws += f", of which {counts.kept.count:,} are valid"
    return f"{draws}, from the seed {job.seed}. Totals are {cohort_phrase(psa.means)}."


def payoff_tables(psa: Psa) -> Iterator[TextTable]:
    """For each payoff, the strategies' means and 95% intervals."""
    for number, payoff in enumerate(psa.model.program.payoffs):
        estimates = [psa.summary(entry).estimates[entry.index][number] for entry in psa.means.entries]
        write = ColumnFormat((value for each in estimates for value in (each.mean, each.low, each.high)), 5)
        write_error = ColumnFormat((each.error for each in estimates), 3)
        cells = [[write(each.mean), write_error(each.error), write(each.low), write(each.high)] for each in estimates]
        yield strategy_table(psa.means, payoff.label, ["Mean", "MC error", "2.5%", "97.5%"], cells)


def outcome_tables(psa: Psa) -> Iterator[TextTable]:
    """For each outcome, its value at the mean totals and params, and its 95% interval."""
    for number, outcome in enumerate(psa.model.program.outcomes):
        rows = []
        for entry in psa.means.entries:
            limits = psa.summary(entry).outcome_intervals[entry.index, number]
            rows.append([entry.row.outcomes[outcome.name], *map(json_number, limits)])
        write = ColumnFormat((value for row in rows for value in row), 5)
        cells = [list(map(write, row)) for row in rows]
        yield strategy_table(psa.means, outcome.label, ["At the means", "2.5%", "97.5%"], cells)


def quadrant_table(psa: Psa) -> list[TextBlock]:
    """The share of draws in each quadrant of the plane, if the user named a comparator."""

    def shares(entry: Entry) -> list[str]:
        by_quadrant = quadrant_shares(*psa.summary(entry).increments(entry.index, psa.comparator))
        return [format_percent(share) for quadrant, share in by_quadrant.items() if quadrant != "equal"]

    if psa.means.against is None or not psa.model.program.compares_costs:
        return []
    cells = [None if entry.index == psa.comparator else shares(entry) for entry in psa.means.entries]
    header = ["Dearer, better", "Dominant", "Cheaper, worse", "Dominated"]
    return [strategy_table(psa.means, "The share of draws in each quadrant", header, cells)]


def decision_tables(psa: Psa) -> Iterator[TextBlock]:
    """How often each strategy is the best, its expected loss, the EVPI and the EVPPIs."""
    deciding = [(each, each.decision) for each in psa.summaries if each.decision and len(each.group.arms) > 1]
    if not deciding:
        return
    write_loss = ColumnFormat((loss for _, decision in deciding for loss in decision.loss.tolist()), 5)
    cells: list[list[str] | None] = []
    for entry in psa.means.entries:
        decision, index = psa.summary(entry).decision, entry.index
        cells.append([format_percent(decision.p_best[index]), write_loss(decision.loss[index])] if decision else None)
    yield strategy_table(psa.means, f"The decision {criterion_phrase(psa.means)}", ["Best in", "Expected loss"], cells)

    write = ColumnFormat((decision.evpi for _, decision in deciding), 4)
    write_error = ColumnFormat((summary.evpi_error for summary, _ in deciding), 2)
    rows = [
        [summary.group.label or "All", winners, write(decision.evpi), write_error(summary.evpi_error)]
        for (summary, decision), (_, winners) in zip(deciding, winner_labels(psa.means), strict=True)
    ]
    unit = money_unit(psa.model.program)
    title = f"The best on average, and the value of perfect information ({unit})"
    yield TextTable(title, ["Subgroup", "Strategy", "EVPI", "MC error"], rows, labels=2)

    if psa.evppis:
        ranked: list[list[str] | str] = []
        for summary, decision in deciding:
            ranked += _evppi_rows(psa, summary.group, decision.evpi, write)
        yield TextTable(f"The value of knowing params ({unit})", ["Params", "EVPPI", "Of EVPI"], ranked)
    if len(psa.evppis) > _MAX_RANKED * len(deciding):
        yield "`--json` and `-o F.xlsx` rank the rest."


def _evppi_rows(psa: Psa, group: StrategyGroup, evpi: float, write: ColumnFormat) -> Iterator[list[str] | str]:
    if group.label:
        yield group.label
    for number, evppi in enumerate(evppi for evppi in psa.evppis if evppi.group is group):
        if number < _MAX_RANKED or len(evppi.params) > 1:
            yield [", ".join(evppi.params), write(evppi.value), format_percent(evppi.value / evpi) if evpi else "–"]
