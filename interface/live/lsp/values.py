"""Describe the values of a probe's terms in each arm, at the stages and for the people that reach them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from sojourn.analysis.curves.values import CurveValues
from sojourn.grammar.wording import join_names
from sojourn.live.lsp.probe import Occurrence, ValueProbe
from sojourn.live.lsp.series import ValueSeries, describe_series, format_value
from sojourn.runtime.arrays import Array, Mask
from sojourn.runtime.engines.api import ArmTree, cohort_cycles, people_by_stage
from sojourn.runtime.ir import terms
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import Term
from sojourn.runtime.ir.timing import stage_weights
from sojourn.runtime.passes.layout import Layout
from sojourn.runtime.passes.plans import lay_out

_MAX_CELLS = 2_000_000  # stages times rows, for the cohort that is followed
_UNKNOWN_HORIZON = 10  # the stages to show where only a simulation could tell the horizon
_MAX_LISTED, _MAX_ROWS = 4, 24
_LANDMARKS = (1, 5, 10)  # the years at which a curve is described
_NOT_READ = "not read here"


@dataclass(frozen=True)
class _Cohort:
    """The base case's people in one run, stage by stage. In a huge chain they stop short of `cycles`."""

    layout: Layout
    cycles: int
    people: Array  # (stages, rows)
    counts: Array  # (stages, states, 1)


def describe_by_arm(probe: ValueProbe) -> list[str]:
    """Lines of Markdown, or none if nothing reads the place. Arms are told apart only where they differ."""
    texts = {arm: _ArmValues(probe, arm).describe(occurrences) for arm, occurrences in probe.arms.items()}
    distinct = set(texts.values())
    if distinct == {_NOT_READ}:
        arm_values = _ArmValues(probe, next(iter(texts)))
        values = list(dict.fromkeys(arm_values.format_constant(term) for term in probe.outside_arms))
        return [f"Value: {_join_first(values, ', ')}"] if values else []
    if len(distinct) > 1:
        return format_table({(arm.strategy, arm.subgroup): text for arm, text in texts.items()})
    strategies = {arm.strategy for arm in texts}
    where = ""
    if len(strategies) > 1:
        where = " in every strategy and subgroup" if len(texts) > len(strategies) else " in every strategy"
    return [f"Value{where}: {distinct.pop()}"]


def format_table(texts: Mapping[tuple[str, str | None], str]) -> list[str]:
    """A row for each strategy and subgroup, with "all" in place of either where that makes no difference."""
    subgroups = {subgroup for _, subgroup in texts}
    only_subgroup_matters = len({(subgroup, text) for (_, subgroup), text in texts.items()}) == len(subgroups)
    by_strategy: dict[str, dict[str, str]] = {}
    for (strategy, group), text in texts.items():
        by_strategy.setdefault(strategy, {})[group or ""] = text
    rows: dict[tuple[str, str], str] = {}
    for strategy, by_subgroup in by_strategy.items():
        alike = len(set(by_subgroup.values())) == 1
        for subgroup, text in by_subgroup.items():
            rows["all" if only_subgroup_matters else strategy, "all" if alike else subgroup] = text
    if any(subgroup != "all" for _, subgroup in rows):
        header = ["| Strategy | Subgroup | Value |", "|---|---|---|"]
        lines = [f"| {strategy} | {subgroup} | {text} |" for (strategy, subgroup), text in rows.items()]
    else:
        header = ["| Strategy | Value |", "|---|---|"]
        lines = [f"| {strategy} | {text} |" for (strategy, _), text in rows.items()]
    if len(lines) > _MAX_ROWS:
        lines[_MAX_ROWS:] = [f"\n… and {len(lines) - _MAX_ROWS} more."]
    return header + lines


def _join_first(texts: Sequence[str], separator: str) -> str:
    if len(texts) > _MAX_LISTED:
        texts = [*texts[:_MAX_LISTED], f"and {len(texts) - _MAX_LISTED} more"]
    return separator.join(texts)


