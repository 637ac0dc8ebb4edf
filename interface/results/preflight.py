"""Refuse before the work what would be refused after it: a sheet that is too large, or a plot that cannot be drawn."""

from collections.abc import Collection
from dataclasses import dataclass

from sojourn.analysis.calibration.setup import build_fit
from sojourn.analysis.cea.axes import require_axes
from sojourn.analysis.cea.groups import StrategyGroup, placeholder_groups
from sojourn.analysis.selection import Names, select_arms, select_names
from sojourn.analysis.sensitivity.parameters import parameter_ranges
from sojourn.analysis.sensitivity.sweep import count_steps
from sojourn.analysis.simulation.distributions import people_to_keep
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostics
from sojourn.render.plots import limits
from sojourn.render.sheets import check_fits_a_workbook
from sojourn.results.frontier.marks import check_factor
from sojourn.results.psa.figures import check_plane, check_psa_figure
from sojourn.results.psa.records import draws_header
from sojourn.results.simulation.distributions import plotted_variable
from sojourn.results.sweep import sweep_header
from sojourn.results.trace import TRACE_COLUMNS, TraceResult
from sojourn.runtime.engines.api import SimulationRun


@dataclass(frozen=True)
class Preflight:
    """The checks for a run of this model that will be saved `to_workbook`, or `to_plot`."""

    model: CheckedModel
    to_workbook: bool
    to_plot: bool

    def psa(self, draws: int, figure: str, against: str | None, strategy: Names, subgroup: Names) -> None:
        """Check the sheet of draws, and the figure."""
        groups = self._groups(subgroup)
        if self.to_workbook:
            check_fits_a_workbook("Draws", draws, len(draws_header(self.model, groups)))
        if self.to_plot:
            check_psa_figure(figure, groups)
            limits.check_subgroups(len(groups))
            if figure == "plane":
                check_plane(against or groups[0].arms[0].strategy, self._strategies(strategy))

    def frontier(self, x: str | None, y: str | None, mark: str | None, strategy: Names, subgroup: Names) -> None:
        """Check the plot of a frontier."""
        if self.to_plot:
            groups = self._groups(subgroup)
            require_axes(groups, x, y)
            check_factor(select_arms(self.model, strategy, subgroup), mark)
            limits.check_subgroups(len(groups))

    def simulation(self, people: int, figure: str, on: str | None, strategy: Names, subgroup: Names) -> None:
        """Check the sheet of people, and the plot of a variable's distribution."""
        arms, shown = select_arms(self.model, None, subgroup), select_arms(self.model, strategy, subgroup)
        run = SimulationRun(self.model.program, tuple(arms), (None,) * len(arms), 0)
        if self.to_workbook:
            check_fits_a_workbook("People", min(people, people_to_keep(run)), 1 + len(shown) * len(run.labels))
        if self.to_plot and figure == "distribution":
            plotted_variable(self.model.program, run.labels, on)
            limits.check_subgroups(len({arm.subgroup for arm in arms}))

    def cohort_traces(self, strategy: Names, subgroup: Names, chain: Names) -> None:
        """Check the traces that are sure to be made. `traces` measures them all, once they are."""
        model = self.model
        if not (model.cohort_base_case and (self.to_workbook or self.to_plot)):
            return
        arms = set(select_arms(model, strategy, subgroup))
        chains = select_names("chain", chain, model.declarations.chains)
        sure = {
            (arm, run.chain.name): run
            for arm, choices in zip(model.program.arms, model.base_case.choices, strict=True)
            if arm in arms and not choices
            for run in arm.runs
            if run.chain.name in chains and model.cycles.get(run) and not run.chain.personal_horizon
        }
        if self.to_workbook:
            rows = sum(model.cycles[run] + 1 for run in sure.values())
            states = {state.name for run in sure.values() for state in run.chain.states}
            check_fits_a_workbook("Trace", rows, len(TRACE_COLUMNS) + len(states) + len(model.program.accounts))
        if self.to_plot:
            for name in chains:
                limits.check_lines(len({arm.label for arm, entered in sure if entered == name}), can_choose=True)

    def traces(self, traces: TraceResult) -> None:
        """Check traces that are made already. A simulation of a few people has the shape of one of many."""
        if self.to_workbook:
            for sheet in traces._sheets():
                check_fits_a_workbook(sheet.name, sum(1 for _ in sheet.rows), len(sheet.header))
        if self.to_plot:
            from sojourn.render.plots.trace_plots import check_size

            check_size(traces._panels())

    def tornado(self, top: int, subgroup: Names) -> None:
        """Check the number of panels and bars."""
        if self.to_plot:
            groups = self._groups(subgroup)
            limits.check_subgroups(len(groups))
            limits.check_bars(len(groups) * min(top, len(parameter_ranges(self.model))))

    def sweep(self, params: Collection[str], steps: int | None, subgroup: Names) -> None:
        """Check the sheet of points, and the number of panels."""
        groups = self._groups(subgroup)
        if self.to_workbook:
            rows = count_steps(len(params), steps) ** len(params) * sum(len(group.arms) for group in groups)
            check_fits_a_workbook("Sweep", rows, len(sweep_header(self.model, params)))
        if self.to_plot:
            limits.check_subgroups(len(groups))

    def calibration(self, draws: int, figure: str) -> None:
        """Check the sheet of draws, and the figure."""
        if not (self.model.cohort_base_case and (self.to_workbook or self.to_plot)):
            return
        params = len(build_fit(self.model, Diagnostics()).prior.fitted)
        if self.to_workbook:
            check_fits_a_workbook("Posterior", draws, params)
        if self.to_plot and figure == "fit":
            limits.check_target_lines(len(self.model.declarations.targets))
        elif self.to_plot:
            limits.check_fitted_params(params, in_pairs=figure == "pairs")

    def _groups(self, subgroup: Names) -> list[StrategyGroup]:
        return placeholder_groups(self.model, select_arms(self.model, None, subgroup))

    def _strategies(self, strategy: Names) -> Collection[str]:
        return {arm.strategy for arm in select_arms(self.model, strategy, None)}
