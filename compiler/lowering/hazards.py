"""The hazards of `at rate` and `at curve`: bind them, and then turn them into the probabilities of one cycle.

The two are kept apart, as only the second depends on the model running in cycles.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from sojourn.compiler.binding.binder import Binder
from sojourn.compiler.binding.scope import Context
from sojourn.grammar import syntax as s
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.constraints import Constraint, Role
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import Term
from sojourn.runtime.ir.trees import Hazard, Step
from sojourn.runtime.passes.curves import parts_of

# Stands in for a probability with an error. It lets a few people pass, so that what lies behind it is checked too.
_BROKEN_PROBABILITY = Fraction(1, 1_000_000)


def without_faults(terms: Terms, probability: Term) -> Term:
    """The probability, with a stand-in where it has a fault. Its constraint reports that, if anyone gets there."""
    if probability.broken:
        return terms.number(_BROKEN_PROBABILITY)
    return terms.apply(Op.OR_ELSE, probability, terms.zero)


def bind_hazard(binder: Binder, branch: s.Branch, context: Context, cycle_length: Term) -> Hazard | None:
    """The hazard of a branch whose siblings are given by hazards. The `#` among them has none."""
    terms, formula = binder.terms, branch.chance
    if isinstance(formula, s.Rest):
        return None
    if formula is None:  # that is reported already
        return Hazard(terms.fault(None), branch.span, cycle_length)
    if branch.at != "curve":
        rate, parts = binder.bind_number(formula, context)
        return Hazard(rate, formula.span, cycle_length, parts=parts)
    curve, parts = binder.bind_curve(formula, context)
    if not branch.since_entry:
        return Hazard(curve, formula.span, cycle_length, binder.bind(s.Name("_stage"), context), parts=parts)
    tunnel = binder.bind(s.Name("_tunnel"), context)
    if tunnel.broken:
        message = "`since entry` counts the time in a state, and this branch lies in none."
        curve = binder.fault("misplaced", message, formula.span, "Leave those words out, or move the branch.")
    elif any(part.kind == "life_table" for part in parts_of(curve)):
        message = "A life table goes by age, so `since entry` would make people young again in this state."
        hint = "Give it a branch of its own, without `since entry`. The two hazards then compete."
        curve = binder.fault("curve", message, formula.span, hint)
    return Hazard(curve, formula.span, cycle_length, terms.apply(Op.SUBTRACT, tunnel, terms.one), True, parts)


def convert_hazards(binder: Binder, tree: Sequence[Step]) -> tuple[Step, ...]:
    """The tree with probabilities for the hazards, which compete with their siblings, and for the `#` beside them."""
    terms, steps = binder.terms, list(tree)
    siblings: dict[int, list[int]] = {step.parent: [] for step in tree if step.hazard}
    for index, step in enumerate(tree if siblings else ()):
        siblings.get(step.parent, []).append(index)
    for parent, indices in siblings.items():
        hazards = {index: hazard for index in indices if (hazard := tree[index].hazard)}
        rates = {index: _constrain_rate(binder, hazard) for index, hazard in hazards.items()}
        total, years = terms.total(rate.term for rate in rates.values()), hazards[min(hazards)].cycle_length
        leaving = terms.apply(fn.RATE_TO_PROB, total, years)
        for index in indices:
            if index not in rates:
                probability = terms.apply(Op.REST, leaving)
            elif len(rates) == 1:  # a single rate needs no splitting
                probability = leaving
            else:
                probability = terms.apply(Op.MULTIPLY, rates[index].term, terms.apply(Op.HAZARD_SHARE, total, years))
            steps[index] = replace(steps[index], probability=without_faults(terms, probability))
        checked = (rate for rate in rates.values() if not rate.term.equals(1))
        steps[parent] = replace(steps[parent], constraints=(*steps[parent].constraints, *checked))
    return tuple(steps)


def _constrain_rate(binder: Binder, hazard: Hazard) -> Constraint:
    """The yearly rate in this cycle: for a curve, its mean hazard there."""
    rate = hazard.source
    if hazard.cycles_passed and not rate.broken:
        reading = "cycle_hazard_since_entry" if hazard.since_entry else "cycle_hazard"
        symbol = binder.observer.before_reading(reading, [rate]) if binder.observer else None
        rate = symbol or binder.curve_reader(hazard.cycle_length).cycle_hazard(rate, hazard.cycles_passed)
    return Constraint("not negative", rate, hazard.span, Role.RATE, hazard.parts)
