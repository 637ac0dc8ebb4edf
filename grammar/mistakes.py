"""Explain syntax errors in a modeller's terms: the cause and a fix, never a token's name."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise, takewhile

from sojourn.grammar import syntax as s
from sojourn.grammar.builder import Word
from sojourn.grammar.diagnostics import Diagnostic, Span, error
from sojourn.grammar.statements import ALLOWED_CHILDREN, KIND_BY_KEYWORD
from sojourn.grammar.wording import did_you_mean, join_names, join_words, nearest

_EXAMPLES = {keyword: kind.example for keyword, kind in KIND_BY_KEYWORD.items()}
_DIAGRAM_WORDS = {keyword for keyword, kind in KIND_BY_KEYWORD.items() if s.Diagram in (kind.node, *kind.parents)}
_BLOCK_WORDS = [keyword for keyword, kind in KIND_BY_KEYWORD.items() if ALLOWED_CHILDREN[kind.node]]
_STRAY_HINTS = {
    **dict.fromkeys("'‘’", 'Put text between double quotes: "like this".'),
    ";": "Separate a function's values with commas, and give each statement its own line.",
    "&": "Write `and`.",
    "|": "Write `or`.",
    "!": "Write `not`, or `!=` for “is not equal to”.",
    "%": "A percent sign follows a number, as in `5%`. For a remainder, write `mod(a, b)`.",
    **dict.fromkeys("{}", "Use round brackets in formulas. Indentation nests the lines."),
    "\\": "A line goes on to the next only inside brackets.",
    "·": "For a decimal point, write `.`. To multiply, write `*`.",
    "\uf0e0": "This is a word processor's arrow. Type `->` in its place.",
    "—": "For a minus sign, write `-`.",
    "…": "Write two points between the ends of a range: `range 1 .. 2`.",
}
_SIGNS = {"EQUAL": "=", "COLON": ":", "COMMA": ",", "RPAR": ")", "RSQB": "]", "_TO": "..", "TILDE": "~"}
_PHRASES = {"NAME": "a name", "TEXT": "text in double quotes", "TIMES": "an operator"}
_OPERAND_ENDS = ("NUMBER", "NAME", "RPAR", "RSQB")


def unclosed_bracket(bracket: Span) -> Diagnostic:
    """The error for a bracket that is still open where its statement ends."""
    closing = ")" if bracket.text == "(" else "]"
    return error("syntax", "This bracket is never closed.", bracket, f"Add the `{closing}` that belongs to it.")


def stray_character(span: Span, before: list[Word]) -> Diagnostic:
    """The error for a character that starts no token. `before` holds the line's words up to it."""
    character = span.source.text[span.start]
    if character in '"“”„':
        return error("syntax", "This quotation mark is never closed.", span, 'End the text with `"` on the same line.')
    if before and before[0].type == "HASH":
        return _hash_comment(before[0])
    plain = unicodedata.normalize("NFKC", character)
    if unicodedata.category(character) == "Sc" and "currency" in before[-2:] and before[0] in ("payoff", "override"):
        hint = f'Put the sign between double quotes: `currency "{character}"`.'
    elif unicodedata.category(character) == "Sc":
        hint = 'Write the number alone. The currency can go in a label: `payoff cost "Cost (USD)"`.'
    elif plain != character and plain.isascii() and character not in _STRAY_HINTS:
        hint = f"Type the plain `{plain}` in its place."
    else:
        hint = _STRAY_HINTS.get(character, "Remove it, or put it inside a quoted label.")
    shown = f"`{character}`" if character.isprintable() else f"The hidden character U+{ord(character):04X}"
    return error("syntax", f"{shown} has no meaning here.", span, hint)


def find_misread_number(words: list[Word]) -> Diagnostic | None:
    """An error for `1,000` or `0,05`, which would otherwise parse as two values inside a call."""
    for index in range(1, len(words) - 1):
        if words[index].type == "COMMA" and re.match(r"0\d", words[index + 1]) and _is_inside_number(words, index):
            return _comma_error(words[index - 1].span, words[index + 1].span)
    return None


