"""Word a breach for a modeller: where it happened, with which values, and what to do."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sojourn.grammar.diagnostics import Diagnostic, Span, error, listing, shorten, suggest
from sojourn.runtime.breaches import Breach
from sojourn.runtime.cohort.follow import MOST_CYCLES, MOST_SEARCHED
from sojourn.runtime.distributions import FAMILIES
from sojourn.runtime.frame import Frame
from sojourn.runtime.functions import EVERYTHING, FUNCTIONS
from sojourn.runtime.kinds import tunnel_of
from sojourn.runtime.program import Arm, Check
from sojourn.runtime.tables import Table
from sojourn.runtime.terms import LUCK, PEOPLE, PERSON, Term, bottom_up

Origins = Mapping[Term, Mapping[Span, bool]]
FALLING_HINT = (
    "Look for a survival curve that rises. For a hazard ratio from year 2 on the curve `let os(t) = …`, write "
    "`os(min(_time, 2)) * (os(max(_time, 2)) / os(2)) ^ hr`."
)


def figure(value: float) -> str:
    """Short, but never so rounded that a breach looks like 0 or 1."""
    return next(text for digits in (6, 12, 17) if (text := f"{value:.{digits}g}") != "1" or value == 1 or digits == 17)


def in_arm(arm: Arm | None) -> str:
    if arm is None:
        return ""
    named = [f"strategy `{arm.strategy}`"] * (arm.strategy != "base") + [f"subgroup `{arm.subgroup}`"] * bool(
        arm.subgroup
    )
    return f"in {', '.join(named)}" if named else ""


def sentence(*pieces: str) -> str:
    text = " ".join(piece for piece in pieces if piece)
    return text[0].upper() + text[1:]


def summands(check: Check) -> str:
    return "The states' shares" if check.what.endswith("shares") else "These branches"


def values_of(parts: Iterable[tuple[Span, Term]], frame: Frame, known: Iterable[str]) -> str:
    shown = {}
    for span, term in parts:
        if span.text not in ("", "_stage", *known) and not term.is_text and any(map(str.isalpha, span.text)):
            shown[shorten(span.text, 70)] = figure(frame.scalar(term))
    values = [f"`{text}` = {value}" for text, value in list(shown.items())[:6]]
    return f"There, {', '.join(values)}." if values else ""


@dataclass(frozen=True)
class Scene:
    """A breach, with the values as they were at its moment."""

    breach: Breach
    frame: Frame

    @classmethod
    def of(cls, breach: Breach, batch: Frame) -> Scene:
        moment = breach.moment
        frame = batch.take([breach.member]).at_stages([moment.stage or 0]).among(moment.person or tunnel_of(1))
        if moment.counts is not None:
            frame = frame.with_people(moment.counts[None], None if moment.paid is None else moment.paid[None])
        return cls(breach, frame)

    @property
    def value(self) -> float:
        return self.frame.scalar(self.breach.check.term)

    @property
    def when(self) -> str:
        moment, arm = self.breach.moment, self.breach.arm
        stage = f"at stage {moment.stage}" if moment.stage is not None else ""
        details, check = [], self.breach.check
        given = {span.text for span, _ in check.parts if check.demand != "sum"}
        for term in bottom_up([check.term] if moment.person else [], lambda term: not term.flags & PERSON):
            if term.op in ("tunnel", "tracker", "trait") and np.isfinite(value := self.frame.scalar(term)):
                name = term.data[-1] if term.data else "_tunnel"
                if term.op == "tunnel" or name not in given or not np.isfinite(self.value):
                    details.append(f"`{name}` {figure(value)}")
        for run in arm.runs if arm else ():
            if moment.stage is not None and any(
                self.breach.check in (state.share, state.gain) for state in run.chain.states
            ):
                years = moment.stage * self.frame.scalar(run.chain.cycle_length.term)
                details = [f"{years:.4g} {'year' if years == 1 else 'years'}"]
        person = (f"({', '.join(details[:6])})" if stage else f"with {', '.join(details[:6])}") * bool(details)
        return " ".join(filter(None, (stage, person, in_arm(arm))))

    def culprit(self) -> Term:
        """The innermost part of the formula that is not a number."""
        term = self.breach.check.term
        while True:
            if term.op == "running_product":
                return term
            args = term.args[1:] if term.op == "cell" else term.args
            if term.op in ("if", "choose") and np.isfinite(first := self.frame.scalar(args[0])):
                taken = 2 - bool(first) if term.op == "if" else round(first)
                args = args[taken : taken + 1] if taken > 0 else ()
            faulty = next((argument for argument in args if not np.isfinite(self.frame.scalar(argument))), None)
            if faulty is None:
                return term
            term = faulty


def explain(scene: Scene, origins: Origins, known: Iterable[str] = ()) -> Diagnostic | None:
    """None where the cause is reported on its own line, as a param is. The `known` values are not given again."""
    check, cause = scene.breach.check, scene.breach.moment.cause
    if cause:
        return _caused(scene, cause)
    if not np.isfinite(scene.value):
        return _not_a_number(scene, origins)
    value, values = figure(scene.value), values_of(check.parts, scene.frame, known)
    if check.demand == "rest":
        others = figure(1 - scene.value)
        message = sentence(f"`#` is {value}", f"{scene.when}:" if scene.when else "here:")
        message = sentence(message, f"the other branches sum to {others}.", values)
        hint = "Lower them, or nest them, so that one applies only to those who escape another."
        return error("probability", message, check.span, hint)
    if check.demand == "share" and scene.value < 0:
        cause = "the other shares sum to more than 1" if check.term.op == "rest" else "the curves cross"
        message = sentence(f"{scene.when},", check.what, f"is {value}: {cause}.", values)
        hint = "Refit the curves, shorten the horizon, or hold one below the other on purpose, as in `min(pfs, os)`."
        return error("share", message, check.span, hint)
    if check.demand == "gain":
        share = check.what.replace("gain", "share", 1)
        message = sentence(f"{scene.when},", share, f"falls by {figure(-scene.value)}, but it is absorbing.")
        return error("share", message, check.span, FALLING_HINT)
    if check.what == "the cohort" and scene.value == 0:
        hint = "For an open cohort that starts empty, let one person start in an absorbing state that earns nothing."
        return error("value", sentence(f"{scene.when}," * bool(scene.when), "the cohort is 0."), check.span, hint)
    ending, code, hint = {
        "share": (", outside 0 to 1", "share", "A share is a part of the cohort, such as a survival curve gives."),
        "everyone": (
            ", not 1",
            "share",
            "Shares say where people start. Leave out `start`, or jump to the state that has them all.",
        ),
        "integer": (", but must be a whole number", "tracker", "Round it, or leave out the tracker's limits."),
        "probability": (", outside 0 to 1", "probability", _probability_hint(check, scene.value)),
        "sum": (", not 1", "sum", "Correct a probability, or write `#` for the branch that takes the rest."),
        "not negative": (", but cannot be negative", "value", "Correct its formula."),
        "positive": (", but must be above 0", "value", "Correct its formula."),
        "whole": (" cycles, but must be a whole number of them, from 0 up", "horizon", _horizon_hint(scene)),
        "count": (", but must be a whole number, from 1 up", "value", "Correct its formula."),
    }[check.demand]
    if check.demand == "sum" and summands(check) != "These branches":
        hint = "Correct a share, or write `share #` in the state that takes the rest."
    message = sentence(f"{scene.when}," * bool(scene.when), check.what, f"is {value}{ending}.", values)
    return error(code, message, check.span, hint)


def _probability_hint(check: Check, value: float) -> str:
    if value < 0 and check.term.op == "-":
        return "To apply a probability only to those who escape another, multiply: `p * (1 - q)`."
    if value > 1 and check.term.flags & PEOPLE:
        return "`count` is a number of people. For a share, divide it, as in `count(Ill) / count(Alive)`."
    if value > 1 and check.term.flags & LUCK:
        return "A trait can be large. To scale a probability and stay below 1, use `prob_factor`, or write `at rate`."
    if value > 1:
        return "For a percentage, write `%` after it. For a rate, write `at rate`, or use `rate_to_prob`."
    return "Correct its formula, or the values that it reads."


def _horizon_hint(scene: Scene) -> str:
    cycles = scene.value
    if cycles >= 0 and (scene.breach.check.term.inputs or scene.breach.check.term.flags & PERSON):
        return "Where the horizon varies, round it: `horizon round(…) cycles`."
    if cycles < 0:
        return "Correct its formula."
    return f"Change the cycle or the horizon, or write `horizon {max(round(cycles), 1)} cycles`."


def _caused(scene: Scene, cause: str) -> Diagnostic:
    where = in_arm(scene.breach.arm)
    code, message, hint = {
        "too many cycles": (
            "limit",
            f"the chain does not end within the limit of {MOST_CYCLES:,} cycles.",
            "Shorten the horizon or lengthen the cycle. After `until`, give a condition that comes to hold.",
        ),
        "long search": (
            "limit",
            f"this condition does not hold within {MOST_SEARCHED:,} cycles. That is the limit for one that reads "
            f"`count`, where tunnels and trackers come to more than {MOST_SEARCHED:,} states.",
            "Give a condition that comes to hold, or a number of cycles. Or limit the tunnels, as in `tunnels 10`.",
        ),
        "huge wtp": ("value", "the willingness to pay is too large to work with.", "Correct its formula."),
        "simpson": ("horizon", "the horizon is 1 cycle, and Simpson's rule needs 2.", "Use `timing half_cycle`."),
        "unchecked": (
            "not-simulated",
            "these branches are not probabilities that sum to 1, so no person can be sent down one of them.",
            "Correct them, or use `branches normalize`. Only a cohort can grow or shrink at a node.",
        ),
        "overflow": ("not-finite", "a total is too large to work with.", "Look for an amount that grows without end."),
    }[cause]
    if cause == "too many cycles" and scene.breach.moment.stage:
        message = f"some people never meet this condition, so {message}"
        hint = "The dead, for one, no longer change. Add a last stage for all, as in `or _stage >= 100`."
    return error(code, sentence(f"{where}," * bool(where), message), scene.breach.check.span, hint)


def _not_a_number(scene: Scene, origins: Origins) -> Diagnostic | None:
    check, frame, term = scene.breach.check, scene.frame, scene.culprit()
    if term.op in ("input", "fault", "tracker", "count", "paid"):
        return None
    if term.op == "running_product":  # its first fault is that of the stage before
        moment = replace(scene.breach.moment, stage=(scene.breach.moment.stage or 1) - 1)
        earlier = replace(scene.breach, check=replace(check, term=term.args[0]), moment=moment)
        return _not_a_number(Scene(earlier, frame.at_stages([moment.stage])), origins)
    written = origins.get(term, {})
    homes = [span for span, _ in check.parts] + [check.span]
    span = next((span for span in written if any(home.holds(span) for home in homes)), None)
    span = span or next((span for span, in_let in written.items() if in_let and span.source.text), check.span)
    when = f"{scene.when}," * bool(scene.when)
    needed = f"Line {check.span.line} needs it." if span.line != check.span.line and check.span.source.text else ""
    args = [frame.scalar(argument) for argument in term.args]
    if term.op == "row":
        message, hint = _outside(term.data, term.args[0], args[0])
        return error("table-key", sentence(when, message, needed), span, hint)
    if term.op == "cell":
        column, table = term.args[0].data, term.args[1].data
        rows = {table.keys[int(np.floor(args[1]))], table.keys[int(np.ceil(args[1]))]}
        message = f"`{column.table}.{column.name}` is read in the row {listing(sorted(rows), 'or')}, where it is empty."
        return error("empty-cell", sentence(when, message, needed), span, "Fill the cell in, or do not read it there.")
    shown = [figure(value) for value in args]
    if term.op == "trait":
        given = ", ".join(f"{key} = {value}" for key, value in zip(term.data[1], shown[1:], strict=True))
        message = f"`{term.data[2]}` cannot be drawn with {given}: {FAMILIES[term.data[0]].needs}."
        return error("distribution", sentence(when, message), span, "Correct its parameters.")
    if term.op == "between":
        message = f"{check.what} is {shown[0]}, outside its limits."
        return error("tracker", sentence(when, message), span, "Widen them, or start within them.")
    step = f"{term.op}({', '.join(shown)})" if term.op in FUNCTIONS else f" {term.op} ".join(shown)
    needs = EVERYTHING[term.op].needs if term.op in EVERYTHING else ""
    message = f"`{span.text}` is not a number: it comes to {step}, and {needs or 'that is too large'}."
    hint = "Correct the values that it reads, or give that case its own value with `if(…)`."
    return error("not-finite", sentence(when, message, needed), span, hint)


def _outside(table: Table, key: Term, value: float) -> tuple[str, str]:
    if table.named:
        name = f"`{key.data[1]}`" if key.op == "text" else "of this name"
        hint = suggest(name.strip("`"), table.keys, f"Its rows are {listing(table.keys)}.")
        return f"`{table.name}` has no row {name}.", hint
    rows = f"whose rows go from {table.keys[0]} to {table.keys[-1]}"
    message = f"the key {figure(value)} is outside the table `{table.name}`, {rows}."
    if table.starts[0] < value < table.starts[-1]:
        return f"the key {figure(value)} falls between two rows of the table `{table.name}`.", "Add a row for it."
    return message, f"Add rows, or write `table {table.name} clamp` to use the nearest row."
