"""Check each param at the base values: its value, its range and its distribution."""

import numpy as np

from sojourn.analysis.validation.explain import ViolationSnapshot, explain_violation
from sojourn.compiler.binding.names import Origins
from sojourn.grammar.diagnostics import Diagnostics
from sojourn.grammar.wording import format_number, join_names
from sojourn.runtime.engines.api import Violation, ViolationContext
from sojourn.runtime.ir.constraints import TOLERANCE, Constraint, Role
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.inputs import Distribution, Input, Inputs, Joint
from sojourn.runtime.ir.terms import MeanTerm

_FAR_IN_SDS = 4
_FAR_AS_A_SHARE, _FAR_AS_A_RATIO = 0.25, 2


def check_inputs(inputs: Inputs, priors: set[str], origins: Origins, diagnostics: Diagnostics) -> None:
    """Check every param. Those in `priors` are calibrated, so their distributions need not centre on their values."""
    unsound = [joint for joint in inputs.joints if not _check_joint(inputs, joint, diagnostics)]
    faulty = {member for joint in unsound for member in joint.members}
    for index, entry in enumerate(inputs.inputs):
        if index not in faulty and not any(term.broken for term in entry.terms):
            with np.errstate(all="ignore"):
                _check_input(inputs, entry, entry.param in priors, origins, diagnostics)
                _check_saved_draws(inputs, index, diagnostics)


def _check_input(inputs: Inputs, entry: Input, is_prior: bool, origins: Origins, diagnostics: Diagnostics) -> None:
    base, distribution = inputs.base, entry.distribution
    for term in entry.terms:
        if not np.isfinite(base.scalar(term)) and not isinstance(term, MeanTerm):
            constraint = Constraint("number", term, entry.span, Role.INPUT, name=entry.name)
            violation = Violation(constraint, None, ViolationContext(), 0, np.ones(1, dtype=bool))
            snapshot = ViolationSnapshot(violation, base)
            if not isinstance(snapshot.innermost_fault(), MeanTerm):
                if fault := explain_violation(snapshot, origins):
                    diagnostics.add(fault)
                return
    value = base.scalar(entry.value)
    low, high = map(base.scalar, entry.limits) if entry.limits else (value, value)
    if low > high:
        message = f"The range of `{entry.name}` runs backwards, from {format_number(low)} to {format_number(high)}."
        diagnostics.error("range", message, entry.span, "Write the low end first.")
        return
    if distribution and not distribution.has_no_spread(base).all():
        parameters = distribution.parameters(base)
        if not np.all(distribution.family.valid(*parameters)) or not np.isfinite(value):
            arguments = zip(distribution.form, distribution.arguments, strict=True)
            given = ", ".join(f"{key} = {format_number(base.scalar(term))}" for key, term in arguments)
            message = f"`{entry.name}` has no `{distribution.name}` distribution with {given}"
            hint = "Correct the values, or choose another distribution."
            diagnostics.error("distribution", f"{message}: {distribution.family.needs}.", entry.span, hint)
            return
        lowest, highest = (float(np.min(end)) for end in distribution.family.support(*parameters))
        if not lowest <= value <= highest:
            message = f"{_value_phrase(entry, value)} is one that its distribution never takes."
            hint = f"Draws lie between {format_number(lowest)} and {format_number(highest)}."
            diagnostics.warn("range", message, entry.span, hint)
        _check_mean(entry, distribution, base, is_prior, diagnostics)
    slack = TOLERANCE * abs(value)
    if not low - slack <= value <= high + slack:
        message = f"{_value_phrase(entry, value)} is outside its range, {format_number(low)} to {format_number(high)}."
        diagnostics.warn("range", message, entry.span, "Correct the value or the range.")


def _check_mean(
    entry: Input, distribution: Distribution, base: Evaluator, is_prior: bool, diagnostics: Diagnostics
) -> None:
    family, value = distribution.family, base.scalar(entry.value)
    parameters = [values[0] for values in distribution.parameters(base)]
    mean, sd = float(family.mean(*parameters)), float(np.sqrt(family.variance(*parameters)))
    first, second, *_ = [*map(base.scalar, distribution.arguments), np.nan]
    hint = "Look for parameters that are swapped, a rate given as a scale, or a missing `ln`."
    is_far = abs(value - mean) > _FAR_IN_SDS * sd
    # A bare distribution is made from the value and its range, and a count or a switch is never at its mean.
    if not (is_prior or "low" in distribution.form or family.log_density is None):
        is_far = is_far or _is_off_centre(distribution, parameters, value, mean, sd)
        starts_with_value = distribution.form[0] in ("a", "alpha", "shape", "meanlog", "meanlogit") and first == value
        if starts_with_value and not np.isclose(mean, value, rtol=1e-3):
            median = format_number(value) if entry.name == entry.param else "…"
            if distribution.name == "lognormal":
                is_far, hint = True, f"`meanlog` is on the log scale. Write `meanlog=ln({median})`."
            elif distribution.name == "logitnormal":
                is_far, hint = True, f"`meanlogit` is on the scale of log odds. Write `meanlogit=logit({median})`."
            elif distribution.name == "beta" or (distribution.name == "gamma" and is_far):
                corrected = f"~ {distribution.name}(sd={format_number(second) if entry.name == entry.param else '…'})"
                is_far, hint = True, f"If these are a mean and a standard deviation, write `{corrected}`."
        elif distribution.name == "beta" and _has_total_as_second_shape(parameters, value, mean):
            is_far, hint = True, "A beta takes the events and the non-events. Take the events off its second number."
    if is_far:
        message = f"{_value_phrase(entry, value)} is far from its distribution's mean, {format_number(mean)}."
        diagnostics.warn("range", message, entry.span, hint)


