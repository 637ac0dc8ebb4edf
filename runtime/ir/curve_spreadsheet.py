"""Curves as spreadsheet formulas. `{t}` is a time, and `{h}` a cumulative hazard.

A spreadsheet has no expm1 or log1p, and no upper tail of the gamma distribution, so series and continued fractions keep
the digits. Powers are written with EXP, since LibreOffice's POWER gives an error where it underflows.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.curve_families import CurveFamily
from sojourn.runtime.ir.gengamma import LOG_ROOT_TWO_PI, gengamma_cumulative_hazard, stirling_error
from sojourn.runtime.ir.numerics import nan_unless, special
from sojourn.runtime.ir.splines import spline_value

# The error where the engine has a number, but the workbook cannot follow it. No other formula gives this one.
OUT_OF_REACH = "#REF!"


class Working(NamedTuple):
    """A step towards a formula, with a cell of its own. Later steps and the formula read it as `{name}`."""

    name: str
    label: str
    parameters: str  # the names of what `compute` takes, with spaces between
    formula: str
    compute: Callable[..., Any]  # the value that the cell is saved with
    limit: str = ""  # what a workbook cannot hold, if the formula can give `OUT_OF_REACH`


class FamilyFormulas(NamedTuple):
    """A family's formulas for valid parameters, and the working that any of them reads."""

    title: str
    cumulative_hazard: str  # for a time above 0
    hazard: str  # for a time from 0 up
    time_at: str  # for a cumulative hazard above 0
    working: tuple[Working, ...] = ()


def if_valid(family: CurveFamily, formula: str, *more_tests: str) -> str:
    """The formula, or an error where a parameter is out of bounds, or is an error itself."""
    tests = ["{rate}>=0" if key == "rate" else f"{{{key}}}>0" for key in family.positive]
    tests += [f"ISNUMBER({{{key}}})" for key in family.signed]
    return f"IF(AND({','.join([*tests, *more_tests])}),{formula},NA())"


def hazard_of_share(dead: str) -> str:
    """The cumulative hazard by which this share has died."""
    return f"IF({dead}<1E-5,{dead}*(1+{dead}/2),-LN(1-{dead}))"


def share_of_hazard(hazard: str) -> str:
    """The share who have died by this cumulative hazard."""
    return f"IF({hazard}<1E-5,{hazard}*(1-{hazard}/2),1-EXP(-{hazard}))"


def _capped_exp(exponent: str) -> str:
    return f"EXP(MIN({exponent},LN(1E200)))"


def _with_limit_at_zero(hazard: str, if_constant: str) -> str:
    """A hazard that starts as t^(shape − 1)."""
    return f"IF({{t}}>0,{hazard},IF({{shape}}>1,0,IF({{shape}}=1,{if_constant},NA())))"


def _polynomial(x: str, coefficients: str) -> str:
    """By Horner's rule. The coefficients, from the constant on, have spaces between them."""
    first, _, rest = coefficients.partition(" ")
    return f"{first}+{x}*({_polynomial(x, rest)})" if rest else first


def _standard_log_time(location: str, spread: str) -> Working:
    formula = f"IF({{t}}>0,(LN({{t}})-{{{location}}})/{{{spread}}},0)"
    parameters = f"t {location} {spread}"
    return Working("w", "standardised log time", parameters, formula, lambda t, m, s: _after_0(t, (np.log(t) - m) / s))


def _after_0(t: Array, value: Array) -> Any:
    return np.where(t <= 0, 0.0, value)


def _normal_quantile(least: float, most: float) -> Working:
    """Outside these cumulative hazards, a spreadsheet's inverse distributions lose their digits."""
    quantile = f"IF({{h}}<1,NORMSINV({share_of_hazard('{h}')}),-NORMSINV(EXP(-{{h}})))"
    return Working(
        "score",
        "normal score of the median",
        "h",
        f"IF({{h}}<=0,0,IF(OR({{h}}<{least:G},{{h}}>{most:G}),{OUT_OF_REACH},{quantile}))",
        lambda h: _after_0(h, nan_unless((h >= least) & (h <= most), -special().ndtri_exp(-h))),
        f"the median of this curve under a hazard ratio outside {np.log(2) / most:.1g} to {np.log(2) / least:,.0f}",
    )


# The generalised gamma, of which the gamma is a case. Its time is a power of a gamma variable of the shape `a`.

_DEPTH = 20  # of the continued fraction, which has all its digits once survival is below 1E-4


