"""Ask the parser about the words of one line: which are keywords, and what may come next."""

from sojourn.grammar import parser
from sojourn.grammar import syntax as s
from sojourn.grammar.builder import Word
from sojourn.grammar.diagnostics import Diagnostics, ModelError, Source, Span
from sojourn.grammar.layout import Line, outline
from sojourn.live.lsp.document import Document


def enclosing_lines(source: Source, offset: int) -> list[Line]:
    """The last line that starts at or before the offset, after those that it is indented under."""
    path: list[Line] = []
    lines = list(outline(source, Diagnostics()))
    while before := [line for line in lines if line.span.start <= offset]:
        path.append(before[-1])
        lines = before[-1].children
    return path


def expected_after(words: list[Word]) -> set[str]:
    """The terminals that may follow these words. There are none if the words are already wrong."""
    as_name = None
    for _ in range(2):  # as the parser does, try again with the first ambiguous keyword read as a name
        try:
            parser.parse_words([*words, Word("NOTHING", "")], "line", as_name)
        except parser.UnexpectedWordError as failure:
            if failure.index == len(words):
                return set(failure.expected)
            as_name = failure.ambiguous
    return set()


def keyword_at(document: Document, offset: int) -> Span | None:
    """The span of the keyword at this offset, if there is one. The caller has ruled out a name."""
    try:
        lines = enclosing_lines(document.source, offset)[-1:]
        words = [word for line in lines for word in parser.tokenize(line)]
    except ModelError:
        return None
    if words and offset <= words[0].span.end and lines[0].without_override() is not lines[0]:
        return words[0].span
    for index, word in enumerate(words):
        if word.span.start <= offset <= word.span.end and word.type in parser.keyword_spellings():
            branches = (line for line in document.file.walk() if isinstance(line, s.Branch) and not line.option)
            is_label = index == 0 and any(line.span.start == word.span.start for line in branches)
            following = words[index + 1].value if index + 1 < len(words) else ""
            names_argument = index > 0 and words[index - 1].value in "(," and following == "="
            return None if is_label or names_argument else word.span
    return None


def is_name(text: str) -> bool:
    """Whether a model can declare this text as a name."""
    source, faults = Source("", f"let {text} = 1"), Diagnostics()
    try:
        lets = parser.parse(source, faults).lines(s.Let)
    except ModelError:
        return False
    return not faults.failed and len(lets) == 1 and lets[0].name.span.end - lets[0].name.span.start == len(text)
