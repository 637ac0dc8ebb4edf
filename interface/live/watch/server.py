"""Serve the page to this computer's browser, and to nobody else."""

import asyncio
import json
import os
import signal
import socket
import threading
import webbrowser
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from importlib import resources
from typing import Any

from aiohttp import WSMsgType, web
from aiohttp.typedefs import Handler

from sojourn.analysis.errors import CallError
from sojourn.live.watch.reading import WatchOptions
from sojourn.live.watch.session import Session

_LOOPBACK = "127.0.0.1"
_FILES = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/sliders.js": ("sliders.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_MAX_MESSAGE_BYTES = 65_536


def serve(options: WatchOptions, port: int, announce: Callable[[str], None], *, browse: bool) -> None:
    """Serve the page until Ctrl-C. `announce` is given its address, and `browse` opens that in a browser."""
    listener = open_listener(port)

    async def run() -> None:
        stop = asyncio.Event()
        with suppress(NotImplementedError):  # on Windows, KeyboardInterrupt does this
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(number, stop.set)
        session = Session(options)
        async with listening(session, listener) as address:
            announce(address)
            if browse:
                threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
            tasks = [asyncio.ensure_future(job) for job in (session.run(), stop.wait())]
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()

    with suppress(KeyboardInterrupt):
        asyncio.run(run())


def open_listener(port: int) -> socket.socket:
    """A socket on the loopback address. Port 0 takes a free one."""
    try:
        return socket.create_server((_LOOPBACK, port))
    except OSError as problem:
        message = f"Sojourn cannot listen on port {port}: {os.strerror(problem.errno or 0)}."
        raise CallError(message, "Leave out `--port`, and it takes a free one.") from None


@asynccontextmanager
async def listening(session: Session, listener: socket.socket) -> AsyncIterator[str]:
    """Serve a session's page and its one WebSocket while the context is open. Yields the page's address."""
    host, port = listener.getsockname()
    runner = web.AppRunner(_application(session, port), access_log=None, shutdown_timeout=0.05)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        yield f"http://{host}:{port}/"
    finally:
        await runner.cleanup()


def _application(session: Session, port: int) -> web.Application:
    hosts = {name if port == 80 else f"{name}:{port}" for name in (_LOOPBACK, "localhost")}

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        """Any site can point a browser here, or its own name at this address. Origin and Host give those away."""
        host = request.headers.get("Host")
        if host not in hosts or request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise web.HTTPForbidden(text="Open the address that `sojourn watch` printed.")
        return await handler(request)

    async def file(request: web.Request) -> web.Response:
        name, kind = _FILES[request.path]
        text = resources.files(__package__).joinpath(name).read_text("utf-8")
        return web.Response(text=text, content_type=kind, headers=_HEADERS)

    async def live(request: web.Request) -> web.WebSocketResponse:
        page = web.WebSocketResponse(max_msg_size=_MAX_MESSAGE_BYTES, compress=False)
        await page.prepare(request)
        sender = asyncio.ensure_future(_send_updates(page, session))
        try:
            with suppress(ConnectionError):
                async for message in page:
                    if message.type is WSMsgType.TEXT and not session.handle_message(_parse_message(message.data)):
                        await page.send_json({"refused": True})
        finally:
            sender.cancel()
        return page

    application = web.Application(middlewares=[guard])
    application.add_routes([*(web.get(path, file) for path in _FILES), web.get("/live", live)])
    return application


def _parse_message(text: str) -> object:
    try:
        return json.loads(text, parse_int=float)
    except (ValueError, RecursionError):
        return None


async def _send_updates(page: web.WebSocketResponse, session: Session) -> None:
    """Send what differs from the last message, so that a slow page skips states and never queues them."""
    changed = asyncio.Event()
    sent: dict[str, Any] = {}
    session.listeners.add(changed)
    try:
        with suppress(ConnectionError):
            while True:
                changed.clear()
                news = {key: value for key, value in session.state.items() if key not in sent or sent[key] != value}
                sent |= news
                if news:
                    await page.send_json(news)
                await changed.wait()
    finally:
        session.listeners.discard(changed)
