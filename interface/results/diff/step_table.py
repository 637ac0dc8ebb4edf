"""A diff's steps as one table, and the formatting that it shares with the other tables."""

from collections.abc import Sequence

from sojourn.analysis.cea.rows import StrategyResult
from sojourn.analysis.diff.diff import Diff
from sojourn.analysis.diff.version_results import POOLED, GroupKey
from sojourn.analysis.formatting import ColumnFormat
from sojourn.render.text import TextBlock, TextTable
from sojourn.results.incremental import icer_text


def step_table(diff: Diff) -> list[TextBlock]:
    """The table with a note on how to read it, or nothing if the diff has no summary of its steps."""
    if (summary := diff.step_summary) is None:
        return []
    write = ColumnFormat([value for row in summary.rows for value in (row.change, row.value)])
    rows: list[Sequence[str] | str] = []
    last_best = join_labels(summary.rows[0].best)
    for row in summary.rows:
        icer = [icer_text(row.increment)] if row.increment else []
        rows.append([row.label, "" if row.change is None else with_sign(row.change, write), write(row.value), *icer])
        if (best := join_labels(row.best)) != last_best:
            rows.append(f"  → the best is now {best}")
        last_best = best
    header = ["Step", "Change", "After it"]
    if summary.rows[0].increment:
        header.append("ICER")
    title = summary.outcome
    if strategies := " against ".join(row.label for row in summary.strategies if row.label != "base"):
        title += f" of {strategies}"
    if group := group_label(diff, summary.group):
        title += f", {group}"
    note = "Each step keeps those before it, so they add up. In another order, their shares would differ."
    if any(step.merged for step in diff.steps):
        note += " Changes that could not be made one at a time share a step."
    return [TextTable(f"Step by step: {title}", header, rows), note]


def with_sign(value: float, write: ColumnFormat) -> str:
    """Write a difference, with a `+` if it is positive."""
    if value == 0:
        return "0"
    return f"+{write(value)}" if value > 0 else write(value)


def join_labels(rows: Sequence[StrategyResult], separator: str = " or ") -> str:
    """List strategies by their labels, or say `none`."""
    return separator.join(row.label for row in rows) or "none"


def group_label(diff: Diff, group: GroupKey) -> str:
    """A subgroup's title, from the new version if it is there. It is empty in a model without subgroups."""
    if group == POOLED:
        return "Pooled"
    subgroups = diff.renamed_old.declarations.subgroups | diff.new.declarations.subgroups
    return subgroups[group].title if group else ""
