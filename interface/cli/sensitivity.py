"""The commands that vary a model's params over their ranges, or by its scenarios."""

import re
from typing import Annotated

from typer import Option

from sojourn.analysis.errors import CallError
from sojourn.cli import options as o
from sojourn.grammar.wording import shorten

Params = Annotated[
    list[str], Option("--param", metavar="NAME[=LOW..HIGH]", help="The param, with another range if one is given.")
]
On = Annotated[str | None, Option(metavar="NAME", help="Follow net_benefit, icer, a payoff, a part or an outcome.")]


def _parse_ranges(params: list[str]) -> dict[str, tuple[float, float] | None]:
    """The `--param` flags by name: `a=0.1..0.3` gives a range, and `a` or `a,b` keeps the model's."""
    ranges: dict[str, tuple[float, float] | None] = {}
    for param in params:
        names, equals, ends = (part.strip() for part in param.partition("="))
        try:
            low, high = [_parse_number(end) for end in ends.split("..")] if equals else (0, 0)
        except ValueError:
            raise CallError(f"`{shorten(ends)}` is not a range.", f"Write `--param {names}=0.1..0.3`.") from None
        for name in [names] if equals else re.split(r"\s*,\s*", names):
            if name in ranges:
                raise CallError(f"`--param` gives `{name}` twice.", "Keep one of them.")
            ranges[name] = (low, high) if equals else None
    return ranges


def _parse_number(text: str) -> float:
    return float(text.strip().removesuffix("%").replace("−", "-")) / (100 if text.strip().endswith("%") else 1)


def tornado(
    model: o.ModelPath,
    on: On = None,
    strategy: Annotated[str | None, Option(metavar="NAME", help="The strategy to follow.")] = None,
    against: o.Against = None,
    top: Annotated[int, Option(min=1, metavar="N", help="Show and plot this many bars.")] = 12,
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
    with o.start_job(as_json, output, plot) as job:
        loaded = job.load(model, set_, scenario, wtp, confine)
        job.preflight(loaded).tornado(top, subgroup)
        bars = loaded.tornado(on=on, strategy=strategy, against=against, subgroup=subgroup, top=top)
        job.deliver(bars, bars.plot)


def sweep(
    model: o.ModelPath,
    params: Params,
    steps: Annotated[int | None, Option(metavar="N", help="Values of each param: 11 for one, 41 for two.")] = None,
    on: On = None,
    against: o.Against = None,
    show_all: o.All = False,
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
    with o.start_job(as_json, output, plot) as job:
        ranges = _parse_ranges(params)
        loaded = job.load(model, set_, scenario, wtp, confine)
        job.preflight(loaded).sweep(ranges, steps, subgroup)
        swept = loaded.sweep(ranges, steps=steps, on=on, against=against, subgroup=subgroup)
        job.deliver(swept, swept.plot, show_all=show_all)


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
    with o.start_job(as_json, output) as job:
        ranges = _parse_ranges(params)
        loaded = job.load(model, set_, scenario, wtp, confine)
        job.deliver(loaded.threshold(ranges, subgroup=subgroup))


def scenarios(
    model: o.ModelPath,
    only: Annotated[list[str] | None, Option(metavar="NAME", help="Run only this scenario. Repeatable.")] = None,
    cumulative: Annotated[bool, Option("--cumulative", help="Apply each on top of those before it.")] = False,
    draws: Annotated[int | None, Option(min=1, metavar="N", help="Make each a PSA of this many draws.")] = None,
    seed: o.Seed = 1,
    people: o.PeoplePerDraw = None,
    invalid: o.Invalid = "stop",
    workers: o.Workers = None,
    cluster: o.Cluster = None,
    against: o.Against = None,
    strategy: o.Strategies = None,
    subgroup: o.Subgroups = None,
    show_all: o.All = False,
    set_: o.Set = None,
    wtp: o.Wtp = None,
    confine: o.Confine = False,
    as_json: o.Json = False,
    output: o.Output = None,
) -> None:
    """Run the base case and every scenario, with a row for each."""
    with o.start_job(as_json, output) as job:
        result = job.load(model, set_, None, wtp, confine).run_scenarios(
            only=only,
            cumulative=cumulative,
            draws=draws,
            seed=seed,
            invalid=invalid,
            people=people,
            workers=workers,
            cluster=cluster,
            strategy=strategy,
            subgroup=subgroup,
            against=against,
        )
        job.deliver(result, show_all=show_all)
