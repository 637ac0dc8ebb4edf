"""The model's diagrams, cut to a depth at which they can be read on a page."""

from contextlib import suppress
from functools import cache, partial

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.diagrams.diagram import Diagram
from sojourn.diagrams.options import DiagramOptions
from sojourn.grammar.diagnostics import ModelError
from sojourn.grammar.wording import plural
from sojourn.report.blocks import Aside, PageBlock, Picture
from sojourn.results.headings import run_heading

_MAX_LEGIBLE_SIZE = (1150, 1500)  # points; on A4 that is a little under half size
_DEPTHS: tuple[int | None, ...] = (None, 4, 3, 2, 1)
_MAX_CHAINS = 4
_CAPTIONS = {
    "states": "The states, and the moves between them.",
    "tree": "The tree. Squares are decisions, circles chances, and triangles ends.",
}


def draw_diagrams(model: CheckedModel) -> list[PageBlock]:
    """The state diagram and the tree. Of many chains, only the first few are drawn."""
    chains = list(dict.fromkeys(run.chain.name for arm in model.program.arms for run in arm.runs if run.reachable))
    if len(chains) <= _MAX_CHAINS:
        return [_draw_to_fit(model, view) for view in (("states", "tree") if chains else ("tree",))]
    rest = f"Of {len(chains)} chains, these are the first {_MAX_CHAINS}. `sojourn draw --chain NAME` draws any other."
    first = [_draw_to_fit(model, "states", name) for name in [*filter(None, chains)][:_MAX_CHAINS]]
    return [_draw_to_fit(model, "tree"), *first, Aside(rest)]


def _draw_to_fit(model: CheckedModel, view: str, *chains: str) -> PageBlock:
    """The deepest drawing that is legible, or else the shallowest, or why there is none."""
    draw, depths = cache(partial(_draw, model, view, chains)), _DEPTHS
    with suppress(ModelError):
        if view == "tree" and not _is_legible(draw(_DEPTHS[1])):
            depths = _DEPTHS[1:]  # the whole tree is no smaller, and takes far longer to lay out
    block: PageBlock = ""
    for depth in depths:
        try:
            block = draw(depth)
        except ModelError as fault:
            if not isinstance(block, Picture):
                block = Aside(f"The diagram of the {view} is left out. {fault.diagnostics[0].message}")
            if fault.diagnostics[0].code != "limit":
                break
            continue
        # Some of a chain's states would mislead more than all of them in small print.
        if view == "states" or _is_legible(block):
            break
    return block


def _draw(model: CheckedModel, view: str, chains: tuple[str, ...], depth: int | None) -> Picture:
    # The page sizes its figures itself, and a width meant for a journal would hide how small the text is.
    options = DiagramOptions(view, chains=chains, depth=depth, caption=False, cleared=frozenset({"width"}))
    diagram = Diagram(model, options)
    svg = diagram._repr_svg_()
    caption = "".join(f"`{name}`: " for name in chains) + _CAPTIONS[view]
    if depth:
        caption += f" It is cut after {plural(depth, 'step')} to fit; `sojourn draw --view {view}` gives more."
    notes = diagram.caption.removeprefix(run_heading(model))  # the page has its own heading
    return Picture(svg, caption, " ".join(notes.split()))


def _is_legible(picture: Picture) -> bool:
    return all(side <= most for side, most in zip(picture.size, _MAX_LEGIBLE_SIZE, strict=True))
