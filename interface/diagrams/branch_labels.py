"""The text on a diagram's branches: probabilities, `set` lines, shares and inflows, as formulas or as values."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import count
from typing import cast

from sojourn.analysis.cea.arm_runs import CohortRun, select_runs
from sojourn.analysis.formatting import ColumnFormat
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.branch_rules import branch_mode
from sojourn.compiler.graph import Argument, Arguments, Edge, Graph, visible_under
from sojourn.diagrams.options import DiagramOptions
from sojourn.diagrams.trees.places import Place, Site
from sojourn.grammar import syntax as s
from sojourn.grammar.model_printer import print_line
from sojourn.grammar.printer import print_formula
from sojourn.render.diagrams.states.chart import format_probability
from sojourn.runtime.ir.printer import print_term
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import PERSON, POPULATION, Term
from sojourn.runtime.ir.trees import Step

_MAX_PARTS = 200  # nested subtrees that each use an argument twice would make a formula grow exponentially


def branch_set_lines(graph: Graph, edge: Edge) -> list[s.Set]:
    """The `set` lines that run on a branch, and at the top of the subtree or `start` that it jumps to."""
    lines = _branch_code(graph, edge, {}) + _head_code(graph, edge[1], {})
    return [line for line in lines if isinstance(line, s.Set)]


def _branch_code(graph: Graph, edge: Edge, kept: Arguments) -> list[s.Let | s.Set]:
    return _code(graph, graph.edges[edge]["branch"], graph.edges[edge]["arguments"], kept)


def _head_code(graph: Graph, node: Hashable, kept: Arguments) -> list[s.Let | s.Set]:
    text, arguments = graph.nodes[node]["text"], graph.nodes[node].get("arguments", {})
    return _code(graph, text, visible_under(text, arguments), kept) if isinstance(text, s.Subtree | s.Start) else []


def _code(graph: Graph, text: s.Statement, arguments: Arguments, kept: Arguments) -> list[s.Let | s.Set]:
    """A statement's lets and then its `set` lines, with the arguments filled in. A function's parameters hide them."""
    lines: list[s.Let | s.Set] = [*text.lines(s.Let), *text.lines(s.Set)]
    for index, line in enumerate(lines):
        hidden = {name.name for name in line.parameters} if isinstance(line, s.Let) else set()
        visible = {name: argument for name, argument in arguments.items() if name not in hidden}
        lines[index] = replace(line, formula=_fill_in_arguments(graph, line.formula, visible, kept))
    return lines


def format_share(states: Sequence[s.State], value: float | None) -> str:
    """The share of the cohort in these states together: the value if one is given, or else the formula."""
    formulas = [state.lines(s.Share)[0].formula for state in states]
    written = " + ".join(
        "the rest" if isinstance(part, s.Rest) else _as_summand(part, len(states)) for part in formulas
    )
    return f"share: {written if value is None else format_probability(value)}"


def format_inflow(states: Sequence[s.State], value: float | None) -> str:
    """The inflow of these states together: the value if one is given, or else the formula."""
    written = " + ".join(_as_summand(state.lines(s.Inflow)[0].people, len(states)) for state in states)
    return f"inflow: {written if value is None else ColumnFormat([value])(value)}"


def _as_summand(formula: s.Formula, summands: int) -> str:
    return print_formula(s.Brackets(formula) if summands > 1 and isinstance(formula, s.Operation) else formula)


class BranchLabels:
    """Labels the branches of a tree diagram, and collects the notes that those labels need.

    By default a strategy's tree has values. A chain is drawn once for all arms, so by default it has formulas.
    As code, those have the branches' lets filled in. A shared subtree's cannot, so a drawing with one `shows_lets`.
    """

    def __init__(self, model: CheckedModel, options: DiagramOptions, arms: Sequence[Arm], *, shows_lets: bool) -> None:
        self._model, self._graph, self._options, self._arms = model, model.graph, options, arms
        self._shows_lets = shows_lets
        self._evaluator = model.program.inputs.base
        self._first_run = cache(self._find_first_run)
        self.notes: list[str] = []  # for the labels given so far, with repeats

    def probability(self, place: Place) -> float | None:
        """The probability of the branch that leads here, if it is known and is the same for all who come."""
        if place.edge is None or self._model.cohort_base_case is None:
            return None
        if place.arm is None:
            return self._value_in_chain(place.edge) if self._options.shows_values else None
        share = place.arm.tree[place.step].probability
        # Behind a branch that nobody takes, even a model that needs no simulation may read a trait.
        return self._evaluator.scalar(share) if share and not share.flags & PERSON else None

    def probability_label(self, site: Site) -> str:
        """The branch's probability: its value if all its places agree on one, and otherwise its formula."""
        if not self.has_probability(site):
            return ""
        values = {self.value_label(place) for place in site.places}
        if len(values) == 1 and not self.reads_parameter(site) and (value := values.pop()):
            return value
        return self._formula(site)

    def has_probability(self, site: Site) -> bool:
        """Whether a probability is written for this branch, and is to be shown."""
        edge = site.places[0].edge if site.role == "branch" else None
        return bool(edge and self._options.labels != "none" and self._graph.edges[edge]["formula"] is not None)

    def value_label(self, place: Place) -> str:
        """The probability as a number, if that is known and wanted."""
        value = None if self._options.labels == "formula" else self.probability(place)
        return "" if value is None else format_probability(value)

    def reads_parameter(self, site: Site) -> bool:
        """Whether the branch's probability names a parameter of the shared subtree that it is drawn in."""
        parts = self._written(site).walk() if site.parameters else ()
        return any(isinstance(part, s.Name) and part.name in site.parameters for part in parts)

    def is_weight_or_rate(self, site: Site) -> bool:
        """Whether the branch's formula is not its probability itself."""
        edge = cast(Edge, site.places[0].edge)
        is_weight = branch_mode(self._graph.nodes[edge[0]]["text"]) == "normalize"
        return is_weight or bool(self._graph.edges[edge]["branch"].has_hazard)

    def argument(self, argument: Argument, site: Site) -> str:
        """What a reference passes for a parameter."""
        visible = self._graph.edges[argument.edge]["arguments"]
        return print_formula(_fill_in_arguments(self._graph, argument.formula, visible, site.parameters))

    def code_lines(self, site: Site) -> list[str]:
        """The `set` lines that run on a branch and on the lone jumps merged into it, and any lets that are shown."""
        graph, first, last, kept = self._graph, site.places[0], site.ends[0], site.parameters
        end = graph.nodes[last.node]
        is_chain = isinstance(end["text"], s.Start) and self._model.declarations.chains[end["chain"]].states
        end_is_elsewhere = site.is_reference or site.branch.kind == "exit" or is_chain
        lines = [] if first.edge else _code(graph, graph.nodes[first.node]["text"], {}, kept)
        for place in site.stretch():
            if place.edge and (place is not first or site.role == "branch"):
                lines += _branch_code(graph, place.edge, kept)
            if place.edge and not (place is last and end_is_elsewhere):
                lines += _head_code(graph, place.node, kept)
        shown = [line for line in lines if self._shows_lets or isinstance(line, s.Set)]
        return [print_line(replace(line, label=None) if isinstance(line, s.Let) else line) for line in shown]

    def state_lines(self, state: s.State, chain: str | None) -> list[str]:
        """The line for a state's share or inflow, if it has one."""
        if self._options.labels == "none" or not any(isinstance(line, s.Share | s.Inflow) for line in state.body):
            return []
        part, stage = self._first_run(chain) if self._options.shows_values else None, self._options.stage or 0
        index = self._model.declarations.chains[chain].index[state.name.name]
        if state.lines(s.Share):
            return [format_share([state], float(part[0].shares(stage)[index]) if part else None)]
        return [format_inflow([state], part[0].inflows(stage)[index] if part else None)]

    def _written(self, site: Site) -> s.Formula:
        """The probability as written, with the arguments of the subtrees that are drawn in place filled in."""
        edge = self._graph.edges[cast(Edge, site.places[0].edge)]
        return _fill_in_arguments(self._graph, edge["branch"].chance, edge["arguments"], site.parameters)

    def _formula(self, site: Site) -> str:
        """The formula as written. As code, it may have the branches' lets filled in, if all arms agree on them."""
        edge = cast(Edge, site.places[0].edge)
        branch = self._graph.edges[edge]["branch"]
        if isinstance(branch.chance, s.Rest):
            self.notes.append("# is 1 minus the other branches.")
            return "#"
        written = print_formula(self._written(site))
        if branch.has_hazard:
            return str(branch.phrase_hazard(written))
        if self._options.shows_code and not self._shows_lets:
            terms = self._terms(site.places[0])
            if len(terms) == 1 and (term := next(iter(terms))):
                return print_term(term)
        return f"weight {written}" if self.is_weight_or_rate(site) else written

    def _terms(self, place: Place) -> set[Term | None]:
        if place.arm:
            return {self._symbolic_trees[place.arm][place.step]}
        return self._symbolic_terms.get(place.edge, {None})

    @cached_property
    def _symbolic_trees(self) -> dict[Arm, list[Term | None]]:
        return {arm: list(_substitutable_terms(self._model.symbolic.arm(arm).tree)) for arm in self._arms}

    @cached_property
    def _symbolic_terms(self) -> dict[Hashable, set[Term | None]]:
        """For each branch, the distinct symbolic probabilities that it has in the arms shown."""
        terms: dict[Hashable, set[Term | None]] = {}
        for arm in map(self._model.symbolic.arm, self._arms):
            for steps in (arm.tree, *(state.steps for run in arm.runs for state in run.chain.states)):
                for step, term in zip(steps, _substitutable_terms(steps), strict=True):
                    terms.setdefault(step.node_id, set()).add(term)
        return terms

    def _value_in_chain(self, edge: Edge) -> float | None:
        """A branch's probability in the first arm that enters its chain, unless it varies among the people there."""
        if (first_run := self._first_run(self._model.graph.nodes[edge[0]]["chain"])) is None:
            return None
        part, steps = first_run
        if edge in steps and (share := steps[edge].probability):
            if not share.flags & (POPULATION | PERSON):
                return self._evaluator.at_stages([self._options.stage or 0]).scalar(share)
            reads = "people's history" if share.trackers else "head counts or the time in a state"
            self.notes.append(f"A probability that depends on {reads} is given as a formula.")
            return None
        # The chain's `start`, as the first of this run's arrivals meets it.
        tree, run = part.arm.tree, part.arm.runs.index(part.run)
        for index, step in enumerate(tree):
            while step.run == run and index > 0:
                if tree[index].node_id == edge and (share := tree[index].probability):
                    return self._evaluator.scalar(share)
                index = tree[index].parent
        return None

    def _find_first_run(self, chain: str | None) -> tuple[CohortRun, dict[Hashable, Step]] | None:
        """The first run through a chain among the arms shown, with its steps by their edges."""
        arms, stage = self._arms, self._options.stage or 0
        subgroups = [arms[0].subgroup] if arms[0].subgroup else None
        parts = select_runs(self._model, [arm.strategy for arm in arms], subgroups, None)
        part = next((part for part in parts if part.run.chain.name == chain), None)
        if not isinstance(part, CohortRun):
            return None
        subject = "Shares" if part.run.chain.partitioned else "Probabilities"
        if not part.run.chain.partitioned:
            part.matrices(range(stage, stage + 1))  # refuses a stage past the horizon
        whose = f": {part.title}" if part.title else ""
        self.notes.append(f"{subject} in the chain are at stage {stage}{whose}.")
        return part, {step.node_id: step for state in part.run.chain.states for step in state.steps}


