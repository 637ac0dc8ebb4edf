"""A PSA's summaries as tables for the terminal."""

from collections.abc import Iterator

from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.analysis.cea.incremental import Entry, IncrementalAnalysis
from sojourn.analysis.formatting import ColumnFormat, format_percent, json_number
from sojourn.analysis.psa.psa import Psa
from sojourn.analysis.psa.summaries import GroupSummary
from sojourn.grammar.wording import plural
from sojourn.render.text import TextBlock, TextTable
from sojourn.results.incremental import (
    cohort_phrase,
    criterion_phrase,
    entry_with_others,
    strategy_table,
    winner_labels,
)
from sojourn.results.labels import money_unit
from sojourn.runtime.methods.decisions import Acceptability, quadrant_shares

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


def payoff_table(psa: Psa, number: int, shown: IncrementalAnalysis) -> Iterator[TextTable]:
    """The strategies' means and 95% intervals of one payoff."""
    estimates = [psa.summary(entry).estimates[entry.index][number] for entry in shown.entries]
    write = ColumnFormat((value for each in estimates for value in (each.mean, each.low, each.high)), 5)
    write_error = ColumnFormat((each.error for each in estimates), 3)
    cells = [[write(each.mean), write_error(each.error), write(each.low), write(each.high)] for each in estimates]
    yield strategy_table(shown, shown.program.payoffs[number].label, ["Mean", "MC error", "2.5%", "97.5%"], cells)


def outcome_table(psa: Psa, number: int, shown: IncrementalAnalysis) -> Iterator[TextTable]:
    """One outcome's value at the mean totals and params, and its 95% interval."""
    outcome, rows = shown.program.outcomes[number], []
    for entry in shown.entries:
        limits = psa.summary(entry).outcome_intervals[entry.index, number]
        rows.append([entry.row.outcomes[outcome.name], *map(json_number, limits)])
    write = ColumnFormat((value for row in rows for value in row), 5)
    cells = [list(map(write, row)) for row in rows]
    yield strategy_table(shown, outcome.label, ["At the means", "2.5%", "97.5%"], cells)


def quadrant_table(psa: Psa, shown: IncrementalAnalysis) -> list[TextBlock]:
    """The share of draws in each quadrant of the plane, if the user named a comparator."""

    def shares(entry: Entry) -> list[str]:
        by_quadrant = quadrant_shares(*psa.summary(entry).increments(entry.index, psa.comparator))
        return [format_percent(share) for quadrant, share in by_quadrant.items() if quadrant != "equal"]

    if shown.against is None or not shown.program.compares_costs:
        return []
    cells = [None if entry.index == psa.comparator else shares(entry) for entry in shown.entries]
    header = ["Dearer, better", "Dominant", "Cheaper, worse", "Dominated"]
    return [strategy_table(shown, "The share of draws in each quadrant", header, cells)]


def likeliest_first(psa: Psa, entry: Entry) -> tuple[float, ...]:
    """A key that sorts the best on average first, then the most often best, and last those that repeat another."""
    decision = psa.summary(entry).decision
    if decision is None:
        return ()
    count = len(psa.identical_members.get(entry.index, ()))
    return not count, not entry.row.best, -count * decision.p_best[entry.index], decision.loss[entry.index]


def decision_table(psa: Psa, shown: IncrementalAnalysis) -> Iterator[TextBlock]:
    """How often each strategy is the best, and its expected loss. In a short table, identical members are one."""
    if not _deciding(psa, shown):
        return
    counts = [1] * len(shown.entries)
    if len(shown.entries) < len(psa.means.entries):
        entries = [entry for entry in shown.entries if entry.index in psa.identical_members]
        counts = [len(psa.identical_members[entry.index]) for entry in entries]
        shown = shown.showing(
            [entry_with_others(entry, count - 1) for entry, count in zip(entries, counts, strict=True)]
        )
    decisions = [(psa.summary(entry).decision, entry.index) for entry in shown.entries]
    write_loss = ColumnFormat((each.loss[index] for each, index in decisions if each), 5)
    cells = [
        [format_percent(round(count * each.p_best[index], 12)), write_loss(each.loss[index])] if each else None
        for (each, index), count in zip(decisions, counts, strict=True)
    ]
    yield strategy_table(shown, f"The decision {criterion_phrase(shown)}", ["Best in", "Expected loss"], cells)


def evpi_table(psa: Psa, shown: IncrementalAnalysis) -> Iterator[TextBlock]:
    """The best on average, and the EVPI."""
    if not (deciding := _deciding(psa, shown)):
        return
    write = ColumnFormat((decision.evpi for _, decision in deciding), 4)
    write_error = ColumnFormat((summary.evpi_error for summary, _ in deciding), 2)
    rows = [
        [summary.group.label or "All", winners, write(decision.evpi), write_error(summary.evpi_error)]
        for (summary, decision), (_, winners) in zip(deciding, winner_labels(shown), strict=True)
    ]
    title = f"The best on average, and the value of perfect information ({money_unit(shown.program)})"
    yield TextTable(title, ["Subgroup", "Strategy", "EVPI", "MC error"], rows, labels=2)


def evppi_table(psa: Psa, shown: IncrementalAnalysis) -> Iterator[TextBlock]:
    """The EVPPIs, if any were asked for."""
    if not psa.evppis or not (deciding := _deciding(psa, shown)):
        return
    write = ColumnFormat((decision.evpi for _, decision in deciding), 4)
    ranked = [row for summary, decision in deciding for row in _evppi_rows(psa, summary.group, decision.evpi, write)]
    title = f"The value of knowing params ({money_unit(shown.program)})"
    yield TextTable(title, ["Params", "EVPPI", "Of EVPI"], ranked)
    if sum(evppi.group is deciding[0][0].group for evppi in psa.evppis) > _MAX_RANKED:
        yield "`--json` and `-o F.xlsx` rank the rest."


def _deciding(psa: Psa, shown: IncrementalAnalysis) -> list[tuple[GroupSummary, Acceptability]]:
    """The shown groups that have a decision to make."""
    names = {group.name for group, _ in shown.winners}
    return [(each, each.decision) for each in psa.summaries if each.decision and each.group.name in names]


def _evppi_rows(psa: Psa, group: StrategyGroup, evpi: float, write: ColumnFormat) -> Iterator[list[str] | str]:
    if group.label:
        yield group.label
    for number, evppi in enumerate(evppi for evppi in psa.evppis if evppi.group is group):
        if number < _MAX_RANKED or len(evppi.params) > 1:
            yield [", ".join(evppi.params), write(evppi.value), format_percent(evppi.value / evpi) if evpi else "–"]
