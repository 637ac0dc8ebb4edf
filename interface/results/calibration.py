"""Present a calibration, or the best fit so far of one that Ctrl-C stopped."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations, groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.analysis.calibration.calibration import BestFit, Calibration
from sojourn.analysis.calibration.estimates import ParamEstimate, TargetFit
from sojourn.analysis.calibration.posterior import METHODS
from sojourn.analysis.formatting import format_rounded, join_parts, json_number
from sojourn.analysis.selection import subgroup_label
from sojourn.grammar.wording import plural
from sojourn.render.output import PathLike
from sojourn.render.plots import plot_data as plots
from sojourn.render.sheets import Sheet, to_frame
from sojourn.render.text import TextBlock, TextTable
from sojourn.results.base import Result, check_figure_name
from sojourn.results.headings import run_heading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CALIBRATION_FIGURES = ("fit", "posterior", "pairs")
_MAX_GRID_PARAMS, _STRONG_CORRELATION = 8, 0.5
_SUMMARY = ("mean", "sd", "error", "low", "high")


class CalibrationResult(Result):
    """A calibration: the best fit, the posterior, and how well they fit the targets."""

    def __init__(self, calibration: Calibration) -> None:
        super().__init__(calibration.model, calibration.warnings)
        self._calibration, self._estimates = calibration, calibration.estimates
        self._names = [estimate.entry.name for estimate in calibration.estimates]

    def plot(self, figure: str = "fit", path: PathLike | None = None) -> Figure:
        """`fit`, `posterior` or `pairs`, saved as .svg, .png or .pdf if a path is given."""
        check_figure_name(figure, CALIBRATION_FIGURES)
        heading = run_heading(self._model)
        if figure == "fit":
            return self._figure(plots.FitPlot(heading, [self._panel(fits) for fits in self._fits_by_curve()]), path)
        panels = [plots.PosteriorPanel(p.entry.name, p.prior, p.draws, p.best) for p in self._estimates]
        return self._figure((plots.PairsPlot if figure == "pairs" else plots.PosteriorPlot)(heading, panels), path)

    def draws_frame(self) -> Any:
        """A pandas data frame of the posterior's draws, which have equal weights."""
        return to_frame(self._sheets()[0])

    def to_frame(self) -> Any:
        """Each param's best fit and posterior, as a pandas data frame."""
        return to_frame(self._sheets()[1])

    def _fits_by_line(self) -> list[list[TargetFit]]:
        return [list(fits) for _, fits in groupby(self._calibration.targets, lambda fit: fit.target.statement_index)]

    def _fits_by_curve(self) -> list[list[TargetFit]]:
        """Each line's targets, with those of each sex or other named key apart."""
        curves: dict[tuple[int, str], list[TargetFit]] = {}
        for fit in self._calibration.targets:
            curves.setdefault((fit.target.statement_index, fit.target.named_key), []).append(fit)
        return list(curves.values())

    def _title(self, fit: TargetFit) -> str:
        target, declarations = fit.target, self._model.declarations
        line, measure = declarations.targets[target.statement_index][0], declarations.all_names[target.measure]
        name = getattr(measure, "title", target.measure) + (f" by {line.by.span.text}" if line.by else "")
        strategy = declarations.strategies[target.strategy].title if len(declarations.strategies) > 1 else ""
        where = f"where {line.where.span.text}" if line.where else ""
        return join_parts(", ", name, where, strategy, subgroup_label(self._model, target.subgroup))

    def _panel(self, fits: Sequence[TargetFit]) -> plots.FitPanel:
        columns = np.array([[fit.observed, *fit.interval, fit.fitted, *fit.band] for fit in fits]).T
        title = join_parts(": ", self._title(fits[0]), fits[0].target.named_key)
        return plots.FitPanel(title, [fit.target.numeric_key for fit in fits], columns[:3], columns[3:])

    def _targets_json(self) -> list[dict[str, Any]]:
        return [
            {
                "measure": fit.target.measure,
                "key": fit.target.key,
                "line": fit.target.span.line,
                "strategy": fit.target.strategy,
                "subgroup": fit.target.subgroup,
                "observed": json_number(fit.observed),
                "observed_low": json_number(fit.interval[0]),
                "observed_high": json_number(fit.interval[1]),
                "fitted": json_number(fit.fitted),
                "fitted_low": json_number(fit.band[0]),
                "fitted_high": json_number(fit.band[1]),
                "base": json_number(fit.base),
                "deviance": json_number(fit.deviance),
                "file": fit.target.span.source.name,
            }
            for fit in self._calibration.targets
        ]

    def _correlations_json(self) -> dict[str, dict[str, float | None]]:
        rows = zip(self._names, self._calibration.correlations, strict=True)
        return {name: dict(zip(self._names, map(json_number, row), strict=True)) for name, row in rows}

    def _json(self) -> dict[str, Any]:
        posterior = self._calibration.posterior
        return {
            "method": self._calibration.options.method,
            "seed": self._calibration.options.seed,
            "best": {param.entry.name: json_number(param.best) for param in self._estimates},
            "posterior": {param.entry.name: _summary(param) for param in self._estimates},
            "correlations": self._correlations_json(),
            "effective_size": posterior.sample.effective_size,
            "sets": posterior.counts.run,
            "invalid_sets": posterior.counts.invalid,
            "deviance": json_number(self._calibration.deviance),
            "targets": self._targets_json(),
        }

    def _sheets(self) -> Sequence[Sheet]:
        names, targets = self._names, self._targets_json()
        params = [[param.entry.name, param.best, *_summary(param).values()] for param in self._estimates]
        correlations = [[name, *row.values()] for name, row in self._correlations_json().items()]
        return [
            Sheet("Posterior", names, np.array([param.draws for param in self._estimates]).T.tolist()),
            Sheet("Params", ["param", "best", *_SUMMARY], params),
            Sheet("Correlations", ["param", *names], correlations),
            Sheet("Targets", list(targets[0]), [list(target.values()) for target in targets]),
        ]

    def _blocks(self) -> Sequence[TextBlock]:
        posterior, options = self._calibration.posterior, self._calibration.options
        rows = []
        for param in self._estimates:
            values = [format_rounded(value, 4) for value in (param.best, param.mean, param.low, param.high)]
            rows.append([param.entry.name, *values, format_rounded(param.error, 2)])
        deviance, run = self._calibration.deviance, posterior.counts.run
        return [
            run_heading(self._model),
            f"By {METHODS[options.method]}, from the seed {options.seed}. {run:,} parameter sets were run. "
            f"The effective sample size is {posterior.sample.effective_size:,.0f}.",
            TextTable("The fitted params", ["Param", "Best fit", "Mean", "2.5%", "97.5%", "MC error"], rows),
            *self._correlation_table(),
            self._target_table(),
            f"The best fit has a deviance of {deviance:,.1f} on {plural(len(self._calibration.targets), 'target')}. "
            "A good fit has about 1 for each target, or less.",
        ]

    def _correlation_table(self) -> Iterator[TextTable]:
        names, matrix = self._names, np.nan_to_num(self._calibration.correlations)
        pairs = [(i, j) for i, j in combinations(range(len(names)), 2) if abs(matrix[i, j]) > _STRONG_CORRELATION]
        if 1 < len(names) <= _MAX_GRID_PARAMS:
            rows = [
                [name, *(f"{matrix[i, j]:z.2f}" if j < i else "" for j in range(len(names) - 1))]
                for i, name in enumerate(names)
            ]
            yield TextTable("Correlations", ["", *names[:-1]], rows[1:])
        elif pairs:
            pairs.sort(key=lambda pair: -abs(matrix[pair]))
            rows = [[names[i], names[j], f"{matrix[i, j]:z.2f}"] for i, j in pairs[:20]]
            yield TextTable("The strongest correlations", ["Param", "With", "Correlation"], rows, labels=2)

    def _target_table(self) -> TextTable:
        rows: list[Sequence[str] | str] = []
        for fits in self._fits_by_line():
            rows.append(self._title(fits[0]))
            for fit in fits:
                interval = " to ".join(format_rounded(end, 3) for end in fit.interval)
                band = " to ".join(format_rounded(end, 3) for end in fit.band)
                mark = " " if fit.interval[0] <= fit.fitted <= fit.interval[1] else "*"
                fitted = format_rounded(fit.fitted, 3) + mark
                rows.append([fit.target.key or "", format_rounded(fit.observed, 4), interval, fitted, band])
        title = "The targets, with 95% intervals (*: the best fit lies outside the observed one)"
        return TextTable(title, ["", "Observed", "Interval", "Best fit", "Posterior"], rows)


