"""Solve bounded trackers exactly, by expanding each state into the combinations of values that people can reach.

Each combination of tunnel position and tracker values becomes a row of the cohort. The rows lie along the axis that
tunnel positions use, so the Program keeps the user's states. A state's rows distinguish only the trackers that it or a
later state will read.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sojourn.grammar.diagnostics import Diagnostic, ModelError, error
from sojourn.grammar.wording import join_names
from sojourn.runtime.arrays import Array, Indices, Mask
from sojourn.runtime.caching import cached_in_owner
from sojourn.runtime.ir.attributes import PersonAttributes
from sojourn.runtime.ir.chains import Chain, ChainRun, EntryPoint
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.terms import CountTerm, InputTerm, StageTerm, Term, bits, bottom_up
from sojourn.runtime.passes.shapes import Shape, find_shape, is_leaf

MAX_STATES = 2_000_000


class NeedsSimulationError(ModelError):
    """The model may be valid, but it cannot be solved as a cohort."""


@dataclass(frozen=True, eq=False)
class Expansion:
    """The rows of each state, and where each transition leads. Rows are counted from their state's first."""

    attributes: tuple[PersonAttributes, ...]  # for each state, its rows' tunnel positions and tracker values
    # By state, transition and row: the row that it leads to in its target, which is arbitrary if nobody can go.
    targets: tuple[tuple[Indices, ...], ...]
    entry_rows: tuple[int, ...]  # the row that each of `ChainRun.all_entry_points` leads to


@cached_in_owner(keep=4, spare=512)
def needed_trackers(chain: Chain, live: tuple[int, ...]) -> tuple[int, ...]:
    """For each state, a bit mask of the trackers whose values there can still affect a result."""
    needed = [0] * len(chain.states)
    sources: dict[int, list[tuple[int, EntryPoint]]] = {index: [] for index in live}
    for index in live if chain.trackers else ():
        state = chain.states[index]
        for constraint in state.own_constraints + [c for step in state.steps for c in step.constraints]:
            needed[index] |= constraint.term.trackers
        for entry_point, _ in state.transitions:
            sources[entry_point.state].append((index, entry_point))
    waiting = [index for index in live if needed[index]]
    while waiting:
        target = waiting.pop()
        for source, entry_point in sources[target]:
            before = needed[source]
            for tracker in bits(needed[target]):
                needed[source] |= entry_point.tracker_values[tracker].trackers
            if needed[source] != before:
                waiting.append(source)
    return tuple(needed)


def expand(run: ChainRun, tunnels: tuple[int, ...], cycles: int) -> Expansion | None:
    """Expand a run's states, or give None if no tracker matters.

    `tunnels` gives each state's last tunnel position, or 0 if nobody reaches the state.
    """
    if not run.chain.trackers:
        return None
    shaped = find_shape(run)
    positions, evaluator = _find_deciding_leaves(shaped.shape, _AnyRun(run))
    constants = tuple(evaluator(shaped.terms[position]).tobytes() for position in positions)
    return _expand(shaped.shape, _AnyRun(run), constants, tunnels, cycles)


@dataclass(frozen=True)
class _AnyRun:
    """One of the runs of a shape, which a cache does not tell from the others."""

    run: ChainRun = field(compare=False)


@cached_in_owner(keep=2, spare=64)
def _expand(
    shape: Shape, example: _AnyRun, constants: tuple[bytes, ...], tunnels: tuple[int, ...], cycles: int
) -> Expansion | None:
    """Runs of one shape share an expansion, if the leaves that decide where people can go come to these `constants`."""
    run = example.run
    needed = needed_trackers(run.chain, run.reachable)
    return _ReachabilitySearch(run.chain, needed, tunnels).run(run.all_entry_points, cycles) if any(needed) else None


