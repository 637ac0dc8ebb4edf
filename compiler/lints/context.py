"""What the lints read: each formula as written, the terms that it was bound to, and the chains that use those."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import groupby
from operator import attrgetter
from typing import Literal, NamedTuple, TypeGuard

import numpy as np

from sojourn.compiler.pipeline import CompiledModel
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Span
from sojourn.grammar.recursion import reachable
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.attributes import PersonAttributes
from sojourn.runtime.ir.chains import Chain, ChainRun
from sojourn.runtime.ir.constraints import Constraint
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.terms import DEPENDENCIES, PERSON, POPULATION, Term, bottom_up

CLOCK_NAMES = {"_stage", "_time", "_tunnel"}
_MAX_STAGES_KEPT = 200_000
_BRANCH_DOMAINS = ("probability", "not negative")


class ChainUse(NamedTuple):
    """How a chain uses a formula."""

    role: Literal["probability", "branch payoff", "other"]
    cycles: int
    cycle_length: float
    # False where a scenario, a range or the people decide the number of cycles. Also false for the chain's own
    # settings, which often provide for longer horizons.
    horizon_is_fixed: bool
    can_stay: bool  # whether people can stay in the state, so that `_tunnel` passes 1


class LintContext:
    """A model without errors, indexed for the lints. `cycles` gives the length of each run in the base case."""

    def __init__(self, model: CompiledModel, cycles: Mapping[ChainRun, int]) -> None:
        self.model, self.cycles = model, cycles
        self.declarations, self.program, self.bindings = model.declarations, model.program, model.bindings
        self.base = model.program.inputs.base  # evaluates terms at the base values
        self.lines = [*self.declarations.lines, *model.request.overrides]  # with the lets of `--set`
        self._at_stages: dict[int, Evaluator] = {}  # the latest, since arms share most of what follows the stage
        self._stages_evaluated = 0  # with that one, which bounds its memory

    @cached_property
    def parts(self) -> list[tuple[s.Statement, s.Formula]]:
        """Every subformula with its line, the outer ones first."""
        return [*self.declarations.subformulas, *s.list_subformulas(self.model.request.overrides)]

    @cached_property
    def operations(self) -> list[tuple[s.Statement, s.Operation]]:
        """Every operation, with its line."""
        return [(line, part) for line, part in self.parts if isinstance(part, s.Operation)]

    @cached_property
    def calls(self) -> list[s.Call]:
        """Every call that has arguments."""
        return [part for _, part in self.parts if isinstance(part, s.Call) and part.arguments]

    @cached_property
    def pay_lines(self) -> dict[Span, s.Pay]:
        """Each line that pays an amount, by the span of that amount."""
        return {line.amount.span: line for line in self.lines if isinstance(line, s.Pay)}

    @cached_property
    def runs(self) -> dict[ChainRun, int]:
        """The runs that people enter, in the arms' order, with their cycles. One stands for all that are alike."""
        entered = (run for arm in self.program.arms for run in arm.runs if run.reachable and run in self.cycles)
        distinct = {(run.chain, run.entry_points, self.cycles[run]): run for run in entered}
        return {run: self.cycles[run] for run in distinct.values()}

    def bound_terms(self, formula: s.Formula) -> list[Term]:
        """The terms that a name, call, look-up or operation was bound to, in all scopes. Empty if nothing reads it."""
        return [term for term in self.bindings.terms.get(unbracketed(formula).span, ()) if not term.broken]

    def constant_values(self, formula: s.Formula) -> list[float]:
        """The formula's base values, in the scopes where it does not change over time."""
        if isinstance(inner := unbracketed(formula), s.Number):
            return [float(inner.value)]
        return [self.base.scalar(term) for term in self.bound_terms(inner) if not term.flags & DEPENDENCIES]

    def find_definitions(self, name: str) -> list[s.Formula]:
        """Every formula that a name can stand for, in any scope: as a let, a param or an argument."""
        return self._definitions.get(name, [])

    def resolve_clock(self, name: str) -> str | None:
        """The clock that a name is, or is always an alias of, as in `let t = _tunnel`."""
        if name in CLOCK_NAMES:
            return name
        formulas = self.find_definitions(name)
        aliased = (clock for clock in CLOCK_NAMES if all(is_name(formula, clock) for formula in formulas))
        return next(aliased, None) if formulas else None

    def dependencies(self, formulas: Iterable[s.Formula]) -> set[str]:
        """The names that these formulas read, directly or through definitions."""
        direct = set().union(*map(names_in, formulas))
        return reachable(direct, lambda name: set().union(*map(names_in, self.find_definitions(name))))

    def line_uses(self, formula: s.Formula) -> list[ChainUse]:
        """The uses of a line's whole amount, probability or rate."""
        return [use for use, spans in self._checked_spans.items() if formula.span in spans]

    @cached_property
    def branch_spans(self) -> set[Span]:
        """The spans that lie in a branch's own probability, rather than in a definition or an argument."""
        chances = (line.chance for line in self.lines if isinstance(line, s.Branch) and line.chance)
        return {part.span for chance in chances for part in chance.walk()}

    def term_uses(self, term: Term) -> list[ChainUse]:
        """The uses of a term that depends on a clock."""
        return [use for use, parts in self._clock_terms.items() if term in parts]

    def evaluate_by_stage(self, run: ChainRun, term: Term, tunnel: int = 1) -> Array:
        """A term's values at stages 0 to N, for a median person who has just arrived. What reads `count` is NaN."""
        chain, stages, base = run.chain, self.cycles[run] + 1, self.base
        if stages not in self._at_stages or self._stages_evaluated > _MAX_STAGES_KEPT:
            self._at_stages, self._stages_evaluated = {stages: base.at_stages(range(stages))}, 0
        self._stages_evaluated += stages
        median = {name: np.array([0.5]) for name in self.declarations.traits}
        newcomer = base.for_people(PersonAttributes(np.ones(1), random_numbers=median))
        trackers = {index: newcomer(first).reshape(-1) for index, first in enumerate(chain.inflow_tracker_values)}
        person = PersonAttributes(np.array([float(tunnel)]), trackers, median)
        head_counts = np.full((1, len(chain.states), 1), np.nan)
        evaluator = self._at_stages[stages].for_people(person).with_population(head_counts)
        return np.broadcast_to(evaluator(term).reshape(-1), stages)

    def cycle_length(self, run: ChainRun) -> float:
        """The run's cycle in years, at the base values."""
        return self.base.scalar(run.chain.cycle_length.term)

    @cached_property
    def checked_terms(self) -> dict[ChainUse, dict[tuple[Span, Term], None]]:
        """The constrained formulas that someone in a chain can reach, each with its span, grouped by use."""
        by_use: dict[ChainUse, dict[tuple[Span, Term], None]] = {}
        seen: dict[ChainUse, set[Constraint]] = {}  # by the use of a state's own lines. Arms share most constraints
        for (run, index), sites in groupby(self.model.sites, attrgetter("run", "state")):
            if run in self.runs:
                own = self._own_use(run, index)
                known = seen.setdefault(own, set())
                for constraint in (site.constraint for site in sites if site.live and site.constraint not in known):
                    known.add(constraint)
                    if constraint.domain not in ("rest", "sum"):
                        use = _find_use(constraint, run.chain, index, own)
                        by_use.setdefault(use, {})[constraint.span, constraint.term] = None
        return by_use

    def _own_use(self, run: ChainRun, index: int | None) -> ChainUse:
        """The use of a state's own lines, or without a state that of the chain's settings."""
        chain = run.chain
        is_fixed = not chain.horizon.term.flags & (POPULATION | PERSON) and chain.name not in self.adjustable_chains
        can_stay = index is None or any(target == index for target, _ in chain.states[index].moves)
        return ChainUse("other", self.cycles[run], self.cycle_length(run), is_fixed, can_stay)

    @cached_property
    def adjustable_chains(self) -> set[str | None]:
        """The chains whose horizon or cycle a scenario, `--set` or a param's range can change."""
        declarations, inputs = self.declarations, self.program.inputs
        adjustable = {let.name.name for let in self.model.request.overrides}
        adjustable |= {let.name.name for each in declarations.file.lines(s.Scenario) for let in each.definitions()}
        params = (line for scenario in declarations.scenarios.values() for line in scenario.lines(s.Param))
        adjustable |= {name.name for line in params for name in line.names}
        adjustable |= {entry.param for index, entry in enumerate(inputs.inputs) if inputs.has_range(index)}
        chains = set()
        for name, chain in declarations.chains.items():
            settings = [line for line in (chain.setting(s.Horizon), chain.setting(s.Cycle)) if line]
            if adjustable & self.dependencies(formula for line in settings for formula in line.formulas()):
                chains.add(name)
        return chains

    @cached_property
    def _checked_spans(self) -> dict[ChainUse, set[Span]]:
        return {use: {span for span, _ in checked} for use, checked in self.checked_terms.items()}

    @cached_property
    def _clock_terms(self) -> dict[ChainUse, set[Term]]:
        return {
            use: set(bottom_up((term for _, term in checked), lambda term: not term.flags & DEPENDENCIES))
            for use, checked in self.checked_terms.items()
        }

    @cached_property
    def _definitions(self) -> dict[str, list[s.Formula]]:
        owners = [line for line in self.lines if isinstance(line, s.Let | s.Subtree) and line.parameters]
        parameters = {owner.name.name: owner.parameters for owner in owners}
        pairs: list[tuple[s.Name, s.Formula]] = []
        for line in self.lines:
            if isinstance(line, s.Let):
                pairs.append((line.name, line.formula))
            elif isinstance(line, s.For):
                ends = ((value.first, value.last) if isinstance(value, s.Range) else (value,) for value in line.values)
                pairs += [(line.name, value) for values in ends for value in values]
            elif isinstance(line, s.Param):
                pairs += zip(line.names, line.values, strict=False)
            for _, part in s.list_subformulas([line]) if parameters else ():
                if isinstance(part, s.Call) and part.function.name in parameters:
                    unnamed = parameters[part.function.name][: len(part.arguments) - len(part.keywords)]
                    pairs += zip((*unnamed, *part.keywords), part.arguments, strict=False)
        definitions: dict[str, list[s.Formula]] = {}
        for name, formula in pairs:
            definitions.setdefault(name.name, []).append(formula)
        return definitions


