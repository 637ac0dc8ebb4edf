"""Warn of curves that are probably not read or built as meant, mostly by months that are taken for years."""

import math
from fractions import Fraction

from sojourn.compiler.lints.context import LintContext
from sojourn.compiler.lints.scaling import is_yearly
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics
from sojourn.runtime.ir.attributes import tunnel_attributes
from sojourn.runtime.ir.curve_kinds import CURVE_READINGS
from sojourn.runtime.ir.terms import POPULATION, STAGE, TUNNEL, CurveTerm
from sojourn.runtime.passes.curves import parts_of

_ONSETS = {"joined": "at", "waning": "start"}  # the argument from which each takes effect, which is its third
_SHORT_UNITS = {unit: float(1 / years) for unit, years in s.YEARS_IN.items() if years != 1}  # and how many make a year


def warn_of_curves(context: LintContext, diagnostics: Diagnostics) -> None:
    """Check the times at which curves are read, joined and waned, and what is floored."""
    if not context.program.curves:
        return
    own_functions = {line.name.name for line in context.lines if isinstance(line, s.Let) and line.parameters}
    for call in context.calls:
        name = call.function.name
        is_of_curve = any(isinstance(term, CurveTerm) for term in context.bound_terms(call.arguments[0]))
        if not is_of_curve or name in own_functions:
            continue
        if name in CURVE_READINGS and len(call.arguments) == 2:
            _check_pace(context, call, diagnostics)
        elif name in _ONSETS:
            _check_onset(context, call, diagnostics)
        elif name == "at_least":
            _check_floor(context, call, diagnostics)


def _check_pace(context: LintContext, call: s.Call, diagnostics: Diagnostics) -> None:
    """As in `survival(os, _stage)` with weekly cycles, or `survival(os, 12 * _time)` for a curve fitted in months."""
    time = call.arguments[1]
    for term in context.bound_terms(time):
        for use in context.term_uses(term) if term.flags & (STAGE | TUNNEL) and not term.flags & POPULATION else ():
            values = context.base.at_stages([0, 1]).for_people(tunnel_attributes(2))(term)
            pace = float(values.flat[-1] - values.flat[0]) / use.cycle_length  # in a year
            units = {"cycle": 1 / use.cycle_length} if not is_yearly(use.cycle_length) else {}
            for unit, in_a_year in (units | _SHORT_UNITS).items():
                if math.isclose(pace, in_a_year, rel_tol=0.01):
                    message = f"`{call.function.name}` takes a time in years, but `{time.span.text}` counts {unit}s."
                    years = "(_tunnel - 1) * _cycle_length" if term.flags & TUNNEL else "_time"
                    hint = f"Count in years, as `{years}` does. A curve's `unit` applies to its parameters alone."
                    diagnostics.warn("units", message, time.span, hint)
                    return


def _check_onset(context: LintContext, call: s.Call, diagnostics: Diagnostics) -> None:
    """A time such as 24 on a curve in months, or a number beyond the horizon. A name there is a switch."""
    name, keyword = call.function.name, _ONSETS[call.function.name]
    named = dict(zip(reversed([each.name for each in call.keywords]), reversed(call.arguments), strict=False))
    onset = named.get(keyword, call.arguments[2])
    written = context.find_definitions(onset.name) if isinstance(onset, s.Name) else [onset]
    horizon = max((cycles * context.cycle_length(run) for run, cycles in context.runs.items()), default=math.inf)
    shortest = min((part.unit for curve in context.bound_terms(call) for part in parts_of(curve)), default=Fraction(1))
    for number in (number for number in written if isinstance(number, s.Number) and shortest < 1):
        is_beyond = number.value > horizon
        if (number is onset) if is_beyond else (number.value >= 12 and number.value % 5):  # no round number of years
            unit = s.UNIT_BY_YEARS[shortest]
            text, late = number.span.text, "lies beyond the horizon" if is_beyond else f"is late for a curve in {unit}s"
            message = f"`{name}` takes its times in years, and year {text} {late}."
            hint = (
                f"If you mean {unit}s, write `{text} / {_SHORT_UNITS[unit]:.5g}`. If you mean years, write `({text})`."
            )
            diagnostics.warn("units", message, number.span, hint)


def _check_floor(context: LintContext, call: s.Call, diagnostics: Diagnostics) -> None:
    """Steps have no hazard between events, so a floor in each cycle adds deaths that the trial did not see."""
    if any(part.kind == "steps" for curve in context.bound_terms(call.arguments[0]) for part in parts_of(curve)):
        message = "This floor adds deaths in every cycle without a step, so survival falls below the trial's own."
        hint = "Put the floor on the fitted part alone: `joined(steps(…), at_least(fitted, population), at=…)`."
        diagnostics.warn("curve", message, call.span, hint)
