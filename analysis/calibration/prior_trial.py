"""Try some draws from the priors, to see how many are valid and why the others are not."""

import time
from dataclasses import dataclass, replace

import numpy as np

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.explain import ViolationSnapshot, explain_violation
from sojourn.grammar.diagnostics import Diagnostic, ModelError, error
from sojourn.grammar.wording import format_number
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.methods.calibration.fit import Fit
from sojourn.runtime.methods.calibration.sampler import SetCounts
from sojourn.runtime.random.sampling import stream

_TRIAL_SETS = 4096


@dataclass(frozen=True)
class PriorTrial:
    """What the trial found. Points are in the priors' coordinates, (coordinates, sets)."""

    valid_points: Array
    unrun_points: Array  # many more draws from the priors, which were not run
    invalid_share: float
    violation: Diagnostic | None  # explains the first invalid set
    valueless: Array  # for each target, the share of the sets that were valid but gave it no value
    seconds_per_set: float  # decides only how many workers start


def try_priors(model: CheckedModel, fit: Fit, seed: int, counts: SetCounts) -> PriorTrial:
    """Run some draws from the priors. If none is valid, raise `ModelError` with the reason."""
    start = time.perf_counter()
    sets = fit.prior.draw(stream(f"{seed} trial"), _TRIAL_SETS)
    scored = counts.count(fit.score(sets))
    seconds = (time.perf_counter() - start) / _TRIAL_SETS
    valid_points = scored.points[:, np.isfinite(scored.log_likelihood)]
    many = fit.prior.draw(stream(f"{seed} priors"), min(50_000, 2_000_000 // len(sets.points)))
    violation = _explain_invalid_set(model, fit, sets.evaluator.take(np.flatnonzero(scored.invalid)[:1]))
    impossible = np.flatnonzero(~scored.invalid & ~np.isfinite(scored.log_likelihood) & np.isfinite(scored.log_density))
    valueless = np.zeros(len(fit.program.targets))
    for _, batch in fit.batches(sets.evaluator.take(impossible)):
        valueless += np.isnan(fit.predict(batch).values).sum(axis=1) / _TRIAL_SETS
    if not valid_points.size:
        unbroken = sets.evaluator.take(np.flatnonzero(~scored.invalid)[:1])
        fault = _no_valid_set(fit, violation if scored.invalid.all() else None, unbroken)
        raise ModelError(*model.diagnostics, fault)
    unrun_points = many.points[:, np.isfinite(many.log_density)]
    return PriorTrial(valid_points, unrun_points, scored.invalid.mean(), violation, valueless, seconds)


def _no_valid_set(fit: Fit, violation: Diagnostic | None, unbroken: Evaluator) -> Diagnostic:
    """Either every set breaks the model, or in those that do not, a target is impossible."""
    message = f"None of {_TRIAL_SETS:,} parameter sets drawn from the priors is valid."
    hint = "Give the fitted params priors under which the model holds."
    if violation:
        return replace(violation, code="no-valid-set", message=f"{message} {violation.message}", hint=hint)
    values = fit.predict(unbroken).values
    deviances = fit.deviances(values, unbroken)
    for target, value, deviance in zip(fit.program.targets, values[:, 0], deviances, strict=True):
        if not np.isfinite(deviance).all():
            given = format_number(value) if np.isfinite(value) else "no value, as there is nobody to divide by"
            message += f" In one, this target is impossible: `{target.measure}` has {given}"
            message += f" in the row `{target.key}`." if target.key else "."
            hint = "Check the target's time and its measure, which for `binomial` must be a share, as `A over B` is."
            return error("no-valid-set", message, target.span, hint)
    return error("no-valid-set", message, hint=hint)


def _explain_invalid_set(model: CheckedModel, fit: Fit, evaluator: Evaluator) -> Diagnostic | None:
    """Why the first set of this batch breaks the model, with its values."""
    if not evaluator.size:
        return None
    inputs = fit.program.inputs
    for violation in fit.predict(evaluator).violations.by_place.values():
        moving = inputs.find_dependencies(violation.constraint.term.inputs)
        blamed = [index for index in fit.prior.fitted if moving >> index & 1][:3]
        names = [inputs.inputs[index].name for index in blamed]
        fault = explain_violation(ViolationSnapshot.capture(violation, evaluator), model.bindings.origins, names)
        if fault and blamed:
            values = ", ".join(f"`{inputs.inputs[i].name}` = {format_number(evaluator.inputs[i][0])}" for i in blamed)
            return replace(fault, message=f"With {values}: {fault.message[0].lower()}{fault.message[1:]}")
        if fault:
            return fault
    return None
