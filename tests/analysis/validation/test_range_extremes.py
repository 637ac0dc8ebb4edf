"""The search of the ranges shares its work, and finds what plain evaluation does."""

import numpy as np
import pytest
from folders import ROOT
from random_models import random_model

import sojourn
from sojourn.analysis.validation import extremes, ranges
from sojourn.analysis.validation.extremes import Extent, find_extremes
from sojourn.analysis.validation.validate import check_model
from sojourn.compiler.data import model_tables
from sojourn.compiler.request import Request
from sojourn.grammar.diagnostics import Source
from sojourn.runtime.ir.attributes import tunnel_attributes
from sojourn.runtime.ir.terms import POPULATION

APPRAISAL = (ROOT / "models" / "appraisal" / "appraisal.sjn").read_text(encoding="utf-8")


def program_of(text):
    return check_model(Request(Source("m.sjn", text))).model.program


def random_sets(inputs, count):
    generator, base = np.random.default_rng(1), inputs.base.inputs
    chosen = (generator.choice(len(base), size=generator.integers(1, 4)).tolist() for _ in range(count))
    return [{index: base[index][0] * generator.choice([0.5, 3]) for index in indices} for indices in chosen]


@pytest.mark.parametrize("seed", [None, *range(12)])
def test_the_extremes_are_those_of_plain_evaluation(seed, monkeypatch):
    monkeypatch.setattr(extremes, "_VALUES_AT_ONCE", 1000)
    program = program_of(APPRAISAL if seed is None else random_model(seed)[1])
    batch, extent = program.inputs.batch([*random_sets(program.inputs, 30), {}]), Extent(25, tunnel_attributes(3))
    constraints = [each for each in program.constraints if not each.term.flags & POPULATION]
    found, plain = find_extremes(constraints, batch, extent), batch.at_stages(range(25)).for_people(extent.kinds)
    for constraint, lowest, highest in zip(constraints, found.lowest, found.highest, strict=True):
        values = np.broadcast_to(plain(constraint.term), (25, 3, 31)).reshape(-1, 31)[:, :-1]
        assert lowest == pytest.approx(np.fmin.reduce(values, initial=np.inf))
        assert highest == pytest.approx(np.fmax.reduce(values, initial=-np.inf))


@pytest.mark.parametrize("seed", range(12))
def test_a_batch_that_works_out_only_what_changes_has_every_input_right(seed):
    inputs = program_of(random_model(seed)[1]).inputs
    for moves in random_sets(inputs, 20):
        whole = inputs.evaluator({index: np.array([value]) for index, value in moves.items()}, 1)
        np.testing.assert_equal(dict(inputs.batch([moves]).inputs), whole.inputs)


def test_more_strategies_do_not_make_the_search_evaluate_their_common_curves_again(monkeypatch):
    calls = []
    monkeypatch.setattr(extremes, "find_extremes", lambda *given: calls.append(1) or find_extremes(*given))
    short = APPRAISAL.replace("span = 35", "span = 2")

    def count(last):
        calls.clear()
        sojourn.loads(short.replace("let most_weeks = 104", f"for most_weeks in 20 .. {last}"))
        return len(calls)

    assert count(40) == count(21) > 0


def test_a_scenario_searches_only_the_curves_that_it_changes_and_reads_no_table_again(monkeypatch, cli, here):
    searches, tables, load_table = [], [], model_tables.load_table
    monkeypatch.setattr(extremes, "find_extremes", lambda *given: searches.append(1) or find_extremes(*given))
    monkeypatch.setattr(model_tables, "load_table", lambda *given: tables.append(1) or load_table(*given))
    (here / "m.sjn").write_text(APPRAISAL.replace("span = 35", "span = 6"), encoding="utf-8")
    sojourn.load("m.sjn")
    once = len(searches)
    assert cli("check", "m.sjn").exit_code == 0
    assert len(searches) - once <= 2 * once  # of the four cases, two have waning and two do not
    assert len(tables) == 2 * 2


@pytest.mark.parametrize("change", ["let rise = 0.005", "param p = 0.1 range 0 .. 0.95", "let years = 800"])
def test_a_scenario_that_changes_a_formula_a_range_or_the_horizon_is_searched_anew(change, cli, here):
    (here / "m.sjn").write_text(
        "payoff cost\nhorizon years years\ntiming start\nlet years = 120\nlet rise = 0.001\n"
        "param p = 0.1 range 0 .. 0.5\nlet r = p + rise * _stage\nstart A\nstate A\n    cost = 1\n"
        "    -> B: r * (1 + p - p)\n    -> A: #\nstate B\n    -> A: 0.5\n    -> B: #\n"
        f"scenario same\n    let rise = 0.001\nscenario other\n    {change}\n"
    )
    messages = [each["message"] for each in cli("check", "m.sjn", "--json").json["diagnostics"]]
    assert messages and all(each.startswith("In the scenario `other`: Values within") for each in messages)


def test_trials_run_only_in_the_arms_that_they_move(monkeypatch, faults):
    run_batch, arms_run = ranges.run_batch, []

    def record(program, batch, arms):
        arms_run.extend(arm.strategy for arm in arms)
        return run_batch(program, batch, arms=arms)

    monkeypatch.setattr(ranges, "run_batch", record)
    params = "payoff cost\nparam p = 0.5 range 0 .. 2\nparam q = p / 1\nparam r = 0.5 range 0 .. 1\n"
    arms = (f"strategy {name.upper()}\n    yes: {name}\n        cost = 1\n    no: #\n" for name in "pqr")
    assert [fault.code for fault in faults(params + "".join(arms))] == ["range", "range"]
    assert arms_run == ["P", "Q"]
