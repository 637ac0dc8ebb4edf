"""What the passes work out belongs to the model: it is kept for every strategy, stays bounded, and is freed."""

import gc
import pickle
import weakref
from dataclasses import dataclass, replace

import numpy as np
import pytest

import sojourn
from sojourn.runtime.caching import cached_in_owner
from sojourn.runtime.engines.api import run_batch
from sojourn.runtime.passes import plans

MODEL = """
horizon 10 years
timing start
payoff cost
payoff qaly
compare cost per qaly wtp 1000
param p = 0.1 ~ beta(sd=0.01)
track falls = 0 in 0 .. 2
start Well
state Well
    cost = price * (1 + falls)
    qaly = 1
    -> Dead: p * if(_stage < 5, 1, 2)
    -> Well: 0.2
        set falls = falls + 1
    -> Well: #
state Dead absorbing
"""


def model_of(strategies):
    return sojourn.loads(MODEL + "".join(f"strategy S{i}\n    let price = {i + 1}\n" for i in range(strategies)))


def program_of(model):
    return model._checked.program


@dataclass(frozen=True, eq=False)
class Owner:
    factor: int


def counting(**limits):
    calls = []

    @cached_in_owner(**limits)
    def times(owner, number):
        calls.append(number)
        return owner.factor * number

    return times, calls


def test_a_deleted_model_is_freed():
    model = model_of(2)
    model.run()
    model.trace()
    model.psa(draws=1000, workers=1)
    model.simulate(people=100, workers=1)
    program = program_of(model)
    chain = program.arms[0].runs[0].chain
    parts = [program, program.inputs, chain, *chain.states, *chain.states[0].steps, *program.constraints]
    references = [weakref.ref(part) for part in parts]
    del model, program, chain, parts
    gc.collect()
    assert not [reference() for reference in references if reference()]


def test_800_alike_strategies_need_a_few_plans_and_expansions(monkeypatch):
    made, make = [], plans.Plan
    program = program_of(model_of(800))
    program = pickle.loads(pickle.dumps(program))  # which has nothing cached
    monkeypatch.setattr(plans, "Plan", lambda **fields: made.append(fields["layout"].expansion) or make(**fields))
    for _ in range(2):
        run_batch(program, program.inputs.base)
    assert len({run.chain for arm in program.arms for run in arm.runs}) == 800
    assert len(made) < 10
    assert len(set(made)) < 5  # prices of 1 and 2 are numbers that the model has anyway


def test_a_changed_copy_of_a_chain_is_planned_anew():
    program = program_of(model_of(1))
    [arm], [run] = program.arms, program.arms[0].runs
    before = run_batch(program, program.inputs.base).totals
    free = replace(run.chain, states=tuple(replace(state, rewards=()) for state in run.chain.states))
    changed = replace(program, arms=(replace(arm, runs=(replace(run, chain=free),)),))
    assert before.all()
    assert not run_batch(changed, program.inputs.base).totals.any()
    np.testing.assert_array_equal(run_batch(program, program.inputs.base).totals, before)


@pytest.mark.parametrize("copy", [replace, lambda owner: pickle.loads(pickle.dumps(owner))])
def test_a_copy_starts_with_nothing_cached(copy):
    times, calls = counting(keep=1)
    owner = Owner(2)
    assert [times(owner, 3), times(owner, 3), times(copy(owner), 3)] == [6, 6, 6]
    assert calls == [3, 3]


@pytest.mark.parametrize(("keep", "spare"), [(0, 1), (1, 0), (2, 5)])
def test_ever_new_arguments_take_bounded_room(keep, spare):
    times, calls = counting(keep=keep, spare=spare)
    owners = [Owner(factor) for factor in range(10)]
    for number in range(50):
        assert [times(owner, number) for owner in owners] == [owner.factor * number for owner in owners]
    held = [len(results) for owner in owners for results in vars(owner).values() if isinstance(results, dict)]
    assert (min(held), sum(held)) == (keep, 10 * keep + spare)
    calls.clear()
    times(owners[-1], 49)
    assert not calls
