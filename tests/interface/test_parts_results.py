"""What the analyses show of parts, of increments over a comparator, and of undiscounted totals."""

import csv

import pytest

import sojourn

# Nobody moves, so each amount is paid at the stages 0 and 1: 1.8 times with discounting, and twice without.
MODEL = """\
payoff cost "Cost" discount 25%
payoff cost.drug "Drugs <b>"
payoff daly discount 25%
payoff visits
compare cost per daly averted wtp 1000
horizon 2 years
timing start
param c_care = 10 ~ uniform(5, 15)
subgroup young
    weight 0.25
    let size = 1
subgroup old
    weight 0.75
    let size = 5
strategy Old
    let dose = 0
strategy New
    let dose = 1
    cost = 7
start A
state A absorbing
    cost.drug = 100 * dose * size
    cost.care = c_care * (2 - dose)
    daly = 1 - dose / 2
    visits = 3 * dose
scenario Dearer
    let c_care = 20
"""
POOLED = {"drug": 720, "care": 18, "other": 7}
GAPS = {"drug": 720, "care": -18, "other": 7}


@pytest.fixture
def file(tmp_path):
    (tmp_path / "m.sjn").write_text(MODEL)
    return tmp_path / "m.sjn"


def test_run(cli, file):
    run = cli("run", file, "--against", "Old", "--undiscounted", "--by-state", "--json").json
    assert run["results"][1]["parts"] == {"cost": pytest.approx({"drug": 180, "care": 18, "other": 7})}
    old, new = run["pooled"]
    assert new["parts"]["cost"] == pytest.approx(POOLED)
    assert new["undiscounted"] == pytest.approx({"cost": 827, "daly": 1, "visits": 6})
    assert new["against"]["parts"]["cost"] == pytest.approx(GAPS)
    assert new["against"]["payoffs"] == pytest.approx({"cost": 709, "daly": -0.9, "visits": 6})
    assert new["against"]["effect"] == pytest.approx(0.9)
    assert set(old["against"]["parts"]["cost"].values()) == {0}
    by_state = [row["parts"]["cost"] for row in run["by_state"][2:4]]
    assert by_state == [{"drug": 0, "care": 0, "other": 7}, pytest.approx({"drug": 180, "care": 18, "other": 0})]


def test_one_strategy_of_one_subgroup_keeps_its_own_figures():
    (row,) = (
        sojourn.loads(MODEL).run(strategy="New", subgroup="old", against="Old", undiscounted=True).to_dict()["results"]
    )
    assert row["undiscounted"]["cost"] == pytest.approx(1027)
    assert row["against"]["parts"]["cost"]["drug"] == pytest.approx(900)


@pytest.mark.parametrize("call", [("run",), ("simulate", "--people", 5), ("psa", "--draws", 2000), ("scenarios",)])
def test_differences_need_no_compare_line(cli, file, call):
    file.write_text(MODEL.replace("compare cost per daly averted wtp 1000\n", ""))
    arguments = (call[0], file, *call[1:], "--against", "Old")
    found = cli(*arguments, "--json").json
    against = found.get("scenarios", [found])[0]["pooled"][1]["against"]
    assert against["payoffs"] == pytest.approx({"cost": 709, "daly": -0.9, "visits": 6}, rel=1e-3)
    assert against["parts"]["cost"] == pytest.approx(GAPS, abs=0.5)
    assert {against[key] for key in ("cost", "effect", "icer", "net_benefit", "quadrant")} == {None}
    printed = cli(*arguments, "-o", file.with_suffix(".csv"))
    assert printed.exit_code == 0
    if call[0] == "run":
        assert rows_under("Totals: the difference from Old", printed.stdout)[-1] == ["New", "709", "-0.9", "6"]


def test_the_file_has_a_column_for_each_part(cli, file):
    cli("run", file, "--against", "Old", "--undiscounted", "-o", file.with_suffix(".csv"))
    *_, row = csv.DictReader(file.with_suffix(".csv").read_text(encoding="utf-8-sig").splitlines())
    expected = {"cost.drug": 720, "cost.care_difference": -18, "visits_difference": 6, "cost_undiscounted": 827}
    assert {name: float(row[name]) for name in expected} == pytest.approx(expected)


