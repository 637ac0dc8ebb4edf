"""The command for calibration."""

from functools import partial
from typing import Annotated

import typer

from sojourn.analysis.errors import CallError
from sojourn.cli import options as o


def calibrate(
    model: o.ModelPath,
    seed: o.Seed = 1,
    method: Annotated[str, typer.Option(metavar="smc|sir", help="The adaptive sampler, or plain resampling.")] = "smc",
    samples: Annotated[
        int, typer.Option(metavar="N", help="The weighted parameter sets: for sir all of them, for smc the most.")
    ] = 1_000_000,
    draws: Annotated[int, typer.Option(metavar="N", help="The posterior draws to give.")] = 10_000,
    figure: Annotated[
        str | None, typer.Option(metavar="NAME", help="For --plot: fit (default), posterior, pairs.")
    ] = None,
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
    with o.command(as_json):
        from sojourn.results.base import check_figure_name
        from sojourn.results.calibration.interrupted import CalibrationInterrupt
        from sojourn.results.calibration.result import CALIBRATION_FIGURES

        outputs = o.Outputs(output, plot)
        if figure and not plot:
            raise CallError("`--figure` needs a file to draw in.", f"Add `--plot {figure}.svg`.")
        check_figure_name(figure or "fit", CALIBRATION_FIGURES)
        loaded = o.load(model, set_, scenario, None, confine)
        outputs.check(loaded).calibration(draws, figure or "fit")
        try:
            found = loaded.calibrate(
                seed, method=method, samples=samples, draws=draws, workers=workers, cluster=cluster
            )
        except CalibrationInterrupt as interrupt:
            o.show(interrupt.best_fit, as_json)
            raise
        outputs.deliver(found, as_json, partial(found.plot, figure or "fit"))
