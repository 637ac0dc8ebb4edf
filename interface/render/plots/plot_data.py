"""What each plot of an analysis shows. A panel's `title` mostly names its subgroup, and may be empty."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sojourn.runtime.arrays import Array, Indices


@dataclass(frozen=True)
class Lines:
    """One line for each of `labels`, (lines, points), with NaN for a gap.

    `leading` gives the line to stress at each point, such as the acceptability frontier, or -1.
    `band` is the half width of an interval around each line. `marks` are values of x to point out, with their names.
    """

    title: str
    x: Array
    y: Array
    leading: Indices | None = None
    band: Array | None = None
    marks: Sequence[tuple[float, str]] = ()


@dataclass(frozen=True)
class LinePlot:
    """With `shares`, y runs from 0 to 1. `leading_label` says in the legend what the stressed line is.

    `styles` are the strategies' places in the model, if some have no line. `note` goes at the foot.
    """

    title: str
    x_label: str
    y_label: str
    labels: Sequence[str]
    panels: Sequence[Lines]
    leading_label: str = ""
    shares: bool = False
    log_x: bool = False
    from_zero: bool = False
    styles: Sequence[int] = ()
    note: str = ""


@dataclass(frozen=True)
class Cloud:
    """One strategy's increments in every draw. `shares` go clockwise by quadrant, from the upper right.

    `style` is the strategy's place in the model, which gives it the colour that it has in other plots.
    """

    label: str
    effects: Array
    costs: Array
    ellipse: Array  # (2, points): effects, then costs
    shares: tuple[float, float, float, float]
    style: int


@dataclass(frozen=True)
class Plane:
    title: str
    clouds: Sequence[Cloud]
    wtp: float | None


@dataclass(frozen=True)
class PlanePlot:
    title: str
    x_label: str
    y_label: str
    panels: Sequence[Plane]
    note: str = ""


@dataclass(frozen=True)
class End:
    """One end of a tornado's bar. `setting` is the param's value there, as text.

    An end with a `note` must not be drawn as a plain bar: the ICER has left its quadrant, or the model is invalid
    there. `value` may then be None.
    """

    setting: str
    value: float | None
    note: str = ""


@dataclass(frozen=True)
class Bar:
    label: str
    low: End
    high: End


@dataclass(frozen=True)
class Tornado:
    """`bars` come widest first. `omitted` counts narrower ones. The pair ties at `turns_at`, if that is known."""

    title: str
    base: float | None
    bars: Sequence[Bar]
    omitted: int
    turns_at: float | None


@dataclass(frozen=True)
class TornadoPlot:
    title: str
    x_label: str
    panels: Sequence[Tornado]


@dataclass(frozen=True)
class Regions:
    """The best strategy at each point of the grid, (ys, xs), or -1 where the model is invalid."""

    title: str
    winners: Indices


@dataclass(frozen=True)
class RegionPlot:
    title: str
    x_label: str
    y_label: str
    x: Array
    y: Array
    base: tuple[float, float] | None
    labels: Sequence[str]
    panels: Sequence[Regions]


@dataclass(frozen=True)
class Ranking:
    """Values from the greatest down, beside the `whole` that none can pass."""

    title: str
    labels: Sequence[str]
    values: Sequence[float]
    whole: float


@dataclass(frozen=True)
class RankingPlot:
    title: str
    x_label: str
    whole_label: str
    panels: Sequence[Ranking]


@dataclass(frozen=True)
class Fitted:
    """One line's targets. `observed` and `fitted` each have three rows: the values, and their intervals' two ends."""

    title: str
    keys: Sequence[str]
    observed: Array
    fitted: Array


@dataclass(frozen=True)
class FitPlot:
    title: str
    panels: Sequence[Fitted]


@dataclass(frozen=True)
class Belief:
    """One fitted param: draws from its prior and from the posterior, and its best fit."""

    title: str
    prior: Array
    draws: Array
    best: float


@dataclass(frozen=True)
class BeliefPlot:
    title: str
    panels: Sequence[Belief]


class PairsPlot(BeliefPlot):
    pass


Plot = LinePlot | PlanePlot | TornadoPlot | RegionPlot | RankingPlot | FitPlot | BeliefPlot
