"""Arms share what their own definitions do not touch, and come to the same as if each were lowered alone."""

import random
import re
from collections import Counter

import pytest
from folders import ROOT
from random_models import random_model

import sojourn
from sojourn.compiler.binding.sharing import SharedBindings
from sojourn.compiler.lowering.steps import TreeLowering
from sojourn.compiler.pipeline import compile_model, parse_model
from sojourn.compiler.request import Request
from sojourn.grammar.diagnostics import Diagnostics, Source
from sojourn.runtime.ir import printer

CHAIN = "payoff cost\nhorizon 1 year\ntiming start\nstart A\nstate B absorbing\n"
FAMILY = "let x = 0\nstrategy S\n    for x in 1, 2, 3, 4\n"


def costs(text):
    return [row["payoffs"]["cost"] for row in sojourn.loads(text).run().to_dict()["results"]]


def lowered(source):
    """The listing, the diagnostics, and what the lints read."""
    diagnostics = Diagnostics()
    model = compile_model(parse_model(Request(source), diagnostics), diagnostics)
    bound = {span: len(terms) for span, terms in model.bindings.terms.items()}
    seen = model.bindings.read, set(model.bindings.untaken), bound, model.sums
    return printer.format_program(model.program), list(diagnostics), seen


@pytest.mark.parametrize("seed", range(24))
def test_sharing_changes_nothing_in_a_random_model_with_a_family(seed, monkeypatch):
    text, chooser = random_model(seed, trackers=seed % 2)[1], random.Random(seed)
    first, second = chooser.sample(["u0", "u1", "u2", "m0", "m1", "p0", "p1", "p2"], 2)
    text += f"\nstrategy Family\n    for one in 0, 0.5, 1\n    for other in 0.1, 0.2\n    let {first} = one\n"
    text += f"    let {second} = {second} * other\n"
    tree = re.search(r"(?m)^strategy .*\n((?:    .*\n)*)", text)[1]
    source = Source("m.sjn", text + re.sub(rf"(?m)^    let ({first}|{second})\b.*\n", "", tree))

    def list_every_state(listing, chain, number, list_chain=printer._Listing._list_chain):
        listing._first_chains.clear()
        return list_chain(listing, chain, number)

    monkeypatch.setattr(printer._Listing, "_list_chain", list_every_state)
    shared = lowered(source)
    monkeypatch.setattr(SharedBindings, "store", lambda *_: None)
    assert shared == lowered(source)


def test_a_subtree_that_no_strategy_changes_is_not_lowered_for_each(monkeypatch):
    counts, bind = Counter(), TreeLowering._bind_probabilities

    def count(trees, text, *others):
        counts[text.span.text] += 1
        return bind(trees, text, *others)

    monkeypatch.setattr(TreeLowering, "_bind_probabilities", count)
    diagnostics, file = Diagnostics(), ROOT / "models" / "colorectal" / "natural_history.sjn"
    policies = "strategy FIT\n    for first in 41 .. 70\n    let attends = age >= first\n"
    compile_model(parse_model(Request(Source("m.sjn", file.read_text("utf-8") + policies)), diagnostics), diagnostics)
    assert not diagnostics.failed
    assert counts["subtree Screening(lesion, Found, Missed)"] == 30 * 5
    assert counts['"Tested": tested'] <= 2 * 5
    assert counts["subtree AfterDiagnosis(p_fatal, Same)"] == 2


def test_an_argument_that_is_written_above_a_subtree_follows_each_arm():
    subtrees = "subtree Pay(c)\n    cost = c\n    -> B\nsubtree Go(To)\n    let x = 0\n    only: 1\n        -> To\n"
    assert costs(CHAIN + FAMILY + subtrees + "state A\n    -> Go(Pay(x))\n") == [1, 2, 3, 4]


def test_a_let_that_builds_on_the_one_that_it_hides_follows_each_arm():
    state = "state A\n    let x = 10 * x\n    only: 1\n        -> B\n            cost = x\n"
    assert costs(CHAIN + FAMILY + state) == [10, 20, 30, 40]


def test_an_entry_payoff_follows_each_arm_although_a_branch_hides_what_it_reads():
    state = "state A\n    only: 1\n        let x = 0\n        -> C\nstate C absorbing\n    entry cost = x\n"
    assert costs(CHAIN + FAMILY + state) == [1, 2, 3, 4]


def test_a_subtree_follows_its_arguments_and_the_trackers_in_each_arm():
    subtree = "track n = 0 in 0 .. 9\nsubtree Pay(c)\n    -> B\n        cost = c + 10 * n\n"
    state = "state A\n    set n = x > 3\n    -> Pay(x > 2)\n"
    assert costs(CHAIN + FAMILY + subtree + state) == [0, 0, 1, 11]


def test_arms_that_share_a_tree_keep_their_own_chains():
    tree = "    only: 1\n        again: 1\n            -> A\n"
    assert costs(CHAIN.replace("start A\n", "") + FAMILY + tree + "state A\n    cost = x\n    -> B\n") == [1, 2, 3, 4]
