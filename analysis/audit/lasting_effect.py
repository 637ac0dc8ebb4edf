"""The test that asks whether a treatment's effect lasts for life."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from sojourn.analysis.audit.context import AuditContext
from sojourn.analysis.audit.event_risks import EventRisk, Floors, find_event_risks
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, percentage, verdict
from sojourn.analysis.audit.head_counts import NO_CHAIN
from sojourn.analysis.formatting import format_range, format_rounded
from sojourn.runtime.ir.program import Arm

_LATE_YEARS = 5  # few trials follow people for longer
_ENDED_YEARS = 10  # an effect that has ended by then is not for life, however few are left
_FEW_AT_RISK = 0.05
_NO_EFFECT = 0.99  # the least hazard ratio that counts as none
_NO_GAP = 1e-5  # between two yearly hazards, such as those of the cured, whatever their ratio
_MIN_LATE_SHARE = 0.005  # of the events that the lower hazard puts off

_NO_DIFFERENCE = (
    "No two strategies differ in the survival that their shares give, or in the curve of a branch `at curve`. "
    "Rates, probabilities, traits and curves that differ by person are not compared."
)
_HINT = (
    "What evidence is there that the effect lasts so long? It may, as after a cure. If that is unsure, let it fade, "
    "as in `waning(treated, control, start=3, end=5)`, in the base case or in a scenario."
)


@dataclass(frozen=True)
class _Contrast:
    """One event in two arms, of which the first has had less of it."""

    lower: Arm
    higher: Arm
    risk: EventRisk  # in the first
    year: float  # at which a late year of its clock begins
    at_risk: float  # then
    ratio: float  # of the hazards in that year, or 1 if there is no gap to speak of
    late_share: float  # of the events that the lower hazard puts off, after `_LATE_YEARS`

    @property
    def lasts(self) -> bool:
        return self.ratio < _NO_EFFECT and self.late_share >= _MIN_LATE_SHARE


def check_lasting_effect(context: AuditContext) -> Finding:
    """Where strategies differ in a curve, their hazards have come together while people are still at risk."""
    if not any(context.histories()):
        return not_applicable(NO_CHAIN)
    if len(context.model.declarations.strategies) < 2:
        return not_applicable("The model has one strategy, so there is no effect of a treatment.")
    pairs = list(_find_differing_events(context))
    if not pairs:
        return not_applicable(_NO_DIFFERENCE)
    floors = Floors(context)
    contrasts = [contrast for pair in pairs if (contrast := _contrast(floors, *pair))]
    if not contrasts:
        return not_applicable(f"Where the strategies' curves differ, nobody is followed past year {_LATE_YEARS}.")
    lasting = sorted((each for each in contrasts if each.lasts), key=lambda each: -each.late_share)
    if lasting and not any(each.risk.from_curves for each in lasting):
        unjudged = "Shares that read no curve are not judged, but a committee may ask whether the effect lasts."
        return not_applicable(f"{unjudged} {_describe(lasting[0])}{_describe_gain(context, lasting[0])}")
    failures, told = [], set[frozenset[Arm]]()
    for each in (each for each in lasting if each.risk.from_curves):
        arms = frozenset((each.lower, each.higher))
        failures.append(
            Failure(_describe(each) + ("" if arms in told else _describe_gain(context, each)), each.risk.span)
        )
        told.add(arms)
    return verdict(failures, _describe_passed(contrasts) + _describe_gain(context, contrasts[0]), _HINT)


def _find_differing_events(context: AuditContext) -> Iterator[tuple[Arm, EventRisk, Arm, EventRisk]]:
    """Each event whose hazard is not that of the subgroup's first strategy with this event."""
    firsts: dict[Hashable, tuple[Arm, EventRisk]] = {}
    for arm in context.program.arms:
        for place, risk in find_event_risks(context, arm).items():
            first, other = firsts.setdefault((arm.subgroup, place, risk.cycle), (arm, risk))
            cycles = min(len(risk.hazards), len(other.hazards))
            if (np.abs(risk.hazards[:cycles] - other.hazards[:cycles]) > 1e-9 * other.hazards[:cycles] + 1e-12).any():
                yield arm, risk, first, other


