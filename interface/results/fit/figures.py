"""The figures that a committee asks for: fits over Kaplan–Meier's curve, hazards, and log cumulative hazards."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sojourn.analysis.formatting import join_parts
from sojourn.analysis.survival.fit_warnings import format_p
from sojourn.analysis.survival.fitting import Fitting
from sojourn.analysis.survival.trial import PatientGroup, Trial
from sojourn.grammar.diagnostics import ModelError, error
from sojourn.grammar.wording import shorten
from sojourn.render.plots.plot_data import SurvivalLine, SurvivalPanel, SurvivalPlot
from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.methods.survival.curve_fits import CurveFit
from sojourn.runtime.methods.survival.forms import FORM_NAMES
from sojourn.runtime.methods.survival.smoothed_hazard import LEAST_AT_RISK, smooth_hazard

_MAX_GROUPS = 12
_STYLES = dict(zip(FORM_NAMES, (0, 1, 2, 3, 4, 5, 7, 8, 9, 10), strict=True))  # the style 6 is black, like the data
_MAX_STEPS = 2000  # more cannot be seen

Predict = Callable[[CurveFit, Array, int], Array]


def make_plot(fitting: Fitting, figure: str) -> SurvivalPlot:
    """The figure `survival`, `hazard` or `diagnostic`."""
    check_groups(fitting.trial)
    return {"survival": _survival, "hazard": _hazard, "diagnostic": _diagnostic}[figure](fitting)


def check_groups(trial: Trial) -> None:
    """Refuse more groups than a plot can tell apart."""
    if (count := len(trial.groups)) > _MAX_GROUPS:
        hint = f"Choose at most {_MAX_GROUPS} with `--where`."
        raise ModelError(error("limit", f"These {count} groups are too many for one plot.", hint=hint))


def kaplan_meier_line(group: PatientGroup) -> SurvivalLine:
    """The group's curve and its 95% band, to the end of its follow-up."""
    estimate = group.kaplan_meier
    shown = _thin(len(estimate.times))
    steps = np.append(shown, shown[-1])
    times, band = np.append(estimate.times[shown], estimate.follow_up), np.array(estimate.interval())[:, steps]
    return SurvivalLine("Kaplan–Meier, with 95% interval", times, estimate.survival[steps], None, True, band)


def _survival(fitting: Fitting) -> SurvivalPlot:
    observed = [[kaplan_meier_line(group)] for group in fitting.trial.groups]
    panels = list(_panels(fitting, observed, CurveFit.survival))
    title = _title(fitting, "Fitted survival")
    return SurvivalPlot(title, _time_label(fitting), "Survival", panels, (-0.02, 1.02), note=_note(fitting))


def _hazard(fitting: Fitting) -> SurvivalPlot:
    smoothed = [smooth_hazard(group.observed) for group in fitting.trial.groups]
    observed = [[SurvivalLine("Smoothed hazard", *each, None)] if len(each[0]) else [] for each in smoothed]
    panels = list(_panels(fitting, observed, CurveFit.hazard))
    # A hazard may be infinite at time 0, or soar in the tail. The axis suits the data and the middle of the fits.
    heights = [float(hazard.max(initial=0)) for _, hazard in smoothed]
    heights += [float(np.median([np.median(line.y) for line in panel.lines])) for panel in panels if panel.lines]
    top = 1.7 * max(filter(math.isfinite, heights), default=0) or 1
    note = f"The smoothed hazard ends where fewer than {LEAST_AT_RISK} are at risk. {_note(fitting)}".strip()
    y_label = f"Hazard (events per patient-{fitting.trial.unit.removesuffix('s')})"
    return SurvivalPlot(_title(fitting, "Hazards"), _time_label(fitting), y_label, panels, (0, top), note=note)


