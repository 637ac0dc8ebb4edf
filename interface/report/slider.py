"""The slider over the willingness to pay. The decision at each stop is worked out here: the script only shows it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TypedDict

import numpy as np

from sojourn.analysis.audit.variants import recompile
from sojourn.analysis.cea.contenders import MANY_STRATEGIES, gather_identical_members
from sojourn.analysis.cea.groups import StrategyGroup, base_case_groups
from sojourn.analysis.cea.rows import increment_between
from sojourn.analysis.formatting import format_amount, format_percent
from sojourn.analysis.psa.psa import run_psa
from sojourn.analysis.psa.summaries import GroupSummary
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.validate import solve_base_case
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import ModelError
from sojourn.report.analyses import Analyses
from sojourn.report.blocks import Aside
from sojourn.report.conclusion import wtp_unit
from sojourn.results.labels import label_with_others
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.trees import find_decisions
from sojourn.runtime.methods.decisions import compute_acceptability
from sojourn.runtime.net_benefit import find_best

_STEPS, _STEPS_WITH_OPTIONS = 250, 25
_MAX_BARS = 12  # of many strategies
_Alike = Sequence[Sequence[int]]  # the strategies, with a family's identical members together


class Decision(TypedDict):
    """The decision in one group. Strategies are given by index."""

    best: list[int]  # in the base case
    mean: list[int]  # the best on average over the draws
    shares: list[tuple[float, str]]  # of the draws that each strategy wins, as a number and as text


class Stop(TypedDict):
    """One position of the slider: a willingness to pay, and the decision there in each group."""

    wtp: float
    text: str
    groups: list[Decision]


@dataclass(frozen=True)
class WtpSlider:
    """The slider, as the template and its script read it."""

    unit: str
    groups: list[str]
    strategies: list[str]
    stops: list[Stop]
    start: int  # the stop at which it opens
    model_sets_wtp: bool
    note: str  # says which of many strategies have bars


def build_slider(analyses: Analyses) -> WtpSlider | Aside:
    """The slider, or an aside that says why this model has none."""
    model, incremental = analyses.model, analyses.base.incremental
    groups = [group for group, _ in incremental.groups]
    if not incremental.has_icers:
        return Aside("A willingness to pay plays no part here: that needs two strategies, with a cost and an effect.")
    has_options = any(find_decisions(arm.tree) for arm in model.program.arms)
    if has_options and analyses.people:
        return Aside("The options in this model would be simulated anew for each willingness to pay. Use `--wtp`.")
    model_wtps = sorted({entry.row.wtp for entry in incremental.entries if entry.row.wtp is not None})
    highest_icer = max(entry.row.icer or 0 for entry in incremental.entries)
    highest = max(model_wtps, default=0) or highest_icer or _icer_scale(groups[0])
    wtps = sorted({*model_wtps, *_round_steps(2 * highest, _STEPS_WITH_OPTIONS if has_options else _STEPS)})
    summaries = [] if isinstance(analyses.psa, list) else analyses.psa.summaries
    everyone = range(len(groups[0].arms))
    alike = [[index] for index in everyone]  # with options, members may be identical at some stops only
    if has_options:
        try:
            stops = _run_each_stop(analyses, wtps, summaries, alike)
        except ModelError as fault:
            reason = next(item.message for item in fault.diagnostics if item.severity == "error")
            return Aside(f"There is no slider, as the model fails at another willingness to pay. {reason}")
    else:
        compared = [*groups, *(summary.group for summary in summaries)]
        alike = list(gather_identical_members(compared, everyone).values())
        stops = [_build_stop(wtp, groups, summaries, alike) for wtp in wtps]
    start = wtps.index(model_wtps[0]) if model_wtps else len(wtps) // 2
    strategies, note = [label_with_others(groups[0].arms[first].label, len(rest)) for first, *rest in alike], ""
    if len(strategies) > MANY_STRATEGIES:
        stops, kept, bars = _keep_contenders(stops)
        note = f"Of the {len(everyone):,} strategies, bars are for the {bars} that win the most draws at some point."
        strategies, note = [strategies[index] for index in kept], note if bars else ""
    if len(alike) < len(everyone):
        note = f"{note} A number in brackets counts the members of its family that have the same results.".strip()
    labels = [group.label for group in groups]
    return WtpSlider(wtp_unit(incremental), labels, strategies, stops, start, bool(model_wtps), note)


def _keep_contenders(stops: Sequence[Stop]) -> tuple[list[Stop], list[int], int]:
    """The stops with only the strategies that have a bar or win somewhere, which those are, and how many have bars."""
    decisions = [decision for stop in stops for decision in stop["groups"]]
    peaks = np.max([[share for share, _ in decision["shares"]] for decision in decisions], axis=0)
    with_bars = sorted(index for index in np.argsort(-peaks, kind="stable")[:_MAX_BARS].tolist() if peaks[index])
    winners = (index for decision in decisions for index in decision["best"] + decision["mean"])
    places = {index: place for place, index in enumerate(dict.fromkeys([*with_bars, *winners]))}

    def renumber(decision: Decision) -> Decision:
        best, mean = ([places[index] for index in indices] for indices in (decision["best"], decision["mean"]))
        return Decision(best=best, mean=mean, shares=[decision["shares"][index] for index in with_bars])

    kept = [Stop(wtp=stop["wtp"], text=stop["text"], groups=list(map(renumber, stop["groups"]))) for stop in stops]
    return kept, list(places), len(with_bars)


def _icer_scale(group: StrategyGroup) -> float:
    """A size for the slider where one strategy dominates: the greatest ratio of differences in cost and effect."""
    rows = group.rows()
    steps = (increment_between(group.program, row.payoffs, rows[0].payoffs, rows[0].strategy) for row in rows)
    return max(abs(step.icer or 0) for step in steps) or 1


def _round_steps(end: float, most: int) -> list[float]:
    """From 0 to the end or just past it, in steps of 1, 2 or 5 times a power of ten."""
    power = Fraction(10) ** math.floor(math.log10(end / most))
    step = next(power * factor for factor in (1, 2, 5, 10, 20) if power * factor * most >= end)
    return [float(step * index) for index in range(math.ceil(end / step) + 1)]


def _build_stop(wtp: float, groups: Sequence[StrategyGroup], summaries: Sequence[GroupSummary], alike: _Alike) -> Stop:
    def winners(group: StrategyGroup) -> list[int]:
        is_best = find_best(group.net_benefit(wtp))[:, 0]
        return [place for place, members in enumerate(alike) if is_best[members[0]]]

    by_group = [Decision(best=winners(group), mean=[], shares=[]) for group in groups]
    for decision, summary in zip(by_group, summaries, strict=False):
        shares = list(map(compute_acceptability(summary.group.net_benefit(wtp)).share_of, alike))
        decision["mean"] = winners(summary.means)
        decision["shares"] = [(round(share, 4), format_percent(share)) for share in shares]
    return Stop(wtp=wtp, text=format_amount(wtp), groups=by_group)


def _run_each_stop(
    analyses: Analyses, wtps: Sequence[float], summaries: Sequence[GroupSummary], alike: _Alike
) -> list[Stop]:
    """The willingness to pay chooses the options, so each stop is a run, and each set of options has its own PSA."""
    model, stops = analyses.model, []
    samples = {_choices(model): summaries}
    for wtp in wtps:
        other = _solve_at(model, wtp)
        if (choices := _choices(other)) not in samples:
            samples[choices] = _run_psa(analyses, _compile_at(model, wtp), wtp) if summaries else []
        stops.append(_build_stop(wtp, base_case_groups(other, other.program.arms), samples[choices], alike))
    return stops


def _solve_at(model: CheckedModel, wtp: float) -> CheckedModel:
    """The model with the base case of another willingness to pay. It is compiled only to word a fault."""
    term = Terms().number(Fraction(wtp))
    arms = tuple(replace(arm, wtp=arm.wtp and replace(arm.wtp, term=term)) for arm in model.program.arms)
    program, base = solve_base_case(replace(model.program, arms=arms))
    if base is None or base.violations.by_place:
        return _compile_at(model, wtp)
    return replace(model, program=program, cohort_base_case=base)


def _compile_at(model: CheckedModel, wtp: float) -> CheckedModel:
    return recompile(model, model.declarations.file, wtp=s.Number(Fraction(wtp)))


def _run_psa(analyses: Analyses, model: CheckedModel, wtp: float) -> Sequence[GroupSummary]:
    psa = run_psa(replace(model, diagnostics=()), analyses.psa_options, analyses.executor)
    analyses.warnings += [
        replace(item, message=f"With the options of a willingness to pay of {format_amount(wtp)}: {item.message}")
        for item in psa.warnings
        if item.code not in ("options-fixed", "unconverged")
    ]
    return psa.summaries


def _choices(model: CheckedModel) -> tuple[tuple[int, ...], ...]:
    return tuple(tuple(int(arm[decision][0]) for decision in sorted(arm)) for arm in model.base_case.choices)
