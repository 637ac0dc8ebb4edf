"""Say why a look-up in a table gave no number. Each function gives a message and a hint."""

import math
from collections.abc import Sequence

from sojourn.grammar.wording import format_number, join_names, suggest
from sojourn.runtime.ir.tables import Column, Table, search_order
from sojourn.runtime.ir.terms import Term, TextTerm


def explain_empty_cell(table: Table, column: Column, row: float) -> tuple[str, str]:
    """For a row that was found, or two between which the key lies."""
    rows, lead = sorted({math.floor(row), math.ceil(row)}), f"`{column.table}.{column.name}` is read in the row"
    if faulty := [row for row in rows if row in column.faults]:
        reason, hint = column.faults[faulty[0]]
        return f"{lead} `{table.keys[faulty[0]]}`, but {reason}.", hint
    names = join_names(sorted({table.keys[row] for row in rows}), "or")
    return f"{lead} {names}, where it is empty.", "Fill the cell in, or do not read it there."


def explain_missing_row(table: Table, terms: Sequence[Term], values: Sequence[float]) -> tuple[str, str]:
    """For keys that find no row."""
    place, rows = table.find_missing_key(*values)
    key, term, value = table.key_columns[place], terms[place], values[place]
    order = search_order([other.named for other in table.key_columns])
    found = [table.key_columns[other].texts[rows[0]] for other in order[: order.index(place)]]
    among = f" for {join_names(found)}" if found else ""
    noun = f"`{key.column.name}`" if len(order) > 1 else ""
    if key.named:
        known = list(dict.fromkeys(key.texts[rows.start : rows.stop]))
        name = f"`{term.string}`" if isinstance(term, TextTerm) else "of this name"
        hint = suggest(
            name.strip("`"), known, f"Its {f'values of {noun}' if noun else 'rows'} are {join_names(known)}."
        )
        return f"`{table.name}` has no {noun or 'row'} {name}{among}.", hint
    lead = f"the {noun or 'key'} {format_number(value)}"
    if key.starts[rows[0]] < value < key.starts[rows[-1]]:
        return f"{lead} falls between two rows of the table `{table.name}`{among}.", "Add a row for it."
    extent = f"whose rows{among} go from {key.texts[rows[0]]} to {key.texts[rows[-1]]}"
    hint = f"Add rows, or write `table {table.name} clamp` to use the nearest row."
    return f"{lead} is outside the table `{table.name}`, {extent}.", hint
