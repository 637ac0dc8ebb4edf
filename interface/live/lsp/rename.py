"""Rename a symbol in every model that shares it, but refuse if that would change what one of them means."""

import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from sojourn.analysis.validation.validate import CheckReport
from sojourn.compiler.parts import OTHER
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Span, describe_line
from sojourn.grammar.files import identify_file
from sojourn.live.lsp.document import Document
from sojourn.live.lsp.model_text import ModelText
from sojourn.live.lsp.symbols import BUILT_IN_NAMESPACES, Mention, SymbolKey
from sojourn.live.lsp.words import is_name

Edits = dict[Hashable, dict[int, tuple[ModelText, Span]]]  # by file and then by offset


class RefusedError(Exception):
    """Why a request cannot be met, in words for the user."""


def find_renamable(document: Document, offset: int) -> Mention:
    """The mention at this offset. Raises `RefusedError` if its symbol cannot be renamed."""
    mention = document.mention_at(offset)
    if mention is None or mention.key.namespace == "rest":
        raise RefusedError("There is no name here to rename.")
    _check_renamable(document.model, mention)
    if not document.symbols.declarations(mention):
        raise RefusedError(f"`{mention.key.name}` is not defined.")
    return mention


def _check_renamable(model: ModelText, mention: Mention) -> None:
    namespace, name, owner = mention.key
    if namespace in BUILT_IN_NAMESPACES:
        raise RefusedError(f"`{name}` is not one of the model's own names.")
    _check_parses(model)
    for line in model.whole.lines(s.Table):
        parts = (part for formula in line.column_formulas for part in formula.walk())
        if namespace == "column" and line.name.name == owner and s.Text(name) in parts:
            raise RefusedError(f"The text in quotes on {describe_line(line.span)} names the column `{name}`.")
        if namespace == "column" and line.name.name == owner and line.file:
            raise RefusedError(f"`{name}` is a column of `{line.file.value}`. Rename it there first.")
    for other in model.symbols.occurrences(mention):
        if other.span.source.is_sheet:
            sheet = other.span.source.short_name
            raise RefusedError(f"`{name}` is written in cell {other.span.cell} of `{sheet}`. Rename it there first.")
        param = other.line
        call = param.distribution if isinstance(param, s.Param) else None
        drawn = call and call.function.name == "draws" and s.Name("columns") not in call.keywords
        if drawn and isinstance(param, s.Param) and any(item.span.holds(other.span) for item in param.names):
            raise RefusedError(f"`{name}` names a column of the file of draws on {describe_line(param.span)}.")
    for statement in model.whole.walk() if namespace == "column" else ():
        if any(part == s.Text(name) for formula in statement.formulas() for part in formula.walk()):
            raise RefusedError(f"The text in quotes on {describe_line(statement.span)} may pick the column `{name}`.")


def _check_parses(model: ModelText) -> None:
    if model.files.faults:
        raise RefusedError(f"{model.files.faults[0].message} Mend that first: the file may hide a use of this name.")
    if not model.parses:
        raise RefusedError("Mend the syntax errors first: a faulty line may hide a use of this name.")


def plan_rename(document: Document, offset: int, new: str) -> list[tuple[ModelText, Span]]:
    """The places to replace with `new`, after checking that each model keeps its bindings and its totals."""
    mention = find_renamable(document, offset)
    if not is_name(new) or new.startswith("_"):
        rule = "A name starts with a letter, goes on with letters, digits and `_`, and is not `and`, `or` or `not`."
        raise RefusedError(f"`{new}` cannot be a name. {rule}")
    if mention.key.namespace == "part" and OTHER in (mention.key.name, new):
        raise RefusedError(f"The part `{OTHER}` also holds whatever is paid without a part, so totals could change.")
    models, edits = _find_edits(document, mention)
    texts = {file: _replace([places[start][1] for start in sorted(places)], new) for file, places in edits.items()}
    for model in models:
        with _naming(model, document):
            _check_same_meaning(model, texts, new)
    return [places[start] for places in edits.values() for start in sorted(places)]


def _find_edits(document: Document, mention: Mention) -> tuple[list[ModelText], Edits]:
    """Every mention of the symbol. An edit in a shared file spreads to the other models that use it, and so on."""
    own = document.model
    models = {own.identities[own.request.source]: own}
    edits: Edits = {own.identities[mention.span.source]: {mention.span.start: (own, mention.span)}}
    searched: set[Hashable] = set()
    count = 0
    while count < (count := sum(map(len, edits.values()))):
        for file in edits.keys() - searched:
            searched.add(file)
            model, span = next(iter(edits[file].values()))
            path = model.path(span.source)
            for user in document.workspace.find_users(path) if path else ():
                if identify_file(user) not in models:
                    models[identify_file(user)] = ModelText(user, document.sources)
        for model in models.values():
            with _naming(model, document):
                _spread_edits(model, edits)
    return list(models.values()), edits


def _spread_edits(model: ModelText, edits: Edits) -> None:
    _check_parses(model)
    files, mentions = model.identities, model.symbols.mentions
    in_texts = (item for item in mentions if item.span.source in files)  # a sheet of params is not edited
    renamed = {item.key: item for item in in_texts if item.span.start in edits.get(files[item.span.source], ())}
    for mention in renamed.values():
        _check_renamable(model, mention)
    for span in (item.span for item in mentions if item.key in renamed):
        edits.setdefault(files[span.source], {}).setdefault(span.start, (model, span))


@contextmanager
def _naming(model: ModelText, document: Document) -> Iterator[None]:
    """Say in which model a refusal arises, unless it is the open one."""
    try:
        yield
    except RefusedError as refusal:
        if model.request.source is document.source:
            raise
        raise RefusedError(f"In `{model.request.source.short_name}`, which shares this name: {refusal}") from None


def _replace(spans: list[Span], new: str) -> str:
    text = spans[0].source.text
    ends, starts = [0, *(span.end for span in spans)], [*(span.start for span in spans), len(text)]
    return new.join(text[end:start] for end, start in zip(ends, starts, strict=True))


def _check_same_meaning(before: ModelText, texts: Mapping[Hashable, str], new: str) -> None:
    after = before.edited(texts)
    if not after.parses or _binding_pattern(after) != _binding_pattern(before):
        name = unicodedata.normalize("NFC", new)
        other = next((item for item in before.symbols.mentions if item.key.name == name), None)
        where = f"is already used on {describe_line(other.span)}" if other else "would be read as a keyword"
        raise RefusedError(f"`{new}` {where}. Choose another name.")
    added = _count_errors(after.report) - _count_errors(before.report)
    for fault in after.report.diagnostics:
        if fault.code in added:
            raise RefusedError(f"With `{new}`, the model would have an error: {fault.message}")
    was, now = (report.model and report.model.cohort_base_case for report in (before.report, after.report))
    if was and now and not np.array_equal(was.totals, now.totals):
        raise RefusedError(f"With `{new}`, the model would give other results. Choose another name.")


def _binding_pattern(model: ModelText) -> list[tuple[str, int]]:
    """Which mentions share a symbol, whatever they are called."""
    first: dict[SymbolKey, int] = {}
    return [(item.key.namespace, first.setdefault(item.key, len(first))) for item in model.symbols.mentions]


def _count_errors(report: CheckReport) -> Counter[str]:
    return Counter(fault.code for fault in report.diagnostics if fault.severity == "error")
