"""The steps as one table: for the subgroup and the two strategies that matter most."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from sojourn.analysis.cea.rows import StrategyResult, increment_between
from sojourn.analysis.diff.diff import Account
from sojourn.analysis.diff.steps import DiffStep
from sojourn.analysis.diff.version_results import POOLED, VersionResults
from sojourn.analysis.formatting import ColumnFormat
from sojourn.grammar.wording import plural
from sojourn.render import text
from sojourn.results.standings import icer_text
from sojourn.runtime.net_benefit import difference

_MOST_STEPS = 10
Reader = Callable[[StrategyResult], float | None]


def signed(value: float | None, write: ColumnFormat) -> str:
    return "0" if value == 0 else "+" * bool(value and value > 0) + write(value)


def labels(rows: Sequence[StrategyResult], word: str = " or ") -> str:
    return word.join(row.label for row in rows) or "none"


def bridge(account: Account) -> list[text.Block]:
    groups = [group for group in account.groups if _shared(account, group)]
    if len(account.steps) < 2 or not groups:
        return []
    group = max(groups, key=lambda group: _interest(account, group))
    return _Bridge(account, group).blocks()


def _shared(account: Account, group: str | None) -> list[StrategyResult]:
    return [row for row in account.after.rivals(group) if (group, row.strategy) in account.before.rows]


def _winners(figures: VersionResults, group: str | None) -> set[str]:
    return {row.strategy for row in figures.best(group)}


def _interest(account: Account, group: str | None) -> tuple[bool, bool, float]:
    """The pooled result, or else a subgroup whose winner changes, or else the one that moves most."""
    shares = [
        abs(gap) / max(abs(row.payoffs[name]), abs(row.payoffs[name] - gap))
        for row in _shared(account, group)
        for name, gap in account.after.less(account.before, (group, row.strategy)).items()
        if gap
    ]
    return group == POOLED, _winners(account.before, group) != _winners(account.after, group), max(shares, default=0)


class _Bridge:
    def __init__(self, account: Account, group: str | None) -> None:
        self.account, self.group, self.program = account, group, account.new.program
        self.states = [account.before, *(step.after for step in account.steps)]
        self.pair = self._pair()
        self.what, self.read = self._outcome()

    def _pair(self) -> list[StrategyResult]:
        """The new winner, with the old one or else the rival against which it moved most. The later one comes first."""
        account, rows = self.account, _shared(self.account, self.group)
        old, new = _winners(account.before, self.group), _winners(account.after, self.group)

        def moved(row: StrategyResult) -> float:
            return (row.net_benefit or 0) - (account.before.rows[self.group, row.strategy].net_benefit or 0)

        first = max(rows, key=lambda row: row.strategy in new)
        others = [row for row in rows if row is not first]
        rival = max(others, key=lambda row: (row.strategy in old, abs(moved(row) - moved(first))), default=None)
        return [row for row in reversed(rows) if row is first or row is rival]

    def _rows(self, figures: VersionResults) -> list[StrategyResult]:
        return [figures.rows[self.group, row.strategy] for row in self.pair]

    def _outcome(self) -> tuple[str, Reader]:
        if all(row.net_benefit is not None for state in self.states for row in self._rows(state)):
            return "net benefit", lambda row: row.net_benefit
        before, comparison = self._rows(self.account.before), self.program.comparison
        payoffs = [payoff for payoff in self.program.payoffs if payoff.name in before[0].payoffs]
        effect = self.program.payoffs[comparison.effect] if comparison else None
        moved = self.account.after.less(self.account.before, (self.group, self.pair[0].strategy))
        payoff = max(payoffs, key=lambda payoff: (bool(moved[payoff.name]), payoff is effect), default=None)
        return (payoff.label, lambda row: row.payoffs.get(payoff.name)) if payoff else ("", lambda _: None)

    def _value(self, figures: VersionResults) -> float:
        own, *other = (self.read(row) or 0.0 for row in self._rows(figures))
        return difference(own, other[0]) if other else own

    def _gap(self, step: DiffStep) -> float:
        return difference(self._value(step.after), self._value(step.before))

    def _icer(self, figures: VersionResults) -> str:
        names = [payoff.name for payoff in self.program.payoffs]
        own, other = ({name: row.payoffs.get(name, 0.0) for name in names} for row in self._rows(figures))
        return icer_text(increment_between(self.program, own, other, self.pair[1].strategy))

    def _folded(self) -> list[DiffStep]:
        """Runs of small steps as one, so that the table still adds up."""
        steps = self.account.steps
        large = sorted(steps, key=lambda step: -abs(self._gap(step)))[:_MOST_STEPS]
        runs: list[list[DiffStep]] = []
        was_small = False
        for step in steps:
            turns = _winners(step.before, self.group) != _winners(step.after, self.group)
            small = len(steps) > _MOST_STEPS and not turns and not (self._gap(step) and any(step is s for s in large))
            runs += [] if small and was_small else [[]]
            runs[-1].append(step)
            was_small = small
        return [
            replace(run[0], label=plural(len(run), "smaller step"), after=run[-1].after) if run[1:] else run[0]
            for run in runs
        ]

    def blocks(self) -> list[text.Block]:
        if not self.what:
            return []
        account, steps = self.account, self._folded()
        lines = [("Old model", None, account.before), *((s.label, self._gap(s), s.after) for s in steps)]
        lines.append(("New model", self._gap(DiffStep("", (), account.before, account.after)), account.after))
        write = ColumnFormat([value for _, gap, state in lines for value in (gap, self._value(state))])
        # Where the comparison itself changed, one ICER would not hold for all the steps.
        priced = len(self.pair) > 1 and self.pair[0].status is not None and _compared(account)
        winners = [labels(_shown(account, state, self.group)) for _, _, state in lines]
        rows: list[Sequence[str] | str] = []
        for (label, gap, state), best, last in zip(lines, winners, winners[:1] + winners, strict=False):
            icer = [self._icer(state)] if priced else []
            rows.append([label, "" if gap is None else signed(gap, write), write(self._value(state)), *icer])
            rows += [f"  → the best is now {best}"] * (best != last)
        header = ["Step", "Change", "After it", *["ICER"] * priced]
        whose = " against ".join(row.label for row in self.pair if row.label != "base")
        title = ", ".join(filter(None, (" of ".join(filter(None, (self.what, whose))), account.label(self.group))))
        note = "Each step keeps those before it, so they add up. In another order, their shares would differ."
        if any(step.merged for step in account.steps):
            note += " Changes that could not be made one at a time share a step."
        return [text.Table(f"Step by step: {title}", header, rows), note]


def _compared(account: Account) -> bool:
    """Whether both versions compare the same cost with the same effect."""
    programs = account.old.program, account.new.program
    found = [
        (p.payoffs[c.cost].name, p.payoffs[c.effect].name, c.sign)
        if (c := p.comparison) and c.cost is not None
        else None
        for p in programs
    ]
    return found[0] == found[1]


def _shown(account: Account, state: VersionResults, group: str | None) -> list[StrategyResult]:
    """The winners, under their new labels."""
    return [account.after.rows.get((group, row.strategy), row) for row in state.best(group)]
