"""Rename a symbol, and refuse unless the model then means the same."""

from __future__ import annotations

import unicodedata
from collections import Counter

import numpy as np

from sojourn.analysis.validation.validate import CheckReport
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import describe_line
from sojourn.live.lsp.document import Document
from sojourn.live.lsp.mentions import BUILT_IN_NAMESPACES, Mention, SymbolKey
from sojourn.live.lsp.words import is_name


class RefusedError(Exception):
    """Why a request cannot be met, in words for the user."""


def find_renamable(document: Document, offset: int) -> Mention:
    mention = document.symbols.at(offset)
    if mention is None or mention.key.space == "rest":
        raise RefusedError("There is no name here to rename.")
    space, name, home = mention.key
    if space in BUILT_IN_NAMESPACES:
        raise RefusedError(f"`{name}` is not one of the model's own names.")
    if not document.readable:
        raise RefusedError("Mend the syntax errors first: a faulty line may hide a use of this name.")
    for line in document.file.lines(s.Table):
        if space == "column" and line.name.name == home and line.file:
            raise RefusedError(f"`{name}` is a column of `{line.file.value}`. Rename it there first.")
    for other in document.symbols.like(mention):
        param = other.line
        drawn = isinstance(param, s.Param) and param.distribution and param.distribution.function.name == "draws"
        if drawn and isinstance(param, s.Param) and any(each.span.holds(other.span) for each in param.names):
            raise RefusedError(f"`{name}` names a column of the file of draws on {describe_line(param.span)}.")
    for statement in document.file.walk() if space == "column" else ():
        if any(part == s.Text(name) for formula in statement.formulas() for part in formula.walk()):
            raise RefusedError(f"The text in quotes on {describe_line(statement.span)} may pick the column `{name}`.")
    if not document.symbols.declarations(mention):
        raise RefusedError(f"`{name}` is not defined.")
    return mention


def rename(document: Document, offset: int, new: str) -> list[Mention]:
    """The mentions to replace."""
    mention = find_renamable(document, offset)
    if not is_name(new) or new.startswith("_"):
        rule = "A name starts with a letter, goes on with letters, digits and `_`, and is not `and`, `or` or `not`."
        raise RefusedError(f"`{new}` cannot be a name. {rule}")
    mentions, text = document.symbols.like(mention), document.source.text
    ends = [0, *(each.span.end for each in mentions)]
    starts = [*(each.span.start for each in mentions), len(text)]
    after = document.with_text(new.join(text[end:start] for end, start in zip(ends, starts, strict=True)))
    if not after.readable or _pattern(after) != _pattern(document):
        name = unicodedata.normalize("NFC", new)
        other = next((each for each in document.symbols.mentions if each.key.name == name), None)
        where = f"is already used on {describe_line(other.span)}" if other else "would be read as a keyword"
        raise RefusedError(f"`{new}` {where}. Choose another name.")
    added = _errors(after.report) - _errors(document.report)
    for fault in after.report.diagnostics:
        if fault.code in added:
            raise RefusedError(f"With `{new}`, the model would have an error: {fault.message}")
    was, now = (report.model and report.model.solved for report in (document.report, after.report))
    if was and now and not np.array_equal(was.totals, now.totals):
        raise RefusedError(f"With `{new}`, the model would give other results. Choose another name.")
    return mentions


def _pattern(document: Document) -> list[tuple[str, int]]:
    """Which mentions mean the same, whatever they are called."""
    first: dict[SymbolKey, int] = {}
    return [(each.key.space, first.setdefault(each.key, len(first))) for each in document.symbols.mentions]


def _errors(report: CheckReport) -> Counter[str]:
    return Counter(fault.code for fault in report.diagnostics if fault.severity == "error")
