"""The lints, the audit, the report, `diff` and the workbook's checks see through `upfront`, `exit` and the rest."""

import pytest
from audit_models import audited
from office import edited, needs_office, recalculate, sheets_of

import sojourn
from sojourn.workbook.worksheets import ALL_PASS

JUMPS = """
cycle 1 month
horizon about 5.01 years
timing half_cycle
moves at middle
payoff cost discount 3% yearly
payoff qaly discount 3% yearly
start Ill
state Ill
    upfront cost = 1000 * (_stage == 0)
    upfront qaly = 0.7 per year
    exit cost = 200
    exit qaly = -0.01
    -> Well: 0.05
    -> Dead: 0.01
    -> Ill: #
state Well
    qaly = 0.9 per year
    -> Dead: 0.005
    -> Well: #
state Dead absorbing
    entry cost = 900
"""
SHARES = """
horizon 6 years
timing half_cycle
moves at end
payoff cost discount 3%
payoff qaly discount 3%
param kept = 0.5
state Ill
    share 0.4 * kept ^ _stage
    qaly = 0.7
    upfront cost.drug = 1000 * (_stage < 2)
    exit cost.scan = 200
state Well
    share 0.9 ^ _stage - 0.4 * kept ^ _stage
    qaly = 0.9
state Dead absorbing
    share #
    entry cost = 900
"""


def failures(text):
    return {name: test["detail"] for name, test in audited(text, draws=50).items() if test["outcome"] == "failed"}


@pytest.mark.parametrize("text", [JUMPS, SHARES], ids=["jumps", "shares"])
def test_a_sound_model_raises_no_alarm(faults, text):
    assert not faults(text)
    assert failures(text) == {}


@pytest.mark.parametrize(
    ("text", "old", "new", "test", "said"),
    [
        (JUMPS, "entry cost", "upfront cost", "dead_earn_nothing", "goes on earning"),
        (SHARES, "entry cost", "upfront cost", "dead_earn_nothing", "goes on earning"),
        (JUMPS, "0.7 per year", "1.7 per year", "utility_bounds", "a utility of 1.69"),
        (JUMPS, "0.7 per year", "-0.01 * (_stage == 0)", "life_years", "`Ill` has no `qaly` for its cycles"),
        (JUMPS, "= 200", "= 200 / 1.03 ^ floor(_time)", "discounting", "discounted here, and again"),
        (SHARES, "= 200", "= discount(200, 3%, _time)", "discounting", "discounted here, and again"),
        (JUMPS, "* (_stage == 0)", "* discount(1, 3%, floor(_time))", "discounting", "discounted here, and again"),
    ],
    ids=lambda value: value[:20].strip(),
)
def test_the_audit_finds_a_fault_in_these_lines(text, old, new, test, said):
    assert said in failures(text.replace(old, new))[test]


def test_an_upfront_utility_for_a_whole_year_is_warned_of(faults):
    (warning,) = faults(JUMPS.replace("0.7 per year", "0.7"))
    assert warning.hint == "Write `upfront qaly = 0.7 per year`."


def test_the_advice_for_a_halved_dose_pays_it_in_full(faults, totals):
    text = SHARES.replace("upfront cost.drug = 1000 * (_stage < 2)", "cost.drug = 1000 * (_stage == 0)")
    (warning,) = faults(text)
    mended = text.replace("cost.drug = 1000 * (_stage == 0)", warning.hint.split("`")[1])
    assert not faults(mended)
    assert totals(mended)["cost"] - totals(text)["cost"] == pytest.approx(200)


def test_the_report_describes_the_methods(here):
    sojourn.loads(JUMPS).report().save(here / "report.html")
    page = (here / "report.html").read_text(encoding="utf-8")
    said = ["about 5.01 years (60 cycles)", "to the middle of", "3%, in steps of a year", "On leaving Ill: cost, qaly."]
    assert [text for text in said if text not in page] == []


def test_diff_accounts_for_each_setting(cli, here):
    (here / "old.sjn").write_text(JUMPS)
    (here / "new.sjn").write_text(JUMPS.replace("middle", "end").replace("about 5.01", "5").replace(" yearly", "", 1))
    assert len(cli("diff", "old.sjn", "new.sjn", "--json").json["changes"]) == 3


@needs_office
def test_the_workbook_has_live_parts_and_checks_that_a_share_does_not_rise(here):
    sojourn.loads(SHARES).workbook().save(written := here / "shares.xlsx")
    files = [edited(written, here / f"{number}.xlsx", {"kept": kept}) for number, kept in enumerate((0.7, 1.01))]
    moved, rising = (sheets_of(file) for file in recalculate(files, here))
    assert moved["Results"][1][0] == ALL_PASS
    cells = [cell for row in moved["Results"] for cell in row if isinstance(cell, float)]
    for total in sojourn.loads(SHARES, set={"kept": 0.7}).run().to_dict()["results"][0]["parts"]["cost"].values():
        assert pytest.approx(total) in cells
    assert "The loss of Ill" in rising["Results"][1][0]
