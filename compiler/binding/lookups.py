"""A model's tables, and the terms that read them."""

from collections.abc import Callable, Sequence

from sojourn.compiler.data.tables import explain_named_keys, read_table
from sojourn.compiler.declarations import Declarations
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, ModelError, Span, error
from sojourn.grammar.sources import SourceProvider
from sojourn.grammar.statements import noun
from sojourn.grammar.wording import join_names, plural, suggest
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.tables import Column, Table
from sojourn.runtime.ir.terms import CallTerm, CellTerm, ColumnTerm, NumberTerm, RowTerm, Term, Terms, TextTerm


class Lookups:
    """Reads a model's tables from their files, and binds the look-ups in them."""

    def __init__(
        self, declarations: Declarations, sources: SourceProvider, terms: Terms, diagnostics: Diagnostics
    ) -> None:
        self.declarations, self.terms = declarations, terms
        self.tables: dict[str, Table] = {}
        self.uncertain: dict[Column, tuple[Term, ...]] = {}  # each cell's input, for a column that is a param
        self.exact_tables: dict[Table, Table] = {}  # without `clamp` and `interpolate`: kept, so targets share terms
        for name, table in declarations.tables.items():
            try:
                self.tables[name] = read_table(table, sources, terms, diagnostics)
            except ModelError as fault:
                diagnostics.add(*fault.diagnostics)

    def find(self, reference: s.Name) -> tuple[Table, Column] | Diagnostic | None:
        """The column that `table` or `table.column` names, or an error. None if one is reported already."""
        name, _, column_name = reference.name.partition(".")
        declared = self.declarations.all_names.get(name)
        if name in self.tables:
            table = self.tables[name]
            column = _find_column(table, column_name, reference.span) if column_name else table.columns[0]
            return column if isinstance(column, Diagnostic) else (table, column)
        if isinstance(declared, s.Table) or name in self.declarations.faulty_names:
            return None
        if declared:
            hint = "Square brackets read tables. A function takes round ones."
            return error("type", f"`{name}` is a {noun(declared)}, not a table.", reference.span, hint)
        hint = suggest(name, self.declarations.tables, f'Declare it: `table {name} from "{name}.csv"`.')
        return error("undefined", f"There is no table `{name}`.", reference.span, hint)

    def bind(self, lookup: s.Lookup, keys: Sequence[Term], record_origin: Callable[[Term], Term]) -> Term:
        """The term for a look-up with these keys. Each term that can fail passes through `record_origin`."""
        terms, found = self.terms, self.find(lookup.table)
        if not isinstance(found, tuple):
            return terms.fault(found)
        table, column = found
        if len(keys) > (1 if "." in lookup.table.name else 2):
            hint = f"Write `{table.name}.{column.name}[key]`, or `{table.name}[key, column]`."
            return terms.fault(error("arguments", "This look-up has too many keys.", lookup.span, hint))
        if any(key.broken for key in keys):
            return terms.total(key for key in keys if key.broken)
        key, span = keys[0], lookup.keys[0].span
        if key.is_text != table.named:
            keys_are, this_is = ("names", "a number") if table.named else ("numbers", "a name")
            message = f"The keys of `{table.name}` are {keys_are}, but this is {this_is}."
            return terms.fault(error("type", message, span, _key_hint(table)))
        row = record_origin(terms.intern(RowTerm, (key,), table))

        def cell(column: Column | Diagnostic) -> Term:
            if isinstance(column, Diagnostic):
                return terms.fault(column)
            cells = terms.intern(ColumnTerm, self.uncertain.get(column, ()), column)
            return record_origin(terms.intern(CellTerm, (cells, row), table.interpolate))

        def pick_column(selector: Term) -> Term:
            span = lookup.keys[1].span
            if isinstance(selector, TextTerm):
                return cell(_find_column(table, selector.string, span))
            if isinstance(selector, CallTerm) and selector.is_text:
                return record_origin(terms.apply(selector.op, selector.args[0], *map(pick_column, selector.args[1:])))
            if isinstance(selector, NumberTerm) and selector.value not in range(1, len(table.columns) + 1):
                message = f"`{table.name}` has no column {float(selector.value):g}."
                hint = f"It has {plural(len(table.columns), 'column')} of values, counted from 1."
                if any(other.name == str(selector.value) for other in table.columns):
                    hint = f'For the column of that name, write `"{selector.value}"`.'
                return cell(error("unknown-column", message, span, hint))
            return record_origin(terms.apply(fn.CHOOSE, selector, *map(cell, table.columns)))

        return pick_column(keys[1]) if len(keys) == 2 else cell(column)


def _find_column(table: Table, name: str, span: Span) -> Column | Diagnostic:
    columns = {column.name: column for column in table.columns}
    if name in columns:
        return columns[name]
    hint = suggest(name, columns, f"Its columns of values are {join_names(columns)}.")
    if needs_quotes := next((other for other in columns if f"`{other}`" in hint and not other.isidentifier()), ""):
        hint += f' Such a name goes in quotes: `{table.name}[key, "{needs_quotes}"]`.'
    return error("unknown-column", f"`{table.name}` has no column `{name}`.", span, hint)


def _key_hint(table: Table) -> str:
    if not table.named:
        return f"Write a key such as `{table.starts[0]:g}`."
    return explain_named_keys(table.keys) or f'Write a key such as `"{table.keys[0]}"`.'
