"""Whether a discount rate stays plausible when its params move over their ranges."""

from collections.abc import Iterator, Sequence

import numpy as np

from sojourn.analysis.audit.context import AuditContext
from sojourn.analysis.audit.findings import Failure, number, percentage
from sojourn.analysis.audit.manual_discounting import MAX_RATE, ManualDiscounting, over_time, series
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Chain
from sojourn.runtime.ir.terms import Term, bits, bottom_up

_Timeline = tuple[Chain, int] | None  # a chain with its cycles, or else a tree


def implausible(rates: Array | float, lowest: float = 0) -> Array:
    """Those of the rates that are below `lowest`, or above the highest plausible one."""
    values = np.atleast_1d(rates)
    return np.asarray(values[(values < lowest - 1e-12) | (values > MAX_RATE + 1e-12)])


def find_implausible_ranges(context: AuditContext, manuals: Sequence[ManualDiscounting]) -> Iterator[Failure]:
    """Find a range whose end gives an implausible discount rate, as `1 .. 5` does for `1% .. 5%`."""
    inputs = context.program.inputs
    for rate, (payoff, timeline) in _rate_formulas(context, manuals).items():
        if implausible(_values(context.evaluator, rate, timeline)).size:
            continue  # the base case already fails
        for index in filter(inputs.has_range, bits(inputs.find_dependencies(rate.inputs))):
            for side, end in zip(("low", "high"), inputs.range(index), strict=True):
                # A rate net of inflation may well dip below 0.
                for value in implausible(_values(inputs.batch([{index: end}]), rate, timeline), -MAX_RATE)[:1]:
                    entry, name = inputs.inputs[index], context.program.payoffs[payoff].name
                    message = f"With `{entry.name}` at {number(end)}, the {side} end of its range, `{name}` is"
                    message += f" discounted at {percentage(value)} a year. Is a percent sign missing?"
                    yield Failure(message, entry.span)


def _values(evaluator: Evaluator, rate: Term, timeline: _Timeline) -> Array:
    return series(over_time(evaluator, *timeline), rate)[: timeline[1]] if timeline else series(evaluator, rate)


def _rate_formulas(context: AuditContext, manuals: Sequence[ManualDiscounting]) -> dict[Term, tuple[int, _Timeline]]:
    """Each rate that reads a param, with a payoff that it discounts."""
    rates: list[tuple[Term | None, int, _Timeline]] = []
    for manual in manuals:
        chain, timeline = manual.history.run.chain, manual.timeline
        rates += [(rate, payoff, timeline) for payoff, rate in enumerate(chain.discount_rates)]
        rates += [(factor.rate, factor.amount.payoff, timeline) for factor in manual.factors]
    for payoff, amount in (paid for arm in context.program.arms for step in arm.tree for paid in step.payoffs):
        rates += [(part.args[1], payoff, None) for part in bottom_up([amount]) if part.op is fn.DISCOUNT]
    return {rate: (payoff, timeline) for rate, payoff, timeline in reversed(rates) if rate and rate.inputs}
