"""Draw chains as states and arrows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import graphviz
import networkx as nx

from sojourn.grammar.wording import plural
from sojourn.render.diagrams.chart import Chart
from sojourn.render.diagrams.dot import (
    FONT,
    GREY,
    INK,
    caption,
    formula_lines,
    label,
    lines_of,
    markup,
    too_large,
)
from sojourn.render.diagrams.pen import Key, Pen, titled

if TYPE_CHECKING:
    from sojourn.render.diagrams.exchange import Network

MOST_STATES, MOST_ARROWS, MOST_LABELLED = 100, 300, 150


@dataclass(frozen=True)
class StateView:
    heading: str
    notes: Sequence[str]
    charts: Sequence[Chart]

    def check_size(self) -> None:
        states = sum(len(chart.states) for chart in self.charts)
        arrows = sum(len(chart.drawn) for chart in self.charts)
        labelled = any(arrow.text for chart in self.charts for arrow in chart.arrows)
        most = MOST_LABELLED if labelled else MOST_ARROWS
        if states > MOST_STATES or arrows > most:
            message = (
                f"This drawing has {plural(states, 'state')} and {plural(arrows, 'arrow')}, "
                f"and the limit is {MOST_STATES} states and {most} {'labelled ' * labelled}arrows."
            )
            raise too_large(message, "save it as .graphml for a network viewer")

    def network(self) -> Network:
        network: Network = nx.DiGraph(view="states", caption="\n".join(filter(None, (self.heading, *self.notes))))
        for index, chart in enumerate(self.charts):
            boxes = {name: title for title, names in chart.boxes for name in names}
            folded = chart.folded_labels(formulas=True)
            for state in chart.states:
                remarks = chart.in_states[state.name]
                place = {
                    "panel": chart.title,
                    "box": boxes.get(state.name, ""),
                    "detail": "\n".join([*folded[state.name], *remarks.text]),
                    "share": remarks.share,
                }
                network.add_node(self._id(index, state.name), kind="state", **vars(state), **place)
            for arrow in chart.arrows:
                ends = self._id(index, arrow.tail), self._id(index, arrow.head)
                sets = "\n".join(chart.on_arrows.get((arrow.tail, arrow.head), ()))
                network.add_edge(
                    *ends, label=arrow.text, formula=arrow.formula, value=arrow.value, folded=arrow.folded, sets=sets
                )
            for name, words in chart.inflows.items():
                outside = self._id(index, f"inflow {name}")
                network.add_node(outside, kind="inflow", label=words, panel=chart.title)
                network.add_edge(outside, self._id(index, name), inflow=chart.in_states[name].inflow)
        return network

    def dot(self) -> str:
        graph = graphviz.Digraph(
            "states",
            graph_attr={"pad": "0.15", "nodesep": "0.4", "ranksep": "0.5", "newrank": "true", "nslimit": "20"},
            node_attr={"shape": "box", "style": "rounded,filled", "fillcolor": "white", "margin": "0.12,0.07"},
            edge_attr={"color": GREY, "penwidth": "0.8", "arrowsize": "0.7", "fontsize": "9", "fontname": FONT},
        )
        graph.node_attr.update(fontname=FONT, fontsize="10", color=INK, penwidth="0.8", width="1.05", height="0.5")
        key: Key = []
        legend: list[str] = []
        for index, chart in enumerate(self.charts):
            pen = Pen(chart, self._id(index, ""), key)
            if len(self.charts) > 1:
                with graph.subgraph(name=f"cluster {index}") as frame:
                    frame.attr(label=label(lines_of(chart.title, 40)), color="#b0b0b0", margin="14", **titled(11))
                    legend += pen.freely(frame)
            elif rows := pen.rows():
                pen.in_rows(graph, rows)
            else:
                legend += pen.freely(graph)
        states = [state for chart in self.charts for state in chart.states]
        marks = [
            "Heavy outline: people start here." * any(state.start for state in states),
            "Double outline: absorbing." * any(state.absorbing for state in states),
            "Dashed outline: nobody reaches it." * any(not state.reached for state in states),
        ]
        notes = list(filter(None, [" ".join(filter(None, marks)), *self.notes]))
        tables = [*dict.fromkeys(legend), *([_key(key)] if key else [])]
        graph.attr(**caption(self.heading, notes, 70 if len(states) < 6 else 115, tables))
        source: str = graph.source
        return source

    def _id(self, chart: int, name: str) -> str:
        return name if len(self.charts) == 1 else f"{chart + 1}.{name}"


def _key(key: Key) -> str:
    """A long key stands in two columns."""
    columns = 1 if len(key) <= 20 else 2
    entries = []
    for number, move, formula in key:
        lines = "<br/>".join(map(markup, formula_lines(formula, 90 if columns == 1 else 54)))
        cells = (markup(f"{number} "), markup(f"{move}  "), lines)
        entries.append("".join(f'<td align="left" balign="left" valign="top">{cell}</td>' for cell in cells))
    length = -(-len(entries) // columns)
    tables = [
        "".join(f"<tr>{entry}</tr>" for entry in entries[first : first + length])
        for first in range(0, len(entries), length)
    ]
    plain = 'border="0" cellspacing="0" cellpadding="1"'
    halves = '<td width="12"></td>'.join(f'<td valign="top"><table {plain}>{table}</table></td>' for table in tables)
    return f'<table {plain}><tr>{halves}</tr><tr><td height="8"></td></tr></table>'
