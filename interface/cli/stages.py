"""The hidden command `stages`, for those who work on Sojourn itself."""

from typing import Annotated, Literal

from typer import Exit, Option

from sojourn.cli import options as o
from sojourn.grammar.diagnostics import Diagnostics

Stage = Literal["syntax", "graph", "program", "plan", "base-case"]  # in the order in which a model passes through them


def stages(
    model: o.ModelPath,
    stage: Annotated[Stage | None, Option(help="Print only this stage, and stop after it.")] = None,
    set_: o.Set = None,
    scenario: o.Scenario = None,
    confine: o.Confine = False,
) -> None:
    """Print a model at each stage of the compiler and the engine. The format may change."""
    from sojourn.loading import load_request
    from sojourn.results.stages import format_stages

    diagnostics = Diagnostics()
    with o.faults():
        request = load_request(model, scenario, o.parse_changes(set_), confine)
        for text in format_stages(request, stage, diagnostics):
            o.print_text(text)
    o.report(diagnostics)
    raise Exit(o.FAULT_IN_MODEL if diagnostics.failed else 0)
