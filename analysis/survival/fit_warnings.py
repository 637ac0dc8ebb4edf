"""Say what a user must know before choosing among the fits."""

from collections.abc import Iterator

from sojourn.analysis.formatting import format_percent
from sojourn.analysis.survival.group_fits import GroupFits
from sojourn.analysis.survival.trial import Trial
from sojourn.grammar.codes import Code
from sojourn.grammar.diagnostics import Diagnostic, ModelError, Source, Span, error, warning
from sojourn.grammar.wording import join_names, join_words, plural, shorten
from sojourn.runtime.methods.survival.curve_fits import CurveFit, Flaw

SIGNIFICANT = 0.05
_FEW_EVENTS = 20
_MANY_INVALID = 0.001  # of 10,000 draws, ten
_MANY_REJECTED = 0.1

REASONS = {
    Flaw.SAME_KNOTS: "too few distinct times of events to place the knots",
    Flaw.NO_PEAK: "the fit did not converge",
    Flaw.NEGATIVE_HAZARD: "the fitted hazard falls below 0",
    Flaw.COVARIANCE: "the covariance is unusable",
}
_EXPLANATIONS: dict[Flaw, tuple[Code, str]] = {
    Flaw.SAME_KNOTS: ("fit-failed", "Two knots fall at one time. Choose a curve with fewer parameters."),
    Flaw.NO_PEAK: ("fit-failed", "These data give the likelihood no peak. Choose a curve with fewer parameters."),
    Flaw.NEGATIVE_HAZARD: ("fit-failed", "Survival would rise where events are sparse. Choose fewer knots."),
    Flaw.COVARIANCE: ("fit-covariance", "Most draws of a PSA would be curves that the data rule out. Choose another."),
}


def check_events(trial: Trial, joint: bool) -> Iterator[Diagnostic]:
    """Warn of groups with few events or none. Raises `ModelError` if that leaves nothing to fit."""
    is_hopeless = joint or not any(group.observed.event_count for group in trial.groups)
    faults = []
    for group in trial.groups:
        who = "The data have" if group.label is None else f"The group `{shorten(group.label, 60)}` has"
        events, people = group.observed.event_count, plural(group.observed.people, "patient")
        if not events:
            outcome = "its effect in a joint fit would be infinite" if joint else "no curve can be fitted"
            hint = "Check how events are coded."
            hint += "" if group.label is None else " Join the group to another, or leave it out with `--where`."
            report = error if is_hopeless else warning
            faults.append(report("no-events", f"{who} no events among {people}, so {outcome}.", group.span, hint))
        elif events < _FEW_EVENTS:
            message = f"{who} only {plural(events, 'event')}, so the fits and their standard errors are rough."
            yield warning("few-events", message, group.span, "Prefer few parameters, and check against other evidence.")
    if faults and is_hopeless:
        raise ModelError(*faults, *trial.warnings)
    yield from faults
    if joint and len(trial.groups) == 1:
        message = f"All patients are in one group, `{trial.groups[0].label}`, so the joint fit compares nothing."
        yield warning("groups", message, trial.groups[0].span, "Check `--by` and `--where`.")


def warn_of_fits(fitted: GroupFits) -> Iterator[Diagnostic]:
    """Warn of the fits that cannot be used, and of those that can but would trouble a PSA."""
    span = _whole_file(fitted.groups[0].span) if fitted.label is None else fitted.groups[0].span
    where = "" if fitted.label is None else f" for `{shorten(fitted.label, 60)}`"
    for flaw, (code, hint) in _EXPLANATIONS.items():
        if names := [fit.form.name for fit in fitted.fits if fit.flaw is flaw]:
            yield warning(code, f"{join_names(names, most=10)} cannot be used{where}: {REASONS[flaw]}.", span, hint)
    usable = [fit for fit in fitted.fits if fit.flaw is None]
    if shares := [_with_share(fit, fit.invalid_draws) for fit in usable if fit.invalid_draws >= _MANY_INVALID]:
        message = f"In a PSA, some draws{where} will have a hazard below 0, and so be invalid: {join_words(shares)}."
        hint = "If you choose such a spline, run `psa` with `--invalid drop`, and check how that shifts the means."
        yield warning("fit-draws", message, span, hint)
    if shares := [_with_share(fit, fit.rejected_draws) for fit in usable if fit.rejected_draws >= _MANY_REJECTED]:
        message = f"In a PSA, some draws{where} will be curves that the data rule out: {join_words(shares, most=10)}."
        hint = "The likelihood is far from normal, so the covariance is a poor guide. Prefer fewer parameters."
        yield warning("fit-draws", message, span, hint)


def describe_draws(fit: CurveFit) -> list[str]:
    """The same cautions, as sentences about one fit."""
    cautions = (
        (fit.invalid_draws, _MANY_INVALID, "have a hazard below 0, and are invalid"),
        (fit.rejected_draws, _MANY_REJECTED, "are curves that the data rule out"),
    )
    return [
        f"In a PSA, about {format_percent(share)} of draws {what}." for share, many, what in cautions if share >= many
    ]


def warn_of_hazards(trial: Trial, p_value: float, joint: bool) -> Diagnostic:
    """The warning that the groups' hazards are not proportional."""
    message = f"The groups' hazards are not proportional ({format_p(p_value)}), so no one hazard ratio describes them."
    hint = "See `--figure diagnostic`."
    if joint:
        hint += " The joint exponential, Weibull, Gompertz and splines assume one. Try without `--joint`."
    return warning("not-proportional", message, _whole_file(trial.groups[0].span), hint)


def format_p(p_value: float) -> str:
    """A p-value as journals give it."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def _with_share(fit: CurveFit, share: float) -> str:
    return f"about {format_percent(share)} of `{fit.form.name}`"


def _whole_file(span: Span) -> Span:
    return Span(Source(span.source.name, ""), 0, 0)
