"""The built-in functions that make a survival curve, and those that read one, as a model writes them.

The binder, the printer, `diff` and the editors read these tables. `passes/curves.py` gives each row its meaning.
"""

from dataclasses import dataclass

from sojourn.runtime.ir.curve_families import CURVE_FAMILIES


@dataclass(frozen=True)
class CurveSignature:
    """How one of these functions is called."""

    name: str
    parameters: tuple[str, ...]  # a last one of `...` repeats the one before
    description: str  # one sentence, for hover, completion and the reference
    example: str
    curves: tuple[str, ...] = ()  # the parameters that are curves
    named: tuple[str, ...] = ()  # the parameters that are shown by name, as in `at=`
    has_unit: bool = False  # whether it takes `unit="months"`

    @property
    def signature(self) -> str:
        """How it is called, as in `joined(a, b, at=)`."""
        written = [f"{name}=" if name in self.named else name for name in self.parameters]
        return f"{self.name}({', '.join(written + ['unit='] * self.has_unit)})"

    def takes_curve(self, position: int) -> bool:
        """Whether the argument at this position is a curve."""
        listed = [name for name in self.parameters if name != "..."]
        return listed[min(position, len(listed) - 1)] in self.curves


_FAMILY_EXAMPLES = {
    "exponential": "rate=0.2",
    "weibull": 'shape=1.5, scale=24, unit="months"',
    "gompertz": "shape=0.1, rate=0.02",
    "loglogistic": "shape=1.8, scale=2",
    "lognormal": "meanlog=0.7, sdlog=1.1",
    "gamma": "shape=1.4, rate=0.5",
    "gengamma": "mu=0.7, sigma=1.1, Q=-0.4",
}

# fmt: off
_MAKERS = (
    *(CurveSignature(name, family.parameters, family.description, f"{name}({_FAMILY_EXAMPLES[name]})",
        named=family.parameters, has_unit=True) for name, family in CURVE_FAMILIES.items()),
    CurveSignature("spline", ("gamma", "knots"),
        "Royston and Parmar's curve: a spline of the log cumulative hazard, with knots in log time.",
        "spline(gamma=[-2.1, 2.8, 0.23], knots=[-1.6, 0.57, 1.9])", named=("gamma", "knots"), has_unit=True),
    CurveSignature("steps", ("column", "..."),
        "A Kaplan–Meier curve, from a table whose keys are times. Further values give the table's other keys.",
        'steps(km.alive, unit="months")', has_unit=True),
    CurveSignature("life_table", ("column", "first_age", "..."),
        "Survival from an age, by a table's yearly probabilities of dying. Further values give its other keys.",
        'life_table(life.qx, 63, "women")'),
    CurveSignature("hazard_ratio", ("c", "k"), "The curve with k times the hazard: S(t)^k.",
        "hazard_ratio(os, 0.7)", curves=("c",)),
    CurveSignature("time_ratio", ("c", "k"), "The curve on which everything takes k times as long: S(t / k).",
        "time_ratio(os, 1.4)", curves=("c",)),
    CurveSignature("competing", ("a", "b", "..."), "The curve with these curves' hazards added.",
        "competing(cancer, other)", curves=("a", "b")),
    CurveSignature("mixture", ("p", "a", "b"), "The survival of a cohort of which a share p follows a, and the rest b.",
        "mixture(0.3, responders, others)", curves=("a", "b")),
    CurveSignature("cured", ("p", "c"), "The survival of a cohort of which a share p never has the event.",
        "cured(0.25, relapse)", curves=("c",)),
    CurveSignature("joined", ("a", "b", "at"), "The curve with a's hazard until a time in years, and then b's.",
        "joined(trial, fitted, at=2)", curves=("a", "b"), named=("at",)),
    CurveSignature("at_least", ("c", "floor"), "The curve with the greater of two hazards in each cycle.",
        "at_least(os, population)", curves=("c", "floor")),
    CurveSignature("waning", ("a", "b", "start", "end"),
        "The curve whose hazard passes from a's to b's in a line, between two times in years.",
        "waning(drug, control, start=3, end=5)", curves=("a", "b"), named=("start", "end")),
)
_READINGS = (
    CurveSignature("survival", ("c", "t"), "A curve's share alive after t years, or without t at `_time`.",
        "survival(os, 5)", curves=("c",)),
    CurveSignature("hazard", ("c", "t"), "A curve's yearly hazard after t years, or without t at `_time`.",
        "hazard(os, 5)", curves=("c",)),
    CurveSignature("cumulative_hazard", ("c", "t"), "Minus the log of `survival(c, t)`.",
        "cumulative_hazard(os, 5)", curves=("c",)),
    CurveSignature("median", ("c",), "The years until a curve's survival falls to a half.",
        "median(os)", curves=("c",)),
    CurveSignature("restricted_mean", ("c", "t"), "The mean years lived within t years: the area under a curve.",
        "restricted_mean(os, 10)", curves=("c",)),
)
# fmt: on
CURVE_MAKERS = {row.name: row for row in _MAKERS}
CURVE_READINGS = {row.name: row for row in _READINGS}
CURVE_SIGNATURES = CURVE_MAKERS | CURVE_READINGS