def _normal_score(w: Array, q: Array) -> Any:
    x = q * w
    series = np.polynomial.polynomial.polyval(x, 2 / special().factorial(np.arange(2, 9)))
    far = np.sign(w) * np.sqrt(2 * (np.expm1(np.minimum(x, 600)) - x)) / np.abs(q)
    return np.where(np.abs(x) < 0.05, w * np.sqrt(series), far)


def _share_dead_formula() -> str:
    """GAMMADIST loses its digits for a huge shape. There, Temme's expansion keeps them (DLMF 8.12)."""
    orders = (
        "-1/3 1/12 -2/135 1/864 1/2835 -139/777600 1/25515",
        "-1/540 -1/288 1/378 -77/77760 1/4860",
        "25/6048 -139/51840 1/1296",
    )
    first, second, third = (_polynomial("{Q}*{z}", coefficients) for coefficients in orders)
    temme = f"NORMSDIST({{z}})-{{Q}}*NORMDIST({{z}},0,1,FALSE)*({first}+({second}+({third})/{{a}})/{{a}})"
    log_x = "LN({a})+{Q}*{w}"
    gamma = f"GAMMADIST(EXP(MIN({log_x},LN(800+2*{{a}}))),{{a}},1,TRUE)"
    below = f"IF({log_x}<-40,EXP({{a}}*({log_x})-GAMMALN({{a}}+1)),{gamma})"
    return f"IF(ABS({{z}})>30,IF({{z}}>0,1,0),IF({{a}}>1000,{temme},IF({{Q}}<0,1,0)+SIGN({{Q}})*{below}))"


def _tail_formula() -> str:
    """Legendre's continued fraction for Q > 0, and its like for the lower tail. At Q = 0 both are Laplace's."""
    rest = ""
    for k in range(_DEPTH, 0, -1):
        rest = f"+{k}*({{r}}-{k}*{{s}})/({{u}}+{k}*{{v}}{rest})"
    return f"IF(1-{{dead}}<1E-4*MIN({{a}},1),{{u}}{rest},0)"


def _tail(dead: Array, a: Array, r: Array, s: Array, u: Array, v: Array) -> Any:
    rest: Any = 0.0
    for k in range(_DEPTH, 0, -1):
        rest = k * (r - k * s) / (u + k * v + rest)
    return np.where(1 - dead >= 1e-4 * np.minimum(a, 1), 0.0, u + rest)


def _quantile_formula() -> str:
    """The standardised log time. For a huge shape, it is Cornish and Fisher's expansion."""
    square = "{score}*{score}"
    orders = (
        "{score}",
        f"-({square}+2)/6",
        f"{{score}}*({square}+5)/36",
        f"-({_polynomial(square, '58 59 6')})/1620",
        f"{{score}}*({_polynomial(square, '599 232 9')})/38880",
    )
    below = "IF({Q}>0,1-EXP(-{h}),EXP(-{h}))"
    first_term = f"(LN({below})+GAMMALN({{a}}+1))/{{a}}"
    log_x = f"IF({first_term}<-30,{first_term},LN(GAMMAINV({below},{{a}},1)))"
    return f"IF({{a}}>1E4,{_polynomial('{Q}', ' '.join(orders))},({log_x}-LN({{a}}))/{{Q}}+0*{{score}})"


