"""Make a model's calibration, and find what would spoil it before any long work."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_

from sojourn.analysis.calibration.target_checks import check_targets
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, error
from sojourn.grammar.wording import join_names
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.methods.calibration.fit import Fit
from sojourn.runtime.methods.calibration.priors import Prior
from sojourn.runtime.passes.workload import estimate_workload


def build_fit(model: CheckedModel, diagnostics: Diagnostics, *, every_arm: bool = False) -> Fit:
    """Set a calibration up. It runs only the arms that have targets, unless `every_arm` must stay valid."""
    program, choices = model.program, model.base_case.choices
    arms = [arm for arm in program.arms if every_arm or any(target.applies_to(arm) for target in program.targets)]
    prior = Prior(program.inputs, _fitted_inputs(model, diagnostics))
    options_taken = tuple(choices[program.arm_index[arm]] for arm in arms)
    batch_size = min(estimate_workload(program, arms, model.cycles).batch_size, _sets_in_memory(model, arms))
    fit = Fit(program, prior, tuple(arms), options_taken, batch_size)
    if program.targets:
        diagnostics.add(*check_targets(fit, model))
    else:
        hint = "Add a line such as `target dead = 0.3 where _stage == 1 ~ binomial(n=100)`."
        diagnostics.error("no-target", "The model has nothing to be fitted to.", hint=hint)
    return fit


def calibration_warnings(model: CheckedModel) -> tuple[Diagnostic, ...]:
    """What would stop a calibration. It does not stop a run, so here it is only a warning."""
    diagnostics = Diagnostics()
    if model.cohort_base_case and model.declarations.calibrated and model.declarations.targets:
        build_fit(model, diagnostics)
    placed = (fault for fault in diagnostics if fault.line and fault.code != "drawn-prior")
    return tuple(replace(fault, severity="warning") for fault in placed)


def _sets_in_memory(model: CheckedModel, arms: Sequence[Arm]) -> int:
    """How many parameter sets' histories the memory can hold at once."""
    stages = sum(model.cycles.get(run, 0) + 1 for arm in arms for run in arm.runs)
    series = 4 * len(model.program.payoffs) + 4 * len(model.declarations.targets)
    return max(16, 40_000_000 // max(stages * series, 1))


def _fitted_inputs(model: CheckedModel, diagnostics: Diagnostics) -> tuple[int, ...]:
    program, inputs = model.program, model.program.inputs
    fixed = model.request.replaced | set(model.scenario_lets)
    read = inputs.needed_by(reduce(or_, (target.spread.inputs for target in program.targets), program.inputs_read))
    fitted: dict[int, None] = {}
    held = []
    for name in model.declarations.calibrated:
        indices = inputs.params.get(name.name, [])
        joint = inputs.joint_by_input.get(indices[0]) if indices else None
        if joint and (given := sorted(fixed & {inputs.inputs[member].name for member in joint.members})):
            message = f"This run gives {join_names(given)} a value, but a joint prior is fitted as a whole."
            hint = "Leave out that `--set` or `--scenario`, or give these params priors of their own."
            diagnostics.error("calibrate", message, inputs.inputs[joint.members[0]].span, hint)
        elif any(read >> index & 1 for index in indices):
            for index in indices:
                together = inputs.joint_by_input.get(index)
                fitted |= dict.fromkeys(together.members if together else [index])
            diagnostics.add(*_check_prior(model, name, indices[0]))
        elif name.name in fixed:
            held.append(name.name)
        else:
            message = f"Nothing reads `{name.name}`, so no target can tell its value."
            diagnostics.error("calibrate", message, name.span, "Use it in a formula, or take it off this line.")
    if held:
        message = f"This run gives {join_names(held)} a value, which is held and not fitted."
        diagnostics.warn("not-fitted", message, hint="To fit them all, leave out `--set` and `--scenario`.")
    if not fitted and not diagnostics.failed:
        hint = "Name the params whose distributions are the priors, as in `calibrate b0, b1`."
        diagnostics.error("calibrate", "There is no param to fit.", hint="Leave one of them free." if held else hint)
    return tuple(fitted)


def _check_prior(model: CheckedModel, name: s.Name, index: int) -> Iterator[Diagnostic]:
    inputs = model.program.inputs
    entry, joint = inputs.inputs[index], inputs.joint_by_input.get(index)
    priors = [inputs.inputs[cell].distribution for cell in inputs.params[name.name]]
    keyword = "override param" if entry.span.source.included and entry.span.source is not name.span.source else "param"
    hint = f"Give it one that covers all its plausible values, as in `{keyword} {name.name} ~ uniform(0, 1)`."
    if joint and joint.kind == "draws":
        if keyword == "param":
            hint = "Fit the model that has the priors, and keep this one for the PSA."
        yield error("drawn-prior", f"`{name.name}` is drawn from a file, which cannot be a prior.", entry.span, hint)
    elif entry.distribution is None:
        hint = "To make its range the prior, add `~ uniform`." if entry.limits else hint
        yield error("prior", f"`{name.name}` has no distribution, so it has no prior.", entry.span, hint)
    elif entry.distribution.family.log_density is None:
        yield error("prior", f"`{name.name}` takes only whole values, and cannot be fitted.", entry.span, hint)
    elif any(prior and prior.has_no_spread(inputs.base).any() for prior in priors):
        message = f"The prior of `{name.name}` has no spread, which leaves nothing to fit."
        yield error("prior", message, entry.span, hint)
    elif joint and joint.kind == "mvnormal" and any(term.inputs for term in joint.arguments):
        hint = "Write the covariances as numbers."
        yield error("prior", f"The covariances of the prior of `{name.name}` cannot read params.", entry.span, hint)
