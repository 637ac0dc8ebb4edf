"""Warn of constraints that values within the params' ranges would violate.

Interval arithmetic clears most formulas at once. The others are tried at the ranges' ends and corners, and the engine
then runs the values that look bad. So a warning always comes with values that really break the model.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import product

import numpy as np

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.explain import ViolationSnapshot, describe_summands, explain_violation
from sojourn.compiler.checks.intervals import Interval, Intervals
from sojourn.compiler.checks.sites import Site
from sojourn.grammar.diagnostics import Diagnostics, Span
from sojourn.grammar.wording import format_number, join_names
from sojourn.runtime.engines.api import Cause, Violations, run_batch
from sojourn.runtime.ir.attributes import PersonAttributes, tunnel_attributes
from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.constraints import LIMITS, Domain
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Program
from sojourn.runtime.ir.terms import PERSON, POPULATION, STAGE, Term, bits
from sojourn.runtime.passes.expansion import NeedsSimulationError
from sojourn.runtime.passes.plans import lay_out

Positions = dict[str, float]  # a trial: each moved param's position in its range, from 0 to 1
Extent = tuple[int, PersonAttributes]  # the number of stages, and the kinds of person, to evaluate for
_POSITIONS = (0.0, 1.0, 0.25, 0.5, 0.75)
_MAX_CORNER_PARAMS = 6
_MAX_SETS = 64
_VALUES_AT_ONCE = 100_000
_CONSTRAINTS_AT_ONCE = 300
_SEARCHED_DOMAINS = ("probability", "rest", "sum", "share", "not negative", "positive")


@dataclass
class _Candidate:
    """A constraint that some values violate, if anyone reaches it."""

    trials: list[Positions] = field(default_factory=list)
    alone: list[str] = field(default_factory=list)  # the params that violate it on their own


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
    search = _RangeSearch(model.program, base, model.request.replaced)
    candidates = search.find_candidates(model.sites)
    trials = search.horizon_trials + [trial for entry in candidates.values() for trial in entry.trials]
    trials = _merge_trials(trials, search.params_moved_by)
    base_only = set()
    for first in range(0, len(trials), _MAX_SETS):
        batch = search.batch(trials[first : first + _MAX_SETS])
        violations = run_batch(model.program, batch).violations.by_place
        for key, violation in violations.items():
            snapshot = ViolationSnapshot.capture(violation, batch)
            trial = trials[first + violation.set_index]
            fault = explain_violation(snapshot, model.bindings.origins, trial)
            if key in base.by_place or fault is None or violation.context.cause is Cause.OVERFLOW:
                continue
            siblings = [(span, domain) for span, _ in violation.constraint.parts for domain in ("probability", "share")]
            if key[1] in ("rest", "share") and any(sibling in violations and sibling != key for sibling in siblings):
                continue
            term = violation.constraint.term
            relevant = [*search.ranged_params(term), *search.leading_params(term), *search.horizon_params]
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


class _RangeSearch:
    """Finds the trials that may violate a constraint, without running the model."""

    def __init__(self, program: Program, base: Violations, fixed: set[str]) -> None:
        self.inputs, self.base = program.inputs, base
        self.range = cache(self.inputs.range)
        self.ranged = sum(1 << index for index in range(len(self.inputs.inputs)) if self.inputs.has_range(index))
        self._fixed, self._influential = fixed, self.inputs.find_dependencies(program.inputs_read)
        self._partners, self._at_each_end = cache(self.inputs.partners), cache(self._move_to_each_end)
        horizons = {run.chain.horizon.term for arm in program.arms for run in arm.runs}
        moving = {name for term in horizons for name in self.ranged_params(term)}
        self.horizon_params = [name for name in self.inputs.params if name in moving]
        self.horizon_trials = [{name: position} for name in self.horizon_params for position in (0.0, 1.0)]
        self._longest: dict[ChainRun, tuple[int, Positions]] = {}

    def ranged_params(self, term: Term) -> list[str]:
        """The params with a range that move this term."""
        movers = self.inputs.find_dependencies(term.inputs)
        names = dict.fromkeys(self.inputs.inputs[index].param for index in bits(movers & self.ranged))
        return [name for name in names if name not in self._fixed]

    def leading_params(self, term: Term) -> list[str]:
        """The params that a tornado moves, and that move this term only through their correlated partners."""
        own = set(self.ranged_params(term))
        members = (member for group in self.inputs.correlated for member in group.members)
        names = dict.fromkeys(self.inputs.inputs[member].param for member in members if self._influential >> member & 1)
        others = (name for name in names if name not in own and name not in self._fixed)
        return [name for name in others if not own.isdisjoint(self._partners(name))]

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
        read = 0
        for site in sites:
            constraint = site.constraint
            if not site.live or constraint.domain not in _SEARCHED_DOMAINS or constraint.term.broken:
                continue
            if constraint.term.inputs and (constraint.span, constraint.domain) not in self.base.by_place:
                group = groups.setdefault(self._extent(site), {})
                group.setdefault((constraint.term, constraint.domain, constraint.span), site)
                read |= constraint.term.inputs
        ranges = self._intervals(read)
        candidates: dict[tuple[Span, Domain], _Candidate] = {}
        for extent, group in groups.items():
            for site in self._not_proved_safe(list(group.values()), extent, ranges):
                candidate = candidates.setdefault((site.constraint.span, site.constraint.domain), _Candidate())
                self._try_extremes(site, extent, candidate)
        return candidates

    def longest_run(self, run: ChainRun) -> tuple[int, Positions]:
        """The most cycles that the run can take, and the trial that gives them."""
        if run not in self._longest:
            from_base = self.base.cycles.get(run, 1)
            self._longest[run] = from_base, {}
            if self.horizon_trials and not run.chain.until:
                cycles = np.nan_to_num(self.batch(self.horizon_trials).per_set(run.chain.horizon.term))
                if from_base < cycles.max() <= 10 * from_base + 1000:
                    self._longest[run] = int(cycles.max()), self.horizon_trials[int(cycles.argmax())]
        return self._longest[run]

    def _extent(self, site: Site) -> Extent:
        """At how many stages, and for which kinds of person, the constraint can be evaluated."""
        flags, anyone = site.constraint.term.flags, tunnel_attributes(1)
        if site.run is None or not flags & (STAGE | PERSON) or (site.state is None and site.constraint.domain != "sum"):
            return 1, anyone
        cycles = max(self.longest_run(site.run)[0], 1)
        kinds = anyone
        if flags & PERSON and site.state is not None:
            kinds = lay_out(site.run, cycles - 1, self.inputs.base).attributes(site.state)
        stages = cycles + 1 if site.run.chain.partitioned else cycles
        return stages if flags & STAGE else 1, kinds if len(kinds) else anyone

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
        for number, group in enumerate(self.inputs.correlated):
            if index in group.members:
                values = self._at_each_end(number).inputs[index]
                return [values.min(), values.max()]
        return []

    def _move_to_each_end(self, group: int) -> Evaluator:
        """Each param of a group of correlated inputs at both ends of its outer range, which needs no scipy."""
        outer, params = partial(self.inputs.range, outer=True), self.inputs.params
        names = dict.fromkeys(self.inputs.correlated[group].params)
        sets = [{index: outer(index)[side] for index in params[name]} for name in names for side in (0, 1)]
        return self.inputs.batch(sets, with_partners=True)

    def _not_proved_safe(self, sites: list[Site], extent: Extent, ranges: dict[int, Interval]) -> Iterator[Site]:
        for first in range(0, len(sites), _CONSTRAINTS_AT_ONCE):
            chunk = sites[first : first + _CONSTRAINTS_AT_ONCE]
            clear = [site for site in chunk if not site.constraint.term.flags & POPULATION]
            for evaluator in _stage_windows(self.inputs.base, extent):
                bounds = Intervals(evaluator, ranges)
                clear = [site for site in clear if _is_within(bounds(site.constraint.term), site.constraint.domain)]
            cleared = set(map(id, clear))
            yield from (site for site in chunk if id(site) not in cleared)

    def _try_extremes(self, site: Site, extent: Extent, candidate: _Candidate) -> None:
        """Try each param alone, then the corners, and add the worst trials to the candidate."""
        names = self.ranged_params(site.constraint.term)
        if not names:
            return
        singles: list[Positions] = [{name: position} for name in names for position in _POSITIONS]
        corners: list[Positions] = []
        if len(names) <= _MAX_CORNER_PARAMS:
            corners = [dict(zip(names, ends, strict=True)) for ends in product((0.0, 1.0), repeat=len(names))]
        leaders = self.leading_params(site.constraint.term)
        singles += [{name: position} for name in leaders for position in (0.0, 1.0)]
        if site.constraint.term.flags & POPULATION:  # its value is known only in a run
            candidate.trials += [single for single in singles if max(single.values()) in (0, 1)]
            candidate.trials += [corner for corner in corners if self._is_possible(corner)][:16]
            return
        excess, lowest, highest = self._extremes(site, extent, singles)
        for reach in (-lowest, highest):
            positions = reach[: len(names) * len(_POSITIONS)].reshape(len(names), -1).argmax(axis=1)
            corners.append({name: _POSITIONS[position] for name, position in zip(names, positions, strict=True)})
        corners = [corner for corner in corners if self._is_possible(corner)]
        breaking = [single for single, over in zip(singles, excess, strict=True) if over > 0]
        candidate.alone += [name for name in names if name not in candidate.alone and any(name in b for b in breaking)]
        trials = [singles[int(excess.argmax())], breaking[0]] if breaking else []
        if corners and (at_corners := self._extremes(site, extent, corners)[0]).max() > 0:
            trials.append(corners[int(at_corners.argmax())])
        longer_horizon = self.longest_run(site.run)[1] if site.run else {}
        candidate.trials += trials + [longer_horizon | trial for trial in trials if longer_horizon]

    def _is_possible(self, trial: Positions) -> bool:
        """Members of a Dirichlet must leave something for the others, and correlated params must not pull apart."""
        firsts = {self.inputs.params[name][0]: position for name, position in trial.items()}
        moved = {index: self.value(index, position) for index, position in firsts.items()}
        for joint in {self.inputs.joint_by_input[index] for index in moved if index in self.inputs.joint_by_input}:
            values = [moved[member] for member in joint.members if member in moved]
            if joint.kind == "dirichlet" and (sum(values) > 1 or len(values) == len(joint.members)):
                return False
        return all(group.allows(moved) for group in self.inputs.correlated if len(moved.keys() & group.members) > 1)

    def _extremes(self, site: Site, extent: Extent, trials: list[Positions]) -> tuple[np.ndarray, ...]:
        """For each trial: how far the term leaves its domain where the base values do not, and its min and max."""
        low, high = LIMITS[site.constraint.domain]
        excess, lowest, highest = np.zeros(len(trials)), np.full(len(trials), np.inf), np.full(len(trials), -np.inf)
        for evaluator in _stage_windows(self.batch([*trials, {}]), extent):
            values = evaluator(site.constraint.term)
            values = np.broadcast_to(values, (*values.shape[:-1], evaluator.size)).reshape(-1, evaluator.size)
            with np.errstate(all="ignore"):
                missed = np.nan_to_num(np.maximum(low - values, values - high), nan=1.0)
            excess = np.maximum(excess, (missed[:, :-1] * (missed[:, -1:] <= 0)).max(axis=0))
            lowest = np.fmin(lowest, np.fmin.reduce(values[:, :-1]))
            highest = np.fmax(highest, np.fmax.reduce(values[:, :-1]))
        return excess, lowest, highest


def _stage_windows(batch: Evaluator, extent: Extent) -> Iterator[Evaluator]:
    stages, kinds = extent
    evaluator = batch.for_people(kinds)
    length = max(1, _VALUES_AT_ONCE // (len(kinds) * batch.size))
    return (evaluator.at_stages(range(first, min(first + length, stages))) for first in range(0, stages, length))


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
        other = next((other for other in merged if moved.isdisjoint(other)), None)
        if other is None:
            merged.append(dict(trial))
        else:
            other |= trial
    return merged
