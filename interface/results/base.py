"""The base class of the presenters. A subclass gives its JSON, its sheets and its tables, and this does the rest."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sojourn.analysis.errors import CallError
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic
from sojourn.grammar.wording import join_names, suggest
from sojourn.render import sheets, text
from sojourn.render.output import PathLike, check_suffix, save_result
from sojourn.results.factors import add_factor_columns
from sojourn.runtime.ir.program import Program

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sojourn.render.plots.plot_data import PlotData

SHEET_FORMATS = ("csv", "xlsx")
_ROW_NAMES = ("scenario", "subgroup", "strategy", "label")  # the only columns of ours that come before an outcome
_NOTEBOOK = text.OutputLimit(150, 6, "`to_frame()` has everyone.")


class Result(ABC):
    """What an analysis gives. It prints as the command's tables, and shows itself in a notebook."""

    def __init__(self, model: CheckedModel, warnings: Iterable[Diagnostic] = ()) -> None:
        self._model, self._warnings = model, tuple(warnings)

    @property
    def _files(self) -> list[Path]:
        """The files that were read, which no output may replace."""
        return self._model.files

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The warnings of the model and of the analysis."""
        return (*self._model.diagnostics, *self._warnings)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {**self._json(), "diagnostics": [diagnostic.to_dict() for diagnostic in self.diagnostics]}

    def to_frame(self) -> Any:
        """The main table, as a pandas data frame."""
        return sheets.to_frame(self._with_factors(self._sheets()[0]))

    def save(self, path: PathLike) -> None:
        """Write the main table as `.csv`, or every table as `.xlsx`."""
        if check_suffix(path, SHEET_FORMATS) == "csv":
            save_result(path, lambda: sheets.to_csv(self._with_factors(self._sheets()[0])), self._files)
        else:
            workbook = sheets.to_xlsx([self._with_factors(sheet) for sheet in self._sheets()])
            save_result(path, lambda: [workbook], self._files)

    def to_text(self, *, all: bool = False) -> str:
        """What the command prints. Of many strategies that is a choice, unless `all` are asked for."""
        return text.to_text(self._blocks() if all else self._short_blocks(text.TERMINAL))

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return text.to_html(self._short_blocks(_NOTEBOOK))

    def _with_factors(self, sheet: sheets.Sheet) -> sheets.Sheet:
        return add_factor_columns(_keep_own_names(sheet, self._model.program), self._model.declarations)

    def _figure(self, plot: PlotData, path: PathLike | None) -> Figure:
        from sojourn.render.plots.figures import draw_plot  # matplotlib loads only for those who plot

        return self._save_figure(draw_plot(plot), path)

    def _save_figure(self, figure: Figure, path: PathLike | None) -> Figure:
        from sojourn.render.plots.style import save_figure

        if path is not None:
            save_figure(figure, path, self._files)
        return figure

    @abstractmethod
    def _json(self) -> dict[str, Any]:
        """The JSON object, without its diagnostics."""

    @abstractmethod
    def _sheets(self) -> Sequence[sheets.Sheet]:
        """The tables at full precision. The first is the main one."""

    @abstractmethod
    def _blocks(self) -> Sequence[text.TextBlock]:
        """The heading, tables and sentences for a reader. Empty ones are left out."""

    def _short_blocks(self, limit: text.OutputLimit) -> Sequence[text.TextBlock]:
        """The same, cut down to the limit if there are many strategies."""
        return self._blocks()


def check_figure_name(figure: str, figures: Sequence[str]) -> None:
    """Refuse a figure that this result does not have."""
    if figure not in figures:
        hint = suggest(figure, figures, f"Name the figure first: {join_names(figures, 'or')}.")
        raise CallError(f"There is no figure `{figure}`.", hint)


def blocks_below_heading(result: Result, limit: text.OutputLimit | None = None) -> list[text.TextBlock]:
    """A result's tables and sentences, for a page that has a heading of its own. Without a `limit`, they are whole."""
    return [block for block in (result._short_blocks(limit) if limit else result._blocks())[1:] if block]


def _keep_own_names(sheet: sheets.Sheet, program: Program) -> sheets.Sheet:
    """The sheet with `_` added to an outcome that is named like a later column, so that `icer` stays the ICER."""
    header = list(sheet.header)
    for name in (outcome.name for outcome in program.outcomes):
        if header.count(name) > 1 and name not in _ROW_NAMES:
            place = header.index(name)
            while name in header:
                name += "_"
            header[place] = name
    return replace(sheet, header=header)
