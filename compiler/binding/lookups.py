"""A model's tables, and the terms that read them."""

from collections.abc import Callable, Iterator, Sequence

from sojourn.compiler.binding.cells import WrittenCells
from sojourn.compiler.binding.unknown import explain_curve_as_number
from sojourn.compiler.data.keys import explain_named_keys
from sojourn.compiler.data.model_tables import ModelTables, load_tables
from sojourn.compiler.data.tables import advise_on_keys
from sojourn.compiler.declarations import Declarations
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, Span, error, warning
from sojourn.grammar.sources import SourceProvider
from sojourn.grammar.statements import noun
from sojourn.grammar.wording import join_names, plural, suggest
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.tables import Column, KeyColumn, Table
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import (
    CallTerm,
    CellTerm,
    ColumnTerm,
    CurveTerm,
    NumberTerm,
    RowTerm,
    SymbolTerm,
    Term,
    TextTerm,
)


class Lookups:
    """Reads a model's tables from their files, and binds the look-ups in them."""

    def __init__(
        self,
        declarations: Declarations,
        sources: SourceProvider,
        terms: Terms,
        diagnostics: Diagnostics,
        read: ModelTables | None = None,
    ) -> None:
        """The tables may have been `read` already, if `terms` gives their texts the same codes."""
        self.declarations, self.terms = declarations, terms
        self._sources, self._diagnostics = sources, diagnostics
        self.read = read or load_tables(declarations, sources, terms)
        self.loaded = self.read.loaded
        diagnostics.add(*self.read.diagnostics)
        self.uncertain: dict[Column, tuple[Term, ...]] = {}  # each cell's input, for a column that is a param
        self.exact_tables: dict[Table, Table] = {}  # without `clamp` and `interpolate`: kept, so targets share terms
        self._advice: dict[str, str] = {}
        self.tables = {name: loaded.table for name, loaded in self.loaded.items()}
        formulas = {column: cells for loaded in self.loaded.values() for column, cells in loaded.formulas.items()}
        self.cells = WrittenCells(terms, formulas)
        self._check_columns_read_by_row()

    def _check_columns_read_by_row(self) -> None:
        """On a param's or a target's line, `table.column` is the cell of each row, which needs no look-up."""
        lines = (*self.declarations.params, *(line for line, _ in self.declarations.targets))
        for part in (part for line in lines for formula in line.formulas() for part in formula.walk()):
            name, _, column_name = part.name.partition(".") if isinstance(part, s.Name) else ("", "", "")
            for column, faults in self.loaded[name].when_read.items() if name in self.loaded else ():
                self._diagnostics.add(*(faults if column.name == column_name else ()))

    def find(self, reference: s.Name) -> tuple[Table, Column] | Diagnostic | None:
        """The column that `table` or `table.column` names, or an error. None if one is reported already."""
        name, _, column_name = reference.name.partition(".")
        table = self.find_table(name, reference.span)
        if not isinstance(table, Table):
            return table
        column = self._read_column(table, column_name or None, reference.span)
        return column if isinstance(column, Diagnostic) else (table, column)

    def find_table(self, name: str, span: Span) -> Table | Diagnostic | None:
        """The table of this name, or an error. None if one is reported already."""
        declared = self.declarations.all_names.get(name)
        if name in self.tables:
            return self.tables[name]
        if isinstance(declared, s.Table) or name in self.declarations.faulty_names:
            return None
        if declared:
            hint = "Square brackets read tables. A function takes round ones."
            if self._names_a_table(name):
                hint = (
                    "A let cannot stand for a table. Put the whole look-up in each let, as in "
                    "`let p_die = men.qx[age]`, and read that."
                )
            return error("type", f"`{name}` is a {noun(declared)}, not a table.", span, hint)
        hint = suggest(name, self.declarations.tables, f'Declare it: `table {name} from "{name}.csv"`.')
        return error("undefined", f"There is no table `{name}`.", span, hint)

    def _names_a_table(self, name: str) -> bool:
        """Whether some let of this name is a table's bare name, as in `let life = men`."""
        lets = (line for line in self.declarations.lines if isinstance(line, s.Let))
        formulas = (let.formula for let in lets if let.name.name == name)
        return any(isinstance(formula, s.Name) and formula.name in self.declarations.tables for formula in formulas)

    def _read_column(self, table: Table, name: str | None, span: Span) -> Column | Diagnostic:
        """The column of this name, or without one the first, which the model is about to read."""
        if name is None and self.loaded[table.name].first_is_label:
            message = f"This would read the first column of `{table.name}`, which is `{table.columns[0].name}`."
            names = join_names(column.name for column in table.numbered_columns)
            return error("unknown-column", message, span, f"Name the column that you mean. It has {names}.")
        column = table.columns[0] if name is None else _find_column(table, name, span)
        if column in self.loaded[table.name].text_columns:
            hint = "To pick rows by it, name it in the table's `key` or `where`."
            return error(
                "type", f"The column `{name or table.columns[0].name}` of `{table.name}` holds no numbers.", span, hint
            )
        return column if isinstance(column, Diagnostic) else self._check_column(table, column)

    def _check_column(self, table: Table, column: Column) -> Column | Diagnostic:
        """A column that the model reads, or its error. Warnings that were held back until then are given now."""
        found = self.loaded[table.name].when_read.get(column, ())
        self._diagnostics.add(*(fault for fault in found if fault.severity == "warning"))
        return next((fault for fault in found if fault.severity == "error"), column)

    def column_term(self, column: Column) -> Term:
        """The term for all of a column's cells."""
        return self.terms.intern(ColumnTerm, self.uncertain.get(column) or self.cells.of_column(column), column)

    def check_key(self, table: Table, key_column: KeyColumn, key: Term, span: Span) -> Term:
        """The key, or a fault if it is not of the column's kind. A name that is only printed may be of either."""
        if isinstance(key, CurveTerm):
            return self.terms.fault(explain_curve_as_number(span))
        if key.broken or isinstance(key, SymbolTerm) or key.is_text == key_column.named:
            return key
        return self.terms.fault(self._type_error(table, key_column, span))

    def bind(self, lookup: s.Lookup, keys: Sequence[Term], record_origin: Callable[[Term], Term]) -> Term:
        """The term for a look-up with these keys. Each term that can fail passes through `record_origin`."""
        name, _, column_name = lookup.table.name.partition(".")
        terms, table = self.terms, self.find_table(name, lookup.table.span)
        if not isinstance(table, Table):
            return terms.fault(table)
        count = len(table.key_columns)
        picks_column = len(keys) > count and not column_name
        column = None if picks_column else self._read_column(table, column_name or None, lookup.table.span)
        if isinstance(column, Diagnostic):
            return terms.fault(column)
        if len(keys) != count + picks_column:
            return terms.fault(self._count_error(table, lookup))
        if any(key.broken for key in keys):
            return terms.total(key for key in keys if key.broken)
        for key, key_column, written in zip(keys, table.key_columns, lookup.keys, strict=False):
            if (checked := self.check_key(table, key_column, key, written.span)).broken:
                return checked
        row = record_origin(terms.intern(RowTerm, tuple(keys[:count]), table))

        def cell(column: Column | Diagnostic) -> Term:
            if isinstance(column, Diagnostic):
                return terms.fault(column)
            return record_origin(terms.intern(CellTerm, (self.column_term(column), row), table.interpolate))

        def pick_column(selector: Term) -> Term:
            span, numbered = lookup.keys[-1].span, table.numbered_columns
            if isinstance(selector, CurveTerm):
                return terms.fault(explain_curve_as_number(span))
            if isinstance(selector, TextTerm):
                return cell(self._read_column(table, selector.string, span))
            if isinstance(selector, CallTerm) and selector.is_text:
                return record_origin(terms.apply(selector.op, selector.args[0], *map(pick_column, selector.args[1:])))
            if not numbered or (isinstance(selector, NumberTerm) and selector.value not in range(1, len(numbered) + 1)):
                return cell(_number_error(table, selector, span))
            if isinstance(lookup.keys[-1], s.Name | s.Number):
                self._diagnostics.add(*_warn_of_numbers_as_names(table, lookup))
            read = [numbered[int(selector.value) - 1]] if isinstance(selector, NumberTerm) else numbered
            choices = (cell(self._check_column(table, other) if other in read else other) for other in numbered)
            return record_origin(terms.apply(fn.CHOOSE, selector, *choices))

        return cell(column) if column else pick_column(keys[-1])

    def _count_error(self, table: Table, lookup: s.Lookup) -> Diagnostic:
        names = [key.column.name for key in table.key_columns]
        keys = ", ".join(names) if len(names) > 1 else "key"
        column = lookup.table.name.partition(".")[2] or table.columns[0].name
        hint = f"Write `{table.name}.{column}[{keys}]`, or `{table.name}[{keys}, column]`."
        if len(lookup.keys) < len(names):
            message = f"`{table.name}` has {plural(len(names), 'key')}: {join_names(names)}."
            return error("arguments", f"{message} This look-up gives {len(lookup.keys)}.", lookup.span, hint)
        return error("arguments", "This look-up has too many keys.", lookup.span, self._advise(table) or hint)

    def _type_error(self, table: Table, key: KeyColumn, span: Span) -> Diagnostic:
        keys_are, this_is = ("names", "a number") if key.named else ("numbers", "a name")
        hint = f"Write a key such as `{key.starts[0]:g}`."
        if key.named:
            hint = explain_named_keys(key.texts) or f'Write a key such as `"{key.texts[0]}"`.'
        if len(table.key_columns) == 1:
            message = f"The keys of `{table.name}` are {keys_are}, but this is {this_is}."
            return error("type", message, span, self._advise(table) or hint)
        message = f"The key `{key.column.name}` of `{table.name}` holds {keys_are}, but this is {this_is}."
        order = join_names(other.column.name for other in table.key_columns)
        return error("type", message, span, f"{hint} The keys come in this order: {order}.")

    def _advise(self, table: Table) -> str:
        """A hint with a line that reads the table by other keys, if its first column is a poor one."""
        line = self.declarations.tables[table.name]
        if table.name not in self._advice:
            self._advice[table.name] = "" if line.key else advise_on_keys(line, self._sources, self.read.quoted)
        return self._advice[table.name]


