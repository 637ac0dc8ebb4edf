"""A trial's data beside a model: which curves they belong to, and which strategy each group stands for."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from sojourn.analysis.curves.names import list_curve_lets
from sojourn.analysis.curves.summaries import CurveSummary
from sojourn.analysis.survival.plain_columns import complete_options
from sojourn.analysis.survival.reading import read_trial
from sojourn.analysis.survival.trial import Trial, TrialOptions
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic, warning
from sojourn.grammar.wording import join_names, shorten


@dataclass(frozen=True)
class Observed:
    """A trial, and its place among the model's curves."""

    trial: Trial
    curves: Sequence[str]  # those that it is laid over
    strategies: Mapping[str | None, str]  # by the label of each group that is named like one
    warnings: Sequence[Diagnostic]


def compare_with_trial(
    model: CheckedModel, path: Path, given: TrialOptions, curves: Mapping[str, set[CurveSummary]], are_chosen: bool
) -> Observed:
    """Read the trial. It belongs to the curves that were asked for, or else to those that the evidence points to."""
    trial = read_trial(path, complete_options(path, given))
    names, warnings = list(curves), list(trial.warnings)
    if not are_chosen:
        names = [name for name in names if not all(each.is_life_table for each in curves[name])] or names
        fitted = _fitted_lets(model, trial)
        words = _words(path.stem, given.where, trial.options.time, trial.options.event, trial.options.censored)
        named = [name for name in names if name.casefold() in words]
        built_on_fits = [name for name in names if any(each.lets & fitted for each in curves[name])]
        built_on_fits = [name for name in built_on_fits if name not in fitted] or built_on_fits
        if len(names) > 1 and not named and not built_on_fits:
            listed = join_names((shorten(name, 60) for name in names), most=4)
            message = f"Nothing says which curve `{path.name}` belongs to, so it is laid over {listed}."
            warnings.append(warning("curve", message, hint="Name the curve after the model."))
        names = named or built_on_fits or names
    return Observed(trial, names, _match_strategies(model, trial), warnings)


def _fitted_lets(model: CheckedModel, trial: Trial) -> set[str]:
    """The lets that `sojourn fit` wrote from this very file, whose hash it noted."""
    texts = [text for text in model.texts[1:] if trial.files[0].sha256 in text.text]
    if len(texts) > 1:  # one file of several endpoints
        return set()
    return {let.name.name for let in list_curve_lets(model) if any(let.span.source is text for text in texts)}


def _words(*texts: str | None) -> set[str]:
    """The words in these texts, both with their underscores and split at them."""
    joined = " ".join(filter(None, texts)).casefold()
    return {*re.findall(r"\w+", joined), *re.findall(r"[^\W_]+", joined)}


def _match_strategies(model: CheckedModel, trial: Trial) -> dict[str | None, str]:
    """A group stands for the one strategy that has its name or its label, whatever the case and the spaces."""
    by_key: dict[str, set[str]] = {}
    for name, strategy in model.declarations.strategies.items():
        for text in (name, strategy.title):
            by_key.setdefault(_key(text), set()).add(name)
    matches = {group.label: by_key.get(_key(group.label), set()) for group in trial.groups if group.label}
    return {label: min(names) for label, names in matches.items() if len(names) == 1}


def _key(text: str) -> str:
    return re.sub(r"[\s_]+", "", text.casefold())
