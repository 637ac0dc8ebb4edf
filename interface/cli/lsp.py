"""The command `lsp`."""

from importlib.util import find_spec
from typing import Annotated

import typer

from sojourn.cli.options import WRONG_CALL, Confine, report
from sojourn.grammar.diagnostics import error


def lsp(
    stdio: Annotated[bool, typer.Option("--stdio", help="Changes nothing. Some editors always pass it.")] = False,
    confine: Confine = False,
) -> None:
    """Serve an editor: faults as you type, values on hover, renaming and more."""
    if find_spec("pygls") is None:
        hint = 'In Sojourn\'s checkout, run `pip install ".[lsp]"`.'
        report([error("call", "The language server needs pygls, which is not installed.", hint=hint)])
        raise typer.Exit(WRONG_CALL)
    from sojourn.live.lsp.server import serve

    serve(confine)
