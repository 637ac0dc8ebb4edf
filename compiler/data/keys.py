"""Read a table's key columns: which rows count, in what order, and where each starts and ends."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sojourn.compiler.data import bands as forms
from sojourn.compiler.data.bands import Band
from sojourn.compiler.data.grids import Grid, is_total
from sojourn.compiler.data.numerals import parse_numeral
from sojourn.compiler.data.table_numbers import ColumnReader
from sojourn.grammar.diagnostics import Diagnostic, ModelError, Span, error, warning
from sojourn.grammar.wording import plural
from sojourn.runtime.arrays import Array, Indices, Mask
from sojourn.runtime.ir.tables import search_order

_DATE_HINT = "A spreadsheet turns a band such as `5-9` into a date. Format the column as text, and type the band again."
_DAY_NUMBERS = (36_000, 60_000)  # what a spreadsheet shows for a date of this century in a cell formatted as a number
_MAX_AGE = 200
_REGULAR_SHARE = 0.8
_ALL_AGES = re.compile(r"all[- ]ages?(?: \w+)?|age[- ](?:standardi[sz]ed|adjusted)(?: \w+)?", re.I)
_YEARS = re.compile(r"(?<![a-z])(?:ages?|year)(?![a-z])|^x$", re.I)
_UNPLACED = re.compile(r"(?:age )?(?:not stated|unknown|unspecified)(?: age)?|ns|unk", re.I)


class BadKeysError(ModelError):
    """Keys that overlap, or are no numbers. Without the rows that have `texts` in `column`, the others would do."""

    column = 0
    texts: Sequence[str] = ()


@dataclass(frozen=True)
class Key:
    """One key column, row by row."""

    column: int
    texts: list[str]
    named: bool
    starts: Array  # for names, their ranks by first appearance
    ends: Array  # NaN for a single number, until `arrange` has looked at the next row

    def take(self, rows: Indices) -> "Key":
        """The same column, with these rows."""
        texts = list(map(self.texts.__getitem__, rows.tolist()))
        return replace(self, texts=texts, starts=self.starts[rows], ends=self.ends[rows])


@dataclass(frozen=True)
class Arrangement:
    """The rows in the order in which a table keeps them."""

    order: Indices  # each row's place in the grid, from 0 below the header
    keys: list[Key]
    repeats: Mask  # for each row, whether it has the same keys as the row before it


def is_code(name: str) -> bool:
    """Whether a column's name says that it holds codes, as `age_id` and `Sex Code` do."""
    return bool(re.search(r"(?:^|[ _])(?:id|code)$", name, re.I))


def is_summary(key: str) -> bool:
    """Whether a key among numbers or bands stands for all of them, as `Total` and `Age-standardized` do."""
    return is_total(key) or bool(_ALL_AGES.fullmatch(key))


def is_unplaced(key: str) -> bool:
    """Whether a key stands for people who belong to no band, as `Not Stated` does."""
    return bool(_UNPLACED.fullmatch(key))


def are_names(keys: Collection[str], quoted: Collection[str], *, declared: bool) -> bool:
    """Whether distinct keys are names rather than numbers or bands. `quoted` are the texts that the model writes.

    A column that is `declared` a key may have a few odd rows, as agencies' files do, which are then dealt with.
    """
    if any(map(forms.is_plain_key, keys)):
        return False
    if any(key in quoted for key in keys):  # `<65` is a name in a model that writes it in quotes
        return True
    counted = [key for key in keys if forms.parse_total_band(key) is None]
    if not declared:
        return not counted or not all(map(forms.looks_numeric, counted))
    counted = [
        key for key in counted if key and not (is_summary(key) or is_unplaced(key) or forms.parse_infant_band(key))
    ]
    return 2 * sum(map(forms.looks_numeric, counted)) <= len(counted)


def explain_named_keys(keys: Sequence[str]) -> str:
    """A hint that says why keys count as names, if they were probably meant as numbers or bands."""
    if any(map(forms.is_date, keys)):
        return _DATE_HINT
    odd = [key for key in keys if not forms.looks_numeric(key)]
    if odd and (len(odd) < len(keys) or all(re.match(r"\W*\d", key) for key in keys)):
        reason = f"`{odd[0]}` is not a number or a band such as `40-44`"
        return f"They count as names because {reason}. Mend it, or use names."
    return ""


