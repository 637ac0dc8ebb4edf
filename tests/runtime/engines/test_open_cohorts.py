"""Inflows, head counts in formulas, and measures, against closed forms."""

import numpy as np
import pytest

import sojourn
from sojourn.runtime.engines.api import run_batch

OPEN = """
cohort 1000
horizon 6 years
timing start
payoff years
payoff deaths
param joining = 50 ~ uniform range 20 .. 80
param risk = 0.1 ~ uniform range 0.05 .. 0.2
start Alive
state Alive
    years = 1
    inflow joining
    -> Dead: risk
        deaths = 1
    -> Alive: #
state Dead absorbing
"""
HEAD, CHAIN = OPEN.split("start Alive")
TOWN = HEAD + "markov Town\n    start Alive" + CHAIN.replace("\n", "\n    ").rstrip() + "\n"
COVERED = TOWN + "param cover = 1 range 0 .. 1\nstrategy A\n    protected: cover\n    -> Town: #\n"
BURDEN = """
cohort people
horizon 6 years
timing start
payoff cases
payoff yll discount 3%
payoff yld discount 3%
measure incidence = cases over count(Well)
measure prevalence = count(Ill) over count(Alive)
measure dalys = yll + yld
measure daly_rate = 100_000 * (yll + yld) over count(Alive)
start Well
state Well
    inflow 0.02 * count(Well)
    -> Ill: onset
        cases = 1
    -> Well: #
state Ill
    yld = 0.4
    -> Dead: 0.3
        yll = 15
    -> Ill: #
state Dead absorbing
group Alive = Well, Ill
subgroup men
    weight 1
    let people = 1000
    let onset = 0.05
subgroup women
    weight 3
    let people = 4000
    let onset = 0.01
"""
STAGES = np.arange(7)
WEIGHTS = {
    "start": [1, 1, 1, 1, 1, 1, 0],
    "end": [0, 1, 1, 1, 1, 1, 1],
    "half_cycle": [0.5, 1, 1, 1, 1, 1, 0.5],
    "within_cycle": [0.5, 1, 1, 1, 1, 1, 0.5],
    "simpson": np.array([1, 4, 2, 4, 2, 4, 1]) / 3,
    "weights _stage": STAGES,
}


def alive(joining=50, risk=0.1, first=1000):
    """It closes in on the level at which as many die as join."""
    return joining / risk + (first - joining / risk) * (1 - risk) ** STAGES


def well_and_ill(people, onset):
    growth, stages = 1.02 - onset, STAGES[:-1]
    return people * growth**stages, people * onset * (growth**stages - 0.7**stages) / (growth - 0.7)


def counts(text):
    return np.array(sojourn.loads(text).trace().to_dict()["traces"][0]["counts"])


def test_a_steady_inflow_adds_to_the_whole_at_the_end_of_each_cycle():
    found = counts(OPEN)
    assert found[:, 0] == pytest.approx(alive())
    assert found.sum(axis=1) == pytest.approx(1000 + 50 * STAGES)


def test_births_read_the_head_count_at_the_start_of_the_cycle():
    assert counts(OPEN.replace("inflow joining", "inflow 0.25 * count(Alive)"))[:, 0] == pytest.approx(
        1000 * 1.15**STAGES
    )


def test_an_inflow_reads_the_stage_of_its_cycle():
    found = counts(OPEN.replace("inflow joining", "inflow 10 * _stage"))
    assert found.sum(axis=1) == pytest.approx(1000 + 5 * STAGES * (STAGES - 1))


@pytest.mark.parametrize("timing", WEIGHTS)
def test_timings(totals, timing):
    found = totals(OPEN.replace("timing start", f"timing {timing}"))
    assert found == pytest.approx({"years": alive() @ WEIGHTS[timing], "deaths": 0.1 * alive()[:-1].sum()})


def test_newcomers_are_discounted_from_the_start_of_the_model_and_pay_no_entry(totals):
    text = OPEN.replace("payoff years", "payoff years discount 5%\npayoff fee").replace(
        "years = 1", "years = 1\n    entry fee = 7"
    )
    found = totals(text)
    assert (found["years"], found["fee"]) == pytest.approx((alive()[:-1] @ 1.05 ** -STAGES[:-1], 7000))


def test_newcomers_begin_their_own_tunnel_and_trackers(totals):
    text = OPEN.replace("years = 1", "years = _tunnel == 1\n    set seen = 1\n    fresh = seen == 0")
    found = totals(text + "payoff fresh\ntrack seen = 0 in 0 .. 1\n")
    assert (found["years"], found["fresh"]) == pytest.approx((1250, 1250))


def test_an_inflow_alone_can_fill_a_state():
    model = sojourn.loads(OPEN + "state Visitor\n    inflow 8\n    -> Dead\n")
    assert model.diagnostics == ()
    assert [row[2] for row in model.trace().to_dict()["traces"][0]["counts"]] == [0, 8, 8, 8, 8, 8, 8]


