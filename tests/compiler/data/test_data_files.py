"""A data file gives the clean file's numbers however it was saved, or else the cause is named."""

import datetime
import math
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xlsxwriter

import sojourn
from sojourn.compiler.data.tables import read_table
from sojourn.grammar.diagnostics import Diagnostics, ModelError, Source
from sojourn.grammar.parser import parse
from sojourn.grammar.sources import SourceProvider
from sojourn.runtime.ir.term_factory import Terms

CLEAN = "age,risk,cost\n0-4,0.5,1234.5\n5+,0.25,-20\n"
EMPTY = math.nan


def read(saved=None, line='table t from "t.csv"'):
    """The table, or None, and the diagnostics."""
    if saved is not None:
        Path("t.csv").write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    found = Diagnostics()
    try:
        return read_table(parse(Source("m.sjn", line), found).body[0], SourceProvider(), Terms(), found), list(found)
    except ModelError as fault:
        return None, list(fault.diagnostics)


def column(*cells):
    return "x;y\n" + "".join(f"{row};{cell}\n" for row, cell in enumerate(cells))


def assert_said(found, *expected):
    """Each is a line and some words of the message or the hint."""
    assert [each.line for each in found] == [line for line, _ in expected], found
    for each, (_, words) in zip(found, expected, strict=True):
        assert words in f"{each.message} {each.hint}"


@pytest.mark.parametrize(
    ("saved", "warnings"),
    [
        ("age;risk;cost\n0-4;0,5;1.234,5\n5+;0,25;-20\n", []),
        ("sep=|\nage|risk|cost\n0-4|50 %|1'234.5\n5+|25%|−20\n", []),
        ("age\trisk\tcost\n0-4\t0,5\t1\u202f234,50\xa0€\n5+\t,25\t20-\n".encode("utf-16-le"), []),
        ('age,risk,cost\n<5,0.5,"$1,234.50"\n≥5,0.25,($20)\n', []),
        ("age;risk;cost\n0–4;0,5;1 234,5 €\n5+;0,25;-20 €\n".encode("cp1252"), []),
        ("Risks and costs\n\n" + CLEAN + "\nSource: a survey\n* provisional\n", []),
        ("Risks, costs\n\n" + CLEAN, [(1, "above the columns' names")]),
        ("# made by a script, v2\n" + CLEAN.replace("5+", "# adults\n5+"), []),
        ("Exported:,today\nRows:,2\n" + CLEAN, [(1, "not read"), (2, "not read")]),
        (",Inputs,\n" + CLEAN, []),
        ("Deaths per 1000\n" + CLEAN, [(1, "scale")]),
        (",,,,\n,age,risk,cost,\n,0-4,0.5,1234.5,\n,,,,\n,5+,0.25,-20,\n", []),
        (CLEAN + "Total,0.75,1214.5\n", [(4, "`Total` is not read")]),
        (CLEAN.replace("0-4", "All ages,1,2\n0-4"), [(2, "`All ages` is not read")]),
        (CLEAN + "Source: ONS, 2020\n", [(4, "note")]),
        (CLEAN + "Figures are rounded,,\n", [(4, "note")]),
        (CLEAN.replace("0.5,", "0.5*,").replace("5+", "5+†"), [(2, "footnote")]),
        (CLEAN.replace("-20", "(20)"), [(3, "negative")]),
        ('"","age","risk","cost"\n"1","0-4",0.5,1234.5\n"2","5+",0.25,-20\n', []),
    ],
)
def test_reads_as_the_clean_file(saved, warnings):
    table, found = read(saved)
    assert_said(found, *warnings)
    assert (table.starts.tolist(), table.ends.tolist()) == ([0, 5], [5, math.inf])
    assert {c.name: c.cells.tolist() for c in table.columns} == {"risk": [0.5, 0.25], "cost": [1234.5, -20]}


