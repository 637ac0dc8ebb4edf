"""What `Model.curves` returns."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sojourn.analysis.curves.curves import Curves
from sojourn.render.output import PathLike
from sojourn.render.sheets import Sheet
from sojourn.render.text import OutputLimit, TextBlock
from sojourn.results.base import Result
from sojourn.results.curves.merging import CurveSet, merge_curves
from sojourn.results.curves.records import curves_json, curves_sheets
from sojourn.results.curves.tables import curve_blocks
from sojourn.results.headings import run_heading

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CurvesResult(Result):
    """Each survival curve's median, restricted mean and landmarks, in each arm."""

    def __init__(self, curves: Curves) -> None:
        super().__init__(curves.model, curves.warnings)
        self._curves = curves

    def plot(self, path: PathLike | None = None) -> Figure:
        """Survival and hazard by strategy, with any data. It is also saved, if a path is given."""
        from sojourn.results.curves.figure import curves_plot
        from sojourn.results.curves.rows import plan_rows

        rows = plan_rows(self._curves, self._sets)
        return self._figure(curves_plot(run_heading(self._model), rows, self._curves.observed), path)

    @cached_property
    def _sets(self) -> list[CurveSet]:
        return merge_curves(self._curves)

    @property
    def _files(self) -> list[Path]:
        observed = self._curves.observed
        return [*self._model.files, *(file.path for file in (observed.trial.files if observed else ()))]

    def _json(self) -> dict[str, Any]:
        return curves_json(self._curves)

    def _sheets(self) -> Sequence[Sheet]:
        return curves_sheets(self._curves)

    def _blocks(self) -> Sequence[TextBlock]:
        return [run_heading(self._model), *curve_blocks(self._curves, self._sets, None)]

    def _short_blocks(self, limit: OutputLimit) -> Sequence[TextBlock]:
        return [run_heading(self._model), *curve_blocks(self._curves, self._sets, limit)]
