"""The plot of a model's curves: a row of survival and hazard for each, with a trial's Kaplan–Meier curves."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import Literal, NamedTuple

import numpy as np

from sojourn.analysis.curves.observed import Observed
from sojourn.analysis.curves.summaries import CurveSummary
from sojourn.analysis.formatting import join_parts
from sojourn.grammar.diagnostics import ModelError, error
from sojourn.grammar.wording import shorten
from sojourn.render.plots.plot_data import SurvivalLine, SurvivalPanel, SurvivalPlot
from sojourn.results.curves.rows import MOST_COLOURS, PlotRow
from sojourn.results.fit.figures import check_groups, choose_ticks, kaplan_meier_line
from sojourn.runtime.ir.numerics import is_certain

_MAX_ROWS, _MAX_CROWD = 20, 200
_POINTS, _HAZARD_STEPS = 400, 360
_FEW_LEFT = 1e-5  # a hazard that acts on fewer does not set the axis
_FIRST_STEPS = 4  # many hazards start from 0, which must not stretch a logarithmic axis
_LOG_FROM, _LOG_MOST = 20, 1e4  # ratios of the greatest hazard to the least


class _Line(NamedTuple):
    label: str
    summary: CurveSummary
    style: int | None
    role: Literal["model", "floor", "crowd"]


def curves_plot(title: str, rows: Sequence[PlotRow], observed: Observed | None) -> SurvivalPlot:
    """The rows, with a further panel on the left for the span of any data."""
    if not rows:
        raise ModelError(error("unknown-curve", "No curve can be drawn.", hint="See the warnings."))
    if len(rows) > _MAX_ROWS:
        hint = "Name some curves after the model, or choose with `--subgroup`."
        raise ModelError(error("limit", f"These {len(rows):,} rows of curves are too many for one plot.", hint=hint))
    if observed:
        check_groups(observed.trial)
    colours = (style for style in count() if style % (MOST_COLOURS + 1) != MOST_COLOURS)
    labels = dict.fromkeys(curve.label for row in rows for curve in row.named)
    styles = dict(zip(labels, colours, strict=False))
    panels = [panel for row in rows for panel in _panels(row, styles, observed)]
    note = "A hazard is the mean over each short step of time."
    if any(row.crowd for row in rows):
        note += " Of many strategies, the first and those with the least and the greatest mean have a colour."
    if any(len(row.crowd) > _MAX_CROWD for row in rows):
        note += f" At most {_MAX_CROWD} of the others are drawn."
    if observed and observed.trial.options.at_risk:
        note += " The patients are rebuilt from a digitised curve."
    return SurvivalPlot(title, "Years", "", panels, (-0.02, 1.02), note=note, columns=3 if observed else 2)


def _panels(row: PlotRow, styles: dict[str, int], observed: Observed | None) -> Iterator[SurvivalPanel]:
    crowd = row.crowd[:: math.ceil(len(row.crowd) / _MAX_CROWD) or 1]
    lines = [_Line("Other strategies", curve.summary, None, "crowd") for curve in crowd]
    lines += [_Line(label, summary, None, "floor") for label, summary in row.floors]
    lines += [_Line(curve.label, curve.summary, styles[curve.label], "model") for curve in row.named]
    data = list(_data_lines(row, styles, observed)) if observed and row.has_data else []
    end, follow_up = row.horizon, None
    if observed:
        span = max(group.observed.follow_up for group in observed.trial.groups) * observed.trial.years_per_unit
        span, follow_up = span or end, span if data and span < end else None
        drawn = [*(_survival(line, span * 1.02) for line in lines), *data]
        words = "Survival, within the trial’s span"
        yield SurvivalPanel(f"{row.title}\n{words}", drawn, (0, span * 1.02), choose_ticks(span * 1.02, "years"))
    ticks, title = choose_ticks(end * 1.002, "years"), "" if observed else row.title
    end = max(end, ticks[-1])  # `horizon about` may fall just short of a round year
    drawn = [*(_survival(line, end) for line in lines), *(replace(line, band=None) for line in data)]
    words = "Survival, to the horizon" if observed else "Survival"
    yield SurvivalPanel(f"{title}\n{words}", drawn, (0, end), ticks, follow_up=follow_up)
    hazards = [_hazard(line) for line in lines]
    extent, is_log = _hazard_axis(hazards)
    words = "Hazard per year, log scale" if is_log else "Hazard per year"
    yield SurvivalPanel(f"\n{words}", hazards, (0, end), ticks, follow_up=follow_up, y_extent=extent, log_y=is_log)


def _survival(line: _Line, end: float) -> SurvivalLine:
    times = min(end, line.summary.clock.horizon) * np.linspace(0, 1, _POINTS) ** 1.5
    return SurvivalLine(line.label, times, line.summary.values.survival(times), line.style, role=line.role)


def _hazard(line: _Line) -> SurvivalLine:
    """Unlike the hazard at a moment, the mean over a step exists for Kaplan–Meier's steps, and at time 0."""
    times, step = np.linspace(0, line.summary.clock.horizon, _HAZARD_STEPS + 1, retstep=True)
    gained = line.summary.values.cumulative_hazard(times)
    hazards = np.where(is_certain(gained[1:]), np.nan, np.maximum(np.diff(gained), 0) / step)
    return SurvivalLine(line.label, times[1:] - step / 2, hazards, line.style, role=line.role)


def _hazard_axis(lines: Sequence[SurvivalLine]) -> tuple[tuple[float, float], bool]:
    """The extent, and whether it is logarithmic: over a lifetime, hazards span several powers of ten."""
    least, most = math.inf, 0.0
    for line in lines:
        before = np.append(0, np.cumsum(line.y[:-1] * np.diff(line.x)))
        felt = line.y[(before < -math.log(_FEW_LEFT)) & np.isfinite(line.y)]
        least, most = min(least, felt[_FIRST_STEPS:].min(initial=math.inf)), max(most, felt.max(initial=0))
    if least > 0 and most > _LOG_FROM * least:
        return (max(least, most / _LOG_MOST) / 1.3, most * 1.3), True
    return (-0.02 * (most or 1), 1.08 * most or 1), False


def _data_lines(row: PlotRow, styles: dict[str, int], observed: Observed) -> Iterator[SurvivalLine]:
    """Each group in its strategy's colour, or else in black with dashes of its own."""
    colours = {name: styles[curve.label] for curve in row.named if row.by_strategy for name in curve.strategies}
    matched = [colours.get(observed.strategies.get(group.label, "")) for group in observed.trial.groups]
    blacks = count(MOST_COLOURS, MOST_COLOURS + 1)
    for group, colour in zip(observed.trial.groups, matched, strict=True):
        style = colour if colour is not None and matched.count(colour) == 1 else next(blacks)
        line, label = kaplan_meier_line(group), join_parts(": ", "Kaplan–Meier", shorten(group.label or "", 80))
        band = line.band if len(matched) <= 2 else None  # more would hide the curves
        label += " (95% interval)" * (band is not None)
        yield replace(line, label=label, x=line.x * observed.trial.years_per_unit, style=style, band=band, role="data")
