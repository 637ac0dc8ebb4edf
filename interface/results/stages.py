"""Take a model through the stages of the compiler and the engine, and give each one's result as text."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from sojourn.analysis.validation.validate import check_model
from sojourn.compiler.graph import build_graph, format_graph
from sojourn.compiler.pipeline import compile_model, parse_model
from sojourn.compiler.request import Request
from sojourn.grammar.diagnostics import Diagnostics, ModelError
from sojourn.grammar.tree_printer import format_syntax_tree
from sojourn.runtime.engines.printer import format_totals
from sojourn.runtime.ir.printer import format_program
from sojourn.runtime.passes.printer import format_plans


def format_stages(request: Request, only: str | None, diagnostics: Diagnostics) -> Iterator[str]:
    """Each stage under a heading, or `only` one, after which nothing more is run. Errors go to `diagnostics`."""
    try:
        for stage, format_stage in _run_stages(request, diagnostics):
            if only is None:
                yield f"== {stage}\n{format_stage()}"
            elif stage == only:
                yield format_stage()
                return
    except ModelError as fault:
        diagnostics.add(*fault.diagnostics)


def _run_stages(request: Request, diagnostics: Diagnostics) -> Iterator[tuple[str, Callable[[], str]]]:
    """A model that has errors, or that must be simulated, has no plan and no base case."""
    diagnostics.add(*request.warnings)
    parsed = parse_model(request, diagnostics)
    yield "syntax", lambda: format_syntax_tree(parsed.declarations.file)
    yield "graph", lambda: format_graph(build_graph(parsed.declarations, diagnostics))
    compiled = compile_model(parsed, diagnostics)
    yield "program", lambda: format_program(compiled.program).rstrip()
    report = check_model(request)
    diagnostics.add(*report.diagnostics)
    model = report.model
    if model and model.program.needs_simulation:
        diagnostics.add(*(replace(reason, severity="warning") for reason in model.program.needs_simulation))
    elif model:
        yield "plan", lambda: format_plans(model.program, model.cycles)
        yield "base-case", lambda: format_totals(model.program, model.base_case.totals)
