"""The test that doubles every cost."""

from __future__ import annotations

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, verdict
from sojourn.analysis.audit.prices import Prices
from sojourn.compiler.checks.sites import sites
from sojourn.grammar.diagnostics import NOWHERE, Span
from sojourn.grammar.wording import listing, plural
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.terms import LUCK, PEOPLE

_HINT = (
    "Look for a cost's name where another was meant, or for two costs that are multiplied."
    " If one of these is no price, put a word such as `factor` or `number` in its name."
)


def check_costs_scale(context: AuditContext) -> Finding:
    roles = context.roles
    if not roles.costs:
        return not_applicable("No payoff is known to be in money. Name one with `--cost PAYOFF`.")
    prices = Prices(context.model, context.names(roles.costs))
    if not prices.names:
        return not_applicable("No param, let or column was recognised as a cost, and a plain number cannot leak.")
    program = prices.scalable.program
    once, twice, thrice = (context.rerun(program, prices.times(scale)) for scale in (1, 2, 3))
    doubled = f"Taken for prices: {', '.join(f'`{name}`' for name in sorted(prices.names))}."
    if broken := twice.fault or thrice.fault:
        fault = Failure(f"With higher costs the model is invalid. {broken.message}", broken.span)
        return verdict([fault], "", _HINT, doubled)
    faults = []
    for payoff in roles.effects:
        before, after = once.totals[:, payoff], twice.totals[:, payoff]
        for arm in np.flatnonzero(np.abs(after - before) > 1e-12 * np.abs(before))[:1]:
            moved = f"`{program.payoffs[payoff].name}` from {before[arm]:,.8g} to {after[arm]:,.8g}"
            faults.append(
                Failure(f"Doubling the costs moves {moved}{where(program.arms[arm])}.", _culprit(context, prices))
            )
    # A cost that is a plain number stays as it is, so the rest must grow in equal steps. A trait's shape may change.
    slack = (
        0.02 if any(constraint.term.flags & LUCK for constraint in program.constraints) and context.simulated else 1e-9
    )
    for payoff in roles.costs:
        first, second, third = (each.totals[:, payoff] for each in (once, twice, thrice))
        for arm in np.flatnonzero(np.abs(third - 2 * second + first) > slack * (np.abs(third) + np.abs(first)))[:1]:
            totals = f"{number(first[arm])}, {number(second[arm])} and {number(third[arm])}"
            message = f"With the costs as they are, doubled and tripled, `{program.payoffs[payoff].name}` comes to"
            faults.append(
                Failure(f"{message} {totals}{where(program.arms[arm])}: not in proportion.", _culprit(context, prices))
            )
    payoff = roles.costs[0]
    arm = np.abs(twice.totals - once.totals)[:, payoff].argmax()
    first, second = once.totals[arm, payoff], twice.totals[arm, payoff]
    passed = f"Doubling {plural(len(prices.names), 'cost')} takes `{program.payoffs[payoff].name}` from {number(first)}"
    passed += f" to {number(second)}{where(program.arms[arm])}."
    if abs(2 * first - second) > slack * abs(first):
        passed += f" That is double, but for {number(2 * first - second)} from numbers that are not named as costs."
    passed += f" It leaves {listing(context.names(roles.effects))} alone." * bool(roles.effects)
    return verdict(faults, passed, _HINT, doubled)


def _culprit(context: AuditContext, prices: Prices) -> Span:
    """The first formula that the costs change and should not, or else the first that they change out of proportion."""
    frames = [prices.times(scale).at_stages(range(3)) for scale in (1, 2, 3)]
    effects = {f"the amount of `{name}`" for name in context.names(context.roles.effects)}
    constraints: dict[Constraint, None] = {
        site.constraint: None for site in sites(prices.scalable.program) if site.live
    }
    bent = NOWHERE
    for constraint in (
        constraint for constraint in constraints if constraint.term.inputs and not constraint.term.flags & PEOPLE
    ):
        first, second, third = (np.nan_to_num(evaluator(constraint.term)) for evaluator in frames)
        if (
            constraint.what in effects
            or constraint.what in ("this probability", "this rate", "this weight")
            or constraint.domain == "share"
        ):
            if (first != second).any():
                return constraint.span
        elif bent is NOWHERE and not np.allclose(third - second, second - first):
            bent = constraint.span
    return context.model.declarations.payoffs[context.names(context.roles.costs)[0]].span if bent is NOWHERE else bent
