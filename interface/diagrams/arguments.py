"""The formulas on a subtree's branches, with the arguments of one call in place of their names."""

from collections.abc import Mapping
from dataclasses import replace

from sojourn.compiler.graph import Argument, Edge, Graph, visible_under
from sojourn.grammar import syntax as s

_MAX_PARTS = 200  # nested subtrees that each use an argument twice would make a formula grow exponentially


def branch_probability(graph: Graph, edge: Edge) -> s.Formula:
    """A branch's probability or rate, with the arguments filled in."""
    return _Substitution(graph).apply(graph.edges[edge]["branch"].chance, graph.edges[edge]["arguments"])


def branch_set_lines(graph: Graph, edge: Edge) -> list[s.Set]:
    """The `set` lines that run on a branch, and at the top of the subtree or `start` that it jumps to."""
    branch, head = graph.edges[edge], graph.nodes[edge[1]]
    holders = [(branch["branch"], branch["arguments"])]
    if isinstance(head["text"], s.Subtree | s.Start):
        holders.append((head["text"], visible_under(head["text"], head.get("arguments", {}))))
    return [
        replace(line, formula=_Substitution(graph).apply(line.formula, arguments))
        for statement, arguments in holders
        for line in statement.lines(s.Set)
    ]


class _Substitution:
    """Substitutes arguments into one formula, until it has grown too large."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._parts = graph, 0

    def apply(self, formula: s.Formula, arguments: Mapping[str, Argument]) -> s.Formula:
        self._parts += 1
        if self._parts > _MAX_PARTS or not arguments:
            return formula

        def apply_to_all(parts: tuple[s.Formula, ...]) -> tuple[s.Formula, ...]:
            return tuple([self.apply(part, arguments) for part in parts])

        match formula:
            case s.Name(name) if name in arguments and self._keeps_its_meaning(arguments[name]):
                return self.apply(arguments[name].formula, self._graph.edges[arguments[name].edge]["arguments"])
            case s.Operation():
                return replace(formula, operands=apply_to_all(formula.operands))
            case s.Call():
                return replace(formula, arguments=apply_to_all(formula.arguments))
            case s.Lookup():
                return replace(formula, keys=apply_to_all(formula.keys))
            case s.Brackets():
                return replace(formula, inner=self.apply(formula.inner, arguments))
        return formula

    def _keeps_its_meaning(self, argument: Argument) -> bool:
        """False if the subtree redefines or sets a name that the argument reads, as it has the earlier value."""
        subtree = self._graph.nodes[argument.edge[1]]["text"]
        changed = {line.name for line in subtree.walk() if isinstance(line, s.Let | s.Set)} if subtree else set()
        return changed.isdisjoint(part for part in argument.formula.walk() if isinstance(part, s.Name))
