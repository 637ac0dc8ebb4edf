"""The compiler's stages, in order: parse, build the graph, lower and prove. None of them runs the model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from sojourn.compiler.binding.binder import Binder, BindingRecord
from sojourn.compiler.binding.lookups import Lookups
from sojourn.compiler.binding.params import top_level
from sojourn.compiler.checks.faults import report_faults
from sojourn.compiler.checks.proof import Prover, identities
from sojourn.compiler.checks.sites import Site
from sojourn.compiler.checks.sites import sites as sites_of
from sojourn.compiler.data.confinement import refuse_outside_files
from sojourn.compiler.data.table_files import data_files
from sojourn.compiler.declarations import Declarations, only
from sojourn.compiler.graph import Graph, build_graph
from sojourn.compiler.lowering.arms import Lowering
from sojourn.compiler.lowering.needs_simulation import reasons_to_simulate
from sojourn.compiler.lowering.partitions import check_partition
from sojourn.compiler.lowering.steps import Walker
from sojourn.compiler.lowering.symbolic_arms import SymbolicArms
from sojourn.compiler.request import Request
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics, ModelError, Span, no_such
from sojourn.grammar.parser import parse
from sojourn.runtime.ir.program import Program
from sojourn.runtime.ir.terms import Term, Terms


@dataclass(frozen=True)
class ParsedModel:
    """A model's syntax tree, with its lines sorted by what they declare."""

    request: Request
    declarations: Declarations

    @property
    def title(self) -> str | None:
        """The text of the `model` line, if there is one."""
        title = only(self.declarations.file, s.Title)
        return title.text if title else None

    @property
    def scenarios(self) -> list[s.Scenario]:
        """The scenarios that apply to this run, in order."""
        return [self.declarations.scenarios[name] for name in self.request.scenarios]

    @property
    def scenario_lets(self) -> dict[str, s.Let]:
        """For each name that those scenarios define, the last definition."""
        return {let.name.name: let for scenario in self.scenarios for let in scenario.lines(s.Let)}

    @property
    def files(self) -> list[Path]:
        """The files that the model reads, which no output may replace."""
        data = [path for _, path in data_files(self.declarations.file, self.request.folder)]
        return [*filter(None, [self.request.file]), *data]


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

    @cached_property
    def sites(self) -> list[Site]:
        """Every constraint of the Program, with the arm and state in which it stands."""
        return list(sites_of(self.program))


def parse_model(request: Request, diagnostics: Diagnostics) -> ParsedModel:
    """Text to syntax tree and declarations."""
    return ParsedModel(request, Declarations(request.draft or parse(request.source, diagnostics), diagnostics))


def compile_model(parsed: ParsedModel, diagnostics: Diagnostics) -> CompiledModel:
    """Declarations to graph to Program. Errors go to `diagnostics`; one that leaves no way on raises `ModelError`."""
    request, declarations = parsed.request, parsed.declarations
    _check_request(parsed)
    for chain in declarations.chains.values():
        if chain.partitioned:
            check_partition(chain, diagnostics)
    graph = build_graph(declarations, diagnostics)

    terms = Terms()
    lookups = Lookups(declarations, request.folder, terms, diagnostics)
    binder = Binder(declarations, terms, lookups, diagnostics)
    top, inputs = top_level(binder, request.overrides, request.folder)
    walker = Walker(graph, binder, Prover(terms, identities(terms, inputs)).proves)
    program = Lowering(walker, top, parsed.scenarios, request.wtp).program(inputs)
    program = replace(program, needs_simulation=reasons_to_simulate(program, declarations))

    # Looking a param up here must not count as a use of it.
    bindings, binder.bindings = binder.bindings, BindingRecord()
    params = {name: binder.bind(s.Name(name), top) for name in inputs.params if "." not in name}
    symbolic = SymbolicArms(request, graph, lookups, parsed.scenarios)
    compiled = CompiledModel(request, declarations, graph, program, lookups, symbolic, bindings, walker.sums, params)
    report_faults(program, compiled.sites, diagnostics)
    return compiled


def _check_request(parsed: ParsedModel) -> None:
    request, known = parsed.request, list(parsed.declarations.scenarios)
    if unknown := [name for name in request.scenarios if name not in known]:
        raise ModelError(*(no_such("scenario", name, known) for name in unknown))
    if request.confine and request.draft is None:  # a draft is made of models that have passed this
        refuse_outside_files(parsed.declarations.file, request.folder)
