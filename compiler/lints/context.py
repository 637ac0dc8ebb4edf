"""What the lints read: each formula as written, the terms that it came to, and the chains in which those are used."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from sojourn.compiler.binding.binder import BindingRecord
from sojourn.compiler.checks.sites import Site
from sojourn.compiler.declarations import Declarations
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Span
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.attributes import PersonAttributes
from sojourn.runtime.ir.program import Program, Run
from sojourn.runtime.ir.tables import Table
from sojourn.runtime.ir.terms import CLOCKS, PEOPLE, PERSON, Term, bottom_up

CLOCK_NAMES = {"_stage", "_time", "_tunnel"}
_BRANCH_DEMANDS = ("probability", "not negative")


@dataclass(frozen=True)
class Use:
    """How a chain reads a formula.

    `horizon_is_fixed` is false where a scenario, a range or the people decide how many cycles there are, and in
    the chain's own settings, which often provide for longer horizons. `can_stay` says whether `_tunnel` passes 1.
    """

    role: Literal["probability", "branch payoff", "other"]
    cycles: int
    cycle_length: float
    horizon_is_fixed: bool
    can_stay: bool


@dataclass
class LintContext:
    """Of a model that has no errors. `cycles` gives the length of each run in the base case."""

    declarations: Declarations
    overrides: Sequence[s.Let]
    program: Program
    sites: Sequence[Site]
    cycles: Mapping[Run, int]
    bindings: BindingRecord
    tables: Mapping[str, Table]

    @cached_property
    def lines(self) -> list[s.Statement]:
        return [*self.declarations.file.walk(), *self.overrides]

    @cached_property
    def parts(self) -> list[tuple[s.Statement, s.Formula]]:
        """Every part of every line's formulas, the outer ones first."""
        return [(line, part) for line in self.lines for formula in line.formulas() for part in formula.walk()]

    @cached_property
    def operations(self) -> list[tuple[s.Statement, s.Operation]]:
        return [(line, part) for line, part in self.parts if isinstance(part, s.Operation)]

    @cached_property
    def calls(self) -> list[s.Call]:
        return [part for _, part in self.parts if isinstance(part, s.Call) and part.arguments]

    @cached_property
    def runs(self) -> dict[Run, int]:
        """The runs that people enter, with their cycles. One stands for all that differ only in their arm."""
        distinct = {(run.chain, run.entry_points, count): run for run, count in self.cycles.items() if run.live}
        return {run: self.cycles[run] for run in distinct.values()}

    def terms_of(self, formula: s.Formula) -> list[Term]:
        """What a name, call, look-up or operation came to, in all its scopes. Empty if nothing reads it."""
        return [term for term in self.bindings.terms.get(unbracketed(formula).span, ()) if not term.broken]

    def constants_of(self, formula: s.Formula) -> list[float]:
        """Its base values, in the scopes where it does not change over time."""
        if isinstance(inner := unbracketed(formula), s.Number):
            return [float(inner.value)]
        return [self.program.inputs.base.scalar(term) for term in self.terms_of(inner) if not term.flags & CLOCKS]

    def definitions_of(self, name: str) -> list[s.Formula]:
        """All that a name can stand for, in whatever scope: as a let, a param or an argument."""
        return self._definitions.get(name, [])

    def clock_named(self, name: str) -> str | None:
        """The clock that a name is, or that it is always another name for, as in `let t = _tunnel`."""
        if name in CLOCK_NAMES:
            return name
        written = self.definitions_of(name)
        return next((clock for clock in CLOCK_NAMES if written and all(is_name(each, clock) for each in written)), None)

    def names_behind(self, formulas: Iterable[s.Formula]) -> set[str]:
        """The names that these formulas read, directly or through definitions."""
        found: set[str] = set()
        waiting = list(formulas)
        while waiting:
            new = names_in(waiting.pop()) - found
            found |= new
            waiting += [formula for name in new for formula in self.definitions_of(name)]
        return found

    def uses_of_line(self, formula: s.Formula) -> list[Use]:
        """For a whole amount, probability or rate."""
        return list(self._line_uses.get(formula.span, ()))

    def is_in_a_branch(self, span: Span) -> bool:
        """Whether it is written in a branch's own probability, rather than in a definition or an argument."""
        return span in self._parts_of_chances

    @cached_property
    def _parts_of_chances(self) -> set[Span]:
        chances = (line.chance for line in self.lines if isinstance(line, s.Branch) and line.chance)
        return {part.span for chance in chances for part in chance.walk()}

    def uses_of(self, term: Term) -> list[Use]:
        """For a term that reads the clock."""
        return [use for use, parts in self._clock_terms.items() if term in parts]

    def over_stages(self, run: Run, term: Term, tunnel: int = 1) -> Array:
        """Its values at the stages 0 to N, for a median person who has just arrived. What reads `count` is NaN."""
        chain, stages, base = run.chain, self.cycles[run] + 1, self.program.inputs.base
        median = {name: np.array([0.5]) for name in self.declarations.traits}
        newcomer = base.among(PersonAttributes(np.ones(1), luck=median))
        trackers = {index: newcomer(first).reshape(-1) for index, first in enumerate(chain.newcomers)}
        evaluator = base.at_stages(range(stages)).among(PersonAttributes(np.array([float(tunnel)]), trackers, median))
        evaluator = evaluator.with_people(np.full((1, len(chain.states), 1), np.nan))
        return np.broadcast_to(evaluator(term).reshape(-1), stages)

    def cycle_length(self, run: Run) -> float:
        return self.program.inputs.base.scalar(run.chain.cycle_length.term)

    @cached_property
    def checked_terms(self) -> dict[Use, dict[tuple[Span, Term], None]]:
        """The formulas that someone in a chain can reach, with their places."""
        found: dict[Use, dict[tuple[Span, Term], None]] = {}
        for site in self.sites:
            if site.live and site.run and site.run in self.runs and site.constraint.domain not in ("rest", "sum"):
                found.setdefault(self._use(site, site.run), {})[site.constraint.span, site.constraint.term] = None
        return found

    def _use(self, site: Site, run: Run) -> Use:
        chain, cycles, years = run.chain, self.cycles[run], self.cycle_length(run)
        is_fixed = not chain.horizon.term.flags & (PEOPLE | PERSON) and chain.name not in self.adjustable_chains
        if site.state is None:
            is_open_ended = site.constraint is chain.horizon or site.constraint in chain.discounts
            return Use("other", cycles, years, is_fixed and not is_open_ended, can_stay=True)
        state = chain.states[site.state]
        can_stay = any(target == site.state for target, _ in state.moves)
        if site.constraint.domain in _BRANCH_DEMANDS and site.constraint is not state.inflow:
            return Use("probability", cycles, years, is_fixed, can_stay)
        is_on_a_branch = site.constraint not in state.own_constraints
        return Use("branch payoff" if is_on_a_branch else "other", cycles, years, is_fixed, can_stay)

    @cached_property
    def adjustable_chains(self) -> set[str | None]:
        """The chains whose horizon or cycle a scenario, `--set` or a param's range can change."""
        declarations, inputs = self.declarations, self.program.inputs
        lets = [*self.overrides, *(let for each in declarations.scenarios.values() for let in each.lines(s.Let))]
        adjustable = {let.name.name for let in lets}
        adjustable |= {entry.param for index, entry in enumerate(inputs.inputs) if inputs.has_range(index)}
        found = set()
        for name, chain in declarations.chains.items():
            settings = filter(None, (chain.setting(s.Horizon), chain.setting(s.Cycle)))
            if adjustable & self.names_behind(formula for line in settings for formula in line.formulas()):
                found.add(name)
        return found

    @cached_property
    def _line_uses(self) -> dict[Span, dict[Use, None]]:
        found: dict[Span, dict[Use, None]] = {}
        for use, checked in self.checked_terms.items():
            for span, _ in checked:
                found.setdefault(span, {})[use] = None
        return found

    @cached_property
    def _clock_terms(self) -> dict[Use, set[Term]]:
        return {
            use: set(bottom_up((term for _, term in checked), lambda term: not term.flags & CLOCKS))
            for use, checked in self.checked_terms.items()
        }

    @cached_property
    def _definitions(self) -> dict[str, list[s.Formula]]:
        found: dict[str, list[s.Formula]] = {}
        for name, formula in self._bindings():
            found.setdefault(name.name, []).append(formula)
        return found

    def _bindings(self) -> Iterator[tuple[s.Name, s.Formula]]:
        owners = [line for line in self.lines if isinstance(line, s.Let | s.Subtree) and line.parameters]
        parameters = {owner.name.name: owner.parameters for owner in owners}
        for line in self.lines:
            if isinstance(line, s.Let):
                yield line.name, line.formula
            elif isinstance(line, s.Param):
                yield from zip(line.names, line.values, strict=False)
            for part in (part for formula in line.formulas() for part in formula.walk()) if parameters else ():
                if isinstance(part, s.Call) and part.function.name in parameters:
                    unnamed = parameters[part.function.name][: len(part.arguments) - len(part.keywords)]
                    yield from zip((*unnamed, *part.keywords), part.arguments, strict=False)


def unbracketed(formula: s.Formula) -> s.Formula:
    while isinstance(formula, s.Brackets):
        formula = formula.inner
    return formula


def names_in(formula: s.Formula) -> set[str]:
    return {part.name for part in formula.walk() if isinstance(part, s.Name)}


def is_name(formula: s.Formula, *names: str) -> bool:
    return isinstance(inner := unbracketed(formula), s.Name) and inner.name in names


def has_operator(formula: s.Formula, *operators: str) -> bool:
    """Whether it is a run of these binary operators."""
    return isinstance(formula, s.Operation) and len(formula.operands) > 1 and formula.operators[0] in operators
