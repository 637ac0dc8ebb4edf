"""The Python API: the ways to get a model, and its methods, each of which runs an analysis and presents the result."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from sojourn.analysis.cea.base_case import BaseCaseOptions, run_base_case
from sojourn.analysis.check import run_check
from sojourn.analysis.errors import CallError
from sojourn.analysis.executor import Executor
from sojourn.analysis.selection import Names, list_names
from sojourn.analysis.sensitivity.parameters import Limits
from sojourn.compiler.request import Request
from sojourn.grammar.diagnostics import ModelError
from sojourn.grammar.files import MAX_SOURCE_BYTES, make_source, size_limit_error
from sojourn.grammar.sources import SourceProvider
from sojourn.loading import Changes, Formula, apply_changes, check_file, import_file
from sojourn.model_base import ModelBase
from sojourn.render.output import PathLike
from sojourn.render.progress import TerminalProgress
from sojourn.results.check import CheckResult
from sojourn.results.run import RunResult
from sojourn.runtime.arrays import Array

if TYPE_CHECKING:  # each method imports its own analysis, as imports are most of a short command's time
    from sojourn.analysis.psa.evppi import ParamGroups
    from sojourn.diagrams.diagram import Diagram
    from sojourn.diagrams.keywords import Colours, Merges, Rows
    from sojourn.report.page import Report
    from sojourn.results.audit import AuditResult
    from sojourn.results.calibration import CalibrationResult
    from sojourn.results.curves.result import CurvesResult
    from sojourn.results.diff.result import DiffResult
    from sojourn.results.imported import ImportResult
    from sojourn.results.matrix import MatrixResult
    from sojourn.results.psa.result import PsaResult
    from sojourn.results.scenarios import ScenariosResult
    from sojourn.results.simulation.result import SimulationResult
    from sojourn.results.sweep import SweepResult
    from sojourn.results.threshold import ThresholdResult
    from sojourn.results.tornado import TornadoResult
    from sojourn.results.trace import TraceResult
    from sojourn.workbook.workbook import Workbook

Params = str | Iterable[str] | Mapping[str, Limits]


def load(
    path: PathLike, *, scenario: Names = None, set: Changes = None, wtp: Formula | None = None, confine: bool = False
) -> Model:
    """Read and check a `.sjn`, `.trex` or `.trez` file, or a shipped model. Raises `ModelError` with every fault.

    Several scenarios apply in order. With `confine`, data files from outside the model's folder are refused.
    """
    return Model(*check_file(path, scenario, set, wtp, confine))


def loads(
    text: str,
    *,
    folder: PathLike = ".",
    scenario: Names = None,
    set: Changes = None,
    wtp: Formula | None = None,
    confine: bool = False,
) -> Model:
    """Read and check a model's text. Its data files are looked for in `folder`."""
    if len(text) > MAX_SOURCE_BYTES:
        raise size_limit_error("<text>", MAX_SOURCE_BYTES)
    request = Request(make_source("<text>", text), SourceProvider(Path(folder), confine))
    return Model(apply_changes(request, scenario, set, wtp))


def check(
    path: PathLike, *, scenario: Names = None, set: Changes = None, wtp: Formula | None = None, confine: bool = False
) -> CheckResult:
    """Every error and warning, without raising. Unless scenarios are named, each is checked on its own."""
    try:
        request, report = check_file(path, scenario, set, wtp, confine)
    except ModelError as fault:
        return CheckResult(fault.diagnostics, {})
    report = run_check(request, report)
    needs_simulation = bool(report.model and report.model.program.needs_simulation)
    return CheckResult(report.diagnostics, report.verdicts, needs_simulation)


def import_treeage(path: PathLike) -> ImportResult:
    """Translate a TreeAge `.trex` or `.trez` file. It raises `ModelError` only if the file cannot be read as one."""
    from sojourn.results.imported import ImportResult

    return ImportResult(import_file(Path(path), None, None, None, whole_clone_names=True))


