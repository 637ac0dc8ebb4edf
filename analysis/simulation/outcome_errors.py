"""The standard errors of a simulation's outcomes, by the delta method.

Every strategy is run on the same people, so the totals' errors are correlated. They are split into independent
directions, and an outcome's variance is the sum of its squared slopes along those.
"""

from dataclasses import replace

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.runtime.arrays import Array
from sojourn.runtime.random.sampling import stream

_STEP = 1e-3  # for the slopes, in standard errors
_ROUNDING = 1e-10
_TRIALS, _MAX_MISFITS = 1000, 0.05


def outcome_errors(group: StrategyGroup, covariances: Array) -> Array:
    """Each strategy's and outcome's standard error, (strategies, outcomes), or NaN where it would mislead.

    That is where an outcome is far from a straight line within the totals' errors: a ratio whose denominator could
    well be 0, or an `if` that could well go the other way. `covariances` has each strategy's accounts side by side.
    """
    values = group.outcomes
    if not values.size:
        return values[:, :, 0]
    directions = _independent_errors(group, covariances)
    if not directions.shape[-1]:
        return 0 * values[:, :, 0]
    slopes = (_shifted(group, _STEP * directions) - _shifted(group, -_STEP * directions)) / (2 * _STEP)
    errors = np.sqrt((slopes**2).sum(axis=2, keepdims=True))
    rounding = _ROUNDING * np.abs(values)
    trials = stream("outcome errors").standard_normal((directions.shape[-1], _TRIALS))
    fits = np.abs(_shifted(group, directions @ trials) - values - slopes @ trials) <= errors + rounding
    return np.where(fits.mean(axis=2) >= 1 - _MAX_MISFITS, (errors * (errors > rounding))[:, :, 0], np.nan)


def _independent_errors(group: StrategyGroup, covariances: Array) -> Array:
    """A standard error of the totals that are read, in each independent direction: (strategies, accounts, sets)."""
    program = group.program
    read = {term.name for outcome in program.outcomes for term in outcome.results_read}
    is_read = np.tile([account.name in read for account in program.accounts], len(group.arms)).astype(bool)
    sds = np.sqrt(np.diag(covariances))
    kept = np.flatnonzero(is_read & (sds > 0))
    # From the correlations, since the totals' scales lie far apart.
    variances, axes = np.linalg.eigh(covariances[np.ix_(kept, kept)] / np.outer(sds[kept], sds[kept]))
    real = variances > 1e-14 * len(kept)
    directions = np.zeros((len(sds), int(real.sum())))
    directions[kept] = sds[kept, None] * axes[:, real] * np.sqrt(variances[real])
    return directions.reshape(len(group.arms), len(program.accounts), directions.shape[1])


def _shifted(group: StrategyGroup, shifts: Array) -> Array:
    """The outcomes if the totals were off by each of these shifts, (strategies, accounts, sets)."""
    payoffs, parts = np.split(shifts, [len(group.program.payoffs)], axis=1)
    return replace(group, payoffs=group.payoffs + payoffs, parts=group.parts + parts).outcomes
