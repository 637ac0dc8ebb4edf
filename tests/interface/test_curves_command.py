"""`sojourn curves`: its table, files and plot, a trial's data over them, and the report's section."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from folders import CASES
from naive_curves import TABLES
from pytest import approx

import sojourn

MODEL = f"""
cycle 1 month
horizon 30 years
timing start
payoff years
let population = life_table(life.qx, 60)
let os = at_least(exponential(rate=0.1 * hr), population)
let pfs = exponential(rate=0.5 * hr)
strategy Usual "Usual care"
    let hr = 1
strategy Drug
    let hr = 0.5
state Stable
    share survival(competing(os, pfs))
    years = 1 per year
state Progressed
    share survival(os) - survival(competing(os, pfs))
state Dead absorbing
    share #
{TABLES}"""
FAMILY = MODEL.replace("    let hr = 0.5", "    for dose in 1 .. 30\n    let hr = 1 + (dose - 10.5) / 50").replace(
    "cycle 1 month", "cycle 1 year"
)
# Kaplan–Meier's survival for usual care is 3/4 from month 6, and 3/8 from month 30.
ROWS = "6,1,usual care\n18,0,usual care\n30,1,usual care\n48,0,usual care\n12,1,other\n40,0,other\n"


@pytest.fixture(autouse=True)
def files(here):
    Path("m.sjn").write_text(MODEL)
    Path("trial.csv").write_text(f"months,died,arm\n{ROWS}")


def panels(result):
    """Each panel's title and lines."""
    return [(axes.get_title(loc="left"), axes.get_lines()) for axes in result.plot().get_axes()]


def test_the_table_merges_equal_curves_and_the_file_does_not(cli):
    printed = cli("curves", "m.sjn", "population", "pfs", "--at", "2,0.5", "-o", "c.csv").stdout
    rows = [line.split() for line in printed.splitlines() if "%" in line]
    assert [row[:-4] for row in rows] == [["all", "strategies"], ["Usual", "care"], ["Drug"]]
    assert rows[1][-4:] == ["1.39", "2.00", "77.9%", "36.8%"]
    assert "restricted to the horizon, 30 years" in printed
    with Path("c.csv").open() as file:
        saved = list(csv.DictReader(file))
    assert [row["strategy"] for row in saved] == ["Usual", "Drug"] * 2
    assert float(saved[3]["survival_0.5"]) == approx(math.exp(-0.125))


def test_one_strategy_that_is_chosen_is_not_called_all(cli):
    assert "all strategies" not in cli("curves", "m.sjn", "--strategy", "Drug").stdout


def test_subgroups_that_agree_are_merged():
    text = MODEL.replace("qx, 60", "qx, age") + "subgroup Young\n    let age = 50\nsubgroup Old\n    let age = 80\n"
    headings = [
        line for line in str(sojourn.loads(text).curves(["os", "pfs"])).splitlines() if line[:2] in ("os", "pf")
    ]
    assert headings == ["os, Young", "os, Old", "pfs, all subgroups"]


def test_of_many_strategies_the_first_and_the_extremes_are_named():
    result = sojourn.loads(FAMILY).curves("pfs")
    assert [line.split()[0] for line in str(result).splitlines() if "%" in line] == ["Usual", "Drug_1", "Drug_30"]
    assert sum("%" in line for line in result.to_text(all=True).splitlines()) == 31
    (_, lines), _ = panels(result)
    assert len(lines) == 31 and len({line.get_color() for line in lines}) == 4


def test_the_plot_has_survival_and_hazard_with_the_floor_under_it():
    (title, survival), (_, hazards) = panels(sojourn.load("m.sjn").curves("os"))
    assert title == "os\nSurvival"
    floor, usual, drug = (lambda t, line=line: np.interp(t, *line.get_data()) for line in hazards)
    at_70, at_85 = -math.log(1 - 0.06), -math.log(1 - 0.3)
    assert [floor(5), floor(15), floor(28)] == approx([-math.log(1 - 0.011), at_70, at_85])
    assert [usual(5), usual(15), usual(28)] == approx([0.1, 0.1, at_85])
    assert [drug(5), drug(15), drug(28)] == approx([0.05, at_70, at_85])
    times, alive = survival[2].get_data()
    assert alive[times < 10] == approx(np.exp(-0.05 * times[times < 10]))


def test_a_life_table_that_is_a_floor_has_no_row_of_its_own():
    titles = [title for title, _ in panels(sojourn.load("m.sjn").curves())]
    assert [title.split("\n")[0] for title in titles[::2]] == ["os", "pfs", "competing(os, pfs)"]


def test_data_are_read_by_their_header_and_given_in_years(cli):
    output = cli("curves", "m.sjn", "os", "--data", "trial.csv", "--json").json
    other, usual = output["observed"]
    assert (other["strategy"], usual["strategy"], usual["curves"]) == (None, "Usual", ["os"])
    assert (usual["median"], usual["follow_up"]) == (approx(2.5), approx(4))
    assert list(usual["landmarks"].values()) == [0.75, 0.75, 0.375, None, None, None]


