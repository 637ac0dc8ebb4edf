"""Merge the arms in which a curve is the same, so that tables and plots show it once."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

from sojourn.analysis.curves.curves import ArmCurve, Curves
from sojourn.analysis.curves.summaries import CurveSummary
from sojourn.analysis.formatting import join_parts
from sojourn.analysis.selection import subgroup_label
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.results.labels import label_with_others

_MOST_NAMED = 3


@dataclass(frozen=True)
class MergedCurve:
    """A curve that is the same in some strategies."""

    label: str  # of those strategies, and of the place if that matters. Empty if there is nothing to tell apart
    strategies: Sequence[str]
    summary: CurveSummary
    since_entry: bool
    is_read: bool  # by any of them


@dataclass(frozen=True)
class CurveSet:
    """What one name comes to, in the subgroups that agree on it."""

    name: str
    subgroups: str  # their labels. Empty if the model has none
    curves: Sequence[MergedCurve]
    is_shared: bool  # whether it is one curve in every strategy that is shown

    @property
    def since_entry(self) -> bool:
        """Whether all its times count from the entry into a state."""
        return all(curve.since_entry for curve in self.curves)

    @property
    def is_read(self) -> bool:
        """Whether any strategy reads it."""
        return any(curve.is_read for curve in self.curves)

    def extremes(self) -> list[MergedCurve]:
        """Of many curves, the first and those with the least and the greatest mean."""
        known = [curve for curve in self.curves if not math.isnan(curve.summary.restricted_mean)]
        ranked = sorted(known, key=lambda curve: curve.summary.restricted_mean)
        chosen = {id(curve) for curve in (self.curves[0], *ranked[:1], *ranked[-1:])}
        return [curve for curve in self.curves if id(curve) in chosen]


def merge_curves(result: Curves) -> list[CurveSet]:
    """The sets, in the order of the names and then of the subgroups."""
    by_subgroup: dict[tuple[str, str | None], list[ArmCurve]] = {}
    for curve in result.curves:
        by_subgroup.setdefault((curve.name, curve.arm.subgroup), []).append(curve)
    alike: dict[tuple[str, Hashable], list[list[ArmCurve]]] = {}
    for (name, _), curves in by_subgroup.items():
        key = tuple((curve.arm.strategy, curve.place, curve.since_entry, curve.summary.shape) for curve in curves)
        alike.setdefault((name, key), []).append(curves)
    model, shown, sets = result.model, len({arm.strategy for arm in result.arms}), []
    strategies = _label_strategies(model)
    for (name, _), groups in alike.items():
        labels = [subgroup_label(model, curves[0].arm.subgroup) for curves in groups]
        subgroups = _name_some(labels, len(model.program.subgroups), "all subgroups")
        merged = _merge_strategies([curve for curves in groups for curve in curves], strategies)
        sets.append(CurveSet(name, subgroups, merged, len(merged) == 1 and len(merged[0].strategies) == shown))
    return sets


def _label_strategies(model: CheckedModel) -> dict[str, str]:
    """Each strategy's label, or its name if others have that label too, as they would then share a colour."""
    labels = {name: strategy.title for name, strategy in model.declarations.strategies.items()}
    uses = Counter(labels.values())
    return {name: label if uses[label] == 1 else name for name, label in labels.items()}


def _merge_strategies(curves: Sequence[ArmCurve], strategies: Mapping[str, str]) -> list[MergedCurve]:
    clocks = {curve.since_entry for curve in curves if curve.is_read}
    alike: dict[tuple[str, bool, Hashable], list[ArmCurve]] = {}
    for curve in curves:
        # A strategy that does not read a curve has no clock for it, and so need not stand apart.
        since_entry = curve.since_entry if curve.is_read else clocks == {True}
        alike.setdefault((curve.place, since_entry, curve.summary.shape), []).append(curve)
    merged = []
    for (place, since_entry, _), equal in alike.items():
        labels = {curve.arm.strategy: strategies[curve.arm.strategy] for curve in equal}
        who = _name_some(list(labels.values()), len(strategies), "all strategies") if len(strategies) > 1 else ""
        is_read = any(curve.is_read for curve in equal)
        merged.append(MergedCurve(join_parts(", ", who, place), list(labels), equal[0].summary, since_entry, is_read))
    return merged


def _name_some(labels: Sequence[str], in_model: int, everyone: str) -> str:
    if len(labels) == in_model > 1:
        return everyone
    return ", ".join(labels) if len(labels) <= _MOST_NAMED else label_with_others(labels[0], len(labels) - 1)
