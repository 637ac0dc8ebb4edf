"""A workbook's sheet as rows of cells."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from xml.etree.ElementTree import Element, ParseError

from defusedxml.ElementTree import fromstring, iterparse
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, MergedCellsNotSupported

from sojourn.compiler.data import numerals
from sojourn.compiler.data.numerals import WorkbookNumber
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import ModelError, error
from sojourn.grammar.wording import join_names, suggest

_Address = tuple[int, int]  # a cell's row and column, from 0
FormatTag = Callable[[str], WorkbookNumber]  # marks a number with the way that its format shows it
_SAMPLED_ROWS = 30
_PERCENT_FORMATS = ("9", "10")  # built into Excel


def read_sheet(content: bytes, file: s.Text, sheet: s.Text | None, naming: str) -> tuple[str, list[list[str]]]:
    """Read one sheet of a workbook. Returns its name, and its rows from the sheet's first."""
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        name = _choose_sheet(workbook, file, sheet, naming)
        worksheet, merged = _open_sheet(workbook, name)
        rows = [[_cell_text(value) for value in row] for row in worksheet.to_python(skip_empty_area=False)]
        details = dict(_read_cell_details(content, name))
    except (CalamineError, LookupError, ValueError, ParseError, zipfile.BadZipFile, zlib.error):
        hint = "Open it in a spreadsheet program, and save it again as .xlsx without a password."
        raise ModelError(error("table", f"`{file.value}` cannot be read as a workbook.", file.span, hint)) from None
    width = max([len(rows[0]) if rows else 0, *(column + 1 for _, column in details)])
    rows += [[] for _ in range(len(rows), max((row + 1 for row, _ in details), default=0))]
    for cells in rows:
        cells += [""] * (width - len(cells)) if cells else []
    for (row, column), text in details.items():
        rows[row] = rows[row] or [""] * width
        rows[row][column] = text if isinstance(text, str) else text(rows[row][column])
    for (top, left), (bottom, right) in merged:
        if top < len(rows) and left < len(rows[top]) and isinstance(rows[top][left], WorkbookNumber):
            shown = rows[top][left]
            for cells in rows[top : bottom + 1]:  # a covered cell may still hold a number, which nobody sees
                cells[left : right + 1] = [numerals.MERGED] * len(cells[left : right + 1])
            rows[top][left] = shown
    return name, rows


def _open_sheet(workbook: CalamineWorkbook, name: str) -> tuple[CalamineSheet, list[tuple[_Address, _Address]]]:
    """The sheet, and the first and last cell of each of its merged ranges."""
    try:
        worksheet = workbook.get_sheet_by_name(name, load_merged_cells=True)
    except MergedCellsNotSupported:  # an .ods file
        return workbook.get_sheet_by_name(name, load_merged_cells=False), []
    return worksheet, worksheet.merged_cell_ranges or []


def _choose_sheet(workbook: CalamineWorkbook, file: s.Text, sheet: s.Text | None, naming: str) -> str:
    """The sheet that the model names, or else the only one with any content."""
    names = workbook.sheet_names
    if sheet and sheet.value not in names:
        hint = suggest(sheet.value, names, f"Its sheets are {join_names(names)}.")
        raise ModelError(error("table", f"`{file.value}` has no sheet `{sheet.value}`.", sheet.span, hint))
    if not sheet and len(names) > 1:
        filled = [name for name in names if workbook.get_sheet_by_name(name, load_merged_cells=False).height]
        if len(filled) > 1:
            message = f"`{file.value}` has several sheets: {join_names(filled)}."
            example = next((name for name in filled if _has_numbers(workbook, name)), filled[0])  # not the contents
            raise ModelError(error("table", message, file.span, f"Say which, as in `{naming.format(example)}`."))
        names = filled or names
    return sheet.value if sheet else names[0]


