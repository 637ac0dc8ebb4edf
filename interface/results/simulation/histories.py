"""The lives of the first few simulated people."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any, cast

import numpy as np

from sojourn.analysis.formatting import figures, plain, rounded
from sojourn.analysis.selection import arm_title
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.graph import Edge
from sojourn.render.sheets import Sheet, Value
from sojourn.render.text import Table
from sojourn.runtime.engines.microsimulation.observers import Biographer, Episode
from sojourn.runtime.engines.microsimulation.runs import BASE_CASE, SimulationRun
from sojourn.runtime.engines.violations import Violations
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import TraitTerm

MOST_HISTORIES = 1000


@dataclass(frozen=True)
class _Life:
    arm: Arm
    person: int
    traits: dict[str, float]
    episodes: list[Episode]


class Histories:
    """They are simulated again, with the same luck, so they are among the people of the results."""

    def __init__(self, model: CheckedModel, trial: SimulationRun, people: int, shown: Collection[str]) -> None:
        self._model, self._payoffs, self._labels = model, model.program.payoffs, trial.labels
        base, self._trackers = model.program.inputs.base, trial.arms[0].trackers
        witnesses = [Biographer(people, len(self._payoffs)) for _ in trial.arms]
        list(trial.outcomes(base, BASE_CASE, range(people), Violations.of(base), witnesses))
        lives = []
        for arm, observer in zip(trial.arms, witnesses, strict=True):
            everyone = trial.population(arm, base, BASE_CASE, range(people)).everyone
            drawn = {check.term.name: check.term for check in arm.tree[0].updates if isinstance(check.term, TraitTerm)}
            with np.errstate(all="ignore"):
                traits = {name: np.broadcast_to(everyone(term), people).tolist() for name, term in drawn.items()}
            for person, episodes in enumerate(observer.lives if arm.strategy in shown else ()):
                lives.append(_Life(arm, person + 1, {name: each[person] for name, each in traits.items()}, episodes))
        subgroups = [subgroup.name for subgroup in model.program.subgroups]
        self._lives = sorted(lives, key=lambda life: (subgroups.index(life.arm.subgroup), life.person))

    def json(self) -> list[dict[str, Any]]:
        return [
            {
                "subgroup": life.arm.subgroup,
                "strategy": life.arm.strategy,
                "person": life.person,
                "traits": {name: plain(value) for name, value in life.traits.items()},
                "stages": [
                    {
                        "stage": episode.stage,
                        "state": _state(episode),
                        "path": self._path(episode),
                        "trackers": {t.name: plain(v) for t, v in zip(self._trackers, episode.trackers, strict=True)},
                        "payoffs": {p.name: plain(v) for p, v in zip(self._payoffs, episode.paid, strict=True)},
                    }
                    for episode in life.episodes
                ],
            }
            for life in self._lives
        ]

    def sheet(self) -> Sheet:
        traits = list(self._lives[0].traits)
        rows: list[list[Value]] = [
            [
                *(life.arm.subgroup, life.arm.strategy, life.person, *map(life.traits.get, traits)),
                *(episode.stage, _state(episode), " › ".join(self._path(episode))),
                *map(plain, (*episode.paid, *episode.trackers)),
            ]
            for life in self._lives
            for episode in life.episodes
        ]
        return Sheet(
            "Histories", ["subgroup", "strategy", "person", *traits, "stage", "state", "path", *self._labels], rows
        )

    def tables(self) -> Iterator[Table]:
        """Stages that go the same way share a row, with the trackers' values at its end."""
        header = ["Stage", "State", "Then", *self._labels.values()]
        for life in self._lives:
            spells = [list(each) for _, each in groupby(life.episodes, lambda episode: (episode.state, episode.path))]
            spells = [s for s in spells if s[0].stage is not None or s[0].paid.any() or len(self._path(s[0])) > 1]
            numbers = figures([[*np.sum([e.paid for e in spell], axis=0), *spell[-1].trackers] for spell in spells], 4)
            rows = [
                [_stages(spell), _state(spell[0]) or "", " › ".join(self._path(spell[0])), *cells]
                for spell, cells in zip(spells, numbers, strict=True)
            ]
            traits = ", ".join(f"{name} {rounded(value, 4)}" for name, value in life.traits.items())
            title = ", ".join(filter(None, (f"Person {life.person}", arm_title(self._model, life.arm))))
            yield Table(title + f" ({traits})" * bool(traits), header, rows, labels=3)

    def _path(self, episode: Episode) -> list[str]:
        nodes = (self._model.graph.nodes[cast(Edge, place)[1]] for place in episode.path)
        return [node.get("name") or node["label"] for node in nodes if node["label"] != "Start" or "name" in node]


def _state(episode: Episode) -> str | None:
    if episode.run is None or episode.state is None:
        return None
    return ".".join(filter(None, (episode.run.chain.name, episode.run.chain.states[episode.state].name)))


def _stages(spell: list[Episode]) -> str:
    first, last = spell[0].stage, spell[-1].stage
    return "Before" if first is None else str(first) if first == last else f"{first}–{last}"
