"""What Windows needs, and models that come from someone else."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer.main
from folders import ROOT
from packaging.requirements import Requirement

import sojourn
from sojourn.cli.main import app
from sojourn.grammar.sources import SourceProvider
from sojourn.render.diagrams import dot
from sojourn.report.provenance import for_powershell

LABELLED = 'payoff cost\nparam café = 2 ~ gamma(cv=0.1)\nstrategy S "筛查 ≥ 50"\n    cost = café\n'


def test_piped_output_is_utf8_whatever_the_code_page(here):
    (here / "m.sjn").write_text(LABELLED + "let 未用 = 1", encoding="utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([sys.executable, "-m", "sojourn", "run", "m.sjn"], capture_output=True, env=environment)
    assert "筛查 ≥ 50" in done.stdout.decode()
    assert "未用" in done.stderr.decode()


def test_only_a_csv_outside_ascii_has_the_mark_that_excel_needs(here):
    model = sojourn.loads(LABELLED)
    model.run().save("labels.csv")
    model.psa(5).save("names.csv")
    sojourn.load("teaching_tree").run().save("plain.csv")
    starts = [(here / f"{name}.csv").read_text(encoding="utf-8")[:5] for name in ("labels", "names", "plain")]
    assert starts == ["\ufeffsubg", "\ufeffdraw", "subgr"]
    assert sojourn.loads(LABELLED.replace("= 2 ~ gamma(cv=0.1)", '~ draws("names.csv")')).strategies == ("S",)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_r_reads_that_csv():
    sojourn.loads(LABELLED).run().save("labels.csv")
    script = 'd <- read.csv("labels.csv"); cat(names(d)[1], d$label)'
    done = subprocess.run(["Rscript", "-e", script], capture_output=True, env=os.environ | {"LC_ALL": "C.UTF-8"})
    assert done.stdout.decode() == "subgroup 筛查 ≥ 50"


def test_the_repeat_command_is_quoted_for_powershell(here):
    words = ["sojourn", "report", "Ann's model.sjn", "--set", "a=min(1,2)", "--set", 'sex="male"', "--set", "r=3%"]
    assert (
        for_powershell(words) == "sojourn report 'Ann''s model.sjn' --set 'a=min(1,2)' --set 'sex=“male”' --set 'r=3%'"
    )
    text = 'payoff v\nlet sex = "female"\nstrategy S\n    v = sex == "male"'
    assert sojourn.loads(text, set={"sex": "“male”"}).run().to_dict()["results"][0]["payoffs"] == {"v": 1}
    sojourn.loads(text, set={"sex": '"male"'}).report(0).save("m.html")
    assert "sex=“male”" in (here / "m.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("system", "machine", "wanted"), [("Windows", "ARM64", 0), ("Windows", "AMD64", 1), ("Linux", "aarch64", 1)]
)
def test_pygraphviz_is_required_only_where_it_has_a_wheel(system, machine, wanted):
    required = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    [marker] = [each.marker for each in required if each.name == "pygraphviz"]
    assert marker.evaluate({"platform_system": system, "platform_machine": machine}) == wanted


def test_without_any_graphviz_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setattr(dot, "find_spec", lambda _: None)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(sojourn.ModelError, match=r"graphviz\.org"):
        sojourn.load("teaching_tree").diagram().save("tree.svg")
    assert "Well -> Sick" in sojourn.load("teaching_chain").diagram().dot
    assert "Surgery" in sojourn.load("teaching_tree").diagram().dot


@pytest.fixture
def study(here):
    """Writes a model in a folder of its own, with a private file beside that folder."""
    (here / "study" / "data").mkdir(parents=True)
    for file in ("private.csv", "study/data/own.csv"):
        (here / file).write_text("k,secret\n1,5\n2,7\n")
    if os.name == "posix":
        (here / "study" / "link.csv").symlink_to(here / "private.csv")
        (here / "study" / "up").symlink_to(here)
        (here / "alias").symlink_to(here / "study")

    def write(path, line='table t from "{}"\nlet secret = t[1]'):
        (here / "study" / "m.sjn").write_text(f"payoff v\n{line.format(path)}\nstrategy S\n    v = secret")
        return "study/m.sjn"

    return write


OUTSIDE = ["../private.csv", "..\\\\private.csv", "data/../../private.csv", "{here}/private.csv"]
OUTSIDE += ["link.csv", "up/private.csv"] if os.name == "posix" else []


@pytest.mark.parametrize("path", OUTSIDE)
def test_an_outside_file_is_named_or_refused(path, study, here):
    for line in ('table t from "{}"\nlet secret = t[1]', 'param secret ~ draws("{}")'):
        model = study(path.format(here=here.as_posix()), line)
        assert not sojourn.load(model).diagnostics
        assert [(found.code, found.line) for found in sojourn.load(model).workbook().diagnostics] == [
            ("outside-file", 2)
        ]
        assert [(found.code, found.severity) for found in sojourn.check(model, confine=True).diagnostics] == [
            ("outside-file", "error")
        ]


def test_a_report_warns_of_an_outside_file(study):
    assert "outside-file" in [found.code for found in sojourn.load(study("../private.csv")).report(0).diagnostics]


def test_the_models_own_files_pass(study, cli, here):
    study("data/../data/own.csv", 'param secret ~ draws("{}")')
    model = "alias/m.sjn" if os.name == "posix" else "study/m.sjn"
    assert not sojourn.load(model, confine=True).workbook().diagnostics
    (here / "other.csv").write_text("secret\n1\n3\n")
    (here / "new.sjn").write_text('payoff v\nparam secret ~ draws("other.csv")\nstrategy S\n    v = secret + 1')
    assert cli("diff", model, "new.sjn", "--confine", "--json").json == cli("diff", model, "new.sjn", "--json").json


@pytest.mark.parametrize("verb", typer.main.get_command(app).commands)
def test_every_command_takes_confine(verb, study, cli):
    assert "--confine" in cli(verb, "--help").stdout
    if verb not in ("watch", "lsp", "fmt", "new", "examples", "import", "fit", "reference", "stages"):
        model = study("../private.csv")
        further = {"diff": [model], "sweep": ["--param", "p"], "threshold": ["--param", "p"]}.get(verb, [])
        done = cli(verb, model, *further, "--confine", "--json")
        assert (done.exit_code, done.json["diagnostics"][0]["code"]) == (1, "outside-file")


def test_the_editor_and_the_live_page_are_confined_too(study, here):
    from sojourn.live.lsp.document import Document
    from sojourn.live.watch.reading import WatchOptions

    model = Path(study("../private.csv"))
    document = Document("m", 1, model.read_text(), SourceProvider(model.parent, confine=True), len)
    for found in (document.report, WatchOptions(str(model), None, {}, None, confine=True).read([])):
        assert [each.code for each in found.diagnostics] == ["outside-file"]
