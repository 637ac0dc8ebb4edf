"""Families: which members they have, under which names, and what is refused."""

import random
from decimal import Decimal
from itertools import product

import pytest

import sojourn
from sojourn.compiler import families


def family(*lines, label="", pays="x", kind="strategy"):
    body = "".join(f"    {line}\n" for line in lines)
    return f"payoff v\n{kind} S {label}\n{body}    v = {pays}\n"


def rows(text, **options):
    return sojourn.loads(text, **options).run().to_dict()["results"]


@pytest.mark.parametrize(
    ("values", "names", "numbers"),
    [
        ("1 .. 3", "1 2 3", [1, 2, 3]),
        ("0.1 .. 0.3 by 0.1", "0p1 0p2 0p3", [0.1, 0.2, 0.3]),
        ("0.2 .. -0.2 by -0.2", "0p2 0 m0p2", [0.2, 0, -0.2]),
        ("5 .. 5 by -1", "5", [5]),
        ("1.50, 2.0, 1_000, 1e3 + 1, 1e-5, 3.5%", "1p5 2 1000 1001 0p00001 0p035", [1.5, 2, 1000, 1001, 1e-5, 0.035]),
        ("1, 5 .. 15 by 5, 0.1 + 0.2", "1 5 10 15 0p3", [1, 5, 10, 15, 0.3]),
        ("sqrt(4), 1 / 8, 1e22", "2 0p125 10000000000000000000000", [2, 0.125, 1e22]),
    ],
)
def test_values_are_exact_decimals_in_their_shortest_form(values, names, numbers):
    results = rows(family(f"for x in {values}", label='"At {x}"'))
    assert [row["strategy"] for row in results] == [f"S_{name}" for name in names.split()]
    assert [row["label"] for row in results] == [f"At {n.replace('p', '.').replace('m', '-')}" for n in names.split()]
    assert [row["factors"]["x"] for row in results] == [row["payoffs"]["v"] for row in results] == numbers


def test_a_text_is_a_let_and_loses_in_the_name_what_a_name_cannot_hold():
    text = family('for x in "FIT", "high dose", "é-1.5 {x}"', label='"{x}!"', pays='x == "high dose"')
    assert [(row["strategy"], row["label"], row["payoffs"]["v"]) for row in rows(text)] == [
        ("S_FIT", "FIT!", 0),
        ("S_high_dose", "high dose!", 1),
        ("S_é_1_5__x_", "é-1.5 {x}!", 0),
    ]


def test_a_label_outside_a_family_keeps_its_braces():
    (row,) = rows('payoff v\nlet x = 1\nstrategy S "At {x}"\n    v = x')
    assert (row["label"], row["family"], row["factors"]) == ("At {x}", None, {})


CONDITIONS = {
    "a + b - c == 0": lambda a, b, c: a + b == c,
    "100 + b - (100 + a) >= 0.2": lambda a, b, c: b - a >= Decimal("0.2"),
    "a < b <= c or not c": lambda a, b, c: a < b <= c or not c,
    "mod(a + c, 0.2) == 0": lambda a, b, c: (a + c) % Decimal("0.2") == 0,
    "max(a, b) * 3 != c": lambda a, b, c: max(a, b) * 3 != c,
}


@pytest.mark.parametrize("condition", CONDITIONS)
def test_where_keeps_what_a_loop_over_decimals_keeps(condition):
    chooser = random.Random(condition)
    columns = [[Decimal(tenths) / 10 for tenths in chooser.sample(range(-3, 8), 5)] for _ in "abc"]
    lines = [f"for {name} in {', '.join(map(str, column))}" for name, column in zip("abc", columns, strict=True)]
    expected = [values for values in product(*columns) if CONDITIONS[condition](*values)]
    results = rows(family(*lines, f"where {condition}", pays="a + 10 * b + 100 * c"))
    assert [tuple(row["factors"].values()) for row in results] == [tuple(map(float, values)) for values in expected]
    assert [row["payoffs"]["v"] for row in results] == [float(a + 10 * b + 100 * c) for a, b, c in expected]


