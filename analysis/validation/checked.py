"""A model that passed its checks, which is what every analysis takes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sojourn.analysis.validation.extremes import KnownExtremes
from sojourn.compiler.pipeline import CompiledModel
from sojourn.grammar.diagnostics import Diagnostic
from sojourn.runtime.engines.api import BatchResult
from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.passes.expansion import NeedsSimulationError


@dataclass(frozen=True)
class CheckedModel(CompiledModel):
    """A compiled model that is known to run, with its warnings and its base case."""

    diagnostics: tuple[Diagnostic, ...]
    cohort_base_case: BatchResult | None  # the base case as a cohort, or None if the model can only be simulated
    cycles: Mapping[ChainRun, int]  # how long each run lasts
    extremes: KnownExtremes = field(default_factory=KnownExtremes)  # what the search of its ranges has evaluated

    @property
    def base_case(self) -> BatchResult:
        """The base case as a cohort. Raises `NeedsSimulationError` if there is none."""
        if self.cohort_base_case is None:
            raise NeedsSimulationError(*self.program.needs_simulation)
        return self.cohort_base_case
