"""Put into a few words how a value changes with the stage, the tunnel or the trackers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.grammar.wording import format_number
from sojourn.runtime.arrays import Array

_MAX_STRETCHES = 4


@dataclass(frozen=True)
class ValueSeries:
    """Values, each with its stage and whatever else it may depend on."""

    axes: Mapping[str, Array]
    values: Array


def format_value(value: float, texts: Mapping[float, str] | None = None) -> str:
    """A value in Markdown. `texts` gives the text that each value stands for, if the formula is a text."""
    if not math.isfinite(value):
        return "no value"
    if texts:
        return f'`"{texts[value]}"`'
    return f"**{value:,.0f}**" if 1e5 <= abs(value) < 1e15 else f"**{format_number(float(f'{value + 0.0:.14g}'))}**"


def describe_series(parts: Sequence[ValueSeries], texts: Mapping[float, str]) -> str:
    """Say how the values change, as in "0.01 at stages 0–4, 0.02 at stages 5–9". Empty if there are none."""
    values = np.nan_to_num(np.concatenate([part.values for part in parts]), nan=np.inf, posinf=np.inf, neginf=np.inf)
    if not len(values):
        return ""
    axes = {name: np.concatenate([part.axes[name] for part in parts]) for name in parts[0].axes}
    for name, axis in axes.items():
        keys, first, inverse = np.unique(axis, return_index=True, return_inverse=True)
        if (values[first][inverse] == values).all():
            return _describe_along(name, keys, values[first], texts)
    start = np.lexsort(list(axes.values())[::-1])[0]
    where = " and ".join(_describe_position(name, axis[start], axis[start]) for name, axis in axes.items())
    names = " and ".join("the stage" if name == "stage" else name for name in axes)
    return f"{format_value(values[start], texts)} {where}; it changes with {names}{_describe_limits(values, texts)}"


def _describe_along(name: str, keys: Array, values: Array, texts: Mapping[float, str]) -> str:
    """Describe values that depend on one axis alone, by their stretches of equal values."""
    starts = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist()]
    stretches = list(zip(starts, [*starts[1:], len(values)], strict=True))
    many = len(stretches) > _MAX_STRETCHES
    shown = [*stretches[:2], stretches[-1]] if many else stretches
    pieces = [
        f"{format_value(values[first], texts)} {_describe_position(name, keys[first], keys[end - 1])}"
        for first, end in shown
    ]
    if not many:
        return ", ".join(pieces)
    monotone = (values[1:] >= values[:-1]).all() or (values[1:] <= values[:-1]).all()
    return f"{pieces[0]}, {pieces[1]}, … {pieces[2]}{'' if monotone else _describe_limits(values, texts)}"


def _describe_position(name: str, first: float, last: float) -> str:
    if name == "stage":
        return f"at stage {first:.0f}" if first == last else f"at stages {first:.0f}–{last:.0f}"
    return f"when {name} is {first:.0f}" if first == last else f"when {name} is {first:.0f} to {last:.0f}"


def _describe_limits(values: Array, texts: Mapping[float, str]) -> str:
    finite = values[np.isfinite(values)]
    if texts or not len(finite):
        return ""
    return f", between {format_value(finite.min())} and {format_value(finite.max())}"
