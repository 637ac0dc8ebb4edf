"""What a probe's terms come to in each arm, at the stages and for the people that meet them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from sojourn.grammar.wording import listing
from sojourn.live.lsp.probe import Probe, Sighting
from sojourn.live.lsp.series import ValueSeries, describe_series, format_value
from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.engines.cohort.chain import cohorts, count_cycles
from sojourn.runtime.engines.tree import Tree
from sojourn.runtime.engines.violations import Violations
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import (
    CLOCKS,
    LUCK,
    PEOPLE,
    PERSON,
    STAGE,
    TUNNEL,
    StageTerm,
    Term,
    TextTerm,
    TrackerTerm,
    TraitTerm,
    bits,
    bottom_up,
)
from sojourn.runtime.ir.timing import stage_weights
from sojourn.runtime.passes.layout import Layout
from sojourn.runtime.passes.plans import lay_out

_MOST_CELLS = 2_000_000
_UNKNOWN_HORIZON = 10
_MOST_WAYS, _MOST_ROWS = 4, 24
NOT_READ = "not read here"


@dataclass(frozen=True)
class _Crowd:
    """`people` is (stages, rows), and `counts` (stages, states, 1). They stop short of `cycles` in a huge chain."""

    layout: Layout
    cycles: int
    people: Array
    counts: Array


def by_arm(probe: Probe) -> list[str]:
    """Lines of Markdown, or none if nothing reads the place. Arms are told apart only where they differ."""
    told = {arm: _Reader(probe, arm).tell(sightings) for arm, sightings in probe.arms.items()}
    if set(told.values()) == {NOT_READ}:
        reader = _Reader(probe, next(iter(told)))
        values = list(dict.fromkeys(reader.fixed(term) for term in probe.timeless))
        return [f"Value: {_few(values, ', ')}"] if values else []
    strategies, subgroups = ({getattr(arm, key) for arm in told} for key in ("strategy", "subgroup"))
    if len(set(told.values())) == 1:
        everywhere = " in every strategy" * (len(strategies) > 1) + " and subgroup" * (len(told) > len(strategies) > 1)
        return [f"Value{everywhere}: {next(iter(told.values()))}"]
    rows: dict[tuple[str, str], str] = {}
    by_subgroup = len({(arm.subgroup, text) for arm, text in told.items()}) == len(subgroups)
    for arm, text in sorted(told.items(), key=lambda pair: [a.strategy for a in told].index(pair[0].strategy)):
        alike = all(other == text for each, other in told.items() if each.strategy == arm.strategy)
        rows["all" if by_subgroup else arm.strategy, "all" if alike else arm.subgroup or ""] = text
    split = any(subgroup != "all" for _, subgroup in rows)
    lines = ["| Strategy |" + " Subgroup |" * split + " Value |", "|---|" + "---|" * (1 + split)]
    lines += [f"| {strategy} |{f' {group} |' * split} {text} |" for (strategy, group), text in rows.items()]
    return lines[: _MOST_ROWS + 2] + [f"\n… and {len(rows) - _MOST_ROWS} more."] * (len(rows) > _MOST_ROWS)


def _few(texts: Sequence[str], between: str) -> str:
    more = len(texts) - _MOST_WAYS
    return between.join([*texts[:_MOST_WAYS], *[f"and {more} more"] * (more > 0)])


class _Reader:
    def __init__(self, probe: Probe, arm: Arm) -> None:
        self.model, self.arm, self.evaluator = probe.model, arm, probe.inputs.base
        self._crowds: dict[int, _Crowd] = {}

    def tell(self, sightings: Sequence[Sighting]) -> str:
        alike: dict[tuple[Term, int | None], list[Sighting]] = {}
        for sighting in dict.fromkeys(sightings):
            alike.setdefault((sighting.term, sighting.run if sighting.term.flags & CLOCKS else None), []).append(
                sighting
            )
        places: dict[str, dict[str, None]] = {}
        for (term, _), group in alike.items():
            if text := self._term(term, group):
                places.setdefault(text, {}).update(dict.fromkeys(sighting.place for sighting in group))
        if len(places) < 2:
            return next(iter(places), NOT_READ)
        return _few([f"{_few(list(where), ', ')}: {text}" for text, where in places.items()], "; ")

    def fixed(self, term: Term) -> str:
        value = self.evaluator.scalar(term)
        return format_value(value, _texts(term))

    def _term(self, term: Term, group: Sequence[Sighting]) -> str:
        run = group[0].run
        if not term.flags & CLOCKS:
            return self.fixed(term)
        if run is None or term.flags & LUCK or (self.model.solved is None and term.flags & (PERSON | PEOPLE)):
            return self._personal(term)
        if self.model.solved is None:
            chain = self.arm.runs[run].chain
            known = not chain.until and not chain.horizon.term.flags & CLOCKS
            cycles = max(round(self.evaluator.scalar(chain.horizon.term)), 1) if known else _UNKNOWN_HORIZON
            stages = np.arange(cycles)
            values = np.broadcast_to(self.evaluator.at_stages(stages)(term), (cycles, 1, 1)).reshape(-1)
            return (
                describe_series([ValueSeries({"stage": stages.astype(float)}, values)], _texts(term))
                + f" (of the first {cycles:,} stages)"
            )
        if term.flags & PEOPLE and any(sighting.state is None for sighting in group):
            return "follows the cohort from cycle to cycle: see `sojourn trace`"
        population = self._population(run)
        cells = [self._cells(sighting, population, run) for sighting in group]
        if any(each is None for each in cells):
            return self._personal(term)
        text = describe_series(list(filter(None, cells)), _texts(term))
        text += " (as the cycle starts)" * bool(text and term.trackers)
        return text and text + f" (of the first {len(population.people):,} stages)" * (
            len(population.people) <= population.cycles
        )

    def _personal(self, term: Term) -> str:
        parts = list(bottom_up([term]))
        names = [part.name for part in parts if isinstance(part, (TrackerTerm, TraitTerm))]
        names += ["_tunnel"] * bool(term.flags & TUNNEL) + ["count"] * bool(term.flags & PEOPLE)
        stage = " and the stage" * any(isinstance(part, StageTerm) for part in parts)
        return f"differs from person to person, with {listing(dict.fromkeys(names))}{stage}"

    def _population(self, index: int) -> _Crowd:
        if index not in self._crowds:
            program, run = self.model.program, self.arm.runs[index]
            evaluator = program.inputs.base
            choices = self.model.base.choices[program.arms.index(self.arm)]
            tree = Tree(program, self.arm, evaluator, Violations.of(evaluator), choices)
            # Behind an option that is not the best there are values too, unless its people would upset the counts.
            start = tree.starts(tree.reach(0, tree.cohort, every_option=not run.reads_people))[index]
            cycles = max(int(count_cycles(run, start, evaluator, Violations.of(evaluator))[0]), 0)
            layout = lay_out(run, cycles, evaluator)
            stages = list(
                islice(cohorts(run, layout, start, evaluator, cycles), _MOST_CELLS // max(layout.size, 1) + 1)
            )
            counts = np.stack([layout.counts(people) for people in stages])
            self._crowds[index] = _Crowd(layout, cycles, np.stack(stages)[:, :, 0], counts)
        return self._crowds[index]

    def _cells(self, sighting: Sighting, population: _Crowd, run: int) -> ValueSeries | None:
        """None if the cohort's rows do not tell apart all that the term reads."""
        term, stages = sighting.term, np.arange(len(population.people))
        evaluator = self.evaluator.at_stages(stages).with_people(population.counts)
        axes: dict[str, Array] = {"stage": stages[:, None].astype(float)} if term.flags & (STAGE | PEOPLE) else {}
        there: Mask = np.ones((len(stages), 1), dtype=bool)
        chain = self.arm.runs[run].chain
        if sighting.state is not None:
            kinds = population.layout.kinds(sighting.state)
            evaluator = evaluator.among(kinds)
            if term.flags & TUNNEL:
                if not chain.states[sighting.state].reads_tunnel:
                    return None
                axes["`_tunnel`"] = kinds.tunnel
            for tracker in bits(term.trackers):
                if tracker not in kinds.trackers:
                    return None
                axes[f"`{chain.trackers[tracker].name}`"] = kinds.trackers[tracker]
            there = population.people[:, population.layout.rows(sighting.state)] != 0
            if sighting.when in ("setting", "all"):
                there = np.ones_like(there)
            elif sighting.when == "" and chain.timing == "within_cycle":
                there[:-1] |= there[1:]
        elif term.flags & PERSON:
            return None
        moments = {"initial": stages == 0, "final": stages == population.cycles, "setting": stages >= 0}
        moments[""] = stages >= 0 if chain.weights else stage_weights(chain.timing, population.cycles)[stages] != 0
        there = there & moments.get(sighting.when, stages < population.cycles)[:, None]

        def spread(part: Term) -> Array:
            return np.broadcast_to(evaluator(part), (*there.shape, 1))[:, :, 0]

        for probability in sighting.path:
            if not probability.flags & LUCK and not self._unknown(probability, sighting, population):
                there = there & (spread(probability) != 0)
        return ValueSeries(
            {name: np.broadcast_to(axis, there.shape)[there] for name, axis in axes.items()}, spread(term)[there]
        )

    def _unknown(self, term: Term, sighting: Sighting, population: _Crowd) -> bool:
        assert sighting.state is not None
        return any(tracker not in population.layout.kinds(sighting.state).trackers for tracker in bits(term.trackers))


def _texts(term: Term) -> dict[float, str]:
    """A text is computed as its code."""
    return {part.code: part.string for part in bottom_up([term]) if isinstance(part, TextTerm)} if term.is_text else {}
