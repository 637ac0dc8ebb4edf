"""The table of built-in functions.

To add one, add a row to `_TABLE`, and a case to `tests/runtime/ir/test_functions.py`. The compiler, the engines, the
workbook, the editors and `sojourn reference` all read the row.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir import numerics
from sojourn.runtime.ir.curve_families import CURVE_FAMILIES, CurveFamily
from sojourn.runtime.ir.curve_spreadsheet import FAMILY_FORMULAS, Working, if_valid
from sojourn.runtime.ir.numerics import as_probability, finite, nan_unless, snap_to_whole, special, strict


@dataclass(frozen=True, eq=False, kw_only=True)
class Function:
    """All that is known of a built-in function or an operator. The defaults are safe for any function.

    In `spreadsheet`, `{x}` or `{0}` stands for an argument, and `{x?}` for one that may be TRUE or FALSE. It must give
    an error wherever `compute` gives NaN. Use POWER, since a spreadsheet binds `^` in its own way.
    """

    name: str
    parameters: tuple[str, ...]  # a last one of `...` repeats the one before
    description: str = ""  # one sentence, for hover, completion and the reference
    example: str = ""  # a formula that needs no model around it
    compute: Callable[..., Any]  # on arrays. It must pass NaN on, and give no infinity: see `finite` and `strict`
    spreadsheet: str | Callable[[int], str]  # its formula in a workbook, or what makes that from the argument count
    # For a formula that is too much for one cell: the steps that it may read, from the argument count.
    working: Callable[[int], Sequence[Working]] | None = None
    label: str = ""  # what a workbook calls its value, if not by its name
    defaults: Mapping[str, int] = field(default_factory=dict)
    needs: str = ""  # tells the modeller why the result is not a number
    exact: Callable[..., Fraction] | None = None  # on fractions, so that the compiler can fold constants exactly
    discrete: bool = False  # on decimals, `compute` gives an exact decimal, which the compiler can fold too
    monotone: bool = False  # its extremes lie at the arguments' extremes, wherever it is finite at all of those
    never_fails: bool = False  # given numbers, it gives a number, so a workbook needs no IFERROR

    @property
    def signature(self) -> str:
        """How it is called, as in `round(x, digits=0)`."""
        written = (f"{name}={self.defaults[name]}" if name in self.defaults else name for name in self.parameters)
        return f"{self.name}({', '.join(written)})"

    def __reduce__(self) -> tuple[Callable[[str], Function], tuple[str]]:
        """Pickled by name, so that a worker process finds its own row."""
        return _find_function, (self.name,)


def _find_function(name: str) -> Function:
    return FUNCTIONS[name]


def _round(x: Array, digits: Array) -> Any:
    digits = snap_to_whole(digits)
    scale = 10.0 ** np.abs(digits)
    scaled = np.abs(np.where(digits < 0, x / scale, x * scale))
    whole = np.where(scaled < 1e13, np.floor(snap_to_whole(scaled + 0.5)), np.rint(scaled))
    return nan_unless(digits == np.rint(digits), np.sign(x) * np.where(digits < 0, whole * scale, whole / scale))


def _mod(a: Array, b: Array) -> Any:
    return np.where(numerics.nearly_equal(a / b, np.rint(a / b)) & (b != 0), 0.0, np.mod(a, b))


def _choose(index: Array, *values: Array) -> Any:
    index = snap_to_whole(index)
    return np.select([index == number for number in range(1, len(values) + 1)], values, np.nan)


def _prob_to_prob(p: Array, k: Array) -> Any:
    return np.where(k == 0, 0 * as_probability(p), -np.expm1(k * np.log1p(-as_probability(p))))


def _prob_factor(p: Array, k: Array) -> Any:
    p = as_probability(p)
    return nan_unless(k >= 0, p * k / (1 - p + p * k))


def _discount(value: Array, rate: Array, years: Array) -> Any:
    return value * np.exp(-years * nan_unless(rate > -1, np.log1p(rate)))


def _placeholders(first: int, stop: int) -> str:
    return ",".join(f"{{{index}}}" for index in range(first, stop))


def _choose_in_spreadsheet(count: int) -> str:
    """CHOOSE would cut a fraction off, and LibreOffice's takes only 30 values."""
    formula = ""
    for first in reversed(range(1, count, 30)):
        offset = f"-{first - 1}" if first > 1 else ""
        part = f"CHOOSE(ROUND({{0}},0){offset},{_placeholders(first, min(first + 30, count))})"
        formula = f"IF({{0}}<{first + 29.5},{part},{formula})" if formula else part
    return f"IF({{0}}=ROUND({{0}},0),{formula},NA())"


