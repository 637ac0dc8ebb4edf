"""Warn of a discount rate that changes over time without `chained`."""

from __future__ import annotations

import numpy as np

from sojourn.compiler.lints.context import LintContext
from sojourn.grammar.diagnostics import Diagnostics
from sojourn.grammar.model_printer import print_line
from sojourn.runtime.frame import Frame
from sojourn.runtime.program import Chain
from sojourn.runtime.terms import STAGE


def warn_of_unchained_rates(context: LintContext, diagnostics: Diagnostics) -> None:
    for run, cycles in context.runs.items():
        for index, payoff in enumerate(context.declarations.payoffs.values()):
            change = unchained_change(run.chain, index, cycles, context.program.inputs.base)
            if change and payoff.discount:
                hint = f"For each cycle to have its own rate, add `chained`: `{print_line(payoff)} chained`."
                diagnostics.warn("discount-unchained", f"This discount rate {change}", payoff.discount.span, hint)


def unchained_change(chain: Chain, payoff: int, cycles: int, frame: Frame) -> str:
    """If the payoff's rate changes within the horizon and is not chained, the rest of a sentence that says how."""
    rate, discount = chain.discount_rates[payoff], chain.discounts[payoff]
    if not (rate and discount and rate.flags == STAGE) or discount.term.op == "running_product":
        return ""
    last = cycles - 1 if chain.timing in ("start", "within_cycle") else cycles
    stages = frame.at_stages(range(max(last, 0) + 1))
    rates, factors = stages(rate).reshape(-1), stages(discount.term).reshape(-1)
    changes = np.flatnonzero(np.abs(np.diff(rates)) > 1e-12)
    if not len(changes):
        return ""
    before, stage = changes[0], changes[0] + 1
    verb = "rises" if factors[stage] > factors[before] else "goes"
    return (
        f"changes from {100 * rates[before]:.4g}% to {100 * rates[stage]:.4g}% at stage {stage}, and the new rate is "
        f"applied back to year 0. There the discount factor {verb} from {factors[before]:.3g} to {factors[stage]:.3g}."
    )
