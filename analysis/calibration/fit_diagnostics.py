"""Fit diagnostics: the reasons not to trust a calibration."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from sojourn.analysis.calibration.estimates import ParamEstimate, TargetFit
from sojourn.analysis.calibration.posterior import Posterior
from sojourn.analysis.formatting import format_percent
from sojourn.grammar.diagnostics import Diagnostic, warning
from sojourn.grammar.wording import join_names
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.likelihoods import LIKELIHOODS

_MIN_EFFECTIVE_SIZE = 400
_MAX_MISS = 3.0  # by how many standard errors a fit may miss a target
_SLOPE_DRAWS, _NUDGE = 15, 1e-4  # at how many draws the targets' slopes are measured, and by how small a step


def fit_diagnostics(
    posterior: Posterior, estimates: Sequence[ParamEstimate], targets: Sequence[TargetFit], method: str
) -> Iterator[Diagnostic]:
    """Every warning about a calibration's sample, its invalid sets, its params and its targets."""
    yield from _warn_of_sample(posterior, estimates, targets, method)
    yield from _warn_of_invalid_sets(posterior)
    yield from _warn_of_params(posterior, estimates)
    yield from _warn_of_missed_targets(targets)


def _warn_of_sample(
    posterior: Posterior, estimates: Sequence[ParamEstimate], targets: Sequence[TargetFit], method: str
) -> Iterator[Diagnostic]:
    size = posterior.sample.effective_size
    if size < _MIN_EFFECTIVE_SIZE:
        message = f"The effective sample size is {size:,.0f}: too small to trust the means and intervals."
        hint = "Leave out `--method sir`." if method == "sir" else "Fit fewer params, or narrow their priors."
        hint += " Or give more `--samples`. The best fit does not depend on it."
        yield warning("small-sample", message, hint=hint)
    elif not posterior.has_mode:
        message = "The posterior has no peak: it rises without bound where a prior narrows to a point."
        yield warning("no-mode", message, hint="The best fit shown is the draw nearest to the targets. Use the means.")
    elif _peak_is_unsampled(posterior):
        message = "The best fit is far better than any draw, so the posterior may have missed a peak."
        yield warning("missed-peak", message, hint="Compare another `--seed`, and narrow the priors.")
    elif _means_misfit(posterior, estimates, targets):
        message = "At the posterior's means the model misses its targets: the posterior has several peaks, or bends."
        hint = "Look at `--figure pairs`. Use the draws in a PSA, and the best fit as the base case, not the means."
        yield warning("means-misfit", message, hint=hint)


def _warn_of_invalid_sets(posterior: Posterior) -> Iterator[Diagnostic]:
    priors, counts = posterior.priors, posterior.counts
    if priors.violation:
        message = (
            f"{counts.invalid:,} of {counts.run:,} parameter sets broke the model, and have no weight. So do "
            f"{format_percent(priors.invalid_share)} of the draws from the priors. {priors.violation.message}"
        )
        hint = "The posterior is of the valid sets alone. That is right if the others are impossible."
        yield replace(priors.violation, severity="warning", code="invalid-sets", message=message, hint=hint)
    if priors.valueless.any():
        target = posterior.fit.program.targets[priors.valueless.argmax()]
        message = (
            f"Under {format_percent(priors.valueless.max())} of the draws from the priors, this target has no value: "
            "the chain has ended before its time, or there is nobody to divide by. Such sets have no weight."
        )
        yield warning("no-value", message, target.span, "If they are possible, give a horizon that always reaches it.")


def _warn_of_params(posterior: Posterior, estimates: Sequence[ParamEstimate]) -> Iterator[Diagnostic]:
    loose = list(_unidentified_params(posterior, estimates))
    for indices in loose:
        entries = [posterior.fit.program.inputs.inputs[index] for index in indices]
        names = join_names(entry.name for entry in entries)
        message = f"The targets say less about {names} than its prior does: it is not identified by them."
        if len(entries) > 1:
            message = f"The targets cannot tell {names} apart: they are not identified, except by their priors."
        yield warning("not-identified", message, entries[0].span, "Add a target that tells, or fit fewer params.")
    for index, estimate in zip(posterior.fit.prior.fitted, estimates, strict=True):
        if posterior.sample.effective_size >= 20 and not any(index in indices for indices in loose):
            yield from _warn_if_at_bound(posterior, estimate)


def _warn_of_missed_targets(targets: Sequence[TargetFit]) -> Iterator[Diagnostic]:
    for _, of_line in groupby(targets, lambda fit: fit.target.statement_index):
        if missed := [fit for fit in of_line if fit.deviance > _MAX_MISS**2]:
            worst = max(missed, key=lambda fit: fit.deviance)
            keys = [fit.target.key for fit in missed if fit.target.key]
            rows = f" in the {'rows' if len(keys) > 1 else 'row'} {join_names(keys)}" if keys else ""
            by = "by up to" if len(keys) > 1 else "by"
            message = (
                f"The best fit misses this target{rows}, {by} {worst.deviance**0.5:.1f} "
                f"standard errors: {worst.fitted:.4g} against the observed {worst.observed:.4g}."
            )
            hint = "The model may be too rigid, or the targets at odds. Either way, the intervals are too narrow."
            yield warning("target-missed", message, worst.target.span, hint)


