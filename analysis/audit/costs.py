"""The test that doubles every cost."""

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, verdict
from sojourn.analysis.audit.prices import Prices
from sojourn.analysis.audit.variants import with_reached_horizons
from sojourn.compiler.checks.sites import list_sites
from sojourn.grammar.diagnostics import NOWHERE, Span
from sojourn.grammar.wording import join_names, plural
from sojourn.runtime.ir.constraints import Role
from sojourn.runtime.ir.terms import POPULATION, RANDOM

_HINT = (
    "Look for a cost's name where another was meant, or for two costs that are multiplied."
    " If one of these is no price, put a word such as `factor` or `number` in its name."
)


def check_costs_scale(context: AuditContext) -> Finding:
    """Scaling every price scales the costs in proportion, and changes no effect."""
    roles = context.roles
    if not roles.costs:
        return not_applicable("No payoff is known to be in money. Name one with `--cost PAYOFF`.")
    prices = Prices(context.model, context.payoff_names(roles.costs))
    if not prices.names:
        return not_applicable("No param, let or column was recognised as a cost, and a plain number cannot leak.")
    program = with_reached_horizons(prices.scalable)
    once, twice, thrice = context.rerun_each(program, [prices.scaled_inputs(scale) for scale in (1, 2, 3)])
    figures = f"Taken for prices: {', '.join(f'`{name}`' for name in sorted(prices.names))}."
    if invalid := twice.failure or thrice.failure:
        failure = Failure(f"With higher costs the model is invalid. {invalid.message}", invalid.span)
        return verdict([failure], "", _HINT, figures)
    failures = []
    for payoff in roles.effects:
        before, after = once.totals[:, payoff], twice.totals[:, payoff]
        for arm in np.flatnonzero(np.abs(after - before) > 1e-12 * np.abs(before))[:1]:
            moved = f"`{program.payoffs[payoff].name}` from {before[arm]:,.8g} to {after[arm]:,.8g}"
            message = f"Doubling the costs moves {moved}{where(program.arms[arm])}."
            failures.append(Failure(message, _find_cause(context, prices)))
    # A cost that is a plain number stays as it is, so the rest must grow in equal steps. A trait's shape may change.
    has_traits = context.simulated and any(constraint.term.flags & RANDOM for constraint in program.constraints)
    slack = 0.02 if has_traits else 1e-9
    for payoff in roles.costs:
        first, second, third = (rerun.totals[:, payoff] for rerun in (once, twice, thrice))
        for arm in np.flatnonzero(np.abs(third - 2 * second + first) > slack * (np.abs(third) + np.abs(first)))[:1]:
            totals = f"{number(first[arm])}, {number(second[arm])} and {number(third[arm])}"
            message = f"With the costs as they are, doubled and tripled, `{program.payoffs[payoff].name}` comes to"
            message += f" {totals}{where(program.arms[arm])}: not in proportion."
            failures.append(Failure(message, _find_cause(context, prices)))
    payoff = roles.costs[0]
    arm = np.abs(twice.totals - once.totals)[:, payoff].argmax()
    first, second = once.totals[arm, payoff], twice.totals[arm, payoff]
    passed = f"Doubling {plural(len(prices.names), 'cost')} takes `{program.payoffs[payoff].name}` from {number(first)}"
    passed += f" to {number(second)}{where(program.arms[arm])}."
    if abs(2 * first - second) > slack * abs(first):
        passed += f" That is double, but for {number(2 * first - second)} from numbers that are not named as costs."
    if roles.effects:
        passed += f" It leaves {join_names(context.payoff_names(roles.effects))} alone."
    return verdict(failures, passed, _HINT, figures)


def _find_cause(context: AuditContext, prices: Prices) -> Span:
    """The first formula that the costs change and should not, or else the first that they change out of proportion."""
    inputs = prices.scalable.program.inputs
    evaluators = [inputs.batch([prices.scaled_inputs(scale)]).at_stages(range(3)) for scale in (1, 2, 3)]
    effects = set(context.payoff_names(context.roles.effects))
    constraints = dict.fromkeys(site.constraint for site in list_sites(prices.scalable.program) if site.live)
    nonlinear = NOWHERE
    for constraint in constraints:
        if not constraint.term.inputs or constraint.term.flags & POPULATION:
            continue
        first, second, third = (np.nan_to_num(evaluator(constraint.term)) for evaluator in evaluators)
        is_effect = constraint.role in (Role.AMOUNT, Role.AMOUNT_BY_SHARE) and constraint.name in effects
        if is_effect or constraint.role in (Role.PROBABILITY, Role.RATE, Role.BRANCH_WEIGHT, Role.SHARE):
            if (first != second).any():
                return constraint.span
        elif nonlinear is NOWHERE and not np.allclose(third - second, second - first):
            nonlinear = constraint.span
    cost = context.payoff_names(context.roles.costs)[0]
    return context.model.declarations.payoffs[cost].span if nonlinear is NOWHERE else nonlinear
