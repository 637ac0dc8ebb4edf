"""Terms: formulas with every name resolved. They are immutable and shared, so equal formulas are computed once.

Sharing also keeps a long chain of lets small. A model's text never reaches `eval`, so a model cannot run code.

Only `Terms`, in `term_factory.py`, creates them, so equal terms are one object. `Term` is the union of the classes
below: a `match` that ends in `assert_never` must handle them all. To look for one operation, test `term.op is Op.ADD`
or `term.op is fn.MIN`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import ClassVar, Literal, NamedTuple, TypeAlias

from sojourn.grammar.diagnostics import Diagnostic
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.functions import Function
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.table_curves import TableAxis
from sojourn.runtime.ir.tables import Column, Table

# The bits of `Term.flags`. A term is computed only as often as what it depends on changes.
STAGE = 1  # it depends on the stage
PERSON = 2  # it differs between the people in a state: by a tracker, the time in the state, or a trait
POPULATION = 4  # it depends on the whole population: it reads `count` or a payoff
DEPENDENCIES = STAGE | PERSON | POPULATION
BROKEN = 8  # it holds a compile error
TUNNEL = 16  # it reads the time in the state, so it has PERSON too
RANDOM = 32  # it reads the random number behind a trait, so it has PERSON too
VARIABLE = 64  # it reads the variable of a numerical method, so it lies in a `VariableFormula`


@dataclass(eq=False, repr=False, slots=True)  # not frozen, which would slow the making of millions
class _BaseTerm:
    """What all terms have. What a term depends on includes all that its arguments depend on."""

    args: tuple[Term, ...]
    flags: int = field(init=False)
    inputs: int = field(init=False)  # a bit for each input that it reads
    trackers: int = field(init=False)  # a bit for each tracker that it reads
    is_text: bool = field(init=False)
    own_flags: ClassVar[int] = 0

    def __post_init__(self) -> None:
        flags, inputs, trackers = self.own_flags, 0, 0
        for argument in self.args:
            flags |= argument.flags
            inputs |= argument.inputs
            trackers |= argument.trackers
        self.flags, self.inputs, self.trackers, self.is_text = flags, inputs, trackers, False

    @property
    def broken(self) -> bool:
        """Whether it holds a compile error."""
        return bool(self.flags & BROKEN)

    def equals(self, number: int) -> bool:
        """Whether it is a constant with this value."""
        return isinstance(self, NumberTerm) and self.value == number


@dataclass(eq=False, repr=False, slots=True)
class CallTerm(_BaseTerm):
    """An operator or a built-in function, applied to `args`."""

    op: Op | Function
    function: Function = field(init=False)  # how to compute `op`

    def __post_init__(self) -> None:
        _BaseTerm.__post_init__(self)
        op = self.op
        self.function = op if isinstance(op, Function) else op._value_  # `.value` is several times slower
        if op is fn.IF or op is fn.CHOOSE:
            self.is_text = any(arm.is_text for arm in self.args[1:])

    def __reduce__(self) -> tuple[type[CallTerm], tuple[tuple[Term, ...], Op | Function]]:
        return CallTerm, (self.args, self.op)


class _SpecialTerm(_BaseTerm):
    """A term that applies no operator or function."""

    __slots__ = ()
    op: ClassVar[None] = None


@dataclass(eq=False, repr=False, slots=True)
class NumberTerm(_SpecialTerm):
    """An exact constant."""

    value: Fraction


@dataclass(eq=False, repr=False, slots=True)
class TextTerm(_SpecialTerm):
    """A quoted string, which is computed as a number that stands for it."""

    code: int
    string: str

    def __post_init__(self) -> None:
        _BaseTerm.__post_init__(self)
        self.is_text = True


@dataclass(eq=False, repr=False, slots=True)
class InputTerm(_SpecialTerm):
    """A number that an analysis may vary: a param, or a cell of an uncertain column."""

    index: int  # in `Inputs.inputs`

    def __post_init__(self) -> None:
        _BaseTerm.__post_init__(self)
        self.inputs = 1 << self.index


@dataclass(eq=False, repr=False, slots=True)
class StageTerm(_SpecialTerm):
    """`_stage`: the number of cycles completed."""

    own_flags = STAGE


@dataclass(eq=False, repr=False, slots=True)
class TunnelTerm(_SpecialTerm):
    """`_tunnel`: which cycle of a stay in a state this is, from 1."""

    own_flags = PERSON | TUNNEL


@dataclass(eq=False, repr=False, slots=True)
class TrackerTerm(_SpecialTerm):
    """A tracker's value at the start of the cycle."""

    index: int
    name: str
    own_flags = PERSON

    def __post_init__(self) -> None:
        _BaseTerm.__post_init__(self)
        self.trackers = 1 << self.index


