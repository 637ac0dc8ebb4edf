"""The life histories of the first few simulated people."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.runtime.engines.api import BASE_CASE, Episode, LifeRecorder, SimulationRun, observe_people
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import TraitTerm


@dataclass(frozen=True)
class PersonHistory:
    """One person's life in one arm."""

    arm: Arm
    person: int  # from 1
    traits: dict[str, float]
    episodes: list[Episode]


def simulate_histories(
    model: CheckedModel, run: SimulationRun, people: int, shown: Collection[str]
) -> list[PersonHistory]:
    """Simulate the first people again. Their random numbers are the same, so they are among those of the results."""
    base, histories = model.program.inputs.base, []
    observers = [LifeRecorder(people, len(model.program.payoffs)) for _ in run.arms]
    observe_people(run, base, people, observers)
    for arm, observer in zip(run.arms, observers, strict=True):
        if arm.strategy not in shown:
            continue
        everyone = run.population(arm, base, BASE_CASE, range(people)).everyone
        terms = [update.term for update in arm.tree[0].updates]
        drawn = {term.name: term for term in terms if isinstance(term, TraitTerm)}
        with np.errstate(all="ignore"):
            traits = {name: np.broadcast_to(everyone(term), people).tolist() for name, term in drawn.items()}
        for person, episodes in enumerate(observer.lives):
            histories.append(PersonHistory(arm, person + 1, {name: traits[name][person] for name in traits}, episodes))
    subgroups = {subgroup.name: place for place, subgroup in enumerate(model.program.subgroups)}
    return sorted(histories, key=lambda history: (subgroups[history.arm.subgroup], history.person))
