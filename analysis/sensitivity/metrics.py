"""The one number that a tornado or a sweep follows, which `--on` names."""

import math
from dataclasses import dataclass

import numpy as np

from sojourn.analysis.cea.contenders import gather_identical_members
from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.analysis.cea.quantities import find_quantity, quantity_labels
from sojourn.analysis.cea.rows import Increment, increment_between
from sojourn.analysis.errors import CallError
from sojourn.grammar.diagnostics import ModelError, error, unknown_name_error
from sojourn.runtime.ir.program import Program
from sojourn.runtime.net_benefit import net_benefit

NET_BENEFIT, ICER = "net_benefit", "icer"


@dataclass(frozen=True)
class Metric:
    """A strategy's net benefit, ICER, total or outcome: by itself, or as an increment over a comparator.

    A payoff or an outcome may be named `net_benefit` or `icer` too, and then comes first.
    """

    on: str  # `net_benefit`, `icer`, or the name of a payoff, a part or an outcome
    strategy: int
    against: int | None

    def increment(self, group: StrategyGroup, set_index: int) -> Increment:
        """The strategy's increment over the comparator, in one parameter set."""
        assert self.against is not None
        payoffs = dict(enumerate(group.payoffs[self.strategy, :, set_index].tolist()))
        comparator = dict(enumerate(group.payoffs[self.against, :, set_index].tolist()))
        return increment_between(group.program, payoffs, comparator, group.arms[self.against].strategy)

    def value(self, group: StrategyGroup, set_index: int) -> float | None:
        """The metric in one parameter set, or None if it has none."""
        if not group.has_results[set_index]:
            return None
        if self.is_icer(group.program):
            return self.increment(group, set_index).icer
        value = self._own_value(group, self.strategy, set_index)
        if self.against is not None:
            value -= self._own_value(group, self.against, set_index)
        return None if math.isnan(value) else value

    def is_icer(self, program: Program) -> bool:
        """Whether it is the ICER."""
        return self.on == ICER and ICER not in quantity_labels(program)

    def is_net_benefit(self, program: Program) -> bool:
        """Whether it is the net benefit."""
        return self.on == NET_BENEFIT and NET_BENEFIT not in quantity_labels(program)

    def _own_value(self, group: StrategyGroup, strategy: int, set_index: int) -> float:
        if not self.is_net_benefit(group.program):
            return float(find_quantity(group, self.on).values[strategy, set_index])
        assert group.program.comparison is not None
        totals = group.payoffs[strategy, :, set_index, None]
        return float(net_benefit(group.program.comparison, totals, group.wtp_in(set_index) or 0.0)[0])


def metric_name(group: StrategyGroup, on: str | None) -> str:
    """The metric that was asked for, or else the net benefit, the ICER or the effect: the first that the model has."""
    program, comparison = group.program, group.program.comparison
    derived = []
    if program.compares_costs and group.wtp is not None:
        derived.append(NET_BENEFIT)
    if program.compares_costs and len(group.arms) > 1:
        derived.append(ICER)
    if on is None:
        if not program.payoffs:
            raise ModelError(error("unknown-payoff", "The model has no payoff to follow.", hint="Add a `payoff` line."))
        return derived[0] if derived else program.payoffs[comparison.effect if comparison else 0].name
    known = [*derived, *quantity_labels(program)]
    if on in known:
        return on
    if on in (NET_BENEFIT, ICER):
        hint = "It needs two strategies, a line such as `compare cost per qaly`, and for net benefit a `wtp`."
        raise ModelError(error("no-comparison", f"This model has no `{on}`.", hint=hint))
    raise ModelError(unknown_name_error("payoff or outcome", on, known))


def choose_metric(base: StrategyGroup, on: str | None, strategy: str | None, against: str | None) -> Metric:
    """Unless they are named, the pair is the best strategy and the next best, the later one against the earlier.

    A total of a named strategy is followed on its own, unless a comparator is named too. So is an outcome, which makes
    its own comparisons: if no strategy is named, that of the best one for which it has a value other than 0.
    """
    name = metric_name(base, on)
    followed = None if strategy is None else base.index(strategy)
    comparator = None if against is None else base.index(against)
    if followed is not None and followed == comparator:
        raise CallError(f"`{strategy}` cannot be compared with itself.", "Name two different strategies.")
    is_quantity = name in quantity_labels(base.program)
    if len(base.arms) == 1 or (is_quantity and followed is not None and comparator is None):
        return Metric(name, followed or 0, None)
    order = np.argsort(-base.net_benefit()[:, 0], kind="stable").tolist() if base.can_decide else range(len(base.arms))
    named = [index for index in (followed, comparator) if index is not None]
    distinct = list(gather_identical_members([base], [*named, *order]))  # between those, a tornado is empty
    others = [index for index in (distinct if len(distinct) > 1 else order) if index not in named]
    if followed is None and comparator is None:
        if any(outcome.name == name for outcome in base.program.outcomes):
            values = np.nan_to_num(find_quantity(base, name).values[:, 0])
            return Metric(name, next((index for index in others if values[index]), others[0]), None)
        return Metric(name, max(others[:2]), min(others[:2]))
    followed = others[0] if followed is None else followed
    return Metric(name, followed, others[0] if comparator is None else comparator)
