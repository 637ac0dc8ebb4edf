"""The one table of operators and built-in functions.

A fault is NaN. Every function passes NaN on, so that no comparison or `min` can hide one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from sojourn.runtime.arrays import Array

# Values that agree to 14 digits are equal, as in a spreadsheet: 0.1 + 0.2 is 0.3, and floor(0.3 / 0.1) is 3.
_NOISE = 1e-14
_NO, _YES = np.array(0.0), np.array(1.0)


@dataclass(frozen=True)
class Function:
    """`parameters` ending in `...` repeat. The last fields serve the checker.

    `spreadsheet` is its formula in a workbook, or makes that from the number of arguments. `{x}` or `{0}` stands for
    an argument, and `{x?}` for one that may be TRUE or FALSE. It must give an error wherever `compute` gives NaN. It
    uses POWER, since a spreadsheet binds `^` in its own way.

    `discrete`: on numbers the result is an exact decimal. `monotone`: the extremes lie at the arguments' extremes,
    wherever it is finite at all of them. `needs`: what a modeller must hear when the result is not a number.
    """

    compute: Callable[..., Any]
    parameters: tuple[str, ...]
    spreadsheet: str | Callable[[int], str]
    defaults: Mapping[str, int] = field(default_factory=dict)
    discrete: bool = False
    monotone: bool = False
    needs: str = ""


def special() -> Any:
    """scipy.special, which is slow to load and which most runs do not need."""
    import scipy.special

    return scipy.special


def _only(valid: Any, value: Any) -> Any:
    return value if np.all(valid) else np.where(valid, value, np.nan)


def _finite(compute: Callable[..., Any]) -> Callable[..., Any]:
    """Infinity is a fault too, and must not turn back into a number, as it would in `1 / (1 / 0)`."""

    def checked(*arguments: Array) -> Any:
        result = compute(*arguments)
        return _only(np.isfinite(result), result)

    return checked


def _strict(compute: Callable[..., Any]) -> Callable[..., Any]:
    def checked(*arguments: Array) -> Any:
        result = np.asarray(compute(*arguments), dtype=float)
        for argument in (*arguments, result):
            result = _only(np.isfinite(argument), result)
        return result

    return checked


def _equal(a: Array, b: Array) -> Any:
    return np.abs(a - b) <= _NOISE * np.maximum(np.abs(a), np.abs(b))


def _settled(x: Array) -> Any:
    whole = np.rint(x)
    return np.where(_equal(x, whole), whole, x)


def _round(x: Array, digits: Array) -> Any:
    digits = _settled(digits)
    scale = 10.0 ** np.abs(digits)
    scaled = np.abs(np.where(digits < 0, x / scale, x * scale))
    whole = np.where(scaled < 1e13, np.floor(_settled(scaled + 0.5)), np.rint(scaled))
    return _only(digits == np.rint(digits), np.sign(x) * np.where(digits < 0, whole * scale, whole / scale))


def _mod(a: Array, b: Array) -> Any:
    return np.where(_equal(a / b, np.rint(a / b)) & (b != 0), 0.0, np.mod(a, b))


def _if(condition: Array, then: Array, otherwise: Array) -> Any:
    return _only(np.isfinite(condition), np.where(condition != 0, then, otherwise))


def _choose(index: Array, *values: Array) -> Any:
    index = _settled(index)
    return np.select([index == number for number in range(1, len(values) + 1)], values, np.nan)


def _probability(p: Array) -> Any:
    return _only((p >= -_NOISE) & (p <= 1 + _NOISE), np.clip(p, 0, 1))


def _prob_to_prob(p: Array, k: Array) -> Any:
    return np.where(k == 0, 0 * _probability(p), -np.expm1(k * np.log1p(-_probability(p))))


def _prob_factor(p: Array, k: Array) -> Any:
    p = _probability(p)
    return _only(k >= 0, p * k / (1 - p + p * k))


def _discount(value: Array, rate: Array, years: Array) -> Any:
    return value * np.exp(-years * _only(rate > -1, np.log1p(rate)))


def _rest(total: Array) -> Any:
    """What rounding leaves of a full row is nobody."""
    rest = 1 - total
    return rest if rest.min() >= _NOISE else np.where(np.abs(rest) < _NOISE, 0.0, rest)


def _hazard_share(total: Array, years: Array) -> Any:
    """Times one of the competing rates, this is its probability."""
    return np.where(total == 0, years, -np.expm1(-total * years) / total)


def _or_else(value: Array, stand_in: Array) -> Any:
    finite = np.isfinite(value)
    return value if finite.all() else np.where(finite, value, stand_in)


def _gompertz(t: Array, shape: Array, rate: Array) -> Any:
    return np.exp(-rate * np.where(shape == 0, t, np.expm1(shape * t) / shape))


def _gengamma(t: Array, mu: Array, sigma: Array, q: Array) -> Any:
    w = (np.log(t) - mu) / sigma
    shape = q**-2.0
    u = shape * np.exp(q * w)
    skewed = np.where(q > 0, special().gammaincc(shape, u), special().gammainc(shape, u))
    near_lognormal = np.abs(q) < 0.01
    return np.where(near_lognormal, _gengamma_near_lognormal(w, q), skewed) if np.any(near_lognormal) else skewed


def _gengamma_near_lognormal(w: Array, q: Array) -> Any:
    """For a huge shape, scipy's incomplete gamma loses its tails. This is Temme's expansion of it (DLMF 8.12)."""
    polyval = np.polynomial.polynomial.polyval
    w = np.clip(w, -50, 50)  # past which the curve is 0 or 1, and within which these series converge
    z = w * np.sqrt(polyval(q * w, [2 / math.factorial(k + 2) for k in range(14)]))
    first = polyval(q * z, [-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777_600, 1 / 25_515])
    second = polyval(q * z, [-1 / 540, -1 / 288, 1 / 378])
    return np.maximum(special().ndtr(-z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi) * q * (first + q * q * second), 0)


def _gengamma_in_spreadsheet() -> str:
    """GAMMADIST loses its digits for a huge shape. There, Wilson and Hilferty's normal approximation keeps them."""
    # Past these limits the curve is flat, and a spreadsheet would overflow.
    skew = "MAX(MIN({Q}*(LN({t})-{mu})/{sigma},LN(2+800*{Q}*{Q})),-1E3)"
    gamma = f"GAMMADIST(EXP({skew})/{{Q}}/{{Q}},1/{{Q}}/{{Q}},1,TRUE)"
    near = f"NORMSDIST(-6/{{Q}}*EXP({skew}/6)*SINH({skew}/6)-{{Q}}/3)"
    far = f"IF(ABS({{Q}})<5E-4,{near},IF({{Q}}>0,1-{gamma},{gamma}))"
    return f"IF(ABS({{Q}})<1E-13,NORMSDIST(({{mu}}-LN({{t}}))/{{sigma}}),{far})"


