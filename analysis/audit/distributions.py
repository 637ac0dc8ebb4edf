"""Tests of each param's distribution: that it fits the base value, and draws only what the param can be."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sojourn.analysis.audit.context import AuditContext
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, percentage, verdict
from sojourn.analysis.audit.prices import Prices
from sojourn.analysis.audit.utilities import Utilities
from sojourn.compiler.checks.sites import sites
from sojourn.grammar.wording import plural
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.constraints import TOLERANCE
from sojourn.runtime.ir.distributions import Family
from sojourn.runtime.ir.inputs import TAIL, Input
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.terms import CellTerm, ColumnTerm, InputTerm, Term
from sojourn.runtime.random.sampling import draw

NO_DRAWS = "No param that the results depend on has a distribution."
_NEAR = 0.02
_RAREST = 1e-6
_TAILS = np.geomspace(_RAREST, 0.999, 400)
_HIGHEST = {"a probability": 1.0, "a rate": np.inf, "part of a probability or rate": np.inf, "a cost": np.inf}
_OF_A_PROBABILITY = (fn.PROB_TO_PROB, fn.PROB_TO_RATE, fn.PROB_FACTOR, fn.LOGIT)


def priors(context: AuditContext) -> set[int]:
    """The inputs whose distributions only tell a calibration where to search."""
    params = context.program.inputs.params
    return {index for name in context.model.declarations.fitted for index in params.get(name.name, ())}


def _law(context: AuditContext, entry: Input) -> tuple[Family, list[float]] | None:
    if entry.distribution is None or entry.distribution.has_no_spread(context.evaluator).all():
        return None
    return entry.distribution.family, [value[0] for value in entry.distribution.parameters(context.evaluator)]


def check_base_values(context: AuditContext) -> Finding:
    faults, gaps, tested, fitted = [], [], 0, priors(context)
    for index, entry in enumerate(context.program.inputs.inputs):
        law, value = _law(context, entry), float(context.evaluator.inputs[index][0])
        if entry.param in context.model.request.replaced or not (law or entry.limits):
            continue
        tested += 1
        low, high = map(context.evaluator.scalar, entry.limits) if entry.limits else (value, value)
        slack, said = TOLERANCE * abs(value), f"`{entry.name}` is {number(value)}"
        if not low - slack <= value <= high + slack:
            faults.append(Failure(f"{said}, outside its range of {number(low)} to {number(high)}.", entry.span))
        if law and entry.distribution:
            family, parameters = law
            mean, sd = family.mean(*parameters), np.sqrt(family.variance(*parameters))
            low, high = (family.quantile(q, *parameters) for q in (TAIL, 1 - TAIL))
            least, most = family.support(*parameters)
            gaps += [(abs(value - mean) / sd, entry.name)] * (index not in fitted)
            # A mode, or a count of no events, may well lie in the tail.
            is_mode = entry.distribution.name in ("triangular", "pert") and value == parameters[1]
            near = low <= value <= high or abs(value - mean) <= (
                2 * sd if value in (least, most) else _NEAR * abs(value)
            )
            if not least <= value <= most or not (near or is_mode or index in fitted):
                drawn = f"a mean of {number(mean)}, and 95% of its draws lie from {number(low)} to {number(high)}"
                faults.append(Failure(f"{said}, but its `{entry.distribution.name}` has {drawn}.", entry.span))
    if not tested:
        return not_applicable("No param has a range or a distribution with parameters.")
    passed = f"Each base value fits its range and its distribution, {tested:,} in all."
    if gaps and max(gaps)[0] >= 0.005:
        passed += f" The farthest from its mean is `{max(gaps)[1]}`, by {max(gaps)[0]:.2f} standard deviations."
    return verdict(faults, passed, "Look for parameters that are swapped, a rate given as a scale, or a missing `ln`.")


def _uses(context: AuditContext) -> Iterator[tuple[int, str]]:
    """Each input whose place in a formula limits its values, with what it is there."""
    stack: list[tuple[Term, str]] = []
    for constraint in dict.fromkeys(site.constraint for site in sites(context.program) if site.live):
        role = "a probability" if constraint.domain in ("probability", "share") else ""
        stack.append((constraint.term, "a rate" if constraint.what == "this rate" else role))
    seen = set()
    while stack:
        term, role = stack.pop()
        if not term.inputs or (term, role) in seen:
            continue
        seen.add((term, role))
        if isinstance(term, InputTerm) and role:
            yield term.index, role
        if isinstance(term, InputTerm):
            entry = context.program.inputs.inputs[term.index]
            stack += [(entry.value, role)] * (entry.distribution is None)
        stack += [(argument, _role_of(term, place, role)) for place, argument in enumerate(term.args)]
    inputs = context.program.inputs
    for name in sorted(Prices(context.model, context.names(context.roles.costs)).names):
        # A regression's coefficients, and a saving, may be negative.
        own = [
            i for i in inputs.params.get(name, ()) if i not in inputs.joint_of and context.evaluator.inputs[i][0] > 0
        ]
        yield from ((index, "a cost") for index in own)


def _role_of(term: Term, place: int, role: str) -> str:
    """What an argument is, if the whole term has this role."""
    if place == 0 and term.op in _OF_A_PROBABILITY:
        return "a probability"
    if place == 0 and term.op is fn.RATE_TO_PROB:
        return "a rate"
    if (
        isinstance(term, ColumnTerm)
        or ((isinstance(term, CellTerm) or term.op is Op.OR_ELSE) and place == 0)
        or (term.op in (fn.IF, fn.CHOOSE) and place)
    ):
        return role
    if term.op is Op.SUBTRACT and term.args[0].equals(1) and role == "a probability":
        return role
    return "part of a probability or rate" if role and term.op in (Op.MULTIPLY, Op.DIVIDE) else ""


def check_supports(context: AuditContext) -> Finding:
    if not context.drawn:
        return not_applicable(NO_DRAWS)
    drawn = set(context.drawn) - priors(context)
    if not drawn:
        return not_applicable("The only distributions are the priors of a calibration.")
    faults, tested = [], set()
    for index, role in sorted(set(_uses(context)), key=lambda use: (use[0], _HIGHEST[use[1]], use[1])):
        entry, highest = context.program.inputs.inputs[index], _HIGHEST[role]
        law = _law(context, entry)
        if index not in drawn or law is None or entry.distribution is None or context.evaluator.inputs[index][0] < 0:
            continue
        tested.add(index)
        family, parameters = law
        least, most = family.support(*parameters)
        if least >= 0 and most <= highest:
            continue
        outside = family.quantile(_TAILS, *parameters) < 0, family.quantile(1 - _TAILS, *parameters) > highest
        chance = sum(_TAILS[beyond].max(initial=0) for beyond in outside)
        if chance:
            often = f"about one draw in {float(f'{1 / chance:.1g}'):,.0f}"
            often = f"about {chance:.0%} of draws" if chance >= 0.01 else often
            beyond = "outside 0 to 1" if highest == 1 else "below 0"
            message = f"`{entry.name}` is {role}, but its `{entry.distribution.name}` falls {beyond}, in {often}."
            faults.append(Failure(message, entry.span))
    figures, utilities = "", Utilities(context)
    faults += _high_utilities(context, utilities, drawn)
    if drawn == set(context.drawn):
        census = context.sample.census
        figures = f"{census.kept.count:,} of {plural(census.all.count, 'draw')} give a valid model."
        faults = faults or list(_invalid_draws(context))
        if not faults and any(map(utilities.reads, drawn)):
            program = context.program
            faults += utilities.in_draws(draw(program.inputs, context.seed, range(census.all.count), program.reads))
    passed = f"Each drawn probability, rate and cost stays within its limits, {len(tested):,} in all." * bool(tested)
    hint = "Draw a probability or a utility from a `beta` or a `dirichlet`, and a cost or a rate from a `gamma`."
    return verdict(faults, passed, f"{hint} Apply a ratio with `prob_factor`, or to a rate.", figures)


def _high_utilities(context: AuditContext, utilities: Utilities, drawn: set[int]) -> Iterator[Failure]:
    inputs = context.program.inputs
    # A joint input's members do not go to their tails alone.
    for index in filter(utilities.reads, sorted(drawn - inputs.joint_of.keys())):
        entry = inputs.inputs[index]
        if (law := _law(context, entry)) is None:
            continue
        for low in (True, False):
            found = []
            for tail in (_RAREST, 1e-4, 1e-2, 0.1):
                value = float(law[0].quantile(tail if low else 1 - tail, *law[1]))
                if not (excess := utilities.excess({index: value})):
                    break
                reach = f"`{entry.name}` to {number(value)} or {'less' if low else 'more'}"
                found = [Failure(f"One draw in {1 / tail:,.0f} takes {reach}. There {excess}.", entry.span)]
            yield from found


def _invalid_draws(context: AuditContext) -> Iterator[Failure]:
    sample = context.sample
    for (file, start, domain), tally in sorted(sample.census.failed.items(), key=lambda pair: -pair[1].count)[:5]:
        lead = f"In {percentage(tally.count / sample.census.all.count)} of the draws"
        if domain == "input":
            entry = context.program.inputs.inputs[start]
            yield Failure(f"{lead}, other params leave `{entry.name}` no valid distribution.", entry.span)
            continue
        evaluator, outcome, _ = sample.job.run(range(tally.first, tally.first + 1))
        for (span, own), violation in outcome.violations.found.items():
            if (span.source.name, span.start, own) == (file, start, domain):
                fault = context.fault(violation, evaluator)
                yield Failure(
                    f"{lead} the model is invalid, as in draw {tally.first + 1:,}. {fault.message}", fault.span
                )
