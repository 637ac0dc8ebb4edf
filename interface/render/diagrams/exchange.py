"""A diagram's nodes and edges for other tools, which lay them out themselves: Mermaid and GraphML."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, TypeAlias

import networkx as nx

from sojourn.grammar.diagnostics import Diagnostic, warning
from sojourn.grammar.wording import printable

if TYPE_CHECKING:
    Network: TypeAlias = nx.DiGraph[str]

_MOST_MERMAID_EDGES, _MOST_MERMAID_CHARACTERS = 500, 50_000  # its defaults for maxEdges and maxTextSize
_SHAPES = {"decision": "[]", "chance": "([])", "terminal": ">]", "markov": "(())", "state": "()", "inflow": "[//]"}


def to_graphml(network: Network) -> str:
    safe = network.copy()
    for attributes in (safe.graph, *safe.nodes.values(), *safe.edges.values()):
        for key, value in list(attributes.items()):
            if value is None or value == "":
                del attributes[key]
            elif isinstance(value, str):
                attributes[key] = "\n".join(map(printable, value.split("\n")))
    return "\n".join(['<?xml version="1.0" encoding="UTF-8"?>', *nx.generate_graphml(safe), ""])


def to_mermaid(network: Network) -> str:
    ids = {node: f"n{index}" for index, node in enumerate(network)}
    boxes: dict[tuple[str, ...], list[str]] = {}
    for node, at in network.nodes.items():
        shape = _SHAPES[at["kind"]]
        text = _quoted(at["label"], at.get("detail"), "…" * at.get("cut", False))
        style = next((f":::{name}" for name in ("absorbing", "start") if at.get(name)), "")
        line = f"{ids[node]}{shape[: len(shape) // 2]}{text}{shape[len(shape) // 2 :]}{style}"
        boxes.setdefault((at.get("panel", ""), at.get("box", "")), []).append(line)
    lines = ["flowchart LR" if network.graph["view"] == "tree" else "flowchart TB"]
    for index, (titles, members) in enumerate(boxes.items()):
        title = ": ".join(filter(None, titles))
        lines += [f"subgraph g{index}[{_quoted(title)}]", *(f"    {m}" for m in members), "end"] if title else members
    for (tail, head), at in network.edges.items():
        if not at.get("folded"):
            arrow = "==>" if at.get("best") else "-.->" if at.get("rejected") else "-->"
            text = f"|{_quoted(at.get('label'), at.get('sets'))}|" if at.get("label") or at.get("sets") else ""
            lines.append(f"{ids[tail]} {arrow}{text} {ids[head]}")
    if network.graph["caption"]:
        lines.append(f"caption[{_quoted(network.graph['caption'])}]:::caption")
    lines += [
        "classDef start stroke-width:3px",
        "classDef absorbing fill:#d9d9d9",
        "classDef caption fill:none,stroke:none",
    ]
    return "\n    ".join(lines) + "\n"


def mermaid_warnings(network: Network) -> list[Diagnostic]:
    """Past its limits, Mermaid shows an error in place of the diagram. A file cannot raise them."""
    edges = sum(not at.get("folded") for at in network.edges.values())
    sizes = [
        (edges, _MOST_MERMAID_EDGES, "edges", "maxEdges"),
        (len(to_mermaid(network)), _MOST_MERMAID_CHARACTERS, "characters", "maxTextSize"),
    ]
    return [
        warning(
            "mermaid",
            f"Mermaid will not draw this file: it has {size:,} {what}, and the limit is {most:,}.",
            hint=f"Draw a part with `--from NAME` and `--depth N`, save it as .svg, or raise Mermaid's `{setting}`.",
        )
        for size, most, what, setting in sizes
        if size > most
    ]


def _quoted(*texts: str | None) -> str:
    """Mermaid reads HTML, Markdown and its own signs in a label, so nearly all punctuation goes as entity codes."""
    lines = [printable(line) for text in texts if text for line in text.split("\n")]
    safe = [
        re.sub(r"[!-'*:-@\[-^`{-~]|^[-+]|(?<![^\W_])_|_(?![^\W_])", lambda sign: f"#{ord(sign[0])};", line)
        for line in lines
    ]
    return f'"{"<br>".join(safe) or " "}"'
