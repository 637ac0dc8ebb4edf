"""The workbook as written: its text, colours, names and printing, and what it refuses."""

import re
import zipfile

import openpyxl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from office import results_in, sheets_of
from workbook_models import CLINIC, OPTIONS, SHARES, STEPS

import sojourn
from sojourn.workbook.worksheets import NameRegistry


def test_labels_stay_text_and_formulas_use_the_models_names(here):
    sojourn.loads(CLINIC).workbook().save("clinic.xlsx")
    book = openpyxl.load_workbook("clinic.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    texts = {cell.value.strip() for cell in cells if cell.data_type == "s"}
    assert {"=1+1", "=2+2", "<script>", '"]; x [', "=HYPERLINK(1)", "<r><t>x</t></r>", "Well → Dead"} <= texts
    formulas = {cell.value for cell in cells if cell.data_type == "f"}
    assert "=_b0*rr_Drug" in formulas
    assert not [f for f in formulas if re.search(r"^=(1\+1|2\+2)|HYPERLINK|OFFSET|INDIRECT|RAND|NOW|\^", f)]


@pytest.mark.parametrize("text", [CLINIC, STEPS], ids=["clinic", "steps"])
def test_no_plain_number_is_white_where_inputs_stand(here, text):
    sojourn.loads(text.replace("price = 20000", "price = 20000 range 1 .. 30000")).workbook().save("book.xlsx")
    book = openpyxl.load_workbook("book.xlsx")
    cells = [cell for name in ("Inputs", "Tables") for row in book[name].iter_rows() for cell in row]
    colours = {cell.font.color.rgb for cell in cells if cell.data_type == "n" and cell.value is not None}
    assert colours == {"FF0000FF", "FF7F7F7F"}


def test_it_is_named_and_says_what_was_changed(cli, here):
    (here / "ill.sjn").write_text(OPTIONS + "scenario Dear\n    let fee = 90\n")
    assert cli("export", "ill.sjn", "--wtp", "7", "--scenario", "Dear").exit_code == 0
    sheets = sheets_of(here / "ill.xlsx")
    assert sheets["Read me"][0][0] == sheets["Results"][0][0] == "ill.sjn (scenario: Dear; willingness to pay: 7)"
    assert sheets["Read me"][3][0].endswith("The model has 100.")
    assert [(row[1], row[7]) for row in sheets["Inputs"] if row[0] == "wtp"] == [(7, "by --wtp")]


def test_a_long_chain_of_lets_and_a_long_sum_fit_a_cell(here):
    lets = "\n".join(f"let x{n} = x{n - 1} * x{n - 1}" for n in range(1, 2000))
    long = " + ".join(f"x{n}" for n in range(2000))
    sojourn.loads(f"payoff cost\nparam x0 = 1\n{lets}\nstrategy A\n    cost = {long}").workbook().save("long.xlsx")
    cells = [cell for sheet in openpyxl.load_workbook("long.xlsx") for row in sheet.iter_rows() for cell in row]
    assert max(len(cell.value) for cell in cells if cell.data_type == "f") < 500


@pytest.mark.parametrize(
    ("text", "words", "line"),
    [
        ("payoff cost\ntrait frailty ~ uniform(0, 1)\nstrategy A\n    cost = frailty", "cannot hold a simulation", 2),
        ("payoff c\nhorizon 3000 cycles\ntiming start\nstart A\nstate A absorbing\n    c = _tunnel", "columns", 2),
    ],
)
def test_what_it_cannot_hold_is_refused(text, words, line):
    with pytest.raises(sojourn.ModelError) as fault:
        sojourn.loads(text).workbook()
    assert [(words in found.message, found.line) for found in fault.value.diagnostics] == [(True, line)]


def test_it_never_replaces_a_file_that_the_model_reads(cli, here):
    data = openpyxl.Workbook()
    for row in (["age", "q"], [1, 0.5]):
        data.active.append(row)
    data.save("data.xlsx")
    before = (here / "data.xlsx").read_bytes()
    (here / "m.sjn").write_text('table t from "data.xlsx"\npayoff cost\nstrategy A\n    cost = t[1]')
    assert cli("export", "m.sjn", "-o", "data.xlsx").exit_code != 0
    assert (here / "data.xlsx").read_bytes() == before
    assert cli("export", "m.sjn").exit_code == 0
    assert results_in(sheets_of(here / "m.xlsx"))[0][0][:2] == ["A", 0.5]


def test_an_open_row_has_no_end_and_a_printed_trace_repeats_its_headers(tmp_path):
    sojourn.loads(SHARES).workbook().save(tmp_path / "book.xlsx")
    assert [2, "no end", 20] in [row[:3] for row in sheets_of(tmp_path / "book.xlsx")["Tables"]]
    trace = openpyxl.load_workbook(tmp_path / "book.xlsx").worksheets[-2]
    assert (trace.print_title_rows, trace.print_title_cols, trace["A5"].value) == ("$4:$5", None, "_stage")


def test_working_is_not_printed_and_a_wide_sheet_takes_more_pages(here):
    payoffs = "".join(f"payoff extra{n}\n" for n in range(8))
    sojourn.loads(CLINIC + payoffs).workbook().save("book.xlsx")
    book = openpyxl.load_workbook("book.xlsx")
    results, trace = book["Results"], book["Drug"]

    def printed(sheet, row):
        return [cell.value for cell in sheet[sheet.print_area.partition("!")[2]][row] if cell.value]

    assert printed(results, 5)[-1] == "Best"
    assert printed(trace, 3) == ["Clock", "People", "Discounted payoffs"]
    assert (results.page_setup.fitToWidth, results.print_title_cols) == (2, "$A:$A")


def excel_accepts(name):
    """Microsoft's rules for a defined name, with the row and column letters of its other languages."""
    is_a1 = re.fullmatch(r"[A-Z]{1,3}[0-9]+", name.upper())
    starts_like_r1c1 = any(
        re.match(rf"({row}{column}?|{column})([0-9]|$)", name.upper())
        for row, column in ("RC", "ZS", "LC", "FC", "RK", "WK")
    )
    has_legal_characters = all(sign.isalpha() or sign in "0123456789_." for sign in name)
    is_reserved = name.upper() in ("TRUE", "FALSE", "PRINT_AREA") or name.lower().startswith("_xl")
    starts_well = name[0].isalpha() or name[0] == "_"
    return starts_well and has_legal_characters and len(name) <= 255 and not (is_a1 or starts_like_r1c1 or is_reserved)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.text("rRcCzslkwfxXD12_ .²é中", max_size=6) | st.text(max_size=300), max_size=8))
@example(["c2DM", "r1d", "rc1_x", "s", "z", "l", "S", "Z1S1", "true", "_xlnm", "hr1", "print_area"])
def test_every_name_is_one_that_excel_accepts(wanted):
    names = NameRegistry()
    defined = [names.define(name, "Inputs!$B$5") for name in wanted]
    assert [name for name in defined if not excel_accepts(name)] == []
    assert len({name.casefold() for name in defined}) == len(wanted)


def test_ordinary_names_stay_as_they_are():
    wanted = ["c_drug", "r_death", "p1_sick", "rr", "cost", "p", "费用"]
    assert [NameRegistry().define(name, "Inputs!$B$5") for name in wanted] == wanted


def test_a_print_area_quotes_a_sheet_that_is_named_like_a_cell(here):
    text = "payoff c\nhorizon 2 years\ntiming start\nstart S\nstate S absorbing\n    c = 1\nstrategy A1"
    sojourn.loads(text).workbook().save("m.xlsx")
    areas = re.findall(r'Print_Area"[^>]*>([^<]*)!', zipfile.ZipFile("m.xlsx").read("xl/workbook.xml").decode())
    assert "'A1'" in areas