def explain(line: Span, words: list[Word], index: int, expected: Collection[str], keywords: list[str]) -> Diagnostic:
    """Why the parser could not take the word at `index`, or the line's end."""
    if not words:
        return error("syntax", "A formula is missing.", line, "Write a number or a formula.")
    for at in range(1, min(index + 1, len(words) - 1)):
        if words[at].type == "COMMA" and at >= index - 1 and _is_inside_number(words, at):
            return _comma_error(words[at - 1].span, words[at + 1].span)
    opening = "->" if words[0].type == "_ARROW" else str(words[0])
    unexpected = words[index] if index < len(words) else None
    if unexpected is not None and index and (fault := _explain_part(words, index, expected)):
        return fault
    is_label = opening in _DIAGRAM_WORDS and ":" in words  # as in `order test: 0.3`
    if (is_label or (index <= 1 and opening not in _EXAMPLES)) and (fault := _explain_opening(words, unexpected)):
        return fault
    if 0 < index < len(words) and (fault := _explain_common_mistake(words[index - 1], words[index], expected, opening)):
        return fault
    example = f"Such a line looks like this: `{_EXAMPLES[opening]}`." if opening in _EXAMPLES else ""
    if opening == "target" and ("TILDE" in expected or "~" in words[:index]) and unexpected in (None, "range", "±"):
        example = "Say how sure it is: `~ binomial(n=100)`, or `~ normal(sd=0.01)` with its 95% range's width / 3.92."
    wanted = _describe_expected(expected, keywords)
    if unexpected is None and opening == "width" and words[-1].type == "NUMBER":
        return error("syntax", "This width has no unit.", words[-1].span, example)
    if unexpected is None:
        message = f"This line ends too soon: {wanted} must follow `{words[-1]}`."
        return error("syntax", message, words[-1].span, example or "Finish it. A line goes on only inside brackets.")
    if near := nearest(unexpected, keywords):
        example = did_you_mean(near)
    if "RPAR" in expected and any(word.type == "FOR" for word in words[1:index]):
        example = "A sum takes one `for`, over `1 .. 6` or a table. Nest sums, scale the index, or use `if(…, …, 0)`."
    hint = example or "Check for a missing operator, comma or bracket before it."
    return error("syntax", f"`{unexpected.span.text}` does not fit here: expected {wanted}.", unexpected.span, hint)


def _is_inside_number(words: list[Word], comma: int) -> bool:
    before, after = words[comma - 1], words[comma + 1]
    return before.type == after.type == "NUMBER" and after.span.start == before.span.end + 1


def tight_commas(arguments: Sequence[s.Formula]) -> Iterator[tuple[Span, Span]]:
    """The digits on each side of every comma that may be inside a number, as in `min(p, 0,5)`.

    Such a comma stands between digits and has no space after it, although the call's other commas do.
    """
    gaps = [(a.span, b.span) for a, b in pairwise(arguments)]
    tight = [(a, b) for a, b in gaps if b.start == a.end + 1]
    if len(tight) == len(gaps) > 1:
        return  # this author puts no space after any comma
    for before, after in tight:
        text = before.source.text
        start, end = before.end, after.start
        while start > before.start and text[start - 1].isdigit():
            start -= 1
        while end < after.end and text[end].isdigit():
            end += 1
        whole = not (text[start - 1 : start].isalpha() or "." in (text[start - 1 : start], text[end : end + 1]))
        if start < before.end and end > after.start and whole:
            yield Span(before.source, start, before.end), Span(after.source, after.start, end)


def find_comma_in_number(arguments: Sequence[s.Formula]) -> Diagnostic | None:
    """An error for the first comma between these arguments that may be inside a number."""
    return next((_comma_error(*digits) for digits in tight_commas(arguments)), None)


def _comma_error(before: Span, after: Span) -> Diagnostic:
    hint = f"For a decimal comma, write a point: `{before.text}.{after.text}`."
    if re.match(r"\d{3}(\D|$)", after.text) and before.text != "0":
        hint += f" For thousands, write `{before.text}_{after.text}`."
    span = before.through(after)
    return error("comma-in-number", f"`{span.text}` has a comma inside a number.", span, hint)


def _hash_comment(word: Word) -> Diagnostic:
    hint = "Start a comment with `//`. `#` stands for the rest of a probability, as in `-> Well: #`."
    return error("syntax", "`#` does not start a comment.", word.span, hint)


