"""Compile a model, run its base case with every constraint checked, and report all that is wrong."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.constraints import Verdict, assign_verdicts, refute_unvisited, report_violations
from sojourn.analysis.validation.inner_decisions import warn_of_inner_decisions
from sojourn.analysis.validation.inputs import check_inputs
from sojourn.analysis.validation.populations import warn_of_populations
from sojourn.analysis.validation.ranges import warn_of_ranges
from sojourn.compiler.lints.lint import lint_formulas, lint_structure, lint_uses
from sojourn.compiler.lowering.simulable import find_reasons_not_to_simulate
from sojourn.compiler.parsed import ParsedModel
from sojourn.compiler.pipeline import CompiledModel, compile_model, parse_model
from sojourn.compiler.request import Request
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, Location, ModelError, Span
from sojourn.runtime.engines.api import BatchResult, Violations, build_traces, run_batch, run_pilot
from sojourn.runtime.ir.program import Program
from sojourn.runtime.passes.expansion import NeedsSimulationError
from sojourn.runtime.passes.plans import FULL_HISTORY


@dataclass(frozen=True)
class CheckReport:
    """All that checking a model found."""

    diagnostics: tuple[Diagnostic, ...] = ()
    verdicts: Mapping[Location, Verdict] = field(default_factory=dict)  # by chance node
    scenarios: tuple[str, ...] = ()  # all that the model declares
    model: CheckedModel | None = None  # None if there are errors


def check_model(request: Request) -> CheckReport:
    """The whole pipeline, from text to a checked model. It reports errors, and raises none."""
    diagnostics = Diagnostics()
    diagnostics.add(*request.warnings)
    try:
        parsed = parse_model(request, diagnostics)
    except ModelError as fault:
        diagnostics.add(*fault.diagnostics)
        return CheckReport(tuple(diagnostics))
    return _check_parsed(parsed, diagnostics, None)


def check_scenarios(
    request: Request, runs: Sequence[tuple[str, ...]], earlier: CheckedModel | None = None
) -> Iterator[CheckReport]:
    """Check a model that parses under each list of scenarios in turn.

    It is parsed once, and each run sees only the members of families of scenarios that it needs. Otherwise the time
    would grow with the square of their number. What a scenario does not change is taken from an `earlier` check of the
    same text, or else from the first run.
    """
    if not runs:
        return
    of_parsing = Diagnostics()
    of_parsing.add(*request.warnings)
    declarations = parse_model(request, of_parsing).declarations
    every = declarations.scenarios
    bases = {base.name for scenario in every.values() for base in scenario.bases}
    always = {name: each for name, each in every.items() if not each.family or name in bases}
    for names in runs:
        scenarios = always | {name: every[name] for name in names if name in every}
        narrowed = declarations.with_members(declarations.strategies, declarations.subgroups, scenarios)
        diagnostics = Diagnostics()
        diagnostics.add(*of_parsing)
        report = _check_parsed(ParsedModel(replace(request, scenarios=names), narrowed), diagnostics, earlier)
        earlier = earlier or report.model
        yield report


def _check_parsed(parsed: ParsedModel, diagnostics: Diagnostics, earlier: CheckedModel | None) -> CheckReport:
    request, report = parsed.request, CheckReport(scenarios=tuple(parsed.declarations.scenarios))
    try:
        compiled = compile_model(parsed, diagnostics, earlier.lookups.read if earlier else None)
        model, violations = _run_base_case(compiled, diagnostics)
        model = replace(model, extremes=earlier.extremes) if earlier else model
        report = replace(report, verdicts=_check_values(model, violations, diagnostics))
        if request.draft is None:
            _lint(model, diagnostics)
        if not diagnostics.failed:
            report = replace(report, model=replace(model, diagnostics=tuple(diagnostics)))
    except ModelError as fault:  # a limit was exceeded, so checking cannot go on
        diagnostics.add(*fault.diagnostics)
    return replace(report, diagnostics=tuple(diagnostics))


def solve_base_case(program: Program) -> tuple[Program, BatchResult | None]:
    """Solve the base case with every constraint checked. It is None if the model can only be simulated."""
    measured = any(run.chain.measures for arm in program.arms for run in arm.runs)
    try:
        base = run_batch(program, program.inputs.base, request=FULL_HISTORY if measured else None)
    except NeedsSimulationError as fault:
        return replace(program, needs_simulation=fault.diagnostics), None
    for arm, detail in zip(program.arms, base.arm_histories, strict=False):
        build_traces(arm, detail, program.inputs.base, base.violations.in_arm(arm))
    return program, base


def _run_base_case(model: CompiledModel, diagnostics: Diagnostics) -> tuple[CheckedModel, Violations]:
    """Solve the model as a cohort or, failing that, simulate a few people."""
    program, solved = solve_base_case(model.program)
    if solved:
        violations = solved.violations
    elif refused := find_reasons_not_to_simulate(program.arms, program.needs_simulation):
        diagnostics.add(*refused)
        violations = Violations.for_batch(program.inputs.base)
    else:
        violations = run_pilot(program)
    inherited = {part.name: getattr(model, part.name) for part in fields(model)}
    inherited["program"] = program
    return CheckedModel(**inherited, diagnostics=(), cohort_base_case=solved, cycles=violations.cycles), violations


def _check_values(model: CheckedModel, violations: Violations, diagnostics: Diagnostics) -> dict[Location, Verdict]:
    """Report what the base case violated, then try the params' ranges. Gives each chance node's verdict."""
    priors = {name.name for name in model.declarations.calibrated}
    check_inputs(model.program.inputs, priors, model.bindings.origins, diagnostics)
    lint_uses(model, diagnostics)
    refute_unvisited(model, violations)
    refuted = report_violations(model, violations, diagnostics)
    base_only: set[Span] = set()
    if model.request.draft is None and not model.program.needs_simulation:
        base_only = warn_of_ranges(model, violations, diagnostics)
    return assign_verdicts(model, refuted, base_only)


def _lint(model: CheckedModel, diagnostics: Diagnostics) -> None:
    """Lints come last: they keep quiet about what an error explains, and some need the lengths of the runs."""
    lint_structure(model, diagnostics)
    warn_of_populations(model, diagnostics)
    if not diagnostics.failed:
        lint_formulas(model, model.cycles, diagnostics)
        warn_of_inner_decisions(model.program, model.graph, diagnostics)


def find_scenario_diagnostics(reports: Mapping[str, CheckReport], base: Iterable[Diagnostic]) -> tuple[Diagnostic, ...]:
    """The diagnostics that each scenario adds to those of the base case, each naming its scenario."""
    known = {(diagnostic.severity, diagnostic.code, diagnostic.span) for diagnostic in base}
    added = []
    for name, report in reports.items():
        for diagnostic in report.diagnostics:
            key = (diagnostic.severity, diagnostic.code, diagnostic.span)
            if key not in known and diagnostic.code != "unused":
                known.add(key)
                added.append(replace(diagnostic, message=f"In the scenario `{name}`: {diagnostic.message}"))
    return tuple(added)