def _has_numbers(workbook: CalamineWorkbook, name: str) -> bool:
    rows = workbook.get_sheet_by_name(name, load_merged_cells=False).to_python(nrows=_SAMPLED_ROWS)
    return sum(any(isinstance(value, float) for value in row) for row in rows) > 1


def _cell_text(value: object) -> str:
    if isinstance(value, float | int) and not isinstance(value, bool):
        return WorkbookNumber(repr(value).removesuffix(".0"))
    return " ".join(str(value).split())


def _read_cell_details(content: bytes, name: str) -> Iterator[tuple[_Address, str | FormatTag]]:
    """What calamine does not report of an .xlsx: errors, formulas without results, percentages and currencies."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return
        book = fromstring(archive.read("xl/workbook.xml"))
        sheet = {entry.get("name"): entry for entry in book.iterfind(".//{*}sheet")}[name]
        link = {key.rpartition("}")[2]: value for key, value in sheet.items()}["id"]
        target = {r.get("Id"): r.get("Target") for r in fromstring(archive.read("xl/_rels/workbook.xml.rels"))}[link]
        xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
        styled = "xl/styles.xml" in archive.namelist()
        tags = _find_meaningful_styles(fromstring(archive.read("xl/styles.xml"))) if styled else {}
    if not tags and not re.search(rb"""t=["']e["']|[<:]f[ >/]""", xml):
        return
    results: dict[_Address, str] = {}
    for place, cell in _iterate_cells(xml):
        value, kind = cell.findtext("{*}v"), cell.get("t", "n")
        formula = cell.find("{*}f") is not None
        if formula:
            results[place] = value or ""
        if kind == "e":
            yield place, value or "#N/A"
        elif formula and not value and kind != "str":
            yield place, numerals.UNCALCULATED
        elif value and kind == "n" and cell.get("s", "0") in tags:
            yield place, tags[cell.get("s", "0")]
    # Libraries that cannot calculate store 0 for every formula, and ask the spreadsheet to calculate on opening.
    if book.find("{*}calcPr[@fullCalcOnLoad='1']") is not None and set(results.values()) <= {"0", ""}:
        yield from ((place, numerals.UNCALCULATED) for place in results)


def _find_meaningful_styles(styles: Element) -> dict[str, FormatTag]:
    """By style number, the formats that bear on a number's meaning. Currencies count only if there are several."""
    formats: dict[str | None, FormatTag] = dict.fromkeys(_PERCENT_FORMATS, numerals.ShownAsPercent)
    currencies = {}
    for number_format in styles.iterfind("{*}numFmts/{*}numFmt"):
        key, code = number_format.get("numFmtId"), number_format.get("formatCode", "")
        if re.search("[%％‰]", code):
            unquoted = re.sub(r'"[^"]*"|\\.', "", code)
            formats[key] = numerals.ShownAsPercent if "%" in unquoted else numerals.ShownWithSuffix
        elif currency := numerals.find_currency(code.replace("[$", "[")):  # `[$` only opens a currency or a locale
            currencies[key] = currency
    if len(set(currencies.values())) > 1:
        formats |= {key: partial(_tag_as_money, currency) for key, currency in currencies.items()}
    used = (style.get("numFmtId") for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(number): formats[key] for number, key in enumerate(used) if key in formats}


def _tag_as_money(currency: str, text: str) -> numerals.ShownAsMoney:
    shown = numerals.ShownAsMoney(text)
    shown.currency = currency
    return shown


def _iterate_cells(xml: bytes) -> Iterator[tuple[_Address, Element]]:
    """Each cell's element in a sheet's XML, with its address."""
    row = -1
    for _, element in iterparse(io.BytesIO(xml)):
        if element.tag.rpartition("}")[2] != "row":
            continue
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element.iterfind("{*}c"):
            letters = cell.get("r", "").rstrip("0123456789")[:3]
            named = sum((ord(letter) - 64) * 26**n for n, letter in enumerate(reversed(letters)))
            column = named - 1 if letters else column + 1
            yield (row, column), cell
        element.clear()
