"""Give TreeAge's names, which ignore case and have separate spaces, names of ours that stay recognisable."""

from __future__ import annotations

import re
import unicodedata

from sojourn.grammar import syntax as s

_RESERVED = ("and", "or", "not", "untranslated")
_LONGEST_FROM_LABEL = 40


def identifier(text: str, otherwise: str, longest: int = _LONGEST_FROM_LABEL) -> str:
    name = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", text)).strip("_")[:longest].rstrip("_") or otherwise
    return name if name[0].isalpha() else f"{otherwise}_{name}"


class Names:
    """One of our namespaces."""

    def __init__(self) -> None:
        self._taken = set(_RESERVED)
        self._given: dict[tuple[str, str], s.Name] = {}

    def fresh(self, text: str, otherwise: str, longest: int = _LONGEST_FROM_LABEL) -> s.Name:
        base = name = identifier(text, otherwise, longest)
        number = 1
        while name in self._taken:
            number += 1
            name = f"{base}_{number}"
        self._taken.add(name)
        return s.Name(name)

    def of(self, kind: str, text: str, longest: int = 1000) -> s.Name:
        """The same name for every spelling of it, after the first that was seen."""
        key = (kind, " ".join(text.split()).casefold())
        if key not in self._given:
            self._given[key] = self.fresh(text, kind, longest)
        return self._given[key]
