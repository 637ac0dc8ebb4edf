"""`use` and `override`: what they mean, and how each mistake is reported."""

import os
import pickle
from pathlib import Path

import pytest

import sojourn
from sojourn.grammar.diagnostics import Source
from sojourn.grammar.formatter import format_source

BASE = """\
sojourn 1
title "The base"
horizon 10 years
timing start
payoff cost
param p = 0.1
param a, b, c = 0.2, 0.3, 0.5 ~ dirichlet(n=10)
let dose = 1
table price
    key  value
    0+   100
param price.value range ±10%
start Alive
state Alive
    cost = price[0] * dose
    -> Dead: p
    -> Alive: #
state Dead absorbing
strategy First
strategy Second
    let dose = 2
"""
USE = 'use "parts/base.sjn"\n'


def write(**texts):
    """Write `main.sjn` and, in `parts/`, the others."""
    Path("parts").mkdir(exist_ok=True)
    for name, text in ({"base": BASE} | texts).items():
        Path("main.sjn" if name == "main" else f"parts/{name}.sjn").write_text(text, encoding="utf-8")
    return "main.sjn"


def costs(model):
    return {row["strategy"]: row["payoffs"]["cost"] for row in model.run().to_dict()["results"]}


def annuity(p=0.1, years=10):
    return (1 - (1 - p) ** years) / p


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("", 100 * annuity()),
        ("override param p = 0.2", 100 * annuity(p=0.2)),
        ("override let p = 0.5", 100 * annuity(p=0.5)),
        ("override param dose = 3", 300 * annuity()),
        ("override horizon 24 months", 100 * annuity(years=2)),
        ("override timing end", 90 * annuity()),
        ("override payoff cost discount 12.5%", 100 * annuity(p=0.2)),
        ("override start Dead", 0),
        ("override state Alive\n    cost = 7\n    -> Dead", 7),
        ("override table price\n    key  value\n    0+  40", 40 * annuity()),
        ("override param price.value = 2 * price.other\noverride table price\n k value other\n 0+ 1 4", 8 * annuity()),
        ("override strategy First\n    let dose = 5", 500 * annuity()),
        ("override param a, b, c ~ dirichlet(1, 1, 2)\noverride let dose = a", 25 * annuity()),
        ("override param a = 2\noverride param b, c = 3, 4\noverride let dose = a + b + c", 900 * annuity()),
        ("override param p, dose = 0.2, 3 ~ mvnormal(cov=[[1e-6, 0], [0, 1]])", 300 * annuity(p=0.2)),
    ],
)
@pytest.mark.parametrize("layout", ["{use}{lines}\n", "sojourn 1\n{lines}\n{use}"])
def test_an_override_replaces_a_line_whole_and_takes_its_place(lines, expected, layout):
    model = sojourn.load(write(main=layout.format(use=USE, lines=lines)))
    assert model.strategies == ("First", "Second")
    assert costs(model)["First"] == pytest.approx(expected)
    assert model.title is None


def test_a_chain_is_replaced_with_its_states():
    chain = "markov M\n    horizon {} years\n    timing start\n    start A\n    state A absorbing\n        cost = 1\n"
    base = "payoff cost\nstart M\n" + chain.format(3) + chain.format(1).replace("M", "Spare")
    model = sojourn.load(write(base=base, main=f"{USE}override {chain.format(8)}"))
    assert (costs(model), model.diagnostics) == ({"base": 8}, ())


def test_a_family_is_replaced_whole_and_keeps_its_place():
    base = BASE.replace("strategy First\n", "strategy Dose\n    for dose in 1, 2\n")
    model = sojourn.load(write(base=base, main=USE + "override strategy Dose\n    for dose in 3 .. 4\n"))
    assert model.strategies == ("Dose_3", "Dose_4", "Second")
    assert costs(model)["Dose_4"] == pytest.approx(400 * annuity())
    faults = sojourn.check(write(base=base, main=USE + "override strategy Dose_1\n")).diagnostics
    assert any(fault.code == "override" and "`Dose`" in fault.hint for fault in faults)


def test_a_used_scenario_replaces_an_overridden_param():
    write(
        base=BASE + "scenario Worse\n    param p = 0.5\n",
        main=USE + "override param p = 0.2\nscenario Both = Worse\n    let dose = 3\n",
    )
    assert costs(sojourn.load("main.sjn", scenario="Both"))["First"] == pytest.approx(300 * annuity(p=0.5))


