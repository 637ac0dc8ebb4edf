"""Share what is bound between scopes that lie side by side, such as those of two strategies.

A scope's own cache serves only the scopes inside it. But each arm makes its own scopes for a chain's clock, trackers
and lets, and these mostly give the names the same meanings as another arm's do.
"""

from collections.abc import Hashable, Mapping

from sojourn.compiler.binding.scope import CacheEntry, Scope
from sojourn.grammar import syntax as s

_MAX_READ_SETS = 4  # kept for one key. Each arm may read other names, and trying them all would take quadratic time


class SharedBindings:
    """Entries by their key, and by the meanings that an arm's scopes give to the names that they read."""

    def __init__(self, bits: Mapping[str, int]) -> None:
        self._bits = bits  # of each name
        self._entries: dict[Hashable, dict[int, dict[Hashable, CacheEntry]]] = {}  # by key, reads and meanings
        self._lets: dict[int, s.Let] = {}  # held, so that no other let takes the id of one

    def find(self, scope: Scope, key: Hashable) -> CacheEntry | None:
        """The entry that was stored under this key where all that it read meant the same as in this scope."""
        if scope.is_shared and key in self._entries:
            for reads, entries in self._entries[key].items():
                if entry := entries.get(self._meanings(scope, reads)):
                    return entry
        return None

    def store(self, scope: Scope, key: Hashable, entry: CacheEntry) -> None:
        """Keep an entry that was bound in this scope."""
        if scope.is_shared:
            by_reads = self._entries.setdefault(key, {})
            by_reads.setdefault(entry.reads, {})[self._meanings(scope, entry.reads)] = entry
            if len(by_reads) > _MAX_READ_SETS:
                del by_reads[next(iter(by_reads))]

    def _meanings(self, scope: Scope, names: int) -> Hashable:
        """The arm's definitions of these names. A let may read the one that it hides, so that counts too."""
        meanings: list[Hashable] = []
        while scope.parent and names & scope.of_arm:
            for name, definition in scope.definitions.items() if names & scope.mask else ():
                if not names & self._bits[name]:
                    continue
                if let := definition.let:
                    self._lets[id(let)] = let
                    meanings.append((name, id(let), *definition.arguments.items()))
                else:
                    meanings.append((name, definition.term or id(definition.sets)))
                    names ^= self._bits[name]
            scope = scope.parent
        return tuple(meanings)
