"""Run every analysis that applies to a model. One that does not, or that fails, leaves its reason in its place."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

from sojourn.analysis.audit.roles import Roles
from sojourn.analysis.cea.base_case import BaseCase, BaseCaseOptions, run_base_case
from sojourn.analysis.cea.incremental import IncrementalAnalysis
from sojourn.analysis.cea.shortlist import build_shortlists, has_many
from sojourn.analysis.cea.trace import Trace, TraceOptions, run_trace
from sojourn.analysis.curves.curves import Curves, CurvesOptions, run_curves
from sojourn.analysis.curves.names import may_have_curves
from sojourn.analysis.errors import whole_number
from sojourn.analysis.executor import Executor
from sojourn.analysis.psa.lost_uncertainty import nothing_drawn_warning, warn_if_uncalibrated, warn_of_fixed_params
from sojourn.analysis.psa.psa import Psa, PsaOptions, run_psa
from sojourn.analysis.sensitivity.scenarios import Scenarios, ScenariosOptions, compare_scenarios
from sojourn.analysis.sensitivity.tornado import Tornado, TornadoOptions, run_tornado
from sojourn.analysis.simulation.people import check_people
from sojourn.analysis.simulation.simulation import Simulation, SimulationOptions, run_simulation
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.validate import CheckReport, check_scenarios
from sojourn.grammar.diagnostics import Diagnostic, ModelError, warning
from sojourn.grammar.wording import join_words
from sojourn.report.blocks import Aside, Omission
from sojourn.results.base import Result
from sojourn.results.run import RunResult
from sojourn.results.simulation.result import SimulationResult
from sojourn.runtime.methods.psa import drawn_inputs
from sojourn.runtime.random import sampling

T = TypeVar("T")
DEFAULT_PEOPLE = 20_000
_SIMULATED_DRAWS, _PEOPLE_PER_DRAW = 200, 1000  # for the PSA of a simulated model, without `--people`
_DOES_NOT_APPLY = ("no-range", "no-chain", "no-comparison", "unknown-curve")  # errors that deserve no warning


@dataclass(frozen=True)
class ReportOptions:
    """What `sojourn report` is asked for."""

    draws: int
    seed: int
    people: int | None
    invalid: str
    roles: Roles
    x: str | None = None
    y: str | None = None


def run_or_simulate(
    model: CheckedModel, people: int, seed: int, executor: Executor, x: str | None = None, y: str | None = None
) -> BaseCase | Simulation:
    """The base case: exact, unless the model must be simulated."""
    if model.cohort_base_case is None:
        return run_simulation(model, SimulationOptions(people, seed, x=x, y=y), executor)
    return run_base_case(model, BaseCaseOptions(x=x, y=y))


def present_base_case(base: BaseCase | Simulation) -> Result:
    """The presenter for a base case, whether it is exact or simulated."""
    return RunResult(base) if isinstance(base, BaseCase) else SimulationResult(base)


def strategies_to_trace(analysis: IncrementalAnalysis) -> tuple[list[str] | None, str]:
    """Of many strategies, the first and the best, with a sentence that says so. Otherwise all are traced."""
    if not has_many(analysis):
        return None, ""
    first, leading = analysis.entries[0].row, build_shortlists(analysis)[-1].leading[0].row
    chosen = {row.strategy: row.label for row in (first, leading)}
    among = f"Of the {len(analysis.entries[0].rivals):,} strategies, this follows {join_words(chosen.values())}."
    return list(chosen), f"{among} `sojourn trace --strategy NAME` follows any other."


class Analyses:
    """The report's analyses. Each is its result, or an `Omission` that says why there is none."""

    def __init__(self, model: CheckedModel, options: ReportOptions, executor: Executor) -> None:
        seed, draws = whole_number("seed", options.seed, 0), whole_number("draws", options.draws, 0)
        people = None if options.people is None else check_people(options.people)
        self.model, self.executor = model, executor
        self.options = replace(options, draws=draws, seed=seed, people=people)
        self.warnings: list[Diagnostic] = []

        self.people: int | None = None  # in the base case, if that is simulated
        self.psa_options = PsaOptions(draws, seed, options.invalid)
        if model.cohort_base_case is None:
            self.people = people or DEFAULT_PEOPLE
            draws = draws if people else min(draws, _SIMULATED_DRAWS)
            self.psa_options = replace(self.psa_options, draws=draws, people=people or _PEOPLE_PER_DRAW)

        self.base = run_or_simulate(model, people or DEFAULT_PEOPLE, seed, executor, options.x, options.y)
        self._add_warnings(self.base.warnings if isinstance(self.base, Simulation) else self.base.incremental.warnings)
        self.warnings += warn_if_uncalibrated(model)
        traced, self.trace_note = strategies_to_trace(self.base.incremental)
        self.trace = self.attempt("trace", lambda: self.run_trace(TraceOptions(traced)))
        self.curves = self._run_curves(traced)
        self.tornado = self._run_tornado()
        self.scenarios = self._run_scenarios()
        self.psa = self._run_psa()

    def run_trace(self, options: TraceOptions) -> Trace:
        """A trace of the cohort, or of the same people as the base case."""
        return run_trace(self.model, replace(options, people=self.people, seed=self.options.seed), self.executor)

    def attempt(self, name: str, make: Callable[[], T], command: str = "") -> T | Omission:
        """What `make` gives, or why the report has no `name`. A figure's hint names the `command` that draws it."""
        try:
            result = make()
        except ModelError as fault:
            advice = f"Draw it with `sojourn {command} --plot`. " if command else ""
            errors = [replace(item, hint=advice + item.hint) for item in fault.diagnostics if item.severity == "error"]
            if errors[0].code in _DOES_NOT_APPLY:
                return [Aside(errors[0].message)]
            prefix = f"The report has no {name}. "
            self.warnings += [replace(error, severity="warning", message=prefix + error.message) for error in errors]
            return [Aside(f"There is no {name}, because of this:"), *errors]
        if isinstance(result, Trace | Tornado | Psa):
            self._add_warnings(result.warnings)
        return result

    def _add_warnings(self, warnings: Iterable[Diagnostic]) -> None:
        known = [*self.model.diagnostics, *self.warnings]
        self.warnings += [item for item in warnings if item not in known]

    def _run_curves(self, strategies: list[str] | None) -> Curves | Omission | None:
        """None for a model without curves, whose report has no such section."""
        if not may_have_curves(self.model):
            return None
        curves = self.attempt("table of curves", lambda: run_curves(self.model, CurvesOptions(strategy=strategies)))
        has_none = isinstance(curves, list) and not any(isinstance(block, Diagnostic) for block in curves)
        return None if has_none else curves

    def _run_tornado(self) -> Tornado | Omission:
        if self.people:
            return [Aside("A tornado needs exact results, and this model can only be simulated.")]
        return self.attempt("tornado", lambda: run_tornado(self.model, TornadoOptions()))

    def _run_scenarios(self) -> Scenarios | Omission:
        if not self.model.declarations.scenarios:
            return [Aside("The model declares no scenario.")]
        if self.people:
            reason = "This model can only be simulated, so each scenario needs its own report, with `--scenario`."
            return [Aside(reason)]
        model = self.model
        runs = [(), *((name,) for name in model.declarations.scenarios)]
        reports = check_scenarios(model.request, [run for run in runs if run != model.request.scenarios], model)
        cases = (model if run == model.request.scenarios else self._take_scenario(run, next(reports)) for run in runs)
        return self.attempt("table of scenarios", lambda: compare_scenarios(list(cases), ScenariosOptions()))

    def _take_scenario(self, run: tuple[str, ...], report: CheckReport) -> CheckedModel:
        """The model under one scenario, or under none. The warnings that this adds go to the report's, once each."""
        model, name = self.model, run[0] if run else None
        known = {(item.code, item.span) for item in (*model.diagnostics, *self.warnings)}
        where = f"the scenario `{name}`" if name else "the base case"
        added = [
            replace(item, message=f"In {where}: {item.message}")
            for item in report.diagnostics
            if item.severity == "error" or ((item.code, item.span) not in known and item.code != "unused")
        ]
        if report.model is None:
            raise ModelError(*added)
        self.warnings += added
        return report.model

    def _run_psa(self) -> Psa | Omission:
        model = self.model
        if not self.psa_options.draws:
            return [Aside("No draws were asked for, so there is no PSA.")]
        self.warnings += warn_of_fixed_params(model, list(model.declarations.subgroups))
        if not drawn_inputs(model.program):
            if sampling.uncertain_inputs(model.program.inputs):
                self.warnings.append(nothing_drawn_warning(model))
            return [Aside("No input that the results depend on has a distribution, so there is no PSA.")]
        if self.psa_options.draws < self.options.draws:
            message = f"This model must be simulated, so its PSA has only {_SIMULATED_DRAWS} draws, to save time."
            hint = "With `--people N`, it makes all of `--draws`, with N people in each."
            self.warnings.append(warning("few-draws", message, hint=hint))
        return self.attempt("PSA", lambda: run_psa(model, self.psa_options, self.executor))
