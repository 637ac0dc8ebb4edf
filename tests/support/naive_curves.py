"""Survival curves by their definitions, one number at a time, and random curves with their text."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from scipy import integrate, special, stats

LIFE = {50: 0.004, 55: 0.02, 60: 0.011, 70: 0.06, 85: 0.3}  # each holds until the next, and the last for good
STEPS = {0.3: 0.9, 0.75: 0.7, 2: 0.65, 3.5: 0.4, 6: 0.35}  # in years
TABLES = """
table life
    age    qx
    50-54  0.004
    55-59  0.02
    60-69  0.011
    70-84  0.06
    85+    0.3
table km clamp
    months  alive
    3.6     0.9
    9       0.7
    24      0.65
    42      0.4
    72      0.35
"""


@dataclass
class Curve:
    text: str
    cumulative: Callable[[float], float]
    breaks: tuple = ()  # the times at which it is not smooth, but for the ends of cycles

    def survival(self, t):
        return math.exp(-self.cumulative(t))

    def area(self, end, cycle):
        edges = sorted({0, end, *(t for t in (*self.breaks, *(k * cycle for k in range(200))) if t < end)})
        return sum(integrate.quad(self.survival, a, b, epsabs=1e-10)[0] for a, b in pairwise(edges))


def _from_sf(text, survival, per_year=1):
    return Curve(text, lambda t: -math.log(survival(t * per_year)) if t > 0 else 0.0)


def _life_table(first):
    def cumulative(t):
        ends = [*list(LIFE)[1:], math.inf]
        overlaps = (max(min(first + t, end) - max(first, start), 0) for start, end in zip(LIFE, ends, strict=True))
        return sum(years * -math.log(1 - q) for years, q in zip(overlaps, LIFE.values(), strict=True))

    return Curve(f"life_table(life.qx, {first})", cumulative, tuple(age - first for age in LIFE if age > first))


def _spline(t):
    x, (a, b, c) = math.log(t), (-1, 0.5, 2)
    bend = max(x - b, 0) ** 3 - (c - b) / (c - a) * max(x - a, 0) ** 3 - (b - a) / (c - a) * max(x - c, 0) ** 3
    return math.exp(-math.exp(-1.5 + 1.3 * x + 0.05 * bend))


def _gengamma(t):
    return special.gammainc(4, 4 * math.exp(-0.5 * (math.log(t) - 1) / 0.9))


def _steps(t):
    return min([1, *(alive for time, alive in STEPS.items() if time <= t + 1e-12)])


PLAIN = [
    _from_sf("exponential(rate=0.25)", lambda t: math.exp(-0.25 * t)),
    _from_sf('weibull(shape=0.7, scale=40, unit="months")', lambda t: math.exp(-((t / 40) ** 0.7)), 12),
    _from_sf("gompertz(shape=-0.3, rate=0.4)", lambda t: math.exp(0.4 / 0.3 * (math.exp(-0.3 * t) - 1))),
    _from_sf('loglogistic(shape=2, scale=900, unit="days")', lambda t: 1 / (1 + (t / 900) ** 2), 365.25),
    _from_sf("lognormal(meanlog=1, sdlog=0.8)", lambda t: math.erfc((math.log(t) - 1) / 0.8 / math.sqrt(2)) / 2),
    _from_sf('gamma(shape=1.6, rate=0.01, unit="weeks")', stats.gamma(1.6, scale=100).sf, 365.25 / 7),
    _from_sf("gengamma(mu=1, sigma=0.9, Q=-0.5)", _gengamma),
    _from_sf("spline(gamma=[-1.5, 1.3, 0.05], knots=[-1, 0.5, 2])", _spline),
    Curve('steps(km.alive, unit="months")', lambda t: -math.log(_steps(t)), tuple(STEPS)),
]


def _by_cycle(text, in_cycle, cycle):
    def cumulative(t):
        whole = math.floor(t / cycle + 1e-12)
        return sum(map(in_cycle, range(whole))) + (t / cycle - whole) * in_cycle(whole)

    return Curve(text, cumulative)


def random_curve(random, cycle, depth=2, *, with_life_table=True):
    """A curve built from others, for a chain with a cycle of this many years."""
    if depth == 0:
        return random.choice([*PLAIN, _life_table(57.25)] if with_life_table else PLAIN)
    a, b = (random_curve(random, cycle, random.randrange(depth), with_life_table=with_life_table) for _ in "ab")
    k, p, at = random.choice([0.6, 1.7]), random.choice([0.2, 0.55]), random.choice([0.75, 1.3, 2])
    breaks = (*a.breaks, *b.breaks, at)

    def gained(curve, number):
        return curve.cumulative((number + 1) * cycle) - curve.cumulative(number * cycle)

    def waned(number):
        weight = min(max((4 - (number + 0.5) * cycle) / (4 - at), 0), 1)
        return weight * gained(a, number) + (1 - weight) * gained(b, number)

    def joined(t):
        return a.cumulative(t) if t <= at else a.cumulative(at) + b.cumulative(t) - b.cumulative(at)

    stretched = tuple(k * t for t in (*a.breaks, *(number * cycle for number in range(200))))
    return random.choice([
        Curve(f"hazard_ratio({a.text}, {k})", lambda t: k * a.cumulative(t), breaks),
        Curve(f"time_ratio({a.text}, {k})", lambda t: a.cumulative(t / k), stretched),
        Curve(f"competing({a.text}, {b.text})", lambda t: a.cumulative(t) + b.cumulative(t), breaks),
        Curve(f"mixture({p}, {a.text}, {b.text})",
              lambda t: -math.log(p * a.survival(t) + (1 - p) * b.survival(t)), breaks),
        Curve(f"cured({p}, {a.text})", lambda t: -math.log(p + (1 - p) * a.survival(t)), breaks),
        Curve(f"joined({a.text}, {b.text}, at={at})", joined, breaks),
        _by_cycle(f"at_least({a.text}, {b.text})", lambda number: max(gained(a, number), gained(b, number)), cycle),
        _by_cycle(f"waning({a.text}, {b.text}, start={at}, end=4)", waned, cycle),
    ])  # fmt: skip
