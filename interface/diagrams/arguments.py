"""A subtree's formulas as one of its calls reads them: with the arguments in place of their names."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from sojourn.compiler.graph import Argument, Edge, Graph, visible_under
from sojourn.grammar import syntax as s

_MOST_PARTS = 200  # subtrees that each pass on an argument twice would make a formula without end


def chance_on(graph: Graph, edge: Edge) -> s.Formula:
    """A branch's probability or rate."""
    return _Filler(graph).filled(graph.edges[edge]["branch"].chance, graph.edges[edge]["arguments"])


def sets_on(graph: Graph, edge: Edge) -> list[s.Set]:
    """The `set` lines that run on a branch, and at the top of the subtree or `start` that it jumps to."""
    branch, head = graph.edges[edge], graph.nodes[edge[1]]
    holders = [(branch["branch"], branch["arguments"])]
    if isinstance(head["text"], s.Subtree | s.Start):
        holders.append((head["text"], visible_under(head["text"], head.get("arguments", {}))))
    return [
        replace(line, formula=_Filler(graph).filled(line.formula, arguments))
        for text, arguments in holders
        for line in text.lines(s.Set)
    ]


class _Filler:
    def __init__(self, graph: Graph) -> None:
        self._graph, self._parts = graph, 0

    def filled(self, formula: s.Formula, arguments: Mapping[str, Argument]) -> s.Formula:
        self._parts += 1
        if self._parts > _MOST_PARTS or not arguments:
            return formula

        def each(parts: tuple[s.Formula, ...]) -> tuple[s.Formula, ...]:
            return tuple([self.filled(part, arguments) for part in parts])

        match formula:
            case s.Name(name) if name in arguments and self._keeps_its_meaning(arguments[name]):
                return self.filled(arguments[name].formula, self._graph.edges[arguments[name].edge]["arguments"])
            case s.Operation():
                return replace(formula, operands=each(formula.operands))
            case s.Call():
                return replace(formula, arguments=each(formula.arguments))
            case s.Lookup():
                return replace(formula, keys=each(formula.keys))
            case s.Brackets():
                return replace(formula, inner=self.filled(formula.inner, arguments))
        return formula

    def _keeps_its_meaning(self, argument: Argument) -> bool:
        """Not if the subtree redefines or sets a name in it: the argument has the value from before that."""
        subtree = self._graph.nodes[argument.edge[1]]["text"]
        changed = {line.name for line in subtree.walk() if isinstance(line, s.Let | s.Set)} if subtree else set()
        return changed.isdisjoint(part for part in argument.formula.walk() if isinstance(part, s.Name))
