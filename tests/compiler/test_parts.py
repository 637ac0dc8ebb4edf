"""Parts of payoffs and groups that pay: their totals in closed form, their errors, and what the lints make of them."""

import pytest

import sojourn
from sojourn.grammar.diagnostics import Source
from sojourn.grammar.formatter import format_source
from sojourn.grammar.statements import KEYWORD_DESCRIPTIONS

CHAIN = "payoff cost\nhorizon 4 years\ntiming half_cycle\nstart A\n"
STAYS = CHAIN + "state A absorbing\n"
TREE = "payoff cost\nstrategy S\n"
TWO = CHAIN + "state A\n    -> B: 0.5\n    -> A: #\nstate B absorbing\n"
IN_A = 0.5 + 0.5 + 0.25 + 0.125 + 0.0625 / 2  # the years spent there; the rest of the four are spent in B


def body(*lines):
    return "".join(f"    {line}\n" for line in lines)


def parts(text):
    model = sojourn.loads(text)
    assert model.diagnostics == ()
    row = model.run().to_dict()["results"][0]
    assert list(row["payoffs"]) == ["cost"]
    assert sum(row["parts"]["cost"].values()) == pytest.approx(row["payoffs"]["cost"])
    return row["parts"]["cost"]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["cost.a = 1", "cost.b = 10 per month"], {"a": 4, "b": 480, "other": 0}),
        (["cost.a = 1", "cost.b = 10", "initial cost.a = 100"], {"a": 103.5, "b": 40, "other": 0}),
        (["cost.a = 1", "cost = 10", "final cost = 100"], {"a": 4, "other": 135}),
        (["cost.a = 1", "initial cost.b = 100"], {"a": 4, "b": 100, "other": 0}),
        (["cost.other = 1", "cost = 10"], {"other": 44}),
        (["cost.other = 1", "cost = 10", "initial cost.other = 100"], {"other": 138.5}),
        (["entry cost.a = 7", "upfront cost.a = 1"], {"a": 11, "other": 0}),
    ],
)
def test_a_part_is_timed_like_a_payoff_of_its_own(lines, expected):
    assert parts(STAYS + body(*lines)) == pytest.approx(expected)


def test_parts_come_as_declared_then_as_paid_and_other_is_last():
    text = TREE + body("cost.other = 1", "cost.z = 2", "cost.a = 3", "cost.m = 4") + 'payoff cost.m "M"\n'
    assert list(parts(text)) == ["m", "z", "a", "other"]


def test_a_payoff_without_parts_has_none():
    assert sojourn.loads(TREE + body("cost = 1")).run().to_dict()["results"][0]["parts"] == {}


def test_an_option_is_chosen_by_the_whole_payoff():
    options = body("option X", "    cost.a = 3", "    cost.b = 3", "option Y", "    cost.a = 5")
    assert parts(TREE + options + "minimize cost") == {"a": 5, "b": 0, "other": 0}


def test_a_part_takes_no_name_and_may_be_any_keyword():
    words = sorted(KEYWORD_DESCRIPTIONS.keys() - {"and", "or", "not"})
    text = STAYS + body(*(f"entry cost.{word} = 1" for word in words), "cost.drug = drug") + "param drug = 1\n"
    text += "".join(f"payoff cost.{word}\n" for word in words)
    assert parts(text) == dict.fromkeys(words, 1) | {"drug": 4, "other": 0}
    assert format_source(Source("", text)).split() == text.split()


@pytest.mark.parametrize("name", ["entry", "start", "weight", "table", "payoff", "set", "exit", "use", "for"])
def test_a_payoff_that_is_named_like_a_keyword_has_parts_too(name, totals):
    text = (STAYS + body("cost.a = 1", "entry cost.b = 10") + 'payoff cost.a "A"').replace("cost", name)
    assert totals(text) == {name: 14}


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        ("group G = A, B\n    cost = 1", 4),
        ("group G = A, B\n    cost = 1\ngroup H = A\n    cost = 10", 4 + 10 * IN_A),
        ("group G = H, A, B, A\n    cost = 1\ngroup H = A, G", 4),
        ("group G = A, B\n    cost = 1\n    initial cost = 10\ngroup H = A\n    initial cost = 100", 113.5),
        ("group G = A, B\n    cost = 1\ngroup H = B\n    final cost = 16", 4 + 15 - 15 / 32),
        ("group G = A, B\n    upfront cost = _stage", 6),
    ],
)
def test_a_groups_lines_are_added_to_its_states(groups, expected, totals):
    assert totals(TWO + groups) == pytest.approx({"cost": expected})


