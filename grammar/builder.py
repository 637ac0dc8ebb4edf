"""Turn the rules of `sojourn.lark` into syntax nodes. Lark's trees and tokens go no further."""

import math
import re
import unicodedata
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import Any

from lark import Token, Transformer, Tree, v_args

from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import ModelError, Span, error
from sojourn.grammar.diagram_lines import build_colour, build_merge, build_setting, build_width
from sojourn.grammar.layout import unquote
from sojourn.grammar.statements import KIND_BY_KEYWORD, StatementKind

PLAIN_SIGNS = {"−": "-", "–": "-", "‐": "-", "‑": "-", "×": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}

FieldValue = tuple[str, Any, Span]  # a field's name, its value, and the place to blame if it is given twice


class Word(Token):
    """A token that knows its place in the source."""

    __slots__ = ("span",)
    span: Span


@lru_cache(maxsize=1024)  # reading a fraction is slow, and a large model repeats its numbers
def exact_number(spelling: str) -> Fraction | None:
    """The exact value of a decimal such as `3.5%`, or None if no float can hold it."""
    plain = re.sub(r"[_\s%]", "", spelling).replace("−", "-").replace("–", "-")
    rough = float(plain)
    if not math.isfinite(rough):
        return None
    value = Fraction(plain) if rough and len(plain) < 100 else Fraction(rough)
    return value / 100 if spelling.endswith("%") else value


def _label(text: s.Text | None) -> str | None:
    return text.value if text else None


def _as_call(family: s.Name | s.Call) -> s.Call:
    """A bare distribution, as in `~ beta`, is a call without arguments."""
    return family if isinstance(family, s.Call) else s.Call(family, (), span=family.span)


def _build_pay(paid: s.Name, amount: s.Formula, per: str | None) -> s.Pay:
    """Keep the payoff's name apart from the part's, so that whatever looks for a payoff finds its parts too."""
    whole, _, part = paid.name.partition(".")
    written = paid.span.text.partition(".")[0].rstrip()
    span = Span(paid.span.source, paid.span.start, paid.span.start + len(written))
    return s.Pay(s.Name(whole, span=span), amount, per, part=part)


def _collect_clauses(clauses: tuple[FieldValue, ...]) -> dict[str, Any]:
    """The fields that a line's clauses give. They may come in any order, but each only once."""
    fields: dict[str, Any] = {}
    for key, value, span in clauses:
        if key in fields:
            raise ModelError(error("syntax", f"This line gives its {key} twice.", span, "Keep one of them."))
        fields[key] = value
    return fields


def _build_from_pattern(kind: StatementKind, children: list[Any]) -> s.Statement:
    """Fill the fields of a statement's pattern with the children of its rule, in order."""
    fields: dict[str, Any] = {}
    for part, child in zip((part for part in kind.parts if part.field), children, strict=True):
        if child is None:
            continue  # an optional part that is left out keeps the field's default
        if part.text == part.field:  # a switch, such as `absorbing`
            fields[part.field] = True
        else:
            fields[part.field] = child.value if part.quoted or isinstance(child, Word) else child
    return kind.node(**fields)