def test_values_and_conditions_read_lets_tables_and_set():
    top = "let last = 3\nlet twice(n) = 2 * n\ntable most\n    test n\n    a (last - 1)\n    b 9\n"
    lines = ['for t in "a", "b"', "for x in 1 .. last", "let even = twice(x)", "where even > 2", "where x <= most[t]"]
    model = sojourn.loads(top + family(*lines, pays='x + (t == "a")'))
    assert (model.strategies, model.diagnostics) == (("S_a_2", "S_b_2", "S_b_3"), ())
    assert model.set(last=4).strategies == ("S_a_2", "S_a_3", "S_b_2", "S_b_3", "S_b_4")


def test_a_let_may_read_a_factor_that_another_strategy_lacks_and_never_reaches():
    model = sojourn.loads(
        "payoff v\nlet due = x > 1\nlet attends = 0\nstrategy None\n    v = attends\n"
        "strategy S\n    for x in 1, 2\n    let attends = 0.5 * due\n    v = attends"
    )
    assert [row["payoffs"]["v"] for row in model.run().to_dict()["results"]] == [0, 0, 0.5]
    assert model.diagnostics == ()


def test_a_factor_replaces_a_param_of_its_name_as_a_let_does(faults):
    text = "param x = 7\nparam y = 2 * x\n" + family("for x in 1, 2", pays="x + y") + "strategy T\n    v = x"
    assert [row["payoffs"]["v"] for row in rows(text)] == [15, 16, 7]
    assert "set-hidden" in {fault.code for fault in faults(text, set={"x": 3})}
    assert [(fault.code, fault.line) for fault in faults(text)] == [("param-unchanged", 5)]


@pytest.mark.parametrize(
    ("text", "severity", "code", "line", "words"),
    [
        (family("for x in 1 .. 5 by 0"), "error", "family", 3, "Steps of 0 never lead from 1 to 5"),
        (family("for x in 5 .. 1"), "error", "family", 3, "`5 .. 1 by -1`"),
        (family("for x in 1 .. 5 by -2"), "error", "family", 3, "`1 .. 5 by 2`"),
        (family("for x in 0 .. 1 by 0.3"), "warning", "family", 3, "stop at 0.9"),
        (family("for x in 1, 2", "where x > 2"), "error", "family", 4, "no members"),
        (family("where 1", pays="1"), "error", "family", 3, "no `for` line"),
        (family("for x in 1, 1.0"), "error", "duplicate", 2, "both named `S_1`"),
        (family('for x in "a b", "a-b"', pays='x == "a b"'), "error", "duplicate", 2, 'x = "a b" and x = "a-b"'),
        (family("for x in 1, 2") + "strategy S_2", "error", "duplicate", 2, "also the strategy on line 5"),
        (family("for x in 1, 2") + "strategy S_2\n    for x in 1\n    v = x", "error", "duplicate", 2, "`S_2`"),
        (family("for x in 1, 2", "let x = 3"), "error", "duplicate", 4, "already given on line 3"),
        (family("for x in 1, 2", "for x in 3"), "error", "duplicate", 4, "already given on line 3"),
        (family("for x in 1, 2", "for y in x .. 3", pays="x + y"), "error", "family", 4, "add a `where` line"),
        (family("for x in 1 .. p") + "param p = 3", "error", "family", 3, "may move a param"),
        (family('for x in t["a"]') + "param p = 3\ntable t\n    k n\n    a (2 * p)", "error", "family", 8, "`p`"),
        (family("for x in 1, 2", "where _stage < x"), "error", "family", 4, "cannot depend on `_stage`"),
        (family("for x in 0, 1", "where 1 / x"), "error", "not-finite", 4, "for x = 0"),
        (family("for x in 1, 1 / 0"), "error", "not-finite", 3, "`1 / 0` has no value"),
        (family('for x in 1, "a"'), "error", "type", 3, "both numbers and texts"),
        (family('for x in "a" .. "c"'), "error", "type", 3, "made of numbers"),
        (family("for x in low"), "error", "undefined", 3, '`"low"`'),
        (family("for x in", "where x > 1"), "error", "syntax", 3, "ends too soon"),
        (family("for x in 250, 1,500"), "warning", "comma-in-number", 3, "`1_500`"),
        (family("for x in 1, 2", label='"{y}"'), "warning", "family", 2, "`y` is not a factor"),
        (family("for x in 1, 2", label='"Same"'), "warning", "family", 2, "Put `{x}` in the label"),
        (family("for x in 1, 2", pays="1"), "warning", "unused", 3, "Nothing reads the factor `x`"),
        (family("for x in 1 .. n") + "let n = 2\nscenario More\n    let n = 3", "warning", "family", 7, "not follow"),
        # A fault in the body is reported once, for the first member that has it.
        (family("for x in 1 .. 9", pays="x + zork"), "error", "undefined", 4, "`S_1`"),
        (family("for x in 1 .. 9", pays="1 / floor(4 / x)"), "error", "not-finite", 4, "`S_5`"),
        (family('for x in "a", "b"'), "error", "type", 4, "`S_a`"),
    ],
)
def test_a_fault_is_reported_once(faults, text, severity, code, line, words):
    (fault,) = faults(text)
    assert (fault.severity, fault.code, fault.line) == (severity, code, line)
    assert words in f"{fault.message} {fault.hint}"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (family("for x in 1 .. 1e12"), "1,000,000,000,000 values"),
        (family("for x in 0 .. 1e300 by 1e-300"), "countless"),
        (family("for x in 1 .. 1000", "for y in 1 .. 101"), "101,000 combinations"),
        (family(*(f"for {name} in 1 .. 1000" for name in "wxyz"), "where x == y"), "1,000,000,000,000 combinations"),
        (family("for x in 1 .. 3000", "for y in 1 .. 3000", "where x < y"), "Even after `where`"),
        (family("for x in 1 .. 1000") + "subgroup G\n    for y in 1 .. 101", "1,000 strategies in 101 subgroups"),
        (family("for x in 1 .. 1000", "for y in 1 .. 100") + "strategy T", "100,001 arms"),
    ],
)
def test_too_many_arms_are_refused_before_any_member_is_made(faults, monkeypatch, text, words):
    monkeypatch.delattr(families, "_members")
    (fault,) = (fault for fault in faults(text) if fault.severity == "error")
    assert fault.code == "limit"
    assert words in fault.message