def test_outcomes_the_labels_of_parts_and_the_timing_of_moves_can_be_replaced():
    base = BASE.replace("-> Dead: p\n", "-> Dead: p\n        cost.end = 10\n").replace(
        "payoff cost", "payoff cost discount 100%"
    )
    base += 'moves at start\npayoff cost.end "Old"\noutcome spent = cost\n'
    main = USE + 'override moves at end\noverride payoff cost.end "New"\noverride outcome spent = cost.end\n'
    row = sojourn.load(write(base=base, main=main + "override horizon about 1.2 years")).run().to_dict()["results"][0]
    assert row["outcomes"]["spent"] == pytest.approx(0.1 * 10 / 2)


def test_targets_and_the_calibrate_line_can_be_replaced():
    fit = "measure dead = count(Dead)\ncalibrate a\n" + "target dead = 0.1 where _stage == 1 ~ normal(sd=0.1)\n" * 2
    main = f"{USE}override calibrate p\noverride target dead = 0.3 where _stage == 1 ~ normal(sd=0.1)\n"
    declarations = sojourn.load(write(base=BASE + fit, main=main))._checked.declarations
    assert [name.name for name in declarations.calibrated] == ["p"]
    assert [line.span.location for line, _ in declarations.targets] == [("", 3)]


def test_the_outermost_override_wins_and_settles_two_that_disagree():
    one, two = ('use "base.sjn"\noverride param p = 0.' + digit for digit in "23")
    both = 'use "parts/one.sjn"\nuse "parts/two.sjn"\n'
    (fault,) = sojourn.check(write(one=one, two=two, main=both)).diagnostics
    assert (fault.code, Path(fault.file).name, fault.line) == ("duplicate", "two.sjn", 2)
    assert "also overridden on line 2 of `parts/one.sjn`" in fault.message
    assert costs(sojourn.load(write(main=both + "override param p = 0.5")))["First"] == 100 * annuity(p=0.5)


@pytest.mark.parametrize("order", ["base local", "local base"])
def test_a_file_of_overrides_may_stand_beside_the_file_that_it_changes(order):
    main = "".join(f'use "parts/{name}.sjn"\n' for name in order.split())
    assert costs(sojourn.load(write(local="override param p = 0.5", main=main)))["First"] == 100 * annuity(p=0.5)


@pytest.mark.parametrize(
    ("texts", "code", "place", "words"),
    [
        ({"main": 'use "parts/bsae.sjn"'}, "file", "main 1", "Did you mean `base.sjn`?"),
        ({"main": 'use "parts"'}, "file", "main 1", "is a folder"),
        ({"main": 'use "a\0b"'}, "file", "main 1", "is not a text file"),
        ({"main": 'use "life.csv"'}, "file", "main 1", 'table prices from "life.csv"'),
        ({"main": USE, "base": "\0\0\0"}, "file", "main 1", "is not a text file"),
        ({"main": USE + "let x = 1", "base": '\nuse "gone.sjn"'}, "file", "base 2", "gone.sjn"),
        ({"main": "use parts.base\nstrategy A\n    cost = p"}, "syntax", "main 1", "text in double quotes"),
        ({"main": 'use "./main.sjn"'}, "circular", "main 1", "uses itself"),
        (
            {"main": USE, "base": 'use "b.sjn"', "b": 'use "../main.sjn"'},
            "circular",
            "b 1",
            "`main.sjn` → `parts/base.sjn` → `parts/b.sjn` → `main.sjn`",
        ),
        ({"main": USE, "base": "sojourn 2"}, "version", "base 1", "version 2"),
        ({"main": USE + "param p = 1"}, "duplicate", "main 2", "line 6 of `parts/base.sjn`. To replace that one"),
        ({"main": "horizon 2 years\n" + USE}, "duplicate", "main 1", "line 3 of `parts/base.sjn`"),
        (
            {"main": USE + 'use "parts/b.sjn"\noverride param p = 0.3', "b": "let p = 0.2"},
            "duplicate",
            "b 1",
            "line 6 of `parts/base.sjn`",
        ),
        ({"main": USE + "override param p = 1\noverride let p = 0"}, "duplicate", "main 3", "given on line 2."),
        ({"main": USE + "override strategy Secnd"}, "override", "main 2", "Did you mean `Second`?"),
        ({"main": USE + "override param p, dos = 0, 1"}, "override", "main 2", "Did you mean `dose`?"),
        ({"main": USE + "override cycle 1 year"}, "override", "main 2", "no used file gives the `cycle` line"),
        ({"main": BASE + "override let x = 1"}, "override", "main 22", "a `use` line is missing"),
        (
            {"main": USE + "override let rr = 1", "base": BASE + "    let rr = 3"},
            "override",
            "main 2",
            "only inside the strategy of line 20 of `parts/base.sjn`",
        ),
        (
            {"main": USE + "let x = 1", "base": BASE + "override let x = 2"},
            "override",
            "base 22",
            "given on line 2 of `main.sjn`",
        ),
        ({"main": USE + "override param a, c = 0, 1"}, "override", "main 2", "leaves out `b`"),
        ({"main": USE + "override let b = 0"}, "override", "main 2", "`override param a, b, c …`"),
        ({"main": USE + "override " + USE}, "override", "main 2", "replaces nothing"),
        ({"main": USE + "strategy C\n    override let dose = 1"}, "misplaced", "main 3", "only at the top level"),
        ({"main": USE + "    let x = 1"}, "misplaced", "main 2", "under the `use` line"),
        ({"main": USE + "override"}, "syntax", "main 2", "must follow `override`"),
        ({"main": USE + "override param p = *"}, "syntax", "main 2", "expected a formula"),
    ],
)
def test_a_mistake_gives_one_error_with_its_file_and_line(texts, code, place, words):
    (fault,) = [each for each in sojourn.check(write(**texts)).diagnostics if each.severity == "error"]
    assert (fault.code, f"{Path(fault.file).stem} {fault.line or 1}") == (code, place)
    assert words in f"{fault.message} {fault.hint}"


