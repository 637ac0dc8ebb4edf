"""The one number that a tornado or a sweep follows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup, icer_unit, money_unit
from sojourn.analysis.cea.rows import Increment, increment_between
from sojourn.analysis.errors import CallError
from sojourn.grammar.diagnostics import ModelError, error, no_such
from sojourn.runtime.ir.program import Program

NET_BENEFIT, ICER = "net_benefit", "icer"


@dataclass(frozen=True)
class OutcomeMeasure:
    """A strategy's net benefit, ICER or payoff, less that of the strategy that it is held `against`, if any."""

    on: str
    strategy: int
    against: int | None

    def step(self, group: StrategyGroup, member: int) -> Increment:
        assert self.against is not None
        own, other = (dict(enumerate(group.payoffs[i, :, member].tolist())) for i in (self.strategy, self.against))
        return increment_between(group.program, own, other, group.arms[self.against].strategy)

    def value(self, group: StrategyGroup, member: int) -> float | None:
        names = [payoff.name for payoff in group.program.payoffs]
        if np.isnan(group.payoffs[:, :, member]).any():
            return None
        if self.is_icer(group.program):
            return self.step(group, member).icer
        values = group.payoffs[:, names.index(self.on), member] if self.on in names else group.net_benefit()[:, member]
        return float(values[self.strategy] - (0 if self.against is None else values[self.against]))

    def is_icer(self, program: Program) -> bool:
        return self.on == ICER and all(payoff.name != ICER for payoff in program.payoffs)

    def label(self, program: Program) -> str:
        labels = {payoff.name: payoff.label for payoff in program.payoffs}
        if self.is_icer(program):
            return f"ICER ({icer_unit(program)})"
        name = labels.get(self.on) or f"net benefit ({money_unit(program)})"
        return f"Incremental {name}" if self.against is not None else name[0].upper() + name[1:]

    def title(self, group: StrategyGroup) -> str:
        pair = [group.arms[index].label for index in (self.strategy, self.against) if index is not None]
        return ": ".join(filter(None, (group.label, " against ".join(pair) * (pair != ["base"]))))


def outcome_name(group: StrategyGroup, on: str | None) -> str:
    """What to follow: what was asked for, or else the most telling that the model has."""
    program, comparison = group.program, group.program.comparison
    names = [payoff.name for payoff in program.payoffs]
    priced = comparison is not None and comparison.cost is not None
    offered = [NET_BENEFIT] * (priced and group.wtp is not None) + [ICER] * (priced and len(group.arms) > 1)
    if on is None:
        if not names:
            raise ModelError(error("unknown-payoff", "The model has no payoff to follow.", hint="Add a `payoff` line."))
        return next(iter(offered), names[comparison.effect if comparison else 0])
    if on in (NET_BENEFIT, ICER) and on not in offered + names:
        hint = "It needs two strategies, a line such as `compare cost per qaly`, and for net benefit a `wtp`."
        raise ModelError(error("no-comparison", f"This model has no `{on}`.", hint=hint))
    if on not in offered + names:
        raise ModelError(no_such("outcome", on, offered + names))
    return on


def choose_outcome(base: StrategyGroup, on: str | None, strategy: str | None, against: str | None) -> OutcomeMeasure:
    """Unless they are named, the pair is the best strategy and the next best, the later one against the earlier.

    A payoff of a named strategy is followed on its own, unless a comparator is named too.
    """
    name = outcome_name(base, on)
    named = [None if each is None else base.index(each) for each in (strategy, against)]
    if named[0] is not None and named[0] == named[1]:
        raise CallError(f"`{strategy}` cannot be compared with itself.", "Name two different strategies.")
    is_payoff = any(payoff.name == name for payoff in base.program.payoffs)
    if len(base.arms) == 1 or (is_payoff and named[0] is not None and named[1] is None):
        return OutcomeMeasure(name, named[0] or 0, None)
    order = np.argsort(-base.net_benefit()[:, 0], kind="stable").tolist() if base.can_decide else range(len(base.arms))
    others = [index for index in order if index not in named]
    if named == [None, None]:
        return OutcomeMeasure(name, max(others[:2]), min(others[:2]))
    own, other = (others[0] if index is None else index for index in named)
    return OutcomeMeasure(name, own, other)
