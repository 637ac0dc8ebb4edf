"""Name the steps of an arm's tree as the modeller would."""

from __future__ import annotations

from typing import cast

from sojourn.compiler.graph import Edge, Graph
from sojourn.grammar import syntax as s
from sojourn.runtime.ir.program import Arm, Run, decisions


def path_to(graph: Graph, arm: Arm, step: int) -> list[str]:
    """The labels from below the strategy down to this step."""
    nodes = (graph.nodes[cast(Edge, arm.tree[each].place)[1]] for each in _way(arm, step))
    return [node["label"] for node in nodes if not isinstance(node["text"], s.Start) or node["chain"]]


def arrivals(graph: Graph, arm: Arm, runs: tuple[Run, ...]) -> list[str]:
    """The paths by which people come to these runs."""
    steps = [i for i, step in enumerate(arm.tree) if step.run is not None and arm.runs[step.run] in runs]
    return list(dict.fromkeys(" › ".join(path_to(graph, arm, step)) for step in steps))


def option_record(graph: Graph, arm: Arm, option: int) -> dict[str, object]:
    *way, name = path_to(graph, arm, option)
    return {"subgroup": arm.subgroup, "strategy": arm.strategy, "at": way, "option": name}


def option_taken(graph: Graph, arm: Arm, option: int, lead: str) -> str:
    """A sentence. Where several jumps lead to one decision, the jump's line tells them apart."""
    *way, name = path_to(graph, arm, option)
    twins = [step for step in decisions(arm.tree) if path_to(graph, arm, step) == way]
    own, *lines = (_lines(graph, arm, step) for step in (arm.tree[option].parent, *twins))
    apart = [line for line in own if not all(line in other for other in lines)]
    return f"{' › '.join([lead, *way])}{f' (by line {apart[0]})' if apart else ''}: the best option is {name}."


def _way(arm: Arm, step: int) -> list[int]:
    steps = []
    while step > 0:
        steps.append(step)
        step = arm.tree[step].parent
    return steps[::-1]


def _lines(graph: Graph, arm: Arm, step: int) -> list[int]:
    return [graph.edges[cast(Edge, arm.tree[each].place)]["branch"].span.line for each in _way(arm, step)]


def in_arm(arm: Arm | None) -> str:
    if arm is None:
        return ""
    named = [f"strategy `{arm.strategy}`"] * (arm.strategy != "base") + [f"subgroup `{arm.subgroup}`"] * bool(
        arm.subgroup
    )
    return f"in {', '.join(named)}" if named else ""
