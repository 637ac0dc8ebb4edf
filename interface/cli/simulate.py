"""The command for microsimulation."""

from functools import partial
from typing import Annotated

import typer

from sojourn.analysis.errors import CallError
from sojourn.cli import options as o


def simulate(
    model: o.ModelPath,
    people: Annotated[int, typer.Option(metavar="N", help="How many people to follow in each subgroup.")] = 100_000,
    seed: o.Seed = 1,
    histories: Annotated[int, typer.Option(metavar="N", help="Also give the lives of the first N people.")] = 0,
    against: Annotated[str | None, typer.Option(metavar="STRATEGY", help="Give the increments over this one.")] = None,
    on: Annotated[str | None, typer.Option(metavar="NAME", help="For --plot: the payoff or tracker to show.")] = None,
    workers: o.Workers = None,
    cluster: o.Cluster = None,
    strategy: o.Strategies = None,
    subgroup: o.Subgroups = None,
    set_: o.Set = None,
    scenario: o.Scenario = None,
    wtp: o.Wtp = None,
    confine: o.Confine = False,
    as_json: o.Json = False,
    output: o.Output = None,
    plot: o.Plot = None,
) -> None:
    """Follow people one by one: totals and increments with standard errors, and how outcomes vary between people."""
    with o.command(as_json):
        outputs = o.Outputs(output, plot)
        if on and not plot:
            raise CallError("`--on` needs a file to draw in.", f"Add `--plot {on}.svg`.")
        loaded = o.load(model, set_, scenario, wtp, confine)
        outputs.check(loaded).simulation(people, on, strategy, subgroup)
        found = loaded.simulate(
            people,
            seed,
            histories=histories,
            against=against,
            workers=workers,
            cluster=cluster,
            strategy=strategy,
            subgroup=subgroup,
        )
        outputs.deliver(found, as_json, partial(found.plot, on=on))