@cached_in_owner(keep=1)
def _find_deciding_leaves(shape: Shape, example: _AnyRun) -> tuple[list[int], Evaluator]:
    """The positions of those leaves among a run's terms, and an evaluator to keep their values."""
    read = _find_terms_of_moves(example.run)
    terms = enumerate(find_shape(example.run).terms)
    return [position for position, term in terms if term in read and is_leaf(term)], ConstantEvaluator({}, 1)


def _find_terms_of_moves(run: ChainRun) -> set[Term]:
    """The terms that decide where people can go, down to the leaves."""
    transitions = [transition for index in run.reachable for transition in run.chain.states[index].transitions]
    entry_points = [*run.all_entry_points, *(entry_point for entry_point, _ in transitions)]
    roots = [share for _, share in transitions] + [term for entry in entry_points for term in entry.tracker_values]
    return {*roots, *(argument for term in bottom_up(roots, is_leaf) for argument in term.args)}


class ConstantEvaluator(Evaluator):
    """Evaluates what is the same at every stage and in every parameter set, and gives NaN for the rest."""

    def compute(self, term: Term) -> Any:
        """NaN for what is not constant, unless a constant factor of zero decides."""
        if isinstance(term, (InputTerm, StageTerm, CountTerm)):
            return np.array([np.nan])
        if term.op is Op.OR_ELSE:
            return self(term.args[0])
        value = super().compute(term)
        # Zero wins even over a fault: then nobody takes the branch either, and the fault's constraint reports it.
        if term.op in (Op.MULTIPLY, Op.AND, Op.DIVIDE):
            for factor in term.args[:1] if term.op is Op.DIVIDE else term.args:
                value = np.where(self(factor) == 0, 0.0, value)
        return value


