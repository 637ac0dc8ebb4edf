"""What a model's curves come to in each arm, at the base values, and beside a trial's data if there are any."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from sojourn.analysis.curves.arm_curves import Clock, CurveFinder, FoundCurve
from sojourn.analysis.curves.names import list_curve_lets, list_own_lets, match_names, no_curve_error
from sojourn.analysis.curves.observed import Observed, compare_with_trial
from sojourn.analysis.curves.readings import is_text
from sojourn.analysis.curves.summaries import CurveSummary
from sojourn.analysis.errors import CallError
from sojourn.analysis.formatting import format_rounded, join_parts
from sojourn.analysis.selection import Names, arrival_label, list_names, select_arms
from sojourn.analysis.survival.landmarks import check_landmarks
from sojourn.analysis.survival.trial import TrialOptions
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic, ModelError, Span, warning
from sojourn.grammar.wording import join_words, shorten
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import PERSON, TUNNEL, CurveTerm


@dataclass(frozen=True)
class CurvesOptions:
    """What `sojourn curves` is asked for."""

    names: Names = None
    strategy: Names = None
    subgroup: Names = None
    at: Sequence[float] | None = None  # in years
    data: Path | None = None
    reading: TrialOptions | None = None  # of `data`


@dataclass(frozen=True)
class ArmCurve:
    """One curve in one arm."""

    name: str
    arm: Arm
    place: str  # empty, unless the name stands for several curves in this arm
    is_read: bool
    since_entry: bool
    summary: CurveSummary  # shared by the arms in which it comes to the same terms


@dataclass(frozen=True)
class Curves:
    """The curves, by name and then in the order of the arms."""

    model: CheckedModel
    warnings: Sequence[Diagnostic]
    arms: Sequence[Arm]
    curves: Sequence[ArmCurve]
    are_chosen: bool  # whether they were asked for by name
    observed: Observed | None


def run_curves(model: CheckedModel, options: CurvesOptions) -> Curves:
    """Find the curves, and leave out with a warning those that no one line can stand for."""
    if options.data is None and options.reading not in (None, TrialOptions()):
        raise CallError("There is no trial's file to read.", "Add `--data FILE`.", "Pass `data`.")
    arms, wanted = select_arms(model, options.strategy, options.subgroup), list_names(options.names)
    at = None if options.at is None else sorted(set(check_landmarks(options.at, "1,5,10").tolist()))
    lets, finder = list_curve_lets(model), CurveFinder(model)
    offered = list(dict.fromkeys(let.name.name for let in lets))
    bound = [name for name in offered if name in wanted] if wanted else list_own_lets(model, lets)
    found = {arm: finder.find(arm, bound) for arm in arms}
    spans = finder.observer.spans
    names = list(dict.fromkeys(name for curves in found.values() for name in curves))
    names.sort(key=lambda name: (is_text(name), spans[name].position))
    names = match_names(model, wanted, names, finder.broken) if wanted else names
    if not names:
        raise ModelError(no_curve_error(offered))
    summaries: dict[tuple[CurveTerm, Clock], CurveSummary] = {}
    curves: list[ArmCurve] = []
    warnings: list[Diagnostic] = []
    for name, arm in ((name, arm) for name in names for arm in arms):
        entries = found[arm].get(name, [])
        for entry, place in zip(entries, _name_places(entries), strict=True):
            warnings += _warn(name, entry, spans[name])
            if entry.is_common:
                summary = CurveSummary(entry.curve, entry.clock, finder.evaluator, at)
                summary = summaries.setdefault((entry.curve, entry.clock), summary)
                curves.append(ArmCurve(name, arm, place, bool(entry.places), entry.since_entry, summary))
    observed = None
    if options.data is not None:
        shown: dict[str, set[CurveSummary]] = {}
        for curve in curves:
            shown.setdefault(curve.name, set()).add(curve.summary)
        observed = compare_with_trial(model, options.data, options.reading or TrialOptions(), shown, bool(wanted))
        warnings += observed.warnings
    return Curves(model, list(dict.fromkeys(warnings)), arms, curves, bool(wanted), observed)


def _name_places(entries: Sequence[FoundCurve]) -> list[str]:
    """Words that tell apart the curves of one name in one arm. They name only what differs."""
    if len(entries) < 2:
        return [""] * len(entries)
    chains = [_join([place.chain or "the chain" if place.in_chain else "" for place in e.places]) for e in entries]
    states = [_join([place.state for place in entry.places]) for entry in entries]
    paths = [list(dict.fromkeys(path for place in entry.places for path in place.arrivals)) for entry in entries]
    columns = (
        [f"in {chain}" if chain else "outside the chain" for chain in chains],
        [f"in {state}" if state else "" for state in states],
        [arrival_label(each) if each else "" for each in paths],
    )
    labels = [""] * len(entries)
    for column in columns:
        if len(set(zip(labels, column, strict=True))) > len(set(labels)):
            labels = [join_parts(", ", label, words) for label, words in zip(labels, column, strict=True)]
    return [
        label if labels.count(label) == 1 else join_parts(", ", label, f"reading {labels[:at].count(label) + 1}")
        for at, label in enumerate(labels)
    ]


def _join(names: Sequence[str]) -> str:
    listed = list(filter(None, dict.fromkeys(names)))
    return join_words(listed, most=4) if listed else ""


def _warn(name: str, entry: FoundCurve, span: Span) -> Iterator[Diagnostic]:
    name, flags = shorten(name, 100), entry.curve.flags
    if not entry.is_common:
        why = "switches between curves as the chain runs"
        if flags & PERSON and not flags & TUNNEL:
            why = "differs from person to person, by a tracker or trait"
        hint = "`sojourn trace` gives the cohort's survival. To see one case, give it a `let` of its own."
        yield warning("curve", f"`{name}` is left out where it {why}.", span, hint)
    elif math.isfinite(entry.held_after):
        years = format_rounded(entry.held_after, 4)
        message = f"`{name}` is shown in full, but a `tunnels` line holds its hazard level from year {years} on."
        yield warning("curve", message, span, "Remove that line for the model to follow the whole curve.")
