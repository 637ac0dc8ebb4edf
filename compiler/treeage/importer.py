"""Import a `.trex` file: translate it, print it, compile that text, and test the guesses that it rests on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sojourn.compiler.pipeline import Report, Request, compile_model
from sojourn.compiler.treeage import findings as guesses
from sojourn.compiler.treeage.findings import Guess
from sojourn.compiler.treeage.probes import could_matter
from sojourn.compiler.treeage.reader import Document
from sojourn.compiler.treeage.translation import Manner, Translation, translate
from sojourn.grammar.diagnostics import Diagnostic, Source, warning
from sojourn.grammar.model_printer import print_model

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
)


@dataclass(frozen=True)
class Port:
    """A translation, with the request for its text and what the compiler made of that."""

    document: Document
    manner: Manner
    translation: Translation
    request: Request
    report: Report


@dataclass(frozen=True)
class Doubt:
    """A guess that matters. `change` is the largest relative change in a total under the other rule, if it is known."""

    guess: Guess
    places: tuple[str, ...]
    change: float | None


def port(document: Document, request: Request) -> Port:
    """`request` gives what the user asked for. Its source is replaced by the translation."""
    found = _attempt(document, Manner(), request)
    if found.report.compiled is None and found.translation.has_disabled_sets:
        narrower = _attempt(document, Manner(enabled_only=True), request)
        found = narrower if narrower.report.compiled else found
    # A chain that stops at once still pays its Final rewards, where a half-cycle correction of no cycles pays nothing.
    if (compiled := found.report.compiled) and 0 in compiled.base.breaches.cycles.values():
        found = _attempt(document, replace(found.manner, halving=False), request)
    return _with_cap(found)


def _with_cap(found: Port) -> Port:
    """Own up to a chain that runs for longer than TreeAge would have let it."""
    compiled, cap = found.report.compiled, found.document.preferences.get("maxMarkovStages", "").strip()
    if compiled is None or not cap.isdecimal() or max(compiled.base.breaches.cycles.values(), default=0) <= int(cap):
        return found
    findings = found.translation.findings
    findings.where = "the tree's preferences"
    findings.lose(f"the cap of {cap} stages: a chain runs past it, to its stop rule")
    request = replace(found.request, warnings=_warnings(found.translation))
    return replace(found, request=request, report=compile_model(request))


def doubts(found: Port) -> list[Doubt]:
    """The guesses that change the results. Those that have no other rule to try are all given."""
    base, listed = found.report.compiled, []
    for guess, places in found.translation.findings.guesses.items():
        change = None
        if guess.otherwise:
            possible, tables = could_matter(guess, base) if base else (False, [])
            if base is None or not possible:
                continue
            places = dict.fromkeys(tables or places)
            draft = translate(found.document, replace(found.manner, doubted=frozenset({guess}))).file
            if other := compile_model(replace(found.request, draft=draft)).compiled:
                ours, theirs = base.base.totals, other.base.totals
                change = float(
                    (np.abs(theirs - ours) / np.maximum(np.maximum(np.abs(ours), np.abs(theirs)), 1e-300)).max()
                )
                if change < 1e-11:
                    continue
        listed.append(Doubt(guess, tuple(places), change))
    return listed


def _attempt(document: Document, manner: Manner, request: Request) -> Port:
    translation = translate(document, manner)
    source = Source(f"{document.name} (imported)", print_model(translation.file))
    request = replace(request, source=source, warnings=_warnings(translation))
    return Port(document, manner, translation, request, compile_model(request))


def _warnings(translation: Translation) -> tuple[Diagnostic, ...]:
    """For whoever runs a `.trex` directly, and so never sees the import's account."""
    findings, hint = translation.findings, "`sojourn import` gives the whole account."
    said = [f"Not carried over, at {where}: {what}." for where, what in findings.losses]
    said += [
        f"A guess about TreeAge: {guess.rule}" for guess in findings.guesses if not guess.otherwise or guess in _OPEN
    ]
    more = [f"There are {len(said) - _MOST_WARNINGS:,} more such remarks."] * (len(said) > _MOST_WARNINGS)
    return tuple(warning("imported", message, hint=hint) for message in said[:_MOST_WARNINGS] + more)
