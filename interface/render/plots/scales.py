"""Number an axis: with thousands separators, millions named in the label, and only as many ticks as fit."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, Formatter, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

Extent = tuple[float, float]

_MULTIPLES = ((1e12, "trillions"), (1e9, "billions"), (1e6, "millions"))
_STEPS = (1, 2, 5, 10)
_DIGIT_WIDTH = 0.062  # inches, in the widest of the usual fonts


def find_extent(*values: ArrayLike, margin: float = 0) -> Extent:
    """The range from the least finite value to the greatest, widened by `margin` of its length. It is never empty."""
    joined = np.concatenate([np.empty(0), *(np.asarray(part, dtype=float).ravel() for part in values)])
    finite = joined[np.isfinite(joined)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    if high - low <= 1e-11 * abs(high):  # rounding errors are not worth an axis
        return low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1)
    return low - margin * (high - low), high + margin * (high - low)


class AxisScale(Formatter):
    """Ticks for the same axis of all panels. They share one multiple, such as millions, so one label serves them."""

    def __init__(self, extents: Iterable[Extent] = ()) -> None:
        self._extents = list(extents)
        lengths = [high - low for low, high in self._extents] or [0]
        self._factor, self._name = 1.0, ""
        for factor, name in _MULTIPLES:
            if max(lengths) >= 2 * factor and min(lengths) >= factor / 10_000:
                self._factor, self._name = factor, name
                break

    @property
    def inches(self) -> float:
        """The most width that the tick labels of a vertical axis can take."""
        texts = (text for extent in self._extents for text in self.format_ticks(self._ticks(extent, 9, False, _STEPS)))
        return _DIGIT_WIDTH * max(map(len, texts), default=0)

    def label(self, text: str) -> str:
        """The axis's label with its multiple, as in "Cost (millions)" or "Cost (USD, millions)"."""
        if self._name and text.endswith(")") and "(" in text:
            return f"{text[:-1]}, {self._name})"
        return f"{text} ({self._name})" if self._name else text

    def apply(self, axis: Axis, extent: Extent, inches: float) -> None:
        """Set the limits and ticks of an axis that is `inches` long."""
        horizontal = axis is axis.axes.xaxis
        axis.axes.set(**{"xlim" if horizontal else "ylim": extent})
        ticks = self._ticks(extent, inches, horizontal, _STEPS)
        if len(ticks) < 3:
            ticks = max(ticks, self._ticks(extent, inches, horizontal, [1, 1.5, 2, 2.5, 3, 4, 5, 10]), key=len)
        axis.set_major_locator(FixedLocator(ticks))
        axis.set_major_formatter(self)

    def _ticks(self, extent: Extent, inches: float, horizontal: bool, steps: Sequence[float]) -> list[float]:
        (low, high), slack = extent, 1e-9 * (extent[1] - extent[0])
        for bins in range(7, 0, -1):
            candidates = MaxNLocator(bins, steps=steps, min_n_ticks=min(bins, 2)).tick_values(low, high)
            ticks = [float(tick) for tick in candidates if low - slack <= tick <= high + slack]
            needed = _DIGIT_WIDTH * max(map(len, self.format_ticks(ticks)), default=0) + 0.06 if horizontal else 0.24
            if inches * (candidates[1] - candidates[0]) / (high - low) >= needed:
                break
        return ticks

    def apply_log(self, axis: Axis, extent: Extent) -> None:
        """Make the x axis logarithmic, and set its limits and ticks."""
        axis.axes.set(xscale="log", xlim=extent)
        low, high = extent
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for steps in ((1,), (1, 2, 5)):
            ticks = [step * 10.0**power for power in powers for step in steps if low <= step * 10**power <= high]
            if len(ticks) >= 2:
                break
        axis.set_major_locator(FixedLocator(ticks if len(ticks) >= 2 else extent, nbins=4))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(self)

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        """The tick labels, all with the fewest decimals that show every one exactly."""
        scaled = [value / self._factor for value in values]
        largest = max(map(abs, scaled), default=0)
        exact = (n for n in range(13) if all(abs(round(value, n) - value) <= 1e-13 * largest for value in scaled))
        decimals = next(exact, None)
        if decimals is None or largest >= 1e12 or 0 < largest < 1e-6:
            texts = [f"{value:.12g}" for value in scaled]
        else:
            texts = [f"{value:,.{decimals}f}" for value in scaled]
        zero = [abs(value) <= 1e-13 * largest for value in scaled]
        return ["0" if is_zero else text.replace("-", "−") for text, is_zero in zip(texts, zero, strict=True)]