@pytest.mark.parametrize(
    ("saved", "values", "warnings"),
    [
        (column("1,234", "0,5"), [1.234, 0.5], []),
        (column("1.234", "0.5"), [1.234, 0.5], []),
        (column("1,234", "1,234,567"), [1234, 1234567], []),
        (column("1.234", "2.000,5"), [1234, 2000.5], []),
        (column("1,234", "0.5"), [1234, 0.5], [(2, "read as 1234")]),
        ("x;y;z\n1;1.234;0,5\n", [1234], [(2, "read as 1234")]),
        ("x;y;z\n1;1,234;0,5\n", [1.234], []),
        ("x,y\n1,1.234\n", [1.234], []),
        (column("1.234", "7"), [1.234, 7], [(2, "may mean 1234")]),
        (column("1,234E-03", "12"), [0.001234, 12], []),
        (column("12,34,567", "１２"), [1234567, 12], []),
        (column("NA", "n.a.", "", "..", "3"), [EMPTY] * 4 + [3], []),
        (column("#DIV/0!", "3"), [EMPTY, 3], [(2, "spreadsheet's error")]),
        (column("5%", "7"), [0.05, 7], [(3, "no `%`")]),
        (column("low", "high"), [EMPTY, EMPTY], [(2, "counts as empty")]),
        ('"","age","risk"\n"1",40,0.5\n', [40], [(1, "row.names")]),
        ("x,y,z\n1,1,234,\n2,5,6\n", [1, 5], [(2, "more commas")]),
        ("Prices\nbrand,10\ngeneric,5\n", [5], [(2, "taken for the columns' names")]),
        ("drug,y\n# of pills,3\nTotal,4\nnot sold,\n", [3, 4, EMPTY], []),
        ("# x,y\n1,2\n", [2], []),
        (column("$-", "$5"), [0, 5], []),
        (column("1.200,- €", "-  €", "5 EUR"), [1200, 0, 5], []),
        (column("0·25", "3"), [0.25, 3], []),
        (column("12 kr", "15 kr."), [12, 15], []),
        (column("1,20,000", "12,000"), [120_000, 12_000], []),
        ("x;y;z\n1;1.250 €;0.8\n2;980 €;0.9\n", [1.25, 980], [(2, "may mean 1250")]),
        ("Unnamed: 0,age,risk\n0,40,0.5\n", [40], [(1, "only count the rows")]),
        ("age,y,,age2,z\n40,1,,0,5\n50,2,,10,6\n", [1, 2], [(1, "second table")]),
        ("age,y,,z,w\n40,1,,0.5,5\n50,2,,0.7,6\n", [1, 2], []),
        ("age,y\n0,9\n-3,1\n-4,2\n15-19,3\n", [2, 1, 9, 3], [(3, "a sum or a date")]),
        ("age,y\n0,1\n45383,2\n41913,4\n", [1, 4, 2], [(3, "a sum or a date")]),
        ("income,y\n0,1\n41913,4\n45383,2\n", [1, 4, 2], []),
        ("x,y,source,ci\n1,5,Smith,0.9-1.1\n2,6,2019,1.2-1.4\n", [5, 6], [(2, "`Smith`")]),
        ("x,coût\n1,2\n".encode("cp1252"), [2], [(1, "`coût`")]),
    ],
)
def test_the_first_column(saved, values, warnings):
    table, found = read(saved)
    assert_said(found, *warnings)
    np.testing.assert_array_equal(table.columns[0].cells, values)


@pytest.mark.parametrize(
    ("saved", "line", "cause"),
    [
        (column("980", "1,234"), 3, "may mean 1234 or 1.234"),
        ('x,y,z\n1,1.234,"0,5"\n', 2, "may mean 1234 or 1.234"),
        ("x;y;z;w\n1;1.234;0,5;0.5\n", 2, "may mean 1234 or 1.234"),
        (column("0.5", "0,5"), 3, "decimal comma, but `0.5`"),
        (column("$5", "5 €"), 3, "currency"),
        *(
            (column("1", cell), 3, "not a number")
            for cell in ("10²", "<5", "1,23,4", "5k", "--5", "(5", "1 2", "1e999")
        ),
        ("x,y\n1,0,5\n", 2, "3 cells"),
        ("age,risk\nyears,%\n40,5\n", 2, "units"),
        ("Life table, England\nage,q\n40,5\n", 2, "line 1"),
        ("age,risk\n0-4,1\n5-Sep,2\n", 3, "date"),
        ("age,risk\n0-4,1\n44809,2\n", 3, "date"),
        ("age,risk\n80-84,1\n>85,2\n", 3, "`85+`"),
        ("age,risk\n0-4,1\nUnknown,2\n", 3, "`Unknown`"),
        ("age,risk\n0-4,1\n6-11 months,2\n", 3, "not a number or a band"),
        ("age;risk\n500;1\n1,000;2\n", 3, "may mean 1000 or 1.000"),
        ("<1,0.5\n1-4,0.25\n", 1, "holds numbers"),
    ],
)
def test_refused_with_the_cause(saved, line, cause):
    table, found = read(saved)
    assert table is None
    assert_said(found, (line, cause))


