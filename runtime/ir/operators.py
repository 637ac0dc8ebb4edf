"""The operators: those that a modeller writes, and a few that only the compiler applies."""

import operator
from collections.abc import Callable
from enum import Enum
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.functions import Function
from sojourn.runtime.ir.numerics import (
    NOISE,
    differences,
    finite,
    if_else,
    is_known_to_hold,
    nan_unless,
    nearly_equal,
    strict,
)

_NO, _YES = np.array(0.0), np.array(1.0)


def _infix(name: str, compute: Callable[..., Any], sign: str, **fields: Any) -> Function:
    """An operator that a spreadsheet writes as `sign` between its two arguments."""
    return Function(name=name, parameters=("a", "b"), compute=compute, spreadsheet=f"{{a}}{sign}{{b}}", **fields)


def _arithmetic(sign: str, compute: Callable[..., Any], exact: Callable[..., Any]) -> Function:
    return _infix(sign, compute, sign, exact=exact, monotone=True, never_fails=True)


def _comparison(name: str, compare: Callable[..., Any], sign: str, *, monotone: bool = True) -> Function:
    return _infix(name, strict(compare), sign, discrete=True, monotone=monotone, never_fails=True)


def _logic(name: str, parameters: tuple[str, ...], compute: Callable[..., Any], spreadsheet: str) -> Function:
    return Function(
        name=name, parameters=parameters, compute=compute, spreadsheet=spreadsheet, discrete=True, never_fails=True
    )


def _rest(total: Array) -> Any:
    """A remainder that is only rounding noise is 0, so that nobody takes that branch."""
    rest = 1 - total
    return rest if is_known_to_hold(rest >= NOISE) else np.where(np.abs(rest) < NOISE, 0.0, rest)


def _or_else(value: Array, stand_in: Array) -> Any:
    is_finite = np.isfinite(value)
    return value if is_known_to_hold(is_finite) else np.where(is_finite, value, stand_in)


class Op(Enum):
    """An operator. Its value says how it is computed, as a row of `functions.py` does for a built-in function."""

    ADD = _arithmetic("+", np.add, operator.add)
    SUBTRACT = _arithmetic("-", np.subtract, operator.sub)
    MULTIPLY = _arithmetic("*", np.multiply, operator.mul)
    DIVIDE = _infix(
        "/", finite(np.divide), "/", needs="nothing can be divided by zero", exact=operator.truediv, monotone=True
    )
    POWER = Function(
        name="^",
        parameters=("a", "b"),
        compute=strict(np.power),
        spreadsheet="IF(AND({a}<0,{b}<>INT({b})),NA(),IF({b}=0,1,POWER({a},{b})))",
        needs="it is too large, or a root of a negative number",
        monotone=True,
    )
    NEGATE = Function(
        name="negate",
        parameters=("x",),
        compute=np.negative,
        spreadsheet="-{x}",
        exact=operator.neg,
        monotone=True,
        never_fails=True,
    )
    EQUAL = _comparison("==", nearly_equal, "=", monotone=False)
    NOT_EQUAL = _comparison("!=", lambda a, b: ~nearly_equal(a, b), "<>", monotone=False)
    LESS = _comparison("<", lambda a, b: (a < b) & ~nearly_equal(a, b), "<")
    LESS_EQUAL = _comparison("<=", lambda a, b: (a < b) | nearly_equal(a, b), "<=")
    GREATER = _comparison(">", lambda a, b: (a > b) & ~nearly_equal(a, b), ">")
    GREATER_EQUAL = _comparison(">=", lambda a, b: (a > b) | nearly_equal(a, b), ">=")
    NOT = _logic("not", ("x",), lambda x: if_else(x, _NO, _YES), "IF({x?},0,1)")
    AND = _logic("and", ("a", "b"), lambda a, b: if_else(a, if_else(b, _YES, _NO), _NO), "IF({a?},IF({b?},1,0),0)")
    OR = _logic("or", ("a", "b"), lambda a, b: if_else(a, _YES, if_else(b, _YES, _NO)), "IF({a?},1,IF({b?},1,0))")

    REST = Function(
        name="rest",
        parameters=("total",),
        description="What the other branches leave for `#`: 1 - total.",
        compute=_rest,
        spreadsheet="IF({total}=1,0,1-{total})",
        exact=lambda total: 1 - total,
        monotone=True,
        never_fails=True,
    )
    DIFFERENCE = Function(
        name="difference",
        parameters=("a", "b"),
        description="`a - b` in an outcome, which is 0 if totals differ only by rounding.",
        compute=differences,
        spreadsheet="IF(ABS({a}-{b})<=1E-12*ABS({a}),0,{a}-{b})",
        never_fails=True,
    )
    HAZARD_SHARE = Function(
        name="hazard_share",
        parameters=("total", "years"),
        description="The factor that turns each of several competing rates into its probability.",
        compute=lambda total, years: np.where(total == 0, years, -np.expm1(-total * years) / total),
        spreadsheet="IF(ABS({total}*{years})<1E-5,{years}*(1-{total}*{years}/2),(1-EXP(-{total}*{years}))/{total})",
        monotone=True,
    )
    OR_ELSE = Function(
        name="or_else",
        parameters=("value", "stand_in"),
        description="Replaces a fault, which must not spread from where nobody is. A constraint reports the others.",
        compute=_or_else,
        spreadsheet="IFERROR({value},{stand_in})",
        never_fails=True,
    )
    WITHIN = Function(
        name="within",
        parameters=("x", "low", "high"),
        description="A bounded tracker's new value: rounded, and clipped to its limits.",
        compute=lambda x, low, high: np.clip(np.rint(x), low, high),
        spreadsheet="MIN(MAX(ROUND({x},0),{low}),{high})",
        discrete=True,
    )
    BETWEEN = Function(
        name="between",
        parameters=("x", "low", "high"),
        description="A bounded tracker's first value, which is a fault outside its limits.",
        compute=lambda x, low, high: nan_unless((low <= x) & (x <= high), x),
        spreadsheet="IF(AND({low}<={x},{x}<={high}),{x},NA())",
        discrete=True,
    )

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        """Pickled by name, as its value holds lambdas."""
        return getattr, (Op, self.name)

    __hash__ = object.__hash__  # Enum's own is written in Python, and every term that is made would call it


OPERATORS = {op.value.name: op for op in Op}  # by how each is written, such as `<=`
COMPARISON_OPS = (Op.EQUAL, Op.NOT_EQUAL, Op.LESS, Op.LESS_EQUAL, Op.GREATER, Op.GREATER_EQUAL)
# Those that a modeller cannot write.
INTERNAL_OPS = (Op.REST, Op.DIFFERENCE, Op.HAZARD_SHARE, Op.OR_ELSE, Op.WITHIN, Op.BETWEEN)