def _find_use(constraint: Constraint, chain: Chain, index: int | None, own: ChainUse) -> ChainUse:
    """The use of a constraint of this state, or of the chain's settings. `own` is that of most of their lines."""
    if index is None:
        is_open_ended = constraint is chain.horizon or constraint in chain.discount_factors
        return own._replace(horizon_is_fixed=False) if is_open_ended else own
    if constraint.domain in _BRANCH_DOMAINS and constraint is not chain.states[index].inflow:
        return own._replace(role="probability")
    return own if constraint in chain.states[index].own_constraints else own._replace(role="branch payoff")


def unbracketed(formula: s.Formula) -> s.Formula:
    """The formula inside any brackets around it."""
    while isinstance(formula, s.Brackets):
        formula = formula.inner
    return formula


def names_in(formula: s.Formula) -> set[str]:
    """The names that a formula reads directly. A sum's index is none of them."""
    names, stack = set(), [(formula, frozenset[str]())]
    while stack:
        part, indices = stack.pop()
        if isinstance(part, s.Reduction):
            stack += [(part.item, indices | {part.index.name}), *((end, indices) for end in part.over)]
        elif not isinstance(part, s.Name):
            stack += [(inner, indices) for inner in part.parts]
        elif part.name not in indices:
            names.add(part.name)
    return names


def is_name(formula: s.Formula, *names: str) -> bool:
    """Whether the formula is just one of these names, perhaps in brackets."""
    return isinstance(inner := unbracketed(formula), s.Name) and inner.name in names


def has_operator(formula: s.Formula, *operators: str) -> TypeGuard[s.Operation]:
    """Whether the formula is a binary operation whose first operator is one of these."""
    return isinstance(formula, s.Operation) and len(formula.operands) > 1 and formula.operators[0] in operators


def operands_after(product: s.Operation, operator: str) -> list[s.Formula]:
    """A product's multipliers for `*`, and its divisors for `/`."""
    signs = ("*", *product.operators)
    return [operand for sign, operand in zip(signs, product.operands, strict=True) if sign == operator]
