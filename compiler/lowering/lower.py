"""The entry point of lowering: from a parsed model and its graph to a Program."""

from collections.abc import Mapping
from dataclasses import dataclass

from sojourn.compiler.binding.binder import Binder, BindingRecord
from sojourn.compiler.binding.lookups import Lookups
from sojourn.compiler.binding.observer import LoweringObserver
from sojourn.compiler.binding.params import bind_top_level
from sojourn.compiler.checks.proof import Prover, find_identities
from sojourn.compiler.graph import Graph
from sojourn.compiler.lowering.arms import ProgramLowering
from sojourn.compiler.lowering.steps import TreeLowering
from sojourn.compiler.parsed import ParsedModel
from sojourn.grammar.diagnostics import Diagnostics, Span
from sojourn.runtime.ir.program import Program
from sojourn.runtime.ir.terms import Term, Terms


@dataclass(frozen=True)
class LoweredModel:
    """A Program, and what lowering learnt on the way to it."""

    program: Program
    lookups: Lookups
    bindings: BindingRecord
    sums: Mapping[Span, bool]  # each chance node, and whether all its formulas are sound
    params: Mapping[str, Term]  # what each single param comes to, after `--set`


def lower_model(
    parsed: ParsedModel, graph: Graph, diagnostics: Diagnostics, observer: LoweringObserver | None = None
) -> LoweredModel:
    """Read the tables, bind the params, and walk the graph once for each arm."""
    lookups = Lookups(parsed.declarations, parsed.request.sources, observer.terms if observer else Terms(), diagnostics)
    lowering = start_lowering(parsed, graph, lookups, diagnostics, observer)
    program, binder = lowering.lower_program(), lowering.binder
    params = {name: binder.peek(name, lowering.top) for name in program.inputs.params if "." not in name}
    return LoweredModel(program, lookups, binder.bindings, lowering.trees.sums, params)


def start_lowering(
    parsed: ParsedModel, graph: Graph, lookups: Lookups, diagnostics: Diagnostics, observer: LoweringObserver | None
) -> ProgramLowering:
    """The first half of `lower_model`, for a caller that has the tables and wants only some arms.

    With an observer no sum is proved, so each keeps its constraint: a proof may not hold for the terms that it makes.
    In a workbook, for one, a Dirichlet's members need not sum to 1.
    """
    request, terms = parsed.request, lookups.terms
    binder = Binder(lookups, diagnostics, observer)
    top, inputs = bind_top_level(binder, request.overrides, request.sources)
    prover = None if observer else Prover(terms, find_identities(terms, inputs))
    return ProgramLowering(TreeLowering(graph, binder, prover), top, inputs, parsed.scenarios, request.wtp)
