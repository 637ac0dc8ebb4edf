"""Split text whose columns are lined up by spaces.

A blank cell leaves no mark in such a file. So a row with too few cells is read by where its cells stand, and is an
error if that does not decide: counting them from the left would shift numbers into the wrong columns.
"""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise

from sojourn.compiler.data.numerals import is_missing, is_withheld, parse_numeral
from sojourn.grammar.diagnostics import ModelError, Source, error

_SAMPLE_LENGTH = 50_000  # characters in which to look for the columns
_WORD = re.compile(r'"[^"]*"|\S+')
_PHRASE = re.compile(r"\S+(?: \S+)*")  # ends at a gap of two spaces, so that `100 and over` is one cell
_RULE = re.compile(r"[-=_ ]{5,}")
_MIN_ROWS_UNDER_TITLES = 3
_Extent = tuple[int, int]


def split_aligned_lines(source: Source) -> list[list[str]] | None:
    """The cells of each line, or None if the text is not lined up by spaces. A title or a note is one cell."""
    sample = source.text[:_SAMPLE_LENGTH].split("\n")
    layout = _find_layout(sample[:-1] if len(source.text) > _SAMPLE_LENGTH else sample)
    if layout is None:
        return None
    cell, width, first = layout
    lines = source.text.split("\n")
    last = next(at for at in reversed(range(len(lines))) if _is_row(lines[at]))
    rows = [[line.strip()] if _is_text(line) else [] for line in lines]
    body = [at for at in range(first, last + 1) if rows[at] and not _is_comment(lines[at])]
    for at in body:
        rows[at] = cell.findall(lines[at])
    if odd := [at for at in body if len(rows[at]) != width]:
        extents = _find_extents((lines[at] for at in body if len(rows[at]) == width), cell, width)
        for at in odd:
            rows[at] = _place_cells(source, at, lines[at], extents, cell)
    return [[_unquote(text) for text in cells] for cells in rows] if '"' in source.text else rows


def _find_layout(lines: list[str]) -> tuple[re.Pattern[str], int, int] | None:
    """What a cell looks like, how many a row has, and the line on which the table starts."""
    written = [at for at, line in enumerate(lines) if _is_text(line) and not _is_comment(line)]
    rows = {at for at in written if _is_row(lines[at])}
    if not rows or _is_separated([lines[at] for at in written], [lines[at] for at in rows]):
        return None
    # A title may end in a year, but then no row follows it.
    place = next(n for n, at in enumerate(written) if at in rows and (at == max(rows) or written[n + 1] in rows))
    first, above = written[place], lines[written[place - 1]] if place else ""
    for cell in (_PHRASE, _WORD):
        counts = Counter(len(cell.findall(lines[at])) for at in rows)
        if (width := len(cell.findall(above))) > 1 and width in counts and width >= counts.most_common(1)[0][0]:
            return cell, width, written[place - 1]
    if above and len(_PHRASE.findall(above)) == 1 and all(parse_numeral(lines[at].strip()) for at in rows):
        return None  # one column of numbers such as `1 234`
    phrases, words = (max(len(cell.findall(lines[at])) for at in rows) for cell in (_PHRASE, _WORD))
    if phrases > 1 and len(_PHRASE.findall(above)) > phrases:  # a column that is blank in all the first rows
        return _PHRASE, len(_PHRASE.findall(above)), written[place - 1]
    return (_PHRASE, phrases, first) if phrases > 1 else (_WORD, words, first)


def _is_text(line: str) -> bool:
    return bool(line.strip()) and not _RULE.fullmatch(line)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _is_separated(lines: list[str], spaced: list[str]) -> bool:
    """Whether the text is CSV, in which the `spaced` lines only seem to be rows, as `Stage 1,250` or a note may.

    A header with a separator, and under it a line with the same, say so. Only many rows of numbers outweigh that,
    since two lines of a title may have commas too.
    """
    if sum(bool(parse_numeral(line.strip())) and " " not in line.strip() for line in lines) >= len(spaced):
        return True  # one column, which needs no separator
    bare = [re.sub(r'"[^"]*"', "x", line) for line in lines]
    pairs = 0
    for above, line in pairwise(bare):
        marks = set(re.findall(r"[;\t|]|(?<!\d),|,(?!\d)", above))
        pairs += any(mark in line for mark in marks) or ("," in above and "," in line and not _is_row(above))
    wide = sum("  " in line.strip() and sum(bool(parse_numeral(word)) for word in line.split()) > 1 for line in spaced)
    return pairs > 0 and wide < max(_MIN_ROWS_UNDER_TITLES, 3 * pairs)


def _is_row(line: str) -> bool:
    """Whether a line has spaces between its cells, no other separator, and a number after the first cell."""
    words = _WORD.findall(line)
    if len(words) < 2 or "\t" in line.strip():
        return False
    marked = [word for word in words if re.search("[,;|]", word) and not re.fullmatch(r'"[^"]*"', word)]
    if any(word.startswith(",") or not parse_numeral(word) for word in marked):
        return False
    ends_in_cell = parse_numeral(words[-1]) or is_missing(words[-1]) or is_withheld(words[-1])
    return bool(ends_in_cell) or any(map(parse_numeral, _PHRASE.findall(line)[1:]))


def _find_extents(lines: Iterable[str], cell: re.Pattern[str], width: int) -> list[_Extent]:
    """From where to where each column reaches, in the rows that have all their cells."""
    places = {tuple(match.span() for match in cell.finditer(line)) for line in lines}
    return (
        []
        if not places
        else [(min(row[at][0] for row in places), max(row[at][1] for row in places)) for at in range(width)]
    )


def _place_cells(source: Source, at: int, line: str, extents: list[_Extent], cell: re.Pattern[str]) -> list[str]:
    """Put each cell of an incomplete row in the one column under which it stands."""
    for pattern in (cell, _WORD):
        matches = list(pattern.finditer(line))
        under = [
            [n for n, (left, right) in enumerate(extents) if m.start() < right and left < m.end()] for m in matches
        ]
        if all(len(columns) == 1 for columns in under) and len({columns[0] for columns in under}) == len(under):
            found = {columns[0]: match[0] for columns, match in zip(under, matches, strict=True)}
            return [found.get(column, "") for column in range(len(extents))]
    if not _is_row(line):
        return [line.strip()]  # a heading between two tables, which the table's reader reports
    message = "This row has too few or too many cells, and they do not line up with the columns."
    hint = "Write `.` in an empty cell, and leave two spaces between cells that have spaces in them."
    raise ModelError(error("table", message, source.line_span(at + 1), hint))


def _unquote(text: str) -> str:
    return text[1:-1] if re.fullmatch(r'"[^"]*"', text) else text
