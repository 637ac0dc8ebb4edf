"""Interval arithmetic: bounds on a term while the inputs stay within their ranges. NaN means unknown.

Bounds can show that a range breaks no constraint. What they leave open the engine tries, so that a warning always
comes with values that really break the model.
"""

from collections.abc import Iterator, Mapping
from functools import reduce
from itertools import product
from typing import Any, assert_never

import numpy as np

from sojourn.grammar.wording import format_number
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir import terms as t
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.inputs import Inputs
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.tables import read_cells
from sojourn.runtime.ir.terms import Term, bits, bottom_up

Interval = tuple[Any, Any]  # the arrays of the low and the high bounds
_UNKNOWN = (np.array([np.nan]), np.array([np.nan]))


class Ranges:
    """The intervals within which some inputs stay."""

    def __init__(self, by_input: Mapping[int, Interval]) -> None:
        self.by_input = by_input
        self.inputs = sum(1 << index for index in by_input)  # a bit for each


class Intervals:
    """Bounds terms, given the `ranges` of some inputs. The `evaluator` has the values of all others."""

    def __init__(self, evaluator: Evaluator, ranges: Ranges) -> None:
        self._evaluator, self._ranges, self._ranged_inputs = evaluator, ranges.by_input, ranges.inputs
        self._known: dict[Term, Interval] = {}

    def __call__(self, term: Term) -> Interval:
        with np.errstate(all="ignore"):
            for part in bottom_up([term], lambda part: part in self._known or not part.inputs & self._ranged_inputs):
                self._known[part] = self._bound(part, [self._interval(argument) for argument in part.args])
        return self._interval(term)

    def _interval(self, term: Term) -> Interval:
        return self._known.get(term) or (self._evaluator(term),) * 2

    def _bound(self, term: Term, args: list[Interval]) -> Interval:
        fixed = [not argument.inputs & self._ranged_inputs for argument in term.args]
        match term:
            case t.CallTerm():
                return _bound_call(term, args, fixed)
            case t.InputTerm():
                return self._ranges[term.index]
            case t.ColumnTerm():
                return np.stack([low for low, _ in args]), np.stack([high for _, high in args])
            case t.CellTerm():
                if not fixed[1]:
                    return _UNKNOWN
                low, high = (read_cells(cells, args[1][0], interpolate=term.interpolate) for cells in args[0])
                return low, high
            case t.NamedTerm():
                return args[0]
            case t.RowTerm() | t.MeanTerm() | t.TraitTerm() | t.RunningProductTerm() | t.CountTerm() | t.SymbolTerm():
                return _UNKNOWN
            case t.NumberTerm() | t.TextTerm() | t.StageTerm() | t.TunnelTerm() | t.TrackerTerm() | t.RandomTerm():
                return self._interval(term)  # they read no input, so they are exact
            case t.PaidTerm() | t.PaidEarlierTerm() | t.ResultTerm():
                return _UNKNOWN
            case t.CurveTerm() | t.LifeTableTerm() | t.StepsTerm() | t.NumericalTerm() | t.VariableTerm():
                return _UNKNOWN
            case t.RunningSumTerm() | t.EmptyTerm() | t.FaultTerm():
                return _UNKNOWN
            case _:
                assert_never(term)


def _bound_call(term: t.CallTerm, args: list[Interval], fixed: list[bool]) -> Interval:
    """Bound an operator or a function. `fixed` says which arguments read no input that has a range."""
    function = term.function
    if term.op in (Op.EQUAL, Op.NOT_EQUAL, Op.AND, Op.OR, Op.NOT):
        known = sum(low + high for low, high in args) * 0
        return known, known + 1
    if term.op in (fn.IF, fn.CHOOSE):
        if fixed[0]:
            return function.compute(*(low for low, _ in args)), function.compute(*(high for _, high in args))
        return _hull([end for arm in args[1:] for end in arm])
    if not function.monotone or sum(not is_fixed for is_fixed in fixed) > 4:
        return _UNKNOWN
    ends = [interval[:1] if is_fixed else interval for interval, is_fixed in zip(args, fixed, strict=True)]
    low, high = _hull([function.compute(*corner) for corner in product(*ends)])
    if term.op in (Op.DIVIDE, Op.POWER):  # neither is monotone across zero
        below, above = args[1] if term.op is Op.DIVIDE else args[0]
        low = np.where((below < 0) & (above > 0), np.nan, low)
    return low, high


def _hull(values: list[Any]) -> Interval:
    return reduce(np.minimum, values), reduce(np.maximum, values)


def range_ends(inputs: Inputs, inputs_read: int) -> Iterator[tuple[str, Evaluator]]:
    """The base case, then each end of each written range that affects these inputs, which are given as bits.

    Each comes with a phrase for messages, such as " if `p` is 0.3".
    """
    yield "", inputs.base
    for index in bits(inputs.find_dependencies(inputs_read)):
        for end in inputs.range(index) if inputs.inputs[index].limits else ():
            yield f" if `{inputs.inputs[index].name}` is {format_number(end)}", inputs.batch([{index: end}])
