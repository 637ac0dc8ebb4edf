"""Draw chains as states and arrows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import graphviz
import networkx as nx

from sojourn.grammar.diagnostics import plural
from sojourn.render.dot import FONT, GREY, INK, caption, label, lines_of, markup, too_large, typeset

if TYPE_CHECKING:
    from sojourn.render.exchange import Network

MOST_STATES, MOST_ARROWS = 100, 300
_TINTS = ("#fdf0dc", "#e2f0f9", "#e0f3ec", "#f8e8f1", "#fbf9d9", "#ececf6")
_LONGEST_ROW = 5
_FEW_ARROWS = 16


@dataclass(frozen=True)
class State:
    """`cut` means that it has arrows to states that are left out."""

    name: str
    label: str
    start: bool
    absorbing: bool
    reached: bool
    cut: bool


@dataclass(frozen=True)
class Arrow:
    tail: str
    head: str
    folded: bool
    formula: str | None = None
    value: float | None = None

    @property
    def text(self) -> str:
        if self.value is None:
            return self.formula or ""
        return probability(self.value)


@dataclass(frozen=True)
class Chart:
    """One chain. `boxes` are groups that share no state, with their labels."""

    title: str
    states: Sequence[State]
    arrows: Sequence[Arrow]
    boxes: Sequence[tuple[str, Sequence[str]]]


def probability(value: float) -> str:
    """Three digits, or as many as it takes not to pass for 1."""
    if value != value:
        return "–"
    digits = next((n for n in range(3, 10) if f"{value:.{n}g}" != "1"), 3)
    small = 1e-7 <= abs(value) < 1e-4
    return f"{float(f'{value:.3g}'):.9f}".rstrip("0") if small else f"{value + 0.0:.{digits}g}"


@dataclass(frozen=True)
class StateView:
    heading: str
    notes: Sequence[str]
    charts: Sequence[Chart]

    def check_size(self) -> None:
        states = sum(len(chart.states) for chart in self.charts)
        arrows = sum(not arrow.folded for chart in self.charts for arrow in chart.arrows)
        if states > MOST_STATES or arrows > MOST_ARROWS:
            message = (
                f"This drawing has {plural(states, 'state')} and {plural(arrows, 'arrow')}, "
                f"and the limit is {MOST_STATES} states and {MOST_ARROWS} arrows."
            )
            raise too_large(message, "save it as .graphml for a network viewer")

    def network(self) -> Network:
        network: Network = nx.DiGraph(view="states", caption="\n".join(filter(None, (self.heading, *self.notes))))
        for index, chart in enumerate(self.charts):
            boxes = {name: title for title, names in chart.boxes for name in names}
            folded = _folded(chart, formulas=True)
            for state in chart.states:
                place = {
                    "panel": chart.title,
                    "box": boxes.get(state.name, ""),
                    "detail": "\n".join(folded[state.name]),
                }
                network.add_node(self._id(index, state.name), kind="state", **vars(state), **place)
            for arrow in chart.arrows:
                ends = self._id(index, arrow.tail), self._id(index, arrow.head)
                network.add_edge(*ends, label=arrow.text, formula=arrow.formula, value=arrow.value, folded=arrow.folded)
        return network

    def dot(self) -> str:
        graph = graphviz.Digraph(
            "states",
            graph_attr={"pad": "0.15", "nodesep": "0.4", "ranksep": "0.55", "newrank": "true", "nslimit": "20"},
            node_attr={"shape": "box", "style": "rounded,filled", "fillcolor": "white", "margin": "0.12,0.07"},
            edge_attr={"color": GREY, "penwidth": "0.8", "arrowsize": "0.7", "fontsize": "9", "fontname": FONT},
        )
        graph.node_attr.update(fontname=FONT, fontsize="10", color=INK, penwidth="0.8", width="1.05", height="0.5")
        key: list[tuple[str, str, str]] = []
        for index, chart in enumerate(self.charts):
            if len(self.charts) == 1:
                self._chart(graph, index, key)
                continue
            with graph.subgraph(name=f"cluster {index}") as frame:
                frame.attr(label=label(lines_of(chart.title, 50)), color="#b0b0b0", margin="14", **_titled(11))
                self._chart(frame, index, key)
        states = [state for chart in self.charts for state in chart.states]
        marks = [
            "Heavy outline: people start here." * any(state.start for state in states),
            "Double outline: absorbing." * any(state.absorbing for state in states),
            "Dashed outline: nobody reaches it." * any(not state.reached for state in states),
        ]
        notes = [" ".join(filter(None, marks)), *self.notes]
        width = 70 if len(states) < 6 and not key else 100
        graph.attr(**caption(self.heading, list(filter(None, notes)), width, [_key(key)] if key else []))
        source: str = graph.source
        return source

    def _id(self, chart: int, name: str) -> str:
        return name if len(self.charts) == 1 else f"{chart + 1}.{name}"

    def _chart(self, graph: graphviz.Digraph, index: int, key: list[tuple[str, str, str]]) -> None:
        chart = self.charts[index]
        few = sum(not arrow.folded for arrow in chart.arrows) <= _FEW_ARROWS
        keyed = {a for a in chart.arrows if a.formula and (a.folded or not few or len(lines_of(a.formula, 26)) > 2)}
        folded = _folded(chart, formulas=False)
        for state in chart.states:
            graph.node(self._id(index, state.name), **_node(state, folded[state.name], named=bool(keyed)))
        rows: dict[str, int] = {}
        for number, (title, names) in enumerate(chart.boxes):
            with graph.subgraph(name=f"cluster {index} {number}") as box:
                tint = _TINTS[number % len(_TINTS)]
                box.attr(label=label(lines_of(title, 40)), style="rounded,filled", color=tint, fillcolor=tint)
                box.attr(margin="12", **_titled(10))
                if len(names) <= _LONGEST_ROW and not any(arrow.text for arrow in chart.arrows):
                    box.attr(rank="same")
                    rows |= dict.fromkeys(names, number)
                for name in names:
                    box.node(self._id(index, name))
        order = {state.name: place for place, state in enumerate(chart.states)}
        for arrow in sorted(chart.arrows, key=lambda arrow: arrow.folded):
            lines = lines_of(typeset(arrow.text), 26)
            if arrow in keyed:
                lines = [] if arrow.folded else [f"({len(key) + 1})"]
                key.append(("".join(lines), f"{arrow.tail} → {arrow.head}", typeset(arrow.text)))
            if not arrow.folded:
                text = {"label": label(f" {line} " for line in lines)} if lines else {}
                tail, head = self._id(index, arrow.tail), self._id(index, arrow.head)
                graph.edge(tail, head, **text)
        self._stubs(graph, index, order)

    def _stubs(self, graph: graphviz.Digraph, index: int, order: dict[str, int]) -> None:
        """One dashed arrow stands for all those into a state that are folded away."""
        chart = self.charts[index]
        living = sum(not state.absorbing for state in chart.states)
        for state in chart.states:
            count = sum(a.folded and a.head == state.name != a.tail for a in chart.arrows)
            if count:
                stub, head = self._id(index, f"into {state.name}"), self._id(index, state.name)
                text = "from every state" if count == living > 1 else f"from {plural(count, 'state')}"
                graph.node(stub, text, shape="plain", style="", fontsize="9", fontcolor=GREY, width="0", height="0")
                graph.edge(stub, head, style="dashed")


def _titled(size: int) -> dict[str, str]:
    return {"fontname": FONT, "fontsize": str(size), "labeljust": "l", "labelloc": "t"}


def _folded(chart: Chart, *, formulas: bool) -> dict[str, list[str]]:
    """For each state, the labels of its arrows that are folded away."""
    labels = {state.name: state.label for state in chart.states}
    found: dict[str, list[str]] = {name: [] for name in labels}
    for arrow in sorted(chart.arrows, key=lambda arrow: arrow.head != arrow.tail):
        if arrow.folded and arrow.text and (formulas or not arrow.formula):
            where = "stays" if arrow.head == arrow.tail else f"to {labels[arrow.head]}"
            found[arrow.tail].append(f"{where}: {arrow.text}")
    return found


def _node(state: State, details: list[str], *, named: bool) -> dict[str, str]:
    lines = lines_of(state.label + " …" * state.cut, 20)
    details = [state.name] * (named and state.name != state.label) + details
    look = {"label": label(lines)}
    if details:
        small = "<br/>".join(markup(line) for detail in details for line in lines_of(detail, 30))
        large = "<br/>".join(map(markup, lines))
        look["label"] = f'<{large}<br/><font point-size="8" color="{GREY}">{small}</font>>'
    if state.start:
        look["penwidth"] = "2"
    if state.absorbing:
        look |= {"peripheries": "2", "fillcolor": "#e6e6e6"}
    if not state.reached:
        look["style"] = "rounded,filled,dashed"
    return look


def _key(entries: list[tuple[str, str, str]]) -> str:
    rows = []
    for number, move, formula in entries:
        lines = "<br/>".join(map(markup, lines_of(formula, 90)))
        cells = (markup(number), markup(f"{move}  "), lines)
        rows.append("".join(f'<td align="left" balign="left" valign="top">{cell}</td>' for cell in cells))
    body = "".join(f"<tr>{row}</tr>" for row in [*rows, '<td height="8"></td>'])
    return f'<table border="0" cellspacing="0" cellpadding="1" align="left">{body}</table>'
