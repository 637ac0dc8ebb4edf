"""What a caller wants recorded of a chain besides its totals. A chain is planned for one such request."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OutputRequest:
    """What a history records: by default, each state's head count and payoffs.

    Given `counts`, it records only those head counts, and computes only `payoffs`, which it does not discount.
    """

    counts: tuple[tuple[int, ...], ...] | None = None  # sets of states, each of which is counted as one
    payoffs: frozenset[int] = frozenset()


FULL_HISTORY = OutputRequest()
