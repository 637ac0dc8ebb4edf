"""The command that fits survival curves to a trial, and writes them as source for a model."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import sojourn
from sojourn.analysis.errors import CallError
from sojourn.cli import options as o
from sojourn.cli import trial_options as t
from sojourn.render.output import check_suffix, check_writable


def fit(
    data: Annotated[Path, Argument(metavar="DATA", help="A row for each patient, or a digitised curve's points.")],
    time: t.Time = None,
    event: t.Event = None,
    censored: t.Censored = None,
    unit: t.Unit = None,
    by: t.By = None,
    joint: Annotated[bool, Option("--joint", help="Fit all groups at once. They differ in one parameter.")] = False,
    where: t.Where = None,
    sheet: t.Sheet = None,
    at_risk: t.AtRisk = None,
    events: t.Events = None,
    at: Annotated[str | None, Option(metavar="T1,T2,…", help="The times at which to give survival.")] = None,
    output: Annotated[Path | None, o.output_option("Save source as .sjn, or the tables as .csv or .xlsx.")] = None,
    name: Annotated[str | None, Option("--name", metavar="NAME", help="The start of the names in the source.")] = None,
    force: Annotated[bool, Option("--force", help="Replace a .sjn file that someone wrote or edited.")] = False,
    steps: Annotated[bool, Option("--steps", help="Also write the Kaplan–Meier curves into the source.")] = False,
    plot: o.Plot = None,
    figure: Annotated[str | None, Option(metavar="NAME", help="For --plot: survival, hazard or diagnostic.")] = None,
    confine: Annotated[bool, Option("--confine", help="Changes nothing: it reads only the files named here.")] = False,
    as_json: o.Json = False,
) -> None:
    """Fit survival curves to patients' rows or to a digitised curve, and write them for a model to use."""
    from sojourn.results.fit.targets import check_figure

    with o.start_job(as_json, plot=plot) as job:
        job.require_plot("--figure", figure and check_figure(figure))
        if steps and (output is None or output.suffix.lower() != ".sjn"):
            raise CallError("`--steps` adds to the source, and none is written.", "Add `-o os.sjn`.")
        _check_output(output, [data, *filter(None, [at_risk])], name, force)
        result = sojourn.fit(
            data,
            unit=unit,
            time=time,
            event=event,
            censored=censored,
            by=by,
            joint=joint,
            where=where,
            sheet=sheet,
            at_risk=at_risk,
            events=t.parse_events(events),
            at=t.parse_landmarks(at, "times in the data's unit", "12,24,60"),
        )
    files: list[tuple[Path | None, o.Save]] = [
        (output, lambda path: result.save(path, name=name, force=force, steps=steps)),
        (plot, lambda path: result.plot(figure or "survival", path)),
    ]
    o.deliver(result, as_json, files)


def _check_output(output: Path | None, inputs: list[Path], name: str | None, force: bool) -> None:
    from sojourn.results.fit.targets import FORMATS, check_source_target

    if output is not None:
        if any(output.exists() and each.exists() and output.samefile(each) for each in inputs):
            raise CallError(f"`{output}` holds the data, so it is not overwritten.", "Choose another name.")
        if check_suffix(output, FORMATS) == "sjn":
            check_source_target(output, name, force)
        check_writable(output)
