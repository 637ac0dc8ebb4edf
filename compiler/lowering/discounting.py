"""Lower a payoff's `discount` clause to its factors in one chain: for the stages, and for the moves between them."""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from sojourn.compiler.binding.scope import Context, Definition
from sojourn.compiler.lowering.steps import TreeLowering
from sojourn.grammar import syntax as s
from sojourn.grammar.timing_words import MoveMoment
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.constraints import Constraint, Role
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.terms import PERSON, POPULATION, STAGE, RunningProductTerm, Term

_CYCLES_LATER: dict[MoveMoment, Fraction] = {"start": Fraction(0), "middle": Fraction(1, 2), "end": Fraction(1)}


class Discount(NamedTuple):
    """How a chain discounts one payoff. All is None if the payoff has no rate."""

    rate: Term | None = None  # yearly
    of_stage: Constraint | None = None  # D(t)
    of_move: Constraint | None = None  # the factor of a move in cycle t


def bind_discount(trees: TreeLowering, payoff: s.Payoff, moves_at: MoveMoment, context: Context) -> Discount:
    """The payoff's yearly rate and its discount factors, in the context of a chain's settings."""
    formula, terms, cycle_length = payoff.discount, trees.terms, trees.cycle_length(context)
    if not formula:
        return Discount()

    def bind_rate(at: Context) -> Constraint:
        return trees.bind_constraint("number", formula, at, Role.DISCOUNT_RATE, forbid=PERSON | POPULATION)

    def years_in(cycles: Fraction) -> Term:
        return terms.apply(Op.MULTIPLY, cycle_length, terms.number(cycles)) if cycles else terms.zero

    def years_until(cycles: Fraction) -> Term:
        """The years that count, up to this many cycles after the stage."""
        time = terms.apply(Op.ADD, trees.binder.bind(s.Name("_time"), context), years_in(cycles))
        return terms.apply(fn.FLOOR, time) if payoff.yearly else time

    def years_within(cycles: Fraction) -> Term:
        """The years that count, from the stage to this many cycles after it."""
        if payoff.yearly:
            return terms.apply(Op.SUBTRACT, years_until(cycles), years_until(Fraction(0)))
        return years_in(cycles)

    rate, delay = bind_rate(context), _CYCLES_LATER[moves_at]
    if cycle_length.flags:  # it reads what it must not, which has been reported
        refused = replace(rate, term=terms.fault(None))
        return Discount(rate.term, refused, refused)
    if payoff.chained and rate.term.flags & STAGE:  # a rate that never changes needs no chaining
        of_one_cycle = terms.apply(fn.DISCOUNT, terms.one, rate.term, years_within(Fraction(1)))
        factor = terms.intern(RunningProductTerm, (of_one_cycle,))
        of_stage = replace(rate, term=factor)
        if not delay:
            return Discount(rate.term, of_stage, of_stage)
        delayed = terms.apply(fn.DISCOUNT, factor, rate.term, years_within(delay))
        return Discount(rate.term, of_stage, replace(rate, term=delayed))
    of_stage = replace(rate, term=terms.apply(fn.DISCOUNT, terms.one, rate.term, years_until(Fraction(0))))
    if not delay:
        return Discount(rate.term, of_stage, of_stage)
    # The end of a cycle is the next stage, with that stage's rate. Formulas are never read between two stages.
    later = bind_rate(_next_stage(trees, context)) if delay == 1 and rate.term.flags & STAGE else rate
    delayed = terms.apply(fn.DISCOUNT, terms.one, later.term, years_until(delay))
    return Discount(rate.term, of_stage, replace(later, term=delayed))


def _next_stage(trees: TreeLowering, context: Context) -> Context:
    """The same context, with its clock put forward by one cycle."""
    stage = trees.terms.apply(Op.ADD, trees.terms.stage, trees.terms.one)
    return Context(trees.binder.new_scope(context.scope, [Definition(s.Name("_stage"), term=stage)]))