def _explain_opening(words: list[Word], unexpected: Word | None) -> Diagnostic | None:
    """The error for a line that starts in no known way."""
    first = words[0]
    if first.type == "HASH":
        return _hash_comment(first)
    if first.type in ("PLUS", "TIMES", "DIVIDE", "MINUS") and not (len(words) > 1 and words[1] == ">"):
        hint = "To spread a formula over lines, put it in brackets. A jump starts with `->`."
        return error("syntax", f"A line cannot start with `{first}`.", first.span, hint)
    if first == "override":
        hint = "Write the whole line that is to replace the old one: `override param price = 1200`."
        return error("syntax", "A declaration or a setting must follow `override`.", first.span, hint)
    if fault := _explain_label(words):
        return fault
    if first in ("currency", "decimals"):
        hint = 'Such a line looks like this: `payoff cost currency "£" decimals 0`.'
        return error("syntax", f"`{first}` belongs on the line of its payoff.", first.span, hint)
    joined = "_".join(words[:2])  # as in `path probabilities`
    if first.type == "NAME" and (near := joined if joined in _EXAMPLES else nearest(first, [*_EXAMPLES, "override"])):
        return error("syntax", f"No line starts with `{first}`.", first.span, did_you_mean(near))
    if unexpected is not None and unexpected.type == "_ARROW":
        hint = f"Write `{_EXAMPLES['->']}` on its own line, indented under `state {first}`."
        return error("syntax", "A jump starts its line with `->`.", unexpected.span, hint)
    hint = (
        "A line is a declaration (`state Well`), a payoff (`cost = 100`), a branch (`cured: 0.3`), "
        "a jump (`-> Sick: 0.1`) or a comment (`// …`)."
    )
    return error("syntax", f"Sojourn cannot tell what a line that starts with `{first}` is.", first.span, hint)


def _explain_label(words: list[Word]) -> Diagnostic | None:
    """The error for a branch whose label is several words, as in `low risk: 0.3`."""
    first = words[0]
    label = list(takewhile(lambda word: word.type != "COLON", words))
    if not (first.isidentifier() and 1 < len(label) < len(words)):
        return None
    if words[-1].type == "COLON" and nearest(first, _BLOCK_WORDS):
        return None  # `stratgy Drug:` is a mistyped keyword
    span = first.span.through(label[-1].span)
    if label[-1].type == "TEXT":
        return error("syntax", "A branch has one label.", span, f"Write `{first}:` or `{label[-1]}:`.")
    hint = f'Write `"{span.text}":`, or join the words with `_`.'
    if first in ("colour", "color", "merge"):
        hint += f" In a `diagram` block, write `=` for the colon: `{_EXAMPLES[first]}`."
    return error("syntax", "A label of more than one word needs quotes.", span, hint)


def _explain_part(words: list[Word], index: int, expected: Collection[str]) -> Diagnostic | None:
    """The error for a payoff's part that is badly named, or stands where only a whole payoff can."""
    before, word = words[index - 1], words[index]
    if before.type != "NAME" or not word.startswith(".") or word.type == "_TO" or before.span.end != word.span.start:
        return None
    if words[0] in ("compare", "maximize", "minimize") and "wtp" not in words[:index]:
        hint = f"Write `{before}` alone. To compare by a part, make it a payoff of its own."
        return error("syntax", "Strategies are judged by whole payoffs.", word.span, hint)
    if "EQUAL" in expected and "=" not in words[:index] and words[0] not in ("let", "param", "measure", "set"):
        if word.type == "NUMBER" and "DOT" in expected:
            return error("syntax", "A part's name starts with a letter.", word.span, "Write `cost.line_2`.")
        if words[index - 2 : index - 1] == ["."]:
            return error("syntax", "A part cannot have parts.", word.span, f"Join the names with `_`: `{before}_…`.")
    return None


