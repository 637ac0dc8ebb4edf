"""Each analysis as the parts of its section: its own tables and figures, with captions."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from sojourn.grammar.diagnostics import ModelError
from sojourn.render.plots.style import svg_of
from sojourn.render.text import Block, Table
from sojourn.report.analyses import Analyses
from sojourn.report.parts import Fold, Note, Part, Picture
from sojourn.results.base import Result
from sojourn.results.trace import TraceResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TRACE_CELLS = 40_000
_PSA_FIGURES = {
    "plane": "The cost-effectiveness plane: each draw's increments over the first strategy.",
    "ceac": "Acceptability: the share of draws in which each strategy is the best, by willingness to pay.",
    "evpi": "The expected value of perfect information: the most that removing all uncertainty is worth.",
    "convergence": "Convergence: the best strategy's lead over the next, as draws are added.",
}


def sections(analyses: Analyses) -> dict[str, list[Part]]:
    scenarios = analyses.scenarios
    return {
        "results": [*_blocks(analyses.base)],
        "traces": _traces(analyses),
        "tornado": _tornado(analyses),
        "scenarios": scenarios if isinstance(scenarios, list) else [*_blocks(scenarios)],
        "psa": _psa(analyses),
    }


def _blocks(result: Result) -> list[Block]:
    """Without the heading, which the page has."""
    return list(filter(None, result._blocks()[1:]))


def _figure(analyses: Analyses, command: str, what: str, plot: Callable[[], Figure], caption: str) -> list[Part]:
    found = analyses.attempt(what, lambda: Picture(svg_of(plot()), caption), command)
    return found if isinstance(found, list) else [found]


def _traces(analyses: Analyses) -> list[Part]:
    if isinstance(traces := analyses.traces, list):
        return traces
    blocks = _blocks(traces)
    tables = [block for block in blocks if isinstance(block, Table)]
    plot = analyses.attempt("plot of the trace", lambda: _trace_plot(analyses, traces), "trace")
    parts = [*(block for block in blocks if isinstance(block, str)), *(plot if isinstance(plot, list) else [plot])]
    if sum(len(table.rows) * len(table.header) for table in tables) > _MOST_TRACE_CELLS:
        return [*parts, Note("The numbers are too many for this page. `sojourn trace -o trace.xlsx` saves them.")]
    return [*parts, Fold("The trace in numbers", tables)]


def _trace_plot(analyses: Analyses, traces: TraceResult) -> Picture:
    caption = "Where the cohort is over time."
    try:
        return Picture(svg_of(traces.plot()), caption)
    except ModelError as fault:
        first, why = traces._parts[0], fault.diagnostics[0].message
    one = TraceResult(
        analyses.model, first.arm.strategy, first.arm.subgroup, first.chain, analyses.people, analyses.seed
    )
    return Picture(svg_of(one.plot()), f"{caption} {why} This is the first; `sojourn trace --plot` draws any other.")


def _tornado(analyses: Analyses) -> list[Part]:
    if isinstance(tornado := analyses.tornado, list):
        return tornado
    caption = "Each param at the two ends of its range, while the others stay at their base values."
    blocks = [b.replace("`--top`", "`sojourn tornado --top N`") if isinstance(b, str) else b for b in _blocks(tornado)]
    doubts = [found for found in tornado.diagnostics if found not in analyses.model.diagnostics]
    figure = _figure(analyses, "tornado", "plot of the tornado", tornado.plot, caption)
    return [*doubts, *figure, Fold("The tornado in numbers", blocks)]


def _psa(analyses: Analyses) -> list[Part]:
    if isinstance(psa := analyses.psa, list):
        return psa
    standings = psa._standings
    parts: list[Part] = [found for found in psa.diagnostics if found not in analyses.model.diagnostics]
    parts += filter(None, [analyses.priors])
    summary, *tables = _blocks(psa)
    parts.append(summary)
    several = len(standings.lines[0].rivals) > 1
    figures = ["plane", "ceac", "evpi"] * (standings.priced and several) + ["convergence"] * bool(standings.winners())
    if "plane" not in figures:
        parts.append(Note("The plane and the acceptability curves need two strategies, with a cost and an effect."))
    for name in figures:
        parts += _figure(analyses, "psa", f"figure `{name}`", partial(psa.plot, name), _PSA_FIGURES[name])
    return [*parts, *tables]
