"""Dump a model's graph, for `sojourn stages`."""

from collections.abc import Hashable

from sojourn.compiler.graph import Graph, out_edges


def format_graph(graph: Graph) -> str:
    """A line for each node, with its kind and its edges: `Alive (state) -> Dead [p_die], Alive [#]`."""
    lines = []
    for node, attributes in graph.nodes.items():
        edges = []
        for edge in out_edges(graph, node):
            formula = graph.edges[edge]["formula"]
            if graph.edges[edge]["branch"].at_rate:
                formula = f"rate {formula}"
            edges.append(_format_node(graph, edge[1]) + (f" [{formula}]" if formula else ""))
        line = f"{_format_node(graph, node)} ({attributes['kind']})"
        lines.append(f"{line} -> {', '.join(edges)}" if edges else line)
    return "\n".join(lines)


def _format_node(graph: Graph, node: Hashable) -> str:
    """A root has a name. The nodes below it have numbers, and most have labels."""
    if isinstance(node, str):
        return node.strip()
    label = graph.nodes[node]["label"]
    return f"{node}:{label}" if label else str(node)