def _warn_of_numbers_as_names(table: Table, lookup: s.Lookup) -> Iterator[Diagnostic]:
    """In a table with a column for each age, `t[year, age]` reads the column of the age before."""
    names, picker = [column.name for column in table.numbered_columns], lookup.keys[-1].span
    is_place = isinstance(lookup.keys[-1], s.Number) and picker.text not in names
    if len(names) > 1 and all(map(str.isdecimal, names)) and names[0] != "1" and not is_place:
        message = f"`{picker.text}` picks a column by its place, from 1, but the first column is named `{names[0]}`."
        hint = f'To pick one by name, write it in quotes: `"{names[0]}"`.'
        if [int(name) for name in names] == list(range(int(names[0]), int(names[0]) + len(names))):
            shift = f"{picker.text} + 1" if names[0] == "0" else f"{picker.text} - {int(names[0]) - 1}"
            hint = f"For the column of that name, write `{shift}`. If you mean the place, add brackets."
        yield warning("data-keys", message, picker, hint)


def _number_error(table: Table, selector: Term, span: Span) -> Diagnostic:
    number = f"{float(selector.value):g}" if isinstance(selector, NumberTerm) else "of this number"
    hint = f"It has {plural(len(table.numbered_columns), 'column')} of values, counted from 1."
    if any(other.name == number for other in table.columns):
        hint = f'For the column of that name, write `"{number}"`.'
    return error("unknown-column", f"`{table.name}` has no column {number}.", span, hint)


def _find_column(table: Table, name: str, span: Span) -> Column | Diagnostic:
    columns = {column.name: column for column in table.columns}
    if name in columns:
        return columns[name]
    hint = suggest(name, columns, f"Its columns of values are {join_names(columns)}.")
    if needs_quotes := next((other for other in columns if f"`{other}`" in hint and not other.isidentifier()), ""):
        keys = ", ".join(key.column.name for key in table.key_columns) if len(table.key_columns) > 1 else "key"
        hint += f' Such a name goes in quotes: `{table.name}[{keys}, "{needs_quotes}"]`.'
    return error("unknown-column", f"`{table.name}` has no column `{name}`.", span, hint)
