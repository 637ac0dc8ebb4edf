"""Tests of each param's distribution: that it fits the base value, and draws only what the param can be."""

from collections.abc import Iterator

import numpy as np

from sojourn.analysis.audit.context import AuditContext
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, percentage, verdict
from sojourn.analysis.audit.prices import Prices
from sojourn.analysis.audit.utilities import Utilities
from sojourn.compiler.checks.sites import list_sites
from sojourn.grammar.wording import plural
from sojourn.runtime.ir import curve_functions as cf
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.constraints import TOLERANCE, Role
from sojourn.runtime.ir.curve_families import CURVE_FAMILIES
from sojourn.runtime.ir.distributions import Family
from sojourn.runtime.ir.inputs import TAIL, Input
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.terms import CellTerm, ColumnTerm, InputTerm, NumericalTerm, Term
from sojourn.runtime.random.sampling import draw

NO_DRAWS = "No param that the results depend on has a distribution."
_NEAR = 0.02  # a base value within this share of the mean fits, however narrow the distribution
_RAREST = 1e-6  # the smallest tail probability that is tried
_TAILS = np.geomspace(_RAREST, 0.999, 400)
_CURVE_ROLES = ("a hazard ratio", "a time ratio", "a curve's positive parameter", "part of a curve's parameter")
_POSITIVE_ROLES = ("a rate", "part of a probability or rate", "a cost", *_CURVE_ROLES)
_UPPER_LIMITS = {"a probability": 1.0} | dict.fromkeys(_POSITIVE_ROLES, np.inf)
# The role of each argument of the steps in which curves are read, by the step and the argument's place.
_IN_CURVES: dict[tuple[object, int], str] = {
    (cf.HAZARD_RATIO, 0): "a hazard ratio",
    (cf.TIME_RATIO, 0): "a time ratio",
    (cf.SHARE, 0): "a probability",
} | {
    (step, step.parameters.index(parameter)): "a curve's positive parameter"
    for name, steps in cf.FAMILY_FUNCTIONS.items()
    for step in (steps.cumulative_hazard, steps.hazard, steps.time_at)
    for parameter in CURVE_FAMILIES[name].positive
}
_OF_A_PROBABILITY = (fn.PROB_TO_PROB, fn.PROB_TO_RATE, fn.PROB_FACTOR, fn.LOGIT)


def prior_inputs(context: AuditContext) -> set[int]:
    """The inputs whose distributions only tell a calibration where to search."""
    params = context.program.inputs.params
    return {index for name in context.model.declarations.calibrated for index in params.get(name.name, ())}


def _distribution(context: AuditContext, entry: Input) -> tuple[Family, list[float]] | None:
    """An input's distribution and its parameters in the base case, or None if it has no spread."""
    if entry.distribution is None or entry.distribution.has_no_spread(context.evaluator).all():
        return None
    return entry.distribution.family, [value[0] for value in entry.distribution.parameters(context.evaluator)]


