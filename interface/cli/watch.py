"""The command that shows a model in the browser while it is being written."""

import os
import sys
import threading
from importlib.util import find_spec
from typing import Annotated

import typer

from sojourn.analysis.errors import CallError
from sojourn.cli import options as o


def watch(
    model: o.ModelPath,
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="Listen here. 0 takes a free port.")] = 0,
    no_open: Annotated[bool, typer.Option("--no-open", "--no-browser", help="Only print the address.")] = False,
    set_: o.Set = None,
    scenario: o.Scenario = None,
    wtp: o.Wtp = None,
    confine: o.Confine = False,
) -> None:
    """Show the diagram, faults, results and trace in a browser, on every save."""
    with o.faults():
        if not (find_spec("aiohttp") and find_spec("watchfiles")):
            hint = 'In the folder of Sojourn\'s source, run `pip install ".[watch]"`.'
            raise CallError("`sojourn watch` needs the packages aiohttp and watchfiles.", hint)
        from sojourn.live.watch.reading import WatchOptions
        from sojourn.live.watch.server import serve

        options = WatchOptions(model, scenario, o.changes(set_), wtp, confine)
        options.check_call()
        serve(options, port, _announce, browse=not no_open)
    if threading.active_count() > 1:  # Python would abort if it ended around a thread that is still drawing
        sys.stdout.flush()
        os._exit(0)


def _announce(address: str) -> None:
    sys.stdout.write(f"Watching at {address} (Ctrl-C stops)\n")
    sys.stdout.flush()
