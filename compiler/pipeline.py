"""The compiler's stages, in order."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from sojourn.compiler.binding.binder import Binder
from sojourn.compiler.binding.lookups import Lookups
from sojourn.compiler.binding.params import top_level
from sojourn.compiler.binding.symbolic import SymbolicBinder, print_polynomial, print_term
from sojourn.compiler.checks import checker, slips
from sojourn.compiler.checks.caps import warn_of_caps
from sojourn.compiler.checks.explain import Origins
from sojourn.compiler.checks.input_checks import check_inputs
from sojourn.compiler.checks.populations import warn_of_populations
from sojourn.compiler.checks.proof import Prover, identities
from sojourn.compiler.checks.ranges import warn_of_ranges
from sojourn.compiler.checks.sites import Site
from sojourn.compiler.checks.sites import sites as sites_of
from sojourn.compiler.checks.unused import warn_of_unused
from sojourn.compiler.data.confinement import refuse_outside_files
from sojourn.compiler.data.table_files import data_files
from sojourn.compiler.declarations import Declarations, only
from sojourn.compiler.graph import Graph, build_graph
from sojourn.compiler.lints.context import LintContext
from sojourn.compiler.lints.lint import lint
from sojourn.compiler.lowering.arms import Lowering
from sojourn.compiler.lowering.obstacles import obstacles
from sojourn.compiler.lowering.partitions import check_partition
from sojourn.compiler.lowering.simulable import refusals
from sojourn.compiler.lowering.steps import Walker
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, ModelError, Source, Span, error, listing, suggest
from sojourn.grammar.parser import parse
from sojourn.runtime.breaches import Breaches
from sojourn.runtime.cohort.expansion import NeedsSimulationError
from sojourn.runtime.engine import Outcome, evaluate
from sojourn.runtime.histories import EVERYTHING
from sojourn.runtime.program import Arm, Program, Run
from sojourn.runtime.simulation.trials import pilot
from sojourn.runtime.terms import Term, Terms
from sojourn.runtime.traces import traces


@dataclass(frozen=True)
class Request:
    """A model's text, the folder of its data, and what the user changed for this run.

    The `scenarios` apply in order. With `confine`, data files from outside the folder are refused.
    With a `draft`, that tree stands in for the text, and only the results are wanted: faults then have no places.
    """

    source: Source
    folder: Path
    scenarios: tuple[str, ...] = ()
    overrides: tuple[s.Let, ...] = ()
    wtp: s.Formula | None = None
    file: Path | None = None
    draft: s.File | None = None
    warnings: tuple[Diagnostic, ...] = ()  # from whatever made the text
    confine: bool = False

    @property
    def replaced(self) -> set[str]:
        """The names to which `--set` gives a value that does not follow from their own."""
        return {let.name.name for let in self.overrides if let.name not in let.formula.walk()}


class Wording:
    """The arms lowered again on demand, with the model's names left in their formulas."""

    def __init__(self, request: Request, graph: Graph, lookups: Lookups, scenarios: Sequence[s.Scenario]) -> None:
        self._request, self._graph, self._lookups, self._scenarios = request, graph, lookups, scenarios
        self._lowering: Lowering | None = None
        self._arms: dict[Arm, Arm] = {}

    def arm(self, arm: Arm) -> Arm:
        """Its steps and states match those of the arm, index for index. Its runs may not."""
        if self._lowering is None:
            lookups, request = self._lookups, self._request
            binder = SymbolicBinder(lookups.declarations, lookups.terms, lookups, Diagnostics())
            top, _ = top_level(binder, request.overrides, request.folder)
            self._lowering = Lowering(Walker(self._graph, binder, lambda _: False), top, self._scenarios, request.wtp)
        if arm not in self._arms:
            self._arms[arm] = self._lowering.arm(arm.subgroup, arm.strategy)
        return self._arms[arm]

    def sum(self, arm: Arm, span: Span) -> tuple[str, str | None]:
        worded = self.arm(arm)
        steps = [*worded.tree, *(step for run in worded.runs for state in run.chain.states for step in state.steps)]
        checks = [check for step in steps for check in step.checks] + [c for r in worded.runs for c in r.chain.settings]
        checks = [check for check in checks if check.span == span and check.demand == "sum"]
        # A subtree stands in many places, where its arguments differ: only the text is true of them all.
        if len({check.term for check in checks}) != 1:
            return " + ".join(part.text for part, _ in checks[0].parts) if checks else "their sum", None
        check = checks[0]
        written = " + ".join(
            part.text if term.op == "number" and part.text[:1].isdigit() else print_term(term)
            for part, term in check.parts
        )
        monomials = Prover(self._lookups.terms, {}).expand(check.term)
        if check.term.op == "number" or monomials is None:
            return written, None if check.term.op == "number" else written
        return written, print_polynomial(monomials) if any(factors for _, factors in monomials) else None


