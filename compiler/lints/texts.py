"""Warn of a comparison of two texts that are nearly the same, such as "Male" and "male"."""

from sojourn.compiler.lints.context import LintContext, unbracketed
from sojourn.compiler.lints.words import to_words
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics, Span
from sojourn.grammar.printer import quote
from sojourn.runtime.ir.terms import TextTerm, bottom_up

_MIN_WORD_LENGTH, _MAX_TEXT_LENGTH = 3, 200


def warn_of_text_typos(context: LintContext, diagnostics: Diagnostics) -> None:
    """Warn where the two sides of `==` or `!=` differ only in case, or by a likely typo."""
    comparisons = [part for _, part in context.operations if part.operators in (("==",), ("!=",))]
    literals = [side for part in comparisons for side in map(unbracketed, part.operands) if isinstance(side, s.Text)]
    compared, given = {text.value for text in literals}, _values_given(context, {text.span for text in literals})
    for comparison in comparisons:
        tested, wanted = sorted(map(unbracketed, comparison.operands), key=lambda side: isinstance(side, s.Text))
        for text in _texts(context, wanted):
            for value in _texts(context, tested):
                if text in given:  # an option that this run does not use, unless the other has the wrong case
                    is_mistake = text.casefold() == value.casefold() and value not in compared and len(text) > 3
                else:
                    is_mistake = is_typo(text, value)
                if is_mistake and text != value:
                    message = f"`{tested.span.text}` is {quote(value)}, which is never equal to {quote(text)}."
                    corrected = f"{tested.span.text} {comparison.operators[0]} {quote(value)}"
                    hint = f"Texts must match letter for letter. Write `{corrected}`, or correct its definition."
                    diagnostics.warn("condition", message, wanted.span, hint)


def _values_given(context: LintContext, compared: set[Span]) -> set[str]:
    """The texts that a let or an argument may hold, in any scenario."""
    parts = [part for _, part in context.parts]
    others = compared | {key.span for part in parts if isinstance(part, s.Lookup) for key in part.keys}
    return {part.value for part in parts if isinstance(part, s.Text) and part.span not in others}


def _texts(context: LintContext, formula: s.Formula) -> list[str]:
    """The texts that the formula can evaluate to in this run."""
    if isinstance(formula, s.Text):
        return [formula.value]
    parts = bottom_up(context.bound_terms(formula), lambda term: not term.is_text)
    return [part.string for part in parts if isinstance(part, TextTerm)]


def is_typo(one: str, other: str) -> bool:
    """Whether they differ in case or by one letter. `arm 1`, `HPV+` and `drug A` name options, and are no typos."""
    if one.casefold().strip() == other.casefold().strip():
        return True
    if max(len(one), len(other)) > _MAX_TEXT_LENGTH or abs(len(one) - len(other)) > 1:
        return False
    differing_words = set(to_words(one).split()) ^ set(to_words(other).split())
    if any(len(word) < _MIN_WORD_LENGTH for word in differing_words):
        return False
    # Such as HBV and HCV, or symptomatic and asymptomatic.
    are_acronyms, one, other = (one + other).isupper(), one.casefold(), other.casefold()
    are_related_words = are_acronyms or one == f"a{other}" or other == f"a{one}"
    while one and one[:1] == other[:1]:
        one, other = one[1:], other[1:]
    if one[:2] == other[:2][::-1] and one[2:] == other[2:]:
        changed = one[:2]
    elif are_related_words:
        return False
    elif one[1:] == other[1:]:
        changed = one[:1] + other[:1]
    elif one[1:] == other or other[1:] == one:
        changed = max(one, other, key=len)[0]
    else:
        return False
    return all(sign.isalpha() or sign in " _" for sign in changed)
