"""`params from` gives the model that the same `param` lines give."""

import json
from pathlib import Path

import openpyxl
import pytest

import sojourn
from sojourn.live.watch.reading import WatchOptions
from sojourn.live.watch.sliders import apply_sliders, build_sliders

SHEET = """\
Inputs of an invented model,,,,,,,
Parameter,Base case,Distribution,SE,Lower,Upper,Description,Source
Risks,,,,,,,
p_sick,20%,Beta,0.02,0.1,0.3,Falls ill,Trial
log_hr,-0.5,"Normal(sd=0.1)",,,,,
hr,=exp(log_hr),,,,,,
Costs,,,,,,,
price,"$1,200.50",GAMMA,,900,1500,A course,Tariff
rr,0.8 (0.6-0.9),Log-normal,,,,,
visits,3,Fixed,n/a,,,,
share,,"uniform(0, 1)",,,,,
Source: invented,,,,,,,
"""
LINES = """\
param p_sick = 0.2 ~ beta(sd=0.02) range 0.1 .. 0.3 "Falls ill" source "Trial"
param log_hr = -0.5 ~ normal(sd=0.1)
param hr = exp(log_hr)
param price = 1200.5 ~ gamma range 900 .. 1500 "A course" source "Tariff"
param rr = 0.8 ~ lognormal range 0.6 .. 0.9
param visits = 3
param share ~ uniform(0, 1)
"""
FROM = 'params from "inputs.csv"\n'
REST = """\
payoff cost
payoff qaly
compare cost per qaly wtp 20_000
strategy Usual
    qaly = 1 - p_sick
strategy Drug
    cost = price * visits * share
    qaly = 1 - p_sick * hr * rr
"""


@pytest.fixture(autouse=True)
def sheet(here):
    Path("inputs.csv").write_text(SHEET)


def results(result):
    return {key: value for key, value in result.to_dict().items() if key not in ("diagnostics", "seconds")}


def cost(text):
    return sojourn.loads(text).run().to_dict()["results"][1]["payoffs"]["cost"]


def found_in(rows, header="name,value,distribution,sd,low,high"):
    Path("inputs.csv").write_text(f"{header}\n{rows}\n")
    try:
        return sojourn.loads(f"{FROM}payoff v\nstrategy S\n    v = x").diagnostics
    except sojourn.ModelError as fault:
        return fault.diagnostics


def test_every_analysis_gives_what_the_lines_give():
    from_sheet, written = sojourn.loads(FROM + REST), sojourn.loads(LINES + REST)
    assert from_sheet.diagnostics == ()
    assert results(from_sheet.set(price=1000).run()) == results(written.set(price=1000).run())
    assert results(from_sheet.tornado()) == results(written.tornado())
    assert from_sheet.psa(draws=50, workers=1).draws_frame().equals(written.psa(draws=50, workers=1).draws_frame())
    assert from_sheet.diff(written).to_dict()["changes"] == []


def test_a_row_s_distribution_is_a_prior():
    chain = "horizon 1 year\ntiming start\npayoff v\nstart A\nstate A absorbing\n    v = 1\nmeasure m = share\n"
    model = sojourn.loads(FROM + chain + "calibrate share\ntarget m = 0.3 where _stage == 0 ~ normal(sd=0.01)")
    assert model.calibrate(draws=200, workers=1).to_dict()["best"]["share"] == pytest.approx(0.3, abs=0.005)


def test_a_row_can_be_overridden_by_a_line_a_scenario_or_another_sheet():
    assert cost(FROM + REST + "override param visits = 1") == 600.25
    Path("base.sjn").write_text(FROM + REST + "scenario Rare\n    param visits = 2")
    Path("local.csv").write_text("name;value\nprice;10,5\n")
    assert cost('use "base.sjn"\noverride params from "local.csv"') == 15.75
    assert sojourn.load("base.sjn").scenario("Rare").run().to_dict()["results"][1]["payoffs"]["cost"] == 1200.5
    with pytest.raises(sojourn.ModelError, match=r"already given on line 10 of `inputs\.csv`"):
        cost(FROM + REST + "param visits = 1")


