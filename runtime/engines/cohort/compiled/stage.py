"""Write the routine for one stage of a cohort. It does what `NumpyPass` does for a window of stages."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sojourn.runtime.caching import cached_in_owner
from sojourn.runtime.core.assembler import Assembly, assemble
from sojourn.runtime.core.choice import UnsupportedError
from sojourn.runtime.core.graph import Node, Value
from sojourn.runtime.engines.cohort.accumulator import Purpose
from sojourn.runtime.engines.cohort.compiled.formulas import CohortGraph, FormulaTranslator
from sojourn.runtime.engines.cohort.compiled.given import Given, GivenValues, Series, by_stage, steady
from sojourn.runtime.engines.cohort.compiled.phases import STAYS, Phase
from sojourn.runtime.engines.violations import Place, is_inside
from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.terms import PERSON
from sojourn.runtime.passes.layout import PathCheck, SparseMap
from sojourn.runtime.passes.plans import PayoffMap, PayoffRows, Plan
from sojourn.runtime.passes.shapes import AlikeRuns


class RecordedPayoffs(NamedTuple):
    """A table that keeps a payoff map's output at each step of a phase, for a history."""

    table: int
    outputs: int
    phase: Phase
    purpose: Purpose
    rows: PayoffRows


@dataclass(frozen=True)
class StageRoutine:
    """The routine, and the numbers of the tables through which values go in and out."""

    assembly: Assembly
    given: list[Given]
    saved_rows: dict[int, int]
    restored_from: dict[int, int]
    constraints: list[Constraint]  # one for each place, and each row of `violations`
    violations: int  # which is not 0 in the sets that violate a constraint
    result: int  # the totals of each last step, or with a request the head counts of every step
    result_rows: int
    recorded: list[RecordedPayoffs]


@cached_in_owner(keep=1, spare=64)
def write_stage(
    plan: Plan, runs: tuple[ChainRun, ...], varying: int, longest: int, ends_apart: bool
) -> StageRoutine | None:
    """The routine for these alike runs, if there can be one. With `ends_apart`, their horizon differs between sets."""
    with suppress(UnsupportedError), np.errstate(all="ignore"):
        if plan.layout.size:
            return _StageWriter(plan, AlikeRuns(runs), varying, longest).write(ends_apart)
    return None


