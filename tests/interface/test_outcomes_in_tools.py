"""Outcomes in the workbook, a diff, the audit, the report and the language server."""

import pytest
from editor_places import at
from lsprotocol import types
from office import differing_cells, edited, needs_office, recalculate, sheets_of

import sojourn
from sojourn.live.lsp import handlers
from sojourn.live.lsp.rename import plan_rename

MODEL = """\
payoff cost
payoff deaths
horizon 2 years
timing start
param effect = 0.5 range 0.4 .. 0.6
param worth = 7 range 5 .. 9
table bonus clamp
    averted  amount
    0        1
    0.1      2
let rr = 1
let spent = cost - cost of None
subgroup Low
    weight 0.75
    let risk = 0.1
    let years = 20
subgroup High
    weight 0.25
    let risk = 0.4
    let years = 20
start Well
state Well
    cost = 5
    -> Dead: risk * rr
        deaths = 1
    -> Well: #
state Dead absorbing
strategy None
strategy Drug
    let rr = effect
    cost.drug = 100
outcome averted "Deaths averted" = deaths of None - deaths
outcome price = spent / averted
outcome dear = price > 500
outcome gained = worth * years * averted * bonus[averted] + cost.drug of Drug
outcome share = averted / risk
"""


def outcomes_of(model):
    record = model.run().to_dict()
    return [list(row["outcomes"].values()) for row in record["results"] + record["pooled"]]


@needs_office
def test_a_workbooks_outcomes_follow_its_inputs(here):
    model = sojourn.loads(MODEL)
    model.workbook().save("book.xlsx")
    cases = [
        ({}, model),
        ({"effect": 0.7, "worth": 3}, model.set(effect=0.7, worth=3)),
        ({"effect": 1}, model.set(effect=1)),
        ({"years_Low": 5}, sojourn.loads(MODEL.replace("years = 20", "years = 5", 1))),
    ]
    files = [edited("book.xlsx", here / f"{number}.xlsx", changes) for number, (changes, _) in enumerate(cases)]
    books = list(map(sheets_of, recalculate(files, here)))
    assert differing_cells(sheets_of("book.xlsx"), books[0]) == []
    for sheets, (_, changed) in zip(books, cases, strict=True):
        rows = [row[1:] for row in sheets["Outcomes"] if row[0] in ("None", "Drug")]
        for row, expected in zip(rows, outcomes_of(changed), strict=True):
            assert row == ["–" if value is None else pytest.approx(value, rel=1e-9) for value in expected]


def test_a_diff_shows_outcomes_that_change_while_the_totals_do_not():
    diff = sojourn.loads(MODEL).diff(sojourn.loads(MODEL.replace("deaths of None", "deaths of Drug")))
    record = diff.to_dict()
    assert [change["where"] for change in record["changes"]] == [["outcome averted"]]
    drug = record["results"][1]
    assert drug["old"]["outcomes"]["averted"] == pytest.approx(0.95**2 - 0.9**2)
    assert (drug["difference"]["averted"], drug["difference"]["price"]) == (pytest.approx(-0.0925), None)
    assert "Outcomes that changed" in str(diff)
    assert "The results are the same" not in str(diff)


def test_a_diff_follows_a_renamed_strategy_into_the_outcomes():
    diff = sojourn.loads(MODEL).diff(sojourn.loads(MODEL.replace("None", "Usual")))
    assert [change["kind"] for change in diff.to_dict()["changes"]] == ["renamed"]
    assert "The results are the same" in str(diff)


def test_a_simulated_diff_has_outcomes_of_parts():
    text = MODEL + "trait frail ~ uniform(0, 1)\nstrategy Other\n    cost = frail\n"
    record = sojourn.loads(text).diff(sojourn.loads(text.replace("drug = 100", "drug = 130")), people=200).to_dict()
    assert record["results"][0]["difference"]["gained"] == pytest.approx(30)


def test_the_audit_takes_a_param_that_only_an_outcome_reads_as_used():
    tests = sojourn.loads(MODEL).audit().to_dict()["tests"]
    assert [test["id"] for test in tests if test["outcome"] == "failed"] == []


def test_the_report_lists_and_gives_the_outcomes(cli, here):
    (here / "m.sjn").write_text(MODEL.replace("Deaths averted", "Deaths <b> averted"))
    assert cli("report", "m.sjn", "-o", "r.html", "--draws", "0").exit_code == 0
    page = (here / "r.html").read_text()
    assert "Deaths &lt;b&gt; averted</th>" in page
    assert "Deaths <b>" not in page


@pytest.mark.parametrize(
    ("marker", "shown"),
    [
        ('averted "', "| Drug | Low | 0.0925 |"),
        ("price >", "| None | all | no value |"),
        ("deaths of", "| None | Low | 0.19 |"),
        ("drug of", "| Drug | 100 |"),
        ("worth *", "Value: 7"),
        ("spent =", "follows from each strategy's totals"),
        ("None - deaths", "strategy `None`"),
        ("of None - deaths", "keyword `of`"),
    ],
)
def test_a_hover_gives_the_values(marker, shown):
    document, *place = at(MODEL, marker, 1)
    assert shown in handlers.hover(document, types.HoverParams(*place)).contents.value.replace("**", "")


@pytest.mark.parametrize(
    ("typed", "offered", "not_offered"),
    [
        ("outcome x = ", {"deaths", "averted", "worth"}, {"_stage"}),
        ("outcome x = cost of ", {"None", "Drug"}, {"cost"}),
    ],
)
def test_completion_offers_what_an_outcome_can_read(typed, offered, not_offered):
    document, *place = at(MODEL + typed, typed, len(typed))
    labels = {item.label for item in handlers.completion(document, types.CompletionParams(*place)).items}
    assert offered <= labels
    assert not labels & not_offered


@pytest.mark.parametrize(("marker", "count"), [("None\nstrategy", 3), ("price =", 2), ("deaths\nhorizon", 4)])
def test_a_rename_reaches_the_outcomes(marker, count):
    assert len(plan_rename(at(MODEL, marker)[0], MODEL.index(marker), "other")) == count
