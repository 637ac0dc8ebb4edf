"""The rules of `sum`, `product` and `cumulative`.

A sum or product is unrolled: its formula is bound once for each value of the index. So the engines, the proofs and the
workbook see only ordinary arithmetic, and the limits must be known without running.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial, reduce

import numpy as np

from sojourn.compiler.binding.lookups import Lookups
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, ModelError, error
from sojourn.grammar.wording import format_number
from sojourn.runtime.ir import terms as t
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.numerics import snap_to_whole
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.tables import Table
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import DEPENDENCIES, PERSON, POPULATION, STAGE, Term, bottom_up

REDUCTIONS = {"sum": Op.ADD, "product": Op.MULTIPLY}
MAX_ITEMS = 50_000  # in one formula, with the lets that it reads
_RUN = 32  # items are combined from left to right in runs this long, so that a long sum makes no deep term


def check_reduction(reduction: s.Reduction) -> Diagnostic | None:
    """The error for a function that takes no `for`, or for an index that cannot be one."""
    function, index = reduction.function, reduction.index
    if function.name not in REDUCTIONS:
        hint = "Only `sum(…)` and `product(…)` do. For another function, list the values."
        return error("arguments", f"`{function.name}` takes no `for`.", function.span, hint)
    if index.name.startswith("_"):
        message = f"`{index.name}` cannot be an index: names that start with `_` are built in."
        hint = "Start the name with a letter. To sum over the earlier stages, write `cumulative(…)`."
        return error("reserved-name", message, index.span, hint)
    return None


def list_index_values(reduction: s.Reduction, limits: Sequence[Term], lookups: Lookups, most: int) -> list[Term] | Term:
    """The index's values, between the `limits` or from a table, or a fault. More than `most` raise `ModelError`."""
    terms = lookups.terms
    if not limits:
        keys = _list_keys(reduction, lookups)
        if not isinstance(keys, list):
            return terms.fault(keys)
        _check_size(reduction, len(keys), most)
        return keys
    ends = []
    for formula, limit in zip(reduction.over, limits, strict=True):
        if limit.broken:
            return limit
        end = _read_limit(reduction, formula, limit)
        if isinstance(end, Diagnostic):
            return terms.fault(end)
        ends.append(end)
    first, last = ends
    _check_size(reduction, last - first + 1, most)
    return [terms.number(value) for value in range(first, last + 1)]


def _read_limit(reduction: s.Reduction, formula: s.Formula, term: Term) -> int | Diagnostic:
    """The value of a limit, or the error if it is no whole number, or is known only when the model runs."""
    name, index, text = reduction.function.name, reduction.index.name, formula.span.text
    if term.inputs or term.flags & DEPENDENCIES:
        reads = "the clock" if term.flags & STAGE else "the people" if term.flags & DEPENDENCIES else "a param"
        message = f"The limits of a {name} must be known without running, but `{text}` depends on {reads}."
        test = f"{index} {'>=' if formula is reduction.over[0] else '<='} {text}"
        hint = f"Give it fixed limits, and leave items out with `if({test}, …, {int(name == 'product')})`."
        if reads == "the clock" and name == "sum":
            hint += " To sum over the earlier stages, write `cumulative(…)`."
        elif reads == "a param":
            hint += " Or make that param a `let`."
        return error("misplaced", message, formula.span, hint)
    with np.errstate(all="ignore"):
        value = float(snap_to_whole(Evaluator({}, 1)(term)).flat[0])
    if not value.is_integer():
        found = format_number(value) if np.isfinite(value) else "not a number"
        message = f"The limits of a {name} must be whole numbers, but this one is {found}."
        hint = f"Round it, or count in whole numbers and scale the index, as in `{index} / 2`."
        return error("value", message, formula.span, hint)
    return int(value)


def _list_keys(reduction: s.Reduction, lookups: Lookups) -> list[Term] | Diagnostic | None:
    """The keys of the table that a sum runs over, or an error. None if one is reported already."""
    (name,) = reduction.over
    declarations, terms = lookups.declarations, lookups.terms
    declared = declarations.all_names.get(name.name) if isinstance(name, s.Name) else None
    if not isinstance(name, s.Name) or "." in name.name or not isinstance(declared, s.Table | None):
        message = f"A {reduction.function.name} runs over a table's keys or between two limits."
        hint = f"Write `for {reduction.index.name} in TABLE`, or `for {reduction.index.name} in 1 .. 6`."
        is_faulty = isinstance(name, s.Name) and name.name in declarations.faulty_names
        return None if is_faulty else error("type", message, name.span, hint)
    table = lookups.find_table(name.name, name.span)
    if not isinstance(table, Table):
        return table
    if len(table.key_columns) > 1:
        message = f"`{table.name}` has several keys, so a {reduction.function.name} cannot run over it."
        return error("type", message, name.span, "Run over a range of numbers, or over a table with one key.")
    if table.named:
        return [terms.text(key) for key in table.keys]
    if not np.isfinite(table.starts).all():
        message = f"The row `{table.keys[0]}` of `{table.name}` has no first key to stand for it."
        return error("table-key", message, name.span, "Give that band its lower end, as in `0-4`.")
    return [terms.number(Fraction(repr(key))) for key in dict.fromkeys(table.starts.tolist())]  # a step has two rows


def _check_size(reduction: s.Reduction, items: int, most: int) -> None:
    if items > most:
        message = f"The sums and products of this formula come to more than the limit of {MAX_ITEMS:,} items."
        hint = "Take larger steps. To sum over the earlier stages, write `cumulative(…)`."
        raise ModelError(error("limit", message, reduction.span, hint))


def combine(terms: Terms, op: Op, items: Sequence[Term]) -> Term:
    """The sum or the product of the items: 0 or 1 if there are none."""
    while len(items) > 1:
        items = [reduce(partial(terms.apply, op), items[i : i + _RUN]) for i in range(0, len(items), _RUN)]
    return items[0] if items else terms.zero if op is Op.ADD else terms.one


def accumulate(terms: Terms, call: s.Call, summand: Term, stage: Term, *, reads_person: bool) -> Term:
    """`cumulative(summand)`, where `_stage` stands for `stage`."""
    if summand.broken:
        return summand
    if reads_person or summand.flags & PERSON:
        message = "`cumulative` cannot read a tracker, a trait or `_tunnel`, which differ between people."
        hint = "To total something over one person's life, add it to a tracker with `set`."
        return terms.fault(error("misplaced", message, call.span, hint))
    if summand.flags & POPULATION:
        message = "`cumulative` cannot read `count` or a payoff."
        hint = "To total something over the cohort, make it a payoff. `sojourn trace` gives its amount in each cycle."
        return terms.fault(error("misplaced", message, call.span, hint))
    if stage.broken or stage is terms.zero:
        return stage
    return terms.intern(t.RunningSumTerm, (_at_own_stage(terms, summand, stage), stage))


def _at_own_stage(terms: Terms, summand: Term, stage: Term) -> Term:
    """The summand as a formula of the stage. Lowering reads some formulas a stage earlier or later, as shares are."""
    if stage is terms.stage or not stage.flags & STAGE:
        return summand
    new = {stage: terms.stage}
    for part in bottom_up([summand], lambda part: part is stage or not part.flags & STAGE):
        args = tuple(new.get(argument, argument) for argument in part.args)
        if isinstance(part, t.RunningSumTerm):  # its own summand has been through this already
            args = (part.args[0], args[1])
        new[part] = terms.with_args(part, args) if args else part
    return new.get(summand, summand)
