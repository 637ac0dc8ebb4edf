"""The one number that a tornado or a sweep follows."""

from dataclasses import dataclass

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.analysis.cea.rows import Increment, increment_between
from sojourn.analysis.errors import CallError
from sojourn.grammar.diagnostics import ModelError, error, unknown_name_error
from sojourn.runtime.ir.program import Program

NET_BENEFIT, ICER = "net_benefit", "icer"


@dataclass(frozen=True)
class OutcomeMeasure:
    """A strategy's net benefit, ICER or payoff: by itself, or as an increment over a comparator."""

    on: str  # `net_benefit`, `icer` or a payoff's name
    strategy: int
    against: int | None

    def increment(self, group: StrategyGroup, set_index: int) -> Increment:
        """The strategy's increment over the comparator, in one parameter set."""
        assert self.against is not None
        payoffs = dict(enumerate(group.payoffs[self.strategy, :, set_index].tolist()))
        comparator = dict(enumerate(group.payoffs[self.against, :, set_index].tolist()))
        return increment_between(group.program, payoffs, comparator, group.arms[self.against].strategy)

    def value(self, group: StrategyGroup, set_index: int) -> float | None:
        """The outcome in one parameter set, or None if it has none."""
        names = [payoff.name for payoff in group.program.payoffs]
        if np.isnan(group.payoffs[:, :, set_index]).any():
            return None
        if self.is_icer(group.program):
            return self.increment(group, set_index).icer
        values = group.payoffs[:, names.index(self.on)] if self.on in names else group.net_benefit()
        comparator = 0 if self.against is None else values[self.against, set_index]
        return float(values[self.strategy, set_index] - comparator)

    def is_icer(self, program: Program) -> bool:
        """Whether it is the ICER. A payoff may have that name too, and then comes first."""
        return self.on == ICER and all(payoff.name != ICER for payoff in program.payoffs)


def outcome_name(group: StrategyGroup, on: str | None) -> str:
    """The outcome that was asked for, or else the net benefit, the ICER or the effect: the first that the model has."""
    program, comparison = group.program, group.program.comparison
    payoffs = [payoff.name for payoff in program.payoffs]
    derived = []
    if program.compares_costs and group.wtp is not None:
        derived.append(NET_BENEFIT)
    if program.compares_costs and len(group.arms) > 1:
        derived.append(ICER)
    if on is None:
        if not payoffs:
            raise ModelError(error("unknown-payoff", "The model has no payoff to follow.", hint="Add a `payoff` line."))
        return derived[0] if derived else payoffs[comparison.effect if comparison else 0]
    if on in derived + payoffs:
        return on
    if on in (NET_BENEFIT, ICER):
        hint = "It needs two strategies, a line such as `compare cost per qaly`, and for net benefit a `wtp`."
        raise ModelError(error("no-comparison", f"This model has no `{on}`.", hint=hint))
    raise ModelError(unknown_name_error("outcome", on, derived + payoffs))


def choose_outcome(base: StrategyGroup, on: str | None, strategy: str | None, against: str | None) -> OutcomeMeasure:
    """Unless they are named, the pair is the best strategy and the next best, the later one against the earlier.

    A payoff of a named strategy is followed on its own, unless a comparator is named too.
    """
    name = outcome_name(base, on)
    followed = None if strategy is None else base.index(strategy)
    comparator = None if against is None else base.index(against)
    if followed is not None and followed == comparator:
        raise CallError(f"`{strategy}` cannot be compared with itself.", "Name two different strategies.")
    is_payoff = any(payoff.name == name for payoff in base.program.payoffs)
    if len(base.arms) == 1 or (is_payoff and followed is not None and comparator is None):
        return OutcomeMeasure(name, followed or 0, None)
    order = np.argsort(-base.net_benefit()[:, 0], kind="stable").tolist() if base.can_decide else range(len(base.arms))
    others = [index for index in order if index not in (followed, comparator)]
    if followed is None and comparator is None:
        return OutcomeMeasure(name, max(others[:2]), min(others[:2]))
    followed = others[0] if followed is None else followed
    return OutcomeMeasure(name, followed, others[0] if comparator is None else comparator)
