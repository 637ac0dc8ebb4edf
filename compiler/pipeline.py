"""The compiler's stages, in order: parse, build the graph, lower and prove. None of them runs the model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from sojourn.compiler.arrangement import check_diagram_block
from sojourn.compiler.binding.binder import Binder
from sojourn.compiler.binding.lookups import Lookups
from sojourn.compiler.binding.names import BindingRecord
from sojourn.compiler.checks.faults import report_faults
from sojourn.compiler.checks.sites import Site, list_sites
from sojourn.compiler.data.confinement import refuse_outside_files
from sojourn.compiler.data.model_tables import ModelTables
from sojourn.compiler.declarations import Declarations
from sojourn.compiler.families import expand_families
from sojourn.compiler.graph import Graph, build_graph
from sojourn.compiler.lowering.arms import ProgramLowering
from sojourn.compiler.lowering.needs_simulation import find_reasons_to_simulate
from sojourn.compiler.lowering.partitions import check_partitions
from sojourn.compiler.lowering.symbolic_arms import SymbolicArms
from sojourn.compiler.overrides import join_files
from sojourn.compiler.parsed import ParsedModel
from sojourn.compiler.request import Request
from sojourn.compiler.scenarios import apply_scenarios
from sojourn.compiler.used_files import read_model_files
from sojourn.grammar.diagnostics import Diagnostics, Span
from sojourn.runtime.ir.program import Program
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import Term


@dataclass(frozen=True)
class CompiledModel(ParsedModel):
    """A model lowered to a Program. It has not been run, and may hold errors: see `analysis.validation`."""

    graph: Graph
    program: Program
    lookups: Lookups
    symbolic: SymbolicArms
    bindings: BindingRecord
    sums: Mapping[Span, bool]  # each chance node, and whether all its formulas are sound
    params: Mapping[str, Term]  # what each single param comes to, after `--set`
    sites: Sequence[Site]  # every constraint of the Program, with the arm and state in which it stands


def parse_model(request: Request, diagnostics: Diagnostics) -> ParsedModel:
    """Parse and join the model's files, sort the lines by what they declare, and expand the families."""
    file = request.draft or join_files(read_model_files(request, diagnostics), diagnostics)
    declarations = Declarations(file, diagnostics)
    check_diagram_block(declarations, diagnostics)
    return ParsedModel(request, expand_families(declarations, request, diagnostics))


def compile_model(parsed: ParsedModel, diagnostics: Diagnostics, tables: ModelTables | None = None) -> CompiledModel:
    """Build the graph and lower it. Errors go to `diagnostics`, but one that stops the compiler raises `ModelError`.

    `tables` are those of the same model under other scenarios, which need not be read again.
    """
    request = parsed.request
    declarations = apply_scenarios(parsed.declarations, request, diagnostics)
    parsed = replace(parsed, declarations=declarations)
    if request.draft is None:  # a draft is made of models that have passed this
        refuse_outside_files(declarations.file, request.sources)
    check_partitions(declarations, diagnostics)
    graph = build_graph(declarations, diagnostics)
    lookups = Lookups(declarations, request.sources, Terms(tables.texts if tables else ()), diagnostics, tables)
    binder = Binder(lookups, diagnostics, None)
    lowering = ProgramLowering(parsed, graph, binder)
    program = lowering.lower_program()
    program = replace(program, needs_simulation=find_reasons_to_simulate(program, declarations))
    params = {name: binder.peek(name, lowering.top) for name in program.inputs.params if "." not in name}
    sites = list(list_sites(program))
    report_faults(program, sites, declarations, diagnostics)
    symbolic, sums = SymbolicArms(parsed, graph, lookups), lowering.trees.sums
    return CompiledModel(request, declarations, graph, program, lookups, symbolic, binder.bindings, sums, params, sites)