@dataclass(eq=False, repr=False, slots=True)
class RandomTerm(_SpecialTerm):
    """The uniform random number from which a person's trait is drawn."""

    trait: str
    each_cycle: bool  # whether it is drawn anew at each stage

    def __post_init__(self) -> None:
        _BaseTerm.__post_init__(self)
        self.flags = PERSON | RANDOM | (STAGE if self.each_cycle else 0)


@dataclass(eq=False, repr=False, slots=True)
class TraitTerm(_SpecialTerm):
    """A person's trait: a distribution's quantile. `args` are a `RandomTerm`, then the distribution's arguments."""

    family: str | None  # None for a trait that is drawn from a curve: then the second of `args` is its value
    form: tuple[str, ...]  # the names of the distribution's arguments
    name: str


@dataclass(eq=False, repr=False, slots=True)
class MeanTerm(_SpecialTerm):
    """The mean of a distribution with these `args`, for a param that has no base value of its own."""

    family: str
    form: tuple[str, ...]  # the names of the arguments


@dataclass(eq=False, repr=False, slots=True)
class CountTerm(_SpecialTerm):
    """`count(…)`: the people in these states. As a subtree's argument, `args` has what else the name may mean."""

    states: tuple[int, ...]
    own_flags = POPULATION


@dataclass(eq=False, repr=False, slots=True)
class PaidTerm(_SpecialTerm):
    """A payoff as a measure reads it: its amount in this cycle."""

    payoff: int
    own_flags = POPULATION


@dataclass(eq=False, repr=False, slots=True)
class PaidEarlierTerm(_SpecialTerm):
    """A payoff as `horizon until` reads it: its discounted amount in the last cycle, or in all cycles `so_far`."""

    payoff: int
    so_far: bool
    own_flags = POPULATION


@dataclass(eq=False, repr=False, slots=True)
class ResultTerm(_SpecialTerm):
    """A result as an outcome reads it: the total of a payoff or a part, or another outcome."""

    name: str
    strategy: str | None  # whose it is. None for the strategy whose outcome is being worked out
    own_flags = POPULATION


@dataclass(eq=False, repr=False, slots=True)
class RunningProductTerm(_SpecialTerm):
    """The product of its one argument over all earlier stages, for chained discounting."""


@dataclass(eq=False, repr=False, slots=True)
class RunningSumTerm(_SpecialTerm):
    """`cumulative(…)`: the sum of its first argument over the stages before the one that its second gives."""


@dataclass(eq=False, repr=False, slots=True)
class RowTerm(_SpecialTerm):
    """The row of a table that its arguments, the keys, find."""

    table: Table


@dataclass(eq=False, repr=False, slots=True)
class ColumnTerm(_SpecialTerm):
    """All cells of a table's column. If the column is uncertain, `args` has a term for each cell."""

    column: Column


@dataclass(eq=False, repr=False, slots=True)
class CellTerm(_SpecialTerm):
    """A look-up in a table. `args` are a `ColumnTerm` and a `RowTerm`."""

    interpolate: bool


@dataclass(eq=False, repr=False, slots=True)
class CurveTerm(_SpecialTerm):
    """A survival curve. It is no number: `passes/curves.py` writes out what is read of it.

    `args` follow the parameters in `CURVE_MAKERS`, with a `ColumnTerm` for a column and a spline's lists end to end.
    """

    kind: str  # a key of `CURVE_MAKERS`; `if` or `choose`; or as `NamedTerm` and `SymbolTerm` are, `named` or `symbol`
    unit: Fraction  # the years in the unit of its own times
    axis: TableAxis | None  # of a curve that comes from a table
    name: str  # of a `named` curve or a `symbol`
    depth: int = field(init=False)  # of the curves within curves

    def __post_init__(self) -> None:
        _BaseTerm.__post_init__(self)
        inner = max((argument.depth for argument in self.args if isinstance(argument, CurveTerm)), default=0)
        self.depth = inner + (self.kind != "named")


@dataclass(eq=False, repr=False, slots=True)
class LifeTableTerm(_SpecialTerm):
    """A life table's hazard between two ages. `args` are a `ColumnTerm`, those ages, and the table's other keys."""

    axis: TableAxis


