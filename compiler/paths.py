"""Name an arm, and the steps of its tree, as the modeller would."""

from typing import Any, cast

from sojourn.compiler.graph import Edge, Graph, jump_label
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Location, Span, describe_line
from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.trees import find_decisions


def path_to(graph: Graph, arm: Arm, step: int, *, by_jump_labels: bool = False) -> list[str]:
    """The labels from below the strategy down to this step. With `by_jump_labels`, a jump's replaces its target's."""
    return [
        (by_jump_labels and jump_label(graph, edge)) or node["label"]
        for edge in _edges_to(arm, step)
        if not isinstance((node := graph.nodes[edge[1]])["text"], s.Start) or node["chain"]
    ]


def arrival_paths(graph: Graph, arm: Arm, runs: tuple[ChainRun, ...]) -> list[str]:
    """The paths by which people come to these runs, such as `Screen › positive`."""
    steps = [i for i, step in enumerate(arm.tree) if step.run is not None and arm.runs[step.run] in runs]
    return list(dict.fromkeys(" › ".join(path_to(graph, arm, step)) for step in steps))


def option_record(graph: Graph, arm: Arm, option: int) -> dict[str, Any]:
    """The option taken at a decision, for JSON."""
    *path, name = path_to(graph, arm, option)
    return {"subgroup": arm.subgroup, "strategy": arm.strategy, "at": path, "option": name}


def describe_option(graph: Graph, arm: Arm, option: int, lead: str) -> str:
    """A sentence that names the option taken. If several jumps lead to one decision, it gives the jump's line."""
    *path, name = path_to(graph, arm, option)
    same_path = [step for step in find_decisions(arm.tree) if path_to(graph, arm, step) == path]
    lines, *other_lines = (_lines_to(graph, arm, step) for step in (arm.tree[option].parent, *same_path))
    distinct = [span for line, span in lines.items() if not all(line in other for other in other_lines)]
    by_line = f" (by {describe_line(distinct[0])})" if distinct else ""
    return f"{' › '.join([lead, *path])}{by_line}: the best option is {name}."


def _edges_to(arm: Arm, step: int) -> list[Edge]:
    edges = []
    while step > 0:
        edges.append(cast(Edge, arm.tree[step].node_id))
        step = arm.tree[step].parent
    return edges[::-1]


def _lines_to(graph: Graph, arm: Arm, step: int) -> dict[Location, Span]:
    spans = [graph.edges[edge]["branch"].span for edge in _edges_to(arm, step)]
    return {span.location: span for span in spans}


def describe_arm(arm: Arm | None) -> str:
    """A phrase for messages, such as "in strategy `Drug`, subgroup `Men`". Empty if the arm has no name."""
    if arm is None:
        return ""
    named = []
    if arm.strategy != "base":
        named.append(f"strategy `{arm.strategy}`")
    if arm.subgroup:
        named.append(f"subgroup `{arm.subgroup}`")
    return f"in {', '.join(named)}" if named else ""
