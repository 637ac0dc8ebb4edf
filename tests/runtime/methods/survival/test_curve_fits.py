from functools import partial

import numpy as np
import pytest
from scipy import optimize, stats
from trials import TRUTHS, observe, simulate

from sojourn.runtime.methods.survival import maximum_likelihood
from sojourn.runtime.methods.survival.curve_fits import Flaw, fit_curves
from sojourn.runtime.methods.survival.forms import FORM_NAMES, list_forms
from sojourn.runtime.methods.survival.maximum_likelihood import Likelihood, maximise


def fit_all(*groups):
    return {fit.form.name: fit for fit in fit_curves([observe(*group) for group in groups])}


def fit_one(name, times, had_event):
    observed = observe(times, had_event)
    form = list_forms(observed)[FORM_NAMES.index(name)]
    return form, maximise(Likelihood(form, [observed]))


def plateau(people=300, seed=3):
    times, had_event = simulate("weibull", people, seed, stretch=0.3)
    is_cured = np.arange(people) % 5 < 3
    return np.where(is_cured, 40.0, times), had_event & ~is_cured


def test_the_exponential_has_its_closed_form_alone_and_jointly():
    groups = simulate(seed=1), simulate(seed=2, stretch=2)
    events = np.array([had_event.sum() for _, had_event in groups])
    rates = events / [times.sum() for times, _ in groups]
    fit = fit_all(*groups)["exponential"]
    values, errors = fit.natural()
    assert values == pytest.approx([rates[0], np.log(rates[1] / rates[0])], rel=1e-6)
    assert errors == pytest.approx([rates[0] / np.sqrt(events[0]), np.sqrt((1 / events).sum())], rel=1e-6)
    assert fit.log_likelihood == pytest.approx(events @ (np.log(rates) - 1), rel=1e-12)
    assert fit.median(1) == pytest.approx(np.log(2) / rates[1], rel=1e-6)


def test_the_lognormal_has_its_closed_form_without_censoring():
    logs = np.random.default_rng(1).normal(4.3, 0.02, 50)  # so narrow that fixed steps would misjudge it
    values, errors = fit_all((np.exp(logs), np.ones(50)))["lognormal"].natural()
    assert values == pytest.approx([logs.mean(), logs.std()], rel=1e-5)
    assert errors == pytest.approx(logs.std() / np.sqrt([50, 100]), rel=1e-4)


@pytest.mark.parametrize("family", TRUTHS)
def test_each_family_agrees_with_scipys_censored_fit(family):
    times, had_event = simulate(family, 150)
    truth = TRUTHS[family][1]
    data = stats.CensoredData.right_censored(times, ~had_event)
    theirs = truth.dist(
        *truth.dist.fit(
            data,
            *truth.args,
            floc=0,
            optimizer=partial(optimize.fmin, xtol=1e-7, ftol=1e-9, maxfun=5000, maxiter=5000),
            **truth.kwds,
        )
    )
    form, estimate = fit_one(family, times, had_event)
    reached = theirs.logpdf(times[had_event]).sum() + theirs.logsf(times[~had_event]).sum()
    assert estimate.log_likelihood == pytest.approx(reached, abs=1e-5)
    with np.errstate(all="ignore"):
        assert form.median(estimate.coefficients) == pytest.approx(theirs.median(), rel=1e-3)


@pytest.mark.parametrize("family", TRUTHS)
def test_known_parameters_come_back_and_their_intervals_cover_at_their_rate(family):
    trials, scores = 60 if family == "gengamma" else 120, []
    for seed in range(trials):
        form, estimate = fit_one(family, *simulate(family, 200, seed))
        truth = [np.log(v) if logged else v for v, logged in zip(TRUTHS[family][0], form.is_logged, strict=True)]
        scores.append((estimate.coefficients - truth) / np.sqrt(estimate.covariance.diagonal()))
    covered = (np.abs(scores) < 1.96).mean(axis=0)
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / trials))
    assert np.mean(scores, axis=0) == pytest.approx(0, abs=3.5 / np.sqrt(trials))
    assert np.std(scores, axis=0) == pytest.approx(1, abs=3 / np.sqrt(2 * trials))


def test_a_splines_interval_for_survival_covers_at_its_rate():
    scores, at = [], np.array([12.0])
    for seed in range(150):
        form, estimate = fit_one("spline2", *simulate("weibull", 200, seed))
        basis = np.log(form.cumulative_hazard(at, np.eye(4) / 100)) * 100
        scores.append((basis @ estimate.coefficients - 1.4 * np.log(12 / 15)) / np.linalg.norm(basis @ estimate.root))
    assert (np.abs(scores) < 1.96).mean() == pytest.approx(0.95, abs=0.045)


