"""Grambsch and Therneau's test of proportional hazards between groups, as `cox.zph` in R's survival package has it.

It is the score test, in a Cox model with Efron's rule for ties, for effects that change with the pooled Kaplan–Meier
share who have had the event.
"""

from collections.abc import Sequence

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.numerics import special
from sojourn.runtime.methods.survival.kaplan_meier import Observations

_MAX_LOG_RATIO = 12  # beyond it, one group's events all come after another's, and the ratio has no finite estimate


def proportional_hazards_p(groups: Sequence[Observations]) -> float | None:
    """The p-value for two or more groups that each have events. None if the data allow no test."""
    from scipy.optimize import minimize

    at_risk, events, clock = _list_events(groups)
    totals = events.sum(axis=0)

    def shares(effects: Array) -> tuple[Array, Array]:
        weights = at_risk * np.exp(np.append(0, effects))
        sums = weights.sum(axis=1)
        return weights[:, 1:] / sums[:, None], sums

    def loss(effects: Array) -> tuple[float, Array]:
        expected, sums = shares(effects)
        return np.log(sums).sum() - totals[1:] @ effects, expected.sum(axis=0) - totals[1:]

    def information(effects: Array, power: int = 0) -> Array:
        expected = shares(effects)[0]
        weighted = expected.T * clock**power
        return np.asarray(np.diag(weighted.sum(axis=1)) - weighted @ expected)

    origin, options = np.zeros(len(groups) - 1), {"gtol": 1e-8, "max_trust_radius": 4, "maxiter": 40}
    effects = minimize(loss, origin, jac=True, hess=information, method="trust-exact", options=options).x
    score = np.append(origin, clock @ (events[:, 1:] - shares(effects)[0]))
    plain, mixed, changing = (information(effects, power) for power in range(3))
    whole = np.block([[plain, mixed], [mixed, changing]])
    if np.abs(effects).max() > _MAX_LOG_RATIO or np.linalg.matrix_rank(whole, rtol=1e-10) < len(whole):
        return None
    return float(special().chdtrc(len(effects), score @ np.linalg.solve(whole, score)))


def _list_events(groups: Sequence[Observations]) -> tuple[Array, Array, Array]:
    """For each event: the numbers at risk by group, each group's part in it, and its centred, transformed time."""
    times = np.unique(np.concatenate([group.event_times for group in groups]))
    at_risk = np.column_stack([group.at_risk(times) for group in groups])
    events = np.column_stack(
        [np.bincount(np.searchsorted(times, group.event_times), minlength=len(times)) for group in groups]
    )
    tied = events.sum(axis=1)
    clock = 1 - np.append(1, np.cumprod(1 - tied / at_risk.sum(axis=1))[:-1])
    rows = np.repeat(np.arange(len(times)), tied)
    earlier_ties = np.arange(len(rows)) - (tied.cumsum() - tied)[rows]
    parts = events[rows] / tied[rows, None]
    return at_risk[rows] - earlier_ties[:, None] * parts, parts, clock[rows] - clock[rows].mean()
