"""Solve bounded trackers exactly: find the combinations of state, tunnel position and trackers that people can reach.

Each becomes a row of the cohort. A state's rows tell apart only the trackers that it or a later state will read.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.grammar.diagnostics import Diagnostic, ModelError, error
from sojourn.grammar.wording import listing
from sojourn.runtime.arrays import Array, Indices, Mask
from sojourn.runtime.caching import cached_in_owner
from sojourn.runtime.ir.attributes import PersonAttributes
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Chain, EntryPoint, Run
from sojourn.runtime.ir.terms import Term, bits

MAX_STATES = 2_000_000


class NeedsSimulationError(ModelError):
    """The model may be sound, but no cohort can stand for its people."""


@dataclass(frozen=True, eq=False)
class Expansion:
    """`kinds` has each state's rows. Rows are counted from their state's first.

    `targets[state][passage]` gives the row to which each row leads, and `doors` the row behind each door. Where nobody
    can pass, that is any row.
    """

    kinds: tuple[PersonAttributes, ...]
    targets: tuple[tuple[Indices, ...], ...]
    entry_points: dict[EntryPoint, int]


@cached_in_owner(keep=4, spare=512)
def remembered(chain: Chain, live: tuple[int, ...]) -> tuple[int, ...]:
    """For each state, the bits of the trackers whose values there can still affect a result."""
    needed = [0] * len(chain.states)
    sources: dict[int, list[tuple[int, EntryPoint]]] = {index: [] for index in live}
    for index in live if chain.trackers else ():
        state = chain.states[index]
        for constraint in (
            *state.own_constraints,
            *(constraint for step in state.steps for constraint in step.constraints),
        ):
            needed[index] |= constraint.term.trackers
        for entry_point, _ in state.transitions:
            sources[entry_point.state].append((index, entry_point))
    waiting = [index for index in live if needed[index]]
    while waiting:
        target = waiting.pop()
        for source, entry_point in sources[target]:
            before = needed[source]
            for tracker in bits(needed[target]):
                needed[source] |= entry_point.memory[tracker].trackers
            waiting += [source] * (needed[source] != before)
    return tuple(needed)


def expand(run: Run, tunnels: tuple[int, ...], cycles: int) -> Expansion | None:
    """None if no tracker matters. `tunnels` gives each state's last position, or 0 if nobody reaches it."""
    if not any(remembered(run.chain, run.live)):
        return None
    return _expand(run.chain, run.live, (*run.entry_points, *run.chain.inlets), tunnels, cycles)


@cached_in_owner(keep=1, spare=64)
def _expand(
    chain: Chain, live: tuple[int, ...], entry_points: tuple[EntryPoint, ...], tunnels: tuple[int, ...], cycles: int
) -> Expansion:
    return _ReachabilitySearch(chain, remembered(chain, live), tunnels).expansion(
        [d for d in entry_points if d.state in live], cycles
    )


class Certain(Evaluator):
    """Gives what holds at every stage and for all params, and NaN for the rest."""

    def _compute(self, term: Term) -> Any:
        if term.op in ("input", "stage", "count"):
            return np.array([np.nan])
        if term.op == "or_else":
            return self(term.args[0])
        value = super()._compute(term)
        # If the other side is a fault, nobody passes either, and its check says why.
        for argument in {"*": term.args, "and": term.args, "/": term.args[:1]}.get(term.op, ()):
            value = np.where(self(argument) == 0, 0.0, value)
        return value


