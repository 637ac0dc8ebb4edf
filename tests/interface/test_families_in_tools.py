"""Every tool takes families, and gives what it gives for the members written out one by one."""

import csv
from itertools import product
from pathlib import Path

import pytest
from lsprotocol import types
from office import differing_cells, edited, needs_office, recalculate, sheets_of

import sojourn
from sojourn.analysis.validation import validate
from sojourn.grammar.sources import SourceProvider
from sojourn.live.lsp import handlers
from sojourn.live.lsp.document import Document
from sojourn.live.lsp.rename import plan_rename
from sojourn.runtime.engines.microsimulation import runs
from sojourn.runtime.passes import workload

COMMON = """
horizon 4 years
timing start
payoff cost
payoff qaly
compare cost per qaly wtp 5000
param risk = 0.2 ~ beta(sd=0.02)
let effect = 0
let price = 0
let loading = 1
start Well
state Well
    qaly = 1
    cost = price * loading
    -> Dead: risk * frailty * (1 - effect)
    -> Well: #
state Dead absorbing
strategy None
"""
BODY = """    let effect = dose / 4
    let price = dose * if(form == "pill", 100, 300)
    takes: 0.8
        -> Well
    refuses: #
        let effect = 0
        -> Well
"""
MODEL = f"""{COMMON}
strategy Drug "{{dose}} mg as {{form}}"
    for dose in 1 .. 3
    for form in "pill", "shot"
    where dose > 1 or form == "pill"
{BODY}
subgroup Frail
    for frailty in 1, 1.5
    weight 0.5
scenario Dear
    for loading in 2, 30
"""
MEMBERS = [(dose, form) for dose, form in product((1, 2, 3), ("pill", "shot")) if dose > 1 or form == "pill"]
WRITTEN_OUT = "".join(
    [
        COMMON,
        *(
            f'strategy Drug_{d}_{f} "{d} mg as {f}"\n    let dose = {d}\n    let form = "{f}"\n{BODY}'
            for d, f in MEMBERS
        ),
        "subgroup Frail_1\n    let frailty = 1\n    weight 0.5\n",
        "subgroup Frail_1p5\n    let frailty = 1.5\n    weight 0.5\n",
        "scenario Dear_2\n    let loading = 2\nscenario Dear_30\n    let loading = 30\n",
    ]
)


@pytest.fixture(scope="module")
def model():
    return sojourn.loads(MODEL)


def without_families(record):
    if isinstance(record, dict):
        added = ("family", "subgroup_family", "factors", "diagnostics")
        return {key: without_families(value) for key, value in record.items() if key not in added}
    return list(map(without_families, record)) if isinstance(record, list) else record


def test_members_have_the_totals_of_a_closed_form(model):
    def years(risk):
        return (1 - (1 - risk) ** 4) / risk

    assert model.diagnostics == ()
    for row in model.run(strategy="Drug").to_dict()["results"]:
        frailty, dose, form = row["factors"].values()
        lived = 0.8 * years(0.2 * frailty * (1 - dose / 4)) + 0.2 * years(0.2 * frailty)
        price = dose * {"pill": 100, "shot": 300}[form]
        assert row["payoffs"] == pytest.approx({"qaly": lived, "cost": price * lived}, rel=1e-12)
        assert (row["family"], row["subgroup_family"]) == ("Drug", "Frail")


def test_every_analysis_gives_what_the_members_written_out_give(model):
    written = sojourn.loads(WRITTEN_OUT)
    for analyse in (
        lambda model: model.run(against="Drug_2_pill", by_state=True),
        lambda model: model.trace(),
        lambda model: model.matrix(),
        lambda model: model.psa(draws=20, workers=1),
        lambda model: model.simulate(people=50, workers=1),
        lambda model: model.tornado(),
        lambda model: model.sweep("risk", steps=2),
        lambda model: model.run_scenarios(),
    ):
        assert without_families(analyse(model).to_dict()) == without_families(analyse(written).to_dict())


def test_rows_in_json_name_their_families(cli):
    Path("m.sjn").write_text(MODEL)
    record = cli("scenarios", "m.sjn", "--strategy", "Drug", "--subgroup", "Frail", "--json").json
    assert [(case["family"], case["factors"]) for case in record["scenarios"]] == [
        (None, {}),
        ("Dear", {"loading": 2}),
        ("Dear", {"loading": 30}),
    ]
    base = record["scenarios"][0]
    assert len(base["results"]) == 10
    assert base["results"][-1]["factors"] == {"frailty": 1.5, "dose": 3, "form": "shot"}
    assert base["pooled"][-1]["factors"] == {"dose": 3, "form": "shot"}


