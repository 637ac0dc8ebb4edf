"""Translate the terms of alike runs into nodes of the core's graph."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Mask
from sojourn.runtime.core.choice import UnsupportedError
from sojourn.runtime.core.graph import Graph, Node, Value, can_trace
from sojourn.runtime.engines.cohort.compiled.given import Given, GivenValues, Series, steady
from sojourn.runtime.engines.cohort.compiled.phases import Phase
from sojourn.runtime.ir import terms as t
from sojourn.runtime.ir.attributes import PersonAttributes
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.numerics import finite
from sojourn.runtime.ir.terms import DEPENDENCIES, PERSON, POPULATION, STAGE, Term, bottom_up
from sojourn.runtime.passes.expansion import ConstantEvaluator
from sojourn.runtime.passes.lags import find_lags
from sojourn.runtime.passes.layout import Layout
from sojourn.runtime.passes.plans import Plan
from sojourn.runtime.passes.shapes import AlikeRuns, is_leaf


class CohortGraph(Graph):
    """A graph whose values come from `given` tables, and from variables that pass from each step to the next."""

    def __init__(self, layout: Layout) -> None:
        super().__init__()
        self._layout, self._head_counts = layout, dict[tuple[int, int], Node]()
        self.given: list[Given] = []
        self.saved_rows: dict[int, int] = {}  # of each variable, by the table in which it is saved
        self.restored_from: dict[int, int] = {}
        self._unchanging = self.new_table()  # a source that never changes

    def give(self, find: Callable[[GivenValues], Sequence[Series]], rows: int = 1, ahead: int = 0) -> Node:
        """The node of something that numpy computes."""
        self.given.append(Given(self.new_table(), rows, find, ahead))
        return self.load(self.given[-1].table, rows, sources=1 << self.given[-1].table)

    def give_once(self, find: Callable[[GivenValues], Sequence[Series]], rows: int) -> Node:
        """As `give`, for what is the same for every member and stage. All such nodes share a block."""
        node = self.give(find, rows)
        node.sources = 1 << self._unchanging
        return node

    def head_count(self, people: Node, state: int) -> Node:
        """The sum of a state's rows of these people."""
        rows = people.view(self._layout.rows(state))
        if rows.rows > 1 and (people.number, state) not in self._head_counts:
            self._head_counts[people.number, state] = self.sum_products(1, [(np.zeros(rows.rows, np.intp), rows, 1)])
        return self._head_counts.get((people.number, state), rows)

    def carry(self, rows: int, first: Value) -> Node:
        """A variable that has this value when a cohort starts."""
        variable = self.variable(rows, Phase.STEP)
        restored, saved = self.new_table(), self.new_table()
        self.saved_rows[saved], self.restored_from[restored] = rows, saved
        self.restore(variable, restored, Phase.RESTORE)
        self.assign(variable, first, Phase.BEGIN)
        self.store(saved, variable.view(phases=Phase.SAVE))
        return variable

    def advance(self, variable: Node, value: Value, phase: Phase) -> None:
        """Give a variable this value for the next step, in the steps of this phase."""
        is_variable = isinstance(value, Node) and value.owner.opcode is None  # which may have advanced by then
        self.assign(variable, value * 1 if is_variable else value, Phase.STEP | phase | Phase.ADVANCE)


class _CommonConstants(ConstantEvaluator):
    """Also gives NaN for a leaf in which alike runs differ."""

    @classmethod
    def of(cls, alike: AlikeRuns) -> Evaluator:
        evaluator = cls({}, 1)
        evaluator._given["alike"] = alike
        return evaluator

    def compute(self, term: Term) -> Any:
        differs = is_leaf(term) and len(self._given["alike"].counterparts(term)) > 1
        return np.array([np.nan]) if differs else super().compute(term)


