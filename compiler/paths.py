"""Name the steps of an arm's tree as the modeller would."""

from __future__ import annotations

from typing import cast

from sojourn.compiler.graph import Edge, Graph
from sojourn.grammar import syntax as s
from sojourn.runtime.program import Arm, Run


def path_to(graph: Graph, arm: Arm, step: int) -> list[str]:
    """The labels from below the strategy down to this step."""
    labels = []
    while step > 0:
        node = graph.nodes[cast(Edge, arm.tree[step].place)[1]]
        if not isinstance(node["text"], s.Start) or node["chain"]:
            labels.append(node["label"])
        step = arm.tree[step].parent
    return labels[::-1]


def arrivals(graph: Graph, arm: Arm, runs: tuple[Run, ...]) -> list[str]:
    """The paths by which people come to these runs."""
    steps = [i for i, step in enumerate(arm.tree) if step.run is not None and arm.runs[step.run] in runs]
    return list(dict.fromkeys(" › ".join(path_to(graph, arm, step)) for step in steps))