def _extreme(name: str, which: str, pick: Callable[..., Any], exact: Callable[..., Fraction]) -> Function:
    def spreadsheet(count: int) -> str:
        """A spreadsheet's function takes at most 255 arguments."""
        calls = [f"{name.upper()}({_placeholders(first, min(first + 255, count))})" for first in range(0, count, 255)]
        return f"{name.upper()}({','.join(calls)})" if len(calls) > 1 else calls[0]

    return Function(
        name=name,
        parameters=("a", "..."),
        description=f"The {which} of the values.",
        example=f"{name}(0.2, 0.5, 1)",
        compute=lambda *values: reduce(pick, values),
        spreadsheet=spreadsheet,
        exact=lambda *values: exact(values),
        discrete=True,
        monotone=True,
        never_fails=True,
    )


def _rounding(name: str, direction: str, compute: Callable[..., Any], spreadsheet: str) -> Function:
    return Function(
        name=name,
        parameters=("x",),
        description=f"Rounds {direction} to a whole number.",
        example=f"{name}(-2.5)",
        compute=lambda x: compute(snap_to_whole(x)),
        spreadsheet=f"IF(ABS({{x}}-ROUND({{x}},0))<=1E-14*ABS({{x}}),ROUND({{x}},0),{spreadsheet})",
        discrete=True,
        monotone=True,
    )


def _survival(family: CurveFamily) -> Function:
    """The share alive by a family's curve, which is 1 until time 0."""

    def compute(t: Array, *values: Array) -> Any:
        return nan_unless(family.is_valid(*values), np.exp(-family.cumulative_hazard(np.maximum(t, 0), *values)))

    name, formulas = f"{family.name}_survival", FAMILY_FORMULAS[family.name]
    return Function(
        name=name,
        parameters=("t", *family.parameters),
        description="The share alive at time t, as in R's flexsurv.",
        example=f"{name}(2, {', '.join(f'{key}=0.5' for key in family.parameters)})",
        compute=strict(compute),
        spreadsheet=if_valid(family, f"IF({{t}}>0,EXP(-({formulas.cumulative_hazard})),1)"),
        working=lambda _: formulas.working,
        label=f"{formulas.title} survival",
        needs=f"its {' and '.join(family.positive)} must be positive",
    )


