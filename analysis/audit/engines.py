"""The test that a microsimulation agrees with the cohort."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, percentage, verdict
from sojourn.analysis.audit.observation import observe
from sojourn.analysis.audit.psa_means import FALSE_ALARMS
from sojourn.compiler.lowering.simulable import refusals
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.tree import Detail
from sojourn.runtime.ir.functions import special
from sojourn.runtime.ir.program import Arm


def check_engines_agree(context: AuditContext) -> Finding:
    if context.simulated:
        return not_applicable("The model can only be simulated, so there is no cohort to compare with.")
    if refused := refusals(context.program.arms, ()):
        return not_applicable(refused[0].message)
    arms, exact, simulated = context.program.arms, context.base, context.simulation
    counted = sum(history.counts.size for _, history in context.histories())
    if not counted + exact.totals.size:
        return not_applicable("The model has no payoff and no state to compare.")
    surprise = np.log(2 * (counted + exact.totals.size) / FALSE_ALARMS)
    errors = np.sqrt(np.concatenate([np.diag(each) for each in simulated.errors]).clip(0)).reshape(exact.totals.shape)
    # Bernstein's bound. Its second term covers an event too rare for the standard error to have seen it.
    stakes = np.array([_stake(context, arm, detail) for arm, detail in zip(arms, exact.details, strict=True)])
    allowed = np.sqrt(2 * surprise) * errors + surprise * stakes / context.people + 1e-9 * np.abs(exact.totals)
    gaps = np.abs(simulated.totals - exact.totals)
    used = gaps / np.where(allowed > 0, allowed, 1e-300)

    def told(arm: int, payoff: int) -> str:
        return (
            f"`{context.program.payoffs[payoff].name}`{where(arms[arm])} is {number(exact.totals[arm, payoff])} for the"
            f" cohort and {number(simulated.totals[arm, payoff])} simulated, with a standard error of"
            f" {number(errors[arm, payoff])}."
        )

    faults = [Failure(told(arm, payoff)) for arm, payoff in np.argwhere(used > 1)]
    for arm, own, other in zip(arms, exact.details, simulated.details, strict=True):
        faults += _head_counts(context, arm, own, other, surprise)
    passed = f"Totals ({exact.totals.size:,}){f' and head counts ({counted:,})' * bool(counted)} agree within chance."
    if used.size:
        passed += f" Farthest apart, {told(*map(int, np.unravel_index(used.argmax(), used.shape)))}"
    hint = "This is a fault in Sojourn, not in the model: please report it."
    return verdict(faults, passed, hint, f"It simulated {context.people:,} people in each arm.")


def _stake(context: AuditContext, arm: Arm, detail: Detail) -> Array:
    """For each payoff, about the most that one turn of luck can change a total: a lump sum, and a state for life."""
    lumps, lives = np.zeros((2, len(context.program.payoffs)))
    for step in arm.tree:
        for payoff, amount in step.payoffs:
            lumps[payoff] = max(lumps[payoff], abs(context.evaluator.scalar(amount)))
    for history in detail.histories:
        stages = len(history.counts)
        asked = []
        for index in history.run.live:
            state = history.run.chain.states[index]
            asked += [(index, term, payoff, True) for payoff, term in state.flows]
            asked += [(index, reward.amount, reward.payoff, not reward.when) for reward in state.rewards]
            asked += [(index, term, payoff, False) for step in state.steps for payoff, term in step.payoffs]
        asked = list(dict.fromkeys(asked))
        for (_, _, payoff, lasts), seen in zip(
            asked, observe(context, arm, history, [each[:2] for each in asked]), strict=True
        ):
            most = np.abs(seen.farthest).max(initial=0)
            own = lives if lasts else lumps
            own[payoff] = max(own[payoff], most * stages if lasts else most)
        # `look` leaves out the last stage, at which alone a `final` payoff may be reached.
        last = context.evaluator.at_stages([stages - 1])
        for state in history.run.chain.states:
            for reward in state.rewards:
                lumps[reward.payoff] = max(lumps[reward.payoff], abs(last.scalar(reward.amount)))
    found: Array = (lumps + lives) * context.size(arm)
    return found


def _head_counts(
    context: AuditContext, arm: Arm, exact: Detail, simulated: Detail, surprise: float
) -> Iterator[Failure]:
    """Each count is binomial, so Chernoff's bound holds however rare the state."""
    counts = {history.run: history.counts[:, :, 0] for history in simulated.histories}
    for history in exact.histories:
        due = (history.counts[:, :, 0] / context.size(arm)).clip(1e-12, 1 - 1e-12)
        found = np.zeros_like(due)
        if history.run in counts:
            own = counts[history.run][: len(due)]
            found[: len(own)] = (own / context.size(arm)).clip(0, 1)
        divergence = special().rel_entr(found, due) + special().rel_entr(1 - found, 1 - due)
        for stage, state in np.argwhere(context.people * divergence > surprise)[:1]:
            held = f"{percentage(due[stage, state])} of the cohort,"
            held += f" but {percentage(found[stage, state])} of the simulated people"
            yield Failure(f"At stage {stage}{where(arm)}, `{history.run.chain.states[state].name}` holds {held}.")
