"""What the checker says of trackers and traits, and what it lets pass."""

import pytest

import sojourn

N = "track n = 0 in 0 .. 3\n"
TABLE = "table t\n    n  c\n    0  1\n    1  2\n"


def chain(*body, top=N, horizon="5 years"):
    state = "".join(f"    {line}\n" for line in body)
    return f"horizon {horizon}\ntiming start\npayoff cost\n{top}start A\nstate A\n{state}state B absorbing\n"


def counting(*more, pay="n", leave="0.5", update="n + 1", **settings):
    return chain(*more, f"cost = {pay}", f"-> B: {leave}", "-> A: #", f"    set n = {update}", **settings)


def histories(horizon, top=""):
    """Three counters, of which one rises each cycle: about t^3 / 6 combinations in t cycles."""
    tracks = "".join(f"track {name} = 0 in 0 .. 1000\n" for name in "abc") + "track idle = 0 in 0 .. 1000\n"
    jumps = [line for name in "abc" for line in ("-> A: 0.2", f"    set {name} = {name} + 1")]
    return chain("cost = a + b + c", "set idle = idle + 1", *jumps, "-> B: #", top=top + tracks, horizon=horizon)


ERRORS = {
    # Breaches
    "probability": counting(leave="0.4 * n"),
    "probability by a let": counting(leave="risk", top=N + "let risk = 0.4 * n\n"),
    "in one strategy": counting(leave="0.4 * n", horizon="2 years", top=N + "strategy S\nstrategy T\n    set n = 2\n"),
    "key": counting(pay="t[n]", top=N + TABLE),
    "half a step": counting(update="if(n == 2, n / 4, n + 1)"),
    "update is no number": counting(update="n + 1 / (1 - n)"),
    "negative inflow": counting("inflow 2 - _stage"),
    # Declarations
    "limits backwards": counting(top="track n = 0 in 3 .. 0\n"),
    "limit not whole": counting(top="track n = 0 in 0 .. 2.5\n"),
    "limit is a param": counting(top="param k = 3\ntrack n = 0 in 0 .. k\n"),
    "starts outside": counting(top="track n = 5 in 0 .. 3\n"),
    "starts between": counting(top="track n = 0.5 in 0 .. 3\n"),
    "no first value": counting(top="track n in 0 .. 3\n"),
    "read by themselves": counting(pay="n * f", top="track n = n + 1 in 0 .. 3\ntrait f ~ normal(f, 1)\n"),
    "unknown distribution": counting(pay="n * f", top=N + "trait f ~ gama(shape=1, rate=1)\n"),
    # Updates
    "set outside a node": counting(top=N + "set n = 1\n"),
    "set what is no tracker": counting(
        "set m = 1", "set k = 1", "set f = 1", pay="n * k * f", top=N + "param k = 1\ntrait f ~ normal(0, 1)\n"
    ),
    "set forgotten": counting("n = 2"),
    "let for set": counting("let n = 2", top=N + "subgroup Old\n    let n = 1\n"),
    "argument hides a tracker": counting(top=N + "subtree go(n)\n    set n = n + 1\n    cost = n\n    -> A\n"),
    "the same for everyone": counting("tunnels n + 1", "inflow n", top=N + "measure m = n\n"),
}

WARNINGS = {
    "never set": chain("cost = n", "-> B"),
    "range": counting(leave="p * n", top=N + "param p = 0.3 range 0.2 .. 0.4\n"),
    "range past the limit": histories("h years", "param h = 5 range 5 .. 500\n"),
}

