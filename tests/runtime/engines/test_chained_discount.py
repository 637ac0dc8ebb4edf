"""A discount rate that changes over time, with `chained`."""

import pytest
from office import edited, needs_office, recalculate, sheets_of

import sojourn
from sojourn.grammar.diagnostics import Source
from sojourn.grammar.formatter import format_source

MODEL = """cycle 3 months
horizon 50 years
timing end
param early = 3.5% ~ uniform(3%, 4%)
payoff cost discount if(_time < 30, early, 1%) chained
start Alive
state Alive absorbing
    cost = 1000
"""


def annuities(early):
    """Of 120 quarters at the early rate, then 80 at 1%."""
    first, later = (1 + early) ** -0.25, 1.01**-0.25
    return 1000 * (first * (1 - first**120) / (1 - first) + first**120 * later * (1 - later**80) / (1 - later))


def test_every_engine_multiplies_the_factors(totals):
    model = sojourn.loads(MODEL)
    assert totals(MODEL)["cost"] == pytest.approx(annuities(0.035), rel=1e-12)
    assert model.simulate(10).to_dict()["results"][0]["payoffs"]["cost"] == pytest.approx(annuities(0.035), rel=1e-12)
    for psa in (model.psa(300), model.psa(20, people=2)):
        draws = psa.draws_frame()
        assert list(draws["cost.base"]) == pytest.approx(list(annuities(draws["early"])), rel=1e-12)


@needs_office
def test_the_workbook_follows_a_changed_rate(here):
    sojourn.loads(MODEL).workbook().save("model.xlsx")
    [done] = recalculate([edited(here / "model.xlsx", here / "changed.xlsx", {"early": 0.06})], here)
    numbers = [cell for row in sheets_of(done)["Results"] for cell in row if isinstance(cell, float)]
    assert pytest.approx(annuities(0.06), rel=1e-10) in numbers


def test_only_the_unchained_rate_fails_the_audit():
    def outcome(text):
        return next(t for t in sojourn.loads(text).audit().to_dict()["tests"] if t["id"] == "discounting")

    assert outcome(MODEL)["outcome"] == "passed"
    unchained = outcome(MODEL.replace(" chained", ""))
    assert (unchained["outcome"], unchained["line"]) == ("failed", 5)
    assert "`chained`" in unchained["detail"]


def test_a_diff_shows_the_word_and_its_effect():
    found = sojourn.loads(MODEL.replace(" chained", "")).diff(sojourn.loads(MODEL)).to_dict()
    assert "chained" in str(found["changes"])
    assert found["steps"][-1]["results"][0]["payoffs"]["cost"] == pytest.approx(annuities(0.035))


def test_a_fault_in_the_rate_is_told_at_its_own_stage(faults):
    [found] = faults(MODEL.replace("1%)", "-200%)"))
    assert "At stage 120" in found.message
    assert "above -100%" in found.message


def test_the_word_stays_free_as_a_name(totals):
    text = MODEL.replace("if(_time < 30, early, 1%) chained", "chained\nlet chained = early")
    assert totals(text) == totals(text.replace("discount chained", "discount chained chained"))
    assert "1%) chained\n" in format_source(Source("m", MODEL))


def test_a_stepped_rate_that_is_applied_by_hand_fails_the_audit():
    text = "horizon 50 years\ntiming start\npayoff cost\nstart S\nstate S absorbing\n"
    audit = sojourn.loads(text + "    cost = discount(100, if(_time < 30, 3.5%, 3%), _time)").audit(draws=10, people=10)
    [test] = [test for test in audit.to_dict()["tests"] if test["id"] == "discounting"]
    assert (test["outcome"], "chained" in test["detail"]) == ("failed", True)
