"""What the report says, for each kind of model."""

import hashlib
import html
import re
import shlex
from pathlib import Path

import pytest
from folders import CASES
from trex import chance, decision, end, write

import sojourn

TREE = """
payoff cost
payoff qaly
compare cost per qaly wtp 100
param price = 50 ~ gamma range ±20% "The price" source "A list"
strategy Old
    qaly = 1
strategy New
    cost = price
    qaly = 2
"""
CERTAIN = TREE.replace(" ~ gamma range ±20%", "")
RISKY = """payoff cost
param a = 0.6 ~ beta(sd=0.1)
param b = 0.3 ~ beta(sd=0.1)
strategy Usual
    Mild: a
        cost = 100
    Severe: b
        cost = 900
    Well: #
"""
CHAIN = """
horizon 4 years
timing start
payoff cost discount 3.5%
payoff life discount 1% * _stage
let p = 0.1
start Well
state Well
    cost = 10
    life = 1
    -> Dead: p
    -> Well: #
state Dead absorbing
"""


class Read:
    def __init__(self, page):
        page.save("page.html")
        self.html, self.codes = Path("page.html").read_text("utf-8"), [found.code for found in page.diagnostics]

    def __getitem__(self, name):
        """The text of the element with this id."""
        inner = re.search(rf'<(\w+) id="{name}">(.*?)</\1>', self.html, re.DOTALL)[2]
        inner = re.sub(r"<[^>]*>", " ", re.sub("</?code>", "", inner))
        return " ".join(html.unescape(inner).split())


@pytest.fixture
def report(here):
    return lambda text, draws=0, load=None, **options: Read(sojourn.loads(text, **load or {}).report(draws, **options))


@pytest.mark.parametrize(
    ("old", "new", "sentence"),
    [
        ("", "", "of 100 per qaly gained, the best strategy is New, with an ICER of 50 against Old."),
        ("wtp 100", "wtp 20", "the best strategy is Old: New has an ICER of 50 against it."),
        ("wtp 100", "wtp 50", "Old and New tie as the best strategies."),
        ("qaly wtp", "qaly averted wtp", "per qaly averted, the best strategy is Old, which dominates New."),
        (" wtp 100", "", "no willingness to pay: the best strategy is Old at first, then New from 50 per qaly gained."),
        ("compare cost per qaly wtp 100", "minimize cost", "For the least cost, the best strategy is Old."),
        ("compare cost per qaly wtp 100", "", "totals of 2 strategies, and does not say what makes one the best."),
        ("strategy Old\n    qaly = 1\n", "", "one strategy, whose totals per person are: cost 50; qaly 2."),
        (
            "strategy Old",
            "subgroup A\n    weight 0.5\nsubgroup B\n    weight 0.5\n    let price = 400\nstrategy Old",
            "is New in the subgroup A, and Old in the subgroup B; pooled, it is Old.",
        ),
    ],
)
def test_the_conclusion(report, old, new, sentence):
    assert report(CERTAIN.replace(old, new))["conclusion"].endswith(sentence)


def test_a_part_that_does_not_apply_says_why(report):
    page = report(CERTAIN, 100)
    assert "Nobody enters a Markov chain" in page["traces"]
    assert "has a range" in page["tornado"]
    assert "has a distribution, so there is no PSA" in page["psa"]
    assert "no sensitivity analysis" in page["cheers"]
    assert re.findall(r"<b>(\d+)\. ", page.html) == [str(number) for number in range(1, 29)]
    assert not page.codes


def test_it_says_when_the_draws_choose_another_strategy(report):
    page = report(TREE.replace("gamma range ±20%", "uniform(0, 1000)").replace("New", "Dear"), 200)
    assert "the best strategy is Dear" in page["conclusion"]
    assert page["certainty"].endswith("another is the best: Old.")


def test_invalid_draws_are_never_dropped_in_silence(report):
    stopped, dropped = report(RISKY, 500), report(RISKY, 500, invalid="drop")
    assert "invalid-draws" in stopped.codes
    assert "are invalid" in stopped["top"] and "are invalid" in stopped["psa"] and "MC error" not in stopped["psa"]
    assert '<a class="line" href="#L9">' in stopped.html and '<li id="L9">    Well: #</li>' in stopped.html
    assert "and dropped" in dropped["top"] and "MC error" in dropped["psa"]
    assert "--invalid drop" in dropped["command"]


