"""Scopes of definitions, which also cache what was bound in them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sojourn.compiler.declarations import StateSets
from sojourn.grammar import syntax as s
from sojourn.runtime.ir.terms import Term

IN_HORIZON = "_in_horizon"  # a hidden name that only `horizon until` defines, since only it can read what was paid


@dataclass(eq=False)
class Definition:
    """What a name stands for. It has one of `let`, `term` and `sets`."""

    name: s.Name
    let: s.Let | None = None  # a formula, to be bound wherever the name is used
    arguments: Mapping[str, Term | TimedArgument] = field(default_factory=dict)  # of a subtree, which the let sees
    term: Term | None = None  # a value that is bound already
    sets: StateSets | None = None  # the states and groups that `count` can count
    scope: Scope | None = None  # the scope that holds it


@dataclass(eq=False, slots=True)
class CacheEntry:
    """The result of binding something, which holds wherever the names that it read mean the same."""

    reads: int  # a bit for each of those names
    value: Any


class Scope:
    """The definitions made at one place, such as a strategy or a branch, inside those of its `parent`.

    What is bound here is cached in the outermost scope that agrees on all the names that it read. So arms and
    branches share all the work that their own definitions do not touch.
    """

    def __init__(self, parent: Scope | None, definitions: list[Definition], mask: int, *, on_branch: bool) -> None:
        self.parent = parent
        self.mask = mask  # a bit for each name defined here
        self.definitions = {definition.name.name: definition for definition in definitions}
        # A bit for each name defined on the branches since the last state.
        self.local: int = (parent.local | mask) if parent and on_branch else 0
        # Whether `sharing.py` serves it. Lowering sets this for the scope that holds all arms.
        self.is_shared: bool = parent is not None and parent.is_shared
        self.of_arm: int = (parent.of_arm | mask) if parent and parent.is_shared else 0  # the names defined inside that
        self._past_branches: Scope = parent._past_branches if parent and on_branch else self
        self._on_any_branch: set[str] = parent._on_any_branch if parent else set()  # the names, in the whole model
        if on_branch:
            self._on_any_branch.update(self.definitions)
        self._cache: dict[Hashable, CacheEntry] = {}
        for definition in definitions:
            definition.scope = self

    def find(self, name: str) -> Definition | None:
        """The innermost definition of a name."""
        scope: Scope | None = self if name in self._on_any_branch else self._past_branches  # a tree may be deep
        while scope:
            if name in scope.definitions:
                return scope.definitions[name]
            scope = scope.parent
        return None

    def get_cached(self, key: Hashable, outermost: Scope | None = None) -> CacheEntry | None:
        """The entry cached under this key, here or further out, unless a name that it read has been redefined.

        A let's entry lies no further out than the let, so its scope can be given as the `outermost` to search.
        """
        scope: Scope | None = self
        redefined = 0
        while scope:
            entry = scope._cache.get(key)
            if entry and not entry.reads & redefined:
                return entry
            redefined |= scope.mask
            scope = None if scope is outermost else scope.parent
        return None

    def cache(self, key: Hashable, entry: CacheEntry, *, only_here: bool = False) -> None:
        """Store an entry in the outermost scope in which it holds."""
        scope = self
        while not only_here and scope.parent and not scope.mask & entry.reads:
            scope = scope.parent
        scope._cache[key] = entry


@dataclass(frozen=True, slots=True)
class Context:
    """Where a formula is read. `arguments` are seen only by the text of their own function or subtree."""

    scope: Scope
    arguments: Mapping[str, Term | TimedArgument] = field(default_factory=dict)
    within: Definition | None = None  # the let whose formula this is


@dataclass(frozen=True, eq=False)
class TimedArgument:
    """A subtree's argument that reads a clock, such as `_stage`, and so is bound again wherever it is used.

    Its names mean what they do in `context`, but its time is that of its use: a let may carry it into a chain.
    """

    term: Term  # its value where it is written
    formula: s.Formula
    context: Context


@dataclass(frozen=True)
class TraitDraw(s.Formula):
    """A trait as a formula: its distribution's quantile at the person's own uniform random number."""

    trait: s.Trait
