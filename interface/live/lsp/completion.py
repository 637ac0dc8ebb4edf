"""What may be written next. The parser says which kinds of word fit, and the line says which names."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from lsprotocol import types
from lsprotocol.types import CompletionItemKind as Kind

from sojourn.compiler.binding.families import JOINTS
from sojourn.compiler.binding.unknown import BUILT_IN
from sojourn.compiler.data.tables import read_table
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import ModelError, Source, Span
from sojourn.grammar.statements import ALLOWED_CHILDREN, KIND_BY_KEYWORD, NodeTypes, noun
from sojourn.live.lsp.document import Document
from sojourn.live.lsp.glossary import BUILT_INS, KEYWORDS, forms
from sojourn.live.lsp.words import expected_after, keywords, lines_to, words_of
from sojourn.runtime.ir.distributions import FAMILIES
from sojourn.runtime.ir.functions import FUNCTIONS
from sojourn.runtime.ir.likelihoods import LIKELIHOODS
from sojourn.runtime.ir.terms import Terms

Offer = tuple[str, Kind, str]
_CURSOR = "x"
_KINDS = {s.Param: Kind.Constant, s.Table: Kind.Struct, s.State: Kind.EnumMember, s.Payoff: Kind.Property}


def complete(document: Document, offset: int) -> list[types.CompletionItem]:
    text = document.source.text
    line_start = text.rfind("\n", 0, offset) + 1
    typed = re.match(r"\w*", text[line_start:offset][::-1])
    start = offset - (typed.end() if typed else 0)
    if text[start:offset][:1].isdigit():
        return []
    try:
        offers = {name: (kind, detail) for name, kind, detail in _Place(document, start).offers()}
    except ModelError:  # inside quotes, or after a stray sign
        return []
    replaced = document.range(Span(document.source, start, offset))
    return [
        types.CompletionItem(name, kind=kind, detail=detail or None, text_edit=types.TextEdit(replaced, name))
        for name, (kind, detail) in offers.items()
    ]


class _Place:
    """Only the text before the cursor counts, with a word put there so that an empty line has a place too."""

    def __init__(self, document: Document, start: int) -> None:
        self.document = document
        path = lines_to(Source("", document.source.text[:start] + _CURSOR), start)
        starts = {line.span.start for line in path[:-1]}
        self.above = [line for line in document.file.walk() if line.span.start in starts and line is not document.file]
        self.words = words_of(path[-1]) if path else []
        self.in_code = bool(self.words) and self.words.pop().span.start == start  # not in a comment or a table's row
        self.said = [str(word.value) for word in self.words]

    def offers(self) -> Iterator[Offer]:
        if not self.in_code:
            return
        said, expected = self.said, expected_after(self.words)
        parent = type(self.above[-1]) if self.above else s.File
        for word in (keywords()[kind] for kind in sorted(expected) if kind in keywords()):
            if said or parent in KIND_BY_KEYWORD[word].parents:
                yield word, Kind.Keyword, KEYWORDS[word]
        if "NAME" not in expected:
            return
        if not said:
            yield from self._names((s.Payoff,) if s.Pay in ALLOWED_CHILDREN[parent] else ())
        elif said[-1] == ".":
            yield from self._columns(said[-2])
        elif said[-1] == "~":
            space = "likelihood" if said[0] == "target" else "distribution"
            names = LIKELIHOODS if said[0] == "target" else [*FAMILIES, *(JOINTS if said[0] == "param" else ())]
            yield from ((name, Kind.Class, ", ".join(forms(space, name))) for name in names)
        elif "NUMBER" in expected:
            yield from self._in_formula()
        elif said[0] == "start" or self.words[0].type == "_ARROW":
            yield from self._targets()
        elif said[0] == "group" and "=" in said:
            yield from self._names((s.State, s.Group))
        elif said[0] == "let" and len(said) == 1 and self.above:
            yield from self._names((s.Let, s.Param))
        elif said[0] in KIND_BY_KEYWORD:
            yield from self._names(KIND_BY_KEYWORD[said[0]].refers_to)

    def _in_formula(self) -> Iterator[Offer]:
        said, opened = self.said, []
        for index, word in enumerate(said):
            if word in ("(", "["):
                opened.append(index)
            elif word in (")", "]") and opened:
                opened.pop()
        call = opened[-1] - 1 if opened and said[opened[-1]] == "(" else None
        if call is not None and said[call] == "count":
            yield from self._names((s.State, s.Group))
            yield from self._arguments()
            return
        if call == 1 and (said[0] == "start" or self.words[0].type == "_ARROW"):
            yield from self._targets()
        if call and said[call - 1] == "~" and said[-1] in ("(", ","):
            ways = " ".join(forms("likelihood" if said[0] == "target" else "distribution", said[call]))
            yield from ((key, Kind.Field, "") for key in re.findall(r"\w+=", ways))
        for name in (*FUNCTIONS, "count"):
            yield name, Kind.Function, forms("function", name)[0]
        timeless = said[0] == "param"
        yield from ((name, Kind.Constant, BUILT_INS[name]) for name in BUILT_IN if not timeless)
        yield from self._names((s.Let, s.Param, s.Table) + (s.Track, s.Trait) * (not timeless))
        yield from self._names((s.Payoff, s.Measure) * (said[0] == "measure"))
        yield from self._arguments()

    def _arguments(self) -> Iterator[Offer]:
        names = [name.name for line in self.above if isinstance(line, s.Subtree) for name in line.parameters]
        if self.said[0] == "let" and self.said[2:3] == ["("] and ")" in self.said:
            names += self.said[3 : self.said.index(")") : 2]
        return ((name, Kind.TypeParameter, "argument") for name in names)

    def _targets(self) -> Iterator[Offer]:
        in_chain = any(isinstance(line, s.State | s.Markov) for line in self.above)
        yield from self._names((s.State, s.Subtree) + (s.Markov,) * (not in_chain))
        yield from self._arguments()

    def _names(self, kinds: NodeTypes) -> Iterator[Offer]:
        file = self.document.file
        own: s.Statement = next((line for line in self.above if isinstance(line, s.Markov)), file)
        # A subtree may be used in any chain, and a top-level let, measure or group be read in any.
        shared = any(isinstance(line, s.Subtree) for line in self.above) or (s.Group in kinds and not self.above)
        for line in file.walk():
            if isinstance(line, kinds) and (shared or not isinstance(line, s.State) or _holds(own, line)):
                names: Iterable[s.Name] = line.names if isinstance(line, s.Param) else [vars(line)["name"]]
                label = line.description if isinstance(line, s.Param) else vars(line).get("label")
                kind = _KINDS.get(type(line), Kind.Variable)
                yield from ((name.name, kind, ": ".join(filter(None, (noun(line), label)))) for name in names)

    def _columns(self, name: str) -> Iterator[Offer]:
        for line in self.document.file.lines(s.Table):
            if line.name.name == name:
                columns = read_table(line, self.document.sources, Terms()).columns
                yield from ((column.name, Kind.Field, "column") for column in columns)


def _holds(parent: s.Statement, line: s.Statement) -> bool:
    return any(child is line for child in parent.body)
