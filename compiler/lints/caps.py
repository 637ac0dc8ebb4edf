"""Warn of a comparison whose outcome never changes, as `_tunnel` or a tracker stops at its limit first."""

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sojourn.compiler.checks.intervals import range_ends
from sojourn.compiler.pipeline import CompiledModel
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, Span, describe_line, warning
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.chains import Chain
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.inputs import Inputs
from sojourn.runtime.ir.operators import COMPARISON_OPS
from sojourn.runtime.ir.terms import PERSON, TUNNEL, Term, TrackerTerm, TunnelTerm, bottom_up

_MAX_COUNTS, _LOOK_AHEAD = 10_000, 1200


class _Counter(NamedTuple):
    term: Term  # `_tunnel` or a tracker
    limit: Term | None  # from the `tunnels` line; None for a tracker


class _UncappedEvaluator(Evaluator):
    """Evaluates a term at the given values of a counter, ignoring its limit."""

    def __init__(self, evaluator: Evaluator, counter: Term, counts: Array) -> None:
        super().__init__(evaluator.inputs, 1)
        self._counter, self._counts = counter, counts

    def compute(self, term: Term) -> Any:
        """The counter has the given counts in place of its own values."""
        return self._counts[:, None] if term is self._counter else super().compute(term)


def warn_of_caps(model: CompiledModel, diagnostics: Diagnostics) -> None:
    """Warn of a test such as `_tunnel > 5` under `tunnels 3`."""
    seen: set[tuple[Term, _Counter]] = set()
    comparisons = cache(_find_comparisons)
    for site in model.sites:
        constraint, run = site.constraint, site.run
        if not (site.live and run and constraint.term.flags & PERSON) or constraint.term.broken:
            continue
        for term, parts in comparisons(constraint.term):
            counter = _find_counter(term, parts, run.chain, site.state)
            if counter is None or (term, counter) in seen or constraint.domain in ("rest", "sum"):
                continue
            seen.add((term, counter))
            written = model.bindings.origins.get(term, ())
            span = next((span for span in written if constraint.span.holds(span)), constraint.span)
            if lint := _check_cap(term, counter, run.chain, model.program.inputs, span):
                member = f"In the strategy `{site.arm.strategy}`: " if site.arm and site.arm.family else ""
                diagnostics.add(replace(lint, message=member + lint.message))


def _find_comparisons(whole: Term) -> list[tuple[Term, list[Term]]]:
    """The comparisons in a term that differ between people, each with its parts that do."""
    return [(term, _personal_parts(term)) for term in _personal_parts(whole) if term.op in COMPARISON_OPS]


def _personal_parts(whole: Term) -> list[Term]:
    return list(bottom_up([whole], lambda term: not term.flags & PERSON))


def _find_counter(comparison: Term, parts: list[Term], chain: Chain, state: int | None) -> _Counter | None:
    """The one limited counter that the comparison reads, if it reads nothing else that changes."""
    if comparison.flags == PERSON and comparison.trackers.bit_count() == 1:
        tracker = next(part for part in parts if isinstance(part, TrackerTerm))
        return _Counter(tracker, None) if chain.trackers[tracker.index].limits else None
    limit = None if state is None else chain.states[state].tunnels
    if limit and not limit.term.broken and comparison.flags == PERSON | TUNNEL and not comparison.trackers:
        tunnel = next(part for part in parts if isinstance(part, TunnelTerm))
        stopped = (part for part in parts if limit.term.inputs and part.args == (tunnel, limit.term))
        return _Counter(next((part for part in stopped if part.op is fn.MIN), tunnel), limit.term)
    return None


def _check_cap(comparison: Term, counter: _Counter, chain: Chain, inputs: Inputs, span: Span) -> Diagnostic | None:
    tracker = chain.trackers[counter.term.index] if isinstance(counter.term, TrackerTerm) else None
    for when, evaluator in range_ends(inputs, comparison.inputs):
        low, high = tracker.limits if tracker and tracker.limits else (0.0, 0.0)
        if counter.limit:
            low, high = 1, evaluator.scalar(counter.limit)
        if not (0 <= high - low < _MAX_COUNTS and float(high).is_integer()):
            continue
        far = [np.floor(evaluator.scalar(side)) + step for side in comparison.args if not side.flags for step in (0, 1)]
        counts = np.union1d(np.arange(low, high + _LOOK_AHEAD), [count for count in far if count > high])
        holds = np.broadcast_to(_UncappedEvaluator(evaluator, counter.term, counts)(comparison).ravel(), counts.shape)
        changes_at = counts[holds == 1 - holds[0]]
        if len(changes_at) and changes_at[0] > high:
            verdict = f"so this is {'always' if holds[0] else 'never'} true{when}."
            if tracker:
                hint = f"Widen the limits on {describe_line(tracker.span, span)}."
                return warning("tracker-limit", f"`{tracker.name}` stops at its limits, {verdict}", span, hint)
            more = "That takes `tunnels {:.0f}` or more." if comparison.inputs else "Write `tunnels {:.0f}`."
            message = f"`_tunnel` stops at {high:.0f}, {verdict}"
            return warning("tunnel-limit", message, span, more.format(changes_at[0]))
    return None
