"""Models of several files, in which families, parts, outcomes, sums and agencies' data meet, go through every tool."""

import json
import re
import shutil
from pathlib import Path

import pytest
from folders import CASES
from office import differing_cells, edited, needs_office, recalculate, results_in, sheets_of

import sojourn
from sojourn.grammar.sources import SourceProvider
from sojourn.live.lsp.completion import complete
from sojourn.live.lsp.document import Document
from sojourn.live.lsp.hover import build_hover, find_definitions
from sojourn.live.lsp.rename import RefusedError, plan_rename
from sojourn.live.watch.reading import WatchOptions
from sojourn.live.watch.sliders import apply_sliders, build_sliders
from sojourn.report.inputs import list_definitions

FOLDER = CASES / "together"
CALLS = """\
check
run --against None --undiscounted --by-state -o run.xlsx
trace --strategy Test
matrix --symbolic
draw -o tree.dot --view tree
simulate --people 200 --histories 1 --workers 1
psa --draws 20 --workers 1 --scenario dearer --scenario Care_1000
tornado --on averted
sweep --param c_test --steps 2 --on cost.tests
threshold --param c_test
scenarios --draws 10 --cumulative --workers 1
calibrate --method sir --samples 500 --draws 100 --workers 1
diff screening.sjn
fmt history.sjn --check
"""


@pytest.fixture(autouse=True)
def files(here):
    shutil.copytree(FOLDER, here, dirs_exist_ok=True)


def change(file, pattern, new):
    text, count = re.subn(pattern, new, Path(file).read_text(encoding="utf-8"))
    assert count
    Path(file).write_text(text, encoding="utf-8")


def numbers(model):
    rows = model.run().to_dict()["results"]
    return [value for row in rows for value in (*row["payoffs"].values(), *row["outcomes"].values())]


def at(file, place):
    """A document, and the offset of the `|` in a piece of its text."""
    path, text = Path(file).absolute(), Path(file).read_text(encoding="utf-8")
    offset = text.index(place.replace("|", "")) + place.index("|")
    return Document(path.as_uri(), 1, text, SourceProvider(path.parent), len), offset


@pytest.mark.parametrize("call", CALLS.splitlines(), ids=lambda call: call.split()[0])
def test_each_command_takes_the_model(cli, call):
    command, *flags = call.split()
    result = cli(command, "screening.sjn", *flags, "--json")
    assert result.exit_code == 0
    earned = {"priors", "scenario-clash", "not-identified", "unconverged"}
    earned |= {"range"} if command == "tornado" else set()  # with only four draws, a partner follows beyond them
    assert {item["code"] for item in result.json["diagnostics"]} <= earned


@pytest.mark.parametrize("name", ["screening", "partitioned", "tree"])
def test_the_audit_faults_only_the_short_horizon_and_long_cycles(name):
    tests = sojourn.load(f"{name}.sjn").audit(draws=50, people=1000).to_dict()["tests"]
    assert {test["id"] for test in tests if test["outcome"] == "failed"} <= {"horizon", "timing"}


@needs_office
def test_the_workbooks_follow_a_changed_input(here):
    changes = {"screening": {"c_event": 500, "growth": 0.2}, "partitioned": {"hr": 0.6}, "tree": {"c_care": 1000}}
    models = {name: sojourn.load(f"{name}.sjn") for name in changes}
    for name, model in models.items():
        model.workbook().save(f"{name}.xlsx")
    copies = [edited(f"{name}.xlsx", here / f"{name}_2.xlsx", changes[name]) for name in models]
    for (name, model), file in zip(models.items(), recalculate(copies, here), strict=True):
        run, sheets = model.set(**changes[name]).run().to_dict(), sheets_of(file)
        assert differing_cells({"Outcomes": sheets_of(f"{name}.xlsx")["Outcomes"]}, sheets)
        for (row, _), expected in zip(results_in(sheets), run["results"] + run.get("pooled", []), strict=True):
            assert row[1 : len(expected["payoffs"]) + 1] == pytest.approx(list(expected["payoffs"].values()), rel=1e-9)


