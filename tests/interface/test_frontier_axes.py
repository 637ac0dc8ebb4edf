"""The frontier of any two results: which way is better, and what JSON, files and plots say of it."""

import csv
from itertools import combinations

import pytest

import sojourn

PAYOFFS = "payoff cost\npayoff qaly\npayoff scopes\npayoff deaths\npayoff cancers\n"
COMPARE = "compare cost per qaly wtp 100\n"
TOTALS = {  # not in order of cost
    "Often": (900, 14, 30, 2, 4),
    "None": (100, 10, 0, 10, 20),
    "Wasteful": (950, 13, 10, 4, 8),
    "Rarely": (200, 12, 12, 6, 12),
}
NAMES = ("cost.care", "qaly", "scopes", "deaths", "cancers")
STRATEGIES = "".join(
    f"strategy {strategy}\n" + "".join(f"    {name} = {total}\n" for name, total in zip(NAMES, totals, strict=True))
    for strategy, totals in TOTALS.items()
)
OUTCOMES = "outcome averted = deaths of None - deaths\noutcome scopes_per_death = scopes / averted\n"
TEXT = PAYOFFS + COMPARE + STRATEGIES + OUTCOMES
BY_SCOPES = [("None", None, None), ("Wasteful", "None", 10 / 6), ("Often", "Wasteful", 10)]
BY_COST = [("None", None, None), ("Rarely", "None", 25), ("Often", "Rarely", 175)]


@pytest.fixture(scope="module")
def model():
    return sojourn.loads(TEXT)


def efficient(result):
    rows = result.to_dict()["frontier"]["results"]
    return [(row["strategy"], row["against"], row["ratio"]) for row in rows if row["status"] == "frontier"]


def codes(result):
    return [each.code for each in result.diagnostics if each.code.startswith("frontier")]


def names_drawn(figure):
    return [text for axes in figure.axes for text in axes.texts]


@pytest.mark.parametrize(
    ("x", "y", "expected"),
    [
        ("scopes", "averted", BY_SCOPES),
        ("averted", "scopes", BY_SCOPES),
        ("scopes", "deaths", BY_SCOPES),
        ("cost", "deaths", BY_COST),
        ("deaths", "cost", BY_COST),
        ("cost.care", "averted", BY_COST),
        (None, "deaths", BY_COST),
        ("averted", None, BY_COST),
        ("scopes", None, [("None", None, None), ("Wasteful", "None", 10 / 3), ("Often", "Wasteful", 20)]),
        ("cost", "max:deaths", [("None", None, None)]),
    ],
)
def test_the_frontier_is_that_of_the_two_axes_either_way_about(model, x, y, expected):
    result = model.run(x=x, y=y)
    assert efficient(result) == expected
    assert codes(result) == []
    assert result.to_dict()["results"] == model.run().to_dict()["results"]


def test_a_guessed_direction_follows_the_effect_and_warns_until_it_is_stated(model):
    guessed, stated = model.run(x="cost", y="cancers"), model.run(x="cost", y="min:cancers")
    assert efficient(guessed) == efficient(stated) == [BY_COST[0], ("Rarely", "None", 12.5), ("Often", "Rarely", 87.5)]
    assert (codes(guessed), codes(stated)) == (["frontier-direction"], [])
    assert guessed.to_dict()["frontier"]["gain"] == {"name": "cancers", "axis": "y", "better": "less", "basis": "guess"}
    assert "less of “cost” and less of “cancers”" in str(guessed)
    with pytest.warns(UserWarning, match="less of `cancers`"):
        figure = model.run().plot(x="cost", y="cancers")
    assert figure.axes[0].get_ylabel() == "cancers (less is better)"


@pytest.mark.parametrize(
    ("label", "better", "basis"),
    [
        ("Deaths averted per 1,000", "more", "name"),
        ("Life-years lost", "less", "name"),
        ("Cost per QALY gained", "less", "name"),
        ("Years free of cost", "more", "guess"),
        ("Reduction in mortality", "more", "guess"),
    ],
)
def test_the_words_of_a_label_tell_a_direction_only_where_they_are_clear(label, better, basis):
    result = sojourn.loads(f'{TEXT}outcome v "{label}" = qaly\n').run(x="scopes", y="v")
    gain = result.to_dict()["frontier"]["gain"]
    assert (gain["better"], gain["basis"]) == (better, basis)


def test_the_model_outranks_a_name():
    model = sojourn.loads(PAYOFFS + "maximize deaths\n" + STRATEGIES)
    assert efficient(model.run(x="scopes")) == [("None", None, None)]


@pytest.mark.parametrize("line", ["", "maximize qaly\n"])
def test_a_model_that_compares_no_cost_needs_its_axes_named(line):
    model = sojourn.loads(PAYOFFS + line + STRATEGIES)
    assert efficient(model.run(x="scopes", y="deaths")) == BY_SCOPES
    with pytest.raises(sojourn.ModelError, match="needs two axes"):
        model.run().plot()