class _Encoding:
    """Encodes one state's combinations as integer keys, in a mixed radix with the tunnel position as the last digit."""

    def __init__(self, chain: Chain, needed: int, positions: int) -> None:
        self.positions = positions
        self.limits = {index: chain.trackers[index].limits or (0, 0) for index in bits(needed)}
        self.place_values: dict[int, int] = {}
        size = max(positions, 1)
        for index, (low, high) in reversed(self.limits.items()):
            self.place_values[index] = size
            size *= high - low + 1
        self.dtype = np.int64 if size < 2**63 else object

    def digits(self, index: int, values: Array) -> Any:
        """What these values of one tracker add to a key."""
        return (values - self.limits[index][0]).astype(np.int64).astype(self.dtype) * self.place_values[index]

    def decode(self, keys: Any) -> PersonAttributes:
        """The tunnel positions and tracker values that these keys stand for."""
        trackers = {
            index: (keys // self.place_values[index] % (high - low + 1)).astype(float) + low
            for index, (low, high) in self.limits.items()
        }
        return PersonAttributes((keys % max(self.positions, 1)).astype(float) + 1, trackers)


class _ReachabilitySearch:
    """Finds the reachable keys of each state."""

    def __init__(self, chain: Chain, needed: Sequence[int], tunnels: Sequence[int]) -> None:
        self.chain, self.evaluator = chain, ConstantEvaluator({}, 1)
        self.encodings = [_Encoding(chain, mask, positions) for mask, positions in zip(needed, tunnels, strict=True)]
        self.reached: list[Any] = [np.zeros(0, encoding.dtype) for encoding in self.encodings]

    def run(self, entry_points: Sequence[EntryPoint], cycles: int) -> Expansion:
        """Search breadth first, a cycle at a time, so that it can stop at the horizon."""
        entering = [(entry.state, *self._keys_after(entry, self.evaluator, {}, 1)) for entry in entry_points]
        arriving = [(state, keys[usable]) for state, keys, usable in entering if self.encodings[state].positions]
        for _ in range(cycles):
            new = self._add(arriving)
            moves = (move for state, keys in new.items() for move in self._moves(state, keys))
            arriving = [(target, keys[possible]) for target, keys, possible in moves]
            if not arriving:
                break
        self._add(arriving)
        targets = tuple(
            tuple(self._rows(target, keys) for target, keys, _ in self._moves(state, reached)) if len(reached) else ()
            for state, reached in enumerate(self.reached)
        )
        attributes = tuple(encoding.decode(keys) for encoding, keys in zip(self.encodings, self.reached, strict=True))
        return Expansion(attributes, targets, tuple(int(self._rows(state, keys)[0]) for state, keys, _ in entering))

    def _moves(self, state: int, keys: Any) -> Iterator[tuple[int, Any, Mask]]:
        """For each transition: its target, each row's key there, and whether anyone in the row can take it."""
        attributes = self.encodings[state].decode(keys)
        evaluator = self.evaluator.for_people(attributes)
        known: dict[tuple[int, int, Term], Any] = {}
        for entry_point, share in self.chain.states[state].transitions:
            following, usable = self._keys_after(entry_point, evaluator, known, len(keys))
            if entry_point.state == state and self.encodings[state].positions > 1:
                following += np.minimum(attributes.tunnel, self.encodings[state].positions - 1).astype(np.int64)
            yield entry_point.state, following, usable & (evaluator(share).reshape(-1) != 0)

    def _keys_after(
        self, entry_point: EntryPoint, evaluator: Evaluator, known: dict[Any, Any], size: int
    ) -> tuple[Any, Mask]:
        """The keys after an entry point's tracker updates, and where those are numbers.

        An update that is not a number leads nowhere. Its constraint reports it, if anyone gets there.
        """
        encoding = self.encodings[entry_point.state]
        keys, usable = np.zeros(size, encoding.dtype), np.ones(size, dtype=bool)
        for index, (low, _) in encoding.limits.items():
            key = (entry_point.state, index, entry_point.tracker_values[index])
            if key not in known:
                values = evaluator(entry_point.tracker_values[index]).reshape(-1)
                finite = np.isfinite(values)
                known[key] = encoding.digits(index, np.where(finite, values, low)), finite
            keys += known[key][0]
            usable &= known[key][1]
        return keys, usable

    def _add(self, arriving: Sequence[tuple[int, Any]]) -> dict[int, Any]:
        """Record these keys, and return those that are new, by state."""
        parts: dict[int, list[Any]] = {}
        for state, keys in arriving:
            parts.setdefault(state, []).append(keys)
        new = {}
        for state, arrays in parts.items():
            keys, reached = np.sort(np.concatenate(arrays)), self.reached[state]
            keys = keys[np.append(True, keys[1:] != keys[:-1])[: len(keys)]]
            keys = keys[reached[self._rows(state, keys)] != keys] if len(reached) else keys
            if len(keys):
                new[state], self.reached[state] = keys, np.insert(reached, np.searchsorted(reached, keys), keys)
        if sum(map(len, self.reached)) > MAX_STATES:
            raise NeedsSimulationError(self._too_many_states())
        return new

    def _rows(self, state: int, keys: Any) -> Indices:
        rows: Indices = np.minimum(np.searchsorted(self.reached[state], keys), max(len(self.reached[state]) - 1, 0))
        return rows

    def _too_many_states(self) -> Diagnostic:
        state = max(range(len(self.reached)), key=lambda index: len(self.reached[index]))
        sample = self.reached[state][:: math.ceil(len(self.reached[state]) / 50_000)]
        spreads = {index: np.ptp(values) for index, values in self.encodings[state].decode(sample).trackers.items()}
        widest = [self.chain.trackers[i] for i in sorted(spreads, key=lambda index: -spreads[index]) if spreads[i]]
        widest = widest or list(self.chain.trackers)
        tunnel = " and of `_tunnel`" if self.encodings[state].positions > 1 else ""
        message = (
            f"The values of {join_names(tracker.name for tracker in widest)}{tunnel} combine to more than the limit of "
            f"{MAX_STATES:,} states, most of them in `{self.chain.states[state].name}`. So this must be simulated."
        )
        return error("limit", message, widest[0].span, "Use `sojourn simulate`, or give the trackers narrower limits.")
