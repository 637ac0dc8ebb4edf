"""Turn a violated constraint into a diagnostic: where it happened, with which values, and what to do."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from sojourn.analysis.validation import explain_curves
from sojourn.analysis.validation.explain_lookups import explain_empty_cell, explain_missing_row
from sojourn.compiler.binding.names import Origins
from sojourn.compiler.paths import describe_arm
from sojourn.grammar.codes import Code
from sojourn.grammar.diagnostics import Diagnostic, Span, describe_line, error
from sojourn.grammar.wording import format_number, plural, sentence, shorten
from sojourn.runtime.engines.api import Cause, Violation
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir import terms as t
from sojourn.runtime.ir.attributes import tunnel_attributes
from sojourn.runtime.ir.chains import MAX_CYCLES, MAX_SEARCHED
from sojourn.runtime.ir.constraints import Constraint, Domain, Role
from sojourn.runtime.ir.curve_functions import CurveFunction
from sojourn.runtime.ir.distributions import TRAIT_FAMILIES
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.functions import FUNCTIONS
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.terms import PERSON, POPULATION, RANDOM, Term, bottom_up

FALLING_HINT = (
    "Look for a survival curve that rises. For a hazard ratio from year 2 on the curve `os`, write "
    "`survival(joined(os, hazard_ratio(os, hr), at=2))`."
)
_RISING_HINT = (
    "`exit` needs a share that never rises. Pay in the state that people start in, or with `entry` in an absorbing "
    "one, or describe the chain by jumps."
)
_START_HINT = "Shares say where people start. Leave out `start`, or jump to the state that has them all."
_CAUSES: dict[Cause, tuple[Code, str, str]] = {  # each with its code, message and hint
    Cause.TOO_MANY_CYCLES: (
        "limit",
        f"the chain does not end within the limit of {MAX_CYCLES:,} cycles.",
        "Shorten the horizon or lengthen the cycle. After `until`, give a condition that comes to hold.",
    ),
    Cause.LONG_SEARCH: (
        "limit",
        f"this condition does not hold within {MAX_SEARCHED:,} cycles. That is the limit for one that reads "
        f"`count`, where tunnels and trackers come to more than {MAX_SEARCHED:,} states.",
        "Give a condition that comes to hold, or a number of cycles. Or limit the tunnels, as in `tunnels 10`.",
    ),
    Cause.HUGE_WTP: ("value", "the willingness to pay is too large to work with.", "Correct its formula."),
    Cause.SIMPSON: ("horizon", "the horizon is 1 cycle, and Simpson's rule needs 2.", "Use `timing half_cycle`."),
    Cause.UNCHECKED: (
        "not-simulated",
        "these branches are not probabilities that sum to 1, so no person can be sent down one of them.",
        "Correct them, or use `branches normalize`. Only a cohort can grow or shrink at a node.",
    ),
    Cause.OVERFLOW: ("not-finite", "a total is too large to work with.", "Look for an amount that grows without end."),
}


def describe_summands(constraint: Constraint) -> str:
    """The subject of a sentence about a sum that must be 1."""
    return "The states' shares" if constraint.role is Role.SHARE_SUM else "These branches"


def _describe_values(parts: Iterable[tuple[Span, Term]], evaluator: Evaluator, known: Iterable[str]) -> str:
    shown = {}
    for span, term in parts:
        is_number = not term.is_text and not isinstance(term, t.CurveTerm)
        if span.text not in ("", "_stage", *known) and is_number and any(map(str.isalpha, span.text)):
            shown[shorten(span.text, 70)] = format_number(evaluator.scalar(term))
    values = [f"`{text}` = {value}" for text, value in list(shown.items())[:6]]
    return f"There, {', '.join(values)}." if values else ""


@dataclass(frozen=True)
class ViolationSnapshot:
    """A violation, with an evaluator that gives the values at the moment when it happened."""

    violation: Violation
    evaluator: Evaluator

    @classmethod
    def capture(cls, violation: Violation, batch: Evaluator) -> ViolationSnapshot:
        """Recreate the moment of a violation from the batch in which it happened."""
        return cls.capture_in(violation, batch.take([violation.set_index]))

    @classmethod
    def capture_in(cls, violation: Violation, example: Evaluator) -> ViolationSnapshot:
        """As `capture`, from a batch that has only the parameter set in which it happened."""
        moment = violation.context
        evaluator = example.at_stages([moment.stage or 0]).for_people(moment.person or tunnel_attributes(1))
        if moment.counts is not None:
            paid = None if moment.paid is None else moment.paid[None]
            earlier = None if moment.earlier is None else moment.earlier[None]
            evaluator = evaluator.with_population(moment.counts[None], paid, earlier)
        return cls(violation, evaluator)

    @property
    def value(self) -> float:
        """The value that violated the constraint."""
        return self.evaluator.scalar(self.violation.constraint.term)

    @property
    def when(self) -> str:
        """A phrase with the stage, the person's attributes and the arm, as far as they apply."""
        moment, arm = self.violation.context, self.violation.arm
        stage = f"at stage {moment.stage}" if moment.stage is not None else ""
        details, constraint = [], self.violation.constraint
        given = {span.text for span, _ in constraint.parts if constraint.domain != "sum"}
        for term in bottom_up([constraint.term] if moment.person else [], lambda term: not term.flags & PERSON):
            if not isinstance(term, t.TunnelTerm | t.TrackerTerm | t.TraitTerm):
                continue
            if np.isfinite(value := self.evaluator.scalar(term)):
                name = "_tunnel" if isinstance(term, t.TunnelTerm) else term.name
                if isinstance(term, t.TunnelTerm) or name not in given or not np.isfinite(self.value):
                    details.append(f"`{name}` {format_number(value)}")
        for run in arm.runs if arm else ():
            is_share = any(constraint in (state.share, state.gain, state.loss) for state in run.chain.states)
            if moment.stage is not None and is_share:
                years = moment.stage * self.evaluator.scalar(run.chain.cycle_length.term)
                details = [f"{years:.4g} {'year' if years == 1 else 'years'}"]
        person = ", ".join(details[:6])
        if person:
            person = f"({person})" if stage else f"with {person}"
        return " ".join(part for part in (stage, person, describe_arm(arm)) if part)

    def innermost_fault(self) -> Term:
        """The innermost part of the formula whose value is not finite."""
        term = self.violation.constraint.term
        while True:
            if isinstance(term, t.RunningTerm):
                return term
            args = self._read_by_cell(term) if isinstance(term, t.CellTerm) else term.args
            args = tuple(argument for argument in args if not isinstance(argument, t.ColumnTerm))
            if isinstance(term, t.NumericalTerm):  # its formula may have no need of a constant that is faulty
                args = args[:1]
            if term.op in (fn.IF, fn.CHOOSE) and np.isfinite(first := self.evaluator.scalar(args[0])):
                taken = round(first)
                if term.op is fn.IF:
                    taken = 1 if first else 2
                args = args[taken : taken + 1] if taken > 0 else ()
            faulty = next((argument for argument in args if not np.isfinite(self.evaluator.scalar(argument))), None)
            if faulty is None:
                return term
            term = faulty

    def _read_by_cell(self, cell: t.CellTerm) -> tuple[Term, ...]:
        """A look-up's row, and the formulas of the cells there."""
        column, row = cell.args
        if not (column.args and np.isfinite(position := self.evaluator.scalar(row))):
            return (row,)
        written = column.args[int(np.floor(position)) : int(np.ceil(position)) + 1]
        return (row, *(term for term in written if term.args))


