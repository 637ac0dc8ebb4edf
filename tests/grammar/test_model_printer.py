"""Printing a syntax tree and parsing it again gives the same tree."""

from dataclasses import replace
from fractions import Fraction

import pytest
from folders import ROOT
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics, ModelError, Source
from sojourn.grammar.files import decode
from sojourn.grammar.model_printer import print_model
from sojourn.grammar.parser import keyword_spellings, parse
from sojourn.grammar.printer import print_formula

KEYWORDS = sorted(set(keyword_spellings().values()) - {"and", "or", "not"})
AWKWARD = [
    'a "b"',
    "a\\",
    '\\"',
    "a // b",
    "(",
    "]",
    "#",
    "“a”",
    "a: 1",
    "-> A",
    "and",
    "not",
    "1st",
    "_x",
    " a ",
    "स्वस्थ",
    "²",
]
quick = settings(
    max_examples=300, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)


def parsed(text):
    diagnostics = Diagnostics()
    file = parse(Source("model.sjn", text), diagnostics)
    assert [found.message for found in diagnostics] == [], text
    return file


def some(items, least=1, most=2):
    return st.lists(items, min_size=least, max_size=most).map(tuple)


def maybe(items):
    return st.none() | items


def length(formula):
    """A horizon's length that opens with `until` can only be written in brackets."""
    return s.Brackets(formula) if print_formula(formula).startswith("until") else formula


def compound(inner):
    """An operand that is itself an operation has brackets, which the parser would keep."""
    operand = inner.map(lambda formula: s.Brackets(formula) if isinstance(formula, s.Operation) else formula)
    signs = st.sampled_from(["+", "-", "*", "/", "^", "<=", "==", "and", "or"])
    return st.one_of(
        st.builds(s.Operation, some(signs, 1, 1), some(operand, 2, 2)),
        st.builds(s.Operation, some(st.sampled_from(["-", "not"]), 1, 1), some(operand, 1, 1)),
        st.builds(s.Call, names, some(inner), some(names, 0, 1)),
        st.builds(s.Lookup, names, some(inner)),
        st.builds(s.List, some(inner)),
    )


names = st.sampled_from([*KEYWORDS, "x", "Größe", "健康"]).map(s.Name)
texts = st.sampled_from(AWKWARD + KEYWORDS) | st.text('ab "\\/#:(“”健', min_size=1, max_size=5)
numbers = st.sampled_from(["0", "1", "0.5", "12", "1e-9", "1e20"]).map(lambda text: s.Number(Fraction(text)))
atoms = names | numbers | texts.map(s.Text)
formulas = st.composite(lambda draw: draw(nested))()  # which keeps every line's description short
nested = st.recursive(atoms, compound, max_leaves=3)
calls = st.builds(s.Call, names, some(formulas, 0))
units, flags = st.sampled_from(list(s.YEARS_IN)), st.booleans()
labelled = {"name": names, "label": maybe(texts)}
cells = (texts | st.sampled_from(["", "1.5", "40-44", "-"])).map(s.Cell)
ranges = st.just(()) | some(formulas, 2, 2) | st.just((s.Number(Fraction(1, 5), "20%"),))
chances = maybe(formulas | st.just(s.Rest()))
lines = st.one_of(
    st.builds(s.Title, texts),
    *(st.builds(kind, formulas) for kind in (s.Cohort, s.Weight, s.Tunnels)),
    *(st.builds(kind, **labelled) for kind in (s.Strategy, s.Subgroup, s.Scenario, s.Markov)),
    st.builds(s.Payoff, **labelled, discount=maybe(formulas)),
    st.builds(
        s.Payoff,
        **labelled,
        hidden=st.booleans(),
        discount=maybe(formulas),
        currency=texts,
        decimals=st.just(s.Number(Fraction(2))),
    ),
    st.builds(s.Compare, names, names, flags, maybe(formulas)),
    st.builds(s.Compare, st.none(), names, flags),
    st.builds(s.Measure, **labelled, amount=formulas, over=maybe(formulas)),
    st.builds(s.Param, some(names), some(formulas, 0), maybe(calls), ranges, maybe(texts), maybe(texts)),
    st.builds(s.Let, **labelled, formula=formulas, parameters=some(names, 0)),
    st.builds(s.Subtree, **labelled, parameters=some(names, 0)),
    st.builds(s.Cycle, formulas, units),
    st.builds(s.Horizon, formulas.map(length), units | st.just("cycle")),
    st.builds(s.Horizon, formulas, st.just("until")),
    st.builds(s.Timing, st.sampled_from(["start", "end", "half_cycle", "simpson", "within_cycle"])),
    st.builds(s.Timing, st.just("weights"), formulas),
    st.builds(s.Start, maybe(names | calls)),
    st.builds(s.State, **labelled, absorbing=flags),
    st.builds(s.Group, **labelled, members=some(names)),
    st.builds(s.Pay, names, formulas, maybe(units), st.sampled_from(["", "entry", "initial", "final"])),
    st.builds(s.Branch, texts | st.just(""), st.none(), chances),
    st.builds(s.Branch, st.just(""), names | calls, chances),
    st.builds(s.Branch, texts, st.none(), formulas, st.just("rate")),
    st.builds(s.Branch, st.just(""), names | calls, formulas, st.just("rate")),
    st.builds(s.Branch, texts, st.none(), formulas, st.just("curve"), st.booleans()),
    st.builds(s.Branch, st.just(""), names | calls, formulas, st.just("curve"), st.booleans()),
    st.builds(s.Branch, texts, option=names),
    st.builds(s.Branches, st.sampled_from(["normalize", "unchecked"])),
    st.builds(s.Diagram),
    *(st.builds(kind, some(names)) for kind in (s.Row, s.Order, s.Hide)),
    st.builds(s.Merge, some(names, 0), **labelled),
    st.builds(s.Colour, some(names), st.sampled_from(["blue", "#0072B2"])),
)
tables = st.builds(
    s.Table,
    **labelled,
    file=maybe(texts.map(s.Text)),
    sheet=maybe(texts.map(s.Text)),
    per=maybe(numbers),
    interpolate=flags,
    clamp=flags,
    rows=some(some(cells), 0),
)


