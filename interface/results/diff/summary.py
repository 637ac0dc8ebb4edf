"""A comparison in words and tables, short enough for a terminal."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

from sojourn.analysis.cea.rows import StrategyResult
from sojourn.analysis.diff.changes import Change
from sojourn.analysis.diff.diff import Account
from sojourn.analysis.diff.version_results import ArmKey
from sojourn.analysis.formatting import ColumnFormat, amount, rounded
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import describe_line
from sojourn.grammar.wording import joined, plural, shorten
from sojourn.render.text import Block, Table
from sojourn.results.diff.step_table import bridge, labels, signed

_MOST_CHANGES, _MOST_IN_A_TABLE, _MOST_IN_FULL = 25, 6, 4
_EVERYTHING = "`-o FILE.xlsx` and `--json` give everything."
_STATUS = {"dominated": "dominated", "extendedly_dominated": "ext. dominated", "frontier": "cheapest"}


def summary(account: Account) -> list[Block]:
    symbolic = _changes("Wording, which affects no result", account.wording)
    if not account.changes:
        return ["No change in meaning. The results are the same.", *symbolic]
    blocks = [*_changes(f"{plural(len(account.changes), 'change')} in meaning", account.changes), *symbolic]
    if account.before.agrees(account.after) and not any(_standing_moved(account, p) for p in account.places):
        same = "The results are the same" + " for the people who were simulated" * bool(account.sample)
        return [
            *blocks,
            *_options(account),
            f"{same}. This compares base cases: a PSA, a tornado or a scenario may still differ.",
        ]
    if account.sample:
        blocks.append(
            f"The figures are estimates from the same {account.sample.people:,} people in each model, with the seed "
            f"{account.sample.seed}. Standard errors are in brackets."
        )
    shared = [place for place in account.after.rows if place in account.before.rows]
    blocks += _in_full(account, shared) if len(shared) <= _MOST_IN_FULL else _in_brief(account, shared)
    return [*blocks, *_in_one_only(account), *_decisions(account), *_options(account), *bridge(account)]


def _options(account: Account) -> list[Block]:
    rows = [
        [" › ".join(filter(None, (account.label(flip.subgroup), flip.strategy, *flip.at))), flip.old, flip.new]
        for flip in account.options
    ]
    return [Table("Where the best option changes", ["Decision", "Old", "New"], rows, labels=3)] if rows else []


def _standing_moved(account: Account, place: ArmKey) -> bool:
    rows = account.before.rows[place], account.after.rows[place]
    return len({(row.best, row.status, amount(row.icer), amount(row.net_benefit)) for row in rows}) > 1


def _changes(title: str, changes: Sequence[Change]) -> list[Block]:
    seen: Counter[str] = Counter()
    shown = []
    for change in changes:
        seen[change.where[0]] += 1
        if not change.where[0].startswith("table ") or seen[change.where[0]] <= _MOST_IN_A_TABLE:
            shown.append(change)
    shown = shown[:_MOST_CHANGES]
    rows = []
    for change in shown:
        texts = [shorten(text, 100) if text else "–" for text in (change.old, change.new)]
        spans = (change.old_span, change.new_span)
        lines = dict.fromkeys(describe_line(span).removeprefix("line ") for span in spans if span.source.text)
        rows.append([change.path + " (renamed)" * (change.kind == "renamed"), *texts, " → ".join(lines)])
    more = f"And {len(changes) - len(shown):,} more. {_EVERYTHING}" * (len(shown) < len(changes))
    return [Table(title, ["Where", "Old", "New", "Line"], rows, labels=3), more] if rows else []


def _icer(row: StrategyResult) -> str:
    return amount(row.icer) if row.increment else _STATUS.get(row.status or "", "–")


def _payoffs(account: Account) -> dict[str, str]:
    """The labels of those that both versions have."""
    return {p.name: p.label for p in account.new.program.payoffs if p.name in account.old.declarations.payoffs}


def _labels(*versions: CheckedModel) -> dict[str, str]:
    return {payoff.name: payoff.label for version in versions for payoff in version.program.payoffs}


def _compared(version: CheckedModel) -> list[str]:
    payoffs, comparison = version.program.payoffs, version.program.comparison
    return [payoffs[i].name for i in (comparison.cost, comparison.effect) if i is not None] if comparison else []


def _error(account: Account, place: ArmKey, name: str) -> str:
    return f" ({rounded(account.errors[place, name], 2)})" if account.sample else ""


def _in_full(account: Account, places: Sequence[ArmKey]) -> list[Block]:
    rows: list[Sequence[str] | str] = []
    for place in places:
        old, new = account.before.rows[place], account.after.rows[place]
        gaps = account.after.less(account.before, place)
        rows += filter(None, [", ".join(filter(None, (new.label * (new.label != "base"), account.label(place[0]))))])
        for name, label in _payoffs(account).items():
            write = ColumnFormat([old.payoffs[name], new.payoffs[name]])
            gap = signed(gaps[name], write) + _error(account, place, name)
            rows.append([label, write(old.payoffs[name]), write(new.payoffs[name]), gap])
        for name, label in _labels(account.old, account.new).items():
            if name not in gaps:
                rows.append([label, *(amount(row.payoffs.get(name)) for row in (old, new)), "–"])
        if {_icer(old), _icer(new)} - {"cheapest", "–"}:
            alike = old.increment and new.increment and old.increment.against == new.increment.against
            write = ColumnFormat([old.icer, new.icer])
            gap = signed(new.icer - old.icer, write) if alike and old.icer and new.icer else "–"
            rows.append(["ICER", _icer(old), _icer(new), gap])
        if old.net_benefit is not None and new.net_benefit is not None:
            write = ColumnFormat([old.net_benefit, new.net_benefit])
            gap = signed(new.net_benefit - old.net_benefit, write)
            rows.append(["Net benefit", write(old.net_benefit), write(new.net_benefit), gap])
    return [Table("Results", ["", "Old", "New", "Difference"], rows)] if rows else []


def _in_brief(account: Account, places: Sequence[ArmKey]) -> list[Block]:
    """A line for each arm that moved, with the two payoffs that matter most."""
    payoffs, compared = _payoffs(account), _compared(account.new)
    gaps = {place: account.after.less(account.before, place) for place in places}
    moved = [place for place in places if any(gaps[place].values()) or _standing_moved(account, place)]
    names = [name for name in payoffs if any(own[name] for own in gaps.values())]
    names.sort(key=lambda name: name not in compared)
    priced = any(side.rows[place].status for side in (account.before, account.after) for place in places)
    writers = {name: ColumnFormat([gaps[place][name] for place in moved], 4) for name in names[:2]}
    rows: list[Sequence[str] | str] = []
    for index, place in enumerate(moved):
        old, new = account.before.rows[place], account.after.rows[place]
        rows += [account.label(place[0])] * bool(place[0] and (not index or moved[index - 1][0] != place[0]))
        cells = [signed(gaps[place][name], write) + _error(account, place, name) for name, write in writers.items()]
        rows.append([new.label, *cells, *[_icer(old), _icer(new)] * priced])
    header = ["Strategy", *(payoffs[name] for name in writers), *["Old ICER", "New ICER"] * priced]
    notes = [f"The same in {plural(len(places) - len(moved), 'other row')}."] * (len(moved) < len(places))
    notes += [f"Also changed: {', '.join(payoffs[name] for name in names[2:])}."] * (len(names) > 2)
    return [Table("Results: new less old", header, rows), " ".join([*notes, _EVERYTHING])] if rows else []


def _in_one_only(account: Account) -> Iterator[Block]:
    for side, own, other in (("old", account.old, account.new), ("new", account.new, account.old)):
        found = [
            f"the {kind} {line.title}"
            for kind, key in (("strategy", "strategies"), ("subgroup", "subgroups"), ("payoff", "payoffs"))
            for name, line in getattr(own.declarations, key).items()
            if name not in getattr(other.declarations, key)
        ]
        yield f"Only the {side} model has {joined(found)}." * bool(found)
        yield from _unmatched(account, side)


def _unmatched(account: Account, side: str) -> list[Block]:
    """The figures of the arms that one version alone has, with the two payoffs that matter most."""
    version, own, other = account.old, account.before.rows, account.after.rows
    if side == "new":
        version, own, other = account.new, other, own
    places = [place for place in own if place not in other]
    kept = sorted(places, key=lambda place: not own[place].best)[:_MOST_CHANGES]
    shown = {place: own[place] for place in places if place in kept}
    payoffs, compared = _labels(version), _compared(version)
    names = sorted(payoffs, key=lambda name: name not in compared)
    columns: list[tuple[str, list[str]]] = []
    for name in names[:2]:
        totals = [row.payoffs[name] for row in shown.values()]
        columns.append((payoffs[name], list(map(ColumnFormat(totals), totals))))
    if any(row.status for row in shown.values()):
        columns.append(("ICER", [_icer(row) for row in shown.values()]))
    worths = [row.net_benefit for row in shown.values()]
    if any(worth is not None for worth in worths):
        columns.append(("Net benefit", list(map(ColumnFormat(worths), worths))))
    rows: list[Sequence[str] | str] = []
    last = None
    for index, ((group, _), row) in enumerate(shown.items()):
        rows += [account.label(group)] * (group != last)
        rows.append([row.label, *(cells[index] for _, cells in columns)])
        last = group
    table = Table(f"Results in the {side} model only", ["Strategy", *(title for title, _ in columns)], rows)
    more = f"And {plural(len(places) - len(shown), 'more row')}. " * (len(shown) < len(places))
    return [table, f"{more}{_EVERYTHING}" * bool(more or names[2:])] if rows else []


def _decisions(account: Account) -> Iterator[Block]:
    before, after = account.before, account.after
    groups = [g for g in account.groups if max(len(before.rivals(g)), len(after.rivals(g))) > 1]
    groups = [group for group in groups if before.rivals(group) and after.rivals(group)]
    for what, word, pick in (("best strategy", " or ", type(before).best), ("frontier", ", ", type(before).frontier)):
        found = {group: (pick(before, group), pick(after, group)) for group in groups}
        found = {group: sides for group, sides in found.items() if any(sides)}
        rows = [
            [account.label(group), labels(old, word), labels(new, word)]
            for group, (old, new) in found.items()
            if {row.strategy for row in old} != {row.strategy for row in new}
        ]
        if rows and not rows[0][0]:
            yield f"The {what} changes. Old: {rows[0][1]}. New: {rows[0][2]}."
        elif rows:
            yield Table(f"Where the {what} changes", ["Subgroup", "Old", "New"], rows, labels=3)
        elif len(found) > 1:
            yield f"The {what} stays the same in every subgroup."
        else:
            yield from (f"The {what} is still {labels(new, word)}." for _, new in found.values())
