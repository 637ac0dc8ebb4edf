"""The test that strategies differ, and only by what each of them says."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, percentage, verdict
from sojourn.analysis.audit.variants import drafted
from sojourn.grammar import syntax as s
from sojourn.runtime.net_benefit import differences


def check_strategies_differ(context: AuditContext) -> Finding:
    strategies = list(context.model.declarations.strategies.values())
    if len(strategies) < 2 or not context.program.payoffs:
        return not_applicable(f"The model has {'only one strategy' if len(strategies) < 2 else 'no payoff'}.")
    totals = context.base.totals.reshape(-1, len(strategies), len(context.program.payoffs))
    faults, gaps = list(_unread(context, strategies)), []
    for one, other in combinations(range(len(strategies)), 2):
        first, second = totals[:, one], totals[:, other]
        gap = np.abs(differences(first, second)) / np.maximum(np.maximum(np.abs(first), np.abs(second)), 1e-300)
        gaps.append((gap.max(), pair := f"`{strategies[one].name.name}` and `{strategies[other].name.name}`"))
        if not gap.any():
            message = f"{pair} have the same total of every payoff{' in every subgroup' * (len(totals) > 1)}"
            message += f", such as {number(first[0, 0])} of `{context.program.payoffs[0].name}`."
            faults.append(Failure(message, strategies[other].name.span))
    faults += _in_reverse(context)
    passed = f"The {len(strategies)} strategies differ, and their order changes no result."
    passed += f" The closest, {min(gaps)[1]}, differ by up to {percentage(min(gaps)[0])} of a total."
    return verdict(faults, passed, "Look for a misspelt name, or for an inner `let` that hides the strategy's own.")


def _unread(context: AuditContext, strategies: list[s.Strategy]) -> Iterator[Failure]:
    """One override may be lost while another still sets the strategy apart. The compiler has seen which."""
    unused = [found.span for found in context.model.diagnostics if found.code == "unused"]
    for strategy in strategies:
        for let in strategy.lines(s.Let):
            if let.name.span in unused:
                yield Failure(
                    f"Nothing reads the `{let.name.name}` that `{strategy.name.name}` defines.", let.name.span
                )


def _in_reverse(context: AuditContext) -> Iterator[Failure]:
    """Strategies share compiled formulas and runs. If one's definitions reached another, their order would matter."""
    file = context.model.declarations.file
    others = [line for line in file.body if not isinstance(line, s.Strategy)]
    turned = drafted(context.model, replace(file, body=(*others, *reversed(file.lines(s.Strategy)))))
    arms = {(arm.subgroup, arm.strategy): arm for arm in turned.program.arms}
    order = [arms[arm.subgroup, arm.strategy] for arm in context.program.arms]
    if turned.solved:
        totals = turned.solved.totals[[turned.program.arms.index(arm) for arm in order], :, 0]
    else:
        totals = context.rerun(replace(turned.program, arms=tuple(order))).totals
    base = context.base.totals
    for index, payoff in np.argwhere(np.abs(totals - base) > 1e-9 * np.abs(base).max(axis=0))[:1]:
        arm, name = context.program.arms[index], context.program.payoffs[payoff].name
        yield Failure(
            f"With the strategies in reverse order, `{name}` comes to {number(totals[index, payoff])}{where(arm)}, not"
            f" {number(base[index, payoff])}. This is a fault in Sojourn: please report it.",
            context.model.declarations.strategies[arm.strategy].name.span,
        )
