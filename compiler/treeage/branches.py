"""The probabilities of a node's branches."""

from __future__ import annotations

from collections.abc import Sequence

from sojourn.compiler.treeage import findings as guesses
from sojourn.compiler.treeage.formulas import ONE, ZERO, call, is_condition, op
from sojourn.compiler.treeage.reader import Node
from sojourn.compiler.treeage.vocabulary import Vocabulary
from sojourn.grammar import syntax as s

Chances = tuple[list[s.Formula | None], str]  # each branch's, and what a `branches` line must say


def coherency(node: Node, owner: Node, vocabulary: Vocabulary) -> str:
    """The node's own setting, or else its master's, or else the tree's."""
    everywhere = "allow" * vocabulary.document.is_on("allowProbabilitiesNotSumTo1")
    return (node.coherency or owner.coherency or everywhere).casefold()


def chances(node: Node, owner: Node, vocabulary: Vocabulary) -> Chances:
    """`owner` holds the node's children, and is another node for a clone copy."""
    children, findings = owner.children, vocabulary.findings
    if len(children) == 1 and (node.kind in ("Label", "Decision") or not children[0].probability):
        return [None], ""
    written = _written(children, vocabulary)
    findings.where = owner.path
    if node.kind == "Logic":
        if sum(not isinstance(each, s.Rest) for each in written) > 1 and _read_their_own(children, vocabulary):
            why = "its conditions read definitions that stand on its branches"
            return [findings.untranslated(child.probability, why) for child in children], ""
        return _first_true(written, vocabulary), ""
    setting = coherency(node, owner, vocabulary)
    stated = [chance for chance in written if not isinstance(chance, s.Rest)]
    if "normal" in setting and stated:
        if not findings.guess(guesses.NORMALIZED):
            return [*written], "unchecked"
        if len(stated) == len(written):
            return [*written], "normalize"
        if _read_their_own(children, vocabulary):
            why = "its branches are normalized, and have definitions of their own"
            return [findings.untranslated(child.probability, why) for child in children], ""
        scale = call("max", ONE, _sum(stated))
        return [chance if isinstance(chance, s.Rest) else op("/", chance, scale) for chance in written], ""
    if setting == "allow":
        return [*written], "unchecked"
    # Any other setting is left to the checker: it then refuses a sum other than 1, and nothing else differs.
    return [*written], ""


def _read_their_own(children: Sequence[Node], vocabulary: Vocabulary) -> bool:
    """If so, one branch's probability may mean something else when it is copied into a sibling's."""
    own = {definition.name.casefold() for child in children for definition in child.definitions}
    return bool(own and own & vocabulary.closure(child.probability for child in children))


def _sum(formulas: Sequence[s.Formula]) -> s.Formula:
    return op("+", *formulas) if len(formulas) > 1 else formulas[0] if formulas else ZERO


def _written(children: Sequence[Node], vocabulary: Vocabulary) -> list[s.Formula]:
    findings, rest = vocabulary.findings, s.Rest()
    written = []
    for child in children:
        findings.where = child.path
        own = {definition.name.casefold() for definition in child.definitions}
        if own and own & vocabulary.closure([child.probability]):
            findings.guess(guesses.OWN_DEFINITIONS)
        formula = vocabulary.formula(child.probability, rest=rest)
        written.append(rest if formula in (op("+", rest, ZERO), op("+", ZERO, rest)) else formula)
    for index, child in enumerate(children):
        if written[index] != rest and rest in written[index].walk():
            findings.where, others = child.path, written[:index] + written[index + 1 :]
            clear = not _read_their_own(children, vocabulary) and not any(rest in f.walk() for f in others)
            written[index] = vocabulary.formula(child.probability, rest=op("-", ONE, _sum(others)) if clear else None)
    return written


def _first_true(written: list[s.Formula], vocabulary: Vocabulary) -> list[s.Formula | None]:
    def truth(formula: s.Formula) -> s.Formula:
        return formula if is_condition(formula) else op("!=", formula, ZERO)

    places = [index for index, formula in enumerate(written) if not isinstance(formula, s.Rest)]
    if len(places) > 1 and not vocabulary.findings.guess(guesses.FIRST_TRUE):
        places.reverse()
    found: list[s.Formula | None] = [*written]
    for count, index in enumerate(places):
        earlier = [op("not", written[other]) for other in places[:count]]
        found[index] = op("and", *earlier, written[index]) if earlier else truth(written[index])
    return found