@dataclass(frozen=True)
class Compiled:
    """A model that passed its checks, with its base case as a cohort, unless it can only be simulated."""

    request: Request
    diagnostics: tuple[Diagnostic, ...]
    declarations: Declarations
    graph: Graph
    program: Program
    solved: Outcome | None
    cycles: Mapping[Run, int]  # how long each run lasts
    lookups: Lookups
    wording: Wording
    origins: Origins
    params: Mapping[str, Term]  # what each single param comes to, after `--set`

    @property
    def base(self) -> Outcome:
        if self.solved is None:
            raise NeedsSimulationError(*self.program.obstacles)
        return self.solved

    @property
    def scenarios(self) -> list[s.Scenario]:
        """The scenarios that apply to this run, in order."""
        return [self.declarations.scenarios[name] for name in self.request.scenarios]

    @property
    def scenario_lets(self) -> dict[str, s.Let]:
        """For each name that those scenarios define, the last definition."""
        return {let.name.name: let for scenario in self.scenarios for let in scenario.lines(s.Let)}

    @property
    def title(self) -> str | None:
        title = only(self.declarations.file, s.Title)
        return title.text if title else None

    @property
    def changes(self) -> list[str]:
        """The scenarios and the values that were set for this run."""
        changes = [f"scenario: {scenario.title}" for scenario in self.scenarios]
        return changes + [let.span.text for let in self.request.overrides]

    @property
    def heading(self) -> str:
        """The title, and what was changed for this run."""
        return " ".join(filter(None, (self.title, f"({'; '.join(self.changes)})" * bool(self.changes))))

    @property
    def files(self) -> list[Path]:
        """The files that it reads, which no output may replace."""
        data = [path for _, path in data_files(self.declarations.file, self.request.folder)]
        return [*filter(None, [self.request.file]), *data]


@dataclass
class Report:
    """All that the compiler found. `compiled` is None if there are errors."""

    diagnostics: tuple[Diagnostic, ...] = ()
    verdicts: dict[int, checker.Verdict] = field(default_factory=dict)
    scenarios: tuple[str, ...] = ()
    compiled: Compiled | None = None


def compile_model(request: Request) -> Report:
    diagnostics, report = Diagnostics(), Report()
    diagnostics.add(*request.warnings)
    try:
        compiled = _stages(request, diagnostics, report)
        report.compiled = None if diagnostics.failed else compiled
    except ModelError as fault:  # past a limit, there is no going on
        diagnostics.add(*fault.diagnostics)
    report.diagnostics = tuple(diagnostics)
    return report


def _stages(request: Request, diagnostics: Diagnostics, report: Report) -> Compiled:
    declarations = Declarations(request.draft or parse(request.source, diagnostics), diagnostics)
    report.scenarios = tuple(declarations.scenarios)
    scenarios = _scenarios(declarations, request.scenarios)
    if request.confine and request.draft is None:  # a draft is made of models that have passed this
        refuse_outside_files(declarations.file, request.folder)
    for chain in filter(lambda chain: chain.partitioned, declarations.chains.values()):
        check_partition(chain, diagnostics)
    graph = build_graph(declarations, diagnostics)

    terms = Terms()
    lookups = Lookups(declarations, request.folder, terms, diagnostics)
    binder = Binder(declarations, terms, lookups, diagnostics)
    top, inputs = top_level(binder, request.overrides, request.folder)
    walker = Walker(graph, binder, Prover(terms, identities(terms, inputs)).proves)
    program = Lowering(walker, top, scenarios, request.wtp).program(inputs)
    program, base = solve(replace(program, obstacles=obstacles(program, declarations)))
    breaches = base.breaches if base else _try_out(program, diagnostics)

    wording = Wording(request, graph, lookups, scenarios)
    sites = list(sites_of(program))
    _check(request, program, sites, breaches, walker, wording, diagnostics, report)
    if request.draft is None:
        slips.warn_of_arms(program, declarations, diagnostics)
        warn_of_populations(program, base, breaches.cycles, declarations, diagnostics)
        slips.warn_of_text(declarations, scenarios, diagnostics)
        warn_of_unused(declarations, graph, binder.ledger, scenarios, request.overrides, diagnostics)
        if not diagnostics.failed:
            context = LintContext(
                declarations, request.overrides, program, sites, breaches.cycles, binder.ledger, lookups.tables
            )
            lint(context, graph, scenarios, diagnostics)
    params = {name: binder.bind(s.Name(name), top) for name in inputs.params if "." not in name}
    return Compiled(
        request,
        tuple(diagnostics),
        declarations,
        graph,
        program,
        base,
        breaches.cycles,
        lookups,
        wording,
        binder.ledger.origins,
        params,
    )