def test_a_percentage_is_not_divided_twice():
    table, found = read(column("10%"), 'table t from "t.csv" per 100')
    assert table is None
    assert_said(found, (2, "`per`"))
    assert read("Risk per 100\n" + column("10"), 'table t from "t.csv" per 100')[1] == []


@pytest.mark.parametrize(
    "keys",
    [
        ("<1", "1–4", "5+"),
        ("Under 1 year", "1 to 4 years", "5 years and over"),
        ("0", "1-4 yrs", "≥5"),
        ("≤0", "Age 1 - 4", ">4"),
    ],
)
@pytest.mark.parametrize("in_place", [False, True])
def test_bands(keys, in_place):
    rows = [("age", "y"), *zip(keys, "123", strict=True)]
    written = "table t\n" + "".join(f'    "{key}" {value}\n' for key, value in rows)
    table, found = read(line=written) if in_place else read("\n".join(map(",".join, rows)))
    assert (table.starts.tolist(), table.ends.tolist(), found) == ([0, 1, 5], [1, 5, math.inf], [])


def test_keys_with_decimal_commas():
    assert read("t;y\n0,5;1\n1,250;2\n")[0].starts.tolist() == [0.5, 1.25]


def test_bands_that_the_model_quotes_are_names(totals, faults):
    model = "payoff v\ntable t\n    age  y\n    <65  1\n    {}  2\nstrategy S\n    v = t[{}]\n"
    assert totals(model.format("≥65", '"≥65"')) == totals(model.format("≥65", 70)) == {"v": 2}
    assert "`older` is not a number or a band" in faults(model.format("older", 70))[0].hint


def sheet(fill, options=""):
    with xlsxwriter.Workbook("t.xlsx") as book:
        page = book.add_worksheet()
        page.merge_range("B1:D1", "Inputs")
        for row, cells in enumerate([["age", "y", "z"], ["0-4", 1.234, 1], ["5-9", 2, 2]], 2):
            page.write_row(row, 1, cells)
        fill(page, book.add_format)
    return read(line=f'table t from "t.xlsx" {options}')


@pytest.mark.parametrize(
    ("fill", "value", "warnings"),
    [
        (lambda page, style: page.write("C5", 0.1, style({"num_format": "0.0%"})), 0.1, [(4, "no `%`")]),
        (lambda page, _: page.write("C5", "2.000,5"), 2000.5, []),
        (lambda page, _: page.write_formula("C5", "=1+2", None, 3), 3, []),
        (lambda page, _: page.write_formula("C5", "=1+2"), EMPTY, [(5, "without its result")]),
        (lambda page, _: page.write_formula("C5", "=1/0", None, "#DIV/0!"), EMPTY, [(5, "`#DIV/0!`")]),
        (lambda page, _: (page.merge_range("C4:C5", ""), page.write("C4", 1.234)), EMPTY, [(5, "Unmerge")]),
    ],
)
def test_a_workbook_s_cells(fill, value, warnings):
    table, found = sheet(fill)
    assert_said(found, *warnings)
    np.testing.assert_array_equal(table.columns[0].cells, [1.234, value])


def test_what_a_workbook_leaves_ambiguous():
    date = datetime.date(2024, 9, 5)
    assert_said(sheet(lambda page, style: page.write("B5", date, style({"num_format": "d-mmm"})))[1], (5, "date"))
    assert_said(sheet(lambda page, style: page.write("C5", 0.1, style({"num_format": 9})), "per 100")[1], (5, "`per`"))
    assert_said(sheet(lambda page, _: page.write("C5", "1,234"))[1], (5, "may mean"))


def test_a_workbook_s_column_is_shown_in_one_way():
    def shown(*formats):
        def fill(page, style):
            for row, form in zip((3, 4), formats, strict=True):
                page.write(row, 2, 15, style({"num_format": form}))

        return sheet(fill)[1]

    assert_said(shown("0%", "0"), (5, "no `%`"))
    assert_said(shown('"$"0', "0 [$€-407]"), (5, "another currency"))
    assert shown("[$€-2] 0", "0 [$€-407]") == []


