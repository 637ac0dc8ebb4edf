"""A frontier at full precision: its JSON and its sheet, both from the least burden up."""

from collections.abc import Iterator
from typing import Any

from sojourn.analysis.cea.axes import Axis
from sojourn.analysis.cea.frontiers import Frontiers
from sojourn.analysis.cea.incremental import Entry, IncrementalAnalysis
from sojourn.analysis.formatting import json_number
from sojourn.render.sheets import CellValue, Sheet
from sojourn.results.incremental import results_json

_STEP_KEYS = ("status", "against", "added_burden", "added_gain", "ratio")


def frontier_json(analysis: IncrementalAnalysis) -> dict[str, Any]:
    """The key `frontier`, if the user chose its axes. The rows of `results` keep to the model's own comparison."""
    frontiers = analysis.frontiers
    if frontiers is None or not frontiers.axes.asked:
        return {}
    axes = {"burden": _axis_json(frontiers.axes.burden), "gain": _axis_json(frontiers.axes.gain)}
    rows = results_json(analysis.showing(analysis.by_burden()), lambda entry: _row_json(frontiers, entry))
    return {"frontier": axes | rows}


def with_frontier_sheet(analysis: IncrementalAnalysis, sheets: list[Sheet]) -> list[Sheet]:
    """The sheets and the frontier's. That is the main one if the user chose its axes, and otherwise the last."""
    if (frontiers := analysis.frontiers) is None:
        return sheets
    sheet = Sheet("Frontier", _header(frontiers), _rows(analysis, frontiers))
    return [sheet, *sheets] if frontiers.axes.asked else [*sheets, sheet]


def _axis_json(axis: Axis) -> dict[str, str]:
    return {"name": axis.name, "axis": axis.flag, "better": axis.better, "basis": axis.basis}


def _row_json(frontiers: Frontiers, entry: Entry) -> dict[str, Any]:
    frontier = frontiers.of(entry.group)
    (burden, gain), step = frontier.values[entry.index].tolist(), frontier.step(entry.index)
    return {
        "subgroup": entry.row.subgroup,
        "strategy": entry.row.strategy,
        "burden": json_number(burden),
        "gain": json_number(gain),
        "status": frontier.status(entry.index),
        "against": step and entry.group.arms[step.against].strategy,
        "added_burden": step and json_number(step.burden),
        "added_gain": step and json_number(step.gain),
        "ratio": step and json_number(step.ratio),
    }


def _header(frontiers: Frontiers) -> list[str]:
    """The columns. Those of the step name the axes and the way that each moves, as in `rise_in_cost`."""
    burden, gain = frontiers.axes.burden, frontiers.axes.gain
    changes = [f"{'fall' if burden.sign > 0 else 'rise'}_in_{burden.name}"]
    changes += [f"{'rise' if gain.sign > 0 else 'fall'}_in_{gain.name}"]
    ratio = "icer" if frontiers.axes.compared else "ratio"
    return ["subgroup", "strategy", "label", burden.name, gain.name, "status", "against", *changes, ratio]


def _rows(analysis: IncrementalAnalysis, frontiers: Frontiers) -> Iterator[list[CellValue]]:
    for entry in analysis.by_burden():
        row = _row_json(frontiers, entry)
        yield [entry.group.name, row["strategy"], entry.row.label, *(row[k] for k in ("burden", "gain", *_STEP_KEYS))]
