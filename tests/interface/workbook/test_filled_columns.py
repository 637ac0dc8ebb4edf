"""The rows that are written into a sheet's XML directly, as another library reads them."""

import io

import numpy as np
import openpyxl

from sojourn.workbook.worksheets import NEXT_ROW, ROW_BEFORE, SAME_ROW, FilledColumn, Worksheet
from sojourn.workbook.xlsx import to_bytes


def test_filled_columns_keep_their_formulas_values_and_formats():
    sheet = Worksheet("Trace", (9, 9))
    sheet.add("numbers", "formulas")
    formula = f'IF(A{ROW_BEFORE}<A{NEXT_ROW},"a&b",A{SAME_ROW})'
    sheet.filled = [
        FilledColumn(np.array([10.0, np.nan, 1e-300, 0.1 + 0.2]), "", {}, "0.0000"),
        FilledColumn(np.array([0.0, 10.0, np.inf]), formula, {0: "0"}, "#,##0"),
    ]
    content = to_bytes([sheet], {})

    def read(**options):
        return list(openpyxl.load_workbook(io.BytesIO(content), read_only=True, **options)["Trace"].rows)[1:]

    assert [[cell.value for cell in row] for row in read()] == [
        [10, "=0"],
        ["=NA()", '=IF(A2<A4,"a&b",A3)'],
        [1e-300, '=IF(A3<A5,"a&b",A4)'],
        [0.1 + 0.2, None],
    ]
    assert [row[1].value for row in read(data_only=True)] == [0, 10, "#N/A", None]
    assert [cell.number_format for cell in read()[0]] == ["0.0000", "#,##0"]
