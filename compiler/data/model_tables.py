"""Read all of a model's tables. No scenario changes them, so its scenarios can use the same."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sojourn.compiler.data.tables import LoadedTable, find_quoted_texts, load_table
from sojourn.compiler.declarations import Declarations
from sojourn.grammar.diagnostics import Diagnostic, ModelError
from sojourn.grammar.sources import SourceProvider
from sojourn.runtime.ir.term_factory import Terms


@dataclass(frozen=True)
class ModelTables:
    """The tables that could be read, and what reading them found."""

    loaded: Mapping[str, LoadedTable]
    diagnostics: Sequence[Diagnostic]
    quoted: set[str]  # the texts in quotes that the model may use as keys
    texts: Sequence[str]  # in the order of the codes that stand for them in the tables' keys


def load_tables(declarations: Declarations, sources: SourceProvider, terms: Terms) -> ModelTables:
    """Read each table, from the model or from its file."""
    file, lines = declarations.file, declarations.tables.values()
    quoted = find_quoted_texts({file.span.source, *(line.span.source for line in file.body)}, lines) if lines else set()
    loaded: dict[str, LoadedTable] = {}
    diagnostics: list[Diagnostic] = []
    for name, line in declarations.tables.items():
        try:
            loaded[name] = load_table(line, sources, terms, quoted)
            diagnostics += loaded[name].warnings
        except ModelError as fault:
            diagnostics += fault.diagnostics
    return ModelTables(loaded, diagnostics, quoted, terms.texts)