def explain_violation(snapshot: ViolationSnapshot, origins: Origins, known: Iterable[str] = ()) -> Diagnostic | None:
    """The error for a violation, or None if its cause has an error of its own. `known` values are not repeated."""
    constraint, cause = snapshot.violation.constraint, snapshot.violation.context.cause
    if cause:
        return _explain_cause(snapshot, cause)
    if not np.isfinite(snapshot.value):
        return _explain_not_finite(snapshot, origins)
    value, values = format_number(snapshot.value), _describe_values(constraint.parts, snapshot.evaluator, known)
    if constraint.domain == "rest":
        others = format_number(1 - snapshot.value)
        message = sentence(f"`#` is {value}", f"{snapshot.when}:" if snapshot.when else "here:")
        message = sentence(message, f"the other branches sum to {others}.", values)
        hint = "Lower them, or nest them, so that one applies only to those who escape another."
        return error("probability", message, constraint.span, hint)
    if constraint.domain == "share" and snapshot.value < 0:
        reason = "the other shares sum to more than 1" if constraint.term.op is Op.REST else "the curves cross"
        message = sentence(f"{snapshot.when},", constraint.what, f"is {value}: {reason}.", values)
        hint = "Refit the curves, shorten the horizon, or hold one below the other on purpose, as in `min(pfs, os)`."
        return error("share", message, constraint.span, hint)
    if constraint.role is Role.LOSS:
        rise = f"the share of `{constraint.name}` rises by {format_number(-snapshot.value)}"
        message = sentence(f"{snapshot.when},", f"{rise}, so it does not tell how many leave.")
        return error("share", message, constraint.span, _RISING_HINT)
    if constraint.domain == "gain":
        fall = f"the share of `{constraint.name}` falls by {format_number(-snapshot.value)}, but it is absorbing."
        return error("share", sentence(f"{snapshot.when},", fall), constraint.span, FALLING_HINT)
    if constraint.role is Role.COHORT and snapshot.value == 0:
        hint = "For an open cohort that starts empty, let one person start in an absorbing state that earns nothing."
        return error("value", sentence(_lead_in(snapshot.when), "the cohort is 0."), constraint.span, hint)
    by_domain: dict[Domain, tuple[str, Code, str]] = {
        "share": (", outside 0 to 1", "share", "A share is a part of the cohort, such as a survival curve gives."),
        "everyone": (", not 1", "share", _START_HINT),
        "integer": (", but must be a whole number", "tracker", "Round it, or leave out the tracker's limits."),
        "probability": (", outside 0 to 1", "probability", _probability_hint(constraint, snapshot.value)),
        "sum": (", not 1", "sum", "Correct a probability, or write `#` for the branch that takes the rest."),
        "not negative": (", but cannot be negative", "value", "Correct its formula."),
        "positive": (", but must be above 0", "value", "Correct its formula."),
        "whole": (" cycles, but must be a whole number of them, from 0 up", "horizon", _horizon_hint(snapshot)),
        "count": (", but must be a whole number, from 1 up", "value", "Correct its formula."),
    }
    ending, code, hint = by_domain[constraint.domain]
    if constraint.role is Role.SHARE_SUM:
        hint = "Correct a share, or write `share #` in the state that takes the rest."
    message = sentence(_lead_in(snapshot.when), constraint.what, f"is {value}{ending}.", values)
    return error(code, message, constraint.span, hint)


