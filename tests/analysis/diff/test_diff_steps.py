"""What the changes did: held against closed forms, and against random models with random edits."""

import math
import random
import re

import pytest
from outline import text_of
from random_models import random_individuals, random_model

import sojourn
from sojourn.analysis.diff import intermediate as between
from sojourn.compiler.request import Request
from sojourn.grammar.diagnostics import Diagnostics, Source
from sojourn.grammar.parser import parse
from sojourn.models import shipped

TREE = """payoff cost
payoff qaly
compare cost per qaly wtp 1000
param p = {p}
param price = {price}
let years = {years}
strategy Usual
strategy Drug
    cost = price
    works: p
        qaly = years
    fails: #
"""
OLD, NEW = TREE.format(p=0.5, price=1000, years=4), TREE.format(p=0.25, price=1200, years=2)


def diff(old, new, **options):
    return sojourn.loads(old).diff(sojourn.loads(new), **options)


def gaps(found, payoff, row=-1):
    return [(step["label"], step["results"][row]["difference"][payoff]) for step in found.to_dict()["steps"]]


def arm(row):
    return row["subgroup"], row.get("pooled"), row["strategy"]


def assert_adds_up(found):
    steps = [{arm(row): row["difference"] for row in step["results"]} for step in found["steps"]]
    for row in found["results"]:
        for name, gap in row["difference"].items():
            old, new = row["old"]["payoffs"][name], row["new"]["payoffs"][name]
            for total in (gap, math.fsum(step[arm(row)][name] for step in steps)):
                assert old + total == pytest.approx(new, rel=1e-11, abs=1e-11 * abs(old))


def test_each_step_is_the_closed_form():
    found = diff(OLD, NEW).to_dict()
    drug = [step["results"][1] for step in found["steps"]]
    assert [row["difference"] for row in drug] == [
        {"cost": 0, "qaly": -1},
        {"cost": 200, "qaly": 0},
        {"cost": 0, "qaly": -0.5},
    ]
    assert [(row["icer"], row["net_benefit"], row["best"]) for row in drug] == [
        (1000, 0, True),
        (1200, -200, False),
        (2400, -700, False),
    ]
    frontier = ["Usual", "Drug"]
    old, new = {"best": ["Drug"], "frontier": frontier}, {"best": ["Usual"], "frontier": frontier}
    assert found["decisions"] == [{"subgroup": None, "old": old, "new": new}]


def test_flags_that_differ_between_the_sides_are_changes():
    model = sojourn.loads(OLD + "scenario long\n    let years = 8\n")
    found = model.diff(model.scenario("long").set(p=0.25))
    assert gaps(found, "qaly") == [("--set p", -1), ("--scenario", 1)]


def test_a_flag_on_both_sides_holds_in_every_step(cli, here):
    (here / "old.sjn").write_text(OLD)
    (here / "new.sjn").write_text(NEW)
    found = cli("diff", "old.sjn", "new.sjn", "--set", "p=1", "--wtp", "10", "--json").json
    assert [step["results"][1]["net_benefit"] for step in found["steps"]] == [-960, -1160, -1180]


@pytest.mark.parametrize("flag", ["--set=p=0.1", "--scenario=long", "--wtp=5"])
def test_a_fault_of_a_flag_names_its_model(cli, here, flag):
    (here / "full.sjn").write_text(OLD + "scenario long\n    let years = 8\n")
    (here / "bare.sjn").write_text("payoff cost\nstrategy Usual\n    cost = 1\n")
    for side, files in (("new", ["full.sjn", "bare.sjn"]), ("old", ["bare.sjn", "full.sjn"])):
        [fault] = cli("diff", *files, flag, "--json").json["diagnostics"]
        assert fault["message"].startswith(f"In the {side} model, `bare.sjn`: ")


SPLIT = """payoff c
param a = {}
param d = {}
param other = {}
param b = {}
param e = {}
strategy S
    c = other
    x: a
        c = 10
    y: b
        u: d
            c = 100
        v: e
"""


def test_changes_that_are_valid_only_together_share_a_step():
    found = diff(SPLIT.format(0.5, 0.5, 1, 0.5, 0.5), SPLIT.format(0.25, 0.75, 3, 0.75, 0.25))
    assert gaps(found, "c") == [("param other", 2), ("param a and param b", 10), ("param d and param e", 18.75)]


def test_a_new_state_comes_with_the_jump_to_it():
    old = "horizon 2 years\ntiming start\npayoff c\nstart A\nstate A\n  c = 1\n  -> A: #\n"
    found = diff(old, old + "  -> B: p\nstate B absorbing\n  c = 5\nparam p = 0.5\n")
    assert gaps(found, "c") == [("param p", 0), ("state B", 0), ("state A › -> B", 2)]


