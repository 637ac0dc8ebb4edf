"""Saved draws: a file's rows, as spreadsheets and samplers write them, and a warning of any that sum up the others."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sojourn.compiler.data.coda import is_coda_chain, read_coda
from sojourn.compiler.data.grids import MAX_LINES_AROUND, Grid, is_total
from sojourn.compiler.data.numerals import parse_numeral
from sojourn.compiler.data.scales import check_stated_scale
from sojourn.compiler.data.sheets import Sheet
from sojourn.compiler.data.table_files import read_file
from sojourn.compiler.data.table_numbers import read_numbers
from sojourn.compiler.data.table_rows import read_header
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, ModelError, Span, error, warning
from sojourn.grammar.printer import quote
from sojourn.grammar.sources import SourceProvider
from sojourn.grammar.wording import join_names, plural, suggest
from sojourn.runtime.arrays import Array

_MIN_SUMMED_DRAWS = 3  # with fewer draws, one may well be the sum of the others
_MAX_SUMMARY_ROWS = 10
_STAN_WARM_UP_END = "# Adaptation terminated"
_STAN_SAVES_WARM_UP = re.compile(r"^#\s*save_warmup ?= ?(?:1|true)", re.M)


@dataclass(frozen=True)
class DrawsCall:
    """The arguments of `draws(…)`."""

    file: s.Text
    sheet: s.Text | None
    index: s.Text | None  # the index file of a CODA chain
    columns: Sequence[s.Text]  # one for each param: its own name, unless `columns=` gives another
    span: Span

    @classmethod
    def parse(cls, call: s.Call, names: Sequence[s.Name]) -> "DrawsCall":
        """Check the call's arguments, for the params of these names."""
        given = dict(zip((keyword.name for keyword in call.keywords), call.arguments[1:], strict=False))
        file = call.arguments[0] if len(call.arguments) == len(given) + 1 == len(call.keywords) + 1 else None
        sheet, index, listed = (given.pop(key, None) for key in ("sheet", "index", "columns"))
        if (
            given
            or not isinstance(file, s.Text)
            or not isinstance(sheet, s.Text | None)
            or not isinstance(index, s.Text | None)
        ):
            hint = 'Write `~ draws("posterior.csv")`. It may also have `sheet="…"`, `columns=["…"]` and `index="…"`.'
            raise _error("`draws` takes the name of a file.", call.span, hint)
        if sheet and index:
            raise _error("A CODA chain is no workbook.", sheet.span, "Leave out `sheet` or `index`.")
        columns = [s.Text(name.name, span=name.span) for name in names]
        if listed:
            items = listed.items if isinstance(listed, s.List) else (listed,)
            columns = [item for item in items if isinstance(item, s.Text)]
            if not len(items) == len(columns) == len(names):
                message = f"`columns` needs {plural(len(names), 'name')} in quotes: one for each param."
                raise _error(
                    message, listed.span, 'Write them in the params\' order, as in `columns=["d[2]", "d[3]"]`.'
                )
        return cls(file, sheet, index, columns, call.span)

    def write(self, columns: Sequence[str] = (), index: str = "") -> str:
        """The call as a model writes it, with these columns or this index."""
        index = index or (self.index.value if self.index else "")
        parts = [quote(self.file.value), f"sheet={quote(self.sheet.value)}" if self.sheet else ""]
        parts += [
            f"index={quote(index)}" if index else "",
            f"columns=[{', '.join(map(quote, columns))}]" if columns else "",
        ]
        return f"draws({', '.join(filter(None, parts))})"


