"""Every command follows a model's used files, and says in which one a line stands."""

import re
from hashlib import sha256
from pathlib import Path

import openpyxl
import pytest

import sojourn
import sojourn.models

BASE = """\
horizon 3 years
timing start
payoff cost
param p = 0.1 ~ beta(10, 90)
param fee = 5 range 4 .. 6
table price from "price.csv"
start Alive
state Alive
    cost = price[0] + fee
    -> Dead: p
        cost = 250
    -> Alive: #
state Dead absorbing
measure dead = count(Dead)
target dead = 0.2 where _stage == 1 ~ binomial(n=100)
strategy Usual
strategy Cheap
    let fee = 1
    let pp = 0.01
"""
MAIN = 'title "A study"\nuse "parts/base.sjn"\noverride param p = 0.2 ~ uniform(0, 1)\ncalibrate p\n'
USED = str(Path("study/parts/base.sjn"))


def write_study(folder, base=BASE):
    Path(folder, "parts").mkdir(parents=True)
    for name, text in {"main.sjn": MAIN, "parts/base.sjn": base, "parts/price.csv": "k,v\n0+,100\n"}.items():
        Path(folder, name).write_text(text, newline="\n")
    return str(Path(folder, "main.sjn"))


@pytest.fixture
def main():
    return write_study("study")


def test_json_names_the_file_of_each_line(cli, main):
    assert {"file": USED, "line": 8, "verdict": "proved"} in cli("check", main, "--json").json["nodes"]
    (target,) = cli("calibrate", main, "--method", "sir", "--samples", 2000, "--draws", 100, "--json").json["targets"]
    assert (target["file"], target["line"]) == (USED, 15)


def test_the_audit_finds_a_misspelt_let_of_a_used_strategy(cli, main):
    tests = cli("audit", main, "--draws", 20, "--json").json["tests"]
    faults = [
        (fault["file"], fault["line"]) for test in tests for fault in test["faults"] if "`pp`" in fault["message"]
    ]
    assert faults == [(USED, 19)]


def test_the_audit_lets_a_used_file_hold_a_spare_param_but_not_a_hidden_one(cli, main):
    Path(USED).write_text(BASE.replace("strategy Usual\n", "strategy Usual\n    let fee = 2\n") + "param spare = 1\n")
    tests = {test["id"]: test for test in cli("audit", main, "--draws", 20, "--json").json["tests"]}
    assert [fault["line"] for fault in tests["every_param_matters"]["faults"]] == [5]
    assert "No formula names `spare`" in tests["every_param_matters"]["detail"]


def test_no_output_replaces_a_file_that_a_used_file_reads(cli, main):
    assert cli("run", main, "-o", "study/parts/price.csv").exit_code == 2
    assert Path("study/parts/price.csv").read_text() == "k,v\n0+,100\n"


def test_the_report_lists_links_and_hashes_every_file(main, here):
    model = sojourn.load(here / main)
    model.report(draws=20).save("report.html")
    page = Path("report.html").read_text(encoding="utf-8")
    assert f"<dt>parts/base.sjn</dt><dd>SHA-256 <code>{sha256(BASE.encode()).hexdigest()}" in page
    assert "<dt>parts/price.csv</dt>" in page
    assert str(here) not in page
    lines = dict(re.findall(r'<li id="(\w+)">(.*)</li>', page))
    links = {name: lines[anchor] for anchor, name in re.findall(r'<a href="#(\w+)"><code>(\w+)</code>', page)}
    assert links == {"p": MAIN.splitlines()[2], "fee": BASE.splitlines()[4]}
    assert set(re.findall(r'href="#(\w*L\d+)"', page)) <= lines.keys()
    assert 'href="#F1L19">parts/base.sjn, line&nbsp;19</a>' in page

    Path(USED).write_text(BASE + "// No number changes.\n")
    with pytest.raises(sojourn.ModelError, match="have changed since"):
        model.report(draws=20)


def test_the_workbook_keeps_the_order_of_params_and_names_a_number_by_its_file(cli, main):
    assert cli("export", main, "-o", "model.xlsx").exit_code == 0
    names = [row[0].value for row in openpyxl.load_workbook("model.xlsx")["Inputs"].iter_rows()]
    assert names.index("p") < names.index("fee") < names.index("cost_parts_base_line_11")


def test_diff_reads_each_version_with_its_own_files(cli, main):
    later = write_study("later", BASE.replace("fee = 5 ", "fee = 6 ").replace("p = 0.1", "p = 0.15"))
    difference = cli("diff", main, later, "--json").json
    (change,) = difference["changes"]  # `p` is overridden in both
    assert (change["where"][0], change["old_file"], change["old_line"]) == ("param fee", USED, 5)
    assert difference["results"][0]["difference"]["cost"] == pytest.approx(1 + 0.8 + 0.64)


def test_a_missing_prior_is_suggested_as_an_override(cli, main):
    Path(main).write_text(MAIN + "calibrate spare\noverride let dose = spare\n")
    Path(USED).write_text(BASE.replace("+ fee", "+ fee * dose") + "param spare = 1\nlet dose = 1\n")
    assert any(
        "`override param spare ~" in fault["hint"] for fault in cli("calibrate", main, "--json").json["diagnostics"]
    )


@pytest.fixture
def shipped_folder(tmp_path_factory, monkeypatch):
    """A shipped example, `study`, of two models that share a part."""
    folder = tmp_path_factory.mktemp("models")
    write_study(folder / "study")
    (folder / "study/shared.sjn").write_text('use "parts/base.sjn"\npayoff qaly\n')
    (folder / "study/policies.sjn").write_text('title "Policies"\nuse "shared.sjn"\ncompare cost per qaly\n')
    monkeypatch.setattr(sojourn.models, "FOLDER", folder)


@pytest.mark.usefixtures("shipped_folder")
def test_an_example_may_be_a_folder(cli):
    listed = cli("examples", "--json").json["examples"]
    assert listed == [{"name": "study", "title": "Policies"}, {"name": "study/main", "title": "A study"}]
    assert sojourn.load("study/main").title == "A study"
    results = cli("run", "study", "--json").json["results"]

    copied = cli("examples", "study", "--json").json
    assert len(copied["files"]) == 5
    assert cli("run", copied["file"], "--json").json["results"] == results
    assert "is a folder" in cli("run", "study").output  # rather than run the shipped model in place of the copy

    Path("study/main.sjn").unlink()
    assert "already exists" in cli("examples", "study").output
    assert not Path("study/main.sjn").exists()
    assert cli("examples", "study/main", "--force").exit_code == 0
    assert cli("examples", "study", "-o", "mine.sjn").exit_code == 2
    assert cli("examples", "study", "-o", "mine", "--json").json["file"] == str(Path("mine/policies.sjn"))


def test_an_example_that_is_one_file_needs_no_other():
    for path in sojourn.models.FOLDER.glob("*.sjn"):
        assert not re.search(r'^use |^[^/\n]*(from |draws\()"', path.read_text(encoding="utf-8"), re.MULTILINE), path
