"""One-way sensitivity analysis: each param at the two ends of its range."""

from collections.abc import Sequence
from dataclasses import dataclass

from sojourn.analysis.cea.groups import StrategyGroup, base_case_groups
from sojourn.analysis.errors import CallError
from sojourn.analysis.selection import Names, select_arms
from sojourn.analysis.sensitivity.metrics import Metric, choose_metric
from sojourn.analysis.sensitivity.parameters import ParameterRange, parameter_ranges, run_parameter_sets
from sojourn.analysis.sensitivity.partner_warnings import warn_of_partners
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic, ModelError, error
from sojourn.runtime.arrays import Mask


@dataclass(frozen=True)
class TornadoOptions:
    """What `sojourn tornado` is asked for."""

    on: str | None = None
    strategy: str | None = None
    against: str | None = None
    subgroup: Names = None
    top: int = 12  # how many bars are shown; all are computed


@dataclass(frozen=True)
class BarPoint:
    """The metric in one parameter set: the base case, or one end of a param's range."""

    set_index: int
    setting: float  # the param's value there
    valid: bool
    value: float | None  # None if the set is invalid, or an ICER has no value
    quadrant: str | None  # of an ICER only
    winners: frozenset[int]


@dataclass(frozen=True)
class TornadoBar:
    """How the metric moves over one param's range."""

    parameter: ParameterRange
    base: BarPoint
    low: BarPoint
    high: BarPoint

    def leaves_quadrant(self, end: BarPoint) -> bool:
        """Whether the ICER at this end lies in another quadrant, where it cannot be compared with the base case's."""
        return end.quadrant is not None and end.quadrant != self.base.quadrant

    def has_other_winner(self, end: BarPoint) -> bool:
        """Whether another strategy is the best at this end."""
        return bool(end.winners) and end.winners.isdisjoint(self.base.winners)

    @property
    def changes_quadrant(self) -> bool:
        """Whether the ICER leaves its quadrant at either end."""
        return self.leaves_quadrant(self.low) or self.leaves_quadrant(self.high)

    @property
    def changes_winner(self) -> bool:
        """Whether the decision changes at either end."""
        return self.has_other_winner(self.low) or self.has_other_winner(self.high)

    @property
    def swing(self) -> float:
        """The bar's width, over the values that can be compared."""
        points = [point for point in (self.base, self.low, self.high) if not self.leaves_quadrant(point)]
        values = [point.value for point in points if point.value is not None]
        return max(values, default=0) - min(values, default=0)


@dataclass(frozen=True)
class GroupTornado:
    """One subgroup's bars: first those that change the quadrant or break the model, then from the widest down."""

    group: StrategyGroup
    metric: Metric
    bars: Sequence[TornadoBar]


@dataclass(frozen=True)
class Tornado:
    """A tornado for each subgroup, and for the pooled population."""

    model: CheckedModel
    warnings: Sequence[Diagnostic]
    top: int
    groups: Sequence[GroupTornado]


def run_tornado(model: CheckedModel, options: TornadoOptions) -> Tornado:
    """Run the model at both ends of every param's range, in one batch."""
    if options.top < 1:
        raise CallError("A tornado needs at least one bar.", "Ask for 1 or more.")
    arms = select_arms(model, None, options.subgroup)
    bases = base_case_groups(model, arms)
    if len(bases) > 1 and bases[0].can_decide and not bases[-1].can_decide:
        bases.pop()  # subgroups that differ in their willingness to pay have no pooled net benefit
    metrics = [choose_metric(base, options.on, options.strategy, options.against) for base in bases]
    parameters = parameter_ranges(model)
    if not parameters:
        hint = "Give the params a range, as in `param price = 1200 range ±30%`, or a distribution."
        raise ModelError(error("no-range", "No param that the results depend on has a range.", hint=hint))
    ends = [[(parameter, end)] for parameter in parameters for end in (parameter.low, parameter.high)]
    runs = run_parameter_sets(model, arms, [[], *ends])
    groups = [
        GroupTornado(group, metric, _bars(group, metric, parameters, runs.valid))
        for group, metric in zip(runs.groups, metrics, strict=False)
    ]
    return Tornado(model, [*runs.warnings, *warn_of_partners(model, parameters)], options.top, groups)


def _bars(group: StrategyGroup, metric: Metric, parameters: Sequence[ParameterRange], valid: Mask) -> list[TornadoBar]:
    """The first parameter set is the base case. Each param's low and high end follow."""

    def point(index: int, setting: float) -> BarPoint:
        is_valid = index == 0 or bool(valid[index])
        quadrant = metric.increment(group, index).quadrant if is_valid and metric.is_icer(group.program) else None
        return BarPoint(index, setting, is_valid, metric.value(group, index), quadrant, group.winners(index))

    base = point(0, 0.0)
    bars = [
        TornadoBar(parameter, base, point(2 * number + 1, parameter.low), point(2 * number + 2, parameter.high))
        for number, parameter in enumerate(parameters)
    ]
    noise = 1e-10 * abs(base.value or 0)  # narrower bars keep the params' order, however the totals were rounded
    return sorted(
        bars, key=lambda bar: (not bar.changes_quadrant, bar.low.valid and bar.high.valid, -max(bar.swing, noise))
    )
