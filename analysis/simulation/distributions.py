"""How a simulation's variables are distributed among its people: their totals, and their trackers' last values."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.analysis.selection import arm_title
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic, warning
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.api import SimulationBlock, SimulationRun
from sojourn.runtime.ir.program import Arm

_MAX_KEPT, _MAX_KEPT_VALUES = 100_000, 4_000_000
_QUANTILES = {"low": 0.025, "lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75, "high": 0.975}
_FEW_PEOPLE = 20


@dataclass(frozen=True)
class PersonDistribution:
    """A payoff's total, or a tracker's last value, among the people of one arm."""

    arm: Arm
    name: str
    people: int
    mean: float
    sd: float
    standard_error: float  # of the mean
    values: Array  # of the first people only

    @cached_property
    def quantiles(self) -> dict[str, float]:
        """The median, the quartiles and the central 95%, of the people who were kept."""
        ordered = np.sort(self.values)
        return {key: ordered[int(np.ceil(share * len(ordered))) - 1] for key, share in _QUANTILES.items()}


def people_to_keep(run: SimulationRun) -> int:
    """Quantiles need the people one by one, so they come from the first so many."""
    return min(_MAX_KEPT, max(1000, _MAX_KEPT_VALUES // max(len(run.arms) * run.variable_count, 1)))


def person_distributions(
    run: SimulationRun, block: SimulationBlock, shown: Collection[str], names: Collection[str]
) -> list[PersonDistribution]:
    """Of the variables with these names, in each of the strategies that are `shown`."""
    distributions = []
    for arms, moments, kept in zip(run.subgroups, block.moments, block.kept, strict=True):
        sds = np.sqrt(moments.products[0].diagonal() / (moments.people - 1))
        variables = [(run.arms[index], name) for index in arms for name in run.variable_names]
        for row, ((arm, name), values) in enumerate(zip(variables, kept.reshape(-1, kept.shape[2]), strict=True)):
            if arm.strategy in shown and name in names:
                mean, sd, people = moments.means[0, row], sds[row], moments.people
                distributions.append(PersonDistribution(arm, name, people, mean, sd, sd / np.sqrt(people), values))
    return distributions


def warn_of_rare_events(model: CheckedModel, distributions: Sequence[PersonDistribution]) -> Iterator[Diagnostic]:
    """Warn of the first payoff whose standard error rests on a handful of people, and so is itself unsure."""
    for variable in distributions:
        kept = len(variable.values)
        if variable.name not in model.declarations.payoffs or kept <= 10 * _FEW_PEOPLE:
            continue
        unusual = int(np.count_nonzero(variable.values != np.median(variable.values[:101])))
        if 0 < unusual * variable.people / kept < _FEW_PEOPLE:
            where = f" in {title}" if (title := arm_title(model, variable.arm)) else ""
            message = f"`{variable.name}`{where} differs from the usual for only a few people, so its error is unsure."
            yield warning("rare-outcome", message, hint="Simulate more people.")
            return