@v_args(inline=True)
class Builder(Transformer[Token, s.Node]):
    """Builds a node for each rule. Lark calls the method that has the rule's name, with the rule's children."""

    def __default__(self, data: str, children: list[Any], meta: Any) -> Any:
        """A rule without a method is a statement with a pattern, or one that Lark made for a repetition."""
        if data in KIND_BY_KEYWORD:
            return _build_from_pattern(KIND_BY_KEYWORD[data], children)
        return Tree(data, children, meta)

    # Formulas

    def name(self, word: Word) -> s.Name:
        """`age`"""
        return s.Name(unicodedata.normalize("NFC", word.value), span=word.span)

    def column(self, table: s.Name, column: s.Name) -> s.Name:
        """`life.risk`"""
        return s.Name(f"{table.name}.{column.name}", span=table.span.through(column.span))

    def number(self, word: Word) -> s.Number:
        """`3.5%`"""
        value = exact_number(word.value)
        if value is None:
            raise ModelError(error("syntax", "This number is too large.", word.span, "Numbers go up to 1e308."))
        return s.Number(value, word.value, span=word.span)

    def text(self, word: Word) -> s.Text:
        """`"Falls ill"`"""
        return s.Text(unicodedata.normalize("NFC", unquote(word.value)), span=word.span)

    def rest(self, word: Word) -> s.Rest:
        """`#`"""
        return s.Rest(span=word.span)

    def formula(self, *run: Any) -> s.Operation:
        """`a + b - c`: operands and operators in turn."""
        operators = tuple(PLAIN_SIGNS.get(word.value, word.value) for word in run[1::2])
        return s.Operation(operators, run[::2], span=run[0].span.through(run[-1].span))

    conjunction = comparison = sum = product = power = formula

    def prefix(self, word: Word, operand: s.Formula) -> s.Operation:
        """`-a` or `not a`"""
        return s.Operation((PLAIN_SIGNS.get(word.value, word.value),), (operand,), span=word.span.through(operand.span))

    def brackets(self, left: Word, inner: s.Formula, right: Word) -> s.Brackets:
        """`(a + b)`"""
        return s.Brackets(inner, span=left.span.through(right.span))

    def items(self, left: Word, items: tuple[s.Formula, ...], right: Word) -> s.List:
        """`[1, 2]`"""
        return s.List(items, span=left.span.through(right.span))

    def lookup(self, table: s.Name, _: Word, keys: tuple[s.Formula, ...], right: Word) -> s.Lookup:
        """`life.risk[age]`"""
        return s.Lookup(table, keys, span=table.span.through(right.span))

    def of(self, subject: s.Name, strategy: s.Name) -> s.Of:
        """`deaths of None`"""
        return s.Of(subject, strategy, span=subject.span.through(strategy.span))

    def keyword(self, name: s.Name, value: s.Formula) -> tuple[s.Name, s.Formula]:
        """`sd=0.1` inside a call"""
        return name, value

    def call(self, function: s.Name, _: Word, *rest: Any) -> s.Call:
        """`round(x, digits=2)`"""
        arguments: list[s.Formula] = []
        keywords: list[s.Name] = []
        for argument in rest[:-1]:
            if isinstance(argument, tuple):
                keywords.append(argument[0])
                argument = argument[1]
            elif keywords and function.name == "if":
                message = "A single `=` cannot stand inside a formula."
                hint = f"To compare, write `{keywords[0].name} == …`."
                raise ModelError(error("syntax", message, keywords[0].span, hint))
            elif keywords:
                message = f"This value has no name, and follows `{keywords[-1].name}=`."
                hint = "Put the named values last. If this is a decimal comma, write a point."
                raise ModelError(error("syntax", message, argument.span, hint))
            arguments.append(argument)
        return s.Call(function, tuple(arguments), tuple(keywords), span=function.span.through(rest[-1].span))

    def reduction(self, function: s.Name, _: Word, item: s.Formula, index: s.Name, *rest: Any) -> s.Reduction:
        """`sum(k ^ 2 for k in 1 .. 6)`"""
        over = tuple(formula for formula in rest[:-1] if formula)
        return s.Reduction(function, item, index, over, span=function.span.through(rest[-1].span))

    def names(self, *items: Any) -> tuple[Any, ...]:
        """`a, b, c`"""
        return items

    references = column_names = formulas = factor_values = names

    def parameters(self, _left: Word, names: tuple[s.Name, ...] | None, _right: Word) -> tuple[s.Name, ...]:
        """`(risk, Next)`"""
        return names or ()

    def unit(self, word: Word) -> str:
        """`years`, which becomes singular."""
        return str(word.value).removesuffix("s")

    cycles = unit

    # Results

    def payoff(self, name: s.Name, label: s.Text | None, *clauses: FieldValue) -> s.Payoff:
        """`payoff cost "Cost (USD)"`, then its clauses."""
        fields = _collect_clauses(clauses)
        rate, ways = fields.pop("discount", (None, ()))
        return s.Payoff(name, rate, "chained" in ways, "yearly" in ways, label=_label(label), **fields)

    def discount(self, rate: s.Formula, ways: set[str]) -> FieldValue:
        """`discount 3% yearly`"""
        return "discount", (rate, ways), rate.span

    def currency(self, text: s.Text) -> FieldValue:
        """`currency "£"`"""
        return "currency", text.value, text.span

    def decimals(self, number: s.Number) -> FieldValue:
        """`decimals 2`"""
        if number.value not in range(s.MAX_DECIMALS + 1) or number.spelling.endswith("%"):
            message, hint = (
                f"`decimals` cannot be {number.spelling}.",
                f"Give a whole number from 0 to {s.MAX_DECIMALS}.",
            )
            raise ModelError(error("syntax", message, number.span, hint))
        return "decimals", number, number.span

    def discounting(self, *words: Word) -> set[str]:
        """`chained` and `yearly`, in either order."""
        return {word.value for word in words}

    def compare(self, cost: s.Name, effect: s.Name, averted: Word | None, wtp: s.Formula | None) -> s.Compare:
        """`compare cost per daly averted wtp 500`"""
        return s.Compare(cost, effect, averted is not None, wtp)

    def optimize(self, word: Word, effect: s.Name) -> s.Compare:
        """`maximize qaly` or `minimize cost`"""
        return s.Compare(None, effect, word.value == "minimize")

    # Inputs and definitions

    def param(self, names: tuple[s.Name, ...], *clauses: FieldValue) -> s.Param:
        """`param p`, then its clauses."""
        fields = _collect_clauses(clauses)
        return s.Param(names, fields.pop("value", ()), **fields)

    def values(self, values: tuple[s.Formula, ...]) -> FieldValue:
        """`= 0.2, 0.8`"""
        return "value", values, values[0].span

    def distribution(self, call: s.Name | s.Call) -> FieldValue:
        """`~ beta(30, 170)`"""
        return "distribution", _as_call(call), call.span

    def limits(self, low: s.Formula, high: s.Formula) -> FieldValue:
        """`range 0.1 .. 0.2`"""
        return "range", (low, high), low.span

    def spread(self, *parts: Any) -> FieldValue:
        """`range ±20%`"""
        percentage = parts[-1]
        if not (isinstance(percentage, s.Number) and percentage.spelling.endswith("%")):
            hint = "Write a percentage, as in `range ±20%`, or both ends, as in `range 0.1 .. 0.3`."
            raise ModelError(error("syntax", "`±` takes a percentage of the base value.", percentage.span, hint))
        return "range", (percentage,), percentage.span

    def description(self, text: s.Text) -> FieldValue:
        """`"Falls ill"` on a param's line"""
        return "description", text.value, text.span

    def source(self, text: s.Text) -> FieldValue:
        """`source "A trial"`"""
        return "source", text.value, text.span

    def let(self, name: s.Name, parameters: Any, label: s.Text | None, formula: s.Formula) -> s.Let:
        """`let double(x) = 2 * x`"""
        return s.Let(name, formula, parameters or (), label=_label(label))

    def table(self, name: s.Name, label: s.Text | None, *clauses: FieldValue) -> s.Table:
        """`table life`, then its clauses. The parser adds the rows."""
        return s.Table(name, label=_label(label), **_collect_clauses(clauses))

    def file(self, text: s.Text) -> FieldValue:
        """`from "life.csv"`"""
        return "file", text, text.span

    def sheet(self, text: s.Text) -> FieldValue:
        """`sheet "Men"`"""
        return "sheet", text, text.span

    def cells(self, text: s.Text) -> FieldValue:
        """`cells "A7:F108"`"""
        return "cells", text, text.span

    def columns(self, names: tuple[s.Name | s.Text, ...]) -> FieldValue:
        """`columns months, alive`"""
        return "columns", names, names[0].span

    def key(self, names: tuple[s.Name | s.Text, ...]) -> FieldValue:
        """`key age, sex`"""
        return "key", names, names[0].span

    def condition(self, formula: s.Formula) -> FieldValue:
        """`where Year == 2019` on a table's line"""
        return "where", formula, formula.span

    def per(self, number: s.Number) -> FieldValue:
        """`per 100_000`"""
        return "per", number, number.span

    def switch(self, word: Word) -> FieldValue:
        """`interpolate`, `clamp` or `hidden`"""
        return word.value, True, word.span

    # Families

    def factor(self, name: s.Name, values: tuple[s.Formula, ...]) -> s.For:
        """`for first in 45, 50, 55`"""
        return s.For(name, values)

    def steps(self, first: s.Formula, last: s.Formula, step: s.Formula | None) -> s.Range:
        """`70 .. 80 by 5`"""
        return s.Range(first, last, step, span=first.span.through((step or last).span))

    # Trees

    def subtree(self, name: s.Name, parameters: Any, label: s.Text | None) -> s.Subtree:
        """`subtree survive(risk, Next)`"""
        return s.Subtree(name, parameters or (), label=_label(label))

    def pay(self, payoff: s.Name, amount: s.Formula, per: str | None) -> s.Pay:
        """`qaly = 0.8 per year`"""
        return _build_pay(payoff, amount, per)

    def pay_once(self, when: Word, payoff: s.Name, amount: s.Formula, per: str | None) -> s.Pay:
        """`entry cost = 500`"""
        return replace(_build_pay(payoff, amount, per), when=when.value)

    def chance(self, formula: s.Formula | None = None) -> s.Branch:
        """`: 0.3`, as a branch that has no label yet."""
        return s.Branch(chance=formula)

    def rate(self, formula: s.Formula) -> s.Branch:
        """`at rate 0.2`"""
        return s.Branch(chance=formula, at="rate")

    def curve(self, formula: s.Formula, since: Word | None) -> s.Branch:
        """`at curve os since entry`"""
        return s.Branch(chance=formula, at="curve", since_entry=since is not None)

    def branch(self, label: s.Name | s.Text, ending: s.Branch) -> s.Branch:
        """`cured: 0.3`"""
        return replace(ending, label=label.name if isinstance(label, s.Name) else label.value)

    def jump(self, target: s.Name | s.Call, label: s.Text | None, ending: s.Branch | None) -> s.Branch:
        """`-> Sick "Falls ill": 0.1`"""
        if ending and ending.chance is None:
            hint = "Write a probability after the colon, or `#` for the rest. An only jump needs no colon."
            raise ModelError(error("syntax", "This jump's probability is missing.", target.span, hint))
        return replace(ending or s.Branch(), label=_label(label) or "", target=target)

    def option(self, name: s.Name, label: s.Text | None) -> s.Branch:
        """`option Operate`"""
        return s.Branch(_label(label) or name.name, option=name)

    # Chains

    def cycle(self, length: s.Formula, unit: str) -> s.Cycle:
        """`cycle 1 month`"""
        return s.Cycle(length, unit)

    def horizon(self, about: Word | None, length: s.Formula, unit: str) -> s.Horizon:
        """`horizon 30 years`"""
        return s.Horizon(length, unit, about is not None)

    def horizon_until(self, condition: s.Formula) -> s.Horizon:
        """`horizon until age > 100`"""
        return s.Horizon(condition, "until")

    def timing(self, method: Word) -> s.Timing:
        """`timing half_cycle`"""
        return s.Timing(method.value)

    def timing_weights(self, weights: s.Formula) -> s.Timing:
        """`timing weights w[_stage]`"""
        return s.Timing("weights", weights)

    # Trackers and traits

    def track(
        self, name: s.Name, label: s.Text | None, initial: s.Formula, low: s.Formula | None, high: s.Formula | None
    ) -> s.Track:
        """`track recurrences = 0 in 0 .. 3`"""
        return s.Track(name, initial, (low, high) if low and high else (), label=_label(label))

    def trait(self, name: s.Name, label: s.Text | None, family: s.Name | s.Call, each: Word | None) -> s.Trait:
        """`trait bill ~ gamma(mean=800, cv=1) each cycle`"""
        return s.Trait(name, _as_call(family), each is not None, label=_label(label))

    # Calibration

    def observation(
        self, name: s.Name, value: s.Formula, keys: Any, where: s.Formula | None, family: s.Name | s.Call
    ) -> s.Target:
        """`target alive = 0.978 where _stage == 10 ~ normal(sd=0.0066)`"""
        by = keys and (keys[0] if len(keys) == 1 else s.List(keys, span=keys[0].span.through(keys[-1].span)))
        return s.Target(name, value, _as_call(family), by, where)

    # The diagram block

    def diagram_setting(self, keyword: Word, *words: Word) -> s.DiagramSetting:
        """`direction right` or `greyscale`"""
        return build_setting(keyword.value, [self.name(word) for word in words])

    def width(self, amount: Word, unit: Word) -> s.Width:
        """`width 170 mm`"""
        return build_width(self.number(amount), self.name(unit))

    def merge(self, name: s.Name, label: s.Text | None, members: tuple[s.Name, ...] | None) -> s.Merge:
        """`merge Cancer "Any cancer" = Early, Late`"""
        return build_merge(name, label, members)

    def colour(self, members: tuple[s.Name, ...], colour: s.Name | s.Text) -> s.Colour:
        """`colour Undiagnosed = blue`"""
        return build_colour(members, colour)
