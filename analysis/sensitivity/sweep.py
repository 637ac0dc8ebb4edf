"""One-way and two-way sensitivity analysis: one param or two over a grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup, base_case_groups, require_decision
from sojourn.analysis.cea.quantities import quantity_labels
from sojourn.analysis.errors import CallError
from sojourn.analysis.memory import check_memory
from sojourn.analysis.selection import Names, select_arms
from sojourn.analysis.sensitivity import parameters
from sojourn.analysis.sensitivity.metrics import Metric, metric_name
from sojourn.analysis.sensitivity.parameters import Limits, ParameterRange
from sojourn.analysis.sensitivity.partner_warnings import warn_of_partners
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic
from sojourn.runtime.arrays import Array, Indices, Mask

MAX_POINTS = 250_000


@dataclass(frozen=True)
class SweepOptions:
    """What `sojourn sweep` is asked for."""

    params: Mapping[str, Limits]
    steps: int | None = None
    on: str | None = None
    against: str | None = None
    subgroup: Names = None


@dataclass(frozen=True)
class Sweep:
    """The results at each point of the grid. The groups have a parameter set for each point."""

    model: CheckedModel
    warnings: Sequence[Diagnostic]
    parameters: Sequence[ParameterRange]
    grids: Sequence[Array]  # each param's values
    points: Sequence[tuple[float, ...]]
    valid: Mask
    groups: Sequence[StrategyGroup]
    metrics: Sequence[Metric]  # of each strategy; a comparator has no ICER

    def winner_map(self, group: StrategyGroup) -> Indices:
        """The best strategy at each point, or -1 where the model is invalid, as (second param, first param)."""
        return np.where(self.valid, group.best.argmax(axis=0), -1).reshape(*map(len, self.grids)).T


def count_steps(params: int, steps: int | None) -> int:
    """How many values each of so many params takes."""
    if params not in (1, 2):
        message = "A sweep takes one param, or two different ones."
        raise CallError(message, "Write `--param price --param risk`.", 'Pass `["price", "risk"]`.')
    if steps is None:
        steps = 11 if params == 1 else 41
    if steps < 2 or steps**params > MAX_POINTS:
        message = f"A sweep takes from 2 steps up to a limit of {MAX_POINTS:,} points."
        raise CallError(message, "Change `--steps`.", "Change `steps`.")
    return steps


def run_sweep(model: CheckedModel, options: SweepOptions) -> Sweep:
    """Run the model at every point of the grid."""
    steps, two_way = count_steps(len(options.params), options.steps), len(options.params) == 2
    if two_way and (options.on or options.against):
        message = "A sweep of two params shows the best strategy only."
        raise CallError(message, "Leave out `--on` and `--against`.", "Leave out `on` and `against`.")
    arms = select_arms(model, None, options.subgroup)
    base = base_case_groups(model, arms)[0]
    metrics = _choose_metrics(base, options)
    ranges = [parameters.parameter_range(model, name, limits) for name, limits in options.params.items()]
    grids = [parameters.grid_values(model, parameter, steps)[0] for parameter in ranges]
    points = list(product(*(values.tolist() for values in grids)))
    check_memory(len(points), "points", 24 * len(arms) * len(quantity_labels(model.program)))
    runs = parameters.run_parameter_sets(model, arms, [list(zip(ranges, point, strict=True)) for point in points])
    groups = runs.groups
    if two_way:
        groups = require_decision(groups, "A sweep of two params")
    elif metrics[0].is_net_benefit(model.program):
        groups = [group for group in groups if group.can_decide == base.can_decide]
    warnings = [*runs.warnings, *warn_of_partners(model, ranges, together=two_way)]
    return Sweep(model, warnings, ranges, grids, points, runs.valid, groups, metrics)


def _choose_metrics(base: StrategyGroup, options: SweepOptions) -> list[Metric]:
    on = metric_name(base, options.on)
    against = None if options.against is None else base.index(options.against)
    if against is None and len(base.arms) > 1 and on not in quantity_labels(base.program):
        against = 0  # net benefits differ by a sliver of their size, and an ICER needs a comparator
    metrics = [Metric(on, strategy, against) for strategy in range(len(base.arms))]
    return [metric for metric in metrics if metric.strategy != against or not metric.is_icer(base.program)]
