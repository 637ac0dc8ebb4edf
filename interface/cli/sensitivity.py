"""The commands that vary a model's params."""

import re
from functools import partial
from typing import Annotated

import typer

from sojourn.analysis.errors import CallError
from sojourn.cli import options as o
from sojourn.grammar.wording import shorten

Params = Annotated[
    list[str],
    typer.Option("--param", metavar="NAME[=LOW..HIGH]", help="The param, with another range if one is given."),
]
On = Annotated[str | None, typer.Option(metavar="OUTCOME", help="Follow net_benefit, icer or a payoff.")]
Against = Annotated[str | None, typer.Option(metavar="STRATEGY", help="The comparator.")]


def _ranges(params: list[str]) -> dict[str, tuple[float, float] | None]:
    found: dict[str, tuple[float, float] | None] = {}
    for param in params:
        name, equals, ends = (part.strip() for part in param.partition("="))
        try:
            low, high = [_number(end) for end in ends.split("..")] if equals else (0, 0)
        except ValueError:
            raise CallError(f"`{shorten(ends)}` is not a range.", f"Write `--param {name}=0.1..0.3`.") from None
        for each in [name] if equals else re.split(r"\s*,\s*", name):
            if each in found:
                raise CallError(f"`--param` gives `{each}` twice.", "Keep one of them.")
            found[each] = (low, high) if equals else None
    return found


def _number(text: str) -> float:
    return float(text.strip().removesuffix("%").replace("−", "-")) / (100 if text.strip().endswith("%") else 1)


def tornado(
    model: o.ModelPath,
    on: On = None,
    strategy: Annotated[str | None, typer.Option(metavar="NAME", help="The strategy to follow.")] = None,
    against: Against = None,
    top: Annotated[int, typer.Option(min=1, metavar="N", help="Show and plot this many bars.")] = 12,
    subgroup: o.Subgroups = None,
    set_: o.Set = None,
    scenario: o.Scenario = None,
    wtp: o.Wtp = None,
    confine: o.Confine = False,
    as_json: o.Json = False,
    output: o.Output = None,
    plot: o.Plot = None,
) -> None:
    """Move each param to the ends of its range, one at a time."""
    with o.command(as_json):
        outputs = o.Outputs(output, plot)
        loaded = o.load(model, set_, scenario, wtp, confine)
        outputs.check(loaded).tornado(top, subgroup)
        bars = loaded.tornado(on=on, strategy=strategy, against=against, subgroup=subgroup, top=top)
        outputs.deliver(bars, as_json, bars.plot)


def sweep(
    model: o.ModelPath,
    params: Params,
    steps: Annotated[
        int | None, typer.Option(metavar="N", help="Values of each param: 11 for one, 41 for two.")
    ] = None,
    on: On = None,
    against: Against = None,
    subgroup: o.Subgroups = None,
    set_: o.Set = None,
    scenario: o.Scenario = None,
    wtp: o.Wtp = None,
    confine: o.Confine = False,
    as_json: o.Json = False,
    output: o.Output = None,
    plot: o.Plot = None,
) -> None:
    """Move one param over a grid, or two to see where each strategy wins."""
    with o.command(as_json):
        outputs = o.Outputs(output, plot)
        ranges = _ranges(params)
        loaded = o.load(model, set_, scenario, wtp, confine)
        outputs.check(loaded).sweep(ranges, steps, subgroup)
        swept = loaded.sweep(ranges, steps=steps, on=on, against=against, subgroup=subgroup)
        outputs.deliver(swept, as_json, swept.plot)


def threshold(
    model: o.ModelPath,
    params: Params,
    subgroup: o.Subgroups = None,
    set_: o.Set = None,
    scenario: o.Scenario = None,
    wtp: o.Wtp = None,
    confine: o.Confine = False,
    as_json: o.Json = False,
    output: o.Output = None,
) -> None:
    """Find every value of a param at which the best strategy changes."""
    with o.command(as_json):
        outputs = o.Outputs(output)
        ranges = _ranges(params)
        loaded = o.load(model, set_, scenario, wtp, confine)
        outputs.check(loaded)
        outputs.deliver(loaded.threshold(ranges, subgroup=subgroup), as_json)


def scenarios(
    model: o.ModelPath,
    against: Against = None,
    strategy: o.Strategies = None,
    subgroup: o.Subgroups = None,
    set_: o.Set = None,
    wtp: o.Wtp = None,
    confine: o.Confine = False,
    as_json: o.Json = False,
    output: o.Output = None,
) -> None:
    """Run the base case and every scenario, side by side."""
    with o.command(as_json):
        outputs = o.Outputs(output)
        loaded = o.load(model, set_, None, wtp, confine)
        outputs.check(loaded)
        outputs.deliver(loaded.run_scenarios(strategy=strategy, subgroup=subgroup, against=against), as_json)


def psa(
    model: o.ModelPath,
    draws: Annotated[int, typer.Option(min=1, metavar="N", help="How many parameter sets to draw.")] = 10_000,
    seed: o.Seed = 1,
    people: Annotated[int | None, typer.Option(metavar="N", help="Simulate this many people in each draw.")] = None,
    invalid: Annotated[str, typer.Option(metavar="stop|drop", help="What to do if draws break the model.")] = "stop",
    evppi: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="The value of knowing these params together. Repeatable.")
    ] = None,
    rank: Annotated[bool, typer.Option("--rank", help="Rank every param by its EVPPI.")] = False,
    against: Against = None,
    figure: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="For --plot: ceac (default), plane, loss, evpi, evppi, convergence."),
    ] = None,
    max_wtp: Annotated[float | None, typer.Option(metavar="AMOUNT", help="Where the curves end.")] = None,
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
    """Draw the params from their distributions: means, intervals, acceptability and the value of information."""
    with o.command(as_json):
        outputs = o.Outputs(output, plot)
        if figure and not plot:
            raise CallError("`--figure` needs a file to draw in.", f"Add `--plot {figure}.svg`.")
        loaded = o.load(model, set_, scenario, wtp, confine)
        outputs.check(loaded).psa(draws, figure or "ceac", against, strategy, subgroup)
        found = loaded.psa(
            draws,
            seed,
            invalid=invalid,
            evppi=evppi,
            rank=rank or (figure == "evppi" and not evppi),
            against=against,
            max_wtp=max_wtp,
            people=people,
            workers=workers,
            cluster=cluster,
            strategy=strategy,
            subgroup=subgroup,
        )
        outputs.deliver(found, as_json, partial(found.plot, figure or "ceac"))
