"""A slider for each ranged param, and the model under the values that they were moved to."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from sojourn.analysis.formatting import json_number
from sojourn.analysis.sensitivity import parameters
from sojourn.analysis.sensitivity.parameters import ParameterRange, Setting
from sojourn.analysis.sensitivity.partners import follow_moves
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.validate import solve_base_case
from sojourn.grammar.diagnostics import ModelError
from sojourn.loading import apply_changes
from sojourn.model import Model

_STOPS = 101


@dataclass(frozen=True)
class ParamSlider:
    """The slider of one param. A table's column has no one value, so its slider gives a percentage of the range."""

    parameter: ParameterRange
    stops: list[float]

    def accepts(self, value: float) -> bool:
        """Whether the slider can be moved to this value."""
        return 0 <= value <= 100 if self.parameter.is_column else math.isfinite(value)

    def setting(self, value: float) -> str:
        """Describe the param at this value, for the results' heading."""
        if self.parameter.is_column:
            return f"{self.parameter.name} at {self.parameter.setting(value / 100)}"
        return _describe_value(self.parameter.name, value)

    def to_dict(self, model: CheckedModel, moved: Mapping[str, float]) -> dict[str, Any]:
        """The slider as JSON, for a model in which these sliders were moved.

        `value` is where it stands while it is not moved itself. That differs from `base` if it follows another.
        """
        parameter, term = self.parameter, model.params.get(self.parameter.name)
        value = None if term is None else json_number(model.program.inputs.base.scalar(term))
        return {
            "name": parameter.name,
            "about": parameter.description,
            "base": parameter.base,
            "value": parameter.base if parameter.name in moved else value,
            "stops": self.stops,
        }


def build_sliders(model: CheckedModel) -> dict[str, ParamSlider]:
    """A slider for each param with a finite range, by name. A param that `--set` names gets none."""
    fixed = {let.name.name for let in model.request.overrides}
    return {
        parameter.name: ParamSlider(parameter, _choose_stops(model, parameter))
        for parameter in parameters.parameter_ranges(model)
        if parameter.name not in fixed and math.isfinite(parameter.high - parameter.low)
    }


def _choose_stops(model: CheckedModel, parameter: ParameterRange) -> list[float]:
    """Round numbers, with the two ends and the model's own value among them."""
    if parameter.base is None:
        return [float(percent) for percent in range(101)]
    low, high = parameter.low, parameter.high
    values, is_discrete = parameters.grid_values(model, parameter, _STOPS)
    decimals = 12 if is_discrete else 2 - math.floor(math.log10(high - low))
    inner = (round(value, decimals) for value in values.tolist())
    stops = {float(f"{value:.12g}") for value in (low, high, *inner) if low <= value <= high}
    return sorted({stop for stop in stops if not math.isclose(stop, parameter.base, rel_tol=1e-11)} | {parameter.base})


def find_outdated(before: Mapping[str, ParamSlider], after: Mapping[str, ParamSlider]) -> set[str]:
    """The sliders to reset after a save: someone who edits a param's value wants to see that value."""
    bases = {name: slider.parameter.base for name, slider in after.items()}
    return {name for name, slider in before.items() if name not in bases or bases[name] != slider.parameter.base}


def apply_sliders(model: CheckedModel, sliders: Mapping[str, ParamSlider], moved: Mapping[str, float]) -> CheckedModel:
    """The model with the moved sliders' values, which correlated params follow, as in a sweep.

    Single params are changed as `--set` changes them.
    """
    settings, inputs = _settings(sliders, moved), model.program.inputs
    singles = {parameter.name: value for parameter, value in settings if not parameter.is_column}
    singles |= _single_followers(model, settings)
    moves = parameters.input_moves(settings)
    moves |= follow_moves(model, moves)
    cells = {index: value for index, value in moves.items() if inputs.inputs[index].param not in singles}
    changed = Model(apply_changes(model.request, model.request.scenarios, singles, None))._checked if singles else model
    if not cells:
        return changed
    if model.cohort_base_case is not None:
        runs = parameters.run_parameter_sets(model, model.program.arms, [settings])
        if not runs.valid.all():
            raise ModelError(*(replace(fault, severity="error", hint="") for fault in runs.warnings))
    return _with_cells(changed, {inputs.inputs[index].name: value for index, value in cells.items()})


def describe_sliders(model: CheckedModel, sliders: Mapping[str, ParamSlider], moved: Mapping[str, float]) -> list[str]:
    """The moved sliders and the correlated params that follow them, for the results' heading."""
    settings, entries = _settings(sliders, moved), model.program.inputs.inputs
    singles = _single_followers(model, settings)
    followers = dict.fromkeys(entries[index].param for index in follow_moves(model, parameters.input_moves(settings)))
    return [
        *(sliders[name].setting(value) for name, value in moved.items()),
        *(_describe_value(name, singles[name]) if name in singles else f"{name} follows" for name in followers),
    ]


def _describe_value(name: str, value: float) -> str:
    return f"{name} = {repr(value).removesuffix('.0')}"


def _settings(sliders: Mapping[str, ParamSlider], moved: Mapping[str, float]) -> list[Setting]:
    chosen = [(sliders[name].parameter, value) for name, value in moved.items()]
    return [(parameter, value / 100 if parameter.is_column else value) for parameter, value in chosen]


def _single_followers(model: CheckedModel, settings: Sequence[Setting]) -> dict[str, float]:
    """The value of each correlated partner that is no column, with what `--set` builds on it."""
    inputs, moves = model.program.inputs, parameters.input_moves(settings)
    names = [name for index in follow_moves(model, moves) if (name := inputs.inputs[index].name) in model.params]
    evaluator = inputs.batch([moves], with_partners=True)
    return {name: float(f"{evaluator.scalar(model.params[name]):.12g}") for name in names}


def _with_cells(model: CheckedModel, cells: Mapping[str, float]) -> CheckedModel:
    """`--set` cannot name a column, so its cells are changed in the Program."""
    terms, inputs = model.lookups.terms, model.program.inputs
    entries = [
        replace(entry, value=terms.number(Fraction(cells[entry.name]))) if entry.name in cells else entry
        for entry in inputs.inputs
    ]
    program = replace(model.program, inputs=replace(inputs, inputs=tuple(entries)))
    program, solved = (program, None) if model.cohort_base_case is None else solve_base_case(program)
    cycles = solved.violations.cycles if solved else model.cycles
    return replace(model, program=program, cohort_base_case=solved, cycles=cycles)
