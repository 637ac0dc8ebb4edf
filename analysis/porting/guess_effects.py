"""Test each guess about TreeAge, by translating the model again under its alternative and comparing the totals."""

from dataclasses import dataclass, replace

import numpy as np

from sojourn.analysis.porting.prefilter import could_matter
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.validate import check_model
from sojourn.compiler.request import Request
from sojourn.compiler.treeage.guesses import Guess
from sojourn.compiler.treeage.translation import Translation, translate

_ROUNDING = 1e-11  # a smaller relative change counts as none


@dataclass(frozen=True)
class GuessEffect:
    """A guess that changes the results, or that cannot be tested."""

    guess: Guess
    places: tuple[str, ...]
    tested: bool
    change: float | None = None  # the largest relative change in a total; None if the alternative was not solved


def measure_guess_effects(
    translation: Translation, request: Request, model: CheckedModel | None
) -> tuple[GuessEffect, ...]:
    """The guesses to report. `model` is None if the translation does not run: testable guesses then wait until it does.

    A simulated model tests none: its noise would hide a small change, and show one where there is none.
    """
    effects = []
    for guess, places in translation.log.guesses.items():
        if not guess.alternative or (model and model.cohort_base_case is None):
            effects.append(GuessEffect(guess, tuple(places), tested=False))
        elif model and (effect := _test_guess(guess, translation, request, model)):
            effects.append(effect)
    return tuple(effects)


def _test_guess(guess: Guess, translation: Translation, request: Request, model: CheckedModel) -> GuessEffect | None:
    """None if the alternative gives the same totals."""
    matters, tables = could_matter(guess, model)
    if not matters:
        return None
    places = tuple(tables or translation.log.guesses[guess])
    flipped = translate(translation.document, replace(translation.options, flipped=frozenset({guess})))
    other = check_model(replace(request, draft=flipped.file)).model
    if other is None:
        return GuessEffect(guess, places, tested=True)
    if other.cohort_base_case is None:
        return GuessEffect(guess, places, tested=False)
    ours, theirs = model.base_case.totals, other.base_case.totals
    scale = np.maximum(np.maximum(np.abs(ours), np.abs(theirs)), 1e-300)
    change = float((np.abs(theirs - ours) / scale).max())
    return None if change < _ROUNDING else GuessEffect(guess, places, tested=True, change=change)
