"""The labels of jumps, as the state view's arrows show them. One arrow stands for every path between two states."""

from collections.abc import Iterable
from typing import NamedTuple, cast

from sojourn.compiler.graph import Edge, Graph, jump_label
from sojourn.compiler.lowering.arms import live_steps
from sojourn.runtime.ir.chains import State

_MAX_SHOWN = 4


class _Path(NamedTuple):
    labels: tuple[str, ...]  # of the jumps on it
    ends_labelled: bool  # the jump into the state has one of them


def label_moves(graph: Graph, states: Iterable[State]) -> dict[tuple[str, int], str]:
    """The text for each move that has any, by its state's name and its target's index.

    `states` holds each state as every arm shown has it. A move that some make without a label ends in "other".
    """
    paths: dict[str, dict[int, dict[_Path, None]]] = {}
    for state in states:
        passed: dict[int, tuple[str, ...]] = {0: ()}
        for index in live_steps(state.steps)[1:]:
            step = state.steps[index]
            label = jump_label(graph, cast(Edge, step.node_id))
            passed[index] = (*passed[step.parent], label) if label else passed[step.parent]
            if step.state is not None:
                paths.setdefault(state.name, {}).setdefault(step.state, {})[_Path(passed[index], bool(label))] = None
    return {(name, to): text for name, moves in paths.items() for to, text in _label_state(moves).items() if text}


def _label_state(moves: dict[int, dict[_Path, None]]) -> dict[int, str]:
    """Leave a subtree's label off the arrows that it only happens to lead to, if it has an arrow of its own.

    After `-> Year "Surgery"`, people may die like anyone else. That does not make the arrow to death one of surgery.
    """
    telling = {
        to: [path for path in paths if path.ends_labelled or all(other.labels for other in paths)]
        for to, paths in moves.items()
    }
    placed = {label for paths in telling.values() for path in paths for label in path.labels}
    texts = {}
    for to, paths in moves.items():
        shown = [path for path in paths if path in telling[to] or not placed.issuperset(path.labels)]
        names = list(dict.fromkeys(" › ".join(path.labels) for path in shown))
        is_partial = bool(names) and (len(shown) < len(paths) or len(names) > _MAX_SHOWN)
        texts[to] = " / ".join([*names[:_MAX_SHOWN], *(["other"] if is_partial else [])])
    return texts