def test_many_new_inputs_share_a_step_and_so_does_a_large_change_of_structure():
    params = "".join(f"param p{n} = {n}\n" for n in range(11))
    strategies = "".join(f"strategy S{n}\n  c = p10\n" for n in range(60))
    found = diff("payoff c\nstrategy S\n  c = 1\n", f"payoff c\n{params}{strategies}strategy S\n  c = p7\n")
    steps = [
        (step["label"], row["difference"]["c"])
        for step in found.to_dict()["steps"]
        for row in step["results"]
        if row["strategy"] == "S"
    ]
    assert steps == [("the inputs (11 lines)", 0), ("the structure (61 lines)", 6)]


def test_a_constant_that_only_exact_arithmetic_gets_right_is_not_batched():
    text = "payoff c\nlet a = {}\nlet b = {}\nlet d = {}\nstrategy S\n  c = (a + 1e17 - 1e17) * b + d\n"
    assert gaps(diff(text.format(1, 1, 1), text.format(2, 3, 4)), "c") == [("let a", 1), ("let b", 4), ("let d", 3)]


GROUPS = "subgroup young\n  weight {}\nsubgroup old\n  weight {}\n  let years = 2\n"


def test_weights_move_together_and_the_pooled_result_follows():
    found = diff(OLD + GROUPS.format(0.5, 0.5), OLD + GROUPS.format(0.75, 0.25))
    assert gaps(found, "qaly") == [("subgroup young › weight and subgroup old › weight", 0.25)]
    assert arm(found.to_dict()["results"][-1]) == (None, True, "Drug")


def test_what_only_one_version_has(snapshot):
    new = NEW.replace("strategy Usual", "payoff days\nstrategy Surgery\n    cost = 100\n    qaly = 3")
    found = diff(OLD, new)
    rows = {row["strategy"]: row for row in found.to_dict()["results"]}
    assert rows["Usual"]["new"] is rows["Surgery"]["old"] is None
    assert rows["Drug"]["difference"] == {"cost": 200, "qaly": -1.5}
    assert_adds_up(found.to_dict())
    assert repr(found) == snapshot


def test_added_and_removed_arms_have_their_figures_in_each_subgroup():
    groups = GROUPS.format(0.5, 0.5)
    found = str(diff(OLD + groups, OLD + groups + "strategy Surgery\n    cost = 100\n    qaly = years\n"))
    table = " ".join(found.partition("Results in the new model only")[2].split())
    assert "young Surgery 100 4 25 3,900 old Surgery 100 2 50 1,900 Pooled Surgery 100 3 33.3333 2,900" in table
    found = str(diff(OLD + groups, OLD + "subgroup young\n"))
    assert re.search(r"old model only\n(.*\n){2}old\n.*\n +Drug +1,000 +1\.0 +1,000 +0\n", found)


def test_the_winner_is_among_many_added_strategies():
    found = str(diff(OLD, OLD + "".join(f"strategy S{n}\n    qaly = {n}\n" for n in range(30))))
    assert re.search(r"S29 +0 +29 +cheapest +29,000\n+And 5 more rows", found)


PEOPLE = "payoff c\ntrait u ~ uniform(0, 1)\nparam k = {}\nstrategy S\n{}{}"
HEADS, TAILS = "  heads: 0.5\n    c = k * u\n", "  tails: 0.5\n"


def test_a_simulation_gives_both_versions_the_same_people_whatever_the_order_of_branches():
    old = PEOPLE.format(100, HEADS, TAILS)
    found = diff(old, PEOPLE.format(101, TAILS, HEADS), people=10_000)
    (row,) = found.to_dict()["results"]
    assert row["difference"]["c"] == pytest.approx(row["old"]["payoffs"]["c"] / 100)
    assert row["se"]["c"] == pytest.approx(math.sqrt((1 / 6 - 1 / 16) / 10_000), rel=0.03)
    assert row["old"]["payoffs"] == sojourn.loads(old).simulate(10_000).to_dict()["results"][0]["payoffs"]
    assert "estimates" in repr(found)


def test_an_exact_model_is_simulated_beside_one_that_must_be():
    new = PEOPLE.format(100, HEADS, TAILS)
    found = diff(new.replace("k * u", "k / 2"), new, people=10_000).to_dict()
    assert found["results"][0]["se"]["c"] == pytest.approx(100 * math.sqrt(1 / 24 / 10_000), rel=0.03)
    assert_adds_up(found)


