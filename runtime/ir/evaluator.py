"""Compute the values of terms, with numpy.

There is one evaluator, and its arrays always have an axis of parameter sets. The base case is a batch of one, so no
second evaluator can drift away from the first.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, Protocol, assert_never

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir import curve_methods
from sojourn.runtime.ir import terms as t
from sojourn.runtime.ir.attributes import PersonAttributes, tunnel_attributes
from sojourn.runtime.ir.distributions import FAMILIES, TRAIT_FAMILIES
from sojourn.runtime.ir.numerics import nan_unless
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.running import RunningSeries
from sojourn.runtime.ir.table_curves import life_table_hazard, steps_hazard
from sojourn.runtime.ir.tables import read_cells
from sojourn.runtime.ir.terms import DEPENDENCIES, PERSON, POPULATION, STAGE, DerivedTerm, Term, bottom_up

MAX_VALUES = 24_000_000  # of one batch in memory
_UNKNOWN = np.array([np.nan])


class TermValues(Protocol):
    """What gives terms their values: an `Evaluator`, or a microsimulation's view of one for some individuals."""

    def __call__(self, term: Term) -> Array: ...

    def extremes(self, term: Term) -> tuple[float, float]:
        """The term's least and greatest value, or NaN if any is."""

    def read_cells(self, cells: Array, rows: Array, *, interpolate: bool) -> Any:
        """A column's values in these rows. `cells` is the value of a `ColumnTerm`."""


def compute_derived(term: DerivedTerm, args: list[Array], values: TermValues) -> Any:
    """A term's value from its arguments' values, of any shape. Cohorts and individuals share this one definition."""
    match term:
        case t.CallTerm():
            if term.op is Op.OR_ELSE and math.isfinite(sum(values.extremes(term.args[0]))):
                return args[0]  # the constraint on this value needs the same extremes
            return term.function.compute(*args)
        case t.TraitTerm():
            if term.family is None:
                return args[1]
            return TRAIT_FAMILIES[term.family].quantile_as_written(term.form, args[0], args[1:])
        case t.MeanTerm():
            family = FAMILIES[term.family]
            return family.mean(*family.forms[term.form](*args))
        case t.RowTerm():
            return term.table.rows(*args)
        case t.ColumnTerm():
            return np.stack(np.broadcast_arrays(*args)) if args else term.column.cells[:, None]
        case t.CellTerm():
            return values.read_cells(args[0], args[1], interpolate=term.interpolate)
        case t.LifeTableTerm() | t.StepsTerm():
            read = partial(values.read_cells, args[0], interpolate=term.axis.table.interpolate)
            hazard: Callable[..., Any] = steps_hazard if isinstance(term, t.StepsTerm) else life_table_hazard
            return hazard(term.axis, read, *args[1:])
        case t.NumericalTerm():
            return _apply_method(term, args, values)
        case t.NamedTerm():
            return args[0]
        case _:
            assert_never(term)


def _apply_method(term: t.NumericalTerm, args: list[Array], values: TermValues) -> Any:
    body, constants = term.formula
    own, steps = args[: term.own_count], t.variable_parts(body)

    def formula(variable: Array) -> Any:
        known = dict(zip(constants, args[term.own_count :], strict=True))
        for step in steps:
            given = [known[part] for part in step.args]
            known[step] = compute_derived(step, given, values) if isinstance(step, DerivedTerm) else variable
        return known[body]

    dimensions = max(value.ndim for part, value in zip(term.args, args, strict=True) if type(part) is not t.ColumnTerm)
    match term.method:
        case "cycle_sum":
            return curve_methods.sum_cycles(formula, dimensions, *own)
        case "cycle_search":
            return curve_methods.search_cycles(formula, dimensions, *own)
        case "time_search":
            return curve_methods.find_time(formula, *own)
        case "area":
            first_spacing = len(own) - term.spacings
            return curve_methods.area(formula, dimensions, own[0], own[1:first_spacing], own[first_spacing:])


class _SlicedValues(dict[Term, Array]):
    """Stands in for an evaluator's cache, and holds every term: at some of the stages of another evaluator."""

    def __init__(self, whole: Evaluator, rows: slice) -> None:
        self._whole, self._rows = whole, rows

    def __contains__(self, term: object) -> bool:
        return True

    def __missing__(self, term: Term) -> Array:
        values = self._whole(term)
        return values[self._rows] if values.ndim == 3 and len(values) > 1 else values


