"""Ask the parser about the words of one line: which are keywords, and what may come next."""

from __future__ import annotations

from sojourn.grammar import parser
from sojourn.grammar import syntax as s
from sojourn.grammar.builder import Word
from sojourn.grammar.diagnostics import Diagnostics, ModelError, Source, Span
from sojourn.grammar.layout import Line, outline
from sojourn.live.lsp.document import Document


def keywords() -> dict[str, str]:
    """The spelling of each of the parser's terminals that is a word."""
    return parser.keyword_spellings()


def lines_to(source: Source, offset: int) -> list[Line]:
    """The last line that starts at or before the offset, after those that it is indented under."""
    path: list[Line] = []
    lines = outline(source, Diagnostics())
    while before := [line for line in lines if line.span.start <= offset]:
        path.append(before[-1])
        lines = before[-1].children
    return path


def words_of(line: Line) -> list[Word]:
    return parser.tokenize(line)


def expected_after(words: list[Word]) -> set[str]:
    """The terminals that may follow. None may if the words are already wrong."""
    found: set[str] = set()
    readings: list[int | None] = [None]
    for as_name in readings:
        try:
            parser.parse_words([*words, Word("NOTHING", "")], "line", as_name)
        except parser.UnexpectedWordError as stuck:
            if stuck.index == len(words):
                return set(stuck.expected)
            readings += [stuck.ambiguous] * (as_name is None and stuck.ambiguous is not None)
    return found


def keyword_at(document: Document, offset: int) -> Span | None:
    """For an offset at which no name is mentioned."""
    try:
        words = [word for line in lines_to(document.source, offset)[-1:] for word in words_of(line)]
    except ModelError:
        return None
    for index, word in enumerate(words):
        if word.span.start <= offset <= word.span.end and word.type in keywords():
            branches = (line for line in document.file.walk() if isinstance(line, s.Branch) and not line.option)
            label = index == 0 and any(line.span.start == word.span.start for line in branches)
            named = index > 0 and words[index - 1].value in "(," and [w.value for w in words[index + 1 :][:1]] == ["="]
            return None if label or named else word.span
    return None


def is_name(text: str) -> bool:
    source, faults = Source("", f"let {text} = 1"), Diagnostics()
    try:
        lets = parser.parse(source, faults).lines(s.Let)
    except ModelError:
        return False
    return not faults.failed and len(lets) == 1 and lets[0].name.span.end - lets[0].name.span.start == len(text)
