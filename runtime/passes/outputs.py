"""What a caller wants recorded of a chain besides its totals. A chain is planned for one such request."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class OutputRequest:
    """What a history keeps: by default each state's head count and payoffs.

    Given `counts`, it keeps only the head counts of these sets of states, and computes only these `payoffs`, which
    it does not discount.
    """

    counts: tuple[tuple[int, ...], ...] | None = None
    payoffs: frozenset[int] = frozenset()


FULL_HISTORY = OutputRequest()
