"""The families of curves as spreadsheet formulas. `{t}` is a time above 0, and `{h}` a cumulative hazard."""

from typing import NamedTuple

from sojourn.runtime.ir.curve_families import CurveFamily


class FamilyFormulas(NamedTuple):
    """A family's formulas, for valid parameters."""

    cumulative_hazard: str
    hazard: str = "NA()"
    time_at: str = "NA()"


def if_valid(family: CurveFamily, formula: str) -> str:
    """The formula, or an error where a parameter is out of bounds, or is an error itself."""
    tests = ["{rate}>=0" if key == "rate" else f"{{{key}}}>0" for key in family.positive]
    tests += [f"0*{{{key}}}=0" for key in family.signed]
    return f"IF(AND({','.join(tests)}),{formula},NA())"


def _gengamma_survival() -> str:
    """GAMMADIST loses its digits for a huge shape. There, Wilson and Hilferty's normal approximation keeps them."""
    # Past these limits the curve is flat, and a spreadsheet would overflow.
    skew = "MAX(MIN({Q}*(LN({t})-{mu})/{sigma},LN(2+800*{Q}*{Q})),-1E3)"
    gamma = f"GAMMADIST(EXP({skew})/{{Q}}/{{Q}},1/{{Q}}/{{Q}},1,TRUE)"
    near = f"NORMSDIST(-6/{{Q}}*EXP({skew}/6)*SINH({skew}/6)-{{Q}}/3)"
    far = f"IF(ABS({{Q}})<5E-4,{near},IF({{Q}}>0,1-{gamma},{gamma}))"
    return f"IF(ABS({{Q}})<1E-13,NORMSDIST(({{mu}}-LN({{t}}))/{{sigma}}),{far})"


FAMILY_FORMULAS = {
    "exponential": FamilyFormulas("{rate}*{t}"),
    "weibull": FamilyFormulas("POWER({t}/{scale},{shape})"),
    "gompertz": FamilyFormulas("{rate}*IF(ABS({shape}*{t})<1E-5,{t}*(1+{shape}*{t}/2),(EXP({shape}*{t})-1)/{shape})"),
    "loglogistic": FamilyFormulas("LN(1+POWER({t}/{scale},{shape}))"),
    "lognormal": FamilyFormulas("-LN(MAX(NORMSDIST(({meanlog}-LN({t}))/{sdlog}),1E-300))"),
    "gamma": FamilyFormulas("-LN(MAX(1-GAMMADIST({rate}*{t},{shape},1,TRUE),1E-300))"),
    "gengamma": FamilyFormulas(f"-LN(MAX({_gengamma_survival()},1E-300))"),
}


def spline_cumulative_hazard(count: int) -> str:
    """The formula for a spline, whose arguments are the time, the coefficients and then the knots."""
    return f"IF({_spline_is_valid(count)},IF({{0}}>0,EXP(MIN({_spline(count, 0)},460)),0),NA())"


def spline_hazard(count: int) -> str:
    """As `spline_cumulative_hazard`."""
    at_zero = "IF({2}<1,NA(),IF({2}=1,EXP({1}),0))"
    hazard = f"EXP({_spline(count, 0)})*({_spline(count, 1)})/{{0}}"
    return f"IF({_spline_is_valid(count)},IF({{0}}>0,{hazard},{at_zero}),NA())"


def _spline_is_valid(count: int) -> str:
    rising = (f"{{{knot}}}<{{{knot + 1}}}" for knot in range(count // 2 + 1, count - 1))
    return f"AND({{2}}>0,{','.join(rising)},IF({{0}}>0,{_spline(count, 1)},0)>=0)"


def _spline(count: int, derivative: int) -> str:
    first, *inner, last = (f"{{{index}}}" for index in range(count // 2 + 1, count))

    def cubic(knot: str) -> str:
        return f"POWER(MAX(LN({{0}})-{knot},0),{3 - derivative})"

    formula = "{2}" if derivative else "{1}+{2}*LN({0})"
    for index, knot in enumerate(inner, 3):
        outer = f"(({last}-{knot})*{cubic(first)}+({knot}-{first})*{cubic(last)})/({last}-{first})"
        formula += f"+{'3*' * derivative}{{{index}}}*({cubic(knot)}-{outer})"
    return formula
