"""The one way to read a trial: check what was asked for, then read patients' rows or rebuild them from a curve."""

from pathlib import Path

from sojourn.analysis.errors import CallError
from sojourn.analysis.survival.patient_rows import read_patient_rows
from sojourn.analysis.survival.trial import UNITS, Trial, TrialOptions, parse_unit
from sojourn.grammar.wording import join_names


def read_trial(path: Path, options: TrialOptions) -> Trial:
    """Raises `CallError` if the options do not go together, and `ModelError` for a fault in the data."""
    unit = _check_unit(options.unit)
    if options.at_risk is None:
        _check_patient_columns(options)
        return read_patient_rows(path, options, unit)
    if options.event or options.censored:
        message = "A digitised curve has no column of events."
        raise CallError(message, "Leave out `--event` and `--censored`.", "Leave out `event` and `censored`.")
    from sojourn.analysis.survival.digitised import read_digitised

    return read_digitised(path, options.at_risk, options, unit)


def _check_unit(unit: str | None) -> str:
    if named := parse_unit(unit or ""):
        return named
    message = "Say in which unit the file gives its times." if unit is None else f"`{unit}` is no unit of time."
    choices = join_names(UNITS, "or")
    raise CallError(message, f"Add `--unit` with {choices}.", f"Pass `unit` as {choices}.")


def _check_patient_columns(options: TrialOptions) -> None:
    if not options.time:
        raise CallError(
            "Say which column holds each patient's time.",
            "Add `--time COLUMN`. For a digitised curve, add `--at-risk FILE` instead.",
            "Pass `time`. For a digitised curve, pass `at_risk` instead.",
        )
    if bool(options.event) == bool(options.censored):
        raise CallError(
            "Name one column that tells events from censored times.",
            "Give either `--event COLUMN`, where 1 is an event, or `--censored COLUMN`, where 1 is censored.",
            "Pass either `event`, where 1 is an event, or `censored`, where 1 is censored.",
        )
    if options.events is not None:
        raise CallError(
            "The number of events is given only for a digitised curve.",
            "Leave out `--events`. The column of events is `--event`.",
            "Leave out `events`.",
        )
