"""Warn of constraints that values within the params' ranges would violate.

Interval arithmetic clears most formulas at once. The others are tried at the ranges' ends and corners, and the engine
then runs the values that look bad. So a warning always comes with values that really break the model.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.explain import ViolationSnapshot, describe_summands, explain_violation
from sojourn.analysis.validation.extremes import Extent, Extremes, list_values
from sojourn.compiler.checks.intervals import Interval, Intervals, Ranges
from sojourn.compiler.checks.sites import Site
from sojourn.grammar.diagnostics import Diagnostics, Span
from sojourn.grammar.wording import format_number, join_names
from sojourn.runtime.engines.api import Cause, Violations, run_batch
from sojourn.runtime.ir.attributes import PersonAttributes, tunnel_attributes
from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.constraints import LIMITS, Constraint, Domain
from sojourn.runtime.ir.correlations import CorrelatedInputs
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import PERSON, POPULATION, STAGE, Term, bits
from sojourn.runtime.passes.expansion import NeedsSimulationError
from sojourn.runtime.passes.layout import Layout
from sojourn.runtime.passes.plans import lay_out

T = TypeVar("T")
Positions = dict[str, float]  # a trial: each moved param's position in its range, from 0 to 1
_POSITIONS = (0.0, 1.0, 0.25, 0.5, 0.75)
_MAX_CORNER_PARAMS = 6
_MAX_SETS = 64
_TRIALS_AT_ONCE = 2000
_CONSTRAINTS_AT_ONCE = 300
_SEARCHED_DOMAINS = ("probability", "rest", "sum", "share", "not negative", "positive")


@dataclass
class _Candidate:
    """A constraint that some values violate, if anyone reaches it."""

    trials: list[Positions] = field(default_factory=list)
    alone: dict[str, None] = field(default_factory=dict)  # the params that violate it on their own


class _Movers(NamedTuple):
    """The params that move a term."""

    ranged: tuple[str, ...]
    leading: tuple[str, ...]  # only through their correlated partners


def warn_of_ranges(model: CheckedModel, base: Violations, diagnostics: Diagnostics) -> set[Span]:
    """Warn, and return the chance nodes whose sums hold only at the base values. What `--set` fixes is not varied."""
    try:
        return _confirm_and_warn(model, base, diagnostics)
    except NeedsSimulationError as fault:  # a longer horizon lets the trackers reach more values than the base case's
        message = "Values within the params' ranges give the trackers too many combinations to solve exactly."
        hint = "The ranges were not all checked. Narrow them, or the trackers' limits."
        diagnostics.warn("range", message, fault.diagnostics[0].span, hint)
        return set()


def _confirm_and_warn(model: CheckedModel, base: Violations, diagnostics: Diagnostics) -> set[Span]:
    """Run the candidates' trials through the engine, and warn of what they really violate."""
    search = _RangeSearch(model, base)
    candidates = search.find_candidates(model.sites)
    trials = search.horizon_trials + [trial for entry in candidates.values() for trial in entry.trials]
    trials = _merge_trials(trials, search.params_moved_by)
    base_only = set()
    for chunk in _chunks(trials, _MAX_SETS):
        batch = search.batch(chunk)
        violations = run_batch(model.program, batch, arms=_find_arms_moved(model, batch)).violations.by_place
        examples = {index: batch.take([index]) for index in {each.set_index for each in violations.values()}}
        for key, violation in violations.items():
            snapshot = ViolationSnapshot.capture_in(violation, examples[violation.set_index])
            trial = chunk[violation.set_index]
            fault = explain_violation(snapshot, model.bindings.origins, trial)
            if key in base.by_place or fault is None or violation.context.cause is Cause.OVERFLOW:
                continue
            siblings = [(span, domain) for span, _ in violation.constraint.parts for domain in ("probability", "share")]
            if key[1] in ("rest", "share") and any(sibling in violations and sibling != key for sibling in siblings):
                continue
            movers = search.movers(violation.constraint.term.inputs)
            relevant = {*movers.ranged, *movers.leading, *search.horizon_params}
            blamed = [name for name in trial if name in relevant]
            values = " and ".join(search.describe_value(name, trial[name]) for name in blamed or trial)
            cause = fault.message[0].lower() + fault.message[1:]
            if key[1] == "sum" and np.isfinite(snapshot.value):
                base_only.add(violation.constraint.span)
                names = join_names((candidates[key].alone if key in candidates else []) or blamed or trial, "or")
                summands = describe_summands(violation.constraint)
                message = f"{summands} sum to 1 at the base values, but not if {names} moves."
                message += f" With {values}, they sum to {format_number(snapshot.value)}."
                hint = "Write `#` for the branch that takes the rest, or draw them together with `dirichlet`."
                diagnostics.warn("base-only", message, key[0], hint)
            else:
                message = f"Values within the params' ranges break the model. With {values}: {cause}"
                hint = "For sensitivity analyses, narrow the ranges or change the formula."
                if not diagnostics.failed:
                    hint = f"The base case is sound. {hint}"
                diagnostics.warn("range", message, fault.span, hint)
    return base_only


