"""The options that several commands share, and the one way in which a command loads, prints and ends."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

import sojourn
from sojourn.analysis.errors import CallError
from sojourn.grammar.diagnostics import Diagnostic, ModelError, error
from sojourn.render.output import check_suffix, check_writable, to_diagnostics
from sojourn.render.progress import paused, progress
from sojourn.runtime.core.choice import forced_engine
from sojourn.runtime.parallel.cluster import ClusterError

if TYPE_CHECKING:
    from sojourn.results.base import Result
    from sojourn.results.fit.result import FitResult
    from sojourn.results.preflight import Preflight

ModelPath = Annotated[str, Argument(metavar="MODEL", help="A .sjn, .trex or .trez file, or a shipped model.")]
Set = Annotated[
    list[str] | None, Option("--set", metavar="NAME=FORMULA", help="Replace a top-level param or let. Repeatable.")
]
Scenario = Annotated[list[str] | None, Option(metavar="NAME", help="Apply this scenario. Several apply in order.")]
Confine = Annotated[bool, Option("--confine", help="Refuse data files from outside the model's folder.")]
# For the commands that read no data file, so that a script can pass the flag to every command.
AlwaysConfined = Annotated[bool, Option("--confine", help="Changes nothing: this command reads no data file.")]
Strategies = Annotated[list[str] | None, Option(metavar="NAME", help="Show only this strategy. Repeatable.")]
Subgroups = Annotated[list[str] | None, Option(metavar="NAME", help="Show only this subgroup. Repeatable.")]
Chains = Annotated[list[str] | None, Option(metavar="NAME", help="Show only this named chain. Repeatable.")]
Against = Annotated[str | None, Option(metavar="STRATEGY", help="The comparator.")]
Wtp = Annotated[str | None, Option(metavar="AMOUNT", help="Use this willingness to pay.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object, at full precision.")]
Output = Annotated[Path | None, Option("-o", "--output", metavar="FILE", help="Also save as .csv or .xlsx.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Also save a plot as .svg, .png or .pdf.")]
All = Annotated[bool, Option("--all", help="Print every strategy, also when there are more than 20.")]
X = Annotated[str | None, Option("--x", metavar="NAME", help="The frontier's burden: a payoff, part or outcome.")]
Y = Annotated[str | None, Option("--y", metavar="NAME", help="Its gain. Write min:NAME if less is better.")]
Mark = Annotated[str | None, Option(metavar="FACTOR", help="For --plot: the factor that the marks tell apart.")]
Seed = Annotated[int, Option(min=0, metavar="N", help="The same seed gives the same results.")]
PeoplePerDraw = Annotated[int | None, Option(metavar="N", help="Simulate this many people in each draw.")]
Invalid = Annotated[str, Option(metavar="stop|drop", help="What to do if draws break the model.")]
Workers = Annotated[int | None, Option(min=1, metavar="N", help="Processes to use, this one included.")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]

FAULT_IN_MODEL, WRONG_CALL = 1, 2

Save = Callable[[Path], object]


def output_option(help: str) -> Any:
    """The flag `-o`, for a command whose result is a file."""
    return Option("-o", "--output", metavar="FILE", help=help)


def parse_changes(settings: list[str] | None) -> dict[str, str]:
    """The `--set` flags, as formulas by name."""
    changes: dict[str, str] = {}
    for setting in settings or ():
        name, equals, formula = (part.strip() for part in setting.partition("="))
        if not (name and equals and formula):
            raise CallError(f"`--set {setting}` needs a name and a formula.", "Write `--set price=1200`.")
        if name in changes:
            raise CallError(f"`--set` gives `{name}` twice.", "Keep one of them.")
        changes[name] = formula
    return changes


class Job:
    """One run of a command. Its files are checked before the work, and written after the printing."""

    def __init__(self, as_json: bool, output: Path | None, plot: Path | None) -> None:
        self._as_json, self._output, self._plot = as_json, output, plot
        self._targets = [path for path in (output, plot) if path]  # all that it will write
        for path, formats in ((output, ("csv", "xlsx")), (plot, ("svg", "png", "pdf"))):
            if path is not None:
                check_suffix(path, formats)
                check_writable(path)

    def choose_file(self, model: str, output: Path | None, suffix: str) -> Path:
        """The file to write, for a command whose result is one. It is named after the model, unless `-o` is given."""
        path = output or Path(f"{Path(model).stem}.{suffix}")
        check_suffix(path, (suffix,))
        check_writable(path)
        self._targets.append(path)
        return path

    def require_plot(self, flag: str, value: str | None) -> None:
        """Refuse a flag that only shapes the plot, if there is no `--plot`."""
        if value and not self._plot:
            raise CallError(f"`{flag}` needs a file to draw in.", f"Add `--plot {value}.svg`.")

    def load(
        self, model: str, settings: list[str] | None, scenario: list[str] | None, wtp: str | None, confine: bool
    ) -> sojourn.Model:
        """Load the model under its flags, and refuse to write over one of its files."""
        with progress("Checking the model"):
            loaded = sojourn.load(model, scenario=scenario, set=parse_changes(settings), wtp=wtp, confine=confine)
        for path in self._targets:
            check_writable(path, loaded._checked.files)
        return loaded

    def preflight(self, model: sojourn.Model) -> Preflight:
        """The checks, one for each analysis, that its results will fit the sheet and the plot."""
        from sojourn.results.preflight import Preflight

        to_workbook = self._output is not None and self._output.suffix.lower() == ".xlsx"
        return Preflight(model._checked, to_workbook, self._plot is not None)

    def deliver(self, result: Result, draw: Callable[[Path], object] | None = None, *, show_all: bool = False) -> None:
        """Print the result, and write the files. Whichever of these fails, the others are still done."""
        deliver(result, self._as_json, [(self._output, result.save), (self._plot, draw)], show_all=show_all)


def deliver(
    result: Result | FitResult,
    as_json: bool,
    files: Sequence[tuple[Path | None, Save | None]],
    *,
    show_all: bool = False,
) -> None:
    """Print a result, and write those of the files that were asked for."""
    try:
        show(result, as_json, show_all=show_all)
    finally:
        statuses = [_write(path, save) for path, save in files]
    if any(statuses):
        raise Exit(max(statuses))


def _write(path: Path | None, save: Save | None) -> int:
    """Write a file, and give the exit status. The JSON is out by now, so a fault goes to standard error alone."""
    if path is None or save is None:
        return 0
    try:
        with faults(), progress(f"Writing {path.name}"):
            try:
                save(path)
            except MemoryError:
                hint = "Save a .csv instead." if path.suffix.lower() == ".xlsx" else "Ask for fewer results."
                raise CallError(f"`{path}` cannot be written: it needs more memory than there is.", hint) from None
    except Exit as failure:
        return failure.exit_code
    wrote(path)
    return 0


def show(result: Result | FitResult, as_json: bool, *, show_all: bool = False) -> None:
    """Print a result's warnings, then its tables or its JSON."""
    report(result.diagnostics)
    if as_json:
        print_json(result.to_dict())
    else:
        print_text(result.to_text(all=show_all))


