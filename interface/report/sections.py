"""Each analysis as the blocks of its section: its presenter's tables and figures, with captions."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from sojourn.analysis.cea.incremental import IncrementalAnalysis
from sojourn.analysis.cea.shortlist import has_many, leading_strategies
from sojourn.analysis.cea.trace import Trace, TraceOptions
from sojourn.grammar.diagnostics import ModelError
from sojourn.render.plots.figures import draw_plot
from sojourn.render.plots.style import to_svg
from sojourn.render.text import OutputLimit, TextTable
from sojourn.report.analyses import Analyses, present_base_case
from sojourn.report.blocks import Aside, Collapsible, PageBlock, Picture
from sojourn.report.curves import curves_section
from sojourn.results.base import Result, blocks_below_heading
from sojourn.results.frontier.figure import frontier_plot
from sojourn.results.headings import run_heading
from sojourn.results.layout import FrontierSection, lay_out
from sojourn.results.parts import part_increment_tables
from sojourn.results.psa.result import PsaResult
from sojourn.results.scenarios import ScenariosResult
from sojourn.results.tornado import TornadoResult
from sojourn.results.trace import TraceResult

_MAX_CELLS, _MAX_ARMS = 40_000, 1000  # in the tables of a trace, and in those of every strategy
_PAGE_LINES, _PAGE_GROUPS = 300, 8
_PSA_FIGURES = {
    "plane": "The cost-effectiveness plane: each draw's increments over the first strategy.",
    "ceac": "Acceptability: the share of draws in which each strategy is the best, by willingness to pay.",
    "evpi": "The expected value of perfect information: the most that removing all uncertainty is worth.",
    "convergence": "Convergence: the best strategy's lead over the next, as draws are added.",
}


def build_sections(analyses: Analyses) -> dict[str, list[PageBlock]]:
    """The blocks of each section, by its name in the template."""
    scenarios, curves = analyses.scenarios, analyses.curves
    survival = {"curves": curves if isinstance(curves, list) else curves_section(analyses, curves)} if curves else {}
    return {
        "results": _results(analyses),
        **survival,
        "traces": _traces(analyses),
        "tornado": _tornado(analyses),
        "scenarios": scenarios if isinstance(scenarios, list) else [*blocks_below_heading(ScenariosResult(scenarios))],
        "psa": _psa(analyses),
    }


def _figure(analyses: Analyses, name: str, command: str, draw: Callable[[], Picture]) -> list[PageBlock]:
    picture = analyses.attempt(name, draw, command)
    return picture if isinstance(picture, list) else [picture]


def _results(analyses: Analyses) -> list[PageBlock]:
    analysis, command = analyses.base.incremental, "simulate" if analyses.people else "run"
    own = analysis.with_axes(None, None)  # the conclusion rests on the model's own frontier, so that comes first
    section = _frontier_figure(analyses, own)
    section += _strategy_tables(present_base_case(replace(analyses.base, incremental=own)), own, command)
    # A report has no comparator, so the parts' increments are over the first strategy, as in the PSA's plane.
    compared = replace(own, against=own.entries[0].rivals[0].strategy)
    section += part_increment_tables(leading_strategies(compared) if has_many(own) else compared)
    if analysis.frontiers and not analysis.frontiers.axes.compared:
        limit = OutputLimit(
            _PAGE_LINES, _PAGE_GROUPS, f"`sojourn {command}` with `--x`, `--y` and `--all` has everyone."
        )
        section += [*_frontier_figure(analyses, analysis), *lay_out(analysis, [FrontierSection()], limit)]
    return section


def _frontier_figure(analyses: Analyses, analysis: IncrementalAnalysis) -> list[PageBlock]:
    if analysis.frontiers is None:
        return []
    axes = analysis.frontiers.axes
    caption = f"The efficient frontier of “{axes.burden.label}” and “{axes.gain.label}”."
    plot = frontier_plot(run_heading(analyses.model), analysis, None)
    return _figure(analyses, "plot of the frontier", "run", lambda: Picture(to_svg(draw_plot(plot)), caption))


def _strategy_tables(result: Result, analysis: IncrementalAnalysis, command: str) -> list[PageBlock]:
    """A result's tables. With many strategies, the frontier is in view and the whole tables are folded away."""
    if not has_many(analysis):
        return [*blocks_below_heading(result)]
    if len(analysis.entries) > _MAX_ARMS:
        elsewhere = f"`sojourn {command} -o results.xlsx` saves everyone."
        return [*blocks_below_heading(result, OutputLimit(_PAGE_LINES, _PAGE_GROUPS, elsewhere))]
    short = blocks_below_heading(result, OutputLimit(_PAGE_LINES, _PAGE_GROUPS, "The tables below have the rest."))
    return [*short, Collapsible("Every strategy", blocks_below_heading(result))]


