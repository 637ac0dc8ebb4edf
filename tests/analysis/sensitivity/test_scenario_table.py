"""`sojourn scenarios`: its rows, `--cumulative`, `--draws`, and the table for few and for many strategies."""

import re

import pytest

import sojourn

MODEL = """
payoff cost
payoff qaly
compare cost per qaly wtp 1000
param gain = 2 ~ normal(sd=0.5)
let price = 1000
strategy Old
    qaly = 1
strategy New
    cost = price
    qaly = 1 + gain
scenario Dear
    let price = 3000
scenario Weak "A weaker effect"
    param gain = 1 ~ normal(sd=0.25)
"""


def rows(result):
    """The cells of each printed line."""
    return [re.split(r"\s{2,}", line.strip()) for line in result.to_text().splitlines()]


def icers(result):
    return {case["scenario"]: case["results"][1]["icer"] for case in result.to_dict()["scenarios"]}


def test_one_comparison_is_a_row_for_each_scenario():
    printed = rows(sojourn.loads(MODEL).run_scenarios())
    assert printed[0] == ["New against Old, per person"]
    assert printed[3:6] == [
        ["Base case", "1,000", "2", "500", "1,000"],
        ["Dear", "3,000", "2", "1,500", "-1,000"],
        ["A weaker effect", "1,000", "1", "1,000", "0"],
    ]


def test_cumulative_applies_each_on_top_of_those_before_it():
    model = sojourn.loads(MODEL)
    assert icers(model.run_scenarios(cumulative=True)) == {None: 500, "Dear": 1500, "Weak": 3000}
    reordered = model.run_scenarios(cumulative=True, only=["Weak", "Dear"])
    assert list(icers(reordered).items()) == [(None, 500), ("Weak", 1000), ("Dear", 3000)]
    assert reordered.to_dict()["scenarios"][2]["applied"] == ["Weak", "Dear"]


def test_draws_give_the_rows_of_each_scenarios_own_psa(cli, here):
    (here / "m.sjn").write_text(MODEL)
    found = cli("scenarios", "m.sjn", "--draws", 300, "--seed", 5, "--json", "-o", "s.csv").json
    for case in found["scenarios"]:
        assert case["results"] == sojourn.loads(MODEL, scenario=case["scenario"]).psa(300, 5).to_dict()["results"]
    base, dear, weak = (case["results"][1]["sd"]["qaly"] for case in found["scenarios"])
    assert dear == base and weak == pytest.approx(base / 2, rel=1e-12)
    assert (here / "s.csv").read_text(encoding="utf-8-sig").startswith("scenario,subgroup,strategy,label,")


def test_invalid_draws_name_their_scenario_and_may_be_dropped():
    model = sojourn.loads(MODEL + "scenario Root\n    let price = sqrt(gain - 1.5)")
    with pytest.raises(sojourn.ModelError, match="In the scenario `Root`"):
        model.run_scenarios(draws=100)
    dropped = [case["invalid_draws"] for case in model.run_scenarios(draws=100, invalid="drop").to_dict()["scenarios"]]
    assert dropped[:3] == [0, 0, 0] and 5 < dropped[3] < 30


def test_wrong_calls_are_refused():
    model = sojourn.loads(MODEL)
    with pytest.raises(sojourn.ModelError, match="no scenario `Weka`"):
        model.run_scenarios(only="Weka")
    with pytest.raises(sojourn.CallError, match="serves only a PSA"):
        model.run_scenarios(people=10)


def many(count, compare="compare cost per qaly wtp 1000"):
    strategies = "".join(f"strategy S{k}\n    cost = price * {k} ^ 2 / 20\n    qaly = {k}\n" for k in range(count))
    return f"payoff cost\npayoff qaly\n{compare}\nlet price = 1000\n{strategies}scenario Dear\n    let price = 2000\n"


@pytest.mark.parametrize(
    ("text", "last"),
    [
        (many(3), ["Dear", "cheapest", "100", "300", "S2"]),
        (many(40), ["Dear", "S5", "2,500", "5", "900"]),
        (many(40, "compare cost per qaly"), ["Dear", "40", "S39", "7,700"]),
        (many(40, "maximize qaly"), ["Dear", "S39", "39"]),
        (many(2, ""), ["Dear", "0", "100", "0", "1"]),
        (many(8, ""), ["Dear", "4,900", "7"]),
    ],
)
def test_the_columns_suit_the_number_of_strategies(text, last):
    assert [row for row in rows(sojourn.loads(text).run_scenarios()) if row[0] == "Dear"][-1] == last


def test_many_subgroups_are_cut_to_a_few_and_the_pooled_rows():
    subgroups = "".join(f"subgroup G{k}\n    weight 1 / 40\n" for k in range(40))
    result = sojourn.loads(MODEL + subgroups).run_scenarios()
    assert result.to_text().count("Base case") == 4 and "leaves out 37 subgroups" in result.to_text()
    assert result.to_text(all=True).count("Base case") == 41


def test_outcomes_follow_the_scenario():
    printed = rows(sojourn.loads(MODEL + "outcome Ratio = qaly / qaly of Old + gain").run_scenarios())
    assert [row[-1] for row in printed[3:6]] == ["5", "5", "3"]


def test_a_family_is_selected_whole_but_applied_by_member():
    model = sojourn.loads(MODEL + "scenario Price\n    for p in 200, 400\n    let price = p")
    assert icers(model.run_scenarios(only="Price")) == {None: 500, "Price_200": 100, "Price_400": 200}
    with pytest.raises(sojourn.ModelError, match="`Price` is a family of scenarios"):
        model.scenario("Price")


def test_outcomes_that_would_split_the_table_are_left_to_all():
    result = sojourn.loads(MODEL + "".join(f"outcome outcome_{k} = {k} * qaly\n" for k in range(6))).run_scenarios()
    assert result.to_text().count("Base case") == 1 and "leaves out 4 outcomes" in result.to_text()
    assert "outcome_5" in result.to_text(all=True)
