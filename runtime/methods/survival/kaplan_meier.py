"""Patients' times with right censoring, and Kaplan and Meier's estimate of their survival."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sojourn.runtime.arrays import Array, Mask

Z_95 = 1.959963984540054
_ROUNDING = 1e-9  # a product of fractions that should be exactly a half is not


@dataclass(frozen=True, eq=False)
class Observations:
    """How many patients had the event, and how many were censored, at each distinct time. The times rise."""

    times: Array
    events: Array
    censored: Array

    @classmethod
    def count(cls, times: Array, had_event: Mask) -> "Observations":
        """From one time for each patient."""
        return cls.merge(times, had_event.astype(float), (~had_event).astype(float))

    @classmethod
    def merge(cls, times: Array, events: Array, censored: Array) -> "Observations":
        """From counts at times that may repeat, in any order."""
        distinct, place = np.unique(times, return_inverse=True)
        return cls(distinct, np.bincount(place, events).astype(float), np.bincount(place, censored).astype(float))

    @property
    def leaving(self) -> Array:
        """The patients whose follow-up ends at each time."""
        return self.events + self.censored

    @property
    def people(self) -> int:
        """The number of patients."""
        return int(self.leaving.sum())

    @property
    def event_count(self) -> int:
        """The number of patients who had the event."""
        return int(self.events.sum())

    @property
    def event_times(self) -> Array:
        """The time of each event, with ties repeated."""
        return np.repeat(self.times, self.events.astype(int))

    @property
    def follow_up(self) -> float:
        """The last time at which anyone was seen."""
        return float(self.times[-1])

    def at_risk(self, times: ArrayLike) -> Array:
        """How many were still followed at these times. Those who leave at a time are at risk at it."""
        remaining = np.append(self.leaving[::-1].cumsum()[::-1], 0)
        return np.asarray(remaining[np.searchsorted(self.times, times)])


class KaplanMeier:
    """The product-limit estimate. `survival` is the share alive just after each of `times`, which start at 0."""

    def __init__(self, observed: Observations) -> None:
        steps = observed.events > 0
        events, at_risk = observed.events[steps], observed.at_risk(observed.times[steps])
        self.follow_up = observed.follow_up
        self.times: Array = np.append(0.0, observed.times[steps])
        self.survival: Array = np.append(1.0, np.cumprod(1 - events / at_risk))
        with np.errstate(divide="ignore"):
            self._greenwood = np.append(0.0, np.cumsum(events / (at_risk * (at_risk - events))))

    def survival_at(self, times: ArrayLike) -> Array:
        """The share alive at these times, from 0 up. Past the follow-up it is NaN, unless nobody was left."""
        found = self.survival[np.searchsorted(self.times, times, side="right") - 1]
        return np.where((np.asarray(times) > self.follow_up) & (found > 0), np.nan, found)

    @property
    def median(self) -> float:
        """When survival falls to a half, or NaN if it does not. Of a stretch at exactly a half, the middle."""
        reached = np.flatnonzero(self.survival <= 0.5 + _ROUNDING)
        if not len(reached):
            return math.nan
        first, ends = reached[0], np.append(self.times, self.follow_up)
        return float(ends[first : first + 2].mean() if self.survival[first] >= 0.5 - _ROUNDING else ends[first])

    def interval(self) -> tuple[Array, Array]:
        """The 95% limits of `survival`, by Greenwood's variance on the log-log scale. NaN once nobody is left."""
        with np.errstate(all="ignore"):
            spread = np.exp(Z_95 * np.sqrt(self._greenwood) / -np.log(self.survival))
            return self.survival**spread, self.survival ** (1 / spread)