class Evaluator:
    """Computes terms for a batch of parameter sets, and caches their values. Call it on a term.

    A value broadcasts to (stages, kinds of person, parameter sets), and has length 1 along each axis that it does not
    depend on. `at_stages` gives an evaluator that shares every cached value that does not depend on the stage. The
    methods that set the people or the population share in the same way.
    """

    has_common_clocks = True  # whether a term that reads no input is the same in every parameter set

    def __init__(self, inputs: Mapping[int, Array], size: int) -> None:
        self.inputs, self.size = inputs, size
        self._given: dict[str, Any] = {"stage": np.zeros(1), "people": tunnel_attributes(1)}
        self._caches: list[dict[Term, Array]] = [{} for _ in range(DEPENDENCIES + 1)]  # by what terms depend on
        self._extremes: dict[Term, tuple[float, float]] = {}
        self._lasting_extremes = self._extremes  # of the terms that depend only on inputs, which copies share
        self._series: dict[tuple[np.ufunc, Term], RunningSeries] = {}  # of each running sum and product
        self._cached_size = [0]  # values that outlast a stage. A list, so that copies share the count
        self._size_by_stage = [0]  # values that depend on the stage alone, likewise
        self._by_people: dict[PersonAttributes, Evaluator] = {}
        self._up_to: tuple[int, Evaluator] | None = None  # the latest result of `up_to_stage`

    @cached_property
    def varying(self) -> int:
        """A bit for each input that differs within the batch."""
        return sum(1 << index for index, values in self.inputs.items() if len(values) > 1)

    @property
    def stage_count(self) -> int:
        """How many stages it is for."""
        return len(self._given["stage"])

    def at_stages(self, stages: Any) -> Evaluator:
        """An evaluator for these stages, which make the first axis."""
        return self._varied(STAGE, stage=np.asarray(stages, dtype=float).reshape(-1, 1, 1))

    def at_some_stages(self, rows: slice) -> Evaluator:
        """An evaluator for a slice of this one's stages. It takes from this one all that does not read `count`."""
        evaluator = self.at_stages(self._given["stage"][rows])
        evaluator._caches[STAGE] = evaluator._caches[STAGE | PERSON] = _SlicedValues(self, rows)
        return evaluator

    def for_people(self, people: PersonAttributes) -> Evaluator:
        """An evaluator for these kinds of person. A tracker or trait that they lack is NaN."""
        return self._varied(PERSON, people=people)

    def up_to_stage(self, last: int) -> Evaluator:
        """As `at_stages`, from 0 to `last`. The latest is cached, as a subgroup's arms share their discounting."""
        if self._up_to is None or self._up_to[0] != last:
            self._up_to = last, self.at_stages(range(last + 1))
        return self._up_to[1]

    def for_people_cached(self, people: PersonAttributes) -> Evaluator:
        """As `for_people`, but cached, with all that it computes."""
        if people not in self._by_people:
            self._by_people[people] = self.for_people(people)
        return self._by_people[people]

    def with_population(self, counts: Array, paid: Array | None = None, earlier: Array | None = None) -> Evaluator:
        """Give the population's numbers. `counts` is (stages, states, sets), and `paid` (stages, payoffs, sets).

        `earlier` is (stages, 2, payoffs, sets): what was paid in the last cycle, and so far. Without it, those are NaN.
        """
        return self._varied(POPULATION, count=counts, paid=paid, earlier=earlier)

    def with_population_values(self, values: Mapping[Term, Array]) -> Evaluator:
        """As `with_population`, but given the value of each `CountTerm`, `PaidTerm` or `ResultTerm` that is read."""
        evaluator = self._varied(POPULATION)
        evaluator._caches[POPULATION].update(values)
        return evaluator

    def at_variable(self, value: Any) -> Evaluator:
        """A new evaluator that can compute the parts of a numerical method's formula, at these values."""
        evaluator = Evaluator(self.inputs, self.size)
        evaluator._given = self._given | {"variable": np.asarray(value, dtype=float).reshape(-1, 1, 1)}
        return evaluator

    def take(self, set_indices: Any) -> Evaluator:
        """A new evaluator for the parameter sets of these indices."""
        inputs = {index: values[set_indices] if len(values) > 1 else values for index, values in self.inputs.items()}
        return Evaluator(inputs, len(set_indices))

    def __call__(self, term: Term) -> Array:
        caches = self._caches
        if term not in caches[term.flags & DEPENDENCIES]:
            with np.errstate(all="ignore"):
                for part in bottom_up([term], lambda known: known in caches[known.flags & DEPENDENCIES]):
                    computed = caches[part.flags & DEPENDENCIES][part] = self.compute(part)
                    if not part.flags & (STAGE | POPULATION):
                        self._cached_size[0] += computed.size
                    elif part.flags & DEPENDENCIES == STAGE:
                        self._size_by_stage[0] += computed.size
        return caches[term.flags & DEPENDENCIES][term]

    def trim_caches(self) -> None:
        """Empty the caches if they have grown too large. What is needed again is computed again."""
        by_stage = self._up_to[1]._size_by_stage[0] if self._up_to else 0
        if self._cached_size[0] + by_stage > MAX_VALUES:
            for kept in (self._caches[0], self._by_people, self._series):
                kept.clear()
            self._cached_size[0], self._up_to = 0, None

    def extremes(self, term: Term) -> tuple[float, float]:
        """The least and the greatest value, or NaN if any is."""
        known = self._extremes if term.flags & DEPENDENCIES else self._lasting_extremes
        if term not in known:
            values = self(term)
            known[term] = float(values.min()), float(values.max())
        return known[term]

    def read_cells(self, cells: Array, rows: Array, *, interpolate: bool) -> Any:
        """A column's values in these rows."""
        return read_cells(cells, rows, interpolate=interpolate)

    def per_set(self, term: Term) -> Array:
        """One value for each parameter set, of a term that is read at one stage and for one kind of person."""
        return np.broadcast_to(self(term).reshape(-1), self.size)

    def scalar(self, term: Term) -> float:
        """The term's first value, which in the base case is often its only one."""
        return float(self(term).flat[0])

    def _varied(self, flag: int, **given: Any) -> Evaluator:
        """A copy with other `given` values, which forgets only what depends on this flag."""
        evaluator = type(self)(self.inputs, self.size)
        evaluator._given, evaluator._cached_size = self._given | given, self._cached_size
        evaluator._lasting_extremes, evaluator._series = self._lasting_extremes, self._series
        evaluator._size_by_stage = [0] if flag == STAGE else self._size_by_stage
        evaluator._caches = [{} if flags & flag else cache for flags, cache in enumerate(self._caches)]
        return evaluator

    def compute(self, term: Term) -> Any:
        """The value of one term whose arguments are known. A subclass may give some terms other values here."""
        if isinstance(term, DerivedTerm):
            args = [self._caches[argument.flags & DEPENDENCIES][argument] for argument in term.args]
            return compute_derived(term, args, self)
        match term:
            case t.NumberTerm():
                return np.array([float(term.value)])
            case t.InputTerm():
                return self.inputs[term.index]
            case t.TextTerm():
                return np.array([float(term.code)])
            case t.StageTerm():
                return self._given["stage"]
            case t.TunnelTerm():
                return self._given["people"].tunnel[:, None]
            case t.TrackerTerm():
                return self._given["people"].trackers.get(term.index, _UNKNOWN)[:, None]
            case t.RandomTerm():
                return self._given["people"].random_numbers.get(term.trait, _UNKNOWN)[:, None]
            case t.CountTerm():
                return self._given["count"][:, list(term.states)].sum(axis=1, keepdims=True)
            case t.PaidTerm():
                return self._given["paid"][:, [term.payoff]].sum(axis=1, keepdims=True)
            case t.PaidEarlierTerm():
                earlier = self._given.get("earlier")
                return _UNKNOWN if earlier is None else earlier[:, int(term.so_far), term.payoff, None]
            case t.RunningProductTerm():
                return self._running(np.multiply, term.args[0], self._given["stage"])
            case t.RunningSumTerm():
                return self._running(np.add, term.args[0], self(term.args[1]))
            case t.VariableTerm():
                return self._given.get("variable", _UNKNOWN)
            case t.EmptyTerm() | t.FaultTerm() | t.SymbolTerm() | t.CurveTerm() | t.ResultTerm():
                return np.array([np.nan])
            case _:
                assert_never(term)

    def _running(self, operation: np.ufunc, item: Term, stages: Array) -> Any:
        """The sum or product of `item` over the stages before each of these. A fault counts from the next stage on."""
        known = np.isfinite(stages).reshape(-1, 1, 1)
        rows = np.ceil(np.where(known, np.maximum(stages.reshape(-1, 1, 1), 0), 0)).reshape(-1).astype(np.intp)
        series = self._series.setdefault((operation, item), RunningSeries(operation))
        sets, size_before = self.size if item.inputs else 1, series.size
        totals = series.up_to(int(rows.max(initial=0)), lambda window: self.at_stages(window)(item), sets)
        self._cached_size[0] += series.size - size_before
        return nan_unless(known, totals[rows])
