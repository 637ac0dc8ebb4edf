"""Scales that a data file states in words, such as `per 100,000` or `£k`. They are reported, and never applied."""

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
    r"(?P<percent>(?<![\d.]\d )(?<! \d )per[ _]?cent(?!ile)|prozent|"
    r"(?<![a-z])pct(?![a-z])|百分|(?<!\d)(?<!\d )[%％])|(?P<permille>‰|千分)"
    rf"|(?P<per>(?<![a-z])(?:per|pro|je|pour|por)[ _]?|[/每] ?)(?P<count>10*(?:{_GAP}000)*(?:\^\d|[³⁴⁵⁶])?(?!\d))?"
    rf"(?:[ _]?(?P<times>(?(count)[km](?![a-z])|(?!))|{_WORD})|(?(count)|(?!)))"
    rf"|(?P<round>{_ROUND})|(?P<word>{_WORD})",
    re.I,
)
_POWERS = str.maketrans({"³": "^3", "⁴": "^4", "⁵": "^5", "⁶": "^6"})


@dataclass(frozen=True)
class Scale:
    """A scale that a text states. A bare round number may mean either dividing or multiplying by `size`."""

    text: str
    size: int
    divides: bool
    multiplies: bool

    def is_applied_by(self, per: Fraction) -> bool:
        """Whether a table's `per` already accounts for this scale."""
        return (self.divides and per == self.size) or (self.multiplies and per * self.size == 1)


def find_scales(text: str) -> list[Scale]:
    """Every scale that a title or a column's name states, such as `%` or `per 100,000`."""
    scales = []
    for match in _SCALE.finditer(text):
        size = 1
        if match["percent"]:
            size = 100
        elif match["permille"]:
            size = 1000
        size *= _parse_count(match["count"] or match["round"] or "1")
        size *= _parse_multiplier(match["times"] or match["word"] or "")
        if size >= 100 or (size == 10 and "/" not in match[0]):
            scales.append(Scale(shorten(match[0]), size, not match["word"], bool(match["word"] or match["round"])))
    return scales


def check_stated_scale(subject: str, text: str, span: Span, per: Fraction | None) -> list[Diagnostic]:
    """A warning if `text` states a scale that a table's `per` does not apply. Draws have no `per`."""
    stated = find_scales(text)
    if not stated or any(scale.is_applied_by(per or Fraction(1)) for scale in stated):
        return []
    scale, divided = stated[0], per not in (None, 1)
    effect = f"the table divides by {float(per or 1):,.12g}" if divided else "the numbers are read as they stand"
    divide = f"write `per {scale.size:_}` on the table" if per else f"divide by {scale.size:_} in the formulas"
    ways = [divide] if scale.divides else []
    if scale.multiplies:
        ways.append(f"multiply by {scale.size:_} in the formulas")
    hint = f"If it gives their scale, {' or '.join(ways)}. If it does not, or the formulas apply it, reword it."
    return [warning("data-scale", f"{subject} speaks of `{scale.text}`, but {effect}.", span, hint)]


def _parse_count(digits: str) -> int:
    base, _, power = digits[:30].translate(_POWERS).partition("^")
    count: int = int(re.sub(r"\D", "", base)) ** int(power or 1)
    return count


def _parse_multiplier(word: str) -> int:
    short = {"": 1, "k": 10**3, "m": 10**6}.get(word.lower())
    return short or next(size for size, words in reversed(_WORDS.items()) if re.fullmatch(words, word, re.I))
