"""Run every analysis that applies to a model. One that does not, or that fails, leaves its reason in its place."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

from sojourn.analysis.audit.roles import Roles
from sojourn.analysis.cea.base_case import BaseCase, BaseCaseOptions, run_base_case
from sojourn.analysis.cea.trace import Trace, TraceOptions, run_trace
from sojourn.analysis.errors import whole_number
from sojourn.analysis.executor import Executor
from sojourn.analysis.psa.lost_uncertainty import nothing_drawn_warning, warn_of_fixed_params
from sojourn.analysis.psa.psa import Psa, PsaOptions, run_psa
from sojourn.analysis.psa.uncalibrated import warn_if_uncalibrated
from sojourn.analysis.sensitivity.scenarios import Scenarios, ScenariosOptions, compare_scenarios
from sojourn.analysis.sensitivity.tornado import Tornado, TornadoOptions, run_tornado
from sojourn.analysis.simulation.people import check_people
from sojourn.analysis.simulation.simulation import Simulation, SimulationOptions, run_simulation
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.validate import check_model
from sojourn.grammar.diagnostics import Diagnostic, ModelError, warning
from sojourn.report.parts import Note, Part
from sojourn.results.base import Result
from sojourn.results.run import RunResult
from sojourn.results.simulation.result import SimulationResult
from sojourn.runtime.methods.psa import drawn_inputs
from sojourn.runtime.random import sampling

T = TypeVar("T")
DEFAULT_PEOPLE = 20_000
_SIMULATED_DRAWS, _PEOPLE_PER_DRAW = 200, 1000
_DOES_NOT_APPLY = ("no-range", "no-chain", "no-comparison")


@dataclass(frozen=True)
class ReportOptions:
    """What `sojourn report` is asked for."""

    draws: int
    seed: int
    people: int | None
    invalid: str
    roles: Roles


def run_or_simulate(model: CheckedModel, people: int, seed: int, executor: Executor) -> BaseCase | Simulation:
    """The base case: exact, unless the model must be simulated."""
    if model.cohort_base_case is None:
        return run_simulation(model, SimulationOptions(people, seed), executor)
    return run_base_case(model, BaseCaseOptions())


def present_base_case(base: BaseCase | Simulation) -> Result:
    """The presenter that suits it."""
    return RunResult(base) if isinstance(base, BaseCase) else SimulationResult(base)


class Analyses:
    """The report's analyses. Each is its result, or a list of the parts that say why there is none."""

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

        self.base = run_or_simulate(model, people or DEFAULT_PEOPLE, seed, executor)
        if isinstance(self.base, Simulation):
            self._add_warnings(self.base.warnings)
        self.uncalibrated = warn_if_uncalibrated(model)
        self.warnings += self.uncalibrated
        self.trace = self.attempt("trace", lambda: self.run_trace(TraceOptions()))
        self.tornado = self._run_tornado()
        self.scenarios = self._run_scenarios()
        self.psa = self._run_psa()

    def run_trace(self, options: TraceOptions) -> Trace:
        """A trace of the cohort, or of the same people as the base case."""
        return run_trace(self.model, replace(options, people=self.people, seed=self.options.seed), self.executor)

    def attempt(self, what: str, make: Callable[[], T], command: str = "") -> T | list[Part]:
        """What `make` gives, or why it failed. A figure's hint names the `command` that draws it alone."""
        try:
            made = make()
        except ModelError as fault:
            errors = [found for found in fault.diagnostics if found.severity == "error"]
            if command:
                errors = [
                    replace(found, hint=f"Draw it with `sojourn {command} --plot`. {found.hint}") for found in errors
                ]
            if errors[0].code in _DOES_NOT_APPLY:
                return [Note(errors[0].message)]
            self.warnings += [
                replace(found, severity="warning", message=f"The report has no {what}. {found.message}")
                for found in errors
            ]
            return [Note(f"There is no {what}, because of this:"), *errors]
        if isinstance(made, Trace | Tornado | Psa):
            self._add_warnings(made.warnings)
        return made

    def _add_warnings(self, warnings: Iterable[Diagnostic]) -> None:
        known = [*self.model.diagnostics, *self.warnings]
        self.warnings += [found for found in warnings if found not in known]

    def _run_tornado(self) -> Tornado | list[Part]:
        if self.people:
            return [Note("A tornado needs exact results, and this model can only be simulated.")]
        return self.attempt("tornado", lambda: run_tornado(self.model, TornadoOptions()))

    def _run_scenarios(self) -> Scenarios | list[Part]:
        if not self.model.declarations.scenarios:
            return [Note("The model declares no scenario.")]
        if self.people:
            return [Note("This model can only be simulated, so each scenario needs its own report, with `--scenario`.")]
        cases = map(self._check_scenario, [None, *self.model.declarations.scenarios])
        return self.attempt("table of scenarios", lambda: compare_scenarios(list(cases), ScenariosOptions()))

    def _check_scenario(self, name: str | None) -> CheckedModel:
        """The model under one scenario, or under none. The warnings that this adds go to the report's."""
        model, scenarios = self.model, (name,) if name else ()
        if scenarios == model.request.scenarios:
            return model
        report = check_model(replace(model.request, scenarios=scenarios))
        known = {(found.code, found.span) for found in model.diagnostics}
        where = f"the scenario `{name}`" if name else "the base case"
        added = [
            replace(found, message=f"In {where}: {found.message}")
            for found in report.diagnostics
            if found.severity == "error" or ((found.code, found.span) not in known and found.code != "unused")
        ]
        if report.model is None:
            raise ModelError(*added)
        self.warnings += added
        return report.model

    def _run_psa(self) -> Psa | list[Part]:
        model = self.model
        if not self.psa_options.draws:
            return [Note("No draws were asked for, so there is no PSA.")]
        self.warnings += warn_of_fixed_params(model, list(model.declarations.subgroups))
        if not drawn_inputs(model.program):
            if sampling.uncertain_inputs(model.program.inputs):
                self.warnings.append(nothing_drawn_warning(model))
            return [Note("No input that the results depend on has a distribution, so there is no PSA.")]
        if self.psa_options.draws < self.options.draws:
            message = f"This model must be simulated, so its PSA has only {_SIMULATED_DRAWS} draws, to save time."
            hint = "With `--people N`, it makes all of `--draws`, with N people in each."
            self.warnings.append(warning("few-draws", message, hint=hint))
        return self.attempt("PSA", lambda: run_psa(model, self.psa_options, self.executor))
