"""What a calibration says of each param and of each target."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sojourn.analysis.calibration.posterior import Posterior
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.inputs import TAIL, Input
from sojourn.runtime.ir.likelihoods import LIKELIHOODS
from sojourn.runtime.ir.program import Target

_DRAWS_IN_A_BAND = 2000


@dataclass(frozen=True)
class Estimate:
    """`error` is the Monte Carlo error of the mean. `draws` have equal weights, as have those from the `prior`."""

    entry: Input
    best: float
    mean: float
    sd: float
    error: float
    low: float
    high: float
    draws: Array
    prior: Array


@dataclass(frozen=True)
class Match:
    """A target with its 95% `interval`, the model's value at the `base` values and at the best fit, and its `band`."""

    target: Target
    observed: float
    interval: tuple[float, float]
    base: float
    fitted: float
    band: tuple[float, float]
    deviance: float


def estimates(posterior: Posterior) -> tuple[list[Estimate], Array]:
    """Also their correlations. All but the draws come from the weighted sample, which is more exact."""
    prior, weights = posterior.fit.prior, posterior.sample.weights
    weighted, best, draws, priors = (
        prior.values(prior.at(points).evaluator)
        for points in (posterior.sample.points, posterior.best, posterior.draws, posterior.all_priors)
    )
    means = np.einsum("ps,s->p", weighted, weights)
    deviations = weighted - means[:, None]
    covariances = np.einsum("as,bs->ab", deviations * weights, deviations)
    sds, errors = np.sqrt(covariances.diagonal()), np.sqrt(np.einsum("ps,ps,s->p", deviations, deviations, weights**2))
    found = []
    for row, index in enumerate(prior.fitted):
        low, high = np.quantile(weighted[row], [TAIL, 1 - TAIL], weights=weights, method="inverted_cdf").tolist()
        entry, mode = prior.inputs.inputs[index], best[row, 0] * (abs(best[row, 0]) > 1e-100)
        found.append(Estimate(entry, mode, means[row], sds[row], errors[row], low, high, draws[row], priors[row]))
    with np.errstate(all="ignore"):
        return found, np.clip(covariances / np.outer(sds, sds), -1, 1)


def matches(posterior: Posterior) -> list[Match]:
    fit = posterior.fit
    best, draws = (fit.prior.at(points).evaluator for points in (posterior.best, posterior.draws[:, :_DRAWS_IN_A_BAND]))
    fitted, base = fit.read(best).values, fit.read(fit.program.inputs.base).values
    spread = np.hstack([fit.read(evaluator).values for _, evaluator in fit.batches(draws)])
    bands, deviances = np.quantile(spread, [TAIL, 1 - TAIL], axis=1).T.tolist(), fit.deviances(fitted, best)
    found = []
    for row, target in enumerate(fit.program.targets):
        observed = best.scalar(target.observed)
        interval = LIKELIHOODS[target.family].interval(observed, best.scalar(target.spread))
        band, deviance = (bands[row][0], bands[row][1]), max(float(deviances[row, 0]), 0.0)
        found.append(Match(target, observed, interval, float(base[row, 0]), float(fitted[row, 0]), band, deviance))
    return found
