"""Import a TreeAge model: translate it, print the translation, and check that text like any other model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn.analysis.porting.account import import_warnings
from sojourn.analysis.porting.guess_effects import GuessEffect, measure_guesses
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.validate import CheckReport, check_model
from sojourn.compiler.request import Request
from sojourn.compiler.treeage.context import TranslationOptions
from sojourn.compiler.treeage.formulas.shorthands import names_read
from sojourn.compiler.treeage.reading.reader import TrexDocument
from sojourn.compiler.treeage.translation import Translation, translate
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Source
from sojourn.grammar.model_printer import print_model
from sojourn.runtime.ir.terms import NumberTerm

_Check = Callable[[Request], CheckReport]


@dataclass(frozen=True)
class ImportedModel:
    """The result of an import. The model need not run: `report` has its errors."""

    translation: Translation
    request: Request  # its source is the printed translation
    report: CheckReport

    @cached_property
    def guess_effects(self) -> tuple[GuessEffect, ...]:
        """The guesses that matter or cannot be tested. Computed on first use, as each test compiles the model again."""
        return measure_guesses(self.translation, self.request, self.report.model)


def run_import(
    document: TrexDocument, request: Request, *, whole_clone_names: bool = False, check: _Check = check_model
) -> ImportedModel:
    """Translate and check a model. `request` holds the user's options; the translation replaces its source.

    A caller that has checked a translation before can give the report of that through `check`.
    """
    options = TranslationOptions(whole_clone_names)
    imported = _translate_and_check(document, options, request, check)
    if imported.report.model is None and imported.translation.has_disabled_sets:
        enabled_only = _translate_and_check(document, replace(options, enabled_only=True), request, check)
        if enabled_only.report.model:
            imported = enabled_only
    if imported.report.model is None:
        return _explain_failure(imported, request, check)
    # A chain that stops at once still pays its Final rewards, where a half-cycle correction of no cycles pays nothing.
    # In a simulation, any person's chain might stop at once.
    model = imported.report.model
    if not model.cohort_base_case or 0 in model.cohort_base_case.violations.cycles.values():
        options = replace(imported.translation.options, allow_half_cycle=False)
        imported = _translate_and_check(document, options, request, check)
    return _check_stage_cap(imported, check)


def _explain_failure(imported: ImportedModel, request: Request, check: _Check) -> ImportedModel:
    """Translate a model that does not run once more, with lines that name the cause and list what is undefined."""
    translation = imported.translation
    names = {name.name for name in names_read(translation.file.body)}
    names -= {line.name.name for line in translation.file.lines(s.Let)}
    faults = (fault for fault in imported.report.diagnostics if _lacks_definition(fault))
    spelt = (fault.span.source.text[fault.span.start : fault.span.end] for fault in faults)
    undefined = tuple(sorted(names.intersection(spelt), key=str.casefold))
    causes = tuple(cause for cause in translation.causes if any(map(cause.explains, imported.report.diagnostics)))
    if not undefined and not causes:
        return imported
    options = replace(translation.options, causes=causes, undefined=undefined)
    return _translate_and_check(translation.document, options, request, check)


def _lacks_definition(fault: Diagnostic) -> bool:
    """`x = x + 1` lacks one too, if no other stands nearer the root."""
    is_endless = fault.code == "circular" and "no definition further out" in fault.message
    return fault.severity == "error" and (fault.code in ("undefined", "undefined-here") or is_endless)


def _translate_and_check(
    document: TrexDocument, options: TranslationOptions, request: Request, check: _Check
) -> ImportedModel:
    translation = translate(document, options)
    source = Source(f"{document.name} (imported)", print_model(translation.file))
    request = replace(request, source=source, warnings=import_warnings(translation))
    return ImportedModel(translation, request, check(request))


def _check_stage_cap(imported: ImportedModel, check: _Check) -> ImportedModel:
    """Record a loss if a chain runs for more stages than TreeAge's preferences allow."""
    model, translation = imported.report.model, imported.translation
    cap = translation.document.preferences.get("maxMarkovStages", "").strip()
    if model is None or not cap.isdecimal() or _max_cycles(model) <= int(cap):
        return imported
    runs = "runs" if model.cohort_base_case else "may run"
    translation.log.place = "the tree's preferences"
    translation.log.record_loss(f"the cap of {cap} stages: a chain {runs} past it, to its stop rule")
    request = replace(imported.request, warnings=import_warnings(translation))
    return ImportedModel(translation, request, check(request))


def _max_cycles(model: CheckedModel) -> float:
    """The most cycles that a chain runs, as far as that is known without simulating."""
    if model.cohort_base_case:
        return max(model.cohort_base_case.violations.cycles.values(), default=0)
    chains = [run.chain for arm in model.program.arms for run in arm.runs]
    ends = [None if chain.until else chain.horizon.term for chain in chains]
    return max((float(end.value) if isinstance(end, NumberTerm) else np.inf for end in ends), default=0)
