"""Lower a model again, and note what the binder makes of one place in its text, wherever that is read."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.binding.observer import LoweringObserver, Parts, Reference
from sojourn.compiler.binding.scope import CacheEntry
from sojourn.compiler.declarations import Declarations
from sojourn.compiler.lowering.arms import live_steps
from sojourn.compiler.lowering.lower import lower_model
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import NOWHERE, Diagnostics, Span, describe_line
from sojourn.runtime.ir import program as p
from sojourn.runtime.ir.constraints import Constraint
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


class _ValueObserver(LoweringObserver):
    """Collects the terms of the formula or definition at `span`, or with a `name` of every definition of that.

    They reach the Program as the parts of constraints, which is how their arm, state and step become known.
    """

    # Two arrivals may come to equal chains although the watched name differs, as in `if(dose > 1, a, b)`.
    allows_sharing = False

    def __init__(self, declarations: Declarations, span: Span, name: str | None) -> None:
        super().__init__(Terms())
        self.timeless: dict[Term, None] = {}  # seen in params and targets
        self.definitions: set[Span] = set()  # those that the name at `span` resolved to
        self._span, self._name = span, name
        self._seen: list[dict[Term, None]] = [{}]  # in the formula being bound, and in each definition being read
        self._seen_in_lets: dict[CacheEntry, dict[Term, None]] = {}
        self._unplaced: list[Term] = []  # seen in formulas that get no constraint
        self._unconstrained = set(map(id, _unconstrained_formulas(declarations)))
        self._chances = {id(line.chance) for line in declarations.file.walk() if isinstance(line, s.Branch)}
        self._in_params = {id(part) for line in declarations.params for f in line.formulas() for part in f.walk()}
        self._targets = [line.span for line, _ in declarations.targets]

    def after_expression(self, formula: s.Formula, term: Term) -> Term:
        if formula.span == self._span and self._name is None:
            self._see(term)
        return term

    def before_definition(self) -> None:
        self._seen.append({})

    def after_definition(self, reference: Reference, term: Term) -> Term:
        use, definition, within = reference.name, reference.definition, reference.context.within
        seen = self._seen.pop()
        if reference.cached:  # a cached let is not bound again, so what was seen in it is kept for its later uses
            self._seen[-1] |= self._seen_in_lets.setdefault(reference.cached, seen)
        if use.span.start == self._span.start and use.span.source is self._span.source:
            self.definitions.add(definition.name.span)
        redefining = within is not None and within.name == use
        if (use.name == self._name and not redefining) or (self._name is None and definition.name.span == self._span):
            self._see(term)
        return term

    def after_formula(self, formula: s.Formula, term: Term, parts: Parts) -> Parts:
        seen, self._seen = self._seen[0], [{}]
        if id(formula) in self._unconstrained or (id(formula) in self._chances and term.equals(1)):
            self._unplaced += seen
        elif id(formula) in self._in_params:
            self.timeless |= seen
        elif any(target.holds(formula.span) for target in self._targets):
            self.timeless |= {value: None for value in seen if not value.flags & CLOCKS}
        return tuple((_SEEN, value) for value in seen)

    def extra_constraints(self) -> list[Constraint]:
        parts, self._unplaced = tuple((_SEEN, value) for value in self._unplaced), []
        return [Constraint("number", self.terms.zero, _SEEN, "", parts)] if parts else []

    def _see(self, term: Term) -> None:
        if not term.broken:
            self._seen[-1][term] = None


def _unconstrained_formulas(declarations: Declarations) -> Iterator[s.Formula]:
    """Traits, the limits of trackers and the arguments of subtrees, whose parts no constraint carries."""
    yield from (trait.name for trait in declarations.traits.values())
    for line in declarations.file.walk():
        if isinstance(line, s.Track):
            yield from line.limits
        elif isinstance(line, s.Branch | s.Start) and line.target:
            yield from line.target.walk()


@dataclass
class Probe:
    """`arms` has the sightings in the compiled model's arms, and `timeless` those in params and targets."""

    model: CheckedModel
    span: Span
    name: str | None = None
    arms: dict[p.Arm, list[Sighting]] = field(init=False)

    def __post_init__(self) -> None:
        model, observer = self.model, _ValueObserver(self.model.declarations, self.span, self.name)
        program = lower_model(model, model.graph, Diagnostics(), observer).program
        self.inputs, self.timeless, self.definitions = program.inputs, list(observer.timeless), observer.definitions
        self.arms = {
            real: list(self._in_arm(real, arm, program.subgroups))
            for real, arm in zip(model.program.arms, program.arms, strict=True)
        }

    def _in_arm(self, real: p.Arm, arm: p.Arm, subgroups: Sequence[p.Subgroup]) -> Iterator[Sighting]:
        weights = [subgroup.weight for subgroup in subgroups if subgroup.name == arm.subgroup]
        for term in self._in_checks([arm.cohort, arm.wtp, *weights]):
            yield Sighting(term, "at the start")
        for term, step, _ in self._in_steps(arm.tree):
            yield Sighting(
                term, f"under {describe_line(self._branch(step).span)}" if step.parent >= 0 else "at the start"
            )
        arrivals: dict[int, int] = {}
        for index in live_steps(arm.tree):
            if (number := arm.tree[index].run) is not None:
                arrivals.setdefault(number, index)
        for number, index in arrivals.items():
            run, own = arm.runs[number], real.tree[index].run
            way = f" after {describe_line(self._parting(arm, index))}" * (len(arrivals) > 1)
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

    def _parting(self, arm: p.Arm, index: int) -> Span:
        """The last branch on the way that has lets, which is what sets an arrival apart."""
        way = [arm.tree[index]]
        while way[-1].parent > 0:
            way.append(arm.tree[way[-1].parent])
        return self._branch(next((step for step in way if self._branch(step).lines(s.Let)), way[-1])).span
