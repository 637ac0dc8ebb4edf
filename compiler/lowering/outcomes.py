"""Lower the `outcome` lines, for each arm."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import networkx as nx

from sojourn.compiler.binding.binder import Binder
from sojourn.compiler.binding.scope import Context, Definition
from sojourn.compiler.binding.unknown import BUILT_IN, explain_circle
from sojourn.compiler.circles import find_circles
from sojourn.grammar import syntax as s
from sojourn.runtime.ir.curve_kinds import CURVE_READINGS
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.outcomes import Outcome
from sojourn.runtime.ir.terms import PERSON, POPULATION, STAGE, ResultTerm, Term, bottom_up

_PER_PERSON = "Pay it to a payoff in the states or on the branches, and read that payoff's total."
_OVER_TIME = "For a series over the cycles, write a `measure`. For a sum over them, pay it to a payoff."


def lower_outcomes(binder: Binder, contexts: Mapping[str | None, Context]) -> tuple[Outcome, ...]:
    """Bind every outcome in every arm, under each subgroup's context. Arms share all that their lets do not touch."""
    declarations = binder.declarations
    if not declarations.outcomes:
        return ()
    terms: dict[str, dict[str | None, dict[str, Term]]] = {name: {} for name in declarations.outcomes}
    broken: dict[str, Term] = {}  # not bound again, since wording a fault for each of many arms is slow
    for subgroup, context in contexts.items():
        after_run = Context(binder.new_scope(context.scope, _definitions(binder)))
        for strategy, text in declarations.strategies.items():
            in_arm = binder.enter(after_run, text.lines(s.Let))
            for name, line in declarations.outcomes.items():
                bind = partial(_bind, binder, line, in_arm)
                term = broken.get(name) or binder.cached(in_arm.scope, (s.Outcome, name), bind)
                if term.broken:
                    broken[name] = term
                terms[name].setdefault(subgroup, {})[strategy] = term
    return _rank(binder, [Outcome(name, line.title, terms[name], 0) for name, line in declarations.outcomes.items()])


def _definitions(binder: Binder) -> list[Definition]:
    """The totals and outcomes, and for the names that have no value after the run, terms whose flags tell so."""
    declarations, terms = binder.declarations, binder.terms
    meanings = dict.fromkeys(BUILT_IN, terms.stage)
    meanings |= dict.fromkeys((*declarations.tracks, *declarations.traits), terms.tunnel)
    for name in (*declarations.accounts, *declarations.outcomes):
        meanings[name] = terms.intern(ResultTerm, (), name, None)
    return [Definition(s.Name(name), term=term) for name, term in meanings.items()]


def _bind(binder: Binder, line: s.Outcome, context: Context) -> Term:
    term, parts = binder.bind_number(line.formula, context)
    for flag, what, hint in ((PERSON, "a tracker or trait", _PER_PERSON), (STAGE, "the clock", _OVER_TIME)):
        if term.flags & flag:
            span = next((span for span, part in parts if part.flags & flag), line.formula.span)
            if flag == STAGE and span.text.partition("(")[0] in CURVE_READINGS and "," not in span.text:
                hint = f"Give the time in years, as in `{span.text.removesuffix(')')}, 5)`."
            message = f"An outcome is worked out once, after the run, so it cannot depend on {what}."
            return binder.fault("misplaced", message, span, hint)
    return _ignore_rounding(binder, term)


def _ignore_rounding(binder: Binder, term: Term) -> Term:
    """Make totals that differ by rounding alone differ by 0, lest a ratio over that be a huge number."""
    new: dict[Term, Term] = {}
    for part in bottom_up([term], lambda part: not part.flags & POPULATION):
        args = tuple(new.get(argument, argument) for argument in part.args)
        is_difference = part.op is Op.SUBTRACT
        new[part] = binder.terms.apply(Op.DIFFERENCE, *args) if is_difference else binder.terms.with_args(part, args)
    return new.get(term, term)


def _rank(binder: Binder, outcomes: list[Outcome]) -> tuple[Outcome, ...]:
    """Rank each outcome above those that it reads, and report the circles."""
    lines = binder.declarations.outcomes
    reads: nx.DiGraph[str] = nx.DiGraph()
    reads.add_nodes_from(lines)
    for outcome in outcomes:
        reads.add_edges_from((outcome.name, read.name) for read in outcome.results_read if read.name in lines)
    for component, loop in find_circles(reads, lambda name: lines[name].span.position):
        binder.diagnostics.add(explain_circle([lines[name].name for name in loop]))
        reads.remove_edges_from(list(reads.out_edges(component)))
    ranks = {name: rank for rank, name in enumerate(nx.topological_sort(reads.reverse()))}
    return tuple(replace(outcome, rank=ranks[outcome.name]) for outcome in outcomes)
