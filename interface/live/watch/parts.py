"""The parts of the page, as JSON, made of the results' own tables and figures."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

from sojourn.analysis.executor import Executor
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.diagrams.diagram import Diagram
from sojourn.diagrams.selection import Selection
from sojourn.grammar.diagnostics import Diagnostic, ModelError
from sojourn.grammar.wording import plural, printable
from sojourn.render.diagrams.dot import picture
from sojourn.render.diagrams.state_view import StateView
from sojourn.render.text import to_html
from sojourn.report.analyses import PEOPLE, base_case
from sojourn.report.conclusion import conclusion
from sojourn.report.parts import Picture
from sojourn.results.headings import run_heading
from sojourn.results.trace import TraceResult

Part = dict[str, Any]

_SEED = 1
_DEPTHS = (None, 4, 2, 1)
_MOST_FAULTS, _MOST_CELLS = 50, 50_000
_BEFORE, _AFTER = 120, 200  # characters of a line, around a fault's start


def faults(diagnostics: Iterable[Diagnostic]) -> Part:
    found = sorted(diagnostics, key=lambda each: each.severity != "error")
    shown = [each.to_dict() | {"excerpt": _excerpt(each)} for each in found[:_MOST_FAULTS]]
    return {"shown": shown, "more": len(found) - len(shown)}


def _excerpt(found: Diagnostic) -> list[str] | None:
    """The fault's line, in three pieces: the middle one is marked."""
    if not found.line:
        return None
    span, line = found.span, found.span.source.line_span(found.line)
    start, end = max(line.start, span.start - _BEFORE), min(line.end, span.start + _AFTER)
    text, stop = span.source.text, min(span.end, end)
    pieces = "…" * (start > line.start) + text[start : span.start], text[span.start : stop], text[stop:end]
    return [printable(pieces[0]), printable(pieces[1]), printable(pieces[2]) + "…" * (end < line.end)]


def results(model: CheckedModel, settings: Sequence[str]) -> tuple[Part, tuple[Diagnostic, ...]]:
    found = base_case(model, PEOPLE, _SEED, Executor(1, None))
    note = f"This model must be simulated: these are estimates from {PEOPLE:,} people. `sojourn simulate` takes more."
    part = {
        "conclusion": conclusion(found._standings),
        "note": note if model.solved is None else "",
        "settings": list(settings),
        "tables": to_html([block for block in found._blocks() if block != run_heading(model)]),
        "subgroups": [[name, group.title] for name, group in model.declarations.subgroups.items()],
        "views": views(model),
    }
    return part, found.diagnostics


def views(model: CheckedModel) -> list[str]:
    return ["states"] * any(run.live for arm in model.program.arms for run in arm.runs) + ["tree"]


def diagram(model: CheckedModel, view: str, subgroup: str | None) -> Part:
    """One that is past a limit is cut, and says so."""
    subgroups, refusal = [subgroup] if subgroup and view == "tree" else [], None
    for depth in _DEPTHS:
        try:
            drawing = Diagram(model, Selection(view, (), subgroups, (), None, None, None, None, depth))
            image = _drawn(drawing)
        except ModelError as fault:
            refusal = refusal or fault
            if fault.diagnostics[0].code != "limit":
                break
            continue
        if refusal and depth:
            cut = f"It is cut here after {plural(depth, 'step')}; `sojourn draw --from NAME` draws any other part."
            return {"image": image, "note": f"{refusal.diagnostics[0].message} {cut}"}
        return {"image": image, "note": ""}
    assert refusal is not None
    raise refusal


def _drawn(drawing: Diagram) -> Part:
    if isinstance(drawing._view, StateView):
        drawing._view.check_size()
    return _laid_out(drawing.dot, drawing.view)


@lru_cache(maxsize=8)
def _laid_out(dot: str, view: str) -> Part:
    """Most edits leave the drawing as it was."""
    return _image(picture(dot, "svg").decode(), f"The diagram of the {view}")


def _image(svg: str, caption: str) -> Part:
    found = Picture(svg, caption)
    return {"address": found.address, "points": found.size, "caption": caption}


def trace(model: CheckedModel, subgroup: str | None) -> Part:
    from sojourn.render.plots.style import svg_of  # matplotlib can load after the first results are out

    found = TraceResult(model, None, subgroup, None, PEOPLE if model.solved is None else None, _SEED)
    part: Part = {"note": ""}
    try:
        part["image"] = _image(svg_of(found.plot()), "The people in each state, over time")
    except ModelError as fault:
        part["note"] = f"{fault.diagnostics[0].message} "
    if sum(each.trace.counts.size for each in found._parts) > _MOST_CELLS:
        part["note"] += "The tables are too long for this page: `sojourn trace -o trace.xlsx` saves them."
    else:
        part["tables"] = to_html(found._blocks()[1:])
    return part
