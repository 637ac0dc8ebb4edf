"""Find the values of one place in a model's text, for a hover: lower the model again, and observe each use of it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.binding.observer import LoweringObserver, Parts, Reference
from sojourn.compiler.binding.scope import CacheEntry
from sojourn.compiler.declarations import Declarations
from sojourn.compiler.families import sample_members
from sojourn.compiler.lowering.arms import live_steps, lower_observed
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import NOWHERE, Span, describe_line
from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.constraints import Constraint, Role
from sojourn.runtime.ir.program import Arm, Subgroup
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import DEPENDENCIES, Term
from sojourn.runtime.ir.trees import Step

_MAX_ARMS = 24  # with more, a hover tries only some members of each family, to answer in time
_SEEN = Span(NOWHERE.source, -1, -1)  # marks the parts of a constraint that the probe added


@dataclass(frozen=True)
class Occurrence:
    """One use of the probed place: the term that it comes to there, and which people reach it."""

    term: Term
    place: str  # in words, such as "in `Sick`"
    run: int | None = None  # None in the arm's tree
    state: int | None = None
    path: tuple[Term, ...] = ()  # the probabilities on the way to it from the state
    when: str = "cycle"  # on a transition; `setting`, `all` (an inflow) or a reward's `when` on other lines


class _ValueObserver(LoweringObserver):
    """Collects the terms that the probed place comes to.

    They reach the Program as the parts of constraints, which is how their arm, state and step become known.
    """

    # Two arrivals may come to equal chains although the watched name differs, as in `if(dose > 1, a, b)`.
    allows_sharing = False

    def __init__(self, declarations: Declarations, span: Span, name: str | None) -> None:
        super().__init__(Terms())
        self.outside_arms: dict[Term, None] = {}  # seen in params, outcomes and targets
        self.definitions: set[Span] = set()  # those that the name at `span` resolved to
        self._span, self._name = span, name
        self._seen: list[dict[Term, None]] = [{}]  # in the formula being bound, and in each definition being read
        self._seen_in_lets: dict[CacheEntry, dict[Term, None]] = {}
        self._unplaced: list[Term] = []  # seen in formulas that get no constraint
        self._unconstrained = set(map(id, _unconstrained_formulas(declarations)))
        self._chances = {id(line.chance) for line in declarations.file.walk() if isinstance(line, s.Branch)}
        inputs = (*declarations.params, *declarations.tables.values())
        self._in_params = {id(part) for line in inputs for f in line.formulas() for part in f.walk()}
        self._outcomes = {id(line.formula) for line in declarations.outcomes.values()}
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
        elif id(formula) in self._in_params or id(formula) in self._outcomes:
            self.outside_arms |= seen
        elif any(target.holds(formula.span) for target in self._targets):
            self.outside_arms |= {value: None for value in seen if not value.flags & DEPENDENCIES}
        return tuple((_SEEN, value) for value in seen)

    def extra_constraints(self) -> list[Constraint]:
        parts, self._unplaced = tuple((_SEEN, value) for value in self._unplaced), []
        return [Constraint("number", self.terms.zero, _SEEN, Role.OTHER, parts)] if parts else []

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


class ValueProbe:
    """All uses of the formula or definition at `span`, or with a `name` of every definition of that."""

    def __init__(self, model: CheckedModel, span: Span, name: str | None = None) -> None:
        self.model, self.span, self.name = model, span, name
        observer = _ValueObserver(model.declarations, span, name)
        declarations = model.declarations
        if len(model.program.arms) > _MAX_ARMS:
            strategies = {name: declarations.strategies[name] for name in sample_members(declarations.strategies)}
            subgroups = {name: declarations.subgroups[name] for name in sample_members(declarations.subgroups)}
            declarations = declarations.with_members(strategies, subgroups, declarations.scenarios)
        program = lower_observed(replace(model, declarations=declarations), model.graph, observer)
        self.is_sample = len(program.arms) < len(model.program.arms)  # whether members of families are left out
        self.inputs = program.inputs  # with which to evaluate the terms, as they are not those of the model's Program
        self.outside_arms = list(observer.outside_arms)  # its terms in params, outcomes and targets
        self.definitions = observer.definitions  # those that a name at `span` resolves to
        real_arms = {(arm.subgroup, arm.strategy): arm for arm in model.program.arms}
        pairs = ((real_arms[arm.subgroup, arm.strategy], arm) for arm in program.arms)
        self.arms = {
            real: list(self._in_arm(real, arm, program.subgroups_by_name[arm.subgroup])) for real, arm in pairs
        }

    def _in_arm(self, real: Arm, arm: Arm, subgroup: Subgroup) -> Iterator[Occurrence]:
        """`real` is the arm in the model's own Program, where runs that `arm` keeps apart may be merged."""
        for term in self._in_constraints([arm.cohort, arm.wtp, subgroup.weight]):
            yield Occurrence(term, "at the start")
        for term, step, _ in self._in_steps(arm.tree):
            place = f"under {describe_line(self._branch(step).span, self.span)}" if step.parent >= 0 else "at the start"
            yield Occurrence(term, place)
        arrivals: dict[int, int] = {}  # the first step that leads to each run
        for index in live_steps(arm.tree):
            if (number := arm.tree[index].run) is not None:
                arrivals.setdefault(number, index)
        for number, index in arrivals.items():
            after = (
                f" after {describe_line(self._distinguishing_branch(arm, index), self.span)}"
                if len(arrivals) > 1
                else ""
            )
            yield from self._in_run(arm.runs[number], real.tree[index].run, after)

    def _in_run(self, run: ChainRun, real_run: int | None, after: str) -> Iterator[Occurrence]:
        settings: list[Constraint | None] = [*run.chain.settings]
        for target in run.chain.target_measures.values():
            settings += [target.where, target.row]
        for term in self._in_constraints(settings):
            yield Occurrence(term, f"in the chain's settings{after}", real_run, when="setting")
        for index in run.reachable:
            state = run.chain.states[index]
            place = f"in `{state.name}`{after}"
            rewards = [(reward.constraint, reward.when) for reward in state.rewards]
            others = [(state.tunnels, "setting"), (state.share, "setting"), (state.inflow, "all")]
            for constraint, when in (*rewards, *others):
                for term in self._in_constraints([constraint]):
                    yield Occurrence(term, place, real_run, index, when=when)
            for term, _, path in self._in_steps(state.steps):
                yield Occurrence(term, place, real_run, index, path)

    def _in_constraints(self, constraints: Iterable[Constraint | None]) -> Iterator[Term]:
        for constraint in filter(None, constraints):
            yield from (term for span, term in constraint.parts if span is _SEEN)
            if constraint.domain == "share" and constraint.span == self.span:
                yield constraint.term

    def _in_steps(self, steps: tuple[Step, ...]) -> Iterator[tuple[Term, Step, tuple[Term, ...]]]:
        """Each term, with its step and the probabilities on the way to that."""
        paths: dict[int, tuple[Term, ...]] = {-1: ()}
        live = set(live_steps(steps))
        for index, step in enumerate(steps):
            paths[index] = paths[step.parent] + ((step.probability,) if step.probability else ())
            if index in live:
                for term in self._in_constraints([*step.constraints, *step.updates]):
                    yield term, step, paths[index]
            chance = self._branch(step).chance if step.parent in live else None
            if isinstance(chance, s.Rest) and chance.span == self.span and step.probability:
                yield step.probability, steps[step.parent], paths[step.parent]

    def _branch(self, step: Step) -> s.Branch:
        branch: s.Branch = self.model.graph.edges[step.node_id]["branch"]  # type: ignore[index]
        return branch

    def _distinguishing_branch(self, arm: Arm, index: int) -> Span:
        """The last branch on the way to this step that has lets, which is what sets an arrival apart."""
        path = [arm.tree[index]]
        while path[-1].parent > 0:
            path.append(arm.tree[path[-1].parent])
        return self._branch(next((step for step in path if self._branch(step).lines(s.Let)), path[-1])).span
