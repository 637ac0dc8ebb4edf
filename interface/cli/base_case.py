"""The commands that check a model and show its base case."""

from functools import partial
from typing import Annotated

import typer

import sojourn
from sojourn.cli import options as o
from sojourn.render.progress import progress

_FEW_PEOPLE = 200


def check(
    model: o.ModelPath,
    set_: o.Set = None,
    scenario: o.Scenario = None,
    wtp: o.Wtp = None,
    confine: o.Confine = False,
    as_json: o.Json = False,
) -> None:
    """Report every error and warning, and how many chance nodes were proved."""
    with o.faults(as_json), progress("Checking the model"):
        found = sojourn.check(model, scenario=scenario, set=o.changes(set_), wtp=wtp, confine=confine)
    o.report(found.diagnostics)
    if as_json:
        o.print_json(found.to_dict())
    else:
        o.print_text(found.summary)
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
    with o.command(as_json):
        outputs = o.Outputs(output)
        loaded = o.load(model, set_, scenario, wtp, confine)
        outputs.check(loaded)
        outputs.deliver(loaded.run(strategy=strategy, subgroup=subgroup, against=against, by_state=by_state), as_json)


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
    with o.command(as_json):
        outputs = o.Outputs(output, plot)
        loaded = o.load(model, set_, scenario, wtp, confine)
        preflight = outputs.check(loaded)
        trace_of = partial(loaded.trace, strategy=strategy, subgroup=subgroup, chain=chain, seed=seed)
        if people is None:
            preflight.cohort_traces(strategy, subgroup, chain)
        elif (output or plot) and people > 10 * _FEW_PEOPLE:
            preflight.traces(trace_of(people=_FEW_PEOPLE))
        traces = trace_of(people=people)
        preflight.traces(traces)
        outputs.deliver(traces, as_json, traces.plot)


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
    with o.command(as_json):
        outputs = o.Outputs(output)
        loaded = o.load(model, set_, scenario, wtp, confine)
        outputs.check(loaded)
        found = loaded.matrix(
            stage, strategy=strategy, subgroup=subgroup, chain=chain, symbolic=symbolic, tunnel=tunnel
        )
        outputs.deliver(found, as_json)
