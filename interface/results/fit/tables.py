"""The fits as tables for a reader: how well each fits, and what it predicts beside Kaplan–Meier's curve."""

import math
from collections.abc import Iterator

from sojourn.analysis.formatting import format_rounded, join_parts
from sojourn.analysis.survival.fit_warnings import format_p
from sojourn.analysis.survival.fitting import Fitting
from sojourn.analysis.survival.group_fits import GroupFits
from sojourn.analysis.survival.trial import PatientGroup, Trial
from sojourn.grammar.wording import plural
from sojourn.render.text import TextBlock, TextTable
from sojourn.runtime.arrays import Array
from sojourn.runtime.methods.survival.curve_fits import CurveFit


def fitting_blocks(fitting: Fitting) -> Iterator[TextBlock]:
    """The heading, tables and sentences."""
    yield describe_trial(fitting.trial)
    for fitted in fitting.sets:
        if len(fitted.groups) > 1:
            title = f"Joint fits, with {fitted.groups[0].label} as the reference"
            rows = [[fit.form.name, *_scores(fitted, fit)] for fit in fitted.fits if fit.flaw is None]
            yield TextTable(title, ["Curve", "AIC", "BIC"], rows)
        yield from (_group_table(fitting, fitted, index) for index in range(len(fitted.groups)))
    if fitting.proportional_hazards_p is not None:
        yield f"Test of proportional hazards: {format_p(fitting.proportional_hazards_p)}."
    yield (
        "A lower AIC or BIC is a closer fit within the follow-up. It says nothing of the years beyond: "
        "judge those by other evidence."
    )


def describe_trial(trial: Trial) -> str:
    """One or two sentences on what was read."""
    people = plural(sum(group.observed.people for group in trial.groups), "patient")
    events = plural(sum(group.observed.event_count for group in trial.groups), "event")
    rebuilt = " rebuilt from a digitised curve," if trial.options.at_risk else ""
    left_out = f" `--where` left out {plural(trial.rows_left_out, 'row')}." if trial.rows_left_out else ""
    return f"{trial.files[0].path.name}: {people}{rebuilt} with {events}. Times are in {trial.unit}.{left_out}"


def _group_table(fitting: Fitting, fitted: GroupFits, index: int) -> TextTable:
    group, is_alone = fitted.groups[index], len(fitted.groups) == 1
    header = ["Curve", *(["AIC", "BIC"] if is_alone else []), "Median"]
    header += [f"At {time:,.10g}" for time in fitting.landmarks]
    estimate = group.kaplan_meier
    observed = _predictions(estimate.median, estimate.survival_at(fitting.landmarks))
    rows = [["Kaplan–Meier", *([""] * 2 if is_alone else []), *observed]]
    for fit in fitted.fits:
        cells = _scores(fitted, fit) if is_alone else []
        cells += _predictions(fit.median(index), fit.survival(fitting.landmarks, index))
        rows.append([fit.form.name, *(["failed", *[""] * (len(cells) - 1)] if fit.flaw else cells)])
    return TextTable(_describe_group(group), header, rows)


def _describe_group(group: PatientGroup) -> str:
    observed = group.observed
    counts = f"{plural(observed.people, 'patient')}, {plural(observed.event_count, 'event')}"
    followed = f"followed up to {format_rounded(observed.follow_up, 4)}"
    return f"{join_parts(' in ', 'Survival', group.label)}: {counts}, {followed}"


def _scores(fitted: GroupFits, fit: CurveFit) -> list[str]:
    return [f"{fitted.aic(fit):,.1f}", f"{fitted.bic(fit):,.1f}"]


def _predictions(median: float, survival: Array) -> list[str]:
    middle = "never" if median == math.inf else format_rounded(median, 4)
    return [middle, *("–" if math.isnan(share) else f"{share:.1%}" for share in survival)]
