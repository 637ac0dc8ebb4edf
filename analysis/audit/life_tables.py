"""Find the life tables that describe the general population of an arm."""

from collections.abc import Iterable, Iterator
from functools import cached_property

from sojourn.analysis.audit.context import AuditContext
from sojourn.compiler.binding.binder import Binder
from sojourn.compiler.lowering.arms import ProgramLowering
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics
from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.curve_functions import MIXED_HAZARD
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import CurveTerm, LifeTableTerm, Term, all_parts
from sojourn.runtime.passes.curves import parts_of

_POPULATION_KINDS = ("life_table", "mixture")


class LifeTables:
    """A model's populations: its `life_table` curves, and mixtures of nothing else. A ratio on one is the patients'."""

    def __init__(self, context: AuditContext) -> None:
        self._context = context
        self._bound = self._populations(context.program.curves)

    def of(self, arm: Arm, run: ChainRun) -> list[CurveTerm]:
        """Those that the run's people follow; or else those declared for its arm; or else any that the model reads."""
        return _outermost(self._read_by(run) or self._declared_for(arm) or self._bound)

    def _populations(self, terms: Iterable[Term]) -> list[CurveTerm]:
        curves = (term for term in terms if isinstance(term, CurveTerm) and not term.broken)
        return [
            curve
            for curve in curves
            if all(part.kind in _POPULATION_KINDS and part not in self._other_events for part in parts_of(curve))
        ]

    @cached_property
    def _other_events(self) -> set[CurveTerm]:
        """The tables that only lead to living states, as one of a disease's incidence by age does."""
        to_living: set[CurveTerm] = set()
        elsewhere: set[CurveTerm] = set()
        for chain in {run.chain for arm in self._context.program.arms for run in arm.runs}:
            dead = self._context.roles.dead_states(chain)
            for step in (step for state in chain.states for step in state.steps):
                if step.hazard:
                    tables = (part for part in parts_of(step.hazard.source) if part.kind == "life_table")
                    (elsewhere if step.state is None or step.state in dead else to_living).update(tables)
        return to_living - elsewhere

    def _read_by(self, run: ChainRun) -> list[CurveTerm]:
        if not self._bound:
            return []
        states = [run.chain.states[index] for index in run.reachable]
        chances = [chance for state in states for _, chance in state.moves]
        parts = list(all_parts([*chances, *(state.share.term for state in states if state.share)]))
        readings = [part for part in parts if isinstance(part, LifeTableTerm)]
        mixes = any(part.op is MIXED_HAZARD for part in parts)
        return [
            curve
            for curve in self._bound
            if (mixes or curve.kind == "life_table")
            and all(any(_reads(reading, table) for reading in readings) for table in tables_in([curve]))
        ]

    def _declared_for(self, arm: Arm) -> list[CurveTerm]:
        """The compiler skips what nothing reads, so the calls that the arm can see are bound here."""
        declarations = self._context.model.declarations
        if not self._has_calls:
            return []
        strategy = declarations.strategies[arm.strategy]
        binder = self._lowering.binder
        context = binder.enter(self._lowering.contexts[arm.subgroup], strategy.lines(s.Let))
        calls = [call for line in declarations.file.lines(s.Outcome) for call in _calls_in(line)]
        for let, call in self._calls_in_lets:
            visible = context.scope.find(let.name.name)
            if visible and visible.let and visible.let.span == let.span:
                calls.append(call)
        return self._populations(dict.fromkeys(binder.bind(call, context) for call in calls))

    @cached_property
    def _has_calls(self) -> bool:
        lines = self._context.model.declarations.file.walk()
        return any(call.function.name == "life_table" for line in lines for call in _calls_in(line))

    @cached_property
    def _calls_in_lets(self) -> list[tuple[s.Let, s.Call]]:
        """Without those that read a function's own arguments, which have no value until it is called."""
        lets = [line for line in self._context.model.declarations.file.walk() if isinstance(line, s.Let)]
        makers = [let.name.name for let in lets if let.parameters and any(_calls_in(let))]
        return [
            (let, call)
            for let in lets
            for call in _calls_in(let, makers)
            if not {name.name for name in let.parameters} & {name.name for name in s.find_names([call])}
        ]

    @cached_property
    def _lowering(self) -> ProgramLowering:
        model = self._context.model
        return ProgramLowering(model, model.graph, Binder(model.lookups, Diagnostics(), None))


def tables_in(curves: Iterable[Term]) -> list[CurveTerm]:
    """The `life_table` curves within these."""
    return [part for curve in curves for part in parts_of(curve) if part.kind == "life_table"]


def _calls_in(line: s.Statement, functions: Iterable[str] = ()) -> Iterator[s.Call]:
    """The calls on a line that may make a population, and those of these `functions`."""
    names = {*_POPULATION_KINDS, *functions}
    parts = (part for formula in line.formulas() for part in formula.walk())
    return (part for part in parts if isinstance(part, s.Call) and part.function.name in names)


def _reads(reading: LifeTableTerm, table: CurveTerm) -> bool:
    """Whether the reading is of this column and these keys, up to this first age plus some time."""
    (column, _, last_age, *keys), (own_column, first_age, *own_keys) = reading.args, table.args
    from_first_age = first_age.equals(0) or (last_age.op is Op.ADD and last_age.args[0] is first_age)
    return column is own_column and keys == own_keys and from_first_age


def _outermost(populations: list[CurveTerm]) -> list[CurveTerm]:
    """A mixture stands for the tables within it."""
    inner = {part for curve in populations for part in parts_of(curve)[:-1]}
    return [curve for curve in populations if curve not in inner]