def test_the_limit_counts_the_members_that_where_keeps():
    text = family("for x in 1 .. 500", "for y in 1 .. 500", "where x + y == 3", pays="x + y")
    assert sojourn.loads(text).strategies == ("S_1_2", "S_2_1")


@pytest.mark.parametrize("word", ["for", "where", "by", "in"])
def test_the_keywords_stay_free_as_names(word):
    paid = f"payoff {word}\nstrategy S\n    for x in 1, 2\n    {word} = x"
    assert [row["payoffs"][word] for row in rows(paid)] == [1, 2]
    factor = family(f"for {word} in 1 .. 3 by 1", f"where {word} > 1", pays=word)
    assert [row["payoffs"]["v"] for row in rows(factor)] == [2, 3]
    for branch in (f"{word}: 0.25", f"{word} at rate -ln(0.75)"):
        (row,) = rows(f"payoff v\nstrategy S\n    {branch}\n        v = 4\n    rest: #")
        assert row["payoffs"]["v"] == pytest.approx(1)


@pytest.mark.parametrize(("values", "way_out"), [("1-3", "`1 .. 3`"), ("45, 50 - 59", "`50 .. 59`")])
def test_a_range_with_a_dash_is_not_taken_as_a_difference(faults, values, way_out):
    (fault,) = faults(family(f"for x in {values}"))
    assert (fault.severity, fault.code) == ("error", "family")
    assert way_out in fault.hint


def test_other_differences_are_values():
    assert [row["payoffs"]["v"] for row in rows(family("for x in 1 - 0.25, (1 - 3), -4"))] == [0.75, -2, -4]


def test_a_label_in_place_of_a_name_shows_how_members_are_named():
    with pytest.raises(sojourn.ModelError, match="names such as `S_1`"):
        sojourn.loads(family("for x in 1, 2", label='"At {x}"')).run(strategy="At 2")
