"""The commands that draw random numbers: PSA, microsimulation and calibration."""

from functools import partial
from typing import Annotated

from typer import Option

from sojourn.cli import options as o


def psa(
    model: o.ModelPath,
    draws: Annotated[int, Option(min=1, metavar="N", help="How many parameter sets to draw.")] = 10_000,
    seed: o.Seed = 1,
    people: o.PeoplePerDraw = None,
    invalid: o.Invalid = "stop",
    evppi: Annotated[
        list[str] | None, Option(metavar="A,B", help="The value of knowing these params together. Repeatable.")
    ] = None,
    rank: Annotated[bool, Option("--rank", help="Rank every param by its EVPPI.")] = False,
    against: o.Against = None,
    figure: Annotated[
        str | None,
        Option(metavar="NAME", help="For --plot: ceac (default), plane, frontier, loss, evpi, evppi, convergence."),
    ] = None,
    max_wtp: Annotated[float | None, Option(metavar="AMOUNT", help="Where the curves end.")] = None,
    show_all: o.All = False,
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
    with o.start_job(as_json, output, plot) as job:
        job.require_plot("--figure", figure)
        loaded = job.load(model, set_, scenario, wtp, confine)
        job.preflight(loaded).psa(draws, figure or "ceac", against, strategy, subgroup)
        result = loaded.psa(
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
        job.deliver(result, partial(result.plot, figure or "ceac"), show_all=show_all)


def simulate(
    model: o.ModelPath,
    people: Annotated[int, Option(metavar="N", help="How many people to follow in each subgroup.")] = 100_000,
    seed: o.Seed = 1,
    histories: Annotated[int, Option(metavar="N", help="Also give the lives of the first N people.")] = 0,
    against: Annotated[str | None, Option(metavar="STRATEGY", help="Give the increments over this one.")] = None,
    on: Annotated[str | None, Option(metavar="NAME", help="For --plot: the payoff, part or tracker to show.")] = None,
    figure: Annotated[str | None, Option(metavar="NAME", help="For --plot: distribution or frontier.")] = None,
    x: o.X = None,
    y: o.Y = None,
    mark: o.Mark = None,
    show_all: o.All = False,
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
    """Follow people one by one: totals and increments with standard errors, and how totals vary between people."""
    with o.start_job(as_json, output, plot) as job:
        from sojourn.results.simulation.distributions import choose_figure

        for flag, value in (("--on", on), ("--figure", figure), ("--mark", mark)):
            job.require_plot(flag, value)
        figure = choose_figure(figure, on, bool(x or y or mark))
        loaded = job.load(model, set_, scenario, wtp, confine)
        job.preflight(loaded).simulation(people, figure, on, strategy, subgroup)
        if figure == "frontier":
            job.preflight(loaded).frontier(x, y, mark, strategy, subgroup)
        result = loaded.simulate(
            people,
            seed,
            histories=histories,
            against=against,
            workers=workers,
            cluster=cluster,
            strategy=strategy,
            subgroup=subgroup,
            x=x,
            y=y,
        )
        job.deliver(result, partial(result.plot, on=on, figure=figure, mark=mark), show_all=show_all)


def calibrate(
    model: o.ModelPath,
    seed: o.Seed = 1,
    method: Annotated[str, Option(metavar="smc|sir", help="The adaptive sampler, or plain resampling.")] = "smc",
    samples: Annotated[
        int, Option(metavar="N", help="The weighted parameter sets: for sir all of them, for smc the most.")
    ] = 1_000_000,
    draws: Annotated[int, Option(metavar="N", help="The posterior draws to give.")] = 10_000,
    figure: Annotated[str | None, Option(metavar="NAME", help="For --plot: fit (default), posterior, pairs.")] = None,
    workers: o.Workers = None,
    cluster: o.Cluster = None,
    set_: o.Set = None,
    scenario: o.Scenario = None,
    confine: o.Confine = False,
    as_json: o.Json = False,
    output: o.Output = None,
    plot: o.Plot = None,
) -> None:
    """Fit the params on the `calibrate` line to the targets: the best fit, the posterior, and how well they match."""
    with o.start_job(as_json, output, plot) as job:
        from sojourn.results.base import check_figure_name
        from sojourn.results.calibration import CALIBRATION_FIGURES, CalibrationInterrupt

        job.require_plot("--figure", figure)
        check_figure_name(figure or "fit", CALIBRATION_FIGURES)
        loaded = job.load(model, set_, scenario, None, confine)
        job.preflight(loaded).calibration(draws, figure or "fit")
        try:
            fit = loaded.calibrate(seed, method=method, samples=samples, draws=draws, workers=workers, cluster=cluster)
        except CalibrationInterrupt as interrupt:
            o.show(interrupt.best_fit, as_json)
            raise
        job.deliver(fit, partial(fit.plot, figure or "fit"))
