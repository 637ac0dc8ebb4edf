"""Curves in a diff, the diagrams, a calibration, on workers and in the language server."""

import math

import pytest
from editor_places import at
from lsprotocol import types

import sojourn
from sojourn.live.lsp import handlers
from sojourn.live.lsp.rename import plan_rename

MODEL = """\
cycle 6 months
horizon 3 years
timing end
payoff years
table life
    age  qx
    60+  0.1
param scale = 2 ~ lognormal(sd=0.1)
let control = weibull(shape=2, scale=scale)
let own = control
let os = at_least(own, life_table(life.qx, 60))
trait wait ~ control
start Alive
state Alive
    years = 1 per year
    -> Dead at curve os
    -> Alive: #
state Dead absorbing
strategy Old
strategy New
    let own = hazard_ratio(control, 0.5)
"""
COHORT = MODEL.replace("trait wait ~ control\n", "")


def changes(old, new):
    return sojourn.loads(COHORT).diff(sojourn.loads(COHORT.replace(old, new))).to_dict()["changes"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("shape=2, scale=scale", 'scale=scale, shape=4 / 2, unit="years"'),
        ("hazard_ratio(control, 0.5)", "hazard_ratio(k=50%, c=control)"),
    ],
)
def test_a_diff_ignores_how_a_curves_arguments_are_written(old, new):
    assert changes(old, new) == []


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("scale=scale", 'scale=scale, unit="months"'),
        ("shape=2, scale=scale", "scale=2, shape=scale"),
        ("at curve os", "at curve own since entry"),
        ("at curve os", "at rate hazard(os)"),
    ],
)
def test_a_diff_sees_a_curve_that_means_something_else(old, new):
    (change,) = changes(old, new)
    assert change["kind"] == "changed"


def test_a_diff_tells_the_two_clocks_apart_and_follows_a_renamed_curve():
    on_clock = COHORT.replace("at curve os", "at curve own")
    diff = sojourn.loads(on_clock).diff(sojourn.loads(on_clock.replace("curve own", "curve own since entry")))
    assert diff.to_dict()["changes"][0]["new"] == "at curve own since entry"
    assert [change["kind"] for change in changes("control", "chemo")] == ["renamed"]


def test_formulas_are_shown_with_the_curves_names():
    model = sojourn.loads(COHORT)
    assert "at curve os" in model.diagram("tree").dot
    assert "rate_to_prob(cycle_hazard(os), 0.5)" in str(model.matrix(symbolic=True))


def test_workers_give_the_same_draws():
    model = sojourn.loads(COHORT + "outcome mean = restricted_mean(os, 2)\n")
    assert model.psa(draws=2100, workers=2).to_dict() == model.psa(draws=2100, workers=1).to_dict()


def test_a_curves_parameter_is_calibrated():
    alive = math.exp(-((2.5 / 2.1) ** 2))
    text = COHORT.replace("at curve os", "at curve control") + "measure alive = count(Alive)\ncalibrate scale\n"
    text += f"target alive = {alive} where _stage == 5 ~ normal(sd=0.0001)\n"
    assert sojourn.loads(text).calibrate(draws=100, workers=1).to_dict()["best"]["scale"] == pytest.approx(
        2.1, rel=1e-4
    )


@pytest.mark.parametrize(
    ("marker", "shown"),
    [
        ("control =", f"a curve with a median of {2 * math.sqrt(math.log(2)):.6g} years, 77.9% left at year 1"),
        # In the first of its half-yearly cycles, the life table's hazard is the greater.
        ("os\n    ->", f"{math.exp(0.5 * math.log(0.9) - 0.5 * (0.25 - 0.0625)):.1%} left at year 1"),
        ("weibull", "S(t) = exp(−(t / scale)^shape)"),
        ("curve os", "the hazard of a survival curve"),
        ("control\nstart", "let control = weibull"),
    ],
)
def test_a_hover_describes_a_curve(marker, shown):
    document, *place = at(MODEL, marker, 1)
    assert shown in handlers.hover(document, types.HoverParams(*place)).contents.value.replace("**", "")


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("let x = gengamma(", {"mu=", "Q=", "unit="}),
        ("let x = ", {"waning", "survival", "os"}),
        ("trait x ~ ", {"os", "loglogistic", "beta"}),
        ("state X\n    -> Dead at ", {"curve", "rate"}),
        ("state X\n    -> Dead at curve os ", {"since"}),
    ],
)
def test_completion_offers_curves(typed, offered):
    document, *place = at(MODEL + typed, typed, len(typed))
    assert offered <= {item.label for item in handlers.completion(document, types.CompletionParams(*place)).items}


@pytest.mark.parametrize(("marker", "count"), [("control =", 4), ("life\n", 2)])
def test_a_rename_reaches_traits_and_life_tables(marker, count):
    assert len(plan_rename(at(MODEL, marker)[0], MODEL.index(marker), "other")) == count


@pytest.mark.parametrize(("ratio", "is_warned"), [(1, False), (0.7, True)])
def test_a_psa_says_that_steps_stay_fixed_unless_they_are_given_an_error(ratio, is_warned):
    text = f"payoff v\ntable km\n    t  alive\n    1  0.8\nparam h = {ratio} ~ lognormal(cv=1 / sqrt(180))\n"
    text += "strategy S\n    v = survival(hazard_ratio(steps(km.alive), h), 1)\n"
    codes = [found.code for found in sojourn.loads(text).psa(draws=100).diagnostics]
    assert codes == ["fixed-param"] * is_warned
