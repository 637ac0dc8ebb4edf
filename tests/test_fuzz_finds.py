"""What long runs of the fuzzer found, each with its right outcome. Those about limits are in `test_limits.py`."""

import pytest

import sojourn


@pytest.mark.parametrize(
    ("param", "codes"),
    [
        ("p = 0 ~ beta(sd=0.05)", ["distribution"]),
        ("p ~ beta(1e-200, 1e-200)", []),
        ("p ~ beta(1e200, 1e200)", []),
        ("p = 0.5 ~ normal(sd=1e200)", ["range"]),
        ("p ~ uniform(-1e200, 1e200)", ["range"]),
    ],
)
def test_a_variance_that_is_no_number(param, codes, faults):
    found = faults(f"payoff v\nparam {param}\nstrategy S\n    a: p\n        v = 1\n    b: #\n")
    assert [fault.code for fault in found] == codes


def test_a_branch_that_pays_beside_a_share(faults):
    text = """horizon 2 years
timing start
payoff v
start A
state A
    share 0.5
    -> B
        v = 1
state B
    share #
"""
    assert ("share", 7) in [(fault.code, fault.line) for fault in faults(text)]


@pytest.mark.parametrize("effect", ["let u = 2", "trait u ~ uniform(2, 3)"], ids=["cohort", "simulated"])
def test_a_willingness_to_pay_that_would_overflow(effect, faults):
    """Both net benefits would be infinite, and so equal."""
    arms = "strategy S\n    q = u\n    c = 1\nstrategy T\n    q = 2 * u\n    c = 2\n"
    (fault,) = faults(f"compare c per q wtp 1.7e308\npayoff c\npayoff q\n{effect}\n{arms}")
    assert (fault.severity, fault.code, fault.line) == ("error", "value", 1)


def test_a_trace_of_the_smallest_amounts():
    model = sojourn.loads("horizon 2 years\ntiming start\npayoff v\nstart A\nstate A absorbing\n    v = 1e-310\n")
    assert "2e-310" in repr(model.trace())


def test_an_audit_fails_a_cost_whose_variance_overflows():
    model = sojourn.loads("payoff cost\nparam p = 0.5 ~ normal(sd=1e200)\nstrategy A\n    cost = p")
    outcomes = {test["id"]: test["outcome"] for test in model.audit(draws=200).to_dict()["tests"]}
    assert outcomes["supports"] == "failed"


def test_an_option_behind_a_probability_that_overflows_its_payoff(faults):
    text = "payoff v\nmaximize v\nparam p = 1e308\nstrategy S\n    a: p\n        option X\n            v = 9\n"
    found = faults(text + "        option Y\n            v = 1\n    b: #\n")
    assert ("error", 5) in [(fault.severity, fault.line) for fault in found]


def test_nobody_is_led_to_the_limit_on_cycles_whose_length_is_a_fault(faults):
    text = "cycle f days\nhorizon until f + _time > 999\ntiming start\npayoff v\ntrait f ~ uniform(0, 1)\n"
    (fault,) = faults(text + "start A\nstate A absorbing\n    v = f\n")
    assert (fault.code, fault.line) == ("misplaced", 1)


@pytest.mark.filterwarnings("error")
def test_draws_whose_variance_cannot_be_squared(here, totals):
    (here / "draws.csv").write_text("a,b\n1,3\n2,1\n3e90,2\n")
    text = 'payoff v\nparam a, b ~ draws("draws.csv")\nstrategy S\n    x: b / 4\n        v = a\n    y: #\n'
    assert totals(text)["v"] == pytest.approx(0.5e90)


@pytest.mark.filterwarnings("error")
def test_a_tables_last_row_may_end_past_the_largest_number(totals):
    assert totals("payoff v\ntable t\n    k  x\n    0  1\n    1.7e308  2\nstrategy S\n    v = t[1]\n") == {"v": 1}


def test_a_floored_curve_is_not_summed_over_cycles_whose_length_is_a_fault(faults):
    text = "cycle _tunnel months\nhorizon 5 cycles\ntiming end\npayoff v\nlet c = exponential(rate=1)\n"
    found = faults(text + "start A\nstate A absorbing\n    v = survival(at_least(c, c))\n")
    assert {fault.code for fault in found} == {"misplaced"}