def test_a_last_row_of_formulas_without_results_is_not_lost():
    book = openpyxl.Workbook()
    for cells in (["age", "y"], [40, 1], ["=A2+5", "=B2*2"]):
        book.active.append(cells)
    book.save("t.xlsx")
    table, found = read(line='table t from "t.xlsx"')
    assert (table, found[0].line) == (None, 3)


DRAWS = 'payoff v\nparam p, q ~ draws("d.csv")\nstrategy S\n    v = p + q\n'


@pytest.mark.parametrize(
    "saved",
    [
        '"","p","q"\n"1",0.25,1000\n"2",0.75,3000\n',
        "Posterior\nq;p\n1.000,0;2,5E-01\n3.000,0;0,75\n",
        "# model = m\nlp__,p,q\n# Adaptation terminated\n# 0.9, 1.1\n-7,0.25,1e3\n-8,0.75,3e3\n# Elapsed Time: 1 s\n",
    ],
)
def test_draws(saved, here):
    (here / "d.csv").write_text(saved)
    model = sojourn.loads(DRAWS)
    assert (model.run().to_dict()["results"][0]["payoffs"], model.diagnostics) == ({"v": 2000.5}, ())


@pytest.mark.parametrize(
    ("last", "cause"),
    [("Total,6,60", "not read"), (",6,60", "sum"), ("Mittel,2,20", "read as a draw"), ("4,NA,1", "empty cell")],
)
def test_a_last_row_that_may_be_no_draw(last, cause, here, faults):
    (here / "d.csv").write_text(f"draw,p,q\n1,1,10\n2,2,20\n3,3,30\n{last}\n")
    assert_said(faults(DRAWS), (5, cause))


@pytest.mark.parametrize(
    ("cell", "clause", "warned"), [("0.5", "", True), ("0.5%", "", False), ("0.5", "per 100", False)]
)
def test_a_scale_in_a_columns_name_is_not_passed_over(cell, clause, warned, here, faults):
    (here / "t.csv").write_text(f"age,risk (%)\n40,{cell}\n")
    found = faults(f'payoff x\ntable t from "t.csv" {clause}\nstrategy A\n    x = t[40]')
    assert [fault.code for fault in found] == ["data-scale"] * warned


@pytest.mark.parametrize(
    "title",
    [
        "费用（单位：万元）",
        "死亡率（‰）",
        "Inzidenz je 100.000",
        "Kosten in Tsd. Euro",
        "Taux pour 100 000",
        "Costs (£m)",
    ],
)
def test_a_scale_in_a_title_is_known_in_other_languages(title, here, faults):
    for first, codes in ((title, ["data-scale"]), ("Rates in 2010", [])):
        (here / "t.csv").write_text(f"{first}\nage,c\n40,1.2\n45,2\n", encoding="utf-8")
        assert [fault.code for fault in faults('payoff x\ntable t from "t.csv"\nstrategy A\n    x = t[40]')] == codes


def test_a_percent_sign_that_is_only_a_formats_text_is_warned_of(here, faults):
    import xlsxwriter

    with xlsxwriter.Workbook(here / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["age", "risk"])
        sheet.write(1, 0, 40)
        sheet.write(1, 1, 0.5, book.add_format({"num_format": '0.0"%"'}))
    assert [f.code for f in faults('payoff x\ntable t from "t.xlsx"\nstrategy A\n    x = t[40]')] == ["data-scale"]


def test_bands_as_written_in_chinese(here, totals):
    (here / "t.csv").write_text("年龄,c\n40~44,1\n45～49岁,2\n50岁及以上,4\n合计,7\n", encoding="utf-8")
    assert totals('payoff x\ntable t from "t.csv"\nstrategy A\n    x = t[44] + t[45] + t[90]') == {"x": 7}