SIMULATED = {
    "no limits": counting(top="track n = 0\n"),
    "set from one without limits": counting("set d = d + 1", update="d > 2", top=N + "track d = 0\n"),
    "set from a param": counting(update="n + k", top=N + "param k = 1\n"),
    "first value from a param": counting(top="param k = 1\ntrack n = k in 0 .. 3\n"),
    "another is set alike": counting("set m = k", update="k", top=N + "param k = 1\ntrack m = 0\n"),
    "set from a tunnel that a param limits": counting("tunnels k", update="_tunnel", top=N + "param k = 2\n"),
    "set from the stage": counting(update="_stage"),
    "trait": counting(pay="n * f", top=N + "trait f ~ gamma(shape=2, rate=2)\n"),
    "set from a trait": counting(update="n + f", top=N + "trait f ~ bernoulli(p=0.5) each cycle\n"),
    "own horizon": counting(horizon="until n > 2"),
    "too many": histories("500 years"),
}

COUNTED = 0.5 + 2 / 4 + 3 / 8 + 3 / 16  # the cost of `counting()`
EXACT = {
    "past the limit": (counting(pay="n + 0 * ln(4 - n)"), COUNTED),
    "past the horizon": (counting(leave="0.5 + (n == 3)", horizon="3 years"), 1),
    "a value that is skipped": (counting(pay="1 / (n - 1)", update="2"), -1 + 15 / 16),
    "behind a closed branch": (counting(leave="n", pay="t[n]", top=N + TABLE), 3),
    "only early": (counting(leave="if(n > _stage, 2, 0.5)"), COUNTED),
    "only together": (
        counting("set m = n", leave="0.5 + m - n", top=N + "track m = 0 in 0 .. 3\n"),
        COUNTED,
    ),
    "unread without limits": (counting("set d = d + 0.1 * _stage", top=N + "track d = 0\n"), COUNTED),
    "set anew before it is read": (counting("set n = _stage", pay="1", leave="0.5 * (n >= 0)"), 31 / 16),
    "set from a table": (counting(update="t[min(n, 1)]", top=N + TABLE), 0.5 + 2 * 7 / 16),
    "set from the tunnel": (counting(update="_tunnel"), COUNTED),
    "set from a param where nobody goes": (
        counting(top=N + "param k = 1\nstrategy S\n    -> A: 0\n        set n = k\n    -> A: #\n"),
        COUNTED,
    ),
    "in a tree alone": ("payoff cost\nparam k = 2\ntrack n = 0\nstrategy S\n    set n = k / 8\n    cost = n\n", 0.25),
    "a first value just short of whole": (counting(update="n", top="track n = sqrt(3)^2 in 0 .. 5\n"), 3 * 31 / 16),
    "wide limits, few values": (histories("3 years"), 0.6 + 2 * 0.36),
    "limits too wide for one integer": (
        counting("set m = -n", pay="n + m", update="n + 1e14", top="track n = 0 in 0..1e15\ntrack m = 0 in -1e15..0\n"),
        1e14 * 15 / 16,
    ),
}


def shown(text, found):
    for fault in found:
        assert fault.hint
        assert max(map(len, str(fault).splitlines())) <= 80
    return "\n".join([text, *map(str, found)])


@pytest.mark.parametrize("name", [*ERRORS, *WARNINGS])
def test_message(name, faults, snapshot):
    text = (ERRORS | WARNINGS)[name]
    found = faults(text)
    assert found
    assert any(fault.severity == "error" for fault in found) == (name in ERRORS)
    assert shown(text, found) == snapshot


@pytest.mark.parametrize("name", SIMULATED)
def test_what_needs_simulation_loads_but_does_not_run(name, snapshot):
    model = sojourn.loads(SIMULATED[name])
    with pytest.raises(sojourn.ModelError, match="sojourn simulate") as refusal:
        model.run()
    assert shown(SIMULATED[name], refusal.value.diagnostics) == snapshot


@pytest.mark.parametrize("name", EXACT)
def test_what_a_cohort_can_stand_for_is_solved_without_complaint(name, faults, totals):
    text, cost = EXACT[name]
    assert not faults(text)
    assert totals(text)["cost"] == pytest.approx(cost, rel=1e-12)


