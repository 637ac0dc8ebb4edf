"""Find the curves of each arm: those that it reads, with the cycle and the horizon of their chains, and other lets."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sojourn.analysis.curves.readings import CurveObserver, Reading, named_curves, without_names
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.binding.binder import Binder
from sojourn.compiler.binding.lookups import Lookups
from sojourn.compiler.binding.scope import Context, Definition
from sojourn.compiler.lowering.arms import ProgramLowering, live_steps
from sojourn.compiler.paths import arrival_paths
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics
from sojourn.runtime.ir.chains import Chain, ChainRun
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import DEPENDENCIES, CurveTerm, Term
from sojourn.runtime.ir.trees import Step
from sojourn.runtime.passes.curves import follows_cycles

DEFAULT_HORIZON = 20.0  # years, where no chain gives one


class Clock(NamedTuple):
    """The cycle that a curve follows and the time for which it is followed, both in years."""

    cycle_length: float
    horizon: float
    chain: str | None = None
    from_chain: bool = False  # whether the horizon is that chain's, and not the default


class Place(NamedTuple):
    """Where a curve is read. Each field is empty if it does not apply."""

    in_chain: bool = False
    chain: str = ""
    arrivals: tuple[str, ...] = ()
    state: str = ""


@dataclass
class FoundCurve:
    """What a name stands for in one arm. A name may have several, as when two states each define it."""

    curve: CurveTerm
    clock: Clock
    places: list[Place] = field(default_factory=list)  # none if the arm does not read it
    since_entry: bool = False
    held_after: float = math.inf  # the years after which a `tunnels` line holds its hazard

    @property
    def is_common(self) -> bool:
        """Whether it is one curve, for everyone and at all stages."""
        return not self.curve.flags & DEPENDENCIES


class CurveFinder:
    """Lowers the model once, and then lists any arm's curves. Their terms take their values from `evaluator`."""

    def __init__(self, model: CheckedModel) -> None:
        self._model, self.observer = model, CurveObserver()
        lookups = Lookups(model.declarations, model.request.sources, self.observer.terms, Diagnostics())
        self._binder = Binder(lookups, Diagnostics(), self.observer)
        self._lowering = ProgramLowering(model, model.graph, self._binder)
        self._in_params = {curve for reading in self.observer.readings for curve in named_curves(reading.curve)}
        self._program = self._lowering.lower_program()
        self.evaluator = self._program.inputs.base
        self.broken: dict[str, Term] = {}  # the lets that some arm could not bind

    def find(self, arm: Arm, lets: Collection[str]) -> dict[str, list[FoundCurve]]:
        """The curves that an arm reads, and those of these lets that hold a curve in it, by name."""
        twin = self._program.arms[self._model.program.arm_index[arm]]
        runs = list(self._runs(arm, twin))
        top = Clock(self.evaluator.scalar(twin.cycle_length), DEFAULT_HORIZON)
        clocks = [clock for _, clock, _ in runs]
        longest = max(clocks, key=lambda clock: (clock.from_chain, clock.horizon), default=top)
        found: dict[str, list[FoundCurve]] = {}
        for run, clock, place in runs:
            for reading in self._readings(run.chain.settings):
                self._add(found, reading, clock, place)
            for state in (run.chain.states[index] for index in run.reachable):
                limit = self.evaluator.scalar(state.tunnels.term) * clock.cycle_length if state.tunnels else math.inf
                for reading in self._readings(state.own_constraints, state.steps):
                    self._add(found, reading, clock, place._replace(state=state.name), limit)
        outcomes = [outcome.terms[arm.subgroup][arm.strategy] for outcome in self._program.outcomes]
        for reading in self._readings([twin.cohort], twin.tree) + self.observer.readings_in(outcomes):
            self._add(found, reading, longest, Place())
        unread = [name for name in lets if name not in found]
        contexts = list(self._contexts(arm, clocks, longest)) if unread else []
        for name in unread:
            if defined := next((each for each in contexts if each[0].scope.find(name)), None):
                if isinstance(term := self._binder.bind(s.Name(name), defined[0]), CurveTerm):
                    found[name] = [FoundCurve(term, defined[1], [Place()] if term in self._in_params else [])]
                elif term.broken:
                    self.broken[name] = term
        return found

    def _runs(self, arm: Arm, twin: Arm) -> Iterator[tuple[ChainRun, Clock, Place]]:
        """The marks may keep apart runs that the model's own Program merges, so they are paired by the jumps."""
        pairs = ((step.run, other.run) for step, other in zip(arm.tree, twin.tree, strict=True))
        for own, marked in dict.fromkeys(pairs):
            if own is not None and marked is not None and twin.runs[marked].reachable:
                run = twin.runs[marked]
                arrivals = tuple(arrival_paths(self._model.graph, twin, (run,))) if len(twin.runs) > 1 else ()
                yield run, self._clock(run.chain, arm.runs[own]), Place(True, run.chain.name or "", arrivals)

    def _clock(self, chain: Chain, own_run: ChainRun) -> Clock:
        length = self.evaluator.scalar(chain.cycle_length.term)
        cycles = self._model.cycles.get(own_run, 0) if self._model.cohort_base_case else 0
        if not chain.until and not chain.horizon.term.flags & DEPENDENCIES:
            cycles = round(max(0, self.evaluator.scalar(chain.horizon.term)))
        # Rounded, so that 36 cycles of a month are 3 years exactly.
        return Clock(length, float(f"{cycles * length:.14g}") or DEFAULT_HORIZON, chain.name, cycles > 0)

    def _readings(self, constraints: Iterable[Constraint], steps: tuple[Step, ...] = ()) -> list[Reading]:
        live = [steps[index] for index in live_steps(steps)] if steps else []
        hazards = [step.hazard for step in live if step.hazard and isinstance(step.hazard.source, CurveTerm)]
        checked = [*constraints, *(each for step in live for each in (*step.constraints, *step.updates))]
        on_branches = [Reading(hazard.source, hazard.cycle_length, hazard.since_entry) for hazard in hazards]
        return on_branches + self.observer.readings_in(constraint.term for constraint in checked)

    def _add(
        self, found: dict[str, list[FoundCurve]], reading: Reading, clock: Clock, place: Place, held: float = math.inf
    ) -> None:
        for curve in _shown_curves(reading.curve):
            own = clock
            if reading.cycle_length and follows_cycles(curve):
                own = clock._replace(cycle_length=self.evaluator.scalar(reading.cycle_length))
            known = found.setdefault(curve.name, [])
            entry = next((each for each in known if _is_same(each, curve, own, place)), None)
            if entry is None:
                known.append(entry := FoundCurve(curve, own))
            entry.places.append(place)
            entry.since_entry |= reading.since_entry
            if reading.since_entry and held < clock.horizon:
                entry.held_after = min(held, entry.held_after)

    def _contexts(self, arm: Arm, clocks: Sequence[Clock], longest: Clock) -> Iterator[tuple[Context, Clock]]:
        """Where an arm could read a let. The stage and the trackers are left open, so that their flags show."""
        binder, declarations, trackers = self._binder, self._model.declarations, self._lowering.trees.trackers
        strategy = declarations.strategies[arm.strategy]
        context = binder.enter(self._lowering.contexts[arm.subgroup], strategy.lines(s.Let))
        running = {"_stage": binder.terms.stage, "_tunnel": binder.terms.tunnel}
        scope = binder.new_scope(context.scope, [Definition(s.Name(name), term=term) for name, term in running.items()])
        context = Context(trackers.scope_with(scope, trackers.symbols))
        yield context, longest
        for clock in dict.fromkeys(clocks):
            chain = declarations.chains[clock.chain]
            in_chain = binder.enter(context, chain.text.lines(s.Let) if chain.name else ())
            yield in_chain, clock
            yield from ((binder.enter(in_chain, state.lines(s.Let)), clock) for state in chain.states.values())


def _shown_curves(curve: Term) -> Iterator[CurveTerm]:
    """A curve and its lets. Of an `if` that no one curve stands for, also the curves that it chooses from."""
    yield from named_curves(curve)
    inner = without_names(curve)
    if inner.kind in ("if", "choose") and inner.flags & DEPENDENCIES:
        for choice in inner.args[1:]:
            yield from _shown_curves(choice)


def _is_same(known: FoundCurve, curve: CurveTerm, clock: Clock, place: Place) -> bool:
    """A reading outside the chains has no horizon of its own, so it joins any chain's."""
    same_cycle = known.clock.cycle_length == clock.cycle_length or not follows_cycles(curve)
    return known.curve is curve and same_cycle and (known.clock.horizon == clock.horizon or not place.in_chain)
