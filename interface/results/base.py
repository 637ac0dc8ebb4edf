"""What all results have in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from sojourn.compiler.pipeline import Compiled, no_such
from sojourn.grammar.diagnostics import Diagnostic, ModelError
from sojourn.render import sheets, text
from sojourn.render.output import PathLike, format_of, save_result
from sojourn.runtime.program import Arm

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sojourn.render.plots.plot_data import Plot

Names = str | Iterable[str] | None
SHEET_FORMATS = ("csv", "xlsx")


class Result(ABC):
    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self._warnings: list[Diagnostic] = []

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        return (*self._compiled.diagnostics, *self._warnings)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {**self._json(), "diagnostics": [diagnostic.to_dict() for diagnostic in self.diagnostics]}

    def to_frame(self) -> Any:
        """The main table, as a pandas data frame."""
        return sheets.to_frame(self._sheets()[0])

    def save(self, path: PathLike) -> None:
        """Write the main table as `.csv`, or every table as `.xlsx`."""
        if format_of(path, SHEET_FORMATS) == "csv":
            save_result(path, lambda: sheets.to_csv(self._sheets()[0]), self._compiled.files)
        else:
            workbook = sheets.to_xlsx(self._sheets())
            save_result(path, lambda: [workbook], self._compiled.files)

    def __repr__(self) -> str:
        return text.to_text(self._blocks())

    def _repr_html_(self) -> str:
        return text.to_html(self._blocks())

    def _figure(self, plot: Plot, path: PathLike | None) -> Figure:
        from sojourn.render.plots.figures import figure_of
        from sojourn.render.plots.style import save_figure

        figure = figure_of(plot)
        if path is not None:
            save_figure(figure, path, self._compiled.files)
        return figure

    @abstractmethod
    def _json(self) -> dict[str, Any]: ...

    @abstractmethod
    def _sheets(self) -> Sequence[sheets.Sheet]: ...

    @abstractmethod
    def _blocks(self) -> Sequence[text.Block]: ...


def plain(value: Any) -> float | None:
    """A number as strict JSON holds it."""
    return float(value) + 0.0 if value is not None and math.isfinite(value) else None


def chosen(kind: str, wanted: Names, known: Iterable[str | None]) -> list[Any]:
    """The names asked for, in the order of the source. All of them, if none was asked for."""
    known = list(dict.fromkeys(known))
    wanted = [wanted] if isinstance(wanted, str) else list(wanted or ())
    unknown = [no_such(kind, name, list(filter(None, known))) for name in wanted if name not in known]
    if unknown:
        raise ModelError(*unknown)
    return [name for name in known if name in wanted or not wanted]


def chosen_arms(compiled: Compiled, strategy: Names, subgroup: Names) -> list[Arm]:
    arms = compiled.program.arms
    strategies = chosen("strategy", strategy, (arm.strategy for arm in arms))
    subgroups = chosen("subgroup", subgroup, (arm.subgroup for arm in arms))
    return [arm for arm in arms if arm.strategy in strategies and arm.subgroup in subgroups]


def subgroup_label(compiled: Compiled, name: str | None) -> str:
    return compiled.declarations.subgroups[name].title if name else ""


def arm_title(compiled: Compiled, arm: Arm) -> str:
    """Empty for a model that has neither strategies nor subgroups."""
    label = arm.label if arm.label != "base" else ""
    return ", ".join(filter(None, (label, subgroup_label(compiled, arm.subgroup))))


def subgroup_weights(compiled: Compiled) -> dict[str | None, float]:
    """Empty unless every subgroup has a weight."""
    program = compiled.program
    weights = {group.name: program.inputs.base.scalar(group.weight.term) for group in program.subgroups if group.weight}
    return weights if len(weights) == len(program.subgroups) else {}
