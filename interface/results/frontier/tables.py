"""A frontier as tables, from the least burden up."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from sojourn.analysis.cea.axes import Axes
from sojourn.analysis.cea.frontiers import Frontiers
from sojourn.analysis.cea.incremental import Entry, IncrementalAnalysis
from sojourn.analysis.cea.shortlist import GroupShortlist
from sojourn.analysis.formatting import format_columns
from sojourn.render.text import TextBlock, TextTable, fits_width
from sojourn.results.incremental import STATUS_WORDS, entry_with_others, strategy_table
from sojourn.results.labels import gain_label

Shortlists = Mapping[str | None, GroupShortlist]  # by the names of their groups


def frontier_table(analysis: IncrementalAnalysis, title: str) -> list[TextBlock]:
    """Every strategy's standing, and for those on the frontier, the step from the one before."""
    if (frontiers := analysis.frontiers) is None:
        return []
    ordered = analysis.showing(analysis.by_burden())
    rows = [entry.row for entry in ordered.entries]
    with_benefits = frontiers.axes.compared and any(row.wtp is not None for row in rows)
    benefits = format_columns([[row.net_benefit] for row in rows]) if with_benefits else None
    blocks = _steps_table(ordered, frontiers, title, benefits)
    if any(frontiers.of(entry.group).status(entry.index) == "extendedly_dominated" for entry in ordered.entries):
        blocks.append(_explain_extended_dominance(frontiers.axes))
    return blocks


def efficient_table(analysis: IncrementalAnalysis, shortlists: Shortlists, title: str) -> list[TextBlock]:
    """The steps of a few strategies on the frontier, each of which stands for those that tie with it."""
    assert analysis.frontiers is not None
    return _steps_table(_with_ties_counted(analysis, shortlists), analysis.frontiers, title, None)


def near_table(analysis: IncrementalAnalysis, shortlists: Shortlists) -> list[TextBlock]:
    """The burden, gain and standing of a few strategies off the frontier."""
    frontiers = analysis.frontiers
    assert frontiers is not None
    cells = [
        [*values, _standing(frontiers, entry)]
        for entry, values in zip(analysis.entries, _value_cells(analysis, frontiers), strict=True)
    ]
    header = [frontiers.axes.burden.label, frontiers.axes.gain.label, "Standing"]
    table = strategy_table(_with_ties_counted(analysis, shortlists), "Near the frontier", header, cells)
    return [replace(table, text_columns=frozenset({3}))]


def directions_sentence(axes: Axes) -> str:
    """Which way is better, for each axis."""
    return f"Better means {axes.burden.better} of “{axes.burden.label}” and {axes.gain.better} of “{axes.gain.label}”."


def _steps_table(
    analysis: IncrementalAnalysis, frontiers: Frontiers, title: str, benefits: Sequence[Sequence[str]] | None
) -> list[TextBlock]:
    axes, entries = frontiers.axes, analysis.entries
    steps = [frontiers.of(entry.group).step(entry.index) for entry in entries]
    numbers = format_columns([[step.burden, step.gain, step.ratio] if step else [None] * 3 for step in steps])
    if axes.compared:
        title += ": each strategy against the next cheaper one on it"
        header, amounts = ["Incremental cost", gain_label(analysis.program), "ICER"], [row[:2] for row in numbers]
    else:
        title = f"The frontier of “{axes.burden.label}” and “{axes.gain.label}”"
        header, amounts = [axes.burden.label, axes.gain.label, "Ratio"], _value_cells(analysis, frontiers)
    ratios = [
        row[2] if step else _standing(frontiers, entry)
        for entry, step, row in zip(entries, steps, numbers, strict=True)
    ]
    arms = [entry.group.arms[step.against] if step else None for entry, step in zip(entries, steps, strict=True)]

    def table(comparators: Sequence[str]) -> TextTable:
        columns = zip(amounts, ratios, comparators, benefits or [[]] * len(entries), strict=True)
        cells = [[*pair, ratio, comparator, *benefit] for pair, ratio, comparator, benefit in columns]
        built = strategy_table(analysis, title, [*header, "Against", *(["Net benefit"] if benefits else [])], cells)
        return replace(built, text_columns=frozenset({4}))

    chosen = table([arm.label if arm else "–" for arm in arms])
    if _steps_follow_on(entries, frontiers):
        chosen = replace(chosen, optional_column=4)
    elif any(arm and arm.family for arm in arms) and not fits_width(chosen):
        # A member's name holds its factors, so it tells as much as its label, in less room.
        by_name = table([(arm.strategy if arm.family else arm.label) if arm else "–" for arm in arms])
        chosen = by_name if fits_width(by_name) else chosen
    if axes.compared:
        return [chosen]
    ratio = "The ratio is the change in the first over that in the second, from the strategy before on the frontier."
    return [chosen, f"{directions_sentence(axes)} {ratio}"]


def _steps_follow_on(entries: Sequence[Entry], frontiers: Frontiers) -> bool:
    """Whether each step is from the nearest efficient row above it, so that it is clear without naming that one."""
    above: dict[str | None, int] = {}
    for entry in entries:
        frontier = frontiers.of(entry.group)
        if (step := frontier.step(entry.index)) and step.against != above.get(entry.group.name):
            return False
        if frontier.status(entry.index) == "frontier":
            above[entry.group.name] = entry.index
    return True


def _value_cells(analysis: IncrementalAnalysis, frontiers: Frontiers) -> list[list[str]]:
    return format_columns([frontiers.of(entry.group).values[entry.index].tolist() for entry in analysis.entries])


def _standing(frontiers: Frontiers, entry: Entry) -> str:
    """What stands in place of a ratio."""
    status = frontiers.of(entry.group).status(entry.index)
    if status == "frontier" and not frontiers.axes.compared:
        return "first"
    return STATUS_WORDS[status] if status else "no value"


def _explain_extended_dominance(axes: Axes) -> str:
    better = "gives more for the money" if axes.compared else "does better"
    return f"ext. dominated: a mix of two other strategies {better}."


def _with_ties_counted(analysis: IncrementalAnalysis, shortlists: Shortlists) -> IncrementalAnalysis:
    """The analysis with `(+2)` after the label of a strategy that stands for two more."""
    return analysis.showing([entry_with_others(e, shortlists[e.group.name].count_ties(e)) for e in analysis.entries])
