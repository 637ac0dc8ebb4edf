"""Present what the checker found, whether or not the model can run."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sojourn.grammar.diagnostics import Diagnostic, Location
from sojourn.grammar.wording import plural
from sojourn.render.text import to_text

VERDICTS = {
    "proved": "proved to sum to 1",
    "numeric": "found to sum to 1 at every stage",
    "base_only": "summing to 1 at the base values only",
    "refuted": "not summing to 1",
}


@dataclass(frozen=True, repr=False)
class CheckResult:
    """A model's errors and warnings, and how far each chance node is known to sum to 1."""

    diagnostics: tuple[Diagnostic, ...]
    nodes: Mapping[Location, str]  # each chance node's verdict
    needs_simulation: bool = False

    @property
    def ok(self) -> bool:
        """Whether there is no error."""
        return all(diagnostic.severity != "error" for diagnostic in self.diagnostics)

    @property
    def verdicts(self) -> dict[int, str]:
        """The verdict on each chance node of the model's main file, by its line."""
        return {location.line: verdict for location, verdict in self.nodes.items() if not location.file}

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "nodes": [_node_to_dict(location, verdict) for location, verdict in self.nodes.items()],
            "needs_simulation": self.needs_simulation,
            "diagnostics": [diagnostic.to_dict() for diagnostic in self.diagnostics],
        }

    @property
    def summary(self) -> str:
        """The last line of `sojourn check`: the counts of faults and of verdicts."""
        severities = Counter(diagnostic.severity for diagnostic in self.diagnostics)
        faults = f"{plural(severities['error'], 'error')}, {plural(severities['warning'], 'warning')}."
        counts = Counter(self.nodes.values())
        nodes = ", ".join(f"{counts[verdict]:,} {words}" for verdict, words in VERDICTS.items() if counts[verdict])
        summary = f"{faults} {plural(len(self.nodes), 'chance node')}: {nodes}." if nodes else faults
        return to_text([f"{summary} Run it with `sojourn simulate`." if self.needs_simulation else summary])

    def __repr__(self) -> str:
        return "\n\n".join([*map(str, self.diagnostics), self.summary])


def _node_to_dict(location: Location, verdict: str) -> dict[str, object]:
    node: dict[str, object] = {"line": location.line, "verdict": verdict}
    return {"file": location.file} | node if location.file else node