# A spreadsheet has no expm1 or log1p. Below 1E-5, two terms of the series keep the digits that 1-EXP(-x) would lose.
_TABLE = (
    Function(
        name="if",
        parameters=("condition", "then", "otherwise"),
        description="The second value if the condition holds, or else the third.",
        example="if(_stage < 5, 100, 0)",
        compute=numerics.if_else,
        spreadsheet="IF({condition?},{then},{otherwise})",
        never_fails=True,
    ),
    Function(
        name="choose",
        parameters=("i", "a", "..."),
        description="The value of this number, counted from 1.",
        example="choose(2, 10, 20, 30)",
        compute=_choose,
        spreadsheet=_choose_in_spreadsheet,
        needs="it counts its values in whole numbers, from 1",
    ),
    _extreme("min", "least", np.minimum, min),
    _extreme("max", "greatest", np.maximum, max),
    Function(
        name="abs",
        parameters=("x",),
        description="The value without its sign.",
        example="abs(-3)",
        compute=np.abs,
        spreadsheet="ABS({x})",
        exact=abs,
        discrete=True,
        never_fails=True,
    ),
    Function(
        name="sqrt",
        parameters=("x",),
        description="The square root.",
        example="sqrt(2)",
        compute=np.sqrt,
        spreadsheet="SQRT({x})",
        needs="a negative number has no square root",
        monotone=True,
    ),
    Function(
        name="exp",
        parameters=("x",),
        description="e to this power.",
        example="exp(-0.1)",
        compute=finite(np.exp),
        spreadsheet="EXP({x})",
        needs="it is too large",
        monotone=True,
    ),
    Function(
        name="ln",
        parameters=("x",),
        description="The natural logarithm.",
        example="ln(2)",
        compute=finite(np.log),
        spreadsheet="LN({x})",
        needs="only a positive number has a logarithm",
        monotone=True,
    ),
    Function(
        name="log10",
        parameters=("x",),
        description="The logarithm to base 10.",
        example="log10(1000)",
        compute=finite(np.log10),
        spreadsheet="LOG10({x})",
        needs="only a positive number has a logarithm",
        monotone=True,
    ),
    _rounding("floor", "down", np.floor, "INT({x})"),
    _rounding("ceil", "up", np.ceil, "-INT(-{x})"),
    _rounding("trunc", "towards zero", np.trunc, "TRUNC({x})"),
    Function(
        name="round",
        parameters=("x", "digits"),
        description="Rounds, taking halves away from zero.",
        example="round(2.345, 2)",
        compute=finite(_round),
        spreadsheet="IF({digits}=INT({digits}),ROUND({x},{digits}),NA())",
        defaults={"digits": 0},
        needs="digits must be whole",
        discrete=True,
    ),
    Function(
        name="mod",
        parameters=("a", "b"),
        description="What is left of a after dividing by b.",
        example="mod(_stage, 3)",
        compute=finite(_mod),
        spreadsheet="IF(ABS({a}/{b}-ROUND({a}/{b},0))<=1E-14*ABS({a}/{b}),0,MOD({a},{b}))",
        needs="nothing can be divided by zero",
        discrete=True,
    ),
    Function(
        name="logit",
        parameters=("p",),
        description="The log odds of a probability.",
        example="logit(0.2)",
        compute=finite(lambda p: np.log(p) - np.log1p(-p)),
        spreadsheet="LN({p}/(1-{p}))",
        needs="it needs a value inside (0, 1)",
        monotone=True,
    ),
    Function(
        name="expit",
        parameters=("x",),
        description="The probability with these log odds.",
        example="expit(-1.4)",
        compute=numerics.expit,
        spreadsheet="IF({x}<-700,EXP({x}),1/(1+EXP(-{x})))",
        monotone=True,
    ),
    Function(
        name="normal_cdf",
        parameters=("z",),
        description="The share of a standard normal distribution that lies below z.",
        example="normal_cdf(1.96)",
        compute=lambda z: special().ndtr(z),
        spreadsheet="NORMSDIST({z})",
        monotone=True,
        never_fails=True,
    ),
    Function(
        name="rate_to_prob",
        parameters=("r", "t"),
        description="The probability of an event at rate r within the time t: 1 − e^(−rt).",
        example="rate_to_prob(0.1, 5)",
        compute=finite(lambda r, t: -np.expm1(-r * t)),
        spreadsheet="IF(ABS({r}*{t})<1E-5,{r}*{t}*(1-{r}*{t}/2),1-EXP(-{r}*{t}))",
        defaults={"t": 1},
        monotone=True,
    ),
    Function(
        name="prob_to_rate",
        parameters=("p", "t"),
        description="The rate that gives the probability p within the time t.",
        example="prob_to_rate(0.4, 5)",
        compute=finite(lambda p, t: -np.log1p(-as_probability(p)) / t),
        spreadsheet="IF({p}<-1E-14,NA(),IF({p}<1E-5,{p}*(1+{p}/2),-LN(1-{p}))/{t})",
        defaults={"t": 1},
        needs="it needs a probability below 1, and a time other than 0",
        monotone=True,
    ),
    Function(
        name="prob_to_prob",
        parameters=("p", "k"),
        description="The probability over k times the period: 1 − (1 − p)^k.",
        example="prob_to_prob(0.3, 1 / 12)",
        compute=finite(_prob_to_prob),
        spreadsheet="IF(OR({p}<-1E-14,{p}>1+1E-14),NA(),"
        "IF({p}*MAX(ABS({k}),1)<1E-5,{k}*{p}*(1-({k}-1)*{p}/2),IF({k}=0,0,1-POWER(MAX(1-{p},0),{k}))))",
        needs="it needs a probability between 0 and 1",
        monotone=True,
    ),
    Function(
        name="prob_factor",
        parameters=("p", "k"),
        description="The probability whose odds are k times those of p.",
        example="prob_factor(0.2, 1.5)",
        compute=finite(_prob_factor),
        spreadsheet="IF(OR({p}<-1E-14,{p}>1+1E-14,{k}<0),NA(),{p}*{k}/(1-{p}+{p}*{k}))",
        needs="it needs a probability between 0 and 1, and a positive factor",
        monotone=True,
    ),
    Function(
        name="discount",
        parameters=("v", "r", "t"),
        description="The present value of v after t years at the rate r: v / (1 + r)^t.",
        example="discount(1000, 3.5%, 10)",
        compute=finite(_discount),
        spreadsheet="IF({r}>-1,{v}/POWER(1+{r},{t}),NA())",
        needs="a discount rate must be above -100%",
        monotone=True,
    ),
    *map(_survival, CURVE_FAMILIES.values()),
)
FUNCTIONS = {function.name: function for function in _TABLE}

# The functions that the compiler itself applies or looks for, as in `term.op is fn.DISCOUNT`. A new one needs no line.
IF = FUNCTIONS["if"]
CHOOSE = FUNCTIONS["choose"]
MIN = FUNCTIONS["min"]
MAX = FUNCTIONS["max"]
ABS = FUNCTIONS["abs"]
SQRT = FUNCTIONS["sqrt"]
EXP = FUNCTIONS["exp"]
FLOOR = FUNCTIONS["floor"]
CEIL = FUNCTIONS["ceil"]
TRUNC = FUNCTIONS["trunc"]
ROUND = FUNCTIONS["round"]
MOD = FUNCTIONS["mod"]
LOGIT = FUNCTIONS["logit"]
RATE_TO_PROB = FUNCTIONS["rate_to_prob"]
PROB_TO_RATE = FUNCTIONS["prob_to_rate"]
PROB_TO_PROB = FUNCTIONS["prob_to_prob"]
PROB_FACTOR = FUNCTIONS["prob_factor"]
DISCOUNT = FUNCTIONS["discount"]
