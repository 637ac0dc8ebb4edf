"""Threshold analysis: the values of a param at which the best strategy changes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup, base_case_groups, require_decision
from sojourn.analysis.errors import CallError
from sojourn.analysis.selection import Names, select_arms
from sojourn.analysis.sensitivity import parameters
from sojourn.analysis.sensitivity.parameters import Limits, ParameterRange
from sojourn.analysis.sensitivity.partner_warnings import warn_of_partners
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic, warning
from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.methods.thresholds import Crossing, find_crossings

_GRID_POINTS = 1025
_VALUES_AT_ONCE = 2048  # many strategies have many thresholds, and only the winners need be kept


@dataclass(frozen=True)
class ThresholdOptions:
    """What `sojourn threshold` is asked for."""

    params: Mapping[str, Limits]
    subgroup: Names = None


@dataclass(frozen=True)
class ThresholdSearch:
    """What the search over one param's range found."""

    parameter: ParameterRange
    stepwise: bool  # the param takes only values that give whole cycles
    all_valid: bool
    crossings: Sequence[Crossing]
    always_best: Mask  # (groups, strategies): the best at every valid value
    warnings: Sequence[Diagnostic]

    def value(self, crossing: Crossing) -> float:
        """The param's value at a threshold."""
        return crossing.high if self.stepwise else (crossing.low + crossing.high) / 2


@dataclass(frozen=True)
class Thresholds:
    """A search for each param. A crossing refers to the `groups` by position."""

    model: CheckedModel
    warnings: Sequence[Diagnostic]
    groups: Sequence[StrategyGroup]
    searches: Sequence[ThresholdSearch]


def run_thresholds(model: CheckedModel, options: ThresholdOptions) -> Thresholds:
    """Scan each param's range on a grid, and narrow down every change of the best strategy."""
    if not options.params:
        raise CallError("Say which param.", "Write `--param price`.", 'Pass its name, as in `threshold("price")`.')
    arms = select_arms(model, None, options.subgroup)
    groups = require_decision(base_case_groups(model, arms), "A threshold")
    searches = [_search(model, arms, name, limits) for name, limits in options.params.items()]
    warnings = [fault for search in searches for fault in search.warnings]
    warnings += warn_of_partners(model, [search.parameter for search in searches])
    return Thresholds(model, warnings, groups, searches)


def _search(model: CheckedModel, arms: Sequence[Arm], name: str, limits: Limits) -> ThresholdSearch:
    parameter = parameters.parameter_range(model, name, limits)
    warnings: list[Diagnostic] = []

    def run(values: Array) -> Mask:
        runs = parameters.run_parameter_sets(model, arms, [[(parameter, value)] for value in values.tolist()])
        if not warnings:  # later batches would only repeat them
            warnings.extend(runs.warnings)
        return np.stack([group.best for group in runs.groups if group.can_decide])

    def find_winners(values: Array) -> Mask:
        parts = (values[first : first + _VALUES_AT_ONCE] for first in range(0, len(values), _VALUES_AT_ONCE))
        return np.concatenate([run(part) for part in parts], axis=-1)

    values, stepwise = parameters.grid_values(model, parameter, _GRID_POINTS)
    best = find_winners(values)
    thresholds = find_crossings(values, best, None if stepwise else find_winners)
    valid = best.any(axis=(0, 1))
    if len(find_crossings(values[valid], best[:, :, valid], None)) > len(find_crossings(values, best, None)):
        message = f"The best strategy changes somewhere among the values of `{name}` that are invalid."
        warnings.append(warning("invalid-run", message, hint="`sojourn sweep` shows both sides."))
    always_best = np.asarray(best[:, :, valid].all(axis=2) & valid.any())
    return ThresholdSearch(parameter, stepwise, bool(valid.all()), thresholds, always_best, warnings)
