"""Bind a person's trackers and traits.

A `set` line is bound like a let: as a new definition of its tracker, for all that lies below. So every term of a
state's tree reads the trackers as they were at the start of the cycle, and every jump carries the terms of their new
values. Both engines run that one Program.
"""

from collections.abc import Sequence
from dataclasses import replace

from sojourn.compiler.binding.binder import Binder
from sojourn.compiler.binding.scope import Context, Definition, Scope, TraitDraw
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import NOWHERE
from sojourn.grammar.statements import noun
from sojourn.grammar.wording import suggest
from sojourn.runtime.ir.chains import Tracker
from sojourn.runtime.ir.constraints import Constraint, Domain, Role
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.terms import STAGE, NumberTerm, Term, TrackerTerm
from sojourn.runtime.ir.trees import TrackerValues

_MAX_LIMIT = 10**15  # floats count exactly up to here


def _hidden_name(part: str, track: s.Track) -> s.Name:
    """The name, which no model can write, under which an arm's scope keeps a tracker's limit or first value."""
    return s.Name(f"_{part} {track.name.name}")


class TrackerBinder:
    """Keeps the trackers' values and the traits as definitions in the scopes that lowering passes through."""

    def __init__(self, binder: Binder) -> None:
        self.binder, self.terms = binder, binder.terms
        self.tracks, self.traits = binder.declarations.tracks, binder.declarations.traits
        # How a state's formulas read the trackers: as they were at the start of the cycle.
        self.symbols = tuple(self.terms.intern(TrackerTerm, (), i, name) for i, name in enumerate(self.tracks))

    def self_reference_errors(self) -> list[Definition]:
        """Outer definitions that give an error to a `track` or `trait` line that reads its own name."""
        hint = "Give what everyone starts with here. To change a tracker later, write a `set` line."
        return [
            Definition(s.Name(name), term=self.binder.fault("circular", f"`{name}` cannot read itself.", NOWHERE, hint))
            for name in (*self.tracks, *self.traits)
        ]

    def definitions(self) -> list[Definition]:
        """Trackers and traits as lets, so that they can read each other. `start_arm` fixes all but redrawn traits."""
        lets = [s.Let(track.name, track.initial) for track in self.tracks.values()]
        lets += [s.Let(trait.name, TraitDraw(trait, span=trait.distribution.span)) for trait in self.traits.values()]
        return [Definition(let.name, let) for let in lets]

    def start_arm(self, context: Context, constraints: list[Constraint]) -> Context:
        """The context at the root of an arm, with limits, first values and the traits that are drawn once fixed."""
        fixed = []
        for trait in self.traits.values():
            if not trait.each_cycle:
                term = self.binder.bind(trait.name, context)
                if term.flags & STAGE:
                    message = f"`{trait.name.name}` is drawn once, so it cannot read a trait that is drawn each cycle."
                    hint = "Add `each cycle` to it, or keep the other's first draw in a tracker."
                    term = self.binder.fault("misplaced", message, trait.distribution.span, hint)
                constraints.append(Constraint("number", term, trait.name.span, Role.TRAIT, name=trait.name.name))
                fixed.append(Definition(trait.name, term=term))
        for track in self.tracks.values():
            first, parts = self.binder.bind_number(track.initial, context)
            limits = [self._bind_limit(formula, context) for formula in track.limits]
            if limits:
                fixed.append(Definition(_hidden_name("low", track), term=limits[0]))
                fixed.append(Definition(_hidden_name("high", track), term=limits[1]))
                first = self._check_first_value(track, first, *limits)
            domain: Domain = "integer" if limits else "number"
            constraints.append(Constraint(domain, first, track.initial.span, Role.FIRST_VALUE, parts, track.name.name))
            # The constraint lets a rounding error pass, and 2.9999999999999996 must not be counted as 2.
            first = self.terms.apply(Op.WITHIN, first, *limits) if limits else first
            fixed += [Definition(track.name, term=first), Definition(_hidden_name("first", track), term=first)]
        return Context(self.binder.new_scope(context.scope, fixed), context.arguments) if fixed else context

    def declared(self, context: Context) -> tuple[Tracker, ...]:
        """The trackers as the Program describes them, with this arm's limits."""
        trackers = []
        for name, track in self.tracks.items():
            ends = [int(end.value) if isinstance(end, NumberTerm) else 0 for end in self._limits(track, context)]
            trackers.append(Tracker(name, track.title, track.name.span, (ends[0], ends[1]) if ends else None))
        return tuple(trackers)

    def first_values(self, context: Context) -> TrackerValues:
        """The values with which people start in this arm."""
        return tuple(self.binder.bind(_hidden_name("first", track), context) for track in self.tracks.values())

    def current_values(self, context: Context) -> TrackerValues:
        """The trackers' values in this context, after the `set` lines on the way to it."""
        return tuple(self.binder.bind(track.name, Context(context.scope)) for track in self.tracks.values())

    def scope_with(self, scope: Scope, values: TrackerValues) -> Scope:
        """A scope in which the trackers have these values."""
        pairs = zip(self.tracks.values(), values, strict=True)
        definitions = [Definition(track.name, term=term) for track, term in pairs]
        return self.binder.new_scope(scope, definitions) if definitions else scope

    def apply_updates(self, text: s.Statement, context: Context, constraints: list[Constraint]) -> Context:
        """The context after the `set` lines directly under this one."""
        for line in text.lines(s.Set):
            term, parts = self.binder.bind_number(line.formula, context)
            track = self.tracks.get(line.name.name)
            if track is None:
                self._report_unknown(line.name)
                continue
            domain: Domain = "integer" if track.limits else "number"
            constraints.append(Constraint(domain, term, line.formula.span, Role.NEW_VALUE, parts, line.name.name))
            term = self.terms.apply(Op.WITHIN, term, *self._limits(track, context)) if track.limits else term
            scope = self.binder.new_scope(context.scope, [Definition(track.name, term=term)], on_branch=True)
            context = replace(context, scope=scope)
        return context

    def _limits(self, track: s.Track, context: Context) -> Sequence[Term]:
        return [self.binder.bind(_hidden_name(part, track), context) for part in ("low", "high") if track.limits]

    def _bind_limit(self, formula: s.Formula, context: Context) -> Term:
        term, _ = self.binder.bind_number(formula, context)
        whole = isinstance(term, NumberTerm) and term.value.denominator == 1 and abs(term.value) <= _MAX_LIMIT
        if whole or term.broken:
            return term
        hint = "Write a whole number. For a tracker of any value, leave the limits out, and use `sojourn simulate`."
        if term.inputs:
            hint = "The limits fix the model's size, so they cannot vary. Declare what they read with `let`."
        return self.binder.fault("tracker", "A tracker's limits must be plain whole numbers.", formula.span, hint)

    def _check_first_value(self, track: s.Track, first: Term, low: Term, high: Term) -> Term:
        if not isinstance(low, NumberTerm) or not isinstance(high, NumberTerm):
            return self.terms.apply(Op.BETWEEN, first, low, high)
        if low.value > high.value:
            span = track.limits[0].span.through(track.limits[1].span)
            return self.binder.fault("tracker", "These limits are the wrong way round.", span, "Put the lower first.")
        if isinstance(first, NumberTerm) and not low.value <= first.value <= high.value:
            message = f"`{track.name.name}` starts at {float(first.value):g}, outside its limits."
            return self.binder.fault("tracker", message, track.initial.span, "Widen them, or start within them.")
        return self.terms.apply(Op.BETWEEN, first, low, high)

    def _report_unknown(self, name: s.Name) -> None:
        declarations = self.binder.declarations
        other = declarations.all_names.get(name.name)
        message = f"There is no tracker `{name.name}`."
        hint = suggest(name.name, self.tracks, f"Declare it at the top level: `track {name.name} = 0 in 0 .. 3`.")
        if other:
            message = f"`{name.name}` is a {noun(other)}, and only a tracker can be set."
            hint = "Declare a tracker with `track`, and set that."
        if isinstance(other, s.Let | s.Param):
            hint = "For another value under this node, write `let`. To remember it, declare it with `track`."
        if name.name not in declarations.faulty_names:
            self.binder.diagnostics.error("unknown-tracker", message, name.span, hint)
