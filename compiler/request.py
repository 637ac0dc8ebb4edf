"""What the compiler is asked to compile."""

from dataclasses import dataclass, field
from pathlib import Path

from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Source
from sojourn.grammar.sources import SourceProvider


@dataclass(frozen=True)
class Request:
    """A model's text, the provider of the files that it names, and what the user changed for this run."""

    source: Source
    sources: SourceProvider = field(default_factory=SourceProvider)
    scenarios: tuple[str, ...] = ()  # applied in order
    overrides: tuple[s.Let, ...] = ()  # from `--set`
    wtp: s.Formula | None = None  # from `--wtp`
    file: Path | None = None  # from which the text was read or imported
    draft: s.File | None = None  # a tree that stands in for the text. Only results are wanted, so lints are skipped
    warnings: tuple[Diagnostic, ...] = ()  # from whatever made the text, such as an import

    @property
    def replaced(self) -> set[str]:
        """The names to which `--set` gives a value that does not follow from their own."""
        return {let.name.name for let in self.overrides if let.name not in let.formula.walk()}