def test_a_null_is_left_out_with_a_warning(model):
    result = model.run(x="scopes_per_death", y="averted")
    assert codes(result) == ["frontier-null"]
    assert efficient(result) == [("Wasteful", None, None), ("Often", "Wasteful", pytest.approx((30 / 8 - 10 / 6) / 2))]
    assert result.to_dict()["frontier"]["results"][-1]["status"] is None
    assert "no value" in str(result)
    assert "missing: None" in result.plot().texts[-1].get_text()


def test_an_outcome_that_is_always_null_draws_an_empty_plot():
    result = sojourn.loads(TEXT + "outcome never = 1 / (cost - cost)\n").run(x="never", y="qaly")
    assert [text.get_text() for text in names_drawn(result.plot())] == ["No strategy has both values"]


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--x scope --y qaly", 1, "`scopes`"),
        ("--x cost --y cost", 2, "Both axes"),
        ("--y least:deaths", 2, "`min:deaths`"),
        ("--mark gap --plot f.svg", 2, "factor `gap`"),
        ("--mark gap", 2, "--plot"),
    ],
)
def test_a_wrong_call_is_refused_before_any_output(cli, here, flags, status, words):
    (here / "m.sjn").write_text(TEXT, encoding="utf-8")
    result = cli("run", "m.sjn", *flags.split())
    assert (result.exit_code, result.stdout) == (status, "") and words in result.stderr


def test_tables_are_in_order_of_cost_and_name_each_comparator(cli, here):
    (here / "m.sjn").write_text(TEXT, encoding="utf-8")
    table = cli("run", "m.sjn", "-o", "all.csv").stdout.split("The frontier")[1].splitlines()[3:7]
    assert [(line.split()[0], line.split()[4]) for line in table] == [
        ("None", "–"),
        ("Rarely", "None"),
        ("Often", "Rarely"),
        ("Wasteful", "–"),
    ]
    cli("run", "m.sjn", "--x", "scopes", "--y", "deaths", "-o", "two.csv", "--json")
    everyone, two = (list(csv.DictReader((here / f).read_text("utf-8").splitlines())) for f in ("all.csv", "two.csv"))
    assert [row["icer_against"] for row in everyone] == ["Rarely", "", "", "None"]
    assert [(row["strategy"], row["against"], row["fall_in_deaths"]) for row in two] == [
        ("None", "", ""),
        ("Wasteful", "None", "6.0"),
        ("Rarely", "", ""),
        ("Often", "Wasteful", "2.0"),
    ]


def test_a_simulation_and_a_report_have_the_same_frontier(model, here):
    simulated = model.simulate(10, workers=1, x="scopes", y="deaths")
    assert efficient(simulated) == BY_SCOPES
    assert {text.get_text() for text in names_drawn(simulated.plot())} == {"None", "Wasteful", "Often"}
    assert not names_drawn(simulated.plot(on="cost"))
    model.report(0, x="scopes", y="deaths").save("r.html")
    page = (here / "r.html").read_text(encoding="utf-8")
    assert "The efficient frontier of “scopes” and “deaths”" in page and "--x scopes --y deaths" in page
    assert "The frontier of “scopes” and “deaths”" in page and "against the next cheaper one" in page


def test_a_plot_names_only_efficient_strategies_and_no_names_overlap():
    family = 'strategy P "Policy {k} of the kind {j}"\n    for k in 1 .. 60\n    for j in 1, 2\n'
    groups = "subgroup G\n    for g in 1, 2\n"
    text = f"payoff cost\npayoff qaly\n{COMPARE}{groups}{family}    cost = g * k^3 + 999 * j\n    qaly = k\n"
    figure = sojourn.loads(text).run().plot()
    figure.draw_without_rendering()
    names = names_drawn(figure)
    assert len(names) >= 16 and all(text.get_text().endswith("kind 1") for text in names)
    assert not any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in combinations(names, 2))
    assert f"room to name {len(names)} of the 120" in figure.texts[-1].get_text()
    assert [text.get_text() for text in figure.subfigs[0].legends[0].texts][:2] == ["P, j = 1", "P, j = 2"]
    [line] = [line for line in figure.axes[1].lines if line.get_gid() == "frontier"]
    assert line.get_xydata().tolist() == [[k, 2 * k**3 + 999] for k in range(1, 61)]


def test_the_winner_says_that_it_is_not_of_other_axes(model):
    other, own = (" ".join(str(result).split()) for result in (model.run(x="scopes", y="averted"), model.run()))
    assert "of 100, by “cost” and “qaly” rather than the frontier above: Rarely." in other
    assert "of 100: Rarely." in own
