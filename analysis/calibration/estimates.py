"""What a calibration says of each param and of each target."""

from dataclasses import dataclass

import numpy as np

from sojourn.analysis.calibration.posterior import Posterior
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.inputs import TAIL, Input
from sojourn.runtime.ir.likelihoods import LIKELIHOODS
from sojourn.runtime.ir.program import Target

_DRAWS_IN_A_BAND = 2000


@dataclass(frozen=True)
class ParamEstimate:
    """One fitted param: its best fit, and its posterior's mean, spread and central 95%."""

    entry: Input
    best: float
    mean: float
    sd: float
    error: float  # the Monte Carlo error of the mean
    low: float
    high: float
    draws: Array  # from the posterior, with equal weights
    prior: Array  # draws from the prior


@dataclass(frozen=True)
class TargetFit:
    """One target beside the model's value for it."""

    target: Target
    observed: float
    interval: tuple[float, float]  # the observation's 95% interval
    base: float  # the model's value before calibration
    fitted: float  # at the best fit
    band: tuple[float, float]  # the posterior's 95% interval
    deviance: float


def estimate_params(posterior: Posterior) -> tuple[list[ParamEstimate], Array]:
    """Each fitted param's estimate, and their correlations: from the weighted sample, which is more exact."""
    prior, weights = posterior.fit.prior, posterior.sample.weights
    weighted, best, draws, priors = (
        prior.values(prior.at(points).evaluator)
        for points in (posterior.sample.points, posterior.best, posterior.draws, posterior.priors.unrun_points)
    )
    means = np.einsum("ps,s->p", weighted, weights)
    deviations = weighted - means[:, None]
    covariances = np.einsum("as,bs->ab", deviations * weights, deviations)
    sds, errors = np.sqrt(covariances.diagonal()), np.sqrt(np.einsum("ps,ps,s->p", deviations, deviations, weights**2))
    estimates = []
    for row, index in enumerate(prior.fitted):
        low, high = np.quantile(weighted[row], [TAIL, 1 - TAIL], weights=weights, method="inverted_cdf").tolist()
        mode = best[row, 0] if abs(best[row, 0]) > 1e-100 else 0.0
        summary = (mode, means[row], sds[row], errors[row], low, high)
        estimates.append(ParamEstimate(prior.inputs.inputs[index], *summary, draws[row], priors[row]))
    with np.errstate(all="ignore"):
        return estimates, np.clip(covariances / np.outer(sds, sds), -1, 1)


def fit_targets(posterior: Posterior) -> list[TargetFit]:
    """How well the best fit and the posterior's draws match each target."""
    fit = posterior.fit
    best, draws = (fit.prior.at(points).evaluator for points in (posterior.best, posterior.draws[:, :_DRAWS_IN_A_BAND]))
    fitted, base = fit.predict(best).values, fit.predict(fit.program.inputs.base).values
    spread = np.hstack([fit.predict(evaluator).values for _, evaluator in fit.batches(draws)])
    bands, deviances = np.quantile(spread, [TAIL, 1 - TAIL], axis=1).T.tolist(), fit.deviances(fitted, best)
    fits = []
    for row, target in enumerate(fit.program.targets):
        observed = best.scalar(target.observed)
        interval = LIKELIHOODS[target.likelihood].interval(observed, best.scalar(target.spread))
        band, deviance = (bands[row][0], bands[row][1]), max(float(deviances[row, 0]), 0.0)
        fits.append(TargetFit(target, observed, interval, float(base[row, 0]), float(fitted[row, 0]), band, deviance))
    return fits
