import numpy as np
import pytest
from trials import observe, publish, simulate

from sojourn.runtime.methods.survival.guyot import PublishedCurve, rebuild_patients
from sojourn.runtime.methods.survival.kaplan_meier import KaplanMeier


def test_without_censoring_the_very_patients_come_back():
    times = np.ceil(simulate(people=100)[0])
    rebuilt = rebuild_patients(PublishedCurve(*publish(times, np.ones(100, bool))))
    assert rebuilt.event_times.tolist() == sorted(times) and rebuilt.people == 100


@pytest.mark.parametrize("people", [40, 300, 5000])
@pytest.mark.parametrize("seed", range(4))
def test_the_rebuilt_patients_have_the_published_curve_and_numbers_at_risk(people, seed):
    times, had_event = simulate("lognormal", people, seed, stretch=2)
    curve = PublishedCurve(*publish(times, had_event))
    rebuilt, real = rebuild_patients(curve), observe(times, had_event)
    assert rebuilt.people == people
    assert rebuilt.at_risk(curve.risk_times) == pytest.approx(curve.at_risk, abs=1)
    assert rebuilt.event_count == pytest.approx(real.event_count, rel=0.02, abs=1)
    assert rebuilt.leaving @ rebuilt.times == pytest.approx(times.sum(), rel=0.03)
    gaps = np.abs(KaplanMeier(rebuilt).survival_at(curve.times) - curve.survival)
    assert (gaps <= np.append(1, curve.survival[:-1]) / real.at_risk(curve.times)).all()  # one patient's step


@pytest.mark.parametrize("every", [30, 1000], ids=["few numbers at risk", "only the first"])
def test_a_known_number_of_events_is_met(every):
    times, had_event = simulate("lognormal", 600, stretch=2)
    curve = PublishedCurve(*publish(times, had_event, every))
    assert abs(rebuild_patients(curve).event_count - had_event.sum()) > 1
    assert rebuild_patients(curve, had_event.sum()).event_count == pytest.approx(had_event.sum(), abs=1)


@pytest.mark.parametrize("points", [np.arange(0, 49, 1.5), np.r_[0, np.geomspace(0.7, 48, 25)]], ids=["even", "uneven"])
def test_points_that_sample_the_curve_do_not_make_the_events_late(points):
    times, had_event = simulate(people=1000)
    corners, survival, *risks = publish(times, had_event)
    sampled = survival[np.searchsorted(corners, points, side="right") - 1]
    rebuilt = rebuild_patients(PublishedCurve(points, sampled, *risks))
    assert rebuilt.event_count == pytest.approx(had_event.sum(), rel=0.015)
    assert rebuilt.event_times.mean() == pytest.approx(times[had_event].mean(), rel=0.015)


def test_a_step_with_both_corners_keeps_its_time_however_tall():
    curve = PublishedCurve(*map(np.array, ([0, 3, 3, 6, 6, 9.0], [1, 1, 0.7, 0.7, 0.5, 0.5], [0, 8.0], [100, 40.0])))
    assert set(rebuild_patients(curve).event_times) == {3, 6}


def test_a_curve_that_falls_to_zero_still_has_its_censoring():
    times, had_event = simulate(people=200)
    had_event[times.argmax()] = True
    rebuilt = rebuild_patients(PublishedCurve(*publish(times, had_event, 1000)), had_event.sum())
    assert rebuilt.event_count == pytest.approx(had_event.sum(), abs=1) and KaplanMeier(rebuilt).survival[-1] == 0


@pytest.mark.parametrize("last", [(48, 0), (48, 7)])
def test_nobody_outlasts_the_curve(last):
    curve = PublishedCurve(*map(np.array, ([0, 5, 30.0], [1, 0.8, 0.8], [0, 24.0, last[0]], [100, 50.0, last[1]])))
    rebuilt = rebuild_patients(curve)
    assert (rebuilt.follow_up, rebuilt.people) == (30, 100)
    assert KaplanMeier(rebuilt).survival_at(30) == pytest.approx(0.8, abs=0.005)