def _lead_in(phrase: str) -> str:
    return f"{phrase}," if phrase else ""


def _probability_hint(constraint: Constraint, value: float) -> str:
    if value < 0 and constraint.term.op is Op.SUBTRACT:
        return "To apply a probability only to those who escape another, multiply: `p * (1 - q)`."
    if value > 1 and constraint.term.flags & POPULATION:
        return "`count` is a number of people. For a share, divide it, as in `count(Ill) / count(Alive)`."
    if value > 1 and constraint.term.flags & RANDOM:
        return "A trait can be large. To scale a probability and stay below 1, use `prob_factor`, or write `at rate`."
    if value > 1:
        return "For a percentage, write `%` after it. For a rate, write `at rate`, or use `rate_to_prob`."
    return "Correct its formula, or the values that it reads."


def _horizon_hint(snapshot: ViolationSnapshot) -> str:
    cycles, term = snapshot.value, snapshot.violation.constraint.term
    if cycles < 0:
        return "Correct its formula."
    if term.inputs or term.flags & PERSON:
        return "For the nearest whole number of cycles, whatever its value, write `horizon about …`."
    nearest = plural(max(math.floor(cycles + 0.5), 1), "cycle")
    if cycles < 0.5:
        return f"Change the cycle or the horizon, or write `horizon {nearest}`."
    return f"For the nearest whole number, {nearest}, write `horizon about …`. Or change the cycle or the horizon."


def _explain_cause(snapshot: ViolationSnapshot, cause: Cause) -> Diagnostic:
    where = describe_arm(snapshot.violation.arm)
    code, message, hint = _CAUSES[cause]
    if cause is Cause.TOO_MANY_CYCLES and snapshot.violation.context.stage:
        message = f"some people never meet this condition, so {message}"
        hint = "The dead, for one, no longer change. Add a last stage for all, as in `or _stage >= 100`."
    return error(code, sentence(_lead_in(where), message), snapshot.violation.constraint.span, hint)