@pytest.mark.parametrize(
    ("words", "quoted", "per"),
    [
        ("Deaths per 100,000", "per 100,000", "100_000"),
        ("Deaths per 1,000 births", "per 1,000", "1_000"),
        ("Tote pro 100.000", "pro 100.000", "100_000"),
        ("Deaths per 10 000", "per 10 000", "10_000"),
        ("Deaths/10⁵", "/10⁵", "100_000"),
        ("Deaths per million", "per million", "1_000_000"),
        ("rate_per_100k", "per_100k", "100_000"),
        ("rate_per_100_000", "per_100_000", "100_000"),
        ("risk_pct", "pct", "100"),
        ("发病率(1/10万)", "/10万", "100_000"),
        ("cost (£'000)", "£'000", "0.001"),
        ("cost ($m)", "$m", "0.000001"),
    ],
)
@pytest.mark.parametrize("layout", ["{}\nage;c\n40;2\n", "age;{}\n40;2\n"])
def test_a_stated_scale_is_held_against_per(words, quoted, per, layout):
    def said(clause):
        return read(layout.format(words), f'table t from "t.csv" {clause}')[1]

    way_out = f"multiply by {round(1 / float(per)):_}" if float(per) < 1 else f"`per {per}`"
    assert_said(said(""), (1, f"`{quoted}`"))
    assert_said(said(""), (1, way_out))
    assert_said(said("per 10"), (1, "divides by 10."))
    assert said(f"per {per}") == []


@pytest.mark.parametrize("words", ["95% CI", "cost per 1 patient", "age_100", "super 1", "mg/m", "5th percentile"])
def test_what_is_no_scale(words):
    assert read(f"age;{words}\n40;2\n")[1] == []


BODY = "".join(f"{n},{n / 100},{n * n}\n" for n in range(1, 21))
UNLABELLED = "".join(f"{n / 100},{n * n}\n" for n in range(1, 21))


@pytest.mark.parametrize(
    ("saved", "line", "cause"),
    [
        (f"draw,p,q\nN,20,20\n{BODY}", 2, "`N` is read as a draw"),
        (f"draw,p,q\nLive,1,1\nSE,1,2\nLower CI,3,4\n{BODY}", 2, "2 more"),
        (f"draw,p,q\n{BODY}2.5%,0.01,1\n97.5%,0.2,400\n", 22, "`2.5%`"),
        (f"draw,p,q\n{BODY},0.1,140\n", 22, "no label"),
        (f"p,q\n{UNLABELLED}2.1,2870\n0.105,143.5\n", 22, "the sum"),
        (f"p,q\n{UNLABELLED}\n0.105,143.5\n", 23, "A gap"),
        (f"Values in %\np,q\n{UNLABELLED}", 1, "divide by 100"),
    ],
)
def test_what_stands_around_the_draws(saved, line, cause, here, faults):
    (here / "d.csv").write_text(saved)
    assert_said(faults(DRAWS), (line, cause))


@pytest.mark.parametrize("saved", [f"run,p,q\n{BODY}".replace("\n", "\n\n"), f"p,q\n{UNLABELLED}"])
def test_draws_alone_give_no_warning(saved, here, faults):
    (here / "d.csv").write_text(saved)
    assert not faults(DRAWS)


def test_one_column_of_draws_with_decimal_commas(here, totals):
    (here / "d.csv").write_text("p\n0,5\n0,25\n3\n")
    assert totals('payoff v\nparam p ~ draws("d.csv")\nstrategy S\n    v = p') == {"v": 1.25}


@pytest.mark.parametrize(
    ("saved", "clause", "formula", "hint"),
    [
        ("age,Male rate\n40,1\n", "", "t.Male_rate[40]", '`t[key, "Male rate"]`'),
        ("age,y\n1-Apr,1\n5-Sep,2\n", "clamp", "t[3]", "into a date"),
        ("age,y\n40-<45,1\n45-<50,2\n", "", "t[42]", "`40-<45` is not a number or a band"),
    ],
)
def test_a_hint_leads_to_the_cause_in_the_file(saved, clause, formula, hint, here, faults):
    (here / "t.csv").write_text(saved)
    assert hint in faults(f'payoff v\ntable t from "t.csv" {clause}\nstrategy S\n    v = {formula}')[0].hint


def test_an_open_document_workbook_is_read():
    names = "".join(
        f'<table:table-cell office:value-type="string"><text:p>{name}</text:p></table:table-cell>' for name in "xy"
    )
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'.format
    rows = (names, number(0) + number(0.5), number(5) + number(1.234))
    sheet = "".join(f"<table:table-row>{cells}</table:table-row>" for cells in rows)
    with zipfile.ZipFile("t.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Risks">{sheet}</table:table>')
    model = sojourn.loads('payoff cost\ntable t from "t.ods"\nstrategy Only\n    cost = t[0] + 1000 * t[5]\n')
    assert model.run().to_dict()["results"][0]["payoffs"]["cost"] == pytest.approx(1234.5)
