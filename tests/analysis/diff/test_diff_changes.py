"""What `diff` lists as a change of meaning, and what it does not."""

import csv
from pathlib import Path

import pytest
import trex
import xlsxwriter
from office import sheets_of

import sojourn

BASE = """title "First"
horizon 2 years
timing start
payoff cost discount 5%
payoff qaly
compare cost per qaly wtp 1000
param p = 0.1 ~ beta(10, 90) "Dies" source "A trial"
param a, b, c ~ dirichlet(1, 2, 7)
let k = 3
let f(x, y) = x - y
track n = 0 in 0 .. 5
table t
    age  low  high
    0    1    2
    1    3    4
start Well
state Well
    qaly = 1 per year
    cost = t[_stage] + f(k, 1) * (a + 2 * b) + rate_to_prob(p, 2) + n
    -> Dead: p
    lives: #
        set n = n + 1
        set n = n * 2
        -> Well
state Dead absorbing
group All = Well, Dead
strategy Usual
strategy New
    cost = 10
scenario low
    let k = 1
"""
ROWS = "\n    age  low  high\n    0    1    2\n    1    3    4"


def edited(text, *edits):
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def diff(*edits, base=BASE):
    return sojourn.loads(base).diff(sojourn.loads(edited(base, *edits))).to_dict()


def listed(changes):
    return [(" › ".join(change["where"]), change["old"], change["new"]) for change in changes]


@pytest.mark.parametrize(
    "edits",
    [
        ("5%", "0.050"),
        ("2 years", "24 months"),
        ("timing start", "timing   start // as before\ncycle 12 months\ncohort 1"),
        ("1 per year", "1 / 12 per month"),
        ("beta(10, 90)", "beta(b=90, a=10)"),
        ("a, b, c ~ dirichlet(1, 2, 7)", "c, a, b ~ dirichlet(7, 1, 2)"),
        ("f(k, 1) * (a + 2 * b)", "((b * 2) + a) * (f(y=1, x=k))"),
        ("rate_to_prob(p, 2)", "rate_to_prob(t=2, r=p)"),
        (ROWS, " per 10\n    years low high\n    1.0 30 40\n    0 10 20"),
        ("-> Well", "-> Well: 1"),
        ("Well, Dead", "Dead, Well"),
        ("    -> Dead: p\n", "", "state Dead", "    -> Dead: p\nstate Dead"),
        ("strategy Usual\n", "", "scenario", "strategy Usual\nscenario"),
    ],
    ids=lambda edits: edits[1][:20],
)
def test_another_spelling_is_no_change(edits):
    found = diff(*edits)
    assert (found["changes"], found["wording"], found["steps"]) == ([], [], [])


@pytest.mark.parametrize(
    ("edits", "change"),
    [
        (("0.1 ~", "0.11 ~"), ("param p", "0.1", "0.11")),
        (("(10, 90)", "(20, 180)"), ("param p › distribution", "beta(10, 90)", "beta(20, 180)")),
        (('"Dies"', 'range ±20% "Dies"'), ("param p › range", None, "±20%")),
        (("let k = 3", "param k = 3"), ("param k › kind", "let", "param")),
        (("f(x, y)", "f(y, x)"), ("let f › arguments", "x, y", "y, x")),
        (("x - y", "y - x"), ("let f", "x - y", "y - x")),
        (("3    4", "3    5"), ("table t › high[1]", "4", "5")),
        (("3    4", "3    4\n    2 5 6"), ("table t › row 2", None, "5, 6")),
        (("table t", "table t clamp"), ("table t › keys", None, "clamp")),
        ((ROWS, "\n    age high low\n    0 2 1\n    1 4 3"), ("table t › first column", "low", "high")),
        (("2 years", "12 months"), ("horizon", "2 years", "12 months")),
        (("timing start", "timing within_cycle"), ("timing", "start", "within_cycle")),
        (("timing start", "timing start\ncohort 5"), ("cohort", None, "cohort 5")),
        (("5%", "3%"), ("payoff cost › discount", "5%", "3%")),
        (("wtp 1000", "wtp 2000"), ("compare › wtp", "1000", "2000")),
        (("0 .. 5", "0 .. 1"), ("track n › limits", "0 .. 5", "0 .. 1")),
        (("Dead: p", "Dead at rate p"), ("state Well › -> Dead", "p", "at rate p")),
        (("1 per year", "1 per month"), ("state Well › qaly", "1 per year", "1 per month")),
        (("    cost = 10\n", ""), ("strategy New › cost", "cost = 10", None)),
        (("let k = 1", "let k = 2"), ("scenario low › let k", "1", "2")),
    ],
    ids=lambda each: str(each[0])[:20],
)
def test_a_change_is_listed_in_the_users_words(edits, change):
    assert listed(diff(*edits)["changes"]) == [change]