@pytest.mark.skipif(os.name == "nt", reason="links need a privilege")
def test_a_file_is_read_once_by_any_path_and_finds_its_data_beside_itself():
    write(base='payoff cost\ntable t from "t.csv"\nstrategy A\n    cost = t[0]\n')
    Path("parts/t.csv").write_text("k,v\n0,5\n")
    Path("link.sjn").symlink_to("parts/base.sjn")
    paths = ["link.sjn", "parts/base.sjn", "./parts/../parts/base.sjn", "parts\\\\base.sjn"]
    assert costs(sojourn.loads("".join(f'use "{path}"\n' for path in paths))) == {"A": 5}


def test_a_replaced_line_reads_no_file():
    write(base='payoff cost\nparam p ~ draws("not_yet.csv")\nstrategy A\n    cost = p\n')
    assert costs(sojourn.loads(USE + "override param p = 4")) == {"A": 4}


def test_confine_refuses_a_used_file_outside_the_folder():
    write(main=BASE, outer='use "../main.sjn"')
    assert sojourn.check("parts/outer.sjn").ok
    (fault,) = sojourn.check("parts/outer.sjn", confine=True).diagnostics
    assert (fault.code, fault.line) == ("outside-file", 1)
    assert sojourn.loads('use "base.sjn"', folder="parts", confine=True).strategies == ("First", "Second")


def test_files_nest_only_so_deep():
    write(**{f"f{n}": f'use "f{n + 1}.sjn"' for n in range(150)})
    assert [fault.code for fault in sojourn.check("parts/f0.sjn").diagnostics] == ["limit"]


def test_a_loaded_model_keeps_the_text_of_its_used_files():
    model = sojourn.load(write(main=USE))
    Path("parts/base.sjn").unlink()
    assert costs(model.set(p=0.5))["First"] == 100 * annuity(p=0.5)
    assert pickle.loads(pickle.dumps(model._request)).source.text == USE


def test_a_used_file_warns_once_for_all_scenarios_and_not_of_unused_lines():
    base = BASE.replace("payoff cost", "payoff cost discount 3\npayoff idle") + "scenario S\n    let p = 0.2\n"
    faults = sojourn.check(write(base=base, main=USE + "let mine = 1")).diagnostics
    assert [(fault.code, Path(fault.file).stem) for fault in faults] == [("discount", "base"), ("unused", "main")]


@pytest.mark.parametrize("word", ["use", "override"])
def test_the_new_words_stay_free_as_names(word, totals):
    tree = "strategy S\n    {0} at rate 100\n        {0} = 2\n    other: #\nstrategy T\n    {0}: 1\n"
    assert totals(f"payoff {word}\n" + tree.format(word)) == {word: 2}
    pays = "payoff c\nstrategy S\n    c = (\n        {}\n    )\n"
    for declaration, formula in [("param {0} = 2", "{0} and 1"), ("table {0}\n k {0}\n 0 1", "{0}.{0}[0]")]:
        assert totals(f"{declaration}\n{pays.format(formula)}".format(word)) == {"c": 1}
    chain = "payoff c\nhorizon 1 year\ntiming start\nstart {0}\nstate {0}\n    c = 1\n    -> {0}\n"
    assert totals(chain.format(word)) == {"c": 1}


def test_fmt_lays_out_the_new_lines():
    text = 'use   "a.sjn"\n\noverride  param p=1\noverride table t\n  k  v\n  10 2\n'
    assert (
        format_source(Source("", text))
        == 'use "a.sjn"\n\noverride param p = 1\noverride table t\n    k   v\n    10  2\n'
    )
