"""Whether a discount rate stays plausible when its params move over their ranges."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from sojourn.analysis.audit.context import AuditContext
from sojourn.analysis.audit.findings import Failure, number, percentage
from sojourn.analysis.audit.manual_discounting import HIGHEST_RATE, ManualDiscounting, over_time, series
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Chain
from sojourn.runtime.ir.terms import Term, bits, bottom_up

Setting = tuple[Chain, int] | None  # a chain with its cycles, or else a tree


def implausible(rates: Array | float, lowest: float = 0) -> Array:
    """Those of the rates that are."""
    each = np.atleast_1d(rates)
    return np.asarray(each[(each < lowest - 1e-12) | (each > HIGHEST_RATE + 1e-12)])


def rates_in_ranges(context: AuditContext, hands: Sequence[ManualDiscounting]) -> Iterator[Failure]:
    inputs = context.program.inputs
    for rate, (payoff, setting) in _formulas(context, hands).items():
        if implausible(_values(context.evaluator, rate, setting)).size:
            continue  # the base case's own fault says it
        for index in filter(inputs.has_range, bits(inputs.movers_of(rate.inputs))):
            for side, end in zip(("low", "high"), inputs.range(index), strict=True):
                # A rate net of inflation may well dip below 0.
                for value in implausible(_values(inputs.batch([{index: end}]), rate, setting), -HIGHEST_RATE)[:1]:
                    entry, name = inputs.inputs[index], context.program.payoffs[payoff].name
                    message = f"With `{entry.name}` at {number(end)}, the {side} end of its range, `{name}` is"
                    message += f" discounted at {percentage(value)} a year. Is a percent sign missing?"
                    yield Failure(message, entry.span)


def _values(evaluator: Evaluator, rate: Term, setting: Setting) -> Array:
    return series(over_time(evaluator, *setting), rate)[: setting[1]] if setting else series(evaluator, rate)


def _formulas(context: AuditContext, hands: Sequence[ManualDiscounting]) -> dict[Term, tuple[int, Setting]]:
    """Each rate that reads a param, with a payoff that it discounts."""
    found: list[tuple[Term | None, int, Setting]] = []
    for hand in hands:
        chain, setting = hand.history.run.chain, hand.setting
        found += [(rate, payoff, setting) for payoff, rate in enumerate(chain.discount_rates)]
        found += [(factor.rate, factor.amount.payoff, setting) for factor in hand.factors]
    for payoff, amount in (paid for arm in context.program.arms for step in arm.tree for paid in step.payoffs):
        found += [(part.args[1], payoff, None) for part in bottom_up([amount]) if part.op is fn.DISCOUNT]
    return {rate: (payoff, setting) for rate, payoff, setting in reversed(found) if rate and rate.inputs}
