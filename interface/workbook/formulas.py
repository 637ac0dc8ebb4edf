"""Write terms as a spreadsheet's formulas. What has a name, or would be long, gets a cell or a column of its own."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple, Protocol, assert_never

from sojourn.grammar.diagnostics import NOWHERE, Span
from sojourn.grammar.recursion import Steps, finish
from sojourn.grammar.wording import shorten
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.attributes import PersonAttributes
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.terms import (
    PEOPLE,
    STAGE,
    TUNNEL,
    CallTerm,
    CellTerm,
    ColumnTerm,
    CountTerm,
    EmptyTerm,
    FaultTerm,
    InputTerm,
    MeanTerm,
    NamedTerm,
    NumberTerm,
    PaidTerm,
    RandomTerm,
    RowTerm,
    RunningProductTerm,
    StageTerm,
    SymbolTerm,
    Term,
    TextTerm,
    TrackerTerm,
    TraitTerm,
    TunnelTerm,
    bits,
)
from sojourn.workbook.pages import MOST_CHARACTERS, MOST_LEVELS, refusal

TEST, SUM, PRODUCT, CALL, ATOM = range(5)  # how tightly a formula binds
TIMED = STAGE | PEOPLE
_LONG, _LONG_TO_REPEAT, _DEEP = 240, 40, 12
_PLACE = re.compile(r"\{(\w+)(\??)\}")
_AFTER = {"-": PRODUCT, "*": PRODUCT, "/": CALL}
_BEFORE = {"*": PRODUCT, "/": PRODUCT}
_NOUNS = {"+": "sum", "-": "difference", "*": "product", "/": "ratio"}


class Text(NamedTuple):
    code: str
    level: int = ATOM
    may_fail: bool = False

    def binding(self, least: int = SUM) -> str:
        """As a number, in brackets if it binds less tightly than this."""
        if self.level == TEST:
            return f"IF({self.code},1,0)"
        return self.code if self.level >= least else f"({self.code})"


_FAULT = Text("NA()", CALL, may_fail=True)


@dataclass(frozen=True, eq=False)
class Reader:
    """For whom a term is read: one row of a state, or with no `kinds` anyone. The frame gives the cached values."""

    evaluator: Evaluator
    kinds: PersonAttributes | None = None
    trackers: Sequence[str] = ()

    def traits(self, flags: int, trackers: int) -> tuple[tuple[str, float], ...]:
        """What sets these people apart, as far as a term with these flags and trackers can tell."""
        if self.kinds is None:
            return ()
        held = [
            (self.trackers[i], float(self.kinds.trackers[i][0])) for i in bits(trackers) if i in self.kinds.trackers
        ]
        return (*[("_tunnel", float(self.kinds.tunnel[0]))] * bool(flags & TUNNEL), *held)

    def titled(self, label: str, flags: int, trackers: int) -> str:
        traits = ", ".join(f"{name} {value:g}" for name, value in self.traits(flags, trackers))
        return f"{label} [{traits}]" if traits else label


class Home(Protocol):
    """Where formulas are kept: a sheet of single values, or one with a row for each stage."""

    known: dict[Hashable, Text]

    def keep(self, section: str, label: str, code: str, values: Array) -> str:
        """Give the formula a place, and say how others refer to it."""

    def form(self, term: Term) -> str:
        """The formula of a term that is no function, with places for its arguments."""


def number(value: float) -> Text:
    code = repr(float(value) + 0.0).upper().removesuffix(".0")
    return Text(code, SUM if value < 0 else ATOM)


@lru_cache(maxsize=1024)
def _level(form: str) -> int:
    if _PLACE.fullmatch(form):
        return ATOM
    outside = {sign for sign, depth in zip(form, _depths(form), strict=True) if not depth}
    return TEST if outside & set("<=>") else SUM if outside & set("+-") else PRODUCT if outside & set("*/") else CALL


def _depths(code: str) -> list[int]:
    return list(accumulate((sign == "(") - (sign == ")") for sign in code))


def _nesting(code: str) -> int:
    return max(_depths(re.sub(r"[^()]+", "", re.sub(r'"[^"]*"', "", code))), default=0)


def fitting(code: str, span: Span) -> str:
    if len(code) >= MOST_CHARACTERS or _nesting(code) >= MOST_LEVELS:
        what = f"a formula of more than {MOST_CHARACTERS:,} characters or {MOST_LEVELS} levels, as this one would be"
        raise refusal(what, span, "Split it into parts, or keep a long list of values in a table.")
    return code


class Formulas:
    """`span` is the line that is being written, for a refusal to point at."""

    def __init__(self, timeless: Home, timed: Home | None = None) -> None:
        self._timeless, self._timed = timeless, timed or timeless
        self.span = NOWHERE

    def write(self, term: Term, reader: Reader) -> Text:
        text: Text = finish(self._write(term, reader))
        return text

    def code(self, term: Term, reader: Reader) -> str:
        return self.write(term, reader).binding()

    def kept(self, term: Term, reader: Reader, section: str, label: str) -> Text:
        """A reference to the term, or a plain number."""
        text = self.write(term, reader)
        return (
            text
            if text.level == ATOM or isinstance(term, NumberTerm)
            else self._keep(term, reader, text, section, label)
        )

    def _home(self, term: Term) -> Home:
        return self._timed if term.flags & TIMED else self._timeless

    def _keep(self, term: Term, reader: Reader, text: Text, section: str, label: str) -> Text:
        home, values = (
            self._home(term),
            reader.evaluator(term) + (isinstance(term, RowTerm)),
        )  # a sheet counts rows from 1
        reference = home.keep(section, reader.titled(label, term.flags, term.trackers), text.binding(), values)
        kept = home.known[term, reader.traits(term.flags, term.trackers)] = Text(reference, ATOM, text.may_fail)
        return kept

    def _write(self, term: Term, reader: Reader) -> Steps[Text]:
        home, traits = self._home(term), reader.traits(term.flags, term.trackers)
        if known := home.known.get((term, traits)):
            return known
        match term:
            case NumberTerm():
                return number(float(term.value))
            case TextTerm():
                return self._quoted(term.string)
            case TunnelTerm() | TrackerTerm():
                return number(traits[0][1]) if traits else _FAULT
            case EmptyTerm() | FaultTerm() | RandomTerm() | TraitTerm() | SymbolTerm():
                return _FAULT
            case (
                InputTerm() | StageTerm() | CountTerm() | PaidTerm() | ColumnTerm() | MeanTerm() | RunningProductTerm()
            ):
                return _FAULT if term.broken else Text(home.form(term))
            case CallTerm() | NamedTerm() | RowTerm() | CellTerm():
                if term.broken:
                    return _FAULT
            case _:
                assert_never(term)
        args = []
        for argument in term.args:
            args.append((yield self._write(argument, reader)))
        if term.op is Op.OR_ELSE and not args[0].may_fail:
            first: Text = args[0]
            return first
        text = self._applied(term, args, reader)
        if isinstance(term, NamedTerm):
            return self._keep(term, reader, text, "Lets", term.name)
        if isinstance(term, RowTerm):
            return self._keep(term, reader, text, "Lets", f"row in {term.table.name}")
        if not term.is_text and (len(text.code) > _LONG or _nesting(text.code) > _DEEP):
            return self._keep(term, reader, text, "Working", self._part(term))
        home.known[term, traits] = text
        return text

    def _part(self, term: Term) -> str:
        noun = "cell"  # of a table: a row and a let have their own places already
        if isinstance(term, CallTerm):
            name = term.function.name
            noun = _NOUNS.get(name, name if name[0].isalpha() else "part")
        return f"{noun} for line {self.span.line}"

    def _quoted(self, string: str) -> Text:
        if len(string) > 255 or any(sign < " " for sign in string):
            raise refusal(f"the text `{shorten(string)}` in a formula", self.span, "Use up to 255 plain characters.")
        return Text('"' + string.replace('"', '""') + '"')

    def _form(self, term: Term) -> str:
        """With numbered places. Where the arguments are plain, so is the formula."""
        if not isinstance(term, CallTerm):
            return "{0}" if isinstance(term, NamedTerm) else self._timeless.form(term)
        function, last = term.function, term.args[-1]
        if term.op in (Op.EQUAL, Op.NOT_EQUAL) and any(argument.is_text for argument in term.args):
            return "IF(EXACT({0},{1}),1,0)" if term.op is Op.EQUAL else "IF(EXACT({0},{1}),0,1)"  # `=` ignores case
        whole = isinstance(last, NumberTerm) and last.value.denominator == 1
        if whole and (term.op is fn.ROUND or (term.op is Op.POWER and not last.equals(0))):
            return "ROUND({0},{1})" if term.op is fn.ROUND else "POWER({0},{1})"
        if not isinstance(function.spreadsheet, str):
            return function.spreadsheet(len(term.args))
        form = _PLACE.sub(lambda found: f"{{{function.parameters.index(found[1])}{found[2]}}}", function.spreadsheet)
        return re.sub(rf"[*/]\{{{len(term.args) - 1}\}}", "", form) if last.equals(1) and function.defaults else form

    def _applied(self, term: Term, args: list[Text], reader: Reader) -> Text:
        form = self._form(term)
        for index, (argument, text) in enumerate(zip(term.args, args, strict=True)):
            long = len(text.code) * form.count(f"{{{index}}}") > max(2 * _LONG_TO_REPEAT, len(text.code))
            crowded = len(text.code) * len(args) > MOST_CHARACTERS // 2
            if (long or crowded) and text.level != ATOM and not argument.is_text:
                args[index] = self.kept(argument, reader, "Working", self._part(argument))

        def filled(found: re.Match[str]) -> str:
            text = args[int(found[1])]
            if found[2]:
                return text.code
            before, after = form[: found.start()][-1:], form[found.end() :][:1]
            return text.binding(max(_AFTER.get(before, SUM), _BEFORE.get(after, SUM)))

        never_fails = term.function.never_fails if isinstance(term, CallTerm) else isinstance(term, NamedTerm)
        may_fail = term.op is not Op.OR_ELSE and (not never_fails or any(text.may_fail for text in args))
        level = max(args[0].level, SUM) if isinstance(term, NamedTerm) else _level(form)
        return Text(fitting(_PLACE.sub(filled, form), self.span), level, may_fail)
