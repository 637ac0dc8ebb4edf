"""Go from the old version to the new one a change at a time, so that the steps add up to the whole."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from sojourn.analysis.diff.changes import Change
from sojourn.analysis.diff.intermediate import IntermediateModels, Made
from sojourn.analysis.diff.pairs import LinePair
from sojourn.analysis.diff.version_results import VersionResults
from sojourn.analysis.diff.versions import ScenarioFlag, WtpFlag
from sojourn.grammar import syntax as s
from sojourn.grammar.wording import plural

# Each try compiles a model. These count tries, not seconds, so that the steps are the same on every machine.
_MOST_STRUCTURAL_STEPS = 60
_MOST_IDLE_STEPS = 10
_MOST_FAILURES = 80
_MOST_PARTNERS = 3
_MOST_NAMED = 3


@dataclass(frozen=True)
class DiffStep:
    label: str
    changes: Sequence[Change]
    before: VersionResults
    after: VersionResults
    merged: bool = False

    @classmethod
    def of(cls, pairs: Sequence[LinePair], before: VersionResults, after: VersionResults) -> DiffStep:
        label = " and ".join(dict.fromkeys(" › ".join(pair.where) for pair in pairs))
        if len(pairs) > _MOST_NAMED:
            label = f"{'the inputs' if all(map(_is_input, pairs)) else 'the structure'} ({plural(len(pairs), 'line')})"
        return cls(label, [change for pair in pairs for change in pair.changes], before, after, len(pairs) > 1)


def _is_input(pair: LinePair) -> bool:
    return len(pair.where) == 1 and isinstance(pair.line, s.Param | s.Table | s.Let | ScenarioFlag | WtpFlag)


class Walk:
    """Changes that are not valid without others wait until they are, and then make one step together.

    `end` is the old version with every change made, which should give the new one's results.
    """

    def __init__(self, between: IntermediateModels, old: VersionResults, end: VersionResults) -> None:
        self._between, self._now = between, old
        self._made: Made = frozenset()
        self._waiting: list[LinePair] = []
        self._failures = 0
        self._shared = old.totals.keys() & end.totals.keys()
        self._whole = _is_whole(old) and _is_whole(end)
        self._together = _replaced_payoffs(between.changed)
        self.steps: list[DiffStep] = []
        for phase in self._phases():
            # An input that comes or goes does nothing until a formula reads it, so many are not worth a step each.
            idle = [pair for pair in phase if _is_input(pair) and not (pair.old and pair.new)]
            if len(idle) > _MOST_IDLE_STEPS and not self._take(idle):
                self._waiting += idle
            for pair in [pair for pair in phase if pair not in self._made and pair not in self._waiting]:
                if pair not in self._made and not any(map(self._take, self._company(pair))):
                    self._waiting.append(pair)
            for pair in list(self._waiting) if self._failures <= _MOST_FAILURES else ():
                if pair not in self._made:
                    self._take([pair])
        if rest := [pair for pair in between.changed if pair not in self._made]:
            self.steps.append(DiffStep.of(rest, self._now, end))
        elif self.steps:
            self.steps[-1] = replace(self.steps[-1], after=end)

    def _phases(self) -> list[list[LinePair]]:
        """Inputs come first, but those that go must wait until nothing reads them."""
        dials = self._between.dials
        inputs = [pair for pair in self._between.changed if _is_input(pair) and pair not in dials]
        others = [pair for pair in self._between.changed if not _is_input(pair)]
        kept = sorted((pair for pair in inputs if pair.new), key=lambda pair: bool(pair.old))
        if len(others) > _MOST_STRUCTURAL_STEPS:
            return [list(dials), kept]
        others.sort(key=lambda pair: 0 if not pair.old else 1 if pair.new else 2)
        return [list(dials), kept, others, [pair for pair in inputs if not pair.new]]

    def _company(self, pair: LinePair) -> Iterator[list[LinePair]]:
        """The change alone, then with ever more of those that wait."""
        yield [pair]
        yield from ([other, pair] for other in self._waiting[::-1][:_MOST_PARTNERS])
        siblings = [other for other in self._waiting if other.where[:-1] == pair.where[:-1]]
        if 1 < len(siblings) < len(self._waiting):
            yield [*siblings, pair]
        if len(self._waiting) > 1:
            yield [*self._waiting, pair]

    def _take(self, pairs: list[LinePair]) -> bool:
        if any(pair in self._together for pair in pairs):
            pairs = list(dict.fromkeys([*pairs, *self._together]))
        made = self._made.union(pairs)
        if len(pairs) > 1 and self._failures > _MOST_FAILURES:
            return False
        found = self._between.figures(made)
        if found is None or not self._shared <= found.totals.keys() or (self._whole and not _is_whole(found)):
            self._failures += 1
            return False
        self.steps.append(DiffStep.of(pairs, self._now, found))
        self._made, self._now = made, found
        self._waiting = [pair for pair in self._waiting if pair not in made]
        return True


def _replaced_payoffs(changed: Sequence[LinePair]) -> list[LinePair]:
    """If the comparison moves to a payoff that is new, or from one that goes, half of that is true of no model."""
    names = {p.line.name.name for p in changed if isinstance(p.line, s.Payoff) and not (p.old and p.new)}
    compares = [line for pair in changed for line in (*pair.old, *pair.new) if isinstance(line, s.Compare)]
    names &= {name.name for line in compares for name in (line.cost, line.effect) if name}

    def belongs(line: s.Statement) -> bool:
        name = line.payoff if isinstance(line, s.Pay) else line.name if isinstance(line, s.Payoff) else None
        return isinstance(line, s.Compare) or bool(name and name.name in names)

    return [pair for pair in changed if names and belongs(pair.line)]


def _is_whole(figures: VersionResults) -> bool:
    """Whether the subgroups make up one population. The checker only warns if they do not."""
    return not figures.weights or abs(sum(figures.weights.values()) - 1) < 1e-9
