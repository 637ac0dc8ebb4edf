"""An editor's side of the protocol: pygls's own client, talking to a real `sojourn lsp`."""

import asyncio
import itertools
import re
import sys

from lsprotocol import types
from pygls.lsp.client import LanguageClient

PATIENCE = 120  # only so that a hang fails


def units(text, encoding="utf-16"):
    return len(text.encode()) if encoding == "utf-8" else len(text.encode("utf-16-le")) // 2


def lines_of(text):
    return re.findall(r"[^\r\n]*(?:\r\n|\r|\n|$)", text)


class Editor:
    def __init__(self, root=None, encoding="utf-16"):
        self.encoding, self.published, self._numbers = encoding, [], itertools.count()
        self._loop, self.client = asyncio.new_event_loop(), LanguageClient("test", "1")
        self._news = asyncio.Event()

        @self.client.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)
        def note(params):
            self.published.append(params)
            self._news.set()

        self._wait(self.client.start_io(sys.executable, "-m", "sojourn", "lsp", "--stdio"))
        able = types.ClientCapabilities(
            general=types.GeneralClientCapabilities(position_encodings=[encoding]),
            text_document=types.TextDocumentClientCapabilities(
                rename=types.RenameClientCapabilities(prepare_support=True)
            ),
        )
        started = self.ask(types.INITIALIZE, types.InitializeParams(able, root_uri=root and root.as_uri()))
        self.capabilities = started.capabilities
        self.tell(types.INITIALIZED, types.InitializedParams())

    def _wait(self, work):
        return self._loop.run_until_complete(asyncio.wait_for(work, PATIENCE))

    def ask(self, method, params):
        async def request():
            return await self.client.protocol.send_request_async(method, params)

        return self._wait(request())

    def tell(self, method, params):
        async def notify():
            self.client.protocol.notify(method, params)

        self._wait(notify())

    def until(self, wanted):
        """The latest diagnostics that are `wanted`, once there are any."""

        async def arrival():
            while not (found := list(filter(wanted, self.published))):
                self._news.clear()
                await self._news.wait()
            return list(found[-1].diagnostics)

        return self._wait(arrival())

    def open(self, text, path=None):
        return Buffer(self, path.as_uri() if path else f"untitled:Untitled-{next(self._numbers)}", text)

    def quit(self):
        """The server's exit status, and what it wrote to stderr."""
        self.ask(types.SHUTDOWN, None)
        self.tell(types.EXIT, None)
        process = self.client._server
        said = self._wait(process.stderr.read())
        self._wait(self.client.stop())
        self._loop.close()
        return process.returncode, said.decode()


class Buffer:
    """A place is given as a piece of the text, with `|` at the cursor."""

    def __init__(self, editor, uri, text):
        self.editor, self.uri, self.text, self.version = editor, uri, text, 1
        self.id = types.TextDocumentIdentifier(uri)
        item = types.TextDocumentItem(uri, "sojourn", 1, text)
        editor.tell(types.TEXT_DOCUMENT_DID_OPEN, types.DidOpenTextDocumentParams(item))

    def change(self, text):
        self.text, self.version = text, self.version + 1
        which = types.VersionedTextDocumentIdentifier(self.version, self.uri)
        whole = types.TextDocumentContentChangeWholeDocument(text)
        self.editor.tell(types.TEXT_DOCUMENT_DID_CHANGE, types.DidChangeTextDocumentParams(which, [whole]))

    def close(self):
        self.editor.tell(types.TEXT_DOCUMENT_DID_CLOSE, types.DidCloseTextDocumentParams(self.id))

    def diagnostics(self, wanted=lambda found: True):
        return self.editor.until(lambda p: (p.uri, p.version) == (self.uri, self.version) and wanted(p.diagnostics))

    def position(self, place):
        before = self.text[: self.text.index(place.replace("|", "")) + place.index("|")]
        lines = re.split(r"\r\n|\r|\n", before)
        return types.Position(len(lines) - 1, units(lines[-1], self.editor.encoding))

    def offset(self, position):
        lines = lines_of(self.text)
        line = lines[position.line]
        column = next(n for n in range(len(line) + 1) if units(line[:n], self.editor.encoding) == position.character)
        return sum(map(len, lines[: position.line])) + column

    def marked(self, where):
        return self.text[self.offset(where.start) : self.offset(where.end)]

    def edited(self, edits):
        text = self.text
        for edit in sorted(edits, key=lambda edit: edit.range.start, reverse=True):
            text = text[: self.offset(edit.range.start)] + edit.new_text + text[self.offset(edit.range.end) :]
        return text

    def hover(self, place):
        found = self.editor.ask(types.TEXT_DOCUMENT_HOVER, types.HoverParams(self.id, self.position(place)))
        return found and found.contents.value.replace("**", "")

    def definitions(self, place):
        """Their lines, from 1."""
        found = self.editor.ask(types.TEXT_DOCUMENT_DEFINITION, types.DefinitionParams(self.id, self.position(place)))
        return [each.range.start.line + 1 for each in found]

    def references(self, place, declared=True):
        params = types.ReferenceParams(types.ReferenceContext(declared), self.id, self.position(place))
        return [each.range.start.line + 1 for each in self.editor.ask(types.TEXT_DOCUMENT_REFERENCES, params)]

    def prepare_rename(self, place):
        params = types.PrepareRenameParams(self.id, self.position(place))
        return self.marked(self.editor.ask(types.TEXT_DOCUMENT_PREPARE_RENAME, params))

    def renamed(self, place, name):
        position = self.position(place) if isinstance(place, str) else place
        found = self.editor.ask(types.TEXT_DOCUMENT_RENAME, types.RenameParams(self.id, position, name))
        return self.edited(found.changes[self.uri])

    def completions(self, place):
        found = self.editor.ask(types.TEXT_DOCUMENT_COMPLETION, types.CompletionParams(self.id, self.position(place)))
        return {item.label for item in found.items}

    def outline(self):
        return self.editor.ask(types.TEXT_DOCUMENT_DOCUMENT_SYMBOL, types.DocumentSymbolParams(self.id))

    def formatted(self):
        params = types.DocumentFormattingParams(self.id, types.FormattingOptions(4, True))
        return self.edited(self.editor.ask(types.TEXT_DOCUMENT_FORMATTING, params))
