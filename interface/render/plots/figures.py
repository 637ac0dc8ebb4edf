"""Draw any of the plots in `plot_data`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import is_dataclass
from typing import Any

from matplotlib.figure import Figure

from sojourn.render.plots import limits
from sojourn.render.plots import plot_data as plots
from sojourn.render.plots.bar_plots import draw_ranking, draw_tornado
from sojourn.render.plots.fit_plots import draw_fit, draw_pairs, draw_posteriors
from sojourn.render.plots.frontier_plots import draw_frontier
from sojourn.render.plots.line_plots import draw_lines
from sojourn.render.plots.plane_plots import draw_plane
from sojourn.render.plots.region_plots import draw_regions
from sojourn.render.plots.style import Fonts, styled
from sojourn.render.plots.survival_plots import draw_survival

_DRAWERS: dict[type, Callable[[Any, Fonts], Figure]] = {
    plots.LinePlot: draw_lines,
    plots.PlanePlot: draw_plane,
    plots.FrontierPlot: draw_frontier,
    plots.TornadoPlot: draw_tornado,
    plots.RegionPlot: draw_regions,
    plots.RankingPlot: draw_ranking,
    plots.FitPlot: draw_fit,
    plots.PosteriorPlot: draw_posteriors,
    plots.PairsPlot: draw_pairs,
    plots.SurvivalPlot: draw_survival,
}


def draw_plot(plot: plots.PlotData) -> Figure:
    """Draw the plot. Raises `ModelError` if it has too many panels, lines or bars to be read."""
    _check_size(plot)
    with styled(_find_texts(plot)) as fonts:
        return _DRAWERS[type(plot)](plot, fonts)


def _find_texts(data: object) -> list[str]:
    """Every string in a plot's records, for the choice of fonts."""
    if isinstance(data, str):
        return [data]
    if is_dataclass(data):
        data = list(vars(data).values())
    elif isinstance(data, Mapping):
        data = list(data.values())
    return [text for item in data for text in _find_texts(item)] if isinstance(data, Sequence) else []


def _check_size(plot: plots.PlotData) -> None:
    if isinstance(plot, plots.FitPlot):
        limits.check_target_lines(len(plot.panels))
    elif isinstance(plot, plots.PosteriorPlot):
        limits.check_fitted_params(len(plot.panels), in_pairs=isinstance(plot, plots.PairsPlot))
    else:
        limits.check_subgroups(len(plot.panels))
    if isinstance(plot, plots.TornadoPlot):
        limits.check_bars(sum(len(panel.bars) for panel in plot.panels))
    elif isinstance(plot, plots.LinePlot):
        limits.check_lines(len(plot.labels))
    elif isinstance(plot, plots.PlanePlot):
        limits.check_lines(len(plot.panels[0].scatters), can_choose=True)
