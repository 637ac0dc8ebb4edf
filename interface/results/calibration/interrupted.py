"""What is left of a calibration that Ctrl-C stopped."""

from collections.abc import Sequence
from typing import Any

from sojourn.analysis.calibration.calibration import BestFit
from sojourn.analysis.formatting import json_number
from sojourn.grammar.wording import plural
from sojourn.render.sheets import Sheet
from sojourn.render.text import TextBlock, TextTable
from sojourn.results.base import Result
from sojourn.results.headings import run_heading


class BestFitResult(Result):
    """The best parameter set that had been run when a calibration was stopped, without a posterior."""

    def __init__(self, best_fit: BestFit) -> None:
        super().__init__(best_fit.model, best_fit.warnings)
        self._values, self._deviance = best_fit.values, best_fit.deviance

    def _json(self) -> dict[str, Any]:
        best = {name: json_number(value) for name, value in self._values.items()}
        return {"interrupted": True, "best": best, "deviance": json_number(self._deviance)}

    def _sheets(self) -> Sequence[Sheet]:
        return [Sheet("Params", ["param", "best"], list(self._values.items()))]

    def _blocks(self) -> Sequence[TextBlock]:
        rows = [[name, f"{value:.8g}"] for name, value in self._values.items()]
        targets = plural(len(self._model.program.targets), "target")
        return [
            run_heading(self._model),
            TextTable("The best fit so far", ["Param", "Best fit"], rows),
            f"It has a deviance of {self._deviance:,.1f} on {targets}.",
        ]


class CalibrationInterrupt(KeyboardInterrupt):
    """A Ctrl-C that carries the best fit so far. Its message shows that, for a notebook's traceback."""

    def __init__(self, best_fit: BestFitResult) -> None:
        super().__init__(f"\n{best_fit}")
        self.best_fit = best_fit
