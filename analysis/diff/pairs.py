"""Match the lines of two versions, whatever their order, and list how each pair differs."""

from __future__ import annotations

import hashlib
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field

from sojourn.analysis.diff.cells import Cells, changed_cells
from sojourn.analysis.diff.changes import Change
from sojourn.analysis.diff.line_fields import aspects, heading, identity, implied, is_labelled, wording, written
from sojourn.analysis.diff.versions import ModelVersion
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import NOWHERE
from sojourn.grammar.model_printer import print_line

Lines = tuple[s.Statement, ...]


@dataclass(eq=False)
class LinePair:
    """A line in each version, or in only one. A node's `set` lines are one pair if their order changed.

    The lines under a pair are paired in turn as `children`. That is None where they come and go with it.
    """

    where: tuple[str, ...]
    old: Lines
    new: Lines
    changes: list[Change] = field(default_factory=list)
    children: list[LinePair] | None = None

    @property
    def line(self) -> s.Statement:
        return (self.new or self.old)[0]

    def walk(self) -> Iterator[LinePair]:
        stack = [self]
        while stack:
            pair = stack.pop()
            yield pair
            stack += reversed(pair.children or ())


class Pairing:
    """`pairs` are in the old version's order, with what is new after them."""

    def __init__(self, old: ModelVersion, new: ModelVersion) -> None:
        self.old, self.new = old, new
        self.wording: list[Change] = []
        self._digests: dict[tuple[int, bool], str] = {}
        titles = [next(iter(version.file.lines(s.Title)), None) for version in (old, new)]
        texts = [title.text if title else None for title in titles]
        if texts[0] != texts[1]:
            self.wording.append(
                Change.between(("title",), texts[0], texts[1], *(t.span if t else NOWHERE for t in titles))
            )
        self.pairs = self._below((), old.file, new.file)
        self.changes = [change for top in self.pairs for pair in top.walk() for change in pair.changes]
        self.changes += self._first_strategy()

    def _first_strategy(self) -> Iterator[Change]:
        """A target that stands under no strategy holds in the first."""
        sides = [version.model.declarations for version in (self.old, self.new)]
        if all(any(not isinstance(owner, s.Strategy) for _, owner in side.targets) for side in sides):
            old, new = (next(iter(side.strategies.values())) for side in sides)
            if old.name != new.name:
                where = ("first strategy, which the targets read",)
                yield Change.between(where, old.name.name, new.name.name, old.span, new.span)

    def _below(self, where: tuple[str, ...], old: s.Statement, new: s.Statement) -> list[LinePair]:
        before, after = ([line for line in node.body if not isinstance(line, s.Set | s.Title)] for node in (old, new))
        partners = self._partners(before, after)
        pairs = []
        for index, line in enumerate(before):
            if index in partners:
                pairs.append(self._pair(where, line, after[partners[index]]))
            else:
                pairs.append(_alone(where, (line,), ()))
        taken = set(partners.values())
        pairs += [_alone(where, (), (line,)) for index, line in enumerate(after) if index not in taken]
        return pairs + self._sets(where, old, new)

    def _sets(self, where: tuple[str, ...], old: s.Statement, new: s.Statement) -> list[LinePair]:
        before, after = old.lines(s.Set), new.lines(s.Set)
        if [line.name for line in before] == [line.name for line in after]:
            return [self._pair(where, *lines) for lines in zip(before, after, strict=True)]
        where = (*where, "set lines")
        texts = ["; ".join(map(print_line, lines)) or None for lines in (before, after)]
        spans = [lines[0].span if lines else NOWHERE for lines in (before, after)]
        return [LinePair(where, tuple(before), tuple(after), [Change.between(where, texts[0], texts[1], *spans)])]

    def _partners(self, before: Sequence[s.Statement], after: Sequence[s.Statement]) -> dict[int, int]:
        """Branches and targets may share a name, and a label may change. So the most alike are matched first."""
        marks: list[Callable[[s.Statement, ModelVersion], Hashable]] = [
            lambda line, version: (identity(line), self._digest(line, version)),
            lambda line, version: is_labelled(line) and self._digest(line, version),
            lambda line, version: isinstance(line, s.Target) and (line.name, version.meanings.of(line.where)),
            lambda line, version: bool(line.body) and (identity(line), self._body(line, version)),
            lambda line, _: identity(line),
            lambda line, version: is_labelled(line) and bool(line.body) and self._body(line, version),
            lambda line, version: is_labelled(line) and aspects(line, version)[""].meaning,
        ]
        partners: dict[int, int] = {}
        for mark in marks:
            free: dict[Hashable, deque[int]] = {}
            for index in sorted(set(range(len(after))) - set(partners.values())):
                free.setdefault(mark(after[index], self.new), deque()).append(index)
            for index, line in enumerate(before):
                if index not in partners and (key := mark(line, self.old)) and free.get(key):
                    partners[index] = free[key].popleft()
        return partners

    def _digest(self, line: s.Statement, version: ModelVersion) -> str:
        """Of what the line and all under it mean."""
        old = version is self.old
        if (id(line), old) not in self._digests:
            for inner in reversed(list(line.walk())):
                own = sorted((name, str(aspect.meaning)) for name, aspect in aspects(inner, version).items())
                text = f"{identity(inner) * (not is_labelled(inner))}{own}{self._body(inner, version)}"
                self._digests[id(inner), old] = hashlib.blake2b(text.encode(errors="replace")).hexdigest()
        return self._digests[id(line), old]

    def _body(self, line: s.Statement, version: ModelVersion) -> str:
        others = sorted(self._digest(inner, version) for inner in line.body if not isinstance(inner, s.Set))
        return " ".join(others + [self._digest(inner, version) for inner in line.lines(s.Set)])

    def _pair(self, where: tuple[str, ...], old: s.Statement, new: s.Statement) -> LinePair:
        pair = LinePair((*where, heading(new)), (old,), (new,))
        before, after = aspects(old, self.old), aspects(new, self.new)
        for name in before | after:
            a, b = before.get(name), after.get(name)
            # The same text means something else only because of a change elsewhere, which is listed there.
            if not (a and b and (a.meaning == b.meaning or a.text == b.text)):
                path = (*pair.where, name.strip()) if name else pair.where
                texts = a.text if a else implied(old, name, self.old), b.text if b else implied(new, name, self.new)
                pair.changes.append(Change.between(path, *texts, old.span, new.span))
        if isinstance(old, s.Table) and isinstance(new, s.Table):
            pair.changes += changed_cells(pair.where, Cells(old, self.old), Cells(new, self.new))
        was, now = wording(old), wording(new)
        for name in was | now:
            if was.get(name) != now.get(name):
                path = (*pair.where, name)
                self.wording.append(Change.between(path, was.get(name), now.get(name), old.span, new.span))
        pair.children = self._below(pair.where, old, new) if old.body or new.body else []
        return pair


def _alone(where: tuple[str, ...], old: Lines, new: Lines) -> LinePair:
    where = (*where, heading((old or new)[0]))
    texts = [written(lines[0]) if lines else None for lines in (old, new)]
    spans = [lines[0].span if lines else NOWHERE for lines in (old, new)]
    return LinePair(where, old, new, [Change.between(where, texts[0], texts[1], *spans)])
