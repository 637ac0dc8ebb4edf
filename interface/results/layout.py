"""The tables of a result with a row for each strategy, in full, or cut down to fit when there are many strategies.

A section is a function of an incremental analysis, so it is cut down by giving it one with fewer entries. The essential
sections first get a few rows each. Then all grow in the order of their priority, until the lines are used up.
"""

import math
import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial

from sojourn.analysis.cea.incremental import Entry, IncrementalAnalysis
from sojourn.analysis.cea.shortlist import NEAR, GroupShortlist, build_shortlists, has_many, take_turns
from sojourn.grammar.wording import join_words, plural, shorten
from sojourn.render.text import OutputLimit, TextBlock, TextTable, to_text
from sojourn.results.frontier.tables import efficient_table, frontier_table, near_table

_NOTE_LINES = 6  # a first guess, which is raised if the note is longer
_CUT = " (some rows)"
_FEW_ROWS, _FRONTIER_ROWS, _MOST_NEAR = 3, 20, 10

Build = Callable[[IncrementalAnalysis], Iterable[TextBlock]]


class Priority(IntEnum):
    """In which order sections are given lines."""

    WINNERS = 0
    FRONTIER = 1
    DECISION = 2
    ASKED = 3  # by a flag
    NEAR = 4
    OTHER = 5
    DETAIL = 6


@dataclass(frozen=True)
class Section:
    """Tables and sentences about the entries of an analysis."""

    build: Build
    priority: Priority = Priority.OTHER
    first: Callable[[Entry], tuple[float, ...]] | None = None  # a key that sorts the entries to show first
    by_group: bool = False  # it is about whole groups, so one entry stands for each


@dataclass(frozen=True)
class FrontierSection:
    """The frontier's table. Cut down, it is one table of the efficient strategies, and one of those near them."""

    title: str = "The frontier"


Content = Section | FrontierSection | str


def lay_out(analysis: IncrementalAnalysis, contents: Sequence[Content], limit: OutputLimit | None) -> list[TextBlock]:
    """The blocks of these contents, within the `limit` if one is given and there are many strategies."""
    if limit is not None and has_many(analysis):
        return _ShortLayout(analysis, contents, limit).blocks()
    blocks: list[TextBlock] = []
    for item in contents:
        if isinstance(item, FrontierSection):
            blocks += frontier_table(analysis, item.title)
        else:
            blocks += [item] if isinstance(item, str) else item.build(analysis)
    return blocks


@dataclass(eq=False)
class _Slot:
    """A section with the entries that it could show, the most important first, and how many of them it does."""

    build: Build
    priority: Priority
    candidates: Sequence[Entry]
    most: float = math.inf
    count: int = 0
    lines: int = 0


