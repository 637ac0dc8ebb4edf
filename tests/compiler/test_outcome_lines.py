"""What an `outcome` line may read, and that its words stay free as names."""

import pytest

import sojourn
from sojourn.grammar.diagnostics import Source
from sojourn.grammar.formatter import format_source

MODEL = """payoff cost
horizon 2 years
timing start
param price = 5
let age = 40 + _stage
track falls = 0 in 0 .. 2
measure ill = count(Ill)
start Ill
state Ill
    cost = price * age * (1 + falls)
    -> Ill
        set falls = falls + 1
strategy None
strategy Drug
    let dose = 2
    cost = dose
"""


@pytest.mark.parametrize(
    ("lines", "code", "marked", "said"),
    [
        ("outcome x = cost / age", "misplaced", "age", "cannot depend on the clock"),
        ("outcome x = cost * _cycle_length", "misplaced", "_cycle_length", "cannot depend on the clock"),
        ("outcome x = cost * _tunnel", "misplaced", "_tunnel", "cannot depend on the clock"),
        ("outcome x = cost + falls", "misplaced", "falls", "a tracker or trait"),
        ("outcome x = count(Ill)", "misplaced", "count(Ill)", "no chain to count"),
        ("outcome x = ill", "type", "ill", "is a measure"),
        ('outcome x = "a"', "type", '"a"', "is text"),
        ("outcome x = cost / dose", "undefined", "dose", "in strategy `None`"),
        ("outcome x = cots", "undefined", "cots", "Did you mean `cost`?"),
        ("outcome x = cost.drug of None", "unknown-payoff", "cost.drug", "part"),
        ("outcome x = cost of Non", "unknown-strategy", "Non", "Did you mean `None`?"),
        ("outcome x = price of Drug", "type", "price", "`price` is a param"),
        ("outcome x = dose of Drug", "type", "dose", "`dose` is a let"),
        ("let f(cost) = cost of None\noutcome x = f(1)", "type", "cost", "is an argument"),
        ("outcome x = y\noutcome y = x of None", "circular", "x", "x → y → x"),
        ("outcome x = x + 1", "circular", "x", "x → x"),
        ("outcome price = 1", "duplicate", "price", "already given"),
        ("outcome x = 1\ncohort x", "type", "x", "is an outcome"),
        ("cohort cost of None", "misplaced", "cost of None", "only in an outcome"),
        ("measure m = cost of None", "misplaced", "cost of None", "only in an outcome"),
        ("outcome x = 1\nmaximize x", "unknown-payoff", "x", "is an outcome"),
        ("outcome x = (cost + 1) of None", "syntax", "of", "one payoff or outcome"),
    ],
)
def test_a_fault_is_reported_once_at_its_place(faults, lines, code, marked, said):
    (fault,) = [fault for fault in faults(MODEL + lines) if fault.severity == "error"]
    assert (fault.code, fault.span.text) == (code, marked)
    assert said in f"{fault.message} {fault.hint}"


def test_a_familys_member_is_named_and_its_factors_are_read(faults):
    family = "payoff cost\nstrategy FIT\n    for gap in 1 .. 9\n    cost = 10 * gap\n"
    rows = sojourn.loads(family + "outcome x = (cost - cost of FIT_2) / gap").run().to_dict()["results"]
    assert [row["outcomes"]["x"] for row in rows] == pytest.approx([10 - 20 / gap for gap in range(1, 10)])
    (fault,) = faults(family + "outcome x = cost of FIT")
    assert (fault.code, fault.hint) == ("unknown-strategy", "Choose `FIT_1`, `FIT_2`, `FIT_3` or 6 more.")


@pytest.mark.parametrize("word", ["outcome", "of", "averted"])
@pytest.mark.parametrize(
    "model",
    [
        "payoff c\nparam W = 3\nstrategy S\n    c = W * W / W\noutcome x = c of S + W - W",
        "payoff c\nlet W = 3\nstrategy S\n    c = W\noutcome x = c",
        "payoff W\nstrategy W\n    W = 3\noutcome x = W of W - W + W",
        "payoff c\nstrategy S\n    c = 3\noutcome W = c\noutcome x = W of S",
        "payoff c\nstrategy S\n    W: 1\n        c.W = 3\noutcome x = c.W of S",
        "payoff c\ntable W\n    k  W\n    0  3\nstrategy S\n    c = W.W[0]\noutcome x = c * W[0] / 3",
        "payoff c\nhorizon 1 year\ntiming start\nstart W\nstate W\n    c = 3\n    -> W\noutcome x = c of base",
    ],
)
def test_its_words_are_free_as_names(word, model):
    text = model.replace("W", word) + "\n"
    assert sojourn.loads(text).run().to_dict()["results"][0]["outcomes"]["x"] == 3
    assert format_source(Source("", text)).split() == text.split()
