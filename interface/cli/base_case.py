"""The commands that check a model and show its base case."""

import sys
from typing import Annotated

import typer

import sojourn
from sojourn.cli import options as o


def check(
    model: o.ModelPath,
    set_: o.Set = None,
    scenario: o.Scenario = None,
    wtp: o.Wtp = None,
    confine: o.Confine = False,
    as_json: o.Json = False,
) -> None:
    """Report every error and warning, and how many chance nodes were proved."""
    with o.faults(as_json):
        found = sojourn.check(model, scenario=scenario, set=o.changes(set_), wtp=wtp, confine=confine)
    o.report(found.diagnostics)
    if as_json:
        o.print_json(found.to_dict())
    else:
        sys.stdout.write(f"{found.summary}\n")
    raise typer.Exit(0 if found.ok else o.FAULT_IN_MODEL)


def run(
    model: o.ModelPath,
    against: Annotated[str | None, typer.Option(metavar="STRATEGY", help="Also compare each with this one.")] = None,
    by_state: Annotated[bool, typer.Option("--by-state", help="Also give the totals by state.")] = False,
    strategy: o.Strategies = None,
    subgroup: o.Subgroups = None,
    set_: o.Set = None,
    scenario: o.Scenario = None,
    wtp: o.Wtp = None,
    confine: o.Confine = False,
    as_json: o.Json = False,
    output: o.Output = None,
) -> None:
    """Give the totals, the frontier, ICERs, net benefit and the winner."""
    with o.faults(as_json):
        o.check_files(output)
        loaded = o.load(model, set_, scenario, wtp, confine)
        o.deliver(loaded.run(strategy=strategy, subgroup=subgroup, against=against, by_state=by_state), as_json, output)


def trace(
    model: o.ModelPath,
    people: Annotated[int | None, typer.Option(metavar="N", help="Trace a simulation of this many people.")] = None,
    seed: o.Seed = 1,
    strategy: o.Strategies = None,
    subgroup: o.Subgroups = None,
    chain: o.Chains = None,
    set_: o.Set = None,
    scenario: o.Scenario = None,
    wtp: o.Wtp = None,
    confine: o.Confine = False,
    as_json: o.Json = False,
    output: o.Output = None,
    plot: o.Plot = None,
) -> None:
    """Give head counts, payoffs and measures by cycle."""
    with o.faults(as_json):
        o.check_files(output, plot)
        loaded = o.load(model, set_, scenario, wtp, confine)
        traces = loaded.trace(strategy=strategy, subgroup=subgroup, chain=chain, people=people, seed=seed)
        if plot:
            traces.plot(plot)
        o.deliver(traces, as_json, output, plot)


def matrix(
    model: o.ModelPath,
    stage: Annotated[int, typer.Option(min=0, metavar="N", help="The stage, from 0.")] = 0,
    symbolic: Annotated[bool, typer.Option("--symbolic", help="Give formulas in place of numbers.")] = False,
    tunnel: Annotated[int | None, typer.Option(min=1, metavar="N", help="Read `_tunnel` as this.")] = None,
    strategy: o.Strategies = None,
    subgroup: o.Subgroups = None,
    chain: o.Chains = None,
    set_: o.Set = None,
    scenario: o.Scenario = None,
    wtp: o.Wtp = None,
    confine: o.Confine = False,
    as_json: o.Json = False,
    output: o.Output = None,
) -> None:
    """Give the transition matrix, as numbers or as formulas."""
    with o.faults(as_json):
        o.check_files(output)
        loaded = o.load(model, set_, scenario, wtp, confine)
        found = loaded.matrix(
            stage, strategy=strategy, subgroup=subgroup, chain=chain, symbolic=symbolic, tunnel=tunnel
        )
        o.deliver(found, as_json, output)
