"""The record of one change."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from sojourn.grammar.diagnostics import NOWHERE, Span

Kind = Literal["changed", "added", "removed", "renamed", "unexplained"]
KEYS = ("kind", "where", "old", "new", "old_file", "old_line", "new_file", "new_line")


@dataclass(frozen=True, eq=False)
class Change:
    kind: Kind
    where: tuple[str, ...]
    old: str | None
    new: str | None
    old_span: Span = NOWHERE
    new_span: Span = NOWHERE

    @classmethod
    def between(cls, where: tuple[str, ...], old: str | None, new: str | None, *spans: Span) -> Change:
        return cls("added" if old is None else "removed" if new is None else "changed", where, old, new, *spans)

    @property
    def path(self) -> str:
        return " › ".join(self.where)

    def to_dict(self) -> dict[str, Any]:
        places = [
            part
            for span in (self.old_span, self.new_span)
            for part in ((span.source.name, span.line) if span.source.text else (None, None))
        ]
        return dict(zip(KEYS, [self.kind, list(self.where), self.old, self.new, *places], strict=True))
