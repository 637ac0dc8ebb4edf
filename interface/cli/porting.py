"""The command that imports a TreeAge model."""

from pathlib import Path
from typing import Annotated

import typer

import sojourn
from sojourn.cli import options as o
from sojourn.cli.starters import Force


def import_(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The TreeAge .trex file.")],
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="The .sjn file to write.")
    ] = None,
    force: Force = False,
    confine: o.AlwaysConfined = False,
    as_json: o.Json = False,
) -> None:
    """Turn a TreeAge model into source, and say what could not be carried over."""
    with o.command(as_json):
        imported = sojourn.import_treeage(file)
        written = imported.save(output or Path(f"{file.stem}.sjn"), force=force)
    o.report(imported.diagnostics)
    if as_json:
        o.print_json({"files": [str(path) for path in written], **imported.to_dict()})
    else:
        o.print_text(str(imported))
    o.wrote(*written)
    raise typer.Exit(0 if imported.ok else o.FAULT_IN_MODEL)