def _diagnostic(fitting: Fitting) -> SurvivalPlot:
    lines = []
    for index, group in enumerate(fitting.trial.groups):
        curve = kaplan_meier_line(group)
        if (known := (curve.y > 0) & (curve.y < 1)).any():
            label = group.label or "Kaplan–Meier"
            lines.append(SurvivalLine(label, curve.x[known], np.log(-np.log(curve.y[known])), index, True))
    times = np.concatenate([line.x for line in lines] or [np.ones(1)])
    heights = np.concatenate([line.y for line in lines] or [np.zeros(1)])
    span = times.min() / 1.2, times.max() * 1.2
    panel = SurvivalPanel("", lines, span, _choose_log_ticks(*span))
    note = "A straight line suits a Weibull curve, and one of slope 1 in log time an exponential."
    if (p_value := fitting.proportional_hazards_p) is not None:
        note += f" Lines a constant height apart suit proportional hazards (test: {format_p(p_value)})."
    x_label, extent = f"Time ({fitting.trial.unit}, log scale)", (heights.min() - 0.3, heights.max() + 0.3)
    return SurvivalPlot("Log cumulative hazard", x_label, "ln(−ln survival)", [panel], extent, True, note)


def _panels(fitting: Fitting, observed: Sequence[list[SurvivalLine]], predict: Predict) -> Iterator[SurvivalPanel]:
    """For each group, the follow-up with its numbers at risk, and beside it the years to the last landmark."""
    unit, follow_up = fitting.trial.unit, max(group.observed.follow_up for group in fitting.trial.groups) * 1.02
    horizon = float(fitting.landmarks.max()) if fitting.landmarks.max() > follow_up else 3 * follow_up
    members = [(fitted, index) for fitted in fitting.sets for index in range(len(fitted.groups))]
    for (fitted, index), data in zip(members, observed, strict=True):
        group = fitted.groups[index]
        for end, words in ((follow_up, "follow-up"), (horizon, "extrapolated")):
            times, ticks = end * np.linspace(1e-3, 1, 300) ** 2, choose_ticks(end, unit)
            lines = data + [
                SurvivalLine(fit.form.name, times, predict(fit, times, index), _STYLES[fit.form.name])
                for fit in fitted.fits
                if fit.flaw is None
            ]
            title = join_parts(": ", shorten(group.label or "", 120), words if group.label else words.capitalize())
            if end == follow_up:
                yield SurvivalPanel(title, lines, (0, end), ticks, group.observed.at_risk(ticks).astype(int).tolist())
            else:
                yield SurvivalPanel(title, lines, (0, end), ticks, follow_up=group.observed.follow_up)


def choose_ticks(end: float, unit: str) -> list[float]:
    """At most eight round times. Months go by quarters and years, as in a published table of numbers at risk."""
    power = 10.0 ** math.floor(math.log10(end / 8))
    steps = [power * step for step in (1, 2, 5, 10, 20)]
    if unit == "months" and 14 <= end < 840:
        steps = [3, 6, 12, 24, 60, 120]
    step = next(step for step in steps if end / step < 8)
    return [step * count for count in range(math.floor(end / step) + 1)]


def _choose_log_ticks(low: float, high: float) -> list[float]:
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    ticks = [step * 10.0**power for power in powers for step in ((1, 2, 5) if len(powers) < 6 else (1,))]
    ticks = [tick for tick in ticks if low <= tick <= high]
    return ticks[:: len(ticks) // 12 + 1] or [float(f"{math.sqrt(low * high):.2g}")]


def _thin(count: int) -> Indices:
    """The steps to draw. The first are all kept, since a log scale spreads them out."""
    return np.unique(np.append(np.arange(min(count, 200)), np.linspace(0, count - 1, _MAX_STEPS).round().astype(int)))


def _title(fitting: Fitting, words: str) -> str:
    return f"{words}, from joint fits" if fitting.joint else words


def _time_label(fitting: Fitting) -> str:
    return f"Time ({fitting.trial.unit})"


def _note(fitting: Fitting) -> str:
    failed = any(fit.flaw for fitted in fitting.sets for fit in fitted.fits)
    rebuilt = "The patients are rebuilt from a digitised curve." if fitting.trial.options.at_risk else ""
    return join_parts(" ", rebuilt, "Fits that failed are not drawn." if failed else "")