def test_the_report_says_what_a_scenario_starts_from():
    listed = list_definitions(sojourn.load("partitioned.sjn")._checked)
    assert [row.text for row in listed["Scenario reviewer"]] == ["starts from weaker, cheaper"]


def test_watch_follows_every_file_and_moves_a_param_of_a_sheet():
    snapshot = WatchOptions("screening.sjn", None, {}, None).read([])
    assert {file.name for file in snapshot.stamps} == {
        "screening.sjn",
        "history.sjn",
        "inputs.csv",
        "chain.csv",
        "life.csv",
    }
    moved = apply_sliders(snapshot.model, build_sliders(snapshot.model), {"c_test": 75.0})
    change("inputs.csv", "60,", "75,")
    assert moved.base_case.totals == pytest.approx(sojourn.load("screening.sjn")._checked.base_case.totals)


@pytest.mark.parametrize(
    ("file", "old", "new", "where"),
    [
        ("screening.sjn", "about 4.1", "about 4.6", "horizon"),
        ("history.sjn", "at middle", "at end", "moves"),
        ("history.sjn", " yearly", "", "payoff qaly"),
        ("history.sjn", "== 2019", "== 2018", "table life/where"),
        ("history.sjn", r"\(2 \*", "(3 *", "table events/bill[bleed]"),
        ("history.sjn", "50 per", "60 per", "group Alive/cost.care"),
        ("inputs.csv", "60,", "70,", "param c_test"),
        ("chain.csv", "0.024", "0.025", "param onset, growth"),
    ],
)
def test_a_diff_gives_a_change_one_step(file, old, new, where):
    change(file, old, new)
    diff = sojourn.load(FOLDER / "screening.sjn").diff(sojourn.load("screening.sjn")).to_dict()
    assert "/".join(diff["changes"][0]["where"]).startswith(where)
    (step,) = diff["steps"]
    assert step["changes"] == list(range(len(diff["changes"])))
    assert any(step["results"][1]["difference"].values())


@pytest.mark.parametrize(
    ("place", "old", "new"),
    [
        ("(cost.|tests", "cost.tests", "cost.other_name"),
        ("outcome |averted", "averted", "other_name"),
        ("strategy |None", "None", "other_name"),
        ("of Test_stool|_1", "Test", "other_name"),
        ("scenario |dearer", "dearer", "other_name"),
        (", Care_3|000", "Care", "other_name"),
    ],
)
def test_an_editors_rename_changes_no_number_and_a_diff_knows_it(place, old, new):
    for model, span in reversed(plan_rename(*at("screening.sjn", place), "other_name")):
        file = model.path(span.source)
        text = file.read_text(encoding="utf-8")
        file.write_text(text[: span.start] + "other_name" + text[span.end :], encoding="utf-8")
    before, after = (sojourn.load(folder / "screening.sjn", scenario="both") for folder in (FOLDER, Path()))
    assert numbers(after) == numbers(before)
    diff = before.diff(after)
    assert [(c["kind"], c["old"], c["new"]) for c in diff.to_dict()["changes"]] == [("renamed", old, new)]
    assert "Outcomes that changed" not in str(diff)


def test_a_diff_follows_a_renamed_scenario_that_is_applied_and_a_renamed_group():
    change("partitioned.sjn", "weaker", "milder")
    change("partitioned.sjn", "Alive", "Living")
    old, new = sojourn.load(FOLDER / "partitioned.sjn", scenario="weaker"), sojourn.load("partitioned.sjn")
    changes = old.diff(new.scenario("milder")).to_dict()["changes"]
    assert [(c["kind"], c["new"]) for c in changes] == [("renamed", "Living"), ("renamed", "milder")]


