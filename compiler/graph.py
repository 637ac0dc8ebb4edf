"""Build the model's graph, with its subtrees expanded.

Lowering, reachability and diagrams all read this one structure, so a diagram shows what was run.

A node has a `kind` (decision, chance, state or terminal), a `label`, the `chain` that it lies in, and the `text`:
the statement whose lets and payoffs it holds. An edge's key is its position among its siblings. It holds its `branch`,
with that branch's `formula`, `payoffs` and `span`, and the subtree `arguments` that its formulas can read.
Strategies, starts and states have names as their ids, and all other nodes have numbers.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

import networkx as nx

from sojourn.compiler.branch_rules import check_branches, list_branches
from sojourn.compiler.circles import find_circles
from sojourn.compiler.declarations import Declarations, DeclaredChain
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics, ModelError, describe_line, error
from sojourn.grammar.printer import print_formula
from sojourn.grammar.recursion import Recursion, run_recursion
from sojourn.grammar.statements import noun
from sojourn.grammar.wording import did_you_mean, nearest, plural

if TYPE_CHECKING:
    Graph: TypeAlias = nx.MultiDiGraph[Hashable]
else:
    Graph = nx.MultiDiGraph

Edge: TypeAlias = tuple[Hashable, Hashable, int]
Arguments: TypeAlias = Mapping[str, "Argument"]  # of a subtree, by its parameters' names
MAX_NODES = 2_000_000


@dataclass(frozen=True)
class Argument:
    """An argument that a jump passes to a subtree."""

    formula: s.Formula  # a value, or the target of a jump
    edge: Edge  # on which it is written
    outer: Arguments  # the arguments of the subtree in which it is written


@dataclass(frozen=True)
class _Position:
    """Where in the model a node is being expanded."""

    chain: DeclaredChain
    in_chain: bool  # under a chain's `start` or states, where every path must end in one of its states
    arguments: Arguments = field(default_factory=dict)  # those of the enclosing subtree
    visible: Arguments = field(default_factory=dict)  # the arguments that no let on the way hides


def state_id(chain: str | None, state: str) -> str:
    """A state's node: its name, or `Chain.State` in a named chain."""
    return f"{chain}.{state}" if chain else state


def start_id(chain: str | None) -> str:
    """The node of a chain's `start`. The space keeps it apart from every state."""
    return f"start {chain}" if chain else "start "


def strategy_id(name: str) -> str:
    """The node at the root of a strategy's tree. The members of a family share one tree, under the family's name."""
    return f"strategy {name}"


def jump_label(graph: Graph, edge: Edge) -> str:
    """The label of a jump, if this branch is one. Any other branch gives its label to the node that it leads to."""
    branch: s.Branch = graph.edges[edge]["branch"]
    return branch.label if branch.target else ""


def out_edges(graph: Graph, node: Hashable) -> list[Edge]:
    """A node's branches, in the order of the source."""
    edges = [(node, head, int(key)) for head, keys in graph.succ[node].items() for key in keys]
    return sorted(edges, key=lambda edge: edge[2])


def visible_under(text: s.Statement, arguments: Arguments) -> Arguments:
    """The arguments that this node's own lets do not hide."""
    hidden = {let.name.name for let in text.lines(s.Let)} if arguments else set()
    return {name: argument for name, argument in arguments.items() if name not in hidden} if hidden else arguments


def build_graph(declarations: Declarations, diagnostics: Diagnostics) -> Graph:
    """Expand every strategy, `start` and state. Reports faulty branches and jumps, and unreachable states."""
    builder = _GraphBuilder(declarations, diagnostics)
    graph = builder.build()
    _warn_of_unreachable(graph, declarations, diagnostics)
    frozen: Graph = nx.freeze(graph)
    return frozen


