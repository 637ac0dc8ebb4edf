"""Rebuild patients from a published Kaplan–Meier curve and its numbers at risk.

This is the method of Guyot and others (BMC Medical Research Methodology 2012, 12:9). Between two numbers at risk,
censoring is spread evenly, each drop of the curve takes as many events as bring the rebuilt curve closest to it, and
the number censored is the one that leaves the next number at risk. Bisection finds it, and cannot go in circles.

The method takes each point for the foot of a step. Points that only sample the curve, say every month, would put all
events too late, and lose some. So their drops are first spread over the gaps between them.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.methods.survival.kaplan_meier import Observations

# Powers that move censoring ever earlier in each interval, for a total of events that even censoring misses.
_TILTS = np.geomspace(1, 4, 64).tolist()
_NEAR_COUNTS = 4
_SAMPLED_EVENTS = 1.5  # for each drop. With fewer, the points are the steps themselves
_MAX_STEPS_IN_GAP = 10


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
    misfit: float = 0.0  # the squared gaps to the curve
    is_followed: bool = True  # whether anyone was at risk at its last point


def rebuild_patients(curve: PublishedCurve, total_events: int | None = None) -> Observations:
    """Patients whose Kaplan–Meier curve and numbers at risk are close to these. Nobody outlasts the last point."""
    if _is_sampled(curve):
        curve = _spread_drops(curve)
    rebuilt = _rebuild(curve, total_events, 1.0)
    if total_events is None or rebuilt.event_count == total_events:
        return rebuilt
    sign = 1 if rebuilt.event_count > total_events else -1  # earlier censoring leaves fewer to have events
    tilts = [tilt**sign for tilt in _TILTS]
    place = bisect_left(
        tilts, 0, key=lambda tilt: sign * (total_events - _rebuild(curve, total_events, tilt).event_count)
    )
    tilted = [_rebuild(curve, total_events, tilt) for tilt in tilts[max(place - 1, 0) : place + 1]]
    return min([rebuilt, *tilted], key=lambda each: abs(each.event_count - total_events))


def _is_sampled(curve: PublishedCurve) -> bool:
    """Whether the points are evenly spaced or far fewer than the events, unless the numbers at risk tell of ties."""
    gaps, as_steps = np.diff(curve.times), _rebuild(curve, None, 1.0)
    is_even = len(gaps) > 5 and np.isclose(gaps, np.median(gaps), rtol=0.05, atol=0).mean() > 0.8
    if not is_even and as_steps.event_count < _SAMPLED_EVENTS * (np.diff(curve.survival) < 0).sum():
        return False
    missed = [
        np.maximum(curve.at_risk - each.at_risk(curve.risk_times), 0)[curve.risk_times < curve.times[-1]].sum()
        for each in (_rebuild(_spread_drops(curve), None, 1.0), as_steps)
    ]
    return bool(missed[0] <= missed[1] + 1 + 0.005 * curve.at_risk[0])  # which rounding may explain


def _spread_drops(curve: PublishedCurve) -> PublishedCurve:
    """Each slope as a flight of small steps. A step that has both its corners stays as it is."""
    gaps, drops = np.diff(curve.times), -np.diff(curve.survival)
    counts = np.clip(np.round(drops * curve.at_risk[0]), 1, _MAX_STEPS_IN_GAP).astype(int)
    gap = np.repeat(np.arange(len(gaps)), counts)
    later_steps = counts.cumsum()[gap] - np.arange(len(gap)) - 1
    times = curve.times[gap + 1] - gaps[gap] * (later_steps + 0.5) / counts[gap]
    survival = curve.survival[gap + 1] + drops[gap] * later_steps / counts[gap]
    return replace(curve, times=np.r_[0, times, curve.times[-1]], survival=np.r_[1, survival, curve.survival[-1]])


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
        misfit, is_followed = 0.0, True
        for time, height, due in zip(times.tolist(), heights, np.searchsorted(planned, times).tolist(), strict=True):
            leaving = min(due - gone, at_risk)
            at_risk, gone = at_risk - leaving, gone + leaving
            is_followed = at_risk > 0 or height == survival == 0
            if at_risk and (deaths := round(at_risk * (1 - height / survival))) > 0:
                survival *= 1 - deaths / at_risk
                at_risk -= deaths
                events += [time] * deaths
            misfit += (survival - height) ** 2
        leaving = min(count - gone, at_risk)
        return _Interval(events, planned[: gone + leaving].tolist(), at_risk - leaving, survival, misfit, is_followed)

    return follow


def _first_count(at_risk: int, holds: Callable[[int], bool]) -> int:
    """The least number censored at which this holds, given that it goes on holding for more."""
    return bisect_left(range(at_risk + 1), True, key=holds)


def _leave_at_risk(follow: Callable[[int], _Interval], at_risk: int, left: int, stop: float) -> _Interval:
    """Rounding may let several numbers censored leave `left` at risk, or none. Any left over go at the very end."""
    most = max(
        _first_count(at_risk, lambda count: (each := follow(count)).remaining < left or not each.is_followed) - 1, 0
    )
    tried = [follow(count) for count in range(max(most - _NEAR_COUNTS, 0), most + 1)]
    found = min(tried, key=lambda each: (abs(each.remaining - left), each.misfit))
    over = max(found.remaining - left, 0)
    return replace(
        found, censored_times=found.censored_times + [stop * (1 - 1e-9)] * over, remaining=found.remaining - over
    )


def _follow_to_the_end(follow: Callable[[int], _Interval], at_risk: int, usual: int, events: int | None) -> _Interval:
    """Censor at the earlier intervals' rate, or else as near to that as gives the events that are still missing."""
    most = max(_first_count(at_risk, lambda count: not follow(count).is_followed) - 1, 0)
    found = follow(min(usual, most))
    if events is None or len(found.event_times) == events:
        return found
    count = _first_count(most - 1, lambda count: len(follow(count).event_times) <= events)
    return min(found, follow(count), follow(max(count - 1, 0)), key=lambda each: abs(len(each.event_times) - events))
