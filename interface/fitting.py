"""The Python API's one function that needs no model: fit survival curves to a trial."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from sojourn.analysis.survival.fitting import FitOptions, run_fit
from sojourn.analysis.survival.trial import TrialOptions
from sojourn.render.output import PathLike
from sojourn.render.progress import TerminalProgress
from sojourn.results.fit.result import FitResult


def fit(
    path: PathLike,
    *,
    unit: str | None = None,
    time: str | None = None,
    event: str | None = None,
    censored: str | None = None,
    by: str | None = None,
    joint: bool = False,
    where: str | None = None,
    sheet: str | None = None,
    at_risk: PathLike | None = None,
    events: int | Mapping[str, int] | None = None,
    at: Iterable[float] | None = None,
) -> FitResult:
    """Fit ten survival curves to a file of patients, or with `at_risk` to a digitised curve.

    The keywords are the flags of `sojourn fit`, and `unit` is required. Raises `ModelError` for a fault in the data.
    """
    reading = TrialOptions(
        unit=unit,
        time=time,
        event=event,
        censored=censored,
        by=by,
        where=where,
        sheet=sheet,
        at_risk=None if at_risk is None else Path(at_risk),
        events=events,
    )
    options = FitOptions(joint, None if at is None else list(at))
    return FitResult(run_fit(Path(path), reading, options, TerminalProgress()))