def solve(program: Program) -> tuple[Program, Outcome | None]:
    """Run the base case with every check on. Only that shows whether the trackers' values are too many."""
    measured = any(run.chain.measures for arm in program.arms for run in arm.runs)
    try:
        base = evaluate(program, program.inputs.base, watch=EVERYTHING if measured else None)
    except NeedsSimulationError as fault:
        return replace(program, obstacles=fault.diagnostics), None
    for arm, detail in zip(program.arms, base.details, strict=False):
        traces(arm, detail, program.inputs.base, base.breaches.in_arm(arm))
    return program, base


def _try_out(program: Program, diagnostics: Diagnostics) -> Breaches:
    refused = refusals(program.arms, program.obstacles)
    diagnostics.add(*refused)
    return Breaches.of(program.inputs.base) if refused else pilot(program)


def _check(
    request: Request,
    program: Program,
    sites: list[Site],
    breaches: Breaches,
    walker: Walker,
    wording: Wording,
    diagnostics: Diagnostics,
    report: Report,
) -> None:
    """Report what the base case met with, then try the params' ranges."""
    ledger = walker.binder.ledger
    checker.report_faults(program, sites, diagnostics)
    priors = {name.name for name in walker.declarations.fitted}
    check_inputs(program.inputs, priors, ledger.origins, diagnostics)
    slips.warn_of_sites(program, sites, diagnostics)
    warn_of_caps(program.inputs, sites, ledger.origins, diagnostics)
    checker.refute_unvisited(program, sites, breaches)
    refuted = checker.report_breaches(program, breaches, ledger.origins, wording.sum, diagnostics)
    base_only: set[Span] = set()
    if request.draft is None and not program.obstacles:
        base_only = warn_of_ranges(program, sites, breaches, request.replaced, ledger.origins, diagnostics)
    unproved = [site.check for site in sites if site.check.demand == "sum"]
    report.verdicts = checker.verdicts(walker.sums, unproved, refuted, base_only)


def _scenarios(declarations: Declarations, names: Sequence[str]) -> list[s.Scenario]:
    known = declarations.scenarios
    if unknown := [name for name in names if name not in known]:
        raise ModelError(*(no_such("scenario", name, list(known)) for name in unknown))
    return [known[name] for name in names]


def no_such(kind: str, name: str, known: list[str]) -> Diagnostic:
    """For a name that the user asks for, and that the model lacks."""
    hint = suggest(name, known, f"Choose {listing(known, 'or', most=20)}." if known else "It declares none.")
    return error(f"unknown-{kind}", f"The model has no {kind} `{name}`.", hint=hint)


def added_by(scenarios: Mapping[str, Report], base: Iterable[Diagnostic]) -> tuple[Diagnostic, ...]:
    """What each scenario adds to the faults of the base case."""
    known = {(diagnostic.severity, diagnostic.code, diagnostic.span) for diagnostic in base}
    found = []
    for name, report in scenarios.items():
        for diagnostic in report.diagnostics:
            if (
                key := (diagnostic.severity, diagnostic.code, diagnostic.span)
            ) not in known and diagnostic.code != "unused":
                known.add(key)
                found.append(replace(diagnostic, message=f"In the scenario `{name}`: {diagnostic.message}"))
    return tuple(found)
