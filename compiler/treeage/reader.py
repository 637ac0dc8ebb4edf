"""Read a `.trex` file's XML into plain records. Nothing here knows what they mean."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from sojourn.grammar.diagnostics import ModelError, Source, Span, error
from sojourn.grammar.files import encoding_of
from sojourn.grammar.syntax import MOST_NESTING
from sojourn.grammar.wording import printable

MOST_ELEMENTS = 2_000_000
_TREE = "{http://www.treeage.com/modeldefs/tree}Tree"
_KNOWN_CHILDREN = {"Node", "Prob", "Definition", "Payoff", "Termination", "MarkovData", "Comment"}
_KNOWN_DATA = {"StateReward", "TransitionReward", "Modification"}


def tidy(text: str | None) -> str:
    """A label on one line."""
    return unicodedata.normalize("NFC", printable(" ".join((text or "").split())))


@dataclass(frozen=True)
class Definition:
    name: str
    formula: str
    comment: str


@dataclass(eq=False)
class Node:
    """Amounts go by payoff set. A stop rule with no set is under None. `strange` lists parts that are not known."""

    raw_label: str
    kind: str
    parent: Node | None
    comment: str = ""
    probability: str = ""
    master: str | None = None
    master_name: str = ""
    copies: str | None = None
    coherency: str = ""
    subtype: str = ""
    jump: str | None = None
    tunnels: str = ""
    definitions: list[Definition] = field(default_factory=list)
    payoffs: dict[int, str] = field(default_factory=dict)
    transition_rewards: dict[int, str] = field(default_factory=dict)
    state_rewards: dict[int, dict[str, str]] = field(default_factory=dict)
    stop_rules: dict[int | None, str] = field(default_factory=dict)
    updates: list[Definition] = field(default_factory=list)
    strange: list[str] = field(default_factory=list)
    children: list[Node] = field(default_factory=list)

    @property
    def label(self) -> str:
        return tidy(self.raw_label)

    @property
    def path(self) -> str:
        labels, node = [], self
        while node.parent:
            labels.append(node.label or "(no label)")
            node = node.parent
        return " › ".join(reversed(labels)) or "the root"


@dataclass(frozen=True)
class Entry:
    """A variable, distribution, table or tracker."""

    element: Element

    @property
    def name(self) -> str:
        return self.get("NameID")

    def get(self, attribute: str) -> str:
        return self.element.get(attribute, "").strip()


def parameters(distribution: Entry) -> dict[str, str]:
    return {
        each.get("Name", "").casefold(): each.get("Value", "") for each in distribution.element.findall("Parameter")
    }


@dataclass(frozen=True)
class Document:
    name: str
    root: Node
    nodes: list[Node]
    strays: int
    variables: list[Entry]
    distributions: list[Entry]
    tables: list[Entry]
    trackers: list[Entry]
    preferences: dict[str, str]

    def is_on(self, preference: str) -> bool:
        return self.preferences.get(preference, "").lower() == "true"


def refuse(name: str, message: str, hint: str) -> ModelError:
    return ModelError(error("treeage", message, Span(Source(name, ""), 0, 0), hint))


def read_document(name: str, content: bytes) -> Document:
    tree = _tree(name, content)
    roots = tree.findall("Node")
    if not roots:
        raise refuse(name, f"`{name}` holds no tree.", "Open it in TreeAge, and check that it is the model.")
    try:
        nodes = _nodes(name, roots[0])
    except ValueError:
        hint = "Open it in TreeAge and save it again."
        raise refuse(name, f"`{name}` is damaged: a payoff set has no number.", hint) from None
    preferences = {each.get("Name", ""): each.get("Value", "") for each in tree.findall("PreferenceSet[1]/Preference")}
    entries = [[Entry(each) for each in tree.findall(tag)] for tag in ("Variable", "Distribution", "Table", "Tracker")]
    return Document(name, nodes[0], nodes, len(roots) - 1, entries[0], entries[1], entries[2], entries[3], preferences)


def _tree(name: str, content: bytes) -> Element:
    if not content.strip():
        raise refuse(name, f"`{name}` is empty.", "Save the model again from TreeAge.")
    if not content.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<"):
        hint = "If it is an old binary `.tre` or a package, open it in TreeAge Pro and save it as `.trex`."
        raise refuse(name, f"`{name}` is not XML, so it is not a `.trex` file.", hint)
    if content.count(b"<") - content.count(b"</") > MOST_ELEMENTS:
        message = f"`{name}` holds more than the limit of {MOST_ELEMENTS:,} XML elements."
        raise refuse(name, message, "In TreeAge, shorten its longest tables or use clones, and save it again.")
    try:
        top: Element = fromstring(_as_saved(content), forbid_dtd=True)
    except DefusedXmlException:
        message = f"`{name}` declares a document type or XML entities, which TreeAge never writes."
        raise refuse(name, message, "They are not read. Save the model again from TreeAge.") from None
    except (ParseError, ValueError, LookupError) as problem:
        hint = "It may have been cut off. Copy it again, or save it again from TreeAge."
        raise refuse(name, f"`{name}` is not complete, well-formed XML: {problem}.", hint) from None
    tree = top if top.tag == _TREE else top.find(_TREE)
    if tree is None:
        raise refuse(name, f"`{name}` is XML, but not a TreeAge model.", "Other programs also name files `.trex`.")
    return tree


def _as_saved(content: bytes) -> str | bytes:
    """An editor changes a file's encoding and leaves its declaration, so only a legacy one is taken at its word."""
    if re.match(rb"""<\?xml[^>]*encoding=["'](?!utf)""", content.lstrip(), re.IGNORECASE):
        return content.lstrip()
    return content.decode(encoding_of(content)).lstrip("\ufeff \t\r\n")


