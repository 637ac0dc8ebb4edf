"""Recognise TreeAge's partitioned survival (PartSA), in order to refuse it by name.

TreeAge's help describes these nodes, but not how a file spells them. So they are not translated, and every likely
spelling is taken for one: in a node's type, in the name of an attribute, or in a part of the node.
"""

import re
from collections.abc import Iterator

from sojourn.compiler.treeage.reading.elements import XmlElement, local_name
from sojourn.compiler.treeage.reading.reader import TrexNode

NAME = "partitioned survival"
WHY_UNTRANSLATED = f"it uses TreeAge's {NAME} (PartSA)"
_SPELLINGS = re.compile(r"part_?sa|partition|surv(ival|[ _-]?(curve|func))|^psm", re.IGNORECASE)
_TYPE_ATTRIBUTE = re.compile(r"(type|kind|class)$", re.IGNORECASE)  # the values of others are the author's own words


def is_partitioned(node: TrexNode) -> bool:
    """Whether this is a PartSA node, or one of its survival curves."""
    return any(map(_SPELLINGS.search, _words_of(node.element)))


def explain_refusal(node: TrexNode) -> str:
    """Why a model with this node does not run, and how to write it."""
    return (
        f"{WHY_UNTRANSLATED}, as at {node.path}, and the import does not know how a file stores that. Write it as a "
        "chain with a state for each curve: `share survival(pfs)`, then `share survival(os) - survival(pfs)`, and "
        "`share #` for the dead. See docs/curves.md"
    )


def _words_of(node: XmlElement) -> Iterator[str]:
    """The words that TreeAge chose in a node and its parts, without its branches."""
    waiting = [node]
    while waiting:
        element = waiting.pop()
        yield element.tag
        for name in element.attribute_names:
            value = element.peek(name).strip()
            if value.lower() not in ("", "false"):
                yield local_name(name)
            if _TYPE_ATTRIBUTE.search(name):
                yield value
        waiting += [child for child in element if child.tag != "Node"]
