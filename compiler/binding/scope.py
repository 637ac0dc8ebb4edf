"""Scopes of definitions, which also remember what was bound in them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sojourn.grammar import syntax as s
from sojourn.runtime.ir.terms import Term


@dataclass(eq=False)
class Definition:
    """A let, with the subtree arguments that it can see; or a ready `term`; or the `sets` that `count` can count."""

    name: s.Name
    let: s.Let | None = None
    arguments: Mapping[str, Term | Clocked] = field(default_factory=dict)
    term: Term | None = None
    sets: Mapping[str, tuple[int, ...]] | None = None
    scope: Scope | None = None


@dataclass(eq=False, slots=True)
class CacheEntry:
    """The result of binding something, which holds wherever the names that it read mean the same."""

    reads: int  # a bit for each of those names
    value: Any


class Scope:
    """`mask` has a bit for each name defined here, and `local` for those defined on branches since the last state.

    What is bound here is remembered in the outermost scope that agrees on all the names that it read. So arms and
    branches share all the work that their own definitions do not touch.
    """

    def __init__(self, parent: Scope | None, definitions: list[Definition], mask: int, *, on_branch: bool) -> None:
        self.parent, self.mask = parent, mask
        self.definitions = {definition.name.name: definition for definition in definitions}
        self.local: int = (parent.local | mask) if parent and on_branch else 0
        self._memo: dict[Hashable, CacheEntry] = {}
        for definition in definitions:
            definition.scope = self

    def find(self, name: str) -> Definition | None:
        scope: Scope | None = self
        while scope:
            if name in scope.definitions:
                return scope.definitions[name]
            scope = scope.parent
        return None

    def recall(self, key: Hashable) -> CacheEntry | None:
        """The names read and the result, if one that was remembered holds here."""
        scope: Scope | None = self
        redefined = 0
        while scope:
            known = scope._memo.get(key)
            if known and not known.reads & redefined:
                return known
            redefined |= scope.mask
            scope = scope.parent
        return None

    def remember(self, key: Hashable, entry: CacheEntry, *, only_here: bool = False) -> None:
        scope = self
        while not only_here and scope.parent and not scope.mask & entry.reads:
            scope = scope.parent
        scope._memo[key] = entry


@dataclass(frozen=True, slots=True)
class Context:
    """Where a formula is read. `arguments` are seen only by the text of their own function or subtree."""

    scope: Scope
    arguments: Mapping[str, Term | Clocked] = field(default_factory=dict)
    within: Definition | None = None


@dataclass(frozen=True, eq=False)
class Clocked:
    """A subtree's argument that reads the clock. Its names mean what they do in `context`, but its time is that of its
    use: a let may carry it from a tree, where it comes to `term`, into a chain."""

    term: Term
    formula: s.Formula
    context: Context


@dataclass(frozen=True)
class Drawn(s.Formula):
    """A trait as a formula: its distribution's quantile at the person's own uniform draw."""

    trait: s.Trait
