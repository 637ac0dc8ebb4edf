"""Find the terms whose value at a stage is that of another term at the stage before, so they need not be computed.

A curve's hazard in a cycle reads the curve at both ends of the cycle, and a state's gain reads its share at two stages.
So this halves the work of a survival model. Compilers call it predictive commoning.
"""

from collections.abc import Hashable, Sequence

import numpy as np

from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.terms import DEPENDENCIES, STAGE, RunningSumTerm, RunningTerm, Term, bottom_up
from sojourn.runtime.passes.shapes import AlikeRuns, describe_operation, is_leaf


def find_lags(roots: Sequence[Term], alike: AlikeRuns, stages: Evaluator) -> dict[Term, Term]:
    """Each such part of these terms, with the part that it lags behind at these stages, in all the alike runs.

    A term that changes only now and then is left out, as it is cheaper to compute only then.
    """
    numbers: dict[Hashable, int] = {}  # of each series: what a term comes to from stage 1 on, or up to the last but one
    later: dict[Term, Hashable] = {}
    earlier: dict[Term, Hashable] = {}
    restless: set[Term] = set()  # the terms that change at every stage

    def is_known(term: Term) -> bool:
        if term not in later and not term.flags & STAGE:
            later[term] = earlier[term] = term
        elif term not in later and is_leaf(term):
            values = np.stack([np.resize(stages(each), stages.stage_count) for each in alike.counterparts(term)])
            later[term], earlier[term] = values[:, 1:].tobytes(), values[:, :-1].tobytes()
            restless.update([term] if np.mean(values[:, 1:] != values[:, :-1]) > 0.9 else [])
        return term in later

    parts = list(bottom_up(roots, is_known)) if stages.stage_count > 1 else []
    for term in parts:
        for series in (later, earlier):
            description: Hashable = describe_operation(term), *(series[argument] for argument in term.args)
            if isinstance(term, RunningTerm):  # it reads its first argument at other stages
                description = (term.args[0], series[term.args[1]]) if isinstance(term, RunningSumTerm) else object()
            series[term] = numbers.setdefault(description, len(numbers))
        restless.update([] if restless.isdisjoint(term.args) else [term])
    candidates = [term for term in parts if term in restless and term.flags & DEPENDENCIES == STAGE]
    leaders = {earlier[term]: term for term in candidates}
    return {term: leaders[later[term]] for term in candidates if later[term] in leaders}