def _explain_not_finite(snapshot: ViolationSnapshot, origins: Origins) -> Diagnostic | None:
    constraint, evaluator, term = snapshot.violation.constraint, snapshot.evaluator, snapshot.innermost_fault()
    if isinstance(term, (t.InputTerm, t.FaultTerm, t.TrackerTerm, t.CountTerm, t.PaidTerm, t.PaidEarlierTerm)):
        return None
    if isinstance(term, t.RunningTerm):  # its fault is that of an earlier stage
        stages = range((snapshot.violation.context.stage or 0) + 1)
        faulty = np.flatnonzero(~np.isfinite(evaluator.at_stages(stages)(term.args[0])))
        if not faulty.size:
            message = sentence(_lead_in(snapshot.when), "the total over the earlier stages is too large for a number.")
            return error("not-finite", message, constraint.span, "Correct the values that it reads.")
        moment = replace(snapshot.violation.context, stage=int(faulty[0]))
        earlier = replace(snapshot.violation, constraint=replace(constraint, term=term.args[0]), context=moment)
        return _explain_not_finite(ViolationSnapshot(earlier, evaluator.at_stages([moment.stage])), origins)
    if isinstance(term, t.NumericalTerm):  # its fault is that of some time or cycle
        if (variable := explain_curves.find_faulty_variable(term, evaluator)) is None:
            code, message, hint = explain_curves.TOO_LONG
            return error(code, sentence(_lead_in(snapshot.when), message), constraint.span, hint)
        inner = replace(snapshot.violation, constraint=replace(constraint, term=term.formula.body))
        return _explain_not_finite(ViolationSnapshot(inner, evaluator.at_variable(variable)), origins)
    written = origins.get(term, {})
    enclosing = [span for span, _ in constraint.parts] + [constraint.span]
    span = next((span for span in written if any(outer.holds(span) for outer in enclosing)), None)
    span = span or next((span for span, in_let in written.items() if in_let and span.source.text), constraint.span)
    when = _lead_in(snapshot.when)
    needed = ""
    if span.location != constraint.span.location and constraint.span.source.text:
        needed = f"{describe_line(constraint.span, span, capital=True)} needs it."
    args = [evaluator.scalar(argument) for argument in term.args]
    if isinstance(term, t.RowTerm):
        message, hint = explain_missing_row(term.table, term.args, args)
        return error("table-key", sentence(when, message, needed), span, hint)
    if isinstance(term, t.CellTerm):
        cells, row = term.args
        assert isinstance(cells, t.ColumnTerm) and isinstance(row, t.RowTerm)
        message, hint = explain_empty_cell(row.table, cells.column, args[1])
        return error("empty-cell", sentence(when, message, needed), span, hint)
    if isinstance(term, t.TableCurveTerm):
        code, message, hint = explain_curves.explain_table_curve(term, evaluator)
        return error(code, sentence(when, message, needed), span, hint)
    if isinstance(term.op, CurveFunction):
        code, message, hint = explain_curves.explain_curve_function(term.op, args, span)
        return error(code, sentence(when, message, needed), span, hint)
    shown = [format_number(value) for value in args]
    if isinstance(term, t.TraitTerm) and term.family:
        given = ", ".join(f"{key} = {value}" for key, value in zip(term.form, shown[1:], strict=True))
        message = f"`{term.name}` cannot be drawn with {given}: {TRAIT_FAMILIES[term.family].needs}."
        return error("distribution", sentence(when, message), span, "Correct its parameters.")
    if term.op is Op.BETWEEN:
        message = f"{constraint.what} is {shown[0]}, outside its limits."
        return error("tracker", sentence(when, message), span, "Widen them, or start within them.")
    name, needs = (term.function.name, term.function.needs) if isinstance(term, t.CallTerm) else ("mean", "")
    step = f"{name}({', '.join(shown)})" if name in FUNCTIONS else f" {name} ".join(shown)
    message = f"`{span.text}` is not a number: it comes to {step}, and {needs or 'that is too large'}."
    hint = "Correct the values that it reads, or give that case its own value with `if(…)`."
    return error("not-finite", sentence(when, message, needed), span, hint)