def _unidentified_params(posterior: Posterior, estimates: Sequence[ParamEstimate]) -> Iterator[tuple[int, ...]]:
    """The params that are not identified. Against a bound the targets hardly change either, but there it is narrow."""
    inputs, fitted = posterior.fit.program.inputs.inputs, posterior.fit.prior.fitted
    wide = {index for index, param in zip(fitted, estimates, strict=True) if param.sd > 0.4 * _width(param.prior)}
    for together in _flat_directions(posterior):
        # A param whose prior reads a loose one moves with it in the sampler's terms, even if it is pinned down itself.
        loose = tuple(index for index in together if index in wide or not any(t.inputs for t in inputs[index].terms))
        if len(loose) > 1 or wide.intersection(loose):
            yield loose


def _width(draws: Array) -> Any:
    """Like a standard deviation, but not swayed by a long tail."""
    return np.subtract(*np.quantile(draws, [0.84, 0.16], axis=-1)) / 2


def _means_misfit(posterior: Posterior, estimates: Sequence[ParamEstimate], targets: Sequence[TargetFit]) -> bool:
    fit = posterior.fit
    means = fit.program.inputs.batch([{i: param.mean for i, param in zip(fit.prior.fitted, estimates, strict=True)}])
    deviance = fit.deviances(fit.predict(means).values, means).sum()
    return bool(deviance > sum(target.deviance for target in targets) + _MAX_MISS**2 + 2 * len(estimates))


def _peak_is_unsampled(posterior: Posterior) -> bool:
    """Near a normal posterior's mode, the best of many draws falls short by less than half its dimensions."""
    at_best = posterior.fit.score_points(posterior.best).objective[0]
    return bool(at_best > posterior.sample.objectives.max() + 5 + len(posterior.best))


def _warn_if_at_bound(posterior: Posterior, estimate: ParamEstimate) -> Iterator[Diagnostic]:
    entry, best = estimate.entry, posterior.fit.prior.at(posterior.best).evaluator
    assert entry.distribution is not None
    family, parameters = entry.distribution.family, entry.distribution.parameters(best)
    hint = "If values beyond it are plausible, widen the prior. If not, the model or a target may be wrong."
    for bound in (float(np.ravel(end)[0]) for end in family.support(*parameters)):
        if abs(estimate.best - bound) < 0.25 * estimate.sd:
            if entry.distribution.name not in ("uniform", "triangular", "pert"):
                hint = "That is to be expected if none, or all, were observed. The mean and interval say more."
            yield warning("at-bound", f"`{entry.name}` sits at its prior's bound, {bound:g}.", entry.span, hint)
            return
    # A flat prior has no tails: a narrow posterior may well lie near its edge.
    low, high = (float(family.quantile(np.array([q]), *parameters)[0]) for q in (0.0005, 0.9995))
    if entry.distribution.name != "uniform" and not low <= estimate.mean <= high:
        message = f"`{entry.name}` is fitted at {estimate.best:.4g}, far in the tail of its prior."
        yield warning("at-bound", message, entry.span, hint)


def _flat_directions(posterior: Posterior) -> Iterator[tuple[int, ...]]:
    """Directions in which a step as wide as the priors moves the targets by less than 0.7 standard errors.

    That is tried at several draws, as a slope may vanish at one by chance. Each direction is given by its params.
    """
    fit, places = posterior.fit, posterior.draws[:, :_SLOPE_DRAWS]
    size, count = places.shape
    widths = _width(posterior.priors.unrun_points)
    nudges = _NUDGE * np.hstack([np.zeros((size, 1)), np.diag(widths)])
    evaluator = fit.prior.at((places[:, :, None] + nudges[:, None, :]).reshape(size, -1)).evaluator
    values = np.hstack([fit.predict(batch).values for _, batch in fit.batches(evaluator)])
    rows: list[Array] = []
    with np.errstate(all="ignore"):
        for target, fitted in zip(fit.program.targets, values, strict=True):
            spreads = evaluator.per_set(target.spread).reshape(count, -1)
            rows.append(LIKELIHOODS[target.likelihood].scale(fitted.reshape(count, -1), spreads[:, :1]))
            rows.append(np.sqrt(2) * np.log(spreads))  # what a residual tells of a fitted sd
        slopes = np.nan_to_num((np.array(rows)[:, :, 1:] - np.array(rows)[:, :, :1]) / _NUDGE).swapaxes(0, 1)
    strengths, directions = np.linalg.eigh(slopes.swapaxes(1, 2) @ slopes)
    # The share of each pair's prior spread that lies in the weak directions.
    weak = np.median(np.abs(np.einsum("pak,pk,pbk->pab", directions, strengths < 0.5, directions)), axis=0)
    left = [row for row in range(size) if weak[row, row] > 0.1]
    while left:
        group = [row for row in left if row == left[0] or weak[left[0], row] > 0.1]
        left = [row for row in left if row not in group]
        if len(group) > 1 or weak[group[0], group[0]] > 0.5:
            yield tuple(fit.prior.coordinates[row] for row in group)
