"""Decide which curves share a row of the plot: one curve's strategies, or else the curves that all strategies share."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

from sojourn.analysis.curves.curves import Curves
from sojourn.analysis.curves.summaries import CurveSummary
from sojourn.analysis.formatting import join_parts
from sojourn.grammar.wording import join_words, shorten
from sojourn.results.curves.merging import CurveSet, MergedCurve

MOST_COLOURS = 6  # of the palette, without the black that data have
_MOST_TOGETHER = 10  # so that all the fits of `sojourn fit` can be compared in one row


@dataclass(frozen=True)
class PlotRow:
    """The curves in one row of panels."""

    title: str
    named: Sequence[MergedCurve]  # each has a colour, and its label in the legend
    crowd: Sequence[MergedCurve]  # those of too many strategies to name
    floors: Sequence[tuple[str, CurveSummary]]
    has_data: bool
    by_strategy: bool

    @property
    def horizon(self) -> float:
        """The longest of its curves' horizons."""
        return max(curve.summary.clock.horizon for curve in (*self.named, *self.crowd))


def plan_rows(result: Curves, sets: Sequence[CurveSet]) -> list[PlotRow]:
    """The rows. Unless it was asked for by name, a shared curve that is in view already is not drawn again."""
    with_data = set(result.observed.curves if result.observed else ())
    rows = [_strategies_row(each, each.name in with_data) for each in sets if not each.is_shared]
    drawn = {(curve.summary.shape, curve.since_entry) for row in rows for curve in row.named}
    under_data = {curve.summary.shape for row in rows if row.has_data for curve in row.named}
    floors = {floor.shape for each in sets for _, floor in _floors(each.curves[:1])}
    together: dict[Hashable, list[CurveSet]] = {}
    for each in (each for each in sets if each.is_shared):
        summary, has_data = each.curves[0].summary, each.name in with_data
        is_in_view = (summary.shape, each.since_entry) in drawn or (summary.is_life_table and summary.shape in floors)
        if result.are_chosen or not is_in_view or (has_data and summary.shape not in under_data):
            together.setdefault((each.subgroups, each.since_entry, summary.clock.horizon, has_data), []).append(each)
    for shared in together.values():
        for first in range(0, len(shared), _MOST_TOGETHER):
            rows.append(_shared_row(shared[first : first + _MOST_TOGETHER], shared[0].name in with_data))
    return rows


def _strategies_row(each: CurveSet, has_data: bool) -> PlotRow:
    named = each.curves if len(each.curves) <= MOST_COLOURS else each.extremes()
    crowd = [curve for curve in each.curves if not any(curve is other for other in named)]
    named = [
        replace(curve, label=join_parts(", ", curve.label, "since entry" * (curve.since_entry > each.since_entry)))
        for curve in named
    ]
    return PlotRow(_title([each]), named, crowd, _floors(named), has_data, True)


def _shared_row(sets: Sequence[CurveSet], has_data: bool) -> PlotRow:
    alike: dict[Hashable, list[CurveSet]] = {}
    for each in sets:
        alike.setdefault(each.curves[0].summary.shape, []).append(each)
    named = [
        replace(equal[0].curves[0], label=" = ".join(shorten(each.name, 80) for each in equal))
        for equal in alike.values()
    ]
    if len(sets) == 1 and sets[0].curves[0].label:  # the title names it
        named = [sets[0].curves[0]]
    return PlotRow(_title(sets), named, [], _floors(named), has_data, False)


def _title(sets: Sequence[CurveSet]) -> str:
    names = [shorten(each.name, 80) for each in sets]
    listed = join_words(names) if len(names) == 1 or sum(map(len, names)) <= 40 else "Curves named in the legend"
    return join_parts(", ", listed, sets[0].subgroups, "since entry" * sets[0].since_entry)


def _floors(curves: Sequence[MergedCurve]) -> list[tuple[str, CurveSummary]]:
    """Each distinct floor under these curves, with its label."""
    found: dict[Hashable, tuple[str, CurveSummary]] = {}
    for summary in (curve.summary for curve in curves):
        for floor in summary.floors():
            own = replace(summary, curve=floor)

            found.setdefault(own.shape, (f"Floor on the hazard: {shorten(floor.name, 80)}", own))
    return list(found.values())
