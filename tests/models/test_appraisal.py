"""The shipped appraisal, and the severity weight as its how-to writes it."""

import re

import pytest
from folders import ROOT, SHARED

import sojourn

HOW_TO = (ROOT / "docs" / "appraisal.md").read_text(encoding="utf-8")
NORMS = SHARED / "cases" / "data" / "england_norms.csv"


def lines_of_the_how_to(*names):
    return "".join(re.search(rf"^(?:let|outcome) {name}\b.*\n", HOW_TO, re.MULTILINE)[0] for name in names)


def test_the_appraisal_has_no_warning_and_passes_the_audit(cli):
    assert not sojourn.load("appraisal").diagnostics
    assert cli("audit", "appraisal").exit_code == 0


# The test cases of NICE's own model: the QALYs of the general population and of patients, and the weight.
@pytest.mark.parametrize(
    ("healthy", "ill", "weight"),
    [(1.6, 0.8, 1), (4.1, 0.4, 1.2), (4.5, 0.6, 1.2), (10.3, 0.4, 1.7), (10.5, 3.1, 1), (11.2, 5.4, 1),
     (15.7, 3.5, 1.2), (20.5, 16.4, 1), (23.0, 9.0, 1.2), (28.1, 0.5, 1.7), (20.1, 8.1, 1.2), (2, 0.1, 1.7)],
)  # fmt: skip
def test_the_severity_weight_is_nices(healthy, ill, weight):
    """The last two cases lie on a threshold, which gives the higher weight."""
    text = f"payoff qaly\nlet healthy = {healthy}\nstrategy Chemo\n    qaly = {ill}\n"
    (result,) = sojourn.loads(text + lines_of_the_how_to("shortfall", "lost", "severity")).run().to_dict()["results"]
    assert result["outcomes"]["severity"] == weight


@pytest.mark.skipif(not NORMS.is_file(), reason="England's norms are not beside the checkout")
@pytest.mark.parametrize(
    ("sex", "age", "published"),
    [("female", 0, 23.61), ("female", 50, 15.39), ("female", 70, 9.25), ("male", 60, 12.18), ("male", 70, 8.87)],
)
def test_the_general_populations_qalys_are_those_of_mcnamara_and_others(totals, here, sex, age, published):
    text = NORMS.read_text(encoding="utf-8").replace(f",q_{sex}", ",qx").replace(f",u_{sex}", ",utility")
    (here / "life.csv").write_text(text, encoding="utf-8")
    model = f'payoff qaly\ntable life from "life.csv"\nlet first_age = {age}\nstrategy S\n    qaly = healthy\n'
    assert totals(model + lines_of_the_how_to("population", "alive_in", "healthy"))["qaly"] == pytest.approx(
        published, abs=0.005
    )
