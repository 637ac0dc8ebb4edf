"""What happened to the people in a chain, cycle by cycle."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.ir.chains import ChainRun


@dataclass(frozen=True)
class History:
    """The head counts and payoffs of one run over time, for a batch of parameter sets."""

    run: ChainRun
    counts: Array  # (stages, states, sets)
    paid: Array  # discounted, (cycles, accounts, sets)
    amounts: Array  # the same, undiscounted
    by_state: Array | None = None  # (accounts, states, sets)
    cycles: Indices | None = None  # each set's number of cycles, if they differ; zeros follow a set's last

    def part(self, run: ChainRun, sets: slice) -> "History":
        """The history of some of the parameter sets, as that of an alike run."""
        by_state = None if self.by_state is None else self.by_state[..., sets]
        return History(run, self.counts[..., sets], self.paid[..., sets], self.amounts[..., sets], by_state)


def merge_sets(parts: Sequence[tuple[Indices | None, History]], size: int) -> History | None:
    """The history of a whole batch from those of its parts, each with its parameter sets, or None for all."""
    if not parts or parts[0][0] is None:
        return parts[0][1] if parts else None
    first, longest = parts[0][1], max(len(part.paid) for _, part in parts)
    counts, cycles = np.zeros((longest + 1, first.counts.shape[1], size)), np.ones(size, dtype=np.intp)
    paid, amounts = np.zeros((2, longest, first.paid.shape[1], size))
    for set_indices, part in parts:
        cycles[set_indices] = len(part.paid)
        for whole, values in ((counts, part.counts), (paid, part.paid), (amounts, part.amounts)):
            whole[: len(values), :, set_indices] = values
    return History(first.run, counts, paid, amounts, cycles=cycles)


def sum_histories(
    histories: Iterable[History], in_tree: Array, key: Callable[[History], Hashable]
) -> list[tuple[tuple[ChainRun, ...], History]]:
    """Add up the histories that have equal keys, and give each sum with its runs.

    `in_tree` is what the decision tree paid, which is added to the first cycle of the first sum.
    """
    groups: dict[Hashable, list[History]] = {}
    for history in histories:
        groups.setdefault(key(history), []).append(history)
    sums: list[tuple[tuple[ChainRun, ...], History]] = []
    for group in groups.values():
        counts = group[0].counts if len(group) == 1 else _total([history.counts for history in group])
        paid, amounts = _total([history.paid for history in group]), _total([history.amounts for history in group])
        if not sums:
            paid[0] += in_tree
            amounts[0] += in_tree
        cycles = None
        if any(history.cycles is not None for history in group):
            lengths = (len(history.paid) if history.cycles is None else history.cycles for history in group)
            cycles = np.max(np.broadcast_arrays(*lengths), axis=0)
        sums.append((tuple(h.run for h in group), History(group[0].run, counts, paid, amounts, cycles=cycles)))
    return sums


def _total(parts: Sequence[Array]) -> Array:
    total = np.zeros(max(part.shape for part in parts))
    for part in parts:
        total[: len(part)] += part
    return total