def check_base_values(context: AuditContext) -> Finding:
    """Each base value lies within its range, and among the central 95% of its distribution's draws."""
    failures, gaps, tested, fitted = [], [], 0, prior_inputs(context)
    for index, entry in enumerate(context.program.inputs.inputs):
        distribution, value = _distribution(context, entry), float(context.evaluator.inputs[index][0])
        if entry.param in context.model.request.replaced or not (distribution or entry.limits):
            continue
        tested += 1
        low, high = map(context.evaluator.scalar, entry.limits) if entry.limits else (value, value)
        slack, lead = TOLERANCE * abs(value), f"`{entry.name}` is {number(value)}"
        if not low - slack <= value <= high + slack:
            failures.append(Failure(f"{lead}, outside its range of {number(low)} to {number(high)}.", entry.span))
        if distribution and entry.distribution:
            family, parameters = distribution
            mean, sd = family.mean(*parameters), np.sqrt(family.variance(*parameters))
            low, high = (family.quantile(q, *parameters) for q in (TAIL, 1 - TAIL))
            lowest, greatest = family.support(*parameters)
            if index not in fitted:
                gaps.append((abs(value - mean) / sd, entry.name))
            # A mode, or a count of no events, may well lie in the tail.
            is_mode = entry.distribution.name in ("triangular", "pert") and value == parameters[1]
            allowed = 2 * sd if value in (lowest, greatest) else _NEAR * abs(value)
            near = low <= value <= high or abs(value - mean) <= allowed
            if not lowest <= value <= greatest or not (near or is_mode or index in fitted):
                drawn = f"a mean of {number(mean)}, and 95% of its draws lie from {number(low)} to {number(high)}"
                failures.append(Failure(f"{lead}, but its `{entry.distribution.name}` has {drawn}.", entry.span))
    if not tested:
        return not_applicable("No param has a range or a distribution with parameters.")
    passed = f"Each base value fits its range and its distribution, {tested:,} in all."
    if gaps and max(gaps)[0] >= 0.005:
        passed += f" The farthest from its mean is `{max(gaps)[1]}`, by {max(gaps)[0]:.2f} standard deviations."
    hint = "Look for parameters that are swapped, a rate given as a scale, or a missing `ln`."
    return verdict(failures, passed, hint)


def _input_roles(context: AuditContext) -> Iterator[tuple[int, str]]:
    """Each input whose place in a formula limits its values, with its role there, such as a probability."""
    stack: list[tuple[Term, str]] = []
    for constraint in dict.fromkeys(site.constraint for site in list_sites(context.program) if site.live):
        role = "a probability" if constraint.domain in ("probability", "share") else ""
        stack.append((constraint.term, "a rate" if constraint.role is Role.RATE else role))
    seen = set()
    while stack:
        term, role = stack.pop()
        if not term.inputs or (term, role) in seen:
            continue
        seen.add((term, role))
        if isinstance(term, InputTerm):
            if role:
                yield term.index, role
            if (entry := context.program.inputs.inputs[term.index]).distribution is None:
                stack.append((entry.value, role))
        stack += [(argument, _argument_role(term, place, role)) for place, argument in enumerate(term.args)]
        if isinstance(term, NumericalTerm):
            stack.append((term.formula.body, ""))
    inputs = context.program.inputs
    for name in sorted(Prices(context.model, context.payoff_names(context.roles.costs)).names):
        # A regression's coefficients, and a saving, may be negative.
        for index in inputs.params.get(name, ()):
            if index not in inputs.joint_by_input and context.evaluator.inputs[index][0] > 0:
                yield index, "a cost"


def _argument_role(term: Term, place: int, role: str) -> str:
    """The role of a term's argument, given that of the whole term."""
    if in_curve := _IN_CURVES.get((term.op, place)):
        return in_curve
    if place == 0 and term.op in _OF_A_PROBABILITY:
        return "a probability"
    if place == 0 and term.op is fn.RATE_TO_PROB:
        return "a rate"
    if place == 0 and (isinstance(term, CellTerm) or term.op is Op.OR_ELSE):
        return role
    if isinstance(term, ColumnTerm) or (place > 0 and term.op in (fn.IF, fn.CHOOSE)):
        return role
    if term.op is Op.SUBTRACT and term.args[0].equals(1) and role == "a probability":
        return role
    if role and term.op in (Op.MULTIPLY, Op.DIVIDE):
        return "part of a curve's parameter" if role in _CURVE_ROLES else "part of a probability or rate"
    return ""


