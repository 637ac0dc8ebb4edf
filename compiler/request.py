"""What the compiler is asked to compile."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Source


@dataclass(frozen=True)
class Request:
    """A model's text, the folder of its data, and what the user changed for this run.

    The `scenarios` apply in order. With `confine`, data files from outside the folder are refused.
    With a `draft`, that tree stands in for the text, and only the results are wanted: faults then have no places.
    """

    source: Source
    folder: Path
    scenarios: tuple[str, ...] = ()
    overrides: tuple[s.Let, ...] = ()
    wtp: s.Formula | None = None
    file: Path | None = None
    draft: s.File | None = None
    warnings: tuple[Diagnostic, ...] = ()  # from whatever made the text
    confine: bool = False

    @property
    def replaced(self) -> set[str]:
        """The names to which `--set` gives a value that does not follow from their own."""
        return {let.name.name for let in self.overrides if let.name not in let.formula.walk()}
