"""A small chain to draw, and ways to read a diagram."""

from xml.etree import ElementTree

CHAIN = """
horizon 4 years
timing start
payoff years
param p = 0.2
let drug = 0
start Well
state Well
    years = 1
    -> Dead: 0.1
    falls: p + 0.1 * _stage
        -> Dead: 0.25
        -> Sick: #
    -> Well: #
state Sick
    -> Well: drug * 0.5
    -> Dead: 0.3
    -> Sick: #
state Dead absorbing
strategy Usual
strategy Drug "New drug"
    let drug = 1
"""


def texts(diagram):
    return [text.text for text in ElementTree.fromstring(diagram._repr_svg_()).iterfind(".//{*}text")]


def by_label(tree):
    return {at.get("label"): next(iter(tree.pred[node].values()), {}) | at for node, at in tree.nodes.items()}
