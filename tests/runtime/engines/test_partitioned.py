"""Partitioned survival, against scipy's distributions."""

import re

import numpy as np
import pytest
from scipy import stats

import sojourn
from sojourn.runtime.engines.api import run_batch

HEAD = """
cohort 100
cycle 6 months
horizon 3 years
timing start
payoff qaly discount 3%
param progression = 0.8 ~ uniform range 0.6 .. 1
param death = 0.3 ~ uniform range 0.2 .. 0.5
"""
STATES = """
let pfs = exponential_survival(_time, rate=progression)
let os = exponential_survival(_time, rate=death)
state Stable
    share pfs
    qaly = 0.8 per year
state Progressed
    share os - pfs
    qaly = 0.5 per year
state Dead
    share #
"""
MODEL = HEAD + STATES
NAMED = HEAD + "markov Trial" + STATES.replace("\n", "\n    ").rstrip() + "\n"
CROSSING = MODEL.replace("0.2 .. 0.5", "0.2 .. 0.9")
TIMES = np.arange(7) / 2
DISCOUNT = 1.03**-TIMES
WEIGHTS = {
    "start": [1, 1, 1, 1, 1, 1, 0],
    "end": [0, 1, 1, 1, 1, 1, 1],
    "half_cycle": [0.5, 1, 1, 1, 1, 1, 0.5],
    "simpson": np.array([1, 4, 2, 4, 2, 4, 1]) / 3,
    "weights _stage": np.arange(7),
}


def gengamma(mu, sigma, q):
    """Prentice's parameters, which flexsurv uses, as Stacy's."""
    return stats.gengamma(q**-2, q / sigma, scale=np.exp(mu) * (q * q) ** (sigma / q))


FAMILIES = {
    "exponential_survival(_time, rate=0.4)": stats.expon(scale=1 / 0.4),
    "weibull_survival(_time, shape=1.7, scale=2.5)": stats.weibull_min(1.7, scale=2.5),
    "weibull_survival(_time, shape=0.6, scale=2.5)": stats.weibull_min(0.6, scale=2.5),
    "gompertz_survival(_time, shape=0.5, rate=0.2)": stats.gompertz(0.2 / 0.5, scale=1 / 0.5),
    "gompertz_survival(_time, shape=0, rate=0.2)": stats.expon(scale=1 / 0.2),
    "lognormal_survival(_time, meanlog=-0.3, sdlog=0.9)": stats.lognorm(0.9, scale=np.exp(-0.3)),
    "loglogistic_survival(_time, shape=2.2, scale=1.4)": stats.fisk(2.2, scale=1.4),
    "gamma_survival(_time, shape=2.5, rate=1.5)": stats.gamma(2.5, scale=1 / 1.5),
    "gengamma_survival(_time, mu=0.4, sigma=0.8, Q=0.6)": gengamma(0.4, 0.8, 0.6),
    "gengamma_survival(_time, mu=0.4, sigma=0.8, Q=-0.6)": gengamma(0.4, 0.8, -0.6),
    "gengamma_survival(_time, mu=0.4, sigma=0.8, Q=0)": stats.lognorm(0.8, scale=np.exp(0.4)),
}


def by_stage(progression=0.8, death=0.3):
    """The cohort's undiscounted QALYs in half a year."""
    pfs, os = np.exp(-progression * TIMES), np.exp(-death * TIMES)
    return 50 * (0.8 * pfs + 0.5 * (os - pfs))


def qalys(**rates):
    return (by_stage(**rates) * DISCOUNT)[:-1].sum()


def each_arm(text):
    return [row["payoffs"]["qaly"] for row in sojourn.loads(text).run().to_dict()["results"]]


@pytest.mark.parametrize("curve", FAMILIES)
def test_the_head_counts_follow_each_family(curve):
    text = MODEL.replace("exponential_survival(_time, rate=death)", curve)
    text = text.replace("exponential_survival(_time, rate=progression)", "os ^ 2")
    os = FAMILIES[curve].sf(TIMES)
    found = np.array(sojourn.loads(text).trace().to_dict()["traces"][0]["counts"])
    assert found == pytest.approx(100 * np.column_stack([os**2, os - os**2, 1 - os]), rel=1e-10)


@pytest.mark.parametrize("timing", WEIGHTS)
def test_timings(timing):
    expected = by_stage() * DISCOUNT @ WEIGHTS[timing]
    assert each_arm(MODEL.replace("timing start", f"timing {timing}")) == pytest.approx([expected])


def test_within_a_cycle_the_mean_head_count_is_discounted_at_its_start():
    expected = (by_stage()[:-1] + by_stage()[1:]) / 2 @ DISCOUNT[:-1]
    assert each_arm(MODEL.replace("timing start", "timing within_cycle")) == pytest.approx([expected])


