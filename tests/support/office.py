"""Edit a workbook, have LibreOffice recalculate it, and read its cells."""

import itertools
import math
import re
import shutil
import subprocess
import zipfile

import pytest
from python_calamine import CalamineWorkbook

needs_office = pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")


def edited(source, target, changes):
    """A copy without cached values. `changes` has new values by name, or by a range's name and a row in it."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        book = old.read("xl/workbook.xml").decode()
        sheets = re.findall(r'<sheet name="([^"]*)"', book)
        parts = {name: old.read(name).decode() for name in old.namelist()}
        for key, value in changes.items():
            name, offset = (key, 0) if isinstance(key, str) else key
            sheet, column, row = re.search(rf'name="{name}">\'?([^\'!]*)\'?!\$(\w+)\$(\d+)', book).groups()
            part, cell = f"xl/worksheets/sheet{sheets.index(sheet) + 1}.xml", f"{column}{int(row) + offset}"
            filled = f'<c r="{cell}">{"" if value is None else f"<v>{value!r}</v>"}</c>'
            if isinstance(value, str):
                filled = f'<c r="{cell}" t="inlineStr"><is><t>{value}</t></is></c>'
            parts[part], count = re.subn(rf'<c r="{cell}".*?</c>', filled, parts[part], count=1)
            assert count == 1
        for name, text in parts.items():
            new.writestr(name, re.sub(r"</f><v>[^<]*</v>", "</f>", re.sub(r' t="(?:str|e)"(?=><f>)', "", text)))
    return target


def recalculate(files, folder):
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "done", *files]
    subprocess.run(command, check=True, capture_output=True, timeout=600)
    return [folder / "done" / file.name for file in files]


def sheets_of(file):
    """An error is read as an empty cell."""
    book = CalamineWorkbook.from_path(file)
    sheets = {name: book.get_sheet_by_name(name, load_merged_cells=False) for name in book.sheet_names}
    return {name: sheet.to_python(skip_empty_area=False) for name, sheet in sheets.items()}


def differing_cells(cached, computed):
    found = []
    for name, rows in cached.items():
        for row, pair in enumerate(itertools.zip_longest(rows, computed[name], fillvalue=())):
            for column, (a, b) in enumerate(itertools.zip_longest(*pair, fillvalue="")):
                numbers = not isinstance(a, str) and not isinstance(b, str)
                if not (math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-12) if numbers else a == b):
                    found.append((name, row + 1, column + 1, a, b))
    return found


def results_in(sheets):
    found, header = [], None
    for row in sheets["Results"]:
        if row[0] in ("", "Best strategy"):
            header = None
        elif header:
            found.append((row, dict(zip(header, row, strict=True))))
        elif row[0] == "Strategy":
            header = row
    return found