def skip_totals(grid: Grid, numeric: Sequence[int], named: Sequence[int], *, declared: bool) -> Grid:
    """Leave out, with a warning, the rows that sum up others. Among names, `Total` is one more name.

    If the keys are `declared`, so are the rows that belong to no band, and the totals that have no key.
    """
    skipped: dict[int, str] = {}
    for column in (*numeric, *(named if declared else ())):
        texts = grid.column(column)
        distinct = set(texts)
        labels = _find_total_labels(distinct) if column in numeric else set()
        if declared and column in numeric:
            labels |= {key for key in distinct if is_unplaced(key) or _spans_other_years(key, distinct)}
            labels |= {key for key in distinct if forms.is_former_territory(key) and f"{key[:-1]}+" in distinct}
        if labels or "" in distinct:
            for row, text in enumerate(texts):
                # CDC WONDER leaves a total's key empty, and says `Total` in another column.
                if label := text if text in labels else "" if text else next(filter(is_total, grid.rows[row + 1]), ""):
                    skipped.setdefault(row, label)
    if len(skipped) in (0, len(grid.rows) - 1):
        return grid
    for label in dict.fromkeys(skipped.values()):
        rows = [row for row, other in skipped.items() if other == label]
        reason = "it belongs to no band" if is_unplaced(label) else "it sums up the others"
        if forms.is_former_territory(label):
            reason = f"`{label[:-1]}+`, after the change of territory, stands for that year"
        others = f" Nor {'is' if len(rows) == 2 else 'are'} {plural(len(rows) - 1, 'other')} like it." * (len(rows) > 1)
        message, hint = f"The row `{label}` is not read: {reason}.{others}", "Leave it out with `where`, or remove it."
        grid.warnings.append(warning("data-skipped", message, grid.span(rows[0] + 1), hint))
    return grid.select([row for row in range(len(grid.rows) - 1) if row not in skipped])


def _spans_other_years(key: str, keys: set[str]) -> bool:
    """Whether a key is a period whose years all have rows of their own, as SEER*Stat's `2000-2022` is."""
    period = re.fullmatch(r"([12]\d{3})[-–]([12]\d{3})", key, re.ASCII)
    years = range(int(period[1]), int(period[2]) + 1) if period else ()
    return len(years) > 1 and all(str(year) in keys for year in years)


def _find_total_labels(keys: set[str]) -> set[str]:
    words = {key for key in keys if not key.isdigit()}
    labels = set(filter(is_summary, words))
    for key in words:
        if (start := forms.parse_total_band(key)) is not None:
            others = (forms.parse_band(other) for other in words - {key})
            if any(band and band[0] >= start for band in others):  # else it may be a last band, oddly written
                labels.add(key)
    return labels


def read_bands(grid: Grid, column: int) -> dict[str, Band | None]:
    """Each distinct cell of a column as a band, or None. A single number has no end of its own."""
    return _read_bands(*_select_distinct(grid, column), column)


def _select_distinct(grid: Grid, column: int) -> tuple[Grid, list[str]]:
    """The first row with each text in the column, and those texts."""
    texts = grid.column(column)
    first = dict(zip(reversed(texts), reversed(range(len(texts))), strict=True))
    grid = grid.select(sorted(first.values()))
    return grid, grid.column(column)


def _read_bands(grid: Grid, texts: list[str], column: int) -> dict[str, Band | None]:
    reader = ColumnReader(grid)
    written = [text if text.isdigit() else forms.find_number(text) or "" for text in texts]
    numbers = reader.read_column([text if text.isdigit() or parse_numeral(text) else "" for text in written], column)
    reader.raise_errors()
    pairs = zip(texts, numbers.tolist(), strict=True)
    bands = {text: forms.parse_band(text) if math.isnan(start) else (start, None) for text, start in pairs}
    for text in filter(forms.is_former_territory, texts):
        bands[text] = float(text[:-1]), None
    for text in texts:  # with `1959-` or `1960` beside it, `1959+` is no open band
        if re.fullmatch(r"[12]\d{3}\+", text, re.ASCII) and {f"{text[:-1]}-", str(int(text[:-1]) + 1)} & bands.keys():
            bands[text] = float(text[:-1]), None
    if any(band and re.search(r"year|^\d+ to \d+$", text, re.I) for text, band in bands.items()):
        bands |= {text: forms.parse_infant_band(text) for text, band in bands.items() if not band}
    return bands


