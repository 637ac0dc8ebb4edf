"""What names mean, where the answer is easy to get wrong. All values are by hand."""

import pytest

import sojourn

CHAIN = "horizon 2 years\ntiming start\npayoff v\n"


def results(text, **options):
    return [row["payoffs"]["v"] for row in sojourn.loads(text, **options).run().to_dict()["results"]]


def test_scopes_nest_in_order():
    text = """
horizon 1 year
timing start
payoff v
let x = 1
scenario On
    let x = 10 * x + 2
subgroup G
    let x = 10 * x + 3
strategy S
    let x = 10 * x + 4
    -> C
        let x = 10 * x + 5
markov C
    let x = 10 * x + 6
    start A
    state A
        let x = 10 * x + 7
        -> A
            let x = 10 * x + 8
            v = x
"""
    assert results(text) == [1345678]
    assert results(text, scenario="On") == [12345678]


def test_a_shared_let_follows_each_arm():
    text = """
payoff v
let a = 1
let b = 1
let total = if(a > 1, b, 0) + a
strategy Plain
    v = total
strategy OnlyB
    let b = 50
    v = total + b
strategy Both
    let a = 2
    let b = 70
    v = total
"""
    assert results(text) == [1, 51, 72]


def test_a_function_s_argument_does_not_leak_into_lets():
    assert results("payoff v\nlet age = 40\nlet risk = age\nlet f(age) = age + risk\nstrategy S\n    v = f(1)\n") == [
        41
    ]


def test_arguments_are_read_where_the_call_is():
    text = """
payoff v
let x = 1
subtree pay(amount)
    let x = 100
    let amount = 2 * amount
    v = amount + x
subtree through(Next)
    let x = 1000
    -> Next
strategy S
    -> through(pay(x + 1))
"""
    assert results(text) == [104]


def test_params_are_read_at_the_top_level():
    text = "payoff v\nparam a = 1\nparam b = 2 * a\nstrategy S\n    let a = 10\n    v = a + b\n"
    assert results(text) == [12]
    assert results(text, set={"a": 3}) == [16]


def test_a_name_needs_no_definition_where_nobody_goes():
    text = CHAIN + "state A\n    v = if(on, price, 1)\n    -> B: on\n    -> A: #\nstate B absorbing\n    v = price\n"
    text += "start A\nstrategy Off\n    let on = 0\nstrategy On\n    let on = 1\n    let price = 5\n"
    assert results(text) == [2, 10]


def test_a_fault_behind_a_probability_of_zero_is_no_fault():
    text = "payoff v\nparam p = 0\nstrategy S\n    a: p\n        v = 1 / p\n    b: #\n        v = p > 0 and 1 / p\n"
    assert results(text) == [0]


def test_the_last_stage_is_read_only_if_it_counts(faults):
    text = CHAIN + "start A\nstate A absorbing\n    v = 1 / (2 - _stage)\n"
    assert results(text) == [1.5]
    assert "stage 2" in faults(text.replace("timing start", "timing half_cycle"))[0].message


def test_entry_payoffs_read_the_state_that_is_entered():
    text = CHAIN + "let c = 1\nstart A\nstate A\n    let c = 2\n    v = 0 * c\n    -> B\n"
    assert results(text + "state B absorbing\n    let c = c + 10\n    entry v = c\n") == [11]


def test_a_subtree_can_count_its_target():
    text = CHAIN + "subtree go(X)\n    v = count(X)\n    -> X\ncohort 3\nstart A\nstate A\n    -> go(A)\n"
    assert results(text) == [18]


def test_set_replaces_a_definition_and_can_read_the_old_one():
    model = sojourn.loads("payoff v\nparam p = 3\nlet q = p + 1\nstrategy S\n    v = q\n")
    changed = [model.set(p=5), model.set(p="2 * p"), model.set(q=1).set(p=0), model]
    assert [m.run().to_dict()["results"][0]["payoffs"]["v"] for m in changed] == [6, 7, 1, 4]


def test_set_says_where_it_does_not_apply():
    text = "payoff v\nlet x = 1\nstrategy A\n    v = x\nstrategy B\n    let x = 2\n    v = x\n"
    text += "strategy C\n    let x = 2 * x\n    v = x\n"
    assert results(text, set={"x": 5}) == [5, 2, 10]
    assert [(fault.code, fault.line) for fault in sojourn.loads(text, set={"x": 5}).diagnostics] == [("set-hidden", 6)]


def test_setting_one_member_of_a_dirichlet_rescales_the_others():
    text = "payoff v\nparam a, b, c = 0.5, 0.3, 0.2 ~ dirichlet(n=9)\n"
    text += "strategy S\n    x: a\n    y: b\n        v = 1\n    z: c\n"
    model = sojourn.loads(text, set={"a": 0.75})
    assert model.run().to_dict()["results"][0]["payoffs"]["v"] == pytest.approx(0.15)
    assert [fault.code for fault in model.diagnostics] == ["rescaled"]
    with pytest.raises(sojourn.ModelError, match="between 0 and 1"):
        sojourn.loads(text, set={"a": 1.6})


def test_twelve_months_make_exactly_a_year():
    text = "cycle 1 month\nhorizon 50 years\ntiming start\npayoff v\nstart A\nstate A absorbing\n"
    assert results(text + "    v = floor(_stage * _cycle_length) + (mod(_time, 0.25) == 0)\n") == [12 * 1225 + 200]


@pytest.mark.parametrize("timing", ["start", "end", "half_cycle", "simpson", "within_cycle"])
def test_no_cycles_earn_nothing(timing):
    assert results(f"horizon 0 years\ntiming {timing}\npayoff v\nstart A\nstate A absorbing\n    v = 1\n") == [0]
