"""How one term is written: a spreadsheet template, and the terms that fill it, which may be steps of working."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.curve_spreadsheet import Working
from sojourn.runtime.ir.functions import Function
from sojourn.runtime.ir.numerics import finite
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import CallTerm, NumberTerm, Term

PLACEHOLDER = re.compile(r"\{(\w+)(\??)\}")


class Recipe(NamedTuple):
    """A formula with `{0}`, `{1}`… for its `args`."""

    template: str
    args: Sequence[Term]
    names: Sequence[str] = ()  # of the arguments, where it is a part of a curve
    label: str = ""  # if it has one, the formula always gets a cell of its own
    limit: str = ""  # what a workbook cannot hold, if the formula can give `OUT_OF_REACH`


@dataclass(frozen=True, eq=False, kw_only=True)
class WorkingFunction(Function):
    """A step of working, as a function that a term can apply."""

    limit: str


def with_working(terms: Terms, formula: str, known: Mapping[str, Term], working: Sequence[Working] = ()) -> Recipe:
    """The recipe of a formula that reads these terms and steps by name. Steps that it does not need are left out."""
    known = dict(known)
    for step in working:
        if all(name in known for name in step.parameters.split()):  # a family's working serves several formulas
            known[step.name] = apply_step(terms, step, *(known[name] for name in step.parameters.split()))
    read = {match[1] for match in PLACEHOLDER.finditer(formula)}
    names = [name for name in known if name in read]
    return Recipe(_number_places(formula, names), [known[name] for name in names], names)


def apply_step(terms: Terms, step: Working, *args: Term) -> Term:
    """The term of a step of working."""
    return terms.intern(CallTerm, args, _as_function(step))


@lru_cache(maxsize=4096)
def _as_function(step: Working) -> Function:
    return WorkingFunction(
        name=step.name,
        parameters=tuple(step.parameters.split()),
        compute=finite(step.compute),
        spreadsheet=step.formula,
        label=step.label,
        limit=step.limit,
    )


def call_recipe(terms: Terms, term: CallTerm) -> Recipe:
    """The recipe of an operator or a function. Common special cases get a simpler one."""
    function, count = term.function, len(term.args)
    if not function.label:
        return Recipe(_plain_template(term), term.args)
    if isinstance(function.spreadsheet, str):
        formula, names = function.spreadsheet, function.parameters
    else:
        formula, names = function.spreadsheet(count), tuple(map(str, range(count)))
    working = function.working(count) if function.working else ()
    recipe = with_working(terms, formula, dict(zip(names, term.args, strict=True)), working)
    if isinstance(function, WorkingFunction):
        return recipe._replace(label=function.label, limit=function.limit)
    return recipe


def _plain_template(term: CallTerm) -> str:
    function, last = term.function, term.args[-1]
    assert function.working is None, "a function with working needs a label"
    if term.op in (Op.EQUAL, Op.NOT_EQUAL) and any(argument.is_text for argument in term.args):
        return "IF(EXACT({0},{1}),1,0)" if term.op is Op.EQUAL else "IF(EXACT({0},{1}),0,1)"  # `=` ignores case
    whole = isinstance(last, NumberTerm) and last.value.denominator == 1
    if whole and (term.op is fn.ROUND or (term.op is Op.POWER and not last.equals(0))):
        return "ROUND({0},{1})" if term.op is fn.ROUND else "POWER({0},{1})"
    if not isinstance(function.spreadsheet, str):
        return function.spreadsheet(len(term.args))
    template = _number_places(function.spreadsheet, function.parameters)
    if last.equals(1) and function.defaults:  # leave out a factor or divisor of 1
        return re.sub(rf"[*/]\{{{len(term.args) - 1}\}}", "", template)
    return template


def _number_places(formula: str, names: Sequence[str]) -> str:
    return PLACEHOLDER.sub(lambda match: f"{{{names.index(match[1])}{match[2]}}}", formula)
