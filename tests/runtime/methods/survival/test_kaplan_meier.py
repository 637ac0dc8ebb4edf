import numpy as np
import pytest
from folders import CASES
from scipy import stats
from trials import observe, simulate

from sojourn.runtime.methods.survival.kaplan_meier import KaplanMeier
from sojourn.runtime.methods.survival.proportional_hazards import proportional_hazards_p
from sojourn.runtime.methods.survival.smoothed_hazard import smooth_hazard

PLATEAU = np.genfromtxt(CASES / "fitting" / "plateau.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")


def test_someone_censored_at_the_time_of_an_event_is_at_risk_of_it():
    observed = observe([1, 2, 2, 3, 4], [1, 1, 0, 1, 0])
    assert KaplanMeier(observed).survival_at([0, 0.9, 1, 2, 3, 4]) == pytest.approx([1, 1, 0.8, 0.6, 0.3, 0.3])
    assert observed.at_risk([0, 2, 2.1, 5]).tolist() == [5, 4, 2, 0]


def test_survival_past_the_follow_up_is_known_only_if_nobody_is_left():
    assert np.isnan(KaplanMeier(observe([1, 2], [1, 0])).survival_at(3))
    assert KaplanMeier(observe([1, 2], [0, 1])).survival_at(3) == 0


@pytest.mark.parametrize(
    ("events", "median"), [([1, 1, 1, 1], 3), ([1, 0, 1, 0], 4), ([1, 1, 0, 0], 5), ([1, 0, 0, 0], np.nan)]
)
def test_the_median_of_a_stretch_at_a_half_is_its_middle(events, median):
    assert KaplanMeier(observe([1, 2, 4, 8], events)).median == pytest.approx(median, nan_ok=True)


@pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
def test_the_curve_and_its_interval_are_scipys():
    times, had_event = simulate()
    times = np.ceil(times)
    theirs = stats.ecdf(stats.CensoredData.right_censored(times, ~had_event)).sf
    ours = KaplanMeier(observe(times, had_event))
    steps = ours.times[1:20]
    low, high = theirs.confidence_interval(method="log-log")
    assert ours.survival[1:20] == pytest.approx(theirs.evaluate(steps), rel=1e-12)
    assert np.array(ours.interval())[:, 1:20] == pytest.approx(np.array([low.evaluate(steps), high.evaluate(steps)]))


def test_the_test_of_proportional_hazards_is_that_of_r():
    """`cox.zph(coxph(Surv(months, died) ~ arm))`, in survival 3.8."""
    arms = [PLATEAU[PLATEAU["arm"] == arm] for arm in np.unique(PLATEAU["arm"])]
    assert proportional_hazards_p([observe(arm["months"], arm["died"]) for arm in arms]) == pytest.approx(
        0.410190516, rel=1e-6
    )


def test_it_rejects_proportional_hazards_at_its_level_and_crossing_hazards_mostly():
    def share(other):
        pairs = ([observe(*simulate(seed=2 * n)), observe(*other(2 * n + 1))] for n in range(150))
        return np.mean([proportional_hazards_p(pair) < 0.05 for pair in pairs])

    assert 0.01 < share(lambda seed: simulate(seed=seed, stretch=1.5)) < 0.1
    assert share(lambda seed: simulate("exponential", seed=seed)) > 0.7


@pytest.mark.parametrize("times", [([1, 2, 3], [4, 5, 6]), ([1, 1], [1, 1])])
def test_there_is_no_test_if_the_groups_do_not_overlap_or_all_is_tied(times):
    assert proportional_hazards_p([observe(each, [1] * len(each)) for each in times]) is None


def test_the_smoothed_hazard_is_the_true_one_up_to_both_ends():
    times, hazards = smooth_hazard(observe(*simulate("gompertz", 20_000)))
    assert times[0] < 1 and times[-1] > 40
    assert hazards == pytest.approx(0.04 * np.exp(0.05 * times), rel=0.1)


def test_few_events_give_no_smoothed_hazard():
    assert [len(part) for part in smooth_hazard(observe(range(1, 31), [1] * 4 + [0] * 26))] == [0, 0]
