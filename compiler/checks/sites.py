"""List every constraint of a Program, with where it stands."""

from collections.abc import Iterator
from typing import NamedTuple

from sojourn.compiler.lowering.arms import live_steps
from sojourn.runtime.ir.chains import ChainRun, State
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.ir.trees import Step


class Site(NamedTuple):
    """A constraint, with the arm, run and state in which it stands."""

    constraint: Constraint
    arm: Arm | None
    live: bool  # False if constant probabilities of 0 keep everyone in this arm from it
    run: ChainRun | None = None
    state: int | None = None


def list_sites(program: Program) -> Iterator[Site]:
    """Each constraint once for every arm and run that has it, reachable or not."""
    yield from (Site(subgroup.weight, None, True) for subgroup in program.subgroups if subgroup.weight)
    in_state: dict[State, list[tuple[Constraint, bool]]] = {}
    for arm in program.arms:
        yield from (Site(constraint, arm, True) for constraint in (arm.cohort, arm.wtp) if constraint)
        yield from (Site(constraint, arm, live) for constraint, live in _in_tree(arm.tree))
        for run in arm.runs:
            yield from (Site(constraint, arm, bool(run.reachable), run) for constraint in run.chain.settings)
            reached = set(run.reachable)
            for index, state in enumerate(run.chain.states):
                if state not in in_state:
                    own = [(constraint, True) for constraint in state.own_constraints]
                    in_state[state] = own + _in_tree(state.steps)
                is_reached = index in reached
                yield from [Site(each, arm, live and is_reached, run, index) for each, live in in_state[state]]


def _in_tree(steps: tuple[Step, ...]) -> list[tuple[Constraint, bool]]:
    """Each constraint of these steps, and whether it is reachable."""
    live = set(live_steps(steps))
    return [(each, index in live) for index, step in enumerate(steps) for each in step.constraints + step.updates]
