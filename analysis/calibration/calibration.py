"""Calibration: fit the params on the `calibrate` line to the targets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.analysis.calibration.estimates import ParamEstimate, TargetFit, estimate_params, fit_targets
from sojourn.analysis.calibration.fit_diagnostics import fit_diagnostics
from sojourn.analysis.calibration.posterior import METHODS, CalibrationOptions, Posterior, sample_posterior
from sojourn.analysis.calibration.setup import build_fit
from sojourn.analysis.errors import CallError, whole_number
from sojourn.analysis.executor import Executor
from sojourn.analysis.memory import check_memory
from sojourn.analysis.simulation.people import require_cohort
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, ModelError, warning
from sojourn.grammar.wording import join_names
from sojourn.runtime.arrays import Array
from sojourn.runtime.methods.calibration.fit import Fit


@dataclass(frozen=True)
class Calibration:
    """The best fit, the posterior, and how well they match the targets."""

    model: CheckedModel
    warnings: Sequence[Diagnostic]
    options: CalibrationOptions
    posterior: Posterior
    estimates: Sequence[ParamEstimate]
    correlations: Array
    targets: Sequence[TargetFit]

    @property
    def deviance(self) -> float:
        """The best fit's deviance, summed over all targets."""
        return sum(target.deviance for target in self.targets)


@dataclass(frozen=True)
class BestFit:
    """The best parameter set that had been run when a calibration was stopped."""

    model: CheckedModel
    warnings: Sequence[Diagnostic]
    values: Mapping[str, float]
    deviance: float


class CalibrationStopped(KeyboardInterrupt):
    """A Ctrl-C that carries the best fit so far."""

    def __init__(self, best_fit: BestFit) -> None:
        super().__init__()
        self.best_fit = best_fit


def run_calibration(model: CheckedModel, options: CalibrationOptions, executor: Executor) -> Calibration:
    """Find the best fit and sample the posterior. Ctrl-C raises `CalibrationStopped`, once any set has been run."""
    options = _validated(options)
    require_cohort(model, "Only a model that is solved exactly can be calibrated. Subgroups can stand in for a trait.")
    diagnostics = Diagnostics()
    fit = build_fit(model, diagnostics)
    if diagnostics.failed:
        raise ModelError(*model.diagnostics, *diagnostics)
    if options.method == "sir":
        check_memory(options.samples, "samples", 8 * (2 * len(fit.prior.fitted) + 4))
    try:
        posterior = sample_posterior(model, fit, options, executor)
        # Arms without targets are left out of the work, unless it turns out that they rule out some of the draws.
        if len(fit.arms) < len(model.program.arms):
            in_every_arm = build_fit(model, Diagnostics(), every_arm=True)
            if in_every_arm.score_points(np.hstack([posterior.best, posterior.draws])).invalid.any():
                fit = in_every_arm
                posterior = sample_posterior(model, fit, options, executor)
        estimates, correlations = estimate_params(posterior)
        targets = fit_targets(posterior)
        warnings = [*diagnostics, *fit_diagnostics(posterior, estimates, targets, options.method)]
    except KeyboardInterrupt:
        if fit.best.point is None:
            raise
        raise CalibrationStopped(_best_fit(model, fit, fit.best.point)) from None
    # Where the priors' ranges break the model, one warning says so, with a count.
    counted = {fault.span for fault in warnings if fault.code == "invalid-sets"}
    others = tuple(fault for fault in model.diagnostics if fault.code != "range" or fault.span not in counted)
    model = replace(model, diagnostics=others)
    return Calibration(model, warnings, options, posterior, estimates, correlations, targets)


def _validated(options: CalibrationOptions) -> CalibrationOptions:
    if options.method not in METHODS:
        raise CallError(f"There is no method `{options.method}`.", f"Choose {join_names(METHODS, 'or')}.")
    return replace(
        options,
        samples=whole_number("samples", options.samples, 100, 10**8),
        draws=whole_number("draws", options.draws, 100, 10**6),
        seed=whole_number("seed", options.seed, 0),
    )


def _best_fit(model: CheckedModel, fit: Fit, point: Array) -> BestFit:
    evaluator = fit.prior.at(point).evaluator
    names = [fit.prior.inputs.inputs[index].name for index in fit.prior.fitted]
    values = dict(zip(names, fit.prior.values(evaluator)[:, 0].tolist(), strict=True))
    deviance = max(float(fit.deviances(fit.predict(evaluator).values, evaluator).sum()), 0.0)
    message = "The calibration was stopped, so there is no posterior, and a better fit than this one may exist."
    stopped = warning("interrupted", message, hint="For draws to save, let it run to its end.")
    return BestFit(model, [stopped], values, deviance)