class _ArmValues:
    """Evaluates a probe's terms in the base case of one arm."""

    def __init__(self, probe: ValueProbe, arm: Arm) -> None:
        self.model, self.arm, self.evaluator = probe.model, arm, probe.inputs.base
        self._cohorts: dict[int, _Cohort] = {}

    def describe(self, occurrences: Sequence[Occurrence]) -> str:
        """The values of these occurrences, each with its places if they differ."""
        alike: dict[tuple[Term, int | None], list[Occurrence]] = {}
        for occurrence in dict.fromkeys(occurrences):
            differs_by_run = occurrence.term.flags & terms.DEPENDENCIES or isinstance(occurrence.term, terms.CurveTerm)
            run = occurrence.run if differs_by_run else None
            alike.setdefault((occurrence.term, run), []).append(occurrence)
        places: dict[str, dict[str, None]] = {}
        for (term, _), group in alike.items():
            if text := self._describe_term(term, group):
                places.setdefault(text, {}).update(dict.fromkeys(occurrence.place for occurrence in group))
        if len(places) < 2:
            return next(iter(places), _NOT_READ)
        return _join_first([f"{_join_first(list(where), ', ')}: {text}" for text, where in places.items()], "; ")

    def format_constant(self, term: Term) -> str:
        """The value of a term that reads no clock."""
        if term.flags & terms.POPULATION:
            return "follows from each strategy's totals"
        if isinstance(term, terms.CurveTerm):
            return self._describe_curve(term, None)
        return format_value(self.evaluator.scalar(term), _text_codes(term))

    def _describe_curve(self, curve: Term, run: int | None) -> str:
        """A curve's median and some landmarks, in the cycles of this run or else of the top level."""
        if curve.flags & terms.DEPENDENCIES:
            return "a curve that differs by person or by stage"
        cycle = self.arm.cycle_length if run is None else self.arm.runs[run].chain.cycle_length.term
        values = CurveValues(curve, self.evaluator, self.model.program.inputs.base.scalar(cycle))
        median, landmarks = values.median(), zip(_LANDMARKS, values.survival(_LANDMARKS).tolist(), strict=True)
        facts = [f"a median of {format_value(median)} years"] if np.isfinite(median) else []
        facts += [f"{share:.1%} left at year {year}" for year, share in landmarks if np.isfinite(share)]
        return f"a curve with {', '.join(facts)}" if facts else "a curve"

    def _describe_term(self, term: Term, group: Sequence[Occurrence]) -> str:
        """How a term's value changes over these occurrences. Empty if nobody reaches them."""
        run = group[0].run
        if isinstance(term, terms.CurveTerm):
            return self._describe_curve(term, run)
        if not term.flags & terms.DEPENDENCIES:
            return self.format_constant(term)
        simulated = self.model.cohort_base_case is None
        if run is None or term.flags & terms.RANDOM or (simulated and term.flags & (terms.PERSON | terms.POPULATION)):
            return self._describe_personal(term)
        if simulated:
            chain = self.arm.runs[run].chain
            known = not chain.until and not chain.horizon.term.flags & terms.DEPENDENCIES
            cycles = max(round(self.evaluator.scalar(chain.horizon.term)), 1) if known else _UNKNOWN_HORIZON
            stages = np.arange(cycles)
            values = np.broadcast_to(self.evaluator.at_stages(stages)(term), (cycles, 1, 1)).reshape(-1)
            text = describe_series([ValueSeries({"stage": stages.astype(float)}, values)], _text_codes(term))
            return f"{text} (of the first {cycles:,} stages)"
        if term.flags & terms.POPULATION and any(occurrence.state is None for occurrence in group):
            return "follows the cohort from cycle to cycle: see `sojourn trace`"
        cohort = self._follow_cohort(run)
        all_series = [self._series(occurrence, cohort, run) for occurrence in group]
        if any(series is None for series in all_series):
            return self._describe_personal(term)
        text = describe_series(list(filter(None, all_series)), _text_codes(term))
        if text and term.trackers:
            text += " (as the cycle starts)"
        if text and len(cohort.people) <= cohort.cycles:
            text += f" (of the first {len(cohort.people):,} stages)"
        return text

    def _describe_personal(self, term: Term) -> str:
        parts = list(terms.bottom_up([term]))
        names = [part.name for part in parts if isinstance(part, (terms.TrackerTerm, terms.TraitTerm))]
        if term.flags & terms.TUNNEL:
            names.append("_tunnel")
        if term.flags & terms.POPULATION:
            names.append("count")
        stage = " and the stage" if any(isinstance(part, terms.StageTerm) for part in parts) else ""
        return f"differs from person to person, with {join_names(dict.fromkeys(names))}{stage}"

    def _follow_cohort(self, index: int) -> _Cohort:
        if index not in self._cohorts:
            program, run = self.model.program, self.arm.runs[index]
            evaluator = program.inputs.base
            choices = self.model.base_case.choices[program.arm_index[self.arm]]
            tree = ArmTree(program, self.arm, evaluator, choices)
            # Options that are not the best have values too, so follow them all, unless that would change a `count`.
            start = tree.arrivals(every_option=not run.reads_population)[index]
            cycles = max(cohort_cycles(run, start, evaluator), 0)
            layout = lay_out(run, cycles, evaluator)
            max_stages = _MAX_CELLS // max(layout.size, 1) + 1
            stages = list(islice(people_by_stage(run, layout, start, evaluator, cycles), max_stages))
            counts = np.stack([layout.counts(people) for people in stages])
            self._cohorts[index] = _Cohort(layout, cycles, np.stack(stages)[:, :, 0], counts)
        return self._cohorts[index]

    def _series(self, occurrence: Occurrence, cohort: _Cohort, run: int) -> ValueSeries | None:
        """The values that people meet at one occurrence. None if the cohort's rows lack something that it reads."""
        term, stages = occurrence.term, np.arange(len(cohort.people))
        evaluator = self.evaluator.at_stages(stages).with_population(cohort.counts)
        reads_stage = term.flags & (terms.STAGE | terms.POPULATION)
        axes: dict[str, Array] = {"stage": stages[:, None].astype(float)} if reads_stage else {}
        tracked: set[int] = set()  # the trackers that the state's rows tell apart
        reached: Mask = np.ones((len(stages), 1), dtype=bool)
        chain = self.arm.runs[run].chain
        if occurrence.state is not None:
            attributes = cohort.layout.attributes(occurrence.state)
            evaluator = evaluator.for_people(attributes)
            tracked = set(attributes.trackers)
            if term.flags & terms.TUNNEL:
                if not chain.states[occurrence.state].reads_tunnel:
                    return None
                axes["`_tunnel`"] = attributes.tunnel
            for tracker in terms.bits(term.trackers):
                if tracker not in tracked:
                    return None
                axes[f"`{chain.trackers[tracker].name}`"] = attributes.trackers[tracker]
            reached = cohort.people[:, cohort.layout.rows(occurrence.state)] != 0
            if occurrence.when in ("setting", "all"):
                reached = np.ones_like(reached)
            elif occurrence.when == "" and chain.timing == "within_cycle":
                reached[:-1] |= reached[1:]
        elif term.flags & terms.PERSON:
            return None
        moments = {"initial": stages == 0, "final": stages == cohort.cycles, "setting": stages >= 0}
        moments[""] = stages >= 0 if chain.weights else stage_weights(chain.timing, cohort.cycles)[stages] != 0
        reached = reached & moments.get(occurrence.when, stages < cohort.cycles)[:, None]

        def spread(part: Term) -> Array:
            return np.broadcast_to(evaluator(part), (*reached.shape, 1))[:, :, 0]

        for probability in occurrence.path:
            if not probability.flags & terms.RANDOM and tracked.issuperset(terms.bits(probability.trackers)):
                reached = reached & (spread(probability) != 0)
        axes = {name: np.broadcast_to(axis, reached.shape)[reached] for name, axis in axes.items()}
        return ValueSeries(axes, spread(term)[reached])


def _text_codes(term: Term) -> dict[float, str]:
    """The string behind each code, if the term is a text."""
    parts = terms.bottom_up([term]) if term.is_text else ()
    return {part.code: part.string for part in parts if isinstance(part, terms.TextTerm)}
