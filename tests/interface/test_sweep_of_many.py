"""A sweep of many strategies shows those that win, and names each of them rightly."""

import re

import sojourn

# At a given `ideal`, the strategy of that number is the best.
HEAD = "payoff qaly\nmaximize qaly\nparam ideal = 71 range 70..72\nparam scale = 1 range 1..2\n"
MODEL = HEAD + "".join(f"strategy S{k}\n    qaly = -scale * (ideal - {k})^2\n" for k in range(120))


def test_the_table_and_the_plot_have_the_winners_and_the_closest():
    swept = sojourn.loads(MODEL).sweep("ideal", steps=3)
    expected = ["S69", "S70", "S71", "S72", "S73"]
    assert swept.to_text().splitlines()[1].split() == ["ideal", *expected]
    assert "5 of the 120 strategies" in swept.to_text()
    assert [text.get_text() for text in swept.plot().subfigs[0].legends[0].texts] == [*expected, "Base case"]
    assert len(set(re.findall(r"S\d+", swept.to_text(all=True)))) == 120


def test_the_map_gives_letters_to_the_winners_alone():
    text = sojourn.loads(MODEL).sweep(["ideal", "scale"], steps=3).to_text()
    assert "1: S70; 2: S71; 3: S72" in text
    assert text.count("  123") == 3
