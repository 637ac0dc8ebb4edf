"""Two ways to apply a sparse map to a batch. Neither loops over parameter sets, and both give the same sums."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.caching import cached_in_owner
from sojourn.runtime.passes.layout import SparseMap

# From about this many values an entry, a numpy call for each entry beats gathering them all into one.
_MIN_VALUES_TO_STREAM = 300
_MIN_DOT_LENGTH = 3


def choose_kernel(sparse_map: SparseMap, steady: Sequence[Array], size: int) -> GatherKernel | StreamKernel:
    """The faster kernel for this map and batch size. `steady` holds the values of the map's steady entries."""
    wide = sparse_map.product_count * size >= _MIN_VALUES_TO_STREAM * sparse_map.slice_count  # true of an empty map too
    return StreamKernel(sparse_map, steady, size) if wide else GatherKernel(sparse_map, steady, size)


class GatherKernel:
    """For many entries and few parameter sets: three numpy calls, however many entries there are."""

    def __init__(self, sparse_map: SparseMap, steady: Sequence[Array], size: int) -> None:
        self._sparse_map, self._size = sparse_map, size
        entries, layout = sparse_map.steady + sparse_map.changing, sparse_map.layout
        self._sources = np.concatenate([np.arange(len(e.targets)) + layout.starts[e.state] for e in entries])
        targets = np.concatenate([entry.targets for entry in entries])
        self._bins = (targets[:, None] * size + np.arange(size)).ravel()
        self._shares = np.empty((len(targets), size))
        self._first_changing = self._fill(self._shares, [len(entry.targets) for entry in sparse_map.steady], steady)
        self._row = -1

    def load(self, changing: Sequence[Array], rows: int) -> None:
        """Take the changing entries' values at a window of `rows` stages."""
        self._window = np.empty((rows, len(self._shares) - self._first_changing, self._size))
        self._fill(self._window, [len(entry.targets) for entry in self._sparse_map.changing], changing)
        self._row = -1

    def apply(self, row: int, people: Array, filled: int) -> Array:
        """Map the people, (cohort's rows, sets), with the values in this row of the window."""
        if row != self._row:
            self._shares[self._first_changing :], self._row = self._window[row], row
        flows = self._shares * people[self._sources]
        sums = np.bincount(self._bins, flows.ravel(), self._sparse_map.outputs * self._size)
        return sums.astype(float, copy=False).reshape(-1, self._size)

    @staticmethod
    def _fill(stacked: Array, widths: Sequence[int], values: Sequence[Array]) -> int:
        row = 0
        for width, value in zip(widths, values, strict=True):
            stacked[..., row : row + width, :] = value
            row += width
        return row


class _Piece(NamedTuple):
    """Consecutive rows of one entry, which go either to one output row or to consecutive ones."""

    entry: int
    source: int  # its first row in the cohort
    offset: int  # its first row in the entry
    length: int
    target: int
    shifts: bool  # whether the output rows are consecutive, as along a tunnel
    first: bool  # whether it is the first to write there, and so overwrites
    whole: bool  # whether its share is 1


class _Dot(NamedTuple):
    """Entries into one output row from nearly adjacent rows. One fused call beats a call or two for each."""

    target: int
    sources: slice
    entries: list[tuple[int, int]]  # each with its row among the sources


@cached_in_owner(keep=1)
def _schedule(sparse_map: SparseMap) -> tuple[list[_Dot], list[_Piece], Indices]:
    """Split a map into dot products and pieces.

    Also gives the output rows that must be zeroed, because a piece adds to them before any has written there.
    """
    entries, starts = sparse_map.steady + sparse_map.changing, sparse_map.layout.starts
    into: dict[int, dict[int, int]] = {}
    for index, entry in enumerate(entries):
        if len(entry.targets) == 1:
            into.setdefault(int(entry.targets[0]), {}).setdefault(starts[entry.state], index)
    dots, written = [], np.zeros(sparse_map.outputs, dtype=bool)
    for target, sources in into.items():
        rows = np.array(sorted(sources))
        run = max(np.split(rows, np.flatnonzero(np.diff(rows) > 2) + 1), key=len).tolist()
        if len(run) >= _MIN_DOT_LENGTH:
            dots.append(_Dot(target, slice(run[0], run[-1] + 1), [(sources[row], row - run[0]) for row in run]))
            written[target] = True
    fused = {index for dot in dots for index, _ in dot.entries}
    pieces, cleared = [], np.zeros_like(written)
    for index, entry in enumerate(entries):
        targets, offset = entry.targets, 0
        steps = np.append(np.diff(targets), -1)
        ends = np.flatnonzero(steps != 0), np.flatnonzero(steps != 1)
        while offset < len(targets) and index not in fused:
            shifts = bool(steps[offset] == 1)
            length = 1 + int(ends[shifts][ends[shifts].searchsorted(offset)]) - offset
            reached = slice(int(targets[offset]), int(targets[offset]) + (length if shifts else 1))
            source, first = starts[entry.state] + offset, not written[reached].any()
            pieces.append(_Piece(index, source, offset, length, reached.start, shifts, first, entry.term.equals(1)))
            cleared[reached] |= ~written[reached] & (not first)
            written[reached] = True
            offset += length
    return dots, pieces, np.flatnonzero(cleared)


