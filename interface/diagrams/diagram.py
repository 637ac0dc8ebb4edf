"""A model's diagram, in either view."""

from __future__ import annotations

from dataclasses import replace

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.diagrams.selection import FORMATS, Selection
from sojourn.diagrams.state_diagram import state_view
from sojourn.diagrams.tree_diagram import tree_view
from sojourn.grammar.diagnostics import Diagnostic
from sojourn.grammar.printer import print_formula
from sojourn.render.diagrams.dot import picture
from sojourn.render.diagrams.exchange import mermaid_warnings, to_graphml, to_mermaid
from sojourn.render.diagrams.state_view import StateView
from sojourn.render.diagrams.tree_view import TreeView
from sojourn.render.output import PathLike, check_writable, format_of, write_file


class Diagram:
    """A drawing that saves itself, and shows itself in a notebook."""

    def __init__(self, model: CheckedModel, selection: Selection) -> None:
        self._model, self._name = model, selection.view_of(model)
        if model.solved is None and (selection.values or (self._name == "tree" and selection.labels is None)):
            selection = replace(selection, labels="formula", stage=None)
        view = tree_view(model, selection) if self._name == "tree" else state_view(model, selection)
        self._view: StateView | TreeView = replace(view, notes=[*view.notes, *_memory_notes(model)])
        self._warnings: list[Diagnostic] = []

    @property
    def view(self) -> str:
        """`states` or `tree`."""
        return self._name

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The model's warnings, and those about the file that was last saved."""
        return (*self._model.diagnostics, *self._warnings)

    @property
    def dot(self) -> str:
        """Its text for Graphviz."""
        return self._view.dot()

    def save(self, path: PathLike) -> None:
        """Write it as `.svg`, `.png`, `.pdf`, `.dot`, `.mmd` (Mermaid) or `.graphml`."""
        kind = format_of(path, FORMATS)
        check_writable(path, self._model.files)
        write_file(path, self._as(kind), self._model.files)
        self._warnings = mermaid_warnings(self._view.network()) if kind == "mmd" else []

    def _as(self, kind: str) -> bytes:
        if kind == "dot":
            return self.dot.encode()
        if kind in ("mmd", "graphml"):
            return (to_mermaid if kind == "mmd" else to_graphml)(self._view.network()).encode()
        if isinstance(self._view, StateView):  # a tree is checked as it grows
            self._view.check_size()
        return picture(self.dot, kind)

    def __repr__(self) -> str:
        return f"<Diagram of the {self._name} of {self._model.title or self._model.request.source.name!r}>"

    def _repr_svg_(self) -> str:
        svg = self._as("svg").decode()
        return svg[svg.index("<svg") :]


def _memory_notes(model: CheckedModel) -> list[str]:
    """A `set` line is drawn as it is written, so the reader needs the limits at which it stops."""
    trackers = []
    for name, track in model.declarations.tracks.items():
        limits = f" and stays within {' to '.join(map(print_formula, track.limits))}" * bool(track.limits)
        trackers.append(f"{name} starts at {print_formula(track.initial)}{limits}")
    notes = [f"Tracker{'s' * (len(trackers) > 1)}: {'; '.join(trackers)}."] * bool(trackers)
    if model.solved is None:
        notes.append(f"{model.program.needs_simulation[0].message.replace('`', '')} No values are drawn.")
    return notes
