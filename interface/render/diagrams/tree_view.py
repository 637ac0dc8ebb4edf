"""Draw trees from left to right, with right-angled branches. Every position is fixed here, not by Graphviz."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Literal

import graphviz
import networkx as nx

from sojourn.analysis.formatting import join_parts
from sojourn.render.diagrams import dot
from sojourn.render.diagrams.exchange import Network

NodeKind = Literal["decision", "chance", "terminal", "markov"]

# Lengths are in points, and y runs down the page.
_LARGE, _SMALL = 10, 9
_LEADING, _INSET, _RADIUS, _GAP = 1.2, 6.0, 5.5, 6.0
_PLAIN, _GREY = {"shape": "plain", "fontcolor": dot.INK}, {"shape": "plain", "fontcolor": dot.GREY}
_BOX = {"shape": "box", "style": "filled", "penwidth": "0.6", "margin": "0.04,0.015", "width": "0", "height": "0"}
_SYMBOLS = {
    "decision": {"shape": "square", "fillcolor": "#9ccbea"},
    "chance": {"shape": "circle", "fillcolor": "#9fdcc4"},
    "terminal": {"shape": "triangle", "orientation": "90", "fillcolor": "#f0a985"},
    "markov": {"shape": "circle", "fillcolor": "#efd3e4", "label": "M", "fontsize": "9"},
}


@dataclass
class DrawnBranch:
    """A node of the drawn tree, with the branch that leads to it. Branches are listed parents first."""

    parent: int  # an index into the list, or -1 for a root
    kind: NodeKind
    label: str
    probability: str = ""
    target: str = ""  # where people go from a leaf
    value: str = ""  # the text in the box of rolled-back values
    payoffs: dict[str, float] | None = None  # those values as numbers
    best: bool = False  # it is on the best path
    rejected: bool = False  # it is a choice that is not taken
    cut: bool = False  # what follows it is left out
    details: Sequence[str] = ()  # under the probability: what the branch sets, or a state's share or inflow


@dataclass(frozen=True)
class _Text:
    """A DOT label, with its font size and its measured size."""

    source: str
    size: int
    width: float
    height: float


@dataclass(frozen=True)
class _Texts:
    """The texts around one branch."""

    label: _Text
    probability: _Text
    target: _Text
    value: _Text


@dataclass(frozen=True)
class TreeView:
    """One or more trees, with the heading and notes of their caption."""

    heading: str
    notes: Sequence[str]
    branches: Sequence[DrawnBranch]

    def network(self) -> Network:
        """The nodes and branches as a graph, for Mermaid and GraphML."""
        network: Network = nx.DiGraph(view="tree", caption=join_parts("\n", self.heading, *self.notes))
        for index, branch in enumerate(self.branches):
            target = "" if branch.target in ("", branch.label) else f"→ {branch.target}"
            detail = join_parts("\n", *branch.details, target, branch.value)
            payoffs = {f"expected {name}": value for name, value in (branch.payoffs or {}).items()}
            facts = {"kind": branch.kind, "label": branch.label, "target": branch.target, "cut": branch.cut}
            network.add_node(f"n{index}", detail=detail, **facts, **payoffs)
            if branch.parent >= 0:
                marks = {"best": branch.best, "rejected": branch.rejected}
                network.add_edge(f"n{branch.parent}", f"n{index}", label=branch.probability, **marks)
        return network

    def dot(self) -> str:
        """The DOT source, with every position fixed."""
        branches, texts = self.branches, _measure_texts(self.branches)
        children: list[list[int]] = [[] for _ in branches]
        for index, branch in enumerate(branches):
            if branch.parent >= 0:
                children[branch.parent].append(index)
        x_ranges, ys = _x_ranges(branches, texts), _y_positions(branches, children, texts)
        canvas = _Canvas()
        for index, (branch, text, (left, right), y) in enumerate(zip(branches, texts, x_ranges, ys, strict=True)):
            name = f"n{index}"
            canvas.symbol(name, branch.kind, (right, y))
            corner = [(left, ys[branch.parent])] if branch.parent >= 0 else []
            if branch.parent >= 0 or branch.label or branch.details:
                tail = f"n{branch.parent}" if corner else name
                canvas.line(tail, name, [*corner, (left, y), (right, y)], best=branch.best)
            if branch.rejected:
                for x in (left + 9, left + 13):
                    canvas.line(name, name, [(x - 2, y + 4.5), (x + 2, y - 4.5)])
            start = left + _indent(branch)
            canvas.text(f"{name} label", text.label, (start, y - 1.5 - text.label.height / 2), **_PLAIN)
            canvas.text(f"{name} chance", text.probability, (start, y + 2 + text.probability.height / 2), **_GREY)
            after = right + _RADIUS + _INSET
            canvas.text(f"{name} target", text.target, (after, y), **_PLAIN)
            if children[index]:
                at = (right - _RADIUS - _INSET - text.value.width - 3, y + 4.5 + text.value.height / 2)
            else:
                at = (after + text.target.width + (_INSET if text.target.width else 0) + 3, y)
            outline, fill = (dot.ACCENT, "#e2f0f9") if branch.best else ("#a6a6a6", "#f7f7f7")
            canvas.text(f"{name} value", text.value, at, color=outline, fillcolor=fill, **_BOX)
        right = max(span[1] + text.target.width + text.value.width for span, text in zip(x_ranges, texts, strict=True))
        return canvas.finish(self.heading, self.notes, int(min(max(right / 4.6, 72), 140)))


def _indent(branch: DrawnBranch) -> float:
    """How far along a branch its text starts. A rejected one needs room for its two strokes."""
    return _INSET + (14 if branch.rejected else 4)


def _measure_texts(branches: Sequence[DrawnBranch]) -> list[_Texts]:
    wanted = [
        [
            (dot.wrap_evenly(branch.label, 26), _LARGE),
            ([line for text in (branch.probability, *branch.details) for line in dot.wrap_formula(text, 42)], _SMALL),
            (dot.wrap_evenly(f"{branch.target} …" if branch.cut else branch.target, 44), _LARGE),
            ([branch.value] if branch.value else [], _SMALL),
        ]
        for branch in branches
    ]
    widths = dot.measure_widths((dot.label(lines, left=True), size) for row in wanted for lines, size in row if lines)

    def text(lines: list[str], size: int) -> _Text:
        label = dot.label(lines, left=True)
        return _Text(label, size, widths.get((label, size), 0.0), len(lines) * size * _LEADING)

    return [_Texts(*(text(*entry) for entry in row)) for row in wanted]


def _x_ranges(branches: Sequence[DrawnBranch], texts: list[_Texts]) -> list[tuple[float, float]]:
    """The x at which each branch begins and ends. The nodes of one tree line up in columns, by their depth."""
    parents = {branch.parent for branch in branches}
    places: list[tuple[int, int]] = []  # each branch's root and depth
    columns: dict[int, list[float]] = {}
    for index, (branch, text) in enumerate(zip(branches, texts, strict=True)):
        root, depth = places[branch.parent] if branch.parent >= 0 else (index, -1)
        places.append((root, depth + 1))
        under = text.probability.width
        if index in parents and branch.value:
            under += text.value.width + 14
        shortest = 24 if branch.parent >= 0 else 0
        needed = _indent(branch) + max(text.label.width, under, shortest) + _INSET + _RADIUS + 2
        column = columns.setdefault(root, [])
        column += [0.0] * (depth + 2 - len(column))
        column[depth + 1] = max(column[depth + 1], needed)
    edges = {root: [0.0, *accumulate(column)] for root, column in columns.items()}
    return [(edges[root][depth], edges[root][depth + 1]) for root, depth in places]


def _y_positions(branches: Sequence[DrawnBranch], children: list[list[int]], texts: list[_Texts]) -> list[float]:
    """Each branch's y: subtrees are stacked so that none overlap, and a parent is midway between its children."""
    above, below, offsets = ([0.0] * len(branches) for _ in range(3))
    for index in reversed(range(len(branches))):
        text, child_indices = texts[index], children[index]
        beside = max(_RADIUS + 2, text.target.height / 2)
        above[index] = max(beside, text.label.height + 1.5)
        value_box = text.value.height + 7 if child_indices and text.value.height else 0
        below[index] = max(beside, text.probability.height + 2, value_box)
        for first, second in pairwise(child_indices):
            apart = _GAP * (1.6 if children[first] or children[second] else 1)
            offsets[second] = offsets[first] + below[first] + apart + above[second]
        if child_indices:
            middle = offsets[child_indices[-1]] / 2
            # A line that just misses its child's looks like a mistake, so it snaps to it.
            middle = next((offsets[child] for child in child_indices if abs(offsets[child] - middle) < 12), middle)
            for child in child_indices:
                offsets[child] -= middle
            above[index] = max(above[index], above[child_indices[0]] - offsets[child_indices[0]])
            below[index] = max(below[index], below[child_indices[-1]] + offsets[child_indices[-1]])
    ys: list[float] = []
    floor = 0.0
    for index, branch in enumerate(branches):
        if branch.parent < 0:
            ys.append(floor + above[index])
            floor = ys[index] + below[index] + 24
        else:
            ys.append(ys[branch.parent] + offsets[index])
    return ys