def test_a_groups_line_reads_each_states_lets(totals):
    text = TWO.replace("state A\n", "state A\n    let c = 10\n") + "    let c = 1\ngroup G = A, B\n    cost = c"
    assert totals(text) == pytest.approx({"cost": 10 * IN_A + 4 - IN_A})


CHAINS = """\
payoff cost
horizon 2 years
timing start
strategy S
    -> X: 0.5
    -> Y: #
markov X
    start A
    state A absorbing
markov Y
    start A
    state A
        -> B
    state B absorbing
"""


def test_a_top_level_group_pays_in_every_chain_that_has_its_states(totals):
    assert totals(CHAINS + "group G = H\n    cost = 1\ngroup H = A") == {"cost": 1.5}
    assert totals(CHAINS + "group G = A, B\n    cost = 1") == {"cost": 1}
    assert totals(CHAINS + "    group G = A\n        cost = 1") == {"cost": 0.5}


def test_a_measure_reads_the_whole_or_a_part():
    text = STAYS + body("cost.a = 1", "cost = 2") + "group G = A\n    cost.a = 4\n"
    text += "measure whole = cost\nmeasure share = cost.a over cost\nmeasure rest = cost.other\n"
    (trace,) = sojourn.loads(text).trace().to_dict()["traces"]
    assert trace["overall"] == pytest.approx({"whole": 28, "share": 5 / 7, "rest": 8})


def test_a_target_is_fitted_to_a_part():
    text = STAYS + body("cost.a = c", "cost = 50") + "param c ~ uniform(0, 10)\ncalibrate c\nmeasure m = cost.a\n"
    fit = sojourn.loads(text + "target m = 3 where _stage == 1 ~ normal(sd=0.1)").calibrate(200, workers=1).to_dict()
    assert fit["posterior"]["c"]["mean"] == pytest.approx(3, abs=0.05)


SPREAD = CHAINS.replace("state A absorbing", "state C absorbing").replace("start A", "start C", 1)
WITHIN = STAYS.replace("half_cycle", "within_cycle")
MONTHLY = "payoff qaly\ncycle 1 month\nhorizon 1 year\ntiming start\nstart A\nstate A absorbing\n"
FAULTS = {
    "no such payoff": (TREE + body("cost = 1", "cots.a = 1"), "unknown-payoff", "Did you mean `cost`?"),
    "label without payoff": (TREE + body("cost = 1") + "payoff costs.a", "unknown-payoff", "Did you mean `cost`?"),
    "own rate": (TREE + body("cost.a = 1") + "payoff cost.a discount 3%", "misplaced", "discounted as that is"),
    "paid twice": (TREE + body("cost.a = 1", "cost.a = 2"), "duplicate", "`cost.a` is already given"),
    "labelled twice": (TREE + body("cost.a = 1") + "payoff cost.a\npayoff cost.a", "duplicate", "`cost.a`"),
    "at the top": (TREE + body("cost = 1") + "cost.a = 1", "misplaced", "`cost.a = …` pays a payoff"),
    "bad formula": (TREE + body("cost.a = 1 +"), "syntax", ""),
    "bad label": (TREE + body("cost.a = 1") + "payoff cost.a Drugs", "syntax", ""),
    "compared": (TREE + body("cost.a = 1") + "minimize cost.a", "syntax", "whole payoffs"),
    "part of a part": (TREE + body("cost = 1", "cost.a.b = 1"), "syntax", "cannot have parts"),
    "numbered": (TREE + body("cost = 1", "cost.2nd = 1"), "syntax", "starts with a letter"),
    "late label": (STAYS + body("cost = 1") + 'strategy S\n    -> A: 1 "Label"', "syntax", "follows its target"),
    "read in a state": (STAYS + body("cost.a = 1", "cost = cost.a"), "type", "`cost.a` is a payoff, not a value"),
    "unknown part": (STAYS + body("cost.drug = 1") + "measure m = cost.drg", "unknown-payoff", "`cost.drug`?"),
    "entry in a group": (TWO + "group G = A\n    cost = 1\n    entry cost = 1", "misplaced", "Write it in each state"),
    "exit in a group": (TWO + "group G = A\n    cost = 1\n    exit cost.a = 1", "misplaced", "Write it in each state"),
    "let in a group": (TWO + "group G = A\n    cost = 1\n    let c = 1", "misplaced", "under the group"),
    "jump in a group": (TWO + "group G = A\n    cost = 1\n    -> B", "misplaced", "belongs under"),
    "initial within": (WITHIN + "group G = A\n    initial cost = 1", "misplaced", "within_cycle"),
    "group of two chains": (SPREAD + "group G = B, C\n    cost = 1", "misplaced", "in one chain"),
    "misspelt": (TREE + body("cost.drug = 1", "a:", "    cost.durg = 1"), "part", "Did you mean `cost.drug`?"),
    "rarer": (TREE + body("cost.Drug = 1", "cost.drug = 1", "a:", "    cost.drug = 1"), "part", "`cost.drug`?"),
    "beside a label": (TREE + body("cost.drugs = 1", "cost.drug = 1") + "payoff cost.drug", "part", "`cost.drug`?"),
    "never paid": (TREE + body("cost = 1") + "payoff cost.drug", "unused", "Nothing pays `cost.drug`"),
    "cancels nothing": (STAYS + body("cost.a = 1", "initial cost = 0"), "part", "`initial cost.a = 0`"),
    "one-off": (STAYS + body("cost.a = if(_stage == 0, 9, 0)"), "one-off", "`entry cost.a = 9`"),
    "utility in parts": (MONTHLY + body("qaly.a = 0.07", "qaly.b = 0.03"), "units", "1.2 of `qaly`"),
    "utility in a group": (MONTHLY + body("qaly = -0.1 / 12") + "group G = A\n    qaly = 0.8", "units", "9.5 of"),
}


