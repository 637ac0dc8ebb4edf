"""What each of a PSA's figures shows."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.analysis.cea.groups import (
    StrategyGroup,
    gain_label,
    icer_unit,
    money_unit,
    net_benefit_unit,
    require_decision,
    require_two_strategies,
)
from sojourn.analysis.errors import CallError
from sojourn.analysis.formatting import amount, percent
from sojourn.analysis.psa.evppi import Information
from sojourn.analysis.psa.uncertainty import Curves, Uncertainty
from sojourn.grammar.diagnostics import ModelError, error
from sojourn.grammar.wording import listing, suggest
from sojourn.render.plots import plot_data as plots
from sojourn.render.plots.limits import MOST_LINES
from sojourn.runtime.methods.decisions import ellipse, quadrants, running

FIGURES = ("ceac", "plane", "loss", "evpi", "evppi", "convergence")
_MOST_RANKED = 12


def check_figure(figure: str, groups: Sequence[StrategyGroup]) -> None:
    if figure not in FIGURES:
        raise CallError(
            f"There is no figure `{figure}`.",
            suggest(figure, FIGURES, f"Name the figure first: {listing(FIGURES, 'or')}."),
        )
    comparison = groups[0].program.comparison
    if figure in ("evppi", "convergence"):
        require_decision(groups, f"The figure `{figure}`")
    elif comparison is None or comparison.cost is None:
        message = f"The figure `{figure}` needs costs and effects to compare."
        raise ModelError(error("no-comparison", message, hint="Add a line such as `compare cost per qaly wtp 50_000`."))
    else:
        require_two_strategies(groups[0], f"The figure `{figure}`")


def check_comparator(comparator: str, shown: Collection[str]) -> None:
    if set(shown) == {comparator}:
        raise CallError(f"`{comparator}` is the plane's comparator.", "Show another, or change `--against`.")


@dataclass(frozen=True)
class Drawn:
    """The strategies in a figure, each with the number of its line style. The `note` says which are left out."""

    styles: dict[int, int]
    note: str = ""


def ever_best(groups: Sequence[Uncertainty], curves: Sequence[Curves], shown: Sequence[int]) -> Drawn:
    """Of too many strategies, those that are the best in some draw. The best on average come first."""
    total = len(groups[0].group.arms)
    if len(shown) <= MOST_LINES:
        chosen, note = list(shown), f"Drawn: the {len(shown):,} of {total:,} strategies that were asked for."
    else:
        verdicts = [verdict for own in curves for verdict in own.verdicts]
        verdicts += filter(None, (each.verdict for each in groups))
        peaks, winners = np.max([verdict.p_best for verdict in verdicts], axis=0), {v.winner for v in verdicts}
        best = [index for index in shown if peaks[index] > 0 or index in winners]
        chosen = sorted(sorted(best, key=lambda index: (index not in winners, -peaks[index]))[:MOST_LINES])
        limit = f"at a willingness to pay up to {amount(float(curves[0].wtps[-1]))}"
        among = f"{total:,} strategies" if len(shown) == total else f"the {len(shown):,} strategies asked for"
        note = f"Drawn: the {len(best):,} of {among} that are ever the best, in some draw and {limit}."
        if len(chosen) < len(best):
            others = percent(max(peaks[index] for index in best if index not in chosen))
            note = (
                f"Of {among}, {len(best):,} are ever the best {limit}. Drawn: {len(chosen)} of them. "
                f"None of the rest is the best in more than {others} of draws."
            )
    return Drawn({index: style for style, index in enumerate(chosen)}, note)


def curves(
    figure: str, title: str, groups: Sequence[Uncertainty], by_group: Sequence[Curves], drawn: Drawn
) -> plots.LinePlot:
    program, wtps, strategies = groups[0].group.program, by_group[0].wtps, list(drawn.styles)
    own = {each.wtp for each in groups if each.wtp is not None}
    mark = f"Willingness to pay: {amount(min(own))}" if len(own) == 1 else "The subgroup's willingness to pay"
    panels = []
    for each, verdicts in zip(groups, (own.verdicts for own in by_group), strict=True):
        marks = [(each.wtp, mark)] if each.wtp is not None and each.wtp <= wtps[-1] else []
        if figure == "evpi":
            y, leading = np.array([[verdict.evpi for verdict in verdicts]]), None
        else:
            y = np.array([verdict.p_best if figure == "ceac" else verdict.loss for verdict in verdicts]).T[strategies]
            leading = np.array([drawn.styles.get(verdict.winner, -1) for verdict in verdicts])
        panels.append(plots.Lines(each.group.label, wtps, y, leading, marks=marks))
    unit = money_unit(program)
    x_label = f"Willingness to pay ({icer_unit(program)})"
    labels = [groups[0].group.arms[index].label for index in strategies]
    if figure == "ceac":
        y_label, stressed = "Probability of being the best", "Frontier: the best on average"
        return plots.LinePlot(title, x_label, y_label, labels, panels, stressed, shares=True, note=drawn.note)
    if figure == "loss":
        y_label, stressed = f"Expected loss ({unit})", "The least loss: EVPI"
        return plots.LinePlot(title, x_label, y_label, labels, panels, stressed, from_zero=True, note=drawn.note)
    labels = ["Expected value of perfect information (EVPI)"]
    return plots.LinePlot(title, x_label, f"EVPI ({unit})", labels, panels, from_zero=True)


def plane(title: str, groups: Sequence[Uncertainty], drawn: Drawn, against: int) -> plots.PlanePlot:
    program, arms = groups[0].group.program, groups[0].group.arms
    styles = {index: style for index, style in drawn.styles.items() if index != against}
    note = drawn.note
    if not styles:  # the comparator wins every draw, so its nearest rival stands for the others
        rival = groups[0].lead.runner_up if groups[0].lead else int(against == 0)
        styles, note = {rival: 1}, f"{arms[against].label} is always the best. Drawn: one of the other strategies."
    panels = []
    for each in groups:
        clouds = []
        for index, style in styles.items():
            costs, effects = each.increments(index, against)
            more, dominant, less, dominated, _ = quadrants(costs, effects).values()
            shares = more, dominant, less, dominated
            clouds.append(plots.Cloud(arms[index].label, effects, costs, ellipse(effects, costs), shares, style))
        panels.append(plots.Plane(each.group.label, clouds, each.wtp))
    x_label = f"{gain_label(program)}, against {arms[against].label}"
    y_label = "Incremental " + re.sub("^Cost", "cost", net_benefit_unit(program))
    return plots.PlanePlot(title, x_label, y_label, panels, note)


def ranking(title: str, groups: Sequence[Uncertainty], information: Sequence[Information]) -> plots.RankingPlot:
    panels = []
    for each in groups:
        own = sorted((found for found in information if found.group is each.group), key=lambda found: -found.value)
        if each.verdict:
            labels = [", ".join(found.params) for found in own[:_MOST_RANKED]]
            panels.append(
                plots.Ranking(each.group.label, labels, [f.value for f in own[:_MOST_RANKED]], each.verdict.evpi)
            )
    return plots.RankingPlot(title, f"EVPPI ({money_unit(groups[0].group.program)})", "EVPI", panels)


def convergence(title: str, groups: Sequence[Uncertainty]) -> plots.LinePlot:
    panels = []
    for each in groups:
        if lead := each.lead:
            worth = each.group.net_benefit()
            sizes, means, errors = running(worth[lead.best] - worth[lead.runner_up])
            pair = " against ".join(each.group.arms[index].label for index in (lead.best, lead.runner_up))
            name = ": ".join(filter(None, (each.group.label, pair)))
            panels.append(plots.Lines(name, sizes, means[None], band=1.96 * errors[None]))
    y_label = f"Incremental net benefit ({money_unit(groups[0].group.program)})"
    return plots.LinePlot(
        title, "Draws", y_label, ["Running mean, with its 95% Monte Carlo interval"], panels, log_x=True
    )
