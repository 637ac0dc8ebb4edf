"""The results of a probabilistic sensitivity analysis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.analysis.cea.groups import build_groups, placeholder_groups, require_decision
from sojourn.analysis.cea.rows import increment_between
from sojourn.analysis.errors import CallError, whole_number
from sojourn.analysis.executor import Executor
from sojourn.analysis.formatting import amount, plain
from sojourn.analysis.psa import invalid_draws
from sojourn.analysis.psa.draws import draws_sheet, run_draws
from sojourn.analysis.psa.evppi import (
    LEAST_DRAWS,
    Information,
    ParamGroups,
    param_groups,
    regressions,
    value_of_information,
)
from sojourn.analysis.psa.lost_uncertainty import fixed_params, missed_times, nothing_drawn, same_totals
from sojourn.analysis.psa.uncalibrated import unfitted
from sojourn.analysis.psa.uncertainty import Curves, Uncertainty
from sojourn.analysis.selection import Names, select_arms
from sojourn.analysis.simulation.people import check_people
from sojourn.analysis.simulation.standard_errors import Noise
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import ModelError, warning
from sojourn.grammar.wording import plural
from sojourn.render.output import PathLike
from sojourn.render.plots.limits import MOST_LINES
from sojourn.render.sheets import Sheet, to_frame
from sojourn.render.text import Block
from sojourn.results.base import Result
from sojourn.results.headings import run_heading
from sojourn.results.psa import figures as psa_figures
from sojourn.results.psa import tables as psa_tables
from sojourn.results.standings import Line, Standings
from sojourn.runtime.methods.batches import Totals
from sojourn.runtime.methods.decisions import estimate, quadrants, running

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CURVE_POINTS = 41


@dataclass(frozen=True)
class Settings:
    draws: int
    seed: int
    invalid: str
    evppi: ParamGroups
    rank: bool
    against: str | None
    max_wtp: float | None
    people: int | None
    executor: Executor

    def __post_init__(self) -> None:
        if self.invalid not in ("stop", "drop"):
            raise CallError(f"`invalid` cannot be {self.invalid!r}.", "Choose `stop` or `drop`.")


class PsaResult(Result):
    """Decisions are judged at the base case's willingness to pay, also if that is a param with a distribution."""

    def __init__(self, model: CheckedModel, settings: Settings, strategy: Names, subgroup: Names) -> None:
        super().__init__(model)
        draws, seed = whole_number("draws", settings.draws, 1), whole_number("seed", settings.seed, 0)
        if settings.max_wtp is not None and not 0 < settings.max_wtp < np.inf:
            raise CallError("The curves' highest willingness to pay must be above 0.", "Write `--max-wtp 100000`.")
        arms, shown = (
            select_arms(model, None, subgroup),
            {arm.strategy for arm in select_arms(model, strategy, None)},
        )
        bases, asked = placeholder_groups(model, arms), param_groups(model, settings.evppi)
        Standings(bases, shown, settings.against)  # so that a wrong name is refused before the work
        if asked or settings.rank:
            require_decision(bases, "EVPPI")
            if draws < LEAST_DRAWS:
                raise CallError(f"{plural(draws, 'draw')} cannot tell an EVPPI.", f"Run {LEAST_DRAWS:,} or more.")
            regressions(model, draws, asked, rank=settings.rank)  # so that one too large is refused before the work

        people = None if settings.people is None else check_people(settings.people)
        self._sample = sample = run_draws(model, arms, draws, seed, people, settings.executor)
        if sample.census.failed:
            dropped = settings.invalid == "drop" and sample.census.kept.count > 0
            self._warnings += invalid_draws.report(model, sample, dropped=dropped)
            if not dropped:
                raise ModelError(*self.diagnostics)
        if any(sample.job.choices) and model.program.comparison and model.program.comparison.cost is not None:
            message = "Options stay as chosen in the base case, also along the curves over the willingness to pay."
            self._warnings.append(warning("options-fixed", message, hint="To choose them at another, give `--wtp`."))
        self._warnings += filter(None, [unfitted(model)])
        self._warnings += fixed_params(model, [base.subgroup for base in bases])
        wtps = np.array([[np.nan] if base.wtp is None else base.wtp for base in bases if not base.pooled])
        groups = build_groups(model, arms, Totals(sample.payoffs, wtps, sample.weights))
        if sample.job.drawn:
            self._warnings += dict.fromkeys([*same_totals(model, groups), *missed_times(model)])
        else:
            self._warnings.append(nothing_drawn(model))
        self._shown = shown
        self._max_wtp, self._groups = settings.max_wtp, [Uncertainty(group) for group in groups]
        self._standings = Standings([each.means for each in self._groups], shown, settings.against)
        self._information = self._inform(asked, rank=settings.rank) if asked or settings.rank else []
        self._warn_of_close_calls()
        self._noise = Noise(sample, groups) if people else None
        self._warnings += self._noise.warnings() if self._noise else []

    def plot(self, figure: str = "ceac", path: PathLike | None = None) -> Figure:
        """`ceac`, `plane`, `loss`, `evpi`, `evppi` or `convergence`, saved as .svg, .png or .pdf if a path is given."""
        psa_figures.check_figure(figure, [each.group for each in self._groups])
        heading = run_heading(self._model)
        if figure == "plane":
            psa_figures.check_comparator(self._groups[0].group.arms[self._comparator].strategy, self._shown)
            return self._figure(psa_figures.plane(heading, self._groups, self._drawn(figure), self._comparator), path)
        if figure == "evppi":
            return self._figure(
                psa_figures.ranking(heading, self._groups, self._information or self._inform([], rank=True)), path
            )
        if figure == "convergence":
            return self._figure(psa_figures.convergence(heading, self._groups), path)
        plot = psa_figures.curves(figure, heading, self._groups, self._fine_curves, self._drawn(figure))
        return self._figure(plot, path)

    def draws_frame(self) -> Any:
        """A pandas data frame with a row for each valid draw: its inputs and its outcomes."""
        return to_frame(self._draws())

    def to_frame(self) -> Any:
        """The means, as a pandas data frame."""
        return to_frame(self._summary())

    @cached_property
    def _fine_curves(self) -> list[Curves]:
        return [each.curves(self._wtps(5 * _CURVE_POINTS - 4)) for each in self._groups]

    def _drawn(self, figure: str) -> psa_figures.Drawn:
        """The plane has the strategies that are shown, and the curves have all, unless they are too many."""
        arms = self._groups[0].group.arms
        if figure != "plane" and len(arms) <= MOST_LINES:
            return psa_figures.Drawn({index: index for index in range(len(arms))})
        shown = [index for index, arm in enumerate(arms) if arm.strategy in self._shown]
        if len(arms) <= MOST_LINES:
            return psa_figures.Drawn({index: index for index in shown})
        return psa_figures.ever_best(self._groups, self._fine_curves, shown)

    def _inform(self, asked: list[tuple[str, ...]], *, rank: bool) -> list[Information]:
        groups = require_decision([each.group for each in self._groups], "EVPPI")
        return value_of_information(self._model, self._sample, groups, asked, rank=rank)

    def _warn_of_close_calls(self) -> None:
        for each in self._groups:
            if (lead := each.lead) and lead.is_unsure:
                best, other = (each.group.arms[index].strategy for index in (lead.best, lead.runner_up))
                where = f" in {each.group.label}" * bool(each.group.label)
                message = f"`{best}` leads `{other}`{where} by {amount(lead.mean)}, which may be chance."
                hint = f"The Monte Carlo error is {amount(lead.error)}. Run more draws, or take the two as equal."
                self._warnings.append(warning("unconverged", message, hint=hint))

    @property
    def _comparator(self) -> int:
        against = self._standings.against
        return 0 if against is None else self._groups[0].group.index(against)

    def _wtps(self, points: int) -> Any:
        """Up to twice the willingness to pay, or without one twice the greatest ICER on the frontier, or off it."""
        icers = [row.icer or 0 for _, rows in self._standings.ranked for row in rows]
        slopes = [
            abs(increment_between(self._model.program, a.payoffs, b.payoffs, "").icer or 0)
            for _, rows in self._standings.ranked
            for a, b in pairwise(rows)
        ]
        highest = max(each.wtp or 0 for each in self._groups) or max(icers) or max(slopes, default=0) or 1
        return np.linspace(0, self._max_wtp or 2 * highest, points)

    @cached_property
    def _curves(self) -> list[tuple[Uncertainty, Curves]]:
        priced = self._standings.priced and len(self._groups[0].group.arms) > 1
        return [(each, each.curves(self._wtps(_CURVE_POINTS))) for each in self._groups if priced]

    def _of(self, line: Line) -> Uncertainty:
        return next(each for each in self._groups if each.means is line.group)

    def _row_json(self, line: Line) -> dict[str, Any]:
        each, row, names = self._of(line), self._standings.row_json(line), list(line.row.payoffs)
        estimates = [asdict(found) for found in each.estimates[line.index]]
        del row["payoffs"]
        for key in ("mean", "sd", "error", "low", "high"):
            row[key] = {name: plain(found[key]) for name, found in zip(names, estimates, strict=True)}
        verdict = each.verdict
        p_best = float(verdict.p_best[line.index]) if verdict else None
        row["p_best"] = p_best
        row["p_best_error"] = (
            None if p_best is None else plain(np.sqrt(p_best * (1 - p_best) / self._sample.census.kept.count))
        )
        row["expected_loss"] = plain(verdict.loss[line.index]) if verdict else None
        return row

    def _plane_json(self) -> list[dict[str, Any]]:
        found = []
        for line in self._standings.lines if self._standings.priced else ():
            if line.index != self._comparator:
                costs, effects = self._of(line).increments(line.index, self._comparator)
                pair = {"strategy": line.row.strategy, "against": line.rivals[self._comparator].strategy}
                spreads = {
                    k: {s: plain(x) for s, x in asdict(estimate(v)).items()}
                    for k, v in (("cost", costs), ("effect", effects))
                }
                found.append(line.group.key | pair | spreads | {"quadrants": quadrants(costs, effects)})
        return found

    def _json(self) -> dict[str, Any]:
        sample, deciding = self._sample, [each for each in self._groups if each.verdict]
        dropped = invalid_draws.shifts(sample) if sample.census.failed else []
        return {
            "draws": sample.census.all.count,
            "invalid_draws": sample.census.all.count - sample.census.kept.count,
            "seed": sample.job.seed,
            **(self._noise.json() if self._noise else {}),
            **self._standings.json(self._row_json),
            "evpi": [
                each.group.key | {"wtp": each.wtp, "value": plain(each.verdict.evpi), "error": plain(each.evpi_error)}
                for each in deciding
                if each.verdict
            ],
            "evppi": [
                i.group.key | {"wtp": Uncertainty(i.group).wtp, "params": list(i.params), "value": plain(i.value)}
                for i in self._information
            ],
            "plane": self._plane_json(),
            "curves": [each.group.key | _curves_json(each, curves) for each, curves in self._curves],
            "convergence": [each.group.key | _convergence_json(each) for each in deciding if each.lead],
            "shifts": [{"param": s.name, "mean_drawn": plain(s.before), "mean_kept": plain(s.after)} for s in dropped],
        }

    def _draws(self) -> Sheet:
        return draws_sheet(self._model, self._sample, [each.group for each in self._groups])

    def _summary(self) -> Sheet:
        return psa_tables.summary_sheet([(line, self._row_json(line)) for line in self._standings.lines])

    def _sheets(self) -> Sequence[Sheet]:
        return [
            self._draws(),
            self._summary(),
            *psa_tables.decision_sheets(self._groups, self._curves, self._information),
        ]

    def _blocks(self) -> Sequence[Block]:
        sample, standings = self._sample, self._standings
        draws = plural(sample.census.all.count, "draw")
        draws += f" of {sample.job.people:,} people each" if sample.job.people else ""
        kept = f", of which {sample.census.kept.count:,} are valid" * bool(sample.census.failed)
        lines = [(line, self._of(line)) for line in standings.lines]
        return [
            run_heading(self._model),
            f"{draws}{kept}, from the seed {sample.job.seed}. Totals are {standings.whom()}.",
            *psa_tables.payoff_tables(standings, lines),
            *standings.frontier_table("The frontier of the means"),
            *standings.against_table(),
            *psa_tables.quadrant_table(standings, lines),
            *psa_tables.decision_tables(standings, lines, self._groups, self._information),
        ]


def _curves_json(each: Uncertainty, curves: Curves) -> dict[str, Any]:
    names = [arm.strategy for arm in each.group.arms]
    return {
        "wtp": curves.wtps.tolist(),
        "p_best": {name: [float(v.p_best[i]) for v in curves.verdicts] for i, name in enumerate(names)},
        "expected_loss": {name: [plain(v.loss[i]) for v in curves.verdicts] for i, name in enumerate(names)},
        "frontier": [names[verdict.winner] for verdict in curves.verdicts],
        "evpi": [plain(verdict.evpi) for verdict in curves.verdicts],
    }


def _convergence_json(each: Uncertainty) -> dict[str, Any]:
    lead, worth = each.lead, each.group.net_benefit()
    assert lead is not None
    sizes, means, errors = running(worth[lead.best] - worth[lead.runner_up], 12)
    pair = {"strategy": each.group.arms[lead.best].strategy, "against": each.group.arms[lead.runner_up].strategy}
    return pair | {"draws": sizes.astype(int).tolist(), "lead": [*map(plain, means)], "error": [*map(plain, errors)]}
