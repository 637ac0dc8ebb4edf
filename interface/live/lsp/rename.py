"""Rename a symbol, but refuse if that would change what the model means."""

import unicodedata
from collections import Counter

import numpy as np

from sojourn.analysis.validation.validate import CheckReport
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import describe_line
from sojourn.live.lsp.document import Document
from sojourn.live.lsp.symbols import BUILT_IN_NAMESPACES, Mention, SymbolKey
from sojourn.live.lsp.words import is_name


class RefusedError(Exception):
    """Why a request cannot be met, in words for the user."""


def find_renamable(document: Document, offset: int) -> Mention:
    """The mention at this offset. Raises `RefusedError` if its symbol cannot be renamed."""
    mention = document.symbols.mention_at(offset)
    if mention is None or mention.key.namespace == "rest":
        raise RefusedError("There is no name here to rename.")
    namespace, name, owner = mention.key
    if namespace in BUILT_IN_NAMESPACES:
        raise RefusedError(f"`{name}` is not one of the model's own names.")
    if not document.parses:
        raise RefusedError("Mend the syntax errors first: a faulty line may hide a use of this name.")
    for line in document.file.lines(s.Table):
        if namespace == "column" and line.name.name == owner and line.file:
            raise RefusedError(f"`{name}` is a column of `{line.file.value}`. Rename it there first.")
    for other in document.symbols.occurrences(mention):
        param = other.line
        drawn = isinstance(param, s.Param) and param.distribution and param.distribution.function.name == "draws"
        if drawn and isinstance(param, s.Param) and any(item.span.holds(other.span) for item in param.names):
            raise RefusedError(f"`{name}` names a column of the file of draws on {describe_line(param.span)}.")
    for statement in document.file.walk() if namespace == "column" else ():
        if any(part == s.Text(name) for formula in statement.formulas() for part in formula.walk()):
            raise RefusedError(f"The text in quotes on {describe_line(statement.span)} may pick the column `{name}`.")
    if not document.symbols.declarations(mention):
        raise RefusedError(f"`{name}` is not defined.")
    return mention


def plan_rename(document: Document, offset: int, new: str) -> list[Mention]:
    """The mentions to replace with `new`, after checking that the model keeps its bindings and its totals."""
    mention = find_renamable(document, offset)
    if not is_name(new) or new.startswith("_"):
        rule = "A name starts with a letter, goes on with letters, digits and `_`, and is not `and`, `or` or `not`."
        raise RefusedError(f"`{new}` cannot be a name. {rule}")
    mentions, text = document.symbols.occurrences(mention), document.source.text
    ends = [0, *(item.span.end for item in mentions)]
    starts = [*(item.span.start for item in mentions), len(text)]
    after = document.with_text(new.join(text[end:start] for end, start in zip(ends, starts, strict=True)))
    if not after.parses or _binding_pattern(after) != _binding_pattern(document):
        name = unicodedata.normalize("NFC", new)
        other = next((item for item in document.symbols.mentions if item.key.name == name), None)
        where = f"is already used on {describe_line(other.span)}" if other else "would be read as a keyword"
        raise RefusedError(f"`{new}` {where}. Choose another name.")
    added = _count_errors(after.report) - _count_errors(document.report)
    for fault in after.report.diagnostics:
        if fault.code in added:
            raise RefusedError(f"With `{new}`, the model would have an error: {fault.message}")
    was, now = (report.model and report.model.cohort_base_case for report in (document.report, after.report))
    if was and now and not np.array_equal(was.totals, now.totals):
        raise RefusedError(f"With `{new}`, the model would give other results. Choose another name.")
    return mentions


def _binding_pattern(document: Document) -> list[tuple[str, int]]:
    """Which mentions share a symbol, whatever they are called."""
    first: dict[SymbolKey, int] = {}
    return [(item.key.namespace, first.setdefault(item.key, len(first))) for item in document.symbols.mentions]


def _count_errors(report: CheckReport) -> Counter[str]:
    return Counter(fault.code for fault in report.diagnostics if fault.severity == "error")
