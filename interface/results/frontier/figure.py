"""What the figure of a frontier shows."""

import numpy as np

from sojourn.analysis.cea.axes import Axis, require_axes
from sojourn.analysis.cea.frontiers import GroupFrontier
from sojourn.analysis.cea.incremental import IncrementalAnalysis
from sojourn.analysis.cea.shortlist import GroupShortlist, build_shortlists
from sojourn.analysis.formatting import join_parts
from sojourn.grammar.wording import join_words, plural
from sojourn.render.plots.plot_data import FrontierPanel, FrontierPlot
from sojourn.results.frontier.marks import choose_marks
from sojourn.results.incremental import cohort_phrase, criterion_phrase
from sojourn.results.labels import label_with_others

_MAX_NAMES = 60  # no panel has room for more


def frontier_plot(title: str, analysis: IncrementalAnalysis, mark: str | None, note: str = "") -> FrontierPlot:
    """The strategies that were asked for, and the frontier of all. `mark` is the factor that the marks tell."""
    frontiers = analysis.frontiers
    axes = frontiers.axes if frontiers else require_axes([analysis.groups[0][0]], None, None)
    shortlists, (x, y) = build_shortlists(analysis), axes.x_and_y
    panels = [_panel(each, each.frontier) for each in shortlists if each.frontier]
    shown = [entry.index for entry in shortlists[0].entries]
    arms = [shortlists[0].group.arms[index] for index in shown]
    kinds, marks = choose_marks(arms, panels[-1].points, mark)
    notes = [note, f"{plural(len(arms), 'strategy')}, with totals {cohort_phrase(analysis)}."]
    if len(arms) < (total := len(shortlists[0].group.arms)):
        notes.append(f"The frontier is that of all {total:,}.")
    nulls = np.any([~np.isfinite(panel.points).all(axis=1) for panel in panels], axis=0)
    if nulls.any():
        labels = join_words((arms[index].label for index in np.flatnonzero(nulls)), most=3)
        notes.append(f"Not drawn where a value is missing: {labels}.")
    if any(each.count_ties(entry) for each in shortlists for entry in each.efficient):
        notes.append("(+N) counts others at the same point.")
    best = f"Best {criterion_phrase(analysis)}" if analysis.winners else ""
    directions = x.sign > 0, y.sign > 0
    return FrontierPlot(title, _label(x), _label(y), directions, kinds, marks, panels, best, join_parts(" ", *notes))


def _label(axis: Axis) -> str:
    """An axis's label, which says which way is better unless the model does."""
    return axis.label if axis.basis == "model" else f"{axis.label} ({axis.better} is better)"


def _panel(shortlist: GroupShortlist, frontier: GroupFrontier) -> FrontierPanel:
    entries = shortlist.entries
    points = frontier.values if frontier.axes.burden.flag == "x" else frontier.values[:, ::-1]
    rows = {entry.index: row for row, entry in enumerate(entries)}
    named = shortlist.efficient[:_MAX_NAMES]
    names = {rows[entry.index]: label_with_others(entry.row.label, shortlist.count_ties(entry)) for entry in named}
    efficient = [rows[entry.index] for entry in shortlist.efficient]
    # The best strategy is the best for cost and effect, which would mislead on other axes.
    best = [rows[entry.index] for entry in shortlist.efficient if entry.row.best and frontier.axes.compared]
    return FrontierPanel(shortlist.group.label, points[list(rows)], points[frontier.members], efficient, names, best)
