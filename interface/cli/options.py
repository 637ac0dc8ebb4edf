"""The options that several commands share, and the one way in which a command ends."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import sojourn
from sojourn.grammar.diagnostics import Diagnostic, ModelError, error
from sojourn.render.output import CallError, check_writable, faults_of, format_of
from sojourn.runtime.parallel.cluster import ClusterError

if TYPE_CHECKING:
    from sojourn.results.base import Result

ModelPath = Annotated[
    str, typer.Argument(metavar="MODEL", help="A .sjn or .trex file, or the name of a shipped model.")
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=FORMULA", help="Replace a top-level param or let. Repeatable."),
]
Scenario = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Apply this scenario. Several apply in order.")
]
Confine = Annotated[bool, typer.Option("--confine", help="Refuse data files from outside the model's folder.")]
# For the commands that read no data file, so that a script can pass the flag to every command.
AlwaysConfined = Annotated[bool, typer.Option("--confine", help="Changes nothing: this command reads no data file.")]
Strategies = Annotated[list[str] | None, typer.Option(metavar="NAME", help="Show only this strategy. Repeatable.")]
Subgroups = Annotated[list[str] | None, typer.Option(metavar="NAME", help="Show only this subgroup. Repeatable.")]
Chains = Annotated[list[str] | None, typer.Option(metavar="NAME", help="Show only this named chain. Repeatable.")]
Wtp = Annotated[str | None, typer.Option(metavar="AMOUNT", help="Use this willingness to pay.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, at full precision.")]
Output = Annotated[Path | None, typer.Option("-o", "--output", metavar="FILE", help="Also save as .csv or .xlsx.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Also save a plot as .svg, .png or .pdf.")]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same results.")]
Workers = Annotated[int | None, typer.Option(min=1, metavar="N", help="Processes to use, this one included.")]
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]

FAULT_IN_MODEL, WRONG_CALL = 1, 2


def changes(settings: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for setting in settings or ():
        name, equals, formula = (part.strip() for part in setting.partition("="))
        if not (name and equals and formula):
            raise CallError(f"`--set {setting}` needs a name and a formula.", "Write `--set price=1200`.")
        if name in found:
            raise CallError(f"`--set` gives `{name}` twice.", "Keep one of them.")
        found[name] = formula
    return found


def load(
    model: str, settings: list[str] | None, scenario: list[str] | None, wtp: str | None, confine: bool
) -> sojourn.Model:
    return sojourn.load(model, scenario=scenario, set=changes(settings), wtp=wtp, confine=confine)


def check_files(output: Path | None = None, plot: Path | None = None) -> None:
    """Before the work starts, so that it is not lost to a mistyped name."""
    for path, formats in ((output, ("csv", "xlsx")), (plot, ("svg", "png", "pdf"))):
        if path is not None:
            format_of(path, formats)
            check_writable(path)


def print_json(found: dict[str, Any]) -> None:
    sys.stdout.write(json.dumps(found, allow_nan=False) + "\n")


def report(diagnostics: Iterable[Diagnostic]) -> None:
    for diagnostic in diagnostics:
        sys.stderr.write(f"{diagnostic}\n\n")
    sys.stderr.flush()


def wrote(*paths: Path | None) -> None:
    for path in filter(None, paths):
        sys.stderr.write(f"Wrote {path}\n")


def deliver(result: Result, as_json: bool, output: Path | None, *written: Path | None) -> None:
    if output is not None:
        result.save(output)
    report(result.diagnostics)
    if as_json:
        print_json(result.to_dict())
    else:
        sys.stdout.write(f"{result}\n")
    sys.stdout.flush()
    wrote(output, *written)


def deliver_file(path: Path, diagnostics: Sequence[Diagnostic], as_json: bool) -> None:
    report(diagnostics)
    if as_json:
        print_json({"file": str(path), "diagnostics": [diagnostic.to_dict() for diagnostic in diagnostics]})
    wrote(path)


@contextmanager
def faults(as_json: bool = False) -> Iterator[None]:
    """End with the diagnostics and the exit status, in place of a traceback."""
    try:
        yield
    except (ModelError, MemoryError) as fault:
        diagnostics, status = faults_of(fault), FAULT_IN_MODEL
    except CallError as fault:
        diagnostics, status = (error("call", fault.message, hint=fault.hint),), WRONG_CALL
    except ClusterError as fault:
        diagnostics, status = (fault.diagnostic,), WRONG_CALL
    else:
        return
    report(diagnostics)
    if as_json:
        print_json({"diagnostics": [diagnostic.to_dict() for diagnostic in diagnostics]})
    raise typer.Exit(status)
