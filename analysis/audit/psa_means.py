"""The test that a PSA's means lie near the base case."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.distributions import NO_DRAWS, prior_inputs
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, percentage, verdict
from sojourn.grammar.diagnostics import NOWHERE
from sojourn.grammar.wording import plural
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.numerics import differences

FALSE_ALARMS = 1e-4  # the chance, in all of a test's comparisons together
_MIN_DRAWS = 100
_OF_THE_BASE, _OF_THE_SPREAD = 0.05, 0.5  # a gap within this share of the base value, or of the SD, passes


@dataclass(frozen=True)
class _Gap:
    """A total or an increment: its base case, and its draws."""

    subject: str  # what a message calls it
    base: float
    draws: Array
    base_error: float  # the base case's own standard error, if it is simulated
    is_total: bool

    @property
    def size(self) -> float:
        """How far the draws' mean is from the base case."""
        return abs(float(self.draws.mean()) - self.base)

    def excess(self, errors: float) -> float:
        """Positive if the gap is too wide, even after allowing so many standard errors."""
        sd = float(self.draws.std(ddof=1))
        chance = errors * np.hypot(sd / np.sqrt(len(self.draws)), self.base_error)
        allowed = chance + max(_OF_THE_BASE * abs(self.base), _OF_THE_SPREAD * sd)
        return float(self.size / allowed - 1) if allowed else float(self.size > 0)

    def __str__(self) -> str:
        gap = f", a gap of {percentage(self.size / abs(self.base))}" if self.base else ""
        return f"{self.subject} has a mean of {number(self.draws.mean())} and a base case of {number(self.base)}{gap}."


def check_psa_means(context: AuditContext) -> Finding:
    """The mean of each total and of each increment is near its base value."""
    if not context.drawn_inputs or not context.program.payoffs:
        return not_applicable(NO_DRAWS if context.program.payoffs else "The model has no payoff.")
    if prior_inputs(context) & set(context.drawn_inputs):
        return not_applicable("Params that are to be calibrated have priors, which need not centre on the base case.")
    counts = context.psa_sample.summary
    if counts.kept.count < _MIN_DRAWS:
        return not_applicable(f"It needs {_MIN_DRAWS} valid draws, and has {counts.kept.count}. See `--draws`.")
    gaps = list(_gaps(context))
    errors = np.sqrt(2 * np.log(2 * len(gaps) / FALSE_ALARMS))
    figures = f"It ran {plural(counts.all.count, 'draw')}"
    figures += f" of {context.psa_sample.job.people:,} people" if context.psa_sample.job.people else ""
    figures += f", and left out {counts.all.count - counts.kept.count:,} invalid ones." if counts.failed else "."
    failures, worst = [], max(gaps, key=lambda gap: gap.excess(errors))
    if worst.excess(errors) > 0:
        offsets = np.abs(counts.kept.means) / np.where(counts.sds > 0, counts.sds, np.inf)
        index = context.drawn_inputs[int(offsets.argmax())]
        message, span = str(worst)[0].upper() + str(worst)[1:], NOWHERE
        if offsets.max() > errors / np.sqrt(counts.kept.count):
            entry, value = context.program.inputs.inputs[index], float(context.evaluator.inputs[index][0])
            mean, span = value + counts.kept.means[offsets.argmax()], entry.span
            message += f" The input most off centre is `{entry.name}`:"
            message += f" it is {number(value)}, and averages {number(mean)}."
        failures.append(Failure(message, span))
    widest = []
    for is_total in (True, False):
        if alike := [gap for gap in gaps if gap.is_total == is_total and gap.base]:
            widest.append(max(alike, key=lambda gap: gap.size / abs(gap.base)))
    passed = " ".join(f"Farthest among the {'totals' if gap.is_total else 'increments'}, {gap}" for gap in widest)
    hint = "Centre each distribution on its base value."
    hint += " If they all are, the model is far from linear: report the means."
    return verdict(failures, passed, hint, figures)


def _gaps(context: AuditContext) -> Iterator[_Gap]:
    """The gap of each total, and of each increment over the first strategy, which an effect size moves far more."""
    arms, base, draws = context.program.arms, context.base.totals, context.psa_sample.payoffs
    size = len(arms) // len(context.program.subgroups)
    for index, arm in enumerate(arms):
        subgroup, strategy = divmod(index, size)
        first = index - strategy
        single = paired = [0.0 for _ in context.program.payoffs]
        if context.simulated:
            errors = context.base_errors[subgroup]
            single, paired = errors.of_payoffs(strategy), errors.of_payoffs(strategy, 0)
        for payoff, name in enumerate(context.payoff_names(range(base.shape[1]))):
            yield _Gap(f"`{name}`{where(arm)}", base[index, payoff], draws[index, payoff], single[payoff], True)
            if index != first:
                subject = f"the `{name}` added to that of `{arms[first].strategy}`{where(arm)}"
                increment = float(differences(base[index], base[first])[payoff])
                drawn_increments = differences(draws[index, payoff], draws[first, payoff])
                yield _Gap(subject, increment, drawn_increments, paired[payoff], False)