def test_a_horizon_can_wait_for_the_newcomers():
    assert len(counts(OPEN.replace("6 years", "until count(Alive) + count(Dead) > 1120"))) == 4


def test_a_named_chain_gets_its_inflow_once_however_many_paths_enter_it(totals):
    tree = "strategy A\n    north: 0.1\n        -> Town\n    south: 0.2\n        -> Town\n    elsewhere: #\n"
    assert totals(TOWN + tree)["years"] == pytest.approx(alive(first=300)[:-1].sum())


def test_arms_that_differ_only_in_their_size_are_not_scaled_from_each_other():
    text = OPEN.replace("cohort 1000", "cohort n") + "subgroup a\n    let n = 10\nsubgroup b\n    let n = 1000\n"
    found = [row["payoffs"]["years"] for row in sojourn.loads(text).run().to_dict()["results"]]
    assert found == pytest.approx([alive(first=n)[:-1].sum() for n in (10, 1000)])


def test_an_option_is_judged_with_its_newcomers(totals):
    tree = "maximize years\nstrategy A\n    option Stay\n        years = 5\n    option Go\n        -> Alive\n"
    assert alive(joining=0)[:-1].sum() < 5000 < alive()[:-1].sum()
    assert totals(OPEN.replace("start Alive\n", tree))["years"] == pytest.approx(alive()[:-1].sum())


def test_count_in_a_probability_gives_the_beverton_holt_curve():
    text = OPEN.replace("    inflow joining\n", "").replace("Dead: risk", "Dead: count(Alive) / (2000 + count(Alive))")
    assert counts(text)[:, 0] == pytest.approx(1 / (1 / 1000 + STAGES / 2000))


def test_contagion_squares_the_share_that_is_spared():
    text = OPEN.replace("    inflow joining\n", "").replace("Dead: risk", "Dead: count(Dead) / 1000")
    text = text.replace("start Alive", "start\n    -> Dead: 0.01\n    -> Alive: #")
    assert counts(text)[:, 0] == pytest.approx(1000 * 0.99 ** (2**STAGES))


@pytest.fixture(scope="module")
def burden():
    return sojourn.loads(BURDEN).trace().to_dict()


def assert_measures(found, well, ill, cases):
    dalys = (0.4 + 0.3 * 15) * ill  # a measure reads the payoffs undiscounted
    parts = {"incidence": (cases, well), "prevalence": (ill, well + ill), "daly_rate": (1e5 * dalys, well + ill)}
    for name, (amount, over) in parts.items():
        assert found["measures"][name] == pytest.approx(amount / over)
        assert found["overall"][name] == pytest.approx(amount.sum() / over.sum())
    assert found["measures"]["dalys"] == pytest.approx(dalys)
    assert found["overall"]["dalys"] == pytest.approx(dalys.sum())


def test_measures_by_cycle_and_over_all_cycles(burden):
    well, ill = well_and_ill(1000, 0.05)
    assert_measures(burden["traces"][0], well, ill, 0.05 * well)


def test_a_pooled_rate_is_a_ratio_of_weighted_sums(burden):
    men, women = np.array(well_and_ill(1000, 0.05)), 3 * np.array(well_and_ill(4000, 0.01))
    assert_measures(burden["pooled"][0], *(men + women), 0.05 * men[0] + 0.01 * women[0])


def test_a_rate_over_nobody_is_missing_and_not_zero():
    found = sojourn.loads(OPEN + "measure ratio = deaths over count(Dead)\n").trace().to_dict()["traces"][0]
    assert found["measures"]["ratio"][:2] == [None, pytest.approx(0.95)]


def test_a_batch_gives_each_set_its_own_population():
    program = sojourn.loads(OPEN)._checked.program
    sets = np.column_stack([np.linspace(0, 80, 300), np.linspace(0.2, 0.05, 300)])
    inputs = [program.inputs.params[name][0] for name in ("joining", "risk")]
    for batch in (sets[:1], sets[:3], sets):
        found = run_batch(program, program.inputs.batch([dict(zip(inputs, row, strict=True)) for row in batch]))
        assert found.totals[0, 0] == pytest.approx([alive(*row)[:-1].sum() for row in batch])


def test_each_draw_of_a_psa_has_the_closed_form():
    draws = sojourn.loads(OPEN).psa(200, workers=1).draws_frame().to_records()
    (years,) = (name for name in draws.dtype.names if "years" in name)
    assert draws[years] == pytest.approx([alive(row["joining"], row["risk"])[:-1].sum() for row in draws])