class _StageWriter:
    def __init__(self, plan: Plan, alike: AlikeRuns, varying: int, longest: int) -> None:
        self._plan, self._chain, self._graph = plan, alike.runs[0].chain, CohortGraph(plan.layout)
        self._now, self._next = (
            FormulaTranslator(self._graph, plan, alike, varying, longest, ahead=ahead) for ahead in (False, True)
        )
        self._weight = self._graph.give(lambda values: [by_stage(each.weights) for each in values.factors])
        self._discounts: dict[tuple[bool, int], Value] = {}
        self._totals = None if plan.request else self._graph.carry(len(self._chain.account_discounts) or 1, 0)
        self._recorded: list[RecordedPayoffs] = []
        self._tests: dict[int, Node] = {}  # whether each checked value is in its domain, by the node's number
        self._places: dict[Place, tuple[int, Constraint]] = {}  # each with its row
        self._hits: dict[int, list[tuple[int, Node]]] = {}  # where someone meets one that is not, by phases

    def write(self, ends_apart: bool) -> StageRoutine:
        """The routine that takes the people of a stage to the next, and pays and checks on the way."""
        plan, graph, size = self._plan, self._graph, self._plan.layout.size
        start = graph.give(_find_starts, len(plan.entry_rows))
        rows = np.array([-1 if row is None or plan.shares else row for row in plan.entry_rows])
        people = self._now.people = graph.carry(size, graph.sum_products(size, [(rows, start, 1)]))
        is_running, is_next_due = self._is_before_end(ends_apart, ahead=0), self._is_before_end(ends_apart, ahead=1)
        advances = Phase.AHEAD if plan.shares else Phase.CYCLE
        moving = Phase.STEP if self._chain.timing == "within_cycle" or plan.shares else advances
        if plan.shares:
            everyone = graph.sum_products(size, [(np.zeros(start.rows, np.intp), start, 1)])
            after = self._apply(plan.shares, self._next, everyone, moving)
            self._check(plan.shares, self._next, everyone * is_next_due, Phase.AHEAD)
        else:
            after = self._apply(plan.moves, self._now, people, moving)
        if plan.inflows:
            sources = graph.sum_products(size, [(plan.layout.first_rows, 1, 1)])
            after = after + self._apply(plan.inflows, self._now, sources, moving)
            self._check(plan.inflows, self._now, sources * is_running, Phase.CYCLE)
        before = people
        if ends_apart:
            before, after = graph.where(is_running, people, 0), graph.where(is_next_due, after, 0)
        self._pay_for_cycle(before, after)
        earning = people
        if self._chain.timing == "within_cycle":
            earning = graph.where(is_running, (people + after) / 2, people)
        if "entry" in plan.events:  # those whom the shares put in a state at time 0 have entered it too
            self._pay(plan.events["entry"], "upfront", people, Phase.FIRST)
        for when, stays in plan.stays.items():
            self._pay(stays, "stage", earning, STAYS[when])
        graph.advance(people, after, advances)
        return self._finish(self._count(people) if self._totals is None else self._totals.view(phases=Phase.FINISH))

    def _is_before_end(self, ends_apart: bool, *, ahead: int) -> Value:
        """Whether a cycle begins at this stage or, one stage ahead, whether that stage is reached."""
        if not ends_apart:
            return self._graph.give(partial(_find_running, ahead), ahead=ahead)
        stage = self._graph.give(_find_stages, ahead=ahead)
        return stage - ahead < self._graph.give_once(_find_lengths, 1)

    def _finish(self, result: Node) -> StageRoutine:
        graph = self._graph
        self._now.advance_lags()
        self._next.advance_lags()
        result_table, violations = graph.new_table(), graph.new_table()
        graph.store(result_table, result)
        if self._hits:
            self._record_violations(violations)
        assembly = assemble(graph)
        return StageRoutine(
            assembly=assembly,
            given=[given for given in graph.given if given.table in assembly.routine.table_uses],
            saved_rows=graph.saved_rows,
            restored_from=graph.restored_from,
            constraints=[constraint for _, constraint in self._places.values()],
            violations=violations,
            result=result_table,
            result_rows=result.rows,
            recorded=self._recorded,
        )

    def _count(self, people: Node) -> Node:
        """The head counts that a history keeps."""
        layout, counts = self._plan.layout, self._plan.head_counts
        if counts:
            return self._apply(counts, self._now, people, Phase.STAGE)
        states = np.repeat(np.arange(len(layout.widths)), layout.widths)
        return self._graph.sum_products(len(layout.widths), [(states, people.view(phases=Phase.STAGE), 1)])

    def _apply(self, sparse_map: SparseMap, formulas: FormulaTranslator, people: Node, phase: int) -> Node:
        """The map's output in this phase. Products that are sure to be 0 are left out."""
        products, due = [], people.view(phases=phase)
        for entry in sparse_map.entries:
            value, targets = formulas(entry.term, entry.state), entry.targets
            if entry.term.flags & PERSON:
                targets = np.where(formulas.is_surely_zero(entry.term, entry.state), -1, targets)
            elif len(targets) > 1 and (targets == targets[0]).all():
                products.append((targets[:1], value, self._graph.head_count(people, entry.state).view(phases=phase)))
                continue
            products.append((targets, value, due.view(sparse_map.layout.rows(entry.state))))
        return self._graph.sum_products(max(sparse_map.outputs, 1), products).view(phases=phase)

    # Payoffs

    def _pay_for_cycle(self, before: Node, after: Node) -> None:
        events = self._plan.events
        if self._plan.flows:
            self._pay(self._plan.flows, "move", before, Phase.CYCLE)
        if "upfront" in events:
            self._pay(events["upfront"], "upfront", before, Phase.CYCLE)
        if "entry" in events:
            self._pay(events["entry"], "move", after - before, Phase.CYCLE)
        if "exit" in events:
            self._pay(events["exit"], "move", before - after, Phase.CYCLE)

    def _pay(self, payoffs: PayoffMap, purpose: Purpose, people: Node, phase: Phase) -> None:
        self._check(payoffs.map, self._now, people, phase)
        if not payoffs.rows:
            return
        graph, amounts = self._graph, self._apply(payoffs.map, self._now, people, phase)
        if self._totals is None:
            self._recorded.append(RecordedPayoffs(graph.new_table(), amounts.rows, phase, purpose, payoffs.rows))
            graph.store(self._recorded[-1].table, amounts)
            return
        products = []
        for (account, weighted), row in payoffs.rows.items():
            discount = self._discount(purpose == "move" and self._chain.moves_at != "start", account)
            products.append((np.array([account]), discount * self._weight if weighted else discount, amounts.view(row)))
        graph.add_products(self._totals, products)

    def _discount(self, of_move: bool, account: int) -> Value:
        chain = self._chain
        payoff = [*range(len(chain.discounts)), *chain.part_payoffs][account]
        if not (chain.move_discounts if of_move else chain.discounts)[payoff]:
            return 1
        if (of_move, payoff) not in self._discounts:
            self._discounts[of_move, payoff] = self._graph.give(partial(_find_discounts, of_move, payoff))
        return self._discounts[of_move, payoff]

    # Checks. Each value is tested when it is computed. Only if one fails is it worked out whether anyone meets it.

    def _check(self, sparse_map: SparseMap, formulas: FormulaTranslator, people: Node, phase: Phase) -> None:
        is_present = people.view(phases=phase | Phase.ALARM) != 0
        for check in sparse_map.checks:
            if check.term.broken:
                continue
            inside: Value = is_inside(check.constraint.domain, formulas(check.term, check.state))
            if isinstance(inside, Node) or not np.all(inside):
                inside = self._graph.as_node(inside)
                self._tests[inside.number] = inside
                hits = self._graph.where(inside, 0, is_present.view(sparse_map.layout.rows(check.state)))
                for probability in self._find_conditions(check, formulas):
                    hits = self._graph.where(self._graph.as_node(probability), hits, 0)
                place = check.constraint.span, check.constraint.domain
                row, _ = self._places.setdefault(place, (len(self._places), check.constraint))
                self._hits.setdefault(hits.phases, []).append((row, hits))

    def _find_conditions(self, check: PathCheck, formulas: FormulaTranslator) -> list[Value]:
        """A check counts only where none of these is 0."""
        return [formulas(term, check.state) for term in check.path] + [self._weight] * check.weighted

    def _record_violations(self, table: int) -> None:
        graph, tests = self._graph, list(self._tests.values())
        passed = graph.sum_products(1, [(np.zeros(test.rows, np.intp), test, 1) for test in tests])
        graph.guard(Phase.ALARM, passed != sum(test.rows for test in tests))
        for phases, hits in self._hits.items():
            earlier = graph.load(table, len(self._places), phases=phases)
            added = [(np.full(node.rows, row), node, 1) for row, node in hits]
            graph.store(table, graph.sum_products(earlier.rows, [(np.arange(earlier.rows), earlier, 1), *added]))


def _find_starts(values: GivenValues) -> list[Series]:
    distinct: dict[bytes, Series] = {}
    starts = (member.cohort.start for member in values.group.members)
    return [distinct.setdefault(start.tobytes(), steady(start)) for start in starts]


def _find_running(ahead: int, values: GivenValues) -> list[Series]:
    stages = np.arange(values.longest + 1)[:, None] - ahead
    return [by_stage((stages < cycles).astype(float)) for cycles in values.cycles]


def _find_stages(values: GivenValues) -> list[Series]:
    return [by_stage(np.arange(values.longest + 1.0)[:, None])]


def _find_lengths(values: GivenValues) -> list[Series]:
    return [steady(values.group.members[0].lengths[None].astype(float))]


def _find_discounts(of_move: bool, payoff: int, values: GivenValues) -> list[Series]:
    factors = [(each.move_discounts if of_move else each.discounts)[payoff] for each in values.factors]
    return [by_stage(factor) for factor in factors if factor is not None]