def rows_under(title, text):
    table = next(block for block in text.split("\n\n") if block.startswith(title))
    return [line.split() for line in table.splitlines()]


def test_few_strategies_stand_side_by_side_and_many_in_rows():
    title = "Cost by part: the difference from Old"
    few = repr(sojourn.loads(MODEL).run(against="Old"))
    assert rows_under(title, few)[-4:] == [["Drugs", "<b>", "720"], ["care", "-18"], ["other", "7"], ["Total", "709"]]
    many = MODEL + "".join(f"strategy S{dose}\n    let dose = {dose}\n" for dose in range(3))
    assert rows_under(title, repr(sojourn.loads(many).run(against="Old")))[-1] == ["S2", "1,440", "-36", "0", "1,404"]


def test_undiscounted_totals_keep_the_options_that_discounting_chose():
    text = MODEL.partition("subgroup")[0].replace("cost.drug", "cost.late") + "strategy S\n    option Now\n"
    text += "        cost = 90\n    option Later\n        -> A\nstate A absorbing\n    cost.late = 100 * _stage\n"
    (row,) = sojourn.loads(text).run(undiscounted=True).to_dict()["results"]
    assert (row["payoffs"]["cost"], row["undiscounted"]["cost"]) == pytest.approx((80, 100))


def test_psa_gives_the_means(cli, file):
    new = cli("psa", file, "--draws", 2000, "--against", "Old", "--workers", 1, "--json").json["pooled"][1]
    assert new["parts"]["cost"] == pytest.approx(POOLED, abs=0.5)
    assert new["against"]["parts"]["cost"] == pytest.approx(GAPS, abs=0.5)
    assert sum(new["parts"]["cost"].values()) == pytest.approx(new["mean"]["cost"])
    assert list(new["mean"]) == ["cost", "daly", "visits"]


def test_a_psa_of_people_gives_them_too(cli, file):
    new = cli("psa", file, "--draws", 20, "--people", 5, "--workers", 1, "--json").json["pooled"][1]
    assert new["parts"]["cost"]["drug"] == pytest.approx(720)


def test_a_simulation_lists_no_part_as_a_payoff(cli, file):
    simulated = cli("simulate", file, "--people", 10, "--histories", 1, "--workers", 1, "--json").json
    assert simulated["pooled"][1]["parts"]["cost"] == pytest.approx(POOLED)
    assert {row["outcome"] for row in simulated["distributions"]} == {"cost", "daly", "visits"}
    assert sum(stage["payoffs"]["cost"] for stage in simulated["histories"][1]["stages"]) == pytest.approx(205)


@pytest.mark.parametrize("people", [[], ["--people", 5]])
def test_trace(cli, file, people):
    trace = cli("trace", file, *people, "--json").json["traces"][1]
    expected = {"drug": [100, 80], "care": [10, 8], "other": [7, 0]}
    rounding = {"rel": 1e-15, "abs": 0}  # the discount factor, 0.8, has no exact binary form
    assert trace["parts"]["cost"] == {part: pytest.approx(amounts, **rounding) for part, amounts in expected.items()}
    assert trace["payoffs"]["cost"] == pytest.approx([117, 88], **rounding)


def test_scenarios(cli, file):
    assert cli("scenarios", file, "--json").json["scenarios"][-1]["pooled"][1]["parts"]["cost"]["care"] == 36


def test_the_report_has_the_increments_over_the_first_strategy(cli, file):
    cli("report", file, "--draws", 0, "-o", file.with_suffix(".html"))
    page = file.with_suffix(".html").read_text(encoding="utf-8")
    assert "Cost by part: the difference from Old" in page
    assert "Drugs &lt;b&gt;" in page
    assert "Drugs <b>" not in page


def test_a_single_strategy_s_table_leaves_out_the_parts_that_are_0():
    model = sojourn.loads(MODEL)
    assert "care" in str(model.run(strategy="Old"))
    assert "Drugs" not in str(model.run(strategy="Old"))
    assert "Drugs" in str(model.run(strategy="Old", against="New"))
    assert model.run(strategy="Old").to_dict()["pooled"][0]["parts"]["cost"]["drug"] == 0