def _nodes(name: str, root: Element) -> list[Node]:
    """In the order of the document."""
    nodes: list[Node] = []
    stack: list[tuple[Element, Node | None, int]] = [(root, None, 0)]
    while stack:
        element, parent, depth = stack.pop()
        if depth > MOST_NESTING:
            raise refuse(name, f"Its nodes nest deeper than the limit of {MOST_NESTING}.", "Join some of them.")
        nodes.append(_node(element, parent))
        stack += [(child, nodes[-1], depth + 1) for child in reversed(element.findall("Node"))]
    return nodes


def _node(element: Element, parent: Node | None) -> Node:
    get = element.get
    node = Node(get("Label", ""), get("NodeType", "").removesuffix("Node"), parent, get("Comment", ""))
    node.master, node.copies = get("CloneMasterIndex"), get("AttachToCloneMaster")
    node.master_name, node.coherency, node.subtype = (
        get("CloneMasterName", ""),
        get("ProbCoherency", ""),
        get("NodeSubtype", ""),
    )
    if parent:
        parent.children.append(node)
    for child in element:
        value = child.get("Value", "").strip()
        if child.tag == "Prob":
            node.probability = value
        elif child.tag == "Definition":
            node.definitions.append(Definition(child.get("Variable", ""), value, child.get("Comment", "")))
        elif child.tag == "Payoff":
            node.payoffs[int(child.get("Set", "0"))] = value
        elif child.tag == "Termination" and value:
            node.stop_rules[int(child.attrib["Set"]) if "Set" in child.attrib else None] = value
        elif child.tag == "MarkovData":
            _markov_data(child, node)
        elif child.tag not in _KNOWN_CHILDREN:
            node.strange.append(child.tag)
    amounts = node.payoffs, node.transition_rewards, {n: "".join(v.values()) for n, v in node.state_rewards.items()}
    if any(each.get(0, "").strip("0.") for each in amounts):
        node.strange.append("Payoff with no Set")
    return node


def _markov_data(data: Element, node: Node) -> None:
    node.jump, node.tunnels = data.get("MarkovJumpState"), data.get("TunnelMaxTempStates", "")
    for child in data:
        value = child.get("Value", "").strip()
        if child.tag == "StateReward":
            node.state_rewards[int(child.get("Set", "0"))] = {part.tag: part.get("Value", "").strip() for part in child}
        elif child.tag == "TransitionReward":
            node.transition_rewards[int(child.get("Set", "0"))] = value
        elif child.tag == "Modification":
            node.updates.append(Definition(child.get("Tracker", ""), value, child.get("Comment", "")))
        elif child.tag not in _KNOWN_DATA:
            node.strange.append(child.tag)
