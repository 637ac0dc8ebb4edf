"""The data of each kind of plot. It needs no matplotlib, which loads only when a figure is drawn.

A plot has one or more panels. A panel's `title` usually names its subgroup, and may be empty. A plot's `note` goes at
its foot. A `style` is a strategy's index in the model, which gives it the same colour in every plot.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from sojourn.runtime.arrays import Array, Indices


@dataclass(frozen=True)
class LinePanel:
    """One panel of a line plot."""

    title: str
    x: Array
    y: Array  # (lines, points), with NaN for a gap
    leading: Indices | None = None  # the line to highlight at each point, such as the acceptability frontier, or -1
    band: Array | None = None  # the half width of an interval around each line
    marks: Sequence[tuple[float, str]] = ()  # values of x to point out, with their names


@dataclass(frozen=True)
class LinePlot:
    """Curves over one axis, such as acceptability curves or a one-way sweep."""

    title: str
    x_label: str
    y_label: str
    labels: Sequence[str]  # one for each line
    panels: Sequence[LinePanel]
    leading_label: str = ""  # the legend's name for the highlighted line
    shares: bool = False  # y runs from 0 to 1
    log_x: bool = False
    from_zero: bool = False  # y includes 0
    styles: Sequence[int] = ()  # needed if some strategies have no line
    note: str = ""


@dataclass(frozen=True)
class Scatter:
    """One strategy's incremental effect and cost in every draw of a PSA."""

    label: str
    effects: Array
    costs: Array
    ellipse: Array  # (2, points): effects, then costs
    shares: tuple[float, float, float, float]  # of the draws in each quadrant, clockwise from the upper right
    style: int


@dataclass(frozen=True)
class PlanePanel:
    """One cost-effectiveness plane, with a line at the willingness to pay."""

    title: str
    scatters: Sequence[Scatter]
    wtp: float | None


@dataclass(frozen=True)
class PlanePlot:
    """A PSA's draws on the cost-effectiveness plane."""

    title: str
    x_label: str
    y_label: str
    panels: Sequence[PlanePanel]
    note: str = ""


@dataclass(frozen=True)
class MarkKind:
    """How some strategies are drawn, and what the legend calls them."""

    label: str
    colour: int
    shape: int
    shade: float  # from -1, the lightest, to 1, the darkest
    family: str | None = None


@dataclass(frozen=True)
class FrontierPanel:
    """One group's strategies, and its efficient frontier. A strategy is given by its row of `points`."""

    title: str
    points: Array  # (strategies, 2): x and y, with NaN for a missing value
    line: Array  # the frontier's corners, likewise
    efficient: Sequence[int]  # one strategy for each point on the frontier
    names: Mapping[int, str]  # of the strategies to name, the most important first
    best: Sequence[int]


@dataclass(frozen=True)
class FrontierPlot:
    """Strategies by a burden and a gain."""

    title: str
    x_label: str
    y_label: str
    more_is_better: tuple[bool, bool]  # on x, and on y
    kinds: Sequence[MarkKind]
    marks: Indices  # each strategy's kind
    panels: Sequence[FrontierPanel]
    best_label: str
    note: str


@dataclass(frozen=True)
class DrawnEnd:
    """One end of a tornado's bar."""

    setting: str  # the param's value there, as text
    value: float | None  # the outcome there, which may be missing if there is a note
    note: str = ""  # why it must not be drawn as a bar: the ICER has left its quadrant, or the model is invalid


@dataclass(frozen=True)
class DrawnBar:
    """The outcome at the two ends of one param's range."""

    label: str
    low: DrawnEnd
    high: DrawnEnd


@dataclass(frozen=True)
class TornadoPanel:
    """One tornado diagram, around the base case's outcome."""

    title: str
    base: float | None
    bars: Sequence[DrawnBar]  # the widest first
    omitted: int  # how many narrower bars are left out
    break_even: float | None  # the outcome at which the two strategies are equally good, if that is known


@dataclass(frozen=True)
class TornadoPlot:
    """A one-way sensitivity analysis."""

    title: str
    x_label: str
    panels: Sequence[TornadoPanel]


@dataclass(frozen=True)
class RegionPanel:
    """One panel of a two-way sweep."""

    title: str
    winners: Indices  # (ys, xs): the best strategy at each point of the grid, or -1 where the model is invalid


@dataclass(frozen=True)
class RegionPlot:
    """A two-way sweep: the region in which each strategy is best."""

    title: str
    x_label: str
    y_label: str
    x: Array
    y: Array
    base: tuple[float, float] | None  # the two params' base values
    labels: Sequence[str]  # the strategies'
    panels: Sequence[RegionPanel]


@dataclass(frozen=True)
class RankingPanel:
    """The params' EVPPIs, from the greatest down."""

    title: str
    labels: Sequence[str]
    values: Sequence[float]
    evpi: float  # which no EVPPI can exceed


@dataclass(frozen=True)
class RankingPlot:
    """Params ranked by their value of information."""

    title: str
    x_label: str
    evpi_label: str
    panels: Sequence[RankingPanel]


@dataclass(frozen=True)
class FitPanel:
    """The targets of one `target` line, beside the model's fit to them."""

    title: str
    keys: Sequence[str]
    observed: Array  # (3, keys): the values, then the low and the high ends of their intervals
    fitted: Array  # likewise


@dataclass(frozen=True)
class FitPlot:
    """A calibration's fit to its targets."""

    title: str
    panels: Sequence[FitPanel]


@dataclass(frozen=True)
class PosteriorPanel:
    """One fitted param: draws from its prior and from the posterior, and its best fit."""

    title: str
    prior: Array
    draws: Array
    best: float


@dataclass(frozen=True)
class PosteriorPlot:
    """Each fitted param's prior and posterior, as histograms."""

    title: str
    panels: Sequence[PosteriorPanel]


class PairsPlot(PosteriorPlot):
    """The posterior's draws for each pair of fitted params, as a scatter-plot matrix."""


@dataclass(frozen=True)
class SurvivalLine:
    """A curve over time, with its own points."""

    label: str
    x: Array
    y: Array
    style: int | None  # None for what a trial shows
    steps: bool = False
    band: Array | None = None  # (2, points): the ends of an interval
    # A `floor` lies under a model's curves, the `crowd` is too many to name, and `data` has a strategy's colour.
    role: Literal["fit", "model", "floor", "crowd", "data"] = "fit"


@dataclass(frozen=True)
class SurvivalPanel:
    """One group's curves over one stretch of time."""

    title: str
    lines: Sequence[SurvivalLine]
    x_extent: tuple[float, float]
    ticks: Sequence[float]
    at_risk: Sequence[int] = ()  # at each tick
    follow_up: float | None = None  # where to mark the end of the data
    y_extent: tuple[float, float] | None = None  # in place of the plot's
    log_y: bool = False


@dataclass(frozen=True)
class SurvivalPlot:
    """Survival or hazards, beside a trial's."""

    title: str
    x_label: str
    y_label: str
    panels: Sequence[SurvivalPanel]
    y_extent: tuple[float, float]
    log_x: bool = False
    note: str = ""
    columns: int = 2


PlotData = (
    LinePlot
    | PlanePlot
    | FrontierPlot
    | TornadoPlot
    | RegionPlot
    | RankingPlot
    | FitPlot
    | PosteriorPlot
    | SurvivalPlot
)
