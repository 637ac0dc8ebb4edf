"""Fit the parametric families and the splines to a trial's patients."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sojourn.analysis.errors import CallError
from sojourn.analysis.progress import Progress
from sojourn.analysis.survival.fit_warnings import SIGNIFICANT, check_events, warn_of_fits, warn_of_hazards
from sojourn.analysis.survival.group_fits import GroupFits
from sojourn.analysis.survival.landmarks import check_landmarks
from sojourn.analysis.survival.reading import read_trial
from sojourn.analysis.survival.trial import Trial, TrialOptions
from sojourn.grammar.diagnostics import Diagnostic
from sojourn.runtime.arrays import Array
from sojourn.runtime.methods.survival.curve_fits import fit_curves
from sojourn.runtime.methods.survival.forms import FORM_NAMES
from sojourn.runtime.methods.survival.proportional_hazards import proportional_hazards_p

_LANDMARK_YEARS = (0.25, 0.5, 1, 2, 5, 10, 20, 50, 100, 200)


@dataclass(frozen=True)
class FitOptions:
    """What `sojourn fit` is asked for, besides how to read the file."""

    joint: bool = False
    at: Sequence[float] | None = None  # the landmarks, in the data's unit


@dataclass(frozen=True)
class Fitting:
    """Every fit to a trial."""

    trial: Trial
    joint: bool
    landmarks: Array
    sets: Sequence[GroupFits]  # one for each group, or one for them all if the fit is joint
    proportional_hazards_p: float | None
    warnings: Sequence[Diagnostic]


def run_fit(path: Path, reading: TrialOptions, options: FitOptions, progress: Progress) -> Fitting:
    """Read the trial and fit it. A fit that fails gives a warning, and the others go on."""
    if options.joint and not reading.by:
        raise CallError("A joint fit needs groups.", "Add `--by COLUMN`.", "Pass `by` too.")
    asked = None if options.at is None else check_landmarks(options.at, "12,24,60")
    trial = read_trial(path, reading)
    warnings = [*trial.warnings, *check_events(trial, options.joint)]
    members = [list(trial.groups)] if options.joint else [[group] for group in trial.groups]
    sets = []
    with progress.task("Fitting curves", len(members) * len(FORM_NAMES)) as advance:
        for groups in members:
            fits = []
            for fit in fit_curves([group.observed for group in groups]) if groups[0].observed.event_count else ():
                fits.append(fit)
                advance(1)
            sets.append(GroupFits(None if options.joint else groups[0].label, groups, fits))
            warnings += warn_of_fits(sets[-1])
    compared = [group.observed for group in trial.groups if group.observed.event_count]
    p_value = proportional_hazards_p(compared) if len(compared) > 1 else None
    if p_value is not None and p_value < SIGNIFICANT:
        warnings.append(warn_of_hazards(trial, p_value, options.joint))
    return Fitting(trial, options.joint, _choose_landmarks(trial) if asked is None else asked, sets, p_value, warnings)


def _choose_landmarks(trial: Trial) -> Array:
    """Round numbers of years: the last three in the follow-up, and the first two beyond it."""
    follow_up = max(group.observed.follow_up for group in trial.groups)
    times: Array = np.round(np.array(_LANDMARK_YEARS) / trial.years_per_unit, 9)
    if not times[1] <= follow_up < times[-2]:  # round numbers of the data's own unit, then
        power = math.floor(math.log10(follow_up))
        times = np.array([float(f"{step}e{each}") for each in range(power - 1, power + 2) for step in (1, 2, 5)])
    within = int((times <= follow_up).sum())
    return times[max(within - 3, 0) : within + 2]
