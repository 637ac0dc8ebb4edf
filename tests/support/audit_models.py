"""A sound model, and the edits that plant faults in it."""

import sojourn

SOUND = """\
horizon 30 years
timing half_cycle
payoff cost discount rate
payoff qaly discount rate
compare cost per qaly wtp 50_000
param rate = 3%
param p_sick = 0.15 ~ beta(30, 170)
param p_die = 0.3 ~ beta(60, 140)
param u_sick = 0.6 ~ beta(60, 40)
param c_sick = 4000 ~ gamma(shape=100, scale=40)
param c_drug = 500 range 400 .. 600
param rr_drug = 0.7 ~ lognormal(meanlog=ln(0.7), sdlog=0.1)
let rr = 1
let drug = 0
start Well
state Well
    qaly = 0.9 per year
    cost = drug
    -> Dead: 0.05
    -> Sick: p_sick * rr
    -> Well: #
state Sick
    qaly = u_sick per year
    cost = c_sick
    -> Dead: p_die
    -> Sick: #
state Dead absorbing
    entry cost = 2000
strategy Usual
strategy Drug
    let rr = rr_drug
    let drug = c_drug
"""
CURVES = """\
horizon 20 years
timing start
payoff cost
payoff qaly
let os(t) = exp(-0.3 * t)
let dying = 900 * (os(_time) - os(_time + 1))
state Alive
    share os(_time)
    qaly = 0.8
    cost = 100 + dying
state Dead
    share #
    cost = dying
"""
LIFE = {60: 0.01, 70: 0.03, 80: 0.08, 90: 0.2}  # each decade's yearly probability of dying
_WITH_CURVES = (
    """\
cycle 3 months
horizon 40 years
timing half_cycle
payoff cost discount 3%
payoff qaly discount 3%
compare cost per qaly wtp 50_000
param hr_drug = 0.7 ~ lognormal(meanlog=ln(0.7), sdlog=0.1)
table life
    age    qx
"""
    + "".join(f"    {age}-{age + 9}  {qx}\n" for age, qx in LIFE.items())
    + """\
let population = life_table(life.qx, 60)
let control = exponential(rate=0.2)
let treated = waning(hazard_ratio(control, hr), control, start=3, end=5)
strategy Usual
    let hr = 1
    let drug = 0
strategy Drug
    let hr = hr_drug
    let drug = 500
"""
)
PARTITIONED = (
    _WITH_CURVES
    + """\
let os = at_least(treated, population)
state Alive
    share survival(os)
    qaly = 0.8 per year
    cost = drug
state Dead absorbing
    share #
"""
)
MARKOV = (
    _WITH_CURVES
    + """\
start Well
state Well
    qaly = 0.8 per year
    cost = drug
    -> Ill at curve treated
    -> Dead at curve population
    -> Well: #
state Ill
    qaly = 0.5 per year
    -> Dead at curve weibull(shape=1.5, scale=2) since entry
    -> Dead at curve population
    -> Ill: #
state Dead absorbing
"""
)
FOR_LIFE = ("waning(hazard_ratio(control, hr), control, start=3, end=5)", "hazard_ratio(control, hr)")
MONTHLY = ("horizon 30 years", "cycle 1 month\nhorizon 2 years")
TRAIT = ("let rr = 1", "trait frail ~ uniform(0.5, 1)\nlet rr = 1", "Dead: p_die", "Dead: p_die * frail")
OWN_HORIZON = ("horizon 30 years", "trait age ~ uniform(55, 75)\nhorizon until age + _time >= 90")
BARE = ("2000 * df", "2000")
TRACKER = ("let rr = 1", "track n = 0 in 0 .. 2\nlet rr = 1")
TABLE = "table t\n    age  cost  p\n    0    100   0.05\n    15   200   0.06\nlet rr = 1"


def changed(*edits, text=SOUND):
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def audited(text, **options):
    found = sojourn.loads(text).audit(**{"draws": 400, "people": 2000, **options}).to_dict()
    return {test["id"]: test for test in found["tests"]}


def unchecked(rest):
    return changed("    -> Sick: #", f"    -> Sick: {rest}\n    branches unchecked")


def dead(*lines):
    return changed("    entry cost = 2000", "\n".join(f"    {line}" for line in lines))


def returning(*edits):
    return changed(" absorbing", "\n    -> Well: 0.01\n    -> Dead: #", *edits)


def looping(*lines):
    """Two states of death that lead to each other."""
    return changed(" absorbing", "\n    -> Died", text=dead(*lines)) + "state Died\n    -> Dead\n"


def guarded(*lines, track="track n = 0 in 0 .. 2"):
    return dead("cost = 5000 * (n == 0)", *lines) + f"{track}\n"


def no_utility(*edits):
    return changed("    qaly = u_sick per year\n", "", *edits)


def event(amount):
    return "    -> Sick: #", f"    -> Sick: 0.1\n        qaly = {amount}\n    -> Sick: #"


def by_hand(factor, *edits):
    """The costs have no rate, and each carries this factor. The cost of dying is the one to change."""
    text = changed("cost discount rate", "cost", "= drug", "= drug * df", "= c_sick", "= c_sick * df")
    return changed("= 2000", "= 2000 * df", *edits, text=text) + f"let df = {factor}\n"


def curve(formula):
    return changed("exp(-0.3 * t)", formula, text=CURVES) + "table km clamp\n    t  s\n    0  1\n    9  0.2\n"


def partitioned(os, *edits):
    return changed("at_least(treated, population)", os, *edits, text=PARTITIONED)


def markov(*edits):
    return changed(*edits, text=MARKOV)


def sick_cost(formula, *edits):
    return changed("cost = c_sick", f"cost = {formula}", *edits)
