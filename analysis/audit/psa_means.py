"""The test that a PSA's means lie near the base case."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.distributions import NO_DRAWS, priors
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, percentage, verdict
from sojourn.grammar.diagnostics import NOWHERE
from sojourn.grammar.wording import plural
from sojourn.runtime.arrays import Array
from sojourn.runtime.net_benefit import differences

FALSE_ALARMS = 1e-4  # the chance, in all of a test's comparisons together
_LEAST_DRAWS = 100
_OF_THE_BASE, _OF_THE_SPREAD = 0.05, 0.5


@dataclass(frozen=True)
class _Gap:
    what: str
    base: float
    draws: Array
    noise: float  # the base case's own standard error, if it is simulated
    is_total: bool

    @property
    def size(self) -> float:
        return abs(float(self.draws.mean()) - self.base)

    def excess(self, errors: float) -> float:
        """Positive if it is too wide, even after taking off so many standard errors."""
        sd = float(self.draws.std(ddof=1))
        chance = errors * np.hypot(sd / np.sqrt(len(self.draws)), self.noise)
        allowed = chance + max(_OF_THE_BASE * abs(self.base), _OF_THE_SPREAD * sd)
        return float(self.size / allowed - 1) if allowed else float(self.size > 0)

    def __str__(self) -> str:
        gap = f", a gap of {percentage(self.size / abs(self.base))}" if self.base else ""
        return f"{self.what} has a mean of {number(self.draws.mean())} and a base case of {number(self.base)}{gap}."


def check_psa_means(context: AuditContext) -> Finding:
    if not context.drawn or not context.program.payoffs:
        return not_applicable(NO_DRAWS if context.program.payoffs else "The model has no payoff.")
    if priors(context) & set(context.drawn):
        return not_applicable("Params that are to be calibrated have priors, which need not centre on the base case.")
    census = context.sample.census
    if census.kept.count < _LEAST_DRAWS:
        return not_applicable(f"It needs {_LEAST_DRAWS} valid draws, and has {census.kept.count}. See `--draws`.")
    gaps = list(_gaps(context))
    errors = np.sqrt(2 * np.log(2 * len(gaps) / FALSE_ALARMS))
    figures = f"It ran {plural(census.all.count, 'draw')}"
    figures += f" of {context.sample.job.people:,} people" if context.sample.job.people else ""
    figures += f", and left out {census.all.count - census.kept.count:,} invalid ones." if census.failed else "."
    faults, worst = [], max(gaps, key=lambda gap: gap.excess(errors))
    if worst.excess(errors) > 0:
        shifts = np.abs(census.kept.means) / np.where(census.sds > 0, census.sds, np.inf)
        index, message, span = context.drawn[int(shifts.argmax())], f"{str(worst)[0].upper()}{str(worst)[1:]}", NOWHERE
        if shifts.max() > errors / np.sqrt(census.kept.count):
            entry, value = context.program.inputs.inputs[index], float(context.evaluator.inputs[index][0])
            mean, span = value + census.kept.means[shifts.argmax()], entry.span
            message += (
                f" The input most off centre is `{entry.name}`: it is {number(value)}, and averages {number(mean)}."
            )
        faults.append(Failure(message, span))
    widest = [
        max(own, key=lambda gap: gap.size / abs(gap.base))
        for is_total in (True, False)
        if (own := [gap for gap in gaps if gap.is_total == is_total and gap.base])
    ]
    passed = " ".join(f"Farthest among the {'totals' if gap.is_total else 'increments'}, {gap}" for gap in widest)
    hint = (
        "Centre each distribution on its base value. If they all are, the model is far from linear: report the means."
    )
    return verdict(faults, passed, hint, figures)


def _gaps(context: AuditContext) -> Iterator[_Gap]:
    """Of each total, and of each increment over the first strategy: an effect size moves that, and totals hardly."""
    arms, base, draws = context.program.arms, context.base.totals, context.sample.payoffs
    size = len(arms) // len(context.program.subgroups)
    for index, arm in enumerate(arms):
        first, none = index - index % size, [0.0] * base.shape[1]
        noise = context.noise[index // size] if context.simulated else None
        own, paired = (noise.of_payoffs(index % size), noise.of_payoffs(index % size, 0)) if noise else (none, none)
        for payoff, name in enumerate(context.names(range(base.shape[1]))):
            yield _Gap(f"`{name}`{where(arm)}", base[index, payoff], draws[index, payoff], own[payoff], True)
            if index != first:
                what = f"the `{name}` added to that of `{arms[first].strategy}`{where(arm)}"
                step = float(differences(base[index], base[first])[payoff])
                yield _Gap(what, step, differences(draws[index, payoff], draws[first, payoff]), paired[payoff], False)
