"""What one curve comes to over one horizon: its median, its mean and its landmarks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.analysis.curves.arm_curves import Clock
from sojourn.analysis.curves.readings import is_text, without_names
from sojourn.analysis.curves.values import CurveValues
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.terms import CurveTerm, Term
from sojourn.runtime.passes.curves import parts_of

_LANDMARKS = (1, 2, 3, 5, 10, 20, 50)
_EARLY_LANDMARKS = (0.25, 0.5)  # for a horizon under 2 years
_COMPARED_TIMES = np.linspace(0, 1, 201) ** 2  # as shares of the horizon


@dataclass(frozen=True, eq=False)
class CurveSummary:
    """A curve's numbers at the base values, worked out when first asked for. NaN means no value."""

    curve: CurveTerm
    clock: Clock
    evaluator: Evaluator
    at: Sequence[float] | None  # the landmarks that were asked for

    @cached_property
    def values(self) -> CurveValues:
        """Its survival and hazard at any time."""
        return CurveValues(self.curve, self.evaluator, self.clock.cycle_length)

    @cached_property
    def median(self) -> float:
        """In years. It may lie past the horizon, and is infinite if it never comes."""
        return self.values.median()

    @cached_property
    def restricted_mean(self) -> float:
        """The area under the curve up to the horizon."""
        return self.values.restricted_mean(self.clock.horizon)

    @cached_property
    def landmarks(self) -> dict[float, float]:
        """Survival by year."""
        years = choose_landmarks(self.clock) if self.at is None else self.at
        return dict(zip(years, self.values.survival(years).tolist(), strict=True)) if years else {}

    @cached_property
    def shape(self) -> tuple[str, ...]:
        """Equal for curves that differ by no more than rounding, however they are written."""
        hazards = self.values.cumulative_hazard(self.clock.horizon * _COMPARED_TIMES)
        numbers = (self.clock.horizon, self.median, self.restricted_mean, *self.landmarks.values(), *hazards.tolist())
        return tuple(f"{number:.9g}" for number in numbers)

    @property
    def is_life_table(self) -> bool:
        """Whether it is a life table's survival and nothing else."""
        return without_names(self.curve).kind == "life_table"

    @property
    def lets(self) -> set[str]:
        """The lets that it is built from, with its own."""
        return {part.name for part in parts_of(self.curve) if part.kind == "named" and not is_text(part.name)}

    def floors(self) -> Iterator[CurveTerm]:
        """The floors that `at_least` puts under its own hazard. A floor that is scaled afterwards is none."""
        waiting: list[Term] = [self.curve]
        while waiting:
            curve = without_names(waiting.pop())
            if curve.kind == "at_least":
                # The two are alike to `at_least`, so a life table is the floor in either place.
                own, floor = sorted(curve.args, key=_has_only_life_tables)
                assert isinstance(floor, CurveTerm)
                yield floor
                waiting.append(own)
            elif curve.kind in ("waning", "joined"):
                waiting += curve.args[:2]
            elif curve.kind == "if":
                waiting.append(curve.args[1 if self.evaluator.scalar(curve.args[0]) else 2])


def _has_only_life_tables(curve: Term) -> bool:
    sources = [part for part in parts_of(curve) if not any(isinstance(each, CurveTerm) for each in part.args)]
    return all(part.kind == "life_table" for part in sources)


def choose_landmarks(clock: Clock) -> list[float]:
    """Round years within the horizon, which `horizon about` may have cut short by half a cycle."""
    end = clock.horizon + clock.from_chain * min(clock.cycle_length, 1 / 12) / 2
    return [float(year) for year in (*(_EARLY_LANDMARKS if end < 2 else ()), *_LANDMARKS) if year <= end]
