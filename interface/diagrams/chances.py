"""What stands under the branches of a drawn tree: probabilities, shares and inflows, as formulas or as values."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property

from sojourn.analysis.formatting import ColumnFormat
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.binding.symbolic import print_term
from sojourn.compiler.graph import Edge
from sojourn.diagrams.arguments import chance_on
from sojourn.diagrams.selection import Selection
from sojourn.grammar import syntax as s
from sojourn.grammar.printer import print_formula
from sojourn.render.diagrams.chart import probability
from sojourn.results.matrix import Transitions, runs_of
from sojourn.runtime.ir.program import Arm, Step
from sojourn.runtime.ir.terms import PEOPLE, PERSON, Term


def set_line(line: s.Set) -> str:
    return f"set {line.name.name} = {print_formula(line.formula)}"


def share_line(state: s.State, value: float | None) -> str:
    formula = state.lines(s.Share)[0].formula
    written = "the rest" if isinstance(formula, s.Rest) else print_formula(formula)
    return f"share: {written if value is None else probability(value)}"


def inflow_line(state: s.State, value: float | None) -> str:
    return (
        f"inflow: {print_formula(state.lines(s.Inflow)[0].people) if value is None else ColumnFormat([value])(value)}"
    )


class Chances:
    """Unless asked otherwise, a strategy's tree has values. A chain is drawn once for all arms, so it has formulas."""

    def __init__(self, model: CheckedModel, selection: Selection, arms: Sequence[Arm]) -> None:
        self._model, self._selection, self._arms = model, selection, arms
        self._evaluator = model.program.inputs.base
        self._steps = {arm: {step.place: index for index, step in enumerate(arm.tree)} for arm in arms}
        self._valued: dict[str | None, tuple[Transitions, dict[Hashable, Step]] | None] = {}
        self._said: dict[str, None] = {}

    def step(self, arm: Arm, place: Hashable) -> int:
        return self._steps[arm][place]

    def notes(self) -> list[str]:
        return list(self._said)

    def text(self, edge: Edge, arm: Arm | None) -> str:
        """`arm` is None for a branch of a chain."""
        written = self._model.graph.edges[edge]
        if self._selection.labels == "none" or written["formula"] is None:
            return ""
        if arm is None:
            value = self._in_chain(edge) if self._selection.values else None
            return self._formula(edge, self._worded.get(edge, set())) if value is None else probability(value)
        index = self.step(arm, edge)
        share = arm.tree[index].probability
        # Behind a branch that nobody takes, even a model that needs no simulation may read a trait.
        if self._selection.labels == "formula" or (share and share.flags & PERSON):
            return self._formula(edge, {self._worded_trees[arm][index]})
        return probability(self._evaluator.scalar(share)) if share else ""

    def of_state(self, state: s.State, chain: str | None) -> list[str]:
        """Its share or its inflow, if it has one."""
        if self._selection.labels == "none" or not any(isinstance(line, s.Share | s.Inflow) for line in state.body):
            return []
        part, stage = self._valued_run(chain) if self._selection.values else None, self._selection.stage or 0
        index = self._model.declarations.chains[chain].index[state.name.name]
        if state.lines(s.Share):
            return [share_line(state, float(part[0].shares(stage)[index]) if part else None)]
        return [inflow_line(state, part[0].inflows(stage)[index] if part else None)]

    def _formula(self, edge: Edge, terms: set[Term | None]) -> str:
        """With a subtree's arguments filled in, and the lets of the branches too where all arms shown agree."""
        graph = self._model.graph
        branch: s.Branch = graph.edges[edge]["branch"]
        if isinstance(branch.chance, s.Rest):
            self._said["# is the rest: 1 minus the other branches."] = None
            return "#"
        if branch.at_rate:
            return f"at rate {print_formula(chance_on(graph, edge))}"
        term = next(iter(terms)) if len(terms) == 1 else None
        return print_term(term) if term else print_formula(chance_on(graph, edge))

    @cached_property
    def _worded_trees(self) -> dict[Arm, list[Term | None]]:
        return {arm: list(_fillable(self._model.symbolic.arm(arm).tree)) for arm in self._arms}

    @cached_property
    def _worded(self) -> dict[Hashable, set[Term | None]]:
        found: dict[Hashable, set[Term | None]] = {}
        for arm in map(self._model.symbolic.arm, self._arms):
            for steps in (arm.tree, *(state.steps for run in arm.runs for state in run.chain.states)):
                for step, term in zip(steps, _fillable(steps), strict=True):
                    found.setdefault(step.place, set()).add(term)
        return found

    def _in_chain(self, edge: Edge) -> float | None:
        """The value in the first arm that enters the chain, if it has just one at this stage."""
        if (found := self._valued_run(self._model.graph.nodes[edge[0]]["chain"])) is None:
            return None
        part, steps = found
        if edge in steps and (share := steps[edge].probability):
            if not share.flags & (PEOPLE | PERSON):
                return self._evaluator.at_stages([self._selection.stage or 0]).scalar(share)
            reads = "a tracker" if share.trackers else "head counts or the time in a state"
            self._said[f"A probability that depends on {reads} is given as a formula."] = None
            return None
        # The chain's `start`, as the first of this run's arrivals meets it.
        tree, run = part.arm.tree, part.arm.runs.index(part.run)
        for index, step in enumerate(tree):
            while step.run == run and index > 0:
                if tree[index].place == edge and (share := tree[index].probability):
                    return self._evaluator.scalar(share)
                index = tree[index].parent
        return None

    def _valued_run(self, chain: str | None) -> tuple[Transitions, dict[Hashable, Step]] | None:
        if chain not in self._valued:
            self._valued[chain] = self._first_run(chain)
        return self._valued[chain]

    def _first_run(self, chain: str | None) -> tuple[Transitions, dict[Hashable, Step]] | None:
        arms, stage = self._arms, self._selection.stage or 0
        subgroups = [arms[0].subgroup] if arms[0].subgroup else None
        parts = runs_of(self._model, [arm.strategy for arm in arms], subgroups, None)
        part = next((part for part in parts if part.run.chain.name == chain), None)
        if not isinstance(part, Transitions):
            return None
        what = "Shares" if part.run.chain.partitioned else "Probabilities"
        if not part.run.chain.partitioned:
            part.numbers(range(stage, stage + 1))  # refuses a stage past the horizon
        self._said[f"{what} in the chain are at stage {stage}{f': {part.title}' * bool(part.title)}."] = None
        return part, {step.place: step for state in part.run.chain.states for step in state.steps}


def _fillable(steps: Sequence[Step]) -> Iterator[Term | None]:
    """Each step's probability, but None below a `set`: worked in and also drawn, that would read as done twice."""
    changed: list[bool] = []
    for step in steps:
        before = step.parent >= 0 and changed[step.parent]
        changed.append(before or bool(step.updates))
        yield None if before else step.probability
