"""Find the definitions that need each other in a circle, such as outcomes, subtrees and scenarios."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import networkx as nx

from sojourn.grammar.wording import shorten

N = TypeVar("N", bound=Hashable)


def find_circles(needs: "nx.DiGraph[N]", order: Callable[[N], Any]) -> list[tuple[set[N], list[N]]]:
    """Each set of nodes that all lead to each other, with one circle in it, found from its first node in `order`."""
    circles = []
    for component in nx.strongly_connected_components(needs):
        first = min(component, key=order)
        if len(component) > 1 or needs.has_edge(first, first):
            circles.append((component, [edge[0] for edge in nx.find_cycle(needs.subgraph(component), first)]))
    return circles


def format_circle(names: Sequence[str]) -> str:
    """The names, and the first once more: `a → b → a`."""
    return shorten(" → ".join([*names, names[0]]))