class BestFitResult(Result):
    """The best parameter set that had been run when a calibration was stopped, without a posterior."""

    def __init__(self, best_fit: BestFit) -> None:
        super().__init__(best_fit.model, best_fit.warnings)
        self._values, self._deviance = best_fit.values, best_fit.deviance

    def _json(self) -> dict[str, Any]:
        best = {name: json_number(value) for name, value in self._values.items()}
        return {"interrupted": True, "best": best, "deviance": json_number(self._deviance)}

    def _sheets(self) -> Sequence[Sheet]:
        return [Sheet("Params", ["param", "best"], list(self._values.items()))]

    def _blocks(self) -> Sequence[TextBlock]:
        rows = [[name, f"{value:.8g}"] for name, value in self._values.items()]
        targets = plural(len(self._model.program.targets), "target")
        return [
            run_heading(self._model),
            TextTable("The best fit so far", ["Param", "Best fit"], rows),
            f"It has a deviance of {self._deviance:,.1f} on {targets}.",
        ]


class CalibrationInterrupt(KeyboardInterrupt):
    """A Ctrl-C that carries the best fit so far. Its message shows that, for a notebook's traceback."""

    def __init__(self, best_fit: BestFitResult) -> None:
        super().__init__(f"\n{best_fit}")
        self.best_fit = best_fit


def _summary(param: ParamEstimate) -> dict[str, float | None]:
    return {key: json_number(getattr(param, key)) for key in _SUMMARY}