class _GraphBuilder:
    def __init__(self, declarations: Declarations, diagnostics: Diagnostics) -> None:
        self.declarations, self.diagnostics = declarations, diagnostics
        self.graph: Graph = nx.MultiDiGraph()
        self.recursive = _find_recursive_subtrees(declarations, diagnostics)
        self.sizes: dict[Hashable, int] = {}  # the number of nodes in each subtree, once expanded
        self.checked: set[int] = set()  # the ids of the lines whose branches have been checked

    def build(self) -> Graph:
        """Add the roots first, so that jumps can lead to any of them, and then the tree under each."""
        roots: list[tuple[Hashable, s.Statement, _Position]] = []
        unnamed = self.declarations.chains[None]
        for name, strategy in self.declarations.written_strategies.items():
            roots.append((strategy_id(name), strategy, _Position(unnamed, in_chain=False)))
            self.graph.add_node(roots[-1][0], label=strategy.title, name=name, chain=None, text=strategy)
        for chain in self.declarations.chains.values():
            if start := chain.start:
                roots.append((start_id(chain.name), start, _Position(chain, in_chain=bool(chain.states))))
                label = chain.text.title if isinstance(chain.text, s.Markov) else "Start"
                self.graph.add_node(roots[-1][0], label=label, chain=chain.name, text=start)
            for name, state in chain.states.items():
                roots.append((state_id(chain.name, name), state, _Position(chain, in_chain=True)))
                attributes = {"name": name, "chain": chain.name, "absorbing": state.absorbing, "text": state}
                self.graph.add_node(roots[-1][0], kind="state", label=state.title, **attributes)
        self._check_size(roots)
        for root in roots:
            run_recursion(self._expand(*root))
        return self.graph

    def _expand(self, node: Hashable, text: s.Statement, position: _Position) -> Recursion[None]:
        """Add a node's branches, and all that lies under them."""
        branches = list_branches(text)
        if not branches and isinstance(text, s.Strategy):
            branches = self._default_branches(text)
        if id(text) not in self.checked:
            self.checked.add(id(text))
            if not (isinstance(text, s.State) and position.chain.partitioned):
                check_branches(text, self.diagnostics)
        options = [branch for branch in branches if branch.option]
        kind = "chance" if branches else "terminal"
        self.graph.nodes[node].setdefault("kind", "decision" if options else kind)
        if position.in_chain:
            self._check_in_chain(text, branches, options)
        for key, branch in enumerate(branches):
            inner: s.Statement | None = branch
            head: Hashable = len(self.graph)
            arguments = position.arguments
            if branch.target:
                head, inner, arguments = self._resolve_jump(branch.target, (node, head, key), position)
            elif isinstance(branch.chance, s.Unreadable):
                inner = None
            if head not in self.graph:
                label = inner.title if isinstance(inner, s.Subtree) else branch.label
                self.graph.add_node(head, label=label, chain=position.chain.name, text=inner)
                if isinstance(inner, s.Subtree):
                    self.graph.nodes[head]["arguments"] = arguments
                elif inner is None:
                    self.graph.nodes[head]["kind"] = "terminal"
            formula = print_formula(branch.chance) if branch.chance else None
            payoffs = {pay.name: print_formula(pay.amount) for pay in branch.lines(s.Pay)}
            visible = visible_under(branch, position.visible)
            self.graph.add_edge(
                node, head, key, branch=branch, formula=formula, payoffs=payoffs, span=branch.span, arguments=visible
            )
            if isinstance(inner, s.Subtree):
                visible = visible_under(inner, arguments)
            if inner:
                yield self._expand(head, inner, _Position(position.chain, position.in_chain, arguments, visible))

    def _default_branches(self, strategy: s.Strategy) -> list[s.Branch]:
        """A strategy without branches of its own jumps to the top-level `start`."""
        unnamed = self.declarations.chains[None]
        if start_id(None) in self.graph:
            return [s.Branch(target=s.Name(start_id(None)), span=strategy.span)]
        implicit = not self.declarations.file.lines(s.Strategy)
        needs_start = unnamed.states or (implicit and len(self.declarations.chains) > 1)
        if needs_start and not unnamed.has_faulty_line("start"):
            first = next(iter(unnamed.states), None) or list(self.declarations.chains)[-1]
            who = "people" if implicit else f"the people of `{strategy.name.name}`"
            span = unnamed.span if implicit else strategy.span
            hint = f"Add a line such as `start {first}` at the top level."
            self.diagnostics.error("no-start", f"Nothing says where {who} start.", span, hint)
        return []

    def _check_in_chain(self, text: s.Statement, branches: list[s.Branch], options: list[s.Branch]) -> None:
        if options:
            hint = "Make the choice in the tree before the chain, or make each option a strategy."
            self.diagnostics.error("misplaced", "An option cannot stand inside a chain.", options[0].span, hint)
        if not branches and not isinstance(text, s.State):
            message = "This path ends without a jump to a state, so its people would be lost."
            self.diagnostics.error("no-jump", message, text.span, "Indent a jump under it, such as `-> Dead`.")

    def _resolve_jump(
        self, written: s.Name | s.Call, edge: Edge, position: _Position
    ) -> tuple[Hashable, s.Statement | None, Arguments]:
        """The node that a jump leads to, and the subtree to expand there with its arguments."""
        target, origin, arguments = _follow_arguments(written, edge, position.arguments)
        nowhere: tuple[Hashable, None, Arguments] = (edge[1], None, {})
        if not isinstance(target, s.Name | s.Call):
            line = describe_line(written.span, target.span)
            message = f"`{target.span.text}` is jumped to on {line}, so it must name a state."
            self.diagnostics.error("unknown-state", message, target.span, "Check the order of the arguments.")
            return nowhere
        name = target.function if isinstance(target, s.Call) else target
        given = target.arguments if isinstance(target, s.Call) else ()
        subtree = None if name.name in position.chain.states else self.declarations.subtrees.get(name.name)
        if subtree is None:
            head = self._find_destination(name, position)
            if head and isinstance(target, s.Call):
                message = f"`{name.name}` is not a subtree, so it takes no arguments."
                self.diagnostics.error("arguments", message, target.span, f"Write `-> {name.name}: …`.")
            return (head, None, {}) if head else nowhere
        wanted = [parameter.name for parameter in subtree.parameters]
        names = _argument_names(target, wanted)
        if len(given) != len(wanted) or sorted(names) != sorted(wanted):
            message = f"`{name.name}` takes {plural(len(wanted), 'argument')}, which these do not match."
            line = describe_line(subtree.span, target.span, capital=True)
            hint = f"{line} declares `{name.name}({', '.join(wanted)})`."
            self.diagnostics.error("arguments", message, target.span, hint)
            return nowhere
        if name.name in self.recursive:
            return nowhere
        return edge[1], subtree, {n: Argument(a, origin, arguments) for n, a in zip(names, given, strict=True)}

    def _find_destination(self, name: s.Name, position: _Position) -> str | None:
        """The node of the state or chain of this name, or None after an error."""
        chain, chains = position.chain, self.declarations.chains
        if name.name in chain.states:
            return state_id(chain.name, name.name)
        if name.name == start_id(None):
            return name.name
        if name.name in chains:
            entered = chains[name.name]
            if position.in_chain:
                message, hint = "A chain cannot jump to another chain.", "Put the states that it needs in one chain."
                self.diagnostics.error("misplaced", message, name.span, hint)
            elif start_id(name.name) in self.graph:
                return start_id(name.name)
            elif entered.states and not entered.has_faulty_line("start"):
                hint = f"Add a line such as `start {next(iter(entered.states))}` to it."
                self.diagnostics.error("no-start", f"{entered.title} has no `start`.", entered.span, hint)
            return None
        if name.name in self.declarations.faulty_names:
            return None
        other = self.declarations.all_names.get(name.name)
        near = nearest(name.name, [*chain.states, *self.declarations.subtrees, *filter(None, chains)])
        message = f"There is no state, subtree or chain named `{name.name}`."
        hint = did_you_mean(near) if near else f"Declare it: `state {name.name}`."
        if isinstance(other, s.State):
            message = f"`{name.name}` is a state of another chain."
            hint = "A tree enters a named chain by the chain's name, and a chain jumps only to its own states."
        elif other:
            message = f"`{name.name}` is a {noun(other)}, so nobody can jump to it."
            hint = "Name a state, a subtree or a chain."
        self.diagnostics.error("unknown-state", message, name.span, hint)
        # Checking goes on as if the likely state had been meant.
        return state_id(chain.name, near) if near in chain.states else None

    def _check_size(self, roots: list[tuple[Hashable, s.Statement, _Position]]) -> None:
        total = 0
        for _, text, _ in roots:
            total += 1 + run_recursion(self._count_nodes(text, {}))
            if total > MAX_NODES:
                message = f"With its subtrees expanded, the model has more than the limit of {MAX_NODES:,} nodes."
                hint = "Use a Markov chain for what repeats, in place of subtrees that nest."
                raise ModelError(error("limit", message, text.span, hint))

    def _count_nodes(self, text: s.Statement, arguments: Arguments) -> Recursion[int]:
        """The nodes below this one, counted without making them."""
        size = 0
        for branch in list_branches(text):
            if branch.target is None:
                size += 1 + (yield self._count_nodes(branch, arguments))
            else:
                size += 1 + (yield self._count_subtree_nodes(branch.target, arguments))
            if size > MAX_NODES:
                break
        return size

    def _count_subtree_nodes(self, written: s.Formula, outer: Arguments) -> Recursion[int]:
        """The nodes that a jump adds: none, unless it leads to a subtree."""
        target, edge, arguments = _follow_arguments(written, ("", "", 0), outer)
        name = _target_name(target)
        subtree = self.declarations.subtrees.get(name)
        if subtree is None or name in self.recursive:
            return 0
        names = _argument_names(target, [parameter.name for parameter in subtree.parameters])
        given = target.arguments if isinstance(target, s.Call) else ()
        inner = {n: Argument(formula, edge, arguments) for n, formula in zip(names, given, strict=False)}
        # Only an argument that is a subtree changes the size.
        passed = [_follow_arguments(argument.formula, edge, arguments)[0] for argument in inner.values()]
        if any(isinstance(f, s.Call) and f.function.name in self.declarations.subtrees for f in passed):
            size: int = yield self._count_nodes(subtree, inner)
            return size
        key = (name, *(other if other in self.declarations.subtrees else "" for other in map(_target_name, passed)))
        if key not in self.sizes:
            self.sizes[key] = yield self._count_nodes(subtree, inner)
        return self.sizes[key]


