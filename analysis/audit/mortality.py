"""Tests of death: the dead stay dead, and the living can die."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, percentage, verdict
from sojourn.analysis.audit.head_counts import NO_CHAIN, ROUNDING
from sojourn.analysis.audit.observation import observe
from sojourn.analysis.formatting import extent
from sojourn.runtime.engines.histories import History
from sojourn.runtime.ir.program import Arm, Chain
from sojourn.runtime.ir.terms import CountTerm, RowTerm, bottom_up

NO_DEAD = "No state that people reach is known to be death. Name one with `--dead STATE`."
_LONG_YEARS, _FLAT_YEARS, _FAR_YEARS = 20, 5, 1000
_LEAST_HAZARD = 1e-4  # a year: about that of children, who die least
_LEAST_FAR_HAZARD = 1e-6  # a long tail's hazard falls as 1 / t, and is still far above this
_FEW_ALIVE = 1e-4


def with_dead(context: AuditContext) -> list[tuple[Arm, History, list[int]]]:
    """The histories in which someone can die, with their states of death."""
    found = [
        (arm, history, [state for state in context.roles.dead_states(history.run.chain) if state in history.run.live])
        for arm, history in context.histories()
    ]
    return [each for each in found if each[2]]


def no_dead(context: AuditContext) -> Finding:
    return not_applicable(NO_DEAD if any(context.histories()) else NO_CHAIN)


def check_dead_stay_dead(context: AuditContext) -> Finding:
    mortal, faults, ends, hints = with_dead(context), list[Failure](), [], dict[str, None]()
    if not mortal:
        return no_dead(context)
    for arm, history, dead in mortal:
        chain, counts = history.run.chain, history.counts[:, :, 0]
        found, hint = list(_returns(context, arm, history, dead)), "Make the state `absorbing`."
        if not found and not chain.personal_horizon:
            ends.append(counts[-1, dead].sum() / (counts[-1].sum() or 1))
            found = list(_falls(context, arm, history, dead))
            hint = "Mend the survival curve." if chain.partitioned else "Remove `branches unchecked`."
        faults += found
        hints |= {hint: None} if found else {}
    passed = "Nobody returns to life. The horizon differs by person, so the dead are not counted."
    if len(ends) == len(mortal):
        passed = f"Nobody returns to life, and the dead never fall in number. They reach {extent(ends, percentage)}."
    return verdict(faults, passed, " ".join([*hints, "If the state is not death, say so with `--dead`."]))


def _returns(context: AuditContext, arm: Arm, history: History, dead: list[int]) -> Iterator[Failure]:
    chain = history.run.chain
    ways = [(state, to, chance) for state in dead for to, chance in chain.states[state].moves if to not in dead]
    for (state, to, _), seen in zip(ways, observe(context, arm, history, [(s, p) for s, _, p in ways]), strict=True):
        if (stages := np.flatnonzero(seen.farthest)).size:
            move = f"go from `{chain.states[state].name}` back to `{chain.states[to].name}`"
            message = f"In cycle {stages[0]}{where(arm)}, {percentage(seen.farthest[stages[0]])} of the dead {move}."
            yield Failure(message, context.state_span(chain, state))


def _falls(context: AuditContext, arm: Arm, history: History, dead: list[int]) -> Iterator[Failure]:
    counts = history.counts[:, dead, 0]
    gone = counts.sum(axis=1)
    for stage in np.flatnonzero(np.diff(gone) < -ROUNDING * history.counts[-1].sum())[:1]:
        before, after = map(number, gone[stage : stage + 2])
        state = dead[int((counts[stage + 1] - counts[stage]).argmin())]
        message = f"In cycle {stage}{where(arm)}, the dead fall from {before} to {after}."
        yield Failure(message, context.state_span(history.run.chain, state))


def check_everyone_can_die(context: AuditContext) -> Finding:
    mortal, faults, living = with_dead(context), list[Failure](), set[str]()
    if not mortal:
        return no_dead(context)
    for arm, history, dead in mortal:
        chain, counts = history.run.chain, history.counts[:, :, 0]
        years = (len(counts) - 1) * context.years_a_cycle(chain)
        if years >= _LONG_YEARS:
            there = [state for state in history.run.live if state not in dead and counts[:, state].any()]
            living |= {chain.states[state].name for state in there}
            if chain.partitioned:
                faults += _plateau(context, arm, history, there)
                continue
            for state in sorted(set(there) - leading_to(context, chain, dead, history.run.live)):
                part = percentage(counts[-1, state] / (counts[-1].sum() or 1))
                held = f"After {number(years)} years it holds {part} of the people."
                if chain.personal_horizon:
                    held = f"People are followed for up to {number(years)} years."
                message = f"Nobody in `{chain.states[state].name}` can ever die{where(arm)}. {held}"
                faults.append(Failure(message, context.state_span(chain, state)))
    if not living:
        return not_applicable(f"The horizon is under {_LONG_YEARS} years, so other causes of death may be left out.")
    passed = f"A way leads to death from each living state, {len(living):,} in all."
    if any(history.run.chain.partitioned for _, history, _ in mortal):
        passed = "No survival curve levels off while people are alive, and no jumps keep them from death."
    hint = "Add death from other causes. If the state is death itself, name it with `--dead`."
    return verdict(faults, passed, hint)


def _plateau(context: AuditContext, arm: Arm, history: History, living: list[int]) -> Iterator[Failure]:
    """The survival curve is flat as the horizon ends, or else where its formula leads. A table leads nowhere."""
    chain, last = history.run.chain, len(history.counts) - 1
    cycle = context.years_a_cycle(chain)
    back = min(math.ceil(_FLAT_YEARS / cycle), last)
    shares = [constraint.term for state in living if (constraint := chain.states[state].share)]
    looks = [(last, _LEAST_HAZARD)]
    if not any(isinstance(part, (RowTerm, CountTerm)) for part in bottom_up(shares)):
        looks.append((max(round(_FAR_YEARS / cycle), last), _LEAST_FAR_HAZARD))
    for stage, hazard in reversed(looks) if shares else ():
        evaluator = context.evaluator.at_stages([stage - back, stage]).with_people(history.counts[[last - back, last]])
        parts = np.array([np.broadcast_to(evaluator(term).reshape(-1), 2) for term in shares])
        before, after = parts.sum(axis=0)
        if _FEW_ALIVE < after <= 1 + ROUNDING and abs(before - after) < hazard * back * cycle * after:
            message = f"The survival curve{where(arm)} levels off, so that {percentage(after)} never die."
            yield Failure(message, context.state_span(chain, living[int(parts[:, 1].argmax())]))
            return


def leading_to(context: AuditContext, chain: Chain, ends: list[int], among: Sequence[int]) -> set[int]:
    """By a way `among` these states. A probability counts unless it is 0 for everyone at every stage."""
    sources: dict[int, list[int]] = {}
    for index in among:
        for target, chance in chain.states[index].moves:
            if chance.flags or context.evaluator.scalar(chance):
                sources.setdefault(target, []).append(index)
    found, stack = set(ends), list(ends)
    while stack:
        new = set(sources.get(stack.pop(), ())) - found
        found |= new
        stack += new
    return found