@pytest.mark.parametrize(("text", "code", "words"), FAULTS.values(), ids=FAULTS)
def test_one_fault_gives_one_diagnostic(text, code, words, faults):
    (fault,) = faults(text)
    assert fault.code == code
    assert words in f"{fault.message} {fault.hint}"


@pytest.mark.parametrize(
    "text",
    [
        *(
            TREE + body(f"cost.{one} = 1", f"cost.{other} = 1")
            for one, other in [
                ("line1", "line2"),
                ("drug_a", "drug_b"),
                ("direct", "indirect"),
                ("inpatient", "outpatient"),
                ("stage_II", "stage_III"),
                ("ct", "rt"),
            ]
        ),
        TREE + body("cost.care = 1", "cost.carer = 1") + "payoff cost.carer\npayoff cost.care",
        TREE + body("cost = 1") + 'payoff cost.other "The rest"',
        MONTHLY + body("qaly.a = 0.1", "qaly.b = -0.03"),
        TWO.replace("-> B: 0.5\n    -> A: #", "-> B") + "group G = A, B\n    cost = 5",
    ],
)
def test_no_false_warning(text, faults):
    assert faults(text) == ()


LIVES = """\
payoff qaly
horizon 2 years
timing start
start Well
state Well
    qaly.base = 0.7
    -> Dead: 0.1
    -> Well: #
state Dead absorbing
"""


@pytest.mark.parametrize(
    ("more", "failed"),
    [
        ("group G = Well\n    qaly.extra = 0.2", []),
        ("group G = Well\n    qaly.extra = 0.4", ["utility_bounds"]),
        ("group G = Well, Dead\n    qaly = 0.1", ["dead_earn_nothing"]),
    ],
)
def test_the_audit_sees_the_whole_payoff(more, failed):
    tests = sojourn.loads(LIVES + more).audit(people=500).to_dict()["tests"]
    assert [test["id"] for test in tests if test["outcome"] == "failed"] == failed


def test_a_payoffs_parts_follow_its_rename_in_a_diff():
    text = STAYS + body("cost.a = 1") + 'payoff cost.a "A"\nmeasure m = cost.a'
    changes = sojourn.loads(text).diff(sojourn.loads(text.replace("cost", "price"))).to_dict()["changes"]
    assert [(change["kind"], change["old"], change["new"]) for change in changes] == [("renamed", "cost", "price")]