def _target_name(target: s.Formula) -> str:
    name = target.function if isinstance(target, s.Call) else target
    return name.name if isinstance(name, s.Name) else ""


def _argument_names(target: s.Formula, wanted: list[str]) -> list[str]:
    """The parameter that each argument of a jump is for."""
    if not isinstance(target, s.Call):
        return []
    return wanted[: len(target.arguments) - len(target.keywords)] + [keyword.name for keyword in target.keywords]


def _follow_arguments(target: s.Formula, edge: Edge, arguments: Arguments) -> tuple[s.Formula, Edge, Arguments]:
    """If a jump's target names an argument, what the caller passed, with the caller's edge and arguments."""
    while isinstance(target, s.Name) and target.name in arguments:
        argument = arguments[target.name]
        target, edge, arguments = argument.formula, argument.edge, argument.outer
    return target, edge, arguments


def _called_subtrees(subtree: s.Subtree, subtrees: Mapping[str, s.Subtree]) -> Iterator[s.Name]:
    for line in subtree.walk():
        if isinstance(line, s.Branch) and line.target:
            for part in line.target.walk():
                if isinstance(part, s.Name) and part.name in subtrees and part not in subtree.parameters:
                    yield part


def _find_recursive_subtrees(declarations: Declarations, diagnostics: Diagnostics) -> set[str]:
    """Report the subtrees that lead back to themselves, which must not be expanded."""
    calls: nx.DiGraph[str] = nx.DiGraph()
    for name, subtree in declarations.subtrees.items():
        calls.add_edges_from((name, n.name, {"span": n.span}) for n in _called_subtrees(subtree, declarations.subtrees))
    recursive: set[str] = set()
    for component, loop in find_circles(calls, lambda name: declarations.subtrees[name].span.position):
        message = f"A subtree cannot lead back to itself: {' → '.join([*loop, loop[0]])}."
        hint = "Use the states of a Markov chain for what repeats."
        diagnostics.error("circular", message, calls.edges[loop[-1], loop[0]]["span"], hint)
        recursive |= component
    return recursive