class _Canvas:
    """A Graphviz graph in which every part has a fixed position, which the layout `nop2` keeps."""

    def __init__(self) -> None:
        self.graph = graphviz.Graph(
            "tree",
            graph_attr={"layout": "nop2", "outputorder": "edgesfirst", "pad": "0.15"},
            node_attr={"fontname": dot.FONT, "color": dot.INK, "penwidth": "0.8", "label": ""},
            edge_attr={"color": dot.INK, "penwidth": "0.8"},
        )
        self.best: list[tuple[str, str, str]] = []  # drawn last, so that no thin line lies over them

    def symbol(self, name: str, kind: NodeKind, at: dot.Point) -> None:
        size = f"{2 * _RADIUS * (1.35 if kind == 'markov' else 1) / 72:.3f}"
        attributes = {"style": "filled", "fixedsize": "shape", "margin": "0", "width": size, "height": size}
        self.graph.node(name, pos=dot.point(at), **attributes, **_SYMBOLS[kind])

    def line(self, tail: str, head: str, points: list[dot.Point], *, best: bool = False) -> None:
        # A straight piece of a spline has its control points at its ends.
        spline = " ".join(map(dot.point, [points[0], *(end for a, b in pairwise(points) for end in (a, b, b))]))
        if best:
            self.best.append((tail, head, spline))
        else:
            self.graph.edge(tail, head, pos=spline)

    def text(self, name: str, text: _Text, left: dot.Point, **attributes: str) -> None:
        if text.height:
            centre = dot.point((left[0] + text.width / 2, left[1]))
            self.graph.node(name, text.source, pos=centre, fontsize=str(text.size), **attributes)

    def finish(self, heading: str, notes: Sequence[str], width: int) -> str:
        for tail, head, spline in self.best:
            self.graph.edge(tail, head, pos=spline, color=dot.ACCENT, penwidth="2.2")
        self.graph.attr(**dot.caption_attributes(heading, notes, width))
        return str(self.graph.source)
