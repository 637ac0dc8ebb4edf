"""Run every analysis that applies to a model. One that does not, or that fails, leaves its reason in its place."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from sojourn.compiler.pipeline import Compiled, compile_model
from sojourn.grammar.diagnostics import Diagnostic, ModelError, warning
from sojourn.render.output import whole
from sojourn.results.base import Result
from sojourn.results.crew import Crew
from sojourn.results.probabilistic.lost_uncertainty import fixed_params, nothing_drawn
from sojourn.results.probabilistic.psa import Psa, Settings
from sojourn.results.probabilistic.unfitted import unfitted
from sojourn.results.run import Results
from sojourn.results.sensitivity.scenarios import Scenarios
from sojourn.results.sensitivity.tornado import Tornado
from sojourn.results.simulated.people import people_count
from sojourn.results.simulated.simulation import Simulation
from sojourn.results.trace import Traces
from sojourn.review.report.parts import Note, Part
from sojourn.runtime import sampling
from sojourn.runtime.analysis.psa import drawn_inputs

T = TypeVar("T")
PEOPLE, DRAWS_OF_PEOPLE, PEOPLE_A_DRAW = 20_000, 200, 1000
_BARS = 12
_DOES_NOT_APPLY = ("no-range", "no-chain", "no-comparison")


def base_case(compiled: Compiled, people: int, seed: int, crew: Crew) -> Results | Simulation:
    """Exact, unless the model must be simulated."""
    if compiled.solved is None:
        return Simulation(compiled, people, seed, 0, None, crew, None, None)
    return Results(compiled, None, None, None, False)


class Analyses:
    """Each analysis is its result, or a list of the parts that say why there is none."""

    def __init__(self, compiled: Compiled, draws: int, seed: int, people: int | None, invalid: str, crew: Crew) -> None:
        self.compiled, self.seed, self.invalid = compiled, whole("seed", seed, 0), invalid
        self.asked_draws = draws = whole("draws", draws, 0)
        self.asked_people = people = None if people is None else people_count(people)
        self.warnings: list[Diagnostic] = []
        simulated = compiled.solved is None
        self.people = (people or PEOPLE) if simulated else None
        draws = min(draws, DRAWS_OF_PEOPLE) if simulated and people is None else draws
        each = (people or PEOPLE_A_DRAW) if simulated else None
        self.settings = Settings(draws, self.seed, invalid, None, False, None, None, each, crew)

        self.base = base_case(compiled, people or PEOPLE, self.seed, crew)
        self.heed(self.base)
        self.priors = unfitted(compiled)
        self.warnings += filter(None, [self.priors])
        self.traces = self.attempt("trace", lambda: Traces(compiled, None, None, None, self.people, self.seed))
        self.tornado = self._tornado()
        self.scenarios = self._scenarios()
        self.psa = self._psa()

    def heed(self, result: Result) -> None:
        known = [*self.compiled.diagnostics, *self.warnings]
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

    def _tornado(self) -> Tornado | list[Part]:
        if self.people:
            return [Note("A tornado needs exact results, and this model can only be simulated.")]
        return self.attempt("tornado", lambda: Tornado(self.compiled, None, None, None, None, _BARS))

    def _scenarios(self) -> Scenarios | list[Part]:
        compiled = self.compiled
        if not compiled.declarations.scenarios:
            return [Note("The model declares no scenario.")]
        if self.people:
            return [Note("This model can only be simulated, so each scenario needs its own report, with `--scenario`.")]

        def case(name: str | None) -> Compiled:
            scenarios = (name,) if name else ()
            if scenarios == compiled.request.scenarios:
                return compiled
            report = compile_model(replace(compiled.request, scenarios=scenarios))
            known = {(found.code, found.span) for found in compiled.diagnostics}
            own = [
                replace(found, message=f"In {f'the scenario `{name}`' if name else 'the base case'}: {found.message}")
                for found in report.diagnostics
                if found.severity == "error" or ((found.code, found.span) not in known and found.code != "unused")
            ]
            if report.compiled is None:
                raise ModelError(*own)
            self.warnings += own
            return replace(report.compiled, diagnostics=())

        names = [None, *compiled.declarations.scenarios]
        return self.attempt("table of scenarios", lambda: Scenarios([*map(case, names)], (), None, None, None))

    def _psa(self) -> Psa | list[Part]:
        certain: list[Part] = [Note("No input that the results depend on has a distribution, so there is no PSA.")]
        if not self.settings.draws:
            return [Note("No draws were asked for, so there is no PSA.")]
        self.warnings += fixed_params(self.compiled, list(self.compiled.declarations.subgroups))
        if not drawn_inputs(self.compiled.program):
            if sampling.uncertain(self.compiled.program.inputs):
                self.warnings.append(nothing_drawn(self.compiled))
            return certain
        if self.settings.draws < self.asked_draws:
            message = f"This model must be simulated, so its PSA has only {DRAWS_OF_PEOPLE} draws, to save time."
            hint = "With `--people N`, it makes all of `--draws`, with N people in each."
            self.warnings.append(warning("few-draws", message, hint=hint))
        return self.attempt("PSA", lambda: Psa(self.compiled, self.settings, None, None))