def _traces(analyses: Analyses) -> list[PageBlock]:
    if isinstance(trace := analyses.trace, list):
        return trace
    blocks = blocks_below_heading(TraceResult(trace))
    tables = [block for block in blocks if isinstance(block, TextTable)]
    section: list[PageBlock] = [block for block in blocks if isinstance(block, str)]
    section += [Aside(analyses.trace_note)] if analyses.trace_note else []
    section += _figure(analyses, "plot of the trace", "trace", lambda: _trace_plot(analyses, trace))
    if sum(len(table.rows) * len(table.header) for table in tables) > _MAX_CELLS:
        return [*section, Aside("The numbers are too many for this page. `sojourn trace -o trace.xlsx` saves them.")]
    return [*section, Collapsible("The trace in numbers", tables)]


def _trace_plot(analyses: Analyses, trace: Trace) -> Picture:
    """The plot of every arm, or if those are too many for one figure, of the first."""
    caption = "Where the cohort is over time."
    try:
        return Picture(to_svg(TraceResult(trace).plot()), caption)
    except ModelError as fault:
        first, why = trace.arms[0], fault.diagnostics[0].message
    one = TraceResult(analyses.run_trace(TraceOptions(first.arm.strategy, first.arm.subgroup, first.chain.name)))
    return Picture(to_svg(one.plot()), f"{caption} {why} This is the first; `sojourn trace --plot` draws any other.")


def _tornado(analyses: Analyses) -> list[PageBlock]:
    if isinstance(tornado := analyses.tornado, list):
        return tornado
    caption = "Each param at the two ends of its range, while the others stay at their base values."
    if any(bar.parameter.moves_with for group in tornado.groups for bar in group.bars[: tornado.top]):
        caption += " Those that are drawn together with it, which its label gives in brackets, move with it."
    result = TornadoResult(tornado)
    blocks = [
        block.replace("`--top`", "`sojourn tornado --top N`") if isinstance(block, str) else block
        for block in blocks_below_heading(result)
    ]
    figure = _figure(analyses, "plot of the tornado", "tornado", lambda: Picture(to_svg(result.plot()), caption))
    return [*tornado.warnings, *figure, Collapsible("The tornado in numbers", blocks)]


def _psa(analyses: Analyses) -> list[PageBlock]:
    if isinstance(psa := analyses.psa, list):
        return psa
    result = PsaResult(psa)
    summary, *tables = _strategy_tables(result, psa.means, "psa")
    section: list[PageBlock] = [*psa.warnings, summary]
    figures = []
    if psa.means.has_icers:
        figures += ["plane", "ceac", "evpi"]
    else:
        section.append(Aside("The plane and the acceptability curves need two strategies, with a cost and an effect."))
    if psa.means.winners:
        figures.append("convergence")
    for name in figures:
        section += _figure(analyses, f"figure `{name}`", "psa", partial(_psa_plot, result, name))
    return [*section, *tables]


def _psa_plot(result: PsaResult, name: str) -> Picture:
    return Picture(to_svg(result.plot(name)), _PSA_FIGURES[name])
