"""The clocks that follow from a `cycle` line, as lets."""

from fractions import Fraction

from sojourn.compiler.binding.scope import Definition
from sojourn.grammar import syntax as s

# The cycle that curves follow. It is `_cycle_length`, but also has a value in params and outcomes, where that has none.
CURVE_CYCLE = "_cycle of curves"


def define_clock(cycle: s.Cycle | None) -> list[Definition]:
    """`_cycle_length`, `_time` and `CURVE_CYCLE`. They divide last, so that twelve months come to exactly 1."""
    cycle = cycle or s.Cycle(s.Number(Fraction(1)), "year")
    length, span = cycle.length, cycle.span
    unit = [s.Number(Fraction(part)) for part in s.YEARS_IN[cycle.unit].as_integer_ratio()]
    years = s.Operation(("*", "/"), (length, *unit), span=span)
    time = s.Operation(("*", "*", "/"), (s.Name("_stage"), length, *unit), span=span)
    formulas = {"_cycle_length": years, "_time": time, CURVE_CYCLE: years}
    return [Definition(s.Name(name), s.Let(s.Name(name), formula)) for name, formula in formulas.items()]
