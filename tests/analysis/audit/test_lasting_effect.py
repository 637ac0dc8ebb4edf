"""The audit asks whether an effect lasts for life. Its figures are held against closed forms."""

import math
from functools import partial

import pytest
from audit_models import FOR_LIFE, MARKOV, PARTITIONED, changed, markov, partitioned

ACCELERATED = (
    "exponential(rate=0.2)",
    "loglogistic(shape=1.8, scale=1.3)",
    "hazard_ratio(control, hr)",
    "time_ratio(control, 1 / hr)",
)
PROGRESSION = (
    "state Alive\n    share survival(os)",
    "state Stable\n    share stable\n    qaly = 0.9 per year\nstate Alive\n    share survival(os) - stable",
)


@pytest.fixture
def audit(only):
    return partial(only, "lasting_effect")


def with_progression(pfs, *edits):
    return changed(*PROGRESSION, *edits, text=PARTITIONED) + f"let stable = min(survival({pfs}), survival(os))\n"


def test_it_gives_the_ratio_and_what_accrues_late(audit):
    found = audit(partitioned("treated", *FOR_LIFE, "timing half_cycle", "timing start"))
    year = math.floor(math.log(20) / 0.14 * 4) / 4  # the last stage at which 5% of the treated are alive
    gains = [0.2 * (math.exp(-0.035 * k) - math.exp(-0.05 * k)) / 1.03 ** (k / 4) for k in range(160)]
    late_events = (math.exp(-0.14 * 5) - math.exp(-0.14 * 40)) / (1 - math.exp(-0.14 * 40))
    assert found["outcome"] == "failed"
    assert f"After {year:.3g} years, when {100 * math.exp(-0.14 * year):.3g}% are at risk" in found["detail"]
    assert "the hazard of death with `Drug` is still 0.7 times that with `Usual`" in found["detail"]
    assert f"{late_events:.1%} come after year 5" in found["detail"]
    assert (
        f"{sum(gains):.3g} in `qaly` between `Drug` and `Usual`, {100 * sum(gains[20:]) / sum(gains):.3g}%"
        in found["detail"]
    )
    assert "`waning(" in found["detail"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (changed(*FOR_LIFE, "rate=0.2", "rate=0.07", text=PARTITIONED), "After 19 years"),
        (changed(*FOR_LIFE, *ACCELERATED, text=PARTITIONED), "After 10 years"),
        (changed("start=3, end=5", "start=50, end=60", text=PARTITIONED), "0.7 times"),
        (partitioned("control", "survival(os)", "survival(os) ^ hr"), "0.7 times"),
        (partitioned("hazard_ratio(control, 1 / hr)"), "with `Usual` is still 0.7 times that with `Drug`"),
        (changed(*FOR_LIFE, "40 years", "8 years", text=PARTITIONED), "After 7 years"),
        (with_progression("exponential(rate=0.5 * hr)"), "leaving `Stable` with `Drug` is still 0.7"),
        (markov("weibull(shape=1.5, scale=2)", "exponential(rate=0.3 * hr)"), "years in the state, when at most"),
        (markov("curve treated", "curve if(_time < 2, control, hazard_ratio(control, hr))"), "0.7 times"),
        (
            markov(*FOR_LIFE, "control, hr)", "control, hr ^ responds)")
            + "subgroup A\n    let responds = 0\nsubgroup B\n    let responds = 2\n",
            "in subgroup `B`",
        ),
    ],
    ids=[
        "floor",
        "time ratio",
        "never wanes",
        "power",
        "first is better",
        "short",
        "progression",
        "since entry",
        "late",
        "subgroup",
    ],
)
def test_an_effect_for_life_is_found(audit, text, said):
    found = audit(text)
    assert found["outcome"] == "failed" and said in found["detail"], found["detail"]


STOPPING = "state On\n    share on\n    qaly = 0.8 per year\nstate Alive\n    share survival(os) - on"


@pytest.mark.parametrize(
    "text",
    [
        MARKOV,
        changed(*ACCELERATED, text=PARTITIONED),
        changed("start=3, end=5", "start=5, end=10", "rate=0.2", "rate=0.5", text=PARTITIONED),
        changed("start=3, end=5", "start=10, end=15", text=PARTITIONED),
        partitioned("joined(hazard_ratio(control, hr), control, at=7)"),
        partitioned("at_least(cured(0.3 / hr, weibull(shape=1.2, scale=2)), population)"),
        markov("curve treated", "curve cured(0.3 / hr, weibull(shape=1.2, scale=2))"),
        partitioned("exponential(rate=2 * hr)"),
        with_progression("waning(exponential(rate=0.1 * hr), exponential(rate=0.1), start=3, end=5)"),
        changed(PROGRESSION[0], STOPPING, text=PARTITIONED)
        + "let on = survival(os) * survival(exponential(rate=0.1 * hr))",
    ],
    ids=["waned", "time ratio", "by 10", "by 15", "joined", "cure", "cure by jumps", "few left", "capped", "stopping"],
)
def test_an_effect_that_ends_passes(audit, text):
    found = audit(text)
    assert found["outcome"] == "passed", found["detail"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (partitioned("control", "survival(os)", "weibull_survival(_time, shape=1, scale=5) ^ hr"), "still 0.7 times"),
        (partitioned("control"), "No two strategies differ"),
        (changed(*FOR_LIFE, "40 years", "5 years", text=PARTITIONED), "past year 5"),
        (markov("curve treated", "rate 0.2 * hr"), "Rates"),
    ],
    ids=["no curve", "alike", "short", "rates"],
)
def test_it_says_why_it_does_not_judge(audit, text, said):
    found = audit(text)
    assert found["outcome"] == "not_applicable" and said in found["detail"], found["detail"]