def test_a_param_that_is_drawn_from_a_column_of_another_name_can_be_renamed():
    assert [span.line for _, span in plan_rename(*at("history.sjn", "param |onset"), "risk")] == [14, 38]


def test_a_part_is_not_renamed_into_what_has_no_part():
    with pytest.raises(RefusedError, match="without a part"):
        plan_rename(*at("screening.sjn", "cost.|setup"), "other")


def test_a_members_name_leads_to_its_family():
    document, offset = at("screening.sjn", "of Test_stool|_1")
    assert "A family of 3" in build_hover(document, offset).contents.value
    assert [span.line for span in find_definitions(document, offset)] == [11]


@pytest.mark.parametrize(
    ("file", "place", "word", "is_offered"),
    [
        ("history.sjn", "risk[|e]", "e", True),
        ("history.sjn", "= |sum(events", "e", False),
        ("history.sjn", "(|1 - product", "k", False),
        ("history.sjn", "in 1 .. |2", "k", False),
        ("tree.sjn", "^ (|k - 1)", "k", True),
        ("history.sjn", ", |columns=", "index=", True),
        ("screening.sjn", "dearer, |Care", "Care_1000", True),
    ],
)
def test_completion_offers_indices_and_members(file, place, word, is_offered):
    assert (word in {item.label for item in complete(*at(file, place))}) == is_offered


def test_the_report_warns_of_priors_once_in_each_place():
    sojourn.load("screening.sjn").report(20, workers=1).save("report.html")
    page = Path("report.html").read_text(encoding="utf-8")
    assert page.partition('id="psa"')[2].partition("</section>")[0].count("does not calibrate") == 1


def test_the_reports_slider_gives_identical_members_one_bar():
    change("tree.sjn", r"    where .*\n", "    for spare in 1, 2, 3\n")
    change("tree.sjn", r'\{place\}"', '{place} {spare}"')
    sojourn.load("tree.sjn").report(20, workers=1).save("report.html")
    page = Path("report.html").read_text(encoding="utf-8")
    assert "That choice is the best in 100%" in page
    slider = json.loads(re.search(r'id="stops">(.*?)</script>', page)[1])
    (last,) = slider["stops"][-1]["groups"]
    assert [slider["strategies"][index] for index in last["best"]] == ["2 tests, day 1 (+2)"]
    assert [share for share, _ in last["shares"]] == [0, 0, 0, 0, 1]


def test_an_outcome_takes_no_columns_name():
    change("tree.sjn", "outcome extra", "outcome icer")
    change("tree.sjn", "outcome tests_share", "outcome status")
    model = sojourn.load("tree.sjn")
    psa, sweep = model.psa(10, workers=1), model.sweep("sens", steps=2)
    for result in (model.run(), model.run_scenarios(), model.simulate(500, workers=1), psa, sweep):
        frame = result.to_frame()
        assert frame["status"][0] == "frontier"
        assert frame["icer_"][0] == 0
        assert frame["icer"].isna()[0]


def test_where_says_why_a_factor_cannot_limit_a_sum():
    change("tree.sjn", "where rounds == 1", "where sum(k for k in 1 .. rounds) == 1")
    (fault,) = sojourn.check("tree.sjn").diagnostics
    assert fault.message == "In `where`, the limits of a sum or a product cannot depend on a factor."
    assert fault.hint.endswith("with `if(k <= rounds, …, 0)`.")


def test_the_trace_of_many_written_strategies_prints_a_few():
    strategies = "".join(f"strategy S{number}\n" for number in range(21))
    trace = sojourn.loads(f"horizon 1 year\ntiming start\nstart A\nstate A absorbing\n{strategies}").trace()
    assert re.findall(r"(S\d+): people", str(trace)) == ["S0", "S1", "S2"]
    assert "leaves out 18 traces" in str(trace)
    assert "S20: people" in trace.to_text(all=True)
