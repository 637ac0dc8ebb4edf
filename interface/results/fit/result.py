"""What `sojourn.fit` returns. It has no model behind it, so it is no `Result`, and loads without the compiler."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from sojourn.analysis.survival.fitting import Fitting
from sojourn.grammar.diagnostics import Diagnostic
from sojourn.render import sheets, text
from sojourn.render.output import PathLike, check_suffix, save_result, write_file
from sojourn.results.fit.records import fitting_json, fitting_sheets
from sojourn.results.fit.tables import fitting_blocks
from sojourn.results.fit.targets import FORMATS, check_figure, check_source_target

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitResult:
    """The survival curves fitted to a trial. It prints as the tables of `sojourn fit`."""

    def __init__(self, fitting: Fitting) -> None:
        self._fitting = fitting
        self._files = [file.path for file in fitting.trial.files]

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The warnings about the data and the fits."""
        return tuple(self._fitting.warnings)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {**fitting_json(self._fitting), "diagnostics": [each.to_dict() for each in self.diagnostics]}

    def to_frame(self) -> Any:
        """Each curve's scores and predictions, as a pandas data frame."""
        return sheets.to_frame(fitting_sheets(self._fitting)[0])

    def to_text(self, *, all: bool = False) -> str:
        """What the command prints. Nothing is ever cut, so `all` changes nothing."""
        return text.to_text(list(fitting_blocks(self._fitting)))

    def save(self, path: PathLike, *, name: str | None = None, force: bool = False, steps: bool = False) -> None:
        """Write source for a model as `.sjn`, the main table as `.csv`, or every table as `.xlsx`.

        The source's names start with `name`, or else with the file's. Without `force`, it replaces only a file that a
        fit wrote and nobody has changed. With `steps`, it also holds the Kaplan–Meier curves.
        """
        suffix = check_suffix(path, FORMATS)
        if suffix == "sjn":
            from sojourn.results.fit.source import write_source

            source = write_source(self._fitting, check_source_target(Path(path), name, force), steps=steps)
            write_file(path, source.encode(), self._files)
        elif suffix == "csv":
            save_result(path, lambda: sheets.to_csv(fitting_sheets(self._fitting)[0]), self._files)
        else:
            save_result(path, lambda: [sheets.to_xlsx(fitting_sheets(self._fitting))], self._files)

    def plot(self, figure: str = "survival", path: PathLike | None = None) -> Figure:
        """The `survival`, `hazard` or `diagnostic` figure. It is also saved, if a path is given."""
        from sojourn.render.plots.figures import draw_plot
        from sojourn.render.plots.style import save_figure
        from sojourn.results.fit.figures import make_plot

        drawn = draw_plot(make_plot(self._fitting, check_figure(figure)))
        if path is not None:
            save_figure(drawn, path, self._files)
        return drawn

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return text.to_html(list(fitting_blocks(self._fitting)))
