"""The commands that help while a model is being written: the live page, the language server and the reference."""

import os
import sys
import threading
from importlib.util import find_spec
from typing import Annotated

from typer import Argument, Option

from sojourn.analysis.errors import CallError
from sojourn.cli import options as o

Word = Annotated[
    str | None,
    Argument(metavar="[WORD]", help="A word of the language, such as `payoff`, or a table, such as `functions`."),
]


def watch(
    model: o.ModelPath,
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="Listen here. 0 takes a free port.")] = 0,
    no_open: Annotated[bool, Option("--no-open", "--no-browser", help="Only print the address.")] = False,
    x: o.X = None,
    y: o.Y = None,
    set_: o.Set = None,
    scenario: o.Scenario = None,
    wtp: o.Wtp = None,
    confine: o.Confine = False,
) -> None:
    """Show the diagram, faults, results, frontier and trace in a browser, on every save."""
    with o.faults():
        if not (find_spec("aiohttp") and find_spec("watchfiles")):
            hint = 'In the folder of Sojourn\'s source, run `pip install ".[watch]"`.'
            raise CallError("`sojourn watch` needs the packages aiohttp and watchfiles.", hint)
        from sojourn.live.watch.reading import WatchOptions
        from sojourn.live.watch.server import serve

        options = WatchOptions(model, scenario, o.parse_changes(set_), wtp, confine, x, y)
        options.check_call()
        serve(options, port, lambda address: o.print_text(f"Watching at {address} (Ctrl-C stops)"), browse=not no_open)
    if threading.active_count() > 1:  # Python would abort if it ended around a thread that is still drawing
        sys.stdout.flush()
        os._exit(0)


def lsp(
    stdio: Annotated[bool, Option("--stdio", help="Changes nothing. Some editors always pass it.")] = False,
    confine: o.Confine = False,
) -> None:
    """Serve an editor: faults as you type, values on hover, renaming and more."""
    with o.faults():
        if not find_spec("pygls"):
            hint = 'In Sojourn\'s checkout, run `pip install ".[lsp]"`.'
            raise CallError("The language server needs pygls, which is not installed.", hint)
    from sojourn.live.lsp.server import serve

    serve(confine)


def reference(word: Word = None, confine: o.AlwaysConfined = False) -> None:
    """Look up the language's statements, functions and distributions."""
    from sojourn.live.reference import format_reference

    with o.faults():
        o.print_text(format_reference(word))
