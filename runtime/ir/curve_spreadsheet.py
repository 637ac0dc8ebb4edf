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
