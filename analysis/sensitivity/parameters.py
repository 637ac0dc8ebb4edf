"""The params that a deterministic analysis moves, and the runs that it makes with them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup, build_groups
from sojourn.analysis.errors import CallError
from sojourn.analysis.sensitivity.partners import find_partners, follow_moves
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.explain import ViolationSnapshot, explain_violation
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, ModelError, error, unknown_name_error
from sojourn.grammar.wording import format_number, join_words, plural
from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.ir.chains import MAX_CYCLES
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import bits
from sojourn.runtime.methods.batches import run_variations
from sojourn.runtime.passes.workload import estimate_workload

Limits = tuple[float, float] | None


@dataclass(frozen=True)
class ParameterRange:
    """A param with its range. A column moves as a whole, so its value is its place in the range, from 0 to 1."""

    name: str
    description: str | None
    low: float
    high: float
    base: float | None
    cells: Mapping[int, tuple[float, float]]  # the range of each of its inputs
    moves_with: Sequence[str]  # the params that are drawn together with it, and follow it

    @property
    def is_column(self) -> bool:
        """Whether it is an uncertain column of a table, not a single number."""
        return self.base is None

    @property
    def has_range(self) -> bool:
        """Whether it can move at all."""
        return any(low < high for low, high in (self.cells.values() if self.is_column else [(self.low, self.high)]))

    def moves(self, value: float) -> dict[int, float]:
        """The value of each of its inputs when it is set to this value."""
        if not self.is_column:
            return dict.fromkeys(self.cells, value)
        return {index: low * (1 - value) + high * value for index, (low, high) in self.cells.items()}

    def setting(self, value: float) -> str:
        """A value as messages and tables give it."""
        if not self.is_column:
            return format_number(value)
        return {0.0: "its lowest", 1.0: "its highest"}.get(value, f"{100 * value:.4g}% of its range")


Setting = tuple[ParameterRange, float]  # a param, and the value that it is moved to


def input_moves(settings: Sequence[Setting]) -> dict[int, float]:
    """The value of each input that these settings move by themselves."""
    return {index: cell for parameter, value in settings for index, cell in parameter.moves(value).items()}


def describe_settings(settings: Sequence[Setting]) -> str:
    """As messages give them: "`price` at 100 and `risk` at 0.2"."""
    return " and ".join(f"`{parameter.name}` at {parameter.setting(value)}" for parameter, value in settings)


def describe_followers(model: CheckedModel, settings: Sequence[Setting]) -> str:
    """Where these settings take their correlated partners, as " (and so `b` at 2)", or "" if they have none."""
    entries, followers = model.program.inputs.inputs, follow_moves(model, input_moves(settings))
    values = [f"`{entries[index].name}` at {format_number(value)}" for index, value in followers.items()]
    return f" (and so {join_words(values)})" if values else ""


def influential_params(model: CheckedModel) -> list[str]:
    """The params that can change a result."""
    inputs = model.program.inputs
    movers = inputs.find_dependencies(model.program.inputs_read)
    moving = [name for name, indices in inputs.params.items() if any(movers >> index & 1 for index in indices)]
    replaced = model.request.replaced
    return [name for name in moving if name not in replaced]


def find_param(model: CheckedModel, name: str, *, moving: bool = True) -> list[int]:
    """The inputs of a param that a user asks for."""
    params = model.program.inputs.params
    declared = model.declarations.all_names.get(name)
    if name not in params and isinstance(declared, s.Let):
        hint = "Declare it with `param` in place of `let`."
        raise ModelError(error("unknown-param", f"`{name}` is a let, and only params vary.", declared.name.span, hint))
    if name not in params:
        raise ModelError(unknown_name_error("param", name, list(params)))
    if moving and name not in influential_params(model):
        hint = "A `--set`, a scenario or a let may have taken its place."
        span = model.program.inputs.inputs[params[name][0]].span
        raise ModelError(error("unused", f"No result depends on `{name}` here.", span, hint))
    return params[name]


def parameter_ranges(model: CheckedModel) -> list[ParameterRange]:
    """Every param that has a range and can change a result."""
    parameters = (_build_range(model, name, None) for name in influential_params(model))
    counted = [constraint.term for constraint in model.program.constraints if constraint.domain in ("whole", "count")]
    movers = {mover for term in counted for mover in bits(model.program.inputs.find_dependencies(term.inputs))}

    def in_whole_cycles(parameter: ParameterRange) -> ParameterRange:
        """A horizon moves as far as it can in whole cycles."""
        if parameter.is_column or movers.isdisjoint(parameter.cells):
            return parameter
        ends = grid_values(model, parameter, 2)[0].tolist()
        return replace(parameter, low=ends[0], high=ends[-1])

    return [in_whole_cycles(parameter) for parameter in parameters if parameter.has_range]


def parameter_range(model: CheckedModel, name: str, limits: Limits) -> ParameterRange:
    """The param that a user names, with its own range or with these limits."""
    find_param(model, name)
    return _build_range(model, name, limits)


def _build_range(model: CheckedModel, name: str, limits: Limits) -> ParameterRange:
    inputs, indices = model.program.inputs, model.program.inputs.params[name]
    entry = inputs.inputs[indices[0]]
    cells = {index: inputs.range(index) for index in indices}
    partners = find_partners(model, name)
    if limits is not None and not (np.shape(limits) == (2,) and np.isfinite(limits).all() and limits[0] < limits[1]):
        message = f"The range given for `{name}` does not rise from one number to another."
        raise CallError(message, "Write `0.1..0.3`.", "Pass `(0.1, 0.3)`.")
    if entry.name != name:
        if limits is not None:
            raise CallError(f"`{name}` is a column, which moves within the range in the model.", "Leave the range out.")
        return ParameterRange(name, entry.description, 0.0, 1.0, None, cells, partners)
    low, high = limits or cells[indices[0]]
    base = float(inputs.base.inputs[indices[0]][0])
    return ParameterRange(name, entry.description, float(low), float(high), base, cells, partners)


def grid_values(model: CheckedModel, parameter: ParameterRange, steps: int) -> tuple[Array, bool]:
    """Values across the range, and whether they are the only ones allowed there, as for a horizon."""
    if not parameter.has_range:
        span = model.program.inputs.inputs[next(iter(parameter.cells))].span
        hint = f"Add one, as in `range ±20%`, or give it here: `--param {parameter.name}=LOW..HIGH`."
        raise ModelError(error("no-range", f"`{parameter.name}` has no range.", span, hint))
    evaluator = model.program.inputs.batch([parameter.moves(parameter.low), parameter.moves(parameter.high)])
    for constraint in model.program.constraints:
        if constraint.domain in ("whole", "count") and constraint.term.inputs:
            first, last = evaluator.per_set(constraint.term)
            if 0 < abs(last - first) <= 10 * MAX_CYCLES:
                wholes = np.arange(np.ceil(min(first, last) - 1e-9), np.floor(max(first, last) + 1e-9) + 1)
                allowed = np.sort(parameter.low + (wholes - first) * (parameter.high - parameter.low) / (last - first))
                picks = np.unique(np.linspace(0, len(allowed) - 1, steps).round().astype(int))
                if len(allowed):
                    return allowed[picks], True
    return np.linspace(parameter.low, parameter.high, steps), False


@dataclass(frozen=True)
class ParameterSetRuns:
    """The groups' results in each parameter set. Those that are not `valid` must not be shown."""

    groups: list[StrategyGroup]
    valid: Mask
    warnings: list[Diagnostic]


