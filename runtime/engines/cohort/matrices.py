"""The dense view of a run's transitions, between the states that the user wrote."""

from dataclasses import replace
from itertools import islice

import numpy as np

from sojourn.grammar.diagnostics import ModelError, error
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.cohort.numpy_pass import people_by_stage
from sojourn.runtime.engines.violations import outside_domain
from sojourn.runtime.ir.attributes import PersonAttributes, tunnel_attributes
from sojourn.runtime.ir.chains import ChainRun, State
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.passes.layout import Layout
from sojourn.runtime.passes.plans import lay_out

_MAX_CELLS = 100_000_000


def transition_matrices(
    run: ChainRun, start: Array, cycles: int, stages: range, evaluator: Evaluator, tunnel: int | None
) -> Array:
    """The matrix at each of these stages, (stages, states, states), for a batch of one.

    A state's row is averaged over the people who are in it, so that the matrices reproduce the trace. With `tunnel`,
    they are all taken to be at that position. A row that nobody can be in is NaN if it is not made of numbers, or at a
    chosen `tunnel` if it is not made of probabilities.
    """
    states = run.chain.states
    if len(stages) * len(states) ** 2 > _MAX_CELLS:
        message = f"These matrices would have more than the limit of {_MAX_CELLS:,} cells."
        raise ModelError(error("limit", message, hint="Ask for one stage at a time."))
    matrices = np.zeros((len(stages), len(states), len(states)))
    layout = lay_out(run, cycles, evaluator)
    for stage, people in zip(range(stages.stop), people_by_stage(run, layout, start, evaluator, cycles), strict=False):
        if stage not in stages:
            continue
        now = evaluator.at_stages([stage]).with_population(layout.counts(people)[None])
        for index, state in enumerate(states):
            attributes, weights = _people_in(layout, index, people[layout.rows(index), 0])
            if tunnel is not None:
                limit = now.scalar(state.tunnels.term) if state.tunnels else np.inf
                attributes = replace(attributes, tunnel=np.full(len(attributes), min(tunnel, limit), dtype=float))
            at = now.for_people(attributes) if state.reads_tunnel or attributes.trackers else now
            row = matrices[stage - stages.start, index]
            for target, share in state.moves:
                row[target] = np.broadcast_to(at(share).reshape(-1), len(weights)) @ weights
            if not _has_row(state, at, strict=tunnel is not None):
                row[:] = np.nan
    return matrices


def jump_probabilities(
    run: ChainRun, start: Array, cycles: int, stage: int, evaluator: Evaluator
) -> list[dict[int, float]]:
    """For each state, the probability of each path through its tree at this stage, by the step of its last jump.

    They are averaged over the state's people as its row of the matrix is, so those into one state sum to its cell.
    """
    layout = lay_out(run, cycles, evaluator)
    people = next(islice(people_by_stage(run, layout, start, evaluator, cycles), stage, None))
    now = evaluator.at_stages([stage]).with_population(layout.counts(people)[None])
    by_state = []
    for index, state in enumerate(run.chain.states):
        attributes, weights = _people_in(layout, index, people[layout.rows(index), 0])
        at = now.for_people(attributes) if state.reads_tunnel or attributes.trackers else now
        reaching = {0: weights}  # of the state's people, the share in each row who get to each step
        for number, step in enumerate(state.steps[1:], 1):
            if step.parent in reaching and step.probability and not step.probability.equals(0):
                reaching[number] = reaching[step.parent] * at(step.probability).reshape(-1)
        by_state.append({n: float(shares.sum()) for n, shares in reaching.items() if state.steps[n].state is not None})
    return by_state


def _people_in(layout: Layout, state: int, people: Array) -> tuple[PersonAttributes, Array]:
    """The attributes of a state's occupied rows, and their shares of its people. If empty, its first row stands in."""
    present = np.flatnonzero(people)
    if len(present):
        return layout.attributes(state).take(present), people[present] / people.sum()
    return layout.attributes(state).take([0]) if layout.widths[state] else tunnel_attributes(1), np.ones(1)


def _has_row(state: State, evaluator: Evaluator, *, strict: bool) -> bool:
    """Whether every probability that someone in the state would meet has a value, and if `strict` a valid one."""
    reached = [np.ones(1, dtype=bool)] * len(state.steps)
    for index, step in enumerate(state.steps):
        if index and step.probability:
            reached[index] = reached[step.parent] & (evaluator(step.probability) != 0)
        for constraint in step.constraints:
            failing = outside_domain(constraint.domain, constraint.term, evaluator) if strict else None
            failing = ~np.isfinite(evaluator(constraint.term)) if failing is None else failing
            if constraint.domain != "number" and (reached[index] & failing).any():
                return False
    return True
