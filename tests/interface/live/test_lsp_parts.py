"""The editors' tools know the parts of payoffs."""

from lsprotocol import types
from pygments.token import Name

from sojourn.grammar.sources import SourceProvider
from sojourn.live.lexer import SojournLexer
from sojourn.live.lsp import handlers
from sojourn.live.lsp.document import Document
from sojourn.live.lsp.rename import plan_rename

TEXT = """\
payoff cost
payoff cost.drug "Drugs"
param drug = 5
horizon 2 years
timing start
start A
state A absorbing
    entry cost.drug = drug
    cost.care = 1
group G = A
    cost.drug = 2
measure m = cost.drug over cost
"""
DOCUMENT = Document("", 1, TEXT, SourceProvider(), len)


def lines_renamed(place):
    return [(span.line, span.text) for _, span in plan_rename(DOCUMENT, TEXT.index(place), "new")]


def at(place, params):
    return params(types.TextDocumentIdentifier(""), DOCUMENT.position(TEXT.index(place)))


def test_a_part_is_renamed_apart_from_a_param_of_its_name():
    assert lines_renamed("drug = 2") == [(2, "drug"), (8, "drug"), (11, "drug"), (12, "drug")]
    assert lines_renamed("drug = 5") == [(3, "drug"), (8, "drug")]
    assert lines_renamed("care") == [(9, "care")]


def test_a_payoff_is_renamed_in_its_parts():
    assert lines_renamed("cost") == [(line, "cost") for line in (1, 2, 8, 9, 11, 12, 12)]


def test_hover_gives_a_parts_label_and_lines():
    shown = handlers.hover(DOCUMENT, at("drug over", types.HoverParams)).contents.value
    assert shown.startswith("part `drug`: Drugs")
    assert "entry cost.drug = drug" in shown


def test_parts_are_offered_after_the_point():
    items = handlers.completion(DOCUMENT, at("drug = 2", types.CompletionParams)).items
    assert [item.label for item in items] == ["drug", "care", "other"]


def test_a_part_that_is_a_keyword_is_coloured_as_a_name():
    assert next(iter(SojournLexer().get_tokens("cost.discount = 1"))) == (Name, "cost.discount")
