"""The command that shows what a model's survival curves come to."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sojourn.cli import options as o
from sojourn.cli import trial_options as t
from sojourn.render.output import check_writable


def curves(
    model: o.ModelPath,
    names: Annotated[list[str] | None, Argument(metavar="[NAME]...", help="Show only these curves.")] = None,
    at: Annotated[str | None, Option(metavar="T1,T2,…", help="The years at which to give survival.")] = None,
    strategy: o.Strategies = None,
    subgroup: o.Subgroups = None,
    data: Annotated[Path | None, Option(metavar="FILE", help="A trial, whose Kaplan–Meier curves to add.")] = None,
    time: t.Time = None,
    event: t.Event = None,
    censored: t.Censored = None,
    unit: t.Unit = None,
    by: t.By = None,
    where: t.Where = None,
    sheet: t.Sheet = None,
    at_risk: t.AtRisk = None,
    events: t.Events = None,
    show_all: o.All = False,
    set_: o.Set = None,
    scenario: o.Scenario = None,
    wtp: o.Wtp = None,
    confine: o.Confine = False,
    as_json: o.Json = False,
    output: o.Output = None,
    plot: o.Plot = None,
) -> None:
    """Give each survival curve's median, mean and landmarks, by strategy."""
    with o.start_job(as_json, output, plot) as job:
        if output:
            check_writable(output, list(filter(None, (data, at_risk))))
        result = job.load(model, set_, scenario, wtp, confine).curves(
            names,
            strategy=strategy,
            subgroup=subgroup,
            at=t.parse_landmarks(at, "times in years", "1,5,10"),
            data=data,
            unit=unit,
            time=time,
            event=event,
            censored=censored,
            by=by,
            where=where,
            sheet=sheet,
            at_risk=at_risk,
            events=t.parse_events(events),
        )
        job.deliver(result, result.plot, show_all=show_all)
