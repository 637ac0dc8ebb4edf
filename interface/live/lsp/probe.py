"""Lower a model again, and note what the binder makes of one place in its text, wherever that is read."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.binding.binder import Binder
from sojourn.compiler.binding.lookups import Lookups
from sojourn.compiler.binding.params import top_level
from sojourn.compiler.binding.scope import Clocked, Context, Definition, Scope
from sojourn.compiler.declarations import Chain
from sojourn.compiler.lowering.arms import Lowering, live_steps
from sojourn.compiler.lowering.chains import Chains
from sojourn.compiler.lowering.steps import Bound, Walker
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import NOWHERE, Diagnostics, Span
from sojourn.grammar.recursion import Steps
from sojourn.runtime.ir import program as p
from sojourn.runtime.ir.constraints import Constraint, Domain
from sojourn.runtime.ir.terms import CLOCKS, Term, Terms

_SEEN = Span(NOWHERE.source, -1, -1)  # marks the parts of a check that are the probe's


@dataclass(frozen=True)
class Sighting:
    """A term, and who meets it: people in the arm's tree, or in its `run` and `state`, who pass the `path`.

    `when` is `cycle` for what is read on the move, `setting` for the chain's own lines, or else a reward's `when`.
    """

    term: Term
    place: str
    run: int | None = None
    state: int | None = None
    path: tuple[Term, ...] = ()
    when: str = "cycle"


class _Watcher(Binder):
    """Watches the formula or the definition at `span`, or with a `name` every definition of that.

    What it sees travels in the parts of the formula's check. Where there is none, it waits in `passed`.
    """

    span: Span
    name: str | None

    def watch(self, span: Span, name: str | None) -> None:
        self.span, self.name = span, name
        self.seen: dict[Term, None] = {}
        self.passed: dict[Term, None] = {}
        self.anywhere: dict[Term, None] = {}
        self.in_targets: dict[Term, None] = {}
        self.definitions: set[Span] = set()
        self._within: dict[int, tuple[Any, dict[Term, None]]] = {}

    def bind(self, formula: s.Formula, context: Context) -> Term:
        self.seen = {}
        term = super().bind(formula, context)
        if any(formula is trait.name for trait in self.declarations.traits.values()):
            self.passed |= self.seen
        return term

    def number(self, formula: s.Formula, context: Context) -> tuple[Term, tuple[tuple[Span, Term], ...]]:
        term, _ = super().number(formula, context)
        if any(formula is limit for track in self.declarations.tracks.values() for limit in track.limits):
            self.passed |= self.seen
        elif any(line.span.holds(formula.span) for line, _ in self.declarations.targets):
            self.in_targets |= self.seen
        return term, tuple((_SEEN, seen) for seen in self.seen)

    def argument(self, formula: s.Formula, context: Context, sets: Mapping[str, tuple[int, ...]]) -> Term | Clocked:
        given = super().argument(formula, context, sets)
        self.passed |= self.seen
        return given

    def _see(self, term: Term) -> None:
        if not term.broken:
            self.seen[term] = self.anywhere[term] = None

    def _term(self, formula: s.Formula, context: Context) -> Steps[Term]:
        term = yield from super()._term(formula, context)
        if formula.span == self.span and self.name is None:
            self._see(term)
        return term

    def _now(self, given: Clocked, context: Context) -> Steps[Term]:
        self._timed.clear()  # what is recalled would not be seen
        return (yield from super()._now(given, context))

    def _definition(self, definition: Definition, use: s.Name, values: tuple[Term, ...], at: Context) -> Steps[Term]:
        outer, self.seen = self.seen, {}
        term = yield from super()._definition(definition, use, values, at)
        # A let that is recalled is not read again, so what was seen in it is kept with it.
        if known := at.scope.recall((definition, values)):
            outer |= self._within.setdefault(id(known), (known, self.seen))[1]
        self.seen = outer
        if use.span.start == self.span.start and use.span.source is self.span.source:
            self.definitions.add(definition.name.span)
        redefining = at.within is not None and at.within.name == use
        if (use.name == self.name and not redefining) or (self.name is None and definition.name.span == self.span):
            self._see(term)
        return term


@dataclass
class _Passing(Walker):
    """Gives a check to what the lowering would leave without one."""

    _made: list[Constraint] = field(default_factory=list)

    def constraint(self, domain: Domain, formula: s.Formula, context: Context, what: str) -> Constraint:
        constraint = super().constraint(domain, formula, context, what)
        self._made.append(constraint)
        return constraint

    def _shares(
        self, text: s.Statement, branches: list[tuple[s.Branch, Context]], context: Context, checks: list[Constraint]
    ) -> list[Term | None]:
        self._made = []
        shares = super()._shares(text, branches, context, checks)
        checks += [constraint for constraint in self._made if constraint.term.equals(1)]
        return shares

    def pay(self, pays: Sequence[s.Pay], context: Context, bound: Bound, *, in_chain: bool) -> None:
        """Payoffs are bound just after a subtree's arguments, and after an arm's traits and its trackers' limits."""
        assert isinstance(self.binder, _Watcher)
        passed, self.binder.passed = self.binder.passed, {}
        if passed:
            bound.constraints.append(
                Constraint("number", self.terms.zero, _SEEN, "", tuple((_SEEN, t) for t in passed))
            )
        super().pay(pays, context, bound, in_chain=in_chain)


