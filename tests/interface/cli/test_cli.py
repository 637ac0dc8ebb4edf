import csv
import json
import os
import subprocess
import sys

import pytest
from office import sheets_of
from rich.cells import cell_len

import sojourn
from sojourn.render import output

MODEL = """
cohort 1000
horizon 3 years
timing start
payoff cost "=1+1"
payoff qaly
compare cost per qaly wtp 100
param p = 1 / 3
let rr = 1
table t from "t.csv"
measure share_well = count(Well) over count(Well, Dead)
start Well
state Well
    qaly = t[0]
    -> Dead: p * rr
        cost = 3
    -> Well: #
state Dead absorbing
strategy Usual "@Usual"
strategy Drug "[bold]新药"
    let rr = 0.5
    cost = 7
scenario Broken
    let p = 2
"""
USUAL_QALYS = 1000 * (1 + 2 / 3 + 4 / 9)
DRUG_QALYS = 1000 * (1 + 5 / 6 + 25 / 36)


@pytest.fixture(autouse=True)
def model(here):
    (here / "m.sjn").write_text(MODEL, encoding="utf-8")
    (here / "t.csv").write_text("x,y\n0,1\n")


def files(folder):
    return sorted(path.name for path in folder.iterdir())


def test_version(cli):
    assert cli("--version").stdout == f"sojourn {sojourn.__version__}\n"


