"""Scales that a data file states in words, such as `per 100,000` or `£k`. They are reported, and never applied."""

from __future__ import annotations

import re
from dataclasses import dataclass
from fractions import Fraction

from sojourn.grammar.diagnostics import Diagnostic, Span, warning
from sojourn.grammar.wording import shorten

_WORDS = {
    10**3: r"thousands?|tausend|\b(?:tsd|mille|mil|miles|000s)\b|千|[£$€¥] ?(?:k|['’]?000s?)\b|\bk[£$€]|['’]000s?\b",
    10**4: "[万萬]",
    10**6: r"milli[oó]n(?:e?s|en)?|\bmio\b|百[万萬]|[£$€¥] ?mn?\b|\bm[£$€]",
    10**8: "[亿億]",
    10**9: r"billi[oó]n(?:e?s)?|[£$€¥] ?bn\b",
}
_WORD = "|".join(reversed(_WORDS.values()))
_GAP = r"[.,'_ \u00a0\u202f]"
# A round number is the sign of a scale that most languages share.
_ROUND = rf"(?<![\d.,_])(?:10{{0,2}}(?:{_GAP}000)+|10{{2,8}}|10(?:\^\d|[³⁴⁵⁶]))(?![\d_])"
_SCALE = re.compile(
    r"(?P<percent>per[ _]?cent(?!ile)|prozent|(?<![a-z])pct(?![a-z])|百分|(?<!\d)(?<!\d )[%％])|(?P<permille>‰|千分)"
    rf"|(?P<per>(?<![a-z])(?:per|pro|je|pour|por)[ _]?|[/每] ?)(?P<count>10*(?:{_GAP}000)*(?:\^\d|[³⁴⁵⁶])?(?!\d))?"
    rf"(?:[ _]?(?P<times>(?(count)[km](?![a-z])|(?!))|{_WORD})|(?(count)|(?!)))"
    rf"|(?P<round>{_ROUND})|(?P<word>{_WORD})",
    re.I,
)
_POWERS = str.maketrans({"³": "^3", "⁴": "^4", "⁵": "^5", "⁶": "^6"})


@dataclass(frozen=True)
class Scale:
    """The numbers are to be divided by `size`, or else multiplied. A bare round number may mean either."""

    text: str
    size: int
    divides: bool
    multiplies: bool

    def is_met(self, per: Fraction) -> bool:
        return (self.divides and per == self.size) or (self.multiplies and per * self.size == 1)


def scales(text: str) -> list[Scale]:
    found = []
    for match in _SCALE.finditer(text):
        size = 100 if match["percent"] else 1000 if match["permille"] else 1
        size *= _count(match["count"] or match["round"] or "1") * _times(match["times"] or match["word"] or "")
        if size >= 100 or (size == 10 and "/" not in match[0]):
            found.append(Scale(shorten(match[0]), size, not match["word"], bool(match["word"] or match["round"])))
    return found


def unmet(subject: str, text: str, span: Span, per: Fraction | None) -> list[Diagnostic]:
    """A warning if `text` states a scale that a table's `per` does not apply. Draws have no `per`."""
    stated = scales(text)
    if not stated or any(scale.is_met(per or Fraction(1)) for scale in stated):
        return []
    scale, divided = stated[0], per not in (None, 1)
    effect = f"the table divides by {float(per or 1):,.12g}" if divided else "the numbers are read as they stand"
    divide = f"write `per {scale.size:_}` on the table" if per else f"divide by {scale.size:_} in the formulas"
    ways = [divide] * scale.divides + [f"multiply by {scale.size:_} in the formulas"] * scale.multiplies
    hint = f"If it gives their scale, {' or '.join(ways)}. If it does not, or the formulas apply it, reword it."
    return [warning("data-scale", f"{subject} speaks of `{scale.text}`, but {effect}.", span, hint)]


def _count(figures: str) -> int:
    base, _, power = figures[:30].translate(_POWERS).partition("^")
    count: int = int(re.sub(r"\D", "", base)) ** int(power or 1)
    return count


def _times(word: str) -> int:
    short = {"": 1, "k": 10**3, "m": 10**6}.get(word.lower())
    return short or next(size for size, words in reversed(_WORDS.items()) if re.fullmatch(words, word, re.I))