def test_every_input_of_a_large_model_changes_in_a_few_compilations(monkeypatch):
    text = shipped()["li2020_screening"].read_text(encoding="utf-8")
    new, count = re.subn(r"(?m)^(param \w+ += )([\d._]+) ", lambda m: f"{m[1]}{float(m[2]) * 0.98:.6g} ", text)
    compiled, check_model = [], between.check_model
    monkeypatch.setattr(between, "check_model", lambda request: compiled.append(1) or check_model(request))
    found = diff(text, new)
    steps = found.to_dict()["steps"]
    assert len(steps) == count > 40
    assert len(compiled) <= 3
    assert_adds_up(found.to_dict())
    made = {change["where"][0].split()[1]: change["new"] for change in found.to_dict()["changes"][:20]}
    alone = sojourn.loads(text, set=made).run().to_dict()["results"]
    for row, other in zip(steps[19]["results"], alone, strict=True):
        assert row["payoffs"] == pytest.approx(other["payoffs"], rel=1e-12)
    lines = repr(found).splitlines()
    assert max(map(len, lines)) <= 80
    assert len(lines) < 100


def quickly(text):
    """A draft is spared the search of its ranges, which is most of the time that a random model takes to load."""
    source = Source("random", text)
    return sojourn.Model(Request(source, draft=parse(source, Diagnostics())))


@pytest.mark.parametrize("seed", [0, 1, 4])
def test_a_shuffled_model_is_the_same(seed):
    outline, text = random_individuals(seed) if seed == 0 else random_model(seed, trackers=seed % 2)
    shuffled = text_of(outline, random.Random(seed).shuffle).replace(" = ", "   =  ").replace("\n", " // note\n")
    found = quickly(text).diff(quickly(shuffled), people=200).to_dict()
    assert (found["changes"], found["wording"], found["steps"]) == ([], [], [])


def mutated(text, chooser, count):
    """With a few edits that each leave the model valid."""
    model, swaps = None, {" + ": " - ", " * ": " / ", "min(": "max(", " < ": " > ", "u0": "u1", "entry ": ""}
    while count:
        lines = text.splitlines()
        index = chooser.randrange(len(lines))
        spots = list(re.finditer(r"\b\d+\.\d+|\b\d+\b|" + "|".join(map(re.escape, swaps)), lines[index]))
        if spots and chooser.random() < 0.8:
            spot = chooser.choice(spots)
            word = swaps.get(spot[0]) if spot[0] in swaps else f"{float(spot[0]) / 2:g}"
            lines[index] = lines[index][: spot.start()] + word + lines[index][spot.end() :]
        else:
            del lines[index]
        try:
            model = quickly("\n".join(lines))
        except sojourn.ModelError:
            continue
        text, count = "\n".join(lines), count - 1
    return model


@pytest.mark.parametrize("seed", [0, 1, 5])
def test_random_edits_are_all_explained_and_add_up(seed):
    chooser = random.Random(seed)
    outline, text = random_model(seed, trackers=seed % 2)
    new = mutated(text_of(outline, chooser.shuffle), chooser, 4)
    result = quickly(text).diff(new, people=200)
    found = result.to_dict()
    assert found["changes"]
    assert "unexplained" not in [change["kind"] for change in found["changes"]]
    assert_adds_up(found)
    if "people" not in found:
        ran = new.run().to_dict()
        ours = [row["new"]["payoffs"] for row in found["results"] if row["new"]]
        assert ours == [row["payoffs"] for row in ran["results"] + ran.get("pooled", [])]
    assert max(map(len, repr(result).splitlines())) <= 80


def test_an_option_that_flips_is_named():
    text = OLD + "        option Retry\n            cost = 900\n            qaly = 1\n        option Stop\n"
    found = diff(text, text.replace("wtp 1000", "wtp 800"))
    flip = {"subgroup": None, "strategy": "Drug", "at": ["fails"], "old": "Retry", "new": "Stop"}
    assert found.to_dict()["options"] == [flip]
    assert re.search("Drug › fails +Retry +Stop", str(found))
    assert diff(text, text.replace("wtp 1000", "wtp 950")).to_dict()["options"] == []


def test_a_value_that_comes_from_the_mean_is_shown():
    change = diff(OLD, OLD.replace("p = 0.5", "p ~ beta(70, 30)")).to_dict()["changes"][0]
    assert (change["kind"], change["old"], change["new"]) == ("changed", "0.5", "0.7, the mean")


def test_a_renamed_payoff_and_strategy_keep_their_results():
    found = diff(OLD, OLD.replace("qaly", "QALY").replace("Drug", "Pill").replace("p = 0.5", "p = 0.75"))
    renames = [(c["old"], c["new"]) for c in found.to_dict()["changes"] if c["kind"] == "renamed"]
    assert renames == [("qaly", "QALY"), ("Drug", "Pill")]
    assert gaps(found, "QALY") == [("param p", 1)]
    assert "The best strategy is still Pill." in str(found)


def test_a_compared_payoff_that_gives_way_to_another_is_one_step():
    steps = diff(OLD, OLD.replace("qaly", "QALY") + "        QALY = 1\n").to_dict()["steps"]
    assert [step["results"][-1]["net_benefit"] for step in steps] == [1500]
