"""Rule out a guess from the compiled model alone, which is far quicker than translating it again."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.treeage import guesses
from sojourn.compiler.treeage.guesses import Guess
from sojourn.runtime.ir.attributes import tunnel_attributes
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.terms import POPULATION, RANDOM, TUNNEL, RowTerm, Term

_MAX_CYCLES = 1500


def _needs_a_run(term: Term) -> bool:
    """Whether the term reads head counts, traits or trackers. Stages and tunnels can be tried without a run."""
    return bool(term.flags & (POPULATION | RANDOM) or term.trackers)


def _between_rows(term: RowTerm, evaluator: Evaluator) -> Any:
    starts, keys = term.table.starts, evaluator(term.args[0])
    return (keys > starts[0]) & (keys < starts[-1]) & ~np.isin(keys, starts)


def _outside_rows(term: RowTerm, evaluator: Evaluator) -> Any:
    starts, keys = term.table.starts, evaluator(term.args[0])
    return (keys < starts[0]) | (keys > starts[-1])


# Where a guess and its alternative would give a look-up different values.
# Guesses about arithmetic cannot be ruled out like this, as arithmetic on constants has been folded away.
_DIFFERS: dict[Guess, Callable[[RowTerm, Evaluator], Any]] = {
    guesses.CLAMP: _outside_rows,
    guesses.INTERPOLATION: _between_rows,
    guesses.TRUNCATION: _between_rows,
}


def could_matter(guess: Guess, model: CheckedModel) -> tuple[bool, list[str]]:
    """Whether the alternative may change any formula at any stage and, for a guess about tables, which tables."""
    program = model.program
    cycles = max(model.base_case.violations.cycles.values(), default=0)
    if cycles > _MAX_CYCLES:
        return True, []
    evaluator = program.inputs.base.at_stages(range(cycles + 1)).for_people(tunnel_attributes(cycles + 1))
    if guess is guesses.TUNNEL_LIMIT:
        states = {run.chain.states[index] for arm in program.arms for run in arm.runs for index in run.reachable}
        limited = {
            (constraint.term, state.tunnels.term)
            for state in states
            if state.tunnels
            for constraint in state.constraints
            if constraint.term.flags & TUNNEL
        }
        return any(_changes_past(term, int(evaluator.scalar(limit)), evaluator) for term, limit in limited), []
    if guess not in _DIFFERS:
        return True, []
    differs = _DIFFERS[guess]
    lookups = [term for term in program.terms if isinstance(term, RowTerm)]
    terms = [term for term in lookups if _needs_a_run(term) or differs(term, evaluator).any()]
    return bool(terms), list(dict.fromkeys(f"the table {term.table.name}" for term in terms))


def _changes_past(term: Term, limit: int, evaluator: Evaluator) -> bool:
    """Whether the term may go on changing once `_tunnel` has passed the limit."""
    if _needs_a_run(term):
        return True
    values = evaluator(term)[..., limit - 1 :, :]
    return bool((values != values[..., :1, :]).any())