def test_each_strategy_may_have_its_own_limits():
    top = "let most = 1\ntrack n = 0 in 0 .. most\nstrategy S\nstrategy T\n    let most = 3\n"
    rows = sojourn.loads(counting(top=top)).run().to_dict()["results"]
    assert [row["payoffs"]["cost"] for row in rows] == pytest.approx([15 / 16, COUNTED], rel=1e-12)


def test_a_short_open_horizon_is_not_expanded_far_beyond_its_end(totals):
    tracks = "".join(f"track {name} = 0 in 0 .. 1000\n" for name in "abc")
    jumps = "".join(f"    -> A: 0.2\n        set {name} = {name} + 1\n" for name in "abc")
    text = f"horizon until count(D) > 0.99\ntiming start\npayoff x\n{tracks}start A\nstate D absorbing\n"
    found = totals(f"{text}state A\n    x = a + b + c\n{jumps}    -> D: #")
    assert found["x"] == pytest.approx(sum(stage * 0.6**stage for stage in range(10)), rel=1e-12)


def test_a_tracker_set_from_count_can_be_neither_solved_nor_simulated(faults):
    (fault,) = faults(counting(update="count(A) > 0.8"))
    assert (fault.code, fault.line) == ("not-simulated", 10)
    assert "depends on `count`" in fault.hint


@pytest.mark.parametrize(
    ("condition", "warned"), [("n >= 4", True), ("n > 3", True), ("n == 3", False), ("n < 3", False)]
)
def test_a_condition_beyond_a_trackers_limit_is_warned_of(condition, warned, faults):
    assert [fault.code for fault in faults(counting(pay=condition))] == ["tracker-limit"] * warned


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (chain("tunnels 3", "cost = _tunnel > 3", "-> A"), "stops at 3, so this is never true. Write `tunnels 4`."),
        (chain("tunnels 3", "cost = _tunnel <= 60", "-> A"), "always true. Write `tunnels 61`."),
        (chain("tunnels 1", "cost = _tunnel == 1", "-> A"), "always true. Write `tunnels 2`."),
        (chain("tunnels 3", "cost = _tunnel / 2 > 2", "-> A"), "never true. Write `tunnels 5`."),
        (chain("tunnels 3", "cost = _tunnel > k", "-> A", top="param k = 4\n"), "That takes `tunnels 5` or more."),
        (chain("tunnels 3", "cost = _tunnel > k", "-> A", top="param k = 2 range 1 .. 3\n"), "never true if `k` is 3"),
        (chain("tunnels k", "cost = _tunnel > 3", "-> A", top="param k = 3\n"), "stops at 3, so this is never true"),
        (chain("tunnels 3", "cost = _tunnel >= 3", "-> A", top=""), ""),
        (chain("tunnels k + 1", "cost = _tunnel > k", "-> A", top="param k = 2 range 1 .. 3\n"), ""),
        (counting(pay="n > 3"), "`n` stops at its limits, so this is never true."),
        (counting(pay="n >= k", top=N + "param k = 2 range 1 .. 4\n"), "never true if `k` is 4."),
        (counting(pay="n < 5000"), "always true"),
        (counting(pay="n >= 3"), ""),
    ],
    ids=lambda _: "",
)
def test_a_comparison_beyond_a_cap_is_warned_of(text, said, faults):
    found = [f"{fault.message} {fault.hint}" for fault in faults(text) if fault.code.endswith("-limit")]
    assert [said in message for message in found] == [True] * bool(said), found


def test_a_trace_warns_that_people_leave_at_their_own_horizons():
    for horizon, codes in (("until n > 2", ["personal-horizon"]), ("5 years", [])):
        found = sojourn.loads(counting(horizon=horizon)).trace(people=50).to_dict()["diagnostics"]
        assert [fault["code"] for fault in found] == codes


def test_a_measure_named_after_the_horizon_gets_the_hint_of_a_measure(faults):
    [fault] = [d for d in faults(counting(top=N + "measure by_horizon = n\n")) if d.severity == "error"]
    assert fault.message == "`by_horizon` cannot depend on a tracker or trait."
    assert fault.hint.startswith("A measure is of the whole cohort.")
