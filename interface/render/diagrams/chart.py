"""A chain as the state view draws it: states, arrows and boxes."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sojourn.grammar.wording import plural


@dataclass(frozen=True)
class State:
    """`cut` means that it has arrows to states that are left out."""

    name: str
    label: str
    start: bool
    absorbing: bool
    reached: bool
    cut: bool


@dataclass(frozen=True)
class Arrow:
    tail: str
    head: str
    folded: bool
    formula: str | None = None
    value: float | None = None

    @property
    def text(self) -> str:
        if self.value is None:
            return self.formula or ""
        return probability(self.value)


@dataclass(frozen=True)
class Remarks:
    """What a state or an arrow does besides moving people. `share` and `inflow` are the values that `text` gives."""

    text: Sequence[str] = ()
    share: float | None = None
    inflow: float | None = None


@dataclass(frozen=True)
class Chart:
    """One chain. `boxes` are groups that share no state, with their labels.

    `inflows` has the words at the tail of each arrow from outside.
    """

    title: str
    states: Sequence[State]
    arrows: Sequence[Arrow]
    boxes: Sequence[tuple[str, Sequence[str]]]
    in_states: Mapping[str, Remarks]
    on_arrows: Mapping[tuple[str, str], Sequence[str]]
    inflows: Mapping[str, str]

    @property
    def drawn(self) -> list[Arrow]:
        return [arrow for arrow in self.arrows if not arrow.folded]

    def folded_labels(self, *, formulas: bool) -> dict[str, list[str]]:
        """For each state, the labels of its arrows that are folded away."""
        labels = {state.name: state.label for state in self.states}
        found: dict[str, list[str]] = {name: [] for name in labels}
        for arrow in sorted(self.arrows, key=lambda arrow: arrow.head != arrow.tail):
            if arrow.folded and arrow.text and (formulas or not arrow.formula):
                where = "stays" if arrow.head == arrow.tail else f"to {labels[arrow.head]}"
                found[arrow.tail].append(f"{where}: {arrow.text}")
        return found

    def stubs(self) -> dict[str, str]:
        """For each state whose arrows in are folded away, the words on the one arrow that stands for them."""
        living = sum(not state.absorbing for state in self.states)
        counts = Counter(arrow.head for arrow in self.arrows if arrow.folded and arrow.head != arrow.tail)
        return {
            name: "from every state" if count == living > 1 else f"from {plural(count, 'state')}"
            for name, count in counts.items()
        }


def probability(value: float) -> str:
    """Four digits, or as many as it takes not to pass for 1. A small one has three, and no exponent if it can."""
    if not math.isfinite(value):
        return "–"
    if 1e-7 <= abs(value) < 1e-2:
        return f"{float(f'{value:.3g}'):.9f}".rstrip("0")
    return next((text for digits in range(4, 10) if (text := f"{value + 0.0:.{digits}g}") != "1"), "1")