def _contrast(floors: Floors, arm: Arm, risk: EventRisk, other_arm: Arm, other: EventRisk) -> _Contrast | None:
    """Compare the hazards in a late year, or give None if there is none in which both are known."""
    cycles = min(len(risk.hazards), len(other.hazards))
    own, others = risk.hazards[:cycles], other.hazards[:cycles]
    is_known = np.isfinite(own + others) & (risk.at_risk[:cycles] + other.at_risk[:cycles] > 0)
    spared = np.where(is_known, np.exp(-own) - np.exp(-others), 0)
    if (spared * (risk.at_risk[:cycles] + other.at_risk[:cycles])).sum() < 0:
        arm, risk, own, other_arm, others, spared = other_arm, other, others, arm, own, -spared
    at_risk, late = risk.at_risk[:cycles], _cycles_in(_LATE_YEARS, risk.cycle)
    wanted = max(_cycles_in(_ENDED_YEARS, risk.cycle), np.flatnonzero(at_risk >= _FEW_AT_RISK).max(initial=0))
    # A floor that overtakes both curves in old age hides an effect, but is no sign that it has ended.
    ended = _cycles_in(_ENDED_YEARS + 1, risk.cycle)
    is_known[ended:] &= ~floors.hold(risk.chain, own)[ended:]
    known = np.flatnonzero(is_known)
    year = known[(known >= late) & (known < wanted + _cycles_in(1, risk.cycle))][-_cycles_in(1, risk.cycle) :]
    if not year.size:
        return None
    mine, theirs = own[year].sum(), others[year].sum()
    ratio = 1.0 if abs(mine - theirs) < _NO_GAP * len(year) * risk.cycle else float(mine / theirs)
    put_off = np.maximum(at_risk * spared, 0)
    late_share = float(put_off[late:].sum() / (put_off.sum() or 1))
    return _Contrast(arm, other_arm, risk, year[0] * risk.cycle, at_risk[year[0]], ratio, late_share)


def _cycles_in(years: float, cycle: float) -> int:
    return math.ceil(years / cycle - 1e-9)


def _describe_passed(contrasts: list[_Contrast]) -> str:
    years = format_range([each.year for each in contrasts], lambda year: format_rounded(year, 3))
    if all(_NO_EFFECT <= each.ratio <= 1 / _NO_EFFECT for each in contrasts):
        return f"The strategies' hazards differ at first, but are alike after {years} years."
    ratios = format_range([each.ratio for each in contrasts], lambda ratio: format_rounded(ratio, 3))
    text = f"After {years} years, the strategy that has had fewer events has {ratios} times the other's hazard."
    if any(each.ratio < _NO_EFFECT for each in contrasts):
        text += f" Under {percentage(_MIN_LATE_SHARE)} of the events that this puts off come after year {_LATE_YEARS}."
    return text


def _describe(contrast: _Contrast) -> str:
    risk, lower, higher = contrast.risk, contrast.lower, contrast.higher
    subgroup = f" in subgroup `{lower.subgroup}`" if lower.subgroup else ""
    when = f"After {format_rounded(contrast.year, 3)} years{' in the state' * risk.since_entry}{subgroup}"
    left = f"{'at most ' * risk.since_entry}{percentage(contrast.at_risk)}"
    return (
        f"{when}, when {left} are at risk, the hazard of {risk.event} with `{lower.strategy}` is still "
        f"{format_rounded(contrast.ratio, 3)} times that with `{higher.strategy}`. Of the events that this puts off, "
        f"{percentage(contrast.late_share)} come after year {_LATE_YEARS}."
    )


def _describe_gain(context: AuditContext, contrast: _Contrast) -> str:
    """How much of the difference in the compared effect accrues late."""
    comparison = context.program.comparison
    payoff = comparison.effect if comparison else next(iter(context.roles.effects), None)
    if payoff is None:
        return ""
    totals, lates = [], []
    for index in (context.program.arm_index[arm] for arm in (contrast.lower, contrast.higher)):
        totals.append(context.base.totals[index, payoff])
        late = 0.0
        for history in context.base.details[index].histories:
            first = _cycles_in(_LATE_YEARS, context.cycle_years(history.run.chain))
            late += history.paid[first:, payoff, 0].sum()
        lates.append(late)
    gain = totals[0] - totals[1]
    if not gain or (share := (lates[0] - lates[1]) / gain) <= 0:
        return ""
    name, lower, higher = context.program.payoffs[payoff].name, contrast.lower.strategy, contrast.higher.strategy
    difference = f"{format_rounded(abs(gain), 3)} in `{name}` between `{lower}` and `{higher}`"
    return f" Of the difference of {difference}, {percentage(share)} accrues after year {_LATE_YEARS}."
