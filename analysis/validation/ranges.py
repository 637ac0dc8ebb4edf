"""Warn of breaches that the params' ranges allow.

Interval arithmetic clears most formulas at once. The others are tried at the ranges' ends and corners, and the engine
then runs the values that look bad. So a warning always comes with values that really break the model.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import product

import numpy as np

from sojourn.analysis.validation.explain import Scene, explain, summands
from sojourn.compiler.binding.binder import Origins
from sojourn.compiler.checks.intervals import Interval, Intervals
from sojourn.compiler.checks.sites import Site
from sojourn.grammar.diagnostics import Diagnostics, Span
from sojourn.grammar.wording import figure, listing
from sojourn.runtime.engines.tree import evaluate
from sojourn.runtime.engines.violations import Violations
from sojourn.runtime.ir.attributes import PersonAttributes, tunnel_of
from sojourn.runtime.ir.constraints import LIMITS
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Program, Run
from sojourn.runtime.ir.terms import PEOPLE, PERSON, STAGE, Term, bits
from sojourn.runtime.passes.expansion import NeedsSimulationError
from sojourn.runtime.passes.plans import lay_out

Moves = dict[str, float]  # each moved param's place in its range, from 0 to 1
Extent = tuple[int, PersonAttributes]
_PLACES = (0.0, 1.0, 0.25, 0.5, 0.75)
_MOST_CORNER_PARAMS = 6
_MOST_SETS = 64
_VALUES_AT_ONCE = 100_000
_CHECKS_AT_ONCE = 300
_WATCHED = ("probability", "rest", "sum", "share", "not negative", "positive")


@dataclass
class _Suspect:
    """A check that some values break, if anyone gets there. `alone` lists the params that do so on their own."""

    trials: list[Moves] = field(default_factory=list)
    alone: list[str] = field(default_factory=list)


def warn_of_ranges(
    program: Program,
    sites: Iterable[Site],
    base: Violations,
    fixed: set[str],
    origins: Origins,
    diagnostics: Diagnostics,
) -> set[Span]:
    """Add the warnings, and give the chance nodes whose sums hold only at the base values. `fixed` params stay."""
    search = _Search(program, base, fixed)
    try:
        return _warn(search, sites, origins, diagnostics)
    except NeedsSimulationError as fault:  # a longer horizon lets the trackers reach more values than the base case's
        cause = fault.diagnostics[0]
        message = "Values within the params' ranges give the trackers too many combinations to solve exactly."
        hint = "The ranges were not all checked. Narrow them, or the trackers' limits."
        diagnostics.warn("range", message, cause.span, hint)
        return set()


def _warn(search: _Search, sites: Iterable[Site], origins: Origins, diagnostics: Diagnostics) -> set[Span]:
    program, base = search.program, search.base
    suspects = search.suspects(sites)
    trials = _merged([*search.horizon_trials, *(trial for suspect in suspects.values() for trial in suspect.trials)])
    base_only = set()
    for first in range(0, len(trials), _MOST_SETS):
        batch = search.batch(trials[first : first + _MOST_SETS])
        found = evaluate(program, batch).violations.found
        for key, violation in found.items():
            scene = Scene.of(violation, batch)
            trial = trials[first + violation.member]
            fault = explain(scene, origins, trial)
            if key in base.found or fault is None or violation.moment.cause == "overflow":
                continue
            siblings = [(span, domain) for span, _ in violation.constraint.parts for domain in ("probability", "share")]
            if key[1] in ("rest", "share") and any(sibling in found and sibling != key for sibling in siblings):
                continue
            blamed = [
                name for name in trial if name in search.params_of(violation.constraint.term) or name in search.timing
            ]
            values = " and ".join(search.setting(name, trial[name]) for name in blamed or trial)
            cause = fault.message[0].lower() + fault.message[1:]
            if key[1] == "sum" and np.isfinite(scene.value):
                base_only.add(violation.constraint.span)
                names = listing((suspects[key].alone if key in suspects else []) or blamed or trial, "or")
                message = f"{summands(violation.constraint)} sum to 1 at the base values, but not if {names} moves."
                hint = "Write `#` for the branch that takes the rest, or draw them together with `dirichlet`."
                diagnostics.warn(
                    "base-only", f"{message} With {values}, they sum to {figure(scene.value)}.", key[0], hint
                )
            else:
                message = f"Values within the params' ranges break the model. With {values}: {cause}"
                hint = "For sensitivity analyses, narrow the ranges or change the formula."
                if not diagnostics.failed:
                    hint = f"The base case is sound. {hint}"
                diagnostics.warn("range", message, fault.span, hint)
    return base_only


class _Search:
    def __init__(self, program: Program, base: Violations, fixed: set[str]) -> None:
        self.program, self.inputs, self.base = program, program.inputs, base
        self.range = cache(self.inputs.range)
        self.ranged = sum(1 << index for index in range(len(self.inputs.inputs)) if self.inputs.has_range(index))
        self._fixed = fixed
        runs = {run for arm in program.arms for run in arm.runs}
        horizons = {run.chain.horizon.term for run in runs}
        self.timing = list(
            dict.fromkeys(name for name in self.inputs.params for t in horizons if name in self.params_of(t))
        )
        self.horizon_trials: list[Moves] = [{name: place} for name in self.timing for place in (0.0, 1.0)]
        self._longest: dict[Run, tuple[int, Moves]] = {}

    def params_of(self, term: Term) -> list[str]:
        """The params with a range that move this term."""
        movers = self.inputs.movers_of(term.inputs)
        names = dict.fromkeys(self.inputs.inputs[index].param for index in bits(movers & self.ranged))
        return [name for name in names if name not in self._fixed]

    def value(self, index: int, place: float) -> float:
        low, high = self.range(index)
        return low * (1 - place) + high * place

    def setting(self, name: str, place: float) -> str:
        index = self.inputs.params[name][0]
        if self.inputs.inputs[index].name == name:
            return f"`{name}` = {figure(self.value(index, place))}"
        return f"`{name}` at its {'lowest' if place == 0 else 'highest' if place == 1 else f'{place:.0%} point'}"

    def batch(self, trials: Sequence[Moves]) -> Evaluator:
        params = self.inputs.params
        return self.inputs.batch(
            [{i: self.value(i, at) for name, at in t.items() for i in params[name]} for t in trials], with_partners=True
        )

    def suspects(self, sites: Iterable[Site]) -> dict[tuple[Span, str], _Suspect]:
        groups: dict[Extent, dict[tuple[Term, str, Span], Site]] = {}
        read = 0
        for site in sites:
            constraint = site.constraint
            watched = (
                site.live
                and constraint.domain in _WATCHED
                and (constraint.span, constraint.domain) not in self.base.found
            )
            if watched and constraint.term.inputs and not constraint.term.broken:
                groups.setdefault(self._extent(site), {}).setdefault(
                    (constraint.term, constraint.domain, constraint.span), site
                )
                read |= constraint.term.inputs
        ranges = self._intervals(read)
        suspects: dict[tuple[Span, str], _Suspect] = {}
        for extent, group in groups.items():
            for site in self._uncleared(list(group.values()), extent, ranges):
                suspect = suspects.setdefault((site.constraint.span, site.constraint.domain), _Suspect())
                self._try(site, extent, suspect)
        return suspects

    def longest(self, run: Run) -> tuple[int, Moves]:
        """The most cycles that the run can take, and the trial that gives them."""
        if run not in self._longest:
            from_base = self.base.cycles.get(run, 1)
            self._longest[run] = from_base, {}
            if self.horizon_trials and not run.chain.until:
                cycles = np.nan_to_num(self.batch(self.horizon_trials).each(run.chain.horizon.term))
                if from_base < cycles.max() <= 10 * from_base + 1000:
                    self._longest[run] = int(cycles.max()), self.horizon_trials[int(cycles.argmax())]
        return self._longest[run]

    def _extent(self, site: Site) -> Extent:
        """At how many stages, and among which kinds of person, the check can be read."""
        flags, anyone = site.constraint.term.flags, tunnel_of(1)
        if site.run is None or not flags & (STAGE | PERSON) or (site.state is None and site.constraint.domain != "sum"):
            return 1, anyone
        cycles = max(self.longest(site.run)[0], 1)
        kinds = anyone
        if flags & PERSON and site.state is not None:
            kinds = lay_out(site.run, cycles - 1, self.inputs.base).kinds(site.state)
        return cycles + site.run.chain.partitioned if flags & STAGE else 1, kinds if len(kinds) else anyone

    def _intervals(self, read: int) -> dict[int, Interval]:
        ranges: dict[int, Interval] = {}
        for index in bits(read):
            joint = self.inputs.joint_of.get(index)
            movers = self.inputs.movers[index] & self.ranged
            if joint and joint.kind == "dirichlet":
                ranges[index] = np.zeros(1), np.ones(1)
            elif movers == 1 << index:
                ends = [*self.inputs.range(index, outer=True), self.inputs.base.inputs[index][0]]
                ranges[index] = np.array([np.min(ends)]), np.array([np.max(ends)])
            elif movers:
                ranges[index] = np.array([np.nan]), np.array([np.nan])
        return ranges

    def _uncleared(self, sites: list[Site], extent: Extent, ranges: dict[int, Interval]) -> Iterator[Site]:
        for first in range(0, len(sites), _CHECKS_AT_ONCE):
            clear = [s for s in sites[first : first + _CHECKS_AT_ONCE] if not s.constraint.term.flags & PEOPLE]
            for evaluator in _frames(self.inputs.base, extent):
                bounds = Intervals(evaluator, ranges)
                clear = [site for site in clear if _within(bounds(site.constraint.term), site.constraint.domain)]
            cleared = set(map(id, clear))
            yield from (site for site in sites[first : first + _CHECKS_AT_ONCE] if id(site) not in cleared)

    def _try(self, site: Site, extent: Extent, suspect: _Suspect) -> None:
        names = self.params_of(site.constraint.term)
        if not names:
            return
        singles: list[Moves] = [{name: place} for name in names for place in _PLACES]
        corners = [
            dict(zip(names, places, strict=True))
            for places in product((0.0, 1.0), repeat=min(len(names), _MOST_CORNER_PARAMS))
            if len(places) == len(names)
        ]
        if site.constraint.term.flags & PEOPLE:  # its value is known only in a run
            suspect.trials += [single for single in singles if max(single.values()) in (0, 1)] + corners[:16]
            return
        excess, lowest, highest = self._extremes(site, extent, singles)
        for reach in (-lowest, highest):
            places = reach.reshape(len(names), -1).argmax(axis=1)
            corners.append({name: _PLACES[place] for name, place in zip(names, places, strict=True)})
        corners = [corner for corner in corners if self._possible(corner)]
        breaking = [single for single, over in zip(singles, excess, strict=True) if over > 0]
        suspect.alone += [name for name in names if name not in suspect.alone and any(name in b for b in breaking)]
        trials = [singles[int(excess.argmax())], breaking[0]] if breaking else []
        if corners and (at_corners := self._extremes(site, extent, corners)[0]).max() > 0:
            trials.append(corners[int(at_corners.argmax())])
        stretch = self.longest(site.run)[1] if site.run else {}
        suspect.trials += trials + [stretch | trial for trial in trials if stretch]

    def _possible(self, trial: Moves) -> bool:
        """Members of a Dirichlet must leave something for the others, and correlated params must not pull apart."""
        firsts = {self.inputs.params[name][0]: place for name, place in trial.items()}
        moved = {index: self.value(index, place) for index, place in firsts.items()}
        for joint in {self.inputs.joint_of[index] for index in moved if index in self.inputs.joint_of}:
            values = [moved[member] for member in joint.members if member in moved]
            if joint.kind == "dirichlet" and (sum(values) > 1 or len(values) == len(joint.members)):
                return False
        return all(group.allows(moved) for group in self.inputs.correlated if len(moved.keys() & group.members) > 1)

    def _extremes(self, site: Site, extent: Extent, trials: list[Moves]) -> tuple[np.ndarray, ...]:
        """For each trial: by how much the check is missed where the base values pass it, and the term's extremes."""
        low, high = LIMITS[site.constraint.domain]
        excess, lowest, highest = np.zeros(len(trials)), np.full(len(trials), np.inf), np.full(len(trials), -np.inf)
        for evaluator in _frames(self.batch([*trials, {}]), extent):
            values = evaluator(site.constraint.term)
            values = np.broadcast_to(values, (*values.shape[:-1], evaluator.size)).reshape(-1, evaluator.size)
            with np.errstate(all="ignore"):
                missed = np.nan_to_num(np.maximum(low - values, values - high), nan=1.0)
            excess = np.maximum(excess, (missed[:, :-1] * (missed[:, -1:] <= 0)).max(axis=0))
            lowest, highest = (
                np.fmin(lowest, np.fmin.reduce(values[:, :-1])),
                np.fmax(highest, np.fmax.reduce(values[:, :-1])),
            )
        return excess, lowest, highest


def _frames(batch: Evaluator, extent: Extent) -> Iterator[Evaluator]:
    stages, kinds = extent
    evaluator = batch.among(kinds)
    length = max(1, _VALUES_AT_ONCE // (len(kinds) * batch.size))
    return (evaluator.at_stages(range(first, min(first + length, stages))) for first in range(0, stages, length))


def _within(interval: Interval, domain: str) -> bool:
    low, high = LIMITS[domain]
    return bool(interval[0].min() >= low and interval[1].max() <= high)


def _merged(trials: list[Moves]) -> list[Moves]:
    """The distinct trials, the simplest first. Past one batch, those that move different params share a set."""
    distinct = sorted({tuple(trial.items()): trial for trial in trials}.values(), key=len)
    if len(distinct) <= _MOST_SETS:
        return distinct
    merged: list[Moves] = []
    for trial in distinct:
        other = next((other for other in merged if other.keys().isdisjoint(trial)), None)
        if other is None:
            merged.append(dict(trial))
        else:
            other |= trial
    return merged
