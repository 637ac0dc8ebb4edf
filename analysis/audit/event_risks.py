"""The events whose timing a chain takes from curves, with their hazards, so that two arms can be laid side by side."""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from sojourn.analysis.audit.context import AuditContext
from sojourn.analysis.audit.curve_readings import hazard_in_cycle, shares_read_curves
from sojourn.analysis.audit.head_counts import ROUNDING
from sojourn.grammar.diagnostics import Span
from sojourn.grammar.wording import join_names
from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.engines.api import History
from sojourn.runtime.ir.chains import Chain, State
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import PERSON, POPULATION, CurveTerm, Term

_COUNTABLE = 1e-12  # of the cohort: the hazard among fewer is lost in rounding


@dataclass(frozen=True)
class EventRisk:
    """One event in one arm. Each array goes by the cycles of the event's own clock."""

    event: str  # as it follows "the hazard of"
    span: Span
    chain: Chain
    cycle: float  # in years
    at_risk: Array  # at the cycle's start, as a share of the people
    hazards: Array  # summed over the cycle, or NaN where it is unknown
    since_entry: bool = False
    from_curves: bool = True  # or else from shares that are plain formulas


class Floors:
    """The hazards that `at_least` puts under a model's curves."""

    def __init__(self, context: AuditContext) -> None:
        floors = (curve.args[1] for curve in context.program.curves if curve.kind == "at_least")
        self._context, self._curves = context, [curve for curve in dict.fromkeys(floors) if not curve.flags]
        self._hazards: dict[tuple[Term, int], Array] = {}

    def hold(self, chain: Chain, hazards: Array) -> Mask:
        """Whether each cycle's hazard is that of a floor."""
        key = (chain.cycle_length.term, len(hazards))
        if key not in self._hazards:
            floors = [_hazards_by_cycle(self._context, curve, chain, len(hazards)) for curve in self._curves]
            self._hazards[key] = np.reshape(floors, (-1, len(hazards)))
        held: Mask = np.asarray(np.isclose(hazards, self._hazards[key], rtol=1e-6, atol=0).any(axis=0))
        return held


def _hazards_by_cycle(context: AuditContext, curve: Term, chain: Chain, cycles: int) -> Array:
    yearly = context.evaluator.up_to_stage(cycles)(hazard_in_cycle(curve, chain))
    return np.broadcast_to(yearly.reshape(-1), cycles + 1)[:-1] * context.cycle_years(chain)


def find_event_risks(context: AuditContext, arm: Arm) -> dict[Hashable, EventRisk]:
    """An arm's events, each under a key that the same event has in other arms."""
    risks: dict[Hashable, EventRisk] = {}
    runs = Counter[str | None]()
    for history in context.base.details[context.program.arm_index[arm]].histories:
        chain = history.run.chain
        runs[chain.name] += 1
        if len(history.counts) > 1 and history.counts.any():
            for place, risk in (_share_risks if chain.partitioned else _branch_risks)(context, history):
                risks[chain.name, runs[chain.name], place] = risk
    return risks


def _branch_risks(context: AuditContext, history: History) -> Iterator[tuple[Hashable, EventRisk]]:
    """The branches `at curve`, unless the curve differs between the people in the state."""
    chain, counts = history.run.chain, history.counts[:, :, 0]
    cycle, cycles = context.cycle_years(chain), len(counts) - 1
    for index in (index for index in history.run.reachable if counts[:, index].any()):
        state = chain.states[index]
        for place, step in enumerate(state.steps):
            hazard = step.hazard
            if not (hazard and isinstance(hazard.source, CurveTerm)) or hazard.source.flags & (PERSON | POPULATION):
                continue
            hazards = _hazards_by_cycle(context, hazard.source, chain, cycles)
            at_risk = counts[:-1, index] / counts.sum(axis=1).max()
            if hazard.since_entry:  # the trace does not tell the time in the state
                at_risk = np.nan_to_num(np.exp(-np.r_[0, np.cumsum(hazards[:-1])]))
            event = f"this branch of `{state.name}`"
            if step.state is not None:
                event = f"going from `{state.name}` to `{chain.states[step.state].name}`"
            yield (index, place), EventRisk(event, hazard.span, chain, cycle, at_risk, hazards, hazard.since_entry)


def _share_risks(context: AuditContext, history: History) -> Iterator[tuple[Hashable, EventRisk]]:
    """Leaving the first living state, the first two, and so on up to death, wherever that is a survival curve.

    The trace holds all that a share does to its curves, such as a power or a cap.
    """
    chain, counts = history.run.chain, history.counts[:, :, 0] / history.counts[0].sum()
    dead, from_curves = context.roles.dead_states(chain), shares_read_curves(chain)
    living = sorted((index for index in history.run.reachable if index not in dead), key=lambda i: not counts[0, i] > 0)
    for size, left in enumerate(accumulate(counts[:, index] for index in living), 1):
        states, later = [chain.states[index] for index in living[:size]], living[size:]
        if (np.diff(left) > ROUNDING).any() or not (later or dead):
            continue
        if later and _effects(context, states[-1]) == _effects(context, chain.states[later[0]]):
            continue  # as on stopping treatment, which is no effect of it
        is_known = left[1:] > _COUNTABLE
        if later:
            is_known &= counts[1:, later[0]] > _COUNTABLE * left[1:]  # or else the next curve caps it
        hazards = np.where(is_known, np.log(left[:-1] / left[1:]), np.nan)
        event = f"leaving {join_names(state.name for state in states)}" if later else "death"
        span = states[-1].share.span if states[-1].share else context.state_span(chain, living[size - 1])
        risk = EventRisk(event, span, chain, context.cycle_years(chain), left[:-1], hazards, from_curves=from_curves)
        yield frozenset(living[:size]), risk


def _effects(context: AuditContext, state: State) -> list[tuple[int, Term]]:
    """What the state earns of the effects, other than once."""
    usual = (reward for reward in state.rewards if not reward.when and reward.payoff in context.roles.effects)
    return sorted(((reward.payoff, reward.amount) for reward in usual), key=lambda paid: paid[0])
