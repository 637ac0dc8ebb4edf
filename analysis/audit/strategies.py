"""The test that strategies differ, and only by their own definitions."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, starmap

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, percentage, verdict
from sojourn.analysis.audit.variants import recompile
from sojourn.compiler.families import write_out
from sojourn.compiler.lints.unused import warn_of_unused
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics
from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.ir.numerics import differences

_PAIRS_AT_ONCE = 10_000


def check_strategies_differ(context: AuditContext) -> Finding:
    """No two strategies have the same totals, every definition is read, and their order does not matter."""
    strategies = list(context.model.declarations.strategies.values())
    if len(strategies) < 2 or not context.program.payoffs:
        return not_applicable(f"The model has {'only one strategy' if len(strategies) < 2 else 'no payoff'}.")
    totals = context.base.totals.reshape(-1, len(strategies), len(context.program.payoffs))
    failures = list(_find_unread_lets(context))
    repeats: list[str] = []  # members with the totals of another strategy
    pairs = _pairs_to_compare(strategies, totals)
    gaps = _measure_gaps(totals, pairs)

    def describe(one: int, other: int) -> str:
        return f"`{strategies[one].name.name}` and `{strategies[other].name.name}`"

    for one, other in pairs[gaps == 0].tolist():
        if strategies[one].family or strategies[other].family:
            repeats.append(describe(one, other))
        else:
            message = f"{describe(one, other)} have the same total of every payoff"
            message += " in every subgroup" if len(totals) > 1 else ""
            message += f", such as {number(totals[0, one, 0])} of `{context.program.payoffs[0].name}`."
            failures.append(Failure(message, strategies[other].name.span))
    failures += _find_uniform_families(strategies, totals)
    failures += _find_order_dependence(context)
    passed = f"The {len(strategies):,} strategies differ, and their order changes no result."
    if repeats:  # a grid of policies often holds some that come to the same, such as a dose of 0 and no drug
        passed = f"Of {len(strategies):,} strategies, whose order changes no result, {len(repeats):,} in families have"
        passed += f" the totals of another, such as {repeats[0]}. `where` can leave those out."
    elif gaps.any() and not any(strategy.family for strategy in strategies):
        least = gaps[gaps > 0].min()
        closest = min(starmap(describe, pairs[gaps == least].tolist()))
        passed += f" The closest, {closest}, differ by up to {percentage(least)} of a total."
    return verdict(failures, passed, "Look for a misspelt name, or for an inner `let` that hides the strategy's own.")


def _pairs_to_compare(strategies: list[s.Strategy], totals: Array) -> Indices:
    """Every pair of those that are written out. Members are too many, and are set beside their neighbours by totals."""
    is_member = np.array([bool(strategy.family) for strategy in strategies])
    written = np.flatnonzero(~is_member)
    pairs = written[np.column_stack(np.triu_indices(len(written), 1))]
    keys = totals.swapaxes(0, 1).reshape(len(strategies), -1).astype(np.float32)  # rounded, so that noise ties
    order = np.lexsort(keys.T)
    neighbours = np.column_stack([order[:-1], order[1:]])
    return np.concatenate([pairs, neighbours[is_member[neighbours].any(axis=1)]])


def _measure_gaps(totals: Array, pairs: Indices) -> Array:
    """For each pair of strategies, the greatest difference between their totals, as a share of the larger."""
    gaps = []
    for start in range(0, len(pairs), _PAIRS_AT_ONCE):
        first, second = (totals[:, side] for side in pairs[start : start + _PAIRS_AT_ONCE].T)
        larger = np.maximum(np.maximum(np.abs(first), np.abs(second)), 1e-300)
        gaps.append((np.abs(differences(first, second)) / larger).max(axis=(0, 2)))
    return np.concatenate(gaps)


def _find_uniform_families(strategies: list[s.Strategy], totals: Array) -> Iterator[Failure]:
    for family, indices in groupby(range(len(strategies)), lambda index: strategies[index].family):
        first, *others = indices
        if family and others and not differences(totals[:, others], totals[:, [first]]).any():
            message = f"All {len(others) + 1:,} members of `{family}` have the same total of every payoff."
            yield Failure(message, strategies[first].name.span)


def _find_unread_lets(context: AuditContext) -> Iterator[Failure]:
    """One override may be lost while another still sets the strategy apart. The compiler has seen which."""
    diagnostics = Diagnostics()
    diagnostics.add(*context.model.diagnostics)
    if context.model.declarations.file.used:
        warn_of_unused(context.model, diagnostics, in_used_files=True)
    unused = {diagnostic.span for diagnostic in diagnostics if diagnostic.code == "unused"}
    for strategy in context.model.declarations.written_strategies.values():
        for let in strategy.definitions():
            if let.name.span in unused:
                message = f"Nothing reads the `{let.name.name}` that `{strategy.name.name}` defines."
                yield Failure(message, let.name.span)


def _find_order_dependence(context: AuditContext) -> Iterator[Failure]:
    """Strategies share compiled formulas and runs. If one's definitions reached another, their order would matter."""
    file = write_out(context.model.declarations)
    others = [line for line in file.body if not isinstance(line, s.Strategy)]
    reordered = recompile(context.model, replace(file, body=(*others, *reversed(file.lines(s.Strategy)))))
    arms = {(arm.subgroup, arm.strategy): arm for arm in reordered.program.arms}
    order = [arms[arm.subgroup, arm.strategy] for arm in context.program.arms]
    if reordered.cohort_base_case:
        totals = reordered.cohort_base_case.totals[[reordered.program.arm_index[arm] for arm in order], :, 0]
    else:
        totals = context.rerun(replace(reordered.program, arms=tuple(order))).totals
    base = context.base.totals
    for index, payoff in np.argwhere(np.abs(totals - base) > 1e-9 * np.abs(base).max(axis=0))[:1]:
        arm, name = context.program.arms[index], context.program.payoffs[payoff].name
        message = f"With the strategies in reverse order, `{name}` comes to {number(totals[index, payoff])}{where(arm)}"
        message += f", not {number(base[index, payoff])}. This is a fault in Sojourn: please report it."
        yield Failure(message, context.model.declarations.strategies[arm.strategy].name.span)
