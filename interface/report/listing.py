"""The text of each of the model's files, and the links to its lines."""

from collections.abc import Mapping
from dataclasses import dataclass

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Location, Source


@dataclass(frozen=True)
class Listing:
    """One file, as the section of sources shows it."""

    name: str
    lines: list[str]
    anchor: str  # the id of one of its lines is this, followed by the line's number
    included: bool


class Listings:
    """All the model's files, with the main one first."""

    def __init__(self, model: CheckedModel, main_name: str) -> None:
        sources = (*model.texts, *model.declarations.file.sheets)
        self._by_file = {
            source.name: _build_listing(source, number, main_name) for number, source in enumerate(sources)
        }
        self.files = list(self._by_file.values())

    def find(self, file: str | None) -> Listing | None:
        """The listing of a file that a diagnostic or a `Location` names. None for a data file or a flag."""
        return self._by_file.get(file) if file else self.files[0]

    def group_by_value(self, values: Mapping[Location, str]) -> dict[str, dict[str, list[int]]]:
        """The lines that have each value, by file."""
        groups: dict[str, dict[str, list[int]]] = {}
        for location, value in sorted(values.items()):
            groups.setdefault(value, {}).setdefault(location.file, []).append(location.line)
        return groups


def _build_listing(source: Source, number: int, main_name: str) -> Listing:
    lines = source.text.removesuffix("\n").split("\n")
    if source.included:
        return Listing(source.short_name, lines, f"F{number}L", included=True)
    return Listing(main_name, lines, "L", included=False)