def run_parameter_sets(model: CheckedModel, arms: Sequence[Arm], sets: Sequence[Sequence[Setting]]) -> ParameterSetRuns:
    """Run parameter sets that each move a few params. An invalid set gives a warning, and no result."""
    program = model.program
    moves = [input_moves(settings) for settings in sets]
    batch_size = estimate_workload(program, arms, model.base_case.violations.cycles).batch_size
    varied = run_variations(program, arms, moves, batch_size, with_partners=True)
    warnings = []
    for violation, evaluator, set_index in varied.violations:
        fault = explain_violation(ViolationSnapshot.capture(violation, evaluator), model.bindings.origins)
        fault = fault or error("not-finite", "That leaves another param no valid value.", violation.constraint.span)
        values = describe_settings(sets[set_index]) + describe_followers(model, sets[set_index])
        message = f"With {values} the model is invalid, so there is no result. {fault.message}"
        hint = f"In all, {plural(int((~varied.valid).sum()), 'run')} of {len(sets):,} gave none. Narrow the range."
        warnings.append(replace(fault, severity="warning", code="invalid-run", message=message, hint=hint))
    with np.errstate(all="ignore"):
        varied.totals.accounts[:, :, ~varied.valid] = np.nan
        return ParameterSetRuns(build_groups(model, arms, varied.totals), varied.valid, warnings)
