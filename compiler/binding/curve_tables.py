"""The rules for a table that is read as a curve, by `life_table` or `steps`."""

import re
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, error, warning
from sojourn.grammar.wording import format_number, join_names
from sojourn.runtime.ir.table_curves import TableAxis
from sojourn.runtime.ir.tables import Column, Table

_AGE = re.compile(r"(?<![a-z])ages?(?![a-z])|^x$", re.IGNORECASE)
_TIME = re.compile(r"(?<![a-z])(?:t|time|(year|month|week|day)s?)(?![a-z])", re.IGNORECASE)
_NO_YEARLY_PROBABILITY = {
    "mx": ("a rate of death", "Name the column of yearly probabilities, which is mostly `qx`."),
    "nmx": ("a rate of death", "Add a column with each band's yearly probability, 1 − exp(−nmx), and name that."),
    "nqx": (
        "the probability of dying within a whole band",
        "Add a column with the yearly probability, 1 − (1 − nqx)^(1 / n) for a band of n years, and name that.",
    ),
    "lx": ("the number still alive", "Name the column of yearly probabilities of dying, which is mostly `qx`."),
    "px": ("the probability of surviving", "Name the column of yearly probabilities of dying, which is mostly `qx`."),
}


def find_axis(call: s.Call, table: Table) -> TableAxis | Diagnostic:
    """The key along which the curve runs: the only numeric one, or else the one whose name says so."""
    is_steps, span = call.function.name == "steps", call.arguments[0].span
    noun, pattern = ("time", _TIME) if is_steps else ("age", _AGE)
    places = [place for place, key in enumerate(table.key_columns) if not key.named]
    if not places:
        message = f"`{table.name}` has no key of numbers, so nothing gives the {noun}."
        return error("curve", message, span, f"Name its keys on its `table` line, as in `key {noun}, sex`.")
    names = join_names(table.key_columns[place].column.name for place in places)
    if len(places) > 1:
        places = [place for place in places if pattern.search(table.key_columns[place].column.name)]
    if len(places) != 1:
        message = f"Nothing says which of {names} is the {noun}."
        return error("curve", message, span, f"Give that column, and no other, the name `{noun}`.")
    if is_steps and places[0] != table.main_key:
        time = table.key_columns[places[0]].column.name
        return error("curve", f"The time must be the last of the keys {names}.", span, f"End `key` with `{time}`.")
    return TableAxis(table, places[0])


def check_life_table(call: s.Call, axis: TableAxis, column: Column) -> Iterator[Diagnostic]:
    """Warn of a column that seems to hold something else than yearly probabilities of dying."""
    span, key = call.arguments[0].span, axis.table.key_columns[axis.place]
    lead, widths = "`life_table` takes yearly probabilities of dying", key.ends - key.starts
    if words := [word for word in re.findall("[a-z]+", column.name.lower()) if word in _NO_YEARLY_PROBABILITY]:
        meaning, hint = _NO_YEARLY_PROBABILITY[words[0]]
        yield warning("units", f"{lead}, but `{column.name}` is usually {meaning}.", span, hint)
    elif np.median(widths) > 1 and (column.cells[np.isposinf(key.ends)] == 1).any():
        meaning, hint = _NO_YEARLY_PROBABILITY["nqx"]
        message = f"{lead}, but wide bands that end with a 1 are an abridged table, which gives {meaning}."
        yield warning("units", message, span, f"{hint} For the last band, take 1 − exp(−1 / its life expectancy).")


def check_steps(call: s.Call, axis: TableAxis, column: Column, unit: Fraction) -> Iterator[Diagnostic]:
    """Errors for a column that is no survival curve, and a warning if the key's name gives another unit."""
    table, span, name = axis.table, call.arguments[0].span, f"`{column.table}.{column.name}`"
    key = table.key_column.name
    named_unit = _TIME.search(key)
    if named_unit and named_unit[1] and s.YEARS_IN[named_unit[1].lower()] != unit:
        used = s.UNIT_BY_YEARS[unit]
        message = f"The times of `{table.name}` are read as {used}s, but their column is named `{key}`."
        yield warning("units", message, span, f'Write `unit="{named_unit[1].lower()}s"`, or rename the column.')
    filled = np.flatnonzero(~np.isnan(column.cells))
    alive, curve = column.cells[filled], np.cumsum(table.group_bounds(axis.place)[0])[filled]
    outside = filled[(alive < 0) | (alive > 1)]
    rising = np.flatnonzero((np.diff(alive) > 0) & (np.diff(curve) == 0))
    if len(outside):
        value = format_number(column.cells[outside[0]])
        message = f"{name} is {value} in the row `{table.keys[outside[0]]}`, but a share alive lies between 0 and 1."
        yield error("curve", message, span, "If it holds percentages, end its `table` line with `per 100`.")
    elif len(rising):
        before, after = (
            f"{format_number(column.cells[row])} in the row `{table.keys[row]}`" for row in filled[rising[0] :][:2]
        )
        hint = "Correct that row. Digitising often leaves such a rise. For a share who have died, give 1 minus that."
        yield error("curve", f"Survival cannot rise, but {name} goes from {before} to {after}.", span, hint)
    elif table.starts.min() < 0:
        message = f"`{table.name}` has a row before time 0: `{table.keys[int(table.starts.argmin())]}`."
        yield error("curve", message, span, "Give times from the start of follow-up.")
