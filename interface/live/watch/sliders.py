"""A slider for each ranged param, and the model under the values that they were moved to."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from sojourn.compiler.pipeline import Compiled, solve
from sojourn.grammar.diagnostics import ModelError
from sojourn.loading import changed
from sojourn.model import Model
from sojourn.results.base import plain
from sojourn.results.sensitivity.knobs import Knob, grid, knob, ranged_knobs, run_sets

_STOPS = 101


@dataclass(frozen=True)
class Slider:
    """A column has no one value, so its slider gives its place in the range, in percent."""

    knob: Knob
    stops: list[float]

    def takes(self, value: float) -> bool:
        return 0 <= value <= 100 if self.knob.is_column else math.isfinite(value)

    def setting(self, value: float) -> str:
        if self.knob.is_column:
            return f"{self.knob.name} at {self.knob.setting(value / 100)}"
        return f"{self.knob.name} = {repr(value).removesuffix('.0')}"

    def to_dict(self, compiled: Compiled) -> dict[str, Any]:
        """`value` differs from `base` where the param follows another that was moved."""
        each, term = self.knob, compiled.params.get(self.knob.name)
        value = None if term is None else plain(compiled.program.inputs.base.scalar(term))
        return {"name": each.name, "about": each.description, "base": each.base, "value": value, "stops": self.stops}


def sliders_of(compiled: Compiled) -> dict[str, Slider]:
    """A param that `--set` names stays as it was set."""
    fixed = {let.name.name for let in compiled.request.overrides}
    knobs = [each for each in ranged_knobs(compiled) if each.name not in fixed and math.isfinite(each.high - each.low)]
    return {each.name: Slider(each, _stops(compiled, each)) for each in knobs}


def _stops(compiled: Compiled, each: Knob) -> list[float]:
    """Round numbers, with the two ends and the model's own value among them."""
    if each.base is None:
        return [float(percent) for percent in range(101)]
    values, only = grid(compiled, each, _STOPS)
    decimals = 12 if only else 2 - math.floor(math.log10(each.high - each.low))
    inner = (round(value, decimals) for value in values.tolist())
    stops = {float(f"{value:.12g}") for value in (each.low, each.high, *inner) if each.low <= value <= each.high}
    return sorted({stop for stop in stops if not math.isclose(stop, each.base, rel_tol=1e-11)} | {each.base})


def outdated(before: Mapping[str, Slider], after: Mapping[str, Slider]) -> set[str]:
    """Someone who edits a param's value wants to see that value, so its slider lets go."""
    return {name for name, slider in before.items() if name not in after or after[name].knob.base != slider.knob.base}


def under(compiled: Compiled, sliders: Mapping[str, Slider], moved: Mapping[str, float]) -> Compiled:
    """Single params go the way of `--set`."""
    columns = {name: value / 100 for name, value in moved.items() if sliders[name].knob.is_column}
    singles = {name: value for name, value in moved.items() if name not in columns}
    if singles:
        compiled = Model(changed(compiled.request, compiled.request.scenarios, singles, None))._compiled
    return _with_columns(compiled, columns) if columns else compiled


def _with_columns(compiled: Compiled, places: Mapping[str, float]) -> Compiled:
    """`--set` cannot name a column, so its cells are moved as a sweep moves them."""
    settings = [(knob(compiled, name, None), place) for name, place in places.items()]
    if compiled.solved is not None:
        runs = run_sets(compiled, compiled.program.arms, [settings])
        if not runs.valid.all():
            raise ModelError(*(replace(found, severity="error", hint="") for found in runs.warnings))
    terms, inputs = compiled.lookups.terms, compiled.program.inputs
    entries = list(inputs.inputs)
    for each, place in settings:
        for index, value in each.moves(place).items():
            entries[index] = replace(entries[index], value=terms.number(Fraction(value)))
    program = replace(compiled.program, inputs=replace(inputs, inputs=tuple(entries)))
    program, solved = (program, None) if compiled.solved is None else solve(program)
    return replace(
        compiled, program=program, solved=solved, cycles=solved.breaches.cycles if solved else compiled.cycles
    )
