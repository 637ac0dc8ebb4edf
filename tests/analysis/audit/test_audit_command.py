"""The audit as a user meets it: what it infers, its flags, its output, and the shipped models."""

import csv

import pytest

import sojourn

MODEL = """\
horizon 5 years
timing start
payoff spent "Spending (EUR)"
payoff health
payoff qalys_lost
start Well
state Well
    health = 2
    -> S3: 0.1
    -> Well: #
state S3 "Died" absorbing
    spent = 40
"""


@pytest.fixture
def model(here):
    (here / "m.sjn").write_text(MODEL)
    return "m.sjn"


def failed(found):
    return [test["id"] for test in found["tests"] if test["outcome"] == "failed"]


def test_roles_are_inferred_and_said(cli, model):
    found = cli("audit", model, "--json")
    assert found.json["roles"] == {"dead": ["S3"], "qaly": [], "cost": ["spent"]}
    assert "`S3` is taken to be death. Correct that with `--dead STATE`." in found.json["inferred"]
    assert (found.exit_code, failed(found.json)) == (1, ["dead_earn_nothing"])
    assert all(test["detail"] for test in found.json["tests"])


def test_flags_correct_the_roles(cli, model):
    found = cli("audit", model, "--json", "--dead", "none", "--qaly", "health", "--cost", "spent")
    assert (found.json["inferred"], failed(found.json)) == ([], ["utility_bounds", "life_years"])
    assert cli("audit", model, "--cost", "none").exit_code == 0


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--dead", "S4"], "no state `S4`"),
        (["--qaly", "helth"], "Did you mean `health`?"),
        (["--dead", "none", "--dead", "S3"], "cannot go with a name"),
        (["--draws", "0"], "`draws` cannot be 0"),
        (["--people", "1"], "`people` cannot be 1"),
    ],
)
def test_a_wrong_flag_is_refused(cli, model, flags, said):
    found = cli("audit", model, *flags)
    assert found.exit_code and said in found.stderr and not found.stdout


def test_failures_come_first_with_their_place_and_all_fits_80_columns(cli, model):
    lines = cli("audit", model).stdout.splitlines()
    assert lines[2] == "FAILED dead_earn_nothing: The dead earn nothing"
    assert lines[4].startswith("m.sjn:12: Each person in `S3` earns 40 of `spent` in cycle 1")
    assert max(map(len, lines)) <= 80


def test_it_is_saved_as_a_table(cli, model, here):
    cli("audit", model, "-o", "audit.csv")
    rows = {row["id"]: row for row in csv.DictReader((here / "audit.csv").read_text("utf-8-sig").splitlines())}
    assert (rows["dead_earn_nothing"]["outcome"], rows["dead_earn_nothing"]["line"]) == ("failed", "12")


def test_a_param_that_is_set_is_audited_at_its_new_value(cli):
    found = cli("audit", "teaching_chain", "--json", "--set", "c_drug=100", "--people", 500)
    assert failed(found.json) == []
    found = cli("audit", "teaching_chain", "--json", "--set", "u_sick=6", "--people", 500)
    assert "utility_bounds" in failed(found.json)


@pytest.mark.parametrize("name", ["teaching_tree", "li2020_burden", "wang2019_natural_history", "li2020_screening"])
def test_a_shipped_model_passes(name):
    found = sojourn.load(name).audit(draws=200, people=500).to_dict()
    assert not failed(found)
    assert not [test for test in found["tests"] if "could not be run" in test["detail"]]
