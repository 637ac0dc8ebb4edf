"""Put into a few words how a value changes with the stage, the tunnel or the trackers."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.grammar.wording import figure
from sojourn.runtime.arrays import Array

_MOST_PIECES = 4


@dataclass(frozen=True)
class ValueSeries:
    """Values, each with its stage and whatever else it may depend on."""

    axes: Mapping[str, Array]
    values: Array


def format_value(value: float, texts: Mapping[float, str] | None = None) -> str:
    if not math.isfinite(value):
        return "no value"
    if texts:
        return f'`"{texts[value]}"`'
    return f"**{value:,.0f}**" if 1e5 <= abs(value) < 1e15 else f"**{figure(float(f'{value + 0.0:.14g}'))}**"


def describe_series(parts: Sequence[ValueSeries], texts: Mapping[float, str]) -> str:
    """Empty if nobody meets the value."""
    values = np.nan_to_num(np.concatenate([part.values for part in parts]), nan=np.inf, posinf=np.inf, neginf=np.inf)
    if not len(values):
        return ""
    axes = {name: np.concatenate([part.axes[name] for part in parts]) for name in parts[0].axes}
    for name, axis in axes.items():
        keys, first, back = np.unique(axis, return_index=True, return_inverse=True)
        if (values[first][back] == values).all():
            return _along(name, keys, values[first], texts)
    start = np.lexsort(list(axes.values())[::-1])[0]
    where = " and ".join(_at(name, axis[start], axis[start]) for name, axis in axes.items())
    names = " and ".join("the stage" if name == "stage" else name for name in axes)
    return f"{format_value(values[start], texts)} {where}; it changes with {names}{_limits(values, texts)}"


def _along(name: str, keys: Array, values: Array, texts: Mapping[float, str]) -> str:
    starts = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist()]
    stretches = list(zip(starts, [*starts[1:], len(values)], strict=True))
    many = len(stretches) > _MOST_PIECES
    shown = [*stretches[:2], stretches[-1]] if many else stretches
    pieces = [f"{format_value(values[first], texts)} {_at(name, keys[first], keys[end - 1])}" for first, end in shown]
    if not many:
        return ", ".join(pieces)
    steady = (values[1:] >= values[:-1]).all() or (values[1:] <= values[:-1]).all()
    return f"{pieces[0]}, {pieces[1]}, … {pieces[2]}{'' if steady else _limits(values, texts)}"


def _at(name: str, first: float, last: float) -> str:
    if name == "stage":
        return f"at stage {first:.0f}" if first == last else f"at stages {first:.0f}–{last:.0f}"
    return f"when {name} is {first:.0f}" + f" to {last:.0f}" * bool(first != last)


def _limits(values: Array, texts: Mapping[float, str]) -> str:
    finite = values[np.isfinite(values)]
    return (
        f", between {format_value(finite.min())} and {format_value(finite.max())}" if len(finite) and not texts else ""
    )
