"""Small helpers for the text of messages: lists, plurals, numbers and spelling suggestions."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterable

_MOST_LISTED = 8


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` most likely misspells, if any is close."""
    folded = {other.casefold(): other for other in known if other != name}
    if name.casefold() in folded:
        return folded[name.casefold()]
    close = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.66 if len(name) > 2 else 0.8)
    return folded[close[0]] if close else None


def suggest(name: str, known: Iterable[str], otherwise: str) -> str:
    near = nearest(name, known)
    return f"Did you mean `{near}`?" if near else otherwise


def joined(items: Iterable[str], word: str = "and", most: int = _MOST_LISTED) -> str:
    """a, b and c."""
    shown = list(items)
    if len(shown) > most:
        shown[most - 1 :] = [f"{len(shown) - most + 1} more"]
    return f"{', '.join(shown[:-1])} {word} {shown[-1]}" if len(shown) > 1 else "".join(shown)


def listing(names: Iterable[str], word: str = "and", most: int = _MOST_LISTED) -> str:
    """`a`, `b` and `c`."""
    return joined((f"`{name}`" for name in names), word, most)


def plural(count: int, noun: str) -> str:
    return f"{count:,} " + (noun if count == 1 else re.sub(r"(?<=[^aeiou])y$", "ie", noun) + "s")


def shorten(text: str, most: int = 200) -> str:
    return text if len(text) <= most else f"{text[: most - 45]} … {text[-40:]}"


def printable(text: str) -> str:
    """Users' text must not drive the terminal, nor break an XML file."""
    return re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", "\ufffd", text.replace("\t", " "))


def cell_width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(unicodedata.category(character) in ("Mn", "Cf") for character in text)


def figure(value: float) -> str:
    """Short, but never so rounded that a breach looks like 0 or 1."""
    return next(text for digits in (6, 12, 17) if (text := f"{value:.{digits}g}") != "1" or value == 1 or digits == 17)


def sentence(*pieces: str) -> str:
    text = " ".join(piece for piece in pieces if piece)
    return text[0].upper() + text[1:]