def _survival(
    curve: Callable[..., Any], spreadsheet: str, *parameters: str, positive: tuple[str, ...] = ()
) -> Function:
    positive = positive or parameters

    def compute(t: Array, *values: Array) -> Any:
        result = curve(np.maximum(t, 0), *values)
        for name, value in zip(parameters, values, strict=True):
            if name in positive:
                result = _only(value >= 0 if name == "rate" else value > 0, result)
        return result

    valid = ",".join(f"{{{name}}}{'>=' if name == 'rate' else '>'}0" for name in positive)
    # Before time 0 the curve is not computed, but a fault in a parameter must still be passed on.
    at_first = "".join(["1", *(f"+0*{{{name}}}" for name in parameters if name not in positive)])
    formula = f"IF(AND({valid}),IF({{t}}>0,{spreadsheet},{at_first}),NA())"
    return Function(
        _strict(compute), ("t", *parameters), formula, needs=f"its {' and '.join(positive)} must be positive"
    )


def _comparison(compare: Callable[..., Any], sign: str, *, monotone: bool = True) -> Function:
    return Function(_strict(compare), ("a", "b"), f"{{a}}{sign}{{b}}", discrete=True, monotone=monotone)


def _rounding(direction: Callable[..., Any], spreadsheet: str) -> Function:
    formula = f"IF(ABS({{x}}-ROUND({{x}},0))<=1E-14*ABS({{x}}),ROUND({{x}},0),{spreadsheet})"
    return Function(lambda x: direction(_settled(x)), ("x",), formula, discrete=True, monotone=True)


def _places(first: int, stop: int) -> str:
    return ",".join(f"{{{index}}}" for index in range(first, stop))


def _extreme(pick: Callable[..., Any], name: str) -> Function:
    def spreadsheet(count: int) -> str:
        calls = [f"{name}({_places(first, min(first + 255, count))})" for first in range(0, count, 255)]
        return f"{name}({','.join(calls)})" if calls[1:] else calls[0]

    return Function(lambda *x: reduce(pick, x), ("a", "..."), spreadsheet, discrete=True, monotone=True)


