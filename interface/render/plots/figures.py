"""Draw any of the plots in `plot_data`."""

from matplotlib.figure import Figure

from sojourn.render.plots import limits
from sojourn.render.plots import plot_data as plots
from sojourn.render.plots.bar_plots import draw_ranking, draw_tornado
from sojourn.render.plots.fit_plots import draw_fit, draw_pairs, draw_posteriors
from sojourn.render.plots.line_plots import draw_lines
from sojourn.render.plots.plane_plots import draw_plane
from sojourn.render.plots.region_plots import draw_regions
from sojourn.render.plots.style import styled


def draw_plot(plot: plots.Plot) -> Figure:
    """Draw the plot. Raises `ModelError` if it has too many panels, lines or bars to be read."""
    _check_size(plot)
    texts = [plot.title, getattr(plot, "x_label", ""), *(panel.title for panel in plot.panels), *_other_texts(plot)]
    with styled(texts) as fonts:
        match plot:
            case plots.LinePlot():
                return draw_lines(plot, fonts)
            case plots.PlanePlot():
                return draw_plane(plot, fonts)
            case plots.TornadoPlot():
                return draw_tornado(plot, fonts)
            case plots.RegionPlot():
                return draw_regions(plot, fonts)
            case plots.RankingPlot():
                return draw_ranking(plot, fonts)
            case plots.FitPlot():
                return draw_fit(plot, fonts)
            case plots.PairsPlot():
                return draw_pairs(plot, fonts)
            case plots.PosteriorPlot():
                return draw_posteriors(plot, fonts)


def _other_texts(plot: plots.Plot) -> list[str]:
    """The texts that only this kind of plot has, for the choice of fonts."""
    match plot:
        case plots.LinePlot():
            marks = [name for panel in plot.panels for _, name in panel.marks]
            return [plot.y_label, plot.leading_label, plot.note, *plot.labels, *marks]
        case plots.PlanePlot():
            return [plot.y_label, plot.note, *(cloud.label for panel in plot.panels for cloud in panel.scatters)]
        case plots.TornadoPlot():
            bars = [bar for panel in plot.panels for bar in panel.bars]
            return [bar.label + end.setting + end.note for bar in bars for end in (bar.low, bar.high)]
        case plots.RegionPlot():
            return [plot.y_label, *plot.labels]
        case plots.RankingPlot():
            return [plot.evpi_label, *(label for panel in plot.panels for label in panel.labels)]
        case plots.FitPlot() | plots.PosteriorPlot():
            return []


def _check_size(plot: plots.Plot) -> None:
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
