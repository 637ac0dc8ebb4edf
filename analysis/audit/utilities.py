"""Whether a utility that is at most 1 in the base case passes 1 once params move."""

from collections.abc import Iterator, Mapping
from copy import copy

import numpy as np

from sojourn.analysis.audit.context import AuditContext
from sojourn.analysis.audit.findings import Failure, number, percentage
from sojourn.analysis.audit.observation import observe
from sojourn.analysis.audit.state_payoffs import max_utility, qaly_amounts
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import PERSON, Term


class Utilities:
    """The states' utilities that are at most 1 in the base case, to be evaluated at other values of the inputs.

    People stay where the base case has them. A utility that is too high there is left to `check_utility_bounds`.
    """

    def __init__(self, context: AuditContext) -> None:
        self._context, self._inputs, terms = context, context.program.inputs, Terms()
        self._valid = []
        known: set[tuple[Term, float, bytes]] = set()
        for arm, history in context.histories():
            years = context.cycle_years(history.run.chain)
            for state, term, span in qaly_amounts(context, terms, history.run):
                key = term, years, (history.counts[:, state, 0] != 0).tobytes()
                if term.inputs and (key not in known or term.flags & PERSON):
                    known.add(key)
                    (observed,) = observe(context, arm, history, [(state, term)])
                    if not (observed.high / years > max_utility(years)).any():
                        self._valid.append((arm, history, state, term, span, years))
        self._input_masks = [self._inputs.needed_by(term.inputs) for _, _, _, term, _, _ in self._valid]

    def reads(self, index: int) -> bool:
        """Whether any of the utilities depends on this input."""
        return any(mask >> index & 1 for mask in self._input_masks)

    def excess(self, moves: Mapping[int, float]) -> str:
        """Describe the first utility that these values of the inputs take above 1, if any."""
        moved, changed = copy(self._context), sum(1 << index for index in moves)
        moved.evaluator = self._inputs.batch([moves])
        for (arm, history, state, term, _, years), mask in zip(self._valid, self._input_masks, strict=True):
            if mask & changed:
                utilities = observe(moved, arm, history, [(state, term)])[0].high / years
                if (utilities > max_utility(years)).any():
                    return f"`{history.run.chain.states[state].name}` has a utility of {number(np.nanmax(utilities))}"
        return ""

    def find_in_draws(self, draws: Evaluator) -> Iterator[Failure]:
        """Find utilities above 1 in a PSA's draws, which catches params that only pass 1 together."""
        for _, history, state, term, span, years in self._valid:
            stages = np.flatnonzero(history.counts[:-1, state, 0]).tolist()
            if stages and not term.flags & PERSON:
                values = np.atleast_1d(draws.at_stages(stages).with_population(history.counts[stages])(term))
                above = (values.reshape(-1, values.shape[-1]) / years > max_utility(years)).any(axis=0)
                if above.any():
                    name = history.run.chain.states[state].name
                    yield Failure(f"In {percentage(above.mean())} of the draws, `{name}` has a utility above 1.", span)
