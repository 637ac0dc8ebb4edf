"""Tests of death: the dead stay dead, and the living can die."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, percentage, verdict
from sojourn.analysis.audit.head_counts import NO_CHAIN, ROUNDING
from sojourn.analysis.audit.observation import observe
from sojourn.analysis.curves.values import CurveValues
from sojourn.analysis.formatting import format_range
from sojourn.grammar.recursion import reachable
from sojourn.runtime.engines.api import History
from sojourn.runtime.ir.chains import Chain
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import DEPENDENCIES, CountTerm, CurveTerm, RowTerm, Term, bottom_up
from sojourn.runtime.ir.trees import Hazard

NO_DEAD = "No state that people reach is known to be death. Name one with `--dead STATE`."
_LONG_YEARS = 20  # over fewer, a model may leave out other causes of death
_FLAT_YEARS = 5  # over which a survival curve's slope is measured
_FAR_YEARS = 1000  # where a curve's tail is tested
_MIN_HAZARD = 1e-4  # a year: about that of children, who die least
_MIN_FAR_HAZARD = 1e-6  # a long tail's hazard falls as 1 / t, and is still far above this
_FEW_ALIVE = 1e-4


def mortal_histories(context: AuditContext) -> list[tuple[Arm, History, list[int]]]:
    """The histories in which someone can die, with their states of death."""
    mortal = []
    for arm, history in context.histories():
        if dead := [state for state in context.roles.dead_states(history.run.chain) if state in history.run.reachable]:
            mortal.append((arm, history, dead))
    return mortal


def nobody_dies(context: AuditContext) -> Finding:
    """The finding of a test of death in a model in which nobody can die."""
    return not_applicable(NO_DEAD if any(context.histories()) else NO_CHAIN)


def check_dead_stay_dead(context: AuditContext) -> Finding:
    """No transition leads from death to life, and the dead never fall in number."""
    mortal, failures, ends, hints = mortal_histories(context), list[Failure](), [], dict[str, None]()
    if not mortal:
        return nobody_dies(context)
    for arm, history, dead in mortal:
        chain, counts = history.run.chain, history.counts[:, :, 0]
        revivals, hint = list(_find_returns(context, arm, history, dead)), "Make the state `absorbing`."
        if not revivals and not chain.personal_horizon:
            ends.append(counts[-1, dead].sum() / (counts[-1].sum() or 1))
            revivals = list(_find_falls(context, arm, history, dead))
            hint = "Mend the survival curve." if chain.partitioned else "Remove `branches unchecked`."
        if revivals:
            failures += revivals
            hints[hint] = None
    passed = "Nobody returns to life. The horizon differs by person, so the dead are not counted."
    if len(ends) == len(mortal):
        shares = format_range(ends, percentage)
        passed = f"Nobody returns to life, and the dead never fall in number. They reach {shares}."
    return verdict(failures, passed, " ".join([*hints, "If the state is not death, say so with `--dead`."]))


def _find_returns(context: AuditContext, arm: Arm, history: History, dead: list[int]) -> Iterator[Failure]:
    chain = history.run.chain
    ways = [(state, to, chance) for state in dead for to, chance in chain.states[state].moves if to not in dead]
    ranges = observe(context, arm, history, [(state, chance) for state, _, chance in ways])
    for (state, to, _), observed in zip(ways, ranges, strict=True):
        if (stages := np.flatnonzero(observed.farthest)).size:
            move = f"go from `{chain.states[state].name}` back to `{chain.states[to].name}`"
            returning = percentage(observed.farthest[stages[0]])
            message = f"In cycle {stages[0]}{where(arm)}, {returning} of the dead {move}."
            yield Failure(message, context.state_span(chain, state))


def _find_falls(context: AuditContext, arm: Arm, history: History, dead: list[int]) -> Iterator[Failure]:
    counts = history.counts[:, dead, 0]
    gone = counts.sum(axis=1)
    for stage in np.flatnonzero(np.diff(gone) < -ROUNDING * history.counts[-1].sum())[:1]:
        before, after = map(number, gone[stage : stage + 2])
        state = dead[int((counts[stage + 1] - counts[stage]).argmin())]
        message = f"In cycle {stage}{where(arm)}, the dead fall from {before} to {after}."
        yield Failure(message, context.state_span(history.run.chain, state))


def check_everyone_can_die(context: AuditContext) -> Finding:
    """Over a long horizon, death can be reached from every living state."""
    mortal, failures, living = mortal_histories(context), list[Failure](), set[str]()
    if not mortal:
        return nobody_dies(context)
    for arm, history, dead in mortal:
        chain, counts = history.run.chain, history.counts[:, :, 0]
        years = (len(counts) - 1) * context.cycle_years(chain)
        if years >= _LONG_YEARS:
            occupied = [state for state in history.run.reachable if state not in dead and counts[:, state].any()]
            living |= {chain.states[state].name for state in occupied}
            if chain.partitioned:
                failures += _find_plateau(context, arm, history, occupied)
                continue
            mortals = states_leading_to(context, chain, dead, history.run.reachable)
            failures += _find_level_curves(context, arm, history, dead, [s for s in occupied if s in mortals])
            for state in sorted(set(occupied) - mortals):
                part = percentage(counts[-1, state] / (counts[-1].sum() or 1))
                held = f"After {number(years)} years it holds {part} of the people."
                if chain.personal_horizon:
                    held = f"People are followed for up to {number(years)} years."
                message = f"Nobody in `{chain.states[state].name}` can ever die{where(arm)}. {held}"
                failures.append(Failure(message, context.state_span(chain, state)))
    if not living:
        return not_applicable(f"The horizon is under {_LONG_YEARS} years, so other causes of death may be left out.")
    passed = f"A way leads to death from each living state, {len(living):,} in all."
    if any(history.run.chain.partitioned for _, history, _ in mortal):
        passed = "No survival curve levels off while people are alive, and no jumps keep them from death."
    hint = "Add death from other causes"
    if context.program.curves:
        with_shares = "as in `at_least(os, life_table(life.qx, first_age))`"
        with_jumps = "as in `-> Dead at curve life_table(life.qx, first_age)`"
        ways = (with_shares if history.run.chain.partitioned else with_jumps for _, history, _ in mortal)
        hint += f", {' or '.join(dict.fromkeys(ways))}"
    elif any(history.run.chain.partitioned for _, history, _ in mortal):
        hint += ". With curves, that is `share survival(at_least(os, life_table(life.qx, first_age)))`"
    hint += ". If the state is death itself, name it with `--dead`."
    return verdict(failures, passed, hint)


def _find_plateau(context: AuditContext, arm: Arm, history: History, living: list[int]) -> Iterator[Failure]:
    """Find a survival curve that is flat at the horizon, or far beyond it if it reads no table and no `count`."""
    chain, last = history.run.chain, len(history.counts) - 1
    cycle = context.cycle_years(chain)
    back = min(math.ceil(_FLAT_YEARS / cycle), last)
    shares = [constraint.term for state in living if (constraint := chain.states[state].share)]
    if not shares:
        return
    last_counts = history.counts[[last - back, last]]
    checkpoints = [(last, _MIN_HAZARD)]
    if not any(isinstance(part, (RowTerm, CountTerm)) for part in bottom_up(shares)):
        checkpoints.append((max(round(_FAR_YEARS / cycle), last), _MIN_FAR_HAZARD))
    for stage, hazard in reversed(checkpoints):
        evaluator = context.evaluator.at_stages([stage - back, stage]).with_population(last_counts)
        parts = np.array([np.broadcast_to(evaluator(term).reshape(-1), 2) for term in shares])
        before, after = parts.sum(axis=0)
        if _FEW_ALIVE < after <= 1 + ROUNDING and abs(before - after) < hazard * back * cycle * after:
            message = f"The survival curve{where(arm)} levels off, so that {percentage(after)} never die."
            yield Failure(message, context.state_span(chain, living[int(parts[:, 1].argmax())]))
            return


def _find_level_curves(
    context: AuditContext, arm: Arm, history: History, dead: list[int], living: list[int]
) -> Iterator[Failure]:
    """Find the states from which every way to death follows a curve that levels off, as a cure's does."""
    chain = history.run.chain
    level: dict[int, list[Hazard]] = {}
    sources: dict[int, set[int]] = {}
    for index in history.run.reachable:
        state, closed = chain.states[index], set[int]()
        for place, step in enumerate(state.steps):
            if step.parent in closed or (place and step.probability and _is_zero(context, step.probability)):
                closed.add(place)
            elif step.hazard and _levels_off(context, chain, step.hazard.source):
                closed.add(place)
                level.setdefault(index, []).append(step.hazard)
            elif step.state is not None:
                sources.setdefault(step.state, set()).add(index)
    mortals = reachable(dead, lambda state: sources.get(state, ()))
    for index in (index for index in living if index in level and index not in mortals):
        counts, years = history.counts[-1, :, 0], (len(history.counts) - 1) * context.cycle_years(chain)
        part = percentage(counts[index] / (counts.sum() or 1))
        held = f"After {number(years)} years the state holds {part} of the people."
        message = f"This curve levels off{where(arm)}, so some in `{chain.states[index].name}` never die."
        yield Failure(message if chain.personal_horizon else f"{message} {held}", level[index][0].span)


def _levels_off(context: AuditContext, chain: Chain, curve: Term) -> bool:
    """Whether a curve that is the same for everyone is flat far beyond the horizon, with some left on it."""
    if not isinstance(curve, CurveTerm) or curve.flags & DEPENDENCIES:
        return False
    values = CurveValues(curve, context.evaluator, context.cycle_years(chain))
    before, after = values.cumulative_hazard([_FAR_YEARS - _FLAT_YEARS, _FAR_YEARS])
    return bool(np.exp(-after) > _FEW_ALIVE and after - before < _MIN_FAR_HAZARD * _FLAT_YEARS)


def _is_zero(context: AuditContext, chance: Term) -> bool:
    return not (chance.flags or context.evaluator.scalar(chance))


def states_leading_to(context: AuditContext, chain: Chain, ends: list[int], among: Sequence[int]) -> set[int]:
    """The states `among` these that can reach the `ends`. A probability counts unless it is always 0."""
    sources: dict[int, set[int]] = {}
    for index in among:
        for target, chance in chain.states[index].moves:
            if not _is_zero(context, chance):
                sources.setdefault(target, set()).add(index)
    return reachable(ends, lambda state: sources.get(state, ()))