@pytest.mark.parametrize(
    "call",
    [
        "frobnicate",
        "run",
        "run m.sjn --nope",
        "run m.sjn --set p",
        "run m.sjn --set p=1 --set p=0",
        "run m.sjn -o out.txt",
        "run m.sjn -o m.sjn",
        "run m.sjn -o t.csv",
        "run m.sjn -o nowhere/out.csv",
        "run m.sjn -o m.sjn/out.csv",
        "trace m.sjn --plot out.gif -o out.csv",
        "matrix m.sjn --stage -1",
        "new m.sjn",
        "examples li2020_screening -o m.sjn",
    ],
)
def test_a_wrong_call_exits_2_and_writes_nothing(call, cli, here):
    result = cli(*call.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert "error" in result.stderr.lower()
    assert files(here) == ["m.sjn", "t.csv"]
    assert (here / "m.sjn").read_text(encoding="utf-8") == MODEL
    assert (here / "t.csv").read_text() == "x,y\n0,1\n"


@pytest.mark.parametrize(
    ("call", "said"),
    [
        ("run n.sjn", "Did you mean `m.sjn`?"),
        ("run .", "folder"),
        ("run li2020_screning", "li2020_screening"),
        ("run m.sjn --strategy drug", "Did you mean `Drug`?"),
        ("run m.sjn --against Nobody", "no strategy `Nobody`"),
        ("trace m.sjn --subgroup Old", "no subgroup `Old`"),
        ("trace m.sjn --chain Old", "no chain `Old`"),
        ("run m.sjn --scenario Fixed", "no scenario `Fixed`"),
        ("run m.sjn --scenario Broken", "outside 0 to 1"),
        ("check m.sjn", "In the scenario `Broken`"),
        ("run m.sjn --set p=0,5", "decimal comma"),
        ("run m.sjn --set cost=1", "is a payoff"),
        ("run m.sjn --wtp -5", "negative"),
        ("matrix m.sjn --stage 3", "from 0 to 2"),
        ("trace teaching_tree", "no cycles"),
        ("examples li2020", "no shipped model"),
    ],
)
def test_a_fault_in_the_model_exits_1_with_json(call, said, cli):
    result = cli(*call.split(), "--json")
    assert result.exit_code == 1
    assert any(said in f"{d['message']} {d['hint']}" for d in result.json["diagnostics"] if d["severity"] == "error")
    assert "error: " in result.stderr


def test_set_can_mend_a_model(cli):
    assert cli("run", "m.sjn", "--scenario", "Broken", "--set", "rr=0.1", "--strategy", "Usual").exit_code == 0


def test_the_winner_and_the_increments(cli):
    usual, drug = cli("run", "m.sjn", "--against", "Drug", "--json").json["results"]
    added = 7000 + 3000 * (1 - (5 / 6) ** 3) - 3000 * (1 - (2 / 3) ** 3)
    assert drug["icer"] == pytest.approx(added / (DRUG_QALYS - USUAL_QALYS))
    assert (usual["best"], drug["best"]) == (False, True)
    assert usual["against"]["quadrant"] == "costs_less_gains_less"
    assert usual["against"]["net_benefit"] == pytest.approx(added - 100 * (DRUG_QALYS - USUAL_QALYS))
    assert [row["best"] for row in cli("run", "m.sjn", "--wtp", "1", "--json").json["results"]] == [True, False]


def test_one_strategy_keeps_its_standing_among_all(cli):
    (shown,) = cli("run", "m.sjn", "--strategy", "Drug", "--json").json["results"]
    assert shown == cli("run", "m.sjn", "--json").json["results"][1]


def test_files_carry_full_precision_and_text_stays_text(cli, here):
    rows = cli("run", "m.sjn", "-o", "out.csv", "--json").json["results"]
    with (here / "out.csv").open(encoding="utf-8") as file:
        saved = list(csv.DictReader(file))
    assert [float(row["qaly"]) for row in saved] == [row["payoffs"]["qaly"] for row in rows]
    assert [row["label"] for row in saved] == ["'@Usual", "[bold]新药"]
    cli("run", "m.sjn", "--by-state", "-o", "out.xlsx")
    sheets = sheets_of(here / "out.xlsx")
    header, usual, _ = sheets["Results"]
    assert usual[header.index("label")] == "@Usual"
    assert usual[header.index("qaly")] == pytest.approx(USUAL_QALYS, rel=1e-15)
    assert list(sheets) == ["By state", "Results", "Frontier"]


def test_trace_and_matrix_files(cli, here):
    cli("trace", "m.sjn", "--strategy", "Usual", "-o", "trace.csv")
    with (here / "trace.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["Well"]) for row in rows] == pytest.approx([1000 * (2 / 3) ** t for t in range(4)])
    assert [row["share_well"] for row in rows][::3] == ["1.0", ""]
    cli("matrix", "m.sjn", "--symbolic", "--strategy", "Usual", "-o", "matrix.csv")
    assert (here / "matrix.csv").read_text().splitlines()[1].endswith("Well,1 - p * rr,p * rr")


def test_a_failed_write_keeps_the_old_file(here):
    def content():
        yield b"half"
        raise OSError(28, "No space left on device")

    (here / "out.csv").write_text("old")
    with pytest.raises(output.CallError, match="No space left"):
        output.write_file("out.csv", content())
    assert (here / "out.csv").read_text() == "old"
    assert files(here) == ["m.sjn", "out.csv", "t.csv"]


@pytest.mark.parametrize("call", ["run --by-state --against S0", "trace", "matrix", "matrix --symbolic", "check"])
def test_tables_fit_80_columns(call, cli, here):
    long = "很长的标签 a_label_that_goes_on_and_on_without_any_space_in_it_for_more_than_eighty_columns_in_all"
    state = "A_state_with_a_name_that_is_long_enough_to_take_half_of_the_line"
    lines = [f'title "{long}"', "horizon 2 years", "timing start", "compare v0 per v1 wtp 1", f"start {state}"]
    lines += [f'payoff v{i} "{long}"' for i in range(9)] + [f'subgroup G{i} "{long}"\n    weight 1' for i in range(2)]
    lines += [f'strategy S{i} "{long}"\n    v0 = {i}e13\n    v1 = {i}e-13' for i in range(2)]
    lines += [f"state {state}", *(f"    v{i} = 10 ^ {4 * i - 12} / 3" for i in range(9)), f"    -> {state}"]
    (here / "wide.sjn").write_text("\n".join(lines), encoding="utf-8")
    verb, *options = call.split()
    for name in ("wide.sjn", "li2020_screening"):
        result = cli(verb, name, *(option.replace("S0", "Non_scr") if "li" in name else option for option in options))
        assert result.exit_code == 0
        assert 0 < max(map(cell_len, result.stdout.splitlines())) <= 80


def test_new_and_examples(cli, here):
    assert [cli("new", "mine").exit_code, cli("new", "mine.sjn", "--tree", "--force").exit_code] == [0, 0]
    assert cli("check", "mine.sjn", "--json").json["diagnostics"] == []
    assert "li2020_screening" in [entry["name"] for entry in cli("examples", "--json").json["examples"]]
    cli("examples", "li2020_screening")
    assert (here / "li2020_screening.sjn").read_text(encoding="utf-8").startswith("// Li et al.")


def test_a_run_loads_no_slow_library_and_survives_an_ascii_terminal():
    script = (
        "import sys; from sojourn.cli.main import main; sys.argv[1:] = ['run', 'li2020_screening']\n"
        "try: main()\nexcept SystemExit: print(__import__('json').dumps([m.split('.')[0] for m in sys.modules]))"
    )
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment, check=True)
    loaded = set(json.loads(done.stdout.splitlines()[-1]))
    assert "40,020,624" in done.stdout
    assert "?" not in done.stdout
    assert loaded >= {"lark", "networkx", "sympy", "numpy"}
    assert loaded.isdisjoint({"scipy", "matplotlib", "pandas", "graphviz", "pygraphviz"})