def test_the_order_of_set_lines_counts():
    base = "payoff c\ntrack x = 0 in 0 .. 9\ntrack y = 0 in 0 .. 9\nstrategy S\n  set x = 2\n  set y = x\n  c = y\n"
    found = diff("  set x = 2\n  set y = x", "  set y = x\n  set x = 2", base=base)
    assert listed(found["changes"]) == [("strategy S › set lines", "set x = 2; set y = x", "set y = x; set x = 2")]
    assert found["results"][0]["difference"] == {"c": -2}


def test_the_first_strategy_counts_where_a_target_reads_it():
    base = BASE + "measure alive = count(Well)\ntarget alive = 0.9 where _stage == 1 ~ normal(sd=0.1)\n"
    found = diff("strategy Usual\n", "", "scenario", "strategy Usual\nscenario", "sd=0.1", "0.2", base=base)
    assert listed(found["changes"]) == [
        ("target alive › likelihood", "normal(sd=0.1)", "normal(0.2)"),
        ("first strategy, which the targets read", "Usual", "New"),
    ]


def test_wording_is_listed_apart():
    found = diff("First", "Second", "A trial", "A cohort", "lives", "survives", "state Well", 'state Well "Fit"')
    assert found["changes"] == []
    assert listed(found["wording"]) == [
        ("title", "First", "Second"),
        ("param p › source", "A trial", "A cohort"),
        ("state Well › label", None, "Fit"),
        ("state Well › survives › label", "lives", "survives"),
    ]


def test_renames_are_recognised_together_and_beside_a_new_value():
    found = diff("Well", "Fit", "Dead", "Gone", "let k", "let m", "f(k", "f(m", "m = 3", "m = 4")
    assert {(change["kind"], change["old"], change["new"]) for change in found["changes"]} == {
        ("renamed", "Well", "Fit"),
        ("renamed", "Dead", "Gone"),
        ("renamed", "k", "m"),
        ("changed", "3", "4"),
    }
    assert [step["label"] for step in found["steps"]] == ["let m"]


def test_swapped_names_are_no_rename():
    base = "payoff c\nparam a = 1\nparam b = 2\nstrategy S\n  c = a - b\n"
    found = diff("param a = 1\nparam b", "param b = 1\nparam a", base=base)
    assert listed(found["changes"]) == [("param a", "1", "2"), ("param b", "2", "1")]


def test_results_that_differ_by_order_alone_are_never_called_the_same():
    first, second = "  option A\n    c = 1\n", "  option B\n    c = 2\n"
    old, new = (
        sojourn.loads("payoff c\npayoff q\nmaximize q\nstrategy S\n" + o) for o in (first + second, second + first)
    )
    found = old.diff(new)
    assert [change["kind"] for change in found.to_dict()["changes"]] == ["unexplained"]
    assert found.to_dict()["steps"][0]["results"][0]["difference"] == {"c": 1, "q": 0}
    assert "unexplained" in [diagnostic.code for diagnostic in found.diagnostics]
    assert "No change" not in repr(found)


def in_folder(folder, text, **files):
    folder.mkdir()
    (folder / "m.sjn").write_text(text, encoding="utf-8")
    for name, content in files.items():
        (folder / f"{name}.csv").write_text(content, encoding="utf-8")
    return folder / "m.sjn"


FILED = """payoff c
table t from "t.csv"
param x, y ~ draws("d.csv")
strategy S
    c = t[1] + 10 * x + 100 * y
"""


