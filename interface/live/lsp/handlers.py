"""A handler for each request. It turns the protocol's positions into offsets, and the answer into its types."""

from lsprotocol import types

from sojourn.grammar.diagnostics import ModelError, Span
from sojourn.grammar.formatter import format_source
from sojourn.live.lsp.completion import complete
from sojourn.live.lsp.document import Document
from sojourn.live.lsp.hover import build_hover, find_definitions
from sojourn.live.lsp.outline import outline
from sojourn.live.lsp.rename import find_renamable, plan_rename


def hover(document: Document, params: types.HoverParams) -> types.Hover | None:
    """What the word under the cursor means, and its value."""
    return build_hover(document, document.offset(params.position))


def definition(document: Document, params: types.DefinitionParams) -> list[types.Location]:
    """The definitions that can apply to the name under the cursor."""
    spans = find_definitions(document, document.offset(params.position))
    return [document.location(span) for span in spans]


def references(document: Document, params: types.ReferenceParams) -> list[types.Location]:
    """Every place where the symbol under the cursor is written, in any of the model's files."""
    mention = document.mention_at(document.offset(params.position))
    return [
        document.location(other.span)
        for other in (document.symbols.occurrences(mention) if mention else ())
        if params.context.include_declaration or not other.declares
    ]


def prepare_rename(document: Document, params: types.PrepareRenameParams) -> types.Range:
    """The range of the name under the cursor, if it can be renamed."""
    return document.range(find_renamable(document, document.offset(params.position)).span)


def rename(document: Document, params: types.RenameParams) -> types.WorkspaceEdit:
    """The edits that give the symbol under the cursor a new name, in every file that shares it."""
    changes: dict[str, list[types.TextEdit]] = {}
    for model, span in plan_rename(document, document.offset(params.position), params.new_name):
        location = document.location(span, model)
        changes.setdefault(location.uri, []).append(types.TextEdit(location.range, params.new_name))
    return types.WorkspaceEdit(changes)


def completion(document: Document, params: types.CompletionParams) -> types.CompletionList:
    """The words that may be written at the cursor."""
    return types.CompletionList(False, complete(document, document.offset(params.position)))


def document_symbols(document: Document, _: types.DocumentSymbolParams) -> list[types.DocumentSymbol]:
    """The model's outline."""
    return outline(document, document.file)


def formatting(document: Document, _: types.DocumentFormattingParams) -> list[types.TextEdit]:
    """The edit of `sojourn fmt`. A model with syntax errors is left alone, since saving must not fail on them."""
    source = document.source
    try:
        text = format_source(source)
    except ModelError:
        return []
    if text == source.text:
        return []
    newline = "\r\n" if "\r\n" in document.text else "\n"
    return [types.TextEdit(document.range(Span(source, 0, len(source.text))), text.replace("\n", newline))]
