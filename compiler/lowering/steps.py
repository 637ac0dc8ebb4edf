"""Walk a tree of the graph, and bind each node's probabilities and payoffs."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from sojourn.compiler.binding.binder import Binder
from sojourn.compiler.binding.clocks import define_clock
from sojourn.compiler.binding.scope import Context, Definition, Scope, TimedArgument
from sojourn.compiler.binding.trackers import TrackerBinder
from sojourn.compiler.branch_rules import branch_mode
from sojourn.compiler.checks.proof import Prover
from sojourn.compiler.declarations import DeclaredChain
from sojourn.compiler.graph import Arguments, Edge, Graph, out_edges
from sojourn.compiler.lowering.hazards import bind_hazard, convert_hazards, without_faults
from sojourn.compiler.parts import account_name, lower_parts
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Span
from sojourn.grammar.recursion import Recursion, run_recursion
from sojourn.grammar.statements import KIND_BY_KEYWORD, noun
from sojourn.grammar.wording import suggest
from sojourn.runtime.ir.constraints import Constraint, Domain, Role
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.terms import POPULATION, STAGE, TUNNEL, Term
from sojourn.runtime.ir.trees import Hazard, Step, TrackerValues

# What a branch's formula gives, for each mode of a `branches` line.
_BRANCH_VALUES: dict[str, tuple[Domain, Role]] = {
    "": ("probability", Role.PROBABILITY),
    "normalize": ("not negative", Role.BRANCH_WEIGHT),
    "unchecked": ("number", Role.BRANCH_WEIGHT),
}
_PENDING = Step(-1, None, (), (), None)  # holds a step's place in its tree, while the steps below it are lowered


@dataclass
class StepBuilder:
    """Collects a step's payoffs and constraints while its lines are bound."""

    payoffs: list[tuple[int, Term]] = field(default_factory=list)
    parts: list[tuple[int, Term]] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    updates: list[Constraint] = field(default_factory=list)  # on the trackers' new values
    hazard: Hazard | None = None  # of the branch that leads to it

    def build(self, parent: int, share: Term | None, node_id: Hashable, values: TrackerValues, **fields: Any) -> Step:
        """The finished step, reached from `parent` with the probability `share`. `values` are its trackers'."""
        payoffs, constraints, updates = tuple(self.payoffs), tuple(self.constraints), tuple(self.updates)
        fields |= {"parts": tuple(self.parts), "hazard": self.hazard}
        return Step(parent, share, payoffs, constraints, node_id, values, updates, **fields)


class _Branching(NamedTuple):
    """What lies under a node of a tree. Arms share it, if their own definitions do not touch it."""

    constraints: list[Constraint]  # on the node's branches
    tracker_values: TrackerValues  # at the node
    tree: list[Step]  # the whole tree in which it was lowered
    below: slice  # its steps there


# Called for each jump to a state, with the chain, the state's name, and the jump's context, step and span. It adds
# the state's entry payoffs to the step. From a strategy's tree, it returns the index of the run that people join.
Arrive = Callable[[DeclaredChain, str, Context, StepBuilder, Span], int | None]


