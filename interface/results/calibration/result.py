"""The results of a calibration."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations, groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.analysis.calibration.estimates import Match, estimates, matches
from sojourn.analysis.calibration.fit_diagnostics import fit_diagnostics
from sojourn.analysis.calibration.posterior import METHODS, Posterior, Settings
from sojourn.analysis.calibration.setup import build_fit
from sojourn.analysis.errors import CallError
from sojourn.analysis.formatting import plain, rounded
from sojourn.analysis.memory import check_memory
from sojourn.analysis.selection import subgroup_label
from sojourn.analysis.simulation.people import require_cohort
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, ModelError
from sojourn.grammar.wording import listing, plural, suggest
from sojourn.render.output import PathLike
from sojourn.render.plots import plot_data as plots
from sojourn.render.sheets import Sheet, to_frame
from sojourn.render.text import Block, Table
from sojourn.results.base import Result
from sojourn.results.calibration.interrupted import BestFit, CalibrationInterrupt
from sojourn.results.headings import run_heading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURES = ("fit", "posterior", "pairs")
_MOST_IN_A_GRID, _STRONG = 8, 0.5
_SUMMARY = ("mean", "sd", "error", "low", "high")


def check_figure(figure: str) -> None:
    if figure not in FIGURES:
        hint = suggest(figure, FIGURES, f"Name the figure first: {listing(FIGURES, 'or')}.")
        raise CallError(f"There is no figure `{figure}`.", hint)


class CalibrationResult(Result):
    def __init__(self, model: CheckedModel, settings: Settings) -> None:
        super().__init__(model)
        self._settings = settings
        require_cohort(
            model, "Only a model that is solved exactly can be calibrated. Subgroups can stand in for a trait."
        )
        found = Diagnostics()
        fit = build_fit(model, found)
        self._warnings += found
        if found.failed:
            raise ModelError(*self.diagnostics)
        if settings.method == "sir":
            check_memory(settings.samples, "samples", 8 * (2 * len(fit.prior.fitted) + 4))
        try:
            self._posterior = posterior = Posterior(model, fit, settings)
            # Arms without targets are left out of the work, unless it turns out that they rule out some of the draws.
            if len(fit.arms) < len(model.program.arms):
                everywhere = build_fit(model, Diagnostics(), every_arm=True)
                if everywhere.at(np.hstack([posterior.best, posterior.draws])).broken.any():
                    fit = everywhere
                    self._posterior = posterior = Posterior(model, fit, settings)
            (self._estimates, self._correlations), self._matches = estimates(posterior), matches(posterior)
            self._warnings += fit_diagnostics(posterior, self._estimates, self._matches, settings.method)
        except KeyboardInterrupt:
            if fit.best.point is None:
                raise
            raise CalibrationInterrupt(BestFit(model, fit, fit.best.point)) from None

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """Where the priors' ranges break the model, one warning says so, with a count."""
        counted = {warning.span for warning in self._warnings if warning.code == "invalid-sets"}
        return tuple(each for each in super().diagnostics if each.code != "range" or each.span not in counted)

    def plot(self, figure: str = "fit", path: PathLike | None = None) -> Figure:
        """`fit`, `posterior` or `pairs`, saved as .svg, .png or .pdf if a path is given."""
        check_figure(figure)
        heading = run_heading(self._model)
        if figure == "fit":
            return self._figure(plots.FitPlot(heading, [self._panel(own) for own in self._lines()]), path)
        panels = [plots.Belief(each.entry.name, each.prior, each.draws, each.best) for each in self._estimates]
        return self._figure((plots.PairsPlot if figure == "pairs" else plots.BeliefPlot)(heading, panels), path)

    def draws_frame(self) -> Any:
        """A pandas data frame of the posterior's draws, which have equal weights."""
        return to_frame(self._sheets()[0])

    def to_frame(self) -> Any:
        """Each param's best fit and posterior, as a pandas data frame."""
        return to_frame(self._sheets()[1])

    def _lines(self) -> list[list[Match]]:
        return [list(own) for _, own in groupby(self._matches, lambda match: match.target.line)]

    def _title(self, match: Match) -> str:
        target, declarations = match.target, self._model.declarations
        line, measure = declarations.targets[target.line][0], declarations.everywhere[target.measure]
        name = getattr(measure, "title", target.measure) + (f" by {line.by.span.text}" if line.by else "")
        strategy = declarations.strategies[target.strategy].title * (len(declarations.strategies) > 1)
        where = f"where {line.where.span.text}" if line.where else ""
        return ", ".join(filter(None, (name, where, strategy, subgroup_label(self._model, target.subgroup))))

    def _panel(self, own: Sequence[Match]) -> plots.Fitted:
        columns = np.array([[m.observed, *m.interval, m.fitted, *m.band] for m in own]).T
        return plots.Fitted(self._title(own[0]), [match.target.key or "" for match in own], columns[:3], columns[3:])

    def _targets(self) -> list[dict[str, Any]]:
        return [
            {"measure": m.target.measure, "key": m.target.key, "line": m.target.span.line}
            | {"strategy": m.target.strategy, "subgroup": m.target.subgroup}
            | {
                "observed": plain(m.observed),
                "observed_low": plain(m.interval[0]),
                "observed_high": plain(m.interval[1]),
            }
            | {"fitted": plain(m.fitted), "fitted_low": plain(m.band[0]), "fitted_high": plain(m.band[1])}
            | {"base": plain(m.base), "deviance": plain(m.deviance)}
            for m in self._matches
        ]

    def _json(self) -> dict[str, Any]:
        posterior, names = self._posterior, [each.entry.name for each in self._estimates]
        return {
            "method": self._settings.method,
            "seed": self._settings.seed,
            "best": {each.entry.name: plain(each.best) for each in self._estimates},
            "posterior": {e.entry.name: {key: plain(getattr(e, key)) for key in _SUMMARY} for e in self._estimates},
            "correlations": {
                name: dict(zip(names, map(plain, row), strict=True))
                for name, row in zip(names, self._correlations, strict=True)
            },
            "effective_size": posterior.sample.effective_size,
            "sets": posterior.tally.run,
            "invalid_sets": posterior.tally.broken,
            "deviance": plain(sum(match.deviance for match in self._matches)),
            "targets": self._targets(),
        }

    def _sheets(self) -> Sequence[Sheet]:
        names, targets = [each.entry.name for each in self._estimates], self._targets()
        summary = [[e.entry.name, e.best, *(plain(getattr(e, key)) for key in _SUMMARY)] for e in self._estimates]
        correlations = [[name, *map(plain, row)] for name, row in zip(names, self._correlations, strict=True)]
        return [
            Sheet("Posterior", names, np.array([each.draws for each in self._estimates]).T.tolist()),
            Sheet("Params", ["param", "best", *_SUMMARY], summary),
            Sheet("Correlations", ["param", *names], correlations),
            Sheet("Targets", list(targets[0]), [list(target.values()) for target in targets]),
        ]

    def _blocks(self) -> Sequence[Block]:
        posterior, settings = self._posterior, self._settings
        rows = [
            [e.entry.name, *(rounded(value, 4) for value in (e.best, e.mean, e.low, e.high)), rounded(e.error, 2)]
            for e in self._estimates
        ]
        deviance, run = sum(match.deviance for match in self._matches), posterior.tally.run
        return [
            run_heading(self._model),
            f"By {METHODS[settings.method]}, from the seed {settings.seed}. {run:,} parameter sets were run. "
            f"The effective sample size is {posterior.sample.effective_size:,.0f}.",
            Table("The fitted params", ["Param", "Best fit", "Mean", "2.5%", "97.5%", "MC error"], rows),
            *self._correlation_table(),
            self._target_table(),
            f"The best fit has a deviance of {deviance:,.1f} on {plural(len(self._matches), 'target')}. "
            "A good fit has about 1 for each target, or less.",
        ]

    def _correlation_table(self) -> Iterator[Table]:
        names, matrix = [each.entry.name for each in self._estimates], np.nan_to_num(self._correlations)
        if 1 < len(names) <= _MOST_IN_A_GRID:
            rows = [
                [name, *(f"{matrix[i, j]:z.2f}" * (j < i) for j in range(len(names) - 1))]
                for i, name in enumerate(names)
            ]
            yield Table("Correlations", ["", *names[:-1]], rows[1:])
        elif pairs := [(i, j) for i, j in combinations(range(len(names)), 2) if abs(matrix[i, j]) > _STRONG]:
            pairs.sort(key=lambda pair: -abs(matrix[pair]))
            rows = [[names[i], names[j], f"{matrix[i, j]:z.2f}"] for i, j in pairs[:20]]
            yield Table("The strongest correlations", ["Param", "With", "Correlation"], rows, labels=2)

    def _target_table(self) -> Table:
        rows: list[Sequence[str] | str] = []
        for own in self._lines():
            rows.append(self._title(own[0]))
            for m in own:
                observed, fitted = (f"{rounded(low, 3)} to {rounded(high, 3)}" for low, high in (m.interval, m.band))
                missed = "*" * (not m.interval[0] <= m.fitted <= m.interval[1])
                key = m.target.key or ""
                rows.append([key, rounded(m.observed, 4), observed, rounded(m.fitted, 3) + (missed or " "), fitted])
        title = "The targets, with 95% intervals (*: the best fit lies outside the observed one)"
        return Table(title, ["", "Observed", "Interval", "Best fit", "Posterior"], rows)