# fmt: off
_GENGAMMA_WORKING = (
    Working("a", "gamma shape", "Q", "1/MAX({Q}*{Q},1E-40)", lambda q: 1 / np.maximum(q * q, 1e-40)),
    Working("c", "log divisor of the density", "a",
        "IF({a}>100,LN(2*PI())/2+(1/12-(1/360-1/1260/{a}/{a})/{a}/{a})/{a},GAMMALN({a})-({a}-0.5)*LN({a})+{a})",
        lambda a: LOG_ROOT_TWO_PI + stirling_error(a**-0.5)),
    Working("z", "normal score", "w Q",
        f"IF(ABS({{Q}}*{{w}})<0.05,{{w}}*SQRT({_polynomial('{Q}*{w}', '1 1/3 1/12 1/60 1/360 1/2520 1/20160')}),"
        "SIGN({w})*SQRT(2*(EXP(MIN({Q}*{w},600))-1-{Q}*{w}))/ABS({Q}))", _normal_score),
    Working("dead", "share with the event", "w z Q a", _share_dead_formula(),
        lambda w, _, q, __: -np.expm1(-gengamma_cumulative_hazard(np.ones(1), -w, np.ones(1), q))),
    Working("r", "tail r", "Q w", "EXP(MIN({Q}*{w},0))", lambda q, w: np.exp(np.minimum(q * w, 0))),
    Working("s", "tail s", "Q", "MAX({Q},0)*{Q}", lambda q: np.maximum(q, 0) * q),
    Working("u", "tail u", "Q w z", "{w}+{Q}*{z}*{z}/2+MAX({Q},0)",
        lambda q, w, z: w + q * z * z / 2 + np.maximum(q, 0)),
    Working("v", "tail v", "Q", "MAX(2*{Q},-{Q})", lambda q: np.maximum(2 * q, -q)),
    Working("tail", "tail's continued fraction", "dead a r s u v", _tail_formula(), _tail),
    _normal_quantile(1e-4, 14),
)
_GAMMA_AS_GENGAMMA = (
    Working("Q", "Q as a generalised gamma", "shape", "1/SQRT({shape})", lambda shape: shape**-0.5),
    Working("w", "standardised log time", "t rate shape Q", "IF({rate}*{t}>0,LN({rate}*{t}/{shape})/{Q},0)",
        lambda t, rate, shape, q: _after_0(rate * t, np.log(rate * t / shape) / q)),
)
# fmt: on
_GENGAMMA_CUMULATIVE = f"IF({{tail}}>0,MIN({{z}}*{{z}}/2+{{c}}+LN({{tail}}),1E200),{hazard_of_share('{dead}')})"
_HAZARD_IN_W = "IF({tail}>0,{tail},EXP(-{z}*{z}/2-{c})/(1-{dead}))"
_NORMAL_TAIL = "{w}+1/({w}+2/({w}+3/({w}+4/({w}+5/({w}+6/{w})))))"  # the normal's hazard, from 20 up
_LOG_ODDS = Working(
    "y",
    "log odds",
    "t shape scale",
    "IF({t}>0,{shape}*LN({t}/{scale}),0)",
    lambda t, shape, scale: _after_0(t, shape * np.log(t / scale)),
)
_GROWTH = "{shape}*{h}/{rate}"

FAMILY_FORMULAS = {
    "exponential": FamilyFormulas("exponential", "{rate}*{t}", "{rate}", "IF({rate}=0,1E200,{h}/{rate})"),
    "weibull": FamilyFormulas(
        "Weibull",
        _capped_exp("{shape}*LN({t}/{scale})"),
        _with_limit_at_zero("{shape}/{scale}*EXP(({shape}-1)*LN({t}/{scale}))", "1/{scale}"),
        _capped_exp("LN({scale})+LN({h})/{shape}"),
    ),
    "gompertz": FamilyFormulas(
        "Gompertz",
        "MIN({rate}*IF(ABS({shape}*{t})<1E-4,{t}*(1+{shape}*{t}/2*(1+{shape}*{t}/3)),"
        "(EXP(MIN({shape}*{t},600))-1)/{shape}),1E200)",
        "IF({rate}=0,0,EXP(LN({rate})+{shape}*{t}))",
        f"IF({{shape}}*{{h}}<=-{{rate}},1E200,IF({{rate}}=0,1E200,"
        f"IF(ABS({_GROWTH})<1E-5,{{h}}/{{rate}}*(1-{_GROWTH}/2),LN(1+{_GROWTH})/{{shape}})))",
    ),
    "loglogistic": FamilyFormulas(
        "log-logistic",
        "IF({y}<-12,EXP({y})*(1-EXP({y})/2),MAX({y},0)+LN(1+EXP(-ABS({y}))))",
        _with_limit_at_zero("{shape}/{t}*EXP(MIN({y},0))/(1+EXP(-ABS({y})))", "1/{scale}"),
        _capped_exp(f"LN({{scale}})+({{h}}+LN({share_of_hazard('{h}')}))/{{shape}}"),
        (_LOG_ODDS,),
    ),
    "lognormal": FamilyFormulas(
        "lognormal",
        "IF({w}<-4.5,NORMSDIST({w})*(1+NORMSDIST({w})/2),"
        f"IF({{w}}<20,-LN(NORMSDIST(-{{w}})),{{w}}*{{w}}/2+LN(SQRT(2*PI())*({_NORMAL_TAIL}))))",
        f"IF({{t}}>0,IF({{w}}<20,NORMDIST({{w}},0,1,FALSE)/NORMSDIST(-{{w}}),{_NORMAL_TAIL})/{{sdlog}}/{{t}},0)",
        _capped_exp("{meanlog}+{sdlog}*{score}"),
        (_standard_log_time("meanlog", "sdlog"), _normal_quantile(1e-12, 690)),
    ),
    "gamma": FamilyFormulas(
        "gamma",
        f"IF({{rate}}=0,0,{_GENGAMMA_CUMULATIVE})",
        f"IF({{rate}}=0,0,{_with_limit_at_zero(f'{_HAZARD_IN_W}/{{Q}}/{{t}}', '{rate}')})",
        f"IF({{rate}}=0,1E200,{{shape}}/{{rate}}*EXP({{Q}}*{_quantile_formula()}))",
        (*_GAMMA_AS_GENGAMMA, *_GENGAMMA_WORKING),
    ),
    "gengamma": FamilyFormulas(
        "generalised gamma",
        _GENGAMMA_CUMULATIVE,
        f"IF({{t}}>0,{_HAZARD_IN_W}/{{sigma}}/{{t}},"
        "IF({sigma}*{Q}<1,0,IF({sigma}*{Q}=1,EXP({a}-{c}-{mu})/{sigma},NA())))",
        _capped_exp(f"{{mu}}+{{sigma}}*{_quantile_formula()}"),
        (_standard_log_time("mu", "sigma"), *_GENGAMMA_WORKING),
    ),
}


