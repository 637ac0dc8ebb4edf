"""Compare two versions of a table by the numbers that the model reads, wherever they are kept."""

import math
from collections import Counter
from collections.abc import Iterator

from sojourn.analysis.diff.changes import Change
from sojourn.analysis.diff.versions import ModelVersion
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Span
from sojourn.grammar.printer import print_formula


class Cells:
    """One version of a table, by row key and column name."""

    def __init__(self, line: s.Table, version: ModelVersion) -> None:
        self.line, self.version, self.table = line, version, version.model.lookups.tables[line.name.name]
        keys = zip(*(key.texts if key.named else key.starts.tolist() for key in self.table.key_columns), strict=True)
        seen: Counter[object] = Counter()  # the two rows of a step have the same key
        self.rows: dict[object, int] = {}
        for row, key in enumerate(keys):
            self.rows[key, seen[key]] = row
            seen[key] += 1
        self.columns: dict[str, list[float | s.Formula]] = {}
        for number, column in enumerate(self.table.columns, 1):
            formulas = version.model.lookups.cells.formulas.get(column, {})
            cells = [formulas.get(row, cell) for row, cell in enumerate(column.cells.tolist())]
            self.columns[column.name or f"column {number}"] = cells

    def span(self, row: int | None) -> Span:
        """Where a row is written, or else the table's own line."""
        loaded = self.version.model.lookups.loaded[self.table.name]
        return self.line.span if row is None else loaded.grid.span(loaded.order[row] + 1)

    def ends(self, row: int) -> list[float]:
        """Where a row ends, along each of its numeric keys."""
        return [float(key.ends[row]) for key in self.table.key_columns if not key.named]

    def meaning(self, cell: float | s.Formula) -> float | str:
        """What two versions' cells have in common if they are the same."""
        if isinstance(cell, s.Formula):
            return self.version.canonicaliser.formula(cell)
        return "" if math.isnan(cell) else cell

    def text(self, cell: float | s.Formula, digits: int = 15) -> str:
        """Write a cell on the scale of its source, such as `12 per 1000`."""
        per = self.line.per
        if isinstance(cell, s.Formula):
            return print_formula(cell)
        if math.isnan(cell):
            return "-"
        if isinstance(per, s.Number):
            return f"{cell * float(per.value):.{digits}g} per {print_formula(per)}"
        return f"{cell:.{digits}g}"

    def row_text(self, row: int | None) -> str | None:
        """Write a row's cells, or give None for a row that this version lacks."""
        return None if row is None else ", ".join(self.text(cells[row]) for cells in self.columns.values())

    def column_text(self, name: str) -> str | None:
        """Write a column's cells, or give None for a column that this version lacks."""
        return ", ".join(map(self.text, self.columns[name])) if name in self.columns else None

    def count_positional_columns(self) -> int:
        """How many of the first columns a formula may pick by position rather than by name."""
        name, keys, count = self.table.name, len(self.table.key_columns), 0
        for formula in (formula for line in self.version.file.walk() for formula in line.formulas()):
            parts = list(formula.walk())
            lookups = [p for p in parts if isinstance(p, s.Lookup) and p.table.name == name and len(p.keys) > keys]
            if any(not isinstance(lookup.keys[-1], s.Text) for lookup in lookups):
                return len(self.columns)
            if parts.count(s.Name(name)) > len(lookups):  # without a column, a look-up reads the first
                count = 1
        return count


def changed_cells(where: tuple[str, ...], old: Cells, new: Cells) -> Iterator[Change]:
    """The columns, rows and cells that differ."""
    lines, shared = (old.line.span, new.line.span), [name for name in new.columns if name in old.columns]
    for name in old.columns | new.columns:
        if name not in shared:
            yield Change.between((*where, name), old.column_text(name), new.column_text(name), *lines)
    before, after = list(old.columns), list(new.columns)
    if before != after:
        read = min(max(old.count_positional_columns(), new.count_positional_columns()), len(before), len(after))
        if before[:read] != after[:read]:
            label = "first column" if read == 1 else "order of columns"
            yield Change.between((*where, label), ", ".join(before[:read]), ", ".join(after[:read]), *lines)
    for key in old.rows | new.rows:
        i, j = old.rows.get(key), new.rows.get(key)
        if i is None or j is None:
            label = old.table.keys[i] if i is not None else new.table.keys[new.rows[key]]
            yield Change.between((*where, f"row {label}"), old.row_text(i), new.row_text(j), old.span(i), new.span(j))
            continue
        keys = old.table.keys[i], new.table.keys[j]
        if keys[0] != keys[1] and old.ends(i) != new.ends(j):
            yield Change.between((*where, f"row {keys[1]}"), *keys, old.span(i), new.span(j))
        for name in shared:
            a, b = old.columns[name][i], new.columns[name][j]
            if old.meaning(a) != new.meaning(b):
                digits = 17 if old.text(a) == new.text(b) else 15
                texts = old.text(a, digits), new.text(b, digits)
                yield Change.between((*where, f"{name}[{keys[1]}]"), *texts, old.span(i), new.span(j))