def test_inputs_are_those_of_this_run(report):
    assert "price The price 50 40 to 60 gamma A list" in report(TREE)["inputs"]
    page = report(TREE, load={"set": {"price": 70}})
    assert "Set to 70 for this run. 70 – –" in page["inputs"]
    page = report(TREE + "scenario Cheap\n    let price = 5\n", load={"scenario": "Cheap"})
    assert "The scenario makes it 5. replaced – –" in page["inputs"]
    assert "ICER of 5 " in page["conclusion"] and "Base case 50 1 50 50 Cheap 5 1 5 95" in page["scenarios"]


def test_the_settings_of_a_chain(report):
    assert (
        "(4 cycles) Cycle 1 year Timing start Yearly discount cost: 3.5%; life: 1% * _stage" in report(CHAIN)["model"]
    )


def test_each_chain_has_its_own_horizon(report):
    chain = "markov {0}\n  horizon {1}\n  start S\n  state S absorbing\n    life = 1\nstrategy To{0}\n  -> {0}\n"
    chains = chain.format("Short", "2 years\n  cycle 1 month") + chain.format("Long", "30 years")
    page = report(f"timing start\npayoff life\n{chains}")
    assert "Short: 2 years (24 cycles); Long: 30 years (30 cycles) Cycle Short: 1 month; Long: 1 year" in page["model"]


def test_it_says_that_the_willingness_to_pay_was_changed(report):
    page = report(CERTAIN, load={"wtp": 20})
    assert "<h1>A model (willingness to pay: 20)</h1>" in page.html
    assert "The willingness to pay is set to 20 for this run. The model has 100." in page["top"]
    assert "model’s own" not in page["decision"]


def test_a_model_that_must_be_simulated(report):
    text = CHAIN.replace("let p = 0.1", "param top = 0.2 ~ beta(20, 80)\ntrait p ~ uniform(0, top)")
    page = report(text, 10_000)
    assert "20,000 simulated people" in page["top"] and "200 draws of 1,000 people each" in page["psa"]
    assert "few-draws" in page.codes and "can only be simulated" in page["tornado"]
    page = report(text, 7, people=300)
    assert str(sojourn.loads(text).simulate(300)).split("\nbase")[1].split()[0] in page["results"]
    assert "7 draws of 300 people each" in page["psa"] and "few-draws" not in page.codes


def test_it_warns_that_priors_are_not_a_fit(here):
    page = Read(sojourn.load(CASES / "calibration/conjugate.sjn").report(20))
    assert "draws from the priors" in page["top"] and "draws from the priors" in page["psa"]


def test_a_large_tree_is_cut(report):
    leaves = "".join(f"        leaf{i}: 1 / 30\n            cost = {i}\n" for i in range(30))
    page = report("payoff cost\nstrategy S\n" + "".join(f"    branch{i}: 1 / 40\n{leaves}" for i in range(40)))
    assert "It is cut after" in page["model"]


def test_its_command_repeats_it_and_no_folder_is_named(cli, here):
    (here / "data").mkdir()
    (here / "data/t.csv").write_text("key,value\n0,3\n")
    (here / "my model.sjn").write_text(TREE.replace("qaly = 2", "qaly = t[0]") + 'table t from "data/t.csv"\n')
    flags = ["--draws", 0, "--seed", 4, "--set", "price=price * 2", "--wtp", "30", "--dead", "none"]
    assert cli("report", here / "my model.sjn", "-o", "first.html", *flags).exit_code == 0
    first = (here / "first.html").read_text("utf-8")
    assert str(here) not in first
    for name in ("my model.sjn", "data/t.csv"):
        assert f"<dt>{name}</dt><dd>SHA-256 <code>{hashlib.sha256((here / name).read_bytes()).hexdigest()}" in first
    cli(*shlex.split(html.unescape(re.search('id="command">sojourn (.*?)<', first)[1])))
    assert (here / "my model.html").read_text("utf-8") == first