class FormulaTranslator:
    """Gives a term's node at the step's stage, or `ahead` of it.

    numpy computes what is the same at every stage, or for everyone in every parameter set, and the functions that
    cannot be traced. The core computes the rest.
    """

    def __init__(
        self, graph: CohortGraph, plan: Plan, alike: AlikeRuns, varying: int, longest: int, *, ahead: bool
    ) -> None:
        self._graph, self._alike, self._layout, self._varying = graph, alike, plan.layout, varying
        self._ahead, self._advances_in = int(ahead), Phase.AHEAD if ahead else Phase.CYCLE
        self._stages = np.arange(longest + 1)
        self._constants = Evaluator({}, 1).at_stages(self._stages)
        self._common = _CommonConstants.of(alike)
        maps = (each for each in plan.maps if (each is plan.shares) == ahead)
        self._lags = find_lags([term for each in maps for term in each.changing_terms], alike, self._constants)
        self._lagging: list[tuple[Node, Term]] = []  # each variable, with the term whose last value it holds
        self._known: dict[tuple[Term, PersonAttributes | None], Value] = {}
        self._sums: dict[Term, tuple[Node, Node]] = {}  # of each summand: without this stage's, and with it
        self.people: Node | None = None  # whom `count` counts

    def __call__(self, term: Term, state: int) -> Value:
        people = self._layout.attributes(state) if term.flags & PERSON else None

        def key(part: Term) -> tuple[Term, PersonAttributes | None]:
            return part, people if part.flags & PERSON else None

        def is_known(part: Term) -> bool:
            if key(part) not in self._known and self._is_given(part):
                self._known[key(part)] = self._give(*key(part))
            elif key(part) not in self._known and part in self._lags:
                self._known[key(part)] = self._lag(part)
            return key(part) in self._known

        for part in bottom_up([term], is_known):
            self._known[key(part)] = self._translate(part, [self._known[key(argument)] for argument in part.args])
        return self._known[key(term)]

    def is_surely_zero(self, term: Term, state: int) -> Mask:
        """In which of a state's rows the term is 0 for every member, stage and parameter set."""
        return np.asarray(self._common.for_people_cached(self._layout.attributes(state))(term).reshape(-1) == 0)

    def advance_lags(self) -> None:
        """Let each lagging term take its leader's value for the next step. Call it once all terms are translated."""
        for variable, leader in self._lagging:  # the list may grow
            self._graph.advance(variable, self(leader, 0), self._advances_in)

    def _lag(self, term: Term) -> Node:
        first = self._graph.give(partial(_find_first_values, self._alike.counterparts(term)))
        self._lagging.append((self._graph.carry(1, first), self._lags[term]))
        return self._lagging[-1][0]

    def _is_given(self, term: Term) -> bool:
        if term.flags & POPULATION:
            return False
        if not term.flags & STAGE:
            return True
        if not term.flags & PERSON and not any(each.inputs & self._varying for each in self._alike.counterparts(term)):
            return True
        if term in self._lags:
            return False
        if isinstance(term, t.RunningSumTerm):
            return self._find_offset(term.args[1]) is None
        return not (isinstance(term, t.CallTerm) and can_trace(term.function.compute, len(term.args)))

    def _give(self, term: Term, people: PersonAttributes | None) -> Value:
        terms = self._alike.counterparts(term)
        if len(terms) == 1 and not term.inputs and not term.flags & DEPENDENCIES:
            return self._constants(term)
        find, rows = partial(_find_series, terms, people), len(people) if people else 1
        if len(terms) == 1 and not term.flags & STAGE:
            return self._graph.give_once(find, rows)
        return self._graph.give(find, rows, self._ahead)

    def _translate(self, term: Term, args: list[Value]) -> Value:
        match term:
            case t.CallTerm():
                return term.function.compute(*args)
            case t.RunningSumTerm() if not term.flags & POPULATION:
                return self._running_sum(term, args[0])
            case t.CountTerm() if self.people is not None:
                counts = [self._graph.head_count(self.people, s) for s in term.states if self._layout.widths[s]]
                return self._graph.sum_products(1, [(np.zeros(1, np.intp), count, 1) for count in counts])
        raise UnsupportedError

    def _find_offset(self, stop: Term) -> int | None:
        """By how many stages a running sum's end is ahead of the present one, if that is always 0 or 1."""
        if stop.inputs or stop.flags & DEPENDENCIES != STAGE:
            return None
        stops = np.ceil(np.maximum(self._constants(stop).reshape(-1), 0))
        return next((by for by in (0, 1) if np.array_equal(stops, self._stages + by)), None)

    def _running_sum(self, term: Term, item: Value) -> Value:
        if term.args[0] not in self._sums:
            so_far = self._graph.carry(1, 0)
            self._sums[term.args[0]] = so_far, finite(np.add)(so_far, item)
            self._graph.advance(*self._sums[term.args[0]], self._advances_in)
        offset = self._find_offset(term.args[1])
        assert offset is not None
        return self._sums[term.args[0]][offset]


def _find_series(terms: Sequence[Term], people: PersonAttributes | None, values: GivenValues) -> list[Series]:
    return [values.series(term, people) for term in terms]


def _find_first_values(terms: Sequence[Term], values: GivenValues) -> list[Series]:
    at_start = values.evaluator.at_stages([0])
    return [steady(at_start(term).reshape(1, -1)) for term in terms]
