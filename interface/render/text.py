"""Results for the eye: tables that fit a terminal of 80 columns, and the same as HTML for a notebook."""

from __future__ import annotations

import html
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from rich.cells import cell_len, chop_cells

from sojourn.grammar.diagnostics import WIDTH
from sojourn.grammar.wording import printable

_GAP = "  "
_WIDEST_LABEL = 30


@dataclass(frozen=True)
class Table:
    """The first `labels` columns are text, and stand in every part of a table that must be split to fit.

    A row that is a string is a heading for the rows after it.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str] | str]
    labels: int = 1
    text_columns: frozenset[int] = field(default_factory=frozenset)

    def is_text(self, column: int) -> bool:
        return column < self.labels or column in self.text_columns


Block = Table | str


def to_text(blocks: Sequence[Block]) -> str:
    pieces = ["\n".join(wrap(block, WIDTH)) if isinstance(block, str) else _table(block) for block in blocks if block]
    return "\n\n".join(pieces)


def wrap(text: str, width: int) -> list[str]:
    """Break at spaces, counting the cells that each script takes."""
    text = printable(text)
    if cell_len(text) <= width:
        return [text]
    lines: list[str] = []
    for word in text.split(" "):
        if lines and cell_len(lines[-1]) + 1 + cell_len(word) <= width:
            lines[-1] += f" {word}"
        else:
            lines += chop_cells(word, width)
    return lines


def _table(table: Table) -> str:
    body = [row for row in table.rows if not isinstance(row, str)]
    indent = "  " * (len(body) < len(table.rows))
    cells = [max((cell_len(row[column]) for row in body), default=0) for column in range(len(table.header))]
    words = [min(20, max(map(cell_len, name.split()), default=0)) for name in table.header]
    widths = [max(pair) for pair in zip(cells, words, strict=True)]
    for column in range(table.labels):
        widths[column] = min(widths[column], _WIDEST_LABEL if table.labels == 1 else 22)
    labels = list(range(table.labels))
    room = WIDTH - len(indent) - sum(widths[column] + len(_GAP) for column in labels) + len(_GAP)
    parts: list[list[int]] = [[]]
    used = 0
    for column in range(table.labels, len(widths)):
        widths[column] = min(widths[column], room - len(_GAP))
        if used + len(_GAP) + widths[column] > room:
            parts.append([])
            used = 0
        parts[-1].append(column)
        used += len(_GAP) + widths[column]
    texts = [_part(table, labels + part, widths, indent) for part in parts]
    return "\n".join(wrap(table.title, WIDTH)) + "\n" * bool(table.title) + "\n\n".join(texts)


def _part(table: Table, columns: list[int], widths: list[int], indent: str) -> str:
    widths = list(widths)
    spare = WIDTH - len(indent) - sum(widths[column] + len(_GAP) for column in columns) + len(_GAP)
    for column in sorted(columns, key=lambda column: cell_len(table.header[column]) - widths[column]):
        wanted = max(0, cell_len(table.header[column]) - widths[column])
        if wanted <= spare:
            widths[column] += wanted
            spare -= wanted

    def lines(row: Sequence[str], *, header: bool = False) -> list[str]:
        wrapped = [wrap(row[column], max(widths[column], 1))[:: -1 if header else 1] for column in columns]
        found = []
        for line in zip_longest(*wrapped, fillvalue=""):
            padded = []
            for column, text in zip(columns, line, strict=True):
                space = " " * (widths[column] - cell_len(text))
                padded.append(text + space if table.is_text(column) else space + text)
            found.append((indent + _GAP.join(padded)).rstrip())
        return found[:: -1 if header else 1]

    text = [*lines(table.header, header=True), indent + _GAP.join("─" * widths[column] for column in columns)]
    for row in table.rows:
        text += wrap(row, WIDTH) if isinstance(row, str) else lines(row)
    return "\n".join(text)


def to_html(blocks: Sequence[Block]) -> str:
    def cell(tag: str, table: Table, column: int, text: str) -> str:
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
