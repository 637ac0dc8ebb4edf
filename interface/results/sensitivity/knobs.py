"""The params that a deterministic analysis moves, and the runs that it makes with them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.compiler.checks.explain import Scene, explain, figure
from sojourn.compiler.pipeline import Compiled, no_such
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, ModelError, error, joined, listing, plural, warning
from sojourn.render.output import CallError
from sojourn.results.groups import Group, groups_of
from sojourn.runtime.analysis.batches import vary
from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.cohort.follow import MOST_CYCLES
from sojourn.runtime.parallel.workload import workload
from sojourn.runtime.program import Arm
from sojourn.runtime.terms import bits

Limits = tuple[float, float] | None


@dataclass(frozen=True)
class Knob:
    """A param with its range. A column moves as a whole, so its value is its place in the range, from 0 to 1.

    `moves_with` names the params that are drawn together with it, and follow it.
    """

    name: str
    description: str | None
    low: float
    high: float
    base: float | None
    cells: Mapping[int, tuple[float, float]]
    moves_with: Sequence[str]

    @property
    def is_column(self) -> bool:
        return self.base is None

    @property
    def has_range(self) -> bool:
        return any(low < high for low, high in (self.cells.values() if self.is_column else [(self.low, self.high)]))

    @property
    def axis(self) -> str:
        name = f"{self.description} ({self.name})" if self.description else self.name
        return f"{name}: place in its range" if self.is_column else name

    def moves(self, value: float) -> dict[int, float]:
        return {
            i: low * (1 - value) + high * value if self.is_column else value for i, (low, high) in self.cells.items()
        }

    def setting(self, value: float) -> str:
        if self.is_column:
            return "its lowest" if value == 0 else "its highest" if value == 1 else f"{100 * value:.4g}% of its range"
        return figure(value)


def moving_params(compiled: Compiled) -> list[str]:
    """The params that can change a result."""
    inputs = compiled.program.inputs
    movers = inputs.movers_of(compiled.program.reads)
    moving = [name for name, indices in inputs.params.items() if any(movers >> index & 1 for index in indices)]
    replaced = compiled.request.replaced
    return [name for name in moving if name not in replaced]


def find_param(compiled: Compiled, name: str, *, moving: bool = True) -> list[int]:
    """The inputs of a param that a user asks for."""
    params = compiled.program.inputs.params
    declared = compiled.declarations.everywhere.get(name)
    if name not in params and isinstance(declared, s.Let):
        hint = "Declare it with `param` in place of `let`."
        raise ModelError(error("unknown-param", f"`{name}` is a let, and only params vary.", declared.name.span, hint))
    if name not in params:
        raise ModelError(no_such("param", name, list(params)))
    if moving and name not in moving_params(compiled):
        hint = "A `--set`, a scenario or a let may have taken its place."
        span = compiled.program.inputs.inputs[params[name][0]].span
        raise ModelError(error("unused", f"No result depends on `{name}` here.", span, hint))
    return params[name]


def ranged_knobs(compiled: Compiled) -> list[Knob]:
    knobs = (_knob(compiled, name, None) for name in moving_params(compiled))
    counted = [check.term for check in compiled.program.checks if check.demand in ("whole", "count")]
    movers = {mover for term in counted for mover in bits(compiled.program.inputs.movers_of(term.inputs))}

    def whole(each: Knob) -> Knob:
        """A horizon moves as far as it can in whole cycles."""
        if each.is_column or movers.isdisjoint(each.cells):
            return each
        ends = grid(compiled, each, 2)[0].tolist()
        return replace(each, low=ends[0], high=ends[-1])

    return [whole(each) for each in knobs if each.has_range]


def knob(compiled: Compiled, name: str, limits: Limits) -> Knob:
    find_param(compiled, name)
    return _knob(compiled, name, limits)


def _knob(compiled: Compiled, name: str, limits: Limits) -> Knob:
    inputs, indices = compiled.program.inputs, compiled.program.inputs.params[name]
    entry = inputs.inputs[indices[0]]
    cells = {index: inputs.range(index) for index in indices}
    partners = _partners(compiled, name)
    if limits is not None and not (np.isfinite(limits).all() and limits[0] < limits[1]):
        raise CallError(f"The range given for `{name}` does not rise from one number to another.", "Write `0.1..0.3`.")
    if entry.name != name:
        if limits is not None:
            raise CallError(f"`{name}` is a column, which moves within the range in the model.", "Leave the range out.")
        return Knob(name, entry.description, 0.0, 1.0, None, cells, partners)
    low, high = limits or cells[indices[0]]
    base = float(inputs.base.inputs[indices[0]][0])
    return Knob(name, entry.description, float(low), float(high), base, cells, partners)


def _partners(compiled: Compiled, name: str) -> list[str]:
    """Those correlated with it, or the other members of its Dirichlet, unless this run gives them a value."""
    inputs = compiled.program.inputs
    joint = inputs.joint_of.get(inputs.params[name][0])
    if joint is None:
        return []
    if joint.kind == "dirichlet":
        partners = [inputs.inputs[member].param for member in joint.members]
    else:
        partners = [partner for group in inputs.correlated for partner in group.partners(name)]
    fixed = compiled.request.replaced | {
        own for own, let in compiled.scenario_lets.items() if let.name not in let.formula.walk()
    }
    return [partner for partner in partners if partner != name and partner not in fixed]


def moved_alone(compiled: Compiled, knobs: Sequence[Knob]) -> Iterator[Diagnostic]:
    """Warn of each param that moves without others that its saved draws are correlated with."""
    inputs = compiled.program.inputs
    for each in knobs:
        if left := [name for group in inputs.correlated for name in group.partners(each.name, following=False)]:
            message = (
                f"`{each.name}` has a line and a range of its own, so it moves alone, although its draws are "
                f"correlated with those of {listing(left)}."
            )
            hint = "To move them together, declare them on one line, or leave out the range."
            yield warning("moved-alone", message, inputs.inputs[next(iter(each.cells))].span, hint)


def partners_note(knobs: Sequence[Knob], *, together: bool = False) -> str:
    """Says which params do not move alone. Params that are moved `together` keep their own values."""
    moved = {each.name for each in knobs} if together else set()
    partners = {each.name: [name for name in each.moves_with if name not in moved] for each in knobs}
    said = [f"{name} moves with {joined(names, most=3)}" for name, names in partners.items() if names]
    return (
        f"Params that are drawn together move together: {'; '.join(said[:3])}{'; and so on' if said[3:] else ''}."
        if said
        else ""
    )


def grid(compiled: Compiled, knob: Knob, steps: int) -> tuple[Array, bool]:
    """Values across the range, and whether they are the only ones allowed there, as for a horizon."""
    if not knob.has_range:
        span = compiled.program.inputs.inputs[next(iter(knob.cells))].span
        hint = f"Add one, as in `range ±20%`, or give it here: `--param {knob.name}=LOW..HIGH`."
        raise ModelError(error("no-range", f"`{knob.name}` has no range.", span, hint))
    values = np.linspace(knob.low, knob.high, steps)
    frame = compiled.program.inputs.batch([knob.moves(knob.low), knob.moves(knob.high)])
    for check in compiled.program.checks:
        if check.demand in ("whole", "count") and check.term.inputs:
            first, last = frame.each(check.term)
            if 0 < abs(last - first) <= 10 * MOST_CYCLES:
                wholes = np.arange(np.ceil(min(first, last) - 1e-9), np.floor(max(first, last) + 1e-9) + 1)
                allowed = np.sort(knob.low + (wholes - first) * (knob.high - knob.low) / (last - first))
                picks = np.unique(np.linspace(0, len(allowed) - 1, steps).round().astype(int))
                if len(allowed):
                    return allowed[picks], True
    return values, False


@dataclass(frozen=True)
class Runs:
    """The groups' results in each parameter set. Those that are not `valid` must not be shown."""

    groups: list[Group]
    valid: Mask
    warnings: list[Diagnostic]


def run_sets(compiled: Compiled, arms: Sequence[Arm], sets: Sequence[Sequence[tuple[Knob, float]]]) -> Runs:
    program = compiled.program
    moves = [{index: x for knob, value in moved for index, x in knob.moves(value).items()} for moved in sets]
    varied = vary(program, arms, moves, workload(program, arms, compiled.base.breaches.cycles).sets, with_partners=True)
    warnings = []
    for breach, frame, member in varied.breaches:
        fault = explain(Scene.of(breach, frame), compiled.origins)
        fault = fault or error("not-finite", "That leaves another param no valid value.", breach.check.span)
        values = " and ".join(f"`{knob.name}` at {knob.setting(value)}" for knob, value in sets[member])
        message = f"With {values} the model is invalid, so there is no result. {fault.message}"
        hint = f"In all, {plural(int((~varied.valid).sum()), 'run')} of {len(sets):,} gave none. Narrow the range."
        warnings.append(replace(fault, severity="warning", code="invalid-run", message=message, hint=hint))
    with np.errstate(all="ignore"):
        varied.totals.payoffs[:, :, ~varied.valid] = np.nan
        return Runs(groups_of(compiled, arms, varied.totals), varied.valid, warnings)
