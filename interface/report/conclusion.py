"""What the model comes to, in a sentence, and how sure that is."""

from __future__ import annotations

from collections.abc import Sequence

from sojourn.analysis.cea.groups import StrategyGroup, icer_unit, net_benefit_unit
from sojourn.analysis.cea.rows import StrategyResult
from sojourn.analysis.formatting import amount, extent, percent
from sojourn.grammar.wording import joined, plural
from sojourn.results.psa.result import PsaResult
from sojourn.results.standings import Standings


def conclusion(standings: Standings) -> str:
    if not standings.winners():
        return _undecided(standings)
    criterion = standings.criterion()
    if criterion[-1].isdigit() and standings.priced:
        criterion += f" {wtp_unit(standings)}"
    elif standings.priced:
        criterion = criterion.replace("at its", "at each subgroup’s own")
    lead = criterion[0].upper() + criterion[1:]
    if len(standings.ranked) == 1:
        rows = standings.ranked[0][1]
        winners = [row for row in rows if row.best]
        if len(winners) > 1:
            return f"{lead}, {joined([row.label for row in winners])} tie as the best strategies."
        return f"{lead}, the best strategy is {winners[0].label}{_price(standings, winners[0], rows)}."
    places: dict[str, list[str]] = {}
    for group, names in standings.winners():
        if not group.pooled:
            places.setdefault(names, []).append(group.label)
    each = [f"{names} {_among(labels) if len(places) > 1 else 'in every subgroup'}" for names, labels in places.items()]
    pooled = [f"; pooled, it is {names}" for group, names in standings.winners() if group.pooled and len(places) > 1]
    return f"{lead}, the best strategy is {', and '.join(each)}{''.join(pooled)}."


def certainty(base: Standings, psa: PsaResult) -> str:
    """How often the base case's winner wins, and whether the draws' means choose another."""
    winners = {_key(group): group.winners(0) for group, _ in base.winners()}
    drawn = [(each, each.verdict) for each in psa._groups if each.verdict and _key(each.group) in winners]
    if not drawn:
        return ""
    shares = [min(1.0, sum(verdict.p_best[i] for i in winners[_key(each.group)])) for each, verdict in drawn]
    often = extent(shares, percent)
    draws = plural(psa._sample.census.kept.count, "valid draw" if psa._sample.census.failed else "draw")
    text = f"That choice is the best in {often} of the PSA’s {draws}{', by subgroup' * (' to ' in often)}."
    if any(len(winners[_key(each.group)]) > 1 for each, _ in drawn):
        # The sum of a tie's shares would pass for certainty.
        parts = [
            joined(
                [
                    f"{each.group.arms[i].label} in {percent(verdict.p_best[i])}"
                    for i in sorted(winners[_key(each.group)])
                ]
            )
            + f" ({each.group.label})" * bool(each.group.label)
            for each, verdict in drawn
        ]
        text = f"Of the PSA’s {draws}, the best is {'; '.join(parts)}."
    others = [
        names + f" ({group.label})" * bool(group.label)
        for group, names in psa._standings.winners()
        if group.winners(0).isdisjoint(winners[_key(group)])
    ]
    return text + f" On average over the draws, another is the best: {joined(others)}." * bool(others)


def _among(subgroups: Sequence[str]) -> str:
    return f"in the subgroup{'s' * (len(subgroups) > 1)} {joined(subgroups)}"


def _key(group: StrategyGroup) -> tuple[str | None, bool]:
    return group.subgroup, group.pooled


def wtp_unit(standings: Standings) -> str:
    """`USD per QALY gained`. A label such as `Cost` is no currency, and is left out."""
    label, unit = net_benefit_unit(standings.program), icer_unit(standings.program)
    return unit if label.isupper() or not any(map(str.isalpha, label)) else unit.removeprefix(f"{label} ")


def _price(standings: Standings, winner: StrategyResult, rows: Sequence[StrategyResult]) -> str:
    if not standings.priced:
        return ""
    if winner.increment:
        rival = next(row.label for row in rows if row.strategy == winner.increment.against)
        return f", with an ICER of {amount(winner.icer)} against {rival}"
    if steps := [row for row in rows if row.increment and row.increment.against == winner.strategy]:
        return f": {steps[0].label} has an ICER of {amount(steps[0].icer)} against it"
    others = [row for row in rows if row is not winner]
    if all(row.status == "dominated" for row in others):
        return f", which dominates {joined([row.label for row in others])}"
    return ""


def _undecided(standings: Standings) -> str:
    group, rows = standings.ranked[-1]
    whole = len(standings.ranked) == 1 or group.pooled
    if len(rows) == 1:
        if not whole or not rows[0].payoffs:
            return "The model follows one strategy, so there is no decision to make."
        payoffs = standings.program.payoffs
        totals = "; ".join(f"{payoff.label} {amount(rows[0].payoffs[payoff.name])}" for payoff in payoffs[:4])
        verb = "include" if len(payoffs) > 4 else "are"
        whose = f"{'pooled ' * group.pooled}totals {standings.whom()}"
        return f"The model follows one strategy, whose {whose} {verb}: {totals}."
    if not standings.priced:
        return f"The model gives the totals of {len(rows)} strategies, and does not say what makes one the best."
    lead = "The model sets no willingness to pay"
    if not whole:
        return f"{lead}, so the best strategy in each subgroup depends on the one that is chosen."
    lead += "; pooled," if group.pooled else ":"
    frontier = [row for row in rows if row.status == "frontier"]
    cheapest = joined([row.label for row in frontier if not row.increment], "or")
    steps = sorted((row for row in frontier if row.increment), key=lambda row: row.icer or 0)
    if not steps:
        return f"{lead} {cheapest} is the best at any."
    later = joined([f"{row.label} from {amount(row.icer)}" for row in steps])
    return f"{lead} the best strategy is {cheapest} at first, then {later} {wtp_unit(standings)}."