def _choose_in_spreadsheet(count: int) -> str:
    """CHOOSE would cut a fraction off, and LibreOffice's takes only 30 values."""
    formula = ""
    for first in reversed(range(1, count, 30)):
        own = f"CHOOSE(ROUND({{0}},0){f'-{first - 1}' * (first > 1)},{_places(first, min(first + 30, count))})"
        formula = f"IF({{0}}<{first + 29.5},{own},{formula})" if formula else own
    return f"IF({{0}}=ROUND({{0}},0),{formula},NA())"


_A_PROBABILITY = "it needs a probability between 0 and 1"
_NO_PROBABILITY = "{p}<-1E-14,{p}>1+1E-14"

# A spreadsheet has no expm1 or log1p. Below 1E-5, two terms of the series keep the digits that 1-EXP(-x) would lose.
OPERATORS: dict[str, Function] = {
    "+": Function(np.add, ("a", "b"), "{a}+{b}", monotone=True),
    "-": Function(np.subtract, ("a", "b"), "{a}-{b}", monotone=True),
    "*": Function(np.multiply, ("a", "b"), "{a}*{b}", monotone=True),
    "/": Function(_finite(np.divide), ("a", "b"), "{a}/{b}", monotone=True, needs="nothing can be divided by zero"),
    "^": Function(
        _strict(np.power),
        ("a", "b"),
        "IF(AND({a}<0,{b}<>INT({b})),NA(),IF({b}=0,1,POWER({a},{b})))",
        monotone=True,
        needs="it is too large, or a root of a negative number",
    ),
    "negate": Function(np.negative, ("x",), "-{x}", monotone=True),
    "==": _comparison(_equal, "=", monotone=False),
    "!=": _comparison(lambda a, b: ~_equal(a, b), "<>", monotone=False),
    "<": _comparison(lambda a, b: (a < b) & ~_equal(a, b), "<"),
    "<=": _comparison(lambda a, b: (a < b) | _equal(a, b), "<="),
    ">": _comparison(lambda a, b: (a > b) & ~_equal(a, b), ">"),
    ">=": _comparison(lambda a, b: (a > b) | _equal(a, b), ">="),
    "not": Function(lambda x: _if(x, _NO, _YES), ("x",), "IF({x?},0,1)", discrete=True),
    "and": Function(lambda a, b: _if(a, _if(b, _YES, _NO), _NO), ("a", "b"), "IF({a?},IF({b?},1,0),0)", discrete=True),
    "or": Function(lambda a, b: _if(a, _YES, _if(b, _YES, _NO)), ("a", "b"), "IF({a?},1,IF({b?},1,0))", discrete=True),
    # The compiler's own
    "named": Function(lambda x: x, ("x",), "{x}", monotone=True),
    "rest": Function(_rest, ("total",), "IF({total}=1,0,1-{total})", monotone=True),
    "hazard_share": Function(
        _hazard_share,
        ("total", "years"),
        "IF(ABS({total}*{years})<1E-5,{years}*(1-{total}*{years}/2),(1-EXP(-{total}*{years}))/{total})",
        monotone=True,
    ),
    "or_else": Function(_or_else, ("value", "stand_in"), "IFERROR({value},{stand_in})"),
    "within": Function(
        lambda x, low, high: np.clip(np.rint(x), low, high),
        ("x", "low", "high"),
        "MIN(MAX(ROUND({x},0),{low}),{high})",
        discrete=True,
    ),
    "between": Function(
        lambda x, low, high: _only((low <= x) & (x <= high), x),
        ("x", "low", "high"),
        "IF(AND({low}<={x},{x}<={high}),{x},NA())",
        discrete=True,
    ),
}

