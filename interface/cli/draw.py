"""The command that draws a model."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from sojourn.cli import options as o
from sojourn.render.output import check_writable


def draw(
    model: o.ModelPath,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="FILE",
            help="Save as .svg, .png, .pdf, .dot, .mmd or .graphml. Default: the model's name with .svg.",
        ),
    ] = None,
    view: Annotated[
        Literal["states", "tree"] | None, typer.Option(help="Default: states, or tree if there is no chain.")
    ] = None,
    labels: Annotated[
        Literal["formula", "value", "none"] | None, typer.Option(help="How to show probabilities.")
    ] = None,
    stage: Annotated[int | None, typer.Option(min=0, metavar="N", help="Show the values at this stage.")] = None,
    fold: Annotated[
        Literal["loops", "absorbing", "both", "none"] | None,
        typer.Option(help="Replace self-loops, or arrows into absorbing states, by a note. Default: when crowded."),
    ] = None,
    root: Annotated[
        str | None, typer.Option("--from", metavar="NAME", help="Begin at this strategy, branch, state or chain.")
    ] = None,
    depth: Annotated[int | None, typer.Option(min=1, metavar="N", help="Go only this many branches or moves.")] = None,
    strategy: o.Strategies = None,
    subgroup: o.Subgroups = None,
    chain: o.Chains = None,
    set_: o.Set = None,
    scenario: o.Scenario = None,
    wtp: o.Wtp = None,
    confine: o.Confine = False,
    as_json: o.Json = False,
) -> None:
    """Draw the states and their transitions, or the tree with its rolled-back values."""
    with o.command(as_json):
        output = output or Path(f"{Path(model).stem}.svg")
        check_writable(output)
        diagram = o.load(model, set_, scenario, wtp, confine).diagram(
            view,
            strategy=strategy,
            subgroup=subgroup,
            chain=chain,
            labels=labels,
            stage=stage,
            fold=fold,
            root=root,
            depth=depth,
        )
        diagram.save(output)
    o.report(diagram.diagnostics)
    if as_json:
        found = [diagnostic.to_dict() for diagnostic in diagram.diagnostics]
        o.print_json({"file": str(output), "view": diagram.view, "diagnostics": found})
    o.wrote(output)
