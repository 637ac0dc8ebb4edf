"""What each of a PSA's figures shows."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sojourn.analysis.cea.contenders import MANY_STRATEGIES
from sojourn.analysis.cea.groups import StrategyGroup, require_decision, require_two_strategies
from sojourn.analysis.errors import CallError
from sojourn.analysis.formatting import format_amount, format_percent, join_parts
from sojourn.analysis.psa.evppi import Evppi
from sojourn.analysis.psa.psa import Psa
from sojourn.analysis.psa.summaries import AcceptabilityCurves
from sojourn.grammar.diagnostics import ModelError, error
from sojourn.render.plots import plot_data as plots
from sojourn.render.plots.limits import MAX_LINES
from sojourn.results.base import check_figure_name
from sojourn.results.labels import gain_label, icer_unit, label_with_others, money_unit, net_benefit_unit
from sojourn.runtime.methods.decisions import confidence_ellipse, quadrant_shares, running_means

_FIGURES = ("ceac", "plane", "frontier", "loss", "evpi", "evppi", "convergence")
_MAX_RANKED = 12
_FEW_CURVES, _MAX_CLOUDS = 10, 6  # of many strategies


def check_psa_figure(figure: str, groups: Sequence[StrategyGroup]) -> None:
    """Refuse a figure that does not exist, or that this model has nothing to show in."""
    check_figure_name(figure, _FIGURES)
    if figure in ("evppi", "convergence"):
        require_decision(groups, f"The figure `{figure}`")
    elif groups[0].program.compares_costs:
        require_two_strategies(groups[0], f"The figure `{figure}`")
    else:
        message = f"The figure `{figure}` needs costs and effects to compare."
        raise ModelError(error("no-comparison", message, hint="Add a line such as `compare cost per qaly wtp 50_000`."))


def check_plane(comparator: str, shown: Collection[str]) -> None:
    """Refuse a plane that would show only its own origin."""
    if set(shown) == {comparator}:
        message = f"`{comparator}` is the plane's comparator."
        raise CallError(message, "Show another, or change `--against`.", "Show another, or change `against`.")


@dataclass(frozen=True)
class PlottedStrategies:
    """The strategies in a figure."""

    styles: dict[int, int]  # for each strategy, the number of its line style
    note: str = ""  # says which are left out
    identical_members: Mapping[int, Sequence[int]] = field(
        default_factory=dict
    )  # all those that one of them stands for

    def members(self, index: int) -> list[int]:
        """A strategy, and those that it stands for."""
        return list(self.identical_members.get(index, [index]))

    def label(self, psa: Psa, index: int) -> str:
        """What the legend calls a strategy."""
        return label_with_others(psa.groups[0].arms[index].label, len(self.members(index)) - 1)


def ever_best(psa: Psa, curves: Sequence[AcceptabilityCurves], shown: Sequence[int], figure: str) -> PlottedStrategies:
    """Of many strategies, a few that are the best in some draw. The best on average come first."""
    total = len(psa.groups[0].arms)
    if len(shown) <= MANY_STRATEGIES:
        note = f"Drawn: the {len(shown):,} of {total:,} strategies that were asked for."
        return PlottedStrategies({index: style for style, index in enumerate(shown)}, note)
    at_wtp = [summary.decision for summary in psa.summaries if summary.decision]
    decisions = [*at_wtp, *(decision for curve in curves for decision in curve.decisions)]
    highest = np.max([decision.p_best for decision in decisions], axis=0)
    peaks = {
        index: highest[index] * len(members) for index, members in psa.identical_members.items()
    }  # they share their wins
    chosen_winners, winners = ({decision.winner for decision in each} for each in (at_wtp, decisions))
    best = [index for index in peaks if peaks[index] > 0 or index in winners]
    best.sort(key=lambda index: (index not in chosen_winners, index not in winners, -peaks[index]))
    most = _MAX_CLOUDS if figure == "plane" else min(max(_FEW_CURVES, len(winners)), MAX_LINES)
    chosen = sorted(best[:most]) or list(peaks)[:most]
    limit = f"at a willingness to pay up to {format_amount(psa.max_wtp)}"
    among = f"{total:,} strategies" if len(shown) == total else f"the {len(shown):,} strategies asked for"
    note = f"Drawn: the {len(best):,} of {among} that are ever the best, in some draw and {limit}."
    if not best:
        note = f"None of {among} is ever the best {limit}. Drawn: the first {len(chosen)}."
    elif len(best) > most:
        others = format_percent(max(peaks[index] for index in best[most:]))
        note = (
            f"Of {among}, {len(best):,} are ever the best {limit}. Drawn: {most} of them. "
            f"None of the rest is the best in more than {others} of draws."
        )
    if any(len(psa.identical_members[index]) > 1 for index in chosen):
        note += " (+N) counts others with the same totals, which count as one with it."
    return PlottedStrategies({index: style for style, index in enumerate(chosen)}, note, psa.identical_members)


def over_wtp(
    figure: str, title: str, psa: Psa, curves: Sequence[AcceptabilityCurves], plotted: PlottedStrategies
) -> plots.LinePlot:
    """The acceptability curves, the expected loss or the EVPI, over the willingness to pay."""
    program, strategies = psa.model.program, list(plotted.styles)
    wtps = {group.first_wtp for group in psa.groups} - {None}
    mark = f"Willingness to pay: {format_amount(wtps.pop())}" if len(wtps) == 1 else "The subgroup's willingness to pay"
    panels = []
    for group, curve in zip(psa.groups, curves, strict=True):
        wtp, decisions = group.first_wtp, curve.decisions
        marks = [(wtp, mark)] if wtp is not None and wtp <= psa.max_wtp else []
        if figure == "evpi":
            y, leading = np.array([[decision.evpi for decision in decisions]]), None
        else:
            y = np.array([point.p_best if figure == "ceac" else point.loss for point in decisions]).T[strategies]
            if figure == "ceac":
                y *= [[len(plotted.members(index))] for index in strategies]
            leading = np.array([plotted.styles.get(decision.winner, -1) for decision in decisions])
        panels.append(plots.LinePanel(group.label, curve.wtps, y, leading, marks=marks))
    unit, x_label = money_unit(program), f"Willingness to pay ({icer_unit(program)})"
    labels = [plotted.label(psa, index) for index in strategies]
    if figure == "ceac":
        y_label, stressed = "Probability of being the best", "Frontier: the best on average"
        return plots.LinePlot(title, x_label, y_label, labels, panels, stressed, shares=True, note=plotted.note)
    if figure == "loss":
        y_label, stressed = f"Expected loss ({unit})", "The least loss: EVPI"
        return plots.LinePlot(title, x_label, y_label, labels, panels, stressed, from_zero=True, note=plotted.note)
    labels = ["Expected value of perfect information (EVPI)"]
    return plots.LinePlot(title, x_label, f"EVPI ({unit})", labels, panels, from_zero=True)


def plane(title: str, psa: Psa, plotted: PlottedStrategies) -> plots.PlanePlot:
    """The cost-effectiveness plane: each draw's increments over the comparator."""
    program, arms, against = psa.model.program, psa.groups[0].arms, psa.comparator
    styles = {index: style for index, style in plotted.styles.items() if index != against}
    note = plotted.note
    if not styles:  # the comparator wins every draw, so its nearest rival stands for the others
        lead = psa.summaries[0].lead
        rival = lead.runner_up if lead else int(against == 0)
        styles, note = {rival: 1}, f"{arms[against].label} is always the best. Drawn: one of the other strategies."
    panels = []
    for summary in psa.summaries:
        scatters = []
        for index, style in styles.items():
            costs, effects = summary.increments(index, against)
            more, dominant, less, dominated, _ = quadrant_shares(costs, effects).values()
            shares = more, dominant, less, dominated
            ellipse = confidence_ellipse(effects, costs)
            scatters.append(plots.Scatter(plotted.label(psa, index), effects, costs, ellipse, shares, style))
        panels.append(plots.PlanePanel(summary.group.label, scatters, summary.group.first_wtp))
    x_label = f"{gain_label(program)}, against {arms[against].label}"
    y_label = "Incremental " + re.sub("^Cost", "cost", net_benefit_unit(program))
    return plots.PlanePlot(title, x_label, y_label, panels, note)


