"""Small helpers for the text of messages: lists, plurals, numbers and spelling suggestions.

The numbers of results, with thousands marks and aligned decimals, are written by `analysis.formatting`.
"""

import difflib
import re
import unicodedata
from collections.abc import Iterable

_MAX_LISTED = 8
_SUGGESTION = "Did you mean `"


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` most likely misspells, if any is close."""
    folded = {other.casefold(): other for other in known if other != name}
    if name.casefold() in folded:
        return folded[name.casefold()]
    close = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.66 if len(name) > 2 else 0.8)
    return folded[close[0]] if close else None


def suggest(name: str, known: Iterable[str], otherwise: str) -> str:
    """A hint that offers the nearest known name, or `otherwise` if none is close."""
    near = nearest(name, known)
    return did_you_mean(near) if near else otherwise


def did_you_mean(name: str) -> str:
    """The hint for a misspelling of this name."""
    return f"{_SUGGESTION}{name}`?"


def suggested_name(hint: str) -> str | None:
    """The name that a hint from `did_you_mean` offers, or None for any other hint."""
    return hint.split("`")[1] if hint.startswith(_SUGGESTION) else None


def join_words(items: Iterable[str], word: str = "and", most: int = _MAX_LISTED) -> str:
    """Join items as "a, b and c". Past `most` items, the list ends with "and 3 more"."""
    shown = list(items)
    if len(shown) > most:
        shown[most - 1 :] = [f"{len(shown) - most + 1} more"]
    return f"{', '.join(shown[:-1])} {word} {shown[-1]}" if len(shown) > 1 else "".join(shown)


def join_names(names: Iterable[str], word: str = "and", most: int = _MAX_LISTED) -> str:
    """Join names, each in backticks: "`a`, `b` and `c`"."""
    return join_words((f"`{name}`" for name in names), word, most)


def plural(count: int, noun: str) -> str:
    """A count with its noun: "1 error", "2 strategies"."""
    return f"{count:,} " + (noun if count == 1 else re.sub(r"(?<=[^aeiou])y$", "ie", noun) + "s")


def with_article(noun: str) -> str:
    """The noun after "a" or "an"."""
    return f"an {noun}" if noun[0] in "aeiou" else f"a {noun}"


def shorten(text: str, most: int = 200) -> str:
    """Cut the middle out of a text that is longer than `most` characters."""
    return text if len(text) <= most else f"{text[: most - 45]} … {text[-40:]}"


def printable(text: str) -> str:
    """Replace the control characters in a user's text, which could drive the terminal or break an XML file."""
    return re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", "\ufffd", text.replace("\t", " "))


def cell_width(text: str) -> int:
    """How many columns of a terminal the text takes: two for a wide character, and none for a combining one."""
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(unicodedata.category(character) in ("Mn", "Cf") for character in text)


def cell_address(row: int, column: int) -> str:
    """A cell as a spreadsheet names it: `B7` for the row 6 and the column 1."""
    letters, number = "", column + 1
    while number > 0:
        number, rest = divmod(number - 1, 26)
        letters = chr(ord("A") + rest) + letters
    return f"{letters or 'A'}{max(row, 0) + 1}"


def format_number(value: float) -> str:
    """Write a value for a diagnostic, in 6 digits, or in more where those would round it to 1."""
    for digits in (6, 12):
        if (text := f"{value:.{digits}g}") != "1":
            return text
    return f"{value:.17g}"


def sentence(*pieces: str) -> str:
    """Join the pieces that are not empty with spaces, and start with a capital."""
    text = " ".join(piece for piece in pieces if piece)
    return text[0].upper() + text[1:]
