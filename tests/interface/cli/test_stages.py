"""The hidden command that prints each stage of the compiler and the engine."""

import pytest
from trex import decision, document, end

TWO_STATES = """
horizon 10 years
timing start
payoff cost discount 3%
param p_die = 0.1
start Alive
state Alive
    cost = 2 * 50
    -> Dead: p_die
    -> Alive: #
state Dead absorbing
"""
RICHER = """
horizon 3 years
timing start
payoff cost "Cost"
param p = 0.1 ~ beta(sd=0.01) range ±20%
table risk clamp
    year  q
    0     0.1
subtree Test(price)
    cost = -price * (1 + p) ^ 2
    "positive": p
        -> Sick
    "negative": #
        -> Well
strategy Screen
    -> Test(20)
state Well
    -> Sick at rate risk[_time]
    -> Well: #
state Sick
    tunnels 2
    cost = if(_tunnel == 1, 100, 10)
    -> Well: 0.5
        cost = 7
    -> Sick: #
scenario Rare
    let p = 0.01
"""


@pytest.fixture
def stages(cli, here):
    def run(text, *flags):
        (here / "m.sjn").write_text(text, encoding="utf-8")
        return cli("stages", "m.sjn", *flags)

    return run


@pytest.mark.parametrize("text", [TWO_STATES, RICHER], ids=["two states", "richer"])
def test_every_stage_is_printed(text, stages, snapshot):
    done = stages(text)
    assert (done.exit_code, done.stderr) == (0, "")
    assert done.stdout == snapshot


def test_one_stage_is_printed_alone(stages):
    everything = stages(TWO_STATES).stdout
    names = ("syntax", "graph", "program", "plan", "base-case")
    assert "".join(f"== {name}\n{stages(TWO_STATES, '--stage', name).stdout}" for name in names) == everything


def test_changes_reach_the_stages(stages):
    assert stages(TWO_STATES, "--stage", "base-case", "--set", "p_die=1").stdout == "base: cost 100\n"
    assert stages(RICHER, "--stage", "base-case", "--scenario", "Rare").stdout not in stages(RICHER).stdout


@pytest.mark.parametrize(
    ("p_die", "stage", "printed", "error"),
    [
        ("unknown", "syntax", True, ""),
        ("unknown", "program", True, "`unknown` is not defined"),
        ("1.5", "program", True, ""),
        ("1.5", "plan", False, "1.5"),
    ],
)
def test_only_the_errors_up_to_the_stage_count(p_die, stage, printed, error, stages):
    done = stages(TWO_STATES.replace("0.1", p_die), "--stage", stage)
    assert (bool(done.stdout), bool(done.stderr), done.exit_code) == (printed, bool(error), 1 if error else 0)
    assert error in done.stderr


def test_a_model_that_must_be_simulated_has_no_plan(stages):
    done = stages(TWO_STATES.replace("2 * 50", "frailty") + "trait frailty ~ uniform(0, 1)\n")
    assert "== program" in done.stdout
    assert "== plan" not in done.stdout
    assert "Use `sojourn simulate`" in done.stderr
    assert done.exit_code == 0


def test_it_is_confined(stages):
    done = stages(TWO_STATES + 'table t from "../t.csv"\n', "--confine")
    assert (done.exit_code, "`--confine` refuses it" in done.stderr) == (1, True)


@pytest.mark.parametrize("name", ["teaching_tree", "teaching_chain", "li2020_burden"])
def test_shipped_models_pass_through(name, cli):
    assert "== base-case" in cli("stages", name).stdout


def test_a_treeage_file_is_imported_first(cli, here):
    (here / "m.trex").write_bytes(document(decision(end("A", 7))))
    assert "Strategy name=A" in cli("stages", "m.trex", "--stage", "syntax").stdout


def test_it_is_hidden(cli):
    assert "stages" not in cli("--help").stdout