def _explain_common_mistake(before: Word, word: Word, expected: Collection[str], opening: str) -> Diagnostic | None:
    """The error for a well-known mistake inside a line, such as `**` for a power. `word` did not fit."""
    both = before.span.through(word.span)
    in_formula = before.type in _OPERAND_ENDS and bool({"TIMES", "COMMA", "RPAR", "RSQB", "PER"} & set(expected))
    if word.type == "HASH" and opening in ("colour", "color"):
        return error("syntax", "A colour's code stands between double quotes.", word.span, 'Write `"#0072b2"`.')
    if word.type == "TEXT" and before == opening == "caption":
        hint = 'The caption begins with the model\'s title: write `title "…"` at the start of a line.'
        return error("syntax", "`caption` takes only `on` or `off`.", word.span, hint)
    if word.type == "HASH" or before.type == "HASH":
        hint = "Write `#` alone after a branch's colon. For a comment, write `//`."
        return error("syntax", "`#` must stand alone, as a branch's whole probability.", word.span, hint)
    if word in ("and", "or", "not") and "NAME" in expected and "NUMBER" not in expected:
        return error("syntax", f"`{word}` cannot be a name.", word.span, "Choose another name.")
    if word.type == "EQUAL" and opening == "trait" and "TILDE" in expected and not in_formula:
        return error("syntax", "A trait is drawn from a distribution.", word.span, "Write `~` in place of `=`.")
    if word.type == "EQUAL" and (in_formula or "TILDE" in expected) and "EQUAL" not in expected:
        return error("syntax", "A single `=` cannot stand inside a formula.", word.span, "To compare, write `==`.")
    if word.type == before.type == "TIMES":
        return error("syntax", "`**` is not an operator.", both, "For a power, write `^`.")
    if (before, word) == ("<", ">"):
        return error("syntax", "`<>` is not an operator.", both, "Write `!=`.")
    if word.type in ("RPAR", "RSQB") and in_formula and not {"RPAR", "RSQB"} & set(expected):
        return error("syntax", "This bracket closes nothing.", word.span, "Remove it, or add the one that opens it.")
    if word == "per" and "at rate" in word.span.source.line_span(word.span.line).text:
        return error("syntax", "A rate is always per year.", word.span, "Multiply a monthly rate by 12.")
    if word == "since" and "at rate" in word.span.source.line_span(word.span.line).text:
        hint = "Write `at curve` with a curve. For a rate that follows the time in this state, read `_tunnel`."
        return error("syntax", "Only a curve can run `since entry`.", word.span, hint)
    if word == "of" and in_formula and opening == "outcome":
        hint = "Write `of` after each name, as in `cost of None / qaly of None`."
        return error("syntax", "`of` follows the name of one payoff or outcome.", word.span, hint)
    if before == "currency" and opening == "payoff" and set(expected) == {"TEXT"}:
        return error("syntax", "A currency stands between double quotes.", word.span, f'Write `currency "{word}"`.')
    if word == "per" and opening == "inflow":
        hint = "For a yearly number, multiply it by `_cycle_length`."
        return error("syntax", "An inflow is always for one cycle.", word.span, hint)
    if word.type == before.type == "NUMBER":
        if "\u200b" in word.span.source.text[before.span.end : word.span.start]:
            return error("syntax", "A hidden space splits this number.", word.span, "Type the number again.")
        if before.endswith("%"):
            return error("syntax", "`%` is not an operator.", both, _STRAY_HINTS["%"])
        hint = "Write thousands as `100_000`. Between two numbers, put an operator or a comma."
        return error("syntax", "Two numbers stand side by side.", both, hint)
    touching = before.span.end == word.span.start
    if in_formula and touching and word.type in ("NAME", "LPAR", "NUMBER"):
        message = f"An operator is missing between `{before}` and `{word}`."
        return error("syntax", message, word.span, "To multiply, write `*`.")
    if opening == "->" and word.type == "TEXT" != before.type and ("$END" in expected or before.type == "_ARROW"):
        hint = 'Such a line looks like this: `-> Sick "Falls ill": 0.1`.'
        return error("syntax", "A jump's label follows its target.", word.span, hint)
    if opening == "->" and "COLON" in expected and word.type in ("NUMBER", "EQUAL"):
        message = "A colon must stand between a jump's target and its probability."
        return error("syntax", message, word.span, f"Such a line looks like this: `{_EXAMPLES['->']}`.")
    return None


def _describe_expected(expected: Collection[str], keywords: list[str]) -> str:
    """What would have fitted, as in "a name or the end of the line"."""
    if "NUMBER" in expected:
        return "a formula" if "NAME" in expected else "a number"
    words = sorted({word for word in keywords if word not in ("and", "or") and f"{word}s" not in keywords})
    words += [sign for kind, sign in _SIGNS.items() if kind in expected]
    wanted = [phrase for terminal, phrase in _PHRASES.items() if terminal in expected]
    wanted += [join_names([word]) for word in words]
    if "$END" in expected:
        wanted.append("the end of the line")
    return join_words(wanted, "or", len(wanted))