# A spline's `count` arguments are the time, the coefficients and then the knots.


def spline_cumulative_hazard(count: int) -> str:
    """The formula of a spline's cumulative hazard."""
    return _if_spline_is_valid(count, _capped_exp("{value}"), "0")


def spline_hazard(count: int) -> str:
    """The formula of a spline's hazard."""
    return _if_spline_is_valid(
        count, f"{_capped_exp('{value}')}*{{slope}}/{{0}}", "IF({2}<1,NA(),IF({2}=1,EXP({1}),0))"
    )


def _if_spline_is_valid(count: int, formula: str, at_zero: str) -> str:
    knots = range(count // 2 + 1, count)
    rising = ",".join(f"{{{before}}}<{{{after}}}" for before, after in pairwise(knots))
    dips = "".join(f",OR({{x}}<={{dip{knot}}},{{least{knot}}}>=0)" for knot in knots[1:-2])
    formula = f"IF({{0}}>0,IF(AND({{slope}}>=0{dips}),{formula},NA()),{at_zero}+0*{{value}})"
    return f"IF(AND({{0}}>=0,{{2}}>0,{rising}),{formula},NA())"


@cache
def spline_working(count: int) -> tuple[Working, ...]:
    """The spline and its slope. Between two inner knots, the slope is least where the curvature rises through 0."""
    steps = [
        Working("x", "log time", "0", "IF({0}>0,LN({0}),0)", lambda t: _after_0(t, np.log(t))),
        _spline_step("value", "log cumulative hazard", "x", count, 0),
        _spline_step("slope", "slope in log time", "x", count, 1),
    ]
    inner = range(count // 2 + 2, count - 1)
    steps += [
        _spline_step(f"bend{k}", f"curvature at inner knot {n}", str(k), count, 2) for n, k in enumerate(inner, 1)
    ]
    for number, (left, right) in enumerate(pairwise(inner), 1):
        before, after = f"{{bend{left}}}", f"{{bend{right}}}"
        share = f"IF(AND({before}<=0,{after}>0),{before}/({before}-{after}),0)"
        place, parameters = f"{{{left}}}+({{{right}}}-{{{left}}})*{share}", f"{left} {right} bend{left} bend{right}"
        steps.append(Working(f"dip{left}", f"log time of dip {number}", parameters, place, _spline_dip))
        steps.append(_spline_step(f"least{left}", f"slope at dip {number}", f"dip{left}", count, 1))
    return tuple(steps)


def _spline_dip(left: Array, right: Array, before: Array, after: Array) -> Any:
    return left + (right - left) * np.where((before <= 0) & (after > 0), before / (before - after), 0)


def _spline_step(name: str, label: str, at: str, count: int, derivative: int) -> Working:
    first, *inner, last = (f"{{{index}}}" for index in range(count // 2 + 1, count))

    def cubic(knot: str) -> str:
        return f"POWER(MAX({{{at}}}-{knot},0),{3 - derivative})"

    def compute(x: Array, *values: Array) -> Any:
        return spline_value(x, values[: count // 2], values[count // 2 :], derivative)

    formula = (f"{{1}}+{{2}}*{{{at}}}", "{2}", "0")[derivative]
    for index, knot in enumerate(inner, 3):
        outer = f"(({last}-{knot})*{cubic(first)}+({knot}-{first})*{cubic(last)})/({last}-{first})"
        formula += f"+{('', '3*', '6*')[derivative]}{{{index}}}*({cubic(knot)}-{outer})"
    return Working(name, label, " ".join([at, *map(str, range(1, count))]), formula, compute)