def test_a_tornado_moves_the_inflow():
    bar = next(bar for bar in sojourn.loads(OPEN).tornado().to_dict()["bars"] if bar["param"] == "joining")
    ends = [bar[end][0]["payoffs"]["years"] for end in ("at_low", "at_high")]
    assert ends == pytest.approx([alive(joining)[:-1].sum() for joining in (20, 80)])


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("inflow joining", "inflow joining - 30 * _stage", "At stage 2, the inflow is -10, but cannot be negative."),
        ("inflow joining", "inflow joining * _tunnel", "The inflow cannot depend on `_tunnel`."),
        ("inflow joining", "inflow joining\n    inflow 1", "The `inflow` line is already given on line 12."),
        ("inflow joining", "inflow count(Living)", "There is no state or group `Living` here."),
        ("inflow joining", "inflow = joining", "leave out the `=`"),
        ("Dead: risk", "Dead: count(Dead) / 50 + risk", "At stage 1, this probability is 2.1, outside 0 to 1."),
        ("Dead: risk", "Dead: risk / count(Dead)", "nothing can be divided by zero"),
        (
            "start Alive",
            "strategy A\n    frail: 0.5\n        let risk = 0.3\n        -> Alive\n    -> Alive: #",
            "People arrive in this chain with different definitions, and newcomers could have either.",
        ),
    ],
)
def test_errors(faults, old, new, said):
    (fault,) = (fault for fault in faults(OPEN.replace(old, new)) if fault.severity == "error")
    assert said in f"{fault.message} {fault.hint}"


def test_newcomers_join_a_chain_that_the_tree_sends_nobody_to(faults, totals):
    assert totals(COVERED)["years"] == pytest.approx(alive(first=0)[:-1].sum())
    assert counts(COVERED)[:, 0] == pytest.approx(alive(first=0))
    (fault,) = faults(COVERED)
    assert (fault.code, fault.span.text) == ("inflow", "joining")
    (fault,) = faults(COVERED.replace("cover = 1", "cover = 0.9"))
    assert "if `cover` is 1, but" in fault.message
    assert not faults(COVERED.replace("cover = 1 range 0 .. 1", "cover = 0.9 range 0 .. 0.95"))


def test_a_closed_branch_written_as_a_number_keeps_the_newcomers_too(totals):
    text = TOWN + "strategy A\n    protected: 1\n    -> Town: 0\n"
    assert totals(text)["years"] == pytest.approx(alive(first=0)[:-1].sum())


@pytest.mark.parametrize("covers", [[1], [1, 1], [0, 0.999, 1]])
def test_the_totals_do_not_jump_where_the_last_person_leaves_the_branch(covers):
    program = sojourn.loads(COVERED)._checked.program
    found = run_batch(program, program.inputs.batch([{program.inputs.params["cover"][0]: cover} for cover in covers]))
    assert found.totals[0, 0] == pytest.approx([alive(first=1000 * (1 - cover))[:-1].sum() for cover in covers])


def test_nobody_joins_a_chain_behind_an_option_that_is_not_taken():
    tree = "strategy A\n    option Stay\n        years = stay\n    option Go\n        -> Town\n"
    program = sojourn.loads(TOWN + "maximize years\nparam stay = 6\n" + tree)._checked.program
    found = run_batch(program, program.inputs.batch([{program.inputs.params["stay"][0]: stay} for stay in (6, 1, 7)]))
    assert found.totals[0, 0] == pytest.approx([6000, alive()[:-1].sum(), 7000])


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("start Alive", "measure m = deaths / count(Alive)\nstart Alive", "these ratios are added up"),
        ("start Alive", "measure m = 1000 * (deaths / count(Alive))\nstart Alive", "these ratios are added up"),
        ("start Alive", "measure m = deaths over count(Alive) * 100_000\nstart Alive", "the 100,000 too"),
        ("start Alive", "measure m = 100_000 * deaths over count(Alive) * _cycle_length\nstart Alive", ""),
        ("start Alive", "measure m = deaths / 1000\nstart Alive", ""),
        ("6 years", "until _time < 6", "runs for no cycle"),
        ("6 years", "until _time >= 6", ""),
    ],
)
def test_warnings(faults, old, new, said):
    assert [said in fault.message for fault in faults(OPEN.replace(old, new))] == [True] * bool(said)


def test_the_advice_for_a_cohort_that_starts_empty_gives_its_total(faults, totals):
    (fault,) = (fault for fault in faults(OPEN.replace("cohort 1000", "cohort 0")) if fault.severity == "error")
    assert "one person start in an absorbing state" in fault.hint
    text = OPEN.replace("cohort 1000", "cohort 1").replace("start Alive", "start Dead")
    assert totals(text)["years"] == pytest.approx(alive(first=0)[:-1].sum())


def test_measures_that_cannot_be_pooled_are_warned_of():
    text = BURDEN.replace("horizon", "cycle step years\nhorizon").replace("let people = 1000", "let step = 0.5")
    found = sojourn.loads("let step = 1\nlet people = 1000\n" + text).trace().to_dict()["diagnostics"]
    assert [fault["code"] for fault in found] == ["weights", "not-pooled"]