def saved(result):
    result.save("out.csv")
    with Path("out.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_files_have_a_column_for_each_factor(model):
    for result in (model.run(), model.trace(), model.matrix(), model.sweep("risk", steps=2), model.run_scenarios()):
        rows = {(row["subgroup"], row["strategy"]): row for row in saved(result)}
        cells = [
            [rows["Frail_1p5", name][key] for key in ("family", "frailty", "dose", "form")]
            for name in ("None", "Drug_2_shot")
        ]
        assert cells == [["", "1.5", "", ""], ["Drug", "1.5", "2", "shot"]]
    assert saved(model.run_scenarios())[-1]["loading"] == "30"
    psa = model.psa(draws=5, workers=1)
    assert psa.to_frame()["form"].tolist()[1:3] == ["pill", "pill"]
    assert "dose" not in saved(psa)[0]  # saved draws have a fixed format


def test_a_factor_gives_way_to_a_column_of_its_name():
    text = "payoff family\nmaximize family\nparam strategy = 1 range 0 .. 2\nstrategy S\n    for best in 3\n"
    model = sojourn.loads(text + '    for label in "=1+1"\n    family = strategy * best * (label != "")')
    (row,) = saved(model.run())
    assert [row[key] for key in ("best", "best_", "label_", "family", "family_")] == ["True", "3", "'=1+1", "3.0", "S"]
    assert saved(model.sweep("strategy", steps=2))[0]["best_"] == "3"


@pytest.mark.parametrize(
    "call",
    [
        lambda model: model.run(against="Drug"),
        lambda model: model.psa(draws=5, against="Drug"),
        lambda model: model.tornado(strategy="Drug"),
        lambda model: model.diagram("states", strategy="Drug", labels="value"),
        lambda model: model.diagram("tree", subgroup="Frail"),
        lambda model: model.scenario("Dear"),
        lambda model: model.run(strategy="Drug_1_shot"),
    ],
)
def test_where_one_name_is_needed_the_error_lists_members(model, call):
    with pytest.raises((sojourn.CallError, sojourn.ModelError), match=r"`(Drug_2_pill|Frail_1|Dear_2)`"):
        call(model)


def test_a_tree_draws_a_family_once_unless_members_are_asked_for(model):
    best = next(row["label"] for row in model.run().to_dict()["results"] if row["best"])
    once = model.diagram("tree").dot
    assert (once.count(" mg as "), best in once, "Drug (5 strategies)" in once) == (1, True, True)
    assert model.diagram("tree", strategy="Drug").dot.count(" mg as ") == 5
    assert "1 mg as pill" in model.diagram("tree", root="Drug_1_pill").dot
    assert "takes" in model.diagram("tree", root="Drug > takes").dot


def test_a_long_trace_prints_each_familys_first_member(model):
    trace = sojourn.loads(MODEL.replace("1 .. 3", "1 .. 3 by 0.25")).trace()
    assert "leaves out" in str(trace)
    assert ("1 mg as pill" in str(trace), "3 mg" in str(trace), "3 mg" in trace.to_text(all=True)) == (
        True,
        False,
        True,
    )


@needs_office
def test_a_workbook_holds_each_members_own_factors(model, here):
    book = model.workbook()
    book.save("book.xlsx")
    assert book.diagnostics == ()
    files = [edited("book.xlsx", here / f"{n}.xlsx", changes) for n, changes in enumerate([{}, {"risk": 0.1}])]
    same, changed = map(sheets_of, recalculate(files, here))
    assert differing_cells(sheets_of("book.xlsx"), same) == []
    expected = model.set(risk=0.1).run().to_dict()
    costs = [row[1] for row in changed["Results"] if " mg as " in str(row[0])]
    rows = [row for row in expected["results"] + expected["pooled"] if row["family"]]
    assert costs == pytest.approx([row["payoffs"]["cost"] for row in rows], rel=1e-9)
    assert any({"dose", "form"} <= set(row) for row in changed["Results"])


def test_the_audit_counts_repeats_and_scales_a_price_that_is_a_factor():
    def outcomes(pays):
        head = "payoff cost\npayoff qaly\ncompare cost per qaly\nlet c_visit = 50\nstrategy None\n    cost = c_visit\n"
        text = f"{head}strategy S\n    for price in 0, 100, 200\n    cost = c_visit + {pays}"
        return {test["id"]: test["outcome"] for test in sojourn.loads(text).audit().to_dict()["tests"]}

    assert [outcomes("price")[test] for test in ("twins", "costs_scale")] == ["passed", "passed"]
    assert outcomes("0 * price")["twins"] == "failed"


@pytest.mark.parametrize(
    ("old", "new", "where"),
    [
        ("1 .. 3", "1 .. 4", ["strategy Drug", "for dose"]),
        ("dose > 1", "dose > 2", ["strategy Drug", "where"]),
        ("dose", "amount", ["factor amount"]),
        ("Drug", "Medicine", ["strategy Medicine"]),
        (
            'dose in 1 .. 3\n    for form in "pill", "shot"',
            'form in "pill", "shot"\n    for dose in 1 .. 3',
            ["strategy Drug", "for lines"],
        ),
    ],
)
def test_a_diff_explains_a_change_to_a_family(model, old, new, where):
    record = model.diff(sojourn.loads(MODEL.replace(old, new))).to_dict()
    assert [change["where"] for change in record["changes"]] == [where]
    assert record["wording"] == record["diagnostics"] == []


def test_a_diff_follows_a_change_inside_a_family_of_scenarios():
    text = MODEL + "    let risk = risk * 1.1\n"
    old, new = (sojourn.loads(version, scenario="Dear_2") for version in (text, text.replace("* 1.1", "* 1.2")))
    assert [change["kind"] for change in old.diff(new).to_dict()["changes"]] == ["changed"]


def test_the_report_names_a_family_by_its_size():
    model = sojourn.loads("payoff v\nstrategy Drug\n    for dose in 1 .. 3\n    v = dose")
    model.report(draws=0).save("r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    assert "Drug (3 members)" in page
    assert "for dose in 1 .. 3" in page


def test_each_scenario_is_checked_without_the_other_members_of_its_family(cli, monkeypatch):
    Path("m.sjn").write_text("payoff v\nlet n = 1\nstrategy S\n    v = 1 / n\nscenario N\n    for n in -10 .. 10")
    seen, compile_model = [], validate.compile_model

    def noting(parsed, *rest):
        seen.append(len(parsed.declarations.scenarios))
        return compile_model(parsed, *rest)

    monkeypatch.setattr(validate, "compile_model", noting)
    (fault,) = cli("check", "m.sjn", "--json").json["diagnostics"]
    assert fault["message"].startswith("In the scenario `N_0`")
    assert seen == [21] + [1] * 21


def hover(text, marker):
    document = Document("", 1, text, SourceProvider(), len)
    where = types.HoverParams(types.TextDocumentIdentifier(""), document.position(text.index(marker) + 1))
    return handlers.hover(document, where).contents.value


def test_the_editor_explains_families_and_factors():
    assert "A family of 5: `Drug_1_pill`" in hover(MODEL, "Drug ")
    assert "| Drug_3_shot | **3** |" in hover(MODEL, "dose / 4")
    assert "Nothing reads" not in hover(MODEL, "dose > 1")
    assert "some members" in hover(MODEL.replace("1 .. 3", "1 .. 3 by 0.25"), "dose / 4")
    assert "With the scenario `Dear_2`" in hover(MODEL + "    let price = loading * 2\n", "loading * 2")


def test_renaming_a_factor_renames_it_in_the_label():
    document = Document("", 1, MODEL, SourceProvider(), len)
    places = plan_rename(document, MODEL.index("dose in"), "amount")
    assert len(places) == MODEL.count("dose")
    assert {span.text for _, span in places} == {"dose"}


def test_a_family_too_large_to_simulate_is_still_checked(monkeypatch):
    monkeypatch.setattr(runs, "_MAX_VARIABLES", 4)
    monkeypatch.setattr(runs, "_PILOT_ARMS", 2)
    text = "payoff v\ntrait t ~ uniform(1, 2)\nstrategy S\n    for x in 1 .. 5\n    v = t / x"
    with pytest.raises(sojourn.ModelError, match="S_5"):
        sojourn.loads(text.replace("t / x", "t / (x - 5)"))
    with pytest.raises(sojourn.ModelError, match="more than its limit of 4"):
        sojourn.loads(text).simulate(people=10)


def test_batches_do_not_shrink_as_a_family_grows(monkeypatch):
    def batch_size(members):
        model = sojourn.loads(f"payoff v\nparam p = 1\nstrategy S\n    for x in 1 .. {members}\n    v = p * x")._checked
        return workload.estimate_workload(model.program, model.program.arms, model.cycles).batch_size

    monkeypatch.setattr(workload, "MAX_VALUES", 1000)
    assert batch_size(100) >= batch_size(10) > 100
