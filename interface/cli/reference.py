"""The command `reference`."""

from typing import Annotated

import typer

from sojourn.cli import options as o

Word = Annotated[
    str | None,
    typer.Argument(metavar="[WORD]", help="A word of the language, such as `payoff`, or a table, such as `functions`."),
]


def reference(word: Word = None, confine: o.AlwaysConfined = False) -> None:
    """Look up the language's statements, functions and distributions."""
    from sojourn.live.reference import format_reference

    with o.faults():
        o.print_text(format_reference(word))