def _has_total_as_second_shape(shapes: list[float], value: float, mean: float) -> bool:
    """As in `0.3 ~ beta(30, 100)`, for 30 events among 100."""
    gap = abs(value - mean)
    return bool(gap > 0.1 * value and abs(value - shapes[0] / shapes[1]) < 0.05 * gap)


def _is_off_centre(distribution: Distribution, parameters: list[float], value: float, mean: float, sd: float) -> bool:
    """Whether the value is far from the mean, and is not the mode or the median of a skewed distribution instead."""
    family, gap = distribution.family, abs(value - mean)
    lowest, highest = family.support(*parameters)
    if value in (lowest, highest) or ("mode" in distribution.form and value == parameters[1]):
        return False

    def is_far_from(centre: float) -> bool:
        distance, larger = abs(value - centre), max(abs(value), abs(centre))
        by_ratio = lowest >= 0 and larger > _FAR_AS_A_RATIO * min(value, centre)
        return bool(by_ratio or (distance > sd and distance > _FAR_AS_A_SHARE * larger))

    return gap > 0 and is_far_from(mean) and is_far_from(float(family.quantile(0.5, *parameters)))


def _check_saved_draws(inputs: Inputs, index: int, diagnostics: Diagnostics) -> None:
    entry, joint = inputs.inputs[index], inputs.joint_by_input.get(index)
    if joint is None or joint.rows is None or len(joint.rows) < 2:
        return
    draws, value = joint.rows[:, joint.members.index(index)], inputs.base.scalar(entry.value)
    if abs(value - draws.mean()) > _FAR_IN_SDS * draws.std(ddof=1) + 0.01 * abs(value):
        message = f"{_value_phrase(entry, value)} is far from the mean of its draws, {format_number(draws.mean())}."
        diagnostics.warn("range", message, entry.span, "Check the file and its scale, or leave out the value.")


def _check_joint(inputs: Inputs, joint: Joint, diagnostics: Diagnostics) -> bool:
    """Report a Dirichlet or multivariate normal that is impossible, and return whether it is sound."""
    members = [inputs.inputs[member] for member in joint.members]
    if any(term.broken for term in (*joint.arguments, *(member.value for member in members))):
        return False
    arguments = np.array([inputs.base.scalar(term) for term in joint.arguments])
    values = np.array([inputs.base.scalar(member.value) for member in members])
    names = join_names(member.name for member in members)
    if joint.kind == "dirichlet" and not ((arguments >= 0).all() and arguments.sum() > 0 and (values >= 0).all()):
        message, hint = f"The Dirichlet of {names} has a negative value or count, or no count.", "Correct it."
    elif joint.kind == "dirichlet" and abs(values.sum() - 1) > TOLERANCE:
        message = f"{names} sum to {format_number(values.sum())}, but a Dirichlet's members must sum to 1."
        hint = "Correct a value, or give the counts in place of the values: `~ dirichlet(3, 8, 3)`."
    elif joint.kind == "mvnormal" and not _is_covariance(arguments.reshape(len(members), -1)):
        message = f"The covariances of {names} are impossible: the matrix must be symmetric and positive semi-definite."
        hint = "Copy it again from the regression, with all its digits."
    else:
        return True
    diagnostics.error("distribution", message, members[0].span, hint)
    return False


def _is_covariance(matrix: np.ndarray) -> bool:
    if not np.isfinite(matrix).all() or not np.allclose(matrix, matrix.T, rtol=TOLERANCE, atol=0):
        return False
    eigenvalues = np.linalg.eigvalsh(matrix)
    return bool(eigenvalues[0] >= -TOLERANCE * abs(eigenvalues[-1]))


def _value_phrase(entry: Input, value: float) -> str:
    return f"The value of `{entry.name}`, {format_number(value)},"
