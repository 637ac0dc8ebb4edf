"""The plot of a calibration to a table with several keys."""

import sojourn

MODEL = """\
horizon 2 years
timing start
param p = 0.1 ~ uniform(0, 0.5)
calibrate p
let age = 50 + _stage
table seen key "Age group", Sex
    "Age group"  Sex     sick
    50           male    0.1
    50           female  0.11
    51           male    0.12
    51           female  0.09
subgroup Sex
    for sex in "male", "female"
    weight 0.5
measure sick = count(Sick) over count(Well, Sick)
target sick = seen.sick by age, sex ~ binomial(n=100)
start
    -> Sick: p
    -> Well: #
state Well absorbing
state Sick absorbing
"""


def test_each_sex_has_a_panel_of_its_own():
    panels = sojourn.loads(MODEL).calibrate(method="sir").plot().axes
    assert [axes.get_title("left") for axes in panels] == ["sick by age, sex: male", "sick by age, sex: female"]
    assert [[tick.get_text() for tick in axes.get_xticklabels()] for axes in panels] == [["50", "51"]] * 2
    assert [list(axes.lines[-1].get_ydata()) for axes in panels] == [[0.1, 0.12], [0.11, 0.09]]


def test_the_hint_for_a_missing_key_can_be_typed(faults):
    (fault,) = (fault for fault in faults(MODEL.replace("by age, sex", "by age")) if fault.severity == "error")
    assert "`by age_group, sex`" in fault.hint
