"""Run every analysis that applies to a model. One that does not, or that fails, leaves its reason in its place."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from sojourn.analysis.errors import whole_number
from sojourn.analysis.executor import Executor
from sojourn.analysis.psa.lost_uncertainty import fixed_params, nothing_drawn
from sojourn.analysis.psa.uncalibrated import unfitted
from sojourn.analysis.simulation.people import check_people
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.validate import check_model
from sojourn.grammar.diagnostics import Diagnostic, ModelError, warning
from sojourn.report.parts import Note, Part
from sojourn.results.base import Result
from sojourn.results.psa.result import PsaResult, Settings
from sojourn.results.run import RunResult
from sojourn.results.scenarios import ScenariosResult
from sojourn.results.simulation.result import SimulationResult
from sojourn.results.tornado import TornadoResult
from sojourn.results.trace import TraceResult
from sojourn.runtime.methods.psa import drawn_inputs
from sojourn.runtime.random import sampling

T = TypeVar("T")
PEOPLE, DRAWS_OF_PEOPLE, PEOPLE_A_DRAW = 20_000, 200, 1000
_BARS = 12
_DOES_NOT_APPLY = ("no-range", "no-chain", "no-comparison")


def base_case(model: CheckedModel, people: int, seed: int, executor: Executor) -> RunResult | SimulationResult:
    """Exact, unless the model must be simulated."""
    if model.solved is None:
        return SimulationResult(model, people, seed, 0, None, executor, None, None)
    return RunResult(model, None, None, None, False)


class Analyses:
    """Each analysis is its result, or a list of the parts that say why there is none."""

    def __init__(
        self, model: CheckedModel, draws: int, seed: int, people: int | None, invalid: str, executor: Executor
    ) -> None:
        self.model, self.seed, self.invalid = model, whole_number("seed", seed, 0), invalid
        self.asked_draws = draws = whole_number("draws", draws, 0)
        self.asked_people = people = None if people is None else check_people(people)
        self.warnings: list[Diagnostic] = []
        simulated = model.solved is None
        self.people = (people or PEOPLE) if simulated else None
        draws = min(draws, DRAWS_OF_PEOPLE) if simulated and people is None else draws
        each = (people or PEOPLE_A_DRAW) if simulated else None
        self.settings = Settings(draws, self.seed, invalid, None, False, None, None, each, executor)

        self.base = base_case(model, people or PEOPLE, self.seed, executor)
        self.heed(self.base)
        self.priors = unfitted(model)
        self.warnings += filter(None, [self.priors])
        self.traces = self.attempt("trace", lambda: TraceResult(model, None, None, None, self.people, self.seed))
        self.tornado = self._tornado()
        self.scenarios = self._scenarios()
        self.psa = self._psa()

    def heed(self, result: Result) -> None:
        known = [*self.model.diagnostics, *self.warnings]
        self.warnings += [found for found in result.diagnostics if found not in known]

    def attempt(self, what: str, make: Callable[[], T], command: str = "") -> T | list[Part]:
        """A figure's hint names the flags of the `command` that draws it alone, which `report` lacks."""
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
        if isinstance(made, Result):
            self.heed(made)
        return made

    def _tornado(self) -> TornadoResult | list[Part]:
        if self.people:
            return [Note("A tornado needs exact results, and this model can only be simulated.")]
        return self.attempt("tornado", lambda: TornadoResult(self.model, None, None, None, None, _BARS))

    def _scenarios(self) -> ScenariosResult | list[Part]:
        model = self.model
        if not model.declarations.scenarios:
            return [Note("The model declares no scenario.")]
        if self.people:
            return [Note("This model can only be simulated, so each scenario needs its own report, with `--scenario`.")]

        def case(name: str | None) -> CheckedModel:
            scenarios = (name,) if name else ()
            if scenarios == model.request.scenarios:
                return model
            report = check_model(replace(model.request, scenarios=scenarios))
            known = {(found.code, found.span) for found in model.diagnostics}
            own = [
                replace(found, message=f"In {f'the scenario `{name}`' if name else 'the base case'}: {found.message}")
                for found in report.diagnostics
                if found.severity == "error" or ((found.code, found.span) not in known and found.code != "unused")
            ]
            if report.model is None:
                raise ModelError(*own)
            self.warnings += own
            return replace(report.model, diagnostics=())

        names = [None, *model.declarations.scenarios]
        return self.attempt("table of scenarios", lambda: ScenariosResult([*map(case, names)], (), None, None, None))

    def _psa(self) -> PsaResult | list[Part]:
        certain: list[Part] = [Note("No input that the results depend on has a distribution, so there is no PSA.")]
        if not self.settings.draws:
            return [Note("No draws were asked for, so there is no PSA.")]
        self.warnings += fixed_params(self.model, list(self.model.declarations.subgroups))
        if not drawn_inputs(self.model.program):
            if sampling.uncertain(self.model.program.inputs):
                self.warnings.append(nothing_drawn(self.model))
            return certain
        if self.settings.draws < self.asked_draws:
            message = f"This model must be simulated, so its PSA has only {DRAWS_OF_PEOPLE} draws, to save time."
            hint = "With `--people N`, it makes all of `--draws`, with N people in each."
            self.warnings.append(warning("few-draws", message, hint=hint))
        return self.attempt("PSA", lambda: PsaResult(self.model, self.settings, None, None))
