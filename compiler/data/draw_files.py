"""Saved draws: a file's rows, and a warning of any that may sum up the others."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sojourn.compiler.data.grids import MAX_LINES_AROUND, Grid, is_total
from sojourn.compiler.data.numerals import parse_numeral
from sojourn.compiler.data.scales import check_stated_scale
from sojourn.compiler.data.table_files import read_grid
from sojourn.compiler.data.table_numbers import read_numbers
from sojourn.compiler.data.tables import read_header
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, ModelError, Span, error, warning
from sojourn.grammar.sources import SourceProvider
from sojourn.grammar.wording import join_names, suggest
from sojourn.runtime.arrays import Array

_MIN_SUMMED_DRAWS = 3  # with fewer draws, one may well be the sum of the others
_MAX_SUMMARY_ROWS = 10


def read_draws(
    file: s.Text,
    sheet: s.Text | None,
    names: Sequence[s.Name],
    declared: Span,
    sources: SourceProvider,
    diagnostics: Diagnostics,
) -> tuple[Array, str]:
    """Read the named columns of a file of draws.

    Returns an array (draws, names), and an identifier that is the same however the file and sheet are written.
    """
    grid = read_grid(file, sheet, sources, 'sheet="{}"')
    header = read_header(grid, declared, first=0)
    for name in names:
        if name.name not in header:
            hint = suggest(name.name, header, f"Its columns are {join_names(header)}.")
            raise ModelError(error("distribution", f"`{file.value}` has no column `{name.name}`.", name.span, hint))
    draws = read_numbers(grid, [header.index(name.name) for name in names])
    incomplete = np.flatnonzero(np.isnan(draws).any(axis=1))
    if len(incomplete):
        span = grid.span(incomplete[0] + 1)
        causes = [guess for guess in grid.warnings if guess.span == span or guess.code == "data-text"]
        message = "This draw has an empty cell, or one such as `NA`."
        empty = error("distribution", message, span, "Fill it in, or remove the row.")
        raise ModelError(replace(causes[0], severity="error") if causes else empty)
    # Draws have no keys, and their columns were found by name.
    diagnostics.add(*(guess for guess in grid.warnings if guess.code not in ("data-keys", "data-encoding")))
    for text, span in grid.remarks:
        diagnostics.add(*check_stated_scale("This line", text, span, None))
    if summary := next(_find_summary_rows(grid, draws), None):
        diagnostics.add(summary)
    return draws, str(Path(grid.span(0).source.name).resolve())


def _find_summary_rows(grid: Grid, draws: Array) -> Iterator[Diagnostic]:
    """Warn of rows that may not be draws: spreadsheets keep sums, means and percentiles above or below them."""

    def warn(row: int, message: str) -> Diagnostic:
        return warning("data-total", message, grid.span(row), "Remove every row that sums up the others.")

    rows = range(1, len(grid.rows))
    for row in rows[_MIN_SUMMED_DRAWS:][-_MAX_SUMMARY_ROWS:]:
        if draws[row - 1].all() and np.allclose(draws[: row - 1].sum(axis=0), draws[row - 1], 1e-4, 0):
            yield warn(row, "This row is read as a draw, but it is the sum of those above.")
    ends = sorted({*rows[:MAX_LINES_AROUND], *rows[-MAX_LINES_AROUND:]})
    labels = {row: grid.rows[row][0] for row in ends}
    usual = _usual_form(list(labels.values()))
    odd = [row for row, label in labels.items() if is_total(label) or (usual and _form(label) != usual)]
    if odd:
        others = ""
        if len(odd) == 2:
            others = " So is another whose label stands out."
        elif len(odd) > 2:
            others = f" So are {len(odd) - 1} more whose labels stand out."
        which = f"The row `{labels[odd[0]]}`" if labels[odd[0]] else "This row, which has no label,"
        yield warn(odd[0], f"{which} is read as a draw.{others}")
    apart = [row for row in ends if row > 1 and grid.span(row).line > grid.span(row - 1).line + 1]
    if apart and 2 * len(apart) < len(ends) - 1:  # some programs leave an empty line after every row
        yield warn(apart[0], "A gap divides the rows here, but those on both sides are read as draws.")


def _form(label: str) -> str:
    """The same for all labels that count rows in one way, such as `7` and `8`, or `Run 7` and `Run 8`."""
    return "0" if (cell := parse_numeral(label)) and not cell.percent else re.sub(r"\d+", "0", label)


def _usual_form(labels: list[str]) -> str:
    """The form that at least half of the labels have, if they count the rows."""
    counts = Counter(form for label in labels if "0" in (form := _form(label)))
    return next((form for form, count in counts.most_common(1) if 2 * count >= len(labels)), "")