def _find_arms_moved(model: CheckedModel, batch: Evaluator) -> list[Arm] | None:
    """The arms that read an input which the batch moves, or None if none does. The others repeat the base case."""
    base = model.program.inputs.base.inputs
    moved = sum(1 << index for index, values in batch.inputs.items() if values is not base[index])
    arms = {site.arm for site in model.sites if site.constraint.term.inputs & moved}
    return [arm for arm in model.program.arms if arm in arms] or None


class _RangeSearch:
    """Finds the trials that may violate a constraint, without running the model."""

    def __init__(self, model: CheckedModel, base: Violations) -> None:
        program = model.program
        self.inputs, self.base = program.inputs, base
        self.range = cache(self.inputs.range)
        self.ranged = sum(1 << index for index in range(len(self.inputs.inputs)) if self.inputs.has_range(index))
        self._program, self._fixed, self._known = program, model.request.replaced, model.extremes
        self._partners, self._at_each_end = cache(self.inputs.partners), cache(self._move_to_each_end)
        self.movers, self._corners = cache(self._find_movers), cache(self._list_corners)
        self._lay_out, self._extent = cache(self._lay_out_longest), cache(self._find_extent)
        horizons = {run.chain.horizon.term for arm in program.arms for run in arm.runs}
        moving = {name for term in horizons for name in self.movers(term.inputs).ranged}
        self.horizon_params = [name for name in self.inputs.params if name in moving]
        self.horizon_trials = [{name: position} for name in self.horizon_params for position in (0.0, 1.0)]
        self._longest: dict[ChainRun, tuple[int, Positions]] = {}
        self._kinds: dict[Hashable, PersonAttributes] = {}  # by their values, so that arms share their extents

    @cached_property
    def _influential(self) -> set[int]:
        return set(bits(self.inputs.find_dependencies(self._program.inputs_read)))

    @cached_property
    def _at_horizon_trials(self) -> Evaluator:
        return self.batch(self.horizon_trials)

    def _find_movers(self, read: int) -> _Movers:
        """The params with a range that move these inputs, and the others that a tornado moves with that effect."""
        inputs, indices = self.inputs.inputs, list(bits(self.inputs.find_dependencies(read) & self.ranged))
        own = dict.fromkeys(inputs[index].param for index in indices if inputs[index].param not in self._fixed)
        members = (member for group in self.inputs.groups_of(indices) for member in group.members)
        names = dict.fromkeys(inputs[member].param for member in members if member in self._influential)
        others = (name for name in names if name not in own and name not in self._fixed)
        return _Movers(tuple(own), tuple(name for name in others if not own.keys().isdisjoint(self._partners(name))))

    def params_moved_by(self, trial: Positions) -> set[str]:
        """The trial's params, and their partners."""
        return {*trial, *(partner for name in trial for partner in self._partners(name))}

    def value(self, index: int, position: float) -> float:
        low, high = self.range(index)
        return low * (1 - position) + high * position

    def describe_value(self, name: str, position: float) -> str:
        index = self.inputs.params[name][0]
        if self.inputs.inputs[index].name == name:
            return f"`{name}` = {format_number(self.value(index, position))}"
        point = {0.0: "lowest", 1.0: "highest"}.get(position, f"{position:.0%} point")
        return f"`{name}` at its {point}"

    def batch(self, trials: Sequence[Positions]) -> Evaluator:
        params = self.inputs.params
        sets = [{i: self.value(i, at) for name, at in trial.items() for i in params[name]} for trial in trials]
        return self.inputs.batch(sets, with_partners=True)

    def find_candidates(self, sites: Iterable[Site]) -> dict[tuple[Span, Domain], _Candidate]:
        """The constraints that interval arithmetic cannot prove safe, each with the trials that violate it."""
        groups: dict[Extent, dict[tuple[Term, Domain, Span], Site]] = {}
        seen: set[tuple[Extent, Constraint]] = set()  # arms share most of their constraints
        read = 0
        for site in sites:
            constraint = site.constraint
            term = constraint.term
            if not (term.inputs and site.live) or constraint.domain not in _SEARCHED_DOMAINS or term.broken:
                continue
            by_time = site.run and (site.state is not None or constraint.domain == "sum")
            extent = self._extent(site.run, site.state, term.flags & (STAGE | PERSON) if by_time else 0)
            if (extent, constraint) not in seen and (constraint.span, constraint.domain) not in self.base.by_place:
                seen.add((extent, constraint))
                groups.setdefault(extent, {}).setdefault((term, constraint.domain, constraint.span), site)
                read |= term.inputs
        ranges = Ranges(self._intervals(read))
        candidates: dict[tuple[Span, Domain], _Candidate] = {}
        for extent, group in groups.items():
            unproved = list(self._not_proved_safe(list(group.values()), extent, ranges))
            for site, found in zip(unproved, self._try_extremes(unproved, extent), strict=True):
                candidate = candidates.setdefault((site.constraint.span, site.constraint.domain), _Candidate())
                candidate.trials += found.trials
                candidate.alone |= found.alone
        return candidates

    def longest_run(self, run: ChainRun) -> tuple[int, Positions]:
        """The most cycles that the run can take, and the trial that gives them."""
        if run not in self._longest:
            from_base = self.base.cycles.get(run, 1)
            self._longest[run] = from_base, {}
            if self.horizon_trials and not run.chain.until:
                cycles = np.nan_to_num(self._at_horizon_trials.per_set(run.chain.horizon.term))
                if from_base < cycles.max() <= 10 * from_base + 1000:
                    self._longest[run] = int(cycles.max()), self.horizon_trials[int(cycles.argmax())]
        return self._longest[run]

    def _find_extent(self, run: ChainRun | None, state: int | None, flags: int) -> Extent:
        """At how many stages, and for which kinds of person, a constraint with these flags can be evaluated."""
        kinds, stages = tunnel_attributes(1), 1
        if run and flags & PERSON and state is not None:
            kinds = self._lay_out(run).attributes(state) or kinds
        if run and flags & STAGE:
            stages = max(self.longest_run(run)[0], 1) + run.chain.partitioned
        return Extent(stages, self._kinds.setdefault(list_values(kinds), kinds))

    def _lay_out_longest(self, run: ChainRun) -> Layout:
        return lay_out(run, max(self.longest_run(run)[0], 1) - 1, self.inputs.base)

    def _intervals(self, read: int) -> dict[int, Interval]:
        ranges: dict[int, Interval] = {}
        for index in bits(read):
            joint = self.inputs.joint_by_input.get(index)
            movers = self.inputs.dependencies[index] & self.ranged
            if joint and joint.kind == "dirichlet":
                ranges[index] = np.zeros(1), np.ones(1)
            elif movers == 1 << index:
                ends = [*self.inputs.range(index, outer=True), self.inputs.base.inputs[index][0]]
                ends += self._reach_as_partner(index)
                ranges[index] = np.array([np.min(ends)]), np.array([np.max(ends)])
            elif movers:
                ranges[index] = np.array([np.nan]), np.array([np.nan])
        return ranges

    def _reach_as_partner(self, index: int) -> list[float]:
        """The least and the greatest value to which any one param takes this input, which may pass its own range."""
        for group in self.inputs.groups_of([index]):
            values = self._at_each_end(group).inputs[index]
            return [values.min(), values.max()]
        return []

    def _move_to_each_end(self, group: CorrelatedInputs) -> Evaluator:
        """Each param of a group of correlated inputs at both ends of its outer range, which needs no scipy."""
        outer, params = partial(self.inputs.range, outer=True), self.inputs.params
        names = dict.fromkeys(group.params)
        sets = [{index: outer(index)[side] for index in params[name]} for name in names for side in (0, 1)]
        return self.inputs.batch(sets, with_partners=True)

    def _not_proved_safe(self, sites: list[Site], extent: Extent, ranges: Ranges) -> Iterator[Site]:
        evaluator = self.inputs.base.for_people(extent.kinds)
        for chunk in _chunks(sites, _CONSTRAINTS_AT_ONCE):
            clear = [site for site in chunk if not site.constraint.term.flags & POPULATION]
            for window in extent.windows(1):
                bounds = Intervals(evaluator.at_stages(window), ranges)
                clear = [site for site in clear if _is_within(bounds(site.constraint.term), site.constraint.domain)]
            cleared = set(map(id, clear))
            yield from (site for site in chunk if id(site) not in cleared)

    def _try_extremes(self, sites: list[Site], extent: Extent) -> list[_Candidate]:
        """For each site, the worst trials. Constraints that the same params move are evaluated together."""
        alike: dict[_Movers, list[Constraint]] = {}
        found: dict[Constraint, _Candidate] = {}
        for site in sites:
            movers = self.movers(site.constraint.term.inputs)
            if not movers.ranged:
                found[site.constraint] = _Candidate()
            elif site.constraint.term.flags & POPULATION:  # its value is known only in a run
                ends = _list_singles(movers, (0.0, 1.0))
                found[site.constraint] = _Candidate(ends + self._corners(movers.ranged)[:16])
            else:
                alike.setdefault(movers, []).append(site.constraint)
        for movers, constraints in alike.items():
            found |= self._find_worst(constraints, movers, extent)
        for site in sites:
            longer_horizon = self.longest_run(site.run)[1] if site.run else {}
            if longer_horizon and not site.constraint.term.flags & POPULATION:
                found[site.constraint].trials += [longer_horizon | trial for trial in found[site.constraint].trials]
        return [found[site.constraint] for site in sites]

    def _find_worst(
        self, constraints: list[Constraint], movers: _Movers, extent: Extent
    ) -> dict[Constraint, _Candidate]:
        """Try each param alone, and then the corners."""
        names, singles = movers.ranged, _list_singles(movers, _POSITIONS)
        found: dict[Constraint, _Candidate] = {}
        by_worst: dict[tuple[tuple[float, ...], ...], list[Constraint]] = {}  # by each param's worst positions alone
        extremes = self._extremes(constraints, singles, extent)
        for constraint, excess, lowest, highest in zip(constraints, *extremes, strict=True):
            breaking = [single for single, over in zip(singles, excess, strict=True) if over > 0]
            alone = dict.fromkeys(name for single in breaking for name in single if name not in movers.leading)
            found[constraint] = _Candidate([singles[int(excess.argmax())], breaking[0]] if breaking else [], alone)
            reaches = (reach[: len(names) * len(_POSITIONS)].reshape(len(names), -1) for reach in (-lowest, highest))
            worst = tuple(tuple(_POSITIONS[at] for at in reach.argmax(axis=1)) for reach in reaches)
            by_worst.setdefault(worst, []).append(constraint)
        for together in _chunks(list(by_worst), _MAX_SETS // 2):
            corners, own = list(self._corners(names)), {}
            for worst in together:
                combined = list(filter(self._is_possible, (dict(zip(names, each, strict=True)) for each in worst)))
                own[worst] = [*range(len(self._corners(names))), *range(len(corners), len(corners) + len(combined))]
                corners += combined
            tried = [(constraint, own[worst]) for worst in together for constraint in by_worst[worst] if own[worst]]
            if tried:
                at_corners = self._extremes([constraint for constraint, _ in tried], corners, extent).excess
                for (constraint, columns), excess in zip(tried, at_corners, strict=True):
                    if excess[columns].max() > 0:
                        found[constraint].trials.append(corners[columns[excess[columns].argmax()]])
        return found

    def _list_corners(self, names: tuple[str, ...]) -> list[Positions]:
        """The possible trials that take each of these params to one of its ends. Many params have too many."""
        ends = product((0.0, 1.0), repeat=len(names)) if len(names) <= _MAX_CORNER_PARAMS else ()
        return list(filter(self._is_possible, (dict(zip(names, each, strict=True)) for each in ends)))

    def _is_possible(self, trial: Positions) -> bool:
        """Members of a Dirichlet must leave something for the others, and correlated params must not pull apart."""
        firsts = {self.inputs.params[name][0]: position for name, position in trial.items()}
        moved = {index: self.value(index, position) for index, position in firsts.items()}
        for joint in {self.inputs.joint_by_input[index] for index in moved if index in self.inputs.joint_by_input}:
            values = [moved[member] for member in joint.members if member in moved]
            if joint.kind == "dirichlet" and (sum(values) > 1 or len(values) == len(joint.members)):
                return False
        groups = (group for group in self.inputs.groups_of(moved) if len(moved.keys() & group.members) > 1)
        return all(group.allows(moved) for group in groups)

    def _extremes(self, constraints: list[Constraint], trials: list[Positions], extent: Extent) -> Extremes:
        batches = (self.batch([*chunk, {}]) for chunk in _chunks(trials, _TRIALS_AT_ONCE))
        found = [self._known.find(constraints, batch, extent) for batch in batches]
        return Extremes(*map(np.hstack, zip(*found, strict=True)))


def _list_singles(movers: _Movers, positions: Sequence[float]) -> list[Positions]:
    """The trials that move one param: a ranged one to each of these positions, and a leading one to each end."""
    singles = [{name: position} for name in movers.ranged for position in positions]
    return singles + [{name: position} for name in movers.leading for position in (0.0, 1.0)]


def _chunks(items: list[T], size: int) -> Iterator[list[T]]:
    return (items[first : first + size] for first in range(0, len(items), size))


def _is_within(interval: Interval, domain: Domain) -> bool:
    low, high = LIMITS[domain]
    return bool(interval[0].min() >= low and interval[1].max() <= high)


def _merge_trials(trials: list[Positions], params_moved_by: Callable[[Positions], set[str]]) -> list[Positions]:
    """The distinct trials, the simplest first. Past one batch, those that move unrelated params share a set."""
    distinct = sorted({tuple(trial.items()): trial for trial in trials}.values(), key=len)
    if len(distinct) <= _MAX_SETS:
        return distinct
    merged: list[Positions] = []
    for trial in distinct:
        moved = params_moved_by(trial)
        other = next((other for other in merged if other.keys().isdisjoint(moved)), None)
        if other is None:
            merged.append(dict(trial))
        else:
            other |= trial
    return merged
