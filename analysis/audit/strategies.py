"""The test that strategies differ, and only by their own definitions."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, groupby, pairwise

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, percentage, verdict
from sojourn.analysis.audit.variants import recompile
from sojourn.compiler.families import write_out
from sojourn.compiler.lints.unused import warn_of_unused
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.numerics import differences


def check_strategies_differ(context: AuditContext) -> Finding:
    """No two strategies have the same totals, every definition is read, and their order does not matter."""
    strategies = list(context.model.declarations.strategies.values())
    if len(strategies) < 2 or not context.program.payoffs:
        return not_applicable(f"The model has {'only one strategy' if len(strategies) < 2 else 'no payoff'}.")
    totals = context.base.totals.reshape(-1, len(strategies), len(context.program.payoffs))
    failures, gaps = list(_find_unread_lets(context)), []
    repeats: list[tuple[s.Strategy, str]] = []  # members with the totals of another strategy
    for one, other in _pairs_to_compare(strategies, totals):
        first, second = totals[:, one], totals[:, other]
        gap = np.abs(differences(first, second)) / np.maximum(np.maximum(np.abs(first), np.abs(second)), 1e-300)
        pair = f"`{strategies[one].name.name}` and `{strategies[other].name.name}`"
        if gap.any():
            gaps.append((gap.max(), pair))
        elif strategies[one].family or strategies[other].family:
            repeats.append((strategies[other], pair))
        else:
            message = f"{pair} have the same total of every payoff{' in every subgroup' if len(totals) > 1 else ''}"
            message += f", such as {number(first[0, 0])} of `{context.program.payoffs[0].name}`."
            failures.append(Failure(message, strategies[other].name.span))
    failures += _find_uniform_families(strategies, totals)
    failures += _find_order_dependence(context)
    passed = f"The {len(strategies):,} strategies differ, and their order changes no result."
    if repeats:  # a grid of policies often holds some that come to the same, such as a dose of 0 and no drug
        passed = f"Of {len(strategies):,} strategies, whose order changes no result, {len(repeats):,} in families have"
        passed += f" the totals of another, such as {repeats[0][1]}. `where` can leave those out."
    elif gaps and not any(strategy.family for strategy in strategies):
        passed += f" The closest, {min(gaps)[1]}, differ by up to {percentage(min(gaps)[0])} of a total."
    return verdict(failures, passed, "Look for a misspelt name, or for an inner `let` that hides the strategy's own.")


def _pairs_to_compare(strategies: list[s.Strategy], totals: Array) -> list[tuple[int, int]]:
    """Every pair of those that are written out. Members are too many, and are set beside their neighbours by totals."""
    pairs = list(combinations((index for index, strategy in enumerate(strategies) if not strategy.family), 2))
    keys = totals.swapaxes(0, 1).reshape(len(strategies), -1).astype(np.float32)  # rounded, so that noise ties
    neighbours = pairwise(np.lexsort(keys.T).tolist())
    return pairs + [(one, other) for one, other in neighbours if strategies[one].family or strategies[other].family]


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