def test_a_group_has_the_colour_of_its_strategy():
    (_, span), (_, whole), _ = panels(sojourn.load("m.sjn").curves("pfs", data="trial.csv"))
    usual, drug, other_data, usual_data = span
    assert usual_data.get_color() == usual.get_color() != drug.get_color()
    assert other_data.get_color() == "#000000"
    assert list(usual_data.get_xdata()) == approx([0, 0.5, 2.5, 4])
    assert (max(usual.get_xdata()), max(whole[0].get_xdata())) == (approx(4, rel=0.05), 30)


def test_the_data_go_to_the_curve_that_their_file_names(cli):
    Path("trial_pfs.csv").write_text(Path("trial.csv").read_text())
    named, unnamed = (cli("curves", "m.sjn", "--data", file, "--json").json for file in ("trial_pfs.csv", "trial.csv"))
    assert named["observed"][0]["curves"] == ["pfs"]
    assert unnamed["observed"][0]["curves"] == ["os", "pfs", "competing(os, pfs)"]
    assert [sum(each["code"] == "curve" for each in out["diagnostics"]) for out in (named, unnamed)] == [0, 1]
    rows = panels(sojourn.load("m.sjn").curves(data="trial_pfs.csv"))[::3]
    assert [any(line.get_drawstyle() == "steps-post" for line in lines) for _, lines in rows] == [False, True, False]


def test_the_data_go_to_the_curves_that_were_fitted_to_them():
    data = CASES / "fitting" / "plateau.csv"
    sojourn.fit(data, time="months", event="died", unit="months").save("fits.sjn")
    text = 'use "fits.sjn"\n' + MODEL.replace("exponential(rate=0.1 * hr)", "hazard_ratio(fits_weibull, hr)")
    assert sojourn.loads(text).curves(data=data).to_dict()["observed"][0]["curves"] == ["os", "competing(os, pfs)"]


@pytest.mark.parametrize(
    ("header", "needed"),
    [
        ("months,status,arm", ["--event"]),
        ("months,cens,arm", ["--event"]),
        ("time,died,arm", ["--unit"]),
        ("age_years,died,arm", ["--time", "--unit"]),
    ],
)
def test_a_header_that_leaves_doubt_is_an_error_that_names_the_flags(cli, header, needed):
    Path("trial.csv").write_text(f"{header}\n{ROWS}")
    result = cli("curves", "m.sjn", "--data", "trial.csv", "--json")
    hint = result.json["diagnostics"][0]["hint"].partition("For a digitised")[0]
    assert (result.exit_code, [flag for flag in ("--time", "--event", "--unit") if flag in hint]) == (2, needed)


def test_a_column_of_censoring_is_read_the_other_way():
    Path("trial.csv").write_text("days,CNSR\n100,1\n200,1\n300,0\n")
    (group,) = sojourn.load("m.sjn").curves("os", data="trial.csv").to_dict()["observed"]
    assert (group["events"], group["median"]) == (1, approx(300 / 365.25))


def test_a_digitised_curve_is_laid_over_too(cli):
    Path("km.csv").write_text("t,s\n" + "".join(f"{week},{math.exp(-week / 100)}\n" for week in range(0, 121, 2)))
    Path("n.csv").write_text("t,n\n0,1000\n60,549\n")
    flags = "--data", "km.csv", "--at-risk", "n.csv", "--unit", "weeks", "--plot", "p.svg", "--json"
    (group,) = cli("curves", "m.sjn", "os", *flags).json["observed"]
    assert group["landmarks"]["1"] == approx(math.exp(-365.25 / 700), abs=0.01)
    assert "digitised" in Path("p.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("flags", ["--at x", "--at -1", "--by arm", "--data trial.csv -o trial.csv"])
def test_a_wrong_call(cli, flags):
    assert cli("curves", "m.sjn", *flags.split()).exit_code == 2
    assert Path("trial.csv").read_text().endswith(ROWS)


def test_the_data_are_not_overwritten_from_python():
    with pytest.raises(sojourn.CallError):
        sojourn.load("m.sjn").curves(data="trial.csv").save("trial.csv")


def test_a_model_whose_only_curve_is_left_out(cli):
    text = "payoff v\ntrait k ~ gamma(shape=2, scale=1)\nstrategy X\n    v = median(exponential(rate=k))\n"
    Path("m.sjn").write_text(text)
    assert cli("curves", "m.sjn", "--json").json["curves"] == []
    result = cli("curves", "m.sjn", "--plot", "p.svg")
    assert result.exit_code == 1 and "No curve can be shown" in result.stdout


def test_the_report_has_a_section_only_if_there_are_curves():
    sojourn.load("m.sjn").report(0).save("with.html")
    sojourn.load("teaching_tree").report(0).save("without.html")
    page = Path("with.html").read_text(encoding="utf-8")
    section = page.partition('<section id="curves">')[2].partition("</section>")[0]
    assert "1.39" in section and "<img" in section
    assert page.count('href="#curves"') == 2  # the contents, and CHEERS
    assert "#curves" not in Path("without.html").read_text(encoding="utf-8")
