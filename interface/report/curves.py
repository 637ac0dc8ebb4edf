"""The report's section on survival curves: their table, and their plots."""

from functools import partial

from sojourn.analysis.curves.curves import Curves
from sojourn.render.plots.figures import draw_plot
from sojourn.render.plots.style import to_svg
from sojourn.render.text import OutputLimit
from sojourn.report.analyses import Analyses
from sojourn.report.blocks import Aside, PageBlock, Picture
from sojourn.results.curves.figure import curves_plot
from sojourn.results.curves.merging import merge_curves
from sojourn.results.curves.rows import PlotRow, plan_rows
from sojourn.results.curves.tables import curve_blocks

_LIMIT = OutputLimit(150, 8, "`sojourn curves --all` has everyone.")
_ROWS_IN_PICTURE, _MAX_ROWS = 3, 12  # a picture fits a printed page
_CAPTION = "Survival and hazard to the horizon, at the base values."


def curves_section(analyses: Analyses, curves: Curves) -> list[PageBlock]:
    """What the model extrapolates."""
    sets = merge_curves(curves)
    section: list[PageBlock] = [*curves.warnings, *curve_blocks(curves, sets, _LIMIT)]
    if len(curves.arms) < len(analyses.model.program.arms):
        section.append(Aside("These are the strategies of the traces. `sojourn curves` has the others."))
    if any(run.chain.partitioned for arm in curves.arms for run in arm.runs):
        section.append(Aside("A share that is capped, as by `min(…)`, differs from its curve. The traces show those."))
    rows = plan_rows(curves, sets)
    for first in range(0, min(len(rows), _MAX_ROWS), _ROWS_IN_PICTURE):
        picture = analyses.attempt(
            "plot of the curves", partial(_draw, rows[first : first + _ROWS_IN_PICTURE]), "curves"
        )
        section += picture if isinstance(picture, list) else [picture]
    if len(rows) > _MAX_ROWS:
        section.append(Aside("The others are too many for this page. `sojourn curves --plot` draws any, by name."))
    return section


def _draw(rows: list[PlotRow]) -> Picture:
    return Picture(to_svg(draw_plot(curves_plot("", rows, None))), _CAPTION)
