"""Two ways to apply a sparse map with numpy. Neither loops over parameter sets, and both give the same sums."""

from collections.abc import Sequence

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.passes.layout import SparseMap

# From about this many values a slice, a numpy call for each slice beats gathering them all into one.
_MIN_VALUES_PER_SLICE = 300


def apply_by_slices(sparse_map: SparseMap, values: Sequence[Array], people: Array) -> Array:
    """Map the people of several stages, (stages, rows, sets). `values` has those of each entry."""
    output = np.zeros((len(people), sparse_map.outputs, people.shape[2]))
    for entry, rows, sources, targets in sparse_map.slices:
        value, moving = values[entry], people[:, sources]
        is_summed = moving.shape[1] > targets.stop - targets.start
        if value.ndim > 1 and value.shape[-2] > 1:
            flow = moving * value[..., rows, :]
            output[:, targets] += flow.sum(axis=1, keepdims=True) if is_summed else flow
        else:
            output[:, targets] += (moving.sum(axis=1, keepdims=True) if is_summed else moving) * value
    return output


def is_wide(sparse_map: SparseMap, sets: int) -> bool:
    """Whether one stage has so many values that `apply_by_slices` is the faster way."""
    return sparse_map.product_count * sets >= _MIN_VALUES_PER_SLICE * sparse_map.slice_count


def stack_values(sparse_map: SparseMap, values: Sequence[Array], stages: int, sets: int) -> Array:
    """The entries' values as `apply_by_gathering` takes them: (stages, products, sets)."""
    stacked, first = np.empty((stages, sparse_map.product_count, sets)), 0
    for entry, value in zip(sparse_map.entries, values, strict=True):
        stacked[:, first : first + len(entry.targets)] = value
        first += len(entry.targets)
    return stacked


def apply_by_gathering(sparse_map: SparseMap, values: Array, people: Array) -> Array:
    """Map the people of one stage, (rows, sets), in three numpy calls however many entries there are."""
    sets = people.shape[1]
    flows = values * people.take(sparse_map.sources, axis=0)
    return np.bincount(sparse_map.bins(sets), flows.ravel(), sparse_map.outputs * sets).reshape(-1, sets)  # type: ignore[return-value]