FUNCTIONS: dict[str, Function] = {
    "if": Function(_if, ("condition", "then", "otherwise"), "IF({condition?},{then},{otherwise})"),
    "choose": Function(
        _choose, ("i", "a", "..."), _choose_in_spreadsheet, needs="it counts its values in whole numbers, from 1"
    ),
    "min": _extreme(np.minimum, "MIN"),
    "max": _extreme(np.maximum, "MAX"),
    "abs": Function(np.abs, ("x",), "ABS({x})", discrete=True),
    "sqrt": Function(np.sqrt, ("x",), "SQRT({x})", monotone=True, needs="a negative number has no square root"),
    "exp": Function(_finite(np.exp), ("x",), "EXP({x})", monotone=True, needs="it is too large"),
    "ln": Function(_finite(np.log), ("x",), "LN({x})", monotone=True, needs="only a positive number has a logarithm"),
    "log10": Function(
        _finite(np.log10), ("x",), "LOG10({x})", monotone=True, needs="only a positive number has a logarithm"
    ),
    "floor": _rounding(np.floor, "INT({x})"),
    "ceil": _rounding(np.ceil, "-INT(-{x})"),
    "trunc": _rounding(np.trunc, "TRUNC({x})"),
    "round": Function(
        _finite(_round),
        ("x", "digits"),
        "IF({digits}=INT({digits}),ROUND({x},{digits}),NA())",
        {"digits": 0},
        discrete=True,
        needs="digits must be whole",
    ),
    "mod": Function(
        _finite(_mod),
        ("a", "b"),
        "IF(ABS({a}/{b}-ROUND({a}/{b},0))<=1E-14*ABS({a}/{b}),0,MOD({a},{b}))",
        discrete=True,
        needs="nothing can be divided by zero",
    ),
    "logit": Function(
        _finite(lambda p: np.log(p) - np.log1p(-p)),
        ("p",),
        "LN({p}/(1-{p}))",
        monotone=True,
        needs="it needs a value inside (0, 1)",
    ),
    "expit": Function(
        lambda x: np.exp(-np.logaddexp(0, -x)), ("x",), "IF({x}<-700,EXP({x}),1/(1+EXP(-{x})))", monotone=True
    ),
    "rate_to_prob": Function(
        _finite(lambda r, t: -np.expm1(-r * t)),
        ("r", "t"),
        "IF(ABS({r}*{t})<1E-5,{r}*{t}*(1-{r}*{t}/2),1-EXP(-{r}*{t}))",
        {"t": 1},
        monotone=True,
    ),
    "prob_to_rate": Function(
        _finite(lambda p, t: -np.log1p(-_probability(p)) / t),
        ("p", "t"),
        "IF({p}<-1E-14,NA(),IF({p}<1E-5,{p}*(1+{p}/2),-LN(1-{p}))/{t})",
        {"t": 1},
        monotone=True,
        needs="it needs a probability below 1, and a time other than 0",
    ),
    "prob_to_prob": Function(
        _finite(_prob_to_prob),
        ("p", "k"),
        "IF(OR(" + _NO_PROBABILITY + "),NA(),"
        "IF({p}*MAX(ABS({k}),1)<1E-5,{k}*{p}*(1-({k}-1)*{p}/2),IF({k}=0,0,1-POWER(MAX(1-{p},0),{k}))))",
        monotone=True,
        needs=_A_PROBABILITY,
    ),
    "prob_factor": Function(
        _finite(_prob_factor),
        ("p", "k"),
        "IF(OR(" + _NO_PROBABILITY + ",{k}<0),NA(),{p}*{k}/(1-{p}+{p}*{k}))",
        monotone=True,
        needs=f"{_A_PROBABILITY}, and a positive factor",
    ),
    "discount": Function(
        _finite(_discount),
        ("v", "r", "t"),
        "IF({r}>-1,{v}/POWER(1+{r},{t}),NA())",
        monotone=True,
        needs="a discount rate must be above -100%",
    ),
    "exponential_survival": _survival(lambda t, rate: np.exp(-rate * t), "EXP(-{rate}*{t})", "rate"),
    "weibull_survival": _survival(
        lambda t, shape, scale: np.exp(-((t / scale) ** shape)), "EXP(-POWER({t}/{scale},{shape}))", "shape", "scale"
    ),
    "gompertz_survival": _survival(
        _gompertz,
        "EXP(-{rate}*IF(ABS({shape}*{t})<1E-5,{t}*(1+{shape}*{t}/2),(EXP({shape}*{t})-1)/{shape}))",
        "shape",
        "rate",
        positive=("rate",),
    ),
    "lognormal_survival": _survival(
        lambda t, meanlog, sdlog: special().ndtr((meanlog - np.log(t)) / sdlog),
        "NORMSDIST(({meanlog}-LN({t}))/{sdlog})",
        "meanlog",
        "sdlog",
        positive=("sdlog",),
    ),
    "loglogistic_survival": _survival(
        lambda t, shape, scale: 1 / (1 + (t / scale) ** shape), "1/(1+POWER({t}/{scale},{shape}))", "shape", "scale"
    ),
    "gamma_survival": _survival(
        lambda t, shape, rate: special().gammaincc(shape, rate * t),
        "1-GAMMADIST({rate}*{t},{shape},1,TRUE)",
        "shape",
        "rate",
    ),
    "gengamma_survival": _survival(
        _gengamma,
        _gengamma_in_spreadsheet(),
        "mu",
        "sigma",
        "Q",
        positive=("sigma",),
    ),
}

OPERATIONS = OPERATORS | FUNCTIONS
