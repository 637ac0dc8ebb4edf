"""A PSA's summaries against closed forms, and its draws against runs made one by one."""

import math
import runpy

import numpy as np
import pandas as pd
import pytest
from folders import ROOT
from scipy import stats

import sojourn
from sojourn.runtime.methods.decisions import confidence_ellipse

NORMAL = """
payoff cost
payoff qaly
compare cost per qaly wtp 10_000
param gain ~ normal(0.5, 0.4)
param price ~ normal(4000, 3000)
param background ~ gamma(shape=2, scale=50_000)
strategy Usual
    cost = background
strategy New
    cost = background + price
    qaly = gain
"""
# `risk` breaks the rest only from stage 20 on, only in one arm, and only deep in a tunnel.
LATE = """
horizon 25 years
timing start
payoff v
param risk = 0.1 ~ uniform(0, 0.5)
param harmless ~ beta(2, 2)
table ageing
    age  factor
    0    1
    20   4
let on = 0
start A
state A
    v = harmless
    -> B: 0.2
    -> B: if(on and _tunnel > 3, risk * ageing[_stage], 0)
    -> A: #
state B absorbing
strategy Off
strategy On
    let on = 1
"""
DRAWS = 100_000


@pytest.fixture(scope="module")
def normal():
    return sojourn.loads(NORMAL).psa(DRAWS, rank=True, evppi=["gain,price"]).to_dict()


def loss(mean, sd):
    return sd * stats.norm.pdf(mean / sd) - abs(mean) * stats.norm.cdf(-abs(mean) / sd)


def test_means_intervals_and_errors(normal):
    new = normal["results"][1]
    assert new["mean"]["qaly"] == pytest.approx(0.5, abs=4 * new["error"]["qaly"])
    assert new["error"]["qaly"] == pytest.approx(0.4 / math.sqrt(DRAWS), rel=0.01)
    assert [new["low"]["qaly"], new["high"]["qaly"]] == pytest.approx([0.5 - 0.784, 0.5 + 0.784], abs=0.015)
    assert new["icer"] == pytest.approx(8000, rel=0.02)


def test_curves_of_acceptability_and_loss(normal):
    (curves,) = normal["curves"]
    for index, wtp in enumerate(curves["wtp"]):
        mean, sd = 0.5 * wtp - 4000, math.hypot(0.4 * wtp, 3000)
        assert curves["p_best"]["New"][index] == pytest.approx(stats.norm.cdf(mean / sd), abs=0.007)
        assert curves["evpi"][index] == pytest.approx(loss(mean, sd), abs=0.01 * sd)
        assert curves["expected_loss"]["Usual"][index] == pytest.approx(loss(mean, sd) + max(mean, 0), abs=0.012 * sd)
        assert curves["frontier"][index] == ("New" if mean > 0 else "Usual") or mean == 0


def test_arms_share_their_draws_on_the_plane(normal):
    (plane,) = normal["plane"]
    dearer, better = stats.norm.cdf(4 / 3), stats.norm.cdf(1.25)
    shares = [dearer * better, (1 - dearer) * better, (1 - dearer) * (1 - better), dearer * (1 - better), 0]
    assert list(plane["quadrants"].values()) == pytest.approx(shares, abs=0.006)
    assert plane["cost"]["sd"] == pytest.approx(3000, rel=0.01)


def test_params_are_ranked_by_their_value(normal):
    ranked = {",".join(entry["params"]): entry["value"] for entry in normal["evppi"]}
    exact = {"gain,price": loss(1000, 5000), "gain": loss(1000, 4000), "price": loss(1000, 3000), "background": 0}
    assert list(ranked) == list(exact)
    assert ranked == pytest.approx(exact, abs=35)


def test_the_error_of_the_lead_falls_with_the_root_of_the_draws(normal):
    (lead,) = normal["convergence"]
    assert lead["draws"][-1] == DRAWS
    assert lead["error"] == pytest.approx(5000 / np.sqrt(lead["draws"]), rel=0.25)
    close = sojourn.loads(NORMAL, wtp=8000).psa(1000)
    assert [fault.code for fault in close.diagnostics] == ["unconverged"]


def test_the_ellipse_holds_95_percent_of_a_normal_cloud():
    from matplotlib.path import Path as Outline

    points = np.random.default_rng(1).multivariate_normal([1, 1e6], [[1, -8e4], [-8e4, 1e10]], 50_000)
    assert Outline(confidence_ellipse(*points.T).T).contains_points(points).mean() == pytest.approx(0.95, abs=0.004)


def test_twins_share_their_wins():
    twins = sojourn.loads(NORMAL + "strategy Same\n    cost = price + background\n    qaly = gain\n").psa(2000)
    shares = [row["p_best"] for row in twins.to_dict()["results"]]
    assert (shares[1], sum(shares)) == (shares[2], pytest.approx(1))