@dataclass(eq=False, repr=False, slots=True)
class StepsTerm(_SpecialTerm):
    """The cumulative hazard of Kaplan–Meier steps. `args` are a `ColumnTerm`, the time, and the table's other keys."""

    axis: TableAxis


@dataclass(eq=False, repr=False, slots=True)
class VariableTerm(_SpecialTerm):
    """The time, or the number of the cycle, that a numerical method tries."""

    own_flags = VARIABLE


class VariableFormula(NamedTuple):
    """A formula of the `VariableTerm`."""

    body: Term
    constants: tuple[Term, ...]  # its largest parts that do not read the variable


Method: TypeAlias = Literal["cycle_sum", "cycle_search", "time_search", "area"]


@dataclass(eq=False, repr=False, slots=True)
class NumericalTerm(_SpecialTerm):
    """A method of `curve_methods.py`, applied to a formula. `args` are its own, then the formula's constants."""

    method: Method
    formula: VariableFormula
    spacings: int  # how many of an area's own arguments, the last, are spacings

    @property
    def own_count(self) -> int:
        """How many of `args` are the method's own."""
        return len(self.args) - len(self.formula.constants)


@dataclass(eq=False, repr=False, slots=True)
class EmptyTerm(_SpecialTerm):
    """No number, and no compile error either: an empty cell, for example. It is computed as NaN."""


@dataclass(eq=False, repr=False, slots=True)
class FaultTerm(_SpecialTerm):
    """Stands in for a formula with a compile error, which is reported only if the formula is used."""

    diagnostic: Diagnostic | None  # None if it has been reported already
    own_flags = BROKEN


@dataclass(eq=False, repr=False, slots=True)
class NamedTerm(_SpecialTerm):
    """Its one argument, with the name of the let that it came from. A workbook gives it a cell of its own."""

    name: str


@dataclass(eq=False, repr=False, slots=True)
class SymbolTerm(_SpecialTerm):
    """A name, or a call of a let with `args`, that is left unresolved so that it can be printed. It has no value."""

    name: str


# A derived term's value follows from its arguments' values alone. A given term's is handed to the evaluator.
TableCurveTerm: TypeAlias = LifeTableTerm | StepsTerm
TableTerm: TypeAlias = RowTerm | ColumnTerm | CellTerm | TableCurveTerm
DerivedTerm: TypeAlias = CallTerm | TraitTerm | MeanTerm | TableTerm | NumericalTerm | NamedTerm
PopulationTerm: TypeAlias = CountTerm | PaidTerm | PaidEarlierTerm | ResultTerm
GivenTerm: TypeAlias = InputTerm | StageTerm | TunnelTerm | TrackerTerm | RandomTerm | VariableTerm | PopulationTerm
ValuelessTerm: TypeAlias = EmptyTerm | FaultTerm | SymbolTerm | CurveTerm
RunningTerm: TypeAlias = RunningProductTerm | RunningSumTerm  # these read their first argument at earlier stages
Term: TypeAlias = NumberTerm | TextTerm | DerivedTerm | GivenTerm | RunningTerm | ValuelessTerm


def bottom_up(roots: Iterable[Term], done: Callable[[Term], bool] = lambda _: False) -> Iterator[Term]:
    """Each distinct term after its arguments. A term that is `done` is skipped, and its arguments are not visited."""
    seen: set[Term] = set()
    stack = [(root, False) for root in roots][::-1]
    while stack:
        term, ready = stack.pop()
        if ready:
            yield term
        elif term not in seen and not done(term):
            seen.add(term)
            stack.append((term, True))
            stack += [(argument, False) for argument in reversed(term.args)]


def all_parts(roots: Iterable[Term]) -> Iterator[Term]:
    """Each distinct term within these, even within the formula of a numerical method."""
    waiting, seen = list(roots), set[Term]()
    while waiting:
        found = list(bottom_up(waiting, seen.__contains__))
        seen.update(found)
        yield from found
        waiting = [term.formula.body for term in found if isinstance(term, NumericalTerm)]


def variable_parts(body: Term) -> list[Term]:
    """The parts of a formula that read the `VariableTerm`, each after its arguments."""
    return list(bottom_up([body], lambda part: not part.flags & VARIABLE))


def bits(mask: int) -> Iterator[int]:
    """The positions of the bits that are set, such as the indices in `term.inputs`."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest
