"""Import a `.trex` file: translate it, print it, compile that text, and test the guesses that it rests on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sojourn.analysis.porting.probes import could_matter
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.validate import CheckReport, check_model
from sojourn.compiler.request import Request
from sojourn.compiler.treeage import findings as guesses
from sojourn.compiler.treeage.findings import Guess
from sojourn.compiler.treeage.reader import Document
from sojourn.compiler.treeage.translation import Manner, Translation, translate
from sojourn.grammar.diagnostics import Diagnostic, Source, warning
from sojourn.grammar.model_printer import print_model

MICROSIMULATION = (
    "Compare the results with TreeAge's microsimulation. Its roll-back and cohort analysis ignore tracker updates, and "
    "take the mean of a distribution that is drawn for each person."
)
_MOST_WARNINGS = 5
# Seldom written, and then nearly sure to matter.
_OPEN = (
    guesses.POWER_TOWER,
    guesses.SIGNED_POWER,
    guesses.OR_AND_NOT,
    guesses.DIGIT_GROUPS,
    guesses.POINT_GROUPS,
    guesses.BARE_STOP,
    guesses.UTIL_DISCOUNT,
    guesses.NORMALIZED,
    guesses.UPDATE_ORDER,
    guesses.LISTED_ORDER,
    guesses.ABSORBED,
)


@dataclass(frozen=True)
class Port:
    """A translation, with the request for its text and what the compiler made of that."""

    document: Document
    manner: Manner
    translation: Translation
    request: Request
    report: CheckReport


@dataclass(frozen=True)
class Doubt:
    """A guess that matters. `change` is the largest relative change in a total under the other rule, if it is known."""

    guess: Guess
    places: tuple[str, ...]
    change: float | None
    tested: bool


def port(document: Document, request: Request) -> Port:
    """`request` gives what the user asked for. Its source is replaced by the translation."""
    found = _attempt(document, Manner(), request)
    if found.report.model is None and found.translation.has_disabled_sets:
        narrower = _attempt(document, Manner(enabled_only=True), request)
        found = narrower if narrower.report.model else found
    # A chain that stops at once still pays its Final rewards, where a half-cycle correction of no cycles pays nothing.
    # In a simulation, anyone's might.
    if (model := found.report.model) and (not model.solved or 0 in model.solved.violations.cycles.values()):
        found = _attempt(document, replace(found.manner, halving=False), request)
    return _with_cap(found)


def _with_cap(found: Port) -> Port:
    """Own up to a chain that runs for longer than TreeAge would have let it."""
    model, cap = found.report.model, found.document.preferences.get("maxMarkovStages", "").strip()
    if model is None or not cap.isdecimal() or _longest(model) <= int(cap):
        return found
    findings = found.translation.findings
    findings.where = "the tree's preferences"
    findings.lose(f"the cap of {cap} stages: a chain {'runs' if model.solved else 'may run'} past it, to its stop rule")
    request = replace(found.request, warnings=_warnings(found.translation))
    return replace(found, request=request, report=check_model(request))


def _longest(model: CheckedModel) -> float:
    """The most cycles that a chain runs, as far as that is known without simulating."""
    if model.solved:
        return max(model.solved.violations.cycles.values(), default=0)
    chains = [run.chain for arm in model.program.arms for run in arm.runs]
    ends = [None if chain.until else chain.horizon.term for chain in chains]
    return max((float(end.data) if end and end.op == "number" else np.inf for end in ends), default=0)


def doubts(found: Port) -> list[Doubt]:
    """The guesses that change the results, and all that cannot be tested.

    A simulated model tests none: its noise would hide a small change, and show one where there is none.
    """
    base, listed = found.report.model, []
    for guess, places in found.translation.findings.guesses.items():
        change, tested = None, bool(guess.otherwise) and (base is None or base.solved is not None)
        if tested:
            possible, tables = could_matter(guess, base) if base else (False, [])
            if base is None or not possible:
                continue
            places = dict.fromkeys(tables or places)
            draft = translate(found.document, replace(found.manner, doubted=frozenset({guess}))).file
            other = check_model(replace(found.request, draft=draft)).model
            tested = other is None or other.solved is not None
            if other and tested:
                ours, theirs = base.base.totals, other.base.totals
                change = float(
                    (np.abs(theirs - ours) / np.maximum(np.maximum(np.abs(ours), np.abs(theirs)), 1e-300)).max()
                )
                if change < 1e-11:
                    continue
        listed.append(Doubt(guess, tuple(places), change, tested))
    return listed


def _attempt(document: Document, manner: Manner, request: Request) -> Port:
    translation = translate(document, manner)
    source = Source(f"{document.name} (imported)", print_model(translation.file))
    request = replace(request, source=source, warnings=_warnings(translation))
    return Port(document, manner, translation, request, check_model(request))


def _warnings(translation: Translation) -> tuple[Diagnostic, ...]:
    """For whoever runs a `.trex` directly, and so never sees the import's account."""
    findings, hint = translation.findings, "`sojourn import` gives the whole account."
    said = [MICROSIMULATION] * translation.individual
    said += [f"Not carried over, at {where}: {what}." for where, what in findings.losses]
    said += [
        f"A guess about TreeAge: {guess.rule}" for guess in findings.guesses if not guess.otherwise or guess in _OPEN
    ]
    more = [f"There are {len(said) - _MOST_WARNINGS:,} more such remarks."] * (len(said) > _MOST_WARNINGS)
    return tuple(warning("imported", message, hint=hint) for message in said[:_MOST_WARNINGS] + more)
