"""Warn of times that are given to a curve in cycles or months, where it takes years."""

import math

from sojourn.compiler.lints.context import LintContext, unbracketed
from sojourn.compiler.lints.scaling import is_yearly
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics
from sojourn.runtime.ir.attributes import tunnel_attributes
from sojourn.runtime.ir.curve_kinds import CURVE_READINGS
from sojourn.runtime.ir.terms import POPULATION, STAGE, TUNNEL, CurveTerm
from sojourn.runtime.passes.curves import parts_of

_ONSETS = {"joined": "at", "waning": "start"}  # the argument from which each takes effect, which is its third
_SHORT_UNITS = {unit: float(1 / years) for unit, years in s.YEARS_IN.items() if years != 1}  # and how many make a year


def warn_of_curve_times(context: LintContext, diagnostics: Diagnostics) -> None:
    """Check the times at which curves are read, joined and waned."""
    for call in context.calls:
        name = call.function.name
        is_of_curve = any(isinstance(term, CurveTerm) for term in context.bound_terms(call.arguments[0]))
        if is_of_curve and name in CURVE_READINGS and len(call.arguments) == 2 and not context.find_definitions(name):
            _check_pace(context, call, diagnostics)
        elif is_of_curve and name in _ONSETS and not context.find_definitions(name):
            _check_onset(context, call, diagnostics)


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
    """A plain number beyond the horizon, on a curve in months. A name is left alone: it may switch the change off."""
    name, keyword = call.function.name, _ONSETS[call.function.name]
    named = dict(zip(reversed([each.name for each in call.keywords]), reversed(call.arguments), strict=False))
    onset = unbracketed(named.get(keyword, call.arguments[2]))
    horizon = max((cycles * context.cycle_length(run) for run, cycles in context.runs.items()), default=math.inf)
    units = {part.unit for curve in context.bound_terms(call) for part in parts_of(curve)}
    if isinstance(onset, s.Number) and onset.value > horizon and (short := min(units, default=1)) < 1:
        unit = next(unit for unit, years in s.YEARS_IN.items() if years == short)
        message = f"`{name}` takes its times in years, and year {onset.span.text} lies beyond the horizon."
        hint = f"If you mean {unit}s, write `{keyword}={onset.span.text} / {_SHORT_UNITS[unit]:.5g}`."
        diagnostics.warn("units", message, onset.span, hint)
