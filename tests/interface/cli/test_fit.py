"""`sojourn fit`: what it prints, warns of, draws and refuses to overwrite."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from trials import simulate, write_trial

import sojourn

FIT = ("fit", "trial.csv", "--time", "time", "--event", "died", "--unit", "months")
COLUMNS = {"time": "time", "event": "died", "unit": "months"}


@pytest.fixture(autouse=True)
def trial(here):
    return Path(write_trial(people=50))


def add_rows(trial, rows):
    trial.write_text(trial.read_text(encoding="utf-8") + "".join(f"{row}\n" for row in rows), encoding="utf-8")


def codes(result):
    return [each["code"] for each in result.json["diagnostics"]]


def test_the_table_shows_the_numbers_of_the_json(cli):
    output, printed = cli(*FIT, "--at", "0,12,600", "--json").json, cli(*FIT, "--at", "0,12,600").stdout
    rows = {line.split()[0]: line.split()[1:] for line in printed.splitlines() if line}
    weibull, [group] = output["fits"][1], output["groups"]
    [curve] = weibull["predictions"]
    assert rows["weibull"][:3] == [f"{weibull['aic']:.1f}", f"{weibull['bic']:.1f}", f"{curve['median']:.4g}"]
    assert rows["weibull"][3:] == ["100.0%", f"{curve['survival'][1]:.1%}", "0.0%"]
    assert rows["Kaplan–Meier"] == [f"{group['median']:.4g}", "100.0%", f"{group['survival'][1]:.1%}", "–"]
    assert weibull["bic"] - weibull["aic"] == pytest.approx(2 * np.log(100) - 4)


@pytest.mark.parametrize(
    ("unit", "at"), [("months", [6, 12, 24, 60, 120]), ("years", [5, 10, 20, 50, 100]), ("days", [5, 10, 20, 50, 100])]
)
def test_the_landmarks_are_round_and_reach_beyond_the_follow_up(unit, at):
    assert sojourn.fit("trial.csv", **COLUMNS | {"unit": unit}).to_dict()["at"] == at


def test_a_group_without_events_is_a_warning_alone_and_an_error_jointly(cli, trial):
    add_rows(trial, ["5,0,none", "6,0,none"])
    alone = cli(*FIT, "--by", "arm", "--json", "-o", "os.sjn")
    assert alone.exit_code == 0
    assert [each["line"] for each in alone.json["diagnostics"] if each["code"] == "no-events"] == [102]
    assert [fit["converged"] for fit in alone.json["fits"] if fit["group"] == "none"] == [False] * 10
    assert "_none" not in Path("os.sjn").read_text(encoding="utf-8")
    for flags in (("--by", "arm", "--joint"), ("--where", 'arm == "none"')):
        failed = cli(*FIT, *flags, "--json", "-o", "other.sjn")
        assert (failed.exit_code, codes(failed)) == (1, ["no-events"]) and not Path("other.sjn").exists()


def test_a_fit_that_fails_has_a_warning_and_no_numbers_and_is_not_written(cli, trial):
    trial.write_text("time,died\n" + "3,1\n" * 6 + "9,0\n", encoding="utf-8")
    result = cli(*FIT, "--json", "-o", "os.sjn")
    source = Path("os.sjn").read_text(encoding="utf-8")
    failed = [fit for fit in result.json["fits"] if not fit["converged"]]
    assert {"gengamma", "spline1"} <= {fit["family"] for fit in failed}
    assert {"few-events", "fit-failed"} <= set(codes(result))
    for fit in failed:
        assert {fit["aic"], *fit["parameters"].values(), *fit["predictions"][0]["survival"]} == {None}
        assert f"`{fit['family']}`" in result.stderr and f"os_{fit['family']}" not in source
    assert "let os_exponential =" in source and "failed" in cli(*FIT).stdout


def test_a_fit_whose_draws_the_data_rule_out_is_not_written(cli, trial):
    rows = zip(*simulate("exponential", 60, seed=11, stretch=6), strict=True)  # Q is 2.6, with an error of 6
    trial.write_text("time,died\n" + "".join(f"{time},{died}\n" for time, died in rows), encoding="utf-8")
    result = cli(*FIT, "--json", "-o", "os.sjn")
    gengamma = result.json["fits"][6]
    assert (gengamma["converged"], gengamma["usable"]) == (True, False) and "fit-covariance" in codes(result)
    assert "os_gengamma" not in Path("os.sjn").read_text(encoding="utf-8")


def test_hazards_that_are_not_proportional_give_a_warning(cli, trial):
    assert "not-proportional" not in codes(cli(*FIT, "--by", "arm", "--json"))
    add_rows(trial, [f"{10 + time / 10},1,sudden" for time in simulate(people=50)[0]])
    assert "not-proportional" in codes(cli(*FIT, "--by", "arm", "--joint", "--json"))


def test_a_refit_replaces_only_its_own_untouched_source(cli, trial):
    source = Path("os.sjn")
    cli(*FIT, "-o", source)
    source.write_bytes(source.read_bytes().replace(b"\n", b"\r\n"))  # as git may check it out on Windows
    assert cli(*FIT, "--by", "arm", "-o", source).exit_code == 0
    written = source.read_text(encoding="utf-8")
    assert "os_weibull_drug" in written
    for edited in (written + "let mine = 1\n", written.replace("months", "weeks"), "let mine = 1\n"):
        source.write_text(edited, encoding="utf-8")
        refused = cli(*FIT, "-o", source)
        assert (refused.exit_code, refused.stdout, source.read_text(encoding="utf-8")) == (2, "", edited)
    with pytest.raises(sojourn.CallError, match="force=True"):
        sojourn.fit(trial, **COLUMNS).save(source)
    assert cli(*FIT, "-o", source, "--force").exit_code == 0 and "mine" not in source.read_text(encoding="utf-8")


def test_the_data_are_never_overwritten(cli, trial):
    before = trial.read_bytes()
    assert cli(*FIT, "-o", trial, "--force").exit_code == 2
    with pytest.raises(sojourn.CallError):
        sojourn.fit(trial, **COLUMNS).save(trial, force=True)
    assert trial.read_bytes() == before


@pytest.mark.parametrize(
    "flags",
    [
        "--joint",
        "--at 1,two",
        "--at -1",
        "--at nan",
        "--events many",
        "--events 1 --events a=2",
        "-o os.txt",
        "-o missing/os.sjn",
        "-o os.sjn --name 5-year",
        "--figure hazard",
        "--figure cloglog --plot p.svg",
    ],
)
def test_a_wrong_call_is_refused_before_the_work(cli, flags):
    result = cli(*FIT, *flags.split(), "--json")
    assert (result.exit_code, codes(result)) == (2, ["call"])


def test_the_tables_are_saved_at_full_precision(cli):
    output = cli(*FIT, "--by", "arm", "--joint", "--at", "12", "--json", "-o", "fits.csv").json
    row = list(csv.DictReader(Path("fits.csv").read_text(encoding="utf-8").splitlines()))[3]
    assert (row["group"], row["family"]) == ("drug", "weibull")
    assert float(row["survival_12"]) == output["fits"][1]["predictions"][1]["survival"][0]
    cli(*FIT, "-o", "fits.xlsx")
    assert openpyxl.load_workbook("fits.xlsx").sheetnames == ["Fits", "Parameters", "Kaplan-Meier"]


def test_the_figures_show_each_groups_own_numbers(trial):
    result = sojourn.fit(trial, **COLUMNS, by="arm", joint=True, at=[120])
    times = [float(line.split(",")[0]) for line in trial.read_text(encoding="utf-8").splitlines()[51:]]
    _, _, near, far = result.plot().axes
    at_risk = [str(sum(time >= tick for time in times)) for tick in near.get_xticks()]
    assert [text.get_text() for text in near.texts] == [*at_risk, "At risk"]
    ends = [fit["predictions"][1]["survival"][0] for fit in result.to_dict()["fits"] if fit["usable"]]
    assert [line.get_ydata()[-1] for line in far.lines[1:-1]] == pytest.approx(ends)

    rate = result.to_dict()["fits"][0]["parameters"]["rate"]
    assert result.plot("hazard").axes[0].lines[1].get_ydata() == pytest.approx(rate)
    [axes] = result.plot("diagnostic").axes
    assert axes.get_xscale() == "log" and axes.lines[1].get_ydata()[0] == pytest.approx(np.log(-np.log(49 / 50)))


@pytest.mark.parametrize("figure", ["survival", "hazard", "diagnostic"])
def test_each_figure_is_drawn_of_the_least_data(cli, trial, figure):
    trial.write_text("time,died,arm\n2,1,$a$\n0,0,b\n", encoding="utf-8")
    assert cli(*FIT, "--by", "arm", "--plot", "p.svg", "--figure", figure).exit_code == 0
    assert "Time (months" in Path("p.svg").read_text(encoding="utf-8")


def test_fitting_loads_neither_the_compiler_nor_matplotlib():
    code = f"import sys, sojourn; sojourn.fit('trial.csv', **{COLUMNS}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"scipy", "sympy", "matplotlib"} & set(loaded) == {"scipy"}
