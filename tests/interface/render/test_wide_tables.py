"""How a table that is too wide for the terminal is fitted or split."""

import sojourn
from sojourn.render.text import TextTable, to_html, to_text

POLICIES = """\
payoff cost
payoff qaly
compare cost per qaly wtp 50_000
strategy Scan "Low-dose CT in {rounds} yearly rounds"
    for rounds in 1 .. 4
    cost = 1_000_000 * rounds ^ 2
    qaly = 100 * rounds
"""


def headers(table):
    return [piece.split("\n")[0].split() for piece in to_text([table]).split("\n\n")]


def test_one_column_is_not_left_alone_after_a_long_piece():
    table = TextTable("", ["Row", *"abcdef"], [["x" * 20, *["1" * 9] * 6]])
    assert headers(table) == [["Row", *"abc"], ["Row", *"def"]]


def test_one_long_label_is_broken_rather_than_the_table():
    labels = [*["FIT 40–80, yearly"] * 7, "Colonoscopy 50–75, every 10 y"]
    table = TextTable("", ["Row", *"abcd"], [[label, *["1" * 12] * 4] for label in labels])
    assert headers(table) == [["Row", *"abcd"]]
    assert to_text([table]).endswith("\n50–75, every 10 y")


def test_only_a_terminal_that_lacks_room_leaves_out_the_optional_column():
    narrow, wide = (TextTable("", ["Row", *"abc"], [["x", *["1" * n] * 3]], optional_column=2) for n in (5, 30))
    assert headers(narrow) == [["Row", *"abc"]]
    assert headers(wide) == [["Row", *"ac"]]
    assert ">b<" in to_html([wide])


def test_a_frontier_names_its_comparators_unless_they_are_the_rows_above():
    model = sojourn.loads(POLICIES)
    assert "Against" not in str(model.run())
    assert "Against" in model.run()._repr_html_()
    assert "Against" in str(model.run(strategy=["Scan_1", "Scan_3"]))
