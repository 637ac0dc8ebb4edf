"""The fits to one group, or the joint fits to all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from sojourn.analysis.survival.trial import PatientGroup
from sojourn.runtime.methods.survival.curve_fits import CurveFit


@dataclass(frozen=True)
class GroupFits:
    """A fit of each form to the same patients, so that their AICs can be compared."""

    label: str | None  # None if they are pooled or joint
    groups: Sequence[PatientGroup]  # the first is the reference
    fits: Sequence[CurveFit]  # none, if there are no events

    def aic(self, fit: CurveFit) -> float:
        """Akaike's information criterion."""
        return 2 * fit.likelihood.size - 2 * fit.log_likelihood

    def bic(self, fit: CurveFit) -> float:
        """The Bayesian one, by the number of people."""
        people = sum(group.observed.people for group in self.groups)
        return math.log(people) * fit.likelihood.size - 2 * fit.log_likelihood