class _Encoding:
    """Numbers the combinations of one state in order, with the tunnel position as the last digit."""

    def __init__(self, chain: Chain, needed: int, positions: int) -> None:
        self.positions = positions
        self.limits = {index: chain.trackers[index].limits or (0, 0) for index in bits(needed)}
        self.places: dict[int, int] = {}
        size = max(positions, 1)
        for index, (low, high) in reversed(self.limits.items()):
            self.places[index] = size
            size *= high - low + 1
        self.type = np.int64 if size < 2**63 else object

    def digits(self, index: int, values: Array) -> Any:
        return (values - self.limits[index][0]).astype(np.int64).astype(self.type) * self.places[index]

    def kinds(self, keys: Any) -> PersonAttributes:
        trackers = {
            index: (keys // self.places[index] % (high - low + 1)).astype(float) + low
            for index, (low, high) in self.limits.items()
        }
        return PersonAttributes((keys % max(self.positions, 1)).astype(float) + 1, trackers)


class _ReachabilitySearch:
    def __init__(self, chain: Chain, needed: Sequence[int], tunnels: Sequence[int]) -> None:
        self.chain, self.evaluator = chain, Certain({}, 1)
        self.codes = [_Encoding(chain, mask, positions) for mask, positions in zip(needed, tunnels, strict=True)]
        self.found: list[Any] = [np.zeros(0, code.type) for code in self.codes]

    def expansion(self, entry_points: Sequence[EntryPoint], cycles: int) -> Expansion:
        """Breadth first, so that it stops at the horizon."""
        entering = {entry_point: self._through(entry_point, self.evaluator, {}, 1) for entry_point in entry_points}
        arriving = [(entry_point.state, keys[usable]) for entry_point, (keys, usable) in entering.items()]
        for _ in range(cycles):
            new = self._add(arriving)
            arriving = [
                (target, keys[possible]) for state in new for target, keys, possible in self._moves(state, new[state])
            ]
            if not arriving:
                break
        self._add(arriving)
        targets = tuple(
            tuple(self._rows(target, keys) for target, keys, _ in self._moves(state, found)) if len(found) else ()
            for state, found in enumerate(self.found)
        )
        kinds = tuple(code.kinds(found) for code, found in zip(self.codes, self.found, strict=True))
        rows = {entry_point: int(self._rows(entry_point.state, keys)[0]) for entry_point, (keys, _) in entering.items()}
        return Expansion(kinds, targets, rows)

    def _moves(self, state: int, keys: Any) -> Iterator[tuple[int, Any, Mask]]:
        """For each passage: its target, the key that each of these rows has there, and whether anyone may pass."""
        kinds = self.codes[state].kinds(keys)
        evaluator = self.evaluator.among(kinds)
        known: dict[tuple[int, int, Term], Any] = {}
        for entry_point, share in self.chain.states[state].transitions:
            following, usable = self._through(entry_point, evaluator, known, len(keys))
            if entry_point.state == state and self.codes[state].positions > 1:
                following += np.minimum(kinds.tunnel, self.codes[state].positions - 1).astype(np.int64)
            yield entry_point.state, following, usable & (evaluator(share).reshape(-1) != 0)

    def _through(
        self, entry_point: EntryPoint, evaluator: Evaluator, known: dict[Any, Any], size: int
    ) -> tuple[Any, Mask]:
        """An update that is not a number leads nowhere. Its check tells, if anyone gets to it."""
        code = self.codes[entry_point.state]
        keys, usable = np.zeros(size, code.type), np.ones(size, dtype=bool)
        for index, (low, _) in code.limits.items():
            key = (entry_point.state, index, entry_point.memory[index])
            if key not in known:
                values = evaluator(entry_point.memory[index]).reshape(-1)
                finite = np.isfinite(values)
                known[key] = code.digits(index, np.where(finite, values, low)), finite
            keys += known[key][0]
            usable &= known[key][1]
        return keys, usable

    def _add(self, arriving: Sequence[tuple[int, Any]]) -> dict[int, Any]:
        """Keep these combinations, and give those that are new."""
        parts: dict[int, list[Any]] = {}
        for state, keys in arriving:
            parts.setdefault(state, []).append(keys)
        new = {}
        for state, each in parts.items():
            keys, found = np.sort(np.concatenate(each)), self.found[state]
            keys = keys[np.append(True, keys[1:] != keys[:-1])[: len(keys)]]
            keys = keys[found[self._rows(state, keys)] != keys] if len(found) else keys
            if len(keys):
                new[state], self.found[state] = keys, np.insert(found, np.searchsorted(found, keys), keys)
        if sum(map(len, self.found)) > MAX_STATES:
            raise NeedsSimulationError(self._too_many())
        return new

    def _rows(self, state: int, keys: Any) -> Indices:
        rows: Indices = np.minimum(np.searchsorted(self.found[state], keys), max(len(self.found[state]) - 1, 0))
        return rows

    def _too_many(self) -> Diagnostic:
        state = max(range(len(self.found)), key=lambda index: len(self.found[index]))
        sample = self.found[state][:: math.ceil(len(self.found[state]) / 50_000)]
        spans = {index: np.ptp(values) for index, values in self.codes[state].kinds(sample).trackers.items()}
        blamed = [self.chain.trackers[i] for i in sorted(spans, key=lambda index: -spans[index]) if spans[i]]
        blamed = blamed or list(self.chain.trackers)
        tunnel = " and of `_tunnel`" * (self.codes[state].positions > 1)
        message = (
            f"The values of {listing([tracker.name for tracker in blamed])}{tunnel} combine to more than the limit of "
            f"{MAX_STATES:,} states, most of them in `{self.chain.states[state].name}`. So this must be simulated."
        )
        return error("limit", message, blamed[0].span, "Use `sojourn simulate`, or give the trackers narrower limits.")