def test_every_draw_is_checked_on_the_fast_path():
    with pytest.raises(sojourn.ModelError) as caught:
        sojourn.loads(LATE).psa(20_000)
    rest = next(fault for fault in caught.value.diagnostics if fault.severity == "error")
    risks = sojourn.loads(LATE.replace("20   4", "20   1")).psa(20_000).draws_frame()["risk"]
    assert rest.line == 17
    assert f"{(risks > 0.2).sum():,} of 20,000" in rest.message
    assert all(words in rest.message for words in ("blame: `risk`", "stage 20", "strategy `On`"))
    assert "harmless" not in rest.message

    dropped = sojourn.loads(LATE).psa(20_000, invalid="drop")
    assert dropped.draws_frame()["draw"].tolist() == (np.flatnonzero(risks <= 0.2) + 1).tolist()
    shift = dropped.to_dict()["shifts"][0]
    assert shift == {
        "param": "risk",
        "mean_drawn": pytest.approx(risks.mean()),
        "mean_kept": pytest.approx(risks[risks <= 0.2].mean()),
    }


def test_dropping_every_draw_is_an_error():
    text = "payoff v\nparam p ~ beta(5, 5)\nstrategy S\n    a: p\n        v = 1\n    b: 0.5\n"
    with pytest.raises(sojourn.ModelError, match="100 of 100"):
        sojourn.loads(text).psa(100, invalid="drop")


def test_a_draw_gives_what_a_run_at_its_values_gives():
    model = sojourn.loads(
        LATE.replace("0.5)", "0.2)").replace("25 years", "21 + extra years") + "param extra ~ poisson(2)"
    )
    for _, draw in model.psa(9000).draws_frame().iloc[[0, 17, 8500]].iterrows():
        rows = model.set(risk=draw["risk"], harmless=draw["harmless"], extra=draw["extra"]).run().to_dict()["results"]
        assert [row["payoffs"]["v"] for row in rows] == pytest.approx([draw["v.Off"], draw["v.On"]], rel=1e-12)


def test_arms_that_share_a_chain_get_their_own_share_of_it():
    arms = {
        "All": "-> A",
        "Some": "-> A: p\n    cured: #",
        "Mixed": "-> A: p\n    -> B: #",
        "Again": "-> A: p\n    -> B: #",
    }
    text = "horizon 2 years\ntiming start\npayoff v\nparam p ~ bernoulli(0.5)\nparam q ~ beta(2, 2)\n"
    text += "state A\n    v = 1\n    -> B: q\n    -> A: #\nstate B absorbing\n    v = 10\n"
    for drawn in (text, text.replace("bernoulli(0.5)", "beta(2, 2)")):
        frame = (
            sojourn.loads(drawn + "".join(f"strategy {n}\n    {b}\n" for n, b in arms.items())).psa(500).draws_frame()
        )
        p, whole = frame["p"].to_numpy(), 2 + 9 * frame["q"].to_numpy()
        for name, expected in zip(arms, (whole, p * whole, *[p * whole + 20 * (1 - p)] * 2), strict=True):
            assert frame[f"v.{name}"].to_numpy() == pytest.approx(expected, rel=1e-13)


def test_li_agrees_with_the_program_written_by_hand():
    by_hand = runpy.run_path(ROOT / "benchmarks" / "by_hand" / "li2020_psa.py")["block"]
    theirs = by_hand(np.random.default_rng(1), 8000) * 100_000
    for row, totals in zip(sojourn.load("li2020_screening").psa(8000).to_dict()["results"], theirs, strict=True):
        for name, values in zip(row["mean"], totals, strict=True):
            assert row["mean"][name] == pytest.approx(values.mean(), abs=4.5 * math.sqrt(2) * row["error"][name])
            assert row["sd"][name] == pytest.approx(values.std(), rel=0.08)


def test_saved_draws_are_exact_and_feed_another_model(cli, here):
    (here / "m.sjn").write_text(NORMAL)
    means = cli("psa", "m.sjn", "--draws", 9000, "-o", "draws.csv", "--json").json["results"][1]["mean"]
    saved = pd.read_csv("draws.csv", dtype=str).map(float)
    assert list(saved) == ["draw", "gain", "price", "background", "cost.Usual", "cost.New", "qaly.Usual", "qaly.New"]
    assert (saved["cost.New"] == saved["background"] + saved["price"]).all()
    assert saved["qaly.New"].mean() == pytest.approx(means["qaly"], rel=1e-12)
    again = (
        sojourn.loads('param gain, price ~ draws("draws.csv")\npayoff v\nstrategy S\n    v = gain\n')
        .psa(50)
        .draws_frame()
    )
    assert len(again.merge(saved, on=["gain", "price"])) == 50
