"""Whether a utility that is at most 1 in the base case passes 1 once params move."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from copy import copy

import numpy as np

from sojourn.analysis.audit.context import AuditContext
from sojourn.analysis.audit.findings import Failure, number, percentage
from sojourn.analysis.audit.observation import observe
from sojourn.analysis.audit.state_payoffs import highest_utility, qalys_of
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.terms import PERSON, Term, Terms


class Utilities:
    """People stay where the base case has them. A utility that is too high there is left to `utility_bounds`."""

    def __init__(self, context: AuditContext) -> None:
        self._subject, self._inputs, terms = context, context.program.inputs, Terms()
        self._sound = []
        known: set[tuple[Term, float, bytes]] = set()
        for arm, history in context.histories():
            years = context.years_a_cycle(history.run.chain)
            for state, term, span in qalys_of(context, terms, history.run):
                key = term, years, (history.counts[:, state, 0] != 0).tobytes()
                if term.inputs and (key not in known or term.flags & PERSON):
                    known.add(key)
                    (seen,) = observe(context, arm, history, [(state, term)])
                    if not (seen.high / years > highest_utility(years)).any():
                        self._sound.append((arm, history, state, term, span, years))
        self._movers = [self._inputs.needed_by(term.inputs) for _, _, _, term, _, _ in self._sound]

    def reads(self, index: int) -> bool:
        return any(movers >> index & 1 for movers in self._movers)

    def excess(self, moves: Mapping[int, float]) -> str:
        """In words, the first utility that these values take above 1, if any."""
        moved, changed = copy(self._subject), sum(1 << index for index in moves)
        moved.evaluator = self._inputs.batch([moves])
        for (arm, history, state, term, _, years), movers in zip(self._sound, self._movers, strict=True):
            if movers & changed:
                utilities = observe(moved, arm, history, [(state, term)])[0].high / years
                if (utilities > highest_utility(years)).any():
                    return f"`{history.run.chain.states[state].name}` has a utility of {number(np.nanmax(utilities))}"
        return ""

    def in_draws(self, draws: Evaluator) -> Iterator[Failure]:
        """For params that only pass 1 together."""
        for _, history, state, term, span, years in self._sound:
            if not term.flags & PERSON:
                stages = np.flatnonzero(history.counts[:-1, state, 0]).tolist()
                values = np.atleast_1d(draws.at_stages(stages).with_people(history.counts[stages])(term))
                above = (values.reshape(-1, values.shape[-1]) / years > highest_utility(years)).any(axis=0)
                if stages and above.any():
                    name = history.run.chain.states[state].name
                    yield Failure(f"In {percentage(above.mean())} of the draws, `{name}` has a utility above 1.", span)
