from pathlib import Path

import numpy as np
import pytest
from trials import publish, simulate

import sojourn
from sojourn.analysis.survival.reading import read_trial
from sojourn.analysis.survival.trial import TrialOptions

PATIENTS = simulate("weibull", 300, stretch=1.5)
TIMES, SURVIVAL, TICKS, AT_RISK = publish(*PATIENTS)
CORNERS = np.repeat(TIMES, 2)[1:], np.repeat(SURVIVAL, 2)[:-1]
CURVE = "time,survival\n0,1\n2,0.9\n5,0.8\n8,0.7\n12,0.7\n"
RISKS = "time,n\n0,10\n6,8\n"


def to_csv(header, *columns):
    return header + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def read(curve, risks=None, **options):
    Path("curve.csv").write_text(curve, encoding="utf-8")
    Path("risks.csv").write_text(risks or to_csv("time,n\n", TICKS, AT_RISK), encoding="utf-8")
    return read_trial(Path("curve.csv"), TrialOptions(unit="months", at_risk=Path("risks.csv"), **options))


def events(trial):
    return trial.groups[0].observed.event_times.tolist()


@pytest.mark.parametrize(
    ("curve", "options", "warned"),
    [
        (to_csv("t,s\n", *CORNERS), {}, []),
        (to_csv("t,s\n", TIMES[1:], SURVIVAL[1:]), {}, []),
        (to_csv("", TIMES, SURVIVAL), {}, []),
        (to_csv("t,s\n", *np.random.default_rng(1).permutation(np.array(CORNERS), axis=1)), {}, []),
        (to_csv("s,t\n", SURVIVAL, TIMES), {"time": "t"}, []),
        (to_csv("t,s\n", TIMES, [f"{100 * share:.8f}%" for share in SURVIVAL]), {}, []),
        (to_csv("t,s\n", TIMES, 100 * SURVIVAL), {}, ["digitised"]),
    ],
    ids=["both corners", "no time 0", "no header", "any order", "named", "% signs", "percentages"],
)
def test_every_way_to_write_the_same_curve(curve, options, warned):
    trial = read(curve, **options)
    assert [each.code for each in trial.warnings] == warned
    assert events(trial) == events(read(to_csv("t,s\n", TIMES, SURVIVAL)))


def test_jitter_is_mended_with_a_warning_and_the_fit_is_nearly_the_patients_own():
    noise = np.random.default_rng(2).normal(size=(2, len(CORNERS[0])))
    read(to_csv("t,s\n", CORNERS[0] + 0.03 * noise[0], CORNERS[1] + 0.002 * noise[1]))
    Path("rows.csv").write_text(to_csv("t,e\n", *PATIENTS), encoding="utf-8")
    rebuilt = sojourn.fit("curve.csv", at_risk="risks.csv", unit="months").to_dict()
    real = sojourn.fit("rows.csv", time="t", event="e", unit="months").to_dict()
    assert [each["line"] > 1 for each in rebuilt["diagnostics"] if "rises a little" in each["message"]] == [True]
    assert rebuilt["fits"][1]["parameters"] == pytest.approx(real["fits"][1]["parameters"], rel=0.02)
    assert rebuilt["fits"][1]["se"] == pytest.approx(real["fits"][1]["se"], rel=0.03)


def test_the_corners_of_a_tall_step_may_come_in_the_wrong_order():
    trial = read("t,s\n0,1\n3.01,1\n2.99,0.7\n8,0.7\n8,0.6\n12,0.6\n", "t,n\n0,10\n9,6\n")
    assert events(trial) == pytest.approx([3, 3, 3, 8], abs=0.011)