@dataclass
class TreeLowering:
    """Lowers the tree under a strategy or a state to a list of steps."""

    graph: Graph
    binder: Binder
    prover: Prover | None
    sums: dict[Span, bool] = field(default_factory=dict)  # each chance node seen, and whether its formulas are sound

    def __post_init__(self) -> None:
        self.terms, self.declarations = self.binder.terms, self.binder.declarations
        self.trackers = TrackerBinder(self.binder)
        self._payoffs = {name: index for index, name in enumerate(self.declarations.payoffs)}
        self._parts = {name: index for index, name in enumerate(self.declarations.parts, len(self._payoffs))}
        self.parts = lower_parts(self.declarations.payoffs, self.declarations.parts)
        self._edges: dict[Hashable, list[tuple[Edge, s.Branch]]] = {}
        self._clocks: dict[str, list[Definition]] = {}  # by chain, so that all arms have the same lets

    def bind_constraint(
        self, domain: Domain, formula: s.Formula, context: Context, role: Role, name: str = "", *, forbid: int = 0
    ) -> Constraint:
        """Bind a formula whose value must lie in `domain`, and must not depend on the flags in `forbid`."""
        term, parts = self.binder.bind_number(formula, context)
        return self.forbid(Constraint(domain, term, formula.span, role, parts, name), forbid)

    def proves(self, total: Term) -> bool:
        """Whether this sum is proved to be 1 for all values, so that it needs no constraint."""
        return self.prover is not None and self.prover.proves(total)

    def forbid(self, constraint: Constraint, flags: int) -> Constraint:
        """The constraint, with a fault in place of its term if that depends on any of these flags."""
        forbidden = constraint.term.flags & flags
        if not forbidden:
            return constraint
        reads, hint = "a tracker or trait", "It is the same for everyone. Use a `let` or a `param`."
        if forbidden & POPULATION:
            reads, hint = "`count`", "Leave that out of it."
        elif constraint.term.flags & TUNNEL or forbidden == STAGE:
            reads, hint = "the stage" if forbidden == STAGE else "`_tunnel`", "Leave that out of it."
        if constraint.role is Role.HORIZON:
            hint = "To stop on a condition, write `horizon until …`."
        elif constraint.role is Role.MEASURE:
            hint = "A measure is of the whole cohort. Count those people with a payoff in their states, and read that."
        message = f"{constraint.what[0].upper()}{constraint.what[1:]} cannot depend on {reads}."
        return replace(constraint, term=self.binder.fault("misplaced", message, constraint.span, hint))

    def zero_if_faulty(self, constraint: Constraint) -> Term:
        """The term, with 0 for a fault. If anyone gets there, the constraint reports it. If not, it must not spread."""
        zero = self.terms.zero
        return zero if constraint.term.broken else self.terms.apply(Op.OR_ELSE, constraint.term, zero)

    def cycle_length(self, context: Context) -> Term:
        """`_cycle_length`, in years."""
        return self.binder.bind(s.Name("_cycle_length"), context)

    def bind_amount(self, pay: s.Pay, context: Context, *, in_chain: bool) -> tuple[int, Constraint]:
        """The index of a line's payoff, and its amount. One given `per year` or the like is scaled to the cycle."""
        name, diagnostics = pay.payoff.name, self.binder.diagnostics
        constraint = self.bind_constraint("number", pay.amount, context, Role.AMOUNT, pay.name)
        if name not in self._payoffs:
            other = self.declarations.all_names.get(name)
            hint = suggest(name, self._payoffs, f"Declare it with `payoff {name}`, or write `let {name} = …`.")
            if pay.part:
                hint = suggest(name, self._payoffs, f"Declare the whole with `payoff {name}`.")
            elif isinstance(other, s.Let | s.Param):
                hint = f"`{name}` is a {noun(other)}. To give it another value here, write `let {name} = …`."
            elif isinstance(other, s.Track):
                hint = f"`{name}` is a tracker. To change it, write `set {name} = …`."
            elif (kind := KIND_BY_KEYWORD.get(name)) and kind.once and kind.parents == (s.State,):
                hint = f"If this is the `{name}` line, leave out the `=`."
            if name not in self.declarations.faulty_names:
                diagnostics.error("unknown-payoff", f"There is no payoff `{name}`.", pay.payoff.span, hint)
            broken = self.terms.apply(Op.ADD, constraint.term, self.terms.fault(None))
            return 0, Constraint("number", broken, constraint.span, Role.OTHER)
        if pay.per and not in_chain:
            message = f"`per {pay.per}` scales an amount to a cycle, and there is no cycle outside a chain."
            diagnostics.error("misplaced", message, pay.span, "Multiply by the time instead.")
        elif pay.per:
            periods = self.terms.apply(Op.DIVIDE, self.cycle_length(context), self.terms.number(s.YEARS_IN[pay.per]))
            constraint = replace(constraint, term=self.terms.apply(Op.MULTIPLY, constraint.term, periods))
        return self._payoffs[name], constraint

    def part_of(self, pay: s.Pay) -> int | None:
        """The account of the part that a line pays, if its payoff has parts."""
        return self._parts.get(account_name(pay))

    def add_payoffs(self, pays: Sequence[s.Pay], context: Context, step: StepBuilder, *, in_chain: bool) -> None:
        """Add these payoffs to a step."""
        self._add_extra_constraints(step)
        for pay in pays:
            payoff, constraint = self.bind_amount(pay, context, in_chain=in_chain)
            step.constraints.append(constraint)
            if not constraint.term.broken:
                amount = self.zero_if_faulty(constraint)
                step.payoffs.append((payoff, amount))
                if (part := self.part_of(pay)) is not None:
                    step.parts.append((part, amount))

    def lower(self, root: Hashable, context: Context, first: StepBuilder, arrive: Arrive) -> tuple[Step, ...]:
        """The steps of the tree under a strategy or a state. `first` holds the root's own lines, already bound."""
        in_chain = self.graph.nodes[root]["kind"] == "state"
        steps: list[Step] = []
        contexts: dict[Edge, Context] = {}  # under each branch, where the arguments written on it are bound

        def visit(
            node: Hashable, node_id: Hashable, parent: int, share: Term | None, outer: Context, builder: StepBuilder
        ) -> Recursion[None]:
            index, text = len(steps), self.graph.nodes[node]["text"]
            steps.append(_PENDING)
            lowering = branch_out(node, text, index, outer)
            if node in self._edges:  # a node is worth sharing once it is met again
                lowering = self.binder.shared(outer.scope, (node, index, *outer.arguments.items()), lowering)
            branching: _Branching = yield lowering
            if len(steps) < branching.below.stop:
                steps.extend(branching.tree[branching.below])
            builder.constraints += branching.constraints
            values, unchecked = branching.tracker_values, self._unchecked(text)
            steps[index] = builder.build(parent, share, node_id, values, anchor=_anchor(text), unchecked=unchecked)

        def branch_out(node: Hashable, text: s.Statement, index: int, outer: Context) -> Recursion[_Branching]:
            edges, own = self._branches(node), StepBuilder()
            for edge, branch in edges:
                contexts[edge] = self.binder.enter(outer, branch.lines(s.Let), on_branch=True)
            branches = [(branch, contexts[edge]) for edge, branch in edges]
            children = [StepBuilder() for _ in branches]
            if any(branch.has_hazard for branch, _ in branches) and not any(branch.option for branch, _ in branches):
                shares = self._bind_hazards(text, branches, outer, children)
            else:
                shares = self._bind_probabilities(text, branches, own)
            self._add_extra_constraints(own)
            values = self.trackers.current_values(outer)
            for (edge, branch), share, child in zip(edges, shares, children, strict=True):
                head = self.graph.nodes[edge[1]]
                inner = contexts[edge] = self.trackers.apply_updates(branch, contexts[edge], child.updates)
                self.add_payoffs(branch.lines(s.Pay), inner, child, in_chain=in_chain)
                text, chain = head["text"], self.declarations.chains[head["chain"]]
                if isinstance(text, s.State):
                    run = arrive(chain, head["name"], inner, child, (branch.target or branch).span)
                    if run is not None:  # each arm has its own runs
                        self.binder.forbid_sharing()
                    at_jump = self.trackers.current_values(inner)
                    steps.append(child.build(index, share, edge, at_jump, state=chain.index[head["name"]], run=run))
                    continue
                if isinstance(text, s.Subtree):
                    inner = Context(inner.scope, self._bind_arguments(head["arguments"], edge, contexts, chain))
                elif isinstance(text, s.Start):
                    inner = self._enter_chain(chain, inner.scope)
                if isinstance(text, s.Subtree | s.Start):
                    inner = self.binder.enter(inner, text.lines(s.Let), on_branch=True)
                    inner = self.trackers.apply_updates(text, inner, child.updates)
                    self.add_payoffs(text.lines(s.Pay), inner, child, in_chain=in_chain)
                yield visit(edge[1], edge, index, share, inner, child)
            return _Branching(own.constraints, values, steps, slice(index + 1, len(steps)))

        run_recursion(visit(root, root, -1, self.terms.one, context, first))
        return convert_hazards(self.binder, steps)

    def _bind_arguments(
        self, arguments: Arguments, jump: Edge, contexts: Mapping[Edge, Context], chain: DeclaredChain
    ) -> dict[str, Term | TimedArgument]:
        """A subtree's arguments, each bound under the branch on which it is written."""
        if any(given.edge != jump for given in arguments.values()):  # written further up, in another scope
            self.binder.forbid_sharing()
        return {
            name: self.binder.bind_argument(given.formula, contexts[given.edge], chain.state_sets)
            for name, given in arguments.items()
        }

    def _enter_chain(self, chain: DeclaredChain, scope: Scope) -> Context:
        """The context of a chain's `start`: a named chain's own cycle and lets, while the clock still stands at 0."""
        if chain.name is None:
            return Context(scope)
        if chain.name not in self._clocks:
            self._clocks[chain.name] = define_clock(chain.setting(s.Cycle))
        clock = [Definition(each.name, each.let) for each in self._clocks[chain.name]]
        lets = [Definition(let.name, let) for let in chain.text.lines(s.Let)]
        return Context(self.binder.new_scope(scope, clock + lets))

    def _add_extra_constraints(self, step: StepBuilder) -> None:
        if self.binder.observer:
            step.constraints += self.binder.observer.extra_constraints()

    def _unchecked(self, text: s.Statement | None) -> Constraint | None:
        if text and branch_mode(text) == "unchecked":
            return Constraint("number", self.terms.one, text.span, Role.OTHER)
        return None

    def _branches(self, node: Hashable) -> list[tuple[Edge, s.Branch]]:
        if node not in self._edges:
            self._edges[node] = [(edge, self.graph.edges[edge]["branch"]) for edge in out_edges(self.graph, node)]
        return self._edges[node]

    def _bind_hazards(
        self, text: s.Statement, branches: list[tuple[s.Branch, Context]], context: Context, steps: list[StepBuilder]
    ) -> list[Term | None]:
        """Give each branch's step its hazard. Their probabilities stay empty until `convert_hazards`."""
        cycle_length = self.cycle_length(context)
        for (branch, inner), step in zip(branches, steps, strict=True):
            step.hazard = bind_hazard(self.binder, branch, inner, cycle_length)
        if branch_mode(text) != "unchecked":
            self.sums.setdefault(text.span, True)
        return [self.terms.empty()] * len(branches)

    def _bind_probabilities(
        self, text: s.Statement, branches: list[tuple[s.Branch, Context]], step: StepBuilder
    ) -> list[Term | None]:
        """Each branch's probability, or None for options. The constraints on them are added to the step."""
        if not branches or any(branch.option for branch, _ in branches):
            return [None] * len(branches)
        terms, mode = self.terms, branch_mode(text)
        rests = [branch.chance for branch, _ in branches if isinstance(branch.chance, s.Rest)]
        domain, role = _BRANCH_VALUES[mode]
        written: dict[int, Constraint] = {}
        for index, (branch, inner) in enumerate(branches):
            if branch.chance is None:
                implied = terms.one if len(branches) == 1 else terms.fault(None)
                written[index] = Constraint(domain, implied, branch.span, role)
            elif not isinstance(branch.chance, s.Rest):
                written[index] = self.bind_constraint(domain, branch.chance, inner, role)
        step.constraints += [constraint for constraint in written.values() if not constraint.term.equals(1)]
        parts = tuple((constraint.span, constraint.term) for constraint in written.values())
        shares = {index: constraint.term for index, constraint in written.items()}
        total = terms.total(shares.values())
        if mode == "normalize":
            step.constraints.append(Constraint("positive", total, text.span, Role.WEIGHT_SUM, parts))
            shares = {index: terms.apply(Op.DIVIDE, weight, total) for index, weight in shares.items()}
        rest = terms.apply(Op.REST, total)
        if rests and domain == "probability":
            step.constraints.append(Constraint("rest", rest, rests[0].span, Role.REST, parts))
        if mode != "unchecked":
            summed = domain == "probability" and not rests
            self.sums[text.span] = self.sums.get(text.span, True) and not (summed and total.broken)
            if summed and not total.broken and not self.proves(total):
                step.constraints.append(Constraint("sum", total, text.span, Role.BRANCH_SUM, parts))
        return [without_faults(terms, shares.get(index, rest)) for index in range(len(branches))]


def _anchor(text: s.Statement | None) -> str:
    """The subtree or `start` that a line opens. It is part of the address of a simulation's random numbers."""
    if isinstance(text, s.Subtree):
        return text.name.name
    return "start" if isinstance(text, s.Start) else ""
