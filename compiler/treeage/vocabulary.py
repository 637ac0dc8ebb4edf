"""The names that a TreeAge model's formulas can use, and what each depends on."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from fractions import Fraction

from sojourn.compiler.treeage import findings as guesses
from sojourn.compiler.treeage.findings import Findings
from sojourn.compiler.treeage.formulas import ONE, ZERO, Formulas, NoTranslationError, call, mentions, number, op
from sojourn.compiler.treeage.names import Names
from sojourn.compiler.treeage.reader import Document, Entry, Node
from sojourn.compiler.treeage.tables import fault_of, rows_of
from sojourn.grammar import syntax as s

CLOCKS = {"_stage", "_stage_mid", "_tunnel", "_state_index", "_strategy", "stateprob"}


def parameters(distribution: Entry) -> dict[str, str]:
    return {
        each.get("Name", "").casefold(): each.get("Value", "") for each in distribution.element.findall("Parameter")
    }


class Vocabulary:
    """Keys are TreeAge's names in lower case. `states` holds those of the chain that formulas are being read in."""

    def __init__(self, document: Document, findings: Findings) -> None:
        self.document, self.findings, self.names = document, findings, Names()
        self.variables, self.distributions, self.tables, self.trackers = (
            {entry.name.casefold(): entry for entry in entries}
            for entries in (document.variables, document.distributions, document.tables, document.trackers)
        )
        self.table_faults = {key: fault_of(entry) for key, entry in self.tables.items()}
        self.rows = {key: rows_of(entry) for key, entry in self.tables.items() if not self.table_faults[key]}
        self._indexed = {entry.get("Index"): key for key, entry in self.distributions.items()}
        self.reads: dict[str, set[str]] = {}
        self.defined: set[str] = set()
        self.redefined: set[str] = set()
        for entry in document.variables:
            self.names.of("variable", entry.name)
        for node in document.nodes:
            for definition in node.definitions:
                key = definition.name.casefold()
                self.names.of("variable", definition.name)
                self.reads.setdefault(key, set()).update(self.words(definition.formula))
                (self.defined if node is document.root else self.redefined).add(key)
        for key, entry in self.distributions.items():
            self.reads.setdefault(key, set()).update(*map(self.words, parameters(entry).values()))
        self.states: Sequence[tuple[Node, s.Name]] = ()
        self.counts_people = False
        comma = document.preferences.get("decimalSeparator") == ","
        self.formula = Formulas(self, findings, decimal_comma=comma)

    def words(self, formula: str) -> set[str]:
        """The names in a formula, and the distributions that it calls by number."""
        called = re.findall(r"dist\s*\(\s*(\d+)", formula, re.IGNORECASE)
        return mentions(formula) | {self._indexed[index] for index in called if index in self._indexed}

    def closure(self, formulas: Iterable[str]) -> set[str]:
        """Every name that these formulas may come to read, under any definition."""
        found: set[str] = set().union(*map(self.words, formulas))
        stack = list(found)
        while stack:
            new = self.reads.get(stack.pop(), set()) - found
            found |= new
            stack += new
        return found

    def is_constant(self, formulas: Iterable[str]) -> bool:
        """Whether they mean the same at every node and every stage."""
        return self.closure(formulas).isdisjoint(CLOCKS | self.redefined | self.trackers.keys())

    def name(self, text: str) -> s.Formula:
        key = text.casefold()
        if key not in self.defined and key not in self.redefined:
            if key in self.distributions:
                return self.names.of("distribution", self.distributions[key].name)
            if key in self.trackers:
                raise NoTranslationError(f"`{text}` is a tracker; use `_tunnel` or more states to remember a history")
            if key in ("_stage", "_tunnel"):
                return s.Name(key)
            if key == "_stage_mid":
                return op("+", s.Name("_stage"), number(Fraction(1, 2)))
            if key in ("_trial", "_sample"):
                return ONE
            if key in ("_state_index", "_strategy"):
                return self.names.of("keyword", key)
            if key.startswith("_") and key not in self.variables:
                raise NoTranslationError(f"Sojourn has no keyword `{text}`")
        return self.names.of("variable", text)

    def lookup(self, table: str, keys: Sequence[s.Formula]) -> s.Formula:
        entry = self.tables.get(table.casefold())
        if entry is None:
            raise NoTranslationError(f"the model has no table `{table}`")
        if why := self.table_faults[table.casefold()] or "a table takes a row and a column" * (len(keys) > 2):
            raise NoTranslationError(why)
        where, rows = f"the table {entry.name}", self.rows[table.casefold()]
        if len(keys) == 1 and len(rows[0]) > 2 and not self.findings.guess(guesses.FIRST_COLUMN, where):
            keys = [keys[0], number(2)]
        found = s.Lookup(self.names.of("table", entry.name), tuple(keys[:1] if keys[1:] == [ONE] else keys))
        if self.findings.guess(guesses.CLAMP, where):
            return found
        ends = [number(Fraction(rows[end][0])) for end in (0, -1)]
        return call("if", op("<=", ends[0], keys[0], ends[1]), found, ZERO)

    def function(self, name: str, arguments: Sequence[s.Formula]) -> s.Formula | None:
        values = [a.value if isinstance(a, s.Number | s.Text) else None for a in arguments]
        if name == "dist":
            key = self._indexed.get(str(values[0]), str(values[0]).casefold()) if values else ""
            if len(values) != 1 or key not in self.distributions:
                raise NoTranslationError("`Dist` is translated only with one distribution's number or name")
            return self.names.of("distribution", self.distributions[key].name)
        if name not in ("stateprob", "stateindex"):
            return None
        if not self.states:
            raise NoTranslationError("it reads states, and it is not clear of which Markov node")
        labels = [node.label.casefold() for node, _ in self.states]
        if name == "stateindex" and len(values) == 1 and " ".join(str(values[0]).split()).casefold() in labels:
            return number(labels.index(" ".join(str(values[0]).split()).casefold()) + 1)
        places = [int(v) for v in values if isinstance(v, Fraction) and v in range(1, len(labels) + 1)]
        if name == "stateindex" or len(places) != len(values) or len(places) not in (1, 2) or places[0] > places[-1]:
            raise NoTranslationError("its states must be given as plain numbers or names of this Markov node")
        names = [state for _, state in self.states]
        some = call("count", *names[places[0] - 1 : places[-1]])
        return some if self.counts_people else op("/", some, call("count", *names))
