"""Call the language server's handlers without a server."""

from lsprotocol import types

from sojourn.grammar.sources import SourceProvider
from sojourn.live.lsp.document import Document


def at(text, marker, shift=0):
    """The text as a document, its identifier, and the position so many characters into the marker."""
    document = Document("", 1, text, SourceProvider(), len)
    return document, types.TextDocumentIdentifier(""), document.position(text.index(marker) + shift)
