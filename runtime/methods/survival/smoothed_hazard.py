"""The hazard that the data show, without a parametric curve.

Around each time, a log-linear hazard is fitted to the events and the time at risk, under Epanechnikov's kernel (local
likelihood). Unlike a plain kernel estimate, it does not sag at time 0 or at the end of the follow-up.
"""

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.methods.survival.kaplan_meier import Observations

LEAST_AT_RISK, LEAST_EVENTS = 10, 5
_BINS, _POINTS = 400, 100
_STEEPEST = 3.0  # the change of the log hazard over half a window


def smooth_hazard(observed: Observations) -> tuple[Array, Array]:
    """Times, and the hazard at each, for as long as ten patients are at risk. Too few data give none."""
    followed = observed.times[observed.at_risk(observed.times) >= LEAST_AT_RISK]
    if observed.event_count < LEAST_EVENTS or not followed.any():
        return np.empty(0), np.empty(0)
    edges = np.linspace(0, min(observed.follow_up, 1.5 * followed[-1]), _BINS + 1)
    middles, times = (edges[1:] + edges[:-1]) / 2, np.linspace(0, followed[-1], _POINTS + 1)[1:]
    events = np.histogram(observed.times, edges, weights=observed.events)[0]
    lived = np.append(0, np.cumsum(observed.at_risk(observed.times) * np.diff(observed.times, prepend=0)))
    exposure = np.diff(np.interp(edges, np.append(0, observed.times), lived))

    offsets = (middles - times[:, None]) / _half_widths(observed, times, edges[1])[:, None]
    kernel = np.maximum(1 - offsets**2, 0)
    offsets, seen = np.clip(offsets, -1, 1), kernel @ events
    # The likelihood peaks at the slope under which the expected events have the same mean offset as the real ones.
    low, high = np.full(_POINTS, -_STEEPEST), np.full(_POINTS, _STEEPEST)
    for _ in range(20):
        slopes = (low + high) / 2
        tilted = kernel * np.exp(slopes[:, None] * offsets)
        is_steep = seen * ((tilted * offsets) @ exposure) > ((kernel * offsets) @ events) * (tilted @ exposure)
        low, high = np.where(is_steep, low, slopes), np.where(is_steep, slopes, high)
    return times, seen / (tilted @ exposure)


def _half_widths(observed: Observations, times: Array, bin_width: float) -> Array:
    """Each window holds about events^0.85 events, and is wider than the gaps between visits at which they are found."""
    event_times = observed.event_times
    count = max(LEAST_EVENTS, round(len(event_times) ** 0.85))
    nearest = np.array([np.partition(np.abs(event_times - time), count - 1)[count - 1] for time in times])
    gap = np.median(np.diff(np.unique(event_times), prepend=0))
    # The distance to the farthest neighbour has corners, which the curve would show.
    rounded = np.convolve(np.pad(nearest, 7, mode="edge"), np.hanning(15) / np.hanning(15).sum(), "valid")
    return np.asarray(np.maximum(1.1 * rounded, max(2.5 * gap, 4 * bin_width)))