def read_key(grid: Grid, column: int, *, named: bool) -> Key:
    """One key column, in the order of the grid."""
    written = grid.column(column)
    spellings = {text: unicodedata.normalize("NFC", text) for text in set(written)}
    texts = list(map(spellings.__getitem__, written))
    if named:
        ranks = {text: rank for rank, text in enumerate(dict.fromkeys(texts))}
        if texts.count("") > 1:
            row = texts.index("", texts.index("") + 1)
            hint = "The first column holds the keys. Fill it in, or remove it if it is empty."
            raise _error("This row has no key.", grid.span(row + 1, column), "Fill it in." if column else hint)
        starts = np.array([ranks[text] for text in texts], dtype=float)
        return Key(column, texts, True, starts, starts)
    bands = _parse_keys(*_select_distinct(grid, column), column)
    places = {text: place for place, text in enumerate(bands)}
    limits = np.array(list(bands.values()), dtype=float)[list(map(places.__getitem__, written))]  # None becomes NaN
    return Key(column, texts, False, limits[:, 0].copy(), limits[:, 1].copy())


def _parse_keys(grid: Grid, keys: list[str], column: int) -> dict[str, Band]:
    """Each of the distinct keys as a band."""
    parsed = _read_bands(grid, keys, column)
    closed = [(band[0], band[1]) for band in parsed.values() if band and band[1] is not None]
    ends, ages = {end for _, end in closed}, bool(closed) and all(start < _MAX_AGE for start, _ in closed)
    bands: dict[str, Band] = {}
    for row, (key, band) in enumerate(parsed.items(), 1):
        is_day = ages and band and band[1] is None and _DAY_NUMBERS[0] < band[0] < _DAY_NUMBERS[1]
        if forms.is_date(key) or is_day:
            raise _error(f"The key `{key}` looks like a date, not a band.", grid.span(row, column), _DATE_HINT)
        if (limit := None if band else forms.parse_above(key)) is not None:
            if limit + 1 not in ends:
                hint = f"Write `{limit:g}+` if it does, or else `{limit + 1:g}+`."
                raise _error(f"The key `{key}` may or may not include {limit:g}.", grid.span(row, column), hint)
            band = limit + 1, math.inf
        if not band:
            hint = "Keys are numbers (`40`), bands of whole numbers (`40-44`, `85+`), or else all names."
            message = f"The key `{key}` is not a number or a band." if key else "This row has no key."
            words = [text for text, other in parsed.items() if not other and not re.search(r"\d", text)]
            raise _bad_keys(error("table", message, grid.span(row, column), hint), column, words if key else ())
        bands[key] = band
    _warn_of_calculated_bands(grid, column, [start for start, _ in bands.values()])
    return _join_life_table_bands(bands)


def _join_life_table_bands(bands: dict[str, Band]) -> dict[str, Band]:
    """Read `0–1`, `1–2` or `0–1`, `1–5` as life tables mean them: each band ends where the next starts.

    Bands such as `40-45`, `45-50` are left to overlap, since either of them may have been meant to hold 45.
    """
    limits = sorted((start, end) for start, end in bands.values() if end is not None)
    if len(limits) < max(len(bands), 2) or limits[0][1] != limits[0][0] + 2:
        return bands
    if any(end - 1 != following for (_, end), (following, _) in pairwise(limits)):
        return bands
    return {key: (start, end and end - 1) for key, (start, end) in bands.items()}


def _warn_of_calculated_bands(grid: Grid, column: int, starts: list[float]) -> None:
    """Warn if a spreadsheet may have turned `5-9` into -4 or a day's number. Such keys are out of order."""
    odd = [row for row, start in enumerate(starts) if start < 0 or _DAY_NUMBERS[0] < start < _DAY_NUMBERS[1]]
    ages = sum(0 <= start < _MAX_AGE for start in starts)
    if odd and len(odd) + ages == len(starts) and starts not in (sorted(starts), sorted(starts, reverse=True)):
        message = (
            f"The key `{grid.rows[odd[0] + 1][column]}` may be a band that a spreadsheet took for a sum or a date."
        )
        hint = "If so, format the column as text, and type the bands again. If not, sort the rows by their keys."
        grid.warnings.append(warning("data-keys", message, grid.span(odd[0] + 1), hint))


