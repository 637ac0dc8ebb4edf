"""The table of a model's curves, for a reader."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from sojourn.analysis.curves.arm_curves import DEFAULT_HORIZON
from sojourn.analysis.curves.curves import Curves
from sojourn.analysis.curves.observed import Observed
from sojourn.analysis.curves.summaries import CurveSummary
from sojourn.analysis.formatting import format_percent, format_rounded, join_parts
from sojourn.grammar.wording import join_names, plural, shorten
from sojourn.render.text import OutputLimit, TextBlock, TextTable
from sojourn.results.curves.merging import CurveSet, MergedCurve
from sojourn.results.curves.records import landmark_years, year_key
from sojourn.results.fit.tables import describe_trial

_MOST_STRATEGIES = 20
_LONGEST_LABEL = 20  # with a longer name, each gets a line of its own, so that the table fits the terminal
_NO_VALUE = "–"


def curve_blocks(result: Curves, sets: Sequence[CurveSet], limit: OutputLimit | None) -> Iterator[TextBlock]:
    """The table and its notes. With a `limit`, many strategies or subgroups are cut down to some."""
    shown, cuts = _cut(sets, limit) if limit else ([(each, each.curves) for each in sets], "")
    summaries = [curve.summary for _, curves in shown for curve in curves]
    years, horizons = landmark_years(result), {summary.clock.horizon for summary in summaries}
    rows: list[Sequence[str] | str] = []
    has_headings = any(each.curves[0].label or len(_title(each)) > _LONGEST_LABEL for each in sets)
    for each, curves in shown:
        rows += [_title(each)] * has_headings
        for curve in curves:
            numbers = _numbers(curve.summary, years, with_horizon=len(horizons) > 1)
            rows.append([_label(each, curve, "" if has_headings else _title(each)), *numbers])
    if not rows:
        yield "No curve can be shown: see the warnings."
        return
    header = ["Curve", "Median", "Mean", *["Up to"] * (len(horizons) > 1), *(f"At {year_key(y)}" for y in years)]
    yield TextTable("Median, mean and survival, with times in years", header, rows)
    has_gaps = any(math.isnan(n) for each in summaries for n in (each.median, each.restricted_mean))
    has_gaps = has_gaps or any(math.isnan(n) for each in summaries for n in each.landmarks.values())
    gaps = "A dash means that the curve has no value by then, as past the end of its table." * has_gaps
    yield join_parts(" ", _describe_horizon(summaries), gaps, cuts)
    if result.observed:
        yield from _observed_blocks(result.observed, years)


def _cut(sets: Sequence[CurveSet], limit: OutputLimit) -> tuple[list[tuple[CurveSet, Sequence[MergedCurve]]], str]:
    is_long = sum(len(each.curves) + 1 for each in sets) > limit.lines
    seen: Counter[str] = Counter()
    shown: list[tuple[CurveSet, Sequence[MergedCurve]]] = []
    for each in sets:
        seen[each.name] += 1
        if not is_long or seen[each.name] <= limit.groups:
            shown.append((each, each.extremes() if len(each.curves) > _MOST_STRATEGIES else each.curves))
    notes = []
    if any(len(curves) < len(each.curves) for each, curves in shown):
        notes.append("Of many strategies, these are the first and those with the least and the greatest mean.")
    if len(shown) < len(sets):
        notes.append(f"Each curve is shown in its first {limit.groups} subgroups.")
    return shown, " ".join([*notes, limit.elsewhere]) if notes else ""


def _title(each: CurveSet) -> str:
    title = join_parts(", ", shorten(each.name, 150), each.subgroups, "since entry" * each.since_entry)
    return title if each.is_read else f"{title} (not read)"


def _label(each: CurveSet, curve: MergedCurve, title: str) -> str:
    since_entry = "since entry" * (curve.since_entry and not each.since_entry)
    return join_parts(
        " ", join_parts(", ", title, curve.label, since_entry), "(not read)" * (each.is_read > curve.is_read)
    )


def _numbers(summary: CurveSummary, years: Sequence[float], *, with_horizon: bool) -> list[str]:
    cells = [_years(summary.median), _years(summary.restricted_mean)]
    cells += [format_rounded(summary.clock.horizon, 3)] * with_horizon
    return cells + [_share(summary.landmarks[year]) if year in summary.landmarks else "" for year in years]


def _years(value: float) -> str:
    if not math.isfinite(value):
        return "never" if value > 0 else _NO_VALUE
    return f"{value:,.2f}" if value >= 0.1 else f"{value:.2g}"


def _share(value: float) -> str:
    return _NO_VALUE if math.isnan(value) else format_percent(value)


def _describe_horizon(summaries: Iterable[CurveSummary]) -> str:
    clocks = {(summary.clock.horizon, summary.clock.from_chain) for summary in summaries}
    (horizon, from_chain), length = min(clocks), format_rounded(min(clocks)[0], 4)
    words = f"the years under “Up to”: the horizon of the curve's chain, or without one {DEFAULT_HORIZON:g}"
    if len(clocks) == 1:
        years = f"{length} year{'s' * (horizon != 1)}"
        words = f"the horizon, {years}" if from_chain else f"{years}, since no chain gives a fixed horizon"
    return f"The mean is undiscounted, and restricted to {words}."


def _observed_blocks(observed: Observed, years: Sequence[float]) -> Iterator[TextBlock]:
    trial, rows = observed.trial, []
    for group in trial.groups:
        estimate, scale = group.kaplan_meier, trial.years_per_unit
        shares = estimate.survival_at([year / scale for year in years]).tolist()
        numbers = [_years(estimate.median * scale), _years(estimate.follow_up * scale), *map(_share, shares)]
        rows.append([group.label or "All patients", *numbers])
    header = ["Group", "Median", "Followed", *(f"At {year_key(year)}" for year in years)]
    yield TextTable("Kaplan–Meier, with times in years", header, rows)
    options = trial.options
    flags = {"time": options.time, "event": options.event, "censored": options.censored, "by": options.by}
    given = " ".join(f"--{flag} {value}" for flag, value in flags.items() if value)
    curves = join_names((shorten(name, 60) for name in observed.curves), most=4) if observed.curves else ""
    where = f"The plot lays it over {plural(len(observed.curves), 'curve')}: {curves}." if curves else ""
    described = describe_trial(trial).replace("Times are", "Its times are")
    yield join_parts(" ", described, f"It is read with `{given}`." if given else "", where)
