"""The lines that a TreeAge node gives by itself, whatever its branches: its lets, tracker updates and payoffs."""

from collections.abc import Mapping

from sojourn.compiler.treeage.account import partitioned_survival
from sojourn.compiler.treeage.context import ImportContext
from sojourn.compiler.treeage.formulas.shorthands import notes, number
from sojourn.compiler.treeage.inputs.draws import Placeholder
from sojourn.compiler.treeage.inputs.trackers import TrackerTranslator
from sojourn.compiler.treeage.payoffs.preferences import Preferences
from sojourn.compiler.treeage.reading.reader import TrexNode, is_zero
from sojourn.grammar import syntax as s

Statements = list[s.Statement]
_KINDS = ("Decision", "Chance", "Terminal", "Markov", "Label", "Logic")


def why_unsupported(node: TrexNode) -> str:
    """Why this node cannot be translated, or "" if it can."""
    if partitioned_survival.is_partitioned(node):
        return partitioned_survival.WHY_UNTRANSLATED
    if node.kind not in _KINDS:
        return f"Sojourn has no node of the type `{node.kind}`"
    if node.is_entry and not (node.parent and node.parent.kind == "Markov"):
        return "this entry node is not a branch of a Markov node"
    if node.subtype and not node.is_entry:
        return f"Sojourn has no `{node.subtype}`"
    if node.bindings and not _is_in_markov_node(node):
        return "it has a state binding, and stands outside any Markov node"
    return f"its `{node.unknown_parts[0]}` is not known" if node.unknown_parts else ""


def _is_in_markov_node(node: TrexNode | None) -> bool:
    while node and node.kind != "Markov":
        node = node.parent
    return node is not None


class NodeLines:
    """Writes these lines for the nodes of a tree and for Markov states alike."""

    def __init__(self, context: ImportContext, preferences: Preferences) -> None:
        self.context, self.preferences, self.trackers = context, preferences, TrackerTranslator(context)

    def lets(self, node: TrexNode) -> Statements:
        """The node's definitions. One that nothing reads becomes a comment."""
        context, symbols = self.context, self.context.symbols
        context.log.place = node.path
        lines: Statements = []
        for key, definition in node.last_definitions().items():
            if key not in symbols.used:
                lines.append(s.Comment(notes=(f"Never read: {definition.noted}",)))
            elif symbols.draws_when_read(key):
                lines.append(Placeholder(node, key))
            else:
                name = context.names.get("variable", definition.name)
                lines.append(s.Let(name, context.translate(definition.formula), notes=notes(definition.comment)))
        return lines

    def keyword_let(self, keyword: str, index: int) -> Statements:
        """The let that gives a keyword such as `_strategy` its value here, if anything reads it."""
        name = self.context.names.get("keyword", keyword)
        return [s.Let(name, number(index))] if keyword in self.context.symbols.used else []

    def updates_and_payoffs(self, node: TrexNode, amounts: Mapping[int, str]) -> Statements:
        """The node's tracker updates, and then these amounts, which are given by payoff set."""
        payoffs = self.preferences.payoffs
        paid = {n: amounts[n] for n in sorted(amounts) if n in payoffs and not is_zero(amounts[n])}
        updates = self.trackers.translate_updates(node, paid.values())
        return updates + [s.Pay(payoffs[n], self.preferences.translate_amount(n, text)) for n, text in paid.items()]

    def untranslated(self, node: TrexNode, reason: str) -> Statements:
        """A line that stands for an unsupported node, and keeps the model from running."""
        self.context.log.place = node.path
        return [s.Pay(self.preferences.compared[0], self.context.log.untranslated(node.label, reason, is_node=True))]