class _ShortLayout:
    def __init__(self, analysis: IncrementalAnalysis, contents: Sequence[Content], limit: OutputLimit) -> None:
        self._analysis, self._limit = analysis, limit
        self._shortlists = {each.group.name: each for each in build_shortlists(analysis)}
        self._group_places = {name: place for place, name in enumerate(self._shortlists)}
        self._pooled_first = sorted(self._shortlists.values(), key=lambda each: not each.group.pooled)
        self._detailed = self._pooled_first[: limit.groups]
        self._contents = [slot for item in contents for slot in self._slots_of(item)]
        self._slots = sorted((p for p in self._contents if isinstance(p, _Slot)), key=lambda slot: slot.priority)

    def _slots_of(self, item: Content) -> Sequence[_Slot | str]:
        if isinstance(item, str):
            return [item]
        if isinstance(item, FrontierSection):
            if self._analysis.frontiers is None:
                return []
            efficient = partial(efficient_table, shortlists=self._shortlists, title=item.title)
            near = partial(near_table, shortlists=self._shortlists)
            return [
                _Slot(efficient, Priority.FRONTIER, self._in_turns(lambda each: each.efficient)),
                _Slot(near, Priority.NEAR, self._in_turns(lambda each: each.near[:_MOST_NEAR])),
            ]
        if item.by_group:
            return [_Slot(item.build, item.priority, [each.leading[0] for each in self._pooled_first])]
        if (first := item.first) is not None:
            ranked = self._in_turns(lambda each: sorted(each.entries, key=first))
            return [_Slot(item.build, item.priority, ranked, most=_MOST_NEAR * len(self._detailed))]
        return [_Slot(item.build, item.priority, self._in_turns(lambda each: each.leading))]

    def _in_turns(self, choose: Callable[[GroupShortlist], Sequence[Entry]]) -> list[Entry]:
        return take_turns([choose(each) for each in self._detailed], self._limit.lines)

    def blocks(self) -> list[TextBlock]:
        lines = self._limit.lines - _NOTE_LINES - _count_lines([p for p in self._contents if isinstance(p, str)])
        while True:
            self._share_out(lines)
            blocks = [b for p in self._contents for b in ([p] if isinstance(p, str) else self._build(p, p.count))]
            blocks.append(self._note())
            excess = _count_lines(blocks) - 1 - self._limit.lines
            if excess <= 0 or lines <= 0:
                return blocks
            lines -= excess

    def _share_out(self, lines: int) -> None:
        for slot in self._slots:
            slot.count = slot.lines = 0
        few = max(_FEW_ROWS, len(self._detailed))
        firsts = {Priority.WINNERS: 2 * self._limit.groups, Priority.FRONTIER: _FRONTIER_ROWS}
        essential = [slot for slot in self._slots if slot.priority < Priority.OTHER]
        for slot in self._slots[: len(essential) + 1]:  # the first of the others has the totals
            self._grow(slot, firsts.get(slot.priority, few), lines)
        if self._analysis.frontiers is None:  # no table comes to an end, so the first must not take all
            for slot in self._slots:
                self._grow(slot, _MOST_NEAR, lines)
        for slot in self._slots:
            self._grow(slot, lines, lines)

    def _grow(self, slot: _Slot, most: int, lines: int) -> None:
        """Give a section as many rows, up to `most`, as fit in the lines that the others leave."""
        free = lines - sum(other.lines for other in self._slots if other is not slot)
        counts = range(slot.count + 1, int(min(most, slot.most, len(slot.candidates))) + 1)
        slot.count += bisect_right(counts, free, key=lambda count: _count_lines(self._build(slot, count)))
        if slot.priority >= Priority.OTHER and slot.count < min(_FEW_ROWS, len(slot.candidates)):
            slot.count = 0  # a row or two would not be worth their heading
        slot.lines = _count_lines(self._build(slot, slot.count))

    def _build(self, slot: _Slot, count: int) -> list[TextBlock]:
        def place(entry: Entry) -> tuple[int, float]:
            return self._group_places[entry.group.name], self._shortlists[entry.group.name].place(entry)

        if not count:
            return []
        built = slot.build(self._analysis.showing(sorted(slot.candidates[:count], key=place)))
        blocks = [block for block in built if (block.rows if isinstance(block, TextTable) else block)]
        if slot.priority is not Priority.NEAR and count < len(slot.candidates):
            return [replace(b, title=f"{b.title}{_CUT}") if isinstance(b, TextTable) else b for b in blocks]
        return blocks

    def _note(self) -> str:
        """What is shown, what is left out, and where to find it."""
        analysis, limit = self._analysis, self._limit
        slots = [slot for slot in self._slots if slot.lines and slot.priority is not Priority.WINNERS]
        shown = len({entry.index for slot in slots for entry in slot.candidates[: slot.count]})
        total = len(self._detailed[0].entries)
        missing = [f"{total - shown:,} of the {total:,} strategies"] if shown < total else []
        if hidden := len(self._shortlists) - len(self._detailed):
            missing.append(f"the tables of {plural(hidden, 'subgroup')}")
        dropped = [b for slot in self._slots if not slot.lines for b in self._build(slot, len(self._detailed))]
        if titles := [_short_title(block) for block in dropped if isinstance(block, TextTable)]:
            missing.append(f"the table{'s' * (len(titles) > 1)} {join_words(titles, most=3)}")
        if analysis.frontiers is not None:
            chosen = self._describe_frontier()
        else:
            chosen = "Shown: the best first." if analysis.winners else "Shown: the model's first strategies."
        if not missing and all(slot.count == len(slot.candidates) for slot in self._slots):
            return chosen
        return f"{chosen} Left out: {'; '.join(missing) or 'some rows'}. {limit.elsewhere}"

    def _describe_frontier(self) -> str:
        assert self._analysis.frontiers is not None
        axes, counts = self._analysis.frontiers.axes, {slot.priority: slot.count for slot in self._slots}

        def share(priority: Priority, total: int) -> str:
            if counts[priority] < total:
                return f"{counts[priority]:,} of the {total:,}"
            return f"the {total:,}" if total else "none"

        efficient = share(Priority.FRONTIER, sum(len(each.efficient) for each in self._detailed))
        near = share(Priority.NEAR, sum(len(each.near) for each in self._detailed))
        over = ", over these groups" if len(self._detailed) > 1 else ""
        both = f"{shorten(axes.burden.label, 60)} and {shorten(axes.gain.label, 60)}"
        text = (
            f"Shown: {efficient} on the frontier and {near} near it{over}. "
            f"Near means within {NEAR:.0%} of the strategies' range, in both {both}."
        )
        listed = (slot.candidates[: slot.count] for slot in self._slots)
        if any(self._shortlists[entry.group.name].count_ties(entry) for entries in listed for entry in entries):
            text += " (+N) counts others that tie in both."
        return text


def _count_lines(blocks: Sequence[TextBlock]) -> int:
    """The lines that the blocks take in a terminal, with the empty one after them."""
    text = to_text(blocks)
    return text.count("\n") + 2 if text else 0


def _short_title(table: TextTable) -> str:
    return f"“{shorten(re.split('[:,]', table.title.removesuffix(_CUT))[0], 60)}”"
