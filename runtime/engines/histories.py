"""What became of a run's people, cycle by cycle."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.ir.program import Run


@dataclass(frozen=True)
class History:
    """`counts` is (stages, states, sets). `paid` is discounted and `amounts` is not; both are (cycles, payoffs, sets).

    Where the sets' horizons differ, `cycles` gives each, and zeros follow it.
    """

    run: Run
    counts: Array
    paid: Array
    amounts: Array
    by_state: Array | None = None  # (payoffs, states, sets)
    cycles: Indices | None = None


def merge_sets(parts: Sequence[tuple[Indices, History]], cycles: Indices) -> History:
    """One history of a batch, from those of some of its members."""
    first, longest = parts[0][1], max(int(cycles.max()), 1)
    counts = np.zeros((longest + 1, first.counts.shape[1], len(cycles)))
    paid, amounts = np.zeros((2, longest, first.paid.shape[1], len(cycles)))
    for members, part in parts:
        for whole, own in ((counts, part.counts), (paid, part.paid), (amounts, part.amounts)):
            whole[: len(own), :, members] = own
    return History(first.run, counts, paid, amounts, cycles=np.maximum(cycles, 1))


def sum_histories(
    histories: Iterable[History], in_tree: Array, kind: Callable[[History], Hashable]
) -> list[tuple[tuple[Run, ...], History]]:
    """The sum of each kind of history, with its runs. What the tree paid falls in the first one's first cycle."""
    kinds: dict[Hashable, list[History]] = {}
    for history in histories:
        kinds.setdefault(kind(history), []).append(history)
    found: list[tuple[tuple[Run, ...], History]] = []
    for group in kinds.values():
        counts = group[0].counts if len(group) == 1 else _total([history.counts for history in group])
        paid, amounts = _total([history.paid for history in group]), _total([history.amounts for history in group])
        if not found:
            paid[0] += in_tree
            amounts[0] += in_tree
        cycles = None
        if any(history.cycles is not None for history in group):
            lengths = (len(history.paid) if history.cycles is None else history.cycles for history in group)
            cycles = np.max(np.broadcast_arrays(*lengths), axis=0)
        found.append((tuple(h.run for h in group), History(group[0].run, counts, paid, amounts, cycles=cycles)))
    return found


def _total(parts: Sequence[Array]) -> Array:
    total = np.zeros(max(part.shape for part in parts))
    for part in parts:
        total[: len(part)] += part
    return total