def test_it_refuses_to_vouch_for_a_file_that_has_changed(here):
    (here / "t.html").write_text("key,value\n0,3\n")
    model = sojourn.loads(CERTAIN.replace("qaly = 2", "qaly = t[0]") + 'table t from "t.html"\n')
    with pytest.raises(ValueError, match="not overwritten"):
        model.report(0).save("t.html")
    (here / "t.html").write_text("key,value\n0,4\n")
    with pytest.raises(sojourn.ModelError, match="changed since it was loaded"):
        model.report(0)


def test_wrong_calls_are_refused():
    with pytest.raises(ValueError, match="`invalid` cannot be"):
        sojourn.loads(CERTAIN).report(0, invalid="skip")
    with pytest.raises(sojourn.ModelError, match="Daed"):
        sojourn.loads(CHAIN).report(0, dead="Daed")


def test_too_many_chains_to_draw_or_plot(report):
    chains = "".join(f"markov C{i}\n    start S\n    state S absorbing\n        life = 1\n" for i in range(5))
    strategies = "".join(f"strategy A{i}\n    -> C{i if i < 5 else 0}\n" for i in range(34))
    page = report(f"horizon 2 years\ntiming start\npayoff life\n{chains}{strategies}")
    assert "Of 5 chains, these are the first 4." in page["model"]
    assert "Of the 34 strategies, this follows A0." in page["traces"] and "limit" not in page.codes


def test_a_failed_audit_stands_beside_the_conclusion(report):
    page = report(CHAIN.replace("absorbing", "absorbing\n    life = 1"), dead="Dead", qaly="life")
    assert "audit" in page.codes and "The model fails" in page["top"]
    assert re.search(r'mark failed">Failed</span>\n.*href="#L\d+"', page.html)


def test_an_import_shows_its_guesses(here):
    file = here / write(decision(chance("Drug", end("cure", "Int(-1.5)", 1))))
    page = Read(sojourn.load(file).report(0))
    assert "a total would change by 50%. At Drug › cure." in page["import"]
    assert str(here) not in page.html and page["command"].startswith("sojourn report model.trex")


def test_a_tie_gives_each_its_own_share_and_the_audit_says_its_draws(report):
    page = report(TREE.replace("wtp 100", "wtp 50"), 300)
    shares = re.search(r"the best is Old in ([\d.]+)% and New in ([\d.]+)%", page.html).groups()
    assert all(40 < float(share) < 60 for share in shares)
    assert "up to 300 of their own" in page["audit"]
    assert "of 300 draws give a valid model" in page["audit"]


FITS = """param os_shape, os_scale = -0.5, 2 ~ mvnormal(cov=[[0.04, -0.0123], [-0.0123, 0.09]])
let chosen = os_shape + os_scale
param other_shape, other_scale = 1, 2 ~ mvnormal(cov=[[1, 0.456], [0.456, 1]])
let unchosen = other_shape + other_scale
param in_cell = 3
"""


def test_a_covariance_matrix_is_given_once_and_unused_fits_are_folded(report):
    Path("fits.sjn").write_text(FITS)
    fees = "table fees\n    key fee\n    1 (in_cell)\n"
    page = report(f'use "fits.sjn"\npayoff cost\n{fees}strategy S\n    cost = chosen + fees.fee[1]\n')
    shown = page["inputs"].replace(page["spare"], "")
    assert "os_shape -0.5 -0.891993 to -0.108007 mvnormal, SE 0.2 os_scale 2 " in shown
    assert "Param …shape …scale os_shape 0.04 -0.0123 os_scale -0.0123 0.09" in shown
    assert (shown.count("0.0123"), page["spare"].count("0.456")) == (2, 2)
    assert ("in_cell 3" in shown, "other_" in shown) == (True, False)
    assert "2 params" in page["spare"]
    anchors = set(re.findall('href="#(covariances-[^"]*)"', page.html))
    assert [page.html.count(f'id="{anchor}"') for anchor in anchors] == [1, 1]


def test_a_covariance_keeps_its_formula_and_the_tornado_says_what_moves_together(report):
    params = "param r = 0.5\nparam a, b = 1, 2 ~ mvnormal(cov=[[4, 2 * r], [2 * r, 1]])"
    page = report(f"payoff cost\n{params}\nstrategy S\n    cost = a + b\n")
    assert "Param a b a 4 2 * r = 1 b 2 * r = 1 1" in page["inputs"]
    assert "move with it" in page["tornado"]