class _Apart(Chains):
    """Two arrivals may come to the same chain although the watched name differs, as in `if(dose > 1, a, b)`."""

    def _lower(self, chain: Chain, outer: Scope) -> p.Chain:
        self._distinct.clear()
        return super()._lower(chain, outer)


@dataclass
class Probe:
    """`arms` has the sightings in the compiled model's arms, and `timeless` those in params and targets."""

    model: CheckedModel
    span: Span
    name: str | None = None
    arms: dict[p.Arm, list[Sighting]] = field(init=False)

    def __post_init__(self) -> None:
        model, terms, ignored = self.model, Terms(), Diagnostics()
        declarations, folder = model.declarations, model.request.folder
        binder = _Watcher(declarations, terms, Lookups(declarations, folder, terms, ignored), ignored)
        binder.watch(self.span, self.name)
        top, self.inputs = top_level(binder, (), folder)
        self.timeless = list(binder.anywhere)
        lowering = Lowering(_Passing(model.graph, binder, lambda _: True), top, model.scenarios, None)
        lowering.chains = _Apart(lowering.walker)
        program = lowering.program(self.inputs)
        self.timeless += [term for term in binder.in_targets if not term.flags & CLOCKS]
        self.definitions = binder.definitions
        self.arms = {
            real: list(self._in_arm(real, arm, program.subgroups))
            for real, arm in zip(model.program.arms, program.arms, strict=True)
        }

    def _in_arm(self, real: p.Arm, arm: p.Arm, subgroups: Sequence[p.Subgroup]) -> Iterator[Sighting]:
        weights = [subgroup.weight for subgroup in subgroups if subgroup.name == arm.subgroup]
        for term in self._in_checks([arm.cohort, arm.wtp, *weights]):
            yield Sighting(term, "at the start")
        for term, step, _ in self._in_steps(arm.tree):
            yield Sighting(term, f"under line {self._line(step)}" if step.parent >= 0 else "at the start")
        arrivals: dict[int, int] = {}
        for index in live_steps(arm.tree):
            if (number := arm.tree[index].run) is not None:
                arrivals.setdefault(number, index)
        for number, index in arrivals.items():
            run, own = arm.runs[number], real.tree[index].run
            way = f" after line {self._parting(arm, index)}" * (len(arrivals) > 1)
            target_measures = [
                constraint
                for target_measure in run.chain.target_measures.values()
                for constraint in (target_measure.where, target_measure.row)
            ]
            for term in self._in_checks([*run.chain.settings, *target_measures]):
                yield Sighting(term, f"in the chain's settings{way}", own, when="setting")
            for live in run.live:
                state = run.chain.states[live]
                place = f"in `{state.name}`{way}"
                read = [(reward.constraint, reward.when) for reward in state.rewards]
                for constraint, when in (
                    *read,
                    (state.tunnels, "setting"),
                    (state.share, "setting"),
                    (state.inflow, "all"),
                ):
                    for term in self._in_checks([constraint]):
                        yield Sighting(term, place, own, live, when=when)
                for term, _, path in self._in_steps(state.steps):
                    yield Sighting(term, place, own, live, path)

    def _in_checks(self, checks: Iterable[Constraint | None]) -> Iterator[Term]:
        for constraint in filter(None, checks):
            yield from (term for span, term in constraint.parts if span is _SEEN)
            if constraint.domain == "share" and constraint.span == self.span:
                yield constraint.term

    def _in_steps(self, steps: tuple[p.Step, ...]) -> Iterator[tuple[Term, p.Step, tuple[Term, ...]]]:
        paths: dict[int, tuple[Term, ...]] = {-1: ()}
        live = set(live_steps(steps))
        for index, step in enumerate(steps):
            paths[index] = paths[step.parent] + ((step.probability,) if step.probability else ())
            if index in live:
                yield from ((term, step, paths[index]) for term in self._in_checks([*step.constraints, *step.updates]))
            chance = self._branch(step).chance if step.parent in live else None
            if isinstance(chance, s.Rest) and chance.span == self.span and step.probability:
                yield step.probability, steps[step.parent], paths[step.parent]

    def _branch(self, step: p.Step) -> s.Branch:
        branch: s.Branch = self.model.graph.edges[step.place]["branch"]  # type: ignore[index]
        return branch

    def _line(self, step: p.Step) -> int:
        return self._branch(step).span.line

    def _parting(self, arm: p.Arm, index: int) -> int:
        """The line of the last branch on the way that has lets, which is what sets an arrival apart."""
        way = [arm.tree[index]]
        while way[-1].parent > 0:
            way.append(arm.tree[way[-1].parent])
        return self._line(next((step for step in way if self._branch(step).lines(s.Let)), way[-1]))
