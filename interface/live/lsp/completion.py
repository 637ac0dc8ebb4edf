"""Completion. The parser says which kinds of word fit at the cursor, and the line says which names."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice

from lsprotocol import types
from lsprotocol.types import CompletionItemKind as Kind

from sojourn.compiler.binding.distributions import JOINTS
from sojourn.compiler.binding.unknown import PAID_EARLIER
from sojourn.compiler.data.table_files import read_file
from sojourn.compiler.data.table_rows import find_grid
from sojourn.compiler.data.tables import read_table
from sojourn.compiler.declarations import Declarations
from sojourn.compiler.families import expand_families
from sojourn.compiler.parts import find_parts
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics, ModelError, Source, Span
from sojourn.grammar.diagram_words import CHOICES, COLOURS, POINTS_IN, US_SPELLINGS
from sojourn.grammar.parser import UnexpectedWordError, keyword_spellings, parse_words, tokenize
from sojourn.grammar.printer import quote
from sojourn.grammar.statements import ALLOWED_CHILDREN, KEYWORD_DESCRIPTIONS, KIND_BY_KEYWORD, NodeTypes, noun
from sojourn.live.glossary import GLOSSARY, GlossaryEntry
from sojourn.live.lsp.document import Document
from sojourn.live.lsp.words import enclosing_lines, expected_after, is_name
from sojourn.runtime.ir.curve_kinds import CURVE_MAKERS
from sojourn.runtime.ir.term_factory import Terms

Suggestion = tuple[str, Kind, str]  # the word, its icon, and the detail that is shown beside it
_PLACEHOLDER = "x"
_MAX_MEMBERS = 2000
_BRACKET_OR_INDEX = re.compile(r'//.*|"[^"\n]*"|[()]|\bfor\s+(\w+)')
_ICONS = {s.Param: Kind.Constant, s.Table: Kind.Struct, s.State: Kind.EnumMember, s.Payoff: Kind.Property}


def complete(document: Document, offset: int) -> list[types.CompletionItem]:
    """The words that may replace the one being typed at this offset."""
    text = document.source.text
    line_start = text.rfind("\n", 0, offset) + 1
    prefix = re.match(r"\w*", text[line_start:offset][::-1])
    start = offset - (prefix.end() if prefix else 0)
    if text[start:offset][:1].isdigit():
        return []
    try:
        suggestions = {name: (kind, detail) for name, kind, detail in _Cursor(document, start).suggestions()}
    except ModelError:  # inside quotes, or after a stray sign
        return []
    replaced = document.range(Span(document.source, start, offset))
    return [
        types.CompletionItem(name, kind=kind, detail=detail or None, text_edit=types.TextEdit(replaced, name))
        for name, (kind, detail) in suggestions.items()
    ]


def _list_variants(declared: Mapping[str, s.Variant]) -> Iterator[Suggestion]:
    return ((name, Kind.Class, line.label or noun(line)) for name, line in islice(declared.items(), _MAX_MEMBERS))


def _list_named(lines: Iterable[s.Declaration | s.Merge]) -> Iterator[Suggestion]:
    for line in lines:
        detail = f"{noun(line)}: {line.label}" if line.label else noun(line)
        yield line.name.name, _ICONS.get(type(line), Kind.Variable), detail


class _Cursor:
    """The place being completed. Only the text before it counts, plus a placeholder, so that no line is empty."""

    def __init__(self, document: Document, start: int) -> None:
        self.document, self.start = document, start
        path = enclosing_lines(Source("", document.source.text[:start] + _PLACEHOLDER), start)
        starts = {line.span.start for line in path[:-1]}
        _, *lines = document.file.walk()  # the first is the file itself
        self.ancestors = [line for line in lines if line.span.start in starts]
        line = path[-1].without_override() if path else None
        self.overrides = bool(path) and line is not path[-1]
        self.words = tokenize(line) if line else []
        self.in_code = bool(self.words) and self.words.pop().span.start == start  # not in a comment or a table's row
        self.typed = [str(word.value) for word in self.words]

    def suggestions(self) -> Iterator[Suggestion]:
        """The keywords and names that fit here."""
        if not self.in_code:
            return
        typed, expected = self.typed, expected_after(self.words)
        keywords = keyword_spellings()
        parent = type(self.ancestors[-1]) if self.ancestors else s.File
        for word in (keywords[terminal] for terminal in sorted(expected) if terminal in keywords):
            if word in US_SPELLINGS or (word == "of" and typed[0] not in ("outcome", "let")):
                continue
            if typed or parent in KIND_BY_KEYWORD[word].parents:
                yield word, Kind.Keyword, KEYWORD_DESCRIPTIONS[word]
        if not typed and not self.ancestors and not self.overrides:
            yield "override", Kind.Keyword, KEYWORD_DESCRIPTIONS["override"]
        if "NAME" not in expected:
            return
        if parent is s.Diagram:
            yield from self._in_diagram()
        elif self.overrides and (declared := self._overridden_kinds()):
            yield from self._names(declared)
        elif not typed:
            yield from self._names((s.Payoff,) if s.Pay in ALLOWED_CHILDREN[parent] else ())
        elif typed[0] == "table" and {"key", "where"} & set(typed[2:]):
            yield from self._columns_of_this_line()
        elif typed[-1] == ".":
            yield from self._columns(typed[-2])
            yield from self._parts(typed[-2])
        elif typed[-1] == "~":
            for name, entry in self._distributions().items():
                if typed[0] == "param" or name not in JOINTS:
                    yield name, Kind.Class, ", ".join(entry.signatures)
            if typed[0] == "trait":
                curves = (row for name, row in CURVE_MAKERS.items() if name not in self._distributions())
                yield from ((row.name, Kind.Function, row.signature) for row in curves)
                yield from self._names((s.Let,))
        elif typed[-1] == "of" and "NUMBER" not in expected:
            yield from _list_variants(self._expanded().strategies)
        elif typed[0] == "scenario" and "=" in typed:
            yield from _list_variants(self._expanded().scenarios)
        elif "NUMBER" in expected:
            yield from self._in_formula()
        elif typed[0] == "start" or self.words[0].type == "_ARROW":
            yield from self._targets()
        elif typed[0] == "group" and "=" in typed:
            yield from self._names((s.State, s.Group))
        elif typed[0] == "let" and len(typed) == 1 and self.ancestors:
            yield from self._names((s.Let, s.Param))
        elif typed[0] in KIND_BY_KEYWORD:
            yield from self._names(KIND_BY_KEYWORD[typed[0]].refers_to)

    def _in_diagram(self) -> Iterator[Suggestion]:
        """The values and names that may follow a keyword of the `diagram` block."""
        keyword, *rest = self.typed or [""]
        keyword, file = US_SPELLINGS.get(keyword, keyword), self.document.model.whole
        if keyword in CHOICES:
            choices = (choice.split() for choice in CHOICES[keyword])
            yield from ((words[-1], Kind.Value, "") for words in choices if words[:-1] == rest)
        elif keyword == "width":
            yield from ((unit, Kind.Unit, "") for unit in POINTS_IN)
        elif keyword == "colour" and "=" in rest:
            yield from ((name, Kind.Color, code) for name, code in COLOURS.items())
        elif rest[-1:] == ["."]:
            chains = (chain for chain in file.lines(s.Markov) if chain.name.name == rest[-2])
            yield from _list_named(
                line for chain in chains for line in chain.body if isinstance(line, s.State | s.Group)
            )
        elif keyword == "merge" and not rest:
            yield from _list_named(line for line in file.walk() if isinstance(line, s.Group))
        elif keyword:
            yield from _list_named(line for line in file.walk() if isinstance(line, s.State | s.Group | s.Markov))
            yield from _list_named(line for line in self.ancestors[-1].lines(s.Merge) if keyword != "merge")

    def _expanded(self) -> Declarations:
        """The declarations, with each family's members in its place."""
        written = Declarations(self.document.model.whole, Diagnostics())
        return expand_families(written, self.document.request, Diagnostics())

    def _overridden_kinds(self) -> NodeTypes:
        """What an `override` line may replace, if the cursor is where it declares its name."""
        kind = KIND_BY_KEYWORD.get(self.typed[0]) if self.typed else None
        if kind and kind.node in (s.Param, s.Let) and all(word == "," for word in self.typed[2::2]):
            return (s.Param, s.Let) if len(self.typed) % 2 else ()
        return (kind.node,) if kind and len(self.typed) == 1 and issubclass(kind.node, s.Declaration) else ()

    def _distributions(self) -> dict[str, GlossaryEntry]:
        return GLOSSARY["likelihood" if self.typed[0] == "target" else "distribution"]

    def _in_formula(self) -> Iterator[Suggestion]:
        typed, opened = self.typed, []
        for index, word in enumerate(typed):
            if word in ("(", "["):
                opened.append(index)
            elif word in (")", "]") and opened:
                opened.pop()
        call = opened[-1] - 1 if opened and typed[opened[-1]] == "(" else None
        if call is not None and typed[call] == "count":
            yield from self._names((s.State, s.Group))
            yield from self._arguments()
            return
        if call is not None and typed[call] in PAID_EARLIER:
            yield from self._names((s.Payoff,))
            return
        yield from ((name, Kind.TypeParameter, "index") for name in self._indices(len(opened)))
        if call == 1 and (typed[0] == "start" or self.words[0].type == "_ARROW"):
            yield from self._targets()
        if call and typed[call - 1] == "~" and typed[-1] in ("(", ",") and typed[call] in self._distributions():
            signatures = " ".join(self._distributions()[typed[call]].signatures)
            yield from ((key, Kind.Field, "") for key in re.findall(r"\w+=", signatures))
        elif call is not None and typed[-1] in ("(", ",") and typed[call] in CURVE_MAKERS:
            yield from ((key, Kind.Field, "") for key in re.findall(r"\w+=", CURVE_MAKERS[typed[call]].signature))
        for name, entry in GLOSSARY["function"].items():
            if name != "untranslated":  # only an import writes it
                yield name, Kind.Function, entry.signatures[0]
        if typed[0] == "param":  # it has one value for all stages and people
            yield from self._names((s.Let, s.Param, s.Table))
        elif typed[0] == "outcome":
            yield from self._names((s.Let, s.For, s.Param, s.Table, s.Payoff, s.Outcome))
        else:
            yield from ((name, Kind.Constant, entry.description) for name, entry in GLOSSARY["clock"].items())
            yield from self._names((s.Let, s.For, s.Param, s.Table, s.Track, s.Trait))
        if typed[0] == "measure":
            yield from self._names((s.Payoff, s.Measure))
        yield from self._arguments()

    def _indices(self, opened: int) -> Iterator[str]:
        """Those of the sums around the cursor, where so many brackets are open. Their `for` comes after the cursor."""
        lines = enclosing_lines(self.document.source, self.start)
        depth = lowest = opened
        for found in _BRACKET_OR_INDEX.finditer(
            self.document.source.text, self.start, lines[-1].span.end if lines else 0
        ):
            depth += {"(": 1, ")": -1}.get(found[0], 0)
            lowest = min(lowest, depth)
            if found[1] and depth == lowest:
                yield found[1]

    def _arguments(self) -> Iterator[Suggestion]:
        names = [name.name for line in self.ancestors if isinstance(line, s.Subtree) for name in line.parameters]
        if self.typed[0] == "let" and self.typed[2:3] == ["("] and ")" in self.typed:
            names += self.typed[3 : self.typed.index(")") : 2]
        return ((name, Kind.TypeParameter, "argument") for name in names)

    def _targets(self) -> Iterator[Suggestion]:
        in_chain = any(isinstance(line, s.State | s.Markov) for line in self.ancestors)
        yield from self._names((s.State, s.Subtree) if in_chain else (s.State, s.Subtree, s.Markov))
        yield from self._arguments()

    def _names(self, kinds: NodeTypes) -> Iterator[Suggestion]:
        file = self.document.model.whole
        chain: s.Statement = next((line for line in self.ancestors if isinstance(line, s.Markov)), file)
        # A subtree may be used in any chain, and a top-level let, measure or group be read in any.
        in_subtree = any(isinstance(line, s.Subtree) for line in self.ancestors)
        any_chain = in_subtree or (s.Group in kinds and not self.ancestors)
        in_chain = set(map(id, chain.body))
        for line in file.walk():
            if isinstance(line, s.Payoff) and line.is_part:  # offered after the payoff's name and a point
                continue
            if isinstance(line, kinds) and (any_chain or not isinstance(line, s.State) or id(line) in in_chain):
                names: Iterable[s.Name] = line.names if isinstance(line, s.Param) else [vars(line)["name"]]
                label = line.description if isinstance(line, s.Param) else vars(line).get("label")
                kind = _ICONS.get(type(line), Kind.Variable)
                detail = f"{noun(line)}: {label}" if label else noun(line)
                yield from ((name.name, kind, detail) for name in names)

    def _parts(self, payoff: str) -> Iterator[Suggestion]:
        file = self.document.model.whole
        payoffs = {line.name.name: line for line in file.lines(s.Payoff) if line.name.name == payoff}
        for name, line in find_parts(file, payoffs).items():
            yield name.partition(".")[2], Kind.Field, f"part: {line.label}" if line.label else "part"

    def _columns_of_this_line(self) -> Iterator[Suggestion]:
        """After a table's `key` or `where`: the columns of its file, as the clauses before those find it."""
        end = next(index for index, word in enumerate(self.typed) if index > 1 and word in ("key", "where"))
        try:
            line = parse_words(self.words[:end], "line", None)
        except UnexpectedWordError:
            return
        if isinstance(line, s.Table) and line.file:
            grid = find_grid(line, read_file(line.file, line.sheet, self.document.request.sources))
            for name in filter(None, grid.rows[0] if grid.rows else ()):
                yield name if is_name(name) else quote(name), Kind.Field, "column"

    def _columns(self, name: str) -> Iterator[Suggestion]:
        for line in self.document.model.whole.lines(s.Table):
            if line.name.name == name:
                columns = read_table(line, self.document.request.sources, Terms()).columns
                yield from ((column.name, Kind.Field, "column") for column in columns)