class StreamKernel:
    """For long rows: each entry is multiplied and added in place, with nothing gathered or allocated.

    The result is valid until the next but one application.
    """

    def __init__(self, sparse_map: SparseMap, steady: Sequence[Array], size: int) -> None:
        self._dots, self._pieces, self._cleared = _schedule(sparse_map)
        self._steady = [_tunnel_by_set(value) for value in steady]
        self._outputs = [(rows, list(rows)) for rows in (_aligned_zeros(sparse_map.outputs, size) for _ in range(2))]
        self._product = _aligned_zeros(1, size)[0]
        self._stacks = [_aligned_zeros(dot.sources.stop - dot.sources.start, size) for dot in self._dots]
        self._shares: list[Array] = []
        self._row = -1

    def load(self, changing: Sequence[Array], rows: int) -> None:
        """Take the changing entries' values at a window of `rows` stages."""
        self._window, self._row = changing, -1

    def apply(self, row: int, people: Array, filled: int) -> Array:
        """As `GatherKernel.apply`. It skips the tunnel positions after the first `filled`, where nobody is yet."""
        if row != self._row:
            self._select_row(row)
        self._outputs.reverse()
        (output, outputs), shares, product = self._outputs[0], self._shares, self._product
        if len(self._cleared):
            output[self._cleared] = 0
        for dot, stack in zip(self._dots, self._stacks, strict=True):
            np.einsum("rs,rs->s", stack, people[dot.sources], out=outputs[dot.target])
        for entry, source, offset, length, target, shifts, first, whole in self._pieces:
            share = shares[entry]
            if length > 1 or share.ndim > 1:
                length = max(1, min(length, filled - offset))
                share = share[offset : offset + length] if share.ndim > 1 else share
                _apply_tunnel_piece(share, people[source : source + length], output, target, shifts, first)
            elif first:
                np.multiply(share, people[source], outputs[target])
            else:
                flow = people[source] if whole else np.multiply(share, people[source], product)
                np.add(outputs[target], flow, outputs[target])
        return output

    def _select_row(self, row: int) -> None:
        before = self._shares
        self._shares = self._steady + [_tunnel_by_set(v[row % len(v)] if v.ndim == 3 else v) for v in self._window]
        for dot, stack in zip(self._dots, self._stacks, strict=True):
            for entry, position in dot.entries:
                if not before or self._shares[entry] is not before[entry]:
                    stack[position] = self._shares[entry]
        self._row = row


def _apply_tunnel_piece(share: Array, people: Array, output: Array, target: int, shifts: bool, first: bool) -> None:
    if shifts and first:
        np.multiply(share, people, output[target : target + len(people)])
    elif shifts:
        output[target : target + len(people)] += share * people
    else:
        if share.ndim == 1:
            flow = share * people.sum(axis=0)
        else:
            flow = share[:, 0] @ people if share.shape[1] == 1 else np.einsum("ps,ps->s", share, people)
        output[target] = flow if first else output[target] + flow


def _tunnel_by_set(value: Array) -> Array:
    """(positions, sets), or just (sets,) for a value that is the same all along the tunnel."""
    if value.ndim == 1:
        return value
    return value.reshape(-1) if value.size == value.shape[-1] else value.reshape(value.shape[-2:])


def _aligned_zeros(rows: int, size: int) -> Array:
    """Zeros that start on a cache line, where numpy's vector loops run fastest."""
    memory = np.zeros(rows * size + 8)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first + rows * size].reshape(rows, size)
