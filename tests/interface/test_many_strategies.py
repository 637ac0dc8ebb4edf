"""Past 20 strategies the terminal keeps to 80 lines, and says what it leaves out."""

import re
from functools import cache

import pytest

import sojourn

HEAD = 'title "Policies"\npayoff cost\npayoff qaly\npayoff deaths\nparam price = 1 ~ gamma(cv=0.1)\n'
COMPARE = "compare cost per qaly wtp 20_000\n"
SUBGROUPS = "subgroup G\n    for g in 1 .. 10\n    weight 0.1\n"


@cache
def policies(count, head=COMPARE, label="Policy {k}/{j}"):
    """Members with j = 1 are efficient, and those with j = 2 are their twins. With j = 3 they cost 30 more."""
    return sojourn.loads(f"""{HEAD}{head}strategy P "{label}"
    for k in 1 .. {count}
    for j in 1, 2, 3
    cost.care = price * k^2
    cost.extra = 30 * (j == 3)
    qaly = k / 100
    deaths = 1 / k
outcome ratio = cost / deaths
""")


def flowing(result):
    return " ".join(str(result).split())


RESULTS = {
    "a long frontier": lambda: policies(200).run(against="P_1_1", by_state=True, undiscounted=True),
    "subgroups": lambda: policies(8, COMPARE + SUBGROUPS).run(against="P_1_1"),
    "long labels": lambda: policies(8, label="A very long label, " * 6 + "{k}/{j}").run(against="P_1_1"),
    "other axes": lambda: policies(200).run(x="cost.care", y="deaths"),
    "maximize": lambda: policies(40, "maximize qaly\n").run(against="P_1_1"),
    "no comparison": lambda: policies(40, "").run(),
    "none efficient": lambda: policies(200).run(strategy=[f"P_{k}_3" for k in range(1, 30)]),
    "psa": lambda: policies(8, COMPARE + SUBGROUPS).psa(100, workers=1, against="P_1_1", rank=True),
    "psa without a comparison": lambda: policies(40, "").psa(10, workers=1),
    "simulation": lambda: policies(8).simulate(10, workers=1, histories=2),
}


@pytest.mark.parametrize("name", RESULTS)
def test_the_terminal_keeps_to_eighty_lines_and_columns(name):
    result = RESULTS[name]()
    lines = str(result).splitlines()
    assert 30 < len(lines) <= 78 and max(map(len, lines)) <= 80
    assert "`--all` and files have the rest." in flowing(result)
    assert len(result.to_text(all=True).splitlines()) > 80


def test_the_note_counts_what_is_shown_and_left_out():
    result = policies(200).run()
    shown = set(re.findall(r"^Policy (\d+/\d)", str(result), re.MULTILINE))
    efficient = re.findall(r"^Policy (\d+)/1 \(\+1\)", str(result), re.MULTILINE)
    assert {"1", "99", "100", "101", "200"} <= set(efficient) and efficient == sorted(efficient, key=int)
    assert f"Shown: {len(efficient)} of the 200 on the frontier" in flowing(result)
    assert f"Left out: {600 - len(shown)} of the 600 strategies" in flowing(result)
    assert len(result.to_frame()) == 600


def test_near_is_within_two_percent_of_both_ranges():
    # The frontier is the diagonal of a square of side 100. A point that is d above it is d / 2 from it on each axis.
    points = {"Low": (0, 0), "High": (100, 100), "Close": (53.9, 50), "Far": (54.1, 50)}
    points |= {f"Filler{k}": (90, k) for k in range(20)}
    lines = (f"strategy {name}\n    cost = {cost}\n    qaly = {qaly}\n" for name, (cost, qaly) in points.items())
    result = sojourn.loads("payoff cost\npayoff qaly\ncompare cost per qaly\n" + "".join(lines)).run()
    assert "Close" in str(result) and "Far" not in str(result)
    assert "Shown: the 2 on the frontier and the 1 near it. Near means within 2%" in flowing(result)


def test_twenty_strategies_are_all_shown_and_so_are_more_with_the_flag(cli, here):
    for count, flags in ((20, []), (21, ["--all"])):
        family = f"strategy P\n    for k in 1 .. {count}\n    cost = price * k\n    qaly = 1\n    deaths = 0\n"
        (here / "m.sjn").write_text(HEAD + COMPARE + family, encoding="utf-8")
        printed = cli("run", "m.sjn", *flags).stdout
        assert f"P_{count} " in printed and "Left out" not in printed
    assert "P_21 " not in cli("run", "m.sjn").stdout


def test_plots_of_many_strategies_draw_a_few_with_the_best_among_them():
    def legend(figure):
        return [text.get_text() for text in figure.subfigs[0].legends[0].texts if "Policy" in text.get_text()]

    psa = policies(40).psa(50, workers=1)
    for figure in (psa.plot("plane"), policies(40).simulate(10, workers=1).plot()):
        assert legend(figure)[-1].startswith("Policy 40/1") and len(legend(figure)) <= 7


def test_twins_are_not_compared_with_each_other():
    model = policies(40)
    [bar] = model.tornado().to_dict()["bars"]
    [lead] = model.psa(50, workers=1).to_dict()["convergence"]
    assert {bar["strategy"], bar["against"]} == {lead["strategy"], lead["against"]} == {"P_40_1", "P_40_3"}


def test_twins_count_as_one_in_the_short_table_and_the_curves():
    psa = policies(40).psa(50, workers=1)
    assert re.search(r"Policy 40/1 \(\+1\) +100% +0", str(psa))
    assert len(re.findall(r"Policy 40/[12] +50.0%", psa.to_text(all=True))) == 2
    assert max(line.get_ydata()[-1] for line in psa.plot().axes[0].lines if "line" in str(line.get_gid())) == 1
