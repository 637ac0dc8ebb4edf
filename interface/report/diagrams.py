"""The model's diagrams, cut to a depth at which they can be read on a page."""

from __future__ import annotations

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.diagrams.diagram import Diagram
from sojourn.diagrams.options import DiagramOptions
from sojourn.grammar.diagnostics import ModelError
from sojourn.grammar.wording import plural
from sojourn.report.parts import Note, Part, Picture

_LEGIBLE = (1150, 1500)  # points; on A4 that is a little under half size
_DEPTHS = (None, 4, 2, 1)
_MOST_CHAINS = 4
_CAPTIONS = {
    "states": "The states, and the moves between them.",
    "tree": "The tree. Squares are decisions, circles chances, and triangles ends.",
}


def diagrams(model: CheckedModel) -> list[Part]:
    chains = list(dict.fromkeys(run.chain.name for arm in model.program.arms for run in arm.runs if run.live))
    if len(chains) <= _MOST_CHAINS:
        return [_drawn(model, view) for view in ["states"] * bool(chains) + ["tree"]]
    rest = f"Of {len(chains)} chains, these are the first {_MOST_CHAINS}. `sojourn draw --chain NAME` draws any other."
    first = [_drawn(model, "states", name) for name in [*filter(None, chains)][:_MOST_CHAINS]]
    return [_drawn(model, "tree"), *first, Note(rest)]


def _drawn(model: CheckedModel, view: str, *chains: str) -> Part:
    found: Part = ""
    for depth in _DEPTHS:
        try:
            svg = Diagram(model, DiagramOptions(view, (), (), chains, None, None, None, None, depth))._repr_svg_()
        except ModelError as fault:
            if not isinstance(found, Picture):
                found = Note(f"The diagram of the {view} is left out. {fault.diagnostics[0].message}")
            if fault.diagnostics[0].code != "limit":
                break
            continue
        cut = (
            f" It is cut after {plural(depth, 'step')} to fit; `sojourn draw --view {view}` gives more."
            if depth
            else ""
        )
        found = Picture(svg, "".join(f"`{name}`: " for name in chains) + _CAPTIONS[view] + cut)
        # Some of a chain's states would mislead more than all of them in small print.
        if view == "states" or all(side <= most for side, most in zip(found.size, _LEGIBLE, strict=True)):
            break
    return found