def _warn_of_unreachable(graph: Graph, declarations: Declarations, diagnostics: Diagnostics) -> None:
    roots = [strategy_id(name) for name in declarations.written_strategies]
    reached = {node for layer in nx.bfs_layers(graph, roots) for node in layer}
    for chain in declarations.chains.values():
        states = {state_id(chain.name, name): state for name, state in chain.states.items()}
        self_populated = [node for node, state in states.items() if state.lines(s.Inflow) or chain.partitioned]
        if self_populated and not reached.isdisjoint(states):
            reached.update(node for layer in nx.bfs_layers(graph, self_populated) for node in layer)
    unread = [part for _, part in declarations.subformulas if isinstance(part, s.Unreadable)]
    # A line with a syntax error may have been a jump to any name in it.
    maybe_targets = {word.name for part in unread for word in part.words}
    for chain in declarations.chains.values():
        unreached = [name for name in chain.states if state_id(chain.name, name) not in reached]
        if unreached and len(unreached) == len(chain.states):
            if not diagnostics.failed and not (chain.name and chain.span.source.included):  # other models may enter it
                hint = f"Jump to it from a strategy, as in `-> {chain.name or unreached[0]}`, or remove it."
                diagnostics.warn("unreachable", f"{chain.title} is never entered.", chain.span, hint)
        elif maybe_targets.isdisjoint(unreached):
            for name in unreached:
                hint = f"Add a jump to it, as in `-> {name}: 0.1`, or remove it."
                diagnostics.warn("unreachable", f"Nobody can reach `{name}`.", chain.states[name].name.span, hint)


def format_graph(graph: Graph) -> str:
    """For `sojourn stages`, each node with its kind and edges: `Alive (state) -> Dead [p_die], Alive [#]`."""
    lines = []
    for node, attributes in graph.nodes.items():
        edges = []
        for edge in out_edges(graph, node):
            formula = graph.edges[edge]["formula"]
            if (branch := graph.edges[edge]["branch"]).has_hazard:
                formula = branch.phrase_hazard(formula).removeprefix("at ")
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