def test_groups_come_from_both_files_with_their_own_events():
    curve = "arm,t,s\n" + to_csv("", "a" * len(TIMES), TIMES, SURVIVAL) + "b,0,1\nb,2,0.9\nb,5,0.8\n"
    risks = "arm,t,n\nb,0,10\nb,4,9\n" + to_csv("", "a" * len(TICKS), TICKS, AT_RISK)
    total = int(PATIENTS[1].sum())
    trial = read(curve, risks, by="arm", events={"a": total})
    assert [(g.label, g.observed.people, g.observed.event_count) for g in trial.groups] == [
        ("a", 300, total),
        ("b", 10, 2),
    ]
    assert events(read(curve, risks, where='arm == "b"')) == [2, 5]
    for wrong in (total, {"c": 3}):
        with pytest.raises(sojourn.CallError):
            read(curve, risks, by="arm", events=wrong)
    with pytest.raises(sojourn.ModelError, match="no rows of the group `b`"):
        read(curve, risks.replace("b,", "c,"), by="arm")


@pytest.mark.parametrize(
    ("curve", "risks", "place", "words"),
    [
        (CURVE.replace("8,0.7", "8,0.85"), RISKS, ("curve.csv", 5), "Survival rises to 0.85"),
        ("t,s\n0,0\n2,0.1\n5,0.3\n", RISKS, ("curve.csv", 3), "Survival rises"),
        (CURVE.replace("0,1", "-3,1"), RISKS, ("curve.csv", 2), "is negative"),
        (CURVE.replace("0,1", "0,0.9"), RISKS, ("curve.csv", 2), "at time 0"),
        (CURVE.replace("0,1", "0,1.2"), RISKS, ("curve.csv", 2), "not between"),
        (CURVE.replace("5,0.8", "5,"), RISKS, ("curve.csv", 4), "is missing"),
        ("t,s\n0,1\n", RISKS, ("curve.csv", 2), "too few points"),
        ("t,s,low\n0,1,1\n", RISKS, ("curve.csv", 1), "needs two columns"),
        ("s,t\n100,0\n90,20\n70,50\n", RISKS, ("curve.csv", 1), "taken for the times"),
        (CURVE, RISKS + "9,9\n", ("risks.csv", 4), "grows, from 8 to 9"),
        (CURVE, RISKS + "6,7\n", ("risks.csv", 4), "does not come after"),
        (CURVE, RISKS + "9,0.5\n", ("risks.csv", 4), "cannot be a number at risk"),
        (CURVE, RISKS + "9,-1\n", ("risks.csv", 4), "cannot be a number at risk"),
        (CURVE, "t,n\n6,8\n", ("risks.csv", 2), "at time 0"),
    ],
)
def test_a_fault_is_an_error_at_its_line(curve, risks, place, words):
    with pytest.raises(sojourn.ModelError) as raised:
        read(curve, risks)
    fault = raised.value.diagnostics[0]
    assert (fault.file, fault.line) == place and words in fault.message


@pytest.mark.parametrize(
    ("curve", "risks", "options", "words"),
    [
        (CURVE, "t,n\n0,10\n", {}, "seem too certain"),
        (CURVE, "t,n\n0,10\n0.5,8\n", {}, "the curve goes on"),
        (CURVE, RISKS + "24,3\n", {}, "They are censored there"),
        (CURVE, "t,n\n0,100\n6,95\n", {}, "leaves only 80 at risk"),
        (CURVE, "t,n\n0,10\n6,0\n", {}, "the rebuilt patients' survival"),
        (CURVE, RISKS, {"events": 9}, "do not allow 9"),
        (CURVE, "t,n\n0,1000\n6,800\n", {}, "only 3 times"),
        (CURVE.replace("0,1\n", ""), RISKS, {}, "starts at 0.9"),
    ],
)
def test_files_that_disagree_or_say_too_little_give_a_warning(curve, risks, options, words):
    assert not read(CURVE, RISKS).warnings
    assert any(words in each.message for each in read(curve, risks, **options).warnings)


def test_more_events_than_patients_is_an_error():
    with pytest.raises(sojourn.ModelError, match="11 events are more"):
        read(CURVE, RISKS, events=11)
