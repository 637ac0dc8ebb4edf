"""What all results have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic
from sojourn.render import sheets, text
from sojourn.render.output import PathLike, format_of, save_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sojourn.render.plots.plot_data import Plot

SHEET_FORMATS = ("csv", "xlsx")


class Result(ABC):
    def __init__(self, model: CheckedModel) -> None:
        self._model = model
        self._warnings: list[Diagnostic] = []

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        return (*self._model.diagnostics, *self._warnings)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {**self._json(), "diagnostics": [diagnostic.to_dict() for diagnostic in self.diagnostics]}

    def to_frame(self) -> Any:
        """The main table, as a pandas data frame."""
        return sheets.to_frame(self._sheets()[0])

    def save(self, path: PathLike) -> None:
        """Write the main table as `.csv`, or every table as `.xlsx`."""
        if format_of(path, SHEET_FORMATS) == "csv":
            save_result(path, lambda: sheets.to_csv(self._sheets()[0]), self._model.files)
        else:
            workbook = sheets.to_xlsx(self._sheets())
            save_result(path, lambda: [workbook], self._model.files)

    def __repr__(self) -> str:
        return text.to_text(self._blocks())

    def _repr_html_(self) -> str:
        return text.to_html(self._blocks())

    def _figure(self, plot: Plot, path: PathLike | None) -> Figure:
        from sojourn.render.plots.figures import figure_of
        from sojourn.render.plots.style import save_figure

        figure = figure_of(plot)
        if path is not None:
            save_figure(figure, path, self._model.files)
        return figure

    @abstractmethod
    def _json(self) -> dict[str, Any]: ...

    @abstractmethod
    def _sheets(self) -> Sequence[sheets.Sheet]: ...

    @abstractmethod
    def _blocks(self) -> Sequence[text.Block]: ...