@pytest.mark.parametrize("factor", [1 / 12, 30.4375, 1e6])
@pytest.mark.parametrize("data", [simulate("loglogistic", 120), plateau()], ids=["plain", "plateau"])
def test_the_unit_of_time_changes_nothing(data, factor):
    times, had_event = data
    at = np.array([0, 3, 20, 200])
    for first, second in zip(fit_all(data).values(), fit_all((times * factor, had_event)).values(), strict=True):
        assert first.flaw == second.flaw
        shift = had_event.sum() * np.log(factor)
        assert second.log_likelihood + shift == pytest.approx(first.log_likelihood, abs=1e-6, nan_ok=True)
        assert second.survival(at * factor) == pytest.approx(first.survival(at), abs=1e-5, nan_ok=True)
        assert second.median() / factor == pytest.approx(first.median(), rel=1e-4, nan_ok=True)


def test_a_plateau_gives_a_gompertz_that_levels_off_and_has_no_median():
    fit = fit_all(plateau())["gompertz"]
    assert fit.flaw is None and fit.natural()[0][0] < 0
    assert fit.survival(np.array([1e4])) == pytest.approx(0.6, abs=0.01)
    assert fit.median() == np.inf


@pytest.mark.parametrize("data", [simulate(stretch=0.5), simulate(stretch=6), plateau()])
def test_survival_is_a_half_at_a_splines_median_within_or_beyond_its_knots(data):
    fit = fit_all(data)["spline2"]
    assert fit.survival(np.array([fit.median()])) == pytest.approx(0.5, abs=1e-10)


def test_a_curve_fits_at_least_as_well_as_those_that_it_contains():
    scores = {name: fit.log_likelihood for name, fit in fit_all(simulate("gamma"), simulate("gamma", seed=2)).items()}
    assert scores["gengamma"] >= max(scores["weibull"], scores["gamma"], scores["lognormal"])
    assert min(scores["spline1"], scores["spline2"]) >= scores["weibull"] >= scores["exponential"]


def test_a_generalised_gamma_that_runs_to_its_boundary_has_failed():
    fit = fit_all((np.linspace(0.2, 20, 100), np.ones(100)))["gengamma"]  # uniform times are its limit as Q grows
    assert (fit.flaw, fit.estimate) == (Flaw.NO_PEAK, None)
    assert np.isnan([fit.log_likelihood, fit.median(), *fit.survival(np.array([1.0]))]).all()


def test_events_at_one_time_leave_only_the_exponential():
    flaws = [fit.flaw for fit in fit_all(([5] * 6, [1] * 6)).values()]
    assert flaws == [None, *[Flaw.NO_PEAK] * 6, *[Flaw.SAME_KNOTS] * 3]


def test_a_spline_whose_survival_would_rise_is_flawed():
    times = np.concatenate([np.linspace(1, 1.5, 30), np.linspace(30, 40, 30)])
    fit = fit_all((times, np.ones(60)))["spline3"]
    assert fit.flaw is Flaw.NEGATIVE_HAZARD
    assert np.diff(fit.survival(np.linspace(1, 40, 200))).max() > 0


def test_the_share_of_invalid_draws_is_that_of_rising_curves():
    fit = fit_all(plateau(100))["spline2"]
    draws = np.random.default_rng(7).multivariate_normal(fit.estimate.coefficients, fit.estimate.covariance, 4000)
    hazards = fit.form.cumulative_hazard(np.geomspace(0.01, 100, 300)[:, None], draws.T)
    assert 0.01 < fit.invalid_draws == pytest.approx((np.diff(hazards, axis=0) < 0).any(axis=0).mean(), abs=0.02)


def test_patients_censored_at_time_zero_change_no_fit():
    times, had_event = simulate(people=60)
    with_zeros = fit_all((np.append(times, [0, 0]), np.append(had_event, [False, False])))
    for name, fit in fit_all((times, had_event)).items():
        assert with_zeros[name].log_likelihood == fit.log_likelihood


@pytest.mark.parametrize("name", ["weibull", "gengamma", "spline3"])
def test_searching_a_summary_of_many_times_finds_the_same_peak(name, monkeypatch):
    data = simulate("lognormal", 3000)
    _, quick = fit_one(name, *data)
    monkeypatch.setattr(maximum_likelihood, "_SEARCH_TIMES", 10**6)
    _, full = fit_one(name, *data)
    assert quick.log_likelihood == pytest.approx(full.log_likelihood, abs=1e-7)
    assert quick.covariance == pytest.approx(full.covariance, rel=1e-3)