class Model(ModelBase):
    """A model that passed its checks, from `load` or `loads`. It never changes: `set` and `scenario` give new ones."""

    __slots__ = ()

    def run(
        self,
        *,
        strategy: Names = None,
        subgroup: Names = None,
        wtp: Formula | None = None,
        against: str | None = None,
        by_state: bool = False,
        x: str | None = None,
        y: str | None = None,
        undiscounted: bool = False,
    ) -> RunResult:
        """Totals, the frontier and the winner. With `x` and `y`, the frontier is that of those two quantities."""
        options = BaseCaseOptions(strategy, subgroup, against, by_state, undiscounted, x, y)
        return RunResult(run_base_case(self._at(wtp), options))

    def trace(
        self,
        *,
        strategy: Names = None,
        subgroup: Names = None,
        chain: Names = None,
        people: int | None = None,
        seed: int = 1,
    ) -> TraceResult:
        """Head counts, payoffs and measures by cycle: of the cohort, or of a simulation of so many `people`."""
        from sojourn.analysis.cea.trace import TraceOptions, run_trace
        from sojourn.results.trace import TraceResult

        return TraceResult(run_trace(self._checked, TraceOptions(strategy, subgroup, chain, people, seed), _executor()))

    def matrix(
        self,
        stage: int = 0,
        *,
        strategy: Names = None,
        subgroup: Names = None,
        chain: Names = None,
        symbolic: bool = False,
        tunnel: int | None = None,
    ) -> MatrixResult:
        """Each arm's transition matrix at one stage, as numbers or as formulas."""
        from sojourn.analysis.cea.matrix import MatrixOptions, run_matrices
        from sojourn.results.matrix import MatrixResult

        options = MatrixOptions(stage, strategy, subgroup, chain, symbolic, tunnel)
        return MatrixResult(run_matrices(self._checked, options))

    def matrices(
        self,
        strategy: str | None = None,
        subgroup: str | None = None,
        *,
        chain: str | None = None,
        arrival: int | None = None,
        tunnel: int | None = None,
    ) -> Array:
        """One arm's transition matrices, of the shape (cycles, states, states)."""
        from sojourn.analysis.cea.matrix import MatrixOptions, matrices_by_stage

        options = MatrixOptions(strategy=strategy, subgroup=subgroup, chain=chain, tunnel=tunnel)
        return matrices_by_stage(self._checked, options, arrival)

    def curves(
        self,
        names: Names = None,
        *,
        strategy: Names = None,
        subgroup: Names = None,
        at: Iterable[float] | None = None,
        data: PathLike | None = None,
        unit: str | None = None,
        time: str | None = None,
        event: str | None = None,
        censored: str | None = None,
        by: str | None = None,
        where: str | None = None,
        sheet: str | None = None,
        at_risk: PathLike | None = None,
        events: int | Mapping[str, int] | None = None,
    ) -> CurvesResult:
        """Each survival curve in each arm, with survival `at` these years. `data` is a trial, read as by `fit`."""
        from sojourn.analysis.curves.curves import CurvesOptions, run_curves
        from sojourn.analysis.survival.trial import TrialOptions
        from sojourn.results.curves.result import CurvesResult

        reading = TrialOptions(
            unit=unit,
            time=time,
            event=event,
            censored=censored,
            by=by,
            where=where,
            sheet=sheet,
            at_risk=None if at_risk is None else Path(at_risk),
            events=events,
        )
        years, file = None if at is None else list(at), None if data is None else Path(data)
        return CurvesResult(run_curves(self._checked, CurvesOptions(names, strategy, subgroup, years, file, reading)))

    def diagram(
        self,
        view: Literal["states", "tree"] | None = None,
        *,
        strategy: Names = None,
        subgroup: Names = None,
        chain: Names = None,
        labels: Literal["formula", "value", "none", "code"] | None = None,
        stage: int | None = None,
        fold: Literal["loops", "absorbing", "both", "none"] | None = None,
        root: str | None = None,
        depth: int | None = None,
        direction: Literal["right", "down"] | None = None,
        rows: Rows = None,
        order: Names = None,
        hide: Names = None,
        merge: Merges = None,
        colours: Colours = None,
        composite: bool | None = None,
        expand: bool | None = None,
        path_probabilities: bool | None = None,
        pages: str | None = None,
        greyscale: bool | None = None,
        width: str | None = None,
        caption: bool | None = None,
    ) -> Diagram:
        """The states and their transitions, or the rolled-back tree, which is the default where there is no chain.

        `labels` says how probabilities are shown, and a `stage` implies values. `fold` replaces self-loops or arrows
        into absorbing states by a note. `root` (a strategy, state or chain) and `depth` draw only a part. The other
        keywords are the flags of `sojourn draw`, and replace what the model's `diagram` block says.
        """
        from sojourn.diagrams.diagram import Diagram  # Graphviz loads only for those who draw
        from sojourn.diagrams.keywords import read_keywords
        from sojourn.diagrams.options import DiagramOptions

        strategies, subgroups, chains = map(list_names, (strategy, subgroup, chain))
        fields = read_keywords(
            self._checked, rows=rows, order=order, hide=hide, merge=merge, colours=colours, width=width, pages=pages
        )
        fields |= {"direction": direction, "composite": composite, "greyscale": greyscale, "caption": caption}
        fields |= {"expand": expand, "path_probabilities": path_probabilities}
        options = DiagramOptions(view, strategies, subgroups, chains, labels, stage, fold, root, depth, **fields)
        return Diagram(self._checked, options)

    def tornado(
        self,
        *,
        on: str | None = None,
        strategy: str | None = None,
        against: str | None = None,
        subgroup: Names = None,
        wtp: Formula | None = None,
        top: int = 12,
    ) -> TornadoResult:
        """Each param at the ends of its range, followed on `net_benefit`, `icer`, a payoff, a part or an outcome."""
        from sojourn.analysis.sensitivity.tornado import TornadoOptions, run_tornado
        from sojourn.results.tornado import TornadoResult

        return TornadoResult(run_tornado(self._at(wtp), TornadoOptions(on, strategy, against, subgroup, top)))

    def sweep(
        self,
        params: Params,
        *,
        steps: int | None = None,
        on: str | None = None,
        against: str | None = None,
        subgroup: Names = None,
        wtp: Formula | None = None,
    ) -> SweepResult:
        """One param or two over a grid. A mapping gives each another range, as `(low, high)`."""
        from sojourn.analysis.sensitivity.sweep import SweepOptions, run_sweep
        from sojourn.results.sweep import SweepResult

        return SweepResult(run_sweep(self._at(wtp), SweepOptions(_ranges(params), steps, on, against, subgroup)))

    def threshold(self, params: Params, *, subgroup: Names = None, wtp: Formula | None = None) -> ThresholdResult:
        """Every value of each param at which the best strategy changes."""
        from sojourn.analysis.sensitivity.threshold import ThresholdOptions, run_thresholds
        from sojourn.results.threshold import ThresholdResult

        return ThresholdResult(run_thresholds(self._at(wtp), ThresholdOptions(_ranges(params), subgroup)))

    def run_scenarios(
        self,
        *,
        only: Names = None,
        cumulative: bool = False,
        draws: int | None = None,
        seed: int = 1,
        invalid: str = "stop",
        people: int | None = None,
        workers: int | None = None,
        cluster: str | None = None,
        strategy: Names = None,
        subgroup: Names = None,
        wtp: Formula | None = None,
        against: str | None = None,
    ) -> ScenariosResult:
        """The base case and every scenario. With `draws`, each is a PSA from the same random numbers."""
        from sojourn.analysis.sensitivity.scenarios import ScenariosOptions, run_scenarios
        from sojourn.results.scenarios import ScenariosResult

        base = self.scenario(None) if self._request.scenarios else self
        options = ScenariosOptions(strategy, subgroup, against, only, cumulative, draws, seed, invalid, people)
        return ScenariosResult(run_scenarios(base._at(wtp), options, _executor(workers, cluster)))

    def psa(
        self,
        draws: int = 10_000,
        seed: int = 1,
        *,
        invalid: str = "stop",
        evppi: ParamGroups = None,
        rank: bool = False,
        against: str | None = None,
        max_wtp: float | None = None,
        people: int | None = None,
        workers: int | None = None,
        cluster: str | None = None,
        strategy: Names = None,
        subgroup: Names = None,
        wtp: Formula | None = None,
    ) -> PsaResult:
        """Probabilistic sensitivity analysis. Invalid draws raise `ModelError`, unless `invalid` is `"drop"`.

        With `people`, each draw is a simulation of that many.
        """
        from sojourn.analysis.psa.psa import PsaOptions, run_psa
        from sojourn.results.psa.result import PsaResult

        options = PsaOptions(draws, seed, invalid, evppi, rank, against, max_wtp, people, strategy, subgroup)
        return PsaResult(run_psa(self._at(wtp), options, _executor(workers, cluster)))

    def simulate(
        self,
        people: int = 100_000,
        seed: int = 1,
        *,
        histories: int = 0,
        against: str | None = None,
        workers: int | None = None,
        cluster: str | None = None,
        strategy: Names = None,
        subgroup: Names = None,
        wtp: Formula | None = None,
        x: str | None = None,
        y: str | None = None,
    ) -> SimulationResult:
        """Microsimulation, with standard errors. `histories` asks for the lives of the first few people."""
        from sojourn.analysis.simulation.simulation import SimulationOptions, run_simulation
        from sojourn.results.simulation.result import SimulationResult

        options = SimulationOptions(people, seed, histories, against, strategy, subgroup, x, y)
        return SimulationResult(run_simulation(self._at(wtp), options, _executor(workers, cluster)))

    def calibrate(
        self,
        seed: int = 1,
        *,
        method: str = "smc",
        samples: int = 1_000_000,
        draws: int = 10_000,
        workers: int | None = None,
        cluster: str | None = None,
    ) -> CalibrationResult:
        """Fit the params on the `calibrate` line to the targets, by the adaptive method `smc` or by `sir`."""
        from sojourn.analysis.calibration.calibration import CalibrationStopped, run_calibration
        from sojourn.analysis.calibration.posterior import CalibrationOptions
        from sojourn.results.calibration import BestFitResult, CalibrationInterrupt, CalibrationResult

        options = CalibrationOptions(seed, method, samples, draws)
        try:
            return CalibrationResult(run_calibration(self._checked, options, _executor(workers, cluster)))
        except CalibrationStopped as stopped:
            raise CalibrationInterrupt(BestFitResult(stopped.best_fit)) from None

    def report(
        self,
        draws: int = 10_000,
        seed: int = 1,
        *,
        people: int | None = None,
        invalid: str = "stop",
        dead: Names = None,
        qaly: Names = None,
        cost: Names = None,
        workers: int | None = None,
        x: str | None = None,
        y: str | None = None,
    ) -> Report:
        """One self-contained HTML page. With no `draws`, it has no PSA. `dead`, `qaly` and `cost` go to `audit`."""
        from sojourn.analysis.audit.roles import Roles
        from sojourn.report.analyses import ReportOptions
        from sojourn.report.page import Report

        options = ReportOptions(draws, seed, people, invalid, Roles(dead, qaly, cost), x, y)
        return Report(self._checked, options, _executor(workers))

    def workbook(self) -> Workbook:
        """The model as a workbook with live formulas. Raises `ModelError` if a workbook cannot express it."""
        from sojourn.workbook.workbook import Workbook

        return Workbook(self._checked)

    def audit(
        self,
        *,
        dead: Names = None,
        qaly: Names = None,
        cost: Names = None,
        draws: int = 2000,
        people: int | None = None,
        seed: int = 1,
    ) -> AuditResult:
        """Black-box tests. The `dead` states, and the payoffs in QALYs and in money, are inferred if not given."""
        from sojourn.analysis.audit.audit import AuditOptions, run_audit
        from sojourn.analysis.audit.roles import Roles
        from sojourn.results.audit import AuditResult

        options = AuditOptions(Roles(dead, qaly, cost), draws, people, seed)
        return AuditResult(run_audit(self._checked, options, _executor()))

    def diff(self, new: Model, *, people: int | None = None, seed: int = 1) -> DiffResult:
        """What changed in meaning from this model to the `new` one, and what that did to the results."""
        from sojourn.analysis.diff.diff import DiffOptions, run_diff
        from sojourn.results.diff.result import DiffResult

        if not isinstance(new, Model):
            raise CallError("A model can only be compared with another.", "Pass `sojourn.load(path)`.")
        return DiffResult(run_diff(self._checked, new._checked, DiffOptions(people, seed), _executor()))

    def _repr_html_(self) -> str:
        warnings = "".join(f"<pre>{html.escape(str(warning))}</pre>" for warning in self.diagnostics)
        try:
            drawing = self.diagram()._repr_svg_()
        except ModelError as fault:
            drawing = f"<p>{html.escape(fault.diagnostics[0].message)}</p>"
        return f"<p><b>{html.escape(repr(self)[7:-1])}</b></p>{drawing}{warnings}"


def _executor(workers: int | None = None, cluster: str | None = None) -> Executor:
    return Executor(workers, cluster, TerminalProgress())


def _ranges(params: Params) -> Mapping[str, Limits]:
    return params if isinstance(params, Mapping) else dict.fromkeys(list_names(params))