def arrange(grid: Grid, keys: Sequence[Key], *, interpolate: bool) -> Arrangement:
    """Sort the rows by their keys, and give each number its end. Raises an error if two bands overlap."""
    levels = search_order([key.named for key in keys])
    by = [part for level in levels for part in (keys[level].starts, np.nan_to_num(keys[level].ends, nan=-math.inf))]
    order = np.lexsort(by[::-1])
    arranged = [key.take(order) for key in keys]
    opens = np.arange(len(order)) == 0  # the rows at which a key so far changes
    for place, level in enumerate(levels):
        key, groups = arranged[level], np.cumsum(opens)
        for part in by[2 * place : 2 * place + 2]:
            opens[1:] |= part[order][1:] != part[order][:-1]
        if not key.named:
            firsts = np.flatnonzero(opens)
            distinct, has_next = key.take(firsts), np.r_[np.diff(groups[firsts]) == 0, False]
            _check_overlaps(grid, distinct, has_next, order[firsts])
            ends = _find_ends(distinct, has_next, interpolate=interpolate and level == levels[-1])
            arranged[level] = replace(key, ends=ends[np.cumsum(opens) - 1])
    return Arrangement(order, arranged, ~opens)


def find_gap(grid: Grid, name: str, key: Key, rows: Arrangement) -> Iterator[Diagnostic]:
    """Warn of an age or a year that lacks its row: agencies leave rows out, and the one before would hold for it.

    A row is missed if other groups have it, or if nearly all the keys are one step apart.
    """
    values = np.unique(key.starts)
    if not _YEARS.search(name) or len(values) < 2:
        return
    steps = np.diff(values)
    is_regular = np.mean(steps == steps.min()) >= _REGULAR_SHARE
    following = (
        key.starts + steps.min()
        if is_regular
        else np.r_[values, math.inf][np.searchsorted(values, key.starts, "right")]
    )
    is_last = ~np.isin(key.ends, values)
    for row in np.flatnonzero((following + 1e-9 < key.ends) & ~is_last).tolist():
        if forms.find_number(key.texts[row]):
            label = ", ".join(other.texts[row] for other in rows.keys)
            message = f"The row `{label}` also holds for {following[row]:g}, which has no row of its own."
            hint = "If the file leaves that row out, as it may for small counts, add it or use wider bands."
            yield warning("data-keys", message, grid.span(int(rows.order[row]) + 1), hint)
            return


def _find_ends(key: Key, has_next: Mask, *, interpolate: bool) -> Array:
    """Where each of the sorted, distinct keys ends. `has_next` is false for the last of each group."""
    starts = key.starts
    if interpolate:
        last = starts
    elif not np.isnan(key.ends).all():
        last = starts + 1
    else:  # the last row is as wide as the one before it
        with np.errstate(over="ignore"):
            last = np.where(np.roll(has_next, 1), starts + (starts - np.roll(starts, 1)), starts)
    return np.where(np.isnan(key.ends), np.where(has_next, np.roll(starts, -1), last), key.ends)


def _check_overlaps(grid: Grid, key: Key, has_next: Mask, rows: Indices) -> None:
    following = np.roll(key.starts, -1)
    for row in np.flatnonzero(has_next & ((key.starts == following) | (key.ends > following)))[:1].tolist():
        message = f"The rows `{key.texts[row]}` and `{key.texts[row + 1]}` overlap."
        hint = "Give each key one row. A band includes its last year: `40-44` is followed by `45-49`."
        fault = error("table", message, grid.span(int(rows[row + 1]) + 1, key.column), hint)
        raise _bad_keys(fault, key.column, _find_wide_bands(key))


def _find_wide_bands(key: Key) -> list[str]:
    """The bands that hold a narrower one, as `15-49 years` does in a file that also has `15-19 years`."""
    limits = zip(key.texts, key.starts.tolist(), key.ends.tolist(), strict=True)
    # A bare number does not count as narrower: beside `1-4`, CDC WONDER's code `1` means `<1`.
    bands = {text: (start, start + 1 if math.isnan(end) else end) for text, start, end in limits if not text.isdigit()}
    distinct = set(bands.values())

    def holds_another(start: float, end: float) -> bool:
        return any(start <= low and high <= end for low, high in distinct - {(start, end)})

    return [text for text, band in bands.items() if holds_another(*band)] if len(bands) < _MAX_AGE else []


def _bad_keys(fault: Diagnostic, column: int, texts: Sequence[str]) -> BadKeysError:
    bad = BadKeysError(fault)
    bad.column, bad.texts = column, texts
    return bad


def _error(message: str, span: Span, hint: str) -> ModelError:
    return ModelError(error("table", message, span, hint))