def evppi_ranking(title: str, psa: Psa, evppis: Sequence[Evppi]) -> plots.RankingPlot:
    """The params that are most worth knowing, beside the EVPI."""
    panels = []
    for summary in psa.summaries:
        if summary.decision:
            in_group = [evppi for evppi in evppis if evppi.group is summary.group]
            top = sorted(in_group, key=lambda evppi: -evppi.value)[:_MAX_RANKED]
            labels, values = [", ".join(evppi.params) for evppi in top], [evppi.value for evppi in top]
            panels.append(plots.RankingPanel(summary.group.label, labels, values, summary.decision.evpi))
    return plots.RankingPlot(title, f"EVPPI ({money_unit(psa.model.program)})", "EVPI", panels)


def convergence(title: str, psa: Psa) -> plots.LinePlot:
    """The best strategy's mean lead over the next, as draws are added."""
    panels = []
    for summary in psa.summaries:
        if lead := summary.lead:
            sizes, means, errors = running_means(summary.incremental_net_benefit(lead.best, lead.runner_up))
            pair = " against ".join(summary.group.arms[index].label for index in (lead.best, lead.runner_up))
            name = join_parts(": ", summary.group.label, pair)
            panels.append(plots.LinePanel(name, sizes, means[None], band=1.96 * errors[None]))
    y_label = f"Incremental net benefit ({money_unit(psa.model.program)})"
    labels = ["Running mean, with its 95% Monte Carlo interval"]
    return plots.LinePlot(title, "Draws", y_label, labels, panels, log_x=True)
