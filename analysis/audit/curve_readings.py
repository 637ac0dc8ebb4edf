"""What the tests of survival share: the traces that curves leave in a formula, and a curve's hazard by cycle."""

from sojourn.runtime.ir.chains import Chain
from sojourn.runtime.ir.curve_functions import CurveFunction
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import TableCurveTerm, Term, all_parts
from sojourn.runtime.passes.curves import CurveReader


def shares_read_curves(chain: Chain) -> bool:
    """Whether a share reads a curve, rather than only formulas such as `weibull_survival`."""
    parts = all_parts(state.share.term for state in chain.states if state.share)
    return any(isinstance(part, TableCurveTerm) or isinstance(part.op, CurveFunction) for part in parts)


def hazard_in_cycle(curve: Term, chain: Chain) -> Term:
    """The curve's mean yearly hazard in the cycle that begins at the stage."""
    terms = Terms()
    return CurveReader(terms, chain.cycle_length.term).cycle_hazard(curve, terms.stage)


def hazard_at_stage(curve: Term, chain: Chain) -> Term:
    """The curve's yearly hazard at the very start of that cycle."""
    terms, length = Terms(), chain.cycle_length.term
    return CurveReader(terms, length).hazard(curve, terms.apply(Op.MULTIPLY, terms.stage, length))
