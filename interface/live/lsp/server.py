"""The protocol: keep the open documents, check the newest version of each, and answer requests."""

import asyncio
import logging
import os
import signal
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NoReturn

from lsprotocol import types
from pygls.exceptions import JsonRpcException
from pygls.lsp.server import LanguageServer

import sojourn
from sojourn.grammar.sources import SourceProvider
from sojourn.live.lsp import diagnostics, handlers
from sojourn.live.lsp.document import Document, to_path
from sojourn.live.lsp.rename import RefusedError
from sojourn.live.lsp.workspace import Workspace, list_used_names
from sojourn.render.output import to_diagnostics

_POLL_SECONDS = 1


class Server(LanguageServer):
    """Holds the newest version of each open model, and checks it in the background."""

    def __init__(self, confine: bool) -> None:
        # pygls would apply a partial change by Python's idea of lines, which a form feed ends too.
        super().__init__("sojourn", sojourn.__version__, types.TextDocumentSyncKind.Full)
        self.documents: dict[str, Document] = {}
        self.asked_to_stop, self._confine = False, confine
        self._buffers: dict[Path, str] = {}  # the open models, saved or not
        self._uris: dict[Path, str] = {}
        self._checking: dict[str, asyncio.Task[None]] = {}
        # Two pools, so that a long check does not delay completion.
        self._check_pool, self._request_pool = ThreadPoolExecutor(2), ThreadPoolExecutor(2)

    def on_change(self, uri: str) -> None:
        """Take the editor's text of a document that was opened or edited."""
        opened, path = self.workspace.get_text_document(uri), to_path(uri)
        changed = self._set_buffer(uri, opened.source)
        self._open(uri, opened.version, opened.source)
        self._reload(other for other in changed if other.path != path)

    def _set_buffer(self, uri: str, text: str | None) -> list[Document]:
        """Note a model's text, or that it was closed. Gives the documents that this may concern."""
        path = to_path(uri)
        if path is None or path.suffix != ".sjn":
            return []
        uses_changed = list_used_names(self._buffers.pop(path, "")) != list_used_names(text or "")
        self._uris.pop(path, None)
        if text is not None:
            self._buffers[path], self._uris[path] = text, uri
        return [document for document in self.documents.values() if uses_changed or document.may_read(path)]

    def _open(self, uri: str, version: int | None, text: str) -> None:
        """Make a document that sees the other open models as they are now."""
        root = Path(self.workspace.root_path) if self.workspace.root_path else None
        workspace, path = Workspace(root, dict(sorted(self._buffers.items())), dict(self._uris)), to_path(uri)
        sources = SourceProvider(path.parent if path else root or Path(), self._confine, workspace.buffers)
        self.update(Document(uri, version, text, sources, self.workspace.position_codec.client_num_units, workspace))

    def _reload(self, documents: Iterable[Document]) -> None:
        for document in list(documents):
            self._open(document.uri, document.version, document.text)

    def update(self, document: Document) -> None:
        """Make this the newest version of its file, and have it checked."""
        self.documents[document.uri] = document
        if document.uri not in self._checking:
            self._checking[document.uri] = asyncio.ensure_future(self._keep_checking(document.uri))

    def reload_outdated(self) -> None:
        """Check again each model whose used files or data files have changed on the disk."""
        self._reload(document for document in self.documents.values() if document.outdated)

    def poll_files(self) -> None:
        """Look at the models' files every second: not every editor watches files, and none outside its workspace."""
        asyncio.get_running_loop().call_later(_POLL_SECONDS, self.poll_files)
        self.reload_outdated()

    def on_close(self, uri: str) -> None:
        """Forget a document, and clear its diagnostics."""
        self.documents.pop(uri, None)
        self._reload(self._set_buffer(uri, None))
        self.text_document_publish_diagnostics(types.PublishDiagnosticsParams(uri, []))

    async def _keep_checking(self, uri: str) -> None:
        """Check the newest version until none is newer. The versions in between are never compiled."""
        done = None
        try:
            while (document := self.documents.get(uri)) and document is not done:
                await self._check(document)
                done = document
        finally:
            del self._checking[uri]

    async def _check(self, document: Document) -> None:
        def is_newest() -> bool:
            return self.documents.get(document.uri) is document

        def publish(items: list[types.Diagnostic]) -> None:
            if is_newest():
                params = types.PublishDiagnosticsParams(document.uri, items, document.version)
                self.text_document_publish_diagnostics(params)

        run = asyncio.get_running_loop().run_in_executor
        items = await run(self._check_pool, diagnostics.check_base_case, document)
        publish(items)
        if more := await run(self._check_pool, diagnostics.check_scenarios_and_targets, document, is_newest):
            publish(items + more)

    def add_handler(self, method: str, respond: Callable[[Document, Any], object], options: object = None) -> None:
        """Answer this request with `respond`, in a worker thread. An exception becomes the protocol's error."""

        async def handle(params: Any) -> object:
            self.reload_outdated()
            document = self.documents.get(params.text_document.uri)
            if document is None:
                return None
            try:
                return await asyncio.get_running_loop().run_in_executor(self._request_pool, respond, document, params)
            except Exception as problem:
                message = str(problem) if isinstance(problem, RefusedError) else to_diagnostics(problem)[0].message
                raise JsonRpcException(message, types.LSPErrorCodes.RequestFailed.value) from None

        self.feature(method, options)(handle)


def serve(confine: bool) -> NoReturn:
    """Serve on standard input and output until the editor quits, then end the process."""
    server = Server(confine)
    server.feature(types.TEXT_DOCUMENT_DID_OPEN)(lambda params: server.on_change(params.text_document.uri))
    server.feature(types.TEXT_DOCUMENT_DID_CHANGE)(lambda params: server.on_change(params.text_document.uri))
    server.feature(types.TEXT_DOCUMENT_DID_CLOSE)(lambda params: server.on_close(params.text_document.uri))
    server.feature(types.INITIALIZED)(lambda _: server.poll_files())
    server.feature(types.SHUTDOWN)(lambda _: setattr(server, "asked_to_stop", True))
    server.add_handler(types.TEXT_DOCUMENT_HOVER, handlers.hover)
    server.add_handler(types.TEXT_DOCUMENT_DEFINITION, handlers.definition)
    server.add_handler(types.TEXT_DOCUMENT_REFERENCES, handlers.references)
    server.add_handler(types.TEXT_DOCUMENT_PREPARE_RENAME, handlers.prepare_rename)
    server.add_handler(types.TEXT_DOCUMENT_RENAME, handlers.rename)
    server.add_handler(types.TEXT_DOCUMENT_COMPLETION, handlers.completion, types.CompletionOptions([".", "~"]))
    server.add_handler(types.TEXT_DOCUMENT_DOCUMENT_SYMBOL, handlers.document_symbols)
    server.add_handler(types.TEXT_DOCUMENT_FORMATTING, handlers.formatting)

    logging.getLogger("pygls").setLevel(logging.CRITICAL)  # it would log a traceback for each refusal
    # Nothing is left to tidy, and Python would wait for the threads that read the input or check a long model.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.SIG_DFL)
    server.start_io()
    os._exit(0 if server.asked_to_stop else 1)