def check_supports(context: AuditContext) -> Finding:
    """No draw takes a probability, a rate, a cost or a utility past its limits, or makes the model invalid."""
    if not context.drawn_inputs:
        return not_applicable(NO_DRAWS)
    drawn = set(context.drawn_inputs) - prior_inputs(context)
    if not drawn:
        return not_applicable("The only distributions are the priors of a calibration.")
    failures, tested = [], set()
    for index, role in sorted(set(_input_roles(context)), key=lambda use: (use[0], _UPPER_LIMITS[use[1]], use[1])):
        entry, highest = context.program.inputs.inputs[index], _UPPER_LIMITS[role]
        distribution = _distribution(context, entry)
        if not (distribution and entry.distribution) or index not in drawn or context.evaluator.inputs[index][0] < 0:
            continue
        tested.add(index)
        family, parameters = distribution
        lowest, greatest = family.support(*parameters)
        if lowest >= 0 and greatest <= highest:
            continue
        outside = family.quantile(_TAILS, *parameters) < 0, family.quantile(1 - _TAILS, *parameters) > highest
        chance = sum(_TAILS[beyond].max(initial=0) for beyond in outside)
        if chance:
            often = f"about one draw in {float(f'{1 / chance:.1g}'):,.0f}"
            often = f"about {chance:.0%} of draws" if chance >= 0.01 else often
            beyond = "outside 0 to 1" if highest == 1 else "below 0"
            message = f"`{entry.name}` is {role}, but its `{entry.distribution.name}` falls {beyond}, in {often}."
            failures.append(Failure(message, entry.span))
    figures, utilities = "", Utilities(context)
    failures += _find_high_utilities(context, utilities, drawn)
    if drawn == set(context.drawn_inputs):
        counts = context.psa_sample.summary
        figures = f"{counts.kept.count:,} of {plural(counts.all.count, 'draw')} give a valid model."
        failures = failures or list(_find_invalid_draws(context))
        if not failures and any(map(utilities.reads, drawn)):
            draws = draw(context.program.inputs, context.seed, range(counts.all.count), context.program.inputs_read)
            failures += utilities.find_in_draws(draws)
    passed = f"Each drawn probability, rate and cost stays within its limits, {len(tested):,} in all." if tested else ""
    hint = "Draw a probability or a utility from a `beta` or a `dirichlet`, and a cost or a rate from a `gamma`."
    hint += " Apply a ratio with `prob_factor`, or to a rate."
    if context.program.curves:
        hint += " Draw a curve's ratio, shape or scale from a `lognormal`."
    return verdict(failures, passed, hint, figures)


def _find_high_utilities(context: AuditContext, utilities: Utilities, drawn: set[int]) -> Iterator[Failure]:
    inputs = context.program.inputs
    # A joint input's members do not go to their tails alone.
    for index in filter(utilities.reads, sorted(drawn - inputs.joint_by_input.keys())):
        entry = inputs.inputs[index]
        if (distribution := _distribution(context, entry)) is None:
            continue
        for low in (True, False):
            commonest = []
            for tail in (_RAREST, 1e-4, 1e-2, 0.1):
                value = float(distribution[0].quantile(tail if low else 1 - tail, *distribution[1]))
                if not (excess := utilities.excess({index: value})):
                    break
                reach = f"`{entry.name}` to {number(value)} or {'less' if low else 'more'}"
                commonest = [Failure(f"One draw in {1 / tail:,.0f} takes {reach}. There {excess}.", entry.span)]
            yield from commonest


def _find_invalid_draws(context: AuditContext) -> Iterator[Failure]:
    sample = context.psa_sample
    for (file, start, domain), invalid in sorted(sample.summary.failed.items(), key=lambda pair: -pair[1].count)[:5]:
        lead = f"In {percentage(invalid.count / sample.summary.all.count)} of the draws"
        if domain == "input":
            entry = context.program.inputs.inputs[start]
            yield Failure(f"{lead}, other params leave `{entry.name}` no valid distribution.", entry.span)
            continue
        evaluator, result, _ = sample.job.run(range(invalid.first, invalid.first + 1))
        for (span, violated), violation in result.violations.by_place.items():
            if (span.source.name, span.start, violated) == (file, start, domain):
                failure = context.describe_violation(violation, evaluator)
                message = f"{lead} the model is invalid, as in draw {invalid.first + 1:,}. {failure.message}"
                yield Failure(message, failure.span)
