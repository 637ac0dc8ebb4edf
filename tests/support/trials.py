"""Simulated trials, drawn with scipy's distributions and not with Sojourn's curves."""

from pathlib import Path

import numpy as np
from scipy import stats

from sojourn.runtime.methods.survival.kaplan_meier import Observations


def gengamma(mu, sigma, Q):
    return stats.gengamma(Q**-2, Q / sigma, scale=np.exp(mu) * (Q * Q) ** (sigma / Q))


# By family: flexsurv's parameters, and the same distribution in scipy.
TRUTHS = {
    "exponential": ([0.08], stats.expon(scale=12.5)),
    "weibull": ([1.4, 15], stats.weibull_min(1.4, scale=15)),
    "gompertz": ([0.05, 0.04], stats.gompertz(0.04 / 0.05, scale=1 / 0.05)),
    "loglogistic": ([1.8, 11], stats.fisk(1.8, scale=11)),
    "lognormal": ([2.4, 0.9], stats.lognorm(0.9, scale=np.exp(2.4))),
    "gamma": ([2.2, 0.15], stats.gamma(2.2, scale=1 / 0.15)),
    "gengamma": ([2.3, 0.8, -0.6], gengamma(2.3, 0.8, -0.6)),
}


def simulate(family="weibull", people=200, seed=1, stretch=1.0):
    """Each patient's time, and whether it is an event. Follow-up ends between 10 and 50."""
    random = np.random.default_rng(seed)
    times, ends = stretch * TRUTHS[family][1].rvs(people, random_state=random), random.uniform(10, 50, people)
    return np.minimum(times, ends), times <= ends


def observe(times, had_event):
    return Observations.count(np.asarray(times, float), np.asarray(had_event, bool))


def write_trial(file="trial.csv", arms=("control", "drug"), people=80):
    """A file with the columns `time`, `died` and `arm`. Each arm lives longer than the one before."""
    lines = ["time,died,arm"]
    for index, arm in enumerate(arms):
        label = arm.replace('"', '""')
        rows = zip(*simulate("lognormal", people, index, 1.3**index), strict=True)
        lines += [f'{time:.4f},{died:d},"{label}"' for time, died in rows]
    Path(file).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return file


def publish(times, had_event, every=6):
    """The lower corners of the Kaplan–Meier curve by scipy, with its last point, and the numbers at risk."""
    curve = stats.ecdf(stats.CensoredData.right_censored(times, ~had_event)).sf
    corners = np.unique([0, *times[had_event], times.max()])
    ticks = np.arange(0, times.max(), every)
    return corners, curve.evaluate(corners), ticks, np.array([(times >= tick).sum() for tick in ticks], float)