def read_draws(call: DrawsCall, sources: SourceProvider, diagnostics: Diagnostics) -> tuple[Array, str]:
    """Read the call's columns from a file of draws.

    Returns an array (draws, columns), and an identifier that is the same however the file and sheet are written.
    """
    if call.index:
        draws = read_coda(call.file, call.index, sources, lambda names: _find_columns(call, names))
        return draws, str(sources.resolve(call.file).resolve())
    sheet = read_file(call.file, call.sheet, sources, 'sheet="{}"')
    if is_coda_chain(sheet.rows):
        index = re.sub(r"chain\d*", "index", call.file.value)
        with_index = call.write(index="CODAindex.txt" if index == call.file.value else index)
        hint = f"If this is a chain in the CODA format, name its index file too: `{with_index}`."
        raise _error(f"`{call.file.value}` has no line of names.", call.file.span, hint)
    grid = _drop_warm_up(sheet, diagnostics).find_table()
    draws = read_numbers(grid, _find_columns(call, read_header(grid, call.span, first=0)))
    incomplete = np.flatnonzero(np.isnan(draws).any(axis=1))
    if len(incomplete):
        span = grid.span(incomplete[0] + 1)
        causes = [guess for guess in grid.warnings if guess.span == span or guess.code == "data-text"]
        message = "This draw has an empty cell, or one such as `NA`."
        empty = error("distribution", message, span, "Fill it in, or remove the row.")
        raise ModelError(replace(causes[0], severity="error") if causes else empty)
    # Draws have no keys, and their columns were found by name.
    diagnostics.add(*(guess for guess in grid.warnings if guess.code != "data-keys"))
    for text, span in grid.remarks:
        diagnostics.add(*check_stated_scale("This line", text, span, None))
    if summary := next(_find_summary_rows(grid, draws), None):
        diagnostics.add(summary)
    return draws, str(Path(grid.span(0).source.name).resolve())


def _find_columns(call: DrawsCall, header: Sequence[str]) -> list[int]:
    """The place of each of the call's columns. Stan's files write `d[2,1]` as `d.2.1`, and either finds it."""
    places = {_as_in_stan(name): at for at, name in enumerate(header)} | {name: at for at, name in enumerate(header)}
    found = [places.get(name.value, places.get(_as_in_stan(name.value), -1)) for name in call.columns]
    if -1 in found:
        missing = call.columns[found.index(-1)]
        hint = suggest(missing.value, header, f"Its columns are {join_names(header)}.")
        alike = [[name for name in header if _bare(name) == _bare(column.value)] for column in call.columns]
        if all(at >= 0 or len(names) == 1 for at, names in zip(found, alike, strict=True)):
            columns = [header[at] if at >= 0 else names[0] for at, names in zip(found, alike, strict=True)]
            hint = f"Write `{call.write(columns)}`."
        elif not all(name.isidentifier() for name in header if name):
            hint += ' To give a param another column, add `columns=["…"]`.'
        raise _error(f"`{call.file.value}` has no column `{missing.value}`.", missing.span, hint)
    return found


def _as_in_stan(name: str) -> str:
    indexed = re.fullmatch(r"(\w+)\[([\d, ]+)\]", name)
    return ".".join([indexed[1], *indexed[2].replace(" ", "").split(",")]) if indexed else name


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name)


def _drop_warm_up(sheet: Sheet, diagnostics: Diagnostics) -> Sheet:
    """Stan can save its warm-up, which is no sample of the posterior, between the names and a comment."""
    if not (saved := _STAN_SAVES_WARM_UP.search(sheet.source.text[:20_000])):
        return sheet
    header = next((row for row, cells in enumerate(sheet.rows) if cells and not cells[0].startswith("#")), 0)
    end = next((row for row, cells in enumerate(sheet.rows) if cells[:1] == [_STAN_WARM_UP_END]), None)
    span = Span(sheet.source, *saved.span())
    if end is None:
        message = "This file has Stan's warm-up too, and does not mark its end. All its rows are read as draws."
        diagnostics.warn("data-total", message, span, "Remove the warm-up, or sample again without `save_warmup`.")
        return sheet
    message = f"The {plural(end - header - 1, 'row')} of Stan's warm-up are not read."
    diagnostics.warn("data-skipped", message, span, "Sample without `save_warmup` to leave them out of the file.")
    rows, lines = sheet.rows, sheet.lines
    return replace(sheet, rows=rows[: header + 1] + rows[end:], lines=[*lines[: header + 1], *lines[end:]])


def _error(message: str, span: Span, hint: str) -> ModelError:
    return ModelError(error("distribution", message, span, hint))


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