def test_the_same_text_differs_by_the_data_in_its_folder(cli, here):
    old = in_folder(here / "old", FILED, t="k,v\n0,1\n1,2\n", d="x,y\n1,2\n3,4\n")
    new = in_folder(here / "new", FILED, t="k,v\n1,5\n0,1\n", d="x,y\n1,2\n5,4\n")
    found = cli("diff", old, new, "--json").json
    cell = found["changes"][0]
    assert (cell["where"], cell["old_line"], cell["new_line"]) == (["table t", "v[1]"], 3, 2)
    assert Path(cell["new_file"]) == here / "new" / "t.csv"
    steps = {step["label"]: step["results"][0]["difference"]["c"] for step in found["steps"]}
    assert steps == {"table t": 3, "param x, y": 10}
    for folder in ("old", "new"):
        refused = cli("diff", old, new, "-o", here / folder / "t.csv")
        assert refused.exit_code == 2
        assert "not overwritten" in refused.stderr


def test_draws_count_by_their_rows_and_not_by_their_order_or_their_means(here):
    old = sojourn.load(in_folder(here / "old", FILED, t="k,v\n1,2\n", d="x,y\n1,2\n3,4\n"))
    (here / "old" / "d.csv").write_text("y,x\n4,3\n2,1\n")
    assert old.diff(sojourn.load(here / "old" / "m.sjn")).to_dict()["changes"] == []
    (here / "old" / "d.csv").write_text("x,y\n1,4\n3,2\n")
    (change,) = old.diff(sojourn.load(here / "old" / "m.sjn")).to_dict()["changes"]
    assert change["where"] == ["param x, y", "distribution"]


def test_a_table_moved_to_a_workbook_is_no_change(here):
    with xlsxwriter.Workbook(here / "t.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        for number, row in enumerate([("age", "low", "high"), (0, 1, 2), (1, 3, 4)]):
            sheet.write_row(number, 0, row)
    assert diff(ROWS, ' from "t.xlsx"')["changes"] == []


def test_a_treeage_file_is_the_same_as_its_import(cli):
    def root(price):
        return trex.decision(trex.halving(rewards=(1, "2 * price", "t[1]")), let={"price": price})

    entries = trex.table("t", {0: "1", 1: "3"}), trex.variable("price", 1, 9)
    files = trex.both(root(4), *entries)
    assert cli("diff", *files).stdout == "No change in meaning. The results are the same.\n"
    trex.write(root(5), *entries)
    found = cli("diff", *reversed(files), "--json").json
    assert listed(found["changes"]) == [("param price", "4", "5")]
    assert list(found["results"][0]["difference"].values()) == [2 * (1 / 2 + 1 / 4)]


def test_brackets_among_conditions_count_only_where_they_regroup():
    base = "payoff c\nparam a = 1\nstrategy S\n  c = a or a > 2 and a > 3 and a > 4\n"
    assert diff("a > 2 and a > 3", "(a > 2 and a > 3)", base=base)["changes"] == []
    assert [change["kind"] for change in diff("a or a > 2", "(a or a > 2)", base=base)["changes"]] == ["changed"]


def test_the_deepest_tree_is_compared():
    base = "payoff c\nstrategy S\n" + "".join(f"{' ' * depth}on:\n" for depth in range(1, 198)) + " " * 198 + "c = 1\n"
    assert diff("c = 1", "c = " + "(1 + " * 190 + "1" + ")" * 190, base=base)["results"][0]["difference"] == {"c": 190}


def test_labels_stay_text_in_sheets(here):
    new = edited(BASE, "strategy New", 'strategy New "=1+1"', "0.1 ~", "0.2 ~", "let k = 3", "let k = -k0\nlet k0 = 3")
    found = sojourn.loads(BASE).diff(sojourn.loads(new))
    found.save("diff.csv")
    found.save("diff.xlsx")
    with (here / "diff.csv").open(encoding="utf-8") as file:
        assert {row["label"] for row in csv.DictReader(file)} == {"Usual", "'=1+1"}
    sheets = sheets_of("diff.xlsx")
    for sheet, text in (("Results", "=1+1"), ("Wording", "=1+1"), ("Changes", "-k0")):
        assert any(text in row for row in sheets[sheet])