@st.composite
def statements(draw, depth=2):
    if draw(st.integers(0, 9)) == 9:
        return draw(tables)
    body = draw(some(statements(depth - 1), 0)) if depth else ()
    return replace(draw(lines), body=body, notes=draw(some(st.text(max_size=8) | texts, 0, 1)))


@quick
@given(some(statements(), 1, 4))
def test_any_statements_come_back(body):
    file = s.File(body=body)
    assert parsed(print_model(file)) == file


@pytest.mark.parametrize("word", KEYWORDS)
def test_a_keyword_comes_back_as_a_name_anywhere(word):
    name = s.Name(word)
    body = (
        *(s.Pay(name, name, when=when) for when in ("", "initial")),
        *(s.Branch(word, None, chance) for chance in (None, name)),
        *(s.Horizon(length(name), unit) for unit in ("cycle", "year", "until")),
        s.Branch(word, None, name, at="rate"),
        s.Branch("", name, name, at="rate"),
        *(s.Branch("", name, name, at="curve", since_entry=since) for since in (False, True)),
        s.Branch(word, option=name),
        s.Cycle(name, "year"),
        s.Param((name,), (name,), None, (name, name)),
        s.Let(name, name),
        s.Payoff(name, name),
        s.Compare(name, name, wtp=name),
        s.Start(name),
        s.State(name, absorbing=True),
        s.Table(name, clamp=True, rows=((s.Cell(word), s.Cell(word)),)),
    )
    assert parsed(print_model(s.File(body=body))).body == body


@quick
@given(st.text() | st.text('a"\\\n\r\x0b\x85\u2028“”/( '))
def test_no_text_changes_the_lines_around_it(text):
    pay = s.Pay(s.Name("cost"), s.Name("x"))
    branch = s.Branch(text, chance=s.Rest(), body=(pay,), notes=(text,))
    found, after = parsed(print_model(s.File(body=(branch, pay)))).body
    assert (replace(found, label=text), after) == (branch, pay)


def test_every_model_in_the_project_comes_back():
    checked = 0
    for path in sorted([*ROOT.glob("models/*.sjn"), *ROOT.glob("tests/cases/**/*.sjn")]):
        diagnostics = Diagnostics()
        try:
            file = parse(decode(path.name, path.read_bytes()), diagnostics)
        except ModelError:
            continue
        if not diagnostics.failed:  # some cases are about syntax errors
            assert parsed(print_model(file)) == file, path
            checked += 1
    assert checked > 50