def test_a_workbook_s_sheet_and_range():
    book = openpyxl.Workbook()
    inputs = book.create_sheet("Inputs")
    book.active["A1"] = "Contents"
    for cells in ([], ["Notes", "Variable", "Mean"], ["new", "x", 0.125], ["old", "y", "x * z"]):
        inputs.append(cells)
    book.save("inputs.xlsx")
    model = 'params from "inputs.xlsx" sheet "Inputs" cells "B2:C{}"\npayoff v\nstrategy S\n    v = {}'
    assert sojourn.loads(model.format(3, "x")).diagnostics == ()
    sojourn.loads(model.format(3, "x")).report(draws=0, workers=1).save("report.html")
    assert "Variable │ Mean" in Path("report.html").read_text()
    assert "x * z" not in Path("report.html").read_text()
    with pytest.raises(sojourn.ModelError, match="Cell C4: `z` is not defined"):
        sojourn.loads(model.format(4, "y"))


@pytest.mark.parametrize(
    ("rows", "severity", "words"),
    [
        ("x,1 +,,,,", "error", "Cell B2: "),
        ("x,__import__('os'),,,,", "error", "Cell B2: "),
        ("x,10-20,,,,", "error", "Cell B2: `10-20` is not a number"),
        ("x,#DIV/0!,,,,", "error", "Cell B2: This cell has no number"),
        ('x,"1,200",,,,', "error", "Cell B2: `1,200` in the column `value` may mean 1200 or 1.200"),
        ("x,1,betta,0.1,,", "error", "Cell C2: There is no distribution `betta`"),
        ("x,0.5,beta,,,", "error", "Cell C2: Nothing says how wide"),
        ("x,0.5,beta,0.9,,", "error", "Cell A2: "),
        ("x,1,,,0.5,", "error", "Cell E2: A range needs both its ends"),
        ("x,1,,,,\nx,2,,,,", "error", "Cell A3: The name `x` is already given on line 2"),
        ("x,1,,,,\nDrug cost,2,,,,", "error", "Cell A3: `Drug cost` cannot be a param's name"),
        ("x,1,,,,\n,2,,,,", "error", "Cell A3: This row has no name"),
        ("x,1,200,,,,,", "error", "Cell C2: "),
        ("x,1,,0.1,,", "warning", "Cell D2: This row has no distribution"),
        ('x,1,"normal(1, 2)",0.1,,', "warning", "Cell D2: This spread is not used"),
        ("x,1,,,,,kg", "warning", "has no name, and is not read"),
        ("x,1,,,,\np_die,,,,,", "warning", "Cell A3: `p_die` has no value"),
    ],
)
def test_a_fault_names_its_cell(rows, severity, words):
    first = next(each for each in found_in(rows) if each.severity == severity)
    assert words in first.message
    assert first.file == "inputs.csv"


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("name,value,unit", "Cell C1: The column `unit` is not read."),
        ("name,mean,sd,se", "Both `sd` and `se`"),
        ("what,how much,unit", "has no line that names the columns `name` and `value`"),
    ],
)
def test_the_header_is_checked(header, words):
    assert words in found_in("x,1,2", header)[0].message


def test_a_diff_follows_the_rows():
    Path("later.csv").write_text(SHEET.replace("visits,3", "visits,4"))
    diff = sojourn.loads(FROM + REST).diff(sojourn.loads(FROM.replace("inputs", "later") + REST))
    (change,) = diff.to_dict()["changes"]
    assert "visits" in json.dumps(change)


def test_no_output_replaces_the_sheet_and_confine_covers_it():
    with pytest.raises((sojourn.ModelError, sojourn.CallError)):
        sojourn.loads(FROM + REST).run().save("inputs.csv")
    with pytest.raises(sojourn.ModelError, match="outside the model's folder"):
        sojourn.loads('params from "../inputs.csv"\n' + REST, confine=True)
    assert Path("inputs.csv").read_text() == SHEET


def test_watch_follows_the_sheet_and_has_its_sliders():
    Path("main.sjn").write_text(FROM + REST)
    options = WatchOptions("main.sjn", None, {}, None)
    snapshot = options.read([])
    assert set(snapshot.stamps) == {Path("main.sjn"), Path("inputs.csv")}
    moved = apply_sliders(snapshot.model, build_sliders(snapshot.model), {"price": 1000.0})
    assert moved.base_case.totals.max() == 1500
    Path("inputs.csv").unlink()
    assert options.read([]).stamps[Path("inputs.csv")] is None