def print_text(text: str) -> None:
    """Print to standard output, clear of the progress bar."""
    with paused():
        sys.stdout.write(f"{text}\n")
        sys.stdout.flush()


def print_json(content: dict[str, Any]) -> None:
    """Print one line of strict JSON."""
    print_text(json.dumps(content, allow_nan=False))


def report(diagnostics: Iterable[Diagnostic]) -> None:
    """Print errors and warnings to standard error."""
    _print_to_stderr("".join(f"{diagnostic}\n\n" for diagnostic in diagnostics))


def wrote(*paths: Path) -> None:
    """Say which files were written."""
    _print_to_stderr("".join(f"Wrote {path}\n" for path in paths))


def _print_to_stderr(text: str) -> None:
    if text:
        with paused():
            sys.stderr.write(text)
            sys.stderr.flush()


def deliver_file(path: Path, diagnostics: Sequence[Diagnostic], as_json: bool, **details: str) -> None:
    """End a command whose result is a file. The `details` go into its JSON."""
    report(diagnostics)
    if as_json:
        print_json({"file": str(path), **details, "diagnostics": [diagnostic.to_dict() for diagnostic in diagnostics]})
    wrote(path)


@contextmanager
def faults(as_json: bool = False) -> Iterator[None]:
    """End with the diagnostics and the exit status, in place of a traceback."""
    try:
        _check_engine()
        yield
    except (ModelError, MemoryError) as fault:
        diagnostics, status = to_diagnostics(fault), FAULT_IN_MODEL
    except CallError as fault:
        diagnostics, status = (error("call", fault.message, hint=fault.hint),), WRONG_CALL
    except ClusterError as fault:
        diagnostics, status = (fault.diagnostic,), WRONG_CALL
    else:
        return
    report(diagnostics)
    if as_json:
        print_json({"diagnostics": [diagnostic.to_dict() for diagnostic in diagnostics]})
    raise Exit(status)


@contextmanager
def start_job(as_json: bool, output: Path | None = None, plot: Path | None = None) -> Iterator[Job]:
    """Around a command's work: a long wait shows progress, and a fault ends it."""
    with faults(as_json), progress("Working"):
        yield Job(as_json, output, plot)


def _check_engine() -> None:
    """An engine that the environment forces, but that cannot be used, is no fault of the model."""
    try:
        forced_engine()
    except ModelError as fault:
        raise CallError(fault.diagnostics[0].message, fault.diagnostics[0].hint) from None
