"""A parsed model: what the later stages of the compiler start from."""

from dataclasses import dataclass
from pathlib import Path

from sojourn.compiler.data.table_files import find_data_files
from sojourn.compiler.declarations import Declarations, find_line
from sojourn.compiler.request import Request
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Source


@dataclass(frozen=True)
class ParsedModel:
    """A model's syntax tree, with its lines sorted by what they declare."""

    request: Request
    declarations: Declarations

    @property
    def title(self) -> str | None:
        """The text of the `title` line, if there is one."""
        title = find_line(self.declarations.file, s.Title)
        return title.text if title else None

    @property
    def scenarios(self) -> list[s.Scenario]:
        """The scenarios that apply to this run, in order, after those that they start from. Compiling finds them."""
        return self.declarations.applied

    @property
    def scenario_lets(self) -> dict[str, s.Let]:
        """For each name that those scenarios define, the last definition."""
        return {let.name.name: let for scenario in self.scenarios for let in scenario.lines(s.Let)}

    @property
    def texts(self) -> list[Source]:
        """The main file's text, and then that of each used file."""
        return [self.request.source, *(used.source for used in self.declarations.file.used)]

    @property
    def files(self) -> list[Path]:
        """The files that the model reads, which no output may replace."""
        request, file = self.request, self.declarations.file
        named = [Path(used.source.name) for used in file.used] + list(
            map(request.sources.resolve, find_data_files(file))
        )
        return [request.file, *named] if request.file else named
