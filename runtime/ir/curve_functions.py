"""The functions in which a curve's readings are written out. A model cannot call them.

No term may be infinite, so a cumulative hazard of `CERTAIN` stands for a survival of 0. It is so large that it stays
past `is_certain` under any hazard ratio, and so small that sums of it do not overflow.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir import curve_spreadsheet as sheet
from sojourn.runtime.ir.curve_families import CURVE_FAMILIES, CurveFamily
from sojourn.runtime.ir.functions import Function
from sojourn.runtime.ir.numerics import CERTAIN, NEVER, as_probability, finite, is_certain, nan_unless, strict
from sojourn.runtime.ir.splines import spline_least_slope, spline_value

_ROUNDING = 1e-12  # by which a cumulative hazard may seem to fall
_BY_NAME: dict[str, "CurveFunction"] = {}


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveFunction(Function):
    """A step in reading a curve. If it gives no number, the curve is at fault, and `needs` says how."""

    hint: str = "Correct the values that it reads."
    shown: tuple[str, ...] = ()  # the parameters whose values an error gives

    def __post_init__(self) -> None:
        _BY_NAME[self.name] = self

    def __reduce__(self) -> tuple[Callable[[str], Function], tuple[str]]:
        return _find_function, (self.name,)


def _find_function(name: str) -> Function:
    return _BY_NAME[name]


@dataclass(frozen=True)
class FamilyFunctions:
    """What is read of a parametric curve. Each takes a time from 0 up, or a cumulative hazard, and the parameters."""

    cumulative_hazard: CurveFunction
    hazard: CurveFunction
    time_at: CurveFunction


def _family_functions(family: CurveFamily) -> FamilyFunctions:
    formulas, positive = sheet.FAMILY_FORMULAS[family.name], " and ".join(family.positive)

    def function(name: str, first: str, rule: Callable[..., Any], formula: str) -> CurveFunction:
        return CurveFunction(
            name=f"{family.name}_{name}",
            parameters=(first, *family.parameters),
            compute=lambda x, *values: nan_unless(family.is_valid(*values) & (x >= 0), rule(x, *values)),
            spreadsheet=sheet.if_valid(family, formula, f"{{{first}}}>=0"),
            working=lambda _: formulas.working,
            label=f"{formulas.title} {'median' if name == 'time_at' else name.replace('_', ' ')}",
            needs=f"its {positive} must be positive",
            shown=family.parameters,
        )

    def capped(rule: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *values: np.minimum(rule(*values), CERTAIN)

    hazard = function("hazard", "t", finite(lambda *values: np.exp(family.log_hazard(*values))), formulas.hazard)
    hazard = replace(
        hazard,
        needs=f"{hazard.needs}, and its hazard finite, which at time 0 it may not be",
        hint=f"{hazard.hint} For a branch, write `at curve`, which needs no such value.",
    )
    cumulative = f"IF({{t}}>0,{formulas.cumulative_hazard},0)"
    return FamilyFunctions(
        function("cumulative_hazard", "t", capped(family.cumulative_hazard), cumulative),
        hazard,
        function("time_at", "h", capped(family.time_at), f"IF({{h}}>0,{formulas.time_at},0)"),
    )


FAMILY_FUNCTIONS = {name: _family_functions(family) for name, family in CURVE_FAMILIES.items()}


def _spline_cumulative_hazard(t: Array, *values: Array) -> Any:
    gamma, knots = values[: len(values) // 2], values[len(values) // 2 :]
    x = np.log(np.where(t == 0, 1.0, t))
    valid = (gamma[1] > 0) & ((t == 0) | (spline_least_slope(x, gamma, knots) >= 0))
    for before, after in pairwise(knots):
        valid = valid & (before < after)
    return nan_unless(valid, np.where(t == 0, 0.0, np.minimum(np.exp(spline_value(x, gamma, knots)), CERTAIN)))


def _spline_hazard(t: Array, *values: Array) -> Any:
    """Before the first knot it is a Weibull's, which gives its limit at time 0."""
    gamma, knots = values[: len(values) // 2], values[len(values) // 2 :]
    cumulative = _spline_cumulative_hazard(t, *values)
    at_zero = cumulative + gamma[1] * np.exp(gamma[0]) * 0.0 ** (gamma[1] - 1)
    return np.where(t == 0, at_zero, cumulative * spline_value(np.log(t), gamma, knots, 1) / t)


_SPLINE_HINT = "Check `gamma` and `knots` against the fit. If this is a draw of a PSA, fit a spline with fewer knots."
SPLINE_CUMULATIVE_HAZARD = CurveFunction(
    name="spline_cumulative_hazard",
    parameters=("t", "gamma_and_knots", "..."),
    compute=strict(_spline_cumulative_hazard),
    spreadsheet=sheet.spline_cumulative_hazard,
    working=sheet.spline_working,
    label="spline's cumulative hazard",
    needs="its knots must rise, and its hazard must not fall below 0",
    hint=_SPLINE_HINT,
)
SPLINE_HAZARD = CurveFunction(
    name="spline_hazard",
    parameters=("t", "gamma_and_knots", "..."),
    compute=strict(_spline_hazard),
    spreadsheet=sheet.spline_hazard,
    working=sheet.spline_working,
    label="spline's hazard",
    needs="its knots must rise, and its hazard must be finite and not fall below 0",
    hint=_SPLINE_HINT,
)


def _requirement(name: str, parameter: str, holds: Callable[[Array], Any], test: str, needs: str) -> CurveFunction:
    """A function that gives its one argument back, if that is valid."""
    return CurveFunction(
        name=name,
        parameters=(parameter,),
        compute=lambda x: nan_unless(holds(x), x),
        spreadsheet=f"IF({test},{{{parameter}}},NA())",
        label=name.replace("_", " "),
        needs=needs,
        shown=(parameter,),
        discrete=True,
        monotone=True,
    )


HAZARD_RATIO = _requirement("valid_hazard_ratio", "k", lambda k: k >= 0, "{k}>=0", "a hazard ratio cannot be negative")
TIME_RATIO = _requirement("valid_time_ratio", "k", lambda k: k > 0, "{k}>0", "a time ratio must be above 0")
JOIN_TIME = _requirement("valid_join", "at", lambda at: at >= 0, "{at}>=0", "curves cannot be joined before time 0")
SHARE = CurveFunction(
    name="valid_share",
    parameters=("p",),
    compute=as_probability,
    spreadsheet="IF(AND({p}>=-1E-14,{p}<=1+1E-14),MIN(MAX({p},0),1),NA())",
    label="valid share",
    needs="its share must lie between 0 and 1",
    shown=("p",),
    discrete=True,
    monotone=True,
)


def _hazard_between(before: Array, after: Array) -> Any:
    gained = np.where(is_certain(after), CERTAIN, np.maximum(after - before, 0))
    return nan_unless(after >= before * (1 - _ROUNDING), gained)


HAZARD_BETWEEN = CurveFunction(
    name="hazard_between",
    parameters=("before", "after"),
    compute=_hazard_between,
    spreadsheet="IF({after}<{before}*(1-1E-12),NA(),IF({after}>=1E100,1E200,MAX({after}-{before},0)))",
    label="hazard in the interval",
    needs="its survival rises",
)


def _mixed_share(p: Array, a: Array, b: Array) -> Any:
    return -(p * np.expm1(-a) + (1 - p) * np.expm1(-b))


def _mixed_hazard(p: Array, a: Array, b: Array) -> Any:
    dead = _mixed_share(p, a, b)
    return np.where(dead < 0.5, -np.log1p(-dead), -np.logaddexp(np.log(p) - a, np.log1p(-p) - b))


def _share_of_survivors(p: Array, a: Array, b: Array) -> Any:
    log_odds = np.log(p) - np.log1p(-p) + (b - a)
    return np.exp(-np.logaddexp(0, -log_odds))


_MIXED_SHARE = sheet.Working(
    "dead",
    "share of the mixture with the event",
    "p a b",
    f"{{p}}*{sheet.share_of_hazard('{a}')}+(1-{{p}})*{sheet.share_of_hazard('{b}')}",
    _mixed_share,
)
# In these three, a share p has the cumulative hazard or the hazard a, and the rest b.
MIXED_HAZARD = CurveFunction(
    name="mixed_hazard",
    parameters=("p", "a", "b"),
    compute=_mixed_hazard,
    spreadsheet=f"IF({{dead}}<0.5,{sheet.hazard_of_share('{dead}')},"
    "IF({p}=0,{b},IF({p}=1,{a},MIN({a},{b})-LN({p}*EXP(MIN({a},{b})-{a})+(1-{p})*EXP(MIN({a},{b})-{b})))))",
    working=lambda _: (_MIXED_SHARE,),
    label="hazard of the mixture",
)
SHARE_OF_SURVIVORS = CurveFunction(
    name="share_of_survivors",
    parameters=("p", "a", "b"),
    compute=_share_of_survivors,
    spreadsheet="IF(OR({p}=0,{p}=1),{p}+0*({a}+{b}),"
    "{p}*EXP(MIN({b}-{a},0))/({p}*EXP(MIN({b}-{a},0))+(1-{p})*EXP(MIN({a}-{b},0))))",
    label="first group's share of the survivors",
)
WEIGHTED_HAZARD = CurveFunction(  # a hazard without weight is not read, so a curve may end where it has waned
    name="weighted_hazard",
    parameters=("p", "a", "b"),
    compute=lambda p, a, b: np.where(p == 1, a, np.where(p == 0, b, p * a + (1 - p) * b)),
    spreadsheet="IF({p}=1,{a},IF({p}=0,{b},{p}*{a}+(1-{p})*{b}))",
    label="weighted hazard",
)


def _waning_weight(t: Array, start: Array, end: Array) -> Any:
    weight = np.where(t >= end, 0.0, np.where(t <= start, 1.0, (end - t) / (end - start)))
    return nan_unless(start <= end, weight)


WANING_WEIGHT = CurveFunction(
    name="waning_weight",
    parameters=("t", "start", "end"),
    compute=strict(_waning_weight),
    spreadsheet="IF({start}>{end},NA(),IF({t}>={end},0,IF({t}<={start},1,({end}-{t})/({end}-{start}))))",
    label="share of the effect that is left",
    needs="an effect cannot end before it starts to wane",
    hint="Give `start` and `end` in years from the model's start, with `start` first.",
    shown=("start", "end"),
)
STEP_HAZARD = CurveFunction(
    name="step_hazard",
    parameters=("t",),
    compute=lambda t: np.nan * t,
    spreadsheet="NA()*{t}",
    label="hazard of steps",
    needs="a curve of steps has no hazard at one moment",
    hint="Put it after `at curve`, or read `cumulative_hazard` at two times.",
)
FINITE_HAZARD = CurveFunction(
    name="finite_hazard",
    parameters=("h",),
    compute=lambda h: nan_unless(~is_certain(h), h),
    spreadsheet="IF({h}>=1E100,NA(),{h})",
    label="finite hazard",
    needs="nobody is left then, so the hazard is infinite",
    hint="Read `survival`, or put the curve after `at curve`.",
)
REACHED_MEDIAN = CurveFunction(
    name="reached_median",
    parameters=("t",),
    compute=lambda t: nan_unless(t < NEVER, t),
    spreadsheet="IF({t}<1E9,{t},NA())",
    label="median",
    needs="survival never falls to a half, so there is no median",
    hint="Read `restricted_mean`, or add other causes of death, as in `competing(c, life_table(life.qx, 60))`.",
)
