"""Warn of a discount rate that reads the clock without `chained`."""

from dataclasses import replace

import numpy as np

from sojourn.compiler.lints.context import LintContext
from sojourn.grammar.diagnostics import Diagnostics
from sojourn.grammar.model_printer import print_line
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.chains import MAX_CYCLES, Chain
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.terms import STAGE, Term

BY_HAND_HINT = "Leave out this `discount`, and give the payoff that rate, followed by `chained`."
_MAY_CHANGE = "reads the clock. Wherever it changes, the new rate is applied back to year 0."


def warn_of_unchained_rates(context: LintContext, diagnostics: Diagnostics) -> None:
    """Check each payoff's discount rate, and each call of `discount`."""
    changes: dict[str, str] = {}  # by payoff
    payoffs = context.declarations.payoffs
    calls = (call for call in context.calls if call.function.name == "discount")
    by_hand = [(call, term) for call in calls for term in context.bound_terms(call) if _has_timed_rate(term)]
    for run, cycles in context.runs.items():
        reach = min(10 * cycles, MAX_CYCLES) if run.chain.name in context.adjustable_chains else cycles
        for name, rate, factor in zip(payoffs, run.chain.discount_rates, run.chain.discounts, strict=True):
            if rate and factor and rate.flags & STAGE and not payoffs[name].chained and not changes.get(name):
                changes[name] = describe_rate_change(factor.term, run.chain, reach, context.base)
        for call, term in by_hand:
            is_used = any(use.cycle_length == context.cycle_length(run) for use in context.term_uses(term))
            if is_used and (change := describe_rate_change(term, run.chain, cycles, context.base)):
                diagnostics.warn("discount-unchained", f"This discount rate {change}", call.span, BY_HAND_HINT)
    for name, change in changes.items():
        # A rate that is constant in the base case may still change under other params, or with a longer horizon.
        payoff, message = payoffs[name], f"This discount rate {change or _MAY_CHANGE}"
        assert payoff.discount
        hint = f"For each cycle to have its own rate, add `chained`: `{print_line(replace(payoff, chained=True))}`."
        diagnostics.warn("discount-unchained", message, payoff.discount.span, hint)


def _has_timed_rate(discount: Term) -> bool:
    return discount.op is fn.DISCOUNT and all(term.flags == STAGE for term in discount.args[1:])


def describe_rate_change(discount: Term, chain: Chain, cycles: int, evaluator: Evaluator) -> str:
    """How a rate that discounts from the start changes within the cycles, as the end of a sentence. Else ""."""
    if not _has_timed_rate(discount):
        return ""
    last = cycles - 1 if chain.timing in ("start", "within_cycle") and chain.moves_at != "end" else cycles
    stages = evaluator.at_stages(range(max(last, 0) + 1))
    rates, times = (stages(term).reshape(-1) for term in discount.args[1:])
    changes = np.flatnonzero(np.abs(np.diff(rates)) > 1e-12)
    # A time that does not grow brings a later sum back to this cycle.
    if not (len(changes) and times[-1] > times[0]):
        return ""
    before, stage = changes[0], changes[0] + 1
    with np.errstate(all="ignore"):
        factors = (1 + rates) ** -times
    verb = "rises" if factors[stage] > factors[before] else "goes"
    return (
        f"changes from {100 * rates[before]:.4g}% to {100 * rates[stage]:.4g}% at stage {stage}, and the new rate is "
        f"applied back to year 0. There the discount factor {verb} from {factors[before]:.3g} to {factors[stage]:.3g}."
    )
