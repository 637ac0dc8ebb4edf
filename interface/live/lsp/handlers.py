"""Each request's answer, in the protocol's terms."""

from __future__ import annotations

from lsprotocol import types

from sojourn.grammar.diagnostics import ModelError, Span
from sojourn.grammar.formatter import format_source
from sojourn.live.lsp import hover as hovering
from sojourn.live.lsp import rename as renaming
from sojourn.live.lsp.completion import complete
from sojourn.live.lsp.document import Document
from sojourn.live.lsp.outline import outline


def hover(document: Document, params: types.HoverParams) -> types.Hover | None:
    return hovering.hover(document, document.offset(params.position))


def definition(document: Document, params: types.DefinitionParams) -> list[types.Location]:
    spans = hovering.definitions(document, document.offset(params.position))
    return [types.Location(document.uri, document.range(span)) for span in spans]


def references(document: Document, params: types.ReferenceParams) -> list[types.Location]:
    mention = document.symbols.at(document.offset(params.position))
    return [
        types.Location(document.uri, document.range(other.span))
        for other in (document.symbols.like(mention) if mention else ())
        if params.context.include_declaration or not other.declares
    ]


def prepare_rename(document: Document, params: types.PrepareRenameParams) -> types.Range:
    return document.range(renaming.find_renamable(document, document.offset(params.position)).span)


def rename(document: Document, params: types.RenameParams) -> types.WorkspaceEdit:
    mentions = renaming.rename(document, document.offset(params.position), params.new_name)
    return types.WorkspaceEdit(
        {document.uri: [types.TextEdit(document.range(m.span), params.new_name) for m in mentions]}
    )


def completion(document: Document, params: types.CompletionParams) -> types.CompletionList:
    return types.CompletionList(False, complete(document, document.offset(params.position)))


def document_symbols(document: Document, _: types.DocumentSymbolParams) -> list[types.DocumentSymbol]:
    return outline(document, document.file)


def formatting(document: Document, _: types.DocumentFormattingParams) -> list[types.TextEdit]:
    """A model with syntax errors is left alone. They are on show already, and saving must not fail on them."""
    source = document.source
    try:
        text = format_source(source)
    except ModelError:
        return []
    if text == source.text:
        return []
    newline = "\r\n" if "\r\n" in document.text else "\n"
    return [types.TextEdit(document.range(Span(source, 0, len(source.text))), text.replace("\n", newline))]