def test_short_cycles_give_the_restricted_mean(totals):
    text = "cycle 1 month\nhorizon 10 years\ntiming simpson\npayoff years\nstate Dead\n    share #\nstate Alive\n"
    text += "    share gamma_survival(_time, shape=3, rate=1)\n    years = 1 per year\n"
    assert totals(text)["years"] == pytest.approx(stats.gamma(3).expect(ub=10) + 10 * stats.gamma(3).sf(10), rel=1e-6)


def test_the_horizon_can_wait_for_the_median():
    found = sojourn.loads(MODEL.replace("3 years", "until count(Dead) > 50")).trace().to_dict()["traces"][0]
    assert len(found["counts"]) - 1 == np.ceil(2 * np.log(2) / 0.3)


def test_subgroups_and_strategies_have_their_own_curves():
    arms = (
        "subgroup young\nsubgroup old\n    let death = 0.5\nstrategy Usual\nstrategy Drug\n    let progression = 0.6\n"
    )
    expected = [qalys(progression=p, death=d) for d in (0.3, 0.5) for p in (0.8, 0.6)]
    assert each_arm(MODEL + arms) == pytest.approx(expected)


def test_each_arrival_in_a_named_chain_keeps_its_curves():
    tree = "strategy A\n    responds: 0.3\n        let death = 0.1\n        -> Trial\n    -> Trial: 0.6\n    dies: #\n"
    assert each_arm(NAMED + tree) == pytest.approx([0.3 * qalys(death=0.1) + 0.6 * qalys()])


def test_the_option_with_the_better_curves_is_taken():
    tree = "maximize qaly\nstrategy A\n    option Wait\n        -> Trial\n    option Treat\n"
    tree += "        let death = 0.2\n        qaly = -cost\n        -> Trial\n"
    found = [each_arm(f"{NAMED}let cost = {cost}\n{tree}")[0] for cost in (0.01, 1)]
    assert found == pytest.approx([qalys(death=0.2) - 1, qalys()])


def test_measures_read_the_shares():
    text = MODEL + "group Alive = Stable, Progressed\nmeasure stable = count(Stable) over count(Alive)\n"
    found = sojourn.loads(text).trace().to_dict()["traces"][0]
    assert found["measures"]["stable"] == pytest.approx(np.exp(-0.5 * TIMES[:-1]))
    assert found["payoffs"]["qaly"] == pytest.approx((by_stage() * DISCOUNT)[:-1])


@pytest.mark.parametrize("size", [1, 3, 300])
def test_a_batch_gives_each_set_its_own_curves_and_marks_those_that_cross(size):
    program = sojourn.loads(MODEL)._checked.program
    deaths = np.linspace(0.1, 1.2, size)
    found = run_batch(program, program.inputs.batch([{program.inputs.params["death"][0]: death} for death in deaths]))
    valid = deaths <= 0.8
    assert found.violations.invalid.tolist() == (~valid).tolist()
    assert found.totals[0, 0, valid] == pytest.approx([qalys(death=death) for death in deaths[valid]])


def test_a_psa_stops_at_curves_that_cross():
    with pytest.raises(sojourn.ModelError, match=r"the\s+curves\s+cross"):
        sojourn.loads(CROSSING).psa(300, workers=1)


def test_a_psa_drops_just_the_draws_that_cross():
    def draws(text):
        psa = sojourn.loads(text).psa(300, invalid="drop", workers=1)
        return psa.to_dict(), psa.draws_frame().to_records()

    _, drawn = draws(CROSSING.replace("share os - pfs", "share max(os - pfs, 0)"))
    summary, kept = draws(CROSSING)
    valid = drawn[drawn["death"] <= drawn["progression"]]
    assert summary["invalid_draws"] == 300 - len(valid) > 0
    (column,) = (name for name in kept.dtype.names if "qaly" in name)
    assert kept[column] == pytest.approx([qalys(progression=row["progression"], death=row["death"]) for row in valid])


def test_a_tornado_moves_a_curve_and_gives_no_number_where_it_crosses():
    model = sojourn.loads(CROSSING)
    bar = next(bar for bar in model.tornado().to_dict()["bars"] if bar["param"] == "death")
    assert bar["at_low"][0]["payoffs"]["qaly"] == pytest.approx(qalys(death=0.2))
    assert bar["at_high"] is None
    assert any("`death`" in warning.message for warning in model.diagnostics)


