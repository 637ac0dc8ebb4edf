"""The record of one change."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from sojourn.grammar.diagnostics import NOWHERE, Span


@dataclass(frozen=True, eq=False)
class Change:
    """One thing that differs between two versions, with its text and its place in each."""

    kind: Literal["changed", "added", "removed", "renamed", "unexplained"]
    where: tuple[str, ...]  # from the top-level line down, such as ("state Sick", "-> Dead")
    old: str | None
    new: str | None
    old_span: Span = NOWHERE
    new_span: Span = NOWHERE

    @classmethod
    def between(cls, where: tuple[str, ...], old: str | None, new: str | None, *spans: Span) -> Change:
        """The change from one text to another. None stands for a version that lacks the thing."""
        if old is None:
            return cls("added", where, old, new, *spans)
        return cls("removed" if new is None else "changed", where, old, new, *spans)


def format_path(where: tuple[str, ...]) -> str:
    """Write where a line is, as in `state Sick › -> Dead`."""
    return " › ".join(where)
