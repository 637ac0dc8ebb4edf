"""Paragraphs and tables as text that fits a terminal of 80 columns, or as HTML for a notebook."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from rich.cells import cell_len, chop_cells

from sojourn.grammar.diagnostics import WIDTH
from sojourn.grammar.wording import printable

_GAP = "  "
_MAX_LABEL_WIDTH = 30
_LONG_PIECE = 5  # columns of values


@dataclass(frozen=True)
class TextTable:
    """A table of formatted cells. If it is too wide for the terminal, it is split into several."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str] | str]  # a string is a heading for the rows after it
    labels: int = 1  # how many of the first columns name the row, and so are repeated in each part
    text_columns: frozenset[int] = frozenset()  # other columns that hold text
    optional_column: int | None = None  # one that the terminal leaves out, rather than split the table

    def is_text(self, column: int) -> bool:
        """Whether the column holds text, which is aligned left."""
        return column < self.labels or column in self.text_columns


TextBlock = TextTable | str


@dataclass(frozen=True)
class OutputLimit:
    """How much a result with many strategies may show."""

    lines: int
    groups: int  # how many subgroups get tables
    elsewhere: str  # a sentence that says where the rest is


TERMINAL = OutputLimit(78, 4, "`--all` and files have the rest.")  # two of 80 lines are left for the files written


def to_text(blocks: Sequence[TextBlock]) -> str:
    """The paragraphs and tables as the terminal shows them. Empty paragraphs are left out."""
    pieces = ["\n".join(wrap(b, WIDTH)) if isinstance(b, str) else _format_table(b) for b in blocks if b]
    return "\n\n".join(pieces)


def wrap(text: str, width: int) -> list[str]:
    """Break the text at spaces. `width` is in terminal cells, of which a Chinese character takes two."""
    text = printable(text)
    if _width(text) <= width:
        return [text]
    lines: list[str] = []
    for word in text.split(" "):
        if lines and cell_len(lines[-1]) + 1 + cell_len(word) <= width:
            lines[-1] += f" {word}"
        else:
            lines += chop_cells(word, width)
    return lines


def fits_width(table: TextTable) -> bool:
    """Whether the terminal shows a table in one piece."""
    return len(_split_columns(table)[0]) == 1


def _width(text: str) -> int:
    return len(text) if text.isascii() and text.isprintable() else cell_len(text)


def _format_table(table: TextTable) -> str:
    pieces, widths, indent = _split_columns(table)
    title = "\n".join(wrap(table.title, WIDTH)) + "\n" if table.title else ""
    return title + "\n\n".join(_format_columns(table, columns, widths, indent) for columns in pieces)


def _split_columns(table: TextTable) -> tuple[list[list[int]], list[int], str]:
    """The columns in each piece of the table, every column's width, and the rows' indent."""
    body = [row for row in table.rows if not isinstance(row, str)]
    indent = "  " if len(body) < len(table.rows) else ""  # rows are indented under their headings
    cell_widths = [max((_width(row[column]) for row in body), default=0) for column in range(len(table.header))]
    header_widths = [min(20, max(map(cell_len, name.split()), default=0)) for name in table.header]
    widths = [max(pair) for pair in zip(cell_widths, header_widths, strict=True)]
    for column in range(table.labels):
        widths[column] = min(widths[column], _MAX_LABEL_WIDTH if table.labels == 1 else 22)
    labels = list(range(table.labels))
    room = WIDTH - len(indent) - sum(widths[column] + len(_GAP) for column in labels) + len(_GAP)
    values = range(table.labels, len(widths))
    for column in values:
        widths[column] = min(widths[column], room - len(_GAP))
    parts = _fill_pieces(values, widths, room)
    if len(parts) > 1 and table.optional_column is not None:
        parts = _fill_pieces([column for column in values if column != table.optional_column], widths, room)
    if len(parts) > 1 and table.labels == 1:
        # Breaking a few long labels costs fewer lines than repeating them all.
        usual = sorted(_width(row[0]) for row in body)[len(body) * 3 // 4] if body else widths[0]
        narrow = max(usual, header_widths[0], widths[0] * 3 // 5)
        joined = _fill_pieces([column for part in parts for column in part], widths, room + widths[0] - narrow)
        if len(joined) == 1:
            parts, widths[0] = joined, narrow
    return [labels + part for part in parts], widths, indent


def _fill_pieces(columns: Sequence[int], widths: Sequence[int], room: int) -> list[list[int]]:
    """The columns in as few pieces as fit the room. One that is left over after a long piece gets company."""

    def fits(piece: Sequence[int]) -> bool:
        return sum(len(_GAP) + widths[column] for column in piece) <= room

    pieces: list[list[int]] = [[]]
    for column in columns:
        if not fits([*pieces[-1], column]):
            pieces.append([])
        pieces[-1].append(column)
    if len(pieces) > 1 and len(pieces[-1]) == 1 and len(pieces[-2]) >= _LONG_PIECE:
        both = pieces[-2] + pieces[-1]
        half = (len(both) + 1) // 2
        if fits(both[half:]):
            pieces[-2:] = both[:half], both[half:]
    return pieces


def _format_columns(table: TextTable, columns: list[int], widths: list[int], indent: str) -> str:
    """These columns of the table. Spare width goes to the headers that need the least to fit on one line."""
    widths = list(widths)
    spare = WIDTH - len(indent) - sum(widths[column] + len(_GAP) for column in columns) + len(_GAP)
    for column in sorted(columns, key=lambda column: cell_len(table.header[column]) - widths[column]):
        wanted = max(0, cell_len(table.header[column]) - widths[column])
        if wanted <= spare:
            widths[column] += wanted
            spare -= wanted

    def format_row(row: Sequence[str], *, header: bool = False) -> list[str]:
        wrapped = [wrap(row[column], max(widths[column], 1)) for column in columns]
        if header:  # aligned at the bottom, next to the rule
            height = max(map(len, wrapped), default=0)
            wrapped = [[""] * (height - len(cell)) + cell for cell in wrapped]
        printed = []
        for line in zip_longest(*wrapped, fillvalue=""):
            padded = []
            for column, text in zip(columns, line, strict=True):
                space = " " * (widths[column] - _width(text))
                padded.append(text + space if table.is_text(column) else space + text)
            printed.append((indent + _GAP.join(padded)).rstrip())
        return printed

    text = [*format_row(table.header, header=True), indent + _GAP.join("─" * widths[column] for column in columns)]
    for row in table.rows:
        text += wrap(row, WIDTH) if isinstance(row, str) else format_row(row)
    return "\n".join(text)


def to_html(blocks: Sequence[TextBlock]) -> str:
    """The paragraphs and tables as a notebook shows them."""

    def cell(tag: str, table: TextTable, column: int, text: str) -> str:
        return f'<{tag} style="text-align:{"left" if table.is_text(column) else "right"}">{html.escape(text)}</{tag}>'

    pieces = []
    for block in filter(None, blocks):
        if isinstance(block, str):
            pieces.append(f"<p>{html.escape(block)}</p>")
            continue
        rows = ["".join(cell("th", block, *named) for named in enumerate(block.header))]
        for row in block.rows:
            if isinstance(row, str):
                rows.append(f'<th colspan="{len(block.header)}" style="text-align:left">{html.escape(row)}</th>')
            else:
                rows.append("".join(cell("td", block, *named) for named in enumerate(row)))
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        pieces.append(f"<table><caption>{html.escape(block.title)}</caption>{body}</table>")
    return "\n".join(pieces)
