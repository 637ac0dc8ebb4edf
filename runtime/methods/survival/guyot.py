"""Rebuild patients from a published Kaplan–Meier curve and its numbers at risk.

This is the method of Guyot and others (BMC Medical Research Methodology 2012, 12:9). Between two numbers at risk,
censoring is spread evenly, each drop of the curve takes as many events as bring the rebuilt curve closest to it, and
the number censored is the one that leaves the next number at risk. Bisection finds it, and cannot go in circles.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.methods.survival.kaplan_meier import Observations

# Powers that move censoring from early in each interval to late, for a total of events that even censoring misses.
_TILTS = np.geomspace(4, 1 / 4, 33).tolist()


@dataclass(frozen=True, eq=False)
class PublishedCurve:
    """A figure's points, and the table under it. Both start at time 0, and neither rises."""

    times: Array
    survival: Array
    risk_times: Array
    at_risk: Array


@dataclass(frozen=True)
class _Interval:
    """The patients who left in one interval, and those who remain."""

    event_times: list[float]
    censored_times: list[float]
    remaining: int
    survival: float


def rebuild_patients(curve: PublishedCurve, total_events: int | None = None) -> Observations:
    """Patients whose Kaplan–Meier curve and numbers at risk are close to these. Nobody outlasts the last point."""
    rebuilt = _rebuild(curve, total_events, 1.0)
    if total_events is None or rebuilt.event_count == total_events or len(curve.at_risk) == 1:
        return rebuilt
    place = bisect_left(_TILTS, total_events, key=lambda tilt: _rebuild(curve, total_events, tilt).event_count)
    tilted = [_rebuild(curve, total_events, tilt) for tilt in _TILTS[max(place - 1, 0) : place + 1]]
    return min([rebuilt, *tilted], key=lambda each: abs(each.event_count - total_events))


def _rebuild(curve: PublishedCurve, total_events: int | None, tilt: float) -> Observations:
    end = float(curve.times[-1])
    state = _Interval([], [], int(curve.at_risk[0]), 1.0)
    events: list[float] = []
    censored: list[float] = []
    for index, start in enumerate(curve.risk_times[curve.risk_times <= end].tolist()):
        is_last = index + 1 == len(curve.risk_times)
        stop, left = (np.inf, 0) if is_last else (float(curve.risk_times[index + 1]), int(curve.at_risk[index + 1]))
        is_open = stop > end and not left  # no later number at risk says how many were censored
        follow = _follower(curve, state, start, stop, end if is_open else stop, tilt)
        if not is_open:
            state = _leave_at_risk(follow, state.remaining, left, stop)
        else:
            usual = round(len(censored) * (end - start) / start) if start else 0
            wanted = None if total_events is None else total_events - len(events)
            state = _follow_to_the_end(follow, state.remaining, usual, wanted)
        events += state.event_times
        censored += state.censored_times
    times = np.minimum([*events, *censored, *[end] * state.remaining], end)
    return Observations.count(times, np.arange(len(times)) < len(events))


def _follower(
    curve: PublishedCurve, before: _Interval, start: float, stop: float, censor_until: float, tilt: float
) -> Callable[[int], _Interval]:
    """A function that follows the curve from `start` to just before `stop`, with a given number censored."""
    inside = (curve.times >= start) & (curve.times < stop)
    times, heights = curve.times[inside], curve.survival[inside].tolist()

    def follow(count: int) -> _Interval:
        planned = start + (censor_until - start) * (np.arange(1, count + 1) / (count + 1)) ** tilt
        at_risk, survival, gone = before.remaining, before.survival, 0
        events: list[float] = []
        for time, height, due in zip(times.tolist(), heights, np.searchsorted(planned, times).tolist(), strict=True):
            leaving = min(due - gone, at_risk)
            at_risk, gone = at_risk - leaving, gone + leaving
            if at_risk and (deaths := round(at_risk * (1 - height / survival))) > 0:
                survival *= 1 - deaths / at_risk
                at_risk -= deaths
                events += [time] * deaths
        leaving = min(count - gone, at_risk)
        return _Interval(events, planned[: gone + leaving].tolist(), at_risk - leaving, survival)

    return follow


def _most_censored(follow: Callable[[int], _Interval], at_risk: int, left: int) -> int:
    """The most that can be censored so that `left` remain, or 0 if the events alone leave fewer."""
    return max(bisect_left(range(at_risk + 1), True, key=lambda count: follow(count).remaining < left) - 1, 0)


def _leave_at_risk(follow: Callable[[int], _Interval], at_risk: int, left: int, stop: float) -> _Interval:
    """Any whom rounding leaves over are censored just before the interval ends."""
    found = follow(_most_censored(follow, at_risk, max(left, 1)))
    over = max(found.remaining - left, 0)
    censored = found.censored_times + [stop * (1 - 1e-9)] * over
    return _Interval(found.event_times, censored, found.remaining - over, found.survival)


def _follow_to_the_end(follow: Callable[[int], _Interval], at_risk: int, usual: int, events: int | None) -> _Interval:
    """Censor at the earlier intervals' rate, or else as near to that as gives the events that are still missing."""
    most = _most_censored(follow, at_risk, 1)  # someone was followed to where the curve ends
    found = follow(min(usual, most))
    if events is None or len(found.event_times) == events:
        return found
    count = bisect_left(range(most), True, key=lambda count: len(follow(count).event_times) <= events)
    return min(found, follow(count), follow(max(count - 1, 0)), key=lambda each: abs(len(each.event_times) - events))