def _substitutable_terms(steps: Sequence[Step]) -> Iterator[Term | None]:
    """Each step's probability, or None below a `set`: substituted and also drawn, that would seem to be done twice."""
    changed: list[bool] = []
    for step in steps:
        before = step.parent >= 0 and changed[step.parent]
        changed.append(before or bool(step.updates))
        yield None if before else step.probability


def _fill_in_arguments(graph: Graph, formula: s.Formula, arguments: Arguments, kept: Arguments) -> s.Formula:
    """The formula with a subtree's arguments for their names, except those `kept`, until it grows too large."""
    parts_seen = count(1)

    def fill(part: s.Formula, scope: Arguments) -> s.Formula:
        if next(parts_seen) > _MAX_PARTS or not scope:
            return part
        match part:
            case s.Name(name) if name in scope and scope[name] is kept.get(name):
                return part
            case s.Name(name) if name in scope and _keeps_its_meaning(graph, scope[name]):
                return fill(scope[name].formula, graph.edges[scope[name].edge]["arguments"])
            case s.Operation():
                return replace(part, operands=tuple([fill(operand, scope) for operand in part.operands]))
            case s.Call():
                return replace(part, arguments=tuple([fill(argument, scope) for argument in part.arguments]))
            case s.Lookup():
                return replace(part, keys=tuple([fill(key, scope) for key in part.keys]))
            case s.Reduction():
                outside = {name: argument for name, argument in scope.items() if name != part.index.name}
                return replace(part, item=fill(part.item, outside), over=tuple([fill(end, scope) for end in part.over]))
            case s.Brackets():
                return replace(part, inner=fill(part.inner, scope))
        return part

    return fill(formula, arguments)


def _keeps_its_meaning(graph: Graph, argument: Argument) -> bool:
    """False if the subtree redefines or sets a name that the argument reads, as it has the earlier value."""
    subtree = graph.nodes[argument.edge[1]]["text"]
    changed = {line.name for line in subtree.walk() if isinstance(line, s.Let | s.Set)} if subtree else set()
    return changed.isdisjoint(part for part in argument.formula.walk() if isinstance(part, s.Name))