def test_curves_that_cross_late_are_caught_at_that_time(faults):
    text = MODEL.replace("exponential_survival(_time, rate=death)", "weibull_survival(_time, shape=3, scale=2)")
    assert TIMES[np.argmax(stats.weibull_min(3, scale=2).sf(TIMES) < np.exp(-0.8 * TIMES))] == 3
    (fault,) = (fault for fault in faults(text) if fault.severity == "error")
    assert re.match(r"At stage 6 \(3 years\), the share of `Progressed` is -0.056\d+: the curves cross", fault.message)


@pytest.mark.parametrize("timing", ["start", "within_cycle"])
def test_the_advice_for_an_entry_payoff_gives_its_total(faults, totals, timing):
    text = MODEL.replace("timing start", f"timing {timing}") + "payoff cost\nlet c = 7\n"
    text = text.replace("share #", "share #\n    entry cost = c")
    (fault,) = faults(text)
    text = text.replace("state Dead", re.search(r"`(state .*?)`", fault.hint)[1])
    assert totals(text)["cost"] == pytest.approx(700 * (1 - np.exp(-0.9)))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("share os - pfs", "share os", "the share of `Dead` is -1: the other shares sum to more than 1"),
        ("share #", "share 1 - pfs", "The states' shares do not sum to 1"),
        ("share os - pfs", "share #", "Only one state can take the rest"),
        ("Dead\n    share #", "Dead absorbing", "`Dead` has no `share`, although other states of its chain do."),
        ("share #", "share #\n    -> Stable", "`Dead` has a `share`, which does not tell who enters or leaves it"),
        ("share #", "share #\n    inflow 1", "`Dead` has a `share`, which does not tell who enters or leaves it"),
        ("share pfs", "share pfs * count(Dead)", "The share of `Stable` cannot depend on `count`."),
        ("0.5 per year", "_tunnel", "A payoff in a state with a `share` cannot depend on `_tunnel`."),
        ("share #", "share #\nstart Dead", "The share of `Dead` at time 0 is 0, not 1."),
        ("rate=death", "rate=-death", "its rate must be positive"),
    ],
)
def test_errors(faults, old, new, said):
    (fault,) = (fault for fault in faults(MODEL.replace(old, new)) if fault.severity == "error")
    assert said in fault.message


def test_shares_give_no_matrix():
    with pytest.raises(sojourn.ModelError, match="do not tell who moves where"):
        sojourn.loads(MODEL).matrix()


DELAYED = MODEL.replace("exponential_survival(_time, rate=death)", "curve(_time) ^ if(_time > 2, 0.3, 1)") + (
    "let curve(t) = exponential_survival(t, rate=death)\n"
)


def test_people_who_return_from_death_are_an_error_if_it_is_absorbing_and_else_a_warning(faults):
    fall = np.exp(-0.3 * 2.5 * 0.3) - np.exp(-0.3 * 2)
    (error,) = faults(DELAYED.replace("state Dead", "state Dead absorbing"))
    assert error.severity == "error"
    assert error.message.startswith(f"At stage 5 (2.5 years), the share of `Dead` falls by {fall:.6g}, but")
    (warning,) = faults(DELAYED)
    assert (warning.severity, warning.message[:42]) == ("warning", "At stage 5, the share of `Dead` falls from")


def test_the_advice_for_a_delayed_effect_gives_its_curve(faults):
    curve = re.search(r"`(survival.*)`", faults(DELAYED)[0].hint)[1].replace("os", "control")
    text = DELAYED.replace("curve(_time) ^ if(_time > 2, 0.3, 1)", curve).replace("state Dead", "state Dead absorbing")
    text += "let control = exponential(rate=death)\nlet hr = 0.3\n"
    dead = np.array(sojourn.loads(text).trace().to_dict()["traces"][0]["counts"])[:, 2]
    assert dead == pytest.approx(100 * (1 - np.exp(-0.3 * np.minimum(TIMES, 2) - 0.09 * np.maximum(TIMES - 2, 0))))


@pytest.mark.parametrize(
    ("amount", "warned"),
    [
        ("7 * (alive(_time) - alive(_time + _cycle_length))", True),
        ("2 + 7 * (alive(_time) - alive(_time + 0.5)) / 3", True),
        ("7 * (alive(_time) - alive(_time + 0.5)) / alive(_time)", False),  # among the living
        ("7 * (1 - alive(_time))", False),
    ],
)
def test_a_curves_fall_that_only_the_living_pay_is_warned_of(faults, amount, warned):
    text = MODEL.replace("    qaly", f"    cost = {amount}\n    qaly")
    text += "payoff cost\nlet alive(t) = exponential_survival(t, rate=death)\n"
    assert ["not in `Dead`" in fault.message for fault in faults(text)] == [True] * warned
    assert not faults(text.replace("share #", f"share #\n    cost = {amount}"))
